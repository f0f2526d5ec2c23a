"""Find inputs with detail that even the finest grid misses.

Grids that all round a step to the same face converge neatly, but to the answer of another problem.
No run can show that, so the inputs themselves are compared with a far finer sampling.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from ...compiler import evaluate
from ...errors import InputError
from ...model import ByGroup, SpatialOperator, as_number, parse, parts_of
from ...scenario import Scenario
from ...schema import Outbreak, Plan, Wall, names_in, needs
from ..notices import collected_warnings
from .rescaling import entries

_PROBE_CELLS, _MOST_CUTS, _FEWEST_CUTS = 2**20, 1024, 4
_JUMPS = (Relational, sympy.sign, sympy.floor, sympy.ceiling)
Moments = dict[tuple[str, str], float]


def hidden_inputs(scenarios: Sequence[Scenario], own: Scenario) -> list[str]:
    """Return the keys whose detail the last of `scenarios`, from coarse to fine, does not see.

    Each input f is summed up as M = ∫ f²·w, where the weight w is linear in x and y. Its detail is
    hidden if finer sampling moves M by over twice as much as either of the last two refinements
    did, and by over a quarter of the own grid's error in M. A real map is dear to sample again,
    so there it is hidden if refining still adds as much to M as the time before, within 30%.
    """
    first, second, last = (_moments(each.plan) for each in scenarios[-3:])
    start = _moments(own.plan)
    unseen = None if own.place else _unseen(scenarios[-1], last)
    keys = []
    for name in (name for name in last if all(name in each for each in (first, second, start))):
        before, latest = abs(second[name] - first[name]), abs(last[name] - second[name])
        rounding = 1e-9 * last[name]
        if unseen is None:
            is_hidden = name[1] == "raster" and latest > max(0.7 * before, 1e-3 * last[name])
        else:
            missed = unseen.get(name, 0.0)
            whole = abs(last[name] + missed - start[name])
            is_hidden = abs(missed) > max(2 * before, 2 * latest, whole / 4, rounding)
        if is_hidden:
            keys.append(name[0])
    return list(dict.fromkeys(keys))


def _unseen(finest: Scenario, seen: Moments) -> Moments:
    """Return what each moment gains when the cells are cut finely, along one axis at a time."""
    shape, gains = finest.grid.shape, dict.fromkeys(seen, 0.0)
    cuts = min(_MOST_CUTS, max(_FEWEST_CUTS, _PROBE_CELLS // math.prod(shape)))
    for axis in range(len(shape) if seen else 0):
        cells = [count * (cuts if index == axis else 1) for index, count in enumerate(shape)]
        with suppress(InputError), collected_warnings():  # past a limit, the runs must decide
            probed = _moments(finest.plan.with_overrides({"grid.cells": cells}))
            for name in gains.keys() & probed.keys():
                gains[name] += probed[name] - seen[name]
    return gains


def _moments(plan: Plan) -> Moments:
    grid = plan.domain.grid
    axes = np.ix_(*((np.arange(count) + 0.5) / count for count in grid.shape))
    # The slopes keep two steps that are rounded the same way from cancelling.
    weight = 1 + sum(slope * axis for slope, axis in zip((0.618, 0.414), axes, strict=False))
    with np.errstate(all="ignore"):
        return {
            (key, kind): float(np.nansum(np.square(field, dtype=float) * weight))
            * plan.domain.cell_volume
            for key, kind, field in _fields(plan)
        }


def _fields(plan: Plan) -> Iterator[tuple[str, str, Any]]:
    """Yield the key, a name and the values of each thing that varies in space, but not in time."""
    grid, varying = plan.domain.grid, {"x", "y"}
    groups = plan.model.groups
    for name, value in plan.values.items():
        varying.update(name for part in parts_of(value) if isinstance(part, np.ndarray))
    for key, value in entries(plan.tables):
        section, _, name = key.partition(".")
        read = {"parameters": plan.values, "maps": plan.values, "initial": plan.initial}
        fields = read.get(section, {})
        arrays = [each for each in parts_of(fields.get(name)) if isinstance(each, np.ndarray)]
        if arrays:
            is_drawn = any(inner.endswith("where") for inner, _ in entries(value))
            yield key, "drawn" if is_drawn else "raster", np.stack(np.broadcast_arrays(*arrays))
        is_entry = isinstance(fields.get(name.partition(".")[0]), ByGroup)
        for part in _parts(value, is_field=name in fields or is_entry):
            needed = needs(names_in(part), plan.values)
            if needed & varying and needed <= {"x", "y", *plan.values} - plan.scheduled:
                with suppress(InputError):
                    yield (
                        key,
                        str(part),
                        evaluate(as_number(part), grid, plan.values, groups=groups),
                    )
    if plan.domain.place is not None:
        yield "grid.population", "raster", plan.domain.place.population
    if plan.mask is not None:
        yield "grid.mask", "cells", plan.mask
    for event in plan.events:
        if isinstance(event, Wall):
            yield event.key, "cells", event.region.whole_cells()
        elif isinstance(event, Outbreak) and len(event.cells) > 1:
            seeded = np.zeros(grid.shape)
            seeded.flat[event.cells] = 1
            yield f"{event.key}.radius", "cells", seeded


def _parts(text: Any, *, is_field: bool) -> list[sympy.Basic]:
    """Return the jumps in an expression, and the whole of it too if it is a field."""
    try:
        expression = parse(text) if isinstance(text, str) else sympy.S.Zero
    except InputError:  # a name of a file or of a zone
        return []
    parts = [*expression.atoms(*_JUMPS), *([expression] if is_field else [])]
    return [part for part in parts if not part.has(SpatialOperator)]
