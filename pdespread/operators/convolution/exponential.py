"""The 1D exponential kernel, by two recursive sweeps."""

from __future__ import annotations

import math

import numpy as np

from .interface import Axis, Convolution
from .native import jit

_UNDERFLOW = 1e-300
_RUN = 64


class Sweeps(Convolution):
    """height·exp(−r/length) at any width, in a fixed number of operations a cell.

    With the spacing h and q = exp(−h/length), it gives

        out[i] = w₀·u[i] + height·h·q·(a[i − 1] + b[i + 1]),
        a[i] = u[i] + q·a[i − 1],  b[i] = u[i] + q·b[i + 1].

    The home weight w₀ = 2·height·(length − h·q/(1 − q)) makes the mass 2·height·length exactly.
    """

    def __init__(self, axis: Axis, height: float, length: float) -> None:
        super().__init__([axis])
        self._axis = axis
        self._decay = decay = axis.spacing / length
        self._ratio = math.exp(-decay)
        self._weight = height * axis.spacing
        # The home cell takes the mass that the other cells' samples leave.
        if decay < 1e-3:
            self._home = self._weight * (1 - decay / 6 + decay**3 / 360)
        else:
            self._home = 2 * self._weight * (1 / decay + self._ratio / math.expm1(-decay))
        if axis.folds:
            fading = np.exp(-decay * np.arange(1, axis.cells + 1))
            self._fading = fading[fading > _UNDERFLOW]

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        out = np.zeros(len(values))
        # One layout, so that strided and read-only values compile nothing new.
        values = np.require(values, requirements=["C", "W"])
        at_end, at_start = _sweep(values, self._ratio, self._weight, self._home, out)
        if self._axis.folds:
            self._add_images(out, at_start, at_end)
        return out

    def _add_images(self, out: np.ndarray, at_start: float, at_end: float) -> None:
        """Add what enters through each end: a geometric series over the grid's images.

        The k-th cell from an end gains height·h·qᵏ·s/(1 − qᴾ), where P is the period in cells and
        s is the sum of a sweep over the one period that lies just past that end.
        """
        if self._axis.edge == "periodic":
            left, right = at_end, at_start
        else:
            across = math.exp(-self._decay * self._axis.cells)
            left, right = at_start + across * at_end, at_end + across * at_start
        scale = self._weight / -math.expm1(-self._decay * self._axis.period)
        reached = len(self._fading)
        out[:reached] += scale * left * self._fading
        out[::-1][:reached] += scale * right * self._fading


@jit
def _sweep(
    values: np.ndarray, ratio: float, weight: float, home: float, out: np.ndarray
) -> tuple[float, float]:
    """Add both sweeps to `out`, and return each one's last sum. One loop overlaps their waits."""
    cells = len(values)
    neighbour = weight * ratio
    rightward = leftward = 0.0
    for first in range(0, cells, _RUN):
        for step in range(first, min(first + _RUN, cells)):
            i, j = np.uintp(step), np.uintp(cells - 1 - step)
            out[i] += home * values[i] + neighbour * rightward
            out[j] += neighbour * leftward
            rightward = values[i] + ratio * rightward
            leftward = values[j] + ratio * leftward
        # Rounding holds a decaying sum at the smallest float for ever, which would seed outbreaks.
        if abs(rightward) < _UNDERFLOW:
            rightward = 0.0
        if abs(leftward) < _UNDERFLOW:
            leftward = 0.0
    return rightward, leftward
