"""A slider and a number box for every parameter."""

from __future__ import annotations

import functools
import html
import math
import re

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QFontMetrics, QWheelEvent
from PySide6.QtWidgets import (
    QHBoxLayout,
    QLineEdit,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)

from ...errors import InputError
from ..controls import Control, slider_ranges
from ..frame import Frame
from . import theme

_NOTCHES = 200
_NOTE_WIDTH = 196  # pixels for a name and its note


class Slider(QSlider):
    """A slider that leaves the wheel to the list that it is in."""

    def __init__(self, low: int, high: int, value: int = 0) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(low, high)
        self.setValue(value)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Row(QWidget):
    """One parameter. A number outside the slider's range widens it."""

    changed = Signal(float, bool)  # the value, and whether it goes on with a drag
    refused = Signal(str)

    def __init__(self, name: str, control: Control, note: str, span: tuple[float, float]) -> None:
        super().__init__()
        self._name, self._span, self._is_dragging = name, span, False
        self.slider, self.box = Slider(0, _NOTCHES), QLineEdit()
        self.slider.setPageStep(_NOTCHES // 10)
        self.slider.valueChanged.connect(self._slide)
        self.slider.sliderReleased.connect(self._release)
        self.box.setFixedWidth(62)
        self.box.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.box.editingFinished.connect(self._type)
        tip = f"{name}: {note}" if note else name
        if control.is_factor:
            tip += "\nIt is more than one number, so this is a factor on it."
        if control.needs_reset:
            note, tip = f"from Reset. {note}".rstrip(". "), f"{tip}\nIt acts from time 0 only."
        self.setToolTip(f"<p style='white-space:pre'>{html.escape(tip)}</p>")
        for widget in (self.slider, self.box):
            widget.setAccessibleName(name)
        room = _NOTE_WIDTH - QFontMetrics(theme.font(12)).horizontalAdvance(name)
        note = QFontMetrics(theme.font(11)).elidedText(note, Qt.TextElideMode.ElideRight, room)
        remark = theme.label(note, "faint")
        remark.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        words, numbers, layout = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        words.addWidget(theme.label(f"{name} ×" if control.is_factor else name))
        words.addWidget(remark, 1)
        numbers.addWidget(self.slider)
        numbers.addWidget(self.box)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for line in (words, numbers):
            line.setSpacing(6)
            layout.addLayout(line)
        self._value = math.nan
        self.show_value(control.value)

    def show_value(self, value: float) -> None:
        """Show the run's value, unless the user is in the middle of giving another."""
        if value == self._value or self.slider.isSliderDown() or self.box.isModified():
            return
        self._value = value
        low, high = self._span = min(self._span[0], value), max(self._span[1], value)
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(_NOTCHES * ((value / 2 - low / 2) / (high / 2 - low / 2))))
        self._write(value)

    def _write(self, value: float) -> None:
        self.box.setText(f"{value:.6g}")
        self.box.setCursorPosition(0)

    def _slide(self, notch: int) -> None:
        low, high = self._span
        self._value = float(f"{low * (1 - notch / _NOTCHES) + high * (notch / _NOTCHES):.3g}")
        self._write(self._value)
        self.changed.emit(self._value, self._is_dragging)
        self._is_dragging = self.slider.isSliderDown()

    def _release(self) -> None:
        self._is_dragging = False

    def _type(self) -> None:
        if not self.box.isModified():
            return
        self.box.setModified(False)
        text, self._value = self.box.text().strip(), math.nan
        try:
            self.changed.emit(read_number(text), False)
        except InputError as error:
            self.refused.emit(f"{self._name}: {error}")
        self.box.clearFocus()


def read_number(text: str) -> float:
    """Read a typed number, with a decimal point or a decimal comma."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise InputError(f"'{text}' could mean {whole} or {decimal}. Type one of these.")
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(f"'{text}' is not a number.") from None


class Parameters(QScrollArea):
    """The rows of one scenario."""

    changed = Signal(str, float, bool)
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("parameters")
        self.setFixedWidth(236)
        self.setWidgetResizable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.rows: dict[str, Row] = {}
        self._made_for: object = None

    def show_frame(self, frame: Frame) -> None:
        """Show the values in force, which schedules, undo and refusals change too."""
        controls = frame.layers.controls
        kinds = (frame.setup, {name: control.is_factor for name, control in controls.items()})
        if kinds != self._made_for:
            self._made_for = kinds
            self._build(frame)
        for name, row in self.rows.items():
            row.show_value(controls[name].value)

    def _build(self, frame: Frame) -> None:
        holder, controls = QWidget(), frame.layers.controls
        holder.setObjectName("rows")
        layout = QVBoxLayout(holder)
        layout.setContentsMargins(10, 10, 8, 8)
        layout.setSpacing(5)
        layout.addWidget(theme.label("PARAMETERS" if controls else "NO PARAMETERS", "heading"))
        self.rows, ranges = {}, slider_ranges(frame.moment.scenario, controls)
        for name, control in controls.items():
            row = self.rows[name] = Row(
                name, control, frame.setup.notes.get(name, ""), ranges[name]
            )
            row.changed.connect(functools.partial(self.changed.emit, name))
            row.refused.connect(self.refused)
            layout.addWidget(row)
        layout.addStretch()
        self.setWidget(holder)
