"""The sum over all pairs on a line, exactly, in two sweeps."""

from __future__ import annotations

import numpy as np

from ...jit import cached_jit


class LineSums:
    """For each person, the sum over the others of weight·exp(−distance)."""

    def __init__(self, positions: np.ndarray) -> None:
        self._order = np.argsort(positions[:, 0])
        self._decay = np.exp(-np.diff(positions[self._order, 0]))

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        return _sweep(self._order, self._decay, weights)


@cached_jit()
def _sweep(order: np.ndarray, decay: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a[k] + b[k] for each person, where k counts them in the order of their positions.

    With the weights w, and q[k] = exp(−gap between k and k + 1), the sums from the two sides are
    a[k + 1] = q[k]·(a[k] + w[k]) and b[k] = q[k]·(b[k + 1] + w[k + 1]).
    """
    sums = np.zeros(len(order))
    carried = 0.0
    for gap in range(len(decay)):
        carried = (carried + weights[order[gap]]) * decay[gap]
        sums[order[gap + 1]] = carried
    carried = 0.0
    for gap in range(len(decay) - 1, -1, -1):
        carried = (carried + weights[order[gap + 1]]) * decay[gap]
        sums[order[gap]] += carried
    return sums
