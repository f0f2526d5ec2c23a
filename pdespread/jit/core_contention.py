"""Notice when other programs want the cores.

Threads that share a core spin while they wait for each other. Two runs side by side on all cores
each take ten times as long as they would on one thread.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_LOOK_EVERY, _YIELD_FOR = 0.04, 1.0
# The share of its time that the average thread may spend in the queue for a core.
_MOST_QUEUEING = 0.3


def seconds_queued() -> float:
    """Return how long this process's threads have waited for a core. Only Linux tells."""
    total = 0
    with suppress(OSError, IndexError, ValueError):
        for thread in Path("/proc/self/task").iterdir():
            total += int((thread / "schedstat").read_bytes().split()[1])
    return total / 1e9


class Crowding:
    """Says whether to keep to one thread for now."""

    def __init__(
        self,
        queued: Callable[[], float] = seconds_queued,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._read_queued, self._clock = queued, clock
        self._looked = self._until = float("-inf")
        self._queued = 0.0

    def __call__(self, threads: int) -> bool:
        now = self._clock()
        if now - self._looked >= _LOOK_EVERY:
            queued = self._read_queued()
            if queued - self._queued > _MOST_QUEUEING * threads * (now - self._looked):
                self._until = now + _YIELD_FOR
            self._looked, self._queued = now, queued
        return now < self._until
