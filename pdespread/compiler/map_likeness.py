"""Tell from their values alone whether two maps belong together."""

from __future__ import annotations

from typing import Any

import numpy as np


def same_map(first: Any, second: Any) -> bool:
    """Whether two maps are equal and not flat. Flat ones are often equal by chance."""
    return np.array_equal(first, second, equal_nan=True) and np.nanmin(first) < np.nanmax(first)


def jump_together(first: Any, second: Any, mask: np.ndarray | None, dimensions: int) -> bool:
    """Whether two maps consist of the same patches, or one is a + b times the other.

    With groups, that must hold in each group in which neither is flat, and there must be one.
    """
    first, second = np.broadcast_arrays(first, second)
    pairs = [(first[group], second[group]) for group in np.ndindex(first.shape[:-dimensions])]
    if len(pairs) > 1:
        pairs = [p for p in pairs if all(np.concatenate(_steps(m, mask)).any() for m in p)]
    return bool(pairs) and all(_have_same_steps(a, b, mask) for a, b in pairs)


def _have_same_steps(first: np.ndarray, second: np.ndarray, mask: np.ndarray | None) -> bool:
    by_axis = _steps(first, mask)
    a, b = np.concatenate(by_axis), np.concatenate(_steps(second, mask))
    changes = a != 0
    if not changes.any() or not np.array_equal(changes, b != 0):
        return False
    largest = np.argmax(np.abs(a))
    misfit = np.abs(a / a[largest] * b[largest] - b).max()
    is_patchy = all(2 * np.count_nonzero(each) <= each.size for each in by_axis)
    # The tolerance admits a raster that was stored in single precision.
    return bool(is_patchy or misfit <= 1e-5 * abs(b[largest]))


def _steps(values: np.ndarray, mask: np.ndarray | None) -> list[np.ndarray]:
    """Return the differences between neighbouring cells inside the mask, along each axis."""
    values = values if mask is None else np.where(mask, values, np.nan)
    steps = [np.diff(values, axis=k).ravel() for k in range(values.ndim)]
    return steps if mask is None else [each[~np.isnan(each)] for each in steps]
