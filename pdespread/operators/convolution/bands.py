"""Gaussian blurs along one axis as banded matrices, and a pair of them applied to a plane."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .interface import Axis
from .native import (
    LANES,
    aligned_zeros,
    jit,
    load,
    multiply_add,
    repeat,
    round_up,
    share_out,
    store,
)

# A Gaussian this many lengths wide is level on a folding axis, to 1e-19.
LEVEL_WIDTH = 3.0


class Band(NamedTuple):
    """A matrix in blocks of eight rows.

    Block b takes `weights[b, k]` times the cell `sources[b, k]`, for k in range(*spans[b]).
    Where all blocks have the same weights, one copy is kept.
    """

    weights: np.ndarray
    sources: np.ndarray
    spans: np.ndarray

    def times(self, factor: float) -> Band:
        weights = np.multiply(self.weights, factor, out=aligned_zeros(*self.weights.shape))
        return self._replace(weights=weights)


def gaussian_weights(axis: Axis, sigma: float, reach: float) -> np.ndarray:
    """Return the weights of a Gaussian of mass 1, at offsets of 0, 1, 2... cells within `reach`.

    They are the samples w[k] = exp(−k²/2s²)/(√(2π)·s), where s is `sigma` in cells. Below s = 2
    those do not add up to 1, so the home cell takes what the others leave: w[0] = 1 − 2·Σ w[k].
    """
    width = sigma / axis.spacing
    count = axis.cells_within(reach)
    weights = _density(np.arange(max(count, 20) + 1), width)
    if width < 2:
        weights[0] = 1 - 2 * weights[1:].sum()
    return weights[: count + 1]


def blur(source: Axis, target: Axis, sigma: float, reach: float) -> Band:
    """Return the matrix that convolves values on `source` with a Gaussian, onto `target`.

    The weight from z to x is h·exp(−(x − z)²/2σ²)/(√(2π)·σ) out to `reach`, where h is the
    spacing of `source`. From an axis onto itself, the weights are `gaussian_weights`.
    """
    firsts = np.arange(0, target.cells, LANES)
    if source.folds and sigma > LEVEL_WIDTH * source.length:
        level = np.full((1, source.cells, LANES), 1 / source.cells)
        return _band(source, np.zeros_like(firsts), level)
    if source == target:
        half = gaussian_weights(source, sigma, reach)
        count = len(half) - 1
        offsets = np.abs(np.arange(-count, count + LANES)[:, None] - np.arange(LANES))
        return _band(source, firsts - count, np.append(half, np.zeros(LANES))[offsets][None])
    # From here on, positions are counted in cells of the source.
    positions = (target.centres(firsts[:, None] + np.arange(LANES)) - source.start) / source.spacing
    positions -= 0.5
    reach /= source.spacing
    starts = np.floor(positions[:, 0] - reach).astype(int)
    taps = int(positions[0, -1] - positions[0, 0] + 2 * reach) + 2
    distances = (starts[:, None] + np.arange(taps))[:, :, None] - positions[:, None, :]
    return _band(source, starts, _density(distances, sigma / source.spacing))


def _density(distance: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-0.5 * (distance / width) ** 2) / (math.sqrt(2 * math.pi) * width)


def _band(source: Axis, starts: np.ndarray, weights: np.ndarray) -> Band:
    taps = weights.shape[1]
    ends = np.array([0, taps]) if source.folds else np.array([0, source.cells]) - starts[:, None]
    spans = np.empty((len(starts), 2), dtype=np.int32)
    spans[:] = np.minimum(np.maximum(ends, 0), taps)
    aligned = aligned_zeros(*weights.shape)
    aligned[:] = weights
    return Band(aligned, source.fold(starts[:, None] + np.arange(taps)).astype(np.int32), spans)


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """Make room for whole blocks. An odd number in a row spreads a column over the cache."""
    return round_up(rows), (round_up(columns) // LANES | 1) * LANES


def add_blurred(values: np.ndarray, bands: list[Band], out: np.ndarray) -> None:
    """out += across · values · alongᵀ, for two arrays of a `padded_shape`."""
    across, along = bands
    blocks = len(across.spans)
    work = blocks * LANES * (values.shape[1] * across.weights.shape[1] + along.sources.size * LANES)
    share_out(lambda *part: _add_blurred(values, *across, *along, out, *part), blocks, work)


@jit
def _add_blurred(
    values: np.ndarray,
    x_weights: np.ndarray,
    x_sources: np.ndarray,
    x_spans: np.ndarray,
    y_weights: np.ndarray,
    y_sources: np.ndarray,
    y_spans: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    # Eight rows at a time, so the half-done strip stays in the nearest cache. Each pass
    # transposes, so the second runs along y with the same code and restores the layout.
    width = values.shape[1]
    strip = np.empty((width, LANES))
    for x_block in range(first, last):
        strip[:] = 0.0
        for j in range(0, width, LANES):
            _add_tile(values, j, x_weights, x_sources, x_spans, x_block, strip, j * LANES)
        for y_block in range(len(y_spans)):
            corner = (x_block * out.shape[1] + y_block) * LANES
            _add_tile(strip, np.intp(0), y_weights, y_sources, y_spans, y_block, out, corner)


@jit
def _add_tile(
    values: np.ndarray,
    column: int,
    weights: np.ndarray,
    sources: np.ndarray,
    spans: np.ndarray,
    block: int,
    out: np.ndarray,
    corner: int,
) -> None:
    """Add one block of a band times eight columns of `values`, transposed, at `corner` of out."""
    row, width = out.shape[1], values.shape[1]
    a, b = load(out, corner), load(out, corner + row)
    c, d = load(out, corner + 2 * row), load(out, corner + 3 * row)
    e, f = load(out, corner + 4 * row), load(out, corner + 5 * row)
    g, h = load(out, corner + 6 * row), load(out, corner + 7 * row)
    table = min(block, len(weights) - 1) * weights.shape[1]
    for k in range(spans[block, 0], spans[block, 1]):
        weight = load(weights, (table + k) * LANES)
        at = sources[np.uintp(block), np.uintp(k)] * width + column
        a = multiply_add(repeat(values, at), weight, a)
        b = multiply_add(repeat(values, at + 1), weight, b)
        c = multiply_add(repeat(values, at + 2), weight, c)
        d = multiply_add(repeat(values, at + 3), weight, d)
        e = multiply_add(repeat(values, at + 4), weight, e)
        f = multiply_add(repeat(values, at + 5), weight, f)
        g = multiply_add(repeat(values, at + 6), weight, g)
        h = multiply_add(repeat(values, at + 7), weight, h)
    for index, vector in enumerate((a, b, c, d, e, f, g, h)):
        store(out, corner + index * row, vector)
