"""The functions that generated kernels call, written without branches so that they vectorise.

numba hands `math.exp` to the C library one value at a time. These polynomials are Chebyshev fits,
good to about one unit in the last place.
"""

from __future__ import annotations

import math

import numpy as np

from .decorators import inline
from .pointers import from_bits, to_bits

# Below this, a numerator has underflowed along with its denominator.
NEGLIGIBLE = 1e-290
# Below this Péclet number, the slope of the Bernoulli function comes from its series.
SERIES_BELOW = 0.02

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline
def _reduced_exp(x: float) -> tuple[float, float]:
    """Return s and p such that exp(x) = 2s(1 + p), for x from -707 to 709.79.

    With k the integer nearest to x/ln 2 and r = x − k ln 2, s = 2ᵏ⁻¹ and p = eʳ − 1, which is a
    polynomial of degree 11. ln 2 is split in two, so that r loses no digits (Cody and Waite, 1980).
    """
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    # Even and odd powers go separately, which halves the chain of dependent operations.
    even = 2.7620088445409746e-07 * r2 + 2.4801521295954376e-05
    even = (
        (even * r2 + 0.0013888888917213717) * r2 + 0.04166666666662413
    ) * r2 + 0.5000000000000001
    odd = 2.510038549551032e-08 * r2 + 2.7557268459997064e-06
    odd = (
        (odd * r2 + 0.00019841269863053618) * r2 + 0.008333333333330062
    ) * r2 + 0.16666666666666669
    return from_bits((to_bits(rounded) + 1022) << 52), (odd * r + even) * r2 + r


@inline
def _expm1(x: float) -> float:
    """Return exp(x) - 1 for x from 0 to 709."""
    half_scale, p = _reduced_exp(x)
    scale = half_scale + half_scale
    return scale * p + (scale - 1.0)


@inline
def exp(x: float) -> float:
    """Return e**x, and 0 where that is below 1e-307."""
    half_scale, p = _reduced_exp(x)
    value = (half_scale * p + half_scale) * 2.0
    return math.inf if x > 709.79 else (0.0 if x < -707.0 else value)


@inline
def tanh(x: float) -> float:
    """Return tanh x = sign(x)·g/(g + 2), where g = exp(2|x|) − 1."""
    doubled = 2.0 * abs(x)
    grown = _expm1(40.0 if doubled > 40.0 else doubled)
    return math.copysign(grown / (grown + 2.0), x)


@inline
def log(x: float) -> float:
    """Return ln x = k ln 2 + 2 artanh s, where x = 2ᵏm, √½ ≤ m < √2 and s = (m − 1)/(m + 1)."""
    subnormal = x < 2.3e-308
    bits = to_bits(x * 2.0**54 if subnormal else x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    k = from_bits(to_bits(_ROUNDER) + exponent) - (_ROUNDER + 54.0 if subnormal else _ROUNDER)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = (0.14616585424888623 * z + 0.15331710618210773) * z + 0.18182889455674947
    series = (series * z + 0.22222211130259878) * z + 0.2857142862600327
    series = (series * z + 0.39999999999899444) * z + 0.666666666666667
    value = k * _LN2_HIGH + (2.0 * s + (s * z * series + k * _LN2_LOW))
    special = -math.inf if x == 0.0 else (math.nan if x < 0.0 else x)
    return value if (x > 0.0) & (x < math.inf) else special


@inline
def power(x: float, exponent: float) -> float:
    """Return xᵃ = exp(a ln|x|). For x < 0 it has the sign (−1)ᵃ, and is NaN unless a is whole."""
    size = 1.0 if exponent == 0.0 else exp(exponent * log(abs(x)))
    parity = exponent - 2.0 * np.floor(0.5 * exponent)
    signed = size if parity == 0.0 else (-size if parity == 1.0 else math.nan)
    return signed if x < 0.0 else size


@inline
def ratio(numerator: float, denominator: float) -> float:
    """Divide, taking 0/0 as 0: nothing happens in an empty cell."""
    quotient = numerator / denominator
    return 0.0 if abs(numerator) < NEGLIGIBLE else quotient


@inline
def fitted(diffusion: float, drift: float) -> float:
    """Return the diffusion that, added to upwinding, gives the Scharfetter–Gummel flux.

    It is D·B(P), where P = |v|/D is the Péclet number of the drift v and the diffusion D, and
    B(P) = P/(eᴾ − 1) (Scharfetter and Gummel, 1969, doi:10.1109/T-ED.1969.16566).
    """
    # A constant diffusion is then inverted once, outside the loop.
    peclet = abs(drift) * (1.0 / diffusion)
    value = abs(drift) / _expm1(peclet)
    return diffusion if peclet < 1e-17 else (value if peclet < 700.0 else 0.0)


@inline
def fitted_by_drift(diffusion: float, drift: float, value: float) -> float:
    """Return the derivative of `fitted`, which is `value`, by the drift.

    It is sign(v)·B′(P), where B′ = B·((1 − B)/P − 1), or −1/2 + P/6 − P³/180 for a small P.
    """
    inverse = 1.0 / diffusion
    peclet, bernoulli = abs(drift) * inverse, value * inverse
    series = -0.5 + peclet * (1 / 6 - peclet * peclet * (1 / 180))
    slope = series if peclet < SERIES_BELOW else bernoulli * ((1.0 - bernoulli) / peclet - 1.0)
    return (slope if drift > 0.0 else -slope) if (value > 0.0) & (drift != 0.0) else 0.0


@inline
def fitted_by_diffusion(diffusion: float, drift: float, value: float) -> float:
    """Return the derivative of `fitted`, which is `value`, by the diffusion: B·(B + P)."""
    slope = value / diffusion * ((value + abs(drift)) / diffusion)
    return 1.0 if drift == 0.0 else (slope if value > 0.0 else 0.0)


@inline
def upwind(drift: float, low: float, high: float) -> float:
    """Return the density on the side that the drift comes from, or the mean if it is 0."""
    return low if drift > 0.0 else (high if drift < 0.0 else 0.5 * (low + high))
