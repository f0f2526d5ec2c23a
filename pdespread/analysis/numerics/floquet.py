"""The orbit that a period map returns to, and the factor by which it multiplies a seed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .linear import NoConvergence

# It takes a vector that is not negative to its image, as a vector and the logarithm of a factor.
Monodromy = Callable[[np.ndarray], tuple[np.ndarray, float]]

_ORBIT_TOLERANCE, _MOST_PERIODS, _MEMORY = 1e-8, 400, 20
_TOLERANCE, _AGREEMENT = 1e-6, 1e-4
_KRYLOV_VECTORS, _RESTARTS = 30, 6


def periodic_orbit(
    period: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sizes: Callable[..., np.ndarray]
) -> np.ndarray:
    """Return the fixed point that repeated periods lead to from `x`.

    Anderson's method (Walker and Ni 2011, DOI 10.1137/10078356X) combines the last images with
    weights that sum to 1, which keeps conserved totals. It is used only while the change in a
    period shrinks, since it would else find a state that the population flees, such as extinction.
    """
    start, before = x, math.inf
    images: list[np.ndarray] = []
    changes: list[np.ndarray] = []
    for _ in range(_MOST_PERIODS):
        image = period(x)
        scale = sizes(start, image)
        change = np.abs((image - x) / scale).max(initial=0.0)
        if change <= _ORBIT_TOLERANCE:
            return image
        images, changes = [*images[-_MEMORY:], image], [*changes[-_MEMORY:], image - x]
        step = np.zeros_like(x)
        if change > 2 * before:
            images, changes = images[-1:], changes[-1:]
        elif len(images) > 1:
            slopes = np.diff(changes, axis=0) / scale
            weights = np.linalg.lstsq(slopes.T, changes[-1] / scale, rcond=1e-10)[0]
            step = -weights @ np.diff(images, axis=0)
            if (step / scale) @ (changes[-1] / scale) < 0 or _turns_back(x, image, step):
                step[:] = 0
            falls = step < -0.9 * image - 1e-12 * scale
            step *= np.min(-0.9 * image[falls] / step[falls], initial=1.0)
        x, before = np.maximum(image + step, 0.0), change
    raise NoConvergence(f"it still changes after {_MOST_PERIODS} periods")


def _turns_back(x: np.ndarray, image: np.ndarray, step: np.ndarray) -> bool:
    """Whether a step would halve a density that is growing."""
    return bool(((image > 1.001 * x) & (step < -0.5 * image) & (image > 1e-9 * image.max())).any())


def log_multiplier(monodromy: Monodromy, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the logarithm of the dominant Floquet multiplier, and its vector.

    Arnoldi's iteration finds it. A run cannot carry negative densities, so the positive and the
    negative part of a vector are carried apart. One more period from the vector checks the result.
    """
    x, estimate = start / np.linalg.norm(start), math.nan
    for restart in range(_RESTARTS + 2):
        image, log = monodromy(x)
        if not (size := float(np.linalg.norm(image))):
            raise NoConvergence("a seed vanishes altogether within one period")
        image, log = image / size, log + math.log(size)
        error = np.linalg.norm(image - x)
        if error <= _TOLERANCE or (error <= _AGREEMENT and abs(log - estimate) <= _AGREEMENT):
            return (log if error <= _TOLERANCE else estimate), image
        if restart < 2:
            x = image
        else:
            ratio, x = _arnoldi(monodromy, x, image, log)
            estimate = log + math.log(ratio)
    raise NoConvergence("Arnoldi's iteration did not converge")


def _arnoldi(
    monodromy: Monodromy, x: np.ndarray, image: np.ndarray, log: float
) -> tuple[float, np.ndarray]:
    """Return the dominant eigenvalue over exp(`log`), and its vector. `x` goes to `image`."""

    def apply(part: np.ndarray) -> np.ndarray:
        if not part.any():
            return part
        vector, own = monodromy(part)
        size = np.abs(vector).max() or 1.0
        return vector / size * math.exp(min(own + math.log(size) - log, 200.0))

    basis, hessenberg = [x], np.zeros((_KRYLOV_VECTORS + 1, _KRYLOV_VECTORS))
    for k in range(_KRYLOV_VECTORS):
        last = basis[-1]
        new = apply(np.maximum(last, 0)) - apply(np.maximum(-last, 0)) if k else image.copy()
        for _ in range(2):
            for row, vector in enumerate(basis):
                hessenberg[row, k] += (share := vector @ new)
                new -= share * vector
        hessenberg[k + 1, k] = rest = np.linalg.norm(new)
        values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
        best = values.real.argmax()
        if rest * abs(vectors[-1, best]) <= _TOLERANCE * abs(values[best]):
            break
        basis.append(new / rest)
    mode = (vectors[:, best] @ np.array(basis[: k + 1])).real
    mode = np.abs(mode)
    return float(abs(values[best])), mode / np.linalg.norm(mode)
