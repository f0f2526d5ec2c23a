"""Steady states, their stability, R0, bifurcation diagrams and travelling waves."""

from .branch_search import continuation
from .full_analysis import FullAnalysis, in_flags
from .invasion import growth_rate
from .next_generation import reproduction_number
from .seasons import floquet_exponent, periodic_reproduction_number
from .steady import disease_free_state, steady_state
from .waves import FarField, PhasePlane, spreading_speed

__all__ = [
    "PhasePlane",
    "continuation",
    "disease_free_state",
    "floquet_exponent",
    "growth_rate",
    "periodic_reproduction_number",
    "reproduction_number",
    "spreading_speed",
    "steady_state",
]
