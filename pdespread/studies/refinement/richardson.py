"""Estimate the error of one number from its values on a sequence of grids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

FEWEST_GRIDS = 4  # three grids give an order whatever their values, so a fourth must confirm it
SETTLED = ("converges", "exact", "flat")

_LOWEST_ORDER, _HIGHEST_ORDER = 0.45, 8.0
_ORDER_DRIFT = 0.25


@dataclass(frozen=True)
class Estimate:
    """One number of a run, with its error. `refine` makes these.

    Attributes:
        value: What a run gives on the scenario's own grid, with its own solver.
        error: The estimated distance of `value` from the answer on infinitely small cells and
            time steps. It is None unless the status is "converges", "rough" or "exact".
        status: "converges", "rough", "exact", "unclear", "diverges", "flat" or "failed".
        order: The p for which the error falls as (cell size)ᵖ, if the status is "converges".
        extrapolated: The estimated answer on infinitely small cells, likewise.
        spread: The largest change from the own grid to a finer one, or without a finer one, to
            the next coarser.
        time_error: How far `value` is from a run on the same grid with tighter tolerances.
        values: The number on each of the grids, with those tolerances. NaN where a run failed.
    """

    value: float
    error: float | None = None
    status: str = "unclear"
    order: float | None = None
    extrapolated: float | None = None
    spread: float = math.nan
    time_error: float = math.nan
    values: tuple[float, ...] = ()

    def doubted(self, status: str) -> Estimate:
        """Return the same number without an estimate of its error."""
        return replace(self, status=status, error=None, order=None, extrapolated=None)


def estimate(
    sizes: Sequence[float],
    values: Sequence[float],
    own: int,
    noise: float,
    value: float | None = None,
) -> Estimate:
    """Find the limit of `values` on cells of falling `sizes`, and the distance of `value` from it.

    That is the plain run's number on the grid `own`, by default `values[own]`.
    Differences within `noise`, the error in time, mean nothing. If the four finest grids follow
    v(h) = v₀ + C·hᵖ, the error is |value − v₀|: Richardson's extrapolation with the observed
    order, as in Roache (1997), DOI 10.1146/annurev.fluid.29.1.123, without a safety factor.

    Without a steady order, a rough estimate needs finer grids. If the last three changes keep one
    direction and shrink by factors from 1.5 to 5, the limit is taken to lie beyond the finest grid
    by (last change)/(q − 1), where q is the lesser factor, kept between 2 and 4. If they die away
    irregularly, the error is the distance from the finest grid, provided that this is at least
    twice the latest changes.
    """
    h, v = np.array(sizes, dtype=float), np.array(values, dtype=float)
    others = v[own + 1 :] if own + 1 < len(v) else v[max(own - 1, 0) :]
    spread = float(np.abs(others - v[own]).max())
    found = Estimate(float(v[own]) if value is None else value, spread=spread)
    if len(v) < FEWEST_GRIDS or not np.isfinite([*v[-FEWEST_GRIDS:], spread]).all():
        return found
    gap = abs(found.value - float(v[-1]))
    if np.ptp(v[min(own, len(v) - 3) :]) <= noise:
        return replace(found, status="exact", error=max(spread, gap))

    changes = np.diff(v)
    if np.abs(changes[-3:]).min() > 2 * noise and (fitted := _extrapolate(h[-4:], v[-4:])):
        order, limit, doubt = fitted
        # With no finer grid to check it, a low order is often a higher one not yet reached.
        margin = 8 if own == len(v) - 1 and order < 1.5 else 3
        if doubt <= (error := abs(found.value - limit)) / margin:
            return replace(found, status="converges", error=error, order=order, extrapolated=limit)

    steps = np.abs(changes)
    # A sequence may rest for one grid by chance, so the change before counts too, at first order.
    latest = max(steps[-1], steps[-2] / 2, noise)
    # Changes that are tiny beside those before them may jitter without diverging.
    if steps[-1] > max(2 * noise, spread / 50) and _keeps_moving(changes):
        return replace(found, status="diverges")
    # A sudden drop is no convergence: two errors of opposite signs have met by chance.
    if own < len(v) - 1 and _is_one_way(changes) and steps[-1] > 10 * noise:
        shrinks = steps[-3:-1] / steps[-2:]
        rest = changes[-1] / (np.clip(shrinks.min(), 2, 4) - 1)
        error = abs(found.value - float(v[-1] + rest))
        if shrinks.min() >= 1.5 and shrinks.max() <= 5 and error >= steps[-1]:
            return replace(found, status="rough", error=error)
    if latest <= 0.4 * np.nanmax(steps[:-2]) and gap >= 2 * latest:
        return replace(found, status="rough", error=gap)
    return found


def _is_one_way(changes: np.ndarray) -> bool:
    return bool(abs(np.sign(changes[-3:]).sum()) == 3)


def _keeps_moving(changes: np.ndarray) -> bool:
    """Tell whether the changes fail to shrink, whether they keep one direction or swing."""
    steps = np.abs(changes)
    if _is_one_way(changes):
        return bool(steps[-1] >= max(0.75 * steps[-2], 0.5 * steps[-3]))
    return bool(steps[-1] >= 0.75 * np.nanmax(steps))


def _observed_order(h: np.ndarray, v: np.ndarray) -> float | None:
    """Return the p with (v₁ − v₀)/(v₂ − v₁) = (h₀ᵖ − h₁ᵖ)/(h₁ᵖ − h₂ᵖ), if it is a credible one."""
    ratio, (coarse, middle) = (v[1] - v[0]) / (v[2] - v[1]), h[:2] / h[2]

    def mismatch(order: float) -> float:
        return (coarse**order - middle**order) / (middle**order - 1) - ratio

    if not mismatch(_LOWEST_ORDER) < 0 < mismatch(_HIGHEST_ORDER):
        return None
    return float(brentq(mismatch, _LOWEST_ORDER, _HIGHEST_ORDER))


def _extrapolate(h: np.ndarray, v: np.ndarray) -> tuple[float, float, float] | None:
    """Return the order and limit of four grids, and the limit's shift under the coarser order."""
    before, order = _observed_order(h[:3], v[:3]), _observed_order(h[1:], v[1:])
    if before is None or order is None or abs(order - before) > _ORDER_DRIFT * order:
        return None
    other, limit = (v[3] + (v[3] - v[2]) / ((h[2] / h[3]) ** p - 1) for p in (before, order))
    return order, float(limit), float(abs(limit - other))
