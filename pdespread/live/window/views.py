"""The two kinds of canvas: a map in 2D, and profiles in 1D."""

from __future__ import annotations

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainterPath, QPainterPathStroker, QTransform

from ..colours import OVERVIEW, Painter
from ..frame import Frame
from . import theme
from .canvas import Canvas
from .outlines import Borders, filling
from .plots import line_pen


class MapCanvas(Canvas):
    """A map, with north up."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._image, self._tint = (pg.ImageItem(axisOrder="row-major") for _ in range(2))
        for item in (self._image, self._tint):
            item.setImage(np.zeros((*self._grid.shape[::-1], 4), dtype=np.uint8), autoLevels=False)
            item.setRect(self._extent)
            self._view.addItem(item)
        outline = QPainterPath()
        outline.addRect(self._extent)
        edge = self._add_path(1)
        edge.setPen(pg.mkPen(theme.LINE))
        edge.setPath(outline)
        self._borders["walls"].hide()  # The picture has them.
        self._view.setAspectLocked()
        self.show_all()

    def show_all(self) -> None:
        """Undo any zoom."""
        self._view.enableAutoRange()
        self._view.setDefaultPadding(0.005)

    def show_frame(self, frame: Frame, painter: Painter, name: str) -> None:
        """Draw one compartment, or the overview."""
        self._image.setImage(painter.picture(name), autoLevels=False)

    def show_borders(self, borders: Borders) -> None:
        super().show_borders(borders)
        tint = np.zeros((*self._grid.shape[::-1], 4), dtype=np.uint8)
        for kind in ("quarantine", "roads"):
            tint[(borders.cells[kind] & ~borders.cells["walls"]).T] = filling(kind).getRgb()
        self._tint.setImage(tint, autoLevels=False)
        self._tint.setVisible(bool(tint.any()))

    def _footprint(self, points: list[QPointF]) -> QPainterPath:
        # Qt outlines a path to a fixed precision, so this is done in units of the brush.
        radius = max(self.radius, 0.5 * min(self._grid.discretization)) / 100
        scaled, path = [point / radius for point in points], QPainterPath()
        if len(points) == 1:
            path.addEllipse(scaled[0], 100, 100)
        else:
            path.addPolygon(scaled)
            stroker = QPainterPathStroker()
            stroker.setWidth(200)
            stroker.setCapStyle(Qt.PenCapStyle.RoundCap)
            stroker.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
            path = stroker.createStroke(path)
        return QTransform.fromScale(radius, radius).map(path)


class ProfileCanvas(Canvas):
    """Densities along a line. The brush covers an interval of it."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._lines: dict[str, pg.PlotCurveItem] = {}
        self._heights = (0.0, 1.0)
        for kind, item in self._borders.items():
            item.setBrush(filling(kind))
        self.setLabels(bottom="x", left="density")
        self._view.setMouseEnabled(y=False)
        self.show_all()

    def show_all(self) -> None:
        """Undo any zoom."""
        self._view.setRange(xRange=self._grid.axes_bounds[0], yRange=self._heights, padding=0)

    def show_frame(self, frame: Frame, painter: Painter, name: str) -> None:
        """Draw one compartment, or all those that count people."""
        names = frame.moment.scenario.model.compartments
        shown = frame.setup.roles.people if name == OVERVIEW else (name,)
        for each, density in zip(names, frame.moment.data, strict=True):
            if each not in self._lines:
                self._lines[each] = pg.PlotCurveItem(
                    pen=line_pen(painter.colours[each]), antialias=True
                )
                self._lines[each].setZValue(3.5)
                self._view.addItem(self._lines[each])
            self._lines[each].setVisible(each in shown)
            if each in shown:
                self._lines[each].setData(self._grid.axes_coords[0], density)
        present = [each for each in shown if frame.moment.data[names.index(each)].any()]
        scales = [painter.scale(each) for each in present or shown]
        low, high = min(each.low for each in scales), max(each.high for each in scales)
        heights = (low - 0.01 * (high - low), high + 0.04 * (high - low))
        if heights != self._heights:
            self._heights = heights
            self._view.setYRange(*heights, padding=0)
            for item in self._borders.values():
                item.setTransform(QTransform(1, 0, 0, heights[1] - heights[0], 0, heights[0]))

    def _footprint(self, points: list[QPointF]) -> QPainterPath:
        radius = max(self.radius, 0.5 * self._grid.discretization[0])
        left, right = min(p.x() for p in points) - radius, max(p.x() for p in points) + radius
        path = QPainterPath()
        path.addRect(QRectF(QPointF(left, self._heights[0]), QPointF(right, self._heights[1])))
        return path
