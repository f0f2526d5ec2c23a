"""The disease-free branch of a diagram, and the points on it at which R0 = 1."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .branch import Bifurcation, Branch
from .disease_free import find_disease_free
from .numerics import Spectrum
from .snapshot import Snapshot
from .stability import find_stability, seed_spectrum
from .steady import SteadySolution


class DiseaseFreeBranch:
    """It has one state for each value, so it needs no arclength.

    R0 = 1 exactly where a seed neither grows nor fades. That rate is searched, since it is
    finite even where R0 is not.
    """

    def __init__(
        self, family: Callable[[float], Snapshot], bounds: tuple[float, float], step: float
    ) -> None:
        self._family, self._bounds, self._width = family, bounds, bounds[1] - bounds[0]
        self._reach = 0.1 * step * self._width
        self.thresholds: list[Bifurcation] = []
        values = np.linspace(*bounds, int(np.ceil(1 / step - 1e-9)) + 1).tolist()
        self._states = {value: self.at(value) for value in values}
        signs = [_sign(_seed(state)) for state in self._states.values()]
        for (low, first), (high, second) in pairwise(zip(values, signs, strict=True)):
            if first * second < 0:
                self._add(self._root(low, high))
            elif first != second and (value := high if first else low) not in self._found:
                self._add(value)

    def at(self, value: float) -> SteadySolution:
        """Return the disease-free state for a value."""
        snapshot = self._family(float(value))
        return SteadySolution(snapshot.with_data(find_disease_free(snapshot)))

    def threshold_near(self, value: float) -> Bifurcation | None:
        """Return the threshold at which an endemic branch ends, even one that the scan missed."""
        if near := [each for each in self.thresholds if abs(each.value - value) <= self._reach]:
            return min(near, key=lambda each: abs(each.value - value))
        low, high = np.clip([value - self._reach, value + self._reach], *self._bounds)
        if _sign(_seed(self.at(low))) * _sign(_seed(self.at(high))) < 0:
            return self._add(self._root(low, high))
        return None

    def branch(self) -> Branch:
        """Return the states with their stability."""
        values = sorted(self._states)
        states = tuple(self._states[value] for value in values)
        return Branch(np.array(values), states, np.array([growth_of(state) for state in states]))

    @property
    def _found(self) -> list[float]:
        return [each.value for each in self.thresholds]

    def _root(self, low: float, high: float) -> float:
        return brentq(
            lambda v: _seed(self.at(v)).values[0].real, low, high, xtol=1e-10 * self._width
        )

    def _add(self, value: float) -> Bifurcation:
        threshold = self._states[value] = Bifurcation(self.at(value)._snapshot, "threshold", value)
        self.thresholds.append(threshold)
        return threshold


def growth_of(state: SteadySolution) -> float:
    """Return a steady state's growth rate, or 0 if its sign cannot be told."""
    stability = find_stability(state._snapshot.problem, state._snapshot.x, 1)
    return 0.0 if stability.verdict == "neutral" else stability.growth_rate


def _seed(state: SteadySolution) -> Spectrum:
    return seed_spectrum(state._snapshot.problem, state._snapshot.data, 1)


def _sign(spectrum: Spectrum) -> float:
    rate = spectrum.values[0].real
    return float(np.sign(rate)) if abs(rate) > spectrum.error else 0.0
