"""Which pixels of land hang together, and which cell each of them belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .conductance import across_faces, harmonic


@dataclass(frozen=True)
class Pieces:
    """The land of a fine map, shared out so that no cell joins what water keeps apart.

    Attributes:
        home: For each pixel, the flat index of the cell that counts its people.
        main: True for the pixels of the most populous piece of land in their cell.
        contact: For each face, the sum of the links between the two cells' pixels, over the
            pixels along a face. It is 0 where water closes the face.
    """

    home: np.ndarray
    main: np.ndarray
    contact: np.ndarray


def cell_of_pixels(shape: tuple[int, ...], split: int) -> np.ndarray:
    """Return the flat index of the cell in which each pixel lies."""
    x, y = (np.arange(count, dtype=np.int32) // split for count in shape)
    return x[:, None] * (shape[1] // split) + y


def find_pieces(people: np.ndarray, solid: np.ndarray, split: int) -> Pieces:
    """Give each cell its most populous piece of land, and its other pieces to their neighbours.

    The `solid` pixels, which are mostly land, decide what is an island. The other pixels with
    people are a shore, which goes with the land beside it and bridges no strait. An islet that is
    the main piece of no cell stays with the cell in which it lies.
    """
    from scipy import ndimage

    mask, shape = people > 0, (people.shape[0] // split, people.shape[1] // split)
    cells = cell_of_pixels(mask.shape, split)
    a, b = _neighbours(mask)
    density, cell = people[mask], cells[mask]
    island = _spread(ndimage.label(solid, np.ones((3, 3)))[0][mask] - 1, a, b)
    a, b = a[island[a] == island[b]], b[island[a] == island[b]]

    inner = cell[a] == cell[b]
    main = is_main(_components(len(cell), a[inner], b[inner]), cell, density)
    home = _spread(np.where(main, cell, -1), a, b)
    a, b = a[home[a] != home[b]], b[home[a] != home[b]]
    first, second = np.minimum(home[a], home[b]), np.maximum(home[a], home[b])
    links = harmonic(density[a], density[b]) / split
    size = shape[0] * shape[1]
    beside = (second - first == shape[1], (second - first == 1) & (second % shape[1] > 0))
    contact = np.array([np.bincount(first[each], links[each], size) for each in beside], float)
    contact = contact.reshape(2, *shape)
    _rejoin(contact, _components(size, first, second), links.min(initial=np.inf))

    cells[mask] = np.where(home < 0, cell, home)
    mask[mask] = main
    return Pieces(cells, mask, contact)


def is_main(piece: np.ndarray, cell: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Say for each pixel whether its piece has the most people of those in its cell."""
    owner = np.zeros(piece.max(initial=0) + 1, int)
    owner[piece] = cell
    order = np.lexsort((np.bincount(piece, density, len(owner)), owner))
    largest = np.zeros(len(owner), bool)
    largest[order[np.diff(owner[order], append=-1) != 0]] = True
    return largest[piece]


def nearest_homes(home: np.ndarray, land: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Give each pixel of land whose `home` is −1 the nearest home on its own `side`, if any."""
    a, b = _neighbours(land)
    same = side[land][a] == side[land][b]
    found = home.copy()
    found[land] = _spread(home[land], a[same], b[same])
    return found


def _neighbours(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of true entries that share a side, numbered among the true entries."""
    number = (np.cumsum(mask, dtype=np.int32) - 1).reshape(mask.shape)
    both = mask & across_faces(mask)
    return np.broadcast_to(number, both.shape)[both], across_faces(number)[both]


def _components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(a), bool), (a, b)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


def _spread(labels: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Give each pixel labelled −1 the label that is the fewest links away, if there is one."""
    waiting = (labels[a] < 0) | (labels[b] < 0)
    a, b = np.r_[a[waiting], b[waiting]], np.r_[b[waiting], a[waiting]]
    while (reached := (labels[a] < 0) & (labels[b] >= 0)).any():
        labels[a[reached]] = labels[b[reached]]
        a, b = a[labels[a] < 0], b[labels[a] < 0]
    return labels


def _rejoin(contact: np.ndarray, island: np.ndarray, weakest: float) -> None:
    """Open a face where an island would fall apart, since its cells touch only at a corner."""
    index = np.arange(island.size).reshape(contact.shape[1:])
    before, after = np.broadcast_to(index, contact.shape), across_faces(index)
    part = _components(island.size, before[contact > 0], after[contact > 0])
    contact[(after > 0) & (island[before] == island[after]) & (part[before] != part[after])] = (
        weakest
    )
