"""Turn a scenario's tables into everything that a run needs, checking each on the way."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming
from ..model import GroupMatrix, Model, with_values
from . import checks, outbreaks
from .by_group import in_groups
from .changes import Event, NewValues, ScheduleRow, Wall, read_change, read_time
from .checks import Table
from .contacts import settle_contacts
from .document import SECTIONS, lookup, plain, words
from .domain import FIRST_RELEASE, Domain, read_domain
from .matrices import read_matrix
from .model_table import read_model
from .reader import Reader, Value, names_in, needs
from .region import Region, check_open
from .run_table import RunSettings, read_settings
from .sources import Sources
from .spatial_values import read_field
from .travel import read_travel
from .value_tables import apply_overrides, declare_values, given_names, read_values, report_unused
from .where import read_named_regions, read_region
from .zones import Zone, read_zone


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario, read and checked. Nothing in it may be altered."""

    tables: Table
    sources: Sources
    name: str  # the file or the catalog name that it was loaded by, if any
    model: Model
    domain: Domain
    run: RunSettings
    values: dict[str, Value]
    kernels: dict[str, Any]
    flows: list[str]  # the kernels that are tables of trips
    initial: dict[str, Value]
    mask: np.ndarray | None  # before any wall
    outside: Region | None  # what grid.mask leaves out of a fine map
    regions: dict[str, Region]
    zones: list[Zone]
    events: list[Event]  # in the order in which they happen
    stops: list[float]  # the times of events and of new flows, and the starts and ends of zones
    declared: set[str]  # the parameters and maps
    used: set[str]
    scheduled: set[str]
    fixed: set[str]  # with other values for these, the scenario must be read again
    initial_needs: set[str]

    def is_quick(self, name: str, value: Any) -> bool:
        """Tell whether a run can restart with this value, without reading the scenario again."""
        is_finite = checks.is_number(value) and abs(value) < 1e308
        whole = self.split_entry(name)[0]
        is_plain = whole == name or not isinstance(self.values.get(whole), GroupMatrix)
        return is_finite and is_plain and whole in self.declared and whole not in self.fixed

    def quick_values(self, given: Mapping[str, float]) -> dict[str, Value]:
        """Return the parameters that quick values change. Those of single groups come last."""
        values: dict[str, Value] = {}
        for name in sorted(given, key=lambda name: name not in self.declared):
            whole, labels = self.split_entry(name)
            if labels:
                with naming(name):
                    chosen = self.model.groups.select(labels)
                values[whole] = in_groups(
                    chosen, given[name], values.get(whole, self.values[whole])
                )
            else:
                values[name] = given[name]
        return values

    def split_entry(self, name: str) -> tuple[str, str]:
        """Return the whole value and the labels in a name such as "gamma[old]"."""
        found = re.fullmatch(r"(.+)\[([^][]+)\]\s*", name) if self.model.groups else None
        is_index = found and isinstance(lookup(self.tables, found[1]), list)
        return (found[1], found[2].strip()) if found and not is_index else (name, "")

    def with_tables(self, tables: Table) -> Plan:
        """Return the plan of other tables, reading no file that this one has read."""
        return read_plan(tables, Sources(self.sources.base, self.sources.loaded), self.name)

    def as_first_released(self) -> Plan | None:
        """Return the plan as the first release read it, or None if that could not differ.

        It has no subgrid, a country's districts count twice, and overlapping shapes add. Its
        tables stay the same, as they are in the runs and sweeps that were stored then.
        """
        if self.domain.grid.dim == 1 or self.domain.spec.get("subgrid"):
            return None
        sources = Sources(self.sources.base)
        sources.get(FIRST_RELEASE, lambda: True)
        return read_plan(self.tables, sources, self.name)

    def with_entry(self, table: str, entry: Table) -> Plan:
        """Return the plan with one more entry in a list of tables, such as `[[zones]]`."""
        return self.with_tables(self.tables | {table: [*self.tables.get(table, []), plain(entry)]})

    def with_overrides(self, overrides: Mapping[str, Any]) -> Plan:
        """Return the plan with other values by name or dotted path. None removes a key."""
        if not overrides:
            return self
        with naming(self.name):
            variant = self.with_tables(apply_overrides(self.tables, overrides))
            _refuse_unused(variant, before=self.tables, only_new=True)
        return variant


