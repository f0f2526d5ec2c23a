"""A sum of Gaussians, each applied on the coarsest grid that resolves it.

Blurring twice adds the variances. So a wide Gaussian is a blur onto a coarse grid, a blur there,
and a blur back. A product of Gaussians is a Gaussian, and a lattice sums one to a relative error
of exp(−2π²σ²/h²) wherever its centre lies. So the far tails are as exact as the peak.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .bands import LEVEL_WIDTH, Band, add_blurred, blur, gaussian_weights, padded_shape
from .interface import Axes, Axis, Convolution, finest_spacing
from .mixtures import Gaussian, Mixture
from .native import scratch
from .stencil import Stencil

_TAIL = 7.5  # standard deviations that hold all but 1e-13 of a Gaussian
_WIDEST_1D_STENCIL = 1000
_SINGLE_ROW = Axis(1, 1.0, "closed")


def from_gaussians(axes: Axes, mixture: Mixture) -> Convolution:
    """Return the faster way to apply a sum of Gaussians."""
    terms = _merge_level_terms(axes, mixture.terms)
    if len(axes) == 1:
        (axis,) = axes
        count = max((axis.cells_within(term.reach) for term in terms), default=0)
        if count <= _WIDEST_1D_STENCIL:
            weights = np.zeros(count + 1)
            weights[0] = mixture.home
            for term in terms:
                part = gaussian_weights(axis, term.sigma, term.reach)
                weights[: len(part)] += term.mass * part
            return Stencil(axes, weights)
    return Pyramid(axes, mixture._replace(terms=terms))


def _merge_level_terms(axes: Axes, terms: list[Gaussian]) -> list[Gaussian]:
    """Replace the terms that folding edges spread evenly by one."""
    if not all(axis.folds for axis in axes):
        return terms
    width = LEVEL_WIDTH * max(axis.length for axis in axes)
    mass = sum(term.mass for term in terms if term.sigma > width)
    level = [Gaussian(mass, width, _TAIL * width)] if mass else []
    return [term for term in terms if term.sigma <= width] + level


@dataclass
class _Level:
    shape: tuple[int, int]
    terms: list[list[Band]]
    from_finer: list[Band]
    to_finer: list[Band]


class Pyramid(Convolution):
    """Grids of doubling spacing, each with the Gaussians of about its own scale.

    On the way to the spacing H, values are blurred by the variance (c·H)² in all, and as much
    again on the way back. So a term of the variance σ² takes σ² − 2·(c·H)² there, on the coarsest
    grid where that is at least (c·H)². The sharpness is c = √(¾·ln(4/tolerance))/π.
    """

    def __init__(self, axes: Axes, mixture: Mixture) -> None:
        super().__init__(axes)
        self._home = mixture.home
        self._levels: list[_Level] = []
        # A blur of this many coarse cells keeps the lattice sums within the tolerance.
        sharpness = math.sqrt(0.75 * math.log(4 / mixture.tolerance)) / math.pi
        ladders = [_Ladder(axis, sharpness) for axis in axes]
        make = cache(blur)  # the axes of a square grid share their matrices
        spacing = finest_spacing(axes)
        waiting = list(mixture.terms)
        down: list[Band] = []
        up: list[Band] = []
        while True:
            spacing *= 2
            # A term goes further if it is wide enough for three such blurs: down, there and up.
            here = [term for term in waiting if term.sigma < math.sqrt(3) * sharpness * spacing]
            waiting = [term for term in waiting if term not in here]
            cells = [1, *(ladder.axis.cells for ladder in ladders)]
            level = _Level(padded_shape(*cells[-2:]), [], down, up)
            for term in here:
                across, along = _both([make(*ladder.remainder(term)) for ladder in ladders])
                level.terms.append([across.times(term.mass), along])
            self._levels.append(level)
            if not waiting:
                break
            steps = [ladder.coarsen(spacing, waiting) for ladder in ladders]
            down = _both([make(fine, coarse, *width) for fine, coarse, *width in steps])
            up = _both([make(coarse, fine, *width) for fine, coarse, *width in steps])

    def _forward(self, values: np.ndarray, t: float) -> np.ndarray:
        levels = self._levels
        arrays = scratch([level.shape for level in levels] * 2)
        sources, sums = arrays[: len(levels)], arrays[len(levels) :]
        rows, columns = (1, *self._shape)[-2:]
        sources[0][:rows, :columns] = values
        np.multiply(sources[0], self._home, out=sums[0])
        for depth in range(1, len(levels)):
            add_blurred(sources[depth - 1], levels[depth].from_finer, sources[depth])
        for depth in reversed(range(len(levels))):
            for bands in levels[depth].terms:
                add_blurred(sources[depth], bands, sums[depth])
            if depth:
                add_blurred(sums[depth], levels[depth].to_finer, sums[depth - 1])
        return sums[0][:rows, :columns].copy().reshape(self._shape)


class _Ladder:
    """One axis on its way to coarser grids, with the variance that the way has added."""

    def __init__(self, axis: Axis, sharpness: float) -> None:
        # Only distances matter, and from zero they are the most exact.
        self.axis = self._finest = axis._replace(start=0.0)
        self._sharpness = sharpness
        self._spacing = axis.spacing
        self._variance = 0.0

    def remainder(self, term: Gaussian) -> tuple[Axis, Axis, float, float]:
        """Return the blur that completes `term` on the present grid."""
        variance = term.sigma**2 - 2 * self._variance
        return self.axis, self.axis, math.sqrt(variance), _reach(variance, term)

    def coarsen(self, spacing: float, terms: list[Gaussian]) -> tuple[Axis, Axis, float, float]:
        """Step to `spacing`, unless the axis is nearly that coarse. Return the step's blur."""
        fine, finest = self.axis, self._finest
        if spacing < 1.99 * self._spacing:
            return _unchanged(fine)
        variance = (self._sharpness * spacing) ** 2
        if finest.folds:
            cells = math.ceil(finest.length / spacing)
            self.axis = Axis(cells, finest.length / cells, finest.edge)
        else:
            margin = _TAIL * math.sqrt(variance)
            cells = math.ceil((finest.length + 2 * margin) / spacing)
            self.axis = Axis(cells, spacing, finest.edge, -margin)
        added, self._variance, self._spacing = variance - self._variance, variance, spacing
        return fine, self.axis, math.sqrt(added), max(_reach(added, term) for term in terms)


def _reach(variance: float, term: Gaussian) -> float:
    """Return how far one blur of a chain must reach: its share of the way, and its scatter.

    With p = variance/σ², a step of a Gaussian chain that ends at R has the mean p·R and the
    variance (1 − p)·variance.
    """
    share = min(variance / term.sigma**2, 1.0)
    return share * term.reach + _TAIL * math.sqrt(variance * (1 - share))


def _unchanged(axis: Axis) -> tuple[Axis, Axis, float, float]:
    return axis, axis, 1e-3 * axis.spacing, 0.0


def _both(bands: list[Band]) -> list[Band]:
    """A 1D grid is a plane of one row."""
    return bands if len(bands) == 2 else [blur(*_unchanged(_SINGLE_ROW)), *bands]
