"""The rightmost roots of the characteristic equation of a steady state, which may have lags.

A disturbance v·exp(λt) obeys λ·v = J(λ)·v, where J(λ) is the Jacobian in which each lag
multiplies by exp(−λ·tau). Without a lag, the roots are the eigenvalues of the Jacobian.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import aslinearoperator

from ...limits import check_memory
from .linear import Linear, NoConvergence
from .resolvent import Resolvent
from .spectrum import Spectrum, dense_spectrum, leading, rightmost
from .steady_problem import SteadyProblem
from .totals import Totals

# With this many nodes, a part of a lag gives exp(−z) to about 1e-9 for all |z| up to the reach.
_NODES, _REACH = 10, 5.0
_DENSE_UP_TO, _DENSE_AT_MOST, _MOST_PARTS = 500, 3000, 400


def rightmost_roots(
    problem: SteadyProblem, x: np.ndarray, totals: Totals | None, count: int
) -> Spectrum:
    """Return up to `count` roots at the steady state `x`, among disturbances that keep `totals`."""
    pace = problem.pace(x)
    if not problem.has_lags:
        start = problem.like_people() if problem.model.groups else None
        return rightmost(problem.jacobian(x), totals, pace, count, start)
    cut = _Cut(problem, x)
    if not np.any(cut.is_active):
        return rightmost(problem.jacobian(x), totals, pace, count)
    # Terms may cancel in the undelayed Jacobian, and still set the pace with their lags.
    pace = max(pace, cut.pace)
    totals = totals if totals is not None and totals.count else None
    is_small = len(x) + _NODES * cut.cells * len(cut.taus) <= _DENSE_UP_TO
    if totals is None and (count == 1 or not is_small) and cut.is_cooperative:
        return _real_root(cut, pace)
    return _collocated(cut, totals, pace, count)


def mode_of(
    problem: SteadyProblem, x: np.ndarray, root: complex, part: np.ndarray, where: np.ndarray
) -> np.ndarray:
    """Return the disturbance of a root, given the `part` of it that the rest does not act on."""
    jacobian, vector = _Cut(problem, x).at(root), np.zeros(len(x), dtype=complex)
    vector[where] = part
    if not where.all():
        rest = scipy.sparse.eye_array(len(x), format="csr")[~where]
        vector[~where] = Resolvent(_between(rest, jacobian, rest.T), None, complex(root))(
            rest @ (jacobian @ vector)
        )
    return vector


def _between(left: Any, middle: Linear, right: Any) -> Linear:
    """Return a product with sparse outer factors."""
    return _product(_product(Linear(left), middle), Linear(right))


def _product(first: Linear, second: Linear) -> Linear:
    local = scipy.sparse.csr_array(first.local @ second.local)
    is_local = first.whole is None and second.whole is None
    return Linear(local, None if is_local else _whole(first) @ _whole(second))


def _sum(first: Linear, second: Linear) -> Linear:
    local = scipy.sparse.csr_array(first.local + second.local)
    is_local = first.whole is None and second.whole is None
    return Linear(local, None if is_local else _whole(first) + _whole(second))


def _whole(linear: Linear) -> Any:
    return aslinearoperator(linear.local) if linear.whole is None else linear.whole


class _Cut:
    """The Jacobian that is cut open at the lags, and how its blocks act on each other."""

    def __init__(self, problem: SteadyProblem, x: np.ndarray) -> None:
        self.matrix, self.taus, self.rows = problem.cut_jacobian(x)
        self.size, self.states = len(x), problem.shape[0]
        self.cells = (len(self.rows) - self.size) // len(self.taus)
        count, local = self.states + len(self.taus), self.matrix.local.tocoo()
        strengths, lowers = np.zeros((count, count)), np.zeros((count, count), dtype=bool)
        ripple = np.random.default_rng(0).random(len(self.rows)) ** 8
        for column in np.unique(self.rows):
            ones = (self.rows == column) * 1.0
            sizes = abs(self.matrix.local) @ ones + np.abs(self.matrix.distant(ones))
            np.maximum.at(strengths[:, column], self.rows, sizes)
            lowers[self.rows[self.matrix.distant(ones * ripple) < -1e-12 * sizes], column] = True
        own = (local.row == local.col) & (local.row < self.size)
        negative = (local.data < 0) & ~own
        lowers[self.rows[local.row[negative]], self.rows[local.col[negative]]] = True
        loop = connected_components(strengths > 0, connection="strong")[1]
        # What is on no loop, as those who wait out a latent period are not, changes no root.
        self.is_cooperative = not (lowers & (loop[:, None] == loop)).any()
        lags = np.arange(self.states, count)
        self.is_active = strengths[lags].any(axis=1) & strengths[:, lags].any(axis=0)
        self._depth = len(lags) if strengths[np.ix_(lags, lags)].any() else 1
        closed = np.linalg.pinv(np.eye(len(lags)) - strengths[np.ix_(lags, lags)])
        through = strengths[: self.states, lags] @ closed @ strengths[lags, : self.states]
        self.pace = float(np.abs(np.linalg.eigvals(through)).max())

    def at(self, root: complex) -> Linear:
        """Return J(λ). Each pass closes the lags that stand one level deeper within others."""
        states = scipy.sparse.eye_array(self.size, len(self.rows), format="csr")
        factors = np.repeat(np.exp(-root * np.array(self.taus)), self.cells)
        closing = Linear(scipy.sparse.diags_array(np.r_[np.zeros(self.size), factors]))
        image = direct = _product(self.matrix, Linear(states.T))
        for _ in range(self._depth):
            image = _sum(direct, _product(self.matrix, _product(closing, image)))
        return _product(Linear(states), image)


def _real_root(cut: _Cut, pace: float) -> Spectrum:
    """Where no case lowers another, the rightmost root is real, and solves s(J(λ)) = λ.

    s is the rightmost eigenvalue, which falls as λ rises (Smith 1995, "Monotone Dynamical
    Systems", chapter 5). So the root lies between 0 and s(J(0)).
    """
    from scipy.optimize import brentq

    found: dict[float, Spectrum] = {}

    def excess(rate: float) -> float:
        if rate not in found:
            found[rate] = rightmost(cut.at(rate), None, pace, 1)
        return float(found[rate].values[0].real) - rate

    undelayed = excess(0.0)
    if abs(undelayed) <= found[0.0].error:
        return found[0.0]
    # Widen the bracket in steps, since exp(−λ·tau) may overflow at its far end.
    near, far = 0.0, math.copysign(min(abs(undelayed), 1 / max(cut.taus)), undelayed)
    while excess(far) * undelayed > 0:
        near, far = far, far + math.copysign(min(abs(far), 8 / max(cut.taus)), far)
        if -far * max(cut.taus) > 500:
            return _collocated(cut, None, pace, 1)
    root = brentq(excess, near, far, xtol=1e-14 * pace, rtol=1e-11)
    excess(root)
    error = min(found[root].error, abs(root) / 2)
    return Spectrum(np.array([complex(root)]), found[root].vector, error)


def _collocated(cut: _Cut, totals: Totals | None, pace: float, count: int) -> Spectrum:
    """Hold each lag's history at collocation nodes, which turns the roots into eigenvalues.

    The history φ(θ) on −tau ≤ θ ≤ 0 obeys ∂φ/∂t = ∂φ/∂θ with φ(0) = e, and the lag is φ(−tau)
    (Breda, Maset and Vermiglio 2005, DOI 10.1137/030601600). At Radau's nodes that replaces
    exp(−z) by a Padé approximant, which is below 1 for Re z > 0 as exp(−z) is. The parts of a lag
    are short enough for every |λ| up to twice the pace, and only roots among those are kept.
    """
    reach = 2 * pace
    for _ in range(3):
        parts = [math.ceil(reach * tau / _REACH) for tau in cut.taus]
        if max(parts) > _MOST_PARTS:
            raise NoConvergence("a lag is too long, for its rates, to resolve its oscillations")
        check_memory(60 * _NODES**2 * sum(parts) * cut.cells, "The characteristic equation")
        lines = [_delay_line(tau, n) for tau, n in zip(cut.taus, parts, strict=True)]
        cells, states = scipy.sparse.eye_array(cut.cells), scipy.sparse.eye_array(cut.size)
        inner, entry, last = (
            scipy.sparse.block_diag([first, *(scipy.sparse.kron(cells, line[k]) for line in lines)])
            for k, first in enumerate((0 * states, states, states))
        )
        generator = _sum(_between(entry, cut.matrix, last), Linear(inner))
        kept = totals and _padded(totals, generator.size)
        found = _eigenvalues(generator, kept, pace, count)
        resolved = min(_REACH * n / tau for tau, n in zip(cut.taus, parts, strict=True))
        is_root = np.abs(found.values) <= 1.5 * resolved
        if is_root[:1].all():
            values = leading(found.values[np.logical_and.accumulate(is_root)], count)
            return Spectrum(values, found.vector[: cut.size], found.error)
        reach = 2 * resolved
    raise NoConvergence("the roots of the characteristic equation were not resolved")


def _eigenvalues(generator: Linear, totals: Totals | None, pace: float, count: int) -> Spectrum:
    """Many roots have nearly the same real part, which stalls Arnoldi but not LAPACK."""
    if generator.size > _DENSE_UP_TO:
        try:
            return rightmost(generator, totals, pace, count)
        except NoConvergence:
            if generator.size > _DENSE_AT_MOST:
                raise
    return dense_spectrum(generator, totals)._replace(error=1e-9 * pace + 1e-14 * generator.norm)


def _delay_line(tau: float, parts: int) -> tuple[Any, Any, Any]:
    """Return D, b and c of the system φ′ = D·φ + b·e, in which c·φ stands for lag(e, tau)."""
    radau = np.polynomial.Legendre.basis(_NODES) - np.polynomial.Legendre.basis(_NODES - 1)
    nodes = -tau / parts * np.r_[0.0, (np.sort(radau.roots().real) + 1) / 2]
    gaps = nodes[:, None] - nodes + np.eye(_NODES + 1)
    slopes = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    size = parts * _NODES
    whole = scipy.sparse.lil_array((size, size + 1))
    for start in range(0, size, _NODES):
        whole[start : start + _NODES, start : start + _NODES + 1] = slopes[1:]
    return whole[:, 1:], whole[:, :1], scipy.sparse.eye_array(1, size, k=size - 1)


def _padded(totals: Totals, size: int) -> Totals:
    """Return the totals of the densities, among unknowns that go on with the histories."""
    extra = size - len(totals.shares)
    matrix = scipy.sparse.hstack([totals.matrix, scipy.sparse.csr_array((totals.count, extra))])
    return replace(totals, matrix=matrix.tocsr(), shares=np.r_[totals.shares, np.ones(extra)])
