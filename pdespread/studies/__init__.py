"""Studies made of many runs."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .fitting import Fit, fit
    from .individuals import compare_individuals, simulate_individuals
    from .refinement import Refinement, refine
    from .sweeping import Points, Sweep, check_drawable, points_in, read_points, sweep

__all__ = [
    "Fit",
    "Refinement",
    "Sweep",
    "compare_individuals",
    "fit",
    "refine",
    "simulate_individuals",
    "sweep",
]

__getattr__, __dir__ = on_first_use(__name__)
