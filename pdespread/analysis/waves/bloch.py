"""The linear speed in a periodic habitat or a strip, from the Jacobian of the run's own scheme.

A tail is exp(st − λ n·x)·φ(x), where φ has the habitat's period. So s(λ) is the principal
eigenvalue of the Jacobian J with each entry twisted to Jᵢⱼ·exp(λ n·(xᵢ − xⱼ)), and the speed is
the least of s(λ)/λ (Weinberger 2002, DOI 10.1007/s00285-002-0169-3).
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ...errors import ComputationError, InputError, PdespreadWarning
from ...model import Model
from ..disease_free import find_disease_free
from ..invasion import Invasion
from .dispersion import Classes, Tails
from .extrapolation import LARGEST_ERROR, WANTED_ERROR, extrapolate
from .habitat import Habitat, side_conditions
from .pulled import MAY_BE_PUSHED

# In infected densities of one period on the finest grid. A kernel makes the matrix dense.
_MOST_UNKNOWNS, _MOST_WITH_KERNELS, _MOST_ENTRIES = 40_000, 1000, 2e7
_MOST_GRIDS, _FEWEST_CELLS, _MOST_LANES = 10, 7, 2000


class Bloch(Tails):
    """The tails on one grid. The Jacobian is taken on enough periods that no entry wraps round."""

    def __init__(self, habitat: Habitat, normal: np.ndarray, fineness: int, reach: int) -> None:
        own = [1 if span.cells == 1 else span.cells * fineness for span in habitat.spans]
        copies = [-(-reach // cells) if n else 1 for cells, n in zip(own, normal, strict=True)]
        start = habitat.tile(fineness, copies)
        self._invasion = Invasion(start.with_data(find_disease_free(start)))
        seed = self._invasion.seed
        lines = seed.free.size // seed.places  # each compartment in each group
        kind, *cell = np.unravel_index(seed.index, (lines, *seed.grid.shape))
        folded = np.ravel_multi_index((kind, *np.mod(cell, np.c_[own])), (lines, *own))
        _, first, self._folded = np.unique(folded, return_index=True, return_inverse=True)
        self._jacobian = jacobian = seed.jacobian(np.zeros(len(folded)), sparse=True)
        if not seed.model.kernels:
            entries = jacobian.local.tocsc()[:, first].tocoo()
        elif len(first) * len(folded) > _MOST_ENTRIES:
            raise InputError("A kernel reaches over too many periods of the habitat for a speed.")
        else:
            units = (1.0 * (np.arange(len(folded)) == column) for column in first)
            entries = scipy.sparse.coo_array(np.transpose([jacobian @ unit for unit in units]))
        entries.eliminate_zeros()
        self._entries, self._to, self._from = entries.data, self._folded[entries.row], entries.col
        self._offsets, self._is_far = np.zeros(entries.nnz), np.zeros(entries.nnz, bool)
        for axis in np.flatnonzero(normal):
            count = seed.grid.shape[axis]
            steps = (cell[axis][entries.row] - cell[axis][first][entries.col] + count // 2) % count
            self._offsets += normal[axis] * seed.grid.discretization[axis] * (steps - count // 2)
            self._is_far |= np.abs(steps - count // 2) > 0.4 * count
        self._compartments = kind[first]
        # On the scenario's own grid, a mask may be one cell wide, so that nobody can cross.
        for axis in np.flatnonzero((normal == 0) & (np.array(own) > 1) & (fineness > 1)):
            is_own = kind[entries.row] == self._compartments[entries.col]
            crosses = is_own & (cell[axis][entries.row] != cell[axis][first][entries.col])
            still = set(kind) - set(kind[entries.row[crosses]])
            _refuse_rows(seed.model, normal, {line // seed.model.groups.count for line in still})
        self._kinds = self._lanes()
        links = np.zeros((self._kinds.max() + 1,) * 2)
        links[self._kinds[self._from], self._kinds[self._to]] = 1
        super().__init__(links, 1e-13 * np.abs(self._entries).max(initial=0))

    def _lanes(self) -> np.ndarray:
        """Number the sets of unknowns that all feed one another, as a road's cells do.

        Each has a tail of its own. Those in which nothing moves on are joined by compartment.
        """
        from scipy.sparse.csgraph import connected_components

        shape = (len(self._compartments),) * 2
        graph = scipy.sparse.csr_array((np.ones(len(self._to)), (self._from, self._to)), shape)
        _, lanes = connected_components(graph, connection="strong")
        moves_on = (lanes[self._from] == lanes[self._to]) & (self._offsets != 0)
        lanes = np.where(np.isin(lanes, lanes[self._to[moves_on]]), lanes, -1 - self._compartments)
        found, lanes = np.unique(lanes, return_inverse=True)
        if len(found) > _MOST_LANES:
            raise InputError(
                f"The strip falls into more than {_MOST_LANES:,} lanes that do not mix, so it has "
                "no single speed. Use fewer cells across it."
            )
        return lanes

    def wraps(self, decay: float) -> bool:
        """Whether a kernel reaches round the periods that were taken, for this tail."""
        weights = np.abs(self._twisted(decay)) * (self._offsets != 0)
        return bool(weights[self._is_far].sum() > 1e-7 * weights.sum())

    def _twisted(self, decay: float) -> np.ndarray:
        tilt = decay * self._offsets if decay < math.inf else 0.0
        return self._entries * np.exp(np.minimum(tilt, 300))

    def _principal(self, members: tuple[int, ...], decay: float) -> tuple[float, np.ndarray]:
        """Return a class's eigenvalue, and its left eigenvector over all the unknowns."""
        from scipy.sparse.linalg import ArpackError, eigs

        chosen, shape = np.isin(self._kinds, members), (len(self._kinds),) * 2
        matrix = scipy.sparse.csr_array((self._twisted(decay), (self._from, self._to)), shape=shape)
        matrix, weights = matrix[chosen][:, chosen], np.zeros(len(chosen))
        if matrix.shape[0] <= 60:
            values, vectors = np.linalg.eig(matrix.toarray())
        else:
            # By Gershgorin's theorem no eigenvalue lies to the right of this, so ours is nearest.
            own, sizes = matrix.diagonal(), abs(matrix)
            bound = min((sizes.sum(axis=k) + own - np.abs(own)).max() for k in (0, 1))
            shift = bound + 1e-3 * abs(bound) + 1e-9 * sizes.max() + 1e-300
            try:
                values, vectors = eigs(
                    matrix, 1, sigma=shift, v0=np.ones(len(own)), tol=1e-12, maxiter=300
                )
            except ArpackError:
                raise ComputationError("The growth rate of a tail did not converge.") from None
        weights[chosen] = np.abs(vectors[:, values.real.argmax()])
        return float(values.real.max()), weights

    def _growth(self, classes: Classes, decay: float) -> float:
        return max(self._principal(each, decay)[0] for each in classes)

    def _slowest(self, classes: Classes) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        members = [row for each in classes for row in each]
        own = np.isin(self._kinds[self._to], members) & np.isin(self._kinds[self._from], members)
        spread = np.abs(self._entries * self._offsets**2)[own].sum() / len(self._kinds)
        if not spread:
            return 0.0, math.inf
        guess = 0.5 * math.log(2 * self._growth(classes, 0.0) / spread)
        best = minimize_scalar(
            lambda log: self._growth(classes, math.exp(log)) / math.exp(log),
            bounds=(guess - 7, guess + 4),
            options={"xatol": 1e-4},
        )
        if abs(best.x - guess + 1.5) > 5.49:
            raise ComputationError("No tail has the least speed in this habitat.")
        return float(best.fun), math.exp(best.x)

    def _check_cooperative(self, classes: Classes, decay: float) -> None:
        names = self._compartments
        across = (names[self._to] != names[self._from]) & (self._offsets == 0)
        if (self._entries[across] < -1e3 * self._least).any():
            raise InputError("One infected compartment lowers another even where both are rare.")

    def _healthy_outrun(self) -> bool:
        """Whether some healthy compartment leaves its cells faster than every infected one."""
        snapshot = self._invasion.snapshot
        problem, kinds = snapshot.problem, snapshot.problem.lines
        links = problem.jacobian(snapshot.x, sparse=True).local.tocoo()
        moves = (kinds[links.row] == kinds[links.col]) & (links.row != links.col)
        pace = np.bincount(links.col[moves], np.abs(links.data[moves]), len(kinds))
        infected = problem.among(problem.model.infected)
        return bool(pace[~infected].max(initial=0) > 1.001 * pace[infected].max())

    def find_push(self, decay: float, growth_rate: float) -> str | None:
        """Test w·N(u) ≤ w·J·u in each cell, as `pulled` does in uniform country.

        The states are those of an outbreak in all periods at once, thinned evenly and unevenly.
        Where the healthy outrun the cases, they feel the outbreak while cases are still rare.
        """
        from scipy.integrate import BDF

        snapshot, seed = self._invasion.snapshot, self._invasion.seed
        problem, ahead = snapshot.problem, snapshot.x
        infected, size = problem.among(seed.model.infected), np.abs(ahead).max() or 1.0
        run = BDF(
            lambda _, x: problem.rate(x), 0.0, ahead + 1e-9 * size * infected, 100 / growth_rate,
            jac=lambda _, x: problem.jacobian(x, sparse=True).local, rtol=1e-3, atol=1e-12 * size,
        )  # fmt: skip
        # The lanes of the same compartments lie in different cells, so they are tested together.
        joined: dict[frozenset[int], Any] = {}
        for each in self.classes:
            key = frozenset(self._compartments[np.isin(self._kinds, each)])
            joined[key] = joined.get(key, 0) + self._principal(each, decay)[1][self._folded]
        weights = list(joined.values())
        cells, random = seed.index % seed.places, np.random.default_rng(0)
        rarities = (1.0, 1e-3) if self._healthy_outrun() else (1.0,)
        for step in range(400):
            if run.status != "running" or not np.abs(run.y).max() < 1e20 * size:
                break
            run.step()
            thinnings = (1.0, random.random(), random.random(seed.places)) if step % 2 else ()
            for share, rarity in itertools.product(thinnings, rarities):
                shares = np.full(seed.places, share)[problem.index % seed.places]
                x = ahead + shares * (np.where(infected, np.abs(run.y), run.y) - ahead)
                x[infected] *= rarity
                excess = problem.rate(x)[infected] - self._jacobian @ x[infected]
                excess -= (1e-4 * growth_rate + 1e3 * self._least) * x[infected]
                if any(
                    (
                        np.bincount(cells, w * excess)
                        > 1e-9 * w.max() * growth_rate * x[infected].max()
                    ).any()
                    for w in weights
                ):
                    return MAY_BE_PUSHED
        return "an outbreak in it could not be followed" if run.status == "failed" else None


