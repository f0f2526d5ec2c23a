"""The tables `[parameters]` and `[maps]`, over a catalog model's defaults."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..compiler import circular_definition, long_chain, notation_hint
from ..errors import InputError, PdespreadWarning, naming, suggest
from ..limits import MAX_CHAIN
from ..model import RESERVED_NAMES, Groups, is_name, symbol
from . import checks
from .by_group import is_by_group, offering_groups, read_grouped, schedule_by_group
from .checks import Table
from .document import overridden
from .group_overrides import for_all_groups
from .model_table import read_model
from .reader import Reader, Value, names_in
from .schedules import Schedule, is_schedule, may_be_seasonal, read_schedule
from .spatial_values import read_field

_SECTIONS = ("parameters", "maps")


def declare_values(document: Table, defaults: Table, reader: Reader) -> dict[str, tuple[str, Any]]:
    """Return the table and the entry that define each name. The model must find all of its own."""
    specs: dict[str, tuple[str, Any]] = {}
    if reader.domain.place is not None:
        specs["population"] = ("grid", reader.domain.place.population)
    for section in _SECTIONS:
        for name, entry in checks.table(document.get(section, {}), section).items():
            key = f"{section}.{name}"
            if name in specs:
                raise InputError(f"{key}: [{specs[name][0]}] defines '{name}' already. Keep one.")
            if name in reader.model.compartments:
                raise InputError(f"{key}: '{name}' is a compartment. Give it under [initial].")
            if name in RESERVED_NAMES or not is_name(name):
                raise InputError(
                    f"{key}: '{name}' cannot be a name. Use letters, digits and _, "
                    f"and none of {', '.join(sorted(RESERVED_NAMES))}."
                )
            specs[name] = (section, entry)
    specs |= {name: ("parameters", entry) for name, entry in defaults.items() if name not in specs}
    reader.declared = set(specs)

    for name in reader.model.parameters:
        if name not in specs:
            spare = reader.declared - set(reader.model.parameters)
            place = _first_use(name, document)
            in_condition = place.startswith("boundaries")
            hint = notation_hint(name, reader.model.compartments, in_condition) or (
                f"{suggest(name, spare or reader.declared)} Give it under [parameters] or [maps]."
            )
            raise InputError(f"{place}: '{name}' has no value.{hint}")
    return specs


def _first_use(name: str, document: Table) -> str:
    sections = ("equations", "transitions", "fluxes", "kernels")
    tables = {f"model.{each}": document["model"].get(each, {}) for each in sections}
    for own, sides in document.get("boundaries", {}).items():
        tables[f"boundaries.{own}"] = {f'"{side}"': [*sides[side].values()] for side in sides}
    for place, table in tables.items():
        for key, entry in table.items():
            if re.search(rf"\b{re.escape(name)}\b", str(entry)):
                return f"{place}.{key}"
    return "model"


def read_values(
    specs: dict[str, tuple[str, Any]], reader: Reader, *, drawn: bool
) -> list[Schedule]:
    """Fill `reader.values` with the maps drawn by `where`, or with all the others."""
    groups = reader.model.groups
    # What may change with time waits for the other values, in which its times may be written.
    timed: dict[str, tuple[str, Any, str]] = {}

    def read_entry(owner: str, entry: Any, key: str) -> Value:
        if is_by_group(entry := schedule_by_group(entry, key, groups), groups):
            return read_grouped(entry, key, reader, partial(read_entry, owner))
        if not (may_be_seasonal(entry) or (key.startswith("parameters.") and is_schedule(entry))):
            return read_field(entry, key, reader, reader.model.compartments)
        name = owner
        if key != f"{specs[owner][0]}.{owner}":  # One group's schedule gets a name of its own.
            name = re.sub(r"[^A-Za-z0-9]", "_", key)
            while name in {*specs, *timed, *reader.values, *reader.model.compartments}:
                name += "_"
        timed[name] = owner, entry, key
        return symbol(name)

    for name, (section, entry) in specs.items():
        if drawn == _is_drawn(entry, groups):
            value = read_entry(name, entry, f"{section}.{name}")
            reader.values |= {} if name in timed else {name: value}
    _check_definitions(reader.values, specs)

    seasonal = [name for name in timed if may_be_seasonal(timed[name][1])]
    scheduled = [name for name in timed if name not in seasonal]
    reader.scheduled.update(scheduled, (timed[name][0] for name in scheduled))
    schedules = []
    for name in seasonal:
        from .seasons import read_seasons

        read = read_seasons(name, *timed[name][1:], reader)
        if isinstance(read, Schedule):
            reader.scheduled.update((name, timed[name][0]))
            schedules.append(read)
        else:
            reader.values[name] = read
    for name in scheduled:
        with offering_groups(*timed[name][1:], groups):
            schedules.append(replace(read_schedule(*timed[name], reader), name=name))
    for schedule in schedules:
        reader.values |= schedule.from_time(0.0)
    return schedules


def _is_drawn(entry: Any, groups: Groups) -> bool:
    """Tell whether a value, or that of any group, is drawn with `where`."""
    if not is_by_group(entry, groups):
        return isinstance(entry, dict) and "where" in entry
    listed = next(iter(entry.values()))
    parts = (
        listed.values() if isinstance(listed, dict) else listed if isinstance(listed, list) else ()
    )
    return any(_is_drawn(part, groups) for part in parts)


def _check_definitions(values: Table, specs: dict[str, tuple[str, Any]]) -> None:
    """Refuse a name that is defined through itself, or through too long a chain of others."""
    uses = {name: sorted(names_in(value) & values.keys()) for name, value in values.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        with naming(f"{specs[circle[0]][0]}.{circle[0]}"):
            raise circular_definition(circle) from None
    links: dict[str, int] = {}
    for name in order:
        links[name] = max((links[other] + 1 for other in uses[name]), default=0)
        if links[name] > MAX_CHAIN:
            with naming(f"{specs[name][0]}.{name}"):
                raise long_chain(name)


def report_unused(name: str, document: Table, used: Collection[str], is_override: bool) -> None:
    """Speak of a parameter or map that nothing uses.

    In an override, or beside a catalog model's defaults, a misspelt name would leave the old
    value in force unseen, so there it is an error.
    """
    section = "maps" if name in document.get("maps", {}) else "parameters"
    message = f"{section}.{name}: nothing uses this name."
    if is_override or "name" in document["model"]:
        raise InputError(f"{message}{suggest(name, used)}")
    warnings.warn(message, PdespreadWarning, stacklevel=2)


def given_names(tables: Table) -> set[str]:
    """Return the names under `[parameters]` and `[maps]`."""
    return {name for key in _SECTIONS for name in checks.table(tables.get(key, {}), key)}


def apply_overrides(tables: Table, overrides: Mapping[str, Any]) -> Table:
    """Apply dotted paths first, since they may pick the model whose parameters the others name."""
    paths = {
        key: value
        for key, value in overrides.items()
        if not key.isidentifier() or key in ("model", "grid")
    }
    if tables.get("groups") or any(key.startswith("groups.") for key in paths):
        return _overridden_by_group(tables, overrides)
    tables = overridden(tables, paths, ())
    model, defaults, _ = read_model(tables)
    names = given_names(tables) | defaults.keys() | set(model.parameters)
    return overridden(tables, {k: v for k, v in overrides.items() if k not in paths}, names)


def _overridden_by_group(tables: Table, overrides: Mapping[str, Any]) -> Table:
    """Apply those that shape the model, then whole values, and last those of single groups."""
    shaping = ("model", "groups", "grid", "boundaries")
    first = {key: value for key, value in overrides.items() if re.split(r"[.[]", key)[0] in shaping}
    tables = overridden(tables, first, ())
    model, defaults, _ = read_model(tables)
    rest = [key for key in overrides if key not in first]
    for key in sorted(rest, key=lambda key: (key.endswith("]"), key.count("."))):
        names = given_names(tables) | defaults.keys() | set(model.parameters)
        path, value = for_all_groups(key, overrides[key], tables, model.groups, defaults, names)
        tables = overridden(tables, {path: value}, names)
    return tables
