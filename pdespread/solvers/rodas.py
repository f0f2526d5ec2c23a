"""The compiled loop of the Rosenbrock method Rodas5P.

Steinebach, DOI 10.1007/s10543-023-00967-x. Each stage solves
(1/(γh) − J)·k = f(t + c·h, u + Σa·k) + ΣC·k/h + d·h·∂f/∂t. The last k is the error estimate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compiler import BEFORE, IN_CELL
from ..jit import cached_jit, call, call_for_float, inline, kernel, pointer, shift
from . import row_operations as at
from .control import ACCEPTED, INACCURATE, WATCHED, fit_step, is_too_short, judge, step_factor
from .row_operations import add_scaled, extremes, set_ghosts, set_sum
from .screen import screen_row
from .stepper import RATE, STATE

STAGES, ORDER = 8, 5
_GAMMA = 0.21193756319429014
_LAST = [
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
]
_A_ROWS = [
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST,
]
_C_ROWS = [
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [
        24.854864614690072,
        -3.0009227002832186,
        47.4931110020768,
        5.5814197821558125,
        -0.6610691825249471,
    ],
    [
        30.91273214028599,
        -3.1208243349937974,
        77.79954646070892,
        34.28646028294783,
        -19.097331116725623,
        -28.087943162872662,
    ],
    [
        37.80277123390563,
        -3.2571969029072276,
        112.26918849496327,
        66.9347231244047,
        -40.06618937091002,
        -54.66780262877968,
        -9.48861652309627,
    ],
]
_A, _C = (
    np.array([[*row, *[0.0] * STAGES][:STAGES] for row in [[], *rows]])
    for rows in (_A_ROWS, _C_ROWS)
)
_TIMES = np.array(
    [0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1]
)
_D = np.array(
    [
        _GAMMA,
        -0.42387512638858027,
        -0.3384627126235924,
        1.8046452872882734,
        2.325825639765069,
        0,
        0,
        0,
    ]
)

# The registers after STATE and RATE. The stages' k follow.
TRIAL, TREND, RESIDUAL, FIRST_K = range(2, 6)
# The entries of `parts`: the generated functions, and the memory that they use.
LINEARISE, FACTOR, SOLVE, MAPS, CONSTANTS, SLOPES, BLOCKS, TIMED = range(8)
# The entries of `clock`, which the loop reads and updates.
NOW, STEP, CAP, STEPS, REJECTED, EARLIER = range(6)

# Past this ratio of the Jacobian to 1/(γh), rounding in the elimination would show in the totals.
_REFINE_ABOVE = 2e4


@kernel
def _rate(frame: np.ndarray, out: Any, state: Any, t: float) -> None:
    pitch, columns, work = frame[at.PITCH], frame[at.COLUMNS], pointer(frame[at.WORK])
    set_ghosts(state, frame[at.STATES], pitch, columns, frame[at.WRAP_COLUMNS])
    maps, constants = pointer(frame[at.MAPS]), pointer(frame[at.CONSTANTS])
    n = (columns + 7) // 8 * 8
    arguments = (out, state, state, state, maps, constants, work, work, work, t, 0.0, 1.0)
    call(frame[at.ROW_KERNEL], (*arguments, n, pitch, pitch, pitch, n))


@kernel
def _add_jacobian_times(
    frame: np.ndarray, entries: np.ndarray, slopes: Any, out: Any, k: Any
) -> None:
    """out += J·k, face by face, so that what leaves one cell enters the next."""
    pitch, n, states = frame[at.PITCH], frame[at.COLUMNS], frame[at.STATES]
    set_ghosts(k, states, pitch, n, frame[at.WRAP_COLUMNS])
    flux = pointer(frame[at.WORK])
    for j in range(states * pitch):
        flux[j] = 0.0
    for index in range(len(entries)):
        kind, row = entries[index, 0], entries[index, 1] * pitch
        total, cause = (
            shift(out if kind == IN_CELL else flux, row),
            shift(k, entries[index, 2] * pitch - (kind == BEFORE)),
        )
        for j in range(n):
            total[j] += slopes[index * pitch + j] * cause[j]
    for row in range(0, states * pitch, pitch):
        flux[row + n] = flux[row]
        for j in range(row, row + n):
            out[j] += flux[j] - flux[j + 1]


@inline
def _pointwise_error(
    frame: np.ndarray,
    watched: np.ndarray,
    estimate: Any,
    old: Any,
    new: Any,
    rtol: float,
    atol: float,
) -> float:
    """Return the largest |estimate| / (atol + rtol·max(|old|, |new|)) in any cell."""
    error = 0.0
    for state in range(frame[at.STATES]):
        start = state * frame[at.PITCH]
        for j in range(start, start + frame[at.COLUMNS] * int(watched[state])):
            error = max(error, abs(estimate[j]) / (atol + rtol * max(abs(old[j]), abs(new[j]))))
    return error


@kernel
def _stages(
    frame: np.ndarray,
    parts: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    t: float,
    h: float,
    latest: float,
    refine: bool,
) -> None:
    """Solve the stages, and leave the new state in TRIAL.

    With `refine`, each solution k of M·k = b gains M⁻¹·(b − M·k), where M = 1/(γh) − J.
    """
    pitch, n = frame[at.PITCH], frame[at.COLUMNS]
    size, blocks = frame[at.STATES] * pitch, pointer(parts[BLOCKS])
    state, trial, residual = (
        pointer(places[STATE]),
        pointer(places[TRIAL]),
        pointer(places[RESIDUAL]),
    )
    for stage in range(STAGES):
        k = pointer(places[FIRST_K + stage])
        if stage == 0:
            set_sum(k, pointer(places[RATE]), 0.0, state, size)
        else:
            _rate(frame, k, trial, min(t + _TIMES[stage] * h, latest))
        for earlier in range(stage):
            add_scaled(k, _C[stage, earlier] / h, pointer(places[FIRST_K + earlier]), size)
        if parts[TIMED]:
            add_scaled(k, _D[stage] * h, pointer(places[TREND]), size)
        if refine:
            set_sum(residual, k, 0.0, state, size)
        call(parts[SOLVE], (k, blocks, pitch, n))
        if refine:
            add_scaled(residual, -1.0 / (_GAMMA * h), k, size)
            _add_jacobian_times(frame, entries, pointer(parts[SLOPES]), residual, k)
            call(parts[SOLVE], (residual, blocks, pitch, n))
            add_scaled(k, 1.0, residual, size)
        if stage + 1 >= len(_A):
            add_scaled(trial, 1.0, k, size)
        else:
            set_sum(trial, state, _A[stage + 1, stage], k, size)
            for earlier in range(stage):
                add_scaled(trial, _A[stage + 1, earlier], pointer(places[FIRST_K + earlier]), size)


@kernel
def _linearise(
    frame: np.ndarray,
    parts: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    t: float,
    span: float,
) -> float:
    """Compute the rate, the Jacobian and ∂f/∂t at STATE. Return the size of the flux slopes.

    With δ = span/1000 and Δₖ = f(t + k·δ) − f(t), ∂f/∂t is taken as (3Δ₁ − 3Δ₂/2 + Δ₃/3)/δ.
    """
    pitch, n, size = frame[at.PITCH], frame[at.COLUMNS], frame[at.STATES] * frame[at.PITCH]
    state, rate, slopes = pointer(places[STATE]), pointer(places[RATE]), pointer(parts[SLOPES])
    _rate(frame, rate, state, t)
    maps, constants = pointer(parts[MAPS]), pointer(parts[CONSTANTS])
    call(parts[LINEARISE], (slopes, state, maps, constants, t, pitch, (n + 7) // 8 * 8))
    largest = 0.0
    for index in range(len(entries)):
        line, on_faces = shift(slopes, index * pitch), entries[index, 0] != IN_CELL
        if on_faces and not frame[at.WRAP_COLUMNS]:
            line[0] = line[n] = 0.0
        steepest = extremes(line, n)[0]
        if not steepest < math.inf:
            # A root such as sqrt(I) is infinitely steep in an empty cell. Step it explicitly there.
            for j in range(n + 1):
                line[j] = line[j] if abs(line[j]) < math.inf else 0.0
        elif on_faces and entries[index, 1] == entries[index, 2]:
            largest = max(largest, steepest)
    if parts[TIMED]:
        # A one-sided difference of third order, wide enough that rounding stays out of the totals.
        trend, later, delta = pointer(places[TREND]), pointer(places[RESIDUAL]), 1e-3 * span
        for j in range(size):
            trend[j] = 0.0
        for count in range(1, 4):
            _rate(frame, later, state, t + count * delta)
            add_scaled(later, -1.0, rate, size)
            add_scaled(trend, (3.0, -1.5, 1 / 3)[count - 1] / delta, later, size)
    return largest


@cached_jit()
def advance(
    frame: np.ndarray,
    parts: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    ledger: np.ndarray,
    seen: np.ndarray,
    clock: np.ndarray,
    stretch: tuple[float, float, float, float],
    options: tuple[float, float, float],
    most_steps: int,
) -> tuple[int, int]:
    """Take steps, and return the verdict on the last try with the compartment that decided it.

    `options` holds dt, rtol and atol, with 0 for one that is not given. A step that the screen
    doubts is the last, and leaves the state before it in RESIDUAL and its time in the clock.
    """
    end, longest, earliest, latest = stretch
    dt, rtol, atol = options
    pitch, n = frame[at.PITCH], frame[at.COLUMNS]
    for _ in range(most_steps):
        t, wish = clock[NOW], min(clock[STEP], clock[CAP], longest)
        h = (end - t if end - t < 1.000001 * dt else dt) if dt else fit_step(wish, end - t)
        stiffness = _linearise(frame, parts, entries, places, max(t, earliest), h)
        may_grow = True
        while True:
            s = 1.0 / (_GAMMA * h)
            sign = call_for_float(
                parts[FACTOR], (pointer(parts[BLOCKS]), pointer(parts[SLOPES]), s, pitch, n)
            )
            if sign <= 0 and not dt:
                # A mode grows faster than s. A step this long would damp it and hide an outbreak.
                verdict, culprit, error = INACCURATE, 0, math.inf
                clock[CAP] = h / 8
            else:
                _stages(frame, parts, entries, places, t, h, latest, stiffness > _REFINE_ABOVE * s)
                trial, estimate = pointer(places[TRIAL]), pointer(places[FIRST_K + STAGES - 1])
                for state in range(frame[at.STATES]):
                    seen[0, state, 0], seen[1, state, 0] = extremes(shift(trial, state * pitch), n)
                    seen[2, state, 0] = extremes(shift(estimate, state * pitch), n)[0]
                error = 0.0
                if atol and not dt:
                    error = _pointwise_error(
                        frame, ledger[WATCHED], estimate, pointer(places[STATE]), trial, rtol, atol
                    )
                verdict, culprit, error = judge(ledger, seen, 0.0 if atol or dt else rtol, error)
            factor = step_factor(verdict, error, ORDER, may_grow)
            if verdict == ACCEPTED:
                break
            clock[REJECTED] += 1
            h, wish, may_grow = min(h * factor, clock[CAP]), 0.0, False
            if dt or is_too_short(h, t, ledger, culprit):
                return verdict, culprit
        old, new, size = pointer(places[STATE]), pointer(places[TRIAL]), frame[at.STATES] * pitch
        zero = np.int64(0)
        in_doubt = screen_row(frame, new, min(t + h, latest), zero, zero, n, zero)
        if in_doubt:
            set_sum(pointer(places[RESIDUAL]), old, 0.0, old, size)
            clock[EARLIER] = t
        set_sum(old, new, 0.0, new, size)
        clock[NOW] = end if h == end - t else t + h
        clock[STEP] = max(h * factor, wish) if factor > 5 else h * factor
        clock[CAP] *= 1.03
        clock[STEPS] += 1
        if clock[NOW] == end or in_doubt:
            break
    return ACCEPTED, 0


@cached_jit()
def find_rate(frame: np.ndarray, places: np.ndarray, t: float) -> None:
    """Compute the rate of change of STATE into RATE."""
    _rate(frame, pointer(places[RATE]), pointer(places[STATE]), t)
