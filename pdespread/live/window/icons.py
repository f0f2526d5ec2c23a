"""The icons, as SVG on a square of 24."""

from __future__ import annotations

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

from ...plotting import colour
from ..colours import QUARANTINE, ROAD, WALL
from .theme import INK

_SPIKES = "".join(
    f'<path d="M12 6V2.5m-1.5 0h3" transform="rotate({45 * k} 12 12)"/>' for k in range(8)
)
_SHAPES = {
    "run": '<path d="M7 4l13 8-13 8z" fill="white" stroke="white"/>',
    "pause": '<path d="M8 5v14M16 5v14" stroke="white" stroke-width="4"/>',
    "step": f'<path d="M5 5l10 7-10 7z" fill="{INK}"/><path d="M19 5v14"/>',
    "reset": f'<path d="M19 5L9 12l10 7z" fill="{INK}"/><path d="M5 5v14"/>',
    "undo": '<path d="M9 4L4 9l5 5M4 9h10a5.5 5.5 0 010 11h-3"/>',
    "redo": '<path d="M15 4l5 5-5 5M20 9H10a5.5 5.5 0 000 11h3"/>',
    "open": '<path d="M3 19V5h6l2 3h8v3M3 19l3-8h16l-3 8z"/>',
    "save": '<path d="M4 4h13l3 3v13H4zM8 4v5h7V4M8 20v-6h8v6"/>',
    "export": '<path d="M12 15V3M7 8l5-5 5 5M4 14v6h16v-6"/>',
    "outbreak": f'<g stroke="{colour("I")}"><circle cx="12" cy="12" r="5" fill="{colour("I")}"/>'
    f"{_SPIKES}</g>",
    "wall": f'<path d="M2 5h20v15H2z" fill="{WALL}" stroke="none"/><path stroke="white" '
    'stroke-width="1.2" d="M2 10h20M2 15h20'
    'M9 5v5M16 5v5M6 10v5m7 0v-5m6 0v5M9 15v5m7 0v-5"/>',
    "quarantine": '<path d="M12 2.5l8 3v6c0 5-4 8.5-8 10-4-1.5-8-5-8-10v-6z" '
    f'stroke="{QUARANTINE}" fill="{QUARANTINE}" fill-opacity="0.25"/>',
    "road": f'<path d="M8 3h8l6 18H2z" fill="{ROAD}" stroke="none"/>'
    '<path d="M12 5v2m0 3.5v2.5m0 3.5v3" stroke="white"/>',
    "people": f'<g fill="{colour("S")}" stroke="none"><circle cx="9" cy="7.5" r="4"/>'
    '<path d="M1.5 21a7.5 8 0 0115 0z"/><circle cx="18" cy="9" r="2.8"/>'
    '<path d="M18.5 21a10 10 0 00-3-6.5c4-2 7.5 1 7.5 6.5z"/></g>',
    "erase": '<path d="M14 3l7 7-10 10H7l-4-4v-2zM8 9l7 7M11 20h10"/>',
    "on": f'<rect x="1" y="6" width="22" height="12" rx="6" fill="{QUARANTINE}" stroke="none"/>'
    '<circle cx="17" cy="12" r="4.3" fill="white" stroke="none"/>',
    "off": '<rect x="1" y="6" width="22" height="12" rx="6" fill="#98a1ad" stroke="none"/>'
    '<circle cx="7" cy="12" r="4.3" fill="white" stroke="none"/>',
}


def icon(name: str) -> QIcon:
    """Return an icon by its name."""
    return _drawn(_SHAPES[name])


def swatch(colour: str) -> QIcon:
    """Return a dot that is filled while its button is checked."""
    dot = f'<circle cx="12" cy="12" r="8" stroke="{colour}" stroke-width="3" fill="{{}}"/>'
    both = _drawn(dot.format("none"))
    both.addPixmap(_drawn(dot.format(colour)).pixmap(96), QIcon.Mode.Normal, QIcon.State.On)
    return both


def _drawn(shapes: str) -> QIcon:
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke="{INK}" '
        f'stroke-width="1.8" stroke-linecap="round" stroke-linejoin="round">{shapes}</svg>'
    )
    pixmap = QPixmap(96, 96)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        QSvgRenderer(QByteArray(svg.encode())).render(painter)
    return QIcon(pixmap)
