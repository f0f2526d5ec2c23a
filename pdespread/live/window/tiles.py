"""A small map or profile of every compartment, with its count, its share and its colour bar."""

from __future__ import annotations

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QImage, QPainter, QPaintEvent, QResizeEvent, QTransform
from PySide6.QtWidgets import QAbstractButton, QWidget

from ..colours import OVERVIEW, Painter
from ..frame import Frame
from . import theme
from .outlines import Borders, extent, filling, pen

_LEFT, _RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight
_ABOVE, _BELOW, _MARGIN = 36, 27, 5  # pixels around a tile's picture
_MOST_PIXELS = 160


class Tile(QAbstractButton):
    """One compartment. A click shows it in the large view."""

    def __init__(self, name: str, frame: Frame, colours: Painter, borders: Borders) -> None:
        super().__init__()
        scenario = frame.moment.scenario
        self._name, self._colours, self._borders = name, colours, borders
        self._grid, self._extent = scenario.grid, extent(scenario.grid)
        self._ramp = _image(colours.ramps[name][None])
        self._title = theme.title(name, scenario.model) if name else "Everyone"
        self.count = self.share = ""
        self.setText(self._title)
        self.setToolTip(f"Show {name or 'everyone'} in the large view")
        self.setCheckable(True)
        self.setAutoExclusive(True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def show_frame(self, frame: Frame) -> None:
        """Take the numbers of a frame. Its picture is made when the tile is painted."""
        curves, people = frame.moment.curves, frame.setup.roles.people
        everyone = sum(curves[name][-1] for name in people)
        total = curves[self._name][-1] if self._name else everyone
        self._frame, self.count = frame, theme.count(total)
        is_part = self._name in people and len(people) > 1 and everyone > 0
        self.share = theme.percent(total / everyone) if is_part else ""
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            if self.isChecked() or self.hasFocus():
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.setPen(QColor(theme.ACCENT))
                painter.setBrush(QColor(theme.ACCENT_PALE if self.isChecked() else theme.PAPER))
                painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 6, 6)
                painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            room = QRectF(self.rect()).adjusted(_MARGIN, _ABOVE, -_MARGIN, -_BELOW)
            self._write_counts(painter, room)
            if self._grid.dim == 2:
                self._draw_map(painter, room)
            else:
                self._draw_profile(painter, room)

    def _write_counts(self, painter: QPainter, room: QRectF) -> None:
        line = QRectF(room.left(), 3, room.width(), 16)
        painter.setFont(theme.font(12, bold=True))
        painter.setPen(QColor(self._colours.colours.get(self._name, theme.INK)).darker(115))
        painter.drawText(line, _LEFT, self._title)
        painter.setFont(theme.font(11))
        painter.setPen(QColor(theme.INK))
        line.translate(0, 16)
        count = self.count
        if painter.fontMetrics().horizontalAdvance(f"{count} {self.share}") > line.width():
            count = theme.brief(float(count.replace(",", "")))
        painter.drawText(line, _LEFT, count)
        painter.setPen(QColor(theme.FAINT))
        painter.drawText(line, _RIGHT, self.share)

    def _write_scale(self, painter: QPainter, line: QRectF, low: str, high: str) -> None:
        painter.setFont(theme.font(10))
        painter.setPen(QColor(theme.FAINT))
        painter.drawText(line, _LEFT, low)
        painter.drawText(line, _RIGHT, high)

    def _draw_map(self, painter: QPainter, room: QRectF) -> None:
        box = QRectF(
            room.topLeft(),
            self._extent.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio),
        )
        box.moveCenter(room.center())
        stride = max(1, round(max(self._grid.shape) / _MOST_PIXELS))
        picture = _image(self._colours.picture(self._name, stride)[::-1])
        painter.setRenderHint(
            QPainter.RenderHint.SmoothPixmapTransform, box.width() < picture.width()
        )
        painter.drawImage(box, picture)
        bar = QRectF(room.left(), room.bottom() + 4, room.width(), 6)
        painter.drawImage(bar, self._ramp)
        painter.setPen(QColor(theme.LINE))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRects([box, bar])
        low, high, log = self._colours.scale(self._name)
        ends = (("≤" if log else "") + theme.brief(low), theme.brief(high))
        if self._name == OVERVIEW:
            ends = ("0", f"{100 * high:.3g}% infected")
        self._write_scale(painter, QRectF(bar.left(), bar.bottom() + 1, bar.width(), 13), *ends)
        painter.setTransform(self._onto(box))
        for kind in ("roads", "lifted", "quarantine"):
            painter.strokePath(self._borders.paths[kind], pen(kind, 1))

    def _draw_profile(self, painter: QPainter, room: QRectF) -> None:
        frame, colours = self._frame, self._colours
        names = frame.moment.scenario.model.compartments
        shown = (self._name,) if self._name else frame.setup.roles.people
        present = [name for name in shown if frame.moment.data[names.index(name)].any()]
        tallest = max(present or shown, key=lambda name: colours.scale(name).high)
        low, high, _ = colours.scale(tallest)
        line = QRectF(room.left(), room.bottom() + 5, room.width(), 13)
        self._write_scale(painter, line, "", f"{theme.brief(low)} to {theme.brief(high)}")
        painter.setPen(QColor(theme.LINE))
        painter.setBrush(QColor(theme.PAPER))
        painter.drawRect(room)
        painter.setTransform(self._onto(room))
        for kind, path in self._borders.paths.items():
            painter.fillPath(path, filling(kind))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        part = slice(None, None, max(1, self._grid.shape[0] // 400))
        for name in shown:
            heights = colours.heights(tallest, frame.moment.data[names.index(name)][part])
            path = pg.arrayToQPath(self._grid.axes_coords[0][part], 0.02 + 0.96 * heights)
            painter.strokePath(path, pg.mkPen(colours.colours[name]))

    def _onto(self, box: QRectF) -> QTransform:
        """Return the transform from the grid's coordinates to a box, with north up."""
        wide, high = box.width() / self._extent.width(), box.height() / self._extent.height()
        left, bottom = self._extent.left(), self._extent.top()
        return QTransform(wide, 0, 0, -high, box.left() - wide * left, box.bottom() + high * bottom)


class Tiles(QWidget):
    """Lays the tiles out in as many columns as makes them largest."""

    chosen = Signal(str)

    def __init__(self, frame: Frame, colours: Painter, borders: Borders) -> None:
        super().__init__()
        names = [OVERVIEW] * colours.has_overview + [*frame.moment.scenario.model.compartments]
        self.tiles = {name: Tile(name, frame, colours, borders) for name in names}
        grid = frame.moment.scenario.grid
        self._aspect = extent(grid).height() / extent(grid).width() if grid.dim == 2 else 0.6
        for name, tile in self.tiles.items():
            tile.setParent(self)
            tile.toggled.connect(lambda on, name=name: self.chosen.emit(name) if on else None)
            tile.show_frame(frame)
        self.tiles[names[0]].setChecked(True)

    def minimumSizeHint(self) -> QSize:
        return QSize(340, 180)

    def arrangement(self, width: int, height: int) -> tuple[int, int, int]:
        """Return the columns, the rows and a tile's height, for a space to fill."""

        def size_of_pictures(columns: int) -> tuple[float, int]:
            room = height / math.ceil(len(self.tiles) / columns) - _ABOVE - _BELOW
            return min(width / columns - 2 * _MARGIN, room / self._aspect), -columns

        columns = max(range(1, max(1, min(len(self.tiles), width // 85)) + 1), key=size_of_pictures)
        rows = math.ceil(len(self.tiles) / columns)
        wanted = round((width // columns - 2 * _MARGIN) * self._aspect) + _ABOVE + _BELOW
        return columns, rows, min(height // rows, wanted)

    def resizeEvent(self, event: QResizeEvent) -> None:
        columns, _, height = self.arrangement(self.width(), self.height())
        width = self.width() // columns
        for index, tile in enumerate(self.tiles.values()):
            tile.setGeometry(index % columns * width, index // columns * height, width, height)


def _image(rgba: np.ndarray) -> QImage:
    pixels = np.ascontiguousarray(rgba)
    shared = QImage(pixels.data, pixels.shape[1], pixels.shape[0], QImage.Format.Format_RGBX8888)
    return shared.convertToFormat(QImage.Format.Format_RGB32)
