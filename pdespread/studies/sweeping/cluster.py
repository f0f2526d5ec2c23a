"""Run a sweep on a Dask cluster."""

from __future__ import annotations

import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from ...errors import ComputationError, InputError, PdespreadWarning, require
from ...jit import parallel_region
from .point_runs import Row, Runner, Task, failed_row
from .serialisation import pack, unpack
from .work_queue import Batch, WorkQueue

_SECONDS_A_BATCH = 0.5  # Dask spends milliseconds on each task
_BATCHES_A_THREAD = 2
_SECONDS_TO_CONNECT = 10
_SECONDS_OF_PATIENCE = 10
_LOST = "Its Dask worker died, and again when it ran alone. It may have run out of memory."

_kept = threading.local()  # on a worker: the runner of the latest sweep


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Yield a Dask client, connecting to the scheduler first if given its address."""
    distributed = require("distributed", "dask")
    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise InputError("client: it must be a running Dask client, and not asynchronous.")
        yield client
        return
    if not isinstance(client, str) or not client.strip():
        raise InputError(
            f"client: expected a Dask Client or a scheduler's address, not {client!r}."
        )
    try:
        own = distributed.Client(client, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{client}': {error}. "
            "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
        ) from None
    with own:
        yield own


def run_on_cluster(client: Any, runner: Runner, queue: WorkQueue) -> None:
    """Run every point on the cluster's workers."""
    from distributed import KilledWorker

    name = f"sweep-{uuid.uuid4().hex}"
    running: dict[Any, Batch] = {}
    hosts: dict[Any, str] = {}  # the worker that each point on trial has to itself
    done: SimpleQueue[Any] = SimpleQueue()
    try:
        packed = pack(runner.job)
    except InputError:  # the workers may have the user's modules, and import what cannot be sent
        packed = pack(runner.job, own_modules=False)
    try:
        samples = []
        for task in queue.samples()[:3]:
            with suppress(InputError):
                samples.append(_with_files(task, runner))
        # One worker compiles first, for all that share its cache. As the result of a task,
        # unlike scattered data, the job is made again if the workers that hold it die.
        job = _submit(client, _prepare, name, packed, samples, key=name)
        threads = _Threads(client)
        while len(queue):
            while len(running) < _BATCHES_A_THREAD * threads.count() and (
                batch := queue.take(threads.count(), _SECONDS_A_BATCH, machines=threads.workers)
            ):
                batch, tasks = _sendable(batch, runner, queue)
                if not batch:
                    continue
                free = {*client.nthreads()} - {*hosts.values()} if queue.is_on_trial(batch) else ()
                where = {"workers": [min(free)], "allow_other_workers": True} if free else {}
                future = _submit(client, _run, name, job, _Parcel(tasks), **where)
                running[future] = batch
                if free:
                    hosts[future] = min(free)
                future.add_done_callback(done.put)
            try:
                future = done.get(timeout=1 if running else 0)
            except Empty:
                continue
            try:
                answer = future.result()
            except KilledWorker:
                if job.status == "error":
                    raise
                answer = None
            hosts.pop(future, None)
            if answer is None:
                queue.lose(running.pop(future), _LOST)
            else:
                queue.finish(running.pop(future), *answer)
    except (InputError, ComputationError, Warning):
        raise
    except (Exception, CancelledError) as error:
        raise ComputationError(
            "The Dask cluster could not run the sweep. Check that the scheduler is up, and that it "
            "and the workers have this version of pdespread, and every package that an observable "
            f"imports. {type(error).__name__}: {error}"
        ) from error
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.cancel(list(running))
                client.set_metadata(name, None)


class _Parcel:
    """Keeps Dask from searching a batch for keys and tasks of its own."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks, self.name = tasks, uuid.uuid4().hex


class _Threads:
    """The size of the cluster, which may grow or shrink during the sweep."""

    def __init__(self, client: Any) -> None:
        self._client, self._count, self._asked, self.workers = client, 0, -1e9, 1
        self._warn_at = time.monotonic() + _SECONDS_OF_PATIENCE

    def count(self) -> int:
        now = time.monotonic()
        if now - self._asked > 1:
            if self._client.status != "running":
                raise ConnectionError("the connection to the scheduler is lost")
            threads = self._client.nthreads()
            self._count, self._asked, self.workers = sum(threads.values()), now, len(threads) or 1
            if self._count:
                self._warn_at = now + _SECONDS_OF_PATIENCE
            elif now > self._warn_at:
                self._warn_at = float("inf")
                message = "The Dask cluster has no workers. The sweep waits for one."
                warnings.warn(message, PdespreadWarning, stacklevel=2)
        return max(1, self._count)


def _submit(client: Any, function: Any, *arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a country's maps, once
        return client.submit(function, *arguments, pure=False, **options)


def _sendable(batch: Batch, runner: Runner, queue: WorkQueue) -> tuple[Batch, list[Task]]:
    sent, tasks = [], []
    for index, task in zip(batch, queue.tasks(batch), strict=True):
        try:
            tasks.append(_with_files(task, runner))
            sent.append(index)
        except InputError as error:
            queue.finish([index], [failed_row(runner.job, str(error))])
    return sent, tasks


def _with_files(task: Task, runner: Runner) -> Task:
    """Read here any file that a point needs and the scenario has not read, such as another map."""
    if runner.variants.is_quick(task.point):
        return task
    scenario = runner.job.scenario
    variant = scenario.with_overrides(task.point)
    is_covered = variant.plan.sources.loaded.keys() <= scenario.plan.sources.loaded.keys()
    return task if is_covered else Task(task.point, variant)


def _runner(name: str, packed: bytes) -> Runner:
    if getattr(_kept, "name", None) != name:
        _kept.runner, _kept.name = Runner(unpack(packed)), name
    return _kept.runner


def _is_first_try(sweep: str, task: str) -> bool:
    """Tell the scheduler that a task has begun, and return whether that is news.

    Dask hands the task of a dead worker to the next, until four have died. That number is the
    whole scheduler's setting, so it is the task that must decline.
    """
    from distributed import get_client

    client = get_client()
    if client.get_metadata([sweep, task], default=False):
        return False
    client.set_metadata([sweep, task], True)
    return True


def _prepare(name: str, packed: bytes, samples: list[Task]) -> bytes:
    runner = _runner(name, packed)
    if _is_first_try(name, "warm-up"):
        with parallel_region():
            runner.warm_up(samples)
    return packed


def _run(name: str, packed: bytes, parcel: _Parcel) -> tuple[list[Row], float] | None:
    """Return the rows of a batch and their seconds, or None if a worker has died with it."""
    runner = _runner(name, packed)
    if not _is_first_try(name, parcel.name):
        return None
    with parallel_region():  # holding it keeps the kernels to the one thread that Dask gave
        return runner.run(parcel.tasks)
