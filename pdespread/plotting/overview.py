"""The default figure: a whole run on one page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from . import panels
from .borders import Borders, caption, draw_borders
from .figure_files import add_caption, plain, split
from .series import Series
from .space_time import draw_space_time
from .style import EMPTY, SEA, colormap

_MAPS_IN_A_ROW = 4

Arrival = tuple[str, Callable[[], np.ndarray]]


def draw_overview(
    figure: Figure, series: Series, chosen: Sequence[str], log: bool, arrival: Arrival | None
) -> None:
    """Fill a figure. The first of `chosen`, if any are, is followed through time."""
    lead = chosen[0] if chosen else series.scene.lead
    names = list(chosen) or series.present()
    if series.scene.grid.dim == 1:
        _draw_line_run(figure, series, lead, names, log)
    else:
        others = [name for name in names if name != lead]
        if not chosen:
            # Those that tell most once the epidemic has passed come first.
            others.sort(key=lambda name: name in series.scene.infected)
            total, last = series.totals[lead], len(series.times) - 1
            if total[-1] > 0.5 * total.max() and last not in _snapshots(series, lead):
                others.append(lead)  # It has not passed.
            others = others[: _MAPS_IN_A_ROW - bool(arrival)]
        _draw_map_run(figure, series, lead, others, log, arrival)
    words = caption(series.scene, series.borders(slice(None)))
    shaded = "Shaded: while a timed or triggered zone is on." if series.interventions() else ""
    add_caption(figure, f"{words}  {shaded}".strip())
    if series.scene.title:
        figure.suptitle(plain(series.scene.title), fontweight="bold")


def _draw_line_run(figure: Figure, series: Series, lead: str, names: list[str], log: bool) -> None:
    figure.set_size_inches(10.5, 6.8)
    (final, profiles), (totals, space_time) = figure.subplots(2, 2)
    scene, times = series.scene, series.times
    x = scene.grid.axes_coords[0]

    lines = panels.draw_curves(final, scene, x, [(name, series.field(name, -1)) for name in names])
    for name, line in lines.items():
        final.plot(x, series.field(name, 0), color=line.get_color(), linewidth=0.7, alpha=0.6)
    final.set_title(f"Profiles at t = {times[-1]:.4g} (thin: t = {times[0]:.4g})")

    frames = [*series.eventful([0, 0.25, 0.5, 0.75, 1])[:-1], len(times) - 1]
    shades = colormap(lead, scene.compartments)(np.linspace(0.22, 0.95, len(frames)))
    for index, shade in zip(frames, shades, strict=True):
        profiles.plot(x, series.field(lead, index), color=shade, linewidth=1.6)
    panels.add_legend(profiles, profiles.lines, [f"t = {times[index]:.4g}" for index in frames])
    panels.tidy(profiles)
    profiles.set_title(f"{lead} as time passes")
    for axes in (final, profiles):
        axes.set(xlabel="x", ylabel=panels.density_label(scene))
        if log and (top := axes.dataLim.y1) > 1e-290:
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(max(axes.dataLim.minposy / 2, 1e-12 * top), 2 * top)

    _draw_totals(totals, series, [name for name in names if name in scene.people] or names)
    draw_space_time(space_time, series, lead, log)


def _draw_map_run(
    figure: Figure, series: Series, lead: str, others: list[str], log: bool, arrival: Arrival | None
) -> None:
    scene, last = series.scene, len(series.times) - 1
    aspect = panels.map_aspect(scene)
    count = len(others) + bool(arrival)
    rows = -(-count // _MAPS_IN_A_ROW)
    columns = -(-count // max(rows, 1))
    # With few final maps, the curves fit beside them.
    beside = count <= 1
    heights = [2.45 * aspect + 0.85]
    heights += [] if beside else [rows * (min(2.45, 11.5 / columns - 1.1) * aspect + 0.85)]
    heights += [3.0 if beside else 2.6]
    figure.set_size_inches(11.5, sum(heights) + 0.3)
    parts = split(figure, heights)

    frames = _snapshots(series, lead)
    scale = series.scale(lead, frames, log)
    colours = colormap(lead, scene.compartments)
    for axes, index in zip(
        parts[0].subplots(1, len(frames), squeeze=False)[0], frames, strict=True
    ):
        image = _draw_frame(axes, series, lead, index, colours, scale)
        axes.label_outer()
    panels.add_density_bar(axes, image, scene, lead)

    people = [name for name in series.present() if name in scene.people] or [lead]
    infected = [name for name in people if name in scene.infected]
    curve_count = 2 if infected and infected != people else 1
    if beside:
        slots = list(parts[1].subplots(1, count + curve_count, squeeze=False)[0])
    else:
        grid = parts[1].add_gridspec(rows, columns, wspace=0.08)
        slots = [parts[1].add_subplot(grid[index]) for index in range(count)]
        slots += list(parts[2].subplots(1, curve_count, squeeze=False)[0])
    for axes, name in zip(slots, others, strict=False):
        scale = series.scale(name, [last], log)
        image = _draw_frame(axes, series, name, last, colormap(name, scene.compartments), scale)
        panels.add_density_bar(axes, image, scene, name)
    if arrival:
        _draw_arrival(slots[count - 1], series, arrival[0], arrival[1]())
    for index, axes in enumerate(slots[:count]):
        if index % columns:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    _draw_totals(slots[count], series, people)
    if curve_count == 2:
        _draw_infected(slots[-1], series, infected)


def _snapshots(series: Series, name: str) -> list[int]:
    """Return the four frames that show a compartment's course best."""
    frames = series.eventful([0.03, 0.3, 0.65, 0.97], series.visible(name))
    last = len(series.times) - 1
    if len(series.scene.compartments) == 1 or frames[-1] > 0.9 * last:
        frames[-1] = last
    return frames


