"""Time steppers. Choose one by its name in `Equation.solve`, or hand `Solver` to py-pde."""

from .choice import SOLVERS
from .customised import COMPILED_RATES, NUMPY_RATE, refuse_customised, refuse_unused, replaced
from .discontinuities import is_timed, last_jump
from .integrator import Integrator
from .interrupts import deferred_interrupt
from .lookout import Lookout
from .py_pde import RunFacts, Solver, introduced
from .solve_options import read_solver
from .stock import ByReference, watching_hook
from .workspace import Workspace

__all__ = ["Solver"]
