"""A parameter map of model 1 in 1D, against SciPy's odeint with a band and a numba rate."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import two_factor
from harness import Row, main, take_turns
from scipy.integrate import odeint

import pdespread as ps

UNTIL, RTOL, A2, B2 = 1000.0, 1e-6, 0.02, 0.0


def ours(
    cells: int, vary: dict[str, np.ndarray], workers: int | None, until: float = UNTIL
) -> np.ndarray:
    changes = {"grid.cells": [cells], "run.until": until, "run.rtol": RTOL, "a2": A2, "b2": B2}
    scenario = ps.load("two-factor-taxis", changes)
    return ps.sweep(scenario, vary, workers=workers, progress=False)["mean_S"]


def scipy_odeint(
    cells: int, vary: dict[str, np.ndarray], rtol: float, until: float = UNTIL
) -> np.ndarray:
    P = two_factor.habitat(two_factor.centres(cells))
    start = np.outer(np.exp(2 * P), [1.6 / 41, 0.8 / 41]).ravel()
    options = {"ml": 3, "mu": 3, "rtol": rtol, "atol": rtol / 1000, "mxstep": 100_000}

    def mean_S(a1: float, b1: float) -> float:
        arguments = (np.diff(P), a1, A2, b1, B2)
        return odeint(two_factor.rate_1d, start, [0, until], arguments, **options)[-1, ::2].mean()

    return np.array([[mean_S(a1, b1) for b1 in vary["b1"]] for a1 in vary["a1"]])


def points(count: int) -> dict[str, np.ndarray]:
    return {"a1": np.linspace(-0.05, 0.15, count // 20), "b1": np.linspace(-0.06, 0.02, 20)}


def worst_errors(cells: int, vary: dict[str, np.ndarray], until: float) -> str:
    """Return our error in mean S and the peer's, against the peer at a far tighter tolerance."""
    truth = scipy_odeint(cells, vary, 1e-10, until)
    both = ours(cells, vary, 1, until), scipy_odeint(cells, vary, RTOL, until)
    return "{:.0e} against {:.0e}".format(*(np.abs(each - truth).max() for each in both))


def run(quick: bool) -> Iterator[Row]:
    full = 40 if quick else 400
    for cells, count, targets in ((200, full, (3, 10)), (2000, 40, (None, None))):
        vary = points(count)
        ways = partial(ours, cells, vary, 1), partial(scipy_odeint, cells, vary, RTOL)
        note = "errors " + ", ".join(
            f"{worst_errors(cells, vary, t)} at t = {t:g}" for t in (10, UNTIL)
        )
        mine, theirs = (1e3 * t / count for t in take_turns(*ways, repeats=5))
        work = f"Model 1, {cells} cells, {count} points, one core"
        yield Row(work, mine, "odeint, banded, numba", theirs, "ms a point", *targets, note)
    # A sweep chooses its own number of workers, and starts none if it is short.
    for count in (full, 10 * full, 50 * full):
        ways = [partial(ours, 200, points(count), workers) for workers in (1, None)]
        one, every = (1e3 * t / count for t in take_turns(*ways, repeats=2))
        work = f"The same, 200 cells, {count} points, all cores"
        yield Row(work, every, "our 1 core", one, "ms a point")


if __name__ == "__main__":
    main(run)
