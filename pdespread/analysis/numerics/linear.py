"""Jacobians that may be matrix-free, and the factors of their sparse part."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu

from ...errors import ComputationError
from ...limits import check_memory

_BYTES_PER_ENTRY = 200


class NoConvergence(ComputationError):
    """An iteration failed. The message is a clause, for the caller to put in a sentence."""


@dataclass(frozen=True)
class Linear:
    """A linear map. If it has convolutions, `whole` applies it and `local` is the rest."""

    local: scipy.sparse.csr_array
    whole: LinearOperator | None = None

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self.local @ vector if self.whole is None else self.whole.matvec(vector)

    def __neg__(self) -> Linear:
        return Linear(-self.local, None if self.whole is None else -self.whole)

    @property
    def size(self) -> int:
        return self.local.shape[0]

    @property
    def T(self) -> Linear:
        return Linear(self.local.T.tocsr(), None if self.whole is None else self.whole.H)

    def distant(self, vector: np.ndarray) -> np.ndarray:
        """Apply the part that the convolutions make."""
        return np.zeros(self.size) if self.whole is None else self @ vector - self.local @ vector

    @cached_property
    def norm(self) -> float:
        """The largest sum of magnitudes in a row."""
        ones = np.ones(self.size)
        return float(np.max(abs(self.local) @ ones + np.abs(self.distant(ones)), initial=0.0))

    @property
    def is_cooperative(self) -> bool:
        """Whether it is sparse and no unknown lowers another, which keeps densities positive."""
        entries = self.local.tocoo()
        return self.whole is None and not (entries.data[entries.row != entries.col] < 0).any()


def factorise(matrix: Any, pivoting: float = 1e-3) -> Any:
    """Return the sparse LU factors. The ordering suits a grid, and halves the default's fill."""
    check_memory(_BYTES_PER_ENTRY * matrix.nnz, "The sparse factorisation of the Jacobian")
    try:
        return splu(
            scipy.sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=pivoting,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise NoConvergence("the Jacobian is singular") from None
