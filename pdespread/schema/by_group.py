"""Values that differ by group, and the key `groups` by which an entry acts on some of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError, naming, suggest
from ..model import ByGroup, GroupMatrix, Groups, is_matrix, read_matrix
from . import checks
from .checks import Table
from .group_files import as_source, read_source, schedules_in
from .reader import Reader, Value

OTHERS = "*"
# The keys that tell the other forms of a value, which an axis therefore cannot be called.
FORM_KEYS = frozenset({"file", "where", "inside", "outside", "times", "values", "interpolation"})
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".ods")
ReadEntry = Callable[[Any, str], Value]


def is_by_group(value: Any, groups: Groups) -> bool:
    """Tell a table such as { age = [...] } from the other tables that a value may be."""
    return bool(groups) and isinstance(value, dict) and FORM_KEYS.isdisjoint(value) and bool(value)


def read_grouped(value: Table, key: str, reader: Reader, read_entry: ReadEntry) -> Value:
    """Read a matrix, or a value by group with `read_entry` applied to each entry and its key."""
    groups = reader.model.groups
    for axis in value:
        for home in (each for each in groups.axes if axis in {*groups.axes[each]} - {*groups.axes}):
            raise InputError(
                f"{key}.{axis}: name the axis first, as in {{ {home} = {{ {axis} = ... }} }}."
            )
        checks.choice(axis, f"{key}.{axis}", groups.axes, "axis of groups")
    read = {axis: _resolved(given, axis, f"{key}.{axis}", reader) for axis, given in value.items()}
    if _is_matrix(read, reader):
        matrix = read_matrix(groups, read, key)
        sources = {axis: as_source(value[axis], groups.axes[axis]) or {} for axis in value}
        asked = {axis: each["reciprocal"] for axis, each in sources.items() if "reciprocal" in each}
        reader.matrices[matrix] = key, asked
        return matrix
    if len(value) > 1:
        raise InputError(
            f"{key}: a value by group names one axis, as in {{ age = [0.2, 0.1] }}. For a second "
            "axis, put a table in place of each number."
        )
    ((axis, listed),) = read.items()
    found: dict[str, Any] = {}
    entries = np.empty((), dtype=object)
    for index, (label, entry) in enumerate(by_label(listed, axis, f"{key}.{axis}", groups)):
        inner = f"{key}.{axis}.{label}"
        if label not in found:
            is_nested = is_by_group(entry, groups)
            found[label] = (
                read_grouped(entry, inner, reader, read_entry)
                if is_nested
                else read_entry(entry, inner)
            )
        if isinstance(found[label], GroupMatrix):
            raise InputError(f"{inner}: a matrix cannot be the value of one group.")
        own = groups.along(axis, np.arange(len(groups.axes[axis])) == index)
        entries = np.where(own, _entries(found[label]), entries)
    return ByGroup(entries)


@contextmanager
def offering_groups(entry: Any, key: str, groups: Groups) -> Iterator[None]:
    """Where a table file fails as a schedule or a map, say how to read it by group."""
    try:
        yield
    except InputError as error:
        file = (as_source(entry, ()) or {}).get("file")
        is_table = isinstance(file, str) and file.lower().endswith(_TABLE_SUFFIXES)
        if not (groups and is_table and key.count(".") == 1):
            raise
        raise InputError(
            f"{error} If the file holds a matrix or a value for each group, write "
            f'{{ {next(iter(groups.axes))} = "{file}" }}.'
        ) from None


def _resolved(given: Any, axis: str, key: str, reader: Reader) -> Any:
    """Return what stands beside an axis, with a file's content in place of its name."""
    labels = reader.model.groups.axes[axis]
    if (spec := as_source(given, labels)) is None:
        return given
    schedules = schedules_in(spec, key, labels, reader) if key.startswith("parameters.") else None
    return schedules or read_source(spec, key, labels, reader)


def _is_matrix(value: Table, reader: Reader) -> bool:
    rows = next(iter(value.values()))
    rows = rows.values() if isinstance(rows, dict) else rows if isinstance(rows, list) else ()
    if any(isinstance(row, dict) and not FORM_KEYS.isdisjoint(row) for row in rows):
        return False
    if isinstance(given := next(iter(value.values())), dict) and OTHERS in given:
        return False
    return is_matrix(value, reader.domain.grid.shape)


def by_label(listed: Any, axis: str, key: str, groups: Groups) -> list[tuple[str, Any]]:
    """Return the key and the entry of each group of an axis."""
    labels = groups.axes[axis]
    if isinstance(listed, dict):
        for label in listed:
            if label not in (*labels, OTHERS):
                raise InputError(f"{key}.{label}: there is no such group.{suggest(label, labels)}")
        for label in labels:
            if label not in listed and OTHERS not in listed:
                raise InputError(
                    f"{key}: the group '{label}' has no value. Add it, or give all the others "
                    f'one as "{OTHERS}" = ....'
                )
        keys = [label if label in listed else OTHERS for label in labels]
        return [(each, listed[each]) for each in keys]
    if isinstance(listed, np.ndarray):
        listed = listed.tolist() if listed.ndim == 1 else list(listed)
    if not isinstance(listed, list):
        raise InputError(
            f"{key}: expected a list, a table by label or a file, not {checks.shown(listed)}."
        )
    if len(listed) != len(labels):
        raise InputError(
            f"{key}: there are {len(listed)} values, and '{axis}' has {len(labels)} groups."
        )
    return list(zip(labels, listed, strict=True))


def _entries(value: Any) -> np.ndarray:
    if isinstance(value, ByGroup):
        return value.entries
    single = np.empty((), dtype=object)
    single[()] = value
    return single


def schedule_by_group(value: Any, key: str, groups: Groups) -> Any:
    """Turn a schedule whose values differ by group into a schedule for each group."""
    values = value.get("values") if isinstance(value, dict) else None
    grouped = [v for v in values if is_by_group(v, groups)] if isinstance(values, list) else []
    if not grouped:
        return value
    axis = checks.choice(next(iter(grouped[0])), f"{key}.values", groups.axes, "axis of groups")
    columns = []
    for index, each in enumerate(value["values"]):
        inner = f"{key}.values.{index}"
        if not isinstance(each, dict):
            columns.append([each] * len(groups.axes[axis]))
        elif is_matrix(checks.table(each, inner, [axis])) or as_source(each[axis], ()):
            raise InputError(
                f"{inner}: a schedule's values are numbers. To change a matrix, schedule a factor "
                "in front of it, or set it under [[changes]]."
            )
        else:
            columns.append([entry for _, entry in by_label(each[axis], axis, inner, groups)])
    return {axis: [value | {"values": list(own)} for own in zip(*columns, strict=True)]}


def in_groups(chosen: np.ndarray, value: Any, otherwise: Any) -> ByGroup:
    """Return `value` in the chosen groups, and `otherwise` in the rest."""
    return ByGroup(np.where(chosen, _entries(value), _entries(otherwise)))


def read_chosen(spec: Table, key: str, reader: Reader) -> np.ndarray | None:
    """Read an entry's `groups` as booleans in the groups' shape, or None if it names none."""
    if "groups" not in spec:
        return None
    given, key, groups = spec["groups"], f"{key}.groups", reader.model.groups
    if not groups:
        raise InputError(f"{key}: the scenario has no [groups]. Add them, or remove this key.")
    if isinstance(given, list):
        given = ",".join(map(str, given))
    with naming(key):
        chosen = groups.select(given if isinstance(given, dict) else str(given)) if given else None
    if chosen is None or not chosen.any():
        raise InputError(f"{key}: name at least one group, or leave this key out for all of them.")
    return chosen
