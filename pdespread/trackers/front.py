"""Follow a travelling front, and fit its speed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ComputationError, InputError, PdespreadWarning, suggest
from .model_tracker import EpidemicTracker

_DIRECTIONS = ("+x", "-x", "+y", "-y", "radial")
_RAYS = 360


class Front(EpidemicTracker):
    """Record where a compartment last falls through a level, by linear interpolation.

    A plane front's position is the mean over its rows, and a round front's is its mean radius over
    360 rays. Times with no whole front are left out.

    Args:
        interrupts: The time between looks, or any interrupts of py-pde. By default it looks
            100 times in a run.
        compartment: The one to follow, such as "I" or "I[child]". By default, I if that is
            infected, or else the last infected one.
        level: The density at the front. By default, half of the largest at each time.
        direction: "+x" (the default in 1D), "-x", "+y", "-y", or "radial" (the default in 2D).
        centre: The point (x, y) from which a radial front spreads. By default, the centroid of the
            first outbreak seen.
    """

    def __init__(
        self,
        interrupts: Any = None,
        *,
        compartment: str | None = None,
        level: float | None = None,
        direction: str | None = None,
        centre: Sequence[float] | None = None,
    ) -> None:
        super().__init__(interrupts)
        if direction is not None and direction not in _DIRECTIONS:
            raise InputError(f"There is no direction '{direction}'.{suggest('', _DIRECTIONS)}")
        if level is not None and not 0 < level < math.inf:
            raise InputError(f"The level of a front must be positive, not {level}.")
        self._compartment, self._level = compartment, level
        self._given_direction, self._given_centre = direction, centre
        self._seen: list[tuple[float, float, float]] = []
        self._missed: list[float] = []

    @property
    def times(self) -> np.ndarray:
        """The times at which there was a front."""
        return np.array([seen[0] for seen in self._seen])

    @property
    def positions(self) -> np.ndarray:
        """The front's coordinate or mean radius at each of `times`."""
        return np.array([seen[1] for seen in self._seen])

    @property
    def roundness(self) -> np.ndarray:
        """A radial front's smallest radius over its largest at each of `times`: 1 for a circle."""
        if self._seen and self._direction != "radial":
            raise InputError("Only a radial front has a roundness.")
        return np.array([seen[2] for seen in self._seen])

    def speed(self, start: float | None = None, end: float | None = None) -> float:
        """Fit a straight line to the positions, by least squares.

        Args:
            start: The first time to use. By default, halfway from the first of `times` to `end`.
            end: The last time to use. By default, the last of `times`.

        Returns:
            The speed along the tracker's direction.

        Raises:
            ComputationError: If the front was seen at fewer than two of those times.
        """
        times, positions = self.times, self.positions
        if len(times):
            end = times[-1] if end is None else end
            start = (times[0] + end) / 2 if start is None else start
            slack = 1e-9 * max(abs(start), abs(end))
            inside = (times >= start - slack) & (times <= end + slack)
            times, positions = times[inside], positions[inside]
        if len(times) < 2:
            raise ComputationError(
                f"A speed needs the front at two times, and it was seen at {len(times)}. Check "
                "the level and the time window, and that the front stays clear of the edge."
            )
        assert start is not None and end is not None
        if missed := [t for t in self._missed if start <= t <= end]:
            message = (
                f"There was no whole front at {len(missed)} times from t = {missed[0]:g}: it had "
                "reached the edge or a coast, or was below the level. The speed is fitted to the "
                "rest."
            )
            warnings.warn(message, PdespreadWarning, stacklevel=2)
        slope = float(np.polyfit(times - times[0], positions, 1)[0])
        return -slope if self._direction.startswith("-") else slope

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        first = super().initialize(field, info)
        names, scene = self._follow(self._compartment or None), self._scene
        (self._row,) = scene.rows(names or [scene.lead])
        self._direction = self._given_direction or ("+x" if scene.grid.dim == 1 else "radial")
        if scene.grid.dim == 1 and not self._direction.endswith("x"):
            raise InputError(f"A front in 1D moves along '+x' or '-x', not '{self._direction}'.")
        self._centre = None
        if self._given_centre is not None:
            self._centre = np.array(self._given_centre, dtype=float)
            if self._direction != "radial" or self._centre.shape != (2,):
                raise InputError("A centre is a point (x, y), and only a radial front has one.")
            low, high = np.transpose(scene.grid.axes_bounds)
            if not np.all((low <= self._centre) & (self._centre <= high)):
                raise InputError(f"The centre {tuple(self._given_centre)} is outside the grid.")
        self._seen, self._missed = [], []
        return first

    def handle(self, field: Any, t: float) -> None:
        values = self._densities(field)[self._row]
        level = self._level or values.max() / 2
        places = None
        if level > 0:
            places = (self._radii if self._direction == "radial" else self._edge)(values, level)
        if places is None:
            self._missed.append(t)
        else:
            roundness = places.min() / places.max() if self._direction == "radial" else math.nan
            self._seen.append((t, float(places.mean()), float(roundness)))

    def _edge(self, values: np.ndarray, level: float) -> np.ndarray | None:
        axis, grid = "xy".index(self._direction[1]), self._scene.grid
        sign = 1 if self._direction[0] == "+" else -1
        mask = np.ones(grid.shape, bool) if self._mask is None else self._mask
        lines, inside = (
            np.moveaxis(each, axis, -1).reshape(-1, grid.shape[axis])[:, ::sign]
            for each in (values, mask)
        )
        rows = inside.any(axis=1)
        cells = _last_crossings(lines[rows], inside[rows], level)
        if cells is None:
            return None
        return grid.axes_coords[axis][::sign][0] + sign * cells * grid.discretization[axis]

    def _radii(self, values: np.ndarray, level: float) -> np.ndarray | None:
        """Return the front's distance from its centre along each ray, or None if a ray has none.

        The centre is Σ u·x / Σ u over the cells with u ≥ level, taken when there first are any.
        Ray k of n has the angle 2π·(k + ½)/n, and u is interpolated bilinearly along it at steps s
        of half the smallest spacing. With j the last sample at or above the level, its radius is
        s·(j + (uⱼ − level)/(uⱼ − uⱼ₊₁)). Rays that leave the grid at once, or meet no open cell,
        are left out.
        """
        from scipy.ndimage import map_coordinates

        grid = self._scene.grid
        if self._centre is None:
            if not (above := values >= level).any():
                return None
            self._centre = np.average(grid.cell_coords[above], axis=0, weights=values[above])
        low, high = np.transpose(grid.axes_bounds)
        angles = (np.arange(_RAYS) + 0.5) * 2 * np.pi / _RAYS
        rays = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        step = grid.discretization.min() / 2
        lengths = ((np.where(rays > 0, high, low) - self._centre) / rays).min(axis=1)
        # A centre on a wall or in a corner has rays that leave at once.
        inward = lengths > step
        rays, counts = rays[inward], (lengths[inward] // step).astype(int) + 1
        points = self._centre + step * np.arange(counts.max())[:, None] * rays[:, None]
        indices = np.moveaxis((points - low) / grid.discretization - 0.5, -1, 0)
        lines = map_coordinates(values, indices, order=1, mode="nearest")
        inside = np.arange(lines.shape[1]) < counts[:, None]
        if self._mask is not None:
            cover = map_coordinates(self._mask.astype(float), indices, order=1, mode="nearest")
            inside &= cover > 1 - 1e-9
            # From a centre on a coast, some rays meet no land.
            lines, inside = (each[inside.any(axis=1)] for each in (lines, inside))
        samples = _last_crossings(lines, inside, level)
        return None if samples is None else step * samples


def _last_crossings(lines: np.ndarray, inside: np.ndarray, level: float) -> np.ndarray | None:
    """Return where each line last falls through `level`, if all do so `inside` the domain.

    With j the last sample at or above it, that is j + (uⱼ − level)/(uⱼ − uⱼ₊₁).
    """
    above = (lines >= level) & inside
    last = lines.shape[1] - 1 - above[:, ::-1].argmax(axis=1)
    rows, goes_on = np.arange(len(lines)), np.pad(inside[:, 1:], ((0, 0), (0, 1)))
    if not (len(lines) and above.any(axis=1).all() and goes_on[rows, last].all()):
        return None
    inner, outer = lines[rows, last], lines[rows, last + 1]
    return last + (inner - level) / (inner - outer)
