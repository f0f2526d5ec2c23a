"""The `[run]` table, and times written as dates."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from . import checks

RUN_KEYS = ("until", "every", "solver", "dt", "rtol", "atol", "scheme", "start_date", "unbounded")
SOLVERS = ("auto", "rosenbrock", "rk45", "rkc", "euler", "rk4")

_DATE_LIKE = re.compile(r"\s*(\d{4}([-./])\d\d?\2\d\d?([T ][\d:.]+)?|\d\d?([-./])\d\d?\4\d{4})\s*")
_USUAL_FRAMES = 200
_MOST_DEFAULT_FRAMES = 2_000
_FEWEST_DEFAULT_FRAMES = 20
_DEFAULT_OUTPUT_VALUES = 20_000_000


def as_date(value: Any, key: str) -> datetime.datetime | None:
    """Return `value` as a moment if it is a date, bare or in quotes."""
    if isinstance(value, str) and _DATE_LIKE.fullmatch(value):
        from ..files import ORDERS, parse_date

        readings = {parse_date(value.strip(), order) for order in ORDERS} - {None}
        if len(readings) != 1:
            raise InputError(f"{key}: write '{value}' as year-month-day, like 2020-03-09.")
        (value,) = readings
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return datetime.datetime(value.year, value.month, value.day)
    return None


def days_since(start: datetime.datetime | None, date: datetime.datetime, key: str) -> float:
    """Return the model time of a date, in days."""
    if start is None:
        raise InputError(
            f"{key}: a date needs run.start_date, the date at time 0. "
            f"Add, say, start_date = {date:%Y-%m-%d} under [run]."
        )
    return (date - start) / datetime.timedelta(days=1)


@dataclass(frozen=True)
class RunSettings:
    """How long to run, how often to store a frame, and with which solver."""

    until: float
    every: float | None
    scheme: str
    start_date: datetime.datetime | None
    unbounded: bool
    solver_options: dict[str, Any]

    def frame_times(self, values_per_frame: int) -> np.ndarray:
        """Return the times of the frames: 0, each multiple of `every`, and `until`."""
        if self.until == 0:
            return np.zeros(1)
        every = self.every or self._round_interval(values_per_frame)
        inner = np.arange(max(1, math.ceil(self.until / every - 1e-9))) * every
        # 3 * 0.1 is not 0.3, and a frame must not fall a rounding error before an event.
        return np.array([*(float(f"{t:.15g}") for t in inner), self.until])

    def _round_interval(self, values_per_frame: int) -> float:
        affordable = _DEFAULT_OUTPUT_VALUES // values_per_frame
        # Rates are seldom far below one per unit of time, so a long run that settles early
        # needs a frame about that often. Even spacing keeps incidence comparable between frames.
        wanted = min(max(self.until, _USUAL_FRAMES), _MOST_DEFAULT_FRAMES)
        least = self.until / min(wanted, max(_FEWEST_DEFAULT_FRAMES, affordable))
        decade = 10.0 ** math.floor(math.log10(least))
        return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


def read_settings(value: Any) -> RunSettings:
    """Check the `[run]` table."""
    run = checks.table(value, "run", RUN_KEYS, required=["until"])
    start_date = as_date(run.get("start_date"), "run.start_date")
    if "start_date" in run and start_date is None:
        raise InputError("run.start_date: expected a date such as 2020-02-21.")
    last_date = as_date(run["until"], "run.until")
    until = days_since(start_date, last_date, "run.until") if last_date else run["until"]
    until = checks.number(until, "run.until", least=0)

    numbers: dict[str, float] = {
        key: checks.number(run[key], f"run.{key}", positive=True)
        for key in ("every", "dt", "rtol", "atol")
        if key in run
    }
    every = numbers.pop("every", None)
    if every and until / every > limits.MAX_FRAMES:
        raise InputError(
            f"run.every: {every:g} gives {until / every:.3g} frames, and the limit is "
            f"{limits.MAX_FRAMES:,}. Raise run.every or lower run.until."
        )
    solver = checks.choice(run.get("solver", "auto"), "run.solver", SOLVERS, "solver")
    if "dt" in numbers and until / numbers["dt"] > limits.MAX_FIXED_STEPS:
        raise InputError(
            f"run.dt: {numbers['dt']:g} gives {until / numbers['dt']:.3g} steps, and the limit is "
            f"{limits.MAX_FIXED_STEPS:,}. Raise run.dt, or leave it out."
        )
    return RunSettings(
        until=until,
        every=every,
        scheme=checks.choice(
            run.get("scheme", "fitted"), "run.scheme", ("fitted", "limited", "central"), "scheme"
        ),
        start_date=start_date,
        unbounded=checks.flag(run.get("unbounded", False), "run.unbounded"),
        solver_options={"solver": solver, **numbers},
    )
