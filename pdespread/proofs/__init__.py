"""Symbolic checks and derivations for any model."""

from .check import Check
from .claims import Claims
from .decide import check_equal, check_positive
from .equilibria import Equilibrium
from .expansion import expand_convolutions
from .overall_report import conservation, survey
from .paper_scripts import paper_claims
from .problem import Problem
from .report import Report
from .setting import Setting
from .well_mixed import find_reproduction_number, well_mixed_reproduction_number
