"""The columns that a sweep reports at every point, and those that users' functions add."""

from __future__ import annotations

import numbers
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...scenario import Scenario
from ..formulas import SUMMARIES, Ending


def summary_names(scenario: Scenario) -> list[str]:
    """Return the columns that every sweep has."""
    return ["time", *_summary_names(scenario.model.compartments)]


@lru_cache(maxsize=16)
def _summary_names(compartments: tuple[str, ...]) -> list[str]:
    return [f"{kind}_{name}" for kind in SUMMARIES for name in compartments]


def summarise(ending: Ending) -> dict[str, float]:
    """Return the time, and each compartment's mean, total, minimum and maximum, groups added."""
    simulation, scenario = ending.simulation, ending.scenario
    compartments, mask = scenario.model.compartments, simulation.mask
    data = ending.last[: len(compartments)]
    if scenario.model.groups:
        data = data.reshape(len(data), -1, *scenario.grid.shape).sum(axis=1)
    inside = data.reshape(len(data), -1) if mask is None else data[:, mask]
    sums, volume = inside.sum(axis=1).tolist(), scenario.plan.domain.cell_volume
    values = [each / inside.shape[1] for each in sums] + [each * volume for each in sums]
    values += inside.min(axis=1).tolist() + inside.max(axis=1).tolist()
    return dict(zip(_summary_names(compartments), values, strict=True), time=simulation.t)


def as_number(value: Any, name: str) -> float:
    """Check what a user's function has returned."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise InputError(f"'{name}' must return one number, not {type(value).__name__}.")
    return float(value)
