"""Calibrate parameters to observed series."""

from .calibration import fit
from .fit_result import Fit
