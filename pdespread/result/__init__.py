"""The outcome of a run: its frames in memory or in a NetCDF file, and what follows from them."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use

if TYPE_CHECKING:
    from .export import check_geotiff
    from .groups import check_choice
    from .recorder import Recorder
    from .result import Result, open_result
    from .summary import outflows, summarise
    from .times import date_text

__getattr__, __dir__ = on_first_use(__name__)
