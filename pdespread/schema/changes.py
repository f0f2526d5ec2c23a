"""The `[[changes]]` table: new values, people added or removed, and walls, each at its time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import GroupMatrix
from . import checks, outbreaks
from .by_group import is_by_group, read_chosen, read_grouped
from .checks import Table
from .reader import Reader, Value
from .region import Region
from .schedules import Schedule
from .spatial_values import read_field
from .where import read_open_region, read_region

_KEYS_OF_ACTION = {
    "set": ("groups",),
    "add": ("where", "groups"),
    "remove": ("where", "groups"),
    "wall": ("where", "people"),
    "outbreak": (),
}


@dataclass(frozen=True, eq=False)
class NewValues:
    """Gives parameters other values, which ends their schedules. It may name `groups`."""

    key: str
    time: float
    values: dict[str, Value]
    groups: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class ScheduleRow:
    """Moves a schedule on to its next row."""

    time: float
    value: float
    schedule: Schedule


@dataclass(frozen=True, eq=False)
class Paint:
    """Adds densities to compartments or maps in a region, or removes shares of them.

    An amount that differs by group is an array in the groups' shape.
    """

    key: str
    time: float
    region: Region
    amounts: dict[str, Any]
    removes: bool


@dataclass(frozen=True, eq=False)
class Wall:
    """Closes cells, or opens them empty. Those inside go to the nearest open cell, or vanish."""

    key: str
    time: float
    region: Region
    closes: bool
    keeps_people: bool


Event = NewValues | ScheduleRow | Paint | Wall | outbreaks.Outbreak


def read_time(spec: Table, key: str, reader: Reader) -> float:
    """Read the `time` of an entry, which is 0 by default."""
    return checks.number(reader.time(spec.get("time", 0), f"{key}.time"), f"{key}.time", least=0)


def read_change(value: Any, key: str, reader: Reader) -> Event:
    """Read one entry of `[[changes]]`."""
    known = ["time", "where", "people", "groups", *_KEYS_OF_ACTION]
    spec = checks.table(value, key, known, ["time"])
    actions = [action for action in _KEYS_OF_ACTION if action in spec]
    if len(actions) != 1:
        raise InputError(f"{key}: give exactly one of {', '.join(_KEYS_OF_ACTION)}.")
    action = actions[0]
    if stray := spec.keys() - {"time", action, *_KEYS_OF_ACTION[action]}:
        raise InputError(f"{key}.{min(stray)}: this key does not go with '{action}'. Remove it.")
    checks.table(spec, key, required={"where"} & {*_KEYS_OF_ACTION[action]})
    chosen = read_chosen(spec, key, reader)
    time, content, inner = read_time(spec, key, reader), spec[action], f"{key}.{action}"

    if action == "set":
        state = reader.model.compartments
        values = {
            reader.parameter(name, inner): read_field(new, f"{inner}.{name}", reader, state)
            for name, new in checks.table(content, inner).items()
        }
        for name, new in values.items() if chosen is not None else ():
            if any(isinstance(each, GroupMatrix) for each in (new, reader.values.get(name))):
                raise InputError(
                    f"{inner}.{name}: a matrix is set for all groups at once. Remove 'groups', or "
                    "scale the contacts of some groups with a zone."
                )
        return NewValues(key, time, values, chosen)
    if action == "outbreak":
        return outbreaks.read_outbreak(
            checks.table(content, inner, outbreaks.KEYS), inner, time, reader
        )
    if action == "wall":
        fate = checks.choice(spec.get("people", "move"), f"{key}.people", ("move", "remove"))
        region = read_region(spec["where"], f"{key}.where", reader)
        if (region.pixels or region).weights.max() < 0.5:
            raise InputError(f"{key}.where: it covers half of no cell. Widen it, or use a line.")
        return Wall(key, time, region, checks.flag(content, inner), keeps_people=fate == "move")
    region = read_open_region(spec["where"], f"{key}.where", reader)
    removes = action == "remove"
    amounts = _amounts(content, inner, removes, reader)
    if chosen is not None:
        amounts = {name: amount * chosen for name, amount in amounts.items()}
    return Paint(key, time, region, amounts, removes)


def _amounts(content: Any, key: str, removes: bool, reader: Reader) -> dict[str, Any]:
    model = reader.model
    if removes and (not isinstance(content, dict) or content.keys() & model.groups.axes.keys()):
        content = {name: content for name in model.compartments if name not in model.auxiliary}
    amounts = {}
    for name, amount in checks.table(content, key).items():
        known = [*model.compartments, *reader.declared - reader.scheduled]
        checks.choice(name, f"{key}.{name}", known, "compartment or map")
        amounts[name] = _amount(amount, f"{key}.{name}", reader)
        if removes and (most := np.max(amounts[name])) > 1:
            raise InputError(f"{key}: expected a share between 0 and 1, not {most:g}.")
    return amounts


def _amount(given: Any, key: str, reader: Reader) -> Any:
    """Read a number, or one for each group."""
    groups = reader.model.groups
    if not groups:
        return reader.number(given, key, least=0)
    read = (
        read_grouped(given, key, reader, reader.expression)
        if is_by_group(given, groups)
        else reader.expression(given, key)
    )
    amounts = reader.in_each_group(read, key)
    checks.number(float(amounts.min()), key, least=0)
    return amounts
