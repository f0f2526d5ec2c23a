"""What the fine map of a place, with the zones, roads and walls on it, says of the faces."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..schema import Region

if TYPE_CHECKING:
    from ..geo import Subgrid

# A region, the factor in it, and whether it is a road.
Layer = tuple[Region, Any, bool]
# A region, and whether it closes or opens.
Barrier = tuple[Region, bool]


def layers_by_group(
    layers: Sequence[Layer], groups: tuple[int, ...], shape: tuple[int, ...]
) -> list[list[Layer]]:
    """Return the layers of each group, whose factors are numbers or maps."""

    def own(factor: Any, index: tuple[int, ...]) -> Any:
        if np.ndim(factor) <= len(shape):
            return factor
        part = np.broadcast_to(factor, groups + factor.shape[len(groups) :])[index]
        return part if part.shape == shape else part.item()

    return [[(r, own(k, index), road) for r, k, road in layers] for index in np.ndindex(groups)]


def combined(
    shape: tuple[int, ...], layers: Sequence[Layer], groups: tuple[int, ...] = ()
) -> np.ndarray:
    """Return the factor in each cell. Zones multiply, and of several roads the strongest counts."""
    if groups:
        parts = [combined(shape, each) for each in layers_by_group(layers, groups, shape)]
        return np.reshape(parts, groups + shape)
    zones, roads = np.ones(math.prod(shape)), np.ones(math.prod(shape))
    for region, factor, is_road in layers:
        cells, weights = region.cells, region.weights
        local = (1 - weights) + weights * (factor.flat[cells] if np.ndim(factor) else factor)
        if is_road:
            stronger = np.abs(local - 1) > np.abs(roads[cells] - 1)
            roads[cells[stronger]] = local[stronger]
        else:
            zones[cells] *= local
    return (zones * roads).reshape(shape)


@dataclass(frozen=True)
class Faces:
    """The compiler's `FineFaces`. Two are equal if the same walls and layers made them."""

    key: Hashable
    passable: np.ndarray = field(compare=False)
    residents: np.ndarray = field(compare=False)
    # For a name: its scale on the cells, and the factors without and with the population.
    # A scale that differs by group has factors of the shape [axis, *groups, *grid].
    factors: dict[str, tuple[np.ndarray, np.ndarray]] = field(compare=False)

    def scaled(self, name: str, scale: Any, residents: bool) -> np.ndarray | None:
        """Return a scale's factor on each face, unless the scale has been replaced since."""
        if name not in self.factors or not np.array_equal(self.factors[name][0], scale):
            return None
        return self.factors[name][1][int(residents)]


def fine_faces(
    subgrid: Subgrid, barriers: Sequence[Barrier], scales: dict[str, tuple[np.ndarray, list[Layer]]]
) -> Faces:
    """Return the faces, given each name's scale on the cells and the layers that made it."""
    if not any(region.pixels for region, _ in barriers):
        barriers = ()
    walls = tuple((region.digest, closes) for region, closes in barriers)

    def past_walls() -> np.ndarray:
        return subgrid.gain(_open_pixels(subgrid, barriers), residents=True)

    def factors(scale: np.ndarray, layers: list[Layer]) -> np.ndarray:
        fine = [
            (region.on_pixels(subgrid), k.flat[subgrid.home] if np.ndim(k) else k, is_road)
            for region, k, is_road in layers
        ]
        is_open = _open_pixels(subgrid, barriers)
        return subgrid.factors(combined(subgrid.home.shape, fine), scale, is_open)

    passable, residents, keys, found = subgrid.passable, subgrid.residents, {}, {}
    if barriers:
        gain = subgrid.kept(walls, past_walls)
        passable, residents = passable & (gain > 0), residents * gain
    for name, (scale, layers) in scales.items():
        cells = subgrid.passable.shape[1:]
        groups, parts = scale.shape[: -len(cells)], []
        each = layers_by_group(layers, groups, cells)
        keys[name] = tuple(
            (walls, *((r.digest, _digest(k), road) for r, k, road in own)) for own in each
        )
        # Groups that are scaled alike share one solution.
        for key, on_cells, own in zip(keys[name], scale.reshape(-1, *cells), each, strict=True):
            parts.append(subgrid.kept(key, partial(factors, on_cells, own)))
        found[name] = (
            scale,
            np.stack(parts, axis=2).reshape(2, -1, *scale.shape) if groups else parts[0],
        )
    return Faces((id(subgrid), walls, *keys.items()), passable, residents, found)


def homes_past(
    subgrid: Subgrid, barriers: Sequence[Barrier], cordons: Sequence[Region], open_cells: np.ndarray
) -> np.ndarray | None:
    """Return `Subgrid.homes_past` for walls and for zones that stop movement, if any cuts cells."""
    regions = [*(region for region, _ in barriers), *cordons]
    if subgrid.split == 1 or not any(region.pixels for region in regions):
        return None

    def find() -> np.ndarray:
        stopped = combined(subgrid.home.shape, [(c.on_pixels(subgrid), 0, False) for c in cordons])
        return subgrid.homes_past(_open_pixels(subgrid, barriers) * stopped > 0, open_cells)

    closing = tuple(closes for _, closes in barriers)
    key = "homes", closing, _digest(open_cells), *(region.digest for region in regions)
    return subgrid.kept(key, find)


def _open_pixels(subgrid: Subgrid, barriers: Sequence[Barrier]) -> np.ndarray:
    is_open = np.ones(subgrid.home.shape)
    for region, closes in barriers:
        is_open[region.on_pixels(subgrid).dense() >= 0.5] = not closes
    return is_open


def _digest(factor: Any) -> Hashable:
    return hashlib.sha256(factor.tobytes()).digest() if np.ndim(factor) else float(factor)
