"""One colour and one colormap for each compartment, the same in every figure."""

from __future__ import annotations

import colorsys
import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

SEA = "#c2c6cb"
COAST = "#5f666d"
EMPTY = "#fffdf7"
_DARKEST = "#0d0a12"

# From the colour-blind-safe palettes of Okabe and Ito and of Paul Tol.
_USUAL = {
    "S": "#0072b2",
    "E": "#e69f00",
    "I": "#d55e00",
    "R": "#009e73",
    "D": "#3d3833",
    "V": "#56b4e9",
    "F": "#cc79a7",
    "u": "#882255",
}
_SPARE = ("#332288", "#999933", "#aa4499", "#44aa99", "#661100", "#ee8866", "#117733", "#888888")


def colour(name: str, among: Iterable[str] = ()) -> str:
    """Return the colour that pdespread's figures give to a compartment.

    Args:
        name: The compartment. S, E, I, R, D, V, F and u have fixed, colour-blind-safe colours.
        among: All the model's compartments, such as `result.compartments`, which then get
            different colours. Without them, two other names may get the same one.

    Returns:
        The colour as "#rrggbb".
    """
    if name in _USUAL:
        return _USUAL[name]
    # A name's own checksum picks its colour, so that it mostly keeps it from model to model.
    taken: dict[str, str] = {}
    for other in sorted({name, *among} - _USUAL.keys()):
        first = zlib.crc32(other.encode()) % len(_SPARE)
        free = [c for c in _SPARE[first:] + _SPARE[:first] if c not in taken.values()]
        taken[other] = free[0] if free else _overflow(len(taken))
    return taken[name]


def colormap(name: str, among: Iterable[str] = ()) -> Colormap:
    """Return a compartment's colormap, which runs from pale to dark through its colour.

    Lightness falls steadily, so the map reads in grey and with any colour blindness.

    Args:
        name: The compartment.
        among: All the model's compartments, as for `colour`.

    Returns:
        A Matplotlib colormap, which draws NaN in the grey of the sea.
    """
    from matplotlib.colors import LinearSegmentedColormap, to_rgb

    pale, own, darkest = (np.array(to_rgb(c)) for c in (EMPTY, colour(name, among), _DARKEST))
    dark = 0.4 * own + 0.6 * darkest
    position = (_lightness(pale) - _lightness(own)) / (_lightness(pale) - _lightness(dark))
    stops = [(0.0, tuple(pale)), (position, tuple(own)), (1.0, tuple(dark))]
    return LinearSegmentedColormap.from_list(f"pdespread_{name}", stops).with_extremes(bad=SEA)


def _lightness(rgb: np.ndarray) -> float:
    """Return the cube root of the luminance, with the weights of sRGB and a gamma of 2.2."""
    return float(np.dot(rgb**2.2, (0.2126, 0.7152, 0.0722)) ** (1 / 3))


def _overflow(number: int) -> str:
    """Return a colour for models that have used up the palette, by steps of the golden angle."""
    rgb = colorsys.hls_to_rgb(number * 0.381966 % 1, 0.3 + 0.12 * (number % 3), 0.6)
    return "#" + "".join(f"{round(255 * part):02x}" for part in rgb)
