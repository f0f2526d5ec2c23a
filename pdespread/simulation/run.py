"""A plan in progress."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, naming
from ..model import with_case_counters
from ..schema import Plan, Zone, check_choice
from .edge_watch import EdgeWatch
from .environment import Environment
from .equations import compile_equation, scalable, update_equation
from .events import apply_events
from .lags import check_lags, equation_lags, in_lags
from .triggers import Watch, switch_due, watched_zones

if TYPE_CHECKING:
    from ..equation import Equation


class Run:
    """Steps a plan through time, stopping exactly at each event and each switch of a zone.

    The state at a time includes that time's events.
    """

    def __init__(
        self, plan: Plan, *, counters: bool = False, editable: bool | Iterable[str] = False
    ) -> None:
        self._original = self._plan = plan
        self._values: dict[str, float] = {}  # given to `restart`, and not yet in `_plan`
        self._model = with_case_counters(plan.model, plan.values) if counters else plan.model
        self._walls = editable is not False
        self._reserved = scalable(plan, editable) - (in_lags(plan) if editable else set())
        self.switches: list[tuple[float, str, bool]] = []
        """The time, the zone's name and its new state, for each switch since the start."""
        with naming(plan.name):
            self._environment = Environment(plan, walls=self._walls)
            self._initial = self._environment.initial_data()
            data = self._begin(self._environment, self._initial)
            self._scales = self._environment.scales(self._reserved)
            self.equation: Equation = compile_equation(self._model, self._environment, self._scales)
            options = plan.run.solver_options
            self._integrator = self.equation.integrator(data, 0.0, **options)
        self._start_watching(data)

    @property
    def t(self) -> float:
        """The current time."""
        return self._integrator.t

    @property
    def data(self) -> np.ndarray:
        """A copy of the densities, indexed [compartment, *groups, *grid]. Counters come last."""
        return self._integrator.data

    @property
    def info(self) -> dict[str, Any]:
        """The solver's name and its counts of steps."""
        return self._integrator.info

    @property
    def plan(self) -> Plan:
        """The plan that replays this run, with every change made to it so far."""
        if self._values:
            self._plan, self._values = self._plan.with_overrides(self._values), {}
        return self._plan

    @property
    def mask(self) -> np.ndarray | None:
        """True for the cells that are open now, or None if there can be no others."""
        return self._environment.mask

    @property
    def values(self) -> dict[str, Any]:
        """The parameters and maps as they are now, before zones scale them."""
        declared = self._environment.plan.declared
        return {name: value for name, value in self._environment.values.items() if name in declared}

    @property
    def active_zones(self) -> list[Zone]:
        """The zones and roads in force now."""
        return self._environment.active_zones()

    def advance(self, t_end: float, max_steps: int | None = None) -> None:
        """Run on, through any events and switches on the way.

        Args:
            t_end: The time at which to stop, exactly.
            max_steps: If given, return sooner when this many steps do not reach `t_end`.
        """
        if not self.t <= t_end < math.inf:
            raise InputError(f"Cannot advance from time {self.t:g} to {t_end:g}.")
        with naming(self._plan.name):
            while True:
                stop = self._environment.next_stop()
                if self.t >= stop:
                    self._arrive()
                elif self.t >= t_end or (max_steps is not None and max_steps <= 0):
                    break
                elif max_steps is None:
                    self._step_to(min(stop, t_end), None)
                else:
                    max_steps -= max(1, self._step_to(min(stop, t_end), max_steps))
        if self._edges:
            self._edges.look(self.data, self.t)

    def restart(self, **parameters: Any) -> None:
        """Go back to time 0 of the scenario that this run was made from.

        Args:
            **parameters: Other values for parameters or maps. Those of earlier restarts lapse.
        """
        plan = new = self._original
        quick = all(plan.is_quick(name, value) for name, value in parameters.items())
        values = {name: float(value) for name, value in parameters.items()} if quick else {}
        if not quick:
            new = plan.with_overrides(parameters)
            same_model = new.tables["model"] == plan.tables["model"]
            if not (same_model and new.domain is plan.domain and new.run == plan.run):
                raise InputError("A restart keeps the model, the grid and [run]. Make a new run.")
        with naming(plan.name):
            changed = plan.quick_values(values)
            environment = Environment(new, changed, walls=self._walls)
            same_start = quick and plan.initial_needs.isdisjoint(changed)
            data = self._begin(
                environment, self._initial if same_start else environment.initial_data()
            )
            self._enter(environment, data)
        self._plan, self._values = new, values
        self._start_watching(data)

    def checkpoint(self) -> dict[str, Any]:
        """Return what `restore` needs beside the time and the densities, in JSON's types.

        For a model with a lag it also holds the "history", which is no JSON but can be pickled.
        """
        past = {"history": self._integrator.history} if self._lags() else {}
        return {"triggered": sorted(self._environment.triggered), **past}

    def resume(
        self, plan: Plan, data: np.ndarray, t: float, checkpoint: Mapping[str, Any] | None
    ) -> None:
        """Continue from a saved moment. This is for pdespread's own use; users call `restore`.

        Args:
            plan: The plan of that moment.
            data: Its densities.
            t: Its time.
            checkpoint: What `checkpoint` returned then.
        """
        with naming(plan.name):
            environment = Environment(plan, walls=self._walls)
            apply_events(environment, t, None)
            environment.triggered = frozenset((checkpoint or {}).get("triggered", ()))
            if t > 0 and any(self._lags().values()) and "history" not in (checkpoint or {}):
                raise InputError(
                    "A model with a lag goes on from its past, and not from one state. Give what "
                    "checkpoint() returned at that moment."
                )
            history = (checkpoint or {}).get("history")
            self._enter(environment, np.asarray(data, dtype=float), lambda: history)
        self._plan, self._values = plan, {}
        self.switches = [switch for switch in self.switches if switch[0] <= t]

    def change(self, **entry: Any) -> None:
        """Make a change now.

        Args:
            **entry: The keys of a `[[changes]]` entry without `time`, as in `set={"beta": 0.2}`.
        """
        if "time" in entry:
            raise InputError("time: a change that is made during a run happens at once.")
        self._amend(self.plan.with_entry("changes", {"time": self.t, **entry}))

    def add_zone(self, **entry: Any) -> int:
        """Start a zone now.

        Args:
            **entry: The keys of a `[[zones]]` entry without `start`, such as `where` and `scale`.

        Returns:
            The zone's index, for `end_zone`.
        """
        return self._add("zones", entry)

    def add_road(self, **entry: Any) -> int:
        """Open a road now.

        Args:
            **entry: The keys of a `[[roads]]` entry without `start`, such as `line` and `scale`.

        Returns:
            The road's index, for `end_zone`.
        """
        return self._add("roads", entry)

    def end_zone(self, index: int, *, table: str = "zones") -> None:
        """End a zone or a road now. One that is still to come never starts.

        Args:
            index: Its position in its table, from 0.
            table: "zones" or "roads".
        """
        zones = {zone.key: zone for zone in self._environment.plan.zones}
        zone = zones[check_choice(f"{table}.{index}", "index", zones, "entry")]
        if zone.end > self.t:
            self._amend(self.plan.with_overrides({f"{zone.key}.end": max(self.t, zone.start)}))

    def _add(self, table: str, entry: dict[str, Any]) -> int:
        if "start" in entry:
            raise InputError("start: a zone that is added during a run starts at once.")
        index = sum(zone.table == table for zone in self._environment.plan.zones)
        self._amend(self.plan.with_entry(table, {**entry, "start": self.t}))
        return index

    def _amend(self, plan: Plan) -> None:
        """Go over to a plan with the same past, and apply what it adds at this time."""
        environment = self._environment.copy()
        environment.plan = plan
        if environment.mask is None:
            environment.mask = Environment(environment.plan).mask
        self._arrive(environment)
        self._plan = plan

    def _begin(self, environment: Environment, initial: np.ndarray) -> np.ndarray:
        data = np.zeros((len(self._model.compartments), *initial.shape[1:]))
        data[: len(initial)] = initial
        apply_events(environment, 0.0, data)
        switch_due(environment, data)
        return data

    def _start_watching(self, data: np.ndarray) -> None:
        self.switches = [(0.0, zone.name, True) for zone in self.active_zones if zone.trigger]
        self._edges = (
            EdgeWatch(self._environment.plan) if self._environment.plan.run.unbounded else None
        )
        if self._edges:
            self._edges.look(data, 0.0)

    def _step_to(self, t_end: float, max_steps: int | None) -> int:
        """Step towards `t_end`, but not past a switch, and return the steps taken."""
        if not watched_zones(self._environment):
            before = self.info["steps"] if max_steps else 0
            self._integrator.advance(t_end, max_steps=max_steps)
            return self.info["steps"] - before if max_steps else 0
        watch, steps = Watch(self._environment, self.equation, self._integrator), 0
        while self.t < t_end and steps != max_steps:
            steps += 1
            if zone := watch.step(t_end):
                environment = self._environment.copy()
                environment.triggered = environment.triggered ^ {zone.key}
                self._arrive(environment)
                break
        return steps

    def _arrive(self, environment: Environment | None = None) -> None:
        """Apply what is due at the current time."""
        environment, data = environment or self._environment.copy(), self.data
        before = {zone.key: zone.name for zone in self.active_zones}
        apply_events(environment, self.t, data)
        switch_due(environment, data)
        # Where nobody has moved, the solver goes on with the step size that it has found.
        moved = None if np.array_equal(data, self.data) else data
        self._enter(environment, moved, lambda: self._integrator.history, is_same_run=self.t > 0)
        after = {zone.key: zone.name for zone in self.active_zones}
        self.switches += [(self.t, name, False) for key, name in before.items() if key not in after]
        self.switches += [(self.t, name, True) for key, name in after.items() if key not in before]

    def _lags(self) -> dict[str, float]:
        return equation_lags(self.equation)

    def _enter(
        self,
        environment: Environment,
        data: np.ndarray | None,
        history: Callable[[], Any] = lambda: None,
        *,
        is_same_run: bool = False,
    ) -> None:
        """Go over to `environment`, and to any `data`. If either is refused, nothing changes.

        The `history` is asked for under the new values, so that it knows of their jump.
        """
        lags = self._lags()
        old, new = (
            (self._environment, self._scales),
            (environment, environment.scales(self._reserved)),
        )
        update_equation(self.equation, *old, *new)
        try:
            if is_same_run:
                check_lags(lags, self.equation)
            if data is not None:
                self._integrator.reset(data, environment.t, history=history())
        except InputError:
            update_equation(self.equation, *new, *old)
            raise
        self._environment, self._scales = new
