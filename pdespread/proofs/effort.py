"""A limit on how long SymPy may work, since it has none of its own."""

from __future__ import annotations

import contextlib
import ctypes
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import ComputationError

Value = TypeVar("Value")

# Processor seconds, so that a busy machine reaches the same verdicts as an idle one.
STEP_SECONDS = 5.0
TASK_SECONDS = 30.0
_POLL_SECONDS = 0.05

# What SymPy raises when a problem is beyond it.
_BEYOND_SYMPY = (ArithmeticError, NotImplementedError, RecursionError, TypeError, ValueError)


class OutOfTime(ComputationError):
    """SymPy did not finish within its limit."""


class _Stop(BaseException):
    """Ends a worker. SymPy catches ordinary exceptions and carries on."""


def bounded(work: Callable[[], Value], what: str, seconds: float | None = None) -> Value:
    """Return `work()`, or raise `OutOfTime`. `what` completes "SymPy could not ...".

    A thread does the work, because alarms exist only on Unix and only in the main thread.
    """
    seconds = TASK_SECONDS if seconds is None else seconds
    outcome: dict[str, Any] = {}
    finished = threading.Event()

    def run() -> None:
        with contextlib.suppress(_Stop):
            try:
                outcome["value"] = work()
            except BaseException as error:
                outcome["error"] = error
            finished.set()

    worker = threading.Thread(target=run, name="sympy", daemon=True)
    deadline = time.process_time() + seconds
    try:
        worker.start()
        while not finished.wait(_POLL_SECONDS):
            if time.process_time() > deadline:
                raise OutOfTime(f"SymPy could not {what} in {seconds:g} seconds.")
    finally:
        while worker.is_alive() and not finished.is_set():
            identity = ctypes.c_ulong(worker.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_Stop))
            worker.join(10 * _POLL_SECONDS)
    if "error" in outcome:
        raise outcome["error"]
    return outcome["value"]


def attempt(work: Callable[[], Value]) -> Value | None:
    """Return `work()`, or None if SymPy fails at it or takes too long over one step."""
    from sympy.polys.polyerrors import BasePolynomialError

    try:
        return bounded(work, "finish a step", STEP_SECONDS)
    except (OutOfTime, BasePolynomialError, *_BEYOND_SYMPY):
        return None
