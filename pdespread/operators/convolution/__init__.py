"""Convolution with any kernel, true in relative terms far into its tails.

An FFT leaves noise of 1e-16 ahead of a front, and an epidemic grows from it. In every route
here, an error is in proportion to the weight it belongs to, so a tail stays small.
"""

from . import registration  # gives py-pde the operator "conv"
from .build import make_convolution
from .native import (
    LANES,
    add_up,
    aligned_zeros,
    load,
    load_index,
    multiply,
    multiply_add,
    prefetch,
    repeat,
    store,
    zeros,
)
