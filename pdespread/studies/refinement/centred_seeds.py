"""Seed small outbreaks so that they have the same centre and width on every grid.

A run rounds an outbreak to whole cells, which moves it by up to half a cell. That error jumps about
from grid to grid and hides the limit. A seed that is shared among the cells round it tends to the
same limit, and does so steadily, at second order.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compiler import evaluate
from ...model import as_number, parse, parts_of
from ...scenario import Scenario
from ...schema import Outbreak, Plan

_MOST_CELLS = 64  # Each cell becomes an outbreak, and rounding matters less to a wide one.
_SAMPLES = 400  # across a disc


def small_outbreaks(plan: Plan) -> list[str]:
    """Return the keys of the outbreaks that `centred` can share out."""
    outbreaks = [event for event in plan.events if isinstance(event, Outbreak)]
    keys = []
    for index, entry in enumerate(
        plan.tables.get("outbreaks", []) if not plan.domain.place else []
    ):
        each = next(event for event in outbreaks if event.key == f"outbreaks.{index}")
        # A disc draws on its cells by their people, which is even only in an untouched constant.
        is_first = each.time == 0 and sum(event.time == 0 for event in plan.events) == 1
        is_even = not each.source or (is_first and _is_constant(plan.initial[each.source]))
        if len(each.cells) <= _MOST_CELLS and (is_even or not entry.get("radius")):
            keys.append(each.key)
    return keys


def _is_constant(density: Any) -> bool:
    return all(isinstance(part, float) for part in parts_of(density))


def centred(scenario: Scenario, keys: list[str]) -> Scenario:
    """Return the scenario with each of these outbreaks shared among the cells round it."""
    if not keys:
        return scenario
    plan = scenario.plan
    outbreaks: list[dict[str, Any]] = []
    for index, entry in enumerate(plan.tables["outbreaks"]):
        outbreaks += _parts(entry, plan) if f"outbreaks.{index}" in keys else [entry]
    return scenario.with_overrides({"outbreaks": outbreaks})


def _parts(entry: dict[str, Any], plan: Plan) -> Iterator[dict[str, Any]]:
    """Yield an outbreak for each cell.

    Along each axis, a point at s cells from the centre of its own gives that cell the share
    ¾ − s², and its two neighbours (½ ∓ s)²/2. The mean is then the point and the variance is h²/4,
    whatever s is. This is the triangular-shaped cloud of Hockney and Eastwood (1981).
    """
    grid = plan.domain.grid

    def number(name: str) -> float:
        value = as_number(parse(str(entry.get(name, 0))))
        return float(np.ravel(evaluate(value, grid, plan.values, groups=plan.model.groups))[0])

    radius, people = number("radius"), number("people")
    across = (2 * np.arange(_SAMPLES) + 1) / _SAMPLES - 1 if radius else np.zeros(1)
    shares = 1.0 * (functools.reduce(np.add.outer, [across**2] * grid.dim) <= 1)
    for axis, name in enumerate(plan.domain.axes):
        (low, high), count = grid.axes_bounds[axis], grid.shape[axis]
        at = (number(name) + radius * across - low) / (high - low) * count
        inside = grid.periodic[axis] | ((at >= 0) & (at <= count))
        own, s = np.floor(at).astype(int), at % 1 - 0.5
        cloud = np.zeros((len(at), count))
        for step, share in ((-1, (0.5 - s) ** 2 / 2), (0, 0.75 - s**2), (1, (0.5 + s) ** 2 / 2)):
            cell = (own + step) % count if grid.periodic[axis] else (own + step).clip(0, count - 1)
            cloud[np.arange(len(at)), cell] += share * inside
        shares = np.tensordot(shares, cloud, (0, 0))
    shares *= people / shares.sum()
    for cell in zip(*np.nonzero(shares), strict=True):
        axes = zip(plan.domain.axes, grid.axes_coords, cell, strict=True)
        point = {name: float(centres[index]) for name, centres, index in axes}
        yield {**entry, **point, "radius": 0, "people": float(shares[cell])}
