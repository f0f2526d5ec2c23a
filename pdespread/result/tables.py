"""Tidy tables of a run: a row for each time, for each time and region, or for each region.

Split by groups, a table has each of its rows once for every group, and a column for each axis.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..files import PathLike, write_csv
from ..plotting import Names, position
from . import cases, groups, measures
from .frames import Frames, Header
from .times import date_text

Columns = dict[str, np.ndarray]
# The columns that hold times, with the names of their dates.
TIMES = {"peak_time": "peak_date", "arrival_time": "arrival_date"}
DRAWN = ("attack_rate", "arrival_time", "peak_time")


def write(path: PathLike, table: Columns, *, force: bool) -> None:
    """Write a table as CSV."""
    write_csv(path, list(table), zip(*table.values(), strict=True), force=force)


def check_regions(header: Header) -> None:
    """Refuse a run without regions."""
    if not header.regions:
        raise InputError("This run has no regions. Name them under [regions] in the scenario.")


def time_series(frames: Frames, *, by_region: bool, by: Names = None) -> Columns:
    """Return the totals and the incidence at each time, for one region after another if asked."""
    header, count = frames.header, len(frames.header.scene.compartments)
    if by_region:
        check_regions(header)
    parts = groups.split(frames, by)
    each = [part.totals(slice(None) if by_region else None) for part in parts.values()]
    totals = np.stack(each, axis=-2).reshape(len(frames.times), -1, header.field_count)
    totals[..., count:] = np.diff(totals[..., count:], axis=0, prepend=totals[:1, :, count:])
    table = {"time": np.tile(frames.times, totals.shape[1])}
    if header.start_date:
        table["date"] = np.tile(_dates(header, frames.times), totals.shape[1])
    names = [f"total_{name}" for name in header.scene.compartments]
    for label in header.transitions:
        name = "_".join(["new", *label.replace("->", "to").split()])
        while name in names:  # as for "A -> to_B" beside "A_to -> B"
            name += "_"
        names.append(name)
    keys = _keys(frames, by_region, by, parts, [*table, *names])
    table |= {name: np.repeat(column, len(frames.times)) for name, column in keys.items()}
    return table | dict(zip(names, totals.T.reshape(len(names), -1), strict=True))


def region_measures(
    frames: Frames, columns: Names, compartments: Names, index: int, share: float, by: Names = None
) -> Columns:
    """Return a row for each region, from the frames up to `index`.

    A column that the model does not define is an error if it was asked for, and else a warning.
    """
    check_regions(frames.header)
    frames, compartments = groups.named(frames, compartments)
    parts = groups.split(frames, by)
    each = [_measures(part, compartments, index, share) for part in parts.values()]

    def column(name: str) -> np.ndarray:
        return np.stack([measured[name]() for measured in each], axis=1).ravel()

    known = {name: partial(column, name) for name in each[0]}
    table = _keys(frames, True, by, parts, known)
    if columns is not None:
        for name in [columns] if isinstance(columns, str) else columns:
            position(name, [*table, *known], "column")
            table[name] = table[name] if name in table else known[name]()
        return table
    left_out: dict[str, list[str]] = {}
    for name, measure in known.items():
        try:
            table[name] = measure()
        except _Undefined as cause:
            left_out.setdefault(str(cause), []).append(name)
    for reason, names in left_out.items():
        warnings.warn(f"The table has no {', '.join(names)}. {reason}", PdespreadWarning, 3)
    return table


def _keys(
    frames: Frames,
    by_region: bool,
    by: Names,
    labels: Collection[tuple[str, ...]],
    taken: Iterable[str],
) -> Columns:
    """Return the columns that name each row's region and groups. The groups vary fastest."""
    regions = np.array(frames.header.region_names if by_region else [""], object)
    keys = {"region": np.repeat(regions, len(labels))} if by_region else {}
    for k, name in enumerate(groups.axes_of(frames, by)):
        while name in {*keys, *taken}:
            name += "_"
        keys[name] = np.tile(np.array([each[k] for each in labels], object), len(regions))
    return keys


class _Undefined(InputError):
    """The model does not define a measure."""


def _defined(measure: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return measure(*arguments)
    except InputError as error:
        raise _Undefined(str(error)) from None


def _measures(
    frames: Frames, compartments: Names, index: int, share: float
) -> dict[str, Callable[[], np.ndarray]]:
    """Return a function for each column, so that one which fails does not stop the others."""
    header, scene = frames.header, frames.header.scene
    times, totals = frames.times[: index + 1], frames.totals(slice(None))[: index + 1]
    people = totals[..., scene.rows(scene.people)].sum(axis=-1)
    scene.choose(compartments, ())

    @cache
    def infected() -> np.ndarray:
        return totals[..., _defined(measures.infected_rows, scene, compartments)].sum(axis=-1)

    @cache
    def counts() -> np.ndarray:
        return _defined(cases.new_infections, frames, slice(None))[: index + 1]

    def attack_rate() -> np.ndarray:
        _defined(cases.check_closed, frames)
        rates = np.full_like(people[0], np.nan)
        return np.divide(counts()[-1], people[0], out=rates, where=people[0] > 0)

    def arrival() -> np.ndarray:
        _defined(cases.check_at_risk, frames)
        whole = people
        if not scene.has_population:  # The density is itself a share, so its mean counts.
            inside = ~np.isnan(frames.field(index, 0)).ravel()
            sizes = [region.weights @ inside[region.cells] for region in header.regions]
            whole = scene.cell_volume * np.array(sizes)
        shares = measures.share_of(infected(), whole)
        return measures.first_time(times, shares.__getitem__, share, share=True)

    known: dict[str, Callable[[], np.ndarray]] = {
        "population": lambda: people[0],
        **{f"total_{u}": totals[-1, :, k].copy for k, u in enumerate(scene.compartments)},
        "incidence": lambda: counts()[-1] - counts()[max(index - 1, 0)],
        "cumulative": lambda: counts()[-1],
        "attack_rate": attack_rate,
        "peak": lambda: infected().max(axis=0),
        "peak_time": lambda: _peak_times(times, infected()),
        "arrival_time": arrival,
    }
    if not scene.has_population:
        del known["population"], known["attack_rate"]
    for time, date in TIMES.items() if header.start_date else ():
        known[date] = partial(lambda name: _dates(header, known[name]()), time)
    return known


def _peak_times(times: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """A region in which nobody is ever infected has no peak."""
    return np.where(infected.max(axis=0) > 0, times[infected.argmax(axis=0)], np.nan)


def _dates(header: Header, times: np.ndarray) -> np.ndarray:
    assert header.start_date is not None
    texts = ["" if np.isnan(t) else date_text(header.start_date, t) for t in times.tolist()]
    return np.array(texts, object)