def new_plan(tables: Table, base: Path, name: str, overrides: Mapping[str, Any]) -> Plan:
    """Read the tables that a user wrote, with paths that start at `base`."""
    with naming(name):
        checks.table(tables, "", SECTIONS)
        changed = apply_overrides(tables, overrides) if overrides else tables
        plan = read_plan(changed, Sources(base.absolute()), name)
        _refuse_unused(plan, before=tables)
    return plan


def read_plan(tables: Table, sources: Sources, name: str) -> Plan:
    """Read and check a whole scenario. Its `name` opens every message."""
    with naming(name), ExitStack() as rules:
        if sources.get(FIRST_RELEASE, bool):
            from .. import geo

            rules.enter_context(geo.overlaps_adding())
        plan = _read_tables(tables, sources, name)
    sources.inherited = {}
    return plan


def _refuse_unused(plan: Plan, before: Table, only_new: bool = False) -> None:
    """A name that an override has left idle, as in a control run, is let be."""
    given, defaults = given_names(plan.tables), read_model(plan.tables)[1]
    unused = given - plan.used - defaults.keys()
    if unused and before is not plan.tables:
        unused -= given_names(before) & (given if only_new else words(before))
    for name in sorted(unused):
        is_new = name not in given_names(before)
        report_unused(name, plan.tables, plan.used & plan.declared, is_new)


def _read_tables(document: Table, sources: Sources, title: str) -> Plan:
    checks.table(document, "", SECTIONS)
    for section in ("model", "grid", "run"):
        if section not in document:
            raise InputError(f"{section}: the table [{section}] is required. Add it.")
    run = read_settings(document["run"])
    model, defaults, kernel_files = read_model(document)
    if run.unbounded and not model.infected:
        raise InputError("run.unbounded: it watches model.infected, so list those compartments.")
    domain = read_domain(document["grid"], sources, len(model.compartments) * model.groups.count)
    reader = Reader(model, domain, run, sources)
    _warn_of_coarse_coast(model, domain)

    # Regions may use maps, and maps drawn with `where` may use regions.
    specs = declare_values(document, defaults, reader)
    schedules = read_values(specs, reader, drawn=False)
    read_named_regions(document.get("regions", {}), reader)
    read_values(specs, reader, drawn=True)

    mask, outside = _read_mask(document["grid"].get("mask"), reader)
    changes = _read_changes(document, mask, reader)
    if "file" not in document.get("regions", {}):
        for name, region in reader.regions.items():
            check_open(region, f"regions.{name}", reader.extent)
    flows = [name for name, spec in kernel_files.items() if "flows" in spec]
    zones = [
        read_zone(entry, key, reader, flows)
        for table in ("zones", "roads")
        for key, entry in checks.entries(document, table)
    ]
    kernels = {
        name: read_travel(name, spec, zones, changes, reader)
        if name in flows
        else read_matrix(spec, f"model.kernels.{name}", reader)
        for name, spec in kernel_files.items()
    }
    rows = [
        ScheduleRow(time, value, schedule)
        for schedule in schedules
        for time, value in zip(schedule.times.tolist(), schedule.values.tolist(), strict=True)
        if time > 0
    ]
    events = sorted([*rows, *_read_outbreaks(document, reader), *changes], key=lambda e: e.time)
    switches = {time for zone in zones for time in (zone.start, zone.end) if time < np.inf}
    switches.update(
        t for name in flows for t in kernels[name].timetable.times[1:].tolist() if t > 0
    )
    initial = _read_initial(document.get("initial", {}), reader)
    later = [event.values for event in events if isinstance(event, NewValues)]
    if model.groups:
        settle_contacts([reader.values, *later], initial, mask, reader)
    with naming("model"):
        model = with_values(model, None, [reader.values, *later, *map(_as_maps, zones)])

    return Plan(
        tables=document,
        sources=sources,
        name=title,
        model=model,
        domain=domain,
        run=run,
        values=reader.values,
        kernels=kernels,
        flows=flows,
        initial=initial,
        mask=mask,
        outside=outside,
        regions=reader.regions,
        zones=zones,
        events=events,
        stops=sorted(switches | {event.time for event in events}),
        declared=reader.declared,
        used=reader.used | {*reader.model.parameters, *model.parameters},
        scheduled=reader.scheduled,
        fixed=reader.fixed | reader.scheduled,
        initial_needs=needs(
            (n for value in initial.values() for n in names_in(value)), reader.values
        ),
    )


