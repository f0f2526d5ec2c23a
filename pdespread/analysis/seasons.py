"""R0 and the growth rate of a small infection where the equations repeat in time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from ..errors import ComputationError, InputError, PdespreadWarning
from ..model import Split, Transition, UndefinedSplit, named_infections, split_rates
from .disease_free import cured, healthy_names
from .edge_infections import EdgeInfections, Span
from .invasion import Invasion, find_invasion
from .numerics import NoConvergence, PeriodMap, SteadyProblem, log_multiplier, periodic_orbit
from .period import moments, read_period
from .snapshot import take_snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..equation import Equation
    from ..files import PathLike
    from ..scenario import Scenario
    from .analysis_figure import FigureRow

_ORBIT_RTOL, _SEED_RTOL, _FRAMES = 1e-9, 1e-7, 121
_LARGEST_R0, _LONGEST_STRIDE, _MOST_TRIALS = 1e6, 16.0, 40


class Course(NamedTuple):
    """A small infection through one period.

    `totals` has a row over the `times` for each compartment. Those of the infected are logarithms
    to base 10, relative to their sum at the start. `healthy` is the mean disease-free state, and
    `shape` the mean place of the infected, as a density whose integral is 1.
    """

    times: np.ndarray
    totals: np.ndarray
    healthy: np.ndarray
    shape: np.ndarray


class SeasonalInvasion:
    """A small infection among healthy people whose numbers repeat with the period."""

    def __init__(
        self, system: Scenario | Equation, period: float, state: Any, time: float | None
    ) -> None:
        start = take_snapshot(system, state, time or 0)
        self.map, self.period = read_period(system, start, period), float(period)
        self.times, self.error = moments(self.map), 1e-5 / self.period
        if not start.model.infected or self._healthy_rest(start.problem, cured(start)):
            self.snapshot = find_invasion(start).snapshot
        else:
            self.snapshot = Invasion(
                start.with_data(self._orbit(start.problem, cured(start)))
            ).snapshot
        self.rows = np.isin(start.model.compartments, start.model.infected)
        # A rate such as sqrt(I) has no linear part, and the Jacobian says so.
        seed = start.problem.part(start.model.infected, self.snapshot.data)
        seed.jacobian(np.zeros(len(seed.index)))
        self._carry(self.snapshot.data, _SEED_RTOL)

    def _healthy_rest(self, problem: SteadyProblem, data: np.ndarray) -> bool:
        """Whether the equations of the healthy are the same all through the period."""
        healthy = problem.part(healthy_names(problem.model))
        x, pulses = healthy.pack(data), self.map.pulses
        probe = healthy.unpack(x + healthy.sizes(x) * np.random.default_rng(0).random(len(x)))
        if any((healthy.pack(jump(probe)) != healthy.pack(probe)).any() for _, jump in pulses):
            return False
        rates = (self.map.at(t).rate(problem.pack(probe)) for t in self.times)
        first = next(rates)
        return all(np.array_equal(first, each, equal_nan=True) for each in rates)

    def _carry(self, data: np.ndarray, rtol: float) -> np.ndarray:
        ((end, _),) = self.map.run(data, None, [self.map.end], rtol)
        model = self.map.stages[0].model
        for name, density in zip(model.compartments, end, strict=True):
            if name in model.infected and density.any():
                raise InputError(
                    f"There is no disease-free state: {name} changes even when nobody is infected. "
                    "Set the rate of imported infections to 0."
                )
        return end

    def _orbit(self, problem: SteadyProblem, data: np.ndarray) -> np.ndarray:
        healthy = problem.part(healthy_names(problem.model))

        def period(x: np.ndarray) -> np.ndarray:
            return healthy.pack(self._carry(healthy.unpack(x), _ORBIT_RTOL))

        try:
            return healthy.unpack(periodic_orbit(period, healthy.pack(data), healthy.sizes))
        except NoConvergence as failure:
            raise ComputationError(
                f"Without infection, the population does not come to repeat with the period: "
                f"{failure}. Check that by running it with nobody infected."
            ) from None

    def exponent(self, period: PeriodMap, start: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the Floquet exponent of a map's infected, and their shape at its start."""
        healthy, shape = self.snapshot.data, start.shape

        def monodromy(seed: np.ndarray) -> tuple[np.ndarray, float]:
            ((end, log),) = period.run(healthy, seed.reshape(shape), [period.end], _SEED_RTOL)
            size = np.abs(end[self.rows]).max() or 1.0
            return np.maximum(end[self.rows].ravel() / size, 0.0), log + math.log(size)

        try:
            # No place may be left out, since another weight can make it the best one.
            first = start / start.max() + 1e-4 * self.everywhere
            log, mode = log_multiplier(monodromy, first.ravel())
        except NoConvergence as failure:
            raise ComputationError(
                f"The Floquet exponent could not be found: {failure}. Try a coarser grid, or run "
                "the model from a small seed."
            ) from None
        return log / self.period, mode.reshape(shape)

    @cached_property
    def everywhere(self) -> np.ndarray:
        """A seed of 1 in every open cell of every infected compartment."""
        return 1.0 * self.snapshot.problem.free[self.rows]

    @cached_property
    def floquet(self) -> tuple[float, np.ndarray]:
        """The Floquet exponent, and the shape of the infection at the start of a period."""
        return self.exponent(self.map, self.everywhere)

    @cached_property
    def course(self) -> Course:
        """The infection that grows at that exponent, through one period."""
        times = np.linspace(self.map.start, self.map.end, _FRAMES)
        problem = self.snapshot.problem
        volume = problem.cell_volume
        weights = np.r_[0.5, np.ones(_FRAMES - 2), 0.5] / (_FRAMES - 1)
        mode, totals = self.floquet[1], []
        mean, shape = np.zeros_like(self.snapshot.data), np.zeros(problem.grid.shape)
        states = self.map.run(self.snapshot.data, mode / mode.sum(), list(times), _SEED_RTOL)
        for weight, (data, log) in zip(weights, states, strict=True):
            sums = data.reshape(len(data), -1).sum(axis=1)
            infected = problem.summed(data[self.rows]).sum(axis=0)
            with np.errstate(all="ignore"):
                totals.append(
                    np.where(self.rows, np.log10(sums) + log / math.log(10), sums * volume)
                )
            shape += weight * infected / (infected.sum() * volume)
            mean += weight * data
        mean[mean < 1e-40 * mean.max()] = 0.0  # what the seed itself has left
        mean[self.rows] = 0.0
        return Course(times, np.array(totals).T, mean, shape)


