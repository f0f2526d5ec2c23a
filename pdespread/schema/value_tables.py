"""The tables `[parameters]` and `[maps]`, over a catalog model's defaults."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..compiler import circular_definition, long_chain, notation_hint
from ..errors import InputError, PdespreadWarning, naming, suggest
from ..limits import MAX_CHAIN
from ..model import RESERVED_NAMES, is_name
from . import checks
from .checks import Table
from .document import overridden
from .model_table import read_model
from .reader import Reader, names_in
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
    scheduled, seasonal = [], []
    for name, (section, entry) in specs.items():
        if drawn != (isinstance(entry, dict) and "where" in entry):
            continue
        if may_be_seasonal(entry):
            seasonal.append(name)
        elif section == "parameters" and is_schedule(entry):
            scheduled.append(name)
        else:
            reader.values[name] = read_field(
                entry, f"{section}.{name}", reader, reader.model.compartments
            )
    _check_definitions(reader.values, specs)

    reader.scheduled.update(scheduled)
    schedules = []
    for name in seasonal:
        from .seasons import read_seasons

        read = read_seasons(name, specs[name][1], f"{specs[name][0]}.{name}", reader)
        if isinstance(read, Schedule):
            reader.scheduled.add(name)
            schedules.append(read)
        else:
            reader.values[name] = read
    schedules += [read_schedule(name, specs[name][1], reader) for name in scheduled]
    for schedule in schedules:
        reader.values |= schedule.from_time(0.0)
    return schedules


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
    tables = overridden(tables, paths, ())
    model, defaults, _ = read_model(tables)
    names = given_names(tables) | defaults.keys() | set(model.parameters)
    return overridden(tables, {k: v for k, v in overrides.items() if k not in paths}, names)
