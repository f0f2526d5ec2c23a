"""What a run remembers for its lags: each lagged expression over its last tau, as polynomials."""

from __future__ import annotations

import json
import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..compiler import System, delays_of
from ..errors import InputError

# Times that differ by less than this share of their size are the same time.
_SAME_TIME = 1e-13
# Each lag that a jump passes through smooths it by one derivative, and no method sees the sixth.
_MOST_GENERATIONS, _MOST_BREAKS_PER_JUMP = 5, 64
_PIECES_PER_STEP = 5


class Piece(NamedTuple):
    """The polynomial through `values`, which stand at evenly spaced times from start to end.

    Between values that are all `unsigned`, it is kept from swinging below zero.
    """

    start: float
    end: float
    values: np.ndarray
    unsigned: bool

    @classmethod
    def through(cls, start: float, end: float, values: Sequence[np.ndarray] | np.ndarray) -> Piece:
        """Return the piece with these values."""
        array = np.array(values, dtype=float)
        return cls(start, end, array, bool(array.min() >= 0))

    def at(self, t: float, reach: float = 1.0) -> np.ndarray:
        """Evaluate it by Lagrange's formula, at most `reach` times its length after its start."""
        share = (t - self.start) / (self.end - self.start) if self.end > self.start else 1.0
        nodes = range(len(self.values))
        x = min(max(share, 0.0), reach) * nodes[-1]
        weights = [math.prod((x - j) / (i - j) for j in nodes if j != i) for i in nodes]
        value = np.dot(weights, self.values.reshape(len(nodes), -1)).reshape(self.values.shape[1:])
        return np.maximum(value, 0.0, out=value) if self.unsigned else value

    def miss(self, t: float, exact: np.ndarray) -> float:
        """Return how far the polynomial itself is from the exact values at time t."""
        return float(np.abs(self._replace(unsigned=False).at(t) - exact).max())


@dataclass(frozen=True, eq=False)
class History:
    """The past at time `t`. It never changes, so keeping one costs no copy.

    Attributes:
        lags: The length of each lag, by its text.
        pieces: For each lag above 0, its expression from t − tau or earlier up to t.
        breaks: The later times at which a past jump arrives, with the lags that it has passed.
        peaks: How large each compartment has been.
        checksum: That of the state at `t`, by which a restart sees whether the state has jumped.
    """

    t: float
    lags: Mapping[str, float]
    pieces: Mapping[str, tuple[Piece, ...]] = field(repr=False)
    breaks: tuple[tuple[float, int], ...] = ()
    peaks: tuple[float, ...] = ()
    checksum: int = 0

    @property
    def nbytes(self) -> int:
        """The memory that the pieces take, or a little more."""
        return sum(len(pieces) * pieces[-1].values.nbytes for pieces in self.pieces.values())

    @property
    def slack(self) -> float:
        """The rounding of the times in it."""
        return _SAME_TIME * (abs(self.t) + max(self.lags.values()))

    def recall(self, text: str, t: float, side: int, trial: Piece | None = None) -> np.ndarray:
        """Return a lag's value at time t, or at a jump its limit from the `side` −1 or 1.

        The `trial` piece stands for the step that is being taken.
        """
        then, pieces = t - self.lags[text], self.pieces[text]
        sought = then + 4 * side * self.slack
        if trial is not None and sought > self.t:
            return trial.at(then, reach=3.0)
        index = bisect_left(pieces, sought, key=lambda piece: piece.end)
        return pieces[min(index, len(pieces) - 1)].at(then)

    def longest_step(self) -> float:
        """Return a step that reads only a few pieces, and so cannot skip a short wave in them."""
        longest = math.inf
        for text, pieces in self.pieces.items():
            then = self.t - self.lags[text] + 4 * self.slack
            last = bisect_left(pieces, then, key=lambda piece: piece.end) + _PIECES_PER_STEP
            longest = min(longest, pieces[last].start - then) if last < len(pieces) else longest
        return max(longest, 1e4 * self.slack)

    def slots(self, system: System, data: np.ndarray, t: float, side: int = 1) -> np.ndarray:
        """Return a state followed by its derived fields, which the compiler then takes as given."""
        known = {
            delay.field.symbol.name: self.recall(text, t, side)
            for text, delay in delays_of(system).items()
            if delay.tau > 0
        }
        values = system.cell_values(data, t, known)
        return np.array([values[slot.name] for slot in system.scheme.slots])

    def extended(self, t: float, new: Mapping[str, Piece]) -> History:
        """Return the history after a step to time t, without what no lag reaches any more."""
        pieces = {}
        for text, piece in new.items():
            old, oldest = self.pieces[text], t - self.lags[text] - 8 * self.slack
            pieces[text] = (*old[bisect_left(old, oldest, key=lambda each: each.end) :], piece)
        later = replace(self, t=t, pieces=pieces)
        while later.breaks and later.breaks[0][0] <= t + later.slack:
            later = replace(later, breaks=later.breaks[1:])._sent_on(*later.breaks[0])
        return later

    def after_jump(self) -> History:
        """Return the history that knows of a jump in the state or in the equations at `t`."""
        return self._sent_on(self.t, 0)

    def _sent_on(self, time: float, generation: int) -> History:
        """Add the breaking points time + tau (Bellen and Zennaro 2003, chapter 4)."""
        lengths = {tau for tau in self.lags.values() if tau > 0}
        is_many = math.comb(len(lengths) + generation + 1, len(lengths)) > _MOST_BREAKS_PER_JUMP
        if generation == _MOST_GENERATIONS or (generation and is_many):
            return self
        merged: list[tuple[float, int]] = []
        for when, passed in sorted(
            [*self.breaks, *((time + tau, generation + 1) for tau in lengths)]
        ):
            if merged and when <= merged[-1][0] + self.slack:
                merged[-1] = merged[-1][0], min(merged[-1][1], passed)
            else:
                merged.append((when, passed))
        return replace(self, breaks=tuple(merged))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return it as plain arrays, for `numpy.savez`."""
        spans = {text: [piece[:2] for piece in pieces] for text, pieces in self.pieces.items()}
        facts = [self.t, self.lags, spans, self.breaks, self.peaks, self.checksum]
        return {"history": np.array(json.dumps(facts))} | {
            f"lag_{row}_{column}": piece.values
            for row, pieces in enumerate(self.pieces.values())
            for column, piece in enumerate(pieces)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> History:
        """Undo `to_arrays`."""
        t, lags, spans, breaks, peaks, checksum = json.loads(str(arrays["history"]))
        pieces = {
            text: tuple(
                Piece.through(start, end, arrays[f"lag_{row}_{column}"])
                for column, (start, end) in enumerate(spans[text])
            )
            for row, text in enumerate(spans)
        }
        return cls(t, lags, pieces, tuple(map(tuple, breaks)), tuple(peaks), checksum)


def lags_of(system: System) -> dict[str, float]:
    """Return the length of each lag, by its text."""
    return {text: delay.tau for text, delay in delays_of(system).items()}


def check_same_lags(before: Mapping[str, float], now: Mapping[str, float]) -> None:
    """Refuse values under which a run would need a past that it has not kept."""
    for text, tau in now.items():
        if tau != before.get(text, 0.0):
            change = f"goes from {before[text]:g} to {tau:g}" if text in before else "is new"
            raise InputError(
                f"A lag cannot change during a run, and that of {text} {change}. Start a new run "
                "with the new value, or blend two fixed lags by a share that changes."
            )
