"""A part of the grid."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from ..geo import Subgrid


@dataclass(frozen=True, eq=False)
class Region:
    """Some cells, by flat index, and the share of each that is inside.

    Only those cells are stored, as a painted scenario has thousands of small regions.

    On a fine map, `weights` are shares of the people and `areas` those of the land, and `pixels`
    is the same region on the fine grid. Without `pixels`, a cell's share lies evenly over it.
    """

    shape: tuple[int, ...]
    cells: np.ndarray
    weights: np.ndarray
    areas: np.ndarray | None = None
    pixels: Region | None = None
    is_line: bool = False

    @classmethod
    def from_weights(cls, weights: np.ndarray) -> Region:
        """Make a region from the share of every cell of the grid."""
        cells = np.flatnonzero(weights)
        return cls(weights.shape, cells, weights.ravel()[cells].astype(float))

    @classmethod
    def from_pixels(cls, subgrid: Subgrid, pixels: Region, people: Region | None = None) -> Region:
        """Make a region from the shares of the fine pixels, and those of their `people`."""
        people = people or pixels
        region = cls.from_weights(subgrid.share(people.cells, people.weights))
        areas = subgrid.share(pixels.cells, pixels.weights, of_land=True).flat[region.cells]
        return replace(region, areas=areas, pixels=pixels)

    def on_pixels(self, subgrid: Subgrid) -> Region:
        """Return the region on the fine grid."""
        return self.pixels or Region.from_weights(self.dense().flat[subgrid.home])

    def in_cells(self, cells: np.ndarray, subgrid: Subgrid | None) -> Region:
        """Return the part of the region that some cells count."""
        part = self._part(np.isin(self.cells, cells))
        if subgrid is None or self.pixels is None:
            return part
        counted = np.isin(subgrid.home.flat[self.pixels.cells], cells)
        return replace(part, pixels=self.pixels._part(counted))

    def _part(self, kept: np.ndarray) -> Region:
        areas = None if self.areas is None else self.areas[kept]
        return replace(self, cells=self.cells[kept], weights=self.weights[kept], areas=areas)

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return 24 * self.cells.size + (self.pixels.nbytes if self.pixels else 0)

    @cached_property
    def digest(self) -> bytes:
        """Equal for equal regions."""
        own = hashlib.sha256(self.cells.tobytes() + self.weights.tobytes()).digest()
        return own + (self.pixels.digest if self.pixels else b"")

    @cached_property
    def outside(self) -> Region | None:
        """The fine pixels that are less than half inside, if there is a fine map."""
        if self.pixels is None:
            return None
        pixels = Region.from_weights(self.pixels.dense() < 0.5)
        return replace(Region.from_weights(~self.whole_cells()), pixels=pixels)

    def shares(self, *, of_area: bool = False) -> np.ndarray:
        """Return the share of the people in each of its cells, or that of their area."""
        return self.areas if of_area and self.areas is not None else self.weights

    def dense(self, *, of_area: bool = False) -> np.ndarray:
        """Return the share of every cell of the grid."""
        weights = np.zeros(self.shape)
        weights.flat[self.cells] = self.shares(of_area=of_area)
        return weights

    def whole_cells(self) -> np.ndarray:
        """Return True for the cells that are at least half inside, or all along a fine line."""
        return self.dense() > 0 if self.is_line else self.dense() >= 0.5


def check_open(region: Region, key: str, mask: np.ndarray | None) -> None:
    """Refuse a region with no cell inside the mask."""
    if mask is not None and not mask.flat[region.cells].any():
        raise InputError(
            f"{key}: it matches only cells outside the mask, such as sea or walls. "
            "Check its position."
        )
