"""Fit the borders of regions to the coast of a map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .place import Place
from .shapes import Shape

# Two sources draw the same coast about this far apart.
_COAST_KM = 2.0


def coast_fitter(whole: Shape, place: Place | None) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from shares of a cell to shares of its land, for regions of `whole`.

    A border that follows the shore covers only part of a coastal cell, but all of its people.
    """
    if place is None or place.crs is None or whole.crs is None or not whole.polygons:
        return lambda cover: cover
    from scipy import ndimage

    covered = Shape(whole.polygons, [], whole.crs).cover(place.grid, place.crs)
    strip = _COAST_KM / place.grid.discretization[0]
    coast = place.land < 0.99
    if strip >= 1:
        coast = ndimage.binary_dilation(coast, np.ones((3, 3)), iterations=int(strip))
    coast &= place.mask
    on_shore = coast & (place.land - covered <= strip)
    land = np.where(on_shore, covered, np.where(coast, np.maximum(place.land, covered), 1))
    # Shore cells that the outline misses altogether go with the nearest cell that it meets.
    distance, nearest = ndimage.distance_transform_edt(covered == 0, return_indices=True)
    missed = on_shore & (covered == 0) & (distance <= max(1.5, strip))

    def to_land(cover: np.ndarray) -> np.ndarray:
        weights = np.minimum(np.divide(cover, land, out=cover.copy(), where=land > 0), 1)
        source = (nearest[0][missed], nearest[1][missed])
        weights[missed] = weights[source]
        return weights

    return to_land
