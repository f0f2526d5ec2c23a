"""The outcome of a run: its frames in memory or in a NetCDF file, and what follows from them."""

from .export import check_geotiff
from .measures import summarise
from .recorder import Recorder
from .result import Result, open_result
from .times import date_text
