"""The rightmost eigenvalues of a Jacobian, among the disturbances that change no total."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from . import perron
from .linear import Linear, NoConvergence
from .one_way import downstream_vector, tamed
from .resolvent import Resolvent
from .totals import Totals

_DENSE_UP_TO = 130
_DENSE_MATRIX_FREE_UP_TO = 600
_DENSE_AS_LAST_RESORT_UP_TO = 2000
_NOT_STIFF = 30
_TIGHT = 1e-10
_LOOSE = 1e-4
_SDIRK = 1 - 0.5**0.5


class Spectrum(NamedTuple):
    """Eigenvalues by falling real part, the first one's vector, and a bound on its error."""

    values: np.ndarray
    vector: np.ndarray
    error: float


def rightmost(
    jacobian: Linear,
    totals: Totals | None,
    pace: float,
    count: int,
    start: np.ndarray | None = None,
) -> Spectrum:
    """Return up to `count` eigenvalues. `pace` is the fastest rate of growth or oscillation.

    A cooperative Jacobian goes to Noda's iteration, and a small one to LAPACK. For others,
    Arnoldi's iteration on an implicit step finds the place σ of the rightmost, and on (σ − J)⁻¹
    refines it. A positive `start` is a guess at a seed's own mode.
    """
    size, rounding = jacobian.size, 1e-9 * pace + 1e-14 * jacobian.norm
    totals = totals if totals is not None and totals.count else None
    dimension = size - (totals.count if totals else 0)
    if dimension <= 0:
        return Spectrum(np.zeros(0, dtype=complex), np.zeros(size), rounding)
    if jacobian.norm == 0:
        return Spectrum(np.zeros(min(count, dimension), dtype=complex), np.zeros(size), rounding)
    if jacobian.whole is not None or not (tame := tamed(jacobian.local, totals)):
        return _search(jacobian, totals, pace, count, rounding, start)
    found, one = (
        _search(Linear(tame[0]), tame[1], pace, count, rounding),
        scipy.sparse.eye_array(size),
    )
    value = found.values[0] if found.values[0].imag else found.values[0].real
    guess = found.vector if found.values[0].imag else found.vector.real
    vector = downstream_vector(
        lambda gap: (value + gap * jacobian.norm) * one - jacobian.local, one, guess
    )
    return found._replace(vector=vector)


def _search(
    jacobian: Linear,
    totals: Totals | None,
    pace: float,
    count: int,
    rounding: float,
    start: np.ndarray | None = None,
) -> Spectrum:
    size = jacobian.size
    dimension = size - (totals.count if totals else 0)
    if totals is None and jacobian.is_cooperative and (count == 1 or size > _DENSE_UP_TO):
        value, vector = perron.growth_rate(jacobian)
        exact = Spectrum(np.array([complex(value)]), vector, rounding)
        near = _near(jacobian, None, value + _LOOSE * pace, count, _TIGHT) if count > 1 else exact
        agrees = len(near.values) and abs(near.values[0] - value) < 10 * rounding
        return exact._replace(values=np.r_[exact.values, near.values[1:count]]) if agrees else exact
    if size <= (_DENSE_UP_TO if jacobian.whole is None else _DENSE_MATRIX_FREE_UP_TO):
        found = dense_spectrum(jacobian, totals)
    elif jacobian.whole is not None:
        found = _matrix_free(jacobian, totals, pace, min(count, dimension), start)
    else:
        found = _sparse(jacobian, totals, pace, min(count, dimension))
    return Spectrum(leading(found.values, count), found.vector, found.error + rounding)


