"""What is analysed: a scenario as it stands at some time, or an equation with a state."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import sympy

from ..equation import Equation
from ..errors import InputError, says_ill_posed, suggest
from ..model import ByGroup, GroupMatrix, Model, derivative, parse, symbol
from ..scenario import Scenario
from ..schema import Outbreak, Paint
from .numerics import SteadyProblem

Restart = Callable[[dict[str, float]], tuple[Equation, np.ndarray]]


class TimeDependence(InputError):
    """The equations depend on the time, and no moment was chosen."""


@dataclass(frozen=True)
class Snapshot:
    """A problem and a state. It shares nothing that the caller could change later.

    `has_run` is true if a run led to `data`, whose infected are then no seed. `seed_is_moved` is
    true where a scenario says that its first cases were taken from the healthy.
    """

    problem: SteadyProblem
    data: np.ndarray
    crs: str | None = None
    has_run: bool = False
    seed_is_moved: bool = False

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def x(self) -> np.ndarray:
        return self.problem.pack(self.data)

    @property
    def summed(self) -> np.ndarray:
        """The densities, added up over any groups."""
        return self.problem.summed(self.data)

    def with_data(self, data: np.ndarray) -> Snapshot:
        return replace(self, data=data)


def take_snapshot(system: Scenario | Equation, state: Any, time: float | None) -> Snapshot:
    """Check the arguments that every analysis takes."""
    if not isinstance(system, Scenario | Equation):
        raise InputError(
            f"An analysis needs a Scenario or an Equation, not {type(system).__name__}. "
            "Get one from pdespread.load or Model.compile."
        )
    if time is not None and not (is_number(time) and time >= 0):
        raise InputError(f"time must be a finite number that is not negative, not {time!r}.")
    t, crs = float(time or 0), None
    own: Any
    has_run = seed_is_moved = False
    if isinstance(system, Equation):
        if state is None and set(system.model.compartments) != set(system.model.infected):
            raise InputError(
                "An equation needs a state, which says how many people there are and where. "
                "Pass one from eq.state(...), or a table such as {'S': 1}."
            )
        equation, own = system, {}
    else:
        crs = system.place.crs if system.place else None
        has_run = state is None and t > 0
        seed_is_moved = state is None and _moves_its_seed(system)
        if t > 0:
            simulation = system.simulation()
            simulation.advance(t)
            equation, own = simulation.equation, simulation.data
        else:
            equation, own = system.equation(), system.initial_state()
    state = own if state is None else getattr(state, "state", state)
    if isinstance(state, Mapping):
        state = equation.state(**state)
    problem = SteadyProblem.of(equation, t)
    if time is None and problem.is_timed:
        raise TimeDependence(
            "The equations depend on t, and no single moment of them decides whether an infection "
            "lasts. If they repeat, use `periodic_reproduction_number`. To analyse one moment as "
            "if it lasted for ever, choose it with `time`."
        )
    problem.warn_of_jumps(data := problem.read(state))
    return Snapshot(problem, data, crs, has_run, seed_is_moved)


def _moves_its_seed(scenario: Scenario) -> bool:
    """Whether all cases come by outbreaks such as "S -> I", or with a start such as S = 1 − I."""
    infected, tables = scenario.model.infected, scenario.plan.tables
    initial = tables.get("initial", {})
    seeded = {name for name in infected if initial.get(name, 0) != 0}
    for name, density in initial.items():
        if name not in infected and isinstance(density, str):
            formula = parse(density)
            seeded -= {each for each in seeded if derivative(formula, symbol(each)).is_negative}
    for event in scenario.plan.events:
        if isinstance(event, Outbreak) and event.time <= 0 and event.source is None:
            seeded.add(event.target)
        elif isinstance(event, Paint) and event.time <= 0 and not event.removes:
            seeded.update(event.amounts)
    return seeded.isdisjoint(infected)


def vary(
    system: Scenario | Equation, snapshot: Snapshot, name: str, keep_state: bool
) -> tuple[float, Callable[[float], Snapshot]]:
    """Return a parameter's own value, and a function that gives the snapshot for any other."""
    values = system.values if isinstance(system, Equation) else system.parameters | system.maps
    if not isinstance(name, str) or name not in values:
        raise InputError(f"There is no parameter '{name}'.{suggest(name, values)}")
    own, t = values[name], snapshot.problem.t
    if isinstance(own, sympy.Expr) and own.is_number:
        own = float(own)
    if not is_number(own):
        raise InputError(
            f"'{name}' is {_kind_of(own)}, and only a number can be varied. "
            "Give it a number, or multiply it by a new parameter and vary that."
        )

    if isinstance(system, Equation):
        equation = copy.copy(system)

        def with_value(value: float) -> Snapshot:
            equation.update({name: value})
            return replace(snapshot, problem=SteadyProblem.of(equation, t))

        return float(own), with_value

    resumed = _resumed(system, t) if t > 0 else _restarted(system)

    # Zones and initial densities may follow the parameter too, so ask the scenario.
    def restarted(value: float) -> Snapshot:
        changed, start = resumed({name: value})
        problem = SteadyProblem.of(changed, t)
        if not np.array_equal(problem.free, snapshot.problem.free):
            raise InputError(f"'{name}' changes the domain, so it cannot be varied smoothly.")
        data = snapshot.data if keep_state else start
        return replace(snapshot, problem=problem, data=data)

    return float(own), restarted


def _kind_of(value: Any) -> str:
    if isinstance(value, GroupMatrix):
        return "a matrix"
    return "a value by group" if isinstance(value, ByGroup | Mapping) else "a map or an expression"


def _resumed(scenario: Scenario, t: float) -> Restart:
    simulation = scenario.simulation()
    simulation.advance(t)
    # Only the equation is wanted, so a lag may take another length.
    data, checkpoint = simulation.data, simulation.checkpoint() | {"history": None}

    def with_values(values: dict[str, float]) -> tuple[Equation, np.ndarray]:
        changed = scenario.with_values(**values)
        try:
            simulation.restore(data, t, checkpoint, scenario=changed)
        except InputError as error:
            if not says_ill_posed(error):
                raise
            # No run can go on from this state, but an empty one still gives the equation.
            simulation.restore(0 * data, t, checkpoint, scenario=changed)
        return simulation.equation, data.copy()

    return with_values


def _restarted(scenario: Scenario) -> Restart:
    simulation = cache(scenario.simulation)

    def with_values(values: dict[str, float]) -> tuple[Equation, np.ndarray]:
        try:
            simulation().restart(**values)
        except InputError as error:
            if not says_ill_posed(error):
                raise
            # No run can start there, but the steady states can still be followed.
            changed = scenario.with_values(**values)
            return changed.equation(), changed.initial_state().data
        return simulation().equation, simulation().data

    return with_values


def is_number(value: Any) -> bool:
    """Whether a value is one finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
