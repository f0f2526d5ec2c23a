"""Run a scenario at many points of its parameters."""

from .parameter_sweep import sweep
from .sweep_table import Sweep

__all__ = ["Sweep", "sweep"]
