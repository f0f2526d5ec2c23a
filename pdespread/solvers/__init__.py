"""Time steppers. Choose one by its name in `Equation.solve`, or hand `Solver` to py-pde."""

from .choice import SOLVERS
from .customised import refuse_customised, refuse_unused
from .discontinuities import is_timed, last_jump
from .history import History, check_same_lags, lags_of
from .integrator import Integrator
from .interrupts import deferred_interrupt
from .py_pde import RunFacts, Solver, introduced
from .solve_options import read_solver
from .stock_equation import StockEquation
from .workspace import Workspace

__all__ = ["Solver"]
