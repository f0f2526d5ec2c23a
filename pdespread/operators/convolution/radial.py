"""Choose the route for a kernel that depends on distance alone."""

from __future__ import annotations

import math

import numpy as np
import sympy

from ...errors import InputError
from . import mixtures
from .cells import cell_weights, offset_counts
from .composite import Sum
from .exponential import Sweeps
from .gaussian_fit import fitted
from .interface import Axes, Convolution, diagonal, finest_spacing
from .profile import Profile, R
from .pyramid import from_gaussians
from .recognise import falling_exponential, grows_exponentially, top_hat
from .stencil import Stencil

# The most pairs of a cell and an offset in one direct sum. This many take some seconds.
MAX_DIRECT_PAIRS = 10**11


def radial_convolution(axes: Axes, shape: sympy.Expr, name: str) -> Convolution:
    """Return the fastest route that is true to `shape`, an expression in r.

    The routes are tried in this order: a Gaussian, an exponential, a top hat, a sum term by term,
    Gaussians fitted to the shape, and a direct sum.
    """
    profile = Profile(shape, axes, name)
    if not profile.values.any():
        return _Even(axes, 0.0)
    if found := falling_exponential(profile, 2):
        return from_gaussians(axes, mixtures.gaussian(axes, *found))
    if found := falling_exponential(profile, 1):
        if len(axes) == 1:
            return Sweeps(axes[0], *found)
        return from_gaussians(axes, mixtures.plane_exponential(axes, *found))
    if grows_exponentially(profile):
        raise InputError(
            f"The kernel '{name}' grows exponentially with distance. Check the sign of its "
            "exponent, and that its length is positive."
        )
    height, radius = top_hat(profile) or (0.0, 0.0)
    if radius == math.inf and not profile.folds:
        return _Even(axes, height * math.prod(axis.spacing for axis in axes))
    if 0 < radius <= _images_reach(axes):
        edges = np.array([0.0, radius])
        return Stencil(axes, cell_weights(axes, lambda r: height + 0 * r, edges, level=True))
    if parts := _by_terms(axes, shape, name):
        return Sum(axes, parts)
    profile.check_integrable()
    if mixture := fitted(axes, profile):
        return from_gaussians(axes, mixture)
    return _direct(axes, profile)


def _by_terms(axes: Axes, shape: sympy.Expr, name: str) -> list[Convolution]:
    """Return a route for each term of a sum, or none if some term is no kernel by itself."""
    factor, rest = shape.as_independent(R, as_Add=False)
    if not rest.is_Add:
        return []
    try:
        return [radial_convolution(axes, factor * term, name) for term in rest.args]
    except InputError:
        return []


def _images_reach(axes: Axes) -> float:
    """Return how far a direct sum follows a kernel through the images of folding edges."""
    return max(4 * diagonal(axes), (100_000 if len(axes) == 1 else 200) * finest_spacing(axes))


def _direct(axes: Axes, profile: Profile) -> Convolution:
    """Return the direct sum over the kernel's integrals on the cells, from `cell_weights`.

    Where edges fold, the mass beyond `_images_reach` is spread evenly along the folding axes.
    """
    radius = min(profile.support, _images_reach(axes))
    if profile.folds:
        # Images much fainter than the farthest cell itself add nothing.
        faintest = np.interp(diagonal(axes), profile.radii, profile.values)
        (seen,) = np.nonzero(profile.values > 1e-20 * faintest)
        radius = min(radius, max(1.05 * profile.radii[seen[-1]], diagonal(axes)))
    counts = offset_counts(axes, radius)
    offsets = [min(count, axis.period) for count, axis in zip(counts, axes, strict=True)]
    pairs = math.prod(axis.cells * 2 * count for axis, count in zip(axes, offsets, strict=True))
    if pairs > MAX_DIRECT_PAIRS:
        raise InputError(
            f"The kernel '{profile.name}' has no fast route, so it is summed directly: "
            f"{pairs:.1e} pairs of cells, and the limit is {MAX_DIRECT_PAIRS:.0e}. Cut it off "
            "nearer with where(r < ..., ..., 0), or use fewer cells."
        )
    edges = np.append(profile.edges[profile.edges < radius], radius)
    stencil = Stencil(axes, cell_weights(axes, profile, edges, level=False))
    if not profile.folds or radius >= profile.support:
        return stencil
    # From so far away, the rest of the kernel arrives evenly.
    rest = profile.mass(radius, dimensions=sum(axis.folds for axis in axes))
    volume = math.prod(1 / axis.cells if axis.folds else axis.spacing for axis in axes)
    return Sum(axes, [stencil, _Even(axes, rest * volume)])


class _Even(Convolution):
    """The same weight between every two cells."""

    def __init__(self, axes: Axes, weight: float) -> None:
        super().__init__(axes)
        self._weight = weight

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        return np.full(self._shape, self._weight * values.sum())
