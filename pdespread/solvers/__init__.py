"""Time steppers. Choose one by its name in `Equation.solve`, or hand `Solver` to py-pde."""

from .choice import SOLVERS
from .discontinuities import is_timed, last_jump
from .integrator import Integrator
from .py_pde import Solver, introduced
from .workspace import Workspace

__all__ = ["Solver"]
