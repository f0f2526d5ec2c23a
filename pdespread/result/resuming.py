"""Decide whether a stored run is the start of the run that is asked for."""

from __future__ import annotations

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, PdespreadWarning
from .frames import Header

_FREE_TO_CHANGE = "run.until"
_UNSET = "not set"


def check_same_run(
    path: Path, stored: Header, wanted: Header, map_versions: Mapping[str, str] | None = None
) -> None:
    """Refuse to resume `path` with anything but a new end time.

    `map_versions` are those of the packages that made the map of `wanted`.
    """
    made, versions = stored.versions, map_versions or {}
    changed = [name for name, version in versions.items() if made.get(name, version) != version]
    upgrade = ""
    if changed:
        then, now = (", ".join(f"{n} {each[n]}" for n in changed) for each in (made, versions))
        upgrade = f"Its map was made with {then}, and this one with {now}."
    if difference := _difference(stored, wanted):
        if versions.keys() - made.keys() and difference.startswith(("a map", "the grid")):
            upgrade = f"A map also changes with the versions of {', '.join(versions)}."
        raise InputError(
            f"{path} holds a different run: {difference}. {upgrade}{' ' * bool(upgrade)}"
            f"Only {_FREE_TO_CHANGE} may change on resuming. Undo the change, or start afresh with "
            "another file or with --force."
        )
    if upgrade:
        message = f"{path}: {upgrade} The two maps are the same, so the run goes on."
        warnings.warn(message, PdespreadWarning, stacklevel=2)


def _difference(stored: Header, wanted: Header) -> str | None:
    before, now = _facts(stored), _facts(wanted)
    for key in before | now:
        old, new = before.get(key, _UNSET), now.get(key, _UNSET)
        # With the key left out, the digest of the map tells the two schemes apart.
        if key == "grid.subgrid" and _UNSET in (old, new):
            continue
        if old != new and key != _FREE_TO_CHANGE:
            return f"{key} was {_brief(old)} and is now {_brief(new)}"
    if stored.inputs != wanted.inputs:
        return "a map, a region or a table that it reads has changed"
    return None


def _facts(header: Header) -> dict[str, Any]:
    try:
        facts = _flatten(tomllib.loads(header.scenario))
    except tomllib.TOMLDecodeError:
        facts = {"the scenario": header.scenario}
    grid = header.scene.grid
    return facts | {
        "the list of compartments": header.scene.compartments,
        "the list of groups": [*header.scene.groups.axes.items()],
        "the list of counted transitions": header.transitions,
        "the list of regions": header.region_names,
        "the grid's shape": tuple(grid.shape),
        "the grid's extent": [tuple(map(float, ends)) for ends in grid.axes_bounds],
        "the grid's periodicity": list(map(bool, grid.periodic)),
    }


def _flatten(value: Any, key: str = "") -> dict[str, Any]:
    """Return the leaves of nested tables by their dotted keys."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {key: value}
    leaves: dict[str, Any] = {}
    for name, item in value.items():
        leaves |= _flatten(item, f"{key}.{name}" if key else name)
    return leaves


def _brief(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 60 else text[:57] + "..."