class PeriodicReproductionNumber:
    """R0 over a whole period. `periodic_reproduction_number` makes it.

    Attributes:
        value: The number by which all new infections must be divided to stop the growth.
        period: The period.
        growth_rate: The Floquet exponent, which has the sign of R0 − 1.
        infections: The transitions that hold new infections.
        split: The terms that were taken as "new_infections", "transfers", "movement" and "losses".
    """

    def __init__(self, invasion: SeasonalInvasion, named: list[Transition] | None) -> None:
        self._invasion, self.period = invasion, invasion.period
        stages = [each.unscaled() for each in invasion.map.stages]
        unscaled = PeriodMap(stages, invasion.map.end, invasion.map.pulses)
        span = _span(invasion, unscaled)
        splits = _splits(unscaled, named, span)
        edges = [EdgeInfections(each, wanted=named is None, span=span) for each in unscaled.stages]
        self._split = splits[0]
        self.infections = (*self._split.labels, *(each.label for each in edges[0].gains))
        self.split = edges[0].in_split(self._split.as_text())
        doubts = [each.doubts for each in splits] + [each.doubts for each in edges]
        for doubt in dict.fromkeys(doubt for listed in doubts for doubt in listed):
            warnings.warn(
                f"{doubt} R0 counts it as new infections. To choose, name them in `infections`.",
                PdespreadWarning,
                stacklevel=3,
            )
        self.growth_rate = invasion.floquet[0]
        names = invasion.snapshot.model.infected
        gains = [{name: split.total(name, new=True) for name in names} for split in splits]
        self.value = self._threshold(unscaled.weighted(gains, [each.gains for each in edges]))

    def _threshold(self, period: PeriodMap) -> float:
        """Return 1/s for the weight s on new infections at which the exponent is 0, by secants."""
        invasion = self._invasion
        (rate, mode), s = invasion.floquet, 1.0
        trial = 0.5 if rate > 0 else 2.0
        noise = invasion.error
        for _ in range(_MOST_TRIALS):
            period.set_weight(trial)
            new, mode = invasion.exponent(period, mode)
            if (new - rate) * math.copysign(1, trial - s) < -noise:
                raise UndefinedSplit("more new infections would make a seed grow more slowly.")
            slope = max((new - rate) / (trial - s), 1e-300)
            s, rate = trial, new
            trial = min(max(s - rate / slope, s / _LONGEST_STRIDE), s * _LONGEST_STRIDE)
            if abs(trial - s) <= 1e-5 * s:
                return 1 / trial
            if trial > _LARGEST_R0:
                return 0.0
            if trial < 1 / _LARGEST_R0:
                if rate - slope * s > noise + 1e-3 * rate:
                    raise InputError(
                        "The infected multiply even without new infections, so R0 has no meaning. "
                        "Name every transition that adds cases in `infections`."
                    )
                return math.inf
        raise ComputationError("R0 could not be found: the secants did not converge.")

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the healthy and a small infection through one period, and where the infected are.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from .analysis_figure import draw_page

        return draw_page([self._figure_row()], path, force)

    def _figure_row(self) -> FigureRow:
        from .analysis_figure import FigureRow, draw_seasons

        snapshot, course = self._invasion.snapshot, self._invasion.course
        parts = snapshot, self.value, course.times, course.totals, course.shape
        return FigureRow(snapshot, lambda row, scene, _: draw_seasons(row, scene, *parts))

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<R0 = {self.value:.6g} over the period {self.period:g}>"


