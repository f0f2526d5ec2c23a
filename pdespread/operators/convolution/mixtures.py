"""Kernels as sums of Gaussians, true in the far tail as at the peak."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .interface import Axes, diagonal, finest_spacing
from .profile import FLOOR

_DEPTH = -math.log(FLOOR)
TOLERANCE = 1e-7


class Gaussian(NamedTuple):
    """One term: its integral, its deviation along each axis, and the distance it matters to."""

    mass: float
    sigma: float
    reach: float


class Mixture(NamedTuple):
    """Gaussians, a mass that stays in the home cell, and the relative error to keep within."""

    terms: list[Gaussian]
    home: float
    tolerance: float


def gaussian(axes: Axes, height: float, length: float) -> Mixture:
    """height·exp(−(r/length)²), which has σ = length/√2 and the mass height·(√π·length)^dim."""
    sigma = length / math.sqrt(2)
    reach = min(length * math.sqrt(_DEPTH), diagonal(axes) + 9 * sigma)
    mass = height * (math.sqrt(math.pi) * length) ** len(axes)
    return Mixture([Gaussian(mass, sigma, reach)], 0.0, 1e-14)


def plane_exponential(axes: Axes, height: float, length: float) -> Mixture:
    """height·exp(−r/length) in 2D, from exp(−ρ) = (2/√π) ∫ exp(−u² − ρ²/4u²) du over u > 0.

    Each node u of the trapezoid rule is a Gaussian with σ = √2·length·u. The rule needs even
    steps in ln u for small ρ, and in u for large ρ, so it takes them in s, where
    u = knee·ln(1 + exp(s)). The masses are scaled to add up to the exact 2π·height·length².
    """
    farthest = min(diagonal(axes) / length, _DEPTH)
    lowest = 1e-3 * min(1.0, finest_spacing(axes) / length)
    highest = max(5.8, math.sqrt(farthest / 2) + 2.3)
    step, knee = 0.3, 1.27
    nodes = np.arange(math.log(lowest / knee), highest / knee + step, step)
    u = knee * np.logaddexp(0, nodes)
    masses = u**2 * np.exp(-(u**2)) / (1 + np.exp(-nodes))
    masses *= 2 * math.pi * height * length**2 / masses.sum()
    return trimmed(axes, masses, math.sqrt(2) * length * u, 0.0, farthest * length)


def trimmed(
    axes: Axes,
    masses: np.ndarray,
    sigmas: np.ndarray,
    home: float,
    farthest: float,
    tolerance: float = TOLERANCE,
) -> Mixture:
    """Follow each Gaussian only as far as it is a noticeable share of the sum.

    A term reaches as far as |mass|·exp(−r²/2σ²)/σᵈ is over `tolerance` times the largest term, in
    d dimensions, and at least (1.3 + √(−2·ln tolerance))·σ. One that reaches no other cell adds
    its mass to `home`.
    """
    spacing = finest_spacing(axes)
    radii = np.geomspace(spacing / 2, max(farthest, spacing), 400)
    logs = np.log(abs(masses)) - len(axes) * np.log(sigmas) - 0.5 * (radii[:, None] / sigmas) ** 2
    matters = logs > logs.max(axis=1, keepdims=True) + math.log(tolerance)
    last = np.max(matters * np.append(radii[1:], radii[-1])[:, None], axis=0)
    # Where edges fold, images beyond the farthest cell add to it.
    spare = math.sqrt(-2 * math.log(tolerance)) * sigmas
    reaches = np.maximum(np.where(last < radii[-1], last, last + spare), spare + 1.3 * sigmas)
    leaves = reaches >= spacing
    terms = map(Gaussian, *(array[leaves].tolist() for array in (masses, sigmas, reaches)))
    return Mixture(list(terms), home + float(masses[~leaves].sum()), tolerance)
