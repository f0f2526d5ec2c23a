"""`sweep` itself."""

from __future__ import annotations

import datetime
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from ...errors import InputError, PdespreadWarning
from ...files import PathLike
from ...jit import check_enabled
from ...scenario import Scenario
from ..formulas import Observable, name_observables
from ..notices import progress_bar
from ..variants import ScenarioLike, as_scenario, check_names
from .fingerprint import fingerprint
from .journal import held_table, journal, resumed
from .observables import summary_names
from .point_runs import FAILED, Job, Row, Runner
from .points import Points, read_points
from .processes import run_here
from .stop_rules import STATUSES, check_rule
from .sweep_table import WORDS, Sweep, describe
from .work_queue import Batch, WorkQueue

MAX_WORKERS = 1024


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Any] | Iterable[Mapping[str, Any]] | PathLike,
    *,
    observe: Observable | Iterable[Observable] | Mapping[str, Observable] | None = None,
    until: float | str | datetime.date | None = None,
    stop: str = "time",
    tolerance: float = 1e-6,
    out: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Run a scenario at many points, and return what is observed at each.

    A point that fails is recorded with its reason, and a warning counts such points.

    Args:
        scenario: A scenario, its file, or its name in the catalog.
        vary: The values of each parameter or dotted path, to be combined into a grid. Or a list
            of points, a data frame or a CSV file of them.
        observe: Expressions such as "peak" or "mean(I/(S + I))", or functions of a point's
            `Result`; a dict names them. They add to each compartment's mean, total, min and max.
        until: The last time or date, in place of the scenario's.
        stop: "steady" stops sooner at a steady state, and "end" when the epidemic is over.
        tolerance: How near to steady, or what share of their peak the infected must fall to.
        out: A CSV file that gains a row as each point finishes. Nobody else can write it meanwhile.
        force: Replace `out` if it exists.
        resume: Run only the points that `out` lacks, or that failed.
        workers: The number of processes. By default, a long sweep uses all cores.
        client: A Dask `Client`, or the address of a scheduler, to run on instead.
        progress: Show a bar. By default there is one on a terminal and in a notebook.

    Returns:
        The table of results, indexed by the name of an observable.

    Raises:
        InputError: An argument is wrong, or `out` exists, is in use or holds a different sweep.
    """
    points = read_points(vary)
    with ExitStack() as stack:
        output = stack.enter_context(held_table(out, force=force, resume=resume))
        _check_workers(workers, client)
        if client is None:
            check_enabled()  # or every point would fail for this one reason
        scenario = as_scenario(scenario)
        if until is not None:
            if "run.until" in points.values:
                raise InputError("run.until is varied, so `until` cannot be given too.")
            scenario = scenario.with_overrides({"run.until": until})
        job = _make_job(scenario, points, observe, stop, tolerance)
        result = Sweep(job, points, fingerprint(job))
        if output and resume and output.file.exists():
            result = resumed(output.path, result)
        runner = Runner(result._job)
        waiting = [index for index, status in enumerate(result._statuses) if not status]

        if client is not None:
            from .cluster import connected, run_on_cluster

            client = stack.enter_context(connected(client))
        file = stack.enter_context(journal(output, result))
        done = len(points) - len(waiting)
        bar = stack.enter_context(
            progress_bar(progress, total=len(points), initial=done, unit=" points")
        )

        def deliver(batch: Batch, rows: Sequence[Row]) -> None:
            for index, row in zip(batch, rows, strict=True):
                result._store(index, row)
            if file:
                file.add(batch)
            if bar is not None:
                bar.update(len(batch))

        queue = WorkQueue(runner.job, points, waiting, deliver)
        if client is None:
            run_here(runner, queue, workers)
        elif waiting:
            run_on_cluster(client, runner, queue)
    _warn(result)
    return result


def _check_workers(workers: Any, client: Any) -> None:
    if workers is None:
        return
    if client is not None:
        raise InputError("A Dask cluster has its own workers, so do not give their number.")
    if not (isinstance(workers, numbers.Integral) and 1 <= int(workers) <= MAX_WORKERS):
        raise InputError(f"workers must be from 1 to {MAX_WORKERS:,}, not {workers!r}.")


def _make_job(scenario: Scenario, points: Points, observe: Any, stop: str, tolerance: float) -> Job:
    check_names(scenario, points.samples())
    check_rule(stop, tolerance, scenario)
    observables, always = name_observables(observe), summary_names(scenario)
    for name, observable in observables.items():
        if name in (*WORDS, *points.values) or (name in always and observable != name):
            raise InputError(f"observe: there is a column '{name}' already. Choose another name.")
    for name in points.values.keys() & {*WORDS, *always}:
        raise InputError(f"'{name}' names a column of every sweep. Vary it as parameters.{name}.")
    columns = [*always, *(name for name in observables if name not in always)]
    return Job(scenario, observables, columns, stop, tolerance)


def _warn(result: Sweep) -> None:
    statuses, notes, job = result._statuses, result._notes, result._job
    unmet = None if job.stop == "time" else STATUSES[job.stop][1]
    groups = {
        "failed": [i for i, status in enumerate(statuses) if status == FAILED],
        f"ran out of time and are marked '{unmet}'; raise run.until": [
            i for i, status in enumerate(statuses) if status == unmet
        ],
        "gave a warning": [i for i, note in enumerate(notes) if note and statuses[i] != FAILED],
    }
    for what, indices in groups.items():
        if indices:
            first = f"{describe(result._points[indices[0]])}. {notes[indices[0]]}".rstrip()
            message = f"{len(indices):,} of {len(result):,} points {what}. The first is {first}"
            warnings.warn(message, PdespreadWarning, stacklevel=3)
