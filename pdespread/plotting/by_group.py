"""One quantity in each of a run's groups: its fields at one time, and its course."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from . import panels
from .borders import caption, draw_borders
from .canvas import Canvas
from .figure_files import add_caption, plain, split
from .scales import Scale
from .series import Series
from .style import colormap

MOST_GROUPS_DRAWN = 36
_MAPS_IN_A_ROW = 6
# Okabe and Ito's. More groups are mostly ages, whose order a ramp shows better.
_FEW = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")


class Panel(NamedTuple):
    """Numbers with a row for each group, and their title."""

    title: str
    values: np.ndarray


def check_group_count(count: int) -> None:
    """Refuse a figure of more groups than a page holds."""
    if count > MOST_GROUPS_DRAWN:
        raise InputError(
            f"A figure shows at most {MOST_GROUPS_DRAWN} groups apart, and this one would have "
            f"{count}. Select some groups, or split by fewer axes."
        )


class GroupFigure:
    """Each group's field above, on one scale. Below, its curve, its `course` and its bar.

    The scale covers all the `frames` that `show` will be given.
    """

    def __init__(
        self,
        figure: Figure,
        whole: Series,
        parts: Mapping[str, Series],
        name: str,
        *,
        frames: Sequence[int],
        log: bool,
        course: Panel,
        bars: Panel,
    ) -> None:
        self._whole, self._parts, self._name = whole, list(parts.values()), name
        self._labels, count = [plain(label) for label in parts], len(parts)
        ramp: Any = colormaps["viridis"](np.linspace(0, 0.92, count))
        self._colours = _FEW[:count] if count <= len(_FEW) else ramp
        scales = [each.scale(name, frames, log) for each in self._parts]
        # A group that is empty has an arbitrary scale.
        used = [s for s, p in zip(scales, self._parts, strict=True) if p.totals[name][frames].any()]
        top = max(used or scales, key=lambda scale: scale.high)
        self._scale = top if top.log else Scale(min(s.low for s in scales), top.high)
        self._canvas, self._heading = Canvas(figure), figure.suptitle(" ", fontweight="bold")
        self._outlines: list[Any] = []

        scene, rows = whole.scene, -(-count // _MAPS_IN_A_ROW)
        columns = -(-count // rows)
        side = min(3.0, 10.5 / columns)
        upper = 3.0 if scene.grid.dim == 1 else rows * (side * panels.map_aspect(scene) + 0.3) + 0.6
        heights = [upper, max(3.0, 0.15 * count + 0.8)]
        figure.set_size_inches(12.5, sum(heights) + 0.5)
        above, below = split(figure, heights)
        if scene.grid.dim == 1:
            self._fields = self._add_profiles(above.subplots())
        else:
            self._fields = self._add_maps(above, rows, columns)
            add_caption(figure, caption(scene, whole.borders(frames)))
        curves, picture, sizes = below.subplots(1, 3, width_ratios=[1.5, 1.2, 0.7])
        self._add_curves(curves)
        self._add_course(picture, course)
        self._add_bars(sizes, bars)
        self._cursors = [axes.axvline(0, color="0.2", linewidth=0.8) for axes in (curves, picture)]

    def show(self, index: int) -> None:
        """Go to a frame."""
        scene, time = self._whole.scene, self._whole.times[index]
        title = f"{plain(scene.title)}:  " if scene.title else ""
        self._heading.set_text(f"{title}{self._name} at t = {time:.5g}")
        for cursor in self._cursors:
            cursor.set_xdata([time, time])
        while self._outlines:
            self._outlines.pop().remove()
        for artist, part in zip(self._fields, self._parts, strict=True):
            field = part.field(self._name, index)
            if scene.grid.dim == 1:
                artist.set_ydata(field)
            else:
                artist.set_data(self._scale.shown(field).T)
                borders = self._whole.borders(index)
                self._outlines += draw_borders(artist.axes, scene, np.isnan(field), borders)

    def pixels(self) -> np.ndarray:
        """Return the picture as RGB."""
        moving = [*self._outlines, *self._cursors, self._heading]
        return self._canvas.pixels(self._fields, moving)

    def _lines(self, axes: Axes, x: np.ndarray, curves: Sequence[np.ndarray]) -> list[Any]:
        style: Any = {"linewidth": 1.8 if len(curves) <= len(_FEW) else 1.2}
        style["marker"] = "o" * (len(x) == 1)
        pairs = zip(curves, self._colours, strict=True)
        lines = [axes.plot(x, y, color=own, **style)[0] for y, own in pairs]
        panels.add_legend(axes, lines, self._labels, rows=18)
        panels.tidy(axes)
        return lines

    def _add_profiles(self, axes: Axes) -> list[Any]:
        scene, (low, high, log) = self._whole.scene, self._scale
        x = scene.grid.axes_coords[0]
        lines = self._lines(axes, x, [0 * x + high] * len(self._parts))
        if log:
            axes.set_yscale("log", nonpositive="mask")
        axes.set(xlabel="x", ylabel=panels.density_label(scene, self._name))
        axes.set_ylim(low, 1.03 * high)
        return lines

    def _add_maps(self, above: Any, rows: int, columns: int) -> list[Any]:
        scene, images = self._whole.scene, []
        colours, blank = colormap(self._name, scene.compartments), np.ones(scene.grid.shape)
        grid = above.add_gridspec(rows, columns)
        for index, label in enumerate(self._labels):
            axes = above.add_subplot(grid[index])
            images.append(panels.draw_map(axes, scene, blank, colours, self._scale.norm()))
            axes.set_title(label, fontsize=10)
            axes.label_outer(remove_inner_ticks=True)
        panels.add_density_bar(images[columns - 1].axes, images[0], scene, self._name)
        return images

    def _add_curves(self, axes: Axes) -> None:
        whole = self._whole
        self._lines(axes, whole.times, [part.totals[self._name] for part in self._parts])
        panels.label_totals(axes, whole.scene, f"{self._name} in each group")
        for start, end in whole.interventions():
            axes.axvspan(start, end, color="0.5", alpha=0.12, linewidth=0, zorder=0)
        self._time_axis(axes)

    def _add_course(self, axes: Axes, course: Panel) -> None:
        whole, rows = self._whole, np.arange(len(self._parts) + 1) - 0.5
        times = whole.times
        edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
        scale = Scale.covering(course.values.min(), course.values.max(), False)
        colours = colormap(self._name, whole.scene.compartments)
        image = axes.pcolormesh(
            edges, rows, course.values, cmap=colours, norm=scale.norm(), rasterized=True
        )
        panels.add_colour_bar(axes, image, "")
        axes.set(title=course.title, xlabel="time")
        self._label_rows(axes)
        self._time_axis(axes)

    def _add_bars(self, axes: Axes, bars: Panel) -> None:
        axes.barh(range(len(bars.values)), bars.values, color=self._colours)
        panels.tidy(axes)
        axes.set(title=bars.title, axisbelow=True, xmargin=0.05)
        axes.locator_params("x", nbins=3)
        axes.xaxis.set_major_formatter(lambda value, _: panels.short(value))
        self._label_rows(axes)

    def _label_rows(self, axes: Axes) -> None:
        axes.set_yticks(range(len(self._labels)), self._labels)
        axes.set_ylim(len(self._labels) - 0.5, -0.5)
        axes.tick_params(labelsize=9)

    def _time_axis(self, axes: Axes) -> None:
        if knee := self._whole.knee():
            panels.stretch_early_times(axes, "x", knee, self._whole.times[-1])
