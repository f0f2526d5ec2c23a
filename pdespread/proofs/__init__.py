"""Symbolic checks and derivations for any model."""

from .check import Check
from .claims import Claims
from .decide import check_equal, check_positive
from .equilibria import Equilibrium
from .problem import Problem
from .report import Report
from .well_mixed import well_mixed_reproduction_number

__all__ = [
    "Check",
    "Claims",
    "Equilibrium",
    "Problem",
    "Report",
    "check_equal",
    "check_positive",
    "well_mixed_reproduction_number",
]
