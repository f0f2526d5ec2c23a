"""A part of the grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Region:
    """Some cells, by flat index, and the share of each that is inside.

    Only those cells are stored, as a painted scenario has thousands of small regions.
    """

    shape: tuple[int, ...]
    cells: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_weights(cls, weights: np.ndarray) -> Region:
        """Make a region from the share of every cell of the grid."""
        cells = np.flatnonzero(weights)
        return cls(weights.shape, cells, weights.ravel()[cells].astype(float))

    def dense(self) -> np.ndarray:
        """Return the share of every cell of the grid."""
        weights = np.zeros(self.shape)
        weights.flat[self.cells] = self.weights
        return weights

    def whole_cells(self) -> np.ndarray:
        """Return True for the cells that are at least half inside."""
        return self.dense() >= 0.5


def check_open(region: Region, key: str, mask: np.ndarray | None) -> None:
    """Refuse a region with no cell inside the mask."""
    if mask is not None and not mask.flat[region.cells].any():
        raise InputError(
            f"{key}: it matches only cells outside the mask, such as sea or walls. "
            "Check its position."
        )
