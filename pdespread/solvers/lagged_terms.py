"""Compute the expressions inside a system's lags, and the history with which a run starts."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..compiler import System, delays_of
from ..model import T
from .discontinuities import segments
from .history import History, Piece, lags_of

# Gives the value of a lag, by its text, at a time.
Recall = Callable[[str, float], np.ndarray]
# Between its first two nodes, a polynomial is furthest from what it interpolates.
CHECKED_SHARE = 0.1
_NODES = np.linspace(0, 1, 5).tolist()
_MOST_PIECES, _ROUNDING = 2000, 1e-13


class LaggedTerms:
    """The expression e of each lag(e, tau) with tau above 0. Get it through `system.once`.

    Attributes:
        rows: The compartments that these expressions read.
    """

    def __init__(self, system: System) -> None:
        self._system, scheme = system, system.scheme
        self.delays = {text: each for text, each in delays_of(system).items() if each.tau > 0}
        read = set().union(*(each.field.argument.free_symbols for each in self.delays.values()))
        for field in reversed(scheme.moving_fields):
            read |= field.argument.free_symbols if field.symbol in read else set()
        self.rows = [row for row, state in enumerate(scheme.states) if state in read]
        self._read = {each.name for each in read}
        self._is_timed = T in read or any(f.timed for f in scheme.fields if f.symbol in read)

    @cached_property
    def _unread(self) -> dict[str, np.ndarray]:
        nothing = np.zeros(self._system.geometry.shape)
        return {s.name: nothing for s in self._system.scheme.slots if s.name not in self._read}

    def __call__(self, rows: np.ndarray, t: float, recall: Recall) -> dict[str, np.ndarray]:
        """Return each expression at time t, given the densities of the `rows`."""
        system, known = self._system, dict(self._unread)
        known.update(zip((system.scheme.states[row].name for row in self.rows), rows, strict=True))
        for text, delay in self.delays.items():
            if delay.field.symbol.name in self._read:
                known[delay.field.symbol.name] = recall(text, t)
        cells = system.cell_values((), t, known)
        return {text: system.derive(each.field, cells, t) for text, each in self.delays.items()}

    def first_history(self, data: np.ndarray, t: float, rtol: float) -> History:
        """Return the history of a state that has stood still until time t."""
        system = self._system
        pieces: dict[str, tuple[Piece, ...]] = {}
        for text, delay in self.delays.items():

            def before(time: float, text: str = text) -> np.ndarray:
                return self._standing(data, time, text)

            start = t - delay.tau
            if not self._is_timed:
                pieces[text] = (Piece.through(start, t, [before(t)]),)
                continue
            found: list[Piece] = []
            for end, longest in segments(system, start, t):
                found += _fitted(before, start, end, longest, rtol)
                start = end
            pieces[text] = tuple(found)
        return History(t, lags_of(system), pieces).after_jump()

    def _standing(self, data: np.ndarray, t: float, text: str) -> np.ndarray:
        """Return one expression at a time before the start. A lag within it looks further back."""
        system, field = self._system, self.delays[text].field
        inner = {
            each.field.symbol.name: self._standing(data, t - each.tau, other)
            for other, each in self.delays.items()
            if field.written.args[0].has(each.field.written)
        }
        return system.derive(field, system.cell_values(data, t, inner), t)


def _fitted(
    value: Callable[[float], np.ndarray], start: float, end: float, longest: float, rtol: float
) -> list[Piece]:
    """Return quartics that follow a function of time, by halving those that miss it."""
    hair = 1e-12 * max(abs(start), abs(end))
    pieces: list[Piece] = []
    spans, size = [(start, end)], 0.0
    while spans:
        left, right = spans.pop()
        times = [left + share * (right - left) for share in (*_NODES, CHECKED_SHARE)]
        *values, exact = (value(min(max(time, start + hair), end - hair)) for time in times)
        piece = Piece.through(left, right, values)
        size = max(size, np.abs(piece.values).max())
        misses = piece.miss(times[-1], exact) > max(rtol, 100 * _ROUNDING) * size
        may_split = right - left > 1e-9 * (end - start) and len(pieces) < _MOST_PIECES
        if may_split and (misses or right - left > longest):
            spans += [((left + right) / 2, right), (left, (left + right) / 2)]
        else:
            pieces.append(piece)
    return pieces
