"""Who lives where: the regions of a table, cut by the zones that scale its travel."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...limits import check_memory
from .blocks import Packing

# The flat indices of some cells, and a share of each one's people.
Part = tuple[np.ndarray, np.ndarray]
# Borders that were simplified one by one share slivers, which hold fewer people than this.
_MOST_OVERLAP = 0.05
_SAME = 1e-9


class Districts:
    """A district is the part of a region that lies in one set of zones.

    A piece is the part of a cell that lies in one district.

    Args:
        regions: The cells of each region, by its name.
        people: The number of residents in each cell.
        zones: For each zone, a key and a function that gives the share of each of the regions'
            cells, one region after another, that is inside it.

    Attributes:
        cells: The cell of each piece. `shares` is its share of that cell's people.
        owners: The district of each piece.
        regions: The region of each district, in increasing order.
        residents: The people of each region.
        zoned: For each zone's key, whether each district is inside.
    """

    def __init__(
        self,
        regions: Mapping[str, Part],
        people: np.ndarray,
        zones: Iterable[tuple[Hashable, Callable[[], np.ndarray]]] = (),
    ) -> None:
        self.names, self.people = list(regions), people
        parts = [*regions.values(), (np.zeros(0, int), np.zeros(0))]
        self.cells, self.shares = map(np.concatenate, zip(*parts, strict=True))
        self.owners = np.repeat(np.arange(len(parts)), [len(cells) for cells, _ in parts])
        self.regions = np.arange(len(regions))
        self._share_overlaps()
        self.residents = self.total(people)
        self.zoned: dict[Hashable, np.ndarray] = {}
        uncut = np.arange(len(self.cells))
        for key, find in zones:
            uncut = uncut[self._cut(key, find()[uncut])]

    @cached_property
    def packing(self) -> Packing:
        """The pieces as the compiled passes read them."""
        return Packing(self.people.shape, self.cells, self.owners)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each district of values in the cells."""
        weights = self.shares * values.ravel()[self.cells]
        return np.bincount(self.owners, weights, len(self.regions)).astype(float)

    def _share_overlaps(self) -> None:
        """Give each person one home. Slivers are divided, and more than that is refused."""
        covered = np.bincount(self.cells, self.shares, self.people.size)
        people, twice = self.people.ravel(), 1 - 1 / np.maximum(covered, 1)
        # Where two regions overlap, each loses half of the people that it shares.
        lost = 2 * self.total(people * twice) / np.maximum(self.total(people), 1e-300)
        if lost.size and lost.max() > _MOST_OVERLAP:
            one = int(lost.argmax())
            own = np.zeros(people.size)
            own[self.cells[self.owners == one]] = 1
            common = self.total(own * people * twice)
            common[one] = -1
            raise InputError(
                f"the regions '{self.names[one]}' and '{self.names[int(common.argmax())]}' "
                f"overlap, so {min(lost[one], 1):.0%} of the people of the first would have two "
                "homes. Use regions that do not overlap."
            )
        self.shares = self.shares * (1 - twice)[self.cells]

    def _cut(self, key: Hashable, inside: np.ndarray) -> np.ndarray:
        """Cut the pieces along a zone's border, and return the piece that each came from."""
        inside = np.where(inside < _SAME, 0, np.where(inside > 1 - _SAME, 1, inside))
        check_memory(200.0 * inside.size, "Travel through these zones", "Use fewer zones.")
        side, old = np.nonzero(parts := np.array([1 - inside, inside]))
        kinds, self.owners = np.unique(2 * self.owners[old] + side, return_inverse=True)
        self.cells, self.shares = self.cells[old], self.shares[old] * parts[side, old]
        self.regions = self.regions[kinds // 2]
        self.zoned = {name: each[kinds // 2] for name, each in self.zoned.items()}
        self.zoned[key] = kinds % 2 == 1
        return old
