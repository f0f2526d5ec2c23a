"""Travelling waves: the spreading speed of any model, and the phase plane of contact waves."""

from .far_field import FarField
from .phase_plane import PhasePlane
from .report import SPEED_KEYS, SpeedReport
from .speed import spreading_speed
