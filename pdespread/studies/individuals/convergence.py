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
    """How the individuals' distance from the field falls with N0, from `compare_individuals`.

    Attributes:
        sizes: The values of N0, in rising order.
        distances: The largest distance of each run over its times, by [size, run].
        rate: The fitted exponent: the mean distance is proportional to N0 to this power.
        rate_error: The standard error of `rate`, from the scatter between runs.
    """

    sizes: np.ndarray
    distances: np.ndarray = field(repr=False)
    rate: float
    rate_error: float

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the distances and the fitted power, on logarithmic axes.

        Args:
            path: A picture file in which to save the figure, if any.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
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
    """Measure how the individuals' distance from the field falls as N0 grows, at fixed N0·Γ0.

    Each run gives its largest Kolmogorov distance over 11 evenly spaced times. With the mean mₖ
    of those at the size Nₖ, and its standard error eₖ, the rate is the least-squares slope

        rate = Σ wₖ·ln mₖ,  rate_error = √Σ (wₖ·eₖ/mₖ)²,

    where wₖ = cₖ/Σ c², and cₖ is ln Nₖ less its mean over the sizes. With constant mobility the
    rate is −½, until the distance reaches the error of the field's own grid.

    Args:
        scenario: A scenario of the model `sir_nonlocal`, as for `simulate_individuals`.
        sizes: Two or more different whole numbers, to be taken as N0.
        runs: The number of independent runs at each size, 2 or more.
        seed: The random seed. The result does not depend on `threads`.
        dt: The longest time step. By default, it follows from the rates.
        tolerance: In 2D, the share of a person's force of infection that may be left out, from 0
            to 0.01.
        threads: How many runs go at once. By default, numba's number of threads.

    Returns:
        A study with the `sizes`, the `distances`, the `rate`, its `rate_error`, and a `plot`.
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
