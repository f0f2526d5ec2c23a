"""Which frames a run keeps, and the recorder that keeps them."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..scenario import Scenario
from ..schema import checks
from .internal import digest_of
from .run import Simulation

if TYPE_CHECKING:
    from ..result import Recorder


def frame_times(scenario: Scenario) -> np.ndarray:
    """Return the times at which a run stores a frame."""
    fields = len(scenario.model.compartments) + len(scenario.model.transitions)
    return scenario._plan.run.frame_times(fields * math.prod(scenario.grid.shape))


def add_frame(recorder: Recorder, simulation: Simulation) -> None:
    """Record the present state of a simulation."""
    active = {zone.key for zone in simulation.active_zones}
    zones_on = [zone.key in active for zone in simulation.scenario._plan.zones]
    state = simulation.t, simulation.data, simulation.checkpoint()
    recorder.add(*state, mask=simulation.mask, zones_on=zones_on)


def open_recorder(
    scenario: Scenario,
    frames: int,
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
) -> Recorder:
    """Return a recorder with room for so many frames, in memory or in the new file `out`."""
    from ..result import Recorder

    model, options = scenario.model.with_counters(), _options(scenario, frames, out is not None)
    with checks.naming(scenario._source if out is None else ""):
        return Recorder(model, scenario.grid, path=out, force=force, **options)


def reopen_recorder(
    scenario: Scenario, frames: int, out: str | os.PathLike[str]
) -> tuple[Recorder, tuple[np.ndarray, float, Any]]:
    """Return the recorder of a stored run, and the state, time and checkpoint to go on from."""
    from ..result import Recorder

    model, options = scenario.model.with_counters(), _options(scenario, frames, True)
    recorder, t, data, checkpoint = Recorder.resume(out, model, scenario.grid, **options)
    if t > scenario.until:
        recorder.close()
        raise InputError(f"{out} has reached time {t:g}, past run.until = {scenario.until:g}.")
    return recorder, (data, t, checkpoint)


def _options(scenario: Scenario, frames: int, is_stored: bool) -> dict[str, Any]:
    return {
        "mask": scenario.mask,
        "crs": None if scenario.place is None else scenario.place.crs,
        "regions": scenario._plan.regions,
        "zones": [(zone.name, zone.region) for zone in scenario._plan.zones],
        "start_date": scenario.start_date,
        "scenario_text": scenario.to_toml(),
        "inputs": digest_of(scenario) if is_stored else "",
        "frames": frames,
        "checkpoint_size": 256 + 16 * sum(bool(zone.trigger) for zone in scenario._plan.zones),
    }
