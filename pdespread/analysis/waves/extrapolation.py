"""The limit of a speed on ever finer grids, with an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence

# Refinement stops at this relative error, and a speed with more than the second is withheld.
WANTED_ERROR, LARGEST_ERROR = 3e-4, 2e-2


def extrapolate(values: Sequence[float]) -> tuple[float, float]:
    """Return the limit of values on grids that halve their spacing, and its error.

    With the last two changes a and b, the limit is the last value plus b/(q − 1), where q = a/b
    (Aitken's rule). At second order q is 4, which is Richardson's rule. The error is the change
    in that limit since the grid before, or else the whole correction. Without a steady q there is
    no correction, and the error is |a| + |b|.
    """
    if len(values) < 3:
        return values[-1], abs(values[-1] - values[0]) if len(values) == 2 else math.inf
    before, last = values[-2] - values[-3], values[-1] - values[-2]
    ratio = before / last if last else math.inf
    if 3.5 < ratio < 4.6:
        return values[-1] + last / 3, abs(4 * last - before) / 3
    if not 1.4 < ratio < 20:
        return values[-1], abs(before) + abs(last)
    correction = last / (min(ratio, 4) - 1)
    limit, error = values[-1] + correction, abs(correction)
    if len(values) > 3:
        error = min(error, max(2 * abs(limit - extrapolate(values[:-1])[0]), error / 4))
    return limit, error
