"""When a run may stop. These take plain arrays, indexed [compartment, ...], and cost little.

Both compare states at least a tenth of the elapsed time apart. Their verdict thus does not
depend on how often they are asked, and most calls return at once.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError

_SPACING = 0.1
_ROUND_OFF = 1e-13
_CONFIRMATIONS = 5  # intervals for a transient to fade further and bare a drift beneath it


class _Criterion:
    def __init__(self, after: float) -> None:
        self.after = after
        self.reset()

    def reset(self) -> None:
        """Forget the run so far, to judge another."""
        self._start = self._time = math.nan
        self._state = np.empty(0)

    def update(self, t: float, data: np.ndarray) -> bool:
        """Take the state at time `t`, and return whether the run may stop."""
        if t < self.after or t - self._time <= _SPACING * (self._time - self._start):
            return False
        before, interval = self._state, t - self._time
        self._state, self._time = self._watched(data), t
        if math.isnan(self._start):
            self._start = t
            return False
        return self._judge(before, self._state, interval)

    def _watched(self, data: np.ndarray) -> np.ndarray:
        return np.array(data, dtype=float).reshape(len(data), -1)

    def _judge(self, before: np.ndarray, now: np.ndarray, interval: float) -> bool:
        """Return whether the run may stop, given two states as [row, cell], Δt apart."""
        raise NotImplementedError


class _Signs(NamedTuple):
    """What one interval showed, for each compartment."""

    quiet: np.ndarray
    converging: np.ndarray
    turned: np.ndarray


class SteadyCriterion(_Criterion):
    """Holds once every compartment is within `tolerance` of its limit, relative to its own size.

    A small change is not enough, since a drift has no limit: the change must also be dying away
    fast enough, or be mere noise. A compartment that vanishes must be falling in every cell.
    Nothing before the time `after` counts.

    With v = max|Δu|/Δt, and λ the rate at which ln v falls from one interval to the next, the
    change still to come is v/λ. It must be below tolerance·max|u| in five intervals running.
    """

    def __init__(self, tolerance: float = 1e-6, *, after: float = -math.inf) -> None:
        self.tolerance = _fraction(tolerance, "tolerance")
        super().__init__(after)

    def reset(self) -> None:
        super().reset()
        self._signs: deque[_Signs] = deque(maxlen=_CONFIRMATIONS)
        self._change: np.ndarray | None = None
        self._speed: np.ndarray | float = 0.0
        self._decay: np.ndarray | float = 0.0
        self._interval = 0.0
        self._largest: np.ndarray | float = 0.0

    def _judge(self, before: np.ndarray, now: np.ndarray, interval: float) -> bool:
        """Return whether every compartment has settled, in each of the last five intervals.

        With v = max|Δu|/Δt, the speed falls at the rate λ = 2·ln(v′/v)/(Δt + Δt′), where a prime
        marks the interval before. A compartment is quiet if max|Δu| ≤ tolerance·max|u| and no cell
        grows by more than √tolerance of its value. It converges if v < λ·tolerance·max|u| and
        λ ≥ 0.8·λ′, or if Δu is mere rounding. It must be quiet in all five intervals, and either
        converge in all or turn back (Δu·Δu′ < 0) in two. A compartment that has fallen to
        `tolerance` times its peak, and grows in no cell, counts as quiet and converging.
        """
        change = now - before
        size, step = np.abs(now).max(axis=1), np.abs(change).max(axis=1)
        self._largest = np.maximum(self._largest, size + step)
        allowed = self.tolerance * size
        speed = step / interval

        # At its present rate of slowing, a compartment has speed/decay still to go. That rate
        # must hold up: it collapses when a transient gives way to a drift.
        with np.errstate(divide="ignore", invalid="ignore"):
            decay = np.log(self._speed / speed) * 2 / (interval + self._interval)
            converging = (speed < decay * allowed) & ~(decay < 0.8 * self._decay)
        converging |= step <= _ROUND_OFF * size
        turned = np.zeros(len(now), bool)
        if self._change is not None:
            turned = np.einsum("ij,ij->i", change, self._change) < 0
        quiet = step <= allowed
        if quiet.any():
            # A seed may grow in one place while its compartment is large and still in another.
            quiet &= ~_grows(before, now, math.sqrt(self.tolerance))
        vanishing = size <= self.tolerance * self._largest
        if vanishing.any():
            vanishing &= ~_grows(before, now, _ROUND_OFF)
        self._change, self._speed, self._decay, self._interval = change, speed, decay, interval

        self._signs.append(_Signs(quiet | vanishing, converging | vanishing, turned))
        if len(self._signs) < _CONFIRMATIONS or not self._signs[-1].quiet.all():
            return False
        quiet, converging, turned = np.array(self._signs).swapaxes(0, 1)
        return bool(quiet.all() and (converging.all(axis=0) | (turned.sum(axis=0) >= 2)).all())


class EndCriterion(_Criterion):
    """Holds once the `infected` rows are few, and grow in no cell.

    Few is a `fraction` of their peak, and then their decline must not be giving out, as it does
    before a second wave. Or it is a total `below` some number, counted with `cell_volume`.
    An epidemic that has not begun has not ended, and nothing before the time `after` counts.
    """

    def __init__(
        self,
        infected: Sequence[int],
        *,
        fraction: float = 1e-6,
        below: float | None = None,
        cell_volume: float = 1.0,
        after: float = -math.inf,
    ) -> None:
        if not len(infected):
            raise InputError("The end of an epidemic needs `infected` compartments. Name them.")
        if below is not None and not 0 < below < math.inf:
            raise InputError(f"below must be a positive number of people, not {below}.")
        self.infected = list(infected)
        self.fraction = _fraction(fraction, "fraction")
        self._below = None if below is None else below / cell_volume
        super().__init__(after)

    def reset(self) -> None:
        super().reset()
        self._peak = 0.0
        self._decay, self._interval = math.inf, 0.0
        self._firm_declines = 0

    def update(self, t: float, data: np.ndarray) -> bool:
        if t < self.after:
            self._peak = max(self._peak, float(data[self.infected].sum()))
        return super().update(t, data)

    def _watched(self, data: np.ndarray) -> np.ndarray:
        return np.asarray(data[self.infected], dtype=float).reshape(len(self.infected), -1)

    def _judge(self, before: np.ndarray, now: np.ndarray, interval: float) -> bool:
        """Return whether the infected have had a peak, are few, and grow in no cell.

        Their total N declines at the rate λ = ln(N′/N)/Δt, where a prime marks the interval before.
        That decline weakens at the pace w = 2·(λ′ − λ)/(Δt + Δt′). It is firm if N = 0, or if
        λ > max(0, 100·T·w), where T is the time watched so far. Few means N < `below` if that is
        given, and otherwise N ≤ fraction·peak after three firm declines running.
        """
        earlier, total = float(before.sum()), float(now.sum())
        self._peak = max(self._peak, earlier, total)
        firm = total <= 0
        if total > 0 and earlier > 0:
            decay = (math.log(earlier) - math.log(total)) / interval
            weakening = (self._decay - decay) * 2 / (interval + self._interval)
            # At this pace, the decline must go on for a hundred times the run so far.
            firm = max(0, 100 * (self._time - self._start) * weakening) < decay
            self._decay, self._interval = decay, interval
        self._firm_declines = self._firm_declines + 1 if firm else 0
        if self._below is None:
            # The first two may owe their firmness to an interval that held the peak.
            few = total <= self.fraction * self._peak and self._firm_declines >= 3
        else:
            few = total < self._below
        return self._peak > 0 and few and not _grows(before, now, _ROUND_OFF).any()


def _grows(before: np.ndarray, now: np.ndarray, share: float) -> np.ndarray:
    """Return, for each row, whether any cell gained more than a `share` of its own value."""
    size = np.abs(before)
    floor = _ROUND_OFF * size.max(axis=1, keepdims=True) + 1e-290
    return (np.abs(now) > (1 + share) * size + floor).any(axis=1)


def _fraction(value: float, name: str) -> float:
    if not 0 < value < 1:
        raise InputError(f"{name} must be between 0 and 1, not {value}.")
    return value
