"""Draw the observations and the fitted curves."""

from __future__ import annotations

import datetime
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from ...files import PathLike
from ...model import Model
from ...plotting import check_picture, colour, new_figure, plain, save_figure
from .noise import Noise
from .observations import Series

_MOST_PANELS = 30
_CURVE_POINTS = 120


class FittedCurves(NamedTuple):
    """What the figure needs of a fit."""

    model: Model
    values: Mapping[str, float]
    noise: Noise
    level: float
    origin: datetime.datetime | None
    predict: Callable[[Sequence[Series]], list[np.ndarray]]


def draw(fit: FittedCurves, path: PathLike | None, force: bool) -> Figure:
    """Return a figure with a panel for each series, or for the largest if there are very many."""
    if path is not None:
        check_picture(path, force)
    everything = fit.noise.series
    largest = np.argsort([-np.abs(each.values).max() for each in everything])[:_MOST_PANELS]
    shown = [everything[index] for index in sorted(largest)]
    times = np.linspace(0, max(each.times[-1] for each in shown), _CURVE_POINTS + 1)
    curves = [_smooth(each, times) for each in shown]

    count = len(shown)
    across = count if count <= 3 else 2 if count == 4 else min(5, math.ceil(math.sqrt(count)))
    down = math.ceil(count / across)
    figure = new_figure(shown=path is None)
    width = max(6.4, across * (4.2 if across <= 3 else 3.0))
    figure.set_size_inches(width, 0.9 + down * (3.2 if count <= 3 else 2.4))
    for place, parts in enumerate(zip(shown, curves, fit.predict(curves), strict=True), start=1):
        _draw_series(figure.add_subplot(down, across, place), fit, *parts)

    handles = {h.get_label(): h for a in figure.axes for h in a.get_legend_handles_labels()[0]}
    figure.legend(handles=handles.values(), loc="outside lower center", ncols=3, frameon=False)
    # No-break spaces keep each value on one line with its name.
    title = ",  ".join(f"{name}\xa0=\xa0{value:.4g}" for name, value in fit.values.items())
    if count < len(everything):
        title += f"  (the {count} largest of {len(everything):,} series)"
    figure.suptitle(plain(textwrap.fill(title, int(10 * width))), fontsize="medium")
    if path is not None:
        save_figure(figure, path, force)
    return figure


def _smooth(series: Series, times: np.ndarray) -> Series:
    """Return the series at close times. Incidence has a value only for its own intervals."""
    if "incidence" in series.quantity.kinds:
        return series
    times = times[int(series.times[0] > 0) :]  # a ratio may have no value at time 0
    return replace(series, times=times, begins=times)


def _draw_series(
    axes: Any, fit: FittedCurves, series: Series, curve: Series, fitted: np.ndarray
) -> None:
    colour, origin = _colour(series, fit.model), fit.origin
    zero = matplotlib.dates.date2num(origin) if origin else 0.0
    if (band := fit.noise.band(series, fitted, fit.level)) is not None:
        label = f"{100 * fit.level:g}% of counts"
        axes.fill_between(zero + curve.times, *band, color=colour, alpha=0.2, lw=0, label=label)
    axes.plot(zero + curve.times, fitted, color=colour, label="fitted", zorder=3)
    # Many dark points would hide the curve.
    size, grey = (4, "0.15") if len(series.times) < 40 else (3, "0.65")
    axes.plot(zero + series.times, series.values, "o", color=grey, ms=size, label="observed")
    if origin:
        locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=5)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.DateFormatter(_date_format(series)))
    columns = {each.column for each in fit.noise.series}
    where = ", ".join(filter(None, [series.region, series.within]))
    title = where if where and len(columns) == 1 else series.label
    axes.set_title(plain(title), fontsize="medium")
    axes.set_xlabel(f"date, from {origin:%Y}" if origin else "time")
    text = series.quantity.text
    axes.set_ylabel(plain(textwrap.fill(f"total {text}" if len(text) < 3 else text, 26)))
    axes.spines[["top", "right"]].set_visible(False)


def _date_format(series: Series) -> str:
    days = series.times[-1]
    return "%d %b %H:%M" if days < 3 else "%d %b" if days < 365 else "%b %Y"


def _colour(series: Series, model: Model) -> str:
    """Return the colour of the compartment that is counted, or entered."""
    lines = [what[-1] for _, what, _ in series.quantity.terms if not isinstance(what, str)]
    rows = [line // model.groups.count for line in lines]
    names = [*model.compartments, *(each.target or each.source for each in model.transitions)]
    names += [each.compartment for each in model.boundaries if not each.is_closed]
    counted = [str(names[row]) for row in rows]
    # Of several, as in a prevalence, the last that is infected.
    name = next((name for name in reversed(model.infected) if name in counted), counted[0])
    return colour(name, model.compartments)
