"""The page on which analyses are drawn, and its rows for R0 and for a steady state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import Normalize

from ..errors import ComputationError
from ..plotting import (
    Scale,
    Scene,
    add_colour_bar,
    check_picture,
    colormap,
    colour,
    density_label,
    draw_coast,
    draw_curves,
    draw_map,
    new_figure,
    plain,
    save_figure,
    tidy,
    wants_log,
)
from .disease_free import healthy_names, is_disease_free
from .snapshot import Snapshot
from .stability import ILL_POSED, Stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..files import PathLike

_WIDTH, _ROW = 11.5, 3.6
_MOST_MAPS = 3
INK, GREY = "#222222", "#7d8b96"


class FigureRow(NamedTuple):
    """One result on a page. `draw` takes a subfigure, the scene and a chosen compartment, and
    returns the row's title.
    """

    snapshot: Snapshot
    draw: Callable[[Any, Scene, str], str]


def draw_page(
    parts: Sequence[FigureRow], path: PathLike | None, force: bool, compartment: str | None = None
) -> Figure:
    """Draw each part in a row of its own. With `path`, save the figure there."""
    if path is not None:
        check_picture(path, force)
    scene = _scene(parts[0].snapshot)
    (shown,) = scene.choose(compartment, [scene.lead])
    figure = new_figure(shown=path is None)
    figure.set_size_inches(_WIDTH, _ROW * len(parts))
    for row, part in zip(figure.subfigures(len(parts), 1, squeeze=False)[:, 0], parts, strict=True):
        row.suptitle(part.draw(row, scene, shown), fontweight="bold")
    if path is not None:
        save_figure(figure, path, force)
    return figure


def _scene(snapshot: Snapshot) -> Scene:
    model, grid = snapshot.model, snapshot.problem.grid
    return Scene(grid, model.compartments, model.infected, model.auxiliary, snapshot.crs)


def draw_reproduction(
    row: Any,
    scene: Scene,
    snapshot: Snapshot,
    value: float,
    secondary_cases: np.ndarray | None,
    new_infections: np.ndarray,
) -> str:
    """Draw the population, the cases that one case causes, and where new infections arise."""
    log = _wants_log(scene, snapshot)
    healthy = [name for name in healthy_names(snapshot.model) if name in scene.people]
    fields: list[tuple[Any, ...]] = []
    if healthy:
        people, label = snapshot.summed[scene.rows(healthy)].sum(axis=0), density_label(scene)
        fields.append(("Population without infection", healthy[0], people, label, log))
    if secondary_cases is not None:
        fields.append(("Infected by one case here", scene.lead, secondary_cases, "cases", False))
    fields.append(("Where new infections arise", scene.lead, new_infections, _per_area(scene), log))
    for axes, (title, *field) in zip(
        row.subplots(1, len(fields), squeeze=False)[0], fields, strict=True
    ):
        _draw_field(axes, scene, snapshot, *field)
        axes.set_title(title)
    return "$R_0$ is infinite" if math.isinf(value) else f"$R_0$ = {value:.5g}"


def draw_seasons(
    row: Any,
    scene: Scene,
    snapshot: Snapshot,
    value: float,
    times: np.ndarray,
    totals: np.ndarray,
    shape: np.ndarray,
) -> str:
    """Draw the healthy and a small infection through a period, and where the infected are."""
    curves = dict(zip(scene.compartments, totals, strict=True))
    healthy = [
        name for name in healthy_names(snapshot.model) if snapshot.summed[scene.rows([name])].any()
    ]
    *first, growth, place = row.subplots(1, 2 + bool(healthy))
    for axes in first:
        draw_curves(axes, scene, times, [(name, curves[name]) for name in healthy])
        axes.set(title="Without infection", xlabel="time", ylabel="total")
        include_zero(axes)
    draw_curves(growth, scene, times, [(name, curves[name]) for name in scene.infected])
    growth.set(title="A small infection", xlabel="time", ylabel="log₁₀ of its growth")
    log = _wants_log(scene, snapshot)
    _draw_field(place, scene, snapshot, scene.lead, shape, _per_area(scene), log)
    place.set_title("Where the infected are, on average")
    return "Periodic " + ("$R_0$ is infinite" if math.isinf(value) else f"$R_0$ = {value:.5g}")


def draw_steady(
    row: Any, scene: Scene, snapshot: Snapshot, find_stability: Callable[[], Stability]
) -> str:
    """Draw the densities of a steady state, and its leading eigenvalues."""
    log = _wants_log(scene, snapshot)
    densities = dict(zip(scene.compartments, snapshot.summed, strict=True))
    names = [name for name in densities if densities[name].any()] or [scene.lead]
    if scene.grid.dim == 1:
        profiles, last = row.subplots(1, 2, width_ratios=[3, 2])
        curves = [(name, _masked(snapshot, densities[name])) for name in names]
        draw_curves(profiles, scene, scene.grid.axes_coords[0], curves)
        profiles.set(title="Profiles", xlabel="x", ylabel=density_label(scene))
        include_zero(profiles)
    else:
        first = sorted(names, key=lambda name: (name != scene.lead, name in scene.infected))
        names = [name for name in names if name in first[:_MOST_MAPS]]
        *maps, last = row.subplots(1, len(names) + 1)
        for axes, name in zip(maps, names, strict=True):
            label = density_label(scene, name)
            _draw_field(axes, scene, snapshot, name, densities[name], label, log)
            axes.set_title(plain(name))
    is_healthy = is_disease_free(snapshot.problem, snapshot.x)
    name = "Disease-free steady state" if is_healthy else "Steady state"
    try:
        stability = find_stability()
    except ComputationError:
        last.set_axis_off()
        return f"{name}, of unknown stability"
    if stability.verdict == ILL_POSED:
        last.set_axis_off()
        return f"{name}: {ILL_POSED}"
    values = stability.eigenvalues
    last.axvline(0, color=GREY, linewidth=1)
    last.plot(values.real, values.imag, "o", color=INK, markersize=5)
    last.set(title="Leading eigenvalues", xlabel="growth rate", ylabel="angular frequency")
    tidy(last)
    last.margins(0.1)
    last.locator_params(nbins=4)
    return f"{name}: {stability.verdict}"


def _draw_field(
    axes: Axes,
    scene: Scene,
    snapshot: Snapshot,
    name: str,
    values: np.ndarray,
    label: str,
    log: bool,
) -> None:
    """Draw a profile or a map in a compartment's colour."""
    if scene.grid.dim == 1:
        own = colour(name, scene.compartments)
        axes.plot(scene.grid.axes_coords[0], _masked(snapshot, values), color=own, linewidth=1.8)
        axes.set(xlabel="x", ylabel=label)
        tidy(axes)
        include_zero(axes)
        return
    inside = snapshot.problem.inside
    low, high = values[inside].min(), values[inside].max()
    scale = Scale.covering(low, high, log)
    # An even map would otherwise take the darkest shade, and hide its coast.
    norm = Normalize(0, 2 * high) if 0 < high < 1.001 * low else scale.norm()
    shown = _masked(snapshot, scale.shown(values))
    image = draw_map(axes, scene, shown, colormap(name, scene.compartments), norm)
    if not inside.all():
        draw_coast(axes, scene, ~inside)
    add_colour_bar(axes, image, label, "min" if scale.log else "neither")


def _per_area(scene: Scene) -> str:
    unit = "km²" if scene.crs else f"unit {('length', 'area')[scene.grid.dim - 1]}"
    return f"share per {unit}"


def include_zero(axes: Axes) -> None:
    """Otherwise the rounding errors of an even profile would fill the panel."""
    axes.set_ylim(min(0.0, 1.05 * axes.dataLim.y0), max(0.0, 1.08 * axes.dataLim.y1) or 1.0)


def _wants_log(scene: Scene, snapshot: Snapshot) -> bool:
    return wants_log(scene, lambda name: snapshot.summed[scene.compartments.index(name)], None)


def _masked(snapshot: Snapshot, values: np.ndarray) -> np.ndarray:
    return np.where(snapshot.problem.inside, values, np.nan)
