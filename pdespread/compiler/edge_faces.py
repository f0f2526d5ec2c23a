"""The faces on the edge of a domain: which cells have them, and what the maps are there."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..model import GRID_SIDES, symbol
from .stencils import Geometry

# Two extrapolations of a smooth map differ by less than this share.
_AGREEMENT = 0.25


@dataclass(frozen=True)
class EdgeFace:
    """The faces that look one way along an axis, on a side of the grid or on the mask's edge."""

    axis: int
    outward: int
    on_mask: bool

    @property
    def side(self) -> str:
        """The side whose conditions hold there."""
        return "mask" if self.on_mask else GRID_SIDES[2 * self.axis + (self.outward > 0)]

    def named(self, word: str) -> sympy.Symbol:
        """Return the symbol of something on these faces."""
        return symbol(f"_{word}_{'xy'[self.axis]}{int(self.outward > 0)}{'m' * self.on_mask}")

    @property
    def present(self) -> sympy.Symbol:
        """The map that is 1 in each cell with such a face, and 0 elsewhere."""
        return self.named("edge")

    @property
    def share(self) -> sympy.Expr:
        """The length of the true edge over that of the face, which is below 1 on a staircase."""
        return self.named("share") if self.on_mask else sympy.S.One

    def at(self, name: sympy.Symbol) -> sympy.Symbol:
        """Return the symbol for a map's value on the face."""
        return self.named(f"{name.name}_at")

    def slope(self, name: sympy.Symbol) -> sympy.Symbol:
        """Return the symbol for a map's outward slope on the face."""
        return self.named(f"{name.name}_slope")


class EdgeCells:
    """Finds the cells of each kind of edge face.

    A cell that is closed though it lies in the `habitat` is a wall, and makes no edge.
    """

    def __init__(self, geometry: Geometry, habitat: np.ndarray | None) -> None:
        self._geometry = geometry
        self._open = geometry.inside(1.0) != 0
        self._outside = ~self._open if habitat is None else ~self._open & ~habitat
        self._found: dict[EdgeFace, np.ndarray] = {}
        self._shapes: dict[EdgeFace, dict[str, np.ndarray]] = {}

    def cells(self, face: EdgeFace) -> np.ndarray:
        """Return whether each cell has such a face."""
        if face not in self._found:
            last = np.zeros(self._open.shape, dtype=bool)
            if not self._geometry.periodic[face.axis]:
                np.moveaxis(last, face.axis, 0)[-(face.outward > 0)] = True
            beyond = np.roll(self._outside, -face.outward, face.axis)
            self._found[face] = self._open & (beyond & ~last if face.on_mask else last)
        return self._found[face]

    def numbers(
        self, faces: Iterable[EdgeFace], maps: list[sympy.Symbol], values: Mapping[str, Any]
    ) -> dict[str, np.ndarray]:
        """Return the arrays that describe some kinds of face, with the maps' values and slopes."""
        found: dict[str, np.ndarray] = {}
        for face in faces:
            if face not in self._shapes:
                self._shapes[face] = {face.present.name: 1.0 * self.cells(face)}
                self._shapes[face] |= {face.share.name: self._share(face)} if face.on_mask else {}
            found |= self._shapes[face]
            for each in maps:
                groups = np.shape(values[each.name])[: -self._open.ndim]
                cells = np.broadcast_to(values[each.name], groups + self._open.shape)
                pairs = [self._extrapolated(face, cells[k]) for k in np.ndindex(groups)]
                pair = [np.reshape(part, cells.shape) for part in zip(*pairs, strict=True)]
                found[face.at(each).name], found[face.slope(each).name] = pair
        return found

    def _extrapolated(self, face: EdgeFace, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a map and its outward slope on the faces, from the parabola through the cells.

        Where the map is rough, so that the first and the second difference lead to different
        slopes, the face takes its cell's value. A map that is not negative stays so.
        """
        where = np.nonzero(self.cells(face))
        size, line, reached = values.shape[face.axis], [], True
        for depth in range(4):
            along = where[face.axis] - depth * face.outward
            index = (*where[: face.axis], along % size, *where[face.axis + 1 :])
            on_grid = self._geometry.periodic[face.axis] | (along % size == along)
            reached = reached & on_grid & self._open[index]
            line.append(np.where(reached, values[index], np.nan))
        with np.errstate(all="ignore"):
            first, second, _ = steps = -np.diff(line, axis=0)
            bends = np.nan_to_num(-np.diff(steps, axis=0))
            bend = np.median([*bends, 0 * bends[0]], axis=0)
            step = np.nan_to_num(first + bend)
            is_rough = np.abs(second + 2 * bend - step) > _AGREEMENT * np.abs(step)
        step = np.where(is_rough, 0.0, step)
        edge = line[0] + np.where(is_rough, 0.0, step / 2 - bend / 8)
        if values[self._open].min() >= 0:
            edge = np.where(edge < -0.1 * line[0], line[0], np.maximum(edge, 0.0))
        at, slope = np.array(values, dtype=float), np.zeros(values.shape)
        at[where], slope[where] = edge, step / self._geometry.spacing[face.axis]
        return at, slope

    def _share(self, face: EdgeFace) -> np.ndarray:
        """Return |n·e|, for the normal n of the smooth edge and the normal e of each face.

        A staircase is longer than the curve that it follows, by 4/π for a circle on any grid.
        Each straight run of faces stands for the line between the middles of the steps at its
        ends. Where two runs of several faces meet, the corner is real.
        """
        if self._open.ndim == 1:
            return np.ones(self._open.shape)
        axis, other, spacing = face.axis, 1 - face.axis, self._geometry.spacing
        labels, lengths = self._runs(face)
        rise = np.zeros(labels.shape)
        for way in (-1, 1):
            turn = self._runs(EdgeFace(other, way, True))[1]
            # At an inner corner, the next run starts in the cell diagonally outwards.
            inner = self._runs(EdgeFace(other, -way, True))[1]
            turn = np.where(turn > 0, turn, np.roll(inner, (-face.outward, -way), (axis, other)))
            is_end = np.roll(labels, -way, other) != labels
            rise += is_end * turn * ((lengths == 1) | (turn == 1)) / 2
        rise = np.bincount(labels.ravel(), rise.ravel())[labels] * spacing[axis]
        run = np.maximum(lengths, 1) * spacing[other]
        return np.where(labels > 0, run / np.hypot(run, rise), 1.0)

    def _runs(self, face: EdgeFace) -> tuple[np.ndarray, np.ndarray]:
        """Return a number for each straight run of faces, and its length, in each of its cells."""
        cells = np.moveaxis(self.cells(face), face.axis, 0)
        starts = np.diff(cells.astype(int), axis=1, prepend=0) > 0
        labels = np.moveaxis(np.cumsum(starts).reshape(cells.shape) * cells, 0, face.axis)
        return labels, np.bincount(labels.ravel())[labels] * (labels > 0)
