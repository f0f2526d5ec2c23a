"""What every route of a convolution shares: the interface, the axes and their edges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError


class Axis(NamedTuple):
    """A row of equal cells, and what lies past its ends: "closed", "reflect" or "periodic"."""

    cells: int
    spacing: float
    edge: str
    start: float = 0.0

    @property
    def length(self) -> float:
        return self.cells * self.spacing

    @property
    def folds(self) -> bool:
        """Whether what passes an end comes back in."""
        return self.edge != "closed"

    @property
    def period(self) -> int:
        """The number of cells after which the images of a folding axis repeat."""
        return self.cells * (2 if self.edge == "reflect" else 1)

    def centres(self, indices: np.ndarray) -> np.ndarray:
        return self.start + (indices + 0.5) * self.spacing

    def fold(self, indices: np.ndarray) -> np.ndarray:
        """Return the cell that each index stands for, or -1 past a closed end."""
        if not self.folds:
            return np.where((indices >= 0) & (indices < self.cells), indices, -1)
        wrapped = indices % self.period
        return np.where(wrapped < self.cells, wrapped, self.period - 1 - wrapped)

    def cells_within(self, distance: float) -> int:
        """Return the largest offset, in cells, that a kernel of this reach can use."""
        count = distance / self.spacing
        return int(count if self.folds else min(count, self.cells - 1))


Axes = Sequence[Axis]


def axes_of(grid: Any, edge: str) -> tuple[Axis, ...]:
    """Return the axes of a py-pde grid."""
    return tuple(
        Axis(int(cells), float(spacing), "periodic" if periodic else edge, float(bounds[0]))
        for cells, spacing, periodic, bounds in zip(
            grid.shape, grid.discretization, grid.periodic, grid.axes_bounds, strict=True
        )
    )


def diagonal(axes: Axes) -> float:
    """Return the largest distance inside the grid."""
    return math.hypot(*(axis.length for axis in axes))


def finest_spacing(axes: Axes) -> float:
    return min(axis.spacing for axis in axes)


class Convolution:
    """The linear map from values at z to ∫K(x, z)·values(z) dz, on one grid.

    Make one with `make_convolution`. On the grid it is out[i] = Σⱼ W[i, j]·values[j], where the
    weight W[i, j] stands for the integral of K(xᵢ, z) over the cell j and its images.
    """

    steady = True  # whether the kernel is the same at all times

    def __init__(self, axes: Axes) -> None:
        self._shape = tuple(axis.cells for axis in axes)

    def apply(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return ∫K(x, z)·values(z) dz at every x, which is `conv` in a model.

        Args:
            values: A real array of the grid's shape, or one number for all cells.
            t: The time, for a kernel that depends on it.

        Returns:
            A new array of the grid's shape.
        """
        return self._forward(self._checked(values), t)

    def apply_transposed(self, values: np.ndarray, t: float = 0.0) -> np.ndarray:
        """Return ∫K(x, z)·values(x) dx at every z, which is `convT` in a model.

        Args:
            values: A real array of the grid's shape, or one number for all cells.
            t: The time, for a kernel that depends on it.

        Returns:
            A new array of the grid's shape.
        """
        return self._backward(self._checked(values), t)

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        raise NotImplementedError

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        # A kernel in r alone is symmetric, with any edge.
        return self._forward(values, t)

    def _checked(self, values: np.ndarray) -> np.ndarray:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise InputError(f"A convolution takes an array of real numbers, not of {array.dtype}.")
        if array.ndim == 0:
            return np.full(self._shape, float(array))
        if array.shape != self._shape:
            raise InputError(
                f"The values have the shape {array.shape}, and the grid has {self._shape}."
            )
        return array.astype(float, copy=False)
