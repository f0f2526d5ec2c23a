"""A scenario: a model, a place, what happens there, and how long to run."""

from __future__ import annotations

import datetime
import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .model import Model
from .schema import checks, document
from .schema.checks import Table
from .schema.loading import locate, read_tables
from .schema.model_table import read_model
from .schema.plan import read_plan
from .schema.sources import Sources
from .schema.value_tables import apply_overrides, given_names, report_unused
from .simulation.environment import World
from .simulation.equations import compile_world
from .simulation.run import Simulation
from .simulation.triggers import switch_due

if TYPE_CHECKING:
    import pde

    from .equation import Equation
    from .geo import Place
    from .result import Result


class Scenario:
    """A checked scenario. Make one with `load` or `Scenario.from_dict`.

    It never changes: `with_values` and `with_overrides` return another. A pickled scenario
    carries what it read from files, so it runs on a machine that lacks them.
    """

    def __init__(self, tables: Table, sources: Sources, source: str) -> None:
        self._tables, self._sources, self._source = tables, sources, source
        with checks.naming(source):
            self._plan = read_plan(tables, sources)
        sources.inherited = {}

    @classmethod
    def from_dict(
        cls, tables: Mapping[str, Any], *, base: str | os.PathLike[str] = "."
    ) -> Scenario:
        """Make a scenario from the tables of its file. Paths in them start at `base`."""
        tables = checks.table(document.plain(tables), "scenario")
        return cls._build(tables, base=Path(base), source="", overrides={})

    @classmethod
    def _build(
        cls, tables: Table, base: Path, source: str, overrides: Mapping[str, Any]
    ) -> Scenario:
        with checks.naming(source):
            checks.table(tables, "", document.SECTIONS)
            changed = apply_overrides(tables, overrides) if overrides else tables
            scenario = cls(changed, Sources(base.absolute()), source)
            scenario._report_unused(before=tables)
        return scenario

    def with_values(self, **parameters: Any) -> Scenario:
        """Return the scenario with other values for some parameters or maps."""
        return self.with_overrides(parameters)

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """Return the scenario with other values by name or dotted path. None removes a key."""
        if not overrides:
            return self
        with checks.naming(self._source):
            variant = self._variant(apply_overrides(self._tables, overrides))
            variant._report_unused(before=self._tables, only_new=True)
        return variant

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the scenario's tables."""
        return document.plain(self._tables)

    def to_toml(self) -> str:
        """Return the scenario as the text of a file, with its paths as they were given."""
        return document.to_toml(self._tables)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the scenario to a file, with its paths made relative to that file."""
        from .files.output import new_file

        tables = document.rebased(self._tables, self._sources.base, Path(path).absolute().parent)
        with new_file(path, force=force) as temporary:
            Path(temporary).write_text(document.to_toml(tables), encoding="utf-8")

    @property
    def model(self) -> Model:
        """The model."""
        return self._plan.model

    @property
    def grid(self) -> pde.CartesianGrid:
        """The grid."""
        return self._plan.domain.grid

    @functools.cached_property
    def mask(self) -> np.ndarray | None:
        """True for the cells that are open at time 0, or None if all always are."""
        world = World(self._plan)
        world.move_to(0.0, None)
        return world.mask

    @property
    def place(self) -> Place | None:
        """The real place that the grid covers, if any."""
        return self._plan.domain.place

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter at time 0, as a number, an array or a SymPy expression; maps apart."""
        maps = self.maps
        return {name: value for name, value in self._declared().items() if name not in maps}

    @property
    def maps(self) -> dict[str, Any]:
        """Each map, as a number, an array or a SymPy expression."""
        names = {*self._tables.get("maps", {}), *(["population"] if self.place else [])}
        return {name: value for name, value in self._declared().items() if name in names}

    @property
    def regions(self) -> dict[str, np.ndarray]:
        """The share of every cell that lies in each region of `[regions]`."""
        return {name: region.dense() for name, region in self._plan.regions.items()}

    @property
    def until(self) -> float:
        """The time at which a run ends."""
        return self._plan.run.until

    @property
    def start_date(self) -> datetime.datetime | None:
        """The date at time 0, if the scenario has one."""
        return self._plan.run.start_date

    @property
    def event_times(self) -> tuple[float, ...]:
        """The times after 0 at which something is set to change. Triggers are not among them."""
        return tuple(time for time in self._plan.stops if time > 0)

    def equation(self) -> Equation:
        """Return the compiled equation, with the values, zones and walls of time 0."""
        with checks.naming(self._source):
            world, _ = self._start()
            return compile_world(self.model, world, world.scales())

    def initial_state(self) -> pde.FieldCollection:
        """Return the densities at time 0, with the outbreaks of that time."""
        with checks.naming(self._source):
            return as_fields(self, self._start()[1])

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
        from .simulation.whole_run import record

        scenario = self.with_values(**parameters)
        return record(
            scenario, out, force=force, resume=resume, progress=progress, tracker=tracker
        )[0]

    def __repr__(self) -> str:
        cells = " × ".join(map(str, self.grid.shape))
        name = f" {self._source}" if self._source else ""
        compartments = ", ".join(self.model.compartments)
        return f"<Scenario{name}: {compartments} on {cells} cells until {self.until:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._tables, self._sources.base, self._sources.loaded, self._source)

    def _start(self) -> tuple[World, np.ndarray]:
        world = World(self._plan)
        data = world.initial_data()
        world.move_to(0.0, data)
        switch_due(world, data)
        return world, data

    def _declared(self) -> dict[str, Any]:
        return {name: v for name, v in self._plan.values.items() if name in self._plan.declared}

    def _variant(self, tables: Table) -> Scenario:
        return Scenario(tables, Sources(self._sources.base, self._sources.loaded), self._source)

    def _with_entry(self, table: str, entry: Table) -> Scenario:
        return self._variant(
            self._tables | {table: [*self._tables.get(table, []), document.plain(entry)]}
        )

    def _report_unused(self, before: Table, only_new: bool = False) -> None:
        """A name that an override has left idle, as in a control run, is let be."""
        given, defaults = given_names(self._tables), read_model(self._tables)[1]
        unused = given - self._plan.used - defaults.keys()
        if unused and before is not self._tables:
            unused -= given_names(before) & (given if only_new else document.words(before))
        for name in sorted(unused):
            is_new = name not in given_names(before)
            report_unused(name, self._tables, self._plan.used & self._plan.declared, is_new)


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file, or by its name in the catalog.

    `overrides` maps parameters, or dotted paths such as `"run.until"`, to other values.
    The name of a catalog model gives that model's basic scenario.
    """
    path = locate(source)
    # The catalog's scenarios read no files, so any that an override names are the user's.
    base = path.parent if path == Path(source) else Path.cwd()
    return Scenario._build(
        read_tables(path), base=base, source=os.fspath(source), overrides=overrides or {}
    )


def as_fields(scenario: Scenario, data: np.ndarray) -> pde.FieldCollection:
    """Return the compartments in `data`, without any counters, as labelled py-pde fields."""
    import pde

    pairs = zip(scenario.model.compartments, data, strict=False)
    return pde.FieldCollection(
        [pde.ScalarField(scenario.grid, density, label=name) for name, density in pairs]
    )


def _unpickled(tables: Table, base: Path, loaded: dict[str, Any], source: str) -> Scenario:
    return Scenario(tables, Sources(base, loaded), source)
