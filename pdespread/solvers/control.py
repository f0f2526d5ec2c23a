"""Decide whether a step stands. Compiled and Python steppers share these rules.

Epidemics grow from tiny seeds, so each compartment's error is measured against its own size. A
step that would leave a negative density is taken again, shorter: clipping would create people.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import cached_jit

# The rows of a ledger, which has a column for each compartment.
SIZE, PEAK, BELOW, WATCHED, SIGNED = range(5)
# Why a step was refused.
ACCEPTED, INACCURATE, NEGATIVE, NOT_FINITE = range(4)

_SMALLEST_SIZE = 1e-280
# As shares of a compartment's size: what rounding alone may leave below zero, and the very most.
_ROUNDING, _LOWEST = 1e-14, 1e-12
_MINUTE = 1e-15


def open_ledger(data: np.ndarray, counters: int, signed: bool) -> np.ndarray:
    """Return the ledger of a state. The last compartments only count, and steer nothing."""
    flat = data.reshape(len(data), -1)
    ledger = np.zeros((5, len(data)))
    lowest = flat.min(axis=1)
    ledger[SIZE] = ledger[PEAK] = np.maximum(flat.max(axis=1), -lowest)
    ledger[BELOW] = np.maximum(-lowest, 0.0)
    if not signed:
        # A state from an earlier run may hold the rounding errors of a peak that is long past.
        ledger[PEAK] = np.maximum(ledger[PEAK], 1.5 * ledger[BELOW] / _LOWEST)
    ledger[WATCHED, : len(data) - counters] = 1.0
    ledger[SIGNED] = signed
    return ledger


@cached_jit()
def judge(
    ledger: np.ndarray, seen: np.ndarray, rtol: float, error: float
) -> tuple[int, int, float]:
    """Return the verdict on a step, the compartment that decided it, and error over tolerance.

    That ratio is the largest, over the compartments, of max|estimate| / (rtol·max|u|), where u is
    taken before and after the step. It may be at most 1. A density below zero fails the step if it
    is past 10⁻¹⁴ of max|u| and 1.5 times as low as before, or past 10⁻¹² of the compartment's peak.

    `seen` is as in `Workspace`. With rtol = 0, the step's `error` over tolerance is given instead.
    An accepted step is entered in the ledger.
    """
    culprit, negative = 0, -1
    for state in range(ledger.shape[1]):
        for kind in range(3):
            for row in range(seen.shape[2]):
                value = seen[kind, state, row]
                if not value < math.inf:
                    return NOT_FINITE, state, math.inf
                seen[kind, state, 0] = max(seen[kind, state, 0], value)
        if not ledger[WATCHED, state]:
            continue
        size, below = max(seen[0, state, 0], ledger[SIZE, state]), seen[1, state, 0]
        # A compartment that starts from nothing has no size to compare with until it has one.
        if rtol > 0 and ledger[SIZE, state] > 0:
            share = seen[2, state, 0] / (rtol * max(size, _SMALLEST_SIZE))
            if share > error:
                culprit, error = state, share
        sudden = below > _ROUNDING * size and below > 1.5 * ledger[BELOW, state]
        deep = below > _LOWEST * max(size, ledger[PEAK, state])
        if (sudden or deep) and below > _SMALLEST_SIZE and not ledger[SIGNED, state]:
            negative = state
    if error > 1:
        return INACCURATE, culprit, error
    if negative >= 0:
        return NEGATIVE, negative, error
    for state in range(ledger.shape[1]):
        ledger[SIZE, state], ledger[BELOW, state] = seen[0, state, 0], seen[1, state, 0]
        ledger[PEAK, state] = max(ledger[PEAK, state], ledger[SIZE, state])
    return ACCEPTED, culprit, error


@cached_jit()
def step_factor(verdict: int, error: float, order: int, may_grow: bool) -> float:
    """Return the next step over this one, for an error estimate that scales as h**order.

    It is 0.9·error^(−1/order), kept between 0.2 and 6, or 1 after a rejection (Hairer, Nørsett and
    Wanner 1993, section II.4). A negative density gives 0.5, and a value that is not finite 0.2.
    """
    if verdict >= NEGATIVE:
        return 0.5 if verdict == NEGATIVE else 0.2
    ideal = 0.9 * max(error, 1e-10) ** (-1.0 / order)
    return max(0.2, min(ideal, 6.0 if may_grow else 1.0))


@cached_jit()
def fit_step(h: float, remaining: float) -> float:
    """Shorten a step to land on the end, without leaving a sliver for the next."""
    return remaining if remaining <= 1.000001 * h else min(h, 0.5 * remaining)


@cached_jit()
def is_too_short(h: float, t: float, ledger: np.ndarray, culprit: int) -> bool:
    """Whether to give up on a step that a compartment has refused.

    A step may be far below the rounding of the time. One that is all but empty needs that, as it
    starts to fill at the end of a long chain of stages, or as it runs out.
    """
    is_minute = False
    for state in range(ledger.shape[1]):
        is_minute |= ledger[SIZE, culprit] < _MINUTE * ledger[PEAK, state]
    return h < 1e-100 or (h < 1e-21 * abs(t) and not is_minute)


def has_dip(data: np.ndarray) -> bool:
    """Whether a compartment is further below zero than a guarded step may leave it."""
    return any(layer.min() < -_LOWEST * layer.max() for layer in data)


def has_run_out(ledger: np.ndarray, state: int) -> bool:
    """Whether what is left of a compartment is far below the rounding of what it once held."""
    return bool(0 < ledger[SIZE, state] < _MINUTE**2 * ledger[PEAK, state])
