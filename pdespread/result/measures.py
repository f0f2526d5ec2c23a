"""Epidemiological measures of a run."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model import Model, crossing_of, definitions_in, infection_arrows, with_values
from ..plotting import Names, Scene, position
from .frames import Frames, Header

ARRIVAL = 0.01  # the infected share that marks an arrival, unless another is given


class Peak(NamedTuple):
    """The largest total among the stored frames, and its time, as `Result.peak` gives."""

    time: float
    total: float


def transition_rows(
    header: Header, transition: str | None, among: Sequence[str] | None = None
) -> list[int]:
    """Return the field of one transition, or those of the new infections `among` some people."""
    first, labels = len(header.scene.compartments), header.transitions
    if not labels:
        raise InputError("This run did not count its transitions, so it has no incidence.")
    if transition is not None:
        label = " -> ".join(end.strip() for end in transition.replace("→", "->").split("->"))
        return [first + position(label.strip(), labels, "transition")]
    infections = _infections(header, among)
    for label in set(infections) - set(labels):
        raise InputError(
            f"New infections cannot be counted, since this run has no count of '{label}'. "
            "Run its scenario afresh."
        )
    if infections:
        return [first + labels.index(label) for label in infections]
    if among is not None and _infections(header, None):
        raise InputError(f"No transition infects {', '.join(among)}.")
    raise InputError(
        "No transition leads into an infected compartment. List them under `infected` in the "
        f"model, or name a transition: {', '.join(labels)}."
    )


def _infections(header: Header, among: Sequence[str] | None) -> list[str]:
    """Judge the arrows by the rates in the run's scenario, which every stored file holds."""
    scene, tables = header.scene, {}
    with suppress(tomllib.TOMLDecodeError):
        tables = tomllib.loads(header.scenario)
    written = tables.get("model", {})
    plain = {
        label: 1 for label in header.transitions if not crossing_of(label) and "(" not in label
    }
    model = Model(
        scene.compartments,
        infected=scene.infected,
        auxiliary=scene.auxiliary,
        # A catalog model's rates are not in the text, and its arrows are all plain.
        transitions=None if "equations" in written else written.get("transitions") or plain,
        equations=written.get("equations"),
        kernels=dict.fromkeys(written.get("kernels", ()), 1),
    )
    values = tables.get("parameters", {}) | tables.get("maps", {})
    definitions = definitions_in(values)
    known = dict.fromkeys([*values, "population"]) | {k.name: v for k, v in definitions.items()}
    model = with_values(model, scene.grid.dim, [known])
    return [arrow.label for arrow in infection_arrows(model, definitions, among)]


def infected_rows(scene: Scene, compartments: Names) -> list[int]:
    """Return the fields of some compartments, by default the infected."""
    if compartments is None and not scene.infected:
        raise InputError("The model lists no `infected` compartments, so name one.")
    return scene.rows(scene.choose(compartments, scene.infected))


def arrival_time(frames: Frames, rows: Sequence[int], level: float, *, share: bool) -> np.ndarray:
    """Return when the sum of `rows` first reaches `level` in each cell, NaN if it never does."""
    scene = frames.header.scene
    people = scene.rows(scene.people) if share and scene.has_population else []

    def measure(index: int) -> np.ndarray:
        fields = {row: np.nan_to_num(frames.field(index, row)) for row in {*rows, *people}}
        value = np.sum([fields[row] for row in rows], axis=0)
        return share_of(value, np.sum([fields[row] for row in people], axis=0)) if people else value

    return first_time(frames.times, measure, level, share=share)


def share_of(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return part/whole, and 0 where there is nobody."""
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def first_time(
    times: np.ndarray, measure: Callable[[int], np.ndarray], level: float, *, share: bool
) -> np.ndarray:
    """Return when each entry of a frame's measure first reaches `level`, NaN if it never does."""
    if not (math.isfinite(level) and level > 0):
        raise InputError(f"The level that marks an arrival must be positive, not {level}.")
    if share and level > 1:
        raise InputError(f"A share is at most 1, not {level:g}. For 5%, write 0.05.")
    before = measure(0)
    arrival = np.where(before >= level, times[0], np.nan)
    for index in range(1, len(times)):
        after = measure(index)
        new = np.isnan(arrival) & (after >= level)
        fraction = _crossing(before[new], after[new], level)
        arrival[new] = times[index - 1] + fraction * (times[index] - times[index - 1])
        before = after
    return arrival


def _crossing(before: np.ndarray, after: np.ndarray, level: float) -> np.ndarray:
    """Return ln(level/before)/ln(after/before): when exponential growth passes `level`."""
    fraction = np.ones_like(after)  # From exactly zero there is no rate to go by.
    grew = before > 0
    start = np.log(before[grew])
    rise = np.log(after[grew]) - start
    fraction[grew] = np.divide(
        math.log(level) - start, rise, out=np.ones_like(rise), where=rise > 0
    )
    return fraction
