"""The dominant eigenvalue of a next-generation operator V⁻¹F, from sparse solves alone."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .linear import Linear, NoConvergence, factorise
from .one_way import balanced, downstream_vector

PERRON_TOLERANCE = 1e-9
_FLOOR = 1e-280
_SOLVES_PER_FACTORISATION = 24
_USUAL_FACTORISATIONS, _MOST_FACTORISATIONS = 20, 100

Apply = Callable[[np.ndarray], np.ndarray]


def perron_root(
    gains: scipy.sparse.csr_array,
    losses: scipy.sparse.csr_array,
    start: np.ndarray,
    upper: float,
    tolerance: float,
) -> tuple[float, np.ndarray]:
    """Return the spectral radius of V⁻¹F and its eigenvector, given a bound `upper` on it.

    F must be non-negative and V an M-matrix. This is Noda's iteration (1971), in which
    y = (σV − F)⁻¹F·x, and the shift σ is the Collatz–Wielandt bound of the last x. It ends when
    a bound from below meets that one, so a cluster of eigenvalues can neither stall nor fool it.
    Where several places tie, the vector keeps the shares that `start` gives them.
    """
    with suppress(NoConvergence), np.errstate(over="ignore", invalid="ignore"):
        return _noda(gains, losses, start, upper, tolerance, _USUAL_FACTORISATIONS)
    # Under a strong flow, the vector spans more orders of magnitude than a number can.
    even_gains, even_losses = balanced(gains, losses)
    root, _ = _noda(even_gains, even_losses, start, upper, tolerance, _MOST_FACTORISATIONS)
    if root == 0:
        return root, start
    return root, downstream_vector(lambda gap: root * (1 + gap) * losses - gains, gains, start)


def _noda(
    gains: scipy.sparse.csr_array,
    losses: scipy.sparse.csr_array,
    start: np.ndarray,
    upper: float,
    tolerance: float,
    factorisations: int,
) -> tuple[float, np.ndarray]:
    x, least = start, 1e-14 * upper
    for _ in range(factorisations):
        shift = upper * (1 + tolerance)
        # Without pivoting, the factors of an M-matrix keep even the far tails positive.
        factors = factorise(shift * losses - gains, pivoting=0.0)
        for count in range(_SOLVES_PER_FACTORISATION):
            x = np.maximum(x / x.max(), _FLOOR)
            y = factors.solve(gains @ x)
            if y.min() < 0:  # rounding has put the shift below the root
                tolerance *= 10
                break
            growth = y / x
            before, upper = upper, min(upper, float(_root(shift, growth.max())))
            if upper <= least:
                return 0.0, x
            moved = np.abs(y / y.sum() - x / x.sum()).sum()
            if moved < 1e-7 or (count > 3 and upper > (1 - tolerance) * before):
                # The bound from below holds for any part of a vector, so leave out what lags.
                leading = _root(shift, growth) > upper * (1 - 10 * tolerance)
                part = factors.solve(gains @ np.where(leading, x, 0.0))
                lower = _root(shift, (part / x)[leading].min()) if leading.any() else 0.0
                if lower > upper * (1 - 20 * tolerance):
                    return float(upper), y
                if count > 3:
                    x = y
                    break
            x = y
    raise NoConvergence("its bounds did not meet")


def _root(shift: float, growth: np.ndarray) -> np.ndarray:
    """The eigenvalue of V⁻¹F that grows by `growth` under (shift·V − F)⁻¹F."""
    return shift * growth / (1 + growth)


def dominant_root(generation: Apply, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the rightmost eigenvalue of a matrix-free operator and its vector, by Arnoldi."""
    size = len(start)
    growth = (image := generation(start)) / start
    if np.ptp(growth) <= PERRON_TOLERANCE * np.abs(growth).max():
        return float(growth.max()), image
    if size < 4:
        values, vectors = np.linalg.eig(np.transpose([generation(row) for row in np.eye(size)]))
    else:
        operator = LinearOperator((size, size), generation, dtype=float)
        # In a cluster, the eigenvalue is right long before the vectors can be told apart.
        for tolerance, restarts in ((PERRON_TOLERANCE, 25), (1e-6, 50), (1e-4, 200)):
            try:
                values, vectors = eigs(
                    operator, 1, which="LR", v0=image, ncv=min(size, 40), tol=tolerance,
                    maxiter=restarts,
                )  # fmt: skip
                break
            except ArpackError:
                continue
        else:
            raise NoConvergence("Arnoldi's iteration did not converge")
    best = values.real.argmax()
    value, vector = values[best], vectors[:, best]
    if abs(value.imag) > 1e-4 * abs(value):
        raise NoConvergence("the dominant eigenvalue is complex, so the rates are not all positive")
    return float(value.real), (vector / vector[np.abs(vector).argmax()]).real


def growth_rate(jacobian: Linear) -> tuple[float, np.ndarray]:
    """Return the rightmost eigenvalue of a cooperative Jacobian, and its vector.

    It is m − 1/ρ, where ρ is the Perron root of (m − J)⁻¹, for an m above every column sum of J.
    """
    ones = np.ones(jacobian.size)
    sums = jacobian.T @ ones
    # The eigenvalue lies among the column sums, and (margin − J)⁻¹ is a positive operator.
    room = max(np.abs(sums).max(), 1e-7 * jacobian.norm) or 1.0
    margin = sums.max() + room
    identity = scipy.sparse.eye_array(jacobian.size, format="csr")
    tolerance = max(1e-3 * PERRON_TOLERANCE, 1e-15 * jacobian.norm / room)
    losses = margin * identity - jacobian.local
    root, vector = perron_root(identity, losses, ones, 1 / room, tolerance)
    return margin - 1 / root, vector
