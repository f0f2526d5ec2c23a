"""The share of each fine pixel's people that lies inside a border, by the raster's own pixels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .place import Place, bounds_of
from .projection import convert
from .rasters import Raster, outline_in_pixels
from .regrid import scatter
from .shapes import Shape

if TYPE_CHECKING:
    from pde import CartesianGrid

Window = tuple[slice, slice]
# Flat indices of fine pixels, and a share of each.
Shares = tuple[np.ndarray, np.ndarray]

# Two sources draw the same coast about this far apart.
_COAST_KM = 2.0
_SAME = 1e-9


def window_of(raster: Raster, rows: slice, columns: slice) -> Raster:
    """Return a part of a raster, in its place on the Earth."""
    assert raster.transform is not None
    corner = raster.position(np.array(columns.start), np.array(rows.start))
    transform = np.column_stack([raster.transform[:, :2], corner])
    return replace(raster, values=raster.values[rows, columns], transform=transform)


def trimmed(raster: Raster, margin: int = 3) -> Raster:
    """Return the part of a raster round its data."""
    known = ~np.isnan(raster.values)
    used = (np.flatnonzero(known.any(axis)) for axis in (1, 0))
    return window_of(raster, *(slice(max(i[0] - margin, 0), i[-1] + margin + 1) for i in used))


def subdivided(raster: Raster, parts: int, per_km2: bool) -> Raster:
    """Return a raster with each pixel cut into `parts` × `parts`."""
    assert raster.transform is not None
    values = raster.values.repeat(parts, 0).repeat(parts, 1) / (1 if per_km2 else parts**2)
    finer = replace(raster, values=values, transform=raster.transform / [parts, parts, 1])
    if np.ndim(shares := finer.on_earth()):  # At the edge of a world map, some parts are off it.
        blocks = np.reshape(shares, (-1, parts, raster.values.shape[1], parts))
        means = blocks.mean(axis=(1, 3), keepdims=True)
        values *= (blocks / np.where(means > 0, means, 1)).reshape(values.shape)
    return finer


@dataclass(frozen=True, eq=False)
class PixelShares:
    """A raster of people, and the fine grid on to which it was carried.

    Attributes:
        raster: People per pixel, above 0 on all land.
        pixel_km: About the side of its pixels.
        part: The shape that `within` gave, if any.
        people: The people that the raster put in each fine pixel. None if the two are one.
        per_km2: Whether the raster holds densities instead.
    """

    raster: Raster
    pixel_km: float
    part: Shape | None
    grid: CartesianGrid
    crs: str
    people: np.ndarray | None
    per_km2: bool = False

    @classmethod
    def of_place(cls, fine: Place, part: Shape | None) -> PixelShares:
        """Return the shares for a fine map that came from no raster, and so stands for one."""
        assert fine.crs is not None
        side, (west, south) = fine.grid.discretization[0], bounds_of(fine.grid)[:, 0]
        values = np.where(fine.mask, np.float32(1), np.float32(np.nan)).T
        raster = Raster(values, Path(), np.array([[side, 0, west], [0, side, south]]), fine.crs)
        return cls(raster, side, part, fine.grid, fine.crs, None)

    def finder(self, whole: Shape | None) -> Callable[[Shape], Shares]:
        """Return a function from an area to its shares. `whole` is all of the area's file.

        A border that follows the shore covers only part of a coastal pixel, but all of its people.
        Shore pixels that `whole` misses altogether go with the nearest that it meets. A pixel
        that `within` cuts goes with the nearest uncut one, as far as its covered share allows.
        """
        from scipy import ndimage

        land = ~np.isnan(self.raster.values)
        reach = max(1.5, _COAST_KM / self.pixel_km)
        kept = np.ones(land.shape) if self.part is None else self.raster.cover(self.part)
        covered, copies = np.ones(land.shape), []
        if whole is not None:
            shore = land & ndimage.maximum_filter(
                ~land, 2 * int(reach) + 1, mode="constant", cval=1
            )
            covered = np.where(shore, cover := self.raster.cover(whole), 1)
            copies.append(_nearest(shore & (cover == 0), cover > 0, reach))
        cut = _nearest(land & (kept < 1), kept == 1, reach + 1)

        def shares_of(shape: Shape) -> Shares:
            if (window := self._window(shape, int(reach) + 2)) is None:
                return np.zeros(0, int), np.zeros(0)
            piece = window_of(self.raster, *window)
            cover, inside = piece.cover(shape), kept[window]
            share = np.minimum(cover / np.where(covered[window] > 0, covered[window], 1), 1)
            for pairs in copies:
                _copy(share, window, *pairs)
            if self.part is not None:
                fitted = share.copy()
                _copy(share, window, *cut)
                with np.errstate(all="ignore"):
                    least, most = (cover + inside - 1) / inside, np.maximum(cover, fitted) / inside
                share = np.where(inside > 0, np.clip(share, least, most), share)
                held = share * inside * land[window]
                if whole is not None and held.max() < 1 - _SAME and held.sum() < 0.1 * cover.sum():
                    share[:] = 0  # a neighbour, whose border two files draw a little differently
            return self._on_grid(piece, window, np.where(share > _SAME, share, 0))

        return shares_of

    def _window(self, shape: Shape, margin: int) -> Window | None:
        if not len(points := outline_in_pixels(self.raster, shape).points[:, ::-1]):
            return None
        ends = np.clip(
            [points.min(0) - margin, points.max(0) + margin + 1], 0, self.raster.values.shape
        )
        (top, left), (bottom, right) = ends.astype(int)
        return slice(top, bottom), slice(left, right)

    def _on_grid(self, piece: Raster, window: Window, share: np.ndarray) -> Shares:
        from pde import CartesianGrid

        row, column = np.nonzero((share > 0) & ~np.isnan(piece.values))
        if self.people is None or not len(row):  # The rows of the raster are the grid's y.
            pixels = (column + window[1].start) * self.grid.shape[1] + row + window[0].start
            return pixels, share[row, column]
        assert piece.crs is not None
        corner, side = bounds_of(self.grid)[:, 0], self.grid.discretization
        points = np.column_stack(convert(*piece.position(column, row), piece.crs, self.crs))
        margin = 2 + 2 * self.pixel_km / side
        low = np.maximum((points.min(0) - corner) / side - margin, 0).astype(int)
        high = np.minimum((points.max(0) - corner) / side + margin + 1, self.grid.shape).astype(int)
        near = CartesianGrid(
            np.column_stack([corner + low * side, corner + high * side]), high - low
        )
        held = piece.with_values(np.where(share > 0, piece.values * share, np.nan))
        inside = scatter(held, near, self.crs, per_km2=self.per_km2, pixel_km=self.pixel_km)[0]
        ix, iy = np.nonzero(inside)
        pixels = (ix + low[0]) * self.grid.shape[1] + iy + low[1]
        people = self.people.ravel()[pixels]
        shares = inside[ix, iy] / np.where(people > 0, people, np.inf)
        return pixels, np.where(shares > 1 - _SAME, 1.0, shares)


def _nearest(
    wanting: np.ndarray, having: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `wanting` pixels with a `having` one within reach, and the nearest such ones."""
    from scipy import ndimage, spatial

    if not wanting.any():
        return np.zeros((0, 2), int), np.zeros((0, 2), int)
    targets = np.argwhere(wanting)
    sources = np.argwhere(having & ~ndimage.minimum_filter(having, 3))
    distance, index = spatial.KDTree(sources).query(targets, distance_upper_bound=reach + _SAME)
    return targets[np.isfinite(distance)], sources[index[np.isfinite(distance)]]


def _copy(share: np.ndarray, window: Window, targets: np.ndarray, sources: np.ndarray) -> None:
    corner = [window[0].start, window[1].start]
    targets, sources = targets - corner, sources - corner
    both = np.all(
        (np.minimum(targets, sources) >= 0) & (np.maximum(targets, sources) < share.shape), 1
    )
    share[tuple(targets[both].T)] = share[tuple(sources[both].T)]
