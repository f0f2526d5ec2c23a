"""The middle of the window: the large view, the tiles and the charts of one scenario."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
)

from ...model import Groups
from ..brush import cell_at
from ..colours import Painter
from ..frame import Frame, GroupView
from . import theme
from .charts import Chart
from .outlines import Borders
from .tiles import Tiles
from .views import MapCanvas, ProfileCanvas

_TURNS = 4  # While running, each tile and chart is drawn in one frame out of so many.


class Stage(QFrame):
    """Shows frames. The large view shows every one, and the rest take turns."""

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.setObjectName("stage")
        self._given, scenario = frame, frame.moment.scenario
        self._groups = scenario.model.groups
        self.group_boxes = {axis: _group_box(axis, self._groups) for axis in self._groups.axes}
        for box in self.group_boxes.values():
            box.currentIndexChanged.connect(self._choose_groups)
        self._view = GroupView(self._groups.select({}))
        self._frame = frame = self._view.of(frame)
        self._colours, self._borders = Painter(frame), Borders(scenario.grid)
        self.canvas = (MapCanvas if scenario.grid.dim == 2 else ProfileCanvas)(frame)
        self.canvas.hovered.connect(self._point_at)
        self._pointer: tuple[float, ...] | None = None
        self._tiles = Tiles(frame, self._colours, self._borders)
        self._tiles.chosen.connect(self._choose)
        self.tiles = self._tiles.tiles
        self._name = next(iter(self.tiles))

        model = scenario.model
        groups = [list(model.infected), [n for n in model.compartments if n not in model.infected]]
        self.charts = [Chart(names, frame, self._colours.colours) for names in groups if names]
        self.charts[-1].label_time()
        self.clear_ghosts = _link("Pale: earlier runs  ✕", "Forget the curves of earlier runs")
        self.charts[0].header.addWidget(self.clear_ghosts)
        self._parts: list[Callable[[Frame], None]] = [
            *(tile.show_frame for tile in self.tiles.values()),
            *(chart.show_frame for chart in self.charts),
        ]
        self._turns = itertools.cycle(range(_TURNS))
        self._is_whole = False
        self._lay_out(is_map=scenario.grid.dim == 2)
        self._redraw()

    def show_frame(self, frame: Frame, *, whole: bool) -> None:
        """Draw a frame, in all the parts if `whole`."""
        if frame is self._given and self._is_whole:
            return
        self._given, self._is_whole = frame, whole
        self._frame = frame = self._view.of(frame)
        self._colours.look(frame)
        if self._borders.update(frame.layers):
            self.canvas.show_borders(self._borders)
        self.canvas.show_frame(frame, self._colours, self._name)
        for part in self._parts if whole else self._parts[next(self._turns) :: _TURNS]:
            part(frame)
        self.clear_ghosts.setVisible(bool(frame.moment.ghosts))
        self._point_at(self._pointer)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Leave to the charts the height that the tiles have no use for."""
        _, rows, height = self._tiles.arrangement(self._tiles.width(), self.height() // 2)
        self._tiles.setMaximumHeight(rows * height)

    def _lay_out(self, *, is_map: bool) -> None:
        self.readout = theme.label("", "faint")
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        fit = _link("Zoom out", "The wheel zooms, and the middle button pans")
        fit.clicked.connect(self.canvas.show_all)
        self.log = QCheckBox("Log colours")
        self.log.setObjectName("faint")
        self.log.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.log.setChecked(self._colours.log)
        self.log.toggled.connect(self._use_log)
        footer = QHBoxLayout()
        footer.addWidget(self.readout, 1)
        footer.addWidget(fit)
        if is_map:
            footer.addWidget(self.log)
        left, right, layout = QVBoxLayout(), QVBoxLayout(), QHBoxLayout(self)
        left.addWidget(self.canvas, 1)
        left.addLayout(footer)
        if self.group_boxes:
            choices = QHBoxLayout()
            choices.addWidget(theme.label("Show", "faint"))
            for box in self.group_boxes.values():
                choices.addWidget(box)
            choices.addStretch()
            right.addLayout(choices)
        right.addWidget(self._tiles, 30)
        for chart in self.charts:
            right.addWidget(chart, 10 // len(self.charts))
        for widget in (self.canvas, *self.charts):
            widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        layout.setContentsMargins(4, 4, 8, 4)
        layout.addLayout(left, 58)
        layout.addLayout(right, 42)

    def _choose(self, name: str) -> None:
        self._name = name
        self._redraw()

    def _choose_groups(self) -> None:
        places = {axis: box.currentIndex() for axis, box in self.group_boxes.items()}
        labels = {axis: self._groups.axes[axis][k - 1] for axis, k in places.items() if k}
        self._view = GroupView(self._groups.select(labels))
        self._colours.start(self._view.of(self._given))
        self._redraw()

    def _use_log(self, log: bool) -> None:
        self._colours.log = log
        self._redraw()

    def _redraw(self) -> None:
        self._is_whole = False
        self.show_frame(self._given, whole=True)

    def _point_at(self, point: tuple[float, ...] | None) -> None:
        """Write out the densities under the pointer."""
        self._pointer, moment = point, self._frame.moment
        scenario = moment.scenario
        cell = None if point is None else cell_at(scenario.grid, point)
        if point is None or cell is None:
            self.readout.setText("Lengths in km, densities per km²" if scenario.place else "")
            return
        parts = [f"{axis} {value:.4g}" for axis, value in zip("xy", point, strict=False)]
        if self._frame.layers.open[cell]:
            densities = zip(
                scenario.model.compartments, (each[cell] for each in moment.data), strict=True
            )
            parts += [f"{name} {theme.brief(value)}" for name, value in densities]
        width = self.readout.fontMetrics().horizontalAdvance
        if width("   ".join(parts)) > self.readout.width() and len(parts) > len(point):
            del parts[: len(point)]  # The axes show these.
        while len(parts) > 1 and width("   ".join(parts)) > self.readout.width():
            parts.pop()  # Half a number would be a wrong one.
        self.readout.setText("   ".join(parts))


def _group_box(axis: str, groups: Groups) -> QComboBox:
    box = QComboBox()
    box.addItems([f"every {axis}", *(f"{axis} {label}" for label in groups.axes[axis])])
    box.setAccessibleName(f"The {axis} to show")
    box.setToolTip("The maps and curves show these groups. The tools act on all groups.")
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(10)
    box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return box


def _link(text: str, tip: str) -> QToolButton:
    button = QToolButton()
    button.setObjectName("faint")
    button.setStyleSheet("padding: 1px 3px")
    button.setText(text)
    button.setToolTip(tip)
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return button
