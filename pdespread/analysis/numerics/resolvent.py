"""Shifted linear systems of a Jacobian, solved directly or by preconditioned GMRES."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, gmres

from .linear import Linear, NoConvergence, factorise
from .totals import Totals

# A shift of this share of the norm is too small to slow Newton's method, and large enough to
# outweigh rounding in the directions in which conservation makes a Jacobian singular.
LEAST_SHIFT = 1e-13
_KRYLOV_TOLERANCE = 1e-11
_KRYLOV_ENOUGH = 1e-6
_LONGEST_RESTART, _MOST_KRYLOV_VALUES = 400, 20_000_000


class Resolvent:
    """Solves (shift − J)·x = b among the vectors that change no conserved total."""

    def __init__(self, jacobian: Linear, totals: Totals | None, shift: complex = 0.0) -> None:
        self.jacobian, self.totals = jacobian, totals
        self.shift = shift + LEAST_SHIFT * (jacobian.norm or 1.0)
        diagonal = np.full(jacobian.size, self.shift)
        if jacobian.whole is not None:
            # The local part only preconditions, and must not be singular where the whole is not.
            reach = np.abs(jacobian.distant(np.ones(jacobian.size))).max()
            diagonal += np.where(jacobian.local.diagonal() == 0, reach, 1e-4 * reach)
            diagonal += 1e-8 * jacobian.norm
        self._factors = factorise(scipy.sparse.diags_array(diagonal) - jacobian.local)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(b) and not np.iscomplexobj(self.shift):
            return self(b.real) + 1j * self(b.imag)
        b = self._project(b).astype(np.result_type(self.shift))
        return self._local(b) if self.jacobian.whole is None else self._krylov(b)

    def step(self, rate: np.ndarray, lacking: np.ndarray) -> np.ndarray:
        """Return Newton's step, which cancels `rate` and adds what is `lacking` to the totals."""
        totals = self.totals
        if totals is None or not totals.count:
            return self(rate)
        if self.jacobian.whole is not None:
            added = totals.spread(lacking)
            return added + self(rate + self.jacobian @ added)
        # The totals of the solution are those of the right side over the shift. Rounding spoils
        # them along the null vectors only, so a second solve mends them and nothing else.
        step = self._factors.solve(totals.project(rate))
        step += self._factors.solve(self.shift * totals.spread(lacking - totals(step)))
        return step + totals.spread(lacking - totals(step))

    def _project(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.totals is None else self.totals.project(vector)

    def _local(self, b: np.ndarray) -> np.ndarray:
        return self._project(self._factors.solve(self._project(b)))

    def _krylov(self, b: np.ndarray) -> np.ndarray:
        def product(vector: np.ndarray) -> np.ndarray:
            x = self._local(vector.ravel())
            return self._project(self.shift * x - self.jacobian @ x)

        size = np.abs(b).max()
        if not 0 < size < np.inf:
            return b
        operator = LinearOperator((len(b), len(b)), product, dtype=b.dtype)
        b = b / size
        solution = np.zeros_like(b)
        # Jumps across a long domain have many slow modes, which a short restart never resolves.
        longest = min(_LONGEST_RESTART, _MOST_KRYLOV_VALUES // len(b))
        for restart, rounds in ((80, 4), (longest, 1))[: 1 + (longest > 80)]:
            solution, failed = gmres(
                operator, b, solution, rtol=_KRYLOV_TOLERANCE, restart=restart, maxiter=rounds
            )
            missed = np.linalg.norm(product(solution) - b) if failed else 0.0
            if missed <= _KRYLOV_ENOUGH * np.linalg.norm(b):
                return size * self._local(solution)
        raise NoConvergence("the Jacobian is too nearly singular for GMRES")
