"""A kernel as a function of distance: its checks, its landmarks and its integrals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import sympy

from ...errors import InputError
from ...model import to_function
from .interface import Axes, diagonal, finest_spacing

R = sympy.Symbol("r", real=True)
# A kernel is followed until it has fallen by this factor, which is close to underflow.
FLOOR = 1e-250

_nodes, _weights = np.polynomial.legendre.leggauss(16)
# Gauss's rule on [0, 1], crowded to both ends so that a square root there is harmless.
NODES = np.sin(np.pi * (_nodes + 1) / 4) ** 2
WEIGHTS = _weights * np.cos(np.pi * _nodes / 2)
WEIGHTS /= WEIGHTS.sum()

_APPROACH = np.concatenate([1 - 0.25 ** np.arange(1, 18), 1 + 0.25 ** np.arange(1, 18)])
_MOST_LANDMARKS = 200
_MOST_PANELS = 20_000
_NEGLIGIBLE_MASS = 1e-6


class Profile:
    """K(r), probed from far inside one cell to far beyond the grid."""

    def __init__(self, shape: sympy.Expr, axes: Axes, name: str) -> None:
        self.name = name
        self.dimensions = len(axes)
        self._function = to_function(shape, [R])
        spacing, extent = finest_spacing(axes), diagonal(axes)
        self.folds = any(axis.folds for axis in axes)
        # Past closed edges nothing is summed, so the kernel need not even be defined there.
        farthest = 1e12 * extent if self.folds else extent + 2 * max(a.spacing for a in axes)
        radii = np.concatenate(
            [
                _geometric(1e-90 * spacing, 1e-4 * spacing, 3)[:-1],
                _geometric(1e-4 * spacing, farthest, 1.05),
            ]
        )
        self.landmarks: list[float] = []
        for part in _turning_parts(shape):
            found = _sign_changes(to_function(part, [R]), radii)[:_MOST_LANDMARKS]
            self.landmarks.extend(found)
            radii = np.union1d(radii, np.outer(found, _APPROACH))
        self.radii = radii[radii <= farthest]
        self._cut_at_overflow()
        self.values = self(self.radii)
        shells = self.values * self.radii**self.dimensions
        (counted,) = np.nonzero(shells > FLOOR * shells.max())
        last = min(counted[-1] + 1, len(self.radii) - 1) if len(counted) else 0
        self.support = float(self.radii[last])
        self.ends = last < len(self.radii) - 1

    def __call__(self, radii: np.ndarray) -> np.ndarray:
        values = self._function(radii)
        if not np.isfinite(values).all():
            # A point that rounds onto a singularity has no width. `check_integrable` judges those.
            for landmark in self.landmarks:
                values[~np.isfinite(values) & (np.abs(radii - landmark) < 1e-14 * landmark)] = 0.0
        refuse_invalid(values, self.name, lambda index: f"r = {self._shown(radii.flat[index])}")
        return values

    def _shown(self, radius: float) -> str:
        return "0" if radius <= self.radii[0] else f"{radius:.6g}"

    def _cut_at_overflow(self) -> None:
        """Stop where a tail that has died away turns into inf/inf, as exp(r)/(1 + exp(r))² does."""
        values = self._function(self.radii)
        first = int(np.argmax(np.isnan(values)))
        before = values[:first]
        if before.any() and before[-1] == 0 and before[before != 0][-1] < 1e-100 * before.max():
            self.radii = self.radii[:first]

    @cached_property
    def edges(self) -> np.ndarray:
        """Radii between which K is smooth enough for one Gauss rule.

        A panel is halved until that changes its integral by at most 1e-10 of itself, or until its
        width is a thousandth of its radius.
        """
        probes = self.radii[self.radii < self.support]
        near = np.outer(self.landmarks, np.append(_APPROACH, 1.0)).ravel()
        edges = np.unique([*probes[probes < probes[-1] * 1e-4], *probes[::8], *near, self.support])
        edges = edges[edges <= self.support]
        low, high = edges[:-1], edges[1:]
        while len(low) and len(edges) < _MOST_PANELS:
            middle = (low + high) / 2
            halves = self._panels(low, middle) + self._panels(middle, high)
            error = np.abs(self._panels(low, high) - halves)
            rough = (error > 1e-10 * halves + 1e-290) & (high - low > 1e-3 * high)
            edges = np.union1d(edges, middle[rough])
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        return edges

    def _panels(self, low: np.ndarray, high: np.ndarray, dimensions: int = 0) -> np.ndarray:
        radii = low[:, None] + (high - low)[:, None] * NODES
        shell = 2 * np.pi * radii if (dimensions or self.dimensions) == 2 else 2
        return (shell * self(radii)) @ WEIGHTS * (high - low)

    def mass(self, low: float = 0.0, high: float = math.inf, *, dimensions: int = 0) -> float:
        """Return ∫2·K dr on a line, or ∫2πr·K dr on a plane, between two distances."""
        edges = np.unique(np.clip(self.edges, low, high))
        return float(self._panels(edges[:-1], edges[1:], dimensions).sum())

    def check_integrable(self) -> None:
        """Refuse a kernel whose mass is infinite, or gathers too slowly to be summed."""
        allowed = _NEGLIGIBLE_MASS * self.mass()
        places = [(0.0, self.mass(0, 1e3 * self.radii[0]), allowed)]
        # Floats resolve less beside other radii, where 1/√|r − a| holds 1e-5 of its mass.
        places += [
            (a, self.mass(a - 1e-10 * a, a + 1e-10 * a), 100 * allowed) for a in self.landmarks
        ]
        for radius, mass, limit in places:
            if not mass <= limit:
                raise InputError(
                    f"The kernel '{self.name}' is too singular at r = {radius:.6g} to integrate in "
                    f"{self.dimensions}D. Soften it there, as in 1/(r + a) for 1/r."
                )
        if self.folds and not self.ends and self.mass(self.support / 10) > allowed:
            raise InputError(
                f"The kernel '{self.name}' decays too slowly in {self.dimensions}D for periodic or "
                "reflecting edges, which sum it over all distances. Use closed edges, or cut it "
                "off with where(r < ..., ..., 0)."
            )


def refuse_invalid(values: np.ndarray, name: str, place: Callable[[int], str]) -> None:
    """Refuse negative and non-finite values. `place` words a flat index."""
    if values.size == 0 or (values.min() >= 0 and values.max() < math.inf):
        return
    index = int(np.argmin((values >= 0) & (values < math.inf)))
    value = values.flat[index]
    fault = f"negative ({value:.3g})" if math.isfinite(value) else "not finite"
    raise InputError(
        f"The kernel '{name}' is {fault} at {place(index)}. It must be finite and at least 0: "
        "check its parameters, or cut it off with where(condition, shape, 0)."
    )


def _geometric(low: float, high: float, ratio: float) -> np.ndarray:
    count = math.ceil(math.log(high / low) / math.log(ratio))
    return low * (high / low) ** (np.arange(count + 1) / count)


def _turning_parts(shape: sympy.Expr) -> Iterator[sympy.Expr]:
    """Yield, innermost first, the parts at whose zeros K may jump, bend, peak or diverge."""
    seen = set()
    for node in sympy.postorder_traversal(shape):
        if node in seen or not node.has(R):
            continue
        seen.add(node)
        if node.is_Relational or isinstance(node, sympy.Max | sympy.Min):
            for index, left in enumerate(node.args):
                for right in node.args[:index]:
                    yield sympy.Add(left, -right, evaluate=False)
        elif isinstance(node, sympy.floor | sympy.ceiling):
            yield sympy.sin(sympy.pi * node.args[0], evaluate=False)
        elif node.is_Add or isinstance(node, sympy.log | sympy.sin | sympy.cos):
            yield node


def _sign_changes(function: Callable[..., np.ndarray], radii: np.ndarray) -> np.ndarray:
    """Return the radii, to rounding, at which a function changes its sign."""
    signs = np.sign(function(radii))
    radii, signs = radii[np.abs(signs) == 1], signs[np.abs(signs) == 1]
    (before,) = np.nonzero(signs[:-1] != signs[1:])
    low, high = radii[before], radii[before + 1]
    rows = np.arange(len(before))
    for _ in range(8 if len(before) else 0):
        points = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 257)
        points[:, -1] = high
        after = np.argmax(np.sign(function(points)) != signs[before, None], axis=1)
        low, high = points[rows, after - 1], points[rows, after]
    return high
