"""The state at one time beside the curves so far, made to be redrawn quickly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import panels
from .borders import Borders, draw_borders
from .canvas import Canvas
from .figure_files import plain, split
from .scales import Scale, round_up
from .scene import Scene
from .style import colormap

_MAPS_IN_A_ROW = 4


def usual_fields(scene: Scene, names: Sequence[str]) -> list[str]:
    """Return as many of `names` as fit in a row of maps, with the leading compartment."""
    if scene.grid.dim == 1:
        return list(names)
    ranked = sorted(names, key=lambda name: (name != scene.lead, name in scene.infected))
    return [name for name in names if name in ranked[:_MAPS_IN_A_ROW]]


class DashboardFigure:
    """Fields above and totals below. Scales grow with the data, unless `scales` fixes them."""

    def __init__(
        self,
        figure: Figure,
        scene: Scene,
        fields: Sequence[str],
        curves: Sequence[str],
        *,
        span: tuple[float, float],
        log: bool,
        scales: Mapping[str, Scale],
        knee: float = 0.0,
    ) -> None:
        self.figure = figure
        self._scene, self._log = scene, log
        self._fixed = set(scales)
        self._scales = dict.fromkeys(fields, Scale.covering(0, 1, log)) | dict(scales)
        self._extremes = dict.fromkeys(fields, (0.0, 0.0))
        self._artists: dict[str, Any] = {}
        self._outlines: list[Any] = []
        self._outlined: Any = None
        self._canvas = Canvas(figure)
        self._heading = figure.suptitle(" ", fontweight="bold")
        bottom = self._add_profiles(fields) if scene.grid.dim == 1 else self._add_maps(fields)

        people = [name for name in curves if name in scene.people] or list(curves)
        infected = [name for name in people if name in scene.infected]
        groups = {"Totals": people} | ({"Infected": infected} if [] != infected != people else {})
        self._curves = {}
        slots = bottom.subplots(1, len(groups), squeeze=False)[0]
        for axes, (title, names) in zip(slots, groups.items(), strict=True):
            empty = np.empty(0)
            self._curves[axes] = panels.draw_curves(axes, scene, empty, [(n, empty) for n in names])
            panels.label_totals(axes, scene, title)
            axes.set_xlim(span[0], span[1] if span[1] > span[0] else span[0] + 1)
            if knee:
                panels.stretch_early_times(axes, "x", knee, span[1])

    def update(
        self,
        fields: Mapping[str, np.ndarray],
        times: np.ndarray,
        totals: Mapping[str, np.ndarray],
        count: int,
        borders: Borders | None = None,
    ) -> None:
        """Show fields (NaN outside the domain) and the first `count` points of the curves."""
        title = f"{plain(self._scene.title)}:  " if self._scene.title else ""
        self._heading.set_text(f"{title}t = {times[count - 1]:.5g}")
        for name, artist in self._artists.items():
            self._grow_scale(name, fields[name])
            scale = self._scales[name]
            if self._scene.grid.dim == 1:
                artist.set_ydata(fields[name])
            else:
                artist.set_data(scale.shown(fields[name]).T)
                if artist.get_clim() != scale[:2]:
                    artist.set_clim(scale.low, scale.high)
                    self._canvas.forget()
        if self._scene.grid.dim == 1:
            self._fit_profiles()
        else:
            self._outline(np.isnan(next(iter(fields.values()))), borders or Borders())
        for axes, lines in self._curves.items():
            for name, line in lines.items():
                line.set_data(times[:count], totals[name][:count])
            low = min(totals[name].min() for name in lines)
            high = max(totals[name].max() for name in lines)
            scale = Scale.covering(-round_up(-low), round_up(high), False)
            self._set_limits(axes, scale.low, 1.03 * scale.high)
            if times[-1] > (limits := axes.get_xlim())[1]:
                axes.set_xlim(limits[0], limits[0] + round_up(times[-1] - limits[0]))
                self._canvas.forget()

    def pixels(self) -> np.ndarray:
        """Return the picture as RGB."""
        lines = [line for lines in self._curves.values() for line in lines.values()]
        moving = [*self._outlines, *lines, self._heading]
        return self._canvas.pixels(list(self._artists.values()), moving)

    def _add_profiles(self, names: Sequence[str]) -> Any:
        self.figure.set_size_inches(9, 5.6)
        top, bottom = split(self.figure, [1.15, 1])
        axes, x = top.subplots(), self._scene.grid.axes_coords[0]
        self._artists = panels.draw_curves(axes, self._scene, x, [(n, 0 * x + 1) for n in names])
        axes.set(xlabel="x", ylabel=panels.density_label(self._scene))
        if self._log:
            axes.set_yscale("log", nonpositive="mask")
        return bottom

    def _add_maps(self, names: Sequence[str]) -> Any:
        scene = self._scene
        rows = -(-len(names) // _MAPS_IN_A_ROW)
        columns = -(-len(names) // rows)
        width = {1: 7.0, 2: 9.0, 3: 11.0}.get(columns, 12.0)
        side = min(3.6, width / columns - 1.2)
        heights = [rows * (side * panels.map_aspect(scene) + 0.95), 2.5]
        self.figure.set_size_inches(width, sum(heights) + 0.3)
        top, bottom = split(self.figure, heights)
        grid = top.add_gridspec(rows, columns, wspace=0.06)
        for index, name in enumerate(names):
            axes, scale = top.add_subplot(grid[index]), self._scales[name]
            colours, blank = colormap(name, scene.compartments), np.ones(scene.grid.shape)
            image = self._artists[name] = panels.draw_map(axes, scene, blank, colours, scale.norm())
            panels.add_density_bar(axes, image, scene, name)
            axes.set_title(name)
            if index % columns:
                axes.set_ylabel("")
                axes.tick_params(labelleft=False)
        return bottom

    def _grow_scale(self, name: str, field: np.ndarray) -> None:
        if name not in self._fixed:
            low, high = self._extremes[name]
            low, high = min(low, np.nanmin(field)), max(high, np.nanmax(field))
            self._extremes[name] = low, high
            top = round_up(high) or float(self._log)
            self._scales[name] = Scale.covering(-round_up(-low), top, self._log)

    def _fit_profiles(self) -> None:
        # An empty compartment has an arbitrary scale, which must not stretch the axis.
        names = [n for n in self._artists if n in self._fixed or self._extremes[n][1] > 0]
        scales = [self._scales[name] for name in names or self._artists]
        low, high = min(scale.low for scale in scales), max(scale.high for scale in scales)
        self._set_limits(next(iter(self._artists.values())).axes, low, 1.03 * high)

    def _set_limits(self, axes: Any, low: float, high: float) -> None:
        if axes.get_ylim() != (low, high):
            axes.set_ylim(low, high)
            self._canvas.forget()

    def _outline(self, outside: np.ndarray, borders: Borders) -> None:
        if (key := (outside.tobytes(), list(map(id, borders.zones)))) != self._outlined:
            for line in self._outlines:
                line.remove()
            self._outlines = [
                line
                for image in self._artists.values()
                for line in draw_borders(image.axes, self._scene, outside, borders)
            ]
            self._outlined = key
