"""The parts that figures are made of: maps, colour bars and curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .scene import Scene
from .style import colour

# A second cue beside colour, for the compartments whose colours are nearest.
_DASHES = {"E": (4, 1.5), "V": (5, 1.5, 1, 1.5), "F": (1, 1.2)}
_TALLEST = 1.5
_FLATTEST = 0.3
_DISTORT_BEYOND = 8


def density_label(scene: Scene, name: str | None = None) -> str:
    if name in scene.auxiliary:
        return "value"
    return "people per km²" if scene.crs and scene.has_population else "density"


def map_aspect(scene: Scene) -> float:
    """Return the height over the width of the room that a map gets."""
    return float(np.clip(_true_aspect(scene), _FLATTEST, _TALLEST))


def draw_map(
    axes: Axes, scene: Scene, values: np.ndarray, colours: Colormap, norm: Normalize
) -> AxesImage:
    """Draw an array on the grid with north up."""
    (west, east), (south, north) = scene.grid.axes_bounds
    strip = not 1 / _DISTORT_BEYOND < _true_aspect(scene) < _DISTORT_BEYOND
    image = axes.imshow(
        values.T,
        cmap=colours,
        norm=norm,
        origin="lower",
        extent=(west, east, south, north),
        aspect="auto" if strip else "equal",
        interpolation="nearest" if max(values.shape) < 400 else "antialiased",
        interpolation_stage="rgba",
    )
    axes.set_xlabel("km east" if scene.crs else "x")
    axes.set_ylabel("km north" if scene.crs else "y")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8)
    return image


def add_colour_bar(axes: Axes, image: Any, label: str, extend: str = "neither") -> None:
    """Put a colour bar beside a panel, exactly as tall as it is."""
    width = 0.05 * min(1.0, axes.get_data_ratio() if axes.get_aspect() == 1 else 0.7) ** 0.5
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, width, 1)), extend=extend)
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    if not isinstance(image.norm, LogNorm):
        bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.formatter = FuncFormatter(lambda value, _: _tick(value, image.norm.vmax))


def add_density_bar(axes: Axes, image: Any, scene: Scene, name: str) -> None:
    extend = "min" if isinstance(image.norm, LogNorm) else "neither"
    add_colour_bar(axes, image, density_label(scene, name), extend)


def draw_curves(
    axes: Axes, scene: Scene, x: np.ndarray, curves: Sequence[tuple[str, np.ndarray]]
) -> dict[str, Line2D]:
    """Draw a labelled line for each compartment."""
    lines = {}
    for name, y in curves:
        style: dict[str, Any] = {"dashes": _DASHES[name]} if name in _DASHES else {}
        marker = "o" if len(x) == 1 else ""
        own = colour(name, scene.compartments)
        (lines[name],) = axes.plot(x, y, color=own, linewidth=1.8, marker=marker, **style)
    add_legend(axes, list(lines.values()), list(lines))
    tidy(axes)
    return lines


def add_legend(axes: Axes, lines: Sequence[Any], labels: Sequence[str], rows: int = 9) -> None:
    """Put a legend beside a panel, where it can hide no curve."""
    axes.legend(
        lines,
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        handlelength=1.6,
        borderaxespad=0.2,
        ncols=1 + (len(labels) - 1) // rows,
        labelspacing=0.5 if rows <= 9 else 0.2,
    )


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.margins(x=0)
    axes.tick_params(labelsize=9)


def label_totals(axes: Axes, scene: Scene, title: str) -> None:
    axes.set_title(title)
    axes.set_xlabel("time")
    axes.set_ylabel("people" if scene.crs and scene.has_population else "total")
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value, 6)))


def stretch_early_times(axes: Axes, which: str, knee: float, end: float) -> None:
    """Make the time axis, "x" or "y", logarithmic past `knee`."""
    smooth = 0.9 / np.log(10)  # at any other width of the linear part, curves get a corner
    getattr(axes, f"set_{which}scale")("symlog", linthresh=knee, linscale=smooth, subs=range(2, 10))
    getattr(axes, f"{which}axis").set_major_formatter("{x:g}")
    axes.set(**{f"{which}label": f"time (logarithmic past {knee:g})", f"{which}lim": (0, end)})


def _tick(value: float, largest: float) -> str:
    """Write all ticks of a bar in one form, and with no offset above it."""
    if value and abs(largest) < 1e-3:
        return np.format_float_scientific(value, 6, trim="-", exp_digits=1)
    return short(value, 10)


def short(value: float, digits: int = 3) -> str:
    """Write a number briefly, as 60M or 250k."""
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e10:
            return f"{float(f'{value / size:.{digits}g}'):g}{suffix}"
    return f"{value:.{digits}g}"


def _true_aspect(scene: Scene) -> float:
    (west, east), (south, north) = scene.grid.axes_bounds
    return (north - south) / (east - west)
