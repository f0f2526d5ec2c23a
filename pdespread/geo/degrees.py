"""Notice longitudes and latitudes that are about to be read as km."""

from __future__ import annotations

import warnings

import numpy as np

from ..errors import PdespreadWarning
from .place import Place, bounds_of

# No map of towns is this small, yet away from its own origin; few are this dense all over.
_SMALL_KM = 5.0
_DENSE = 2_000


def _could_be_degrees(points: np.ndarray) -> bool:
    return bool(np.all(np.abs(points) <= [360, 90]))


def warn_if_map_in_degrees(points: np.ndarray, people: float, what: str) -> None:
    """Speak of a map in km, given by rows of (x, y), that makes more sense in degrees."""
    low, high = points.min(axis=0), points.max(axis=0)
    side = float(np.max(high - low))
    if not side or not _could_be_degrees(points) or np.all(low * high <= 0):
        return
    is_remote = side <= _SMALL_KM and np.maximum(low, -high).max() > side
    if is_remote or people > _DENSE * side**2:
        width, height = high - low
        warnings.warn(
            f"{what}: x and y are read as km, which puts {people:,.0f} people on {width:.3g} × "
            f"{height:.3g} km. If they are longitude and latitude, write {{ file = ..., lonlat = "
            "true }. If they are km, write lonlat = false.",
            PdespreadWarning,
            stacklevel=2,
        )


def warn_if_degrees_on_map(points: np.ndarray, place: Place | None, what: str, mend: str) -> None:
    """Speak of points in km from a map's centre that, taken as degrees, all lie on that map too."""
    if place is None or place.crs is None or not _could_be_degrees(points):
        return
    low, high = bounds_of(place.grid).T
    projected = np.column_stack(place.to_xy(*points.T))
    if np.all((projected > low) & (projected < high)) and np.abs(points).max() > 0:
        warnings.warn(
            f"{what} is read in km from the map's centre, but its numbers are also a longitude "
            f"and latitude on this map. {mend}",
            PdespreadWarning,
            stacklevel=2,
        )
