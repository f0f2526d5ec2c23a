"""Prove things about any model with SymPy: steady states, conserved totals, R0, expansions."""

from ..proofs import (
    Check,
    Claims,
    Equilibrium,
    Problem,
    Report,
    check_equal,
    check_positive,
    well_mixed_reproduction_number,
)
from ..proofs.expansion import expand_convolutions
from .survey import verify

__all__ = [
    "Check",
    "Claims",
    "Equilibrium",
    "Problem",
    "Report",
    "check_equal",
    "check_positive",
    "expand_convolutions",
    "verify",
    "well_mixed_reproduction_number",
]
