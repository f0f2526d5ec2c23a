"""The explicit methods for equations with a lag, by continuous Runge–Kutta steps.

Each step leaves a polynomial of the method's order for every lagged expression, and later stages
read their lags from those. See Bellen and Zennaro (2003), "Numerical Methods for Delay
Differential Equations", DOI 10.1093/acprof:oso/9780198506546.001.0001.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..compiler import System, overdrawn
from ..limits import check_memory
from . import methods
from .control import ACCEPTED, BELOW, PEAK, SIGNED, SIZE, WATCHED
from .discontinuities import last_jump
from .explicit import ExplicitStepper
from .history import History, Piece
from .lagged_terms import CHECKED_SHARE, LaggedTerms
from .methods import NEW, NEW_RATE
from .stages import Program
from .stepper import RATE, STATE, Options, Stretch

_MOST_PASSES, _MOST_FIXED_PASSES = 8, 60
_FIXED_TOLERANCE, _ROUNDING = 1e-11, 1e-13
# A step that is longer than a lag takes several passes, and pays only from this many lags on.
_WORTH_PASSES = 3
_FIRST_SHARE = 1e-4
_LESS_HISTORY = "Use fewer cells, a shorter lag, or longer steps, as the solver 'auto' takes."


@cache
def with_history(method: type[ExplicitStepper]) -> type[ExplicitStepper]:
    """Return the version of a method that solves equations with lags."""
    return type(f"Delayed{method.__name__}", (Delayed, method), {})


class Delayed(ExplicitStepper):
    """Adds a history to the method that follows it among the bases.

    Steps end on the breaking points. One that is longer than a lag reads its own polynomial, and
    is repeated until it no longer changes.
    """

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        self.workspace.recall = self._recalled
        self._before: History | None = None
        self._trial: dict[str, Piece] = {}
        self._middle, self._checked_bytes = math.inf, 0.0

    @property
    def _terms(self) -> LaggedTerms:
        return self.workspace.system.once(LaggedTerms)

    @property
    def _past(self) -> History:
        if self.history is None:
            tolerance = self.options.rtol if self.options.dt is None else _FIXED_TOLERANCE
            self.history = self._terms.first_history(self.workspace.view(STATE), self.t, tolerance)
        return self.history

    def start(self, data: np.ndarray, t: float) -> None:
        if self.history is not None and t < self.history.t:
            self.history = self._before  # The last step is taken back.
        super().start(data, t)
        self.ledger[SIGNED, self._overdrawn_lines()] = 1.0

    def _overdrawn_lines(self) -> list[int]:
        system, groups = self.workspace.system, self.workspace.layout.groups
        return [row * groups + g for row in system.scheme.once(overdrawn) for g in range(groups)]

    def slots(self, t: float) -> np.ndarray:
        data = self.workspace.view(STATE)
        return self._past.slots(self.workspace.system, data, t, 1 if t >= self.t else -1)

    def _recall(self, text: str, t: float) -> np.ndarray:
        return self._past.recall(text, t, 1 if t <= self._middle else -1, self._trial.get(text))

    def _recalled(self, t: float) -> dict[str, np.ndarray]:
        delays = self._terms.delays.items()
        return {delay.field.symbol.name: self._recall(text, t) for text, delay in delays}

    def run(self, stretch: Stretch, most_steps: int) -> None:
        past, whole = self._past, stretch
        if past.breaks and past.breaks[0][0] < stretch.end - past.slack:
            stretch = replace(stretch, end=max(past.breaks[0][0], math.nextafter(self.t, math.inf)))
        self._check_memory(past, whole.end)
        try:
            super().run(stretch, most_steps)
        finally:
            self._middle, self._trial = math.inf, {}
        if past.breaks[:1] != self._past.breaks[:1]:
            self._has_rate = False
        if self.t == whole.end and whole.latest < whole.end:
            early, late = (self.t + side * 1e4 * past.slack for side in (-1, 1))
            if last_jump(self.workspace.system, early, late) > early:
                self.history = self._past.after_jump()

    def _check_memory(self, past: History, end: float) -> None:
        """Ask for room whenever the history has doubled. With fixed steps, its size is known."""
        size, dt = float(past.nbytes), self.options.dt
        if dt is not None:
            steps = sum(min(tau, end - self.t) / dt for tau in past.lags.values())
            size = max(size, steps * min(self.order + 1, 5) * self.workspace.view(STATE)[0].nbytes)
        if size > 2 * self._checked_bytes:
            check_memory(size, "The history of the lags", _LESS_HISTORY)
            self._checked_bytes = size

    def _plan(self, wish: float) -> float:
        stable = min(super()._plan(wish), self._past.longest_step())
        tau = min((delay.tau for delay in self._terms.delays.values()), default=math.inf)
        return tau if tau < min(wish, stable) < _WORTH_PASSES * tau else stable

    def _try(self, h: float, stretch: Stretch, *, measure: bool) -> tuple[int, int, float]:
        past = self._past
        outcome = super()._try(h, stretch, measure=measure)
        if outcome[0] == ACCEPTED:
            new = {text: piece._replace(end=self.t) for text, piece in self._trial.items()}
            peaks = np.maximum(self.ledger[PEAK], past.peaks or 0.0)
            self._before = past
            self.history = replace(past.extended(self.t, new), peaks=tuple(peaks.tolist()))
            self._note_overdraft(peaks)
        return outcome

    def _note_overdraft(self, peaks: np.ndarray) -> None:
        """A compartment that a lag empties ends within the step's error of 0, on either side."""
        for row in self._overdrawn_lines() if self.overdraft is None else ():
            allowed = max(100 * self.options.rtol * peaks[row], 10 * _ROUNDING * peaks.max())
            if self.ledger[BELOW, row] > allowed:
                self.overdraft = row, self.t

    def _step(self, program: Program, h: float, stretch: Stretch) -> float:
        past, is_fixed = self._past, self.options.dt is not None
        self._middle = self.t + h / 2
        # The first guess at the step's own polynomials continues the last ones.
        self._trial = {text: pieces[-1] for text, pieces in past.pieces.items()}
        overlaps = any(h > past.lags[text] + past.slack for text in past.pieces)
        tolerance = _FIXED_TOLERANCE if is_fixed else 0.1 * self.options.rtol
        change, last = 0.0, None
        for _ in range(_MOST_FIXED_PASSES if is_fixed else _MOST_PASSES):
            super()._step(program, h, stretch)
            with np.errstate(all="ignore"):
                terms_at = self._continued(program, h, stretch)
                shares = np.linspace(0, 1, min(self.order + 1, 5)).tolist()
                values = [terms_at(share) for share in shares]
                self._trial = {
                    text: Piece.through(self.t, self.t + h, [each[text] for each in values])
                    for text in past.pieces
                }
                if not overlaps:
                    break
                new = self.workspace.view(NEW).reshape(len(peaks := self.ledger[PEAK]), -1).copy()
                sizes = np.abs(new).max(axis=1) + _ROUNDING * peaks + 1e-280
                change = np.inf if last is None else (np.abs(new - last).max(axis=1) / sizes).max()
                change, last = change / tolerance, new
                if not change > 1:
                    change = 0.0
                    break
        with np.errstate(all="ignore"):
            return float(
                change if is_fixed else max(change, self._misfit(terms_at, h), self._onset(h))
            )

    def _onset(self, h: float) -> float:
        """Return over 1 if a long step starts to fill a compartment, whose error `judge` skips."""
        sizes, _, errors = self.workspace.seen.max(axis=2)
        is_empty = (self.ledger[SIZE] == 0) & (self.ledger[WATCHED] > 0)
        if not (is_empty & (errors > self.options.rtol * sizes)).any():
            return 0.0
        return (h / (_FIRST_SHARE * max(self._past.lags.values()) or math.inf)) ** self.order

    def _continued(self, program: Program, h: float, stretch: Stretch) -> Callable[..., Any]:
        """Return the lagged expressions as a function of the share θ of the step just taken.

        The state is the cubic with the step's values and rates at both ends, or for Euler's method
        the straight line. Dormand–Prince adds a multiple of θ²(1 − θ)², for the fourth order.
        """
        terms, view = self._terms, self.workspace.view
        rows = terms.rows
        old, new, first, last = (view(each)[rows] for each in (STATE, NEW, RATE, NEW_RATE))
        rise = new - old
        bend, twist, bump = h * first - rise, 2 * rise - h * (first + last), 0.0
        if program is methods.DORMAND_PRINCE:
            bump = h * sum(
                weight * view(each)[rows] for each, weight in methods.DORMAND_PRINCE_BUMP
            )
        signed = self.ledger[SIGNED].reshape(-1, self.workspace.layout.groups).any(axis=1)
        unsigned = np.flatnonzero(~signed[rows])

        def terms_at(share: float, noise: Any = None) -> dict[str, np.ndarray]:
            curve = (
                (1 - share) * (bend + share * (twist + (1 - share) * bump)) if 0 < share < 1 else 0
            )
            state = new.copy() if share == 1 else old + share * (rise + curve)
            # As in the kernel, a rounding error below zero drives nothing.
            state[unsigned] = np.maximum(state[unsigned], 0.0)
            t = min(max(self.t + share * h, stretch.earliest), stretch.latest)
            return terms(state if noise is None else state * noise(state.shape), t, self._recall)

        return terms_at

    def _misfit(self, terms_at: Callable[..., Any], h: float) -> float:
        """Return how far the new polynomials miss their expressions, over the tolerance.

        The state's own error does not show that, where an expression has a kink or a season. A
        miss counts less in a step below a tenth of the lag, so that a jump can be crossed.
        """
        exact, past, worst = terms_at(CHECKED_SHARE), self._past, 0.0
        for text, piece in self._trial.items():
            miss = piece.miss(self.t + CHECKED_SHARE * h, exact[text])
            size = max(np.abs(piece.values).max(), np.abs(past.pieces[text][-1].values).max())
            error = miss * min(1.0, 10 * h / past.lags[text]) / (self.options.rtol * size + 1e-280)
            if error > 0.1:
                # An expression such as laplace(u) may be nothing but rounding errors.
                shaken = terms_at(CHECKED_SHARE, _rounding)[text]
                error *= miss > np.abs(shaken - exact[text]).max()
            worst = max(worst, error)
        return worst


def _rounding(shape: tuple[int, ...]) -> np.ndarray:
    return 1 + _ROUNDING * np.random.default_rng(0).standard_normal(shape)
