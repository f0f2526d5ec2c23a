"""Figures of phase planes, waves and dispersion relations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ...errors import InputError
from ...model import to_function
from ...plotting import colour
from .wave_system import P, U, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE = "#7d8b96"


class Curve(Protocol):
    """What a figure reads of an integral curve."""

    @property
    def xi(self) -> np.ndarray: ...

    @property
    def u(self) -> np.ndarray: ...

    @property
    def p(self) -> np.ndarray: ...


class Plane(Protocol):
    """What a figure reads of a phase plane."""

    @property
    def gamma(self) -> float: ...

    @property
    def speed(self) -> float: ...

    @property
    def singular_points(self) -> Sequence[Any]: ...

    def isocline(self, slope: float) -> Any: ...

    def integral_curve(self, u: float, p: float) -> Curve: ...


def draw_dispersion(ax: Axes, front: Any) -> None:
    """Draw s(λ)/λ of a `SpreadingSpeed`, with its minimum and the speed of a front above it."""
    if math.isinf(front.decay_rate):
        raise InputError("Nothing spreads a small infection, so it has no tail to draw.")
    decay, linear = (
        front.decay_rate * np.linspace(0.1, 3, 100 if front.error else 300),
        front.linear_speed,
    )
    ax.plot(decay, front.speed_at(decay), color=colour("I"))
    if linear is not None:
        name = "lower bound" if front.doubt else "linear speed"
        label = f"{name} {linear:.6g} at λ = {front.decay_rate:.4g}"
        ax.plot(front.decay_rate, linear, "o", color="black", label=label)
    if not (front.pulled or front.doubt):
        label = f"{front.kind} front {front.speed:.5g} ± {front.error:.1g}"
        ax.axhline(front.speed, color="black", linestyle="--", linewidth=1, label=label)
    low = front.speed if linear is None else linear
    span = max(abs(low), abs(front.growth_rate) / front.decay_rate, front.speed - low)
    ax.set_xlim(left=0)
    ax.set_ylim(min(0, low - 0.2 * span), low + 2 * span)
    ax.set(xlabel="decay rate λ of the tail", ylabel="its speed s(λ)/λ")
    ax.legend(loc="lower right")


def draw_isoclines(ax: Axes, plane: Plane, slopes: Sequence[float], window: Window | None) -> None:
    from matplotlib import colormaps

    height = max(abs(point.p) for point in plane.singular_points)
    window = _frame(ax, plane, window, ((-2.5, 3.5), _facing(plane, -1.5 * height, 0.7 * height)))
    u, p = np.meshgrid(*(np.linspace(*limits, 500) for limits in window))
    sizes = sorted({abs(slope) for slope in slopes})
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(sizes)))
    for slope in slopes:
        isocline = plane.isocline(slope)
        shade = shades[sizes.index(abs(slope))]
        style = "dashed" if slope < 0 else "solid"
        values = to_function(isocline.expression, [U, P])(u, p)
        ax.contour(u, p, values, [0], colors=[shade], linestyles=style, linewidths=1.4)
        ax.plot([], [], color=shade, linestyle=style, label=f"c = {slope:.4g}, {isocline.kind}")
    if len(slopes):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def draw_portrait(ax: Axes, plane: Plane, window: Window | None) -> None:
    saddle = plane.singular_points[2 if plane.speed >= 0 else 3]
    height = abs(saddle.p)
    window = _frame(ax, plane, window, ((-0.25, 1.25), _facing(plane, -2 * height, 3.5 * height)))
    (left, right), (bottom, top) = window
    # Nearly every curve crosses the top or the bottom of the frame, so start near both.
    for u in np.linspace(left, right, 20)[1:-1]:
        for p in (bottom + 0.15 * (top - bottom), top - 0.3 * (top - bottom)):
            if abs(u - saddle.u) > 1e-6:
                curve = plane.integral_curve(u, p)
                ax.plot(curve.u, curve.p, color=_CURVE, linewidth=0.8)
                _arrow(ax, curve, window)
    separatrix: dict[str, Any] = {"color": colour("u"), "linewidth": 2.2}
    for side in (-1, 1):
        curve = plane.integral_curve(saddle.u + side * 1e-6, saddle.p)
        outwards = side * saddle.p * curve.xi >= 0
        ax.plot(curve.u[outwards], curve.p[outwards], **separatrix)
    handles = [*ax.plot([], [], **separatrix)]
    ax.legend(handles, ["through the saddle"], loc="lower right", fontsize="small", framealpha=1)


def draw_wave(axes: Sequence[Axes], plane: Plane, wave: Curve) -> None:
    portrait, profile = axes
    steepest = 8 * min(abs(point.p) for point in plane.singular_points[2:])
    low, high = np.clip([wave.p.min(), wave.p.max()], -steepest, steepest)
    height = max(-low, high) or 1.0
    left, right = min(max(wave.u.min(), -1), 0), max(min(wave.u.max(), 2), 1)
    window = ((left - 0.1, right + 0.1), (min(low, 0) - 0.2 * height, max(high, 0) + 0.2 * height))
    _frame(portrait, plane, None, window)
    portrait.plot(wave.u, wave.p, color=colour("u"), linewidth=2.2)
    profile.plot(wave.xi, wave.u, color=colour("u"), linewidth=2.2)
    moving = wave.xi[np.minimum(np.abs(wave.u), np.abs(1 - wave.u)) > 2e-3]
    if len(moving) > 1:
        profile.set_xlim(moving[0], moving[-1])
    profile.set(xlabel="ξ = x + vτ", ylabel="infected share u", title="profile")
    profile.grid(alpha=0.3)


def _facing(plane: Plane, low: float, high: float) -> tuple[float, float]:
    return (low, high) if plane.speed >= 0 else (-high, -low)


def _frame(ax: Axes, plane: Plane, window: Window | None, default: Window) -> Window:
    """Set the limits and labels, and mark the singular points."""
    try:
        (left, right), (bottom, top) = limits = np.array(
            default if window is None else window, float
        )
        is_valid = np.isfinite(limits).all() and left < right and bottom < top
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(f"A window is ((u_min, u_max), (p_min, p_max)), not {window!r}.")
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="infected share u", ylabel="p = du/dξ")
    ax.set_title(f"γ = {plane.gamma:g}, v = {plane.speed:g}")
    ax.axhline(0, color="black", linewidth=0.5)
    ax.axvline(plane.singular_points[2].u, color="black", linewidth=0.5, linestyle="dotted")
    for number, point in enumerate(plane.singular_points, start=1):
        fill = "black" if point.kind.startswith("stable") else "white"
        marker = "X" if point.kind == "saddle" else "o"
        ax.plot(point.u, point.p, marker, color="black", markerfacecolor=fill, zorder=5)
        ax.annotate(
            f"$O_{number}$",
            (point.u, point.p),
            xytext=(7, -14),
            textcoords="offset points",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
        )
    return (left, right), (bottom, top)


def _arrow(ax: Axes, curve: Curve, window: Window) -> None:
    """Point the way in which ξ grows, at the start of the curve."""
    at = int(np.searchsorted(curve.xi, 0))
    size = np.ptp(window, axis=1)
    point = np.array([curve.u[at], curve.p[at]])
    step = np.array([curve.u[at + 1], curve.p[at + 1]]) - point
    tip = point + 0.01 * step / np.linalg.norm(step / size)
    style = {"arrowstyle": "-|>", "color": _CURVE, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(tip), tuple(point), arrowprops=style)
