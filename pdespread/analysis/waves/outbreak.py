"""The state from which a front is started, and the scales of length and time that it has."""

from __future__ import annotations

import bisect
import math

import numpy as np

from ...errors import ComputationError
from ...model import Model
from .pulled import FullRates, diluted, well_mixed

_SIZES = 10.0 ** np.arange(12, -12, -0.125)
_TRIES = 12


def large_outbreak(model: Model, full: FullRates, matrix: np.ndarray) -> np.ndarray | None:
    """Return the path of a well-mixed outbreak that takes off though a small one does not.

    Only a state whose cases fare better than the linearised rates `matrix` allow can start one.
    The cases are taken from those whom they infect, and their rivals are present or absent.
    """
    ahead, rows, rates = full.state, full.rows, full.at(0.0)
    assert rates is not None
    sources = {each.source for each in model.transitions if each.target in model.infected}
    count = model.groups.count
    is_source = np.repeat([name in sources for name in model.compartments], count) & (ahead > 0)
    pool = ahead[is_source].sum()
    by_group = (ahead * is_source).reshape(-1, count).sum(axis=0) if pool else np.ones(count)
    shares = np.tile(by_group, len(model.infected))
    sizes = pool * np.r_[1:0.1:-0.05, _SIZES[_SIZES < 0.1]] if pool else _SIZES
    for others in (ahead, ahead * is_source):
        starts = others[:, None] * (1 - np.outer(is_source, sizes / (pool or 1)))
        starts[rows] = np.outer(shares / shares.sum(), sizes)
        change = rates(starts)[rows]
        excess = change - matrix @ starts[rows] - 1e-6 * (np.abs(matrix) @ starts[rows])
        (hopeful,) = np.nonzero((excess > 0).any(axis=0) & np.isfinite(change).all(axis=0))
        # Growth of all the infected at once is the surest sign, but a rival may hide it.
        growing = hopeful[(change[:, hopeful] > 0).all(axis=0)]
        spread = hopeful[:: -(-len(hopeful) // _TRIES) or 1][::-1]
        for index in dict.fromkeys([*growing[:1], *growing[4:5], *spread, *hopeful[:_TRIES:2]]):
            start, size = starts[:, index], sizes[index]
            pace = max(np.abs(change[:, index]).max() / size, np.abs(matrix).max())
            path = well_mixed(rates, start, 1e4 / pace, 1e-9 * size)
            cases = path[rows].sum(axis=0)
            rises = cases > 1.001 * np.minimum.accumulate(cases) + 1e-4 * size
            is_at_rest = np.abs(rates(path[:, -1])[rows]).max() < 1e-7 * pace * cases[-1]
            if rises.any() or (is_at_rest and cases[-1] > 1e-3 * size):
                path[rows] = np.maximum(path[rows], 0.0)
                return path[:, rises.argmax() if rises.any() else -1 :]
    return None


def state_behind(full: FullRates, path: np.ndarray) -> np.ndarray:
    """Return the state in which an outbreak ends if it is endemic, and otherwise its peak."""
    cases = path[full.rows].sum(axis=0)
    if not cases[-1] < 1e20 * (np.abs(full.state).max() or 1.0):
        raise ComputationError("the densities behind the front grow without limit")
    return path[:, -1 if cases[-1] > 0.2 * cases.max() else cases.argmax()]


def scales(full: FullRates, path: np.ndarray) -> tuple[float, float]:
    """Return the time in which the infected change, and the length that they move in it.

    The length is the 1/λ at which movement in a profile exp(±λx) is as quick as the reactions.
    A drift is odd in λ, and counts only if nothing else moves. So do the healthy.
    """
    states = diluted(full.state, path)
    ranges = np.abs(states - full.state[:, None]).max(axis=1) + 1e-300

    def pace(change: np.ndarray, rows: np.ndarray) -> float:
        return float((np.abs(np.nan_to_num(change)).max(axis=1) / ranges)[rows].max())

    def change_at(decay: float) -> np.ndarray:
        rates = full.at(decay)
        return np.full(states.shape, 1e100) if rates is None else rates(states)

    for transform, sign in full.transforms_in(full.rates).values():
        if any(part.steepest(sign) == 0 for part in transform.parts):
            raise ComputationError(f"the kernel '{transform.name}' has a fat tail")
    still = change_at(0.0)
    rate = 4 * pace(still, full.rows)
    for rows, sign in ((full.rows, -1), (np.arange(len(states)), -1), (full.rows, 1)):

        def moves(power: int, rows: np.ndarray = rows, sign: int = sign) -> bool:
            decay = 2.0 ** (power / 2)
            moved = (change_at(decay) + change_at(sign * decay)) / 2 - still
            drift = pace(change_at(decay) - still, rows)
            return pace(moved, rows) > max(0.7 * rate, 1e-9 * drift)

        powers = range(-100, 100)
        if (index := bisect.bisect(powers, False, key=moves)) < len(powers):
            return 1 / rate, 2.0 ** (-powers[index] / 2)
    return 1 / rate, math.nan
