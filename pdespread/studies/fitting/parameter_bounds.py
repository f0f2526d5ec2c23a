"""The parameters to fit, and the unit box in which they are searched."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, naming
from ...model import GroupMatrix
from ...scenario import Scenario
from ...schema import is_schedule, lookup, needs
from ..choices import DiffersByGroup, number_of

MAX_PARAMETERS = 50


@dataclass(frozen=True)
class Space:
    """Maps each parameter's bounds to 0 and 1, evenly in asinh(value / knee).

    That is logarithmic above the knee, which suits rates and seeds whose bounds span decades,
    and linear below it, so that 0 can be reached.
    """

    names: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray

    @property
    def _knee(self) -> np.ndarray:
        width = self.high - self.low
        knee = np.where(self.low < 0, 1, 0.1) * np.abs(self.start)
        knee = np.maximum(np.where(knee > 0, knee, width / 100), 1e-9 * width)
        return np.where(self.low > 0, self.low / 10, knee)

    @property
    def span(self) -> np.ndarray:
        """The width of each range, in units of which a small one is a relative change."""
        return np.arcsinh(self.high / self._knee) - np.arcsinh(self.low / self._knee)

    def position(self, values: np.ndarray) -> np.ndarray:
        return (np.arcsinh(values / self._knee) - np.arcsinh(self.low / self._knee)) / self.span

    def values(self, position: np.ndarray) -> np.ndarray:
        values = self._knee * np.sinh(np.arcsinh(self.low / self._knee) + position * self.span)
        return np.clip(values, self.low, self.high)  # against rounding only

    def slopes(self, position: np.ndarray) -> np.ndarray:
        """Return the change of each value with its position."""
        return np.hypot(self.values(position), self._knee) * self.span

    def point(self, position: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, self.values(position).tolist(), strict=True))


def read_space(vary: Any, scenario: Scenario) -> Space:
    """Read `{name: (low, high)}`. A third number is the first guess, in place of the scenario's."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(n, str) for n in vary):
        raise InputError('Give each parameter to fit its bounds, as in {"beta": (0.1, 2)}.')
    vary = _for_each_group(vary, scenario)
    if len(vary) > MAX_PARAMETERS:
        raise InputError(
            f"{len(vary):,} parameters are to be fitted; the limit is {MAX_PARAMETERS}."
        )
    rows = []
    for name, bounds in vary.items():
        with naming(name):
            low, high, *given = _read_bounds(bounds)
            present = _present_value(name, scenario)
        middle = math.sqrt(low) * math.sqrt(high) if low > 0 else (low + high) / 2
        usable = present is not None and low <= present <= high
        rows.append((low, high, given[0] if given else present if usable else middle))
    return Space(tuple(vary), *np.array(rows, dtype=float).T)


def _for_each_group(vary: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Write "beta[age]" out as "beta[child]" and so on. An entry's own bounds come first."""
    groups, written = scenario.model.groups, {}
    labels = [label for each in groups.axes.values() for label in each]
    for name, bounds in vary.items():
        whole, axis = scenario.plan.split_entry(name)
        if axis not in groups.axes or axis in labels:
            written[name] = bounds
            continue
        for label in groups.axes[axis]:
            entry = f"{whole}[{label if labels.count(label) == 1 else f'{axis}={label}'}]"
            written[entry] = vary.get(entry, bounds)
    return written


def _read_bounds(bounds: Any) -> list[float]:
    try:
        parts = bounds.replace("−", "-").split(":") if isinstance(bounds, str) else bounds
        numbers = [float(each) for each in parts]
    except (TypeError, ValueError, OverflowError):
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(
            f"expected a lower and an upper bound, and perhaps a guess, not {bounds!r}."
        )
    low, high, *guess = numbers
    if not math.isfinite(high - low) or max(abs(low), abs(high)) > 1e100:
        raise InputError("both bounds must be finite, since the whole range is searched.")
    if not low < high:
        raise InputError(f"the lower bound, {low:g}, must be below the upper one, {high:g}.")
    if guess and not low <= guess[0] <= high:
        raise InputError(f"the first guess, {guess[0]:g}, is outside {low:g} to {high:g}.")
    return numbers


def _present_value(name: str, scenario: Scenario) -> float | None:
    """Return the scenario's own number for a name or a path, if it has one."""
    plan, (name, labels) = scenario.plan, scenario.plan.split_entry(name)
    scenario.model.groups.select(labels or {})
    if name in plan.declared:
        if isinstance(plan.values[name], GroupMatrix):
            raise InputError("it is a matrix. Fit a factor in front of it, as k in mix(k*C, I).")
        is_timed = is_schedule(scenario.plan.tables.get("parameters", {}).get(name))
        if not is_timed and needs([name], plan.values) <= plan.declared:
            try:
                value = number_of(name, (labels,) if labels else (), scenario)
            except DiffersByGroup:
                axis = next(iter(scenario.model.groups.axes))
                raise InputError(
                    "it differs by group, and a fit would make it one number. Fit a value for each "
                    f"group, as in {name}[{axis}], or a factor in front of it."
                ) from None
            if value is not None:
                return value
        raise InputError(
            "it varies in space or time, and a fit would make it one number. Fit a parameter "
            "in its definition instead, or set it to a number first."
        )
    entry = lookup(scenario.plan.tables, name)
    return float(entry) if type(entry) in (int, float) else None
