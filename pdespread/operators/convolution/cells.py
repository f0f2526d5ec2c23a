"""Weights for a kernel with jumps, bends or rings: its integral over each cell."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .interface import Axes
from .profile import NODES, WEIGHTS

Radial = Callable[[np.ndarray], np.ndarray]
_CELLS_AT_ONCE = 4096


def offset_counts(axes: Axes, radius: float) -> list[int]:
    """Return how many offsets, from 0, have cells within `radius`, along each axis."""
    # One more than a closed axis can use, so that its last weight is drawn in like the others.
    return [
        min(math.ceil(radius / axis.spacing + 0.5), 2**62 if axis.folds else axis.cells + 1)
        for axis in axes
    ]


def cell_weights(axes: Axes, kernel: Radial, edges: np.ndarray, *, level: bool) -> np.ndarray:
    """Return the weights at offsets from 0, for a kernel that is smooth between `edges`.

    Each is ∫K(|z|) dz over the cell at that offset, after which `_draw_in` restores the kernel's
    second moment along each axis. The last edge ends the kernel. `level` says that it is
    constant up to there.
    """
    radius = float(edges[-1])
    counts = offset_counts(axes, radius)
    offsets = np.indices(counts).reshape(len(axes), -1)
    spacings = np.array([[axis.spacing] for axis in axes])
    # Folded into the first quadrant, a cell on an axis keeps half of its width.
    low, high = np.maximum(offsets - 0.5, 0) * spacings, (offsets + 0.5) * spacings
    integrals = np.zeros((1 + len(axes), offsets.shape[1]))
    whole = level & (np.linalg.norm(high, axis=0) <= radius)
    if level:
        a, b = low[:, whole], high[:, whole]
        mass = kernel(np.zeros(1)) * np.prod(np.where(a > 0, spacings, spacings / 2), axis=0)
        integrals[:, whole] = [mass, *(mass * (a * a + a * b + b * b) / 3)]
    (cut,) = np.nonzero(~whole & (np.linalg.norm(low, axis=0) < radius))
    for first in range(0, len(cut), _CELLS_AT_ONCE):
        part = cut[first : first + _CELLS_AT_ONCE]
        integrals[:, part] = _integrate(kernel, edges, low[:, part], high[:, part])
    masses = integrals[0].reshape(counts)
    for index, axis in enumerate(axes):
        moment = integrals[1 + index].sum() / axis.spacing**2
        masses = _draw_in(masses.swapaxes(0, index), moment).swapaxes(0, index)
    return masses * np.prod(np.where(offsets == 0, 2, 1), axis=0).reshape(counts)


def _integrate(kernel: Radial, edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return ∫K, ∫K·x² and, in 2D, ∫K·y² over boxes, by Gauss's rule along r.

    In 2D the angle is done exactly. The circle of radius r lies in a box between the angles α
    and β, so the integrands are K·r·(β − α) and K·r³·(β − α ± sin(β − α)·cos(β + α))/2.
    """
    if len(low) == 1:
        corners = np.array([low[0], high[0]])
    else:
        corners = np.sort([np.hypot(x[0], y[1]) for x in (low, high) for y in (low, high)], axis=0)
    corners = np.clip(corners, edges[0], edges[-1])
    start, end = corners[:-1].ravel(), corners[1:].ravel()
    # Cut each stretch between two corners at the edges that fall inside it.
    first = np.searchsorted(edges, start, side="right") - 1
    pieces = np.where(end > start, np.searchsorted(edges, end) - first, 0)
    stretch = np.repeat(np.arange(len(start)), pieces)
    panel = first[stretch] + np.arange(len(stretch)) - (np.cumsum(pieces) - pieces)[stretch]
    start, end = (
        np.maximum(start[stretch], edges[panel]),
        np.minimum(end[stretch], edges[panel + 1]),
    )
    box = stretch % low.shape[1]
    r = start[:, None] + (end - start)[:, None] * NODES
    mass = kernel(r) * (end - start)[:, None] * WEIGHTS
    if len(low) == 1:
        parts = [mass, mass * r**2]
    else:
        (left, bottom), (right, top) = (
            np.minimum(side[:, box, None] / r, 1) for side in (low, high)
        )
        enters = np.maximum(np.arccos(right), np.arcsin(bottom))
        leaves = np.maximum(np.minimum(np.arccos(left), np.arcsin(top)), enters)
        arc, skew = leaves - enters, np.sin(leaves - enters) * np.cos(leaves + enters)
        parts = [mass * r * arc, mass * r**3 * (arc + skew) / 2, mass * r**3 * (arc - skew) / 2]
    return np.array([np.bincount(box, part.sum(axis=1), low.shape[1]) for part in parts])


def _draw_in(masses: np.ndarray, moment: float) -> np.ndarray:
    """Shrink the kernel along its first dimension until its second moment is the true one.

    Placing each cell's mass at its centre adds about h²/12 to the variance, which speeds fronts
    up. So the cell k ≥ 1 passes inwards the share c·(k − ½) of its mass m[k], or at most all, with

        c = (Σ m[k]·k² − moment)/(2·Σ m[k]·(k − ½)²).

    A share that grows with the distance keeps a flat top flat.
    """
    offsets = np.arange(len(masses))
    faces = np.maximum(offsets - 0.5, 0)
    totals = masses.reshape(len(masses), -1).sum(axis=1)
    excess = totals @ offsets**2 - moment
    if excess <= 0:
        return masses
    shares = np.minimum(excess / (2 * totals @ faces**2) * faces, 1.0)
    moved = (masses.T * shares).T
    drawn = masses - moved
    drawn[:-1] += moved[1:]
    return drawn