def _draw_frame(axes: Axes, series: Series, name: str, index: int, colours: Any, scale: Any) -> Any:
    field = series.field(name, index)
    image = panels.draw_map(axes, series.scene, scale.shown(field), colours, scale.norm())
    draw_borders(axes, series.scene, np.isnan(field), series.borders(index))
    axes.set_title(f"{name} at t = {series.times[index]:.4g}")
    return image


def _draw_arrival(axes: Axes, series: Series, title: str, arrival: np.ndarray) -> None:
    outside = np.isnan(series.field(series.scene.lead, -1))
    first = float(series.times[0])
    reached = arrival[np.isfinite(arrival)]
    last = float(reached.max()) if reached.size and reached.max() > first else first + 1
    # Short of viridis's palest yellow, which would pass for land that was never reached.
    shades = ListedColormap(colormaps["viridis"](np.linspace(0, 0.95, 256)))
    colours = shades.with_extremes(bad=SEA, over=EMPTY)
    never = np.isnan(arrival) & ~outside
    shown = np.where(never, 2 * last - first, arrival)
    image = panels.draw_map(axes, series.scene, shown, colours, Normalize(first, last))
    draw_borders(axes, series.scene, outside, Borders(series.areas.regions))
    label = "time (white: never)" if never.any() else "time"
    panels.add_colour_bar(axes, image, label, "max" if never.any() else "neither")
    axes.set_title(title)


def _draw_totals(axes: Axes, series: Series, names: Sequence[str], title: str = "Totals") -> None:
    curves = [(name, series.totals[name]) for name in names]
    panels.draw_curves(axes, series.scene, series.times, curves)
    panels.label_totals(axes, series.scene, title)
    if knee := series.knee():
        panels.stretch_early_times(axes, "x", knee, series.times[-1])
    for start, end in series.interventions():
        axes.axvspan(start, end, color="0.5", alpha=0.12, linewidth=0, zorder=0)
    if min(total.min() for _, total in curves) >= -1e-9 * axes.dataLim.y1:
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 or 1)


def _draw_infected(axes: Axes, series: Series, names: Sequence[str]) -> None:
    name = series.scene.lead if series.scene.lead in names else names[-1]
    total = series.totals[name]
    top = int(np.argmax(total))
    title = "Infected"
    if 0 < top < len(total) - 1 and total[top] > 1.01 * total[-1]:
        title += f": {name} peaks at {panels.short(total[top])}, t = {series.times[top]:.4g}"
    _draw_totals(axes, series, names, title)
