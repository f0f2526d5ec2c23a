"""Run a session on a thread of its own, so that the window never waits for it."""

from __future__ import annotations

import functools
import math
import os
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ..errors import BlowUpError, ComputationError, InputError
from ..scenario import Scenario
from .frame import Camera, Frame
from .session import Session

FRAME_SECONDS = 1 / 40
_SECONDS_PER_RUN = 40
_REST_PER_CHANGE, _LONGEST_REST = 12, 0.5  # in durations of the last change, and in seconds


@dataclass
class Job:
    """Work for the thread. A waiting job gives way to the next one with the same `key`."""

    work: Callable[[], object]
    key: str | None = None
    is_done: bool = False
    error: Exception | None = None


class Worker:
    """Owns the session. Another thread sets `running`, `holding` and `speed`, and reads `frame`."""

    def __init__(self) -> None:
        self.frame: Frame | None = None
        self.notices: deque[tuple[str, bool]] = deque()  # each text, and whether it is an error
        self.running = False
        self.holding = False  # time waits, as while a stroke is being drawn
        self.speed = 1.0  # in multiples of the pace that shows a whole run in 40 s
        self.activity = ""
        self.is_stepping = False
        self._goal: float | None = None  # of a single step
        self._jobs: deque[Job] = deque()
        self._is_working = self._is_closed = False
        self._wake = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="pdespread-live", daemon=True)
        self._thread.start()

    @property
    def has_jobs(self) -> bool:
        """Whether some job or step has yet to show in `frame`."""
        return bool(self._jobs) or self._is_working or self._goal is not None

    def open(self, scenario: Callable[[], Scenario]) -> Job:
        """Go over to another scenario. If it cannot be read, the present one stays."""
        return self._queue(Job(lambda: self._open(scenario)))

    def submit(self, action: Callable[[Session], object], key: str | None = None) -> Job:
        """Do something to the session, between two steps and in the order of the calls."""
        return self._queue(Job(lambda: action(self._session), key))

    def pause(self) -> None:
        """Stop the clock."""
        self.running, self._goal = False, None

    def step(self) -> None:
        """Stop the clock, and go on by a round interval that suits the speed."""

        def aim(session: Session) -> None:
            interval = 10.0 ** round(math.log10(self._pace / 5))
            start = session.t if self._goal is None else self._goal
            self._goal = float(f"{(math.floor(start / interval + 1e-9) + 1) * interval:.12g}")

        self.running = False
        self.submit(aim)

    def close(self) -> None:
        """Ask the thread to end once its present work is done."""
        with self._wake:
            self._is_closed = True
            self._wake.notify()

    def join(self) -> None:
        """Wait for the thread to end."""
        self._thread.join()

    @property
    def _pace(self) -> float:
        return self.speed * (self._session.scenario.until or 1.0) / _SECONDS_PER_RUN

    def _queue(self, job: Job) -> Job:
        with self._wake:
            if job.key and self._jobs and self._jobs[-1].key == job.key:
                self._jobs.pop().is_done = True
            self._jobs.append(job)
            self._wake.notify()
        return job

    def _serve(self) -> None:
        _leave_a_core()
        due = ticked = rested = time.perf_counter()
        while True:
            with self._wake:
                if not (self._is_closed or self._has_job_due(rested)):
                    self._wake.wait(due - time.perf_counter())
                if self._is_closed:
                    return
                self._is_working = self._has_job_due(rested)
                job = self._jobs.popleft() if self._is_working else None
            start = time.perf_counter()
            if job:
                job.error = self._attempt(job.work)
                job.is_done, self._is_working = True, False
                if job.key:
                    now = time.perf_counter()
                    rested = now + min(_REST_PER_CHANGE * (now - start), _LONGEST_REST)
            elif start >= due:
                elapsed, ticked = min(start - ticked, 4 * FRAME_SECONDS), start
                due = max(due + FRAME_SECONDS, start)
                self.is_stepping = True
                if self.frame and (self._goal is not None or (self.running and not self.holding)):
                    self._attempt(functools.partial(self._advance, elapsed))
                self.is_stepping = False

    def _has_job_due(self, rested: float) -> bool:
        """Jobs come before steps, but a dragged slider must not bring the clock to a halt."""
        if len(self._jobs) == 1 and self._jobs[0].key and self.running:
            return time.perf_counter() >= rested
        return bool(self._jobs)

    def _attempt(self, work: Callable[[], object]) -> Exception | None:
        """Do some work and publish its outcome. A failure pauses the run, with its message."""
        try:
            work()
            self.frame = self._camera.take()
        except Exception as error:
            self.pause()
            with suppress(Exception):
                self.frame = self._camera.take()
            self.notices.append((self._explain(error), True))
            return error
        finally:
            self.activity = ""
        return None

    def _explain(self, error: Exception) -> str:
        if isinstance(error, InputError | ComputationError):
            source = self.frame.moment.scenario.plan.name if self.frame else ""
            mend = " Change a value, or undo the last change." * isinstance(error, BlowUpError)
            return str(error).removeprefix(f"{source}: ") + mend
        if isinstance(error, MemoryError):
            return "Out of memory. Use fewer cells."
        if os.environ.get("PDESPREAD_TRACEBACK"):
            traceback.print_exception(error)
        return f"{type(error).__name__}: {error}. This is a fault in pdespread."

    def _open(self, scenario: Callable[[], Scenario]) -> None:
        self.pause()
        self.activity = "Opening the scenario…"
        session = Session(scenario())
        earlier = self.frame.moment if self.frame else None
        if earlier and _are_comparable(earlier.scenario, session.scenario):
            session._timeline.begin_after(session.scenario, earlier)
        self._session, self._camera = session, Camera(session)
        self.frame, self.activity = self._camera.take(), "Compiling the model…"
        with suppress(InputError, ComputationError):  # The first real step will report it.
            session._timeline.warm_up()

    def _advance(self, elapsed: float) -> None:
        session, goal = self._session, self._goal
        until, start = session.scenario.until, session.t
        if goal is None:
            # Round times keep a saved scenario readable.
            span = self._pace * elapsed
            target = max(start, round(start + span, 2 - math.floor(math.log10(span))))
            target = min(target, until) if start < until else target
        else:
            target = max(goal, start)
        session._timeline.advance(target, seconds=0.7 * FRAME_SECONDS)
        self.frame = self._camera.take()
        if goal is None and start < until == session.t:
            self.running = False
            self.notices.append((f"The scenario ends at time {until:g}. Run goes further.", False))
        elif goal is not None and session.t >= goal:
            self._goal = None


def _are_comparable(one: Scenario, other: Scenario) -> bool:
    """Tell whether the curves of one scenario make sense as ghosts in the other."""
    same_place = one.grid.axes_bounds == other.grid.axes_bounds
    first, second = ((each.model.compartments, each.model.groups) for each in (one, other))
    return same_place and first == second


def _leave_a_core() -> None:
    """Keep one core for drawing. The setting is this thread's own."""
    import numba

    if numba.config.NUMBA_NUM_THREADS > 1:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS - 1)
