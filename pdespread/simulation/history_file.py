"""The file beside a stored run that holds what its lags remember, so that it can be resumed.

A history has no fixed size, and so no place among a result's records. This file holds one whole
moment instead. It may be older than the last frame, and the run then catches up from there.
"""

from __future__ import annotations

import json
import time
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import PdespreadWarning
from ..files import PathLike, new_file
from ..schema import Plan
from .lags import equation_lags
from .run import Run

if TYPE_CHECKING:
    from ..result import Recorder

# A history is many frames' worth, so the run goes on for this many times as long as a save took.
_WORK_PER_SAVE = 10
Moment = tuple[np.ndarray, float, dict[str, Any]]


class HistoryFile:
    """Keeps `FILE.nc.history` for a run with a lag. For any other run it does nothing."""

    def __init__(self, out: PathLike | None, recorder: Recorder, run: Run) -> None:
        self._recorder, self._run = recorder, run
        is_needed = out is not None and bool(equation_lags(run.equation))
        self._path = (
            Path(f"{Path(out or '').expanduser().absolute()}.history") if is_needed else None
        )
        self._unsaved: Moment | None = None
        self._due = 0.0

    def note(self) -> None:
        """Take note of a frame that has been recorded, and save it if that is due."""
        if self._path:
            self._unsaved = self._run.data, self._run.t, self._run.checkpoint()
            if time.monotonic() >= self._due:
                self.save()

    def save(self) -> None:
        """Write the moment of the last frame, whole or not at all."""
        if not (self._path and self._unsaved):
            return
        (data, t, checkpoint), self._unsaved, began = self._unsaved, None, time.monotonic()
        if (history := checkpoint.pop("history", None)) is None:
            return
        facts = np.array(json.dumps([self._recorder.run_id, t, checkpoint]))
        with new_file(self._path, force=True) as draft, draft.open("wb") as file:
            np.savez(file, moment=facts, data=data, **history.to_arrays())
        self._due = (now := time.monotonic()) + _WORK_PER_SAVE * (now - began)

    def resume(
        self, plan: Plan, times: np.ndarray, data: np.ndarray, t: float, checkpoint: Any
    ) -> None:
        """Bring a run that stands at time 0 to the last stored frame, which is at time t."""
        if not self._path or t == 0:
            self._run.resume(plan, data, t, checkpoint)
            return
        if (moment := self._load(self._path)) and moment[1] <= t:
            self._run.resume(plan, *moment)
        else:
            warnings.warn(
                f"{self._path.name} is missing, damaged or of another run. The history of the lags "
                f"is computed again from time 0 to {t:g}, and the run goes on from there.",
                PdespreadWarning,
                stacklevel=2,
            )
        for stop in [*times[(times > self._run.t) & (times < t)].tolist(), t]:
            self._run.advance(stop)
        self.note()

    def _load(self, path: Path) -> Moment | None:
        from ..solvers import History

        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                run_id, t, checkpoint = json.loads(str(arrays["moment"]))
                if run_id != self._recorder.run_id:
                    return None
                return arrays["data"], t, checkpoint | {"history": History.from_arrays(arrays)}
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
            return None
