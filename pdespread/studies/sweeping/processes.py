"""Run a sweep on the cores of this machine.

Processes, as a third of a small run is spent in Python. loky starts them afresh, without running
the user's script again. A fork would be quicker, but GNU OpenMP aborts one whose parent has used
it. Workers are not kept for the next sweep, since they would keep old copies of the user's modules.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import re
import sys
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from ...errors import InputError, PdespreadWarning
from ...jit import parallel_region
from ...limits import available_memory
from ...solvers import deferred_interrupt
from .point_runs import Job, Row, Runner, Task
from .serialisation import pack, unpack
from .work_queue import Batch, WorkQueue
from .worker_setup import ENVIRONMENT, set_up

_SECONDS_TO_START = 2.5  # to import pdespread, and load the compiled code from the disk cache
_SECONDS_WORTH_SHARING = 2 * _SECONDS_TO_START  # two workers then gain what their start loses
_SECONDS_OF_A_TRIAL = 0.1
_SECONDS_TO_SETTLE = 0.5  # the first points are slow, as they import what observables need
_BYTES_A_VALUE = 8 * 24
_BYTES_A_WORKER = 250 * 2**20
_FILES_A_WORKER = 16  # pipes, and on macOS semaphores

_kept: dict[str, Runner] = {}  # in a worker: its runner


class _NoWorkersError(Exception):
    """Workers cannot run this sweep, though the calling process can."""


def run_here(runner: Runner, queue: WorkQueue, workers: int | None) -> None:
    """Run every point, in `workers` processes, or else in as many as pay for their start."""
    most = min(workers or _affordable(runner.job), len(queue)) if workers != 1 else 1
    if most > 1 and not multiprocessing.current_process().daemon:
        # While this is held, kernels keep to one thread, so this compiles what workers will load.
        with parallel_region():
            seconds = runner.warm_up(queue.samples(), 0 if workers else _SECONDS_OF_A_TRIAL)
            if not workers and seconds * len(queue) < _SECONDS_WORTH_SHARING:
                _run_while_short(runner, queue)
        try:
            if len(queue):
                _run_in_workers(runner.job, queue, most, 0 if workers else _SECONDS_TO_START)
        except _NoWorkersError as error:
            message = f"{error} The sweep runs in this process alone."
            warnings.warn(message, PdespreadWarning, stacklevel=3)
    while len(queue):
        _run_a_batch(runner, queue)


def _affordable(job: Job) -> int:
    from loky import cpu_count  # which heeds a container's quota, and the affinity

    model = job.scenario.model
    values = (len(model.compartments) + len(model.transitions)) * math.prod(job.scenario.grid.shape)
    fitting = available_memory() // (_BYTES_A_WORKER + _BYTES_A_VALUE * values) - 1
    return max(1, min(cpu_count(), fitting))


def _run_while_short(runner: Runner, queue: WorkQueue) -> None:
    """Run points here, until it turns out that the rest would repay starting workers."""
    settled = time.perf_counter() + _SECONDS_TO_SETTLE
    while len(queue):
        _run_a_batch(runner, queue)
        is_long = len(queue) > 1 and queue.seconds_left > _SECONDS_WORTH_SHARING
        if is_long and time.perf_counter() > settled:
            return


def _run_a_batch(runner: Runner, queue: WorkQueue) -> None:
    batch = queue.take(1)
    queue.finish(batch, *runner.run(queue.tasks(batch)))


def _run_in_workers(job: Job, queue: WorkQueue, most: int, least_seconds: float) -> None:
    """Start up to `most` workers, while each has `least_seconds` of work to do."""
    try:
        packed = pack(job, with_imports=True)
    except InputError as error:
        raise _NoWorkersError(error) from None
    _allow_open_files(most)
    workers: list[_Worker] = []
    answers: SimpleQueue[tuple[_Worker, Future[Any]]] = SimpleQueue()
    try:
        while len(queue):
            for each in workers:
                if each.is_idle and (batch := queue.take(most)):
                    each.give(batch, queue.tasks(batch))
            wanted = max(2, queue.seconds_left / least_seconds) if least_seconds else most
            while len(workers) < min(most, wanted, len(queue)):
                try:
                    with deferred_interrupt():  # or Ctrl-C could leave a worker off the list
                        workers.append(_Worker(packed, answers))
                except (OSError, NotImplementedError) as error:  # no processes or no semaphores
                    if not (most := len(workers)):
                        raise _NoWorkersError(f"No worker process can start: {error}.") from None
            try:
                worker, answer = answers.get(timeout=0.5)  # or Windows would not hear Ctrl-C
            except Empty:
                continue
            batch, worker.batch, failure = worker.batch, [], answer.exception()
            if failure is None:
                worker.is_idle = True
                if batch:
                    queue.finish(batch, *answer.result())
                continue
            workers.remove(worker)
            worker.stop()
            if batch:
                queue.lose(batch, _obituary(failure))
            elif not (most := len(workers)):
                reason = f"{type(failure).__name__}: {str(failure).partition('. ')[0]}"
                raise _NoWorkersError(f"No worker process can load the sweep ({reason}).")
    finally:
        # All at once, as freeing a process's memory takes milliseconds.
        with ThreadPoolExecutor(len(workers) or 1) as threads:
            list(threads.map(_Worker.stop, workers))


class _Worker:
    """A pool of one process.

    When a process dies, loky kills the rest of its pool, with their points. And on Windows a pool
    holds at most 61, since one thread can wait for no more than 63 handles.
    """

    def __init__(self, packed: bytes, answers: SimpleQueue[Any]) -> None:
        from loky import ProcessPoolExecutor
        from loky.backend import get_context

        self.batch: Batch = []
        self._answers = answers
        self._pool = ProcessPoolExecutor(
            1,
            context=get_context("loky"),
            initializer=set_up,
            initargs=(os.getpid(),),
            env=ENVIRONMENT,
        )
        self._submit(_load, packed)

    def give(self, batch: Batch, tasks: list[Task]) -> None:
        self.batch = batch
        self._submit(_run, tasks)

    def stop(self) -> None:
        self._pool.shutdown(kill_workers=True)

    def _submit(self, function: Any, argument: Any) -> None:
        from loky import BrokenProcessPool

        self.is_idle = False
        try:
            answer = self._pool.submit(function, argument)
        except BrokenProcessPool as error:  # it died while it was idle
            answer = Future()
            answer.set_exception(error)
        answer.add_done_callback(lambda done: self._answers.put((self, done)))


def _obituary(failure: BaseException) -> str:
    code = re.search(r"\((-?\d+)\)\}", str(failure))  # loky writes {SIGKILL(-9)}
    how = f" (exit code {code[1]})" if code else ""
    return (
        f"Its worker process died, and again when it ran alone{how}. It may have run out of memory."
    )


def _allow_open_files(workers: int) -> None:
    """Raise the limit on open files, which at its default would stop a large machine's workers."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < (needed := 128 + _FILES_A_WORKER * workers):
            with suppress(OSError, ValueError):
                allowed = needed if hard < 0 else min(needed, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def _load(packed: bytes) -> None:
    _kept["runner"] = Runner(unpack(packed))


def _run(tasks: list[Task]) -> tuple[list[Row], float]:
    answer = _kept["runner"].run(tasks)
    with suppress(AttributeError):
        sys.stdout.flush()  # what a user's function printed
    return answer
