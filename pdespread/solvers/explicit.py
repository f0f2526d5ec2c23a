"""Explicit steppers that take one step at a time."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ..compiler import Stiffness, find_stiffness
from ..errors import PdespreadWarning
from . import methods
from .control import (
    ACCEPTED,
    NEGATIVE,
    NOT_FINITE,
    SIGNED,
    fit_step,
    is_too_short,
    judge,
    step_factor,
)
from .methods import ERROR, NEW, NEW_RATE
from .stages import Program
from .stepper import RATE, STATE, Stepper, Stretch, Stuck
from .undershoot import undershoot

# Bounding the stiffness costs as much as some dozens of evaluations of the rate.
_EVALUATIONS_PER_BOUND = 1500
_MOST_STAGES = 600


class ExplicitStepper(Stepper):
    """Runs a program from `methods`, with a fixed step or under error control."""

    registers = 10
    order: int
    _has_undershot = False

    def forget(self) -> None:
        super().forget()
        self._has_rate = False
        self._bound: Stiffness | None = None
        self._bound_at = 0

    def cross_jump(self) -> None:
        self._has_rate, self._bound = False, None

    def _stiffness(self) -> Stiffness:
        """Return the bound, renewed now and then as the state changes."""
        age = self.evaluations - self._bound_at
        if self._bound is None or age > _EVALUATIONS_PER_BOUND:
            self._bound = find_stiffness(self.workspace.system, self.slots(self.t), self.t)
            self._bound_at = self.evaluations
        return self._bound

    def _limit(self, bound: Stiffness) -> float:
        """Return the longest stable step."""
        raise NotImplementedError

    def _program(self, h: float) -> Program:
        raise NotImplementedError

    def stable_step(self, *, sample: bool = True) -> float:
        if not sample:
            self._bound = find_stiffness(
                self.workspace.system, self.slots(self.t), self.t, sample=False
            )
        return self._limit(self._stiffness())

    def run(self, stretch: Stretch, most_steps: int) -> None:
        if not self._has_rate:
            self.workspace.find_rate(max(self.t, stretch.earliest))
            self._has_rate = True
            self.evaluations += 1
        if self.options.dt is None:
            self._adaptive_step(stretch)
            return
        remaining = stretch.end - self.t
        h = remaining if remaining < 1.000001 * self.options.dt else self.options.dt
        verdict, culprit, _ = self._try(h, stretch, measure=False)
        if verdict != ACCEPTED:
            raise Stuck(verdict, culprit)

    def _adaptive_step(self, stretch: Stretch) -> None:
        if math.isnan(self.h):
            self.h = self.first_step(self.workspace.lines(RATE), stretch)
        failures = 0
        while True:
            wish = min(self.h, stretch.longest)
            h = fit_step(min(wish, self._plan(wish)), stretch.end - self.t)
            verdict, culprit, error = self._try(h, stretch, measure=True)
            factor = step_factor(verdict, error, self.order, not failures)
            if verdict == ACCEPTED:
                # A step that was cut short says little about a longer one.
                self.h = max(h * factor, self.h) if h < self.h and factor > 5 else h * factor
                return
            self.h, failures = h * factor, failures + 1
            self.rejected += 1
            if (error > 100 or verdict == NOT_FINITE) and self.evaluations > self._bound_at + 30:
                self._bound = None
            if is_too_short(self.h, self.t, self.ledger, culprit):
                raise Stuck(verdict, culprit)

    def _plan(self, wish: float) -> float:
        """Get ready for a step that accuracy would allow, and return the longest stable one."""
        return self.stable_step()

    def _step(self, program: Program, h: float, stretch: Stretch) -> float:
        """Fill the register NEW. Return any error, over the tolerance, that ERROR does not show."""
        self.workspace.run(program, (self.t, stretch.earliest, stretch.latest), h)
        self.evaluations += len(program.stages) - 1
        return 0.0

    def _may_undershoot(self) -> bool:
        """Allow negative densities from now on, if a diffusion tensor is their cause."""
        workspace = self.workspace
        if cause := undershoot(workspace.system, self.slots(self.t), workspace.view(NEW), self.t):
            if not self._has_undershot:
                warnings.warn(cause, PdespreadWarning, stacklevel=2)
            self.ledger[SIGNED], self._has_undershot = 1.0, True
        return bool(cause)

    def _try(self, h: float, stretch: Stretch, *, measure: bool) -> tuple[int, int, float]:
        workspace, options = self.workspace, self.options
        rtol, error = options.rtol * measure, self._step(self._program(h), h, stretch)
        if measure and options.atol is not None:
            watched = len(workspace.system.scheme.states) - len(workspace.system.model.counters)
            estimate, old, new = (np.abs(workspace.view(k)[:watched]) for k in (ERROR, STATE, NEW))
            with np.errstate(all="ignore"):
                allowed = options.atol + rtol * np.maximum(old, new)
                rtol, error = 0.0, max((estimate / allowed).max(), error)
        verdict, culprit, error = judge(self.ledger, workspace.seen, rtol, error)
        if verdict == NEGATIVE and workspace.system.scheme.cross_terms and self._may_undershoot():
            verdict, culprit, error = judge(self.ledger, workspace.seen, rtol, error)
        in_doubt = self.screen is not None and self.screen.take_flag()
        if verdict == ACCEPTED:
            self.way_back = (NEW, self.t) if in_doubt else None
            workspace.swap(STATE, NEW)
            workspace.swap(RATE, NEW_RATE)
            self.t = stretch.end if h == stretch.end - self.t else self.t + h
            self.steps += 1
        return verdict, culprit, error


def _reach(reach: float, rate: float) -> float:
    return reach / rate if rate > 0 else math.inf


class Euler(ExplicitStepper):
    """Forward Euler, u ← u + h·f(u, t), which is of first order.

    It needs h ≤ 1/max(q, ρ/2), where q is the fastest rate at which a cell empties and ρ bounds the
    Jacobian's spectral radius. Within that limit, no cell loses more than it holds.
    """

    name, order, registers = "euler", 1, 4

    def _limit(self, bound: Stiffness) -> float:
        return _reach(1.0, max(bound.outflow, bound.radius / 2))

    def _program(self, h: float) -> Program:
        return methods.EULER


class RungeKutta4(ExplicitStepper):
    """The classical fourth-order method (Kutta 1901), u ← u + h·(k₁ + 2k₂ + 2k₃ + k₄)/6.

    k₁ = f(u, t), k₂ = f(u + h·k₁/2, t + h/2), k₃ = f(u + h·k₂/2, t + h/2), k₄ = f(u + h·k₃, t + h).
    It needs h ≤ min(2.78/ρ, 1/q), with ρ and q as for `Euler`.
    """

    name, order, registers = "rk4", 4, 8

    def _limit(self, bound: Stiffness) -> float:
        # Stable up to 1.39 times as far, but past Euler's limit a narrow seed turns negative.
        return min(_reach(methods.RK4_REACH, bound.radius), _reach(1.0, bound.outflow))

    def _program(self, h: float) -> Program:
        return methods.RK4


class DormandPrince(ExplicitStepper):
    """Fifth order, with a fourth-order error estimate, and steps of at most 3.2/ρ.

    Dormand and Prince (1980), DOI 10.1016/0771-050X(80)90013-3.
    """

    name, order = "rk45", 5

    def _limit(self, bound: Stiffness) -> float:
        return _reach(methods.DORMAND_PRINCE_REACH, bound.radius)

    def _program(self, h: float) -> Program:
        return methods.DORMAND_PRINCE


class Chebyshev(ExplicitStepper):
    """The second-order Runge–Kutta–Chebyshev method, which suits diffusion.

    Its stable step grows as the square of its stages: it takes ⌈√(1 + 1.05·h·ρ/0.65)⌉ of them, and
    at least 2. Sommeijer, Shampine and Verwer (1998), DOI 10.1016/S0377-0427(97)00219-7.
    """

    name, order, registers = "rkc", 3, 6

    def _limit(self, bound: Stiffness) -> float:
        return _reach(
            methods.CHEBYSHEV_REACH_PER_SQUARED_STAGE * _MOST_STAGES**2 / 1.1, bound.radius
        )

    def _stages(self, h: float) -> int:
        needed = 1.05 * h * self._stiffness().radius / methods.CHEBYSHEV_REACH_PER_SQUARED_STAGE
        return max(2, math.ceil(math.sqrt(needed + 1)))

    def _program(self, h: float) -> Program:
        return methods.chebyshev(self._stages(h))


class Switching(Chebyshev):
    """Dormand–Prince while accuracy limits the step, and Chebyshev while that is cheaper.

    It turns to Chebyshev once several steps have wanted over 90% of Dormand–Prince's stable step H.
    It turns back when Chebyshev's s stages for a step h cost more, (s + 1)/h > 6/H, and then waits
    twice as long before it tries again.
    """

    name, order, registers = "rk45", 5, 10

    def forget(self) -> None:
        super().forget()
        self._use(DormandPrince)
        self._patience = self._wait = 4

    def _use(self, method: type[ExplicitStepper]) -> None:
        self.name, self.order = method.name, method.order

    def _limit(self, bound: Stiffness) -> float:
        if self.name == Chebyshev.name:
            return super()._limit(bound)
        return _reach(methods.DORMAND_PRINCE_REACH, bound.radius)

    def _program(self, h: float) -> Program:
        return super()._program(h) if self.name == Chebyshev.name else methods.DORMAND_PRINCE

    def _plan(self, wish: float) -> float:
        stable = _reach(methods.DORMAND_PRINCE_REACH, self._stiffness().radius)
        if self.name == Chebyshev.name:
            # A Chebyshev step also costs about one stage in overheads.
            if (self._stages(wish) + 1) / wish > 6 / stable:
                self._use(DormandPrince)
                self._patience = self._wait = min(2 * self._patience, 64)
        elif wish > 0.9 * stable:
            self._wait -= 1
            if self._wait <= 0:
                self._use(Chebyshev)
        return self.stable_step()
