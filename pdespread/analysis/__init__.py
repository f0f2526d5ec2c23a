"""Steady states, their stability, R0, bifurcation diagrams and travelling waves."""

from .branches import continuation
from .next_generation import reproduction_number
from .steady import disease_free_state, steady_state
from .waves import PhasePlane, spreading_speed

__all__ = [
    "PhasePlane",
    "continuation",
    "disease_free_state",
    "reproduction_number",
    "spreading_speed",
    "steady_state",
]
