"""Choose a stepper by its name, or from the problem."""

from __future__ import annotations

import math
import numbers
from typing import Any

from ..compiler import System, delays_of
from ..errors import InputError, suggest
from .delayed import with_history
from .explicit import Chebyshev, DormandPrince, Euler, ExplicitStepper, RungeKutta4, Switching
from .rosenbrock import Rosenbrock
from .stepper import Options, Stepper
from .tiled_euler import TiledEuler

_BY_NAME: dict[str, type[Stepper]] = {
    each.name: each for each in (Rosenbrock, DormandPrince, Chebyshev, Euler, RungeKutta4)
}
SOLVERS = ("auto", *_BY_NAME)


def read_options(solver: str, dt: Any, rtol: Any, atol: Any) -> Options:
    """Check a solver's name and its options."""
    if solver not in SOLVERS:
        raise InputError(f"'{solver}' is not a solver.{suggest(solver, SOLVERS)}")
    for name, value in (("dt", dt), ("rtol", rtol), ("atol", atol)):
        is_positive = isinstance(value, numbers.Real) and 0 < float(value) < math.inf
        if not is_positive and (value is not None or name == "rtol"):
            raise InputError(f"{name} must be a positive number, not {value!r}.")
    if not 1e-13 <= rtol <= 0.1:
        raise InputError(f"rtol must be from 1e-13 to 0.1, not {rtol!r}.")
    if dt is None and solver in (Euler.name, RungeKutta4.name):
        raise InputError(f"The solver '{solver}' takes fixed steps. Give dt, or use 'auto'.")
    return Options(dt and float(dt), float(rtol), atol and float(atol))


def choose(system: System, solver: str, options: Options) -> type[Stepper]:
    """Return the stepper for a name."""
    method = _method(system, solver, options)
    has_lags = issubclass(method, ExplicitStepper) and delays_of(system)
    return with_history(method) if has_lags else method


def _method(system: System, solver: str, options: Options) -> type[Stepper]:
    is_local = not (system.scheme.stored_fields or system.scheme.travels)
    is_banded = is_local and system.settings.grid.dim == 1 and not system.model.groups
    if solver == "auto" and options.dt is not None:
        return RungeKutta4
    if solver == "auto":
        return Rosenbrock if is_banded else Switching
    if solver == Rosenbrock.name and system.model.groups:
        raise InputError(
            "The solver 'rosenbrock' cannot take a model with groups. Use 'auto', which turns to "
            "'rkc' where the model is stiff."
        )
    if solver == Rosenbrock.name and system.settings.grid.dim > 1:
        raise InputError(
            "The solver 'rosenbrock' is for 1D models, so it takes no 2D grid, tensor, real map or "
            "subgrid. Use 'auto' or 'rkc'."
        )
    if solver == Rosenbrock.name and not is_banded:
        raise InputError(
            "The solver 'rosenbrock' is for 1D models with no kernel, flows, laplace, integral or "
            "lag in them, and not for the limited scheme. Use 'auto' or 'rkc'."
        )
    return TiledEuler if solver == Euler.name and is_local else _BY_NAME[solver]
