"""Solve for a steady state with given totals."""

from __future__ import annotations

import numpy as np

from ...compiler import locate
from .linear import NoConvergence
from .resolvent import Resolvent
from .steady_problem import SteadyProblem
from .totals import Totals

# Steps are measured against the size of each compartment.
TOLERANCE = 1e-10
ROUNDING = 1e-8
_MOST_ITERATIONS = 60
_MOST_RELAXING_STEPS = 300
_LEAST_DAMPING = 1 / 256


def newton(
    problem: SteadyProblem, totals: Totals, guess: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Return the steady state near `guess` whose totals are `wanted`, or raise `NoConvergence`.

    Each step solves J·δ = −f(x). It is halved to a·δ until the next step, with the same J, is at
    most 1 − a/4 times as long: Deuflhard's natural monotonicity test, which needs no scale for the
    rates.
    """
    x, solver = guess, None

    def correction(solver: Resolvent, x: np.ndarray) -> np.ndarray:
        return solver.step(problem.rate(x), wanted - totals(x))

    if not problem.rate(x).any() and np.array_equal(wanted, totals(x)):
        return verified(problem, x, guess)
    for _ in range(_MOST_ITERATIONS):
        if is_fresh := solver is None:
            solver = Resolvent(problem.jacobian(x), totals.like(x))
            step = correction(solver, x)
        assert solver is not None
        sizes = problem.sizes(x, guess)
        length = _longest(step / sizes)
        if length <= TOLERANCE:
            x = x + step
            break
        damping, following = 1.0, correction(solver, x + step)
        if length <= ROUNDING and not _longest(following / sizes) < 0.9 * length:
            break
        while is_fresh and not _longest(following / sizes) <= (1 - damping / 4) * length:
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise NoConvergence("no step along Newton's direction brought it closer")
            following = correction(solver, x + damping * step)
        if (left := _longest(following / sizes)) < length:
            x = x + damping * step
        # While the old factors gain a digit a step, new ones would cost more than they save.
        solver, step = (solver, following) if left < 0.1 * length else (None, step)
    else:
        raise NoConvergence(f"it was still moving after {_MOST_ITERATIONS} iterations")

    # Strong taxis leaves tails far below the tolerance, and a rate such as S*I/(S + I) sees them.
    for _ in range(40 if solver.jacobian.whole is None else 0):
        if not (np.abs(step) > 1e-6 * np.abs(x) + 1e-290).any():
            break
        solver.totals = totals.like(x)
        step = correction(solver, x)
        x = x + step
    return verified(problem, x, guess)


def relax(problem: SteadyProblem, totals: Totals, start: np.ndarray) -> np.ndarray:
    """Return the steady state that `start` tends to, by implicit steps that grow into Newton's.

    Each solves (1/dt − J)·δ = f(x), which is pseudo-transient continuation. A step that would jump
    over a growing mode makes a density negative, and is retried shorter.
    """
    x, wanted, pace = start, totals(start), problem.pace(start)
    dt = 0.3 / pace
    for _ in range(_MOST_RELAXING_STEPS):
        step = Resolvent(problem.jacobian(x), totals.like(x), 1 / dt)(problem.rate(x))
        sizes = problem.sizes(x, start)
        change = _longest(step / sizes)
        if not change < 1 or ((x + step) / sizes).min() < -1e-4 + min(0, (x / sizes).min()):
            dt /= 4
            continue
        x = x + step
        if change < 1e-3 and dt * pace > 1e3:
            return newton(problem, totals, x, wanted)
        if np.abs(x).max() > 1e15 * problem.sizes(start).max():
            raise NoConvergence("the densities grow without bound")
        dt *= 5 if change < 0.2 else 1.3
    raise NoConvergence(f"it was still moving after {_MOST_RELAXING_STEPS} implicit steps")


def verified(problem: SteadyProblem, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Return `x` without its rounding errors about zero, if it is a steady state of people."""
    sizes, names = problem.sizes(x, guess), problem.model.compartments
    people = ~problem.among(problem.model.auxiliary)
    if (negative := people & (x < -ROUNDING * sizes)).any():
        worst = np.argmin(np.where(negative, x / sizes, 0))
        where = problem.unpack(1.0 * (np.arange(len(x)) == worst))[problem.rows[worst]] == 1
        raise NoConvergence(
            f"the solution that it found has {names[problem.rows[worst]]} = {x[worst]:.3g} at "
            f"{locate(problem.grid, where, problem.model.groups)}, and a density cannot be negative"
        )
    # No true density is negative, so 0 is nearer to it than an error below zero. The rates are
    # checked after this, and the totals move by no more than their own error.
    x = np.where(people & (x < 0), 0.0, x)
    # A compartment that tends to zero is zero, unless something still feeds it then.
    vanishing = problem.largest(x / sizes) <= ROUNDING
    while vanishing.any():
        emptied = np.where(vanishing[problem.lines], 0.0, x)
        fed = vanishing & (problem.largest(problem.rate(emptied)) > 0)
        if not fed.any():
            x = emptied
            break
        vanishing &= ~fed

    # The rates must cancel. At a fold their slope can vanish too, so look beside it as well.
    rate = _longest(problem.rate(x) / sizes)
    allowances = (ROUNDING * problem.pace(y) + 1e-12 * problem.jacobian(y).norm for y in (x, x / 2))
    if rate != 0 and not any(rate <= allowed for allowed in allowances):
        raise NoConvergence("the densities still change at the point where it stopped")
    # An ill-posed state still solves the steady equations. Its stability marks it.
    if (cause := problem.violation(x)) and not problem.ill_posed(x):
        raise NoConvergence(f"the model forbids the solution that it found: {cause[:-1]}")
    return x


def _longest(vector: np.ndarray) -> float:
    return float(np.abs(vector).max(initial=0.0))
