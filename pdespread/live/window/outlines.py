"""The borders of zones and roads, as paths in the grid's coordinates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainterPath, QPen

from ...plotting import SEA
from ..colours import QUARANTINE, ROAD, WALL
from ..frame import Layers

if TYPE_CHECKING:
    import pde

# The colour of each kind of cell, and the opacity of its filling.
KINDS = {
    "sea": (SEA, 255),
    "roads": (ROAD, 110),
    "lifted": (QUARANTINE, 0),
    "quarantine": (QUARANTINE, 40),
    "walls": (WALL, 255),
}


class Borders:
    """The outline of each kind of cell. In 1D, they are bands from the height 0 to 1."""

    def __init__(self, grid: pde.CartesianGrid) -> None:
        self._grid = grid
        self.paths: dict[str, QPainterPath] = {}
        self.cells: dict[str, np.ndarray] = {}
        self._layers: Layers | None = None

    def update(self, layers: Layers) -> bool:
        """Trace the kinds that have changed, and tell whether any has."""
        if layers is self._layers:
            return False
        self._layers, has_changed = layers, False
        kinds = {kind: getattr(layers, kind) for kind in KINDS if kind != "sea"}
        if self._grid.dim == 1:
            kinds["sea"] = ~layers.open & ~layers.walls
        for kind, cells in kinds.items():
            if not np.array_equal(cells, self.cells.get(kind, ())):
                trace = _bands if self._grid.dim == 1 else _outline
                self.cells[kind], self.paths[kind] = cells, trace(self._grid, cells)
                has_changed = True
        return has_changed


def pen(kind: str, width: float) -> QPen:
    """Return the pen for a kind's border, of so many pixels."""
    made = pg.mkPen(KINDS[kind][0], width=width if kind in ("quarantine", "lifted") else 1)
    if kind == "lifted":
        made.setColor(QColor("#a99bbd"))
        made.setStyle(Qt.PenStyle.DotLine)
    return made


def filling(kind: str) -> QColor:
    """Return the colour that lies over a kind's cells."""
    colour = QColor(KINDS[kind][0])
    colour.setAlpha(KINDS[kind][1])
    return colour


def extent(grid: pde.CartesianGrid) -> QRectF:
    """Return the rectangle that the grid covers."""
    (left, right), (bottom, top) = (*grid.axes_bounds, (0.0, 1.0))[:2]
    return QRectF(left, bottom, right - left, top - bottom)


def _edges(grid: pde.CartesianGrid, axis: int) -> np.ndarray:
    low, high = grid.axes_bounds[axis]
    return np.linspace(low, high, grid.shape[axis] + 1)


def _bands(grid: pde.CartesianGrid, cells: np.ndarray) -> QPainterPath:
    path = QPainterPath()
    for left, right in _edges(grid, 0)[np.diff(cells, prepend=False, append=False)].reshape(-1, 2):
        path.addRect(QRectF(left, 0, right - left, 1))
    return path


def _outline(grid: pde.CartesianGrid, cells: np.ndarray) -> QPainterPath:
    """Join the faces between the cells and the rest into straight runs."""
    ends = []
    for axis in (0, 1):
        faces = np.diff(cells.T if axis else cells, axis=0, prepend=False, append=False)
        across, along = np.nonzero(np.diff(faces, axis=1, prepend=False, append=False))
        points = np.array([_edges(grid, axis)[across], _edges(grid, 1 - axis)[along]])
        ends.append(points[::-1] if axis else points)
    x, y = np.hstack(ends)
    return pg.arrayToQPath(x, y, connect="pairs") if x.size else QPainterPath()
