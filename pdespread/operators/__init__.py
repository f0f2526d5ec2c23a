"""Operators that also work in plain py-pde, where importing this adds "taxis" and "conv"."""

from .convolution import make_convolution
from .fitted_taxis import taxis
from .travel import (
    BAND,
    MODEL_KEYS,
    TABLE_KEYS,
    Blocks,
    Districts,
    Travel,
    Trips,
    Visits,
    Weights,
    counted_trips,
    exchange,
    gather,
    given_flows,
    modelled_trips,
    scatter,
)

__all__ = ["make_convolution", "taxis"]
