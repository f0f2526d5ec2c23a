"""The edge of a world map, such as Mollweide's, past which pixels are off the Earth."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from .projection import parse_crs

_CENTRAL_MERIDIANS = ("8802", "8822")  # EPSG's codes for the longitude of a projection's origin
_STEP_PIXELS = 1.5
_SAMPLES = 16

Converter = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from columns and rows to x and y


def seam_of(crs: str) -> float:
    """Return the longitude along which a projection cuts the Earth open."""
    system = parse_crs(crs)
    operation = (system.source_crs if system.is_bound else system).coordinate_operation
    centres = [p for p in getattr(operation, "params", []) if p.code in _CENTRAL_MERIDIANS]
    return 180 + sum(np.degrees(p.value * p.unit_conversion_factor) for p in centres[:1])


def past_the_edge(convert: Converter, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Convert points, including those of pixels that are partly off the Earth.

    Such a point p goes to 3f(p + d) − 3f(p + 2d) + f(p + 3d), where d is a short step back on to
    the Earth. That parabola carries the projection f on across its cut. Points further out stay
    infinite.
    """
    points = convert(column, row)
    for right, down in itertools.product((0, -_STEP_PIXELS, _STEP_PIXELS), repeat=2):
        if not (off := ~np.isfinite(points).all(axis=0)).any():
            break
        a, b, c = (convert(column[off] + n * right, row[off] + n * down) for n in (1, 2, 3))
        with np.errstate(invalid="ignore"):
            points[:, off] = np.where(np.isfinite(a + b + c), 3 * (a - b) + c, np.inf)
    return points


def share_on_earth(convert: Converter, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return the share of each pixel that is on the Earth, from 16 × 16 points if it is not 1."""

    def share(pixels: np.ndarray | slice, offsets: np.ndarray) -> np.ndarray:
        pairs = itertools.product(offsets, offsets)
        on = [np.isfinite(convert(column[pixels] + a, row[pixels] + b)[0]) for a, b in pairs]
        return np.mean(on, axis=0)

    shares = share(slice(None), np.array([0.0, 1.0]))
    if (cut := (shares > 0) & (shares < 1)).any():
        shares[cut] = share(cut, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    return shares
