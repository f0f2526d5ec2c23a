"""The totals over time, with the ghosts of earlier runs behind them."""

from __future__ import annotations

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QHBoxLayout, QToolButton, QVBoxLayout, QWidget

from ...plotting import round_up
from ..curves import Curves
from ..frame import Frame
from . import theme
from .icons import swatch
from .plots import BriefAxis, line_pen, style_axes

_MOST_POINTS = 250
_MOST_CHIPS = 8


class Chart(QWidget):
    """Some compartments' curves, each with a button that hides it."""

    def __init__(self, names: list[str], frame: Frame, colours: dict[str, str]) -> None:
        super().__init__()
        self._frame, self._colours = frame, colours
        self._ghosts: tuple[Curves, ...] = ()
        self._ranges: tuple[float, ...] = ()
        self._plot = pg.PlotWidget(
            background=theme.PAPER, enableMenu=False, axisItems={"left": BriefAxis("left")}
        )
        style_axes(self._plot.getPlotItem())
        self._plot.getAxis("left").setWidth(44)
        self._plot.setMouseEnabled(False, False)
        self._plot.disableAutoRange()
        self._plot.setMinimumHeight(70)
        self._plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.lines = {name: self._add_line(name, 1.0) for name in names}
        self.ghost_lines: list[tuple[str, pg.PlotCurveItem]] = []

        model, self.header = frame.moment.scenario.model, QHBoxLayout()
        self.header.setSpacing(2)
        self.chips = {name: QToolButton() for name in names}
        for name, chip in self.chips.items():
            chip.setObjectName("chip")
            chip.setText(theme.title(name, model) if len(names) < 3 else name)
            chip.setToolTip(f"Show or hide the curve of {theme.title(name, model)}")
            chip.setIcon(swatch(colours[name]))
            chip.setIconSize(QSize(12, 12))
            chip.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
            chip.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            chip.setCheckable(True)
            chip.setChecked(name not in model.auxiliary)
            chip.toggled.connect(lambda: self.show_frame(self._frame))
            if len(names) > _MOST_CHIPS:
                chip.setMinimumWidth(16)
            self.header.addWidget(chip)
        self.header.addStretch()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(self.header)
        layout.addWidget(self._plot)

    def label_time(self) -> None:
        """Name the horizontal axis."""
        self._plot.setLabel("bottom", "time", color=theme.FAINT, **{"font-size": "11px"})

    def show_frame(self, frame: Frame) -> None:
        """Draw the run so far."""
        self._frame, moment = frame, frame.moment
        if moment.ghosts != self._ghosts:
            self._draw_ghosts(moment.ghosts)
        shown = [name for name, chip in self.chips.items() if chip.isChecked()]
        for name, line in (*self.lines.items(), *self.ghost_lines):
            line.setVisible(name in shown)
        for name in shown:
            self.lines[name].setData(*_thinned(moment.curves, name))

        runs = (*moment.ghosts, moment.curves)
        end = max(run.times[-1] for run in runs)
        until = moment.scenario.until
        span = round_up(max(end, until / 50)) if end else until
        high = max((run[name].max() for run in runs for name in shown), default=0.0)
        low = min((run[name].min() for run in runs for name in shown), default=0.0)
        ranges = (
            (min(span, until) if end <= until else span) or 1.0,
            -round_up(min(-low, 1e300)) if -low > 1e-6 * high else 0.0,
            round_up(min(high, 1e300)) or 1.0,
        )
        if ranges != self._ranges:
            self._ranges = ranges
            self._plot.setXRange(0, ranges[0], padding=0.025)
            self._plot.setYRange(*ranges[1:], padding=0.06)

    def _add_line(self, name: str, opacity: float) -> pg.PlotCurveItem:
        line = pg.PlotCurveItem(pen=line_pen(self._colours[name], opacity), antialias=True)
        line.setSegmentedLineMode("on")  # Qt is very slow at joining thick lines.
        line.setZValue(opacity)
        self._plot.addItem(line)
        return line

    def _draw_ghosts(self, ghosts: tuple[Curves, ...]) -> None:
        for _, line in self.ghost_lines:
            self._plot.removeItem(line)
        self._ghosts, self.ghost_lines = ghosts, []
        for age, ghost in enumerate(reversed(ghosts)):
            for name in self.lines:
                line = self._add_line(name, 0.36 * 0.75**age)
                line.setData(*_thinned(ghost, name))
                line.setCacheMode(line.CacheMode.DeviceCoordinateCache)
                self.ghost_lines.append((name, line))


def _thinned(curves: Curves, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Keep about a point for every other pixel, and the peak."""
    values = curves[name]
    stride = 1 << (len(values) // _MOST_POINTS).bit_length()
    rows = np.union1d(np.arange(0, len(values), stride), [values.argmax(), len(values) - 1])
    return curves.times[rows], values[rows]
