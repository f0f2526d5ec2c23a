"""Forward Euler for local models, several steps to a pass over memory."""

from __future__ import annotations

import numpy as np

from ..compiler import LANES, System, address, aligned_zeros, padded
from . import time_tiling
from .control import ACCEPTED, INACCURATE, judge
from .explicit import Euler
from .stepper import STATE, Options, Stretch, Stuck

# The rings of all steps together should stay in a core's second-level cache.
_RING_BYTES = 800_000
# What a run may count on in the cache that the cores share.
_SHARED_BYTES = 8_000_000
# Between two checks of the state, which are also the moments at which Ctrl-C is heard.
_VALUES_PER_CHECK, _MOST_STEPS_PER_CHECK = 2e8, 256
# A step costs little more than screening a state does, so only some states are screened.
_STEPS_PER_SCREEN = 4 * time_tiling.STEPS_IN_STRIPS


def _steps_per_pass(system: System, strips: int, threads: int) -> int:
    """With many groups, the rings of the usual number of steps outgrow the second-level cache."""
    layout = system.layout
    usual, row = time_tiling.STEPS_IN_STRIPS, 8 * layout.states * layout.pitch
    if layout.groups == 1 or strips > 1 or 3 * usual * row <= _RING_BYTES:
        return usual
    if 2 * layout.rows * row <= _SHARED_BYTES:  # A pass is then cheap, and half the rings fit.
        return usual // 2
    # Threads compute more rows twice the more steps there are, so they need many rows.
    has_room = 6 * usual * row <= _SHARED_BYTES and layout.rows >= 10 * usual * (threads - 1)
    return 2 * usual if has_room else usual


class TiledEuler(Euler):
    """Takes the steps u ← u + h·f(u, t) as `time_tiling` does, with the same numbers as `Euler`."""

    registers = 3

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        layout, threads = system.layout, self.workspace.most_threads
        width = -(-layout.columns // LANES) * LANES
        widest = max(
            8 * LANES, _RING_BYTES // (8 * 3 * time_tiling.STEPS_IN_STRIPS * layout.states)
        )
        # With many groups no ring fits, and long lines then stream best from the next cache.
        widest = max(widest, 64 * LANES) if layout.groups > 1 else widest
        # A periodic row needs both of its ends at once.
        strips = 1 if layout.periodic[-1] or layout.rows == 1 else -(-width // widest)
        strip = -(-width // (strips * LANES)) * LANES
        self._depth = _steps_per_pass(system, strips, threads)
        lines = (threads, self._depth, time_tiling.LINES_PER_STEP, layout.states, layout.pitch)
        self._rings = aligned_zeros(lines)
        self._plan_array = np.zeros(time_tiling.SIZE, dtype=np.int64)
        self._plan_array[time_tiling.RINGS] = address(self._rings)
        self._plan_array[time_tiling.RINGS_SIZE] = self._rings[0].size
        self._plan_array[time_tiling.RING_PITCH] = padded(min(strip + 2 * LANES, width))
        self._plan_array[time_tiling.STRIP] = strip
        self._was_in_doubt = False
        passes = _VALUES_PER_CHECK / (self._depth * layout.states * layout.rows * width)
        self._steps_per_check = min(self._depth * max(1, int(passes)), _MOST_STEPS_PER_CHECK)

    def run(self, stretch: Stretch, most_steps: int) -> None:
        dt, remaining = self.options.dt, stretch.end - self.t
        assert dt is not None
        whole = int(remaining / dt + 1e-6)
        most_steps = 1 if self._was_in_doubt else most_steps
        h, steps = (dt, min(whole, most_steps, self._steps_per_check)) if whole else (remaining, 1)
        verdict, culprit = self._try_steps(steps, h, stretch)
        if verdict != ACCEPTED:
            # Go again one by one, to keep the very last good state.
            for _ in range(steps):
                verdict, culprit = self._try_steps(1, h, stretch)
                if verdict != ACCEPTED:
                    raise Stuck(verdict, culprit)
                if self.way_back:
                    break
        self._was_in_doubt = self.way_back is not None

    def _try_steps(self, steps: int, h: float, stretch: Stretch) -> tuple[int, int]:
        workspace, plan = self.workspace, self._plan_array
        source, target = STATE, 1
        for done in range(0, steps, self._depth):
            plan[time_tiling.SOURCE], plan[time_tiling.TARGET] = (
                workspace.places[source],
                workspace.places[target],
            )
            plan[time_tiling.STEPS] = min(steps - done, self._depth)
            plan[time_tiling.MEASURE] = steps - done <= self._depth
            is_due = (done + self._depth) % _STEPS_PER_SCREEN == 0
            plan[time_tiling.SCREENED] = is_due or plan[time_tiling.MEASURE]
            times = (self.t + done * h, stretch.earliest, stretch.latest)
            workspace.launch(
                time_tiling.run_strips, time_tiling.run_strips_parallel, plan, times, h
            )
            source, target = target, 3 - target
        self.evaluations += steps
        in_doubt = self.screen is not None and self.screen.take_flag()
        if in_doubt and steps > 1:
            return INACCURATE, 0
        verdict, culprit, _ = judge(self.ledger, workspace.seen, 0.0, 0.0)
        if verdict == ACCEPTED:
            self.way_back = (source, self.t) if in_doubt else None
            workspace.swap(STATE, source)
            self.t += steps * h
            self.t = stretch.end if stretch.end - self.t < 1e-6 * h else self.t
            self.steps += steps
        return verdict, culprit
