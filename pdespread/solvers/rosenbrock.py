"""The implicit stepper for 1D models with no nonlocal terms."""

from __future__ import annotations

import math

import numpy as np

from ..compiler import (
    CompiledKernel,
    Discretisation,
    ImplicitWriter,
    System,
    address,
    aligned_zeros,
    rate_constants,
    rate_kernel,
)
from ..limits import check_memory
from . import banded, rodas
from .control import ACCEPTED
from .discontinuities import is_timed
from .stepper import RATE, STATE, Options, Stepper, Stretch, Stuck

# Compiled code cannot hear Ctrl-C, so it returns after about this many values.
_VALUES_PER_CALL = 2_000_000


class ImplicitKernel(CompiledKernel):
    """The generated Jacobian of a scheme. Get it through `scheme.once`."""

    def __init__(self, scheme: Discretisation) -> None:
        writer = ImplicitWriter(scheme, scheme.once(rate_kernel).hoister)
        super().__init__(writer.module)
        self.entries, self.factor_size = writer.entries, writer.factor_size


def _conserved_weights(scheme: Discretisation) -> np.ndarray:
    model = scheme.structure.model
    rows = [[total.get(name, 0) for name in model.compartments] for total in model.conserved]
    return np.array(rows, dtype=float).reshape(-1, len(model.compartments))


class Rosenbrock(Stepper):
    """The linearly implicit method Rodas5P: fifth order and L-stable, with the exact Jacobian.

    Steinebach (2023), DOI 10.1007/s10543-023-00967-x. The module `rodas` has its stages.
    """

    name, registers = "rosenbrock", rodas.FIRST_K + rodas.STAGES

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        layout = system.layout
        self._kernel = kernel = system.scheme.once(ImplicitKernel)
        self._slopes = aligned_zeros((len(kernel.entries), layout.pitch))
        if kernel.factor_size and not layout.periodic[0]:
            factor, solve = kernel.module.factor, kernel.module.solve
            self._blocks = np.zeros(kernel.factor_size * layout.columns)
        else:
            factor, solve = banded.compiled()
            half = banded.half_width(layout.states, layout.periodic[0])
            size = layout.states * layout.columns * (2 * half + 2)
            check_memory(8 * size, "The Rosenbrock solver's matrix", 'Use solver = "rkc".')
            header = [layout.states, layout.periodic[0], half, len(kernel.entries)]
            self._blocks = np.concatenate([header, kernel.entries.ravel(), np.zeros(size)])
        self._parts = np.zeros(8, dtype=np.int64)
        self._parts[: rodas.MAPS] = kernel.module.linearise.address, factor.address, solve.address
        self._parts[rodas.SLOPES :] = address(self._slopes), address(self._blocks), is_timed(system)
        self._clock = np.zeros(6)
        self._weights = system.scheme.once(_conserved_weights)
        self._most_steps = max(1, _VALUES_PER_CALL // (layout.states * layout.columns))
        self._connected: System | None = None

    def start(self, data: np.ndarray, t: float) -> None:
        super().start(data, t)
        self._totals = self._weights @ self.workspace.view(STATE).sum(axis=1)

    def lost_share(self) -> float:
        sums = self.workspace.view(STATE).sum(axis=1)
        changes = zip(
            self._weights @ sums - self._totals, abs(self._weights) @ abs(sums), strict=True
        )
        return max((abs(change) / size for change, size in changes if size), default=0.0)

    def forget(self) -> None:
        super().forget()
        self._clock[rodas.CAP] = math.inf
        system = self.workspace.system
        if system is not self._connected:
            shared = system.once(rate_constants)
            self._scalars, self._arrays = self._kernel.constants.fill(system, shared)
            self._parts[rodas.MAPS] = address(self._arrays)
            self._parts[rodas.CONSTANTS] = address(self._scalars)
            self._connected = system

    def run(self, stretch: Stretch, most_steps: int) -> None:
        workspace, clock, options = self.workspace, self._clock, self.options
        if math.isnan(self.h):
            rodas.find_rate(workspace.frame, workspace.places, max(self.t, stretch.earliest))
            self.h = self.first_step(workspace.view(RATE), stretch)
        clock[rodas.NOW], clock[rodas.STEP] = self.t, self.h
        clock[rodas.STEPS], clock[rodas.REJECTED] = self.steps, self.rejected
        try:
            verdict, culprit = rodas.advance(
                workspace.frame,
                self._parts,
                self._kernel.entries,
                workspace.places,
                self.ledger,
                workspace.seen,
                clock,
                (stretch.end, stretch.longest, stretch.earliest, stretch.latest),
                (options.dt or 0.0, options.rtol, options.atol or 0.0),
                min(most_steps, self._most_steps),
            )
        finally:
            # Ctrl-C is raised as the call returns, when the state has already moved on.
            self.t, self.h, _, steps, rejected, earlier = clock.tolist()
            self.steps, self.rejected = int(steps), int(rejected)
            self.evaluations = rodas.STAGES * (self.steps + self.rejected)
        if verdict != ACCEPTED:
            raise Stuck(verdict, culprit)
        if self.screen and self.screen.take_flag():
            self.way_back = rodas.RESIDUAL, earlier
