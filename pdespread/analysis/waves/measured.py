"""The speed of a front that linear theory does not settle, from runs on ever finer grids."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ...errors import ComputationError, InputError, PdespreadWarning
from ...model import Model
from .extrapolation import LARGEST_ERROR, WANTED_ERROR, extrapolate
from .far_field import FarField
from .line import Line
from .outbreak import scales, state_behind
from .pulled import FullRates
from .window import OutOfWork, TooShort, Trial, Window

# The coarsest cell, as a share of the front's length, and the cells on each side of the front.
_SPACING, _CELLS = 0.5, 80
_MOST_CELLS, _MOST_GRIDS = 6000, 6


def measure_speed(
    model: Model,
    far_field: FarField,
    full: FullRates,
    normal: np.ndarray,
    path: np.ndarray,
    tail: tuple[float, float] | None,
) -> tuple[float, float]:
    """Return the speed of the front that leaves an outbreak's `path` behind it, and its error.

    `tail` holds the linear decay and growth rates, if a small infection grows. The error adds up
    what is due to the window's length, the run's duration and the cells' size.

    Raises:
        ComputationError: With a clause that says why there is no number.
    """
    if full.delays:
        raise ComputationError("a front with a lag cannot be run in a moving window")
    behind = state_behind(full, path)
    time, length = scales(full, path)
    if math.isnan(length):
        return 0.0, 0.0
    slowest, faintest = time, 1e-8
    if tail and tail[0] < math.inf:
        # A pulled front feels a cut in its tail at the share ε as a change of π²/(2·ln²ε) in speed.
        slowest, faintest = 1 / tail[1], 1e-45
        length, time = min(length, 1 / tail[0]), min(time, slowest)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PdespreadWarning)  # they speak of grids of our own
            line = Line(model, far_field, normal, full.state)
            trial = Trial(line, full.state, behind, full.rows, length, time, slowest, faintest)
            try:
                speed, error = _refine(trial)
            except (OutOfWork, TooShort):
                raise
            except ComputationError:
                # Cells that miss a thin zone of reaction can stop a front, or make it stumble.
                trial.fineness = 4
                speed, error = _refine(trial)
    except InputError as refusal:
        raise ComputationError(f"the front cannot be run ({_clause(refusal)})") from None
    except ComputationError as failure:
        raise type(failure)(_clause(failure)) from None
    return speed + line.frame, error


def _clause(error: Exception) -> str:
    text = str(error).split(". ")[0].rstrip(".")
    return text[0].lower() + text[1:]


def _refine(trial: Trial) -> tuple[float, float]:
    """Lengthen the window until that changes nothing, and then halve the cells."""
    fineness = trial.fineness
    spacing, back, forth = _SPACING * trial.length / fineness, _CELLS * fineness, _CELLS * fineness
    speeds: list[float] = []
    cut = math.inf
    while cut > WANTED_ERROR / 3 * trial.size(speeds[-1] if speeds else 0.0):
        if speeds:
            back, forth = 2 * back, forth + back
        speed, doubt, forth = _run(trial, spacing, back, forth)
        speeds.append(speed)
        cut = abs(speeds[-1] - speeds[-2]) if len(speeds) > 1 else math.inf
        if cut < doubt / 3 or back > 8 * _CELLS * fineness:
            break
    back, forth, speeds = back // 2, forth - back // 2, speeds[-2:-1]
    limit, error = speeds[0], math.inf
    for factor in (2**power for power in range(1, _MOST_GRIDS)):
        try:
            speed, doubt, _ = _run(trial, spacing / factor, back * factor, forth * factor)
        except OutOfWork:
            if len(speeds) < 2:
                raise
            break
        speeds.append(speed)
        limit, error = extrapolate(speeds)
        if len(speeds) > 2 and error < max(WANTED_ERROR * trial.size(limit), doubt / 3):
            break
    error += cut + doubt
    if error > LARGEST_ERROR * max(trial.size(limit), abs(limit + trial.line.frame)):
        raise ComputationError("the speed in a run does not converge as the cells shrink")
    return float(limit), float(error)


def _run(trial: Trial, spacing: float, back: int, forth: int) -> tuple[float, float, int]:
    """Return a speed, its doubt, and the cells ahead of the front that its tail needed."""
    most = _MOST_CELLS * _SPACING * trial.length / spacing
    while True:
        try:
            return *Window(trial, spacing, int(back), int(forth)).speed(), forth
        except TooShort:
            if (forth := 2 * forth) > most:
                raise
