"""A visiting matrix: row i holds the share of its time that cell i spends in each cell."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InputError
from .interface import Axes, Convolution
from .profile import refuse_invalid


class Matrix(Convolution):
    """out = W·values, for a dense or sparse matrix W over the cells in the order of `ravel`."""

    def __init__(self, axes: Axes, matrix: Any) -> None:
        super().__init__(axes)
        self._matrix, self._transposed = matrix, matrix.T

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return (self._matrix @ values.ravel()).reshape(self._shape)

    def _backward(self, values: np.ndarray, t: float) -> np.ndarray:
        return (self._transposed @ values.ravel()).reshape(self._shape)


def visiting_matrix(axes: Axes, given: Any, name: str) -> Matrix:
    """Check a user's matrix, and keep a copy of it."""
    import scipy.sparse

    cells = math.prod(axis.cells for axis in axes)
    sparse = scipy.sparse.issparse(given)
    try:
        matrix: Any = given if sparse else np.asarray(given)
    except ValueError:
        matrix = np.asarray(None)
    if matrix.dtype.kind not in "biuf":
        raise InputError(
            f"The kernel '{name}' must be an expression, a matrix of real numbers, or a function "
            "of the time that returns such a matrix."
        )
    if matrix.shape != (cells, cells):
        raise InputError(
            f"The visiting matrix '{name}' has the shape {matrix.shape}, and the grid needs "
            f"{(cells, cells)}: a row for each home cell and a column for each visited cell."
        )
    matrix = (
        scipy.sparse.csr_array(matrix, dtype=float, copy=True) if sparse else matrix.astype(float)
    )

    def place(index: int) -> str:
        if not sparse:
            return f"row {index // cells}, column {index % cells}"
        row = np.searchsorted(matrix.indptr, index, side="right") - 1
        return f"row {row}, column {matrix.indices[index]}"

    refuse_invalid(matrix.data if sparse else matrix, name, place)
    return Matrix(axes, matrix)
