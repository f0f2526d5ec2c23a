"""The fine map under a place's cells, and what it says of the faces between them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .conductance import across_faces, face_conductance, harmonic, level_at
from .pieces import find_pieces, is_main, nearest_homes
from .pixels import blocks
from .place import Place, bounds_of

if TYPE_CHECKING:
    from pde import CartesianGrid

    from .pixel_shares import PixelShares

Kept = TypeVar("Kept")
_BYTES_KEPT = 2**27
_SAME = 1e-9


class Subgrid:
    """A fine map, with `split` × `split` pixels under each cell of `grid`.

    Attributes:
        fine: The fine map, as a place of its own.
        shares: Finds the share of each fine pixel's people that a border holds.
        home: For each pixel, the flat index of the cell that counts its people.
        population: The density in each cell.
        passable: For each face, as [axis, the cell before it], whether water leaves it open.
        residents: Its conductance for residents, over the harmonic mean of the two densities.
    """

    def __init__(
        self, grid: CartesianGrid, fine: Place, solid: np.ndarray, shares: PixelShares | None
    ) -> None:
        self.fine, self.shares, self._shape = fine, shares, tuple(grid.shape)
        self.split = fine.grid.shape[0] // grid.shape[0]
        pieces = find_pieces(fine.population, solid, self.split)
        self.home, self._main = pieces.home, pieces.main
        self.population = self.mean(fine.population)
        self.land = np.minimum(self.mean(fine.land), 1)
        self._joined = pieces.contact > 0
        is_open = self.population > 0
        self.passable = self._joined | ~(is_open & across_faces(is_open))
        means = harmonic(self.population, across_faces(self.population))
        self._flow = face_conductance(self._conductivity(True), self.split, self._joined)
        flow = np.where(self._flow > 0, self._flow, np.minimum(pieces.contact, means))
        self.residents = np.divide(flow, means, out=np.ones(flow.shape), where=means > 0)
        self._kept: dict[Hashable, Any] = {}

    def mean(self, values: np.ndarray, pixels: Any = slice(None)) -> np.ndarray:
        """Return the mean over each cell of values on some pixels, given by their flat indices."""
        sums = np.bincount(self.home.ravel()[pixels], values.ravel(), np.prod(self._shape))
        return sums.reshape(self._shape) / self.split**2

    def share(self, pixels: np.ndarray, shares: np.ndarray, *, of_land: bool = False) -> np.ndarray:
        """Return the share of each cell's people, or of its land, in shares of some pixels."""
        fine, whole = (
            (self.fine.land, self.land) if of_land else (self.fine.population, self.population)
        )
        inside = self.mean(fine.ravel()[pixels] * shares, pixels)
        share = inside / np.where(whole > 0, whole, 1)
        # A cell of open sea has only its area to go by.
        share = np.where(whole > 0, share, self.mean(shares, pixels))
        return np.where(share > 1 - _SAME, 1.0, share)

    def pixel_near(self, point: Any) -> int | None:
        """Return the flat index of the pixel of land nearest to a point, if one is near."""
        grid = self.fine.grid
        at = (np.asarray(point) - bounds_of(grid)[:, 0]) / grid.discretization + 1e-9
        low = np.maximum(at.astype(int) - 2 * self.split, 0)
        near = self.fine.mask[tuple(slice(each, each + 4 * self.split + 1) for each in low)]
        if not len(land := low + np.argwhere(near)):
            return None
        distances = np.linalg.norm(land + 0.5 - at, axis=1)
        pixel = np.ravel_multi_index(tuple(land[distances.argmin()]), grid.shape)
        return int(pixel)

    def shares_beside(self, pixel: int) -> dict[int, float]:
        """Return the cells beside a pixel's own that stand for a part of it, and those parts.

        With them, a point outbreak is centred on its pixel and not on its cell. Each axis gives
        the next cell the pixel's level in the face's problem, so nothing crosses water. Where the
        cells round the pixel are uniform, the subgrid changes nothing, and there are none.
        """
        if self.split == 1 or not self._main.flat[pixel]:
            return {}
        own, inner = np.divmod(np.unravel_index(pixel, self.home.shape), self.split)
        ways = np.where(2 * inner < self.split, -1, 1)
        # Turn the four cells so that the pixel's own is the first.
        sides = [np.array([at, at + way]) for at, way in zip(own, ways, strict=True)]
        x, y = (each[(each >= 0) & (each < n)] for each, n in zip(sides, self._shape, strict=True))
        people, main = (
            blocks(each, self.split)[np.ix_(x, y)][..., :: ways[0], :: ways[1]]
            for each in (self.fine.population, self._main)
        )
        if np.ptp(people) <= _SAME * people.max():
            return {}
        inner, conducts = np.where(ways > 0, inner, self.split - 1 - inner), people * main
        east = north = 0.0
        if len(x) == 2 and self._joined[0, x.min(), y[0]]:
            east = level_at(np.vstack(conducts[:, 0]), inner[0], inner[1])
        if len(y) == 2 and self._joined[1, x[0], y.min()]:
            north = level_at(np.hstack(conducts[0]).T, inner[1], inner[0])
        parts = np.outer([1 - east, east], [1 - north, north])[: len(x), : len(y)]
        parts[0, 0] = 0
        if not (self._joined[0, x.min(), y[-1]] or self._joined[1, x[-1], y.min()]):
            parts[1:, 1:] = 0
        cells = x[:, None] * self._shape[1] + y
        return dict(zip(cells[parts > 0].tolist(), parts[parts > 0].tolist(), strict=True))

    def kept(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """Return what `build` gave for the same key lately, as in an earlier run of a sweep."""
        if (found := self._kept.pop(key, None)) is None:
            found = build()
        self._kept[key] = found
        for old in list(self._kept)[:-4]:
            if sum(each.nbytes for each in list(self._kept.values())) > _BYTES_KEPT:
                self._kept.pop(old, None)
        return found

    def factors(self, scale: np.ndarray, on_cells: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Return the gain of a `scale` on the pixels, over the harmonic mean of that `on_cells`.

        The first index is 0 for plain diffusion and 1 for residents. `is_open` is 0 in walls.
        """
        found = []
        for residents in (False, True):
            mean = harmonic(on_cells, across_faces(on_cells))
            if not is_open.all():
                mean *= self.gain(is_open, residents)
            gain = self.gain(scale * is_open, residents)
            found.append(
                np.divide(gain, mean, out=np.ones(mean.shape), where=self._joined & (mean > 0))
            )
        return np.array(found)

    def gain(self, scale: np.ndarray, residents: bool) -> np.ndarray:
        """Return the factor by which a `scale` on the pixels changes each face's conductance.

        Only faces next to a change of scale are solved again. Where a scale of 0 cuts a cell in
        pieces, the most populous alone conducts, so that nothing crosses the cut.
        """
        base, split = self._conductivity(residents), self.split
        least, most = (
            extreme(blocks(np.where(self._main, scale, start), split), axis=(2, 3))
            for extreme, start in ((np.min, np.inf), (np.max, 0.0))
        )
        lowest, highest = (
            np.minimum(least, across_faces(least)),
            np.maximum(most, across_faces(most)),
        )
        chosen = self._joined & (lowest < highest * (1 - _SAME))
        scaled = base * scale
        self._keep_main(scaled, (least == 0) & (most > 0))
        before = self._flow if residents else face_conductance(base, split, chosen)
        after = face_conductance(scaled, split, chosen)
        # Cells that are joined through a third one's shore have no strip of their own.
        plain = np.where(chosen, lowest, np.where(self._joined, highest, 1))
        return np.divide(after, before, out=plain, where=chosen & (before > 0))

    def homes_past(self, is_open: np.ndarray, open_cells: np.ndarray) -> np.ndarray:
        """Return for each pixel the nearest open cell that stands for its side of a barrier.

        A cell that a barrier cuts stands for its most populous open piece. One with no open pixel
        stands for the barrier's inside. The answer is −1 where there is no such cell.
        """
        conducts = self._conductivity(True) * is_open
        is_cut = self.mean(1.0 * (self.fine.mask & ~is_open)) > 0
        self._keep_main(conducts, is_cut)
        is_whole = ~is_cut | (self.mean(conducts) == 0)
        stays = is_whole.flat[self.home] | (conducts > 0)
        home = np.where(stays & open_cells.flat[self.home], self.home, -1)
        return nearest_homes(home, self.fine.mask, is_open)

    def _conductivity(self, residents: bool) -> np.ndarray:
        return np.where(self._main, self.fine.population if residents else 1.0, 0.0)

    def _keep_main(self, conductivity: np.ndarray, cut: np.ndarray) -> None:
        """Leave only the most populous piece conducting, in each of the cells that are `cut`."""
        from scipy import ndimage

        cells = blocks(conductivity, self.split)
        values, within_cell = cells[cut], np.zeros((3, 3, 3))
        within_cell[1] = ndimage.generate_binary_structure(2, 1)
        if (conducts := values > 0).any():
            piece = ndimage.label(conducts, within_cell)[0][conducts] - 1
            people = blocks(self.fine.population, self.split)[cut][conducts]
            values[conducts] *= is_main(piece, np.nonzero(conducts)[0], people)
            cells[cut] = values
