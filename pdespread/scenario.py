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

    Args:
        source: The path of a file, or the name of a catalog scenario. The name of a catalog model
            gives that model's basic scenario.
        overrides: Other values, by the name of a parameter or map, or by a dotted path, as in
            `{"beta": 0.4, "run.until": 200}`. The value None removes a key.

    Returns:
        The checked scenario. Its `run` gives a result.

    Raises:
        InputError: If there is no such scenario, or if something in it or in `overrides` is wrong.
    """
    return Scenario.of(load_plan(source, overrides or {}))


class Scenario:
    """A model, a place, what happens there, and how long to run.

    Make one with `load` or `Scenario.from_dict`, which check it. It never changes: `with_values`
    and `with_overrides` return another. A pickled scenario carries what it read from files, so it
    runs on a machine that lacks them.
    """

    def __init__(self, tables: Table, sources: Sources, source: str) -> None:
        self.plan = read_plan(tables, sources, source)

    @classmethod
    def of(cls, plan: Plan) -> Scenario:
        """Return the scenario of a plan. This and `plan` are for pdespread's own use.

        Args:
            plan: The checked tables, as the package `schema` reads them.
        """
        scenario = cls.__new__(cls)
        scenario.plan = plan
        return scenario

    @classmethod
    def from_dict(
        cls, tables: Mapping[str, Any], *, base: str | os.PathLike[str] = "."
    ) -> Scenario:
        """Make a scenario from a dict instead of a file.

        Args:
            tables: The same tables as in a file, such as "model", "grid", "initial" and "run".
            base: The folder at which relative paths in the tables start.

        Returns:
            The checked scenario.

        Raises:
            InputError: If something in the tables is wrong.
        """
        tables = check_table(plain(tables), "scenario")
        return cls.of(new_plan(tables, Path(base), "", {}))

    def with_values(self, **parameters: Any) -> Scenario:
        """Return the scenario with other values for some parameters or maps.

        Args:
            **parameters: The values by name, in any form that a file takes, as in `beta=0.4` or
                `beta="R0*gamma"`.

        Returns:
            The changed scenario. This one stays as it is.
        """
        return self.with_overrides(parameters)

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return the scenario with other values for any of its keys.

        Args:
            overrides: The values, by the name of a parameter or map, or by a dotted path such as
                "run.until" or "zones.lockdown.start". The value None removes a key.

        Returns:
            The changed scenario. This one stays as it is.
        """
        return Scenario.of(self.plan.with_overrides(overrides)) if overrides else self

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the scenario's tables, in the form that `from_dict` takes."""
        return plain(self.plan.tables)

    def to_toml(self) -> str:
        """Return the scenario as the text of a file, with its paths as they were given."""
        return to_toml(self.plan.tables)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the scenario to a file that `load` reads.

        Args:
            path: The TOML file. Paths in the scenario are made relative to its folder.
            force: Whether to replace a file that exists.
        """
        tables = rebased(self.plan.tables, self.plan.sources.base, Path(path).absolute().parent)
        with new_file(path, force=force) as temporary:
            Path(temporary).write_text(to_toml(tables), encoding="utf-8")

    @property
    def model(self) -> Model:
        """The model, with its compartments, transitions and fluxes."""
        return self.plan.model

    @property
    def grid(self) -> pde.CartesianGrid:
        """The py-pde grid on which the scenario runs."""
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
        """Each parameter but the maps at time 0, as a number, an array or a SymPy expression."""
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
        """Return the compiled equation, with the values, zones and walls of time 0.

        It knows nothing of later events, which `run` and `simulation` apply.
        """
        return starting_equation(self.plan)

    def initial_state(self) -> pde.FieldCollection:
        """Return the densities at time 0, with the outbreaks of that time."""
        return starting_state(self.plan)

    def simulation(
        self, *, counters: bool = False, editable: bool | Iterable[str] = False
    ) -> Simulation:
        """Return a run that stands at time 0, to be advanced and changed by hand.

        Args:
            counters: Whether to add the running total of each transition to the state, after the
                compartments.
            editable: The names of the parameters that new zones will scale, or True for all but
                those in kernels. The run is then prepared for those zones and for walls, so that
                adding them compiles nothing.

        Returns:
            The simulation. Its `advance` runs it, and its `data` holds the densities.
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
        """Run from time 0 to `until`.

        Args:
            out: A NetCDF file to which each frame is written as it is computed. Without one, the
                frames are kept in memory.
            force: Whether to replace `out` if it exists.
            resume: Whether to continue the run in `out` from its last frame. It cannot be combined
                with `force`.
            progress: Whether to show a progress bar. By default, one shows on a terminal and in a
                notebook.
            tracker: A py-pde tracker, or a list of them. One that raises `StopIteration` ends the
                run there.
            **parameters: Other values for parameters or maps, for this run only.

        Returns:
            The result, with the run's frames, totals, measures and figures.

        Raises:
            InputError: If a value is wrong, or `out` cannot be written or resumed.
            ComputationError: If the solver cannot go on, as when the solution blows up.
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
        """Continue from a saved moment.

        Args:
            data: The simulation's `data` at that moment.
            t: The time of that moment.
            checkpoint: What `checkpoint()` returned then, which says which triggered zones were
                on. With None, they are all off.
            scenario: The simulation's `scenario` at that moment, to undo the changes made since.
                By default they are kept, each at its own time.
        """
        scenario = scenario or self.scenario
        self.resume(scenario.plan, data, t, checkpoint)
        self._latest = scenario


def _unpickled(tables: Table, base: Path, loaded: dict[str, Any], source: str) -> Scenario:
    return Scenario(tables, Sources(base, loaded), source)
