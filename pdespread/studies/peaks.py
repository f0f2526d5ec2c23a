"""Find the largest value of a total during a run, between the solver's steps too."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..scenario import Scenario, Simulation
from .formulas import Field

_RIVALS = 3
_NEARLY = 0.05  # a summit this much lower at the steps may be the higher one between them
_SAMPLES, _ROUNDS = 8, 4


class Moment(NamedTuple):
    """The arguments of `Simulation.restore`."""

    data: np.ndarray
    t: float
    checkpoint: Any


class _Summit(NamedTuple):
    value: float
    time: float
    before: Moment
    after: float


class Peak:
    """Sees the state after every step, and later runs again through the steps round each summit.

    Interpolating would be cheaper, but overshoots where a lockdown makes the peak a corner.
    """

    def __init__(self, field: Field, simulation: Simulation, scenario: Scenario) -> None:
        self._field, self._simulation, self._scenario = field, simulation, scenario
        self._summits: list[_Summit] = []
        self._rising: _Summit | None = None
        self._last: tuple[float, Moment] | None = None
        self._is_defined = True

    def see(self, moment: Moment) -> None:
        """Take the simulation's present state."""
        value = self._field.total(self._simulation, self._scenario, moment.data)
        self._is_defined &= math.isfinite(value)
        if self._last is None or value > self._last[0]:
            self._rising = _Summit(value, moment.t, (self._last or (0, moment))[1], moment.t)
        elif self._rising:
            self._summits.append(self._rising._replace(after=moment.t))
            self._summits = sorted(self._summits, key=lambda each: -each.value)[:_RIVALS]
            self._rising = None
        self._last = value, moment

    def find(self, rounds: int = _ROUNDS) -> tuple[float, float]:
        """Return the peak and its time. This leaves the simulation in the past.

        Each round samples the interval round the best time at 8 even steps and keeps the two
        beside the highest sample, so it makes the interval 4 times shorter.
        """
        if not self._is_defined:
            return math.nan, math.nan
        summits = [*self._summits, *([self._rising] if self._rising else [])]
        highest = max(each.value for each in summits)
        rivals = [each for each in summits if each.value >= highest - _NEARLY * abs(highest)]
        best = max((self._refine(each, rounds) for each in rivals), key=lambda each: each.value)
        return best.value, best.time

    def _refine(self, summit: _Summit, rounds: int) -> _Summit:
        simulation = self._simulation
        for _ in range(rounds if summit.after > summit.before.t else 0):
            simulation.restore(*summit.before)
            times = sorted({*np.linspace(summit.before.t, summit.after, _SAMPLES + 1), summit.time})
            times = [t for t in times if t == summit.time or not math.isclose(t, summit.time)]
            best, before = None, summit.before
            for time, after in zip(times, [*times[1:], times[-1]], strict=True):
                simulation.advance(time)
                now = Moment(simulation.data, time, simulation.checkpoint())
                value = self._field.total(simulation, self._scenario, now.data)
                if best is None or value > best.value:
                    best = _Summit(value, float(time), before, after)
                before = now
            summit = best or summit
        return summit


def show_state(peaks: Collection[Peak], simulation: Simulation) -> None:
    """Show the present state to each peak, which share one copy of it."""
    if peaks:
        moment = Moment(simulation.data, simulation.t, simulation.checkpoint())
        for peak in peaks:
            peak.see(moment)
