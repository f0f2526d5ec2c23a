"""Some of a run's groups, read as if they were the whole run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..model import Groups, Model
from ..plotting import Names, Scene
from .frames import Chosen, Frame, Frames

if TYPE_CHECKING:
    from pde import CartesianGrid

Choice = str | Mapping[str, Any]


class Selection:
    """Frames whose fields and totals add up only the `chosen` groups."""

    def __init__(self, frames: Frames, chosen: np.ndarray) -> None:
        self.whole = whole = whole_of(frames)
        self.chosen: Chosen = chosen
        self.path, self.times = whole.path, whole.times
        self.areas, self.zones_on = whole.areas, whole.zones_on
        self.header = replace(whole.header, scene=whole.header.scene.narrowed(chosen))

    def totals(self, region: int | slice | None = None, chosen: Chosen = None) -> np.ndarray:
        return self.whole.totals(region, self.chosen if chosen is None else chosen)

    def field(self, index: int, row: int, chosen: Chosen = None) -> np.ndarray:
        return self.whole.field(index, row, self.chosen if chosen is None else chosen)

    def frame(self, index: int) -> Frame:
        raise InputError("A result file holds all groups. Save the whole run, and select later.")


def whole_of(frames: Frames) -> Frames:
    """Return the frames with all their groups."""
    return frames.whole if isinstance(frames, Selection) else frames


def groups_of(frames: Frames) -> Groups:
    """Return the groups that the frames add up."""
    scene = frames.header.scene
    return scene.groups if frames.chosen is None else scene.groups_in(frames.chosen)


def select(frames: Frames, choice: Choice) -> Frames:
    """Return those of the frames' groups that have the labels in `choice`."""
    return _within(frames, frames.header.scene.select(choice), choice)


def _within(frames: Frames, chosen: np.ndarray, choice: Any) -> Frames:
    if frames.chosen is not None:
        chosen &= frames.chosen
    if not chosen.any():
        raise InputError(f"No group of those selected fits {choice!r}.")
    return whole_of(frames) if chosen.all() else Selection(frames, chosen)


def check_choice(model: Model, grid: CartesianGrid, group: str | None, by: Names) -> int:
    """Refuse labels or axes that a model's result will not have. Return the number of parts."""
    scene = Scene.of(model, grid, None)
    groups = scene.groups if group is None else scene.groups_in(scene.select(group))
    return math.prod(len(groups.labels_on(axis)) for axis in dict.fromkeys(by or ()))


def axes_of(frames: Frames, by: Names) -> list[str]:
    """Return the axes to split by, checked."""
    axes = list(dict.fromkeys([by] if isinstance(by, str) else by or ()))
    for axis in axes:
        frames.header.scene.groups.labels_on(axis)
    return axes


def split(frames: Frames, by: Names) -> dict[tuple[str, ...], Frames]:
    """Return the frames of each combination of labels on some axes. No axes give one entry."""
    if not (axes := axes_of(frames, by)):
        return {(): frames}
    groups = groups_of(frames)
    return {
        labels: select(frames, dict(zip(axes, labels, strict=True)))
        for labels in itertools.product(*map(groups.labels_on, axes))
    }


def named(frames: Frames, names: Names) -> tuple[Frames, Any]:
    """Read names such as "I[child]" as a selection, and compartments within it."""
    chosen, plain = frames.header.scene.named(names)
    return frames if chosen is None else _within(frames, chosen, names), plain