def _refuse_rows(model: Model, normal: np.ndarray, still: set[int]) -> None:
    """Refuse a flux into a compartment that stays in the last row, since finer cells change it."""
    for each in side_conditions(model, normal):
        if each.kind == "flux" and model.compartments.index(each.compartment) in still:
            raise InputError(
                f"{each.compartment} does not move across the strip, so {each} fills one row of "
                "cells, and the speed depends on their height. Give that row a width with a map, "
                "or measure the speed in a run with trackers.Front."
            )


def periodic_speed(
    habitat: Habitat, normal: np.ndarray, infected: int, has_kernels: bool
) -> tuple[tuple[float, float, float, Callable[[float], float]], float, str | None]:
    """Return what `Tails.select` does in the limit of fine cells, its error, and any push."""
    most = _MOST_WITH_KERNELS if has_kernels else _MOST_UNKNOWNS
    varied = [span.cells for span in habitat.spans if span.cells > 1]
    unknowns, reach = infected * math.prod(varied), _FEWEST_CELLS
    if unknowns * 2 ** len(varied) > most:
        raise InputError(
            f"One period or cross-section of the habitat has {unknowns:,} infected densities, and "
            f"a speed is found for up to {most // 2 ** len(varied):,}. Use fewer cells."
        )
    fronts: list[Any] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PdespreadWarning)  # they speak of grids of our own
        for fineness in (2**power for power in range(_MOST_GRIDS)):
            if unknowns * fineness ** len(varied) > most:
                break
            while True:
                tails = Bloch(habitat, normal, fineness, reach * (fineness if has_kernels else 1))
                front = tails.select()
                if not (has_kernels and tails.wraps(front[1])):
                    break
                reach *= 2
            if not fronts:
                push = tails.find_push(front[1], front[2])
            fronts.append(front)
            speeds = np.array([each[0] for each in fronts])
            speed, error = map(float, extrapolate(list(speeds)))
            size = max(abs(speed), front[2] / front[1])
            if misfit := habitat.misfit(fineness):
                # A step inside a cell gives a first-order error, which need not fall at each grid.
                halved = 2 * np.abs(speeds - speeds[-1]) / 2.0 ** np.arange(len(speeds))[::-1]
                speed, error = front[0], max(misfit * size, float(halved.max()))
            error = max(error, 1e-7 * size)
            if len(fronts) > 2 and error <= WANTED_ERROR * size:
                break
    if error > LARGEST_ERROR * size:
        raise ComputationError("The speed does not converge as the cells shrink. Use more cells.")
    return (speed, *front[1:]), error, push
