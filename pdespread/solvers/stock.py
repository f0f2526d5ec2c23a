"""Make py-pde's own solvers stop where a state is not allowed, as ours do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numba
import numpy as np
from pde.solvers import ScipySolver

from ..compiler import System, needs_watching
from ..errors import InputError
from .customised import HOOK, replaced
from .lookout import Lookout

Hook = Callable[[np.ndarray, float, Any], tuple[np.ndarray, Any]]


class ByReference:
    """A function for `numba.objmode` to call.

    numba pickles whatever such a block refers to, and unpickles it in the same process. This
    comes back as itself, so that no solver or equation is copied, or fails to be.
    """

    _alive: ClassVar[WeakValueDictionary[int, ByReference]] = WeakValueDictionary()

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._alive[id(self)] = self

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._find, (id(self),)

    @classmethod
    def _find(cls, key: int) -> ByReference:
        return cls._alive[key]


def watching_hook(follow: Callable[[np.ndarray, float], None], backend: Any) -> Hook:
    """Return a hook for py-pde that shows each step's state to a Python function."""
    follow = ByReference(follow)

    # The Adams–Bashforth solver passes the last argument by this name.
    def hook(data: np.ndarray, t: float, post_step_data: Any) -> tuple[np.ndarray, Any]:
        follow(data, t)
        return data, post_step_data

    def from_numba(data: np.ndarray, t: float, post_step_data: Any) -> tuple[np.ndarray, Any]:
        with numba.objmode():
            follow(data, t)
        return data, post_step_data

    return from_numba if getattr(backend, "name", backend).startswith("numba") else hook


def watched(kind: Any, current: Callable[[], System]) -> Callable[..., Any]:
    """Return what makes a py-pde solver of some kind, with a lookout on each of its steps."""

    def make(pde: Any, **options: Any) -> Any:
        solver = kind(pde=pde, **options)
        if isinstance(solver, ScipySolver) and replaced(pde, HOOK):
            raise InputError(
                f"py-pde's solver 'scipy' never calls {HOOK}. Use solver=\"runge-kutta\"."
            )
        solver.make_stepper = _WatchedRun(solver, current).make_stepper
        return solver

    return make


class _WatchedRun:
    """Stands in for the equation before the solver, so that it can add to the equation's hook."""

    def __init__(self, solver: Any, current: Callable[[], System]) -> None:
        self._solver, self._equation, self._make_stepper = solver, solver.pde, solver.make_stepper
        self._current, self._lookout = current, Lookout(current)
        self._is_hooked = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._equation, name)

    def make_stepper(self, state: Any, dt: float | None = None) -> Callable[..., float]:
        solver, has_begun = self._solver, False
        inner = self._hooked_if_needed(state, dt)

        def stepper(state: Any, t_start: float, t_end: float) -> float:
            nonlocal inner, has_begun
            # A tracker may have changed the state, or the values.
            if needs_watching(self._current()):
                if not has_begun:
                    self._lookout.admit(state.data, t_start)
                self._lookout.follow(state.data, t_start)
                if not self._is_hooked:
                    kept = {
                        k: v for k, v in solver.info.items() if k in ("steps", "post_step_data")
                    }
                    inner = self._hooked_if_needed(state, solver.info.get("dt", dt))
                    solver.info.update(kept)
            has_begun = True
            t = inner(state, t_start, t_end)
            if self._is_hooked:
                self._lookout.follow(state.data, t)
            return t

        return stepper

    def _hooked_if_needed(self, state: Any, dt: float | None) -> Callable[..., float]:
        if needs_watching(self._current()):
            self._is_hooked, self._solver.pde = True, self
            if isinstance(self._solver, ScipySolver):
                self._add_event(self._solver.solver_params)
        return self._make_stepper(state=state, dt=dt)

    def _add_event(self, options: dict[str, Any]) -> None:
        """SciPy has no hook, but it evaluates an event after each step that it accepts."""

        def never(t: float, data: np.ndarray) -> float:
            self._lookout.follow(data, t)
            return 1.0

        given = options.get("events") or []
        options["events"] = [*([given] if callable(given) else given), never]

    def make_post_step_hook(self, state: Any, backend: Any) -> tuple[Hook, Any]:
        # With a fixed step, py-pde gives a hook the time at which the step began.
        lag = 0.0 if getattr(self._solver, "adaptive", False) else self._solver.info["dt"]
        ours = watching_hook(lambda data, t: self._lookout.follow(data, t + lag), backend)
        if not replaced(self._equation, HOOK):
            return ours, None
        try:
            theirs, first = self._equation.make_post_step_hook(state, backend=backend)
        except NotImplementedError:
            return ours, None
        ours, theirs = backend.compile_function(ours), backend.compile_function(theirs)

        def both(data: np.ndarray, t: float, post_step_data: Any) -> tuple[np.ndarray, Any]:
            data, post_step_data = theirs(data, t, post_step_data)
            return ours(data, t, post_step_data)

        return both, first
