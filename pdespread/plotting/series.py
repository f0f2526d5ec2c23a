"""A whole run as figures read it: one field at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from .borders import Borders
from .scales import Scale, wants_log
from .scene import Scene


@dataclass(frozen=True, eq=False)
class Series:
    scene: Scene
    times: np.ndarray
    totals: dict[str, np.ndarray]
    field: Callable[[str, int], np.ndarray]  # by name and frame, NaN outside the domain
    areas: Borders  # with every zone
    zones_on: np.ndarray  # by frame and zone

    def borders(self, frames: int | Sequence[int] | slice) -> Borders:
        """Return the regions, and the zones in force in a frame or in any of several."""
        in_force: Any = np.atleast_2d(self.zones_on[frames]).any(axis=0)
        return Borders(self.areas.regions, list(compress(self.areas.zones, in_force)))

    def interventions(self) -> list[tuple[float, float]]:
        """Return the spans, to the nearest frame, in which a zone is on that is not always so."""
        is_on: Any = self.zones_on[:, ~self.zones_on.all(axis=0)].any(axis=1)
        switches = np.flatnonzero(np.diff(is_on, prepend=False, append=False))
        ends = self.times[np.minimum(switches, len(is_on) - 1)].tolist()
        return list(zip(ends[::2], ends[1::2], strict=True))

    def wants_log(self, log: bool | None) -> bool:
        return wants_log(self.scene, lambda name: self.field(name, 0), log)

    def scale(self, name: str, frames: Iterable[int], log: bool) -> Scale:
        """Return a scale that covers a compartment in all these frames."""
        low, high = np.inf, -np.inf
        for index in frames:
            field = self.field(name, index)
            low, high = min(low, np.nanmin(field)), max(high, np.nanmax(field))
        return Scale.covering(float(low), float(high), log)

    def present(self) -> list[str]:
        """Return the compartments that are not empty throughout, the leading one always."""
        return [n for n, total in self.totals.items() if total.any() or n == self.scene.lead]

    def thinned(self, most: int) -> list[int]:
        """Return at most `most` frames, even along the time axis, from the first to the last."""
        count = len(self.times)
        most = min(most, count)
        places = self.along_axis(most) if self.knee() else np.linspace(0, count - 1, most)
        return np.unique(places.round().astype(int)).tolist()

    def along_axis(self, count: int) -> np.ndarray:
        """Return fractional frames that are evenly spaced on a time axis with a `knee`.

        With s = t/knee, the place on that axis is s up to the knee, and 1 + ln s beyond it.
        """
        scaled = self.times / self.knee()
        heights = np.minimum(scaled, 1) + np.log(np.maximum(scaled, 1))
        even = np.linspace(0, heights[-1], count)
        moments = np.minimum(even, 1) * np.exp(np.maximum(even, 1) - 1)
        return np.interp(moments, scaled, np.arange(len(scaled)))

    def knee(self) -> float:
        """Return where the time axis turns logarithmic, or 0 if it stays linear.

        It turns if all that happens would otherwise be squeezed into its first sliver.
        """
        times = self.times
        if len(times) < 20 or times[0] != 0 or times[self.eventful([0.97])[0]] >= 0.12 * times[-1]:
            return 0.0
        return float(10.0 ** np.ceil(np.log10(times[1])))

    def visible(self, name: str) -> int:
        """Return the number of frames before a compartment has faded for good."""
        total = np.abs(self.totals[name])
        return int(np.flatnonzero(total >= 0.2 * total.max())[-1]) + 1

    def eventful(self, shares: Iterable[float], count: int | None = None) -> list[int]:
        """Return distinct frames by which these shares of the change in `count` frames are over.

        The change is Σ|Δtotal| over compartments and frames, or the time if no total changes.
        """
        shares = np.array(list(shares))
        count = min(max(count or len(self.times), len(shares)), len(self.times))
        if count <= len(shares):
            return list(range(count))
        change = np.sum([np.abs(np.diff(each[:count])) for each in self.totals.values()], axis=0)
        size = max(np.abs(total).max() for total in self.totals.values())
        if change.sum() <= 1e-9 * size:
            change = np.diff(self.times[:count])
        progress = np.concatenate([[0], np.cumsum(change)]) / change.sum()
        frames = np.searchsorted(progress, shares - 1e-12)
        order = np.arange(len(shares))
        spare = np.minimum(np.maximum.accumulate(frames - order), count - len(shares))
        return (spare + order).tolist()
