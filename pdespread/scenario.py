"""A scenario: a model, a place, what happens there, and how long to run.

This is the public face of two packages: `schema` reads a plan, and `simulation` runs it.
"""

from __future__ import annotations

import datetime
import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .files import new_file
from .model import Model
from .schema import (
    Plan,
    Sources,
    Table,
    check_table,
    load_plan,
    new_plan,
    plain,
    read_plan,
    rebased,
    to_toml,
)
from .simulation import Run, record_run, starting_equation, starting_mask, starting_state

if TYPE_CHECKING:
    import pde

    from .equation import Equation
    from .geo import Place
    from .result import Result


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file, or by its name in the catalog.

    `overrides` maps parameters, or dotted paths such as `"run.until"`, to other values.
    The name of a catalog model gives that model's basic scenario.
    """
    return Scenario.of(load_plan(source, overrides or {}))


class Scenario:
    """A checked scenario. Make one with `load` or `Scenario.from_dict`.

    It never changes: `with_values` and `with_overrides` return another. A pickled scenario
    carries what it read from files, so it runs on a machine that lacks them.
    """

    def __init__(self, tables: Table, sources: Sources, source: str) -> None:
        self.plan = read_plan(tables, sources, source)

    @classmethod
    def of(cls, plan: Plan) -> Scenario:
        """Return the scenario of a plan. This and `plan` are for pdespread's own use."""
        scenario = cls.__new__(cls)
        scenario.plan = plan
        return scenario

    @classmethod
    def from_dict(
        cls, tables: Mapping[str, Any], *, base: str | os.PathLike[str] = "."
    ) -> Scenario:
        """Make a scenario from the tables of its file. Paths in them start at `base`."""
        tables = check_table(plain(tables), "scenario")
        return cls.of(new_plan(tables, Path(base), "", {}))

    def with_values(self, **parameters: Any) -> Scenario:
        """Return the scenario with other values for some parameters or maps."""
        return self.with_overrides(parameters)

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return the scenario with other values by name or dotted path. None removes a key."""
        return Scenario.of(self.plan.with_overrides(overrides)) if overrides else self

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the scenario's tables."""
        return plain(self.plan.tables)

    def to_toml(self) -> str:
        """Return the scenario as the text of a file, with its paths as they were given."""
        return to_toml(self.plan.tables)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the scenario to a file, with its paths made relative to that file."""
        tables = rebased(self.plan.tables, self.plan.sources.base, Path(path).absolute().parent)
        with new_file(path, force=force) as temporary:
            Path(temporary).write_text(to_toml(tables), encoding="utf-8")

    @property
    def model(self) -> Model:
        """The model."""
        return self.plan.model

    @property
    def grid(self) -> pde.CartesianGrid:
        """The grid."""
        return self.plan.domain.grid

    @functools.cached_property
    def mask(self) -> np.ndarray | None:
        """True for the cells that are open at time 0, or None if all always are."""
        return starting_mask(self.plan)

    @property
    def place(self) -> Place | None:
        """The real place that the grid covers, if any."""
        return self.plan.domain.place

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter at time 0, as a number, an array or a SymPy expression; maps apart."""
        maps = self.maps
        return {name: value for name, value in self._declared().items() if name not in maps}

    @property
    def maps(self) -> dict[str, Any]:
        """Each map, as a number, an array or a SymPy expression."""
        names = {*self.plan.tables.get("maps", {}), *(["population"] if self.place else [])}
        return {name: value for name, value in self._declared().items() if name in names}

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """The share of every cell that lies in each region of `[regions]`."""
        return {name: region.dense() for name, region in self.plan.regions.items()}

    @property
    def until(self) -> float:
        """The time at which a run ends."""
        return self.plan.run.until

    @property
    def start_date(self) -> datetime.datetime | None:
        """The date at time 0, if the scenario has one."""
        return self.plan.run.start_date

    @property
    def event_times(self) -> tuple[float, ...]:
        """The times after 0 at which something is set to change. Triggers are not among them."""
        return tuple(time for time in self.plan.stops if time > 0)

    def equation(self) -> Equation:
        """Return the compiled equation, with the values, zones and walls of time 0."""
        return starting_equation(self.plan)

    def initial_state(self) -> pde.FieldCollection:
        """Return the densities at time 0, with the outbreaks of that time."""
        return starting_state(self.plan)

    def simulation(
        self, *, counters: bool = False, editable: bool | Iterable[str] = False
    ) -> Simulation:
        """Return a run that stands at time 0, to be advanced by hand.

        `counters` adds the running total of each transition to the state. `editable` prepares
        for walls and for zones on the named parameters, or on all, so that adding them
        during the run compiles nothing.
        """
        return Simulation(self, counters=counters, editable=editable)

    def run(
        self,
        *,
        out: str | os.PathLike[str] | None = None,
        force: bool = False,
        resume: bool = False,
        progress: bool | None = None,
        tracker: Any = None,
        **parameters: Any,
    ) -> Result:
        """Run to the end, with other values for any `parameters`, and return the result.

        Frames stream to the NetCDF file `out`, which `force` overwrites and `resume` continues.
        The `progress` bar shows by default on a terminal and in a notebook. `tracker` takes
        py-pde trackers, and one that raises `StopIteration` ends the run there.
        """
        plan = self.plan.with_overrides(parameters)
        return record_run(
            plan, out, force=force, resume=resume, progress=progress, tracker=tracker
        )[0]

    def __repr__(self) -> str:
        cells = " × ".join(map(str, self.grid.shape))
        name = f" {self.plan.name}" if self.plan.name else ""
        compartments = ", ".join(self.model.compartments)
        return f"<Scenario{name}: {compartments} on {cells} cells until {self.until:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        plan = self.plan
        return _unpickled, (plan.tables, plan.sources.base, plan.sources.loaded, plan.name)

    def _declared(self) -> dict[str, Any]:
        return {name: v for name, v in self.plan.values.items() if name in self.plan.declared}


class Simulation(Run):
    """Steps a scenario through time, stopping exactly at each event and each switch of a zone.

    Make one with `Scenario.simulation`. The state at a time includes that time's events.
    """

    def __init__(
        self, scenario: Scenario, *, counters: bool = False, editable: bool | Iterable[str] = False
    ) -> None:
        super().__init__(scenario.plan, counters=counters, editable=editable)
        self._first = self._latest = scenario

    @property
    def scenario(self) -> Scenario:
        """The scenario that replays this run, with every change made to it so far."""
        if (plan := self.plan) is not self._latest.plan:
            self._latest = self._first if plan is self._first.plan else Scenario.of(plan)
        return self._latest

    def restore(
        self,
        data: np.ndarray,
        t: float,
        checkpoint: Mapping[str, Any] | None,
        *,
        scenario: Scenario | None = None,
    ) -> None:
        """Continue from a saved moment. To undo changes too, pass the `scenario` of that moment."""
        scenario = scenario or self.scenario
        self.resume(scenario.plan, data, t, checkpoint)
        self._latest = scenario


def _unpickled(tables: Table, base: Path, loaded: dict[str, Any], source: str) -> Scenario:
    return Scenario(tables, Sources(base, loaded), source)
