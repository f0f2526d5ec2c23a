"""The frames of a run, wherever they are kept."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..plotting import Area, Scene

Chosen = np.ndarray | None  # which groups to add up, as booleans in their shape, or None for all


@dataclass(frozen=True, eq=False)
class Header:
    """Everything about a run that does not change from frame to frame."""

    scene: Scene
    transitions: tuple[str, ...]
    regions: tuple[Area, ...]
    zones: tuple[Area, ...]
    start_date: datetime.datetime | None
    scenario: str
    inputs: str
    checkpoint_size: int
    versions: Mapping[str, str]  # of the software that started the run
    history: str

    @property
    def field_count(self) -> int:
        """A frame holds the compartments, then the running sum of each transition."""
        return len(self.scene.compartments) + len(self.transitions)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a frame's fields."""
        return (self.field_count, *self.scene.groups.shape, *self.scene.grid.shape)

    @property
    def region_names(self) -> tuple[str, ...]:
        return tuple(region.name for region in self.regions)

    @property
    def zone_bytes(self) -> int:
        """A byte for each zone, padded as NetCDF-3 pads every variable."""
        return len(self.zones) + -len(self.zones) % 4

    @property
    def frame_size(self) -> int:
        """The bytes of one frame."""
        lines = self.field_count * self.scene.groups.count
        numbers = lines * (self.scene.grid.num_cells + 1 + len(self.regions)) + 2
        return 8 * (numbers + bool(self.start_date)) + self.zone_bytes + self.checkpoint_size


class Frame(NamedTuple):
    """The run at one time."""

    time: float
    area: float
    fields: np.ndarray  # (field, *groups.shape, *grid.shape), NaN outside the domain
    totals: np.ndarray  # (1 + regions, field, *groups.shape), the whole domain first
    zones_on: np.ndarray  # True for each zone in force
    checkpoint: bytes


class Frames(Protocol):
    """Read access to the frames of a run. Fields and totals add up the `chosen` groups."""

    header: Header
    chosen: Chosen
    path: Path | None
    times: np.ndarray

    def areas(self) -> np.ndarray:
        """Return the size of the domain at each time."""

    def totals(self, region: int | slice | None = None, chosen: Chosen = None) -> np.ndarray:
        """Return integrals by (time, field), or by (time, region, field) for a slice of regions."""

    def zones_on(self) -> np.ndarray:
        """Return which zones are in force, by (time, zone)."""

    def field(self, index: int, row: int, chosen: Chosen = None) -> np.ndarray:
        """Return one field of one frame, NaN outside the domain."""

    def frame(self, index: int) -> Frame:
        """Return a whole frame."""


class MemoryFrames:
    """Frames in a list."""

    path: Path | None = None
    chosen: Chosen = None

    def __init__(self, header: Header, frames: list[Frame]) -> None:
        self.header = header
        self.times = np.array([frame.time for frame in frames])
        self._frames = frames

    def areas(self) -> np.ndarray:
        return np.array([frame.area for frame in self._frames])

    def totals(self, region: int | slice | None = None, chosen: Chosen = None) -> np.ndarray:
        totals = (frame.totals for frame in self._frames)
        parts = (each[0] if region is None else each[1:][region] for each in totals)
        return np.array([add_totals(self.header, part, chosen) for part in parts])

    def zones_on(self) -> np.ndarray:
        return np.array([frame.zones_on for frame in self._frames])

    def field(self, index: int, row: int, chosen: Chosen = None) -> np.ndarray:
        return add_fields(self.header, self._frames[index].fields[row].__getitem__, chosen)

    def frame(self, index: int) -> Frame:
        return self._frames[index]


def add_totals(header: Header, totals: np.ndarray, chosen: Chosen) -> np.ndarray:
    """Add up an array over its last axes, which are the groups."""
    if not (groups := header.scene.groups):
        return totals
    return totals[..., np.ones(groups.shape, bool) if chosen is None else chosen].sum(axis=-1)


def add_fields(
    header: Header, read: Callable[[tuple[int, ...]], np.ndarray], chosen: Chosen
) -> np.ndarray:
    """Add up fields one group at a time. A cell is NaN only if it is so in all of them."""
    places = np.argwhere(np.ones(header.scene.groups.shape) if chosen is None else chosen)
    fields = (read(tuple(place)) for place in places.tolist())
    total = np.array(next(fields))
    for field in fields:
        total = np.where(np.isnan(total), field, total + np.nan_to_num(field))
    return total
