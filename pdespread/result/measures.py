"""Epidemiological measures of a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..plotting import Names, Scene
from .cases import check_at_risk
from .frames import Frames

ARRIVAL = 0.01  # the infected share that marks an arrival, unless another is given


class Peak(NamedTuple):
    """The largest total among the stored frames, and its time, as `Result.peak` gives."""

    time: float
    total: float


def infected_rows(scene: Scene, compartments: Names) -> list[int]:
    """Return the fields of some compartments, by default the infected."""
    if compartments is None and not scene.infected:
        raise InputError("The model lists no `infected` compartments, so name one.")
    return scene.rows(scene.choose(compartments, scene.infected))


def arrival_time(frames: Frames, rows: Sequence[int], level: float, *, share: bool) -> np.ndarray:
    """Return when the sum of `rows` first reaches `level` in each cell, NaN if it never does."""
    scene = frames.header.scene
    people = scene.rows(scene.people) if share and scene.has_population else []
    if people:
        check_at_risk(frames)

    def measure(index: int) -> np.ndarray:
        fields = {row: np.nan_to_num(frames.field(index, row)) for row in {*rows, *people}}
        value = np.sum([fields[row] for row in rows], axis=0)
        return share_of(value, np.sum([fields[row] for row in people], axis=0)) if people else value

    return first_time(frames.times, measure, level, share=share)


def share_of(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return part/whole, and 0 where there is nobody."""
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def first_time(
    times: np.ndarray, measure: Callable[[int], np.ndarray], level: float, *, share: bool
) -> np.ndarray:
    """Return when each entry of a frame's measure first reaches `level`, NaN if it never does."""
    if not (math.isfinite(level) and level > 0):
        raise InputError(f"The level that marks an arrival must be positive, not {level}.")
    if share and level > 1:
        raise InputError(f"A share is at most 1, not {level:g}. For 5%, write 0.05.")
    before = measure(0)
    arrival = np.where(before >= level, times[0], np.nan)
    for index in range(1, len(times)):
        after = measure(index)
        new = np.isnan(arrival) & (after >= level)
        fraction = _crossing(before[new], after[new], level)
        arrival[new] = times[index - 1] + fraction * (times[index] - times[index - 1])
        before = after
    return arrival


def _crossing(before: np.ndarray, after: np.ndarray, level: float) -> np.ndarray:
    """Return ln(level/before)/ln(after/before): when exponential growth passes `level`."""
    fraction = np.ones_like(after)  # From exactly zero there is no rate to go by.
    grew = before > 0
    start = np.log(before[grew])
    rise = np.log(after[grew]) - start
    fraction[grew] = np.divide(
        math.log(level) - start, rise, out=np.ones_like(rise), where=rise > 0
    )
    return fraction