def leading(values: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` rightmost values, and one more if that completes a complex pair."""
    values = values[np.lexsort((-values.imag, -values.real))]
    return values[: count + int(values[:count].imag.sum() > 0)]


def _sorted(values: np.ndarray, vectors: np.ndarray, error: float) -> Spectrum:
    order = np.lexsort((-values.imag, -values.real))
    return Spectrum(values[order], vectors[:, order[0]] if len(order) else np.zeros(0), error)


def dense_spectrum(jacobian: Linear, totals: Totals | None) -> Spectrum:
    """Return all eigenvalues, by LAPACK."""
    basis = scipy.linalg.null_space(totals.matrix.toarray()) if totals else np.eye(jacobian.size)
    image = np.transpose([jacobian @ column for column in basis.T])
    values, vectors = scipy.linalg.eig(basis.T @ image)
    return _sorted(values, basis @ vectors, 0.0)


def _sparse(jacobian: Linear, totals: Totals | None, pace: float, count: int) -> Spectrum:
    """Find roughly where the spectrum ends, then move shift-and-invert searches up to there."""
    scouts = [_scout(jacobian, totals, pace, max(2, count), _LOOSE, 200)]
    if not len(scouts[0].values):
        # A drift among slow, motionless compartments crowds the eigenvalues along a curve.
        if jacobian.size <= _DENSE_AS_LAST_RESORT_UP_TO:
            return dense_spectrum(jacobian, totals)
        raise NoConvergence("Arnoldi's iteration found no eigenvalue")
    lead = scouts[0].values[0]
    found = [_closing_in(jacobian, totals, lead.real, 10 * scouts[0].error, count)]
    values = _in_pairs(found[0].values, 1e-9 * pace, upper_only=False)
    # Births make oscillations that are far slower than infection, so look on longer scales too.
    for slower in (pace / 30, pace / 1000):
        if (np.abs(values[:1]) < slower / 2).any():
            scouts.append(_scout(jacobian, totals, slower, max(2, count), _LOOSE, 20))
    for scout in reversed(scouts):
        gap = 10 * scout.error
        for place in scout.values[scout.values.imag > gap]:
            last = leading(values, count)[-1].real if len(values) >= count else -np.inf
            if place.real > last - gap / 5 and not (np.abs(values - place) < gap).any():
                found.append(_closing_in(jacobian, totals, place, gap, (count + 1) // 2))
                pairs = _in_pairs(found[-1].values, 1e-9 * pace, upper_only=True)
                is_new = [not (np.abs(values - value) < 1e-7 * pace).any() for value in pairs]
                values = np.r_[values, pairs[np.array(is_new, dtype=bool)]]
    # In a continuous spectrum no search converges, and the rough value has to stand.
    if not len(values) or values.real.max() < lead.real - 10 * scouts[0].error:
        return scouts[0]._replace(values=_in_pairs(np.array([lead]), 0.0, upper_only=False))
    best = max((each for each in found if len(each.values)), key=lambda each: each.values[0].real)
    return best._replace(values=values)


def _in_pairs(values: np.ndarray, noise: float, *, upper_only: bool) -> np.ndarray:
    """Give each complex eigenvalue its conjugate, which a search may have cut off."""
    upper, lower = values[values.imag > noise], values[values.imag < -noise].conj()
    if upper_only:
        return np.r_[upper, upper.conj()]
    paired = max(upper, lower, key=len)
    return np.r_[values[np.abs(values.imag) <= noise].real, paired, paired.conj()]


def _closing_in(
    jacobian: Linear, totals: Totals | None, place: complex, gap: float, count: int
) -> Spectrum:
    """Return the eigenvalues near `place`. In a cluster, each move of the shift parts them more."""
    for _ in range(3):
        found = _near(jacobian, totals, place + gap, count, _TIGHT)
        if len(found.values) and found.values[0].real > place.real - gap:
            return found
        rough = _near(jacobian, totals, place + gap, 1, 1e-3)
        if not len(rough.values) or abs(rough.values[0] - place) > 10 * gap:
            return found
        place = rough.values[0] if np.iscomplexobj(place) else rough.values[0].real
        gap /= 100
    return rough


def _near(
    jacobian: Linear, totals: Totals | None, shift: complex, count: int, tolerance: float
) -> Spectrum:
    solve = Resolvent(jacobian, totals, shift)
    kind = np.result_type(solve.shift)
    inverses, vectors = _arnoldi(solve, totals, jacobian.size, count, "LM", tolerance, 12, kind)
    real = np.abs(inverses) > 1e-11 * np.abs(inverses).max(initial=0)  # the totals map to zero
    distances = 1 / inverses[real]
    error = tolerance * float(np.abs(distances).min(initial=np.inf))
    return _sorted(solve.shift - distances, vectors[:, real], error)


def _scout(
    jacobian: Linear, totals: Totals | None, pace: float, count: int, tolerance: float, tries: int
) -> Spectrum:
    """Find the modes that an implicit time step amplifies most.

    The step is L-stable and of second order. So it silences the stiff modes, and unlike a plain
    shift it ranks the slow ones by their real part, whether or not they oscillate.
    """
    shift = pace / _SDIRK
    solve = Resolvent(jacobian, totals, shift)

    def step(vector: np.ndarray) -> np.ndarray:
        stage = shift * solve(vector)
        return shift * solve(vector + (1 / _SDIRK - 1) * (stage - vector))

    _, vectors = _arnoldi(step, totals, jacobian.size, count, "LM", tolerance, tries, float)
    if totals is not None:
        kept = [np.linalg.norm(totals.project(vector)) > 0.5 for vector in vectors.T]
        vectors = vectors[:, np.array(kept, dtype=bool)]
    values = np.array([solve.shift - 1 / np.vdot(v, solve(v)) for v in vectors.T], dtype=complex)
    found = _sorted(values, vectors, tolerance * pace)
    if len(values) and found.values[0].real > 2 * pace:
        return _scout(jacobian, totals, 2 * found.values[0].real, count, tolerance, tries)
    return found


def _matrix_free(
    jacobian: Linear, totals: Totals | None, pace: float, count: int, start: np.ndarray | None
) -> Spectrum:
    """Without factors, a shift near the spectrum is too dear, so tighten the first search."""
    lift = 2 * jacobian.norm

    def lifted(vector: np.ndarray) -> np.ndarray:
        image = jacobian @ vector + lift * vector
        return totals.project(image) if totals else image

    is_stiff = jacobian.norm > _NOT_STIFF * pace
    # A seed's own mode is positive, and in a cluster an even start finds it best.
    is_even = totals is None and count == 1 and Linear(jacobian.local).is_cooperative
    if (
        is_even
        and not is_stiff
        and (jacobian.distant(np.random.default_rng(0).random(jacobian.size) ** 8) >= 0).all()
    ):
        value, vector = perron.dominant_root(
            lifted, np.ones(jacobian.size) if start is None else start
        )
        missed = np.linalg.norm(lifted(vector) - value * vector) / np.linalg.norm(vector)
        return Spectrum(np.array([complex(value - lift)]), vector, float(missed))
    attempts = ((count, 1e-8, 6 if is_stiff else 20), (1, 1e-6, 20), (1, _LOOSE, 100))
    for wanted, tolerance, tries in attempts:
        if is_stiff:
            found = _scout(jacobian, totals, pace, wanted, tolerance, tries)
        else:
            relative = tolerance * pace / lift
            values, vectors = _arnoldi(
                lifted, totals, jacobian.size, wanted, "LR", relative, 2 * tries, float
            )
            found = _sorted(values - lift, vectors, tolerance * pace)
        if len(found.values) >= wanted:
            return found._replace(values=_in_pairs(found.values, found.error, upper_only=False))
    raise NoConvergence("Arnoldi's iteration found no eigenvalue")


def _arnoldi(
    apply: Callable[[np.ndarray], np.ndarray],
    totals: Totals | None,
    size: int,
    count: int,
    which: str,
    tolerance: float,
    restarts: int,
    kind: object,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs that converge, which may be none."""
    # A random start holds the modes of every symmetry.
    start = np.random.default_rng(0).standard_normal(size)
    count = min(count, size - 2)
    try:
        return eigs(
            LinearOperator((size, size), apply, dtype=kind),
            count,
            which=which,
            v0=totals.project(start) if totals else start,
            ncv=min(size, max(2 * count + 8, 24)),
            tol=tolerance,
            maxiter=restarts,
        )
    except ArpackNoConvergence as partial:
        return partial.eigenvalues, partial.eigenvectors
    except ArpackError:
        return np.zeros(0, dtype=complex), np.zeros((size, 0), dtype=complex)
