"""The faces of a grid, and difference operators that respect its walls and its mask."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pde
    import scipy.sparse


def even_sample(count: int, size: int) -> np.ndarray:
    """Return indices below `size`, spread by the golden ratio so that they follow no pattern."""
    return (np.arange(count) * 0.6180339887498949 % 1 * size).astype(int)


class Geometry:
    """A grid and its mask. An axis of n cells has n + 1 faces; if periodic, the ends are one.

    `passable`, as [axis, the cell before a face], closes faces between open cells too.

    Attributes:
        shape: That of one compartment: the groups' axes, if there are any, and then the grid's.
        dimensions: The number of the grid's axes. An `axis` always counts among these alone.
        space: The same geometry without groups.
    """

    def __init__(
        self,
        grid: pde.CartesianGrid,
        mask: np.ndarray | None,
        passable: np.ndarray | None = None,
        groups: tuple[int, ...] = (),
    ) -> None:
        self.grid, self.mask, self.passable = grid, mask, passable
        self.shape: tuple[int, ...] = (*groups, *grid.shape)
        self.dimensions: int = grid.dim
        self._space = Geometry(grid, mask, passable) if groups else None
        self.periodic = tuple(map(bool, grid.periodic))
        self.spacing = tuple(map(np.float64, grid.discretization))
        self._neighbours = [
            (np.r_[n - 1 if wraps else 0, :n], np.r_[:n, 0 if wraps else n - 1])
            for n, wraps in zip(grid.shape, self.periodic, strict=True)
        ]

    @property
    def space(self) -> Geometry:
        return self._space or self

    def array_axis(self, axis: int) -> int:
        """Return where an axis of the grid lies in an array, with groups or without."""
        return axis - self.dimensions

    def for_values(self, values: Any) -> Geometry:
        """Return this geometry if the values differ by group, and else the one without groups."""
        return self if np.ndim(values) > self.dimensions else self.space

    def side(self, values: np.ndarray, axis: int, after: bool) -> np.ndarray:
        """Return the value before or after each face. A wall sees its own cell on both sides."""
        along = self.array_axis(axis)
        if values.shape[along] == 1 and self.shape[along] > 1:
            return values
        return values.take(self._neighbours[axis][after], axis=along)

    def face_shape(self, axis: int) -> tuple[int, ...]:
        """Return the shape of an array over the faces along an axis."""
        places = enumerate(self.shape, start=self.dimensions - len(self.shape))
        return tuple(n + (k == axis) for k, n in places)

    @cached_property
    def open(self) -> list[np.ndarray]:
        """For each axis, whether anything can cross each face. Broadcasts over the faces."""
        passable = []
        for axis, (before, after) in enumerate(self._neighbours):
            shape = [-1 if k == axis else 1 for k in range(self.dimensions)]
            crossing = (self.periodic[axis] | (before != after)).reshape(shape)
            if self.mask is not None:
                crossing = (
                    crossing & self.side(self.mask, axis, False) & self.side(self.mask, axis, True)
                )
            if self.passable is not None:
                crossing = crossing & self.side(self.passable[axis], axis, False)
            passable.append(crossing)
        return passable

    def on_open(self, values: Any, axis: int) -> np.ndarray:
        """Return an array over the faces that is 0 on the closed ones."""
        return np.broadcast_to(np.where(self.open[axis], values, 0.0), self.face_shape(axis))

    def inside(self, values: Any) -> np.ndarray:
        """Return an array over the cells that is 0 outside the mask."""
        values = values if self.mask is None else np.where(self.mask, values, 0.0)
        return np.broadcast_to(values, self.shape)

    def face_cells(self, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which faces are open, each counted once, and the flat cells on their sides."""
        chosen = np.broadcast_to(self.open[axis], self.face_shape(axis)).copy()
        np.moveaxis(chosen, self.array_axis(axis), 0)[0] = False
        index = np.arange(np.prod(self.shape)).reshape(self.shape)
        return chosen, self.side(index, axis, False)[chosen], self.side(index, axis, True)[chosen]

    def partial(self, axis: int) -> scipy.sparse.csr_array:
        """Return the matrix of (uᵢ₊₁ − uᵢ₋₁)/2h along an axis, with mirror images beyond walls."""
        weight = 0.5 / self.spacing[axis]
        return self._from_differences(axis, weight, weight)

    def slope(self, axis: int) -> scipy.sparse.csr_array:
        """Return the matrix of the mean slope over a cell's open faces along an axis."""
        faces = self.next(axis).sum(axis=1) + self.previous(axis).sum(axis=1)
        return self.partial(axis).multiply(2 / np.maximum(faces, 1)[:, None]).tocsr()

    def next(self, axis: int) -> scipy.sparse.csr_array:
        """Return the matrix that gives uᵢ₊₁ along an axis, or 0 if the face to it is closed."""
        import scipy.sparse

        _, before, after = self.face_cells(axis)
        size = int(np.prod(self.shape))
        return scipy.sparse.csr_array((np.ones(len(before)), (before, after)), shape=(size, size))

    def previous(self, axis: int) -> scipy.sparse.csr_array:
        """Return the matrix that gives uᵢ₋₁ along an axis, or 0 if the face to it is closed."""
        return self.next(axis).T.tocsr()

    def laplacian(self, axis: int | None = None) -> scipy.sparse.csr_array:
        """Return the matrix of Σ (u_neighbour − u)/h², over the open faces of one axis or all."""
        chosen = [(k, h) for k, h in enumerate(self.spacing) if axis in (None, k)]
        parts = [self._from_differences(k, h**-2, -(h**-2)) for k, h in chosen]
        return sum(parts[1:], parts[0])

    def _from_differences(self, axis: int, first: float, second: float) -> scipy.sparse.csr_array:
        """Give each face's difference, with these weights, to the cells before and after it."""
        import scipy.sparse

        _, before, after = self.face_cells(axis)
        rows, columns = np.r_[before, before, after, after], np.r_[after, before, after, before]
        weights = np.repeat([first, -first, second, -second], len(before))
        size = int(np.prod(self.shape))
        return scipy.sparse.csr_array((weights, (rows, columns)), shape=(size, size))
