"""Timing and reporting shared by the benchmarks. Each has `run(quick) -> list[Row]`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One piece of work, timed for pdespread and for a peer in the same run.

    `reach` and `aim` are targets for the peer's time over ours. A row with no peer only reports.
    """

    work: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    unit: str = "s"
    reach: float | None = None
    aim: float | None = None
    note: str = ""

    def cells(self) -> list[str]:
        ours = f"{self.ours:.3g} {self.unit}"
        if self.theirs is None:
            return [self.work, ours, self.peer, "", "", "", self.note]
        ratio = self.theirs / self.ours
        targets = [
            f"{name} {target:.3g}×: {'met' if ratio >= target else 'MISSED'}"
            for name, target in (("reach", self.reach), ("aim", self.aim))
            if target is not None
        ]
        theirs = f"{self.theirs:.3g} {self.unit}"
        return [self.work, ours, self.peer, theirs, f"{ratio:.3g}×", ", ".join(targets), self.note]


def best_time(
    work: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Return the seconds of the fastest of several runs, after one that warms everything up."""
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def take_turns(
    *works: Callable[[], object], repeats: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Return each work's best seconds. They alternate, so that a busy spell slows all alike."""
    times = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times, strict=True):
            start = clock()
            work()
            own.append(clock() - start)
    return [min(own) for own in times]


def print_table(rows: Iterable[Row]) -> None:
    """Print rows as a Markdown table, each as soon as it is there."""
    header = ["work", "pdespread", "peer", "peer's time", "ratio", "target", "note"]
    for cells in (header, ["---"] * len(header)):
        print("| " + " | ".join(cells) + " |")
    for row in rows:
        print("| " + " | ".join(row.cells()) + " |", flush=True)


def main(run: Callable[[bool], Iterable[Row]]) -> None:
    """Run one benchmark from the command line. --quick uses small sizes."""
    print_table(run("--quick" in sys.argv))
