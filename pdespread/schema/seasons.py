"""Maps with a time axis, which become schedules whose values are arrays."""

from __future__ import annotations

import calendar
import datetime
import math
import warnings
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming
from ..limits import MAX_FRAMES
from . import checks
from .reader import Reader
from .run_table import days_since
from .schedules import Schedule

_OWN_KEYS = ("interpolation", "repeat")
_YEAR = 365.2425
# Analyses and the live window may go on past run.until, so more rows than that are laid out.
_SPARE_ROWS = 2_000


def read_seasons(name: str, entry: Any, key: str, reader: Reader) -> np.ndarray | Schedule:
    """Read a NetCDF map. If it has a time axis, return its schedule."""
    from .. import geo

    spec = entry if isinstance(entry, dict) else {"file": entry}
    source = {option: value for option, value in spec.items() if option not in _OWN_KEYS}
    domain, base = reader.domain, reader.sources.base
    with naming(key):
        maps, *axis = reader.on_grid(
            "maps", source, lambda: geo.read_map_series(source, domain.grid, domain.place, base)
        )
    if not axis:
        for option in sorted(spec.keys() & _OWN_KEYS):
            raise InputError(f"{key}.{option}: {spec['file']} gives one map only. Remove this key.")
        return maps[0]

    kind = spec.get("interpolation", "step")
    linear = checks.choice(kind, f"{key}.interpolation", ("step", "linear")) == "linear"
    stamps = axis[0 if linear else 1]
    has_no_year = stamps.ndim == 2 and not stamps[:, 0].any()
    if (repeat := spec.get("repeat", has_no_year)) is False:
        times = _in_model_time(stamps, 0, key, reader)
        _check_distinct(times, key)
        _check_reach(np.sort(times), key, reader)
        rows = np.arange(len(times))
    else:
        times, rows = _repeated(stamps, repeat, key, reader)
    order = np.argsort(times, kind="stable")
    times, rows = times[order], rows[order]
    # A run tries the rows with the extreme values in advance, so mark those with the extreme maps.
    cells = True if domain.place is None else domain.place.mask
    extremes = np.fmin.reduce(maps, tuple(range(1, maps.ndim)), where=cells, initial=np.inf)
    highest = np.fmax.reduce(maps, tuple(range(1, maps.ndim)), where=cells, initial=-np.inf)
    if highest.argmax() != extremes.argmin():
        extremes[highest.argmax()] = highest.max()
    if (gaps := np.isnan(maps).sum(axis=tuple(range(1, maps.ndim)))).max() > gaps[rows[0]]:
        extremes[gaps.argmax()] = -np.inf
    return Schedule(name, times, extremes[rows], linear, maps, rows, runs_out=repeat is not False)


def _in_model_time(stamps: np.ndarray, years: int, key: str, reader: Reader) -> np.ndarray:
    """Return the times of numbers, or of dates so many years later. A lost 29 February is NaN."""
    if stamps.ndim == 1:
        return stamps
    times = np.full(len(stamps), np.nan)
    for row, (year, month, day, second) in enumerate(stamps.tolist()):
        if not datetime.MINYEAR <= (year := year + years) <= datetime.MAXYEAR:
            raise InputError(f"{key}: its dates reach the year {year}. Check them, and 'repeat'.")
        if day <= calendar.monthrange(year, month)[1]:
            date = datetime.datetime(year, month, day) + datetime.timedelta(seconds=second)
            times[row] = days_since(reader.run.start_date, date, key)
        elif np.ptp(stamps[:, 2]) <= 3:  # but the end of February stays the end of February
            date = datetime.datetime(year, month, 28) + datetime.timedelta(seconds=second)
            times[row] = days_since(reader.run.start_date, date, key)
    if not years and np.isnan(times).any():
        raise InputError(f"{key}: it has a date that does not exist. Check its calendar.")
    return times


def _check_distinct(times: np.ndarray, key: str) -> None:
    times = np.sort(times)
    if (twice := times[1:][np.diff(times) == 0]).size:
        raise InputError(f"{key}: two maps have the time {twice[0]:g}. Keep one of them.")


def _check_reach(times: np.ndarray, key: str, reader: Reader) -> None:
    """The last map is taken to be good for as long as the longest interval."""
    first, end, until = times[0], times[-1] + np.diff(times).max(), reader.run.until
    span = f"{key}: its maps are for the times {first:g} to {times[-1]:g}"
    mend = "To use them again and again, add repeat = true for dates, or the period for numbers."
    if first > until or end <= 0:
        raise InputError(f"{span}, and the run goes from 0 to {until:g}. {mend}")
    sides = [side for side, is_used in (("first", first > 0), ("last", until > end)) if is_used]
    if sides:
        held = f"the {' and the '.join(sides)} {'are' if sides[1:] else 'is'} held beyond them"
        warnings.warn(f"{span}, so {held}. {mend}", PdespreadWarning, stacklevel=2)


def _repeated(
    stamps: np.ndarray, repeat: Any, key: str, reader: Reader
) -> tuple[np.ndarray, np.ndarray]:
    """Return times from before 0 to well past the run's end, and the map of each."""
    start = reader.run.start_date
    if repeat is True:
        if stamps.ndim == 1:
            raise InputError(f"{key}.repeat: its times are numbers. Give the period, such as 365.")
        if start is None:
            days_since(start, datetime.datetime(2020, 1, 1), key)
        assert start is not None
        first, last = min(stamps.tolist()), max(stamps.tolist())
        years = last[0] - first[0] + (last[1:] >= first[1:])
        period, back = years * _YEAR, (start.year - first[0]) // years - 1

        def cycle(count: int) -> np.ndarray:
            return _in_model_time(stamps, years * count, key, reader)
    else:
        period = reader.number(repeat, f"{key}.repeat", positive=True)
        once = _in_model_time(stamps, 0, key, reader)
        if np.ptp(once) >= period:
            raise InputError(
                f"{key}.repeat: its maps span {np.ptp(once):g}, so the period must be longer."
            )
        back = math.floor(-once.min() / period)

        def cycle(count: int) -> np.ndarray:
            return once + period * count

    cycles = reader.run.until / period + 4 + _SPARE_ROWS // len(stamps)
    if cycles * len(stamps) > MAX_FRAMES:
        raise InputError(
            f"{key}.repeat: the map would change {cycles * len(stamps):,.0f} times, and the limit "
            f"is {MAX_FRAMES:,}. Lower run.until."
        )
    count = math.ceil(cycles if repeat is not True else min(cycles, 7000 // years))
    times = np.concatenate([cycle(back + index) for index in range(count)])
    _check_distinct(times, key)
    exists = ~np.isnan(times)
    return times[exists], np.tile(np.arange(len(stamps)), count)[exists]
