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
    """Add F/h to the cell after each face along the second axis, and take it from the one before.

    F is the flux of `taxis`, in the form (D·B(|w|/D)·(u₁ − u₂) + w·u_upwind)/h, which holds at
    D = 0 too.
    """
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

    Between two cells that are h apart, the flux from the first to the second is

        F = (D/h)·(B(−w/D)·u₁ − B(w/D)·u₂),  with w = ψ₂ − ψ₁ and B(z) = z/(exp(z) − 1),

    where D is the harmonic mean of the two cells' diffusivities. At D = 0 it is the upwind flux.
    The scheme is that of Scharfetter and Gummel (1969), doi:10.1109/T-ED.1969.16566.

    Args:
        density: The density u, on a Cartesian grid in 1D or 2D. Periodic axes wrap.
        potential: The potential ψ, as a number, an array or a field. The density drifts up it,
            with the velocity ∇ψ. For cross-taxis, let ψ hold another density, as in
            `taxis(S, a*P + b*I, diffusivity=d)`.
        diffusivity: The diffusivity D, as a number, an array or a field, nowhere below 0.

    Returns:
        The rate of change of the density, as a new field on the same grid.

    Raises:
        InputError: If the grid is of another kind, ψ or D is not finite or does not fit the
            grid, or D is negative.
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
