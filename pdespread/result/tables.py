"""Tidy tables of a run: a row for each time, for each time and region, or for each region."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..files import PathLike, write_csv
from ..plotting import Names, position
from . import measures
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


def time_series(frames: Frames, *, by_region: bool) -> Columns:
    """Return the totals and the incidence at each time, for one region after another if asked."""
    header, count = frames.header, len(frames.header.scene.compartments)
    if by_region:
        check_regions(header)
    totals = frames.totals(slice(None)) if by_region else frames.totals()[:, None]
    totals[..., count:] = np.diff(totals[..., count:], axis=0, prepend=totals[:1, :, count:])
    table = {"time": np.tile(frames.times, totals.shape[1])}
    if header.start_date:
        table["date"] = np.tile(_dates(header, frames.times), totals.shape[1])
    if by_region:
        table["region"] = np.repeat(np.array(header.region_names, object), len(frames.times))
    names = [f"total_{name}" for name in header.scene.compartments]
    for label in header.transitions:
        name = "_".join(["new", *label.replace("->", "to").split()])
        while name in names:  # as for "A -> to_B" beside "A_to -> B"
            name += "_"
        names.append(name)
    return table | dict(zip(names, totals.T.reshape(len(names), -1), strict=True))


def region_measures(
    frames: Frames, columns: Names, compartments: Names, index: int, share: float
) -> Columns:
    """Return a row for each region, from the frames up to `index`.

    A column that the model does not define is an error if it was asked for, and else a warning.
    """
    check_regions(frames.header)
    known = _measures(frames, compartments, index, share)
    table = {"region": np.array(frames.header.region_names, object)}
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


class _Undefined(InputError):
    """The model does not define a measure."""


def _measures(
    frames: Frames, compartments: Names, index: int, share: float
) -> dict[str, Callable[[], np.ndarray]]:
    """Return a function for each column, so that one which fails does not stop the others."""
    header, scene = frames.header, frames.header.scene
    times, totals = frames.times[: index + 1], frames.totals(slice(None))[: index + 1]
    people = totals[..., scene.rows(scene.people)].sum(axis=-1)
    scene.choose(compartments, ())

    def total_of(find_rows: Callable[[], list[int]]) -> np.ndarray:
        try:
            return totals[..., find_rows()].sum(axis=-1)
        except InputError as error:
            raise _Undefined(str(error)) from None

    infected = cache(lambda: total_of(lambda: measures.infected_rows(scene, compartments)))
    cases = cache(lambda: total_of(lambda: measures.transition_rows(header, None)))

    def attack_rate() -> np.ndarray:
        rates = np.full_like(people[0], np.nan)
        return np.divide(cases()[-1] - cases()[0], people[0], out=rates, where=people[0] > 0)

    def arrival() -> np.ndarray:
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
        "incidence": lambda: cases()[-1] - cases()[max(index - 1, 0)],
        "cumulative": lambda: cases()[-1] - cases()[0],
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
