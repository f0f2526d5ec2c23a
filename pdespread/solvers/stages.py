"""Run the stages of any explicit method, row by row, on all threads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np

from ..jit import cached_jit, call, inline, no_overlap, pointer, shift
from . import row_operations as at
from .row_operations import add_scaled, extremes, neighbours, run_kernel, set_ghosts, set_sum
from .screen import screen_row

NONE = -1
_MOST_TERMS = 6
_SOURCE, _RESULT, _TARGET, _BASE, _STATE, _ERROR, _GATHER, _COUNT, _TERMS = range(9)
_TIME, _TARGET_TIME, _KEEP, _GAIN, _WEIGHTS = range(5)


@dataclass(frozen=True)
class Stage:
    """One pass over the registers, in a step of size h from time t.

    1. result = keep·source + gain·h·f(source, t + time·h), with the rate alone for gain = None.
    2. target = base + Σ terms. A term (w, a, b) adds w·(a − b), and (w, a, NONE) adds w·h·a.
       Weights act on differences and rates only, so their rounding cannot create people.
    3. The extremes of the registers `state` and `error` are noted, and `state` is screened.
    4. The travel of the kernel's turn `gather` is summed over the regions, from the register
       `target` at the time t + target_time·h.
    """

    source: int = NONE
    result: int = NONE
    time: float = 0.0
    keep: float = 0.0
    gain: float | None = None
    target: int = NONE
    base: int = NONE
    terms: Sequence[tuple[float, int, int]] = ()
    state: int = NONE
    error: int = NONE
    gather: int = NONE
    target_time: float = 0.0


class Program:
    """Stages, as arrays that compiled code reads."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.codes = np.zeros((len(stages), _TERMS + 2 * _MOST_TERMS), dtype=np.int64)
        self.reals = np.zeros((len(stages), _WEIGHTS + _MOST_TERMS))
        for s, codes, reals in zip(stages, self.codes, self.reals, strict=True):
            terms = [term for term in s.terms if term[0] != 0]
            registers = [register for term in terms for register in term[1:]]
            head = [s.source, s.result, s.target, s.base, s.state, s.error, s.gather, len(terms)]
            codes[: _TERMS + len(registers)] = head + registers
            gain = np.nan if s.gain is None else s.gain
            weights = [term[0] for term in terms]
            reals[: _WEIGHTS + len(terms)] = [s.time, s.target_time, s.keep, gain, *weights]
        self._gathering: dict[tuple[tuple[int, ...], bool], Program] = {}

    def gathering(self, turns: tuple[int, ...], *, is_fused: bool) -> Program:
        """Return the program with a pass before each rate for each turn that has travel.

        If `is_fused`, the stage that writes a register gathers its first turn, while the row is
        still in cache.
        """
        if turns and (turns, is_fused) not in self._gathering:
            stages: list[Stage] = []
            for stage in self.stages:
                for turn in turns if stage.source != NONE else ():
                    is_fresh = stages and (stages[-1].target, stages[-1].gather) == (
                        stage.source,
                        NONE,
                    )
                    writer = stages.pop() if is_fused and is_fresh else Stage(target=stage.source)
                    stages.append(replace(writer, gather=turn, target_time=stage.time))
                stages.append(stage)
            self._gathering[turns, is_fused] = Program(stages)
        return self._gathering[turns, is_fused] if turns else self


@inline
def _add_difference(out: Any, weight: float, first: Any, second: Any, n: int) -> None:
    no_overlap()
    for j in range(n):
        out[j] += weight * (first[j] - second[j])


@inline
def _stage_time(times: tuple[float, float, float], fraction: float, h: float) -> float:
    t, earliest, latest = times
    return min(max(t + fraction * h, earliest), latest)


