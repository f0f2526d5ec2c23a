"""Follow one branch of steady states, and locate the bifurcations on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ..errors import ComputationError
from .numerics import Curve, NoConvergence, Point, verified
from .stability import Stability, find_stability

_MOST_POINTS = 2000
_SHORTEST_STEP = 1e-7
_SHARPEST_TURN = 0.3  # radians
_CLOSE_TO_ZERO = 0.05  # of the longest step


@dataclass(frozen=True)
class Station:
    """A point of a branch. A bifurcation has a `kind`, and a neutral point a `growth` of 0.

    At a corner, the path goes over from one branch to another.
    """

    point: Point
    growth: float
    kind: str | None = None
    is_corner: bool = False


@dataclass
class Path:
    """The stations from a start onwards.

    They `end` at a "bound", in a "loop" or "extinct"; or the path `joins` another branch at that
    value; or it has `stopped` for that reason.
    """

    stations: list[Station] = field(default_factory=list)
    end: str | None = None
    joins: float | None = None
    stopped: str | None = None


class Tracer:
    """Steps along a curve, more finely where it bends."""

    def __init__(self, curve: Curve, longest: float) -> None:
        self.curve, self.longest = curve, longest
        self._infected = curve.layout.among(curve.layout.model.infected)
        self._outbreaks = _label_outbreaks(curve)

    def station(self, point: Point) -> Station:
        """Return a point, checked, with its growth rate."""
        return self._rated(self._verified(point))

    def _rated(self, point: Point) -> Station:
        stability = self._stability(point)
        return Station(point, 0.0 if stability.verdict == "neutral" else stability.growth_rate)

    def follow(self, first: Station, junctions: Sequence[np.ndarray] = ()) -> Path:
        """Go along the tangent of `first` until the branch leaves the range or ends."""
        path = Path([first])
        try:
            self._extend(path, junctions)
        except ComputationError as failure:
            value = path.stations[-1].point.value
            path.stopped = f"at {value:.6g}, {str(failure).rstrip('.')}"
        return path

    def crossing(self, before: np.ndarray, after: np.ndarray, *, value: float) -> Point:
        """Return the point with a value, between two neighbours on a branch.

        The search runs along the arc first: next to a fold, the value alone cannot tell the side.
        """
        start = Point(before, after - before)
        length = float(np.linalg.norm(self.curve.weights(start.x) * start.tangent))
        ends = {0.0: before, length: after}

        def place(distance: float) -> np.ndarray:
            return ends[distance] if distance in ends else self.curve.along(start, distance).place

        near = place(brentq(lambda s: place(s)[-1] - value, 0.0, length, xtol=1e-4 * length))
        return self._verified(self.curve.at(np.r_[near[:-1], value], start.tangent))

    def _verified(self, point: Point) -> Point:
        x = verified(self.curve.family(point.value)[0], point.x, self.curve.typical)
        # An outbreak that is absent stays so, and must not be revived by rounding.
        sizes = self.curve.layout.sizes(x, self.curve.typical)
        absent = self._outbreak_totals(x / sizes) < 1e-12 * np.bincount(self._outbreaks)
        x[self._infected] *= ~absent[self._outbreaks]
        return Point(np.r_[x, point.value], point.tangent)

    def _extend(self, path: Path, junctions: Sequence[np.ndarray]) -> None:
        length, first = self.longest / 4, path.stations[0].point
        while len(path.stations) < _MOST_POINTS:
            last = path.stations[-1]
            here = last.point
            if here.value == self.curve.bounds[int(here.tangent[-1] > 0)]:
                path.end = "bound"
                return
            left = self._distances_to_zero(here)
            if (nearest := left.min(initial=np.inf)) < 1.2 * length:
                if nearest > _CLOSE_TO_ZERO * self.longest:
                    length = min(length, 0.9 * nearest)
                elif (left[self._outbreak_totals(here.x) > 0] < 2 * nearest).all():
                    path.end = "extinct"
                    return
                else:
                    length = max(2 * nearest, _CLOSE_TO_ZERO * self.longest)
                    path.stations += self._without(left < length, here, length)
                    continue
            try:
                ahead = self.curve.along(here, length)
                if (turn := self._turn(here, ahead)) > _SHARPEST_TURN and length > 1e-5:
                    raise NoConvergence("the branch has a corner")
                ahead = self._verified(ahead)
            except NoConvergence:
                if (length := length / 2) < _SHORTEST_STEP:
                    raise
                continue
            for junction in junctions:
                if self._passes(here, ahead, junction):
                    path.joins = float(junction[-1])
                    return
            station = self._rated(ahead)
            if math.isinf(station.growth) and here.tangent[-1] * ahead.tangent[-1] < 0:
                raise NoConvergence("it turns back among ill-posed states, as the grid decides")
            path.stations += [*self._between(last, station), station]
            if len(path.stations) > 8 and self._passes(here, ahead, first.place):
                path.stations[-1], path.end = path.stations[0], "loop"
                return
            length = min(self.longest, length * (1.6 if turn < _SHARPEST_TURN / 2 else 1.0))
        raise NoConvergence(f"it had not ended after {_MOST_POINTS} points")

    def _outbreak_totals(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self._outbreaks, x[self._infected])

    def _distances_to_zero(self, here: Point) -> np.ndarray:
        """How far along the tangent each outbreak ends. Rates need not be smooth beyond that."""
        direction = here.tangent / (self._onwards(here) @ here.tangent)
        amounts, slopes = self._outbreak_totals(here.x), self._outbreak_totals(direction[:-1])
        falling = (amounts > 0) & (slopes < 0)
        left = np.divide(-amounts, slopes, out=np.zeros(len(amounts)), where=falling)
        # An end on a bound, as when imported cases go to 0, is an ordinary last point.
        values = here.value + 1.01 * left * direction[-1]
        low, high = self.curve.bounds
        return np.where(falling & (low < values) & (values < high), left, np.inf)

    def _without(self, ending: np.ndarray, here: Point, length: float) -> list[Station]:
        """Step over the end of some outbreaks, onto the branch on which the others go on."""
        onwards, kept = self._onwards(here), np.ones(len(here.place))
        kept[:-1][self._infected] = ~ending[self._outbreaks]
        guess = here.place + length * here.tangent / (onwards @ here.tangent)
        guess[-1] = np.clip(guess[-1], *self.curve.bounds)
        onwards = np.r_[0 * here.x, onwards[-1]]
        before, after = (
            self.station(self.curve.at(kept * p, onwards)) for p in (here.place, guess)
        )
        return [*(replace(each, is_corner=True) for each in self._between(before, after)), after]

    def _stability(self, point: Point) -> Stability:
        return find_stability(self.curve.family(point.value)[0], point.x, 1, self.curve.totals)

    def _onwards(self, point: Point) -> np.ndarray:
        """The vector whose product with a step is the distance along the tangent."""
        weights = self.curve.weights(point.x)
        return weights**2 * point.tangent / np.linalg.norm(weights * point.tangent)

    def _turn(self, here: Point, ahead: Point) -> float:
        """The larger angle of the new tangent and the chord. The chord shows a jump of branch."""
        weights, onwards = self.curve.weights(here.x), self._onwards(here)
        directions = (ahead.tangent, ahead.place - here.place)
        cosine = min(onwards @ each / np.linalg.norm(weights * each) for each in directions)
        return float(np.arccos(np.clip(cosine, -1, 1)))

    def _passes(self, here: Point, ahead: Point, other: np.ndarray) -> bool:
        weights = self.curve.weights(here.x)
        first, second, direct = (
            np.linalg.norm(weights * (a - b))
            for a, b in ((here.place, other), (other, ahead.place), (here.place, ahead.place))
        )
        return bool(first + second < 1.03 * direct)

    def _between(self, before: Station, after: Station) -> list[Station]:
        """Return the bifurcation between two stations, if there is one."""
        if math.inf in (before.growth, after.growth):
            return []  # among ill-posed states, it would be one of the grid
        here, ahead = before.point, after.point
        length = float(self._onwards(here) @ (ahead.place - here.place))

        @cache
        def at(distance: float) -> Point:
            return {0.0: here, length: ahead}.get(distance) or self.curve.along(here, distance)

        def slope(point: Point) -> float:
            weighted = self.curve.weights(here.x) * point.tangent
            return float(weighted[-1] / np.linalg.norm(weighted))

        def root(measure: Callable[[Point], float], tolerance: float) -> Point:
            def measured(distance: float) -> float:
                try:
                    return measure(at(distance))
                except NoConvergence:  # only a hair from a crossing of branches
                    nudged[distance] = at(distance - 1e-3 * min(distance, length))
                    return 0.0

            nudged: dict[float, Point] = {}
            distance = brentq(measured, 0.0, length, xtol=tolerance * length)
            return nudged.get(distance) or at(distance)

        changes = before.growth * after.growth < 0
        if slope(here) * slope(ahead) < 0 and max(abs(slope(here)), abs(slope(ahead))) > 1e-7:
            found = self.station(root(slope, 1e-6))
            # A stable branch that turns and stays stable is the side of a pitchfork.
            kind = "branch point" if max(before.growth, after.growth) < 0 else "fold"
            is_leading = changes or kind == "branch point"
            return [Station(found.point, 0.0 if is_leading else found.growth, kind)]
        if changes:
            point = root(lambda each: self._stability(each).growth_rate, 1e-5)
            kind = "hopf" if self._stability(point).eigenvalues[0].imag else "branch point"
            return [Station(self._verified(point), 0.0, kind)]
        return []


def _label_outbreaks(curve: Curve) -> np.ndarray:
    """Number the infected unknowns by the outbreak they share: each island's and each strain's."""
    problem = curve.family(float(np.mean(curve.bounds)))[0]
    seed = problem.part(problem.model.infected, problem.unpack(problem.sizes(curve.typical)))
    nobody = np.zeros(len(seed.index))
    if not len(nobody) or (links := seed.jacobian(nobody)).whole is not None:
        return nobody.astype(int)
    return connected_components(links.local, directed=False)[1]
