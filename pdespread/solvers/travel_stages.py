"""Run stages whose derived fields are all travel, without leaving compiled code."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from ..compiler import LANES, System, address, argument_constants, argument_kernel
from ..jit import cached_jit, call, inline, pointer, shift
from ..operators import BAND, Blocks, Visits, Weights, exchange, gather, scatter
from . import row_operations as at
from .stages import NONE, Program, run_parallel, run_serial

# The entries of a plan. Each row's first and last open column follow them.
_KERNEL, _MAPS, _CONSTANTS, _ARRAYS, _SLOT, _SPANS = range(6)
# A plan, and what the passes of travel take: blocks, weights, sums and totals.
Field = tuple[np.ndarray, Blocks, Weights, np.ndarray, np.ndarray]


class TravelStages:
    """The moving fields of a system, as the compiled stages read them."""

    def __init__(self, system: System) -> None:
        module = system.scheme.once(argument_kernel).module
        scalars, arrays = system.once(argument_constants)
        spans, states = _spans(system), system.layout.states
        fields = []
        for index, field in enumerate(system.scheme.moving_fields):
            visits, kernel = system.kernel(field.detail), getattr(module, f"argument_{index}")
            plan = kernel.address, address(arrays), address(scalars), arrays.shape[1]
            weights = visits.forward if field.operator == "conv" else visits.backward
            whole = np.append([*plan, states + index], spans)
            fields.append((whole, visits.blocks, weights, *visits.buffers(1)))
        self._fields = tuple(fields)

    @classmethod
    def of(cls, system: System) -> TravelStages | None:
        """Return the stages, or None if NumPy must compute some field."""
        is_travel = [
            field.operator in ("conv", "convT") and isinstance(system.kernel(field.detail), Visits)
            for field in system.scheme.moving_fields
        ]
        has_one_line_each = system.layout.slots == len(system.scheme.slots)
        return cls(system) if is_travel and all(is_travel) and has_one_line_each else None

    def work(
        self,
        memory: np.ndarray,
        places: np.ndarray,
        program: Program,
        times: tuple[float, float, float],
        h: float,
    ) -> tuple[Any, ...]:
        """Return the arguments of `Workspace.launch` for a step on the registers in `memory`."""
        t, earliest, latest = times
        moments = [(s.source, min(max(t + s.time * h, earliest), latest)) for s in program.stages]
        stages = program.codes, program.reals, np.array(moments, float), float(h)
        return _run_serial, _run_parallel, memory, places, self._fields, stages


def _spans(system: System) -> np.ndarray:
    """Return each row's first open column and the one past its last, in whole blocks."""
    layout, mask = system.layout, system.settings.mask
    inside = np.broadcast_to(True if mask is None else mask, layout.shape).reshape(layout.rows, -1)
    first, last = inside.argmax(axis=1), layout.columns - 1 - inside[:, ::-1].argmax(axis=1)
    blocks = np.column_stack([first // LANES, last // LANES + 1])
    return blocks * LANES * inside.any(axis=1, keepdims=True)


@inline
def _first_band(frame: np.ndarray, part: int, parts: int) -> int:
    """Give a thread about the rows that it has in a stage, which are in its cache."""
    spans, band = pointer(frame[at.SPANS]), 0
    while band * BAND < frame[at.ROWS] and int(spans[3 * band * BAND + 2] * parts) < part:
        band += 1
    return band


@cached_jit()
def _send(
    frame: np.ndarray,
    memory: np.ndarray,
    place: int,
    t: float,
    plan: np.ndarray,
    blocks: Blocks,
    read: np.ndarray,
    sums: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """On one thread's rows of the register at `place`, compute the argument and gather it."""
    columns, pitch = frame[at.COLUMNS], frame[at.PITCH]
    row_size, slot = frame[at.SLOTS] * pitch, plan[_SLOT] * pitch
    bands = _first_band(frame, part, parts), _first_band(frame, part + 1, parts)
    for row in range(bands[0] * BAND, min(bands[1] * BAND, frame[at.ROWS])):
        here = shift(pointer(place), row * row_size)
        start, stop = plan[_SPANS + 2 * row], plan[_SPANS + 2 * row + 1]
        arguments = (
            shift(here, slot + start),
            shift(here, start),
            shift(pointer(plan[_MAPS]), row * plan[_ARRAYS] * pitch + start),
            pointer(plan[_CONSTANTS]),
            t,
            pitch,
            pitch,
            stop - start,
        )
        call(plan[_KERNEL], arguments)
        for column in range(columns, -(-columns // LANES) * LANES):
            here[slot + column] = 0.0
    where = (place - np.int64(memory.ctypes.data)) // 8 + slot, row_size, pitch
    gather(memory, where, blocks, read, sums, bands)


@cached_jit()
def _receive(
    frame: np.ndarray,
    memory: np.ndarray,
    place: int,
    plan: np.ndarray,
    blocks: Blocks,
    weights: Weights,
    totals: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """On those rows, turn the argument into its convolution."""
    pitch = frame[at.PITCH]
    row_size, slot = frame[at.SLOTS] * pitch, plan[_SLOT] * pitch
    bands = _first_band(frame, part, parts), _first_band(frame, part + 1, parts)
    where = (place - np.int64(memory.ctypes.data)) // 8 + slot, row_size, pitch
    scatter(memory, where, blocks, weights, totals, bands)
    for row in range(bands[0] * BAND, min(bands[1] * BAND, frame[at.ROWS])):
        line = shift(pointer(place), row * row_size + slot)
        at.set_ghosts(line, 1, pitch, frame[at.COLUMNS], frame[at.WRAP_COLUMNS])


@cached_jit(parallel=True)
def _derive_parallel(
    frame: np.ndarray,
    memory: np.ndarray,
    place: int,
    t: float,
    plan: np.ndarray,
    blocks: Blocks,
    weights: Weights,
    sums: np.ndarray,
    totals: np.ndarray,
    parts: int,
) -> None:
    read = weights.read
    for part in numba.prange(parts):
        _send(frame, memory, place, t, plan, blocks, read, sums, np.int64(part), parts)
    exchange(blocks, weights, sums, totals)
    for part in numba.prange(parts):
        _receive(frame, memory, place, plan, blocks, weights, totals, np.int64(part), parts)


@cached_jit()
def _run_serial(
    frame: np.ndarray,
    memory: np.ndarray,
    places: np.ndarray,
    fields: tuple[Field, ...],
    stages: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    seen: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Before each stage, fill the slots of the register that it reads."""
    codes, reals, moments, h = stages
    for k in range(len(codes)):
        source, t = int(moments[k, 0]), moments[k, 1]
        for index in range(0 if source == NONE else len(fields)):
            plan, blocks, weights, sums, totals = fields[index]
            _send(frame, memory, places[source], t, plan, blocks, weights.read, sums, part, parts)
            exchange(blocks, weights, sums, totals)
            _receive(frame, memory, places[source], plan, blocks, weights, totals, part, parts)
        one = slice(k, k + 1)
        run_serial(frame, places, codes[one], reals[one], (t, t, t), h, seen, part, parts)


@cached_jit()
def _run_parallel(
    frame: np.ndarray,
    memory: np.ndarray,
    places: np.ndarray,
    fields: tuple[Field, ...],
    stages: tuple[np.ndarray, np.ndarray, np.ndarray, float],
    seen: np.ndarray,
    parts: int,
) -> None:
    """Do as `_run_serial` does, on several threads."""
    codes, reals, moments, h = stages
    for k in range(len(codes)):
        source, t = int(moments[k, 0]), moments[k, 1]
        for index in range(0 if source == NONE else len(fields)):
            plan, blocks, weights, sums, totals = fields[index]
            place = places[source]
            _derive_parallel(frame, memory, place, t, plan, blocks, weights, sums, totals, parts)
        one = slice(k, k + 1)
        run_parallel(frame, places, codes[one], reals[one], (t, t, t), h, seen, parts)
