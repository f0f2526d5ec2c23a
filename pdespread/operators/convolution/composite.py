"""Convolutions made from others: sums, factors, masks and kernels that change with time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np

from ...errors import InputError
from .interface import Axes, Convolution

Factor = Callable[[float], np.ndarray]


class Sum(Convolution):
    """The sum of several kernels."""

    def __init__(self, axes: Axes, parts: Sequence[Convolution]) -> None:
        super().__init__(axes)
        self._parts = parts
        self.steady = all(part.steady for part in parts)

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return np.add.reduce([part.apply(values, t) for part in self._parts])

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return np.add.reduce([part.apply_transposed(values, t) for part in self._parts])


class Factored(Convolution):
    """home(x, t)·K(x, z)·visited(z, t)"""

    def __init__(
        self, axes: Axes, home: Factor, inner: Convolution, visited: Factor, *, steady: bool
    ) -> None:
        super().__init__(axes)
        self.steady = steady
        self._home, self._inner, self._visited = home, inner, visited

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._home(t) * self._inner.apply(self._visited(t) * values, t)

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._visited(t) * self._inner.apply_transposed(self._home(t) * values, t)


class WholeColumns(Convolution):
    """A kernel in x and zx alone, which takes in every y alike, as an integral over age does."""

    def __init__(self, axes: Axes, along_x: Convolution) -> None:
        super().__init__(axes)
        self._along_x, self._height, self.steady = along_x, axes[1].spacing, along_x.steady

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._spread(self._along_x.apply(values.sum(axis=1), t))

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._spread(self._along_x.apply_transposed(values.sum(axis=1), t))

    def _spread(self, sums: np.ndarray) -> np.ndarray:
        return np.repeat(self._height * sums[:, None], self._shape[1], axis=1)


class Changing(Convolution):
    """A kernel that is built anew for each time."""

    steady = False

    def __init__(self, axes: Axes, build: Callable[[float], Convolution]) -> None:
        super().__init__(axes)
        # The convolutions of one rate share their time.
        self._at = lru_cache(maxsize=1)(build)
        self._at(0.0)

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._at(float(t)).apply(values)

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._at(float(t)).apply_transposed(values)


class PartsOrWhole(Convolution):
    """A kernel applied in parts, and as a whole at the times when one of them is negative."""

    steady = False

    def __init__(self, axes: Axes, parts: Convolution, whole: Callable[[], Convolution]) -> None:
        super().__init__(axes)
        self._parts, self._whole = parts, cache(whole)

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        with suppress(InputError):
            return self._parts.apply(values, t)
        return self._whole().apply(values, t)

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        with suppress(InputError):
            return self._parts.apply_transposed(values, t)
        return self._whole().apply_transposed(values, t)


class Masked(Convolution):
    """A kernel between the cells inside a mask. It jumps over the cells outside.

    With m = 1 inside and 0 outside, it gives m·K(m·u). A coast has no mirror image, so there
    "reflect" means that visits to cells outside are spent at home, which adds m·u·K(1 − m). That
    keeps what a mirror keeps: each cell's total, and a kernel's symmetry.
    """

    def __init__(self, axes: Axes, inner: Convolution, mask: np.ndarray, *, reflect: bool) -> None:
        super().__init__(axes)
        self._inner, self._mask = inner, mask
        self._reflect, self.steady = reflect, inner.steady
        self._turned_back = lru_cache(maxsize=1)(lambda t: inner.apply(~mask, t))

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._inside(self._inner.apply, values, t)

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return self._inside(self._inner.apply_transposed, values, t)

    def _inside(self, apply: Callable[..., np.ndarray], values: np.ndarray, t: float) -> np.ndarray:
        # Not a product: values outside may be NaN, such as 0/0 where nobody lives.
        values = np.where(self._mask, values, 0.0)
        out = apply(values, t)
        if self._reflect:
            out += self._turned_back(0.0 if self.steady else float(t)) * values
        out *= self._mask
        return out
