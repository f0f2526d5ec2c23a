"""Run a scenario at many points of its parameters."""

from typing import TYPE_CHECKING

from ...lazy import on_first_use

if TYPE_CHECKING:
    from .parameter_sweep import sweep
    from .points import Points, points_in, read_points
    from .sweep_figure import check_drawable
    from .sweep_table import Sweep

__getattr__, __dir__ = on_first_use(__name__)
