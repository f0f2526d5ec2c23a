"""The moving individuals whose mean field is the model `sir_nonlocal`."""

from .convergence import compare_individuals
from .ensemble import simulate_individuals