@cached_jit(fastmath={"contract"})
def run_rows(
    frame: np.ndarray,
    places: np.ndarray,
    codes: np.ndarray,
    reals: np.ndarray,
    times: tuple[float, float, float],
    h: float,
    seen: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Run one stage on one thread's share of the rows."""
    t, later = _stage_time(times, reals[_TIME], h), _stage_time(times, reals[_TARGET_TIME], h)
    rows, columns, pitch = frame[at.ROWS], frame[at.COLUMNS], frame[at.PITCH]
    states, wraps, spans = frame[at.STATES], frame[at.WRAP_COLUMNS], pointer(frame[at.SPANS])
    row_size, buffer = frame[at.SLOTS] * pitch, states * pitch
    work = shift(pointer(frame[at.WORK]), frame[at.WORK_SIZE] * part)
    zeros = shift(work, 2 * buffer)
    gain = 1.0 if np.isnan(reals[_GAIN]) else h * reals[_GAIN]
    # spans holds each row's columns of work, its open ones, and the share of all work before it.
    last_start = last_stop = -1
    for row in range(rows):
        if int(spans[5 * row + 4] * parts) != part:
            continue
        start, stop = int(spans[5 * row]), int(spans[5 * row + 1])
        n, offset = stop - start, row * row_size + start
        if codes[_SOURCE] != NONE:
            source = shift(pointer(places[codes[_SOURCE]]), start)
            result = shift(pointer(places[codes[_RESULT]]), offset)
            back, ahead = neighbours(row, rows, frame[at.WRAP_ROWS])
            arguments = (
                result,
                shift(source, back * row_size),
                shift(source, row * row_size),
                shift(source, ahead * row_size),
                shift(pointer(frame[at.MAPS]), row * frame[at.ARRAYS] * pitch + start),
                pointer(frame[at.CONSTANTS]),
                shift(work, (row & 1) * buffer),
                shift(work, (~row & 1) * buffer),
                shift(work, 3 * buffer),
                t,
                reals[_KEEP],
                gain,
                n,
                pitch,
                pitch,
                pitch,
                int((start == last_start) & (stop == last_stop)),
            )
            run_kernel(frame, arguments, row, start)
            last_start, last_stop = start, stop
        if codes[_COUNT]:
            target = shift(pointer(places[codes[_TARGET]]), offset)
            # Whole rows are contiguous, margins and all, and one long loop beats several short.
            lines, length = (1, (states - 1) * pitch + n) if n >= columns else (states, n)
            for index in range(lines):
                out, here = shift(target, index * pitch), offset + index * pitch
                for k in range(codes[_COUNT]):
                    weight, other = reals[_WEIGHTS + k], codes[_TERMS + 2 * k + 1]
                    line = shift(pointer(places[codes[_TERMS + 2 * k]]), here)
                    if other != NONE:
                        _add_difference(
                            out, weight, line, shift(pointer(places[other]), here), length
                        )
                    elif k == 0 and codes[_BASE] != codes[_TARGET]:
                        base = (
                            zeros
                            if codes[_BASE] == NONE
                            else shift(pointer(places[codes[_BASE]]), here)
                        )
                        set_sum(out, base, h * weight, line, length)
                    else:
                        add_scaled(out, h * weight, line, length)
            set_ghosts(shift(target, -start), states, pitch, columns, wraps)
        if codes[_GATHER] != NONE:
            first, end = int(spans[5 * row + 2]), int(spans[5 * row + 3])
            cells = shift(pointer(places[codes[_TARGET]]), row * row_size + first)
            maps = shift(pointer(frame[at.MAPS]), row * frame[at.ARRAYS] * pitch + first)
            # The early turns read the cell alone, and write only the scratch.
            plan, scratch = pointer(frame[at.CONSTANTS]), shift(work, 3 * buffer)
            lines_of = (cells, cells, cells, cells, maps, plan, work, work, scratch)
            sizes = (end - first, pitch, pitch, pitch, np.int64(0), row, first, codes[_GATHER])
            call(frame[at.TURNS], lines_of + (later, 0.0, 0.0) + sizes)  # noqa: RUF005
        used = min(stop, columns) - start
        if codes[_STATE] != NONE:
            cells = shift(pointer(places[codes[_STATE]]), offset)
            screen_row(frame, cells, t, row, start, used, part)
        for index in range(states):
            here = offset + index * pitch
            if codes[_STATE] != NONE:
                line = shift(pointer(places[codes[_STATE]]), here)
                seen[0, index, row], seen[1, index, row] = extremes(line, used)
            if codes[_ERROR] != NONE:
                seen[2, index, row] = extremes(shift(pointer(places[codes[_ERROR]]), here), used)[0]


@inline
def _exchange(frame: np.ndarray, turn: int) -> None:
    if turn != NONE:
        call(frame[at.EXCHANGE], (pointer(frame[at.CONSTANTS]), turn))


@cached_jit()
def run_serial(
    frame: np.ndarray,
    places: np.ndarray,
    codes: np.ndarray,
    reals: np.ndarray,
    times: tuple[float, float, float],
    h: float,
    seen: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Run stages. `times` holds the step's start, and the interval that stage times stay within."""
    for stage in range(len(codes)):
        run_rows(frame, places, codes[stage], reals[stage], times, h, seen, part, parts)
        _exchange(frame, codes[stage, _GATHER])


@cached_jit(parallel=True)
def run_parallel(
    frame: np.ndarray,
    places: np.ndarray,
    codes: np.ndarray,
    reals: np.ndarray,
    times: tuple[float, float, float],
    h: float,
    seen: np.ndarray,
    parts: int,
) -> None:
    """Do as `run_serial` does, on several threads."""
    t, earliest, latest = times
    for stage in range(len(codes)):
        for part in numba.prange(parts):
            run_rows(
                frame,
                places,
                codes[stage],
                reals[stage],
                (t, earliest, latest),
                h,
                seen,
                np.int64(part),
                parts,
            )
        _exchange(frame, codes[stage, _GATHER])
