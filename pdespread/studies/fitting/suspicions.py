"""Warn of counts that can be fitted, yet are probably not what the user takes them for."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .reading import Reading
from .strata import Part

# As in cum_cases, cumCases or acumulado, but not in Cumbria.
_CUMULATIVE = re.compile(r"(?i:[ck]umul)|(?<![A-Za-z])(?:[Cc]um(?![a-z])|CUM(?![A-Z]))")
_NINES = [10**digits - 1 for digits in range(2, 10)]
_ENOUGH_TO_SHOW_A_RISE = 8
_LONG_SILENCE = 180


def check_codes(
    column: str, values: np.ndarray, lines: np.ndarray, counts: bool, reading: Reading
) -> None:
    """Look for codes such as -99 and 9999. The losses for `counts` see to negative ones."""
    is_nines = np.isin(np.abs(values), _NINES)
    if (others := values[~is_nines]).size < 5:
        return
    is_low = (values < -np.abs(others).mean()) & (others.min() >= 0) & (not counts)
    is_high = values > max(10 * others.max(), 99)
    for row in np.flatnonzero(is_nines & (is_low | is_high))[:1]:
        reading.doubt(
            "code",
            f"'{column}' is {values[row]:.0f} in line {lines[row]}. If that stands for no value, "
            "empty such cells.",
        )


def check_rise(column: str, values: np.ndarray, reading: Reading) -> None:
    """Look for a running total that is observed as incidence."""
    rises = np.diff(values)
    if np.count_nonzero(rises) + 1 < _ENOUGH_TO_SHOW_A_RISE:
        return
    if -rises[rises < 0].sum() > 0.01 * values[-1]:
        return
    remedy = "If it is a running total, observe it as cumulative."
    if _CUMULATIVE.search(column):
        reading.doubt("cumulative", f"'{column}' is observed as incidence. {remedy}")
    else:  # a young epidemic rises too, so this is no warning
        reading.note(f"a series of incidence hardly ever falls. {remedy}")


def check_weekly(
    label: str, times: np.ndarray, values: np.ndarray, lines: np.ndarray, reading: Reading
) -> None:
    """Look for weekly reports in daily rows: four in a row, with nothing on the days between."""
    reports = np.flatnonzero(values)
    is_weekly = (np.diff(times[reports]) == 7) & (values[reports[1:]] >= 5)
    for index in np.flatnonzero(is_weekly[:-2] & is_weekly[1:-1] & is_weekly[2:])[:1]:
        reading.doubt(
            "weekly",
            f"from line {lines[reports[index]]}, '{label}' has cases only every seventh day, and "
            "each is read as one day's count. If they count weeks, give --period 7, or else "
            "--period 1 (period= in Python).",
        )


def check_line_list(parts: Sequence[Part], until: float, reading: Reading) -> None:
    """Look for a few cases far from the rest, as mistyped years are. Zeros fill the gap."""
    times, lines = (np.concatenate([getattr(p, n) for p in parts]) for n in ("times", "lines"))
    order = np.argsort(times)
    order = order[(times[order] >= 0) & (times[order] <= until)]
    gaps, lines, few = np.diff(times[order]), lines[order], 0.02 * len(order)
    for index in np.flatnonzero(gaps >= _LONG_SILENCE):
        is_early = index + 1 <= few
        if is_early or len(gaps) - index <= few:
            reading.doubt(
                "stray",
                f"the case in line {lines[index + (not is_early)]} lies {gaps[index]:.0f} days "
                f"{'before the next' if is_early else 'after the one before'}, and the days "
                "between count as days without cases. Check its date.",
            )
