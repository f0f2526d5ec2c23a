"""Measure a scenario's error in space, by running it on coarser and finer grids."""

from .grid_study import refine
from .refinement_result import Refinement
