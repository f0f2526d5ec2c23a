"""Figures and animations of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import PathLike, claim
from ..plotting import (
    DPI,
    Arrival,
    Borders,
    DashboardFigure,
    GroupFigure,
    MovieFile,
    Names,
    Panel,
    RegionMap,
    Series,
    add_caption,
    caption,
    check_choropleth,
    check_group_count,
    check_picture,
    draw_choropleths,
    draw_overview,
    drawing,
    new_figure,
    plain,
    save_figure,
    usual_fields,
)
from . import cases, groups, measures
from .frames import Frames
from .tables import TIMES


def figure(
    frames: Frames,
    path: PathLike | None,
    compartments: Names,
    index: int | None,
    *,
    log: bool | None,
    force: bool,
    by: Names = None,
) -> Figure:
    """Draw the overview, or one frame if `index` is given, or the groups of the axes `by`."""
    frames, compartments = groups.named(frames, compartments)
    with claim(path):
        if path is not None:
            check_picture(path, force)
        series = _series(frames)
        chosen = series.scene.choose(compartments, ())
        picture = new_figure(shown=path is None)
        if by:
            added = chosen or [series.scene.lead]
            if index is None:
                index = int(np.argmax(sum(series.totals[name] for name in added)))
            _by_group(picture, frames, by, added, [index], log).show(index)
        elif index is None:
            arrival = None if chosen else _arrival(frames)
            draw_overview(picture, series, chosen, series.wants_log(log), arrival)
        else:
            dashboard, names = _dashboard(picture, series, chosen, [index], log)
            _show(dashboard, series, names, index)
        if path is not None:
            save_figure(picture, path, force)
    return picture


def choropleth(
    frames: Frames,
    path: PathLike | None,
    table: Mapping[str, np.ndarray],
    index: int,
    share: float,
    *,
    log: bool,
    force: bool,
    by: Names = None,
) -> Figure:
    """Draw a map for each column of numbers in a table of the regions, and for each group."""
    header = frames.header
    check_choropleth(header.scene.grid)
    titles = {
        "attack_rate": "Attack rate",
        "arrival_time": f"Arrival: first {100 * share:.3g}% infected",
        "peak_time": "Time of the peak",
    }
    labels = [",".join(each) for each in groups.split(frames, by)]
    check_group_count(len(labels))
    maps = [
        RegionMap(
            "\n".join(filter(None, [titles.get(name, name), label])),
            values[k :: len(labels)],
            is_time=name in TIMES,
            among=values,
        )
        for name, values in table.items()
        if values.dtype.kind == "f"
        for k, label in enumerate(labels)
    ]
    if not maps:
        raise InputError("Name a column of numbers to draw, such as arrival_time.")
    with drawing(path, force) as picture:
        outside = np.isnan(frames.field(index, 0))
        draw_choropleths(picture, header.scene, header.regions, outside, maps, log)
        words = f"By region, up to t = {frames.times[index]:g}. White: no region, or no value."
        add_caption(picture, words)
        if frames.chosen is not None:
            picture.suptitle(plain(header.scene.title), fontweight="bold")
    return picture


def animation(
    frames: Frames,
    path: PathLike,
    compartments: Names,
    max_frames: int,
    *,
    log: bool | None,
    fps: float,
    force: bool,
    by: Names = None,
) -> None:
    """Write a movie whose scales cover the whole run, so that its colours keep their meaning."""
    if max_frames < 2:
        raise InputError(f"A movie needs at least 2 frames, not {max_frames}.")
    frames, compartments = groups.named(frames, compartments)
    series = _series(frames)
    chosen = series.scene.choose(compartments, ())
    movie = MovieFile(path, fps=fps, force=force)
    try:
        movie.begin()
        picture, indices = new_figure(shown=False), series.thinned(max_frames)
        picture.set_dpi(DPI)
        if by:
            apart = _by_group(picture, frames, by, chosen or [series.scene.lead], indices, log)
            for index in indices:
                apart.show(index)
                movie.add(apart.pixels())
        else:
            dashboard, names = _dashboard(picture, series, chosen, indices, log)
            for index in indices:
                _show(dashboard, series, names, index)
                movie.add(dashboard.pixels())
        movie.finish()
    finally:
        movie.discard()


def _series(frames: Frames) -> Series:
    scene = frames.header.scene
    totals = dict(zip(scene.compartments, frames.totals().T, strict=False))
    return Series(
        scene,
        frames.times,
        totals,
        lambda name, index: frames.field(index, scene.rows([name])[0]),
        Borders(frames.header.regions, frames.header.zones),
        frames.zones_on(),
    )


def _by_group(
    picture: Figure,
    frames: Frames,
    by: Names,
    names: Sequence[str],
    indices: list[int],
    log: bool | None,
) -> GroupFigure:
    """Return the figure of the sum of some compartments in each group."""
    parts = {",".join(labels): part for labels, part in groups.split(frames, by).items()}
    check_group_count(len(parts))
    whole, name = _series(frames), " + ".join(names)
    scene = whole.scene
    rows, totals = scene.rows(names), np.array([part.totals() for part in parts.values()])
    counts, people = (totals[..., each].sum(axis=-1) for each in (rows, scene.rows(scene.people)))

    def reader(part: Frames) -> Callable[[str, int], np.ndarray]:
        return lambda _, index: np.sum([part.field(index, row) for row in rows], axis=0)

    # Each panel shows the most telling measure that all the groups have.
    course, bars = Panel(name, counts), Panel(f"{name} at the end", counts[:, -1])
    with suppress(InputError):
        for part in parts.values():
            cases.check_at_risk(part)
        if scene.has_population and set(names) <= set(scene.people):
            course = Panel(f"{name} as a share of the group", measures.share_of(counts, people))
    with suppress(InputError):
        new = np.array([cases.new_infections(part, None)[-1] for part in parts.values()])
        bars = Panel("New infections", new)
        for part in parts.values():
            cases.check_closed(part)
        if scene.has_population and (people[:, 0] > 0).all():
            bars = Panel("Attack rate", new / people[:, 0])
    series = {
        label: replace(whole, totals={name: total}, field=reader(part))
        for (label, part), total in zip(parts.items(), counts, strict=True)
    }
    log = whole.wants_log(log)
    return GroupFigure(
        picture, whole, series, name, frames=indices, log=log, course=course, bars=bars
    )


def _arrival(frames: Frames) -> Arrival | None:
    """Return the arrival map of an epidemic that spreads, to be computed when it is drawn."""
    scene = frames.header.scene
    if not scene.infected or len(frames.times) < 2:
        return None
    try:
        cases.check_at_risk(frames)
    except InputError:  # The overview does without the map.
        return None
    rows = scene.rows(scene.infected)
    return (
        f"First {measures.ARRIVAL:.0%} infected",
        lambda: measures.arrival_time(frames, rows, measures.ARRIVAL, share=True),
    )


def _dashboard(
    picture: Figure, series: Series, chosen: Sequence[str], indices: list[int], log: bool | None
) -> tuple[DashboardFigure, Sequence[str]]:
    present, log = series.present(), series.wants_log(log)
    names = chosen or usual_fields(series.scene, present)
    scales = {name: series.scale(name, indices, log) for name in names}
    # One that is empty in these frames has no scale of its own.
    scales = {name: scale for name, scale in scales.items() if series.totals[name][indices].any()}
    span = (float(series.times[0]), float(series.times[-1]))
    dashboard = DashboardFigure(
        picture, series.scene, names, present, span=span, log=log, scales=scales, knee=series.knee()
    )
    if series.scene.grid.dim == 2:
        add_caption(picture, caption(series.scene, series.borders(indices)))
    return dashboard, names


def _show(dashboard: DashboardFigure, series: Series, names: Sequence[str], index: int) -> None:
    fields = {name: series.field(name, index) for name in names}
    dashboard.update(fields, series.times, series.totals, index + 1, series.borders(index))
