"""The phase plane of contact waves: system (22) of Koronovsky's model of epidemic spread."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from ...errors import ComputationError, InputError
from .classify import conic_kind, point_kind, quadratic_roots
from .wave_system import GAMMA, SPEED, P, U, Window, follow, singular_line, wave_equation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...files import PathLike

_TAIL = 1e-7  # how near to 0 and 1 a wave is followed
_NEAR_SADDLE, _NEAR_SHOCK = 1e-7, 1e-10
_MOST_SPEED = 1e3  # in units of √gamma


@dataclass(frozen=True)
class SingularPoint:
    """A point where all isoclines meet. `kind` is "saddle", "stable node" and so on.

    `PhasePlane.singular_points` makes it.
    """

    u: float
    p: float
    kind: str


@dataclass(frozen=True)
class Isocline:
    """The conic `expression` = 0, in u and p, on which dp/du is `slope`.

    `PhasePlane.isocline` makes it. `kind` is "ellipse", "parabola", "hyperbola" or "line pair".
    """

    slope: float
    kind: str
    expression: sympy.Expr


@dataclass(frozen=True, eq=False)
class Wave:
    """An integral curve: the share `u` and its slope `p` at increasing `xi` = x + vτ.

    The methods `smooth_wave`, `shock_wave` and `integral_curve` of its `plane` make it.
    """

    xi: np.ndarray = field(repr=False)
    u: np.ndarray = field(repr=False)
    p: np.ndarray = field(repr=False)
    plane: PhasePlane

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the curve beside its profile.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from ...plotting import drawing
        from .wave_figures import draw_wave

        with drawing(path, force, size=(9, 3.6)) as figure:
            draw_wave(figure.subplots(1, 2), self.plane, self)
        return figure


@dataclass(frozen=True, kw_only=True)
class PhasePlane:
    """Waves u(x + vτ) of `contact_expansion`, in the plane of u and its slope p.

    With ξ = x + vτ, they obey du/dξ = p and dp/dξ = (u(1 − u) − v·p − γ·p²)/(γ(2u − 1)).

    Args:
        gamma: The variance γ of the visits, a positive number.
        speed: The speed v, at most 1000·√γ in size. If it is positive, a wave moves to the left.
    """

    gamma: float
    speed: float

    def __post_init__(self) -> None:
        if not (isinstance(self.gamma, numbers.Real) and 0 < float(self.gamma) < math.inf):
            raise InputError(f"gamma is a variance, so a positive number, not {self.gamma!r}.")
        limit = _MOST_SPEED * math.sqrt(self.gamma)
        if not (isinstance(self.speed, numbers.Real) and abs(float(self.speed)) <= limit):
            raise InputError(
                f"speed must be a number within ±{_MOST_SPEED:g}·√gamma = ±{limit:g}, "
                f"not {self.speed!r}."
            )

    @property
    def system(self) -> tuple[sympy.Expr, sympy.Expr]:
        """du/dξ and dp/dξ, in the symbols u, p, gamma and v."""
        top, bottom = wave_equation()
        return P, top / bottom

    @cached_property
    def singular_points(self) -> tuple[SingularPoint, ...]:
        """The states u = 0 and u = 1, then the upper and the lower point on u = 1/2."""
        top, bottom = self._parts
        line = singular_line()
        at_rest = sympy.Matrix([P, top / bottom]).jacobian([U, P])
        # Multiplied by G, the system has the same curves and is regular on the line.
        on_line = sympy.Matrix([P * bottom, top]).jacobian([U, P])
        places = [(u, 0, at_rest) for u in quadratic_roots(top.subs(P, 0), U)]
        places += [(line, p, on_line) for p in quadratic_roots(top.subs(U, line), P)[::-1]]
        return tuple(
            SingularPoint(float(u), float(p), point_kind(jacobian.subs({U: u, P: p})))
            for u, p, jacobian in places
        )

    def isocline(self, slope: float) -> Isocline:
        """Return the curve on which dp/du has one value.

        Args:
            slope: That value, which may be infinite.

        Returns:
            The conic section, with its `expression` and `kind`.
        """
        if not isinstance(slope, numbers.Real) or math.isnan(slope):
            raise InputError(f"The slope of an isocline must be a number, not {slope!r}.")
        top, bottom = self._parts
        conic = P * bottom if math.isinf(slope) else top - _exact(slope) * P * bottom
        return Isocline(float(slope), conic_kind(conic), sympy.expand(conic).evalf())

    def smooth_wave(self) -> Wave:
        """Return the one wave with a finite slope throughout. It crosses the saddle at ξ = 0.

        Returns:
            The arrays `xi`, `u` and `p`, from near u = 0 to near u = 1.

        Raises:
            InputError: The speed is below 2√γ, where there is no wave.
        """
        return self._wave((0.0, 0.0))

    def shock_wave(self, strength: float | tuple[float, float] = 0.5) -> Wave:
        """Return a wave whose slope is infinite at u = 1/2, as p ≈ C/√|1 − 2u|.

        Args:
            strength: C as a share of the largest that keeps u within [0, 1], so between 0 and 1. A
                pair gives it for u < 1/2 and for u > 1/2.

        Returns:
            The arrays `xi`, `u` and `p`, with the shock at ξ = 0.
        """
        pair: Any = strength if isinstance(strength, Sequence) else (strength, strength)
        if len(pair) != 2 or not all(
            isinstance(s, numbers.Real) and 0 < float(s) < 1 for s in pair
        ):
            raise InputError(
                f"strength must lie between 0 and 1, or be a pair that does, not {strength!r}."
            )
        return self._wave(pair)

    def integral_curve(self, u: float, p: float) -> Wave:
        """Follow the curve through a point both ways, to a singular point or far out of sight.

        Args:
            u: The share infected at the point, which must not be 1/2.
            p: Its slope there.

        Returns:
            The arrays `xi`, `u` and `p`, with the point at ξ = 0.
        """
        offset, line = u - float(singular_line()), float(singular_line())
        if not (math.isfinite(u) and math.isfinite(p)) or abs(offset) <= _NEAR_SHOCK:
            raise InputError(f"A curve needs a finite start off the line u = {line:g}.")
        far_u, far_p = 10 + 2 * abs(u), 100 * abs(self.singular_points[3].p) + 2 * abs(p)
        far_p += 100 * self.singular_points[2].p
        stops = [
            lambda z, _: math.copysign(1, offset) * z - _NEAR_SHOCK,
            lambda z, q: min(far_u - abs(z), far_p - abs(q)),
            lambda z, q: math.hypot(abs(z) - line, q * self._width) - 100 * _TAIL,
        ]
        back, on = (
            follow(self.gamma, self.speed, (offset, p), way * 60 * self._width, stops, 1e-8)
            for way in (-1, 1)
        )
        xi, offsets, slopes = np.hstack([back[:, :0:-1], on])
        return Wave(xi, offsets + line, slopes, self)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        isoclines: Sequence[float] | None = None,
        window: Window | None = None,
        ax: Axes | None = None,
        force: bool = False,
    ) -> Figure:
        """Draw the integral curves, or else some isoclines.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            isoclines: The slopes dp/du whose isoclines are drawn in place of the curves.
            window: The ranges to show, as ((least u, greatest u), (least p, greatest p)).
            ax: The axes to draw in. By default, a new figure is made.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from ...plotting import drawing
        from .wave_figures import draw_isoclines, draw_portrait

        with drawing(path, force, ax=ax) as figure:
            if isoclines is None:
                draw_portrait(ax or figure.subplots(), self, window)
            else:
                draw_isoclines(ax or figure.subplots(), self, isoclines, window)
        return figure

    @cached_property
    def _parts(self) -> tuple[sympy.Expr, ...]:
        values = {GAMMA: _exact(self.gamma), SPEED: _exact(self.speed)}
        return tuple(part.subs(values) for part in wave_equation())

    @property
    def _width(self) -> float:
        return abs(self.speed) + math.sqrt(self.gamma)

    def _wave(self, strengths: Sequence[float]) -> Wave:
        if not self.singular_points[0].kind.endswith("node"):
            raise InputError(
                f"There is no wave at the speed {self.speed:g}: every curve from u = 0 winds "
                f"through negative u. It takes at least 2√gamma = {2 * math.sqrt(self.gamma):.6g}."
            )
        if self.speed < 0:
            mirrored = replace(self, speed=-self.speed)._wave(strengths)
            return Wave(-mirrored.xi[::-1], mirrored.u[::-1], -mirrored.p[::-1], self)
        left, right = (self._half_wave(*pair) for pair in zip((-1, 1), strengths, strict=True))
        line, saddle = float(singular_line()), self.singular_points[2].p
        middle = [[0.0], [0.0], [math.inf if any(strengths) else saddle]]
        xi, offsets, slopes = np.hstack([left[:, ::-1], middle, right])
        return Wave(xi, offsets + line, slopes, self)

    def _half_wave(self, side: int, strength: float) -> np.ndarray:
        """Integrate outwards from u = 1/2, the way in which neighbouring curves converge."""
        line, p = float(singular_line()), self.singular_points[2].p
        offset = _NEAR_SHOCK if strength else _NEAR_SADDLE
        if strength:
            p += strength * (self._steepest_slope - p)
        stops = [lambda z, _: line - abs(z) - _TAIL]
        half = follow(self.gamma, self.speed, (side * offset, p), side * 100 * self._width, stops)
        if line - abs(half[1, -1]) > 2 * _TAIL:
            raise ComputationError(f"The wave at the speed {self.speed:g} did not come to rest.")
        # The gap to the line itself, where u − 1/2 goes as ξ, or as ξ^(2/3) at a shock.
        half[0] += side * offset / p * (2 / 3 if strength else 1)
        return half

    @cached_property
    def _steepest_slope(self) -> float:
        """p beside the line u = 1/2, on the curve that leaves u = 0 along the fast eigenvector."""
        top, bottom = self._parts
        node = sympy.Matrix([P, top / bottom]).jacobian([U, P]).subs({U: 0, P: 0})
        rate = float(node.trace() + sympy.sqrt(max(node.trace() ** 2 - 4 * node.det(), 0))) / 2
        line = float(singular_line())
        start = (_TAIL - line, rate * _TAIL)
        # In legs, as ξ has too few digits left for the last of the approach.
        for gap in (1e-4, 1e-7, _NEAR_SHOCK):
            stops = [lambda z, _, gap=gap: -z - gap]
            _, offset, p = follow(self.gamma, self.speed, start, 100 * self._width, stops)[:, -1]
            start = (offset, p)
        return float(p * math.sqrt(-offset / _NEAR_SHOCK))


def _exact(number: float) -> sympy.Rational:
    return sympy.Rational(float(number))
