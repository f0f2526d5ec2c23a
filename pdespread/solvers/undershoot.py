"""Tell when the off-diagonal entries of a diffusion tensor take a density below zero.

No linear scheme on the nearest cells stays non-negative for every tensor. Shorter steps cannot
mend that, and clipping would create people, so the run goes on with a warning.
"""

from __future__ import annotations

import numpy as np

from ..compiler import System, numpy_rate, reaction_rate

_ROUNDING = 1e-14


def undershoot(system: System, slots: np.ndarray, tried: np.ndarray, t: float) -> str | None:
    """Return a warning if movement draws on the cells that a step has tried to take below zero."""
    scheme = system.scheme
    # The fields before the first neighbour may hold lags, which the state does not determine.
    kept = [field.operator in ("previous", "next") for field in scheme.moving_fields].index(True)
    emptied = np.array([*np.maximum(tried, 0.0), *slots[len(tried) : len(tried) + kept]])
    with np.errstate(all="ignore"):
        movement = numpy_rate(system, emptied, t) - reaction_rate(system, emptied, t)
    for row in sorted({row for row, _ in scheme.cross_terms}):
        drawn = np.where(tried[row] < 0, movement[row], 0.0)
        if drawn.min() < -_ROUNDING * np.abs(movement[row]).max():
            return (
                f"The off-diagonal entries of the diffusion tensor take {scheme.states[row]} below "
                f"zero at {system.locate(drawn == drawn.min())}, from t = {t:.6g}. "
                "The run goes on and keeps its totals, and a finer grid makes the dip smaller. "
                "A symmetric tensor has no dip if abs(Dxy) <= min(Dxx*hy/hx, Dyy*hx/hy) for cells "
                "of hx by hy, so try another shape of cell, or turn the axes."
            )
    return None
