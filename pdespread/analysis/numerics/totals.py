"""The totals that an equation conserves, with its actual values, walls and islands.

They are measured on random states and not read off the model, because a rate of zero, a wall of
zero diffusivity or the absence of infection each conserve more than the model itself does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from ...limits import check_memory
from .linear import factorise
from .steady_problem import SteadyProblem

_CANCELS = 1e-11
_FEW = 4
_MOST_KINDS_OF_ISLAND = 32


@dataclass(frozen=True)
class Totals:
    """Each row of `matrix` sums one total. A change of a total is spread in step with `shares`."""

    matrix: scipy.sparse.csr_array
    shares: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x

    @property
    def count(self) -> int:
        return self.matrix.shape[0]

    def like(self, x: np.ndarray) -> Totals:
        """Return the totals that spread changes as `x` is spread, so empty cells stay empty."""
        magnitudes = abs(self.matrix)
        unheld = magnitudes.T @ (magnitudes @ np.abs(x) < 1e-200).astype(float)
        return replace(self, shares=np.where(unheld > 0, 1.0, np.abs(x)))

    def spread(self, amounts: np.ndarray) -> np.ndarray:
        """Return a vector whose totals are `amounts`."""
        if self.count <= _FEW:
            return self._unit_spreads @ amounts
        if np.iscomplexobj(amounts):
            return self.spread(amounts.real) + 1j * self.spread(amounts.imag)
        return self._spreading @ self._gram.solve(amounts)

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return `x` with its totals taken out."""
        return x - self.spread(self(x)) if self.count else x

    @cached_property
    def _unit_spreads(self) -> np.ndarray:
        if not self.count:
            return np.zeros((len(self.shares), 0))
        return self._spreading @ self._gram.solve(np.eye(self.count))

    @cached_property
    def _spreading(self) -> Any:
        return (scipy.sparse.diags_array(self.shares) @ self.matrix.T).tocsr()

    @cached_property
    def _gram(self) -> Any:
        gram = self.matrix @ self._spreading
        # Two totals can coincide where a compartment is empty.
        return factorise(gram + scipy.sparse.diags_array(1e-15 * gram.diagonal()))


