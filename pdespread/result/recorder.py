"""Collect the frames of a run, in memory or straight to a file."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..errors import ComputationError, InputError
from ..files import PathLike
from ..plotting import Area, Scene
from . import provenance
from .frames import Frame, Header, MemoryFrames
from .result import Result
from .resuming import check_same_run
from .stored import StoredFrames
from .writer import Writer, check_space

if TYPE_CHECKING:
    from pde import CartesianGrid

    from ..model import Model

_KEEP_LESS = "Store the run in a file (--out FILE.nc), or keep fewer frames (raise run.every)."


class Recorder:
    """Turns the states of a simulation into a `Result`. Use it in a `with` block.

    With a `path`, each frame goes to that file at once and none is kept in memory. `frames` is
    the expected number, so that a run too large to keep is refused before it starts. A region or
    a zone is a weight for every cell, or has the `cells` and `weights` of an `Area`. Zones come as
    pairs with their names. `inputs` is any digest of the files that the scenario reads, and
    `map_versions` names the packages that made its map. The file is held until `close`.
    """

    def __init__(
        self,
        model: Model,
        grid: CartesianGrid,
        *,
        mask: np.ndarray | None = None,
        crs: str | None = None,
        regions: Mapping[str, Any] | None = None,
        zones: Sequence[tuple[str, Any]] = (),
        start_date: datetime.datetime | None = None,
        scenario_text: str = "",
        inputs: str = "",
        map_versions: Mapping[str, str] | None = None,
        frames: int = 1,
        checkpoint_size: int = 1024,
        path: PathLike | None = None,
        force: bool = False,
    ) -> None:
        self._mask = np.ones(grid.shape, bool) if mask is None else np.array(mask, bool)
        self._regions = tuple(_area(*each, grid.shape) for each in (regions or {}).items())
        self._header = Header(
            scene=Scene.of(model, grid, crs),
            transitions=tuple(model.counters),
            regions=self._regions,
            zones=tuple(_area(*each, grid.shape) for each in zones),
            start_date=start_date,
            scenario=scenario_text,
            inputs=self._digest(inputs),
            checkpoint_size=checkpoint_size + -checkpoint_size % 4,
            versions={**provenance.software(), **(map_versions or {})},
            history=provenance.history(),
        )
        self._kept: list[Frame] = []
        self._last_time = -np.inf
        self._writer = None if path is None else Writer(path, force=force)
        try:
            self._check_room(frames)
        except BaseException:
            self.close()
            raise

    @classmethod
    def resume(
        cls, path: PathLike, model: Model, grid: CartesianGrid, *, frames: int = 1, **options: Any
    ) -> tuple[Recorder, float, np.ndarray, Any]:
        """Reopen a stored run. Return a recorder, and the last time, state and checkpoint."""
        recorder = cls(model, grid, **options)
        recorder._writer = writer = Writer(path, resume=True)
        try:
            stored = StoredFrames(writer.path)
            writer.reopen()
            check_same_run(
                writer.path, stored.header, recorder._header, options.get("map_versions")
            )
            writer.check_layout(stored.header)
            writer.run_id = stored.run_id
            text = recorder._header.scenario  # with the new end time
            recorder._header = dataclasses.replace(stored.header, scenario=text)
            recorder._check_room(frames - len(stored.times))
            last = stored.frame(-1)
        except BaseException:
            writer.close()
            raise
        recorder._last_time = last.time
        data = np.nan_to_num(last.fields, copy=False)
        return recorder, last.time, data, json.loads(last.checkpoint or "null")

    @property
    def field_count(self) -> int:
        """The number of compartments and counters in a frame."""
        return self._header.field_count

    def add(
        self,
        t: float,
        data: np.ndarray,
        checkpoint: Any = None,
        *,
        mask: np.ndarray | None = None,
        zones_on: Sequence[bool] = (),
    ) -> None:
        """Record the state at time `t`, with the JSON-able `checkpoint` needed to go on from it.

        `data` is indexed [field, *groups, *grid]. Give `mask` if the domain has changed.
        `zones_on` tells for each zone if it is in force.
        """
        if not t > self._last_time:
            raise InputError(
                f"Frames must follow in time, but {t:g} came after {self._last_time:g}."
            )
        if mask is not None:
            self._mask = np.array(mask, bool)
        frame = self._frame(float(t), data, zones_on, checkpoint)
        if self._writer:
            self._writer.append(self._header, frame)
        else:
            limits.check_memory(2 * frame.fields.nbytes, "The next frame", _KEEP_LESS)
            self._kept.append(frame)
        self._last_time = t

    @property
    def run_id(self) -> str | None:
        """The random name of the stored run, once its file exists."""
        return self._writer.run_id if self._writer else None

    def finish(self) -> Result:
        """Close the file, if there is one, and return what was recorded."""
        with self:
            if self._last_time == -np.inf:
                raise InputError("A result needs at least one frame.")
            if not self._writer:
                return Result(MemoryFrames(self._header, list(self._kept)))
            self._writer.end_frames()
            # While the file is still ours, so that the result cannot be the next writer's.
            return Result(StoredFrames(self._writer.output.file, self._writer.run_id))

    def close(self) -> None:
        """Close the file. It keeps every frame that was added."""
        if self._writer:
            self._writer.close()

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _frame(
        self, t: float, data: np.ndarray, zones_on: Sequence[bool], checkpoint: Any
    ) -> Frame:
        scene = self._header.scene
        fields = np.array(data, dtype=float, order="C")
        if fields.shape != (shape := self._header.shape):
            raise InputError(f"A frame must have the shape {shape}, not {fields.shape}.")
        flat = fields.reshape(-1, scene.grid.num_cells)
        sums = [flat.sum(axis=1), *(flat[:, each.cells] @ each.weights for each in self._regions)]
        totals = scene.cell_volume * np.reshape(sums, (len(sums), len(fields), *scene.groups.shape))
        if not np.isfinite(totals).all():
            raise ComputationError(f"The state at t = {t:g} is not finite.")
        outside = ~self._mask
        for row, field in enumerate(fields):
            if row < len(scene.compartments) and field.any(where=outside):
                raise InputError(
                    f"{scene.compartments[row]} is not 0 outside the mask at t = {t:g}."
                )
            # A cell that is walled off later keeps what its counters had counted.
            field[outside & (field == 0)] = np.nan
        area = scene.cell_volume * np.count_nonzero(self._mask)
        in_force = np.array(zones_on, bool).reshape(len(self._header.zones))
        return Frame(t, area, fields, totals, in_force, self._encode(checkpoint))

    def _encode(self, checkpoint: Any) -> bytes:
        text = b"" if checkpoint is None else json.dumps(checkpoint, separators=(",", ":")).encode()
        room = self._header.checkpoint_size
        if 4 * len(text) > room and (self._writer is None or self._last_time == -np.inf):
            self._header = dataclasses.replace(self._header, checkpoint_size=4 * len(text))
        elif len(text) > room:
            raise ComputationError(
                f"A checkpoint of {len(text)} bytes outgrew the {room} reserved."
            )
        return text

    def _check_room(self, frames: int) -> None:
        if frames > limits.MAX_FRAMES:
            raise InputError(
                f"The run has {frames:,} frames, and the limit is {limits.MAX_FRAMES:,}. "
                "Raise run.every."
            )
        size = frames * self._header.frame_size
        if self._writer:
            check_space(self._writer.output, size)
        else:
            limits.check_memory(size, f"Keeping {frames:,} frames", _KEEP_LESS)

    def _digest(self, inputs: str) -> str:
        """Digest the cells of the domain and of each region, which are the same on any machine."""
        digest = hashlib.sha256(inputs.encode() + self._mask.tobytes())
        for region in self._regions:
            digest.update(region.cells.astype("<i8").tobytes() + b"|")
        return digest.hexdigest()


def _area(name: str, weights: Any, shape: tuple[int, ...]) -> Area:
    if hasattr(weights, "cells"):
        return Area(name, weights.cells, weights.weights)
    if np.shape(weights) != tuple(shape):
        raise InputError(f"The region '{name}' has the shape {np.shape(weights)}, not {shape}.")
    cells = np.flatnonzero(weights)
    return Area(name, cells, np.ravel(weights)[cells].astype(float))
