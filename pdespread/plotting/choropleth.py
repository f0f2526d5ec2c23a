"""Maps in which each region has one colour."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from ..errors import InputError
from . import panels
from .borders import Borders, draw_borders, own_cells
from .figure_files import plain
from .scales import Scale
from .scene import Area, Scene
from .style import EMPTY, SEA

_MAPS_IN_A_ROW = 3


class RegionMap(NamedTuple):
    """A value for each region, or NaN. Its scale covers `among`, by default its own values."""

    title: str
    values: np.ndarray
    is_time: bool = False
    among: np.ndarray | None = None


def check_choropleth(grid: Any) -> None:
    """Refuse a choropleth that could not be drawn, before any work."""
    if grid.dim != 2:
        raise InputError("A choropleth is a 2D map, and this run is 1D. Write the table as CSV.")


def draw_choropleths(
    figure: Figure,
    scene: Scene,
    regions: Sequence[Area],
    outside: np.ndarray,
    maps: Sequence[RegionMap],
    log: bool,
) -> None:
    """Fill a figure with maps. Where regions overlap, the smaller is drawn on top."""
    owners, cells = np.full(scene.grid.shape, -1), own_cells(scene, regions)
    for index in sorted(range(len(regions)), key=lambda index: -len(cells[index])):
        owners.flat[cells[index]] = index
    is_crowded = len(maps) > 4 * _MAPS_IN_A_ROW
    rows = -(-len(maps) // (_MAPS_IN_A_ROW * (1 + is_crowded)))
    columns = -(-len(maps) // rows)
    side = 1.7 if is_crowded else 3
    height = rows * (side * panels.map_aspect(scene) + 0.8) + 0.4
    figure.set_size_inches(max((side + 1.3) * columns, 5), height)
    for index, (title, values, is_time, among) in enumerate(maps):
        axes = figure.add_subplot(rows, columns, index + 1)
        norm, shown = _scaled(values, values if among is None else among, log and not is_time)
        # Short of the palest colours, which would pass for land without a value.
        shades = colormaps["viridis" if is_time else "magma_r"](np.linspace(0, 1, 256))
        colours = ListedColormap(shades[:243] if is_time else shades[24:])
        # A cell without a value lies past the end of the scale.
        blank = 2 * abs(norm.vmax) + abs(norm.vmin)
        field = np.where(outside, np.nan, np.nan_to_num(np.append(shown, blank), nan=blank)[owners])
        image = panels.draw_map(
            axes, scene, field, colours.with_extremes(bad=SEA, over=EMPTY), norm
        )
        draw_borders(axes, scene, outside, Borders(regions))
        panels.add_colour_bar(axes, image, "time" if is_time else "")
        axes.set_title(plain(title))
        if index % columns:
            axes.set_ylabel("")


def _scaled(values: np.ndarray, among: np.ndarray, log: bool) -> tuple[Any, np.ndarray]:
    known = among[np.isfinite(among)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    if log and (scale := Scale.covering(low, high, log)).log:
        return LogNorm(np.clip(low, scale.low, high / 2), high), scale.shown(values)
    # Differences of round-off must not fill the scale.
    return Normalize(low, max(high, low + (1e-3 * abs(low) or 1.0 * (high == low)))), values
