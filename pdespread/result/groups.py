"""Some of a run's groups, read as if they were the whole run."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model import Groups
from ..plotting import Names, split_name
from .frames import Chosen, Frame, Frames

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
    chosen = frames.header.scene.select(choice)
    if frames.chosen is not None:
        chosen &= frames.chosen
    if not chosen.any():
        raise InputError(f"No group is {choice!r} among {'; '.join(groups_of(frames).labels())}.")
    return whole_of(frames) if chosen.all() else Selection(frames, chosen)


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
    if names is None:
        return frames, None
    parts = [split_name(name) for name in ([names] if isinstance(names, str) else names)]
    views = [select(frames, labels) if labels else frames for _, labels in parts]
    if len({groups_of(view) for view in views}) > 1:
        raise InputError(
            f"{', '.join(names)} are in different groups. Give each name the same labels, as in "
            "I[child,old], and split by an axis to compare them."
        )
    return (views or [frames])[0], [name for name, _ in parts]
