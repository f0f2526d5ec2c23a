"""Two ways to sum a kernel around a home cell. Their gap is the mass that samples miss."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_REACH = 9


class Rule(NamedTuple):
    """Offsets from home in cells, a row for each axis, and weights that include the window."""

    offsets: np.ndarray
    weights: np.ndarray


def window(offsets: np.ndarray) -> np.ndarray:
    """Return Φ((4.5 − distance)/0.9), with the normal distribution Φ and the distance in cells.

    It is 1 at home and 0 nine cells away, and smooth enough that samples integrate it to 1e-7.
    """
    from scipy.special import ndtr

    return ndtr((_REACH / 2 - np.linalg.norm(offsets, axis=0)) / 0.9)


def lattice_rule(dimensions: int) -> Rule:
    """Return the rule for Σ f·window over the centres of the other cells."""
    offsets = np.indices((2 * _REACH + 1,) * dimensions).reshape(dimensions, -1) - _REACH
    offsets = offsets[:, offsets.any(axis=0) & (np.linalg.norm(offsets, axis=0) <= _REACH)]
    return Rule(offsets, window(offsets))


def integral_rule(dimensions: int) -> Rule:
    """Return the rule for ∫f·window, on rings that shrink towards home so that no f is too narrow.

    It has eight Gauss–Legendre nodes across each ring, and in 2D, 24 evenly spaced angles.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8)
    ratio, rings = (1.5, 30) if dimensions == 1 else (3.0, 5)
    inner = ratio ** np.arange(-math.ceil(math.log(1e7, ratio)), 0.0)
    edges = np.concatenate([[0.0], inner, np.linspace(1, _REACH, rings + 1)])
    widths = np.diff(edges)[:, None] / 2
    radii, weights = (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()
    if dimensions == 1:
        offsets, weights = np.append(radii, -radii)[None], np.tile(weights, 2)
    else:
        angles = (np.arange(24) + 0.5) * np.pi / 12
        offsets = np.array([np.outer(turn(angles), radii).ravel() for turn in (np.cos, np.sin)])
        weights = np.tile(weights * radii * np.pi / 12, len(angles))
    return Rule(offsets, weights * window(offsets))
