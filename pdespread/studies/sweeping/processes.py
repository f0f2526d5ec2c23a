"""Run a sweep on the cores of this machine.

Processes, as a third of a small run is spent in Python. On Linux they are forked after compiling,
so that they start in milliseconds with the machine code in memory.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from ...errors import ComputationError
from ...jit import parallel_region
from ...limits import available_memory
from .point_runs import Job, Runner
from .serialisation import pack, unpack
from .work_queue import Batch, WorkQueue

# macOS's system libraries do not survive a fork, and Windows has none.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_SECONDS_TO_START = {"fork": 0.01, "spawn": 2.0}
_WORTH_STARTING = 4  # a worker needs this many times its start-up in work
_STEPS_OF_A_SHORT_RUN = 30
_BYTES_A_VALUE = 8 * 24
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        cores = min(cores or 1, math.ceil(quota / period))
    return cores or 1


def run_here(runner: Runner, queue: WorkQueue, workers: int | None) -> None:
    """Run every point, in `workers` processes, or else in as many as pay for their start."""
    most = min(workers or _affordable(runner.job), len(queue))
    if most > 1 and not multiprocessing.current_process().daemon:
        # While this is held, and in forked copies of it, kernels keep to one thread.
        with parallel_region():
            step = runner.warm_up(queue.samples())
            least = 0.0 if workers else _WORTH_STARTING * _SECONDS_TO_START[START_METHOD]
            if START_METHOD == "spawn" and step * _STEPS_OF_A_SHORT_RUN < least:
                _run_in_this_process(runner, queue, seconds=least / 20)
            if queue.seconds_left > 2 * least:
                _run_in_workers(runner, queue, most, least)
    _run_in_this_process(runner, queue, math.inf)


def _affordable(job: Job) -> int:
    model = job.scenario.model
    values = (len(model.compartments) + len(model.transitions)) * math.prod(job.scenario.grid.shape)
    if values < 100_000:
        return usable_cores()
    return max(1, min(usable_cores(), available_memory() // (_BYTES_A_VALUE * values) - 1))


def _run_in_this_process(runner: Runner, queue: WorkQueue, seconds: float) -> None:
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline and (batch := queue.take(1, min(seconds, 0.1))):
        queue.finish(batch, *runner.run(queue.tasks(batch)))


def _run_in_workers(runner: Runner, queue: WorkQueue, most: int, least_seconds: float) -> None:
    workers: list[_Worker] = []
    try:
        while len(queue):
            is_worth_more = not workers or queue.seconds_left > least_seconds * len(workers)
            is_growing = is_worth_more and len(workers) < most and all(w.batch for w in workers)
            if is_growing:
                try:
                    workers.append(_Worker(runner))
                except OSError:  # no more processes or memory are to be had
                    if not (most := len(workers)):
                        return
            # Answers are heard between starts too, as they tell how much work is left.
            busy = {each.connection: each for each in workers if each.batch}
            for connection in wait(list(busy), 0 if is_growing else None) if busy else []:
                if not busy[connection].collect(queue):
                    workers.remove(busy[connection])
            for each in workers:
                if not each.batch:
                    each.give(queue.take(most), queue)
    finally:
        for each in workers:  # all at once, as freeing a process's memory takes milliseconds
            each.process.kill()
        for each in workers:
            each.stop()


class _Worker:
    """A process that runs the batches it is sent."""

    def __init__(self, runner: Runner) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.connection, far_end = context.Pipe()
        self.batch: Batch = []
        self._is_ready = False
        is_fork = START_METHOD == "fork"
        given = runner if is_fork else pack(runner.job)
        self.process = context.Process(target=_serve, args=(far_end, given), daemon=True)
        main = sys.modules["__main__"]
        # A fork must not copy the compiler's lock as held by some other thread.
        with global_compiler_lock, warnings.catch_warnings(), far_end:
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            try:
                if not is_fork:  # or the new process would run the user's script again
                    sys.modules["__main__"] = ModuleType("__main__")
                self.process.start()
            finally:
                sys.modules["__main__"] = main

    def give(self, batch: Batch, queue: WorkQueue) -> None:
        self.batch = batch
        if batch:
            with suppress(OSError):  # `collect` will find it dead
                self.connection.send_bytes(pickle.dumps(queue.tasks(batch)))

    def collect(self, queue: WorkQueue) -> bool:
        """Take the worker's next message, and return whether it is alive."""
        try:
            message = self.connection.recv()
        except (EOFError, OSError):
            self.stop()
            if not self._is_ready:
                raise ComputationError(
                    "A worker process could not start. Use --workers 1 (workers=1 in Python)."
                ) from None
            queue.lose(
                self.batch,
                f"Its worker process died, and again when it ran alone (exit code "
                f"{self.process.exitcode}). It may have run out of memory.",
            )
            return False
        if self._is_ready:
            batch, self.batch = self.batch, []
            queue.finish(batch, *message)
        self._is_ready = True
        return True

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def _serve(connection: Any, given: Runner | bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    runner = given if isinstance(given, Runner) else Runner(unpack(given))
    with parallel_region(), suppress(EOFError, OSError):
        connection.send("ready")
        while True:
            answer = runner.run(connection.recv())
            with suppress(AttributeError):
                sys.stdout.flush()  # what a user's function printed
            connection.send(answer)


def _end_with_parent() -> None:
    """Leave no worker computing for a sweep that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
