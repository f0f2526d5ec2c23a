"""Figures of individuals beside their field."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ...plotting import colormap, colour
from .population import NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...result import Result

_MOST_DOTS = 20_000
_MOST_CURVES = 20
_BARS = 50


class People(Protocol):
    """What a figure reads of runs of individuals."""

    times: np.ndarray
    positions: np.ndarray
    probabilities: dict[str, np.ndarray]

    @property
    def totals(self) -> dict[str, np.ndarray]: ...

    @property
    def field(self) -> Result: ...

    def density(self, name: str) -> np.ndarray: ...


def draw_individuals(figure: Figure, people: People, frame: int) -> None:
    first, second, totals = figure.subplots(1, 3)
    if people.field.grid.dim == 1:
        _draw_on_line(first, second, people, frame)
    else:
        _draw_in_plane(figure, first, second, people, frame)
    for name, runs in people.totals.items():
        curves = runs[:_MOST_CURVES].T
        totals.plot(people.times, curves, color=colour(name), linewidth=0.8, alpha=0.55)
        totals.plot([], [], color=colour(name), label=name)
        label = "field" if name == NAMES[-1] else None
        totals.plot(people.times, people.field.totals[name], "k--", linewidth=1.1, label=label)
    totals.set(xlabel="time", ylabel="total", title="each run, and the field")
    totals.legend(fontsize="small")


def _draw_on_line(dots: Axes, profiles: Axes, people: People, frame: int) -> None:
    grid, when = people.field.grid, f"t = {people.times[frame]:.4g}"
    shown = _thinned(people)
    (centres,), (bounds,), (cells,) = grid.axes_coords, grid.axes_bounds, grid.shape
    starts = np.unique(np.linspace(0, cells, _BARS + 1).astype(int))
    edges = np.linspace(bounds[0], bounds[1], cells + 1)[starts]
    for name in NAMES:
        chances = people.probabilities[name][0, frame, shown]
        at = people.positions[0, frame, shown, 0]
        dots.plot(at, chances, ".", color=colour(name), markersize=2.5, label=f"$P_{name}$")
        bars = np.add.reduceat(people.density(name)[frame], starts[:-1]) / np.diff(starts)
        profiles.stairs(bars, edges, color=colour(name), baseline=None)
        profiles.plot(centres, people.field.history(name)[frame], "k--", linewidth=1.1)
    dots.set(xlabel="x", ylabel="probability", xlim=bounds, title=f"the people of one run, {when}")
    dots.legend(fontsize="small", markerscale=3, loc="center left")
    profiles.set(
        xlabel="x", ylabel="density", xlim=bounds, title=f"all runs, and the field, {when}"
    )


def _draw_in_plane(figure: Figure, dots: Axes, image: Axes, people: People, frame: int) -> None:
    shown, when = _thinned(people), f"t = {people.times[frame]:.4g}"
    along_x, along_y = people.field.grid.axes_bounds
    densities = {name: people.field.history(name)[frame] for name in NAMES}
    everyone = np.sum(list(densities.values()), axis=0)
    share = np.ma.divide(densities["I"], everyone)
    chances = people.probabilities["I"][0, frame, shown]
    style: dict[str, Any] = {
        "cmap": colormap("I"),
        "vmin": 0,
        "vmax": max(share.max(), chances.max()) or 1,
    }
    size = min(18, 2e4 / len(chances))
    at_x, at_y = people.positions[0, frame, shown].T
    dots.scatter(at_x, at_y, size, chances, edgecolors="0.55", linewidths=size / 60, **style)
    picture = image.imshow(share.T, origin="lower", extent=(*along_x, *along_y), **style)
    figure.colorbar(picture, ax=image, label="$P_I$, and the field's I/(S + I + R)")
    for ax, title in ((dots, "the people of one run"), (image, "the field")):
        ax.set(xlabel="x", ylabel="y", xlim=along_x, ylim=along_y, title=f"{title}, {when}")
        ax.set_aspect("equal")


def _thinned(people: People) -> slice:
    return slice(None, None, -(-people.positions.shape[2] // _MOST_DOTS))


def draw_convergence(
    ax: Axes, sizes: np.ndarray, distances: np.ndarray, rate: float, rate_error: float
) -> None:
    means = distances.mean(axis=1)
    every_size = np.repeat(sizes, distances.shape[1])
    ax.loglog(every_size, distances.ravel(), ".", color="0.7", label="one run")
    ax.loglog(sizes, means, "o", color="black", label="mean")
    fitted = sizes**rate * np.exp(np.mean(np.log(means / sizes**rate)))
    label = f"rate {rate:.2f} ± {rate_error:.2f}".replace("-", "−")
    ax.loglog(sizes, fitted, color="black", linewidth=1, label=label)
    ax.set(xlabel="$N_0$, at fixed $N_0 Γ_0$", ylabel="distance from the field")
    ax.legend()
