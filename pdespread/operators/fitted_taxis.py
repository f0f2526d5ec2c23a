"""Diffusion with drift up a potential, for plain py-pde."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde
from pde.backends.numba.backend import NumbaBackend

from ..errors import InputError
from ..jit import cached_jit, fitted, upwind


@cached_jit()
def _add_rate(
    out: np.ndarray,
    u: np.ndarray,
    potential: np.ndarray,
    diffusivity: np.ndarray,
    h: float,
    wraps: bool,
) -> None:
    """Add what crosses the faces along the second axis."""
    rows, columns = u.shape
    for i in range(rows):
        for j in range(0 if wraps else 1, columns):
            before, after = diffusivity[i, j - 1], diffusivity[i, j]
            mean = 2 * before * after / (before + after) if before + after > 0 else 0.0
            drift, low, high = potential[i, j] - potential[i, j - 1], u[i, j - 1], u[i, j]
            flux = (fitted(mean, drift) * (low - high) + drift * upwind(drift, low, high)) / h**2
            out[i, j - 1] -= flux
            out[i, j] += flux


def _on_grid(given: Any, grid: pde.CartesianGrid, what: str) -> np.ndarray:
    values = np.asarray(given.data if isinstance(given, pde.ScalarField) else given, dtype=float)
    if values.shape not in ((), grid.shape):
        raise InputError(f"The {what} has the shape {values.shape}, and the grid {grid.shape}.")
    if not np.isfinite(values).all():
        raise InputError(f"The {what} is not finite.")
    return np.atleast_2d(np.array(np.broadcast_to(values, grid.shape)))


def _make_rate(grid: Any, potential: Any, diffusivity: Any) -> Callable[[np.ndarray], np.ndarray]:
    if not isinstance(grid, pde.CartesianGrid) or grid.dim > 2:
        raise InputError("Taxis needs a pde.CartesianGrid in one or two dimensions.")
    psi, d = _on_grid(potential, grid, "potential"), _on_grid(diffusivity, grid, "diffusivity")
    if (d < 0).any():
        raise InputError("The diffusivity is negative.")

    def rate(values: np.ndarray) -> np.ndarray:
        u = np.atleast_2d(np.array(values, dtype=float))
        out = np.zeros_like(u)
        _add_rate(out, u, psi, d, grid.discretization[-1], grid.periodic[-1])
        if grid.dim == 2:
            _add_rate(out.T, u.T, psi.T, d.T, grid.discretization[0], grid.periodic[0])
        return out.reshape(grid.shape)

    return rate


def taxis(density: pde.ScalarField, potential: Any, *, diffusivity: Any = 0.0) -> pde.ScalarField:
    """Return ∇·(D∇u − u∇ψ) with no flux through the walls, by the exponentially fitted scheme.

    The potential ψ and the diffusivity D are numbers, arrays or fields. For cross-taxis, let ψ
    hold another density, as in `taxis(S, a*P + b*I, diffusivity=d)`.
    """
    return pde.ScalarField(
        density.grid, _make_rate(density.grid, potential, diffusivity)(density.data)
    )


@NumbaBackend.register_operator(pde.CartesianGrid, "taxis", rank_in=0, rank_out=0)
def make_operator(
    grid: pde.CartesianGrid, *, potential: Any = None, diffusivity: Any = 0.0, backend: Any = None
) -> Callable[[np.ndarray, np.ndarray], None]:
    """Return `taxis` up a fixed potential in py-pde's form. It never reads ghost cells."""
    if potential is None:
        raise InputError('The operator "taxis" needs a potential: a field or an array.')
    rate, without_ghosts = _make_rate(grid, potential, diffusivity), (slice(1, -1),) * grid.dim

    def fill(values: np.ndarray, out: np.ndarray) -> None:
        out[...] = rate(values[without_ghosts])

    def operator(values: np.ndarray, out: np.ndarray) -> None:
        with numba.objmode():
            fill(values, out)

    return operator
