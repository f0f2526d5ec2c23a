"""One period of equations that repeat in time, crossed by the solvers of a run."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from ...compiler import System
from ...model import Boundary, symbol
from ...solvers import Integrator
from .steady_problem import SteadyProblem

# A seed this small obeys the linearised equations, and is far from underflow.
_SEED, _LEEWAY = 1e-80, 1e20
_STEPS_PER_LOOK = 200
_MOST_CELLS_KEPT = 2_000_000

# The time at which the densities jump, and what that makes of them.
Pulse = tuple[float, Callable[[np.ndarray], np.ndarray]]


class PeriodMap:
    """Takes a state through a period. Each of the `stages` holds until the next one's time."""

    def __init__(
        self,
        stages: Sequence[SteadyProblem],
        end: float,
        pulses: Sequence[Pulse] = (),
        weight: str = "",
    ) -> None:
        self.pulses = pulses
        self.stages, self.start, self.end, self._weight = stages, stages[0].t, end, weight
        model = stages[0].model
        self._infected = np.isin(model.compartments, model.infected)
        self._systems = [stage._system for stage in stages]
        self._changes: dict[str, float] = {}
        self._kept: dict[int, System] = {}

    def at(self, t: float) -> SteadyProblem:
        """Return the equations of a moment."""
        index = bisect.bisect_right([stage.t for stage in self.stages], t) - 1
        return SteadyProblem(self._systems[index], t)

    def weighted(
        self,
        gains: Sequence[Mapping[str, sympy.Expr]],
        on_edges: Sequence[Mapping[Boundary, sympy.Expr]],
    ) -> PeriodMap:
        """Return the map in which each stage's `gains` of the infected can be given a weight."""
        first, name = self._systems[0].settings, "weight"
        while name in {*first.values, *first.model.compartments, *first.model.kernels}:
            name += "_"
        stages = []
        for stage, own, edge in zip(self.stages, gains, on_edges, strict=True):
            rates = {each.label: each.rate for each in stage.model.transitions}
            for target, gain in own.items():
                label = f"-> {target}"
                rates[label] = rates.get(label, 0) + (symbol(name) - 1) * gain
            boundaries = tuple(
                replace(b, expression=b.expression + (symbol(name) - 1) * edge.get(b, 0))
                for b in stage.model.boundaries
            )
            stages.append(stage.with_boundaries(boundaries, {name: 1.0}).with_transitions(rates))
        return PeriodMap(stages, self.end, self.pulses, name)

    def set_weight(self, value: float) -> None:
        """Multiply the gains by a number."""
        self._changes, self._kept = {self._weight: value}, {}

    def run(
        self, healthy: np.ndarray, seed: np.ndarray | None, times: Sequence[float], rtol: float
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Yield the state at each time, and the logarithm of the factor on its infected rows.

        The `seed`, an array over the infected compartments, is carried as a vanishing infection.
        """
        data, rows, log = healthy.copy(), self._infected, 0.0
        small = _SEED * (np.abs(healthy).max() or 1.0)
        if seed is not None:
            data[rows], log = seed * (small / seed.max()), math.log(seed.max() / small)
        ends, index = [*(stage.t for stage in self.stages[1:]), math.inf], 0
        system, pulses = self._system(0), list(self.pulses)
        run = Integrator(lambda: system, data, self.start, "auto", None, rtol, None)
        for time in times:
            while run.t < time:
                if run.t >= ends[index]:
                    system = self._system(index := index + 1)
                run.advance(min(time, ends[index], *(t for t, _ in pulses[:1])), _STEPS_PER_LOOK)
                while pulses and run.t >= pulses[0][0]:
                    run.reset(pulses.pop(0)[1](run.data), run.t)
                size = np.abs((data := run.data)[rows]).max() / small
                if seed is not None and size and not 1 / _LEEWAY < size < _LEEWAY:
                    data[rows] /= size
                    log += math.log(size)
                    run.reset(np.maximum(data, 0.0), run.t)
            yield run.data, log

    def _system(self, index: int) -> System:
        """Return a stage's system. Its tables for the kernel are kept only if all fit easily."""
        if index in self._kept:
            return self._kept[index]
        base = self._systems[index]
        system = System(
            replace(base.settings, values={**base.settings.values, **self._changes}), base
        )
        if index == 0 or len(self.stages) * self.stages[0].cells <= _MOST_CELLS_KEPT:
            self._kept[index] = system
        return system
