"""The same scenario on cells of another size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError
from ...model import is_matrix
from ...scenario import Scenario

_FEWEST_CELLS = 4
_FIELDS = ("parameters", "maps", "initial", "regions", "set")
_REGIONS = ("where", "within", "mask")


class Ladder:
    """A scenario's grids by level: 0 is its own, and each level up halves the cells' sides."""

    def __init__(self, scenario: Scenario) -> None:
        _refuse_tied_inputs(scenario)
        self.scenario = _with_fixed_pixels(scenario)
        self._shape = tuple(scenario.grid.shape)
        self._cell_km = scenario.plan.tables["grid"].get("cell_km")

    def shape(self, level: int) -> tuple[int, ...]:
        """Return the cells along each axis. On a real map, the margin may add a few."""
        return tuple(max(1, round(count * 2.0**level)) for count in self._shape)

    def has(self, level: int) -> bool:
        """Tell whether a level has enough cells to be worth a run."""
        return level >= 0 or max(self.shape(level)) >= _FEWEST_CELLS

    def size(self, level: int) -> float:
        """Return the side of a cell, as a multiple of the own grid's.

        An odd count has no half, so the axes can differ, and their geometric mean is taken.
        """
        if self._cell_km:
            return 2.0**-level
        pairs = zip(self._shape, self.shape(level), strict=True)
        ratios = [own / count for own, count in pairs if own >= min(max(self._shape), 4)]
        return math.prod(ratios) ** (1 / len(ratios))

    def label(self, level: int) -> str:
        """Return the grid's name in messages."""
        if self._cell_km:
            return f"{self._cell_km * 2.0**-level:g} km cells"
        return f"{' x '.join(map(str, self.shape(level)))} cells"

    def at(self, level: int) -> Scenario:
        """Read the scenario on a level's grid."""
        if level == 0:
            return self.scenario
        if self._cell_km:
            return self.scenario.with_overrides({"grid.cell_km": self._cell_km * 2.0**-level})
        return self.scenario.with_overrides({"grid.cells": list(self.shape(level))})


def entries(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield everything in a scenario's tables under its dotted path, but not single cells."""
    yield key, value
    if isinstance(value, Mapping) or (isinstance(value, list) and not _is_array(value)):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from entries(item, f"{key}.{name}" if key else str(name))


def _is_array(value: Any) -> bool:
    if isinstance(value, list) and value:
        # A value by group may mix numbers, expressions and tables.
        return all(isinstance(each, int | float) or _is_array(each) for each in value)
    return isinstance(value, np.ndarray)


def _refuse_tied_inputs(scenario: Scenario) -> None:
    """On another grid these would be refused, or would silently mean other places."""
    groups = scenario.model.groups
    for key, value in entries(scenario.plan.tables):
        *above, name = ["", *(part for part in key.split(".") if not part.isdigit())]
        if name in groups.axes and _holds_cells(value, scenario):
            what = "has a number for each cell"
            mend = "Give each group an expression in x and y, a shape or a map file."
        elif _is_array(value) and (above[-1] in _FIELDS or name in _REGIONS):
            what = "has a number for each cell"
            mend = "Give it as an expression in x and y, a shape or a map file."
        elif name == "cells" and isinstance(value, str) and above[-1] not in _FIELDS:
            what = "picks cells by their numbers"
            mend = "Describe the region by a condition, a shape or an image."
        elif key.startswith("model.kernels.") and name == "file" and above[-1] != "kernels":
            what = "is a visiting matrix between cells"
            mend = "Give the kernel by its shape."
        else:
            continue
        raise InputError(f"{key}: it {what}, so it has no meaning on another grid. {mend}")


def _holds_cells(entries: Any, scenario: Scenario) -> bool:
    """Tell whether the entries of a value by group hold an array, and are no matrix's rows."""
    if isinstance(entries, Mapping):
        entries = list(entries.values())
    if not isinstance(entries, list | np.ndarray) or is_matrix({"": entries}, scenario.grid.shape):
        return False
    return any(map(_is_array, entries))


def _with_fixed_pixels(scenario: Scenario) -> Scenario:
    """A picture's pixels default to the size of a cell, so the land would shrink with the cells."""
    grid = scenario.plan.tables["grid"]
    if scenario.place is None or scenario.place.crs is not None:
        return scenario
    file = grid["population"]
    options = file if isinstance(file, Mapping) else {"file": file}
    if not options.keys() & {"pixel_km", "extent"}:
        with suppress(InputError):  # A table of places has no pixels.
            pinned = {**options, "pixel_km": grid["cell_km"]}
            return scenario.with_overrides({"grid.population": pinned})
    return scenario
