"""Draw a sweep as lines or as heat maps."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...errors import InputError, suggest
from ...files import PathLike
from ...plotting import SEA, check_picture, colormap, colour, new_figure, plain, save_figure
from .point_runs import FAILED, ILL_POSED, Job, verdict
from .points import Points

KINDS = ("lines", "map")
_MOST_LINES = 6
_MOST_PANELS = 24
_MOST_MARKERS = 45
_MARKS: dict[str, dict[str, Any]] = {
    FAILED: {"marker": "x", "color": "black"},
    ILL_POSED: {"marker": "^", "color": "black", "markerfacecolor": "#EE3377"},
    "not steady": {"marker": "o", "color": "black", "markerfacecolor": "white"},
    "not ended": {"marker": "o", "color": "black", "markerfacecolor": "white"},
}


def check_drawable(points: Points, kind: str | None, observables: int = 1) -> str:
    """Return the kind of figure for these points, or say why there can be none."""
    if kind not in (None, *KINDS):
        raise InputError(f"'{kind}' is not a kind of figure.{suggest(str(kind), KINDS)}")
    sizes = [len(set(points.labels(name).tolist())) for name in _axes(points)]
    if kind == "map" and len(sizes) < 2:
        raise InputError("A map needs two names that vary. Draw lines instead.")
    is_map = len(sizes) > 1 and (min(sizes[:2]) > _MOST_LINES or not points.is_grid)
    if (panels := observables * math.prod(sizes[2:])) > _MOST_PANELS:
        raise InputError(
            f"The figure would have {panels:,} panels, and the limit is {_MOST_PANELS}: one for "
            "each observable, and for each value of the names after the second. Draw fewer "
            "observables, or select from to_xarray()."
        )
    return kind or ("map" if is_map else "lines")


def choose(
    given: str | Sequence[str] | None,
    asked: Collection[str],
    columns: Collection[str],
    compartments: Sequence[str],
) -> list[str]:
    """Return the observables to draw: those given, or those asked for, or else the means."""
    names = [given] if isinstance(given, str) else list(given or asked)
    for name in names:
        if name not in columns:
            raise InputError(f"The sweep does not observe '{name}'.{suggest(name, columns)}")
    return names or [f"mean_{name}" for name in compartments]


def draw(
    job: Job,
    points: Points,
    column: Callable[[str], np.ndarray],
    path: PathLike | None,
    observables: str | Sequence[str] | None,
    kind: str | None,
    force: bool,
) -> Figure:
    """Return the figure: a panel for each observable, and each value of a third name and beyond."""
    compartments = job.scenario.model.compartments
    names = choose(observables, job.observables, job.columns, compartments)
    kind = check_drawable(points, kind, len(names))
    if path is not None:
        check_picture(path, force)
    columns = {name: points.column(name) for name in _axes(points)}
    shown, rest = list(columns)[:2], list(columns)[2:]
    if kind == "lines" and points.is_grid:  # the finer axis runs along the lines
        shown.sort(key=lambda name: -len(points.values[name]))
    slices = list(itertools.product(*(dict.fromkeys(columns[name].tolist()) for name in rest)))

    count = len(names) * len(slices)
    across = len(slices) if 1 < len(slices) <= 4 else 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    figure = new_figure(shown=path is None)
    figure.set_size_inches(max(4.4 * across, 5.6), 3.3 * down + 0.3)
    figure.set_layout_engine("constrained", wspace=0.06)
    status = np.array(list(map(verdict, column("status").ravel(), column("note").ravel())))
    handles = []
    for place, (name, held) in enumerate(itertools.product(names, slices), start=1):
        axes = figure.add_subplot(down, across, place)
        chosen = np.ones(len(points), bool)
        for other, value in zip(rest, held, strict=True):
            chosen &= columns[other] == value
        values = column(name).ravel()
        values[~np.isfinite(values)] = np.nan
        panel = _Panel(axes, {n: columns[n][chosen] for n in shown}, values[chosen], status[chosen])
        owner = re.sub(r"^(peak|total|mean|min|max)_(?!time)", "", name)
        if kind == "lines":
            shade = colour(owner, compartments) if owner in compartments else "#332288"
            handles = panel.lines(name, shade)
        else:
            colours = colormap(owner, compartments) if owner in compartments else "viridis"
            panel.map(name, colours, values, as_cells=points.is_grid)
        axes.set_title(", ".join(map(_label, rest, held)), fontsize="medium")
    handles += [
        Line2D([], [], linestyle="", label=word, **look)
        for word, look in _MARKS.items()
        if word in status
    ]
    if handles:
        figure.legend(
            handles=handles, loc="outside upper center", ncols=2 * across + 1, frameon=False
        )
    if path is not None:
        save_figure(figure, path, force)
    return figure


class _Panel:
    """One observable against one or two names."""

    def __init__(
        self, axes: Any, columns: dict[str, np.ndarray], values: np.ndarray, status: np.ndarray
    ) -> None:
        self._axes, self._names, self._values, self._status = axes, list(columns), values, status
        self._columns = list(columns.values())

    def lines(self, name: str, colour: str) -> list[Any]:
        axes, x = self._axes, self._positions(0)
        series = self._columns[1] if len(self._columns) > 1 else np.zeros(len(x))
        levels, handles = np.unique(series), []
        palette = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
        for level, shade in zip(levels.tolist(), palette, strict=True):
            order = np.flatnonzero(series == level)[np.argsort(x[series == level])]
            handles += axes.plot(
                x[order],
                self._values[order],
                color=shade if len(levels) > 1 else colour,
                marker="o" if len(order) <= _MOST_MARKERS else "",
                markersize=3,
                linestyle="" if self._columns[0].dtype.kind == "U" else "-",
                label=_label(self._names[-1], level),
            )
        for word, look in _MARKS.items():
            at = self._status == word
            if is_failure := word in (FAILED, ILL_POSED):  # with no value, they sit on the axis
                look = {**look, "transform": axes.get_xaxis_transform(), "clip_on": False}
            y = np.zeros(at.sum()) if is_failure else self._values[at]
            if at.any():
                axes.plot(x[at], y, linestyle="", markersize=5, **look)
        axes.set_ylabel(plain(name))
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        return handles[:: math.ceil(len(handles) / 10)] if len(levels) > 1 else []

    def map(self, name: str, colours: Any, everywhere: np.ndarray, *, as_cells: bool) -> None:
        axes, x, y = self._axes, self._positions(0), self._positions(1)
        finite = everywhere[np.isfinite(everywhere)]
        scale = {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}
        if as_cells:
            (xs, across), (ys, up) = (np.unique(each, return_inverse=True) for each in (x, y))
            cells = np.full((len(ys), len(xs)), np.nan)
            cells[up, across] = self._values
            axes.set_facecolor(SEA)
            image = axes.pcolormesh(
                _edges(xs), _edges(ys), cells, cmap=colours, rasterized=True, **scale
            )
        else:
            image = axes.scatter(
                x, y, c=self._values, cmap=colours, edgecolors="grey", linewidths=0.4, **scale
            )
        size = float(np.clip(90 / math.sqrt(len(x)), 1.5, 5))
        for word, look in _MARKS.items():
            at = self._status == word
            axes.plot(x[at], y[at], linestyle="", markersize=size, markeredgewidth=0.6, **look)
        axes.figure.colorbar(image, ax=axes, label=plain(name))

    def _positions(self, index: int) -> np.ndarray:
        """Label an axis, and return where each point lies along it."""
        column, letter = self._columns[index], "xy"[index]
        self._axes.set(**{f"{letter}label": plain(self._names[index])})
        if column.dtype.kind == "U":
            words = list(dict.fromkeys(column.tolist()))
            getattr(self._axes, f"set_{letter}ticks")(range(len(words)), map(plain, words))
            return np.array([words.index(word) for word in column.tolist()])
        if _is_geometric(np.unique(column)):
            self._axes.set(**{f"{letter}scale": "log"})
        return column


def _axes(points: Points) -> list[str]:
    """Return the names to draw against. A list of points is projected on its first two."""
    names = [name for name in points.values if len(set(points.labels(name).tolist())) > 1]
    names = names or list(points.values)[:1]
    return names if points.is_grid else names[:2]


def _is_geometric(values: np.ndarray) -> bool:
    if len(values) < 3 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False
    ratios = np.diff(np.log(values))
    return bool(ratios.max() < 1.5 * ratios.min())


def _edges(centres: np.ndarray) -> np.ndarray:
    if _is_geometric(centres):
        return np.exp(_edges_between(np.log(centres)))
    return _edges_between(centres)


def _edges_between(centres: np.ndarray) -> np.ndarray:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _label(name: str, value: Any) -> str:
    return plain(f"{name} = {value if isinstance(value, str) else f'{value:.4g}'}")
