"""A kernel that depends on both places, as a dense matrix of its samples."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator

import numpy as np
import sympy

from ...errors import InputError, PdespreadWarning
from ...limits import check_memory
from ...model import to_function
from .interface import Axes
from .matrix import Matrix
from .neighbourhood import integral_rule, lattice_rule, window
from .profile import R, refuse_invalid

HOME = sympy.symbols("x y", real=True)
VISITED = sympy.symbols("zx zy", real=True)
TIME = sympy.Symbol("t", real=True)
MAX_DENSE_CELLS = 10_000

_NUMBERS_AT_ONCE = 2**17
_MOST_RINGS = 4


class DenseKernel:
    """K(x, z, t) at cell centres. As for a kernel in r, the home cell takes the missing mass.

    With the cell volume V, the weight is W[i, j] = V·Σ K(xᵢ, z, t), summed over the centres z of
    the cell j and of its images. The home cell's own sample is replaced by

        ∫K(xᵢ, z, t)·φ dz − V·Σ K(xᵢ, z, t)·φ,

    where φ is the `window` around home, and the sum is over the centres of all other cells.
    """

    def __init__(self, axes: Axes, shape: sympy.Expr, name: str, mask: np.ndarray | None) -> None:
        self._axes, self._name = axes, name
        cells = math.prod(axis.cells for axis in axes)
        if cells > MAX_DENSE_CELLS:
            raise InputError(
                f"The kernel '{name}' depends on position, so it needs a dense matrix. The grid "
                f"has {cells:,} cells, and the limit for that is {MAX_DENSE_CELLS:,}. Use fewer "
                "cells, a shape in r alone, or a sparse visiting matrix."
            )
        check_memory(16 * cells**2, f"The matrix of the kernel '{name}'")
        count = len(axes)
        self._function = to_function(shape, [R, TIME, *HOME[:count], *VISITED[:count]])
        self._indices = np.indices([axis.cells for axis in axes]).reshape(count, -1)
        self._homes = np.arange(cells) if mask is None else np.flatnonzero(mask)
        self._inside = np.ones(cells, dtype=bool) if mask is None else mask.ravel()
        self._volume = math.prod(axis.spacing for axis in axes)
        self._integral, self._lattice = integral_rule(count), lattice_rule(count)
        self._has_warned = False

    def at(self, t: float) -> Matrix:
        """Return the kernel at one time."""
        cells = self._indices.shape[1]
        matrix = np.zeros((cells, cells))
        images = self._images(t)
        step = max(1, _NUMBERS_AT_ONCE // max(cells, len(self._integral.weights)))
        for first in range(0, len(self._homes), step):
            homes = self._homes[first : first + step]
            matrix[homes] = self._rows(homes, images, t)
        return Matrix(self._axes, matrix)

    def _values(self, homes: np.ndarray, visited: np.ndarray, t: float) -> np.ndarray:
        """Return K·(cell volume) from home cells to points whose coordinates count cells."""
        x = [a.centres(i[homes, None]) for a, i in zip(self._axes, self._indices, strict=True)]
        z = [a.centres(i) for a, i in zip(self._axes, visited, strict=True)]
        distance = np.sqrt(sum((a - b) ** 2 for a, b in zip(x, z, strict=True)))
        return self._volume * self._function(distance, t, *x, *z)

    def _samples(self, homes: np.ndarray, visited: np.ndarray, t: float) -> np.ndarray:
        """Return checked values at the centres of an image's cells, without the home cell."""
        values = self._values(homes, visited, t)
        (own,) = np.nonzero((visited[:, homes] == self._indices[:, homes]).all(axis=0))
        values[own, homes[own]] = 0.0
        if not self._inside.all():
            values[~self._inside & ~((values >= 0) & (values < math.inf))] = 0.0

        def place(index: int) -> str:
            row, column = divmod(index, values.shape[1])
            return self._place(homes[row], visited[:, column], t)

        refuse_invalid(values, self._name, place)
        return values

    def _place(self, home: int, visited: np.ndarray, t: float) -> str:
        parts = [
            f"{symbol} = {axis.centres(index):.6g}"
            for symbols, indices in ((HOME, self._indices[:, home]), (VISITED, visited))
            for symbol, axis, index in zip(symbols, self._axes, indices, strict=False)
        ]
        return ", ".join([*parts, f"t = {t:.6g}"])

    def _rows(self, homes: np.ndarray, images: list[np.ndarray], t: float) -> np.ndarray:
        start = self._indices[:, homes, None]
        samples = [self._samples(homes, image, t) for image in images]
        rows = np.add.reduce(samples)
        # Near home, compare the integral with the samples, those past a closed edge included.
        sampled = self._around(homes, self._lattice.offsets, t) @ self._lattice.weights
        missing = self._near_mass(homes, t) - sampled
        # Where the samples agree with it, they are the more exact of the two.
        own = self._values(homes, start, t)[:, 0]
        missing = np.where(
            (own >= 0) & (np.abs(missing - own) <= 1e-5 * rows.sum(axis=1)), own, missing
        )
        rows[np.arange(len(homes)), homes] += np.maximum(missing, 0)
        # Samples of a jump, or on very long cells, can hold too much. Then they give it up.
        (over,) = np.nonzero(missing < 0)
        for image, values in zip(images, samples, strict=True):
            near = values[over] * window(image[:, None] - start[:, over])
            rows[over] += (missing[over] / sampled[over])[:, None] * near
        return rows

    def _near_mass(self, homes: np.ndarray, t: float) -> np.ndarray:
        return self._around(homes, self._integral.offsets, t) @ self._integral.weights

    def _around(self, homes: np.ndarray, offsets: np.ndarray, t: float) -> np.ndarray:
        """Return K at offsets from home, with 0 where it is undefined off the grid."""
        visited = self._indices[:, homes, None] + offsets[:, None]
        values = self._values(homes, visited, t)
        if not (values.min() >= 0 and values.max() < math.inf):
            nearest = np.rint(visited).astype(int)
            shape = [axis.cells for axis in self._axes]
            counts = self._inside[np.ravel_multi_index(tuple(nearest), shape, mode="clip")]
            counts &= np.all((nearest >= 0) & (nearest < np.reshape(shape, (-1, 1, 1))), axis=0)
            values[~counts & ~((values >= 0) & (values < math.inf))] = 0.0

            def place(index: int) -> str:
                row, column = divmod(index, values.shape[1])
                return self._place(homes[row], visited[:, row, column], t)

            refuse_invalid(values, self._name, place)
        return values

    def _images(self, t: float) -> list[np.ndarray]:
        """Return the cells of the grid and of each image that matters, judged on some homes."""
        homes = self._homes[np.unique(np.linspace(0, len(self._homes) - 1, 48).astype(int))]
        images = [self._indices]
        self._check_resolved(homes, t)
        total = self._samples(homes, self._indices, t).sum()
        for ring in range(1, _MOST_RINGS + 1):
            found = list(self._ring(ring))
            added = sum(self._samples(homes, image, t).sum() for image in found)
            if added <= 1e-14 * total and ring > 1:
                return images
            images += found
            total += added
        if added > 1e-4 * total:
            raise InputError(
                f"The kernel '{self._name}' depends on position and reaches over {_MOST_RINGS} "
                "lengths of the grid, too far for periodic or reflecting edges. Use closed edges, "
                "a shape in r alone, or a visiting matrix."
            )
        return images

    def _ring(self, ring: int) -> Iterator[np.ndarray]:
        choices = [range(-ring, ring + 1) if axis.folds else [0] for axis in self._axes]
        for shifts in itertools.product(*choices):
            if max(map(abs, shifts)) == ring:
                yield np.array(
                    [
                        shift * axis.cells
                        + (
                            axis.cells - 1 - index
                            if axis.edge == "reflect" and shift % 2
                            else index
                        )
                        for shift, axis, index in zip(
                            shifts, self._axes, self._indices, strict=True
                        )
                    ]
                )

    def _check_resolved(self, homes: np.ndarray, t: float) -> None:
        """Warn if, away from home, the samples' sum depends on where in the cells they lie."""
        if self._has_warned:
            return
        start = self._indices[:, homes, None]

        def far_sum(shift: float) -> np.ndarray:
            visited = self._indices + shift
            values = np.nan_to_num(self._values(homes, visited, t), posinf=0.0, neginf=0.0)
            away = 1 - window(visited[:, None] - start)
            return np.where(away > 1e-3, values * away, 0.0) @ self._inside

        centred = far_sum(0.0)
        spread = np.mean([far_sum(shift) for shift in (-0.4, -0.2, 0.2, 0.4)], axis=0)
        total = np.maximum(centred, spread) + self._near_mass(homes, t)
        if np.any(np.abs(centred - spread) > 0.05 * total):
            self._has_warned = True
            warnings.warn(
                f"The kernel '{self._name}' has features away from home that are narrower than a "
                "cell, so its mass is off by more than 4%. Use more cells, or a visiting matrix.",
                PdespreadWarning,
                stacklevel=2,
            )
