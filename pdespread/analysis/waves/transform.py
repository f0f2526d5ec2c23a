"""What a kernel does to an exponential tail: its two-sided Laplace transform, by quadrature."""

from __future__ import annotations

import numpy as np
import sympy

from ...errors import InputError
from ...model import symbol
from .logarithm import signed_log

DISTANCE = symbol("r")
# From home to the place visited.
OFFSETS = (sympy.Dummy("dx", real=True), sympy.Dummy("dy", real=True))

_RAYS = 360
_NODES = 17
# Panels grow by √2 and cover 14 decades on each side of the kernel's own width.
_PANEL_EDGES = 2.0 ** np.arange(-46.5, 47, 0.5)
_PANEL_TOLERANCE = 1e-12
_MOST_PANELS = 400_000


def _clenshaw_curtis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]. They include the ends, so no jump can hide beside one."""
    nodes = -np.cos(np.linspace(0, np.pi, count))
    moments = np.eye(count)[0]
    return (nodes + 1) / 2, np.linalg.solve(
        np.polynomial.legendre.legvander(nodes, count - 1).T, moments
    )


class GroupTransform:
    """A kernel's transform in each group, where `chosen` says which of the `parts` each has."""

    def __init__(self, parts: list[KernelTransform], chosen: np.ndarray) -> None:
        self.name, self.parts, self.chosen = parts[0].name, parts, chosen

    def __call__(self, decay: float) -> np.float64 | np.ndarray:
        """Return M(decay) as a number if all groups share it, and else as a column."""
        values = np.array([part(decay) for part in self.parts])
        return values[self.chosen] if len(values) > 1 else values[0]


class KernelTransform:
    """M(λ) = ∫ K(s) exp(−λ n·s) ds over the line or the plane, for a unit vector n.

    `shape` is an expression in DISTANCE and OFFSETS.
    """

    def __init__(self, name: str, shape: sympy.Expr, direction: np.ndarray) -> None:
        self.name, self._shape, self._dim = name, shape, len(direction)
        self._round = self._dim == 2 and not shape.has(*OFFSETS)
        if self._dim == 1:
            self._rays, measure = np.array([[1.0], [-1.0]]), 1.0
        else:
            angles = np.linspace(0, 2 * np.pi, 1 if self._round else _RAYS, endpoint=False)
            self._rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
            measure = 2 * np.pi / len(angles)
        self._cosines = np.ones(1) if self._round else self._rays @ direction
        ray, radius, log_weight = self._quadrature(self._width())
        self._reach = self._cosines[ray] * radius
        self._log_weight = log_weight + np.log(measure)

    def __call__(self, decay: float) -> float:
        """Return M(decay), which may overflow to inf."""
        from scipy.special import i0e

        tilt = -decay * self._reach
        if self._round:
            tilt = np.abs(tilt) + np.log(i0e(tilt))
        with np.errstate(over="ignore"):
            return float(np.exp(self._log_weight + tilt).sum())

    def steepest(self, sign: int) -> float:
        """Return the λ > 0 past which M(sign·λ) diverges. It is 0 for a fat tail."""
        radii = np.array([1e50, 1e100])
        rays = np.arange(len(self._rays))[:, None]
        near, far = (-self._log_shape(rays, radii) / radii).T
        rates = np.where(far < 0.99 * near, 0, np.maximum(far, 0))
        backwards = self._cosines if self._round else -sign * self._cosines
        matter = backwards > 1e-9
        return float(np.min(rates[matter] / backwards[matter]))

    def _log_shape(self, ray: np.ndarray, radius: np.ndarray) -> np.ndarray:
        ray, radius = np.broadcast_arrays(ray, radius)
        offsets = {OFFSETS[axis]: self._rays[ray, axis] * radius for axis in range(self._dim)}
        sign, size = signed_log(self._shape, {DISTANCE: radius, **offsets})
        bad = (size != -np.inf) & ~((sign > 0) & (size < np.inf))
        if bad.any():
            raise InputError(
                f"The kernel '{self.name}' is negative or undefined at the distance "
                f"{radius[bad].min():.3g}. A spreading speed needs a kernel that is 0 or more."
            )
        return size

    def _width(self) -> float:
        """The distance that holds the most mass, on a logarithmic scale."""
        radii = 2.0 ** np.arange(-70, 70, 1 / 64)
        rays = np.arange(0, len(self._rays), max(1, len(self._rays) // 24))[:, None]
        mass = self._log_shape(rays, radii).max(axis=0) + self._dim * np.log(radii)
        if max(mass[0], mass[-1]) >= mass.max() - 5 > -np.inf:
            cause = "is too singular at r = 0" if mass[0] > mass[-1] else "has too fat a tail"
            raise InputError(
                f"The kernel '{self.name}' {cause} to have a finite integral in {self._dim}D, "
                "so there is no spreading speed."
            )
        if mass.max() == -np.inf:
            return 1.0
        return float(radii[mass.argmax()])

    def _quadrature(self, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each node's ray, radius and log weight. Panels are halved at jumps and kinks."""
        nodes, weights = _clenshaw_curtis(_NODES)
        excess = weights.copy()
        excess[::2] -= _clenshaw_curtis(_NODES // 2 + 1)[1]
        edges = width * _PANEL_EDGES
        ray = np.repeat(np.arange(len(self._rays)), len(edges) - 1)
        start = np.tile(edges[:-1], len(self._rays))
        length = np.tile(np.diff(edges), len(self._rays))
        finished, scale = [], None
        while len(ray):
            if len(ray) > _MOST_PANELS:
                raise InputError(f"The kernel '{self.name}' is too rough to integrate.")
            radius = start[:, None] + length[:, None] * nodes
            logs = self._log_shape(ray[:, None], radius)
            logs = logs + np.log(length[:, None] * radius ** (self._dim - 1))
            if scale is None:
                # Each first panel is its own yardstick, since the tilt magnifies the tail.
                scale = logs.max(axis=1)
                scale[scale <= scale.max() - 100] = np.inf
            with np.errstate(over="ignore", invalid="ignore"):
                rough = np.abs(np.exp(logs - scale[:, None]) @ excess) > _PANEL_TOLERANCE
            kept = ~rough[:, None] & (logs > -np.inf)
            rays = np.broadcast_to(ray[:, None], kept.shape)
            finished.append((rays[kept], radius[kept], (logs + np.log(weights))[kept]))
            half = length[rough] / 2
            start = np.concatenate([start[rough], start[rough] + half])
            ray, length, scale = np.tile(ray[rough], 2), np.tile(half, 2), np.tile(scale[rough], 2)
        ray, radius, log_weight = map(np.concatenate, zip(*finished, strict=True))
        return ray, radius, log_weight
