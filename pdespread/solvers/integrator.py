"""Advance a state in time, landing exactly where asked."""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler import System, as_array, read_state, violation, warn_of_jumps
from ..errors import BlowUpError, InputError, PdespreadWarning
from ..limits import MAX_FIXED_STEPS
from .choice import choose, read_options
from .control import BELOW, PEAK, WATCHED, has_run_out
from .discontinuities import is_timed, jumps_with_state, segments
from .failure import blow_up, explain, slow_steps, step_too_large
from .history import History, check_same_lags, lags_of
from .interrupts import deferred_interrupt
from .lookout import Lookout
from .stepper import STATE, Stepper, Stretch, Stuck

_EVALUATIONS_PER_REVIEW, _MANY_EVALUATIONS, _MOST_EVALUATIONS = 50_000, 1e7, 1e9
_MOST_LOST = 1e-9
# When a state stops being allowed is found to this share of the time, or by quartering this often.
_TIME_OF_FAILURE, _MOST_REFINEMENTS = 1e-4, 8
# The error control does not notice a matrix that is ill-posed for a part of a swing in time.
_CHECKS_PER_SWING = 8
_OVERDRAFT = (
    "{name} is negative at t = {t:.6g}, because a lag takes more out of it than came in. The run "
    "follows the equations as they are written. Before the start, lag(e, tau) reads the initial "
    "state, so either start {name} with those who are on their way (tau*e, if all survive), or "
    "write lag(e*(t >= 0), tau)."
)


