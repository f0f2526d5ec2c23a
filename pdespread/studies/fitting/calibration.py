"""`fit` itself."""

from __future__ import annotations

import functools
import numbers
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, PdespreadWarning
from ...scenario import Scenario
from ..notices import collected_warnings, progress_bar, shows_progress
from ..variants import ScenarioLike, as_scenario, check_names
from .diagnostics import diagnose
from .fit_result import Fit
from .layout import Layout, as_table
from .noise import Noise, read_loss
from .observations import Series, read_series
from .parameter_bounds import read_space
from .prediction import Predictor
from .search import Search
from .uncertainty import Uncertainty

MAX_STARTS = 1000
_BAR = "fitting: {n} runs [{elapsed}]"


def fit(
    scenario: ScenarioLike,
    data: Any,
    vary: Mapping[str, Sequence[float]],
    *,
    observe: str | Mapping[str, str] | None = None,
    loss: str = "least_squares",
    level: float = 0.95,
    starts: int = 3,
    time: str | None = None,
    region: str | None = None,
    rename: Mapping[str, str | None] | None = None,
    period: float | str | None = None,
    until: Any = None,
    where: Mapping[str, Any] | str | None = None,
    dates: str | None = None,
    gaps: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    progress: bool | None = None,
    report: Callable[[str], object] | None = None,
) -> Fit:
    """Find the values of some parameters that best explain observed series, with intervals.

    Args:
        scenario: A scenario, its file, or its name in the catalog.
        data: A CSV, .xlsx or .ods file, a data frame or a dict of columns.
        vary: `(low, high)` or `(low, high, guess)` for each parameter or dotted path. With
            groups, "beta[old]" is one group's value, and "beta[age]" one for each group of an axis.
        observe: What each column measures: "I", "infected", "prevalence", "rho*incidence",
            "cumulative(I -> D) in north". One expression serves for the only column, or for all
            if they are named after regions or groups. The column "rows" counts the rows of a
            line list.
        loss: "least_squares", "poisson" or "negative_binomial".
        level: The confidence level of the intervals.
        starts: The number of local searches. The first is from the guess, or the scenario's values.
        time: The column of times or dates, if it cannot be told by its name. "year,week" names
            two columns.
        region: The column of regions in a long table, if it is not called "region".
        rename: The scenario's region for a name in the table, or None to leave that out. Names
            with the same region are added up. "*" is any unknown name. It also gives a label in
            the table its group of the model.
        period: The time that a row of incidence counts, or "previous" for all since the row
            before. Evenly spaced rows need none.
        until: The last time or date to fit.
        where: The value, or the list of values, that a column must hold in the rows to fit.
            Rows with several values are added up, and "*" stands for them all.
        dates: What a row's date marks, if that cannot be told: the "end" or the "start" of its
            interval, or one of the "months", "iso_weeks" or "us_weeks".
        gaps: What an absent row or an empty cell means: "zero" new cases, or a "missing" report.
        sheet: The sheet of a workbook, if several hold tables.
        encoding: The file's encoding, if it cannot be detected.
        decimal: The file's decimal mark, "." or ",", if it cannot be detected.
        date_format: The format of the dates, such as "%d/%m/%Y", if it cannot be detected.
        progress: Count the runs. By default that shows on a terminal and in a notebook.
        report: A function, such as `print`, that is given the account of what was read before the
            search starts. By default that account is shown wherever the runs are counted.

    Returns:
        The best values with their intervals, the likelihood, and the fitted scenario.

    Raises:
        InputError: If the data or the bounds cannot be used, or there are too few observations.
        ComputationError: If no run succeeds, or runs fail close to the best values.
    """
    scenario, loss = as_scenario(scenario), read_loss(loss)
    _check_options(level, starts)
    layout = Layout(observe, time, region, rename or {}, period, until, where, dates, gaps)
    space = read_space(vary, scenario)
    table = as_table(data, encoding=encoding, decimal=decimal, date_format=date_format, sheet=sheet)
    with collected_warnings() as notes:
        is_counted = loss != "least_squares"
        series, origin, reading = read_series(table, layout, scenario, space.names, is_counted)
        if report:
            report(str(reading))
        elif shows_progress(progress):
            print(reading, file=sys.stderr)
        noise = Noise(loss, series, table.path)
    observed, own = _in_observations(space.names, series, scenario)
    guesses = (space.position(space.start), 0.5, 0.1, 0.9)
    check_names(scenario, [_without(observed, space.point(np.array(each))) for each in guesses])
    if len(noise.observed) <= (unknowns := len(space.names) + len(noise.dispersions)):
        raise InputError(
            f"{table.path}: {unknowns} unknowns need more than {len(noise.observed)} observations. "
            "Fit fewer parameters."
        )

    if (first := min(each.times[0] for each in series)) > scenario.until:
        raise InputError(
            f"{table.path}: the data begin at time {first:g}, after run.until = "
            f"{scenario.until:g}. Check the column of times and run.start_date, or raise run.until."
            + " If that is a spreadsheet's day number, save the column as dates."
            * (not origin)
        )

    rtol = scenario.plan.run.solver_options.get("rtol", 1e-6)
    with progress_bar(progress, bar_format=_BAR) as bar, collected_warnings():
        tick = (lambda: None) if bar is None else bar.update
        search = Search(space, Predictor(scenario, series, own), noise, rtol, tick)
        descents = search.run(int(starts))
        spread = Uncertainty(search, descents[0], level)

    best = space.point(descents[0].position)
    dated = {"run.start_date": origin} if origin and not scenario.start_date else {}
    fitted = scenario.with_overrides(_without(own, best) | dated)
    predict = functools.partial(_predict, fitted, {name: best[name] for name in own})
    with collected_warnings() as of_last_run:
        result = Fit(fitted, space, noise, spread, predict, origin, reading=reading)
    result.warnings = [*notes, *of_last_run, *diagnose(search, descents, spread)]
    for message in result.warnings:
        warnings.warn(message, PdespreadWarning, stacklevel=2)
    return result


def _check_options(level: Any, starts: Any) -> None:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    if not (isinstance(starts, numbers.Integral) and 1 <= int(starts) <= MAX_STARTS):
        raise InputError(f"starts must be from 1 to {MAX_STARTS:,}, not {starts!r}.")


def _in_observations(
    fitted: Sequence[str], series: Sequence[Series], scenario: Scenario
) -> tuple[set[str], set[str]]:
    """Return the fitted names that observed expressions use, and those that only they know."""
    plan = scenario.plan
    used = {plan.split_entry(name)[0] for each in series for name in each.quantity.numbers}
    wholes = {name: whole for name in fitted if (whole := plan.split_entry(name)[0]) in used}
    return set(wholes), {name for name, whole in wholes.items() if whole not in plan.declared}


def _without(names: set[str], point: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in point.items() if name not in names}


def _predict(
    scenario: Scenario, own: dict[str, float], series: Sequence[Series]
) -> list[np.ndarray]:
    return Predictor(scenario, series, set(own))(own)
