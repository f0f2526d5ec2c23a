"""The speed of a front on one grid, from a run in a window that moves with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import ComputationError
from .line import Line

# The front is where the infected fall to this share of their peak.
_LEVEL = 0.02
_SAMPLES, _FIRST_STAGE, _LAST_STAGE = 24, 4, 512
_SETTLED, _RTOL = 3e-5, 1e-5
# The share of each side of the window that shields the rest from its wall.
_MARGIN = 0.2
# What the explicit steppers add to the relative error of a speed. Rosenbrock's method adds less.
_EXPLICIT = 3e-4
# In evaluations of one density. A pause of the run costs about as much as the second number.
_MOST_WORK, _PAUSE = 1e9, 4e4


class DiesOut(ComputationError):
    """The outbreak does not last."""


class TooShort(ComputationError):
    """The front's tail reaches the end of the window."""


class OutOfWork(ComputationError):
    """The runs have done all the work that one speed may take."""


@dataclass
class Trial:
    """What all the runs for one front share.

    Attributes:
        ahead: The densities ahead of the front.
        behind: Those with which the run starts behind it.
        rows: The places of the infected among them.
        length: The scale of the front's width.
        time: That of its quickest change.
        slowest: That of its growth at the leading edge, if that is longer.
        faintest: The share of its peak to which the infection must fall within the window.
        work: What the runs have cost so far.
        fineness: How many times finer than usual the coarsest grid is. It may cost that much more.
    """

    line: Line
    ahead: np.ndarray
    behind: np.ndarray
    rows: np.ndarray
    length: float
    time: float
    slowest: float
    faintest: float
    work: float = 0.0
    fineness: int = 1

    def size(self, speed: float) -> float:
        """Return what an error is relative to. A front may stand still."""
        return max(abs(speed), 0.01 * self.length / self.time)


class Window:
    """A run on `back` + `forth` cells, which is shifted to keep `back` of them behind the front."""

    def __init__(self, trial: Trial, spacing: float, back: int, forth: int) -> None:
        self._trial, self._spacing, self._back = trial, spacing, back
        self._margins, self._shifted = (int(_MARGIN * back), int(_MARGIN * forth)), 0
        equation = trial.line.equation(back + forth, spacing)
        share = np.clip(0.5 - (np.arange(back + forth) - back) * spacing / trial.length / 2, 0, 1)
        self._data = trial.ahead[:, None] + np.outer(trial.behind - trial.ahead, share)
        model = equation.model
        self._shape = (len(model.compartments), *model.groups.shape, *equation.grid.shape)
        self._run = equation.integrator(self._data.reshape(self._shape), rtol=_RTOL)
        self._cost = self._data.size * (6**equation.grid.dim if equation.model.kernels else 1)
        self._highest = self._data[trial.rows].max(axis=1)

    def speed(self) -> tuple[float, float]:
        """Return the speed that the front tends to, and the doubt that is left about it.

        Each stage doubles the time. A pulled front is too slow by 3/(2λt) (Bramson 1983, DOI
        10.1090/memo/0285), so it has as much left to gain as it gained in the last stage. Other
        fronts settle sooner. The limit thus lies between the last speed and that much beyond it.
        """
        trial = self._trial
        end, speeds = _FIRST_STAGE * trial.time, [2 * trial.length / trial.time]
        while True:
            speed, swing = self._stage(end, speeds[-1])
            speeds.append(speed)
            size, end = trial.size(speed), 2 * end
            if len(speeds) < 5:
                continue
            before, gain = np.diff(speeds[-3:])
            is_settled = abs(gain) < _SETTLED * size and abs(before) < 100 * _SETTLED * size
            if is_settled or end > 1.5 * _LAST_STAGE * trial.slowest:
                break
        if swing > max(self._spacing, 0.1 * trial.length) + abs(gain) * end / 20:
            raise ComputationError("the front does not move steadily, but surges and slows")
        ratio = gain / before if abs(gain) > 10 * _SETTLED * size else 0.5
        if not abs(ratio) < 0.85 and abs(gain) > 1e-3 * size:
            verb = "accelerating" if ratio > 0 and gain * speed > 0 else "changing its speed"
            raise ComputationError(f"the front is still {verb} at the time {end / 2:.3g}")
        left = gain * max(1.15, ratio / (1 - ratio) if 0 < ratio < 0.85 else 0)
        stepping = _SETTLED if self._run.info["solver"] == "rosenbrock" else _EXPLICIT
        return speed + left / 2, abs(left) / 2 + stepping * size

    def _stage(self, end: float, pace: float) -> tuple[float, float]:
        """Run until `end`. Return the slope of the front's path, and its largest swing about it."""
        trial, run = self._trial, self._run
        peaks = self._data[trial.rows].max(axis=1)
        self._highest = np.maximum(self._highest, peaks)
        levels = _LEVEL * np.maximum(peaks, 1e-6 * self._highest + 1e-300)
        times, places = [run.t], [self._place(levels)]
        longest = (end - run.t) / _SAMPLES
        while end - run.t > 1e-9 * end:
            reach = 0.4 * min(self._margins) * self._spacing
            self._advance(
                min(run.t + min(longest, reach / (abs(pace) + trial.line.drift + 1e-300)), end)
            )
            infected = self._data[trial.rows].max(axis=1)
            if (infected < 1e-7 * self._highest + 1e-300).all():
                raise DiesOut("the outbreak dies out")
            if (infected < 2 * levels).all():
                return self._stage(end + (run.t - times[0]), pace)
            times.append(run.t)
            places.append(self._place(levels))
            pace = (places[-1] - places[-2]) / (times[-1] - times[-2])
            self._follow(round(places[-1] / self._spacing) - self._shifted - self._back)
        line = np.polynomial.Polynomial.fit(times, places, 1)
        return float(line.deriv()(0)), float(np.abs(line(np.array(times)) - places).max())

    def _advance(self, end: float) -> None:
        trial, run = self._trial, self._run
        while run.t < end:
            before = run.info["evaluations"]
            run.advance(end, max_steps=500)
            trial.work += (run.info["evaluations"] - before) * self._cost + _PAUSE
            if trial.work > _MOST_WORK * trial.fineness:
                raise OutOfWork("the front needs a longer or finer run than is allowed")
        self._data = run.data.reshape(self._data.shape)

    def _place(self, levels: np.ndarray) -> float:
        """Return the length of line that is behind the leading edge. It changes smoothly."""
        infected = (self._data[self._trial.rows] / levels[:, None]).max(axis=0)
        envelope = np.minimum(np.maximum.accumulate(infected[::-1]), 1)
        return self._spacing * (self._shifted + float(np.sum(1 - (1 - envelope) ** 2)))

    def _follow(self, shift: int) -> None:
        """Move the window on, and clear both margins of what the walls have done to them."""
        trial, data = self._trial, self._data
        first, last = self._margins[0], data.shape[1] - self._margins[1] - 1
        gaps = np.abs(data[:, : last + 1] - trial.ahead[:, None])
        allowed = np.full(len(data), 1e-4)
        allowed[trial.rows] = trial.faintest
        if (gaps[:, last] > allowed * gaps.max(axis=1) + 1e-6 * np.abs(trial.ahead)).any():
            raise TooShort("the front has a tail that is too long to follow")
        source = np.arange(data.shape[1]) + shift
        self._data = data[:, np.clip(source, first, last)]
        self._data[:, source > last] = trial.ahead[:, None]
        self._shifted += shift
        if not math.isfinite(self._data.sum()):
            raise ComputationError("the densities behind the front grow without limit")
        self._run.reset(self._data.reshape(self._shape), self._run.t)
