"""Operators that also work in plain py-pde, where importing this adds "taxis" and "conv"."""

from .convolution import make_convolution
from .fitted_taxis import taxis
from .travel import (
    MODEL_KEYS,
    TABLE_KEYS,
    Districts,
    Travel,
    Trips,
    counted_trips,
    given_flows,
    modelled_trips,
)

__all__ = ["make_convolution", "taxis"]