class _Places(NamedTuple):
    """The `line` and the `cell` of each unknown, numbered among those that have one.

    A line is one compartment in one group.
    """

    line: np.ndarray
    cell: np.ndarray
    lines: int
    cells: int

    @classmethod
    def of(cls, problem: SteadyProblem) -> _Places:
        lines, line = np.unique(problem.lines, return_inverse=True)
        cells, cell = np.unique(problem.index % problem.places, return_inverse=True)
        return cls(line, cell, len(lines), len(cells))

    def sampled(self, draw: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a few more draws than there are lines, as [draw, line, cell]."""
        shape = (self.lines + 3, self.lines, self.cells)
        check_memory(40 * math.prod(shape), "The search for conserved totals")
        samples = np.zeros(shape)
        for sample in samples:
            sample[self.line, self.cell] = draw()
        return samples


def find_totals(problem: SteadyProblem, typical: np.ndarray) -> Totals:
    """Return every conserved sum over compartments and groups, for each set of cells that keeps it.

    The weights w of a sum satisfy Σ w·f(u) = 0, for the reactions f added up over those cells. They
    are the null space of f at some random states u.
    """
    if not len(typical):
        return Totals(scipy.sparse.csr_array((0, 0)), np.ones(0))
    random, sizes, at = np.random.default_rng(0), problem.sizes(typical), _Places.of(problem)

    def draw() -> np.ndarray:
        level = 10 ** random.uniform(-1, 0.3, at.lines)[at.line]
        return problem.reactions(sizes * level * random.uniform(0.3, 1, len(level)), edges=True)

    rates = np.nan_to_num(at.sampled(draw), copy=False, posinf=0, neginf=0)
    links = _links(problem, at, sizes * random.uniform(0.3, 1, len(sizes)))
    # With the mobile ones first, elimination finds the sums of immobile compartments alone.
    order = sorted(range(at.lines), key=lambda line: -links[line].nnz)

    blocks = [scipy.sparse.csr_array((0, len(problem.index)))]
    for weights, cells in _weights(rates, order, _islands(links)):
        used = np.flatnonzero(weights)
        islands, parts = (
            _islands([links[line] for line in used]),
            weights[used, None] * rates[:, used],
        )
        net, gross = (_by_island(each.sum(axis=1), islands) for each in (parts, np.abs(parts)))
        # Islands that trade people through a convolution conserve only their sum.
        trading = (np.abs(net) > 100 * _CANCELS * gross).any(axis=1)
        islands = np.where(trading[islands], -1, islands)
        columns = np.flatnonzero((weights[at.line] != 0) & cells[at.cell])
        names, rows = np.unique(islands[at.cell[columns]], return_inverse=True)
        entries = (weights[at.line[columns]], (rows, columns))
        blocks.append(scipy.sparse.csr_array(entries, shape=(len(names), len(problem.index))))
    if problem.moves_by_derivatives:
        blocks += _weighted_totals(problem, at, sizes, order)
    totals = Totals(scipy.sparse.vstack(blocks, format="csr"), np.ones(len(problem.index)))
    if problem.has_lags and totals.count:
        _refuse_waiting(problem, totals, sizes * random.uniform(0.3, 1, len(sizes)))
    return totals


def _refuse_waiting(problem: SteadyProblem, totals: Totals, x: np.ndarray) -> None:
    """Refuse a total that is kept only together with the history, as by R′ = γ·I − lag(γ·I, τ)."""
    cut, taus, rows = problem.cut_jacobian(x)
    image = cut @ np.r_[x, np.zeros(len(rows) - len(x))]
    for block in problem.shape[0] + np.arange(len(taus)):
        change = (cut @ (image * (rows == block)))[: len(x)]
        changed = np.abs(totals(change)) > 1e-8 * (abs(totals.matrix) @ np.abs(change))
        if changed.any():
            involved = np.unique(problem.rows[totals.matrix[changed].indices])
            names = " + ".join(problem.model.compartments[row] for row in involved)
            raise InputError(
                f"All who enter {names} leave again after a lag, so its steady value depends on "
                "the history and not on the equations alone. pdespread does not analyse such "
                "steady states. Run the model, or let some die on the way, as exp(-mu*tau) does."
            )


def _weighted_totals(
    problem: SteadyProblem, at: _Places, sizes: np.ndarray, order: list[int]
) -> Iterator[Any]:
    """Yield the totals ∫ φ·Σ w·u that movement without a flux form keeps.

    Under d·u_xx − q·u_x, for one, φ is exp(−q·x/d). It is the left null vector of the movement.
    """
    random, shares = np.random.default_rng(0), np.random.default_rng(1).random(at.cells)[at.cell]
    # Nothing moves in an even state, which leaves the sums that the reactions keep in each cell.
    samples = at.sampled(
        lambda: shares * problem.reactions(sizes * random.uniform(0.1, 1, at.lines)[at.line])
    )
    x = sizes * random.uniform(0.3, 1, len(sizes))
    jacobian, rate = problem.jacobian(x, sparse=True).local, problem.rate(x)
    noise = 1e-13 * abs(jacobian).sum(axis=1).max() * sizes.max()
    rates = np.where(np.abs(samples) > noise, samples, 0.0)
    for weights, _ in _weights(rates, order, np.zeros(at.cells, dtype=int)):
        entries = (weights[at.line], (at.cell, np.arange(len(x))))
        summing = scipy.sparse.csr_array(entries, shape=(at.cells, len(x)))
        net, gross = summing @ rate, abs(summing) @ np.abs(rate)
        if abs(net.sum()) <= _CANCELS * gross.sum():
            continue  # the plain sum is kept, and has been found
        blocks = {line: summing @ jacobian[:, at.line == line] for line in np.flatnonzero(weights)}
        line = max(blocks, key=lambda each: abs(blocks[each]).sum())
        cells = at.cell[at.line == line]
        movement = blocks[line][cells] / weights[line]
        shift = 1e-10 * abs(movement).max() * scipy.sparse.eye_array(len(cells))
        factors, phi = factorise((shift - movement).T), np.ones(len(cells))
        islands = _islands([abs(movement) > shift.diagonal()[0]])
        for _ in range(4):
            phi = factors.solve(phi)
            phi /= np.bincount(islands, np.abs(phi))[islands]
        totals = scipy.sparse.csr_array((phi, (islands, cells)), (islands.max() + 1, at.cells))
        yield (totals @ summing)[np.abs(totals @ net) <= 100 * _CANCELS * (abs(totals) @ gross)]


def _links(problem: SteadyProblem, at: _Places, x: np.ndarray) -> list[Any]:
    """For each line, the pairs of cells between which its flux moves it."""
    entries = problem.jacobian(x, (), sparse=True).local.tocoo()
    first, second = at.cell[entries.row], at.cell[entries.col]
    lines, links = at.line[entries.row], []
    is_own = lines == at.line[entries.col]
    for line in range(at.lines):
        own = (lines == line) & is_own
        own = (own if own.any() else lines == line) & (first != second)
        pairs = (np.ones(own.sum()), (first[own], second[own]))
        links.append(scipy.sparse.csr_array(pairs, shape=(at.cells, at.cells)))
    return links


def _islands(links: list[Any]) -> np.ndarray:
    return connected_components(sum(links[1:], links[0]), directed=False)[1]


def _by_island(values: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Sum over the last axis within each set of cells. The sets become the first axis."""
    sums = [np.bincount(sets, row) for row in values.reshape(-1, len(sets))]
    return np.transpose(sums).reshape(-1, *values.shape[:-1])


def _weights(
    rates: np.ndarray, order: list[int], islands: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the weights that cancel the rates, with the cells on which they do."""
    everywhere = np.zeros(len(islands), dtype=int)
    for sets in (everywhere, islands):
        if not order:
            return
        net, gross = (_by_island(each[:, order], sets) for each in (rates, np.abs(rates)))
        scales = np.where(gross.any(axis=1), gross.max(axis=1), 1.0)
        _, strengths, directions = np.linalg.svd(net / scales[:, None], full_matrices=False)
        null = directions * (strengths < _CANCELS)[..., None]
        # A projector does not depend on the basis, so equal ones mark islands of one kind.
        found = np.flatnonzero(null.any(axis=(1, 2)))
        pivots: list[int] = []
        kinds = np.round(null[found].transpose(0, 2, 1) @ null[found], 6) + 0.0
        _, firsts, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        for number, first in enumerate(found[firsts][:_MOST_KINDS_OF_ISLAND]):
            basis, pivots = _echelon(null[first][strengths[first] < _CANCELS], scales[first])
            for row in basis:
                weights = np.zeros(rates.shape[1])
                weights[order] = row
                yield weights, np.isin(sets, found[kind.ravel() == number])
        order = [row for place, row in enumerate(order) if place not in pivots]


def _echelon(basis: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return the reduced echelon form of `basis / scales`, and its pivot columns."""
    rows = basis.copy()
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        done = len(pivots)
        if done == len(rows) or np.abs(rows[done:, column]).max() < 1e-7:
            continue
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[done] = pivot
        pivots.append(column)
    rows = np.where(np.abs(rows) < 1e-9, 0.0, rows) / scales * scales[pivots, None]
    return np.vectorize(_snapped)(rows), pivots


def _snapped(weight: float) -> float:
    simple = float(Fraction(weight).limit_denominator(1000))
    return simple if abs(simple - weight) < 1e-8 * abs(weight) else float(weight)
