"""Apply an operator in space to each group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Operator = Callable[[np.ndarray, float], np.ndarray]


def held_once(values: Any, dimensions: int) -> np.ndarray:
    """Return an array with length 1 on each axis of groups along which it is only broadcast."""
    values = np.asarray(values)
    steps = values.strides[:-dimensions]
    return values[tuple(slice(None) if step else slice(1) for step in steps)] if steps else values


def in_each_group(
    operators: Sequence[Operator], groups: tuple[int, ...], dimensions: int
) -> Operator:
    """Return an operator on [*groups, *grid], from one for all groups or one for each."""

    def apply(values: np.ndarray, t: float) -> np.ndarray:
        cells = values.shape[-dimensions:]
        is_shared = len(operators) == 1
        values = (
            held_once(values, dimensions) if is_shared else np.broadcast_to(values, groups + cells)
        )
        result = np.empty(values.shape)
        for k, index in enumerate(np.ndindex(values.shape[:-dimensions])):
            result[index] = operators[0 if is_shared else k](values[index], t)
        return result

    return apply if groups else operators[0]
