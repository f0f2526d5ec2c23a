"""Which frames a run keeps, and the recorder that keeps them."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, naming
from ..model import with_case_counters
from ..schema import Plan, to_toml
from .run import Run
from .start import starting_mask

if TYPE_CHECKING:
    from ..result import Recorder


def frame_times(plan: Plan) -> np.ndarray:
    """Return the times at which a run stores a frame."""
    fields = len(plan.model.compartments) + len(plan.model.transitions + plan.model.boundaries)
    return plan.run.frame_times(
        fields * plan.model.groups.count * math.prod(plan.domain.grid.shape)
    )


def add_frame(recorder: Recorder, run: Run) -> None:
    """Record the present state of a run."""
    active = {zone.key for zone in run.active_zones}
    zones_on = [zone.key in active for zone in run.plan.zones]
    checkpoint = {key: value for key, value in run.checkpoint().items() if key != "history"}
    data = run.data[: recorder.field_count]
    recorder.add(run.t, data, checkpoint, mask=run.mask, zones_on=zones_on)


def open_recorder(
    plan: Plan,
    frames: int,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
) -> Recorder:
    """Return a recorder with room for so many frames, in memory or in the new file `out`."""
    from ..result import Recorder

    model = with_case_counters(plan.model, plan.values)
    options = _options(plan, frames, out is not None)
    with naming(plan.name if out is None else ""):
        return Recorder(model, plan.domain.grid, path=out, force=force, **options)


def reopen_recorder(
    plan: Plan, frames: int, out: str | os.PathLike[str]
) -> tuple[Plan, Recorder, tuple[np.ndarray, float, Any]]:
    """Return a stored run's plan and recorder, and the state, time and checkpoint to go on from.

    A run that began without a subgrid goes on without one.
    """
    from ..result import Recorder

    def reopen(plan: Plan) -> tuple[Recorder, float, np.ndarray, Any]:
        model, plain = with_case_counters(plan.model, plan.values), plan.model.with_counters()
        grid, options = plan.domain.grid, _options(plan, frames, True)
        try:
            return Recorder.resume(out, model, grid, **options)
        except InputError:
            if model == plain:
                raise
        # A file of the first release has no counter within a net rate, and goes on without.
        recorder, t, data, checkpoint = Recorder.resume(out, plain, grid, **options)
        spare = np.zeros((len(model.compartments) - len(data), *data.shape[1:]))
        return recorder, t, np.concatenate([data, spare]), checkpoint

    try:
        recorder, t, data, checkpoint = reopen(plan)
    except InputError as refusal:
        try:
            if (earlier := plan.as_first_released()) is None:
                raise
            plan, (recorder, t, data, checkpoint) = earlier, reopen(earlier)
        except InputError:
            raise refusal from None
    if t > plan.run.until:
        recorder.close()
        raise InputError(f"{out} has reached time {t:g}, past run.until = {plan.run.until:g}.")
    return plan, recorder, (data, t, checkpoint)


def _options(plan: Plan, frames: int, is_stored: bool) -> dict[str, Any]:
    return {
        "mask": starting_mask(plan),
        "crs": None if plan.domain.place is None else plan.domain.place.crs,
        "regions": plan.regions,
        "zones": [(zone.name, zone.region) for zone in plan.zones],
        "start_date": plan.run.start_date,
        "scenario_text": to_toml(plan.tables),
        "inputs": plan.sources.digest() if is_stored else "",
        "map_versions": None if plan.domain.place is None else plan.domain.place.versions,
        "frames": frames,
        "checkpoint_size": 256 + 16 * sum(bool(zone.trigger) for zone in plan.zones),
    }