def _span(invasion: SeasonalInvasion, period: PeriodMap) -> Span:
    """Return what gives an expression's range all through the period."""
    infected = invasion.snapshot.model.infected
    times = invasion.times[:: max(1, len(invasion.times) // 40)]
    states = invasion.map.run(invasion.snapshot.data, None, times, _SEED_RTOL)
    seeds = [period.at(t).part(infected, data) for t, (data, _) in zip(times, states, strict=True)]

    def span(expression: sympy.Expr) -> tuple[float, float] | None:
        ends = [end for seed in seeds for end in seed.span(expression) or ()]
        return (min(ends), max(ends)) if ends else None

    return span


def _splits(period: PeriodMap, named: list[Transition] | None, span: Span) -> list[Split]:
    """Sort the terms of each stage, by the signs that they take all through the period."""
    found: dict[Any, Split] = {}
    for stage in period.stages:
        if (key := tuple(stage.definitions.items())) not in found:
            found[key] = split_rates(stage.model, named, stage.definitions, span)
    return [found[tuple(stage.definitions.items())] for stage in period.stages]


def periodic_reproduction_number(
    system: Scenario | Equation,
    period: float,
    state: Any = None,
    *,
    infections: Iterable[str] | None = None,
    time: float | None = None,
) -> PeriodicReproductionNumber:
    """Return R0 for equations that repeat in time, such as those of a seasonal disease.

    A small infection obeys dI/dt = (F(t) − V(t))·I. R0 is the number R for which F(t)/R − V(t) has
    the Floquet multiplier 1 (Wang and Zhao 2008, DOI 10.1007/s10884-008-9111-8).

    Args:
        system: A scenario, or an equation.
        period: The time after which the equations, schedules and zones repeat.
        state: The population, from which the disease-free cycle is reached. A scenario's own state
            is the default.
        infections: The only transitions that hold new infections, such as ["S -> E"].
        time: The start of the period; 0 by default. A scenario is run up to it.

    Returns:
        R0 as `value`, with the Floquet exponent as `growth_rate`.

    Raises:
        InputError: The equations do not repeat, they hold a lag, or the rates do not show which
            terms are new infections. In that last case `floquet_exponent` still works.
        ComputationError: An iteration did not converge.
    """
    invasion = SeasonalInvasion(system, period, state, time)
    named = named_infections(invasion.snapshot.model, infections)
    return PeriodicReproductionNumber(invasion, named)


def floquet_exponent(
    system: Scenario | Equation, period: float, state: Any = None, *, time: float | None = None
) -> float:
    """Return the rate r at which a small infection grows, as exp(r·period) in each period.

    Args:
        system: A scenario, or an equation.
        period: The time after which the equations, schedules and zones repeat.
        state: The population, from which the disease-free cycle is reached. A scenario's own state
            is the default.
        time: The start of the period; 0 by default. A scenario is run up to it.

    Returns:
        The exponent, which is negative if a small infection fades.

    Raises:
        InputError: The equations do not repeat, or they hold a lag.
        ComputationError: An iteration did not converge.
    """
    return SeasonalInvasion(system, period, state, time).floquet[0]
