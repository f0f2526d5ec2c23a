"""The registers that a stepper works in, wired to a system's kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..compiler import System, address, aligned_zeros, rate_constants, rate_kernel, refuse_delays
from ..jit import parallel_region
from . import row_operations as at
from .neighbours import copy_neighbours, neighbour_table
from .stages import NONE, Program, Stage, run_parallel, run_serial
from .turns import Turns, scratch_lines

# With fewer values than this, waking another thread costs more than it saves.
_VALUES_PER_THREAD = 12_000
_RATE = Program([Stage(source=0, result=1)])


class Workspace:
    """Registers are known by their roles, which `swap` exchanges without moving any data."""

    def __init__(self, system: System, registers: int) -> None:
        layout = self.layout = system.layout
        self.registers = list(layout.registers(registers))
        self.places = np.array([address(register) for register in self.registers], dtype=np.int64)
        # By row: each compartment's largest size, lowest negative value and largest error.
        self.seen = np.zeros((3, layout.states, layout.rows))
        spans, tight = layout.spans(system.settings.mask), layout.spans(system.settings.mask, 1)
        work = spans[:, 1] - spans[:, 0] + 1
        self._shares = (np.cumsum(work) - work) / work.sum()
        self._spans = np.column_stack([spans, tight, self._shares])
        share = layout.states * int(work.sum()) // _VALUES_PER_THREAD
        self.most_threads = max(1, min(share, layout.rows // 4, numba.config.NUMBA_NUM_THREADS))
        # Two buffers for fluxes between rows, zeros, the fluxes along a row, and the scratch.
        lines = 4 * layout.states + scratch_lines(system)
        self._work = aligned_zeros((self.most_threads, lines, layout.pitch))
        self.frame = np.zeros(at.FRAME_SIZE, dtype=np.int64)
        self.frame[[at.WORK, at.SPANS]] = address(self._work), address(self._spans)
        self.frame[at.WORK_SIZE] = self._work[0].size
        self.frame[at.ROWS : at.ARRAYS] = (
            layout.rows,
            layout.columns,
            layout.pitch,
            layout.slots,
            layout.states,
        )
        self.frame[at.WRAP_ROWS] = len(layout.shape) > 1 and layout.periodic[0]
        self.frame[at.WRAP_COLUMNS] = layout.periodic[-1]
        self.system = system
        # Gives the value of each lag at a time.
        self.recall: Callable[[float], dict[str, np.ndarray]] | None = None
        self.connect(system)

    def fits(self, system: System) -> bool:
        """Whether `connect` can take this system."""
        return system.layout == self.layout and system.geometry is self.system.geometry

    def connect(self, system: System) -> None:
        """Use the kernel and the constants of a system from now on."""
        kernel = system.scheme.once(rate_kernel)
        scalars, arrays = system.once(rate_constants)
        self.frame[at.ROW_KERNEL] = kernel.module.row.address
        self.frame[at.MAPS], self.frame[at.CONSTANTS] = address(arrays), address(scalars)
        self.frame[at.ARRAYS] = kernel.constants.arrays
        self._copies = system.scheme.once(neighbour_table)
        self._turns = Turns(system) if system.model.groups or system.scheme.in_row else None
        self._gathered: tuple[int, ...] = ()
        if self._turns:
            self.frame[[at.TURNS, at.EXCHANGE, at.CONSTANTS]] = self._turns.addresses
            self._gathered, band = self._turns.gathered, self._turns.band
            self._spans[:, -1] = np.repeat(self._shares[::band], band)[: self.layout.rows]
        self.system = system

    def store(self, register: int, data: np.ndarray) -> None:
        """Put a state into a register."""
        mask = self.system.settings.mask
        self.layout.store(
            self.registers[register], data if mask is None else np.where(mask, data, 0.0)
        )

    def view(self, register: int) -> np.ndarray:
        """Return the state in a register, without copying it."""
        return self.lines(register).reshape(-1, *self.system.geometry.shape)

    def lines(self, register: int) -> np.ndarray:
        """Return the same with one axis for compartments and groups, as the ledger counts them."""
        return self.layout.cells(self.registers[register])[: self.layout.states]

    def swap(self, first: int, second: int) -> None:
        """Exchange the roles of two registers."""
        for each in (self.registers, self.places):
            each[first], each[second] = each[second], each[first]

    def run(self, program: Program, times: tuple[float, float, float], h: float) -> None:
        """Run a step. `times` holds its start, and the interval that stage times stay within."""
        is_compiled = self._copies is not None and not len(self._copies)
        passes, end = program.gathering(self._gathered, is_fused=is_compiled), 0
        if is_compiled:
            self._run(passes.codes, passes.reals, times, h)
            return
        for stage in program.stages:
            first, end = end, end + 1
            if stage.source != NONE:
                self._derive(stage.source, min(max(times[0] + stage.time * h, times[1]), times[2]))
                end += len(self._gathered)
            self._run(passes.codes[first:end], passes.reals[first:end], times, h)

    def find_rate(self, t: float) -> np.ndarray:
        """Compute the rate of change of register 0 into register 1, and return a view of it."""
        self.run(_RATE, (t, t, t), 1.0)
        return self.view(1)

    def _derive(self, register: int, t: float) -> None:
        if self._copies is not None:
            copy_neighbours(self.frame, self.places[register], self._copies)
            return
        system, fields = self.system, self.system.scheme.stored_fields
        if not self.recall:
            refuse_delays(system, "The rate of a single state", "Run the equation with solve.")
        known = self.recall(t) if self.recall else None
        values = system.cell_values(self.view(register), t, known, fields)
        for index, field in enumerate(fields):
            first = self.layout.states + index * self.layout.groups
            self.layout.store(self.registers[register], values[field.symbol.name], first)

    def _run(
        self, codes: np.ndarray, reals: np.ndarray, times: tuple[float, float, float], h: float
    ) -> None:
        self.launch(run_serial, run_parallel, self.places, codes, reals, times, h)

    def launch(
        self, serial: Callable[..., None], parallel: Callable[..., None], *work: Any
    ) -> None:
        """Run over all rows: `parallel` in several parts, or `serial` as part 0 of 1."""
        arguments = (self.frame, *work, self.seen)
        if self.most_threads > 1:
            with parallel_region() as threads:
                if threads > 1:
                    parallel(*arguments, min(threads, self.most_threads))
                    return
        serial(*arguments, 0, 1)
