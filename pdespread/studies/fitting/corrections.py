"""Counts that an agency corrected later, which must not turn into new cases."""

from __future__ import annotations

import heapq

import numpy as np


def monotone_fit(values: np.ndarray) -> np.ndarray:
    """Return a series z that never falls and minimises Σ|z − y|: median isotonic regression.

    The least-squares version would spread one mistyped value over many good ones. Of the lowest
    and the highest solution, this is the one that changes fewer values, or else the lowest.
    """
    solutions = (_lowest(values), -_lowest(-values[::-1])[::-1])
    return min(solutions, key=lambda solution: np.count_nonzero(solution != values))


def corrected(values: np.ndarray) -> np.ndarray:
    """Return the monotone fit, capped at the last report if that is a revision.

    It is taken for one if the report before it lies under the fit too, and it keeps half the cases.
    """
    fitted = monotone_fit(values)
    is_revised = values[-2:].max() < fitted[-1] <= 2 * values[-1]
    return np.minimum(fitted, values[-1]) if is_revised else fitted


def _lowest(values: np.ndarray) -> np.ndarray:
    """The heap holds the kinks of the least cost so far, as a function of a cap on the last z."""
    kinks: list[float] = []
    best = []
    for value in values.tolist():
        heapq.heappush(kinks, -value)
        if -kinks[0] > value:
            heapq.heapreplace(kinks, -value)
        best.append(-kinks[0])
    return np.minimum.accumulate(best[::-1])[::-1]


def rebounds(values: np.ndarray) -> np.ndarray:
    """Mark each negative incidence that a neighbour makes up for, and that neighbour.

    Such a pair is the difference of a cumulative series with one wrong value. The fall must be
    over twice the counts on both sides of the pair, or else the neighbour may be an ordinary one.
    """
    marked, padded = np.zeros(len(values), bool), np.pad(values, 1)
    for index in np.flatnonzero(values < 0).tolist():
        for first in (index - 1, index):
            if 0 <= first < len(values) - 1:
                around = max(padded[first], padded[first + 3], 1)
                if values[first : first + 2].sum() >= 0 and -values[index] > 2 * around:
                    marked[first : first + 2] = True
    return marked
