"""The explicit methods, as programs over registers.

Each starts from the registers STATE and RATE, and ends with NEW and its rate NEW_RATE.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .stages import NONE, Program, Stage
from .stepper import RATE, STATE

NEW, NEW_RATE, ERROR, _SCRATCH = 2, 3, 4, 5

# How far each method is stable along the negative real axis, less a margin.
DORMAND_PRINCE_REACH = 3.2
RK4_REACH = 2.78
CHEBYSHEV_REACH_PER_SQUARED_STAGE = 0.65


def _runge_kutta(rows: Sequence[Sequence[float]], errors: Sequence[float] = ()) -> Program:
    """Build a program from a Butcher tableau whose last row holds the weights.

    Stage i is kᵢ = f(u + h·Σⱼ aᵢⱼ·kⱼ, t + h·Σⱼ aᵢⱼ), and the error estimate is h·Σⱼ errorsⱼ·kⱼ.
    """
    rates = [RATE, *range(_SCRATCH, _SCRATCH + len(rows) - 1), NEW_RATE]
    stages, source, time = [], NONE, 0.0
    for index, row in enumerate(rows):
        # A stage reads the rows beside the one it writes, so two registers take turns.
        target = NEW if (len(rows) - index) % 2 else ERROR
        terms = [(weight, rate, NONE) for weight, rate in zip(row, rates, strict=False)]
        stages.append(Stage(source, rates[index], time, target=target, base=STATE, terms=terms))
        source, time = target, sum(row)
    terms = [(weight, rate, NONE) for weight, rate in zip(errors, rates, strict=False)]
    error = ERROR if errors else NONE
    return Program(
        [*stages, Stage(NEW, NEW_RATE, 1.0, target=error, terms=terms, state=NEW, error=error)]
    )


RK4 = _runge_kutta([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])

# Euler's method for models with derived fields, which cannot take several steps in a pass.
EULER = _runge_kutta([[1.0]])

# Dormand and Prince, DOI 10.1016/0771-050X(80)90013-3.
DORMAND_PRINCE = _runge_kutta(
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    errors=[71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
)
# The registers of its rates, with their weights in its continuous solution (Hairer, Nørsett and
# Wanner 1993, section II.6).
DORMAND_PRINCE_BUMP = (
    (RATE, -12715105075 / 11282082432),
    (_SCRATCH + 1, 87487479700 / 32700410799),
    (_SCRATCH + 2, -10690763975 / 1880347072),
    (_SCRATCH + 3, 701980252875 / 199316789632),
    (_SCRATCH + 4, -1453857185 / 822651844),
    (NEW_RATE, 69997945 / 29380423),
)


@lru_cache(maxsize=256)
def chebyshev(count: int) -> Program:
    """Return second-order RKC with s = `count` stages.

    With Y₀ = u and Y₁ = u + b₁·w₁·h·f(u), the new state is Yₛ of the recurrence

        Yⱼ = (1 − μⱼ − νⱼ)·u + μⱼ·Yⱼ₋₁ + νⱼ·Yⱼ₋₂ + κⱼ·h·(f(Yⱼ₋₁) − (1 − bⱼ₋₁·Tⱼ₋₁)·f(u)).

    The Chebyshev polynomials Tⱼ are taken at w₀ = 1 + 2/(13s²). Further, w₁ = Tₛ′/Tₛ″,
    bⱼ = Tⱼ″/Tⱼ′² with b₀ = b₁ = b₂, μⱼ = 2w₀·bⱼ/bⱼ₋₁, νⱼ = −bⱼ/bⱼ₋₂ and κⱼ = 2w₁·bⱼ/bⱼ₋₁. The error
    estimate is 0.8·(u − Yₛ) + 0.4·h·(f(u) + f(Yₛ)).

    Sommeijer, Shampine and Verwer (1998), DOI 10.1016/S0377-0427(97)00219-7.
    """
    w0 = 1 + 2 / (13 * count**2)
    # The Chebyshev polynomials at w0, with their first and second derivatives.
    value, slope, curve = np.zeros((3, count + 1))
    value[:2], slope[1] = (1, w0), 1
    for j in range(2, count + 1):
        value[j] = 2 * w0 * value[j - 1] - value[j - 2]
        slope[j] = 2 * w0 * slope[j - 1] - slope[j - 2] + 2 * value[j - 1]
        curve[j] = 2 * w0 * curve[j - 1] - curve[j - 2] + 4 * slope[j - 1]
    w1 = slope[count] / curve[count]
    b = np.r_[0, 0, curve[2:] / slope[2:] ** 2]
    b[:2] = b[2]
    times = np.r_[0, b[1] * w1, w1 * curve[2:] / slope[2:]]
    holds = [STATE, *((NEW, ERROR, _SCRATCH)[(count - j) % 3] for j in range(1, count + 1))]

    stages = [Stage(target=holds[1], base=STATE, terms=[(b[1] * w1, RATE, NONE)])]
    for j in range(2, count + 1):
        mu, nu, gain = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        last, here = holds[j - 1], holds[j]
        terms = [
            (-(1 - b[j - 1] * value[j - 1]) * gain, RATE, NONE),
            (nu, holds[j - 2], last),
            (1 - mu - nu, STATE, last),
        ]
        stages.append(Stage(last, here, times[j - 1], 1.0, gain, here, here, terms))
    terms = [(0.4, RATE, NONE), (0.4, NEW_RATE, NONE), (0.8, STATE, NEW)]
    return Program(
        [*stages, Stage(NEW, NEW_RATE, 1.0, target=ERROR, terms=terms, state=NEW, error=ERROR)]
    )
