"""How individuals approach their mean field as their number grows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from .field import binned_shares, distance, field_shares, run_field
from .population import Population, whole_number
from .stepping import Frames, Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...files import PathLike
    from ...scenario import Scenario

_FRAMES = 11


@dataclass(frozen=True, eq=False)
class Convergence:
    """The mean distance from the field goes as N0**rate, with the standard error `rate_error`.

    `distances` holds the largest distance of each run over its times, by [size, run].
    """

    sizes: np.ndarray
    distances: np.ndarray = field(repr=False)
    rate: float
    rate_error: float

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the distances and the fitted power. With `path`, save the figure there."""
        from ...plotting import drawing
        from .individual_figures import draw_convergence

        with drawing(path, force, size=(5.6, 4)) as figure:
            draw_convergence(
                figure.subplots(), self.sizes, self.distances, self.rate, self.rate_error
            )
        return figure


def compare_individuals(
    scenario: Scenario,
    sizes: Iterable[int],
    *,
    runs: int = 16,
    seed: int = 0,
    dt: float | None = None,
    tolerance: float = 1e-6,
    threads: int | None = None,
) -> Convergence:
    """Measure the individuals' distance from the field for each N0 in `sizes`, at fixed N0·Γ0.

    With constant mobility it falls as 1/√N0, down to the error of the field's own grid. The
    options are those of `simulate_individuals`.
    """
    listed = sizes if isinstance(sizes, Iterable) else [sizes]
    numbers = np.array(sorted({whole_number(size, "Each size", 1) for size in listed}))
    if len(numbers) < 2:
        raise InputError("A rate needs two different sizes or more, such as [250, 1000, 4000].")
    runs = whole_number(runs, "runs", 2)
    populations = [Population(scenario, size) for size in numbers]
    times = np.linspace(0, scenario.until, _FRAMES)
    runner = Runner(times, seed, dt, tolerance, threads)
    expected = field_shares(run_field(scenario, times))

    def farthest(_: int, states: Frames) -> float:
        pairs = zip(states, expected, strict=False)
        return max(distance(binned_shares(scenario.grid, *state), mean) for state, mean in pairs)

    distances = np.array([runner.each(population, runs, farthest) for population in populations])
    means = distances.mean(axis=1)
    log_errors = distances.std(axis=1, ddof=1) / np.sqrt(runs) / means
    centred = np.log(numbers) - np.log(numbers).mean()
    weights = centred / (centred @ centred)
    rate, error = weights @ np.log(means), np.linalg.norm(weights * log_errors)
    return Convergence(numbers, distances, float(rate), float(error))
