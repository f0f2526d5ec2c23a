"""The progress bar of a run."""

from __future__ import annotations

import sys
import time

from .run import Run

_SECONDS_A_REFRESH = 0.1
_BAR = "{percentage:3.0f}%|{bar}| t = {n:.6g} of {total:.6g} [{elapsed}<{remaining}]"


class Progress:
    """Advances a run, under a bar on standard error if one is wanted.

    By default one is wanted on a terminal and in a notebook, for runs of over half a second.
    """

    def __init__(self, run: Run, until: float, show: bool | None) -> None:
        self._run, self._bar, self._steps = run, None, 1
        if show or (show is None and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
            from tqdm import tqdm

            delay = 0 if show else 0.5
            self._bar = tqdm(
                total=until, initial=run.t, bar_format=_BAR, leave=bool(show), delay=delay
            )

    def advance(self, t_end: float) -> None:
        """Run to `t_end`."""
        run = self._run
        if self._bar is None:
            run.advance(t_end)
            return
        while run.t < t_end:
            started = time.monotonic()
            run.advance(t_end, max_steps=self._steps)
            if run.t < t_end and time.monotonic() - started < _SECONDS_A_REFRESH:
                self._steps *= 2
            self._bar.update(run.t - self._bar.n)
            self._bar.n = run.t  # a sum of steps could round past the total

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
