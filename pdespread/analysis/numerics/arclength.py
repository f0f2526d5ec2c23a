"""Steps along a curve of steady states, by pseudo-arclength continuation.

A point or a direction is one vector: the unknowns, then the parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .linear import NoConvergence
from .newton_method import ROUNDING, TOLERANCE
from .resolvent import Resolvent
from .steady_problem import SteadyProblem
from .totals import Totals

# For a value of the parameter, the problem and a state that has its totals.
Family = Callable[[float], tuple[SteadyProblem, np.ndarray]]

_MOST_ITERATIONS = 14
_SMALL_COMPARTMENT = 0.3


@dataclass(frozen=True)
class Point:
    """A steady state with its parameter, and the direction in which the curve goes on."""

    place: np.ndarray
    tangent: np.ndarray

    @property
    def x(self) -> np.ndarray:
        return self.place[:-1]

    @property
    def value(self) -> float:
        return float(self.place[-1])


class Curve:
    """The steady states of a family of problems, for a parameter within `bounds`.

    This is Keller's pseudo-arclength method (1977): step a length s along the tangent t from the
    point z₀, and solve f(z) = 0 on the plane t·(z − z₀) = s, in the scales of `weights`.
    """

    def __init__(
        self, family: Family, totals: Totals, bounds: tuple[float, float], typical: np.ndarray
    ) -> None:
        self.family, self.totals, self.bounds = family, totals, bounds
        self.width = bounds[1] - bounds[0]
        self.layout, self._seen = family(bounds[0])[0], typical

    @property
    def typical(self) -> np.ndarray:
        """Densities that set the scale, so that it does not shrink with a vanishing state."""
        return self._seen if self._seen.any() else np.ones(len(self._seen))

    def include(self, x: np.ndarray) -> None:
        """Let a state count towards the scale."""
        self._seen = np.maximum(self._seen, np.abs(x))

    def weights(self, x: np.ndarray) -> np.ndarray:
        """Return the scales under which the range, or a compartment's own size, has length 1."""
        rows = self.layout.rows
        own = np.sqrt(np.bincount(rows, x**2))
        least = max(own.max(), np.sqrt(np.bincount(rows, self.typical**2)).max())
        sizes = np.maximum(own, _SMALL_COMPARTMENT * least)
        return np.r_[1 / sizes[rows], 1 / self.width]

    def along(self, start: Point, length: float) -> Point:
        """Return the point a distance ahead, or the one on the bound if that comes first."""
        weights = self.weights(start.x)
        direction = start.tangent / np.linalg.norm(weights * start.tangent)
        guess = start.place + length * direction
        normal = weights**2 * direction
        if not self.bounds[0] <= guess[-1] <= self.bounds[1]:
            bound = float(np.clip(guess[-1], *self.bounds))
            guess = start.place + (bound - start.value) / direction[-1] * direction
            guess[-1] = bound
            return self.at(guess, normal)
        return self._correct(guess, normal, normal)

    def at(self, guess: np.ndarray, onwards: np.ndarray) -> Point:
        """Return the point with the parameter of `guess`. Its tangent has `onwards` ahead."""
        return self._correct(guess, None, onwards)

    def _correct(self, guess: np.ndarray, normal: np.ndarray | None, onwards: np.ndarray) -> Point:
        """Solve on the plane through `guess`, by eliminating the border that the plane adds."""
        place, before = guess, np.inf
        sizes = np.r_[self.layout.sizes(guess[:-1], self.typical), self.width]
        solver, slope = self._linearise(place)
        for _ in range(_MOST_ITERATIONS):
            step = np.r_[solver.step(*self._residuals(place)), 0.0]
            if normal is not None:
                step -= normal @ (place + step - guess) / (normal @ slope) * slope
            place = place + step
            length = np.abs(step / sizes).max()
            if not self.bounds[0] <= place[-1] <= self.bounds[1]:
                break
            if length < TOLERANCE or before / 2 < length < ROUNDING:
                slope = self._linearise(place)[1]
                return Point(place, slope if onwards @ slope >= 0 else -slope)
            if not length < min(1.0, 2 * before):
                break
            if length > 0.1 * before:
                solver, slope = self._linearise(place)
            before = length
        raise NoConvergence("Newton's method failed even for the shortest step")

    def _residuals(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem, holder = self.family(float(place[-1]))
        return problem.rate(place[:-1]), self.totals(holder - place[:-1])

    def _linearise(self, place: np.ndarray) -> tuple[Resolvent, np.ndarray]:
        """Return the solver at a place, and the change of the place with the parameter."""
        x, value = place[:-1], float(place[-1])
        solver = Resolvent(self.family(value)[0].jacobian(x), self.totals.like(x))
        # One-sided and inwards, since a value past a bound may be invalid. The error of this
        # difference moves neither a state nor a fold.
        shift = np.copysign(1e-7 * self.width + 1e-12 * abs(value), np.mean(self.bounds) - value)
        here, there = self._residuals(place), self._residuals(np.r_[x, value + shift])
        change = solver.step((there[0] - here[0]) / shift, (there[1] - here[1]) / shift)
        return solver, np.r_[change, 1.0]
