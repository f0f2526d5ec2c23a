"""Read the solver and the options of `Equation.solve`, so that none of them is ignored."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Collection
from typing import Any

from pde.solvers import registered_solvers
from pde.solvers.base import SolverBase

from ..compiler import System
from ..errors import InputError, PdespreadWarning, suggest
from .choice import SOLVERS
from .customised import unknown_to_solvers
from .py_pde import Solver
from .stock import watched

# `PDEBase.solve` lets these choose their own steps unless it is given one.
_ADAPTIVE_BY_DEFAULT = ("euler", "explicit", "explicit_mpi", "runge-kutta")


def read_solver(
    solver: Any, dt: float | None, options: dict[str, Any], current: Callable[[], System]
) -> tuple[Any, float | None, dict[str, Any]]:
    """Return the solver, the step and the options to hand to `PDEBase.solve`."""
    for name in sorted(options.keys() & {"noise", "post_step_hook"}):
        raise unknown_to_solvers(name)
    options, kind = dict(options), solver
    if isinstance(solver, str):
        if solver in ("auto", "euler") and "adaptive" in options:
            solver = "euler"
        elif solver in SOLVERS:
            kind, dt = Solver, _own_step(solver, dt, options.pop("adaptive", None))
            if options.setdefault("method", solver) != solver != "auto":
                raise InputError(f"solver='{solver}' and method={options['method']!r} disagree.")
        if kind is not Solver:
            kind = _registered(solver)
            if solver in _ADAPTIVE_BY_DEFAULT:
                options.setdefault("adaptive", dt is None)
    if isinstance(kind, SolverBase) or not callable(kind):
        raise InputError(f"solver must be a name or a solver class, not {solver!r}.")
    _check_options(kind, options, solver if isinstance(solver, str) else None)
    is_ours = isinstance(kind, type) and issubclass(kind, Solver)
    given = [name for name in ("rtol", "atol") if options.get(name) is not None]
    if is_ours and dt is not None and given:
        message = f"With a fixed step, {given[0]} has no effect. Leave dt out to control the error."
        warnings.warn(message, PdespreadWarning, stacklevel=3)
    return (kind if is_ours else watched(kind, current)), dt, options


def _registered(name: str) -> Any:
    known = registered_solvers()
    if name not in known:
        names = {*SOLVERS, *(each for each in known if each.islower())}
        raise InputError(f"'{name}' is not a solver.{suggest(name, names)}")
    return known[name]


def _own_step(solver: str, dt: float | None, adaptive: bool | None) -> float | None:
    """Give py-pde's option `adaptive` its meaning. With it, `dt` only guesses a first step."""
    if adaptive and solver == "rk4":
        raise InputError("The solver 'rk4' takes fixed steps. For adaptive ones, use 'rk45'.")
    if adaptive is not None and not adaptive and dt is None:
        raise InputError("adaptive=False asks for fixed steps. Give their length as dt.")
    return None if adaptive else dt


def _check_options(kind: Any, options: Collection[str], name: str | None) -> None:
    parameters = inspect.signature(kind).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return
    known = {*parameters, "backend", "ret_info"} - {"pde"}
    for option in sorted(set(options) - known):
        tolerances = sorted(known & {"rtol", "atol", "tolerance", "maxerror"})
        is_tolerance = bool(tolerances) and option in ("rtol", "atol", "tolerance")
        mend = f" Use {' or '.join(tolerances)}." if is_tolerance else suggest(option, known)
        solver = name or getattr(kind, "__name__", kind)
        raise InputError(f"The solver '{solver}' has no option '{option}'.{mend}")
