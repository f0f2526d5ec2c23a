"""A limit on how long SymPy may work, since it has none of its own.

One thread does the work, because alarms exist only on Unix and only in the main thread. The caller
watches the clock, and raises `_Stop` in that thread. Python discards an exception that lands in a
finaliser or a weak reference's callback, so the stop is repeated until it takes, and whatever work
returns after its deadline is discarded.
"""

from __future__ import annotations

import contextlib
import ctypes
import sys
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
_MOST_STOPS = 100

# What SymPy raises when a problem is beyond it.
_BEYOND_SYMPY = (ArithmeticError, NotImplementedError, RecursionError, TypeError, ValueError)


class OutOfTime(ComputationError):
    """SymPy did not finish within its limit."""


class _Stop(BaseException):
    """Ends a piece of work. SymPy catches ordinary exceptions and carries on."""


class _Worker(threading.Thread):
    """Does one task. `deadlines` holds that of the task, then those of the steps under way."""

    def __init__(self, work: Callable[[], Any], deadline: float) -> None:
        super().__init__(name="sympy", daemon=True)
        self._work, self.deadlines = work, [deadline]
        self.outcome: dict[str, Any] = {}

    def run(self) -> None:
        with contextlib.suppress(_Stop):
            try:
                self.outcome["value"] = self._work()
            except _Stop:
                pass
            except BaseException as error:
                self.outcome["error"] = error
            self.deadlines.clear()

    def step(self, work: Callable[[], Any], deadline: float) -> dict[str, Any]:
        """Do a part of the task, in this thread. The outcome is empty if time ran out."""
        depth = len(self.deadlines)
        try:
            try:
                self.deadlines.append(deadline)
                return {"value": work()}
            finally:
                del self.deadlines[depth:]
        except _Stop:
            del self.deadlines[depth:]
            if self.is_late():
                raise
            return {}

    def is_late(self) -> bool:
        return time.process_time() > min(self.deadlines, default=float("inf"))

    def watch(self) -> dict[str, Any]:
        """Do the task, stopping each step that is late. The outcome is empty if time ran out."""
        deadline = self.deadlines[0]
        self.start()
        try:
            while self.is_alive() and time.process_time() <= deadline:
                self._stop_if_late()
        finally:
            # An interrupt from the keyboard ends the task too. Work that swallows every stop
            # is left behind, so that the caller never hangs.
            self.deadlines[:1] = [0.0] * len(self.deadlines[:1])
            for _ in range(_MOST_STOPS):
                if self.is_alive():
                    self._stop_if_late()
        return self.outcome

    def _stop_if_late(self) -> None:
        if self.is_late():
            if not isinstance(sys.unraisablehook, _QuietAboutStops):
                sys.unraisablehook = _QuietAboutStops(sys.unraisablehook)
            identity = ctypes.c_ulong(self.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_Stop))
        self.join(_POLL_SECONDS)


class _QuietAboutStops:
    """Keeps Python from printing a traceback for a stop that it discards."""

    def __init__(self, hook: Callable[[Any], Any]) -> None:
        self._hook = hook

    def __call__(self, discarded: Any) -> None:
        if discarded.exc_type is not _Stop:
            self._hook(discarded)


def bounded(work: Callable[[], Value], what: str, seconds: float | None = None) -> Value:
    """Return `work()`, or raise `OutOfTime`. `what` completes "SymPy could not ..."."""
    seconds = TASK_SECONDS if seconds is None else seconds
    deadline, thread = time.process_time() + seconds, threading.current_thread()
    if isinstance(thread, _Worker):
        outcome = thread.step(work, deadline)
    else:
        outcome = _Worker(work, deadline).watch()
    if not outcome or time.process_time() > deadline:
        raise OutOfTime(f"SymPy could not {what} in {seconds:g} seconds.")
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
