"""A direct sum over a table of weights that is symmetric along each axis."""

from __future__ import annotations

import numpy as np

from .interface import Axes, Axis, Convolution
from .native import LANES, add, jit, load, multiply_add, repeat, round_up, scratch, share_out, store

_STRIDE = 4 * LANES


class Stencil(Convolution):
    """out[x, y] = Σ weights[|i|, |j|]·values[x + i, y + j], over all offsets (i, j).

    A flat top costs its perimeter, not its area. Its sums only ever grow: a sliding window, which
    subtracts, would leave rounding noise ahead of a front.
    """

    def __init__(self, axes: Axes, weights: np.ndarray) -> None:
        super().__init__(axes)
        if len(axes) == 1:
            axes, weights = (Axis(1, 1.0, "closed"), *axes), weights[None]
        across, along = axes
        weights = _within_one_period(_within_one_period(weights, across).T, along).T
        self._top = float(weights[0, 0])
        self._flat = _flat_top(weights)
        # Each weight multiplies the sum of two mirrored cells, which is one cell twice at 0.
        self._weights = np.array(weights, order="C")
        self._weights[:, 0] /= 2
        self._top_weights = np.full(weights.shape[1], self._top)
        self._top_weights[0] /= 2
        self._ends = np.max((weights != 0) * np.arange(1, weights.shape[1] + 1), axis=1)
        rows, margin = (size - 1 for size in weights.shape)
        self._rows = across.fold(np.arange(-rows, across.cells + rows))
        self._left = along.fold(np.arange(-margin, 0))
        self._right = along.fold(np.arange(along.cells, along.cells + margin))
        self._folds = along.folds
        taps = np.sum(np.maximum(self._ends - self._flat[:-1], 0)) + self._flat[0] + 2 * rows
        self._work = 3.0 * taps * across.cells * along.cells

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        values = np.atleast_2d(values)
        (rows, cells), margin = values.shape, len(self._left)
        # The extra row stays zero, and stands for all that lies past a closed edge.
        (padded,) = scratch([(rows + 1, round_up(round_up(cells, _STRIDE) + 2 * margin))])
        padded[:rows, margin : margin + cells] = values
        if self._folds:
            padded[:rows, :margin] = values[:, self._left]
            padded[:rows, margin + cells : 2 * margin + cells] = values[:, self._right]
        out = np.empty((rows, cells))
        tables = (self._rows, self._weights, self._top_weights, self._flat, self._ends)
        share_out(lambda *part: _sum_rows(padded, *tables, out, *part), rows, self._work)
        return out.reshape(self._shape)


def _within_one_period(weights: np.ndarray, axis: Axis) -> np.ndarray:
    """Merge the offsets along the first dimension that reach the same cell."""
    if not axis.folds:
        return weights[: axis.cells]
    period = axis.period
    if len(weights) <= period // 2 + 1:
        return weights
    wrapped = np.arange(1, len(weights)) % period
    folded = np.zeros((period // 2 + 1, *weights.shape[1:]))
    np.add.at(folded, np.minimum(wrapped, period - wrapped), weights[1:])
    folded[0] = 2 * folded[0] + weights[0]
    return folded


def _flat_top(weights: np.ndarray) -> np.ndarray:
    """Return how many leading weights of each row equal the central one, then a zero."""
    level = np.abs(weights - weights[0, 0]) <= 1e-14 * weights[0, 0]
    counts = np.minimum.accumulate(np.cumprod(level, axis=1).sum(axis=1))
    return np.append(counts, 0)


@jit
def _sum_rows(
    padded: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    top_weights: np.ndarray,
    flat: np.ndarray,
    ends: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Write the rows `first` to `last` of a `Stencil`'s sum into `out`.

    The first `flat[i]` weights of the row i equal the central one, and those from `ends[i]` on
    are 0.
    """
    offsets = len(weights)
    width, empty = padded.shape[1], len(padded) - 1
    cells = out.shape[1]
    pair, between, total = np.empty(width), np.empty(width), np.empty(width)
    for i in range(first, last):
        for j in range(width):
            between[j] = total[j] = 0.0
        for offset in range(offsets):
            above = rows[i + offsets - 1 + offset]
            below = rows[i + offsets - 1 - offset] if offset else -1
            above = width * (empty if above < 0 else above)
            below = width * (empty if below < 0 else below)
            for j in range(0, width, LANES):
                both = add(load(padded, above + j), load(padded, below + j))
                store(pair, j, both)
                store(between, j, add(both, load(between, j)))
            # The rim takes these two rows. Columns of the top that end here take all between.
            _add_taps(pair, weights[offset], flat[offset], ends[offset], total, cells)
            _add_taps(between, top_weights, flat[offset + 1], flat[offset], total, cells)
        for j in range(cells):
            out[i, j] = total[j]


@jit
def _add_taps(
    row: np.ndarray, weights: np.ndarray, first: int, last: int, total: np.ndarray, cells: int
) -> None:
    """total[j] += weights[k]·(row at j + k, and at j − k), for k from first to last."""
    if first >= last:
        return
    margin = len(weights) - 1
    for j in range(0, cells, _STRIDE):
        a, b = load(total, j), load(total, j + 8)
        c, d = load(total, j + 16), load(total, j + 24)
        for k in range(first, last):
            weight, right, left = repeat(weights, k), margin + j + k, margin + j - k
            a = multiply_add(weight, add(load(row, right), load(row, left)), a)
            b = multiply_add(weight, add(load(row, right + 8), load(row, left + 8)), b)
            c = multiply_add(weight, add(load(row, right + 16), load(row, left + 16)), c)
            d = multiply_add(weight, add(load(row, right + 24), load(row, left + 24)), d)
        store(total, j, a)
        store(total, j + 8, b)
        store(total, j + 16, c)
        store(total, j + 24, d)
