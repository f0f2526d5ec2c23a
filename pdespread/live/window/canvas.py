"""The large view, on which the user draws."""

from __future__ import annotations

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainterPath
from PySide6.QtWidgets import QGraphicsPathItem

from ..frame import Frame
from . import theme
from .outlines import KINDS, Borders, extent, pen
from .plots import style_axes

_DRAWING_BUTTONS = (Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton)


class Canvas(pg.PlotWidget):
    """Reports strokes, and shows each until the run has taken it in. The wheel zooms."""

    pressed = Signal()
    drawn = Signal(list, bool)  # the points, and whether the right button drew them
    hovered = Signal(object)  # a point, or None

    def __init__(self, frame: Frame) -> None:
        super().__init__(background=theme.PAPER, enableMenu=False)
        scenario = frame.moment.scenario
        self._grid, self._extent = scenario.grid, extent(scenario.grid)
        self.radius, self.ink, self.is_stamp = 0.0, theme.INK, False
        self._points: list[QPointF] = []
        self._button = Qt.MouseButton.NoButton
        self._sketches: list[QGraphicsPathItem] = []
        self._view = self.getViewBox()
        self._view.disableAutoRange()
        self._borders = {kind: self._add_path(2 + z) for z, kind in enumerate(KINDS)}
        for kind, item in self._borders.items():
            item.setPen(pen(kind, 2))
        self._cursor = self._add_path(20)
        self._cursor.setPen(pg.mkPen(theme.INK))
        self.setCursor(Qt.CursorShape.CrossCursor)
        style_axes(self.getPlotItem())
        self.setMinimumSize(300, 240)

    def position_of(self, *point: float) -> QPointF:
        """Return the pixel of the viewport that shows a point of the grid."""
        y = point[1] if len(point) > 1 else self._view.viewRect().center().y()
        return self.viewportTransform().map(self._view.mapViewToScene(QPointF(point[0], y)))

    def show_borders(self, borders: Borders) -> None:
        """Draw the borders of walls, roads and zones."""
        for kind, path in borders.paths.items():
            self._borders[kind].setPath(path)

    def drop_sketches(self) -> None:
        """Remove the strokes that are finished."""
        while len(self._sketches) > bool(self._points):
            self.scene().removeItem(self._sketches.pop(0))

    def cancel_stroke(self) -> None:
        """Forget the stroke that is being drawn."""
        self._points, self._button = [], Qt.MouseButton.NoButton

    @property
    def is_drawing(self) -> bool:
        """Whether a button is down."""
        return bool(self._points)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() not in _DRAWING_BUTTONS:
            super().mousePressEvent(event)
        elif not self._points:
            self._points, self._button = [self._point(event)], event.button()
            colour = QColor(self.ink if event.button() == _DRAWING_BUTTONS[0] else "white")
            colour.setAlpha(170)
            self._sketches.append(self._add_path(10))
            self._sketch(self._sketches[-1], colour)
            self.pressed.emit()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point = self._point(event)
        self._cursor.setPath(self._footprint([point]))
        self.hovered.emit(self._coordinates(point))
        if self._points:
            self._points = [point] if self.is_stamp else [*self._points, point]
            self._sketch(self._sketches[-1], self._sketches[-1].brush().color())
        elif event.buttons():
            super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() not in _DRAWING_BUTTONS:
            super().mouseReleaseEvent(event)
        elif event.button() == self._button:
            points = [self._coordinates(point) for point in self._points]
            self.cancel_stroke()
            self.drawn.emit(points, event.button() == Qt.MouseButton.RightButton)

    def leaveEvent(self, event: QEvent) -> None:
        self._cursor.setPath(QPainterPath())
        self.hovered.emit(None)

    def _add_path(self, height: int) -> QGraphicsPathItem:
        item = QGraphicsPathItem()
        item.setPen(Qt.PenStyle.NoPen)
        item.setZValue(height)
        self._view.addItem(item, ignoreBounds=True)
        return item

    def _point(self, event: QMouseEvent) -> QPointF:
        return self._view.mapSceneToView(
            self.viewportTransform().inverted()[0].map(event.position())
        )

    def _coordinates(self, point: QPointF) -> tuple[float, ...]:
        return (point.x(), point.y())[: self._grid.dim]

    def _sketch(self, item: QGraphicsPathItem, colour: QColor) -> None:
        item.setBrush(colour)
        item.setPath(self._footprint(self._points))

    def _footprint(self, points: list[QPointF]) -> QPainterPath:
        raise NotImplementedError
