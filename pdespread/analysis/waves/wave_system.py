"""The ordinary differential equations of a wave u(x + vτ) of the model `contact_expansion`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import sympy

from ... import catalog
from ...errors import ComputationError
from ...model import as_scalar, graddot, laplace, symbol

U, P, GAMMA, SPEED = map(symbol, ("u", "p", "gamma", "v"))
Stop = Callable[[float, float], float]

_POINTS_PER_STEP = 4
Window = tuple[tuple[float, float], tuple[float, float]]  # the ranges of u and p


@cache
def wave_equation() -> tuple[sympy.Expr, sympy.Expr]:
    """Return F and G of G(u)·p' = F(u, p), where p = u' and time is τ = k·n·t."""
    curvature = sympy.Dummy("curvature")
    rate = as_scalar(catalog.model("contact_expansion").reactions["u"])
    rate = rate.xreplace({laplace(U): curvature, graddot(U, U): P**2})
    balance = sympy.expand(rate.subs({symbol("k"): 1, symbol("n"): 1}) - SPEED * P)
    return balance.coeff(curvature, 0), sympy.factor(-balance.coeff(curvature, 1))


@cache
def singular_line() -> sympy.Expr:
    """Return the u at which G vanishes: the diffusivity changes its sign there."""
    (level,) = sympy.solve(wave_equation()[1], U)
    return level


@cache
def _slope() -> Callable[..., float]:
    """Return p' as a function of the offset from the singular line, which keeps its digits."""
    offset = symbol("offset")
    top, bottom = (sympy.expand(part.subs(U, singular_line() + offset)) for part in wave_equation())
    return sympy.lambdify([offset, P, GAMMA, SPEED], top / bottom, "math")


def follow(
    gamma: float,
    speed: float,
    start: Sequence[float],
    length: float,
    stops: Sequence[Stop],
    rtol: float = 1e-11,
) -> np.ndarray:
    """Integrate from (offset, p) at ξ = 0 to ξ = `length`, or until one of `stops` falls to 0.

    Returns the rows ξ, offset and p.
    """
    from scipy.integrate import solve_ivp

    slope = _slope()

    def event(stop: Stop) -> Callable[[float, np.ndarray], float]:
        def reached(_: float, state: np.ndarray) -> float:
            return stop(*state)

        vars(reached).update(terminal=True, direction=-1)
        return reached

    usual_p = 1 / (abs(speed) + np.sqrt(gamma))
    solution = solve_ivp(
        lambda _, state: (state[1], slope(*state, gamma, speed)),
        (0, length),
        start,
        method="LSODA",
        rtol=rtol,
        atol=[1e-22, 1e-3 * rtol * usual_p],
        events=list(map(event, stops)),
        dense_output=True,
    )
    if not solution.success:
        raise ComputationError(
            f"The wave for gamma = {gamma:g} and speed = {speed:g} could not be integrated. "
            f"{solution.message}"
        )
    steps = np.arange(len(solution.t))
    xi = np.interp(np.linspace(0, steps[-1], steps[-1] * _POINTS_PER_STEP + 1), steps, solution.t)
    return np.vstack([xi, solution.sol(xi)])
