"""The tools, their options, and what a stroke of each does."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QLocale, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFrame,
    QSizePolicy,
    QStackedWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...plotting import colour
from ..colours import QUARANTINE, ROAD, WALL
from ..frame import Frame
from ..session import Session
from . import theme
from .icons import icon
from .parameters import Slider

Action = Callable[[Session], object]


class Tool(NamedTuple):
    ink: str
    size: int  # a notch of the brush's slider
    hint: str


TOOLS = {
    "outbreak": Tool(colour("I"), 45, "Click the map to start an outbreak."),
    "wall": Tool(
        WALL, 25, "Drag to draw a wall. A closed ring, well clear of the cases, holds them."
    ),
    "quarantine": Tool(QUARANTINE, 72, "Drag over an area to put it in quarantine."),
    "road": Tool(ROAD, 25, "Drag to draw a road, along which people move faster."),
    "people": Tool(colour("S"), 62, "Drag to add healthy people."),
    "erase": Tool("#ffffff", 62, "Drag over walls, roads and quarantine to erase them."),
}
_SMALLEST, _LARGEST = 0.003, 0.2  # radii of the brush, in lengths of the grid


class Toolbox(QFrame):
    """The tools for one scenario. Those that its model gives nothing to act on are disabled."""

    changed = Signal()  # the tool or the brush
    adjusted = Signal(object)  # an `Action` that gives what is drawn other options

    def __init__(self, frame: Frame) -> None:
        super().__init__()
        self.setObjectName("tools")
        self.setFixedWidth(132)
        self._grid, self._roles = frame.moment.scenario.grid, frame.setup.roles
        self.tool, self._sizes = "outbreak", {name: tool.size for name, tool in TOOLS.items()}
        self._scales: object = None
        layout = QVBoxLayout(self)
        layout.setContentsMargins(7, 10, 8, 8)
        layout.setSpacing(3)
        layout.addWidget(theme.label("DRAW", "heading"))
        self.buttons = {name: self._make_button(name, key) for key, name in enumerate(TOOLS, 1)}
        for button in self.buttons.values():
            layout.addWidget(button)
        self.buttons[self.tool].setChecked(True)

        self.brush = Slider(0, 100, self._sizes[self.tool])
        self.brush.setAccessibleName("Brush size")
        self.brush.valueChanged.connect(self._resize)
        layout.addSpacing(10)
        layout.addWidget(theme.label("Brush size", "faint"))
        layout.addWidget(self.brush)
        layout.addSpacing(4)
        self._pages = QStackedWidget()
        self._make_options(frame)
        layout.addWidget(self._pages, 1)

    @property
    def radius(self) -> float:
        """The radius of the brush, in the grid's units."""
        length = max(high - low for low, high in self._grid.axes_bounds)
        share = _SMALLEST * (_LARGEST / _SMALLEST) ** (self.brush.value() / 100)
        return float(f"{length * share:.3g}")

    def action(self, points: list[tuple[float, ...]], erases: bool) -> Action | None:
        """Return what a stroke does. One that `erases` takes away what the tool would add."""
        tool, radius = self.tool, self.radius
        if tool == "outbreak":
            share, move = self.share.value() / 100, self.move_box.currentText()
            return (
                None
                if erases
                else lambda s: s.seed(points[-1], radius=radius, share=share, move=move)
            )
        paint = self._erasing(tool) if erases or tool == "erase" else self._painting(tool)
        return lambda session: paint(session, session.brush(points, radius=radius))

    def show_frame(self, frame: Frame) -> None:
        """Show the strengths of what is drawn, which undo or a saved file may have set."""
        scales, roles = frame.layers.scales, self._roles
        if scales == self._scales:
            return
        self._scales = scales
        for box, table, names, unit in (
            (self.movement, "zones", roles.movement, 100),
            (self.contacts, "zones", roles.contacts, 100),
            (self.traffic, "roads", roles.movement, 1),
        ):
            if names and isinstance(value := scales.get(table, {}).get(names[0]), float):
                with QSignalBlocker(box):
                    box.setValue(value * unit)

    def _painting(self, tool: str) -> Callable[[Session, np.ndarray], None]:
        density, traffic = self.density.value(), self.traffic.value()
        zone = {"movement": self.movement.value() / 100, "contacts": self.contacts.value() / 100}
        actions: dict[str, Callable[[Session, np.ndarray], None]] = {
            "wall": Session.add_wall,
            "quarantine": lambda session, cells: session.add_quarantine(cells, **zone),
            "road": lambda session, cells: session.add_road(cells, movement=traffic),
            "people": lambda session, cells: session.add_people(cells, density=density),
        }
        return actions[tool]

    def _erasing(self, tool: str) -> Callable[[Session, np.ndarray], None]:
        if tool == "people" or (tool == "erase" and self.erase_people.isChecked()):
            return Session.remove_people
        kinds = {"walls": "wall", "roads": "road", "quarantine": "quarantine"}
        chosen = {kind: tool in (owner, "erase") for kind, owner in kinds.items()}
        return lambda session, cells: session.erase(cells, **chosen)

    def _adjust(self, tool: str) -> None:
        paint, nowhere = self._painting(tool), np.zeros(self._grid.shape, dtype=bool)
        self.adjusted.emit(lambda session: paint(session, nowhere))

    def _make_button(self, name: str, key: int) -> QToolButton:
        roles, button = self._roles, QToolButton()
        button.setText(f" {name.capitalize()}")
        button.setIcon(icon(name))
        button.setIconSize(QSize(26, 32))
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        button.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        button.setCheckable(True)
        button.setAutoExclusive(True)
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.setShortcut(QKeySequence(str(key)))
        button.toggled.connect(lambda on: self._choose(name) if on and name != self.tool else None)
        targets = {
            "road": roles.movement,
            "quarantine": roles.movement + roles.contacts,
            "people": tuple(filter(None, (roles.healthy, roles.residents))),
        }
        tip = f"{TOOLS[name].hint} (key {key})"
        if name in targets:
            button.setEnabled(bool(targets[name]))
            tip += f"\nIt acts on {', '.join(targets[name])}. The right button erases."
        button.setToolTip(tip if button.isEnabled() else "This model has nothing for it to act on.")
        return button

    def _make_options(self, frame: Frame) -> None:
        self.share, self.move_box = _number(10, 0.1, 90, 1, " %"), QComboBox()
        self.move_box.addItems(self._roles.moves)
        self.movement, self.contacts = _number(0, 0, 100, 1, " %"), _number(30, 0, 100, 1, " %")
        self.traffic = _number(20, 0, 1e4, 1, " ×")
        density = frame.setup.density
        self.density = _number(density, 0, 1e4 * density, max(0, 2 - int(np.log10(density))), "")
        self.erase_people = QCheckBox("People instead")
        for box, tool in (
            (self.movement, "quarantine"),
            (self.contacts, "quarantine"),
            (self.traffic, "road"),
        ):
            box.valueChanged.connect(lambda _, tool=tool: self._adjust(tool))
        self.movement.setEnabled(bool(self._roles.movement))
        self.contacts.setEnabled(bool(self._roles.contacts))
        options: dict[str, dict[str, QWidget]] = {
            "outbreak": {"Share infected": self.share, "Move": self.move_box},
            "quarantine": {"Movement left": self.movement, "Contacts left": self.contacts},
            "road": {"Movement": self.traffic},
            "people": {"Density to add": self.density},
            "erase": {"": self.erase_people},
        }
        for name in TOOLS:
            page = QWidget()
            column = QVBoxLayout(page)
            column.setContentsMargins(0, 0, 0, 0)
            column.setSpacing(3)
            for words, widget in options.get(name, {}).items():
                if words:
                    column.addWidget(theme.label(words, "faint"))
                column.addWidget(widget)
                column.addSpacing(4)
            column.addStretch()
            self._pages.addWidget(page)

    def _choose(self, name: str) -> None:
        self.tool = name
        self._pages.setCurrentIndex(list(TOOLS).index(name))
        self.brush.setValue(self._sizes[name])
        self.changed.emit()

    def _resize(self, notch: int) -> None:
        self._sizes[self.tool] = notch
        self.changed.emit()


def _number(value: float, low: float, high: float, decimals: int, unit: str) -> QDoubleSpinBox:
    box = QDoubleSpinBox()
    box.setLocale(QLocale.c())
    box.setDecimals(decimals)
    box.setRange(low, high)
    box.setValue(value)
    box.setSuffix(unit)
    box.setSingleStep(5 if unit else value / 10)
    box.setKeyboardTracking(False)
    return box
