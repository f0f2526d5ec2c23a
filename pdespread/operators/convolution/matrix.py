"""A visiting matrix: row i holds the share of its time that cell i spends in each cell."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from ...errors import InputError, PdespreadWarning
from .interface import Axes, Convolution
from .profile import refuse_invalid

# Probabilities that were rounded may add up to this.
_ALL = 1.001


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
    if (sums := matrix.sum(axis=1)).max() > _ALL:
        row, fits = int(sums.argmax()), matrix.sum(axis=0).max() <= _ALL
        warnings.warn(
            f"The visiting probabilities in row {row} of '{name}' add up to {sums[row]:.6g}, which "
            "is more than 1. They are used as they are. "
            + (
                "Its transpose would fit: a row must be a home."
                if fits
                else "Give numbers of people as flows instead."
            ),
            PdespreadWarning,
            stacklevel=2,
        )
    return Matrix(axes, matrix)
