"""Turn frames into pictures: a heat map for each compartment, and an overview of them all."""

from __future__ import annotations

import numpy as np
from matplotlib.colors import to_rgb

from ..plotting import EMPTY, SEA, Scale, colormap, colour, round_up
from .frame import Frame

OVERVIEW = ""  # stands where a compartment's name would
WALL, ROAD, QUARANTINE = "#23272e", "#8a6a1f", "#7a3fc4"
_UNEVEN = 30  # the densest cell over the median one, past which a linear scale hides the rest
_LEAST_PREVALENCE = 0.1  # at the top of the overview's scale
_SHADES = 256


class Painter:
    """Keeps the colour scales of one scenario, which follow its densities in round steps."""

    def __init__(self, frame: Frame) -> None:
        self._model, roles = frame.moment.scenario.model, frame.setup.roles
        names = self._model.compartments
        self._infected = [names.index(name) for name in self._model.infected]
        self._people = [names.index(name) for name in roles.people]
        self._well = [row for row in self._people if row not in self._infected]
        is_line = frame.moment.scenario.grid.dim == 1
        self.has_overview = (
            len(self._people) > 1 if is_line else bool(self._infected and self._well)
        )
        self.colours = {name: colour(name, names) for name in names}
        self.ramps = {
            name: colormap(name, names)(np.linspace(0, 1, _SHADES), bytes=True) for name in names
        }
        self._rgb = 255 * np.array([to_rgb(self.colours[name]) for name in names], dtype="f4")
        self._empty = 255 * np.array(to_rgb(EMPTY), dtype="f4")[:, None]
        self._alarm = self._rgb[self._infected[-1] if self._infected else 0][:, None]
        ramp = np.full((_SHADES, 4), 255, dtype=np.uint8)
        ramp[:, :3] = (self._empty + (self._alarm - self._empty) * np.linspace(0, 1, _SHADES)).T
        self.ramps[OVERVIEW] = ramp

        self.start(frame)
        self.log = not is_line and self._crowd > _UNEVEN * self._typical

    def start(self, frame: Frame) -> None:
        """Forget the scales, and fit them to this frame."""
        people = frame.moment.data[self._people].sum(axis=0)
        inhabited = people[people > 0] if frame.setup.roles.healthy and people.any() else np.ones(1)
        self._typical = float(np.median(inhabited))
        # An even spread is drawn pale.
        self._crowd = max(float(inhabited.max()), 2 * self._typical)
        self._run = (-1, 0.0)
        self.look(frame)

    def look(self, frame: Frame) -> None:
        """Take in the next frame."""
        self._frame, moment = frame, frame.moment
        if moment.curves.run != self._run[0] or moment.t < self._run[1] or moment.t == 0:
            self._highs = dict.fromkeys(self._model.compartments, 0.0)
            self._highs[OVERVIEW] = _LEAST_PREVALENCE
        self._run = (moment.curves.run, moment.t)
        rows = moment.data.reshape(len(moment.data), -1)
        self._lows = dict(zip(self._model.compartments, rows.min(axis=1).tolist(), strict=True))
        for name, peak in zip(self._model.compartments, rows.max(axis=1).tolist(), strict=True):
            # The scale of the infected never shrinks, so that a fading epidemic is seen to fade.
            has_fallen = peak < 0.4 * self._highs[name] and name not in self._model.infected
            if peak > self._highs[name] or has_fallen:
                self._highs[name] = round_up(min(peak, 1e300))

    def scale(self, name: str) -> Scale:
        """Return the range of a compartment's colours, or that of the overview's prevalence."""
        if name == OVERVIEW:
            return Scale(0.0, self._highs[name])
        return Scale.covering(self._lows[name], self._highs[name], self.log)

    def picture(self, name: str, stride: int = 1) -> np.ndarray:
        """Return RGBA bytes as [row, column], with rows running northwards."""
        part = (slice(None, None, stride),) * 2
        data, layers = self._frame.moment.data[:, *part], self._frame.layers
        if name == OVERVIEW:
            pixels = self._overview(data)
        else:
            shades = self.heights(name, data[self._model.compartments.index(name)])
            pixels = _packed(self.ramps[name]).take((shades * (_SHADES - 1)).astype(np.uint8))
        if not (is_open := layers.open[part]).all():
            np.putmask(pixels, ~is_open, _pixel(SEA))
            np.putmask(pixels, layers.walls[part], _pixel(WALL))
        return np.ascontiguousarray(pixels.T)[..., None].view(np.uint8)

    def heights(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return where on its scale each of a compartment's values lies, from 0 to 1."""
        low, high, log = self.scale(name)
        if log:
            shades = np.log(np.maximum(values, low) / low) / np.log(high / low)
        else:
            shades = (values - low) * (1 / (high - low))
        return np.clip(shades, 0, 1, out=shades)

    def _overview(self, data: np.ndarray) -> np.ndarray:
        """Mix the colours of the well, deeper where people crowd, and lay the infected on top."""
        rows = np.empty((len(data), data[0].size), dtype="f4")
        # A floor far below anything visible keeps single precision clear of slow, tiny numbers.
        np.clip(data.reshape(len(data), -1), 1e-12 * self._crowd, 1e12 * self._crowd, out=rows)
        well, infected = rows[self._well], rows[self._infected].sum(axis=0)
        healthy = well.sum(axis=0)
        people = healthy + infected
        if self.log:
            depth = np.log1p(people / self._typical) / np.log1p(self._crowd / self._typical).item()
        else:
            depth = people / self._crowd
        is_empty = people < 1e-9 * self._crowd
        depth = np.where(is_empty, 0, 0.07 + 0.73 * np.minimum(depth, 1.25))
        prevalence = np.where(is_empty, 0, infected / people)
        high = self._highs[OVERVIEW] = max(self._highs[OVERVIEW], round_up(prevalence.max().item()))

        colour = (self._rgb[self._well].T - self._empty) @ well
        colour *= depth / healthy
        colour += self._empty
        colour += (self._alarm - colour) * (prevalence / min(high, 1.0))
        pixels = np.full((colour.shape[1], 4), 255, dtype=np.uint8)
        for channel in range(3):
            pixels[:, channel] = colour[channel]
        return _packed(pixels).reshape(data.shape[1:])


def _packed(rgba: np.ndarray) -> np.ndarray:
    return rgba.view(np.uint32)[:, 0]


def _pixel(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(f"{colour[1:]}ff"), dtype=np.uint32)
