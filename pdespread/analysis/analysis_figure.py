"""Figures of R0, of steady states and of bifurcation diagrams."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from ..errors import ComputationError
from ..plotting import colormap, colour, panels
from ..plotting.borders import draw_coast
from ..plotting.figure_files import check_picture, new_figure, plain, save_figure
from ..plotting.scales import Scale, wants_log
from ..plotting.scene import Scene
from .diagram import Diagram
from .disease_free import healthy_names
from .next_generation import ReproductionNumber
from .snapshot import Subject
from .steady import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..files.output import PathLike

Part = ReproductionNumber | Equilibrium | Diagram

_WIDTH, _ROW = 11.5, 3.6
_MOST_MAPS = 3
_INK, _GREY = "#222222", "#7d8b96"
_MARKERS = {"fold": "o", "threshold": "D", "hopf": "s", "branch point": "^"}


def draw_page(
    parts: Sequence[Part], path: PathLike | None, force: bool, compartment: str | None = None
) -> Figure:
    """Draw each part in a row of its own. With `path`, save the figure there."""
    if path is not None:
        check_picture(path, force)
    scene = _scene(_subject_of(parts[0]))
    (shown,) = scene.choose(compartment, [scene.lead])
    figure = new_figure(shown=path is None)
    figure.set_size_inches(_WIDTH, _ROW * len(parts))
    for row, part in zip(figure.subfigures(len(parts), 1, squeeze=False)[:, 0], parts, strict=True):
        if isinstance(part, ReproductionNumber):
            title = _draw_reproduction(row, scene, part)
        elif isinstance(part, Diagram):
            title = _draw_diagram(row, scene, part, shown)
        else:
            title = _draw_steady(row, scene, part)
        row.suptitle(title, fontweight="bold")
    if path is not None:
        save_figure(figure, path, force)
    return figure


def _subject_of(part: Part) -> Subject:
    return (part.branches[0].states[0] if isinstance(part, Diagram) else part)._subject


def _scene(subject: Subject) -> Scene:
    model, grid = subject.model, subject.problem.grid
    return Scene(grid, model.compartments, model.infected, model.auxiliary, subject.crs)


def _draw_reproduction(row: Any, scene: Scene, found: ReproductionNumber) -> str:
    subject, log = found._subject, _wants_log(scene, found._subject)
    healthy = [name for name in healthy_names(subject.model) if name in scene.people]
    per_area = (
        "share per km²" if scene.crs else f"share per unit {('length', 'area')[scene.grid.dim - 1]}"
    )
    fields: list[tuple[Any, ...]] = []
    if healthy:
        people, label = subject.data[scene.rows(healthy)].sum(axis=0), panels.density_label(scene)
        fields.append(("Population without infection", healthy[0], people, label, log))
    if found.secondary_cases is not None:
        fields.append(
            ("Infected by one case here", scene.lead, found.secondary_cases, "cases", False)
        )
    fields.append(("Where new infections arise", scene.lead, found.map, per_area, log))
    for axes, (title, *field) in zip(
        row.subplots(1, len(fields), squeeze=False)[0], fields, strict=True
    ):
        _draw_field(axes, scene, subject, *field)
        axes.set_title(title)
    return "$R_0$ is infinite" if math.isinf(found.value) else f"$R_0$ = {found.value:.5g}"


def _draw_steady(row: Any, scene: Scene, state: Equilibrium) -> str:
    subject, log = state._subject, _wants_log(scene, state._subject)
    densities = dict(zip(scene.compartments, subject.data, strict=True))
    names = [name for name in densities if densities[name].any()] or [scene.lead]
    if scene.grid.dim == 1:
        profiles, last = row.subplots(1, 2, width_ratios=[3, 2])
        curves = [(name, _masked(subject, densities[name])) for name in names]
        panels.draw_curves(profiles, scene, scene.grid.axes_coords[0], curves)
        profiles.set(title="Profiles", xlabel="x", ylabel=panels.density_label(scene))
        _include_zero(profiles)
    else:
        first = sorted(names, key=lambda name: (name != scene.lead, name in scene.infected))
        names = [name for name in names if name in first[:_MOST_MAPS]]
        *maps, last = row.subplots(1, len(names) + 1)
        for axes, name in zip(maps, names, strict=True):
            label = panels.density_label(scene, name)
            _draw_field(axes, scene, subject, name, densities[name], label, log)
            axes.set_title(plain(name))
    name = "Disease-free steady state" if state.disease_free else "Steady state"
    try:
        stability = state.stability()
    except ComputationError:
        last.set_axis_off()
        return f"{name}, of unknown stability"
    values = stability.eigenvalues
    last.axvline(0, color=_GREY, linewidth=1)
    last.plot(values.real, values.imag, "o", color=_INK, markersize=5)
    last.set(title="Leading eigenvalues", xlabel="growth rate", ylabel="angular frequency")
    panels.tidy(last)
    last.margins(0.1)
    last.locator_params(nbins=4)
    return f"{name}: {stability.verdict}"


def _draw_diagram(row: Any, scene: Scene, diagram: Diagram, shown: str) -> str:
    means, growth = row.subplots(1, 2, width_ratios=[3, 2], sharex=True)
    own, key = colour(shown, scene.compartments), {}
    # A conserved mean would show nothing, so show the peak then.
    every = np.concatenate([branch.means[shown] for branch in diagram.branches])
    by_peak = np.ptp(every) < 1e-6 * np.abs(every).max()

    def height(state: Equilibrium) -> float:
        return state._subject.data[scene.rows([shown])].max() if by_peak else state.means[shown]

    for branch in diagram.branches:
        shade = _GREY if branch.disease_free else own
        name = "disease-free, " if branch.disease_free else ""
        start, heights = 0, [height(state) for state in branch.states]
        for is_stable, run in groupby(branch.stable[:-1] & branch.stable[1:]):
            piece = slice(start, (start := start + len(list(run))) + 1)
            style: dict[str, Any] = {
                "color": shade,
                "linewidth": 1.8,
                "linestyle": "-" if is_stable else "--",
            }
            means.plot(branch.values[piece], heights[piece], **style)
            growth.plot(branch.values[piece], branch.growth_rates[piece], **style)
            key[name + ("stable" if is_stable else "unstable")] = Line2D([], [], **style)
    for point in diagram.bifurcations:
        mark: dict[str, Any] = {"marker": _MARKERS[point.kind], "color": _INK, "linestyle": ""}
        (line,) = means.plot(point.value, height(point), markersize=6, clip_on=False, **mark)
        name = "$R_0$ = 1" if point.kind == "threshold" else point.kind.replace("hopf", "Hopf")
        key[f"{name} at {point.value:.5g}" if len(diagram.bifurcations) < 6 else name] = line
    growth.axhline(0, color=_INK, linewidth=0.6)
    means.set_ylabel(f"{'largest' if by_peak else 'mean'} {plain(shown)}")
    if np.ptp(means.dataLim.intervaly) < 1e-6 * np.abs(every).max():
        _include_zero(means)
    growth.set_ylabel("growth rate of a disturbance")
    for axes in (means, growth):
        axes.set(xlabel=plain(diagram.parameter), xlim=diagram.bounds)
        panels.tidy(axes)
        axes.locator_params(axis="x", nbins=5)
    growth.legend(
        key.values(), key, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
    )
    return f"Steady states as {plain(diagram.parameter)} varies"


def _draw_field(
    axes: Axes, scene: Scene, subject: Subject, name: str, values: np.ndarray, label: str, log: bool
) -> None:
    """Draw a profile or a map in a compartment's colour."""
    if scene.grid.dim == 1:
        own = colour(name, scene.compartments)
        axes.plot(scene.grid.axes_coords[0], _masked(subject, values), color=own, linewidth=1.8)
        axes.set(xlabel="x", ylabel=label)
        panels.tidy(axes)
        _include_zero(axes)
        return
    inside = subject.problem.free[0]
    low, high = values[inside].min(), values[inside].max()
    scale = Scale.covering(low, high, log)
    # An even map would otherwise take the darkest shade, and hide its coast.
    norm = Normalize(0, 2 * high) if 0 < high < 1.001 * low else scale.norm()
    shown = _masked(subject, scale.shown(values))
    image = panels.draw_map(axes, scene, shown, colormap(name, scene.compartments), norm)
    if not inside.all():
        draw_coast(axes, scene, ~inside)
    panels.add_colour_bar(axes, image, label, "min" if scale.log else "neither")


def _include_zero(axes: Axes) -> None:
    """Otherwise the rounding errors of an even profile would fill the panel."""
    axes.set_ylim(min(0.0, 1.05 * axes.dataLim.y0), max(0.0, 1.08 * axes.dataLim.y1) or 1.0)


def _wants_log(scene: Scene, subject: Subject) -> bool:
    return wants_log(scene, lambda name: subject.data[scene.compartments.index(name)], None)


def _masked(subject: Subject, values: np.ndarray) -> np.ndarray:
    return np.where(subject.problem.free[0], values, np.nan)
