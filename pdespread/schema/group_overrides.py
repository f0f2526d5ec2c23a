"""Overrides that change a value in some groups, and leave it as it is in the others."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..errors import InputError, naming, suggest
from ..model import ByGroup, Groups, is_matrix
from .by_group import OTHERS, is_by_group
from .checks import Table
from .document import SECTIONS, lookup, plain, split_path
from .group_files import as_source

_BRACKETS = re.compile(r"(.+)\[([^][]+)\]\s*")
_SECTIONS = ("parameters", "maps", "initial")


def for_all_groups(
    path: str, value: Any, tables: Table, groups: Groups, defaults: Table, names: Collection[str]
) -> tuple[str, Any]:
    """Return an override of a whole value, from one of `gamma[old]` or `parameters.gamma.age.old`.

    A table that leaves groups out, such as { age = { old = 0.1 } }, keeps their values too. Any
    other override is returned as it is.
    """

    def present(path: str) -> Any:
        if path in names:
            found = (lookup(tables, f"{section}.{path}") for section in _SECTIONS[:2])
            return next((each for each in found if each is not None), defaults.get(path))
        parts, old = split_path(path), lookup(tables, path)
        if old is not None or len(parts) != 2:
            return old
        return 0 if parts[0] == "initial" else defaults.get(parts[1])

    value = plain(_as_table(value.entries, [*groups.axes]) if isinstance(value, ByGroup) else value)
    whole, chosen = _split(path, tables, groups, names)
    old = present(whole)
    if not chosen:
        return whole, value if old is None else _completed(value, old, groups)
    if whole.isidentifier() and whole not in names:
        raise InputError(f"{path}: there is no parameter '{whole}'.{suggest(whole, names)}")
    if isinstance(old, dict) and isinstance(old.get(next(iter(chosen))), list) and is_matrix(old):
        raise InputError(f"{path}: '{whole}' is a matrix. Replace it whole, or scale it in a zone.")
    if old is None or value is None:
        fault = (
            "it has no value for the other groups" if old is None else "every group needs a value"
        )
        raise InputError(
            f"{path}: one group's entry cannot be changed or removed here, since {fault}."
        )
    return whole, _with_entry(old, list(chosen.items()), value, groups)


def _split(
    path: str, tables: Table, groups: Groups, names: Collection[str]
) -> tuple[str, dict[str, list[str]]]:
    """Return the path of a whole value, and the labels that the rest of `path` chooses."""
    if found := _BRACKETS.fullmatch(path):
        is_index = found[2].strip().lstrip("-").isdigit() and isinstance(
            lookup(tables, found[1]), list
        )
        if not is_index:
            with naming(path):
                return found[1], groups.read(found[2])
    parts = split_path(path)
    start = 2 if parts[0] in _SECTIONS else 1 if parts[0] in {*names} - {*SECTIONS} else len(parts)
    whole, rest = ".".join(parts[:start]), parts[start:]
    if start == 1 and rest:  # Below a plain name, a path goes on as it would below its table.
        section = "maps" if whole in tables.get("maps", {}) else "parameters"
        return _split(f"{section}.{path}", tables, groups, ())
    if len(rest) == 2 and rest[0] in groups.axes:
        own = lookup(tables, f"{whole}.{rest[0]}")
        is_key = as_source(own, ()) or (isinstance(own, list) and rest[1].lstrip("-").isdigit())
        if rest[1] in groups.axes[rest[0]] or not (is_key or rest[1] == OTHERS):
            with naming(path):
                return whole, groups.read("=".join(rest))
    is_option = len(rest) == 1 and (
        rest[0] in groups.axes or _takes_keys(lookup(tables, whole), groups)
    )
    if len(rest) == 1 and (any(rest[0] in own for own in groups.axes.values()) or not is_option):
        with naming(path):
            return whole, groups.read(rest[0])
    return path, {}


def _takes_keys(value: Any, groups: Groups) -> bool:
    """Tell whether a path may go on into a value, as into a schedule or a list of cells."""
    return value is None or (isinstance(value, list | dict) and not is_by_group(value, groups))


def _as_table(entries: np.ndarray, axes: list[str]) -> Any:
    """Return a value that has been read, such as one of `Scenario.parameters`, as it is written."""
    if not axes:
        return entries
    parts = [_as_table(part, axes[1:]) for part in entries]
    return {axes[0]: parts} if len(parts) > 1 else parts[0]


def _is_by_label(entries: Any, labels: Collection[str]) -> bool:
    return isinstance(entries, dict) and as_source(entries, list(labels)) is None


def _completed(new: Any, old: Any, groups: Groups) -> Any:
    if not (isinstance(new, dict) and len(new) == 1 and (axis := next(iter(new))) in groups.axes):
        return new
    given, labels = new[axis], groups.axes[axis]
    if not _is_by_label(given, labels) or not given.keys() < {*labels}:
        return new
    for label, entry in given.items():
        old = _with_entry(old, [(axis, [label])], _completed(entry, old, groups), groups)
    return old


def _with_entry(old: Any, chosen: list[tuple[str, list[str]]], new: Any, groups: Groups) -> Any:
    """Return a value with `new` in the chosen groups, in the form that it has where possible."""
    if not chosen:
        return new
    (axis, labels), *rest = chosen
    own, known = (
        old.get(axis) if isinstance(old, dict) and len(old) == 1 else None,
        groups.axes[axis],
    )
    if isinstance(own, list) and len(own) == len(known):
        pairs = zip(known, own, strict=True)
        return {axis: [_with_entry(e, rest, new, groups) if k in labels else e for k, e in pairs]}
    entries = own if isinstance(own, dict) and _is_by_label(own, known) else {OTHERS: old}
    changed = {
        k: _with_entry(entries.get(k, entries.get(OTHERS)), rest, new, groups) for k in labels
    }
    return {axis: entries | changed}
