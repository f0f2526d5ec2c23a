"""Hand out the points that are still to run, in batches, and take back those that were lost."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from .point_runs import Job, Row, Task, failed_row
from .points import Points

Batch = list[int]


class WorkQueue:
    """Batches last about `seconds`, so that an interruption loses little and messages are few."""

    def __init__(
        self,
        job: Job,
        points: Points,
        indices: Iterable[int],
        deliver: Callable[[Batch, Sequence[Row]], None],
    ) -> None:
        self.job, self._points, self._deliver = job, points, deliver
        self._fresh = deque(indices)
        self._suspects: deque[int] = deque()
        self._on_trial: set[int] = set()
        self._running = 0
        self._seconds_a_point: float | None = None

    def __len__(self) -> int:
        """The number of points without a row."""
        return len(self._fresh) + len(self._suspects) + self._running

    @property
    def seconds_left(self) -> float:
        """How long one core would take over the points not yet handed out."""
        waiting = len(self) - self._running
        return waiting * (self._seconds_a_point or math.inf) if waiting else 0.0

    def take(self, workers: int, seconds: float = 0.1, *, machines: int = 1) -> Batch:
        """Return the next points to run, or none.

        Points whose worker died come last, and singly: at most one for each of the `machines`.
        """
        if self._fresh:
            size = int(seconds / self._seconds_a_point) if self._seconds_a_point else 1
            # Batches shrink towards the end, so that the workers finish together.
            size = max(1, min(size, len(self._fresh) // (2 * workers)))
            batch = [self._fresh.popleft() for _ in range(size)]
        elif self._suspects and self._running == len(self._on_trial) < machines:
            batch = [self._suspects.popleft()]
            self._on_trial.update(batch)
        else:
            batch = []
        self._running += len(batch)
        return batch

    def is_on_trial(self, batch: Batch) -> bool:
        """Whether this is a point whose worker has died before, and which must run alone."""
        return batch[0] in self._on_trial

    def tasks(self, batch: Batch) -> list[Task]:
        """Return the points of a batch."""
        return [Task(self._points[index]) for index in batch]

    def samples(self) -> list[Task]:
        """Return some points to warm up on."""
        return [Task(point) for point in self._points.samples()]

    def finish(self, batch: Batch, rows: Sequence[Row], seconds: float = 0.0) -> None:
        """Take the rows of a batch."""
        self._running -= len(batch)
        self._on_trial.difference_update(batch)
        if seconds:
            # Points that fail at once say little about the others, so the estimate falls slowly.
            self._seconds_a_point = max(seconds / len(batch), (self._seconds_a_point or 0.0) / 2)
        self._deliver(batch, rows)

    def lose(self, batch: Batch, reason: str) -> None:
        """Take back a batch whose worker died. A point is blamed only if it kills one alone."""
        if self.is_on_trial(batch):
            self.finish(batch, [failed_row(self.job, reason)])
            return
        self._running -= len(batch)
        self._suspects.extend(batch)
