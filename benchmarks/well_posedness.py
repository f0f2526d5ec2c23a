"""What the check for ill-posedness adds to a run.

Each run is timed as it is, and with the check taken out of the solvers. The two take the very same
steps, and alternate, and the median of their ratios is reported. --cpu counts processor time, for
a machine that is busy. Compiling is not counted.
"""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from itertools import pairwise
from unittest.mock import patch

import pde
from harness import Row, main

import pdespread as ps
from pdespread.solvers import lookout

CLOCK = time.process_time if "--cpu" in sys.argv else time.perf_counter
# b1*b2 > 0, so that only the size of S*I keeps the equations well posed.
COUPLED = {"b1": -0.002, "b2": -0.002}
MOST = 1.05


def compare(title: str, work: Callable[[], object], pairs: int, most: float = MOST) -> Row:
    def timed(checked: bool) -> float:
        with nullcontext() if checked else patch.object(lookout, "needs_watching", lambda _: False):
            start = CLOCK()
            work()
            return CLOCK() - start

    work()
    times = []
    for pair in range(pairs):
        seconds = {checked: timed(checked) for checked in (pair % 2 == 0, pair % 2 == 1)}
        times.append((seconds[True], seconds[False]))
    ratio = statistics.median(checked / plain for checked, plain in times)
    plain = statistics.median(plain for _, plain in times)
    return Row(title, plain * ratio, "no check", plain, reach=1 / most, note=f"{ratio - 1:+.1%}")


def solving(scenario: ps.Scenario, until: float, **options: object) -> Callable[[], object]:
    values = scenario.parameters | scenario.maps
    eq, start = scenario.model.compile(scenario.grid, parameters=values), scenario.initial_state()
    return lambda: eq.solve(start, until, tracker=None, **options)


def crowding(names: str, cells: int) -> Callable[[], object]:
    """A chain of stages in which everyone avoids crowds, so that no entry of the matrix is zero."""
    total = " + ".join(names)
    model = ps.Model(
        list(names),
        transitions={f"{a} -> {b}": f"0.1*{a}" for a, b in pairwise(names)},
        fluxes={u: f"-0.0{k + 1}*grad({u}) - 0.05*{u}*grad({total})" for k, u in enumerate(names)},
    )
    eq = model.compile(pde.CartesianGrid([[0, 20], [0, 20]], cells))
    start = eq.state(S="1 + sin(x)*cos(y)")
    return lambda: eq.solve(start, 10, tracker=None)


def run(quick: bool) -> Iterator[Row]:
    pairs, cells = (9, 64) if quick else (31, 256)
    line = ps.load("two-factor-taxis")
    coupled = line.with_values(**COUPLED)
    plane = ps.load("two-factor-taxis-2d", {"grid.cells": [cells, cells], **COUPLED})
    step = 0.1 * (2 / cells) ** 2 / 0.01
    yield compare("two-factor-taxis, triangular since b2 = 0", line.run, pairs)
    yield compare("two-factor-taxis, b1 = b2 = -0.002", coupled.run, pairs)
    yield compare("the same to t = 30, with no outputs", solving(coupled, 30), 10 * pairs)
    yield compare(f"the same on {cells}² cells to t = 5", solving(plane, 5), pairs)
    euler = solving(plane, 1000 * step, solver="euler", dt=step)
    yield compare(f"the same on {cells}² cells, 1,000 Euler steps", euler, pairs)
    for names in ("SIR", "SEIRD"):
        yield compare(f"crowding of {names} on {cells}² cells", crowding(names, cells), pairs)


if __name__ == "__main__":
    main(run)