def _warn_of_coarse_coast(model: Model, domain: Domain) -> None:
    on_mask = [each.compartment for each in model.boundaries if each.side == "mask"]
    if on_mask and (subgrid := domain.subgrid) and subgrid.split > 1:
        land = subgrid.land[subgrid.population > 0]
        if land.min() < 1 - 1e-6:
            warnings.warn(
                f'boundaries.{on_mask[0]}."mask": the condition acts on the edges of whole cells, '
                "and on densities that are averaged over their sea too. It misses narrower water, "
                "so the outflow depends much on grid.cell_km. Compare with cells of "
                f"{subgrid.fine.grid.discretization[0]:.3g} km, the size of the fine map's pixels.",
                PdespreadWarning,
                stacklevel=2,
            )


def _as_maps(zone: Zone) -> dict[str, Any]:
    """Return a stand-in for each of a zone's scales, which varies in space if the scale does."""
    return zone.scale if zone.is_uniform else dict.fromkeys(zone.scale, zone.region.weights)


def _read_mask(where: Any, reader: Reader) -> tuple[np.ndarray | None, Region | None]:
    place = reader.domain.place
    land = None if place is None else place.mask
    if where is None:
        return land, None
    kept = read_region(where, "grid.mask", reader)
    mask = kept.whole_cells() if land is None else kept.whole_cells() & land
    if not mask.any():
        raise InputError("grid.mask: it leaves no cell open. The mask names the cells to keep.")
    return mask, kept.outside


def _read_changes(document: Table, mask: np.ndarray | None, reader: Reader) -> list[Event]:
    """Read the walls first, since the cells that they open may be used by any other entry."""
    entries = checks.entries(document, "changes")
    walls = {
        key: read_change(entry, key, reader)
        for key, entry in entries
        if isinstance(entry, dict) and "wall" in entry
    }
    reader.extent = mask
    for wall in walls.values():
        if reader.extent is not None and isinstance(wall, Wall) and not wall.closes:
            reader.extent = reader.extent | wall.region.whole_cells()
    return [walls.get(key) or read_change(entry, key, reader) for key, entry in entries]


def _read_outbreaks(document: Table, reader: Reader) -> list[Event]:
    events: list[Event] = []
    for key, entry in checks.entries(document, "outbreaks"):
        spec = checks.table(entry, key, [*outbreaks.KEYS, "time"])
        events.append(outbreaks.read_outbreak(spec, key, read_time(spec, key, reader), reader))
    return events


def _read_initial(value: Any, reader: Reader) -> dict[str, Value]:
    compartments = reader.model.compartments
    initial: dict[str, Value] = dict.fromkeys(compartments, 0.0)
    for name, density in checks.table(value, "initial").items():
        checks.choice(name, f"initial.{name}", compartments, "compartment")
        initial[name] = read_field(density, f"initial.{name}", reader, compartments)
        if reader.domain.place is not None:
            _warn_of_units(density, f"initial.{name}")
    return initial


def _warn_of_units(entry: Any, key: str) -> None:
    """The raster of `[grid]` counts people in a pixel, so one would expect that of these too."""
    spec = entry if isinstance(entry, dict) else {"file": entry}
    file = str(spec.get("file"))
    if "units" not in spec and file.lower().endswith(
        (".tif", ".tiff", ".asc", ".nc", ".nc4", ".cdf")
    ):
        warnings.warn(
            f"{key}: {file} is read as people per km². If it counts the people in each pixel, "
            'write { file = ..., units = "people" }. Otherwise add units = "density".',
            PdespreadWarning,
            stacklevel=2,
        )