class Integrator:
    """A state on its way through time. Get one from `Equation.integrator`.

    It follows `Equation.update`: new values take effect with the next `advance`.
    """

    def __init__(
        self,
        current: Callable[[], System],
        data: Any,
        t: float,
        solver: str,
        dt: float | None,
        rtol: float,
        atol: float | None,
    ) -> None:
        self._current, self._solver = current, solver
        self._options = read_options(solver, dt, rtol, atol)
        self._stepper, self._lookout = self._make_stepper(current()), Lookout(current)
        self.reset(data, t)
        warn_of_jumps(current(), as_array(current(), data), self.t)

    def _make_stepper(self, system: System) -> Stepper:
        return choose(system, self._solver, self._options)(system, self._options)

    @property
    def t(self) -> float:
        """The present time."""
        return self._stepper.t

    @property
    def data(self) -> np.ndarray:
        """A copy of the present state, as [compartment, *groups, x, y]."""
        data = np.array(self._stepper.workspace.view(STATE), order="C")
        return data if self._outside is None else data + self._outside

    @property
    def info(self) -> dict[str, Any]:
        """The method in use, and its accepted steps, rejected steps and evaluations of the rate."""
        stepper = self._stepper
        return {
            "solver": stepper.name,
            "steps": stepper.steps,
            "rejected": stepper.rejected,
            "evaluations": stepper.evaluations,
        }

    @property
    def history(self) -> History | None:
        """What the lags remember now, for `reset`. It is None without a lag, and before a step."""
        stepper = self._stepper
        if (history := stepper.history) is None or not history.peaks:
            return None
        if self._current() is not stepper.workspace.system:
            history = history.after_jump()
        return replace(history, checksum=zlib.crc32(self.data.data))

    def reset(self, data: Any, t: float = 0.0, *, history: History | None = None) -> None:
        """Start anew.

        Args:
            data: The new state, as fields or as an array indexed [compartment, *groups, x, y].
            t: Its time.
            history: For a model with a lag, the integrator's `history` at that time. Without it,
                the state is taken to have stood still until then.

        Raises:
            InputError: If the state is not allowed. The integrator then stays as it was.
        """
        system = self._current()
        data, t = read_state(system, data), _finite_time(t)
        if history is not None:
            history = _continued(history, system, data, t)
        self._lookout.admit(_with_past(history, system, data, t), t)
        self._start(system, data, t, history)
        self._warned: set[str] = set()
        self._has_past = False

    def _start(self, system: System, data: np.ndarray, t: float, history: History | None) -> None:
        old, mask = self._stepper, system.settings.mask
        if old.workspace.fits(system) and system.scheme is old.workspace.system.scheme:
            old.workspace.connect(system)
        else:
            new = self._stepper = self._make_stepper(system)
            new.steps, new.rejected, new.evaluations = old.steps, old.rejected, old.evaluations
        # Whatever lies outside the mask takes no part, and is handed back as it came.
        outside = None if mask is None else np.where(mask, 0.0, data)
        self._outside = outside if outside is not None and outside.any() else None
        self._stepper.use(self._lookout.screen(system))
        self._stepper.history, self._stepper.overdraft = history, None
        self._stepper.start(data, t)
        self._has_moved = False
        self._reviewed = self._stepper.evaluations, t

    def _go_on(self, system: System, data: np.ndarray) -> None:
        """Start anew at the present time, and remember how large each compartment has been."""
        peaks, history = self._stepper.ledger[PEAK], self.history
        if history is not None:
            history = _continued(history, system, data, self.t)
        elif self._has_past:
            check_same_lags({}, lags_of(system))
        self._start(system, data, self.t, history)
        self._stepper.ledger[PEAK] = peaks

    def advance(self, t_end: float, max_steps: int | None = None) -> None:
        """Step forwards. After an error or Ctrl-C, `t` and `data` hold the last good state.

        Args:
            t_end: The time to land on exactly.
            max_steps: If given, stop after this many steps, even short of `t_end`.

        Raises:
            StepTooLargeError: If a fixed step is not stable from the start.
            BlowUpError: If the run cannot go on.
        """
        t_end, system = _finite_time(t_end), self._current()
        if t_end < self.t:
            raise InputError(f"Time runs forwards: cannot go from t = {self.t:g} to {t_end:g}.")
        if system is not self._stepper.workspace.system:
            self._go_on(system, self.data)
            if cause := self._lookout.fault(self._stepper.slots(self.t), self.t):
                raise self._blow_up(cause)
        stepper, dt = self._stepper, self._options.dt
        if dt is not None and max_steps is None and (t_end - self.t) / dt > MAX_FIXED_STEPS:
            raise InputError(f"dt = {dt:g} needs more than the limit of {MAX_FIXED_STEPS:,} steps.")
        last_step = stepper.steps + (MAX_FIXED_STEPS * 1000 if max_steps is None else max_steps)
        timed = is_timed(system)
        checks = _CHECKS_PER_SWING if stepper.screen and stepper.screen.is_timed else 1
        for end, longest in segments(system, self.t, t_end):
            hair = min(1e-12 * max(abs(self.t), abs(end)), 0.25 * (end - self.t)) if timed else 0.0
            if timed and self.t < end:
                stepper.cross_jump()
            self._cover(Stretch(end, longest / checks, self.t + hair, end - hair), last_step)
            if self.t < end:
                break
        self._warn_if_negative()
        if (lost := self._stepper.lost_share()) > _MOST_LOST:
            self._warn_once(
                "totals",
                f"A conserved total is off by {lost:.1e} of its size at t = {self.t:g}, because "
                "rounding has swamped the slower rates. Look for a rate that is far too large.",
            )

    def _cover(self, stretch: Stretch, last_step: int, refinements: int = 0) -> None:
        stepper = self._stepper
        system = stepper.workspace.system
        while stepper.t < stretch.end and stepper.steps < last_step:
            self._check_fixed_step(sample=True)
            try:
                with deferred_interrupt():
                    stepper.run(stretch, last_step - stepper.steps)
            except Stuck as stuck:
                if self._options.dt is None and has_run_out(stepper.ledger, stuck.compartment):
                    # A rate such as sqrt(S) empties S at a time that no step quite reaches.
                    stepper.workspace.lines(STATE)[stuck.compartment] = 0.0
                    self._go_on(system, self.data)
                    continue
                self._check_fixed_step(sample=False)
                raise self._blow_up(
                    explain(stuck, system, stepper.slots(self.t), self.t, self._options.dt)
                ) from None
            self._has_moved = self._has_past = True
            if stepper.way_back:
                self._settle_doubt(stretch, last_step, refinements)
            if stepper.evaluations > self._reviewed[0] + _EVALUATIONS_PER_REVIEW:
                self._review_pace(stretch.end)

    def _settle_doubt(self, stretch: Stretch, last_step: int, refinements: int) -> None:
        """Take back the last step if the state that it reached is not allowed.

        Unless steps are fixed, cross it again in shorter ones, to find the time of the failure.
        """
        stepper, workspace, reached = self._stepper, self._stepper.workspace, self.t
        assert stepper.way_back is not None
        (register, earlier), stepper.way_back = stepper.way_back, None
        # A step that ends on a jump is judged by the equations that held during it.
        seen = min(reached, stretch.latest)
        slots = np.array(stepper.slots(seen), order="C")
        if not (cause := violation(workspace.system, slots, seen, self._lookout.sizes)):
            return
        peaks = stepper.ledger[PEAK]
        stepper.start(workspace.view(register).copy(), earlier)
        stepper.ledger[PEAK] = peaks
        is_close = reached - earlier <= _TIME_OF_FAILURE * abs(reached)
        if self._options.dt is not None or is_close or refinements == _MOST_REFINEMENTS:
            raise self._blow_up(cause)
        shorter = replace(stretch, end=reached, longest=(reached - earlier) / 4)
        self._cover(shorter, last_step, refinements + 1)

    def _review_pace(self, end: float) -> None:
        """Stop a run that has all but stalled, and say so of one that crawls."""
        (evaluations, t), stepper = self._reviewed, self._stepper
        self._reviewed = stepper.evaluations, self.t
        if self._options.dt is not None:
            return
        pace = (self.t - t) / (stepper.evaluations - evaluations)
        jumps = jumps_with_state(stepper.workspace.system)
        if end - self.t > pace * _MOST_EVALUATIONS:
            raise self._blow_up(
                f"Steps have shrunk so far that t = {end:g} is out of reach. {slow_steps(jumps)}"
            )
        if end - self.t > pace * (_EVALUATIONS_PER_REVIEW if jumps else _MANY_EVALUATIONS):
            self._warn_once(
                "slow",
                f"Steps are very short at t = {self.t:.6g}: reaching t = {end:g} may take "
                f"{(end - self.t) / pace:.0e} evaluations. {slow_steps(jumps)}",
            )

    def _check_fixed_step(self, *, sample: bool) -> None:
        dt = self._options.dt
        if dt is not None and dt > (1 + 1e-9) * self._stepper.stable_step(sample=sample):
            error = step_too_large(self._stepper.name, dt, self._stepper.stable_step(sample=False))
            raise self._blow_up(str(error)) if self._has_moved else error

    def _blow_up(self, cause: str) -> BlowUpError:
        return blow_up(self._stepper.workspace.system, self.data, self.t, cause)

    def _warn_if_negative(self) -> None:
        system, ledger = self._stepper.workspace.system, self._stepper.ledger
        if overdraft := self._stepper.overdraft:
            name = system.labels[overdraft[0]]
            self._warn_once("overdraft", _OVERDRAFT.format(name=name, t=overdraft[1]))
        if system.settings.scheme != "central":
            return
        for index in np.flatnonzero(ledger[BELOW] * ledger[WATCHED] > 1e-12 * ledger[PEAK])[:1]:
            self._warn_once(
                "negative",
                f"{system.labels[index]} has fallen to {-ledger[BELOW, index]:.3g} by "
                f"t = {self.t:g}. The central scheme does not keep densities positive: refine the "
                "grid, or use the fitted scheme.",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, PdespreadWarning, stacklevel=2)


def _continued(history: History, system: System, data: np.ndarray, t: float) -> History | None:
    """Return the history with which a state goes on, or refuse one that does not fit."""
    shapes = {pieces[-1].values.shape[1:] for pieces in history.pieces.values()}
    if history.t != t or shapes - {data.shape[1:]}:
        raise InputError(f"The history is that of another grid, or of another time than {t:g}.")
    check_same_lags(history.lags, lags := lags_of(system))
    if not lags:
        return None
    kept = {text: pieces for text, pieces in history.pieces.items() if text in lags}
    history = replace(history, lags=lags, pieces=kept)
    has_jumped = history.checksum != zlib.crc32(np.ascontiguousarray(data).data)
    return history.after_jump() if has_jumped else history


def _with_past(history: History | None, system: System, data: np.ndarray, t: float) -> np.ndarray:
    return data if history is None else history.slots(system, data, t)


def _finite_time(t: Any) -> float:
    if not math.isfinite(t):
        raise InputError(f"A time must be a finite number, not {t!r}.")
    return float(t)
