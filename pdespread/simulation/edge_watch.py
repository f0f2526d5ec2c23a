"""Warn when an epidemic reaches the edge of a grid that stands for an unbounded region."""

from __future__ import annotations

import warnings

import numpy as np

from ..errors import PdespreadWarning
from ..model import GRID_SIDES, covered_sides
from ..schema import Plan

_REACHED = 1e-3  # of the highest infected density so far
_STARTS_THERE = 0.5


class EdgeWatch:
    """Watches the infected on every side of the grid, and warns once.

    A side on which the epidemic starts is a mirror, or the back of a wave, and is left out. So is
    one on which an infected compartment has a condition, which makes it a real edge.
    """

    def __init__(self, plan: Plan) -> None:
        model, grid = plan.model, plan.domain.grid
        self._rows = [model.compartments.index(name) for name in model.infected]
        stated = [each for each in model.boundaries if each.compartment in model.infected]
        real = {side for each in stated for side in covered_sides(each, stated)}
        self._sides = {
            f"{name} = {bound:g}": (axis, index)
            for axis, name in enumerate(plan.domain.axes)
            for index, bound in zip((0, -1), grid.axes_bounds[axis], strict=True)
            if GRID_SIDES[2 * axis - index] not in real
        }
        self._peak, self._shape = 0.0, grid.shape

    def look(self, data: np.ndarray, t: float) -> None:
        """Check one state."""
        infected = data[self._rows].reshape(-1, *self._shape).sum(axis=0)
        is_first = self._peak == 0
        self._peak = max(self._peak, float(infected.max()))
        if self._peak == 0:
            return
        levels = {
            side: infected.take(index, axis).max() / self._peak
            for side, (axis, index) in self._sides.items()
        }
        if is_first and min(levels.values(), default=1) < _STARTS_THERE:
            self._sides = {s: at for s, at in self._sides.items() if levels[s] < _STARTS_THERE}
        if reached := [side for side in self._sides if levels[side] > _REACHED]:
            self._sides = {}
            warnings.warn(
                f"The epidemic has reached the edge {reached[0]} by time {t:.6g}, so the grid no "
                "longer stands for an unbounded region. Widen grid.bounds or lower run.until.",
                PdespreadWarning,
                stacklevel=2,
            )
