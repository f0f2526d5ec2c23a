"""Seeded runs of individuals, and what can be read from them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, suggest
from ...limits import check_memory
from .field import binned_shares, distance, field_shares, run_field
from .population import NAMES, Population, whole_number
from .stepping import Frames, Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...files import PathLike
    from ...result import Result
    from ...scenario import Scenario


class Individuals:
    """Runs of individuals, made by `simulate_individuals`.

    Attributes:
        times: The time of each frame.
        positions: Coordinates by [run, frame, person, axis].
        probabilities: For each of "S", "I" and "R", values by [run, frame, person].
    """

    def __init__(
        self,
        scenario: Scenario,
        mass: float,
        times: np.ndarray,
        positions: np.ndarray,
        chances: np.ndarray,
    ) -> None:
        self._scenario, self._mass, self._chances = scenario, mass, chances
        self.times, self.positions = times, positions
        self.probabilities = {name: chances[:, :, row] for row, name in enumerate(NAMES)}

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The integral of each compartment by [run, frame], in the units of the field's totals."""
        return {name: self._mass * each.mean(axis=2) for name, each in self.probabilities.items()}

    @cached_property
    def field(self) -> Result:
        """The run of the scenario's own equations, at the same times."""
        return run_field(self._scenario, self.times)

    def density(self, name: str) -> np.ndarray:
        """Return a compartment's density, as the mean over the runs.

        Each person adds their probability of being in the compartment to the cell that they are in.

        Args:
            name: "S", "I" or "R".

        Returns:
            The densities by [frame, cell...], in the units of the field.
        """
        if name not in NAMES:
            raise InputError(f"'{name}' is not a compartment.{suggest(name, NAMES)}")
        grid, runs = self._scenario.grid, len(self.positions)
        shares = np.zeros((len(self.times), *grid.shape))
        for at in np.ndindex(self.positions.shape[:2]):
            chances = self.probabilities[name][at]
            shares[at[1]] += binned_shares(grid, self.positions[at], chances[None])[0] / runs
        return shares * self._mass / np.prod(grid.discretization)

    def distance(self) -> np.ndarray:
        """Return the Kolmogorov distance from the field, as a share of all people.

        It is the largest gap, over compartments and corners of cells, in the share of people who
        are in that compartment and to the left of that corner (and below it, in 2D).

        Returns:
            The distances by [run, frame].
        """
        expected, gaps = field_shares(self.field), np.empty(self.positions.shape[:2])
        for at in np.ndindex(gaps.shape):
            shares = binned_shares(self._scenario.grid, self.positions[at], self._chances[at])
            gaps[at] = distance(shares, expected[at[1]])
        return gaps

    def plot(
        self, path: PathLike | None = None, *, time: float | None = None, force: bool = False
    ) -> Figure:
        """Draw the first run beside the field, and the totals of up to 20 runs.

        Args:
            path: A picture file in which to save the figure, if any.
            time: The time to show, which picks the nearest frame. By default, the middle one.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from ...plotting import drawing
        from .individual_figures import draw_individuals

        time = self.times[-1] / 2 if time is None else time
        if not 0 <= time <= self.times[-1]:
            raise InputError(f"The time {time} is outside the run, from 0 to {self.times[-1]:g}.")
        with drawing(path, force, size=(12, 3.8)) as figure:
            draw_individuals(figure, self, int(np.abs(self.times - time).argmin()))
        return figure

    def __repr__(self) -> str:
        runs, frames, people, dim = self.positions.shape
        counted = f"{runs} run{'s' if runs > 1 else ''} of {people} people"
        return f"<Individuals: {counted} in {dim}D, {frames} frames until {self.times[-1]:g}>"


def simulate_individuals(
    scenario: Scenario,
    *,
    runs: int = 1,
    seed: int = 0,
    frames: int = 41,
    dt: float | None = None,
    tolerance: float = 1e-6,
    threads: int | None = None,
) -> Individuals:
    """Simulate the people behind a scenario of the model `sir_nonlocal`.

    There are N0 times the integral of S + I + R of them. Each has a position X and the
    probabilities P_S, P_I and P_R, which add up to 1. With a Brownian motion W, each obeys

        dP_S/dt = −P_S·Σ Γ0·exp(−distance/L0)·P_I,  dP_R/dt = Θ·P_I,  dX = √(2D)·dW,

    where the sum takes the distance and the P_I of each other person, and D is the model's
    diffusivity at the person's own P_R. People are reflected at the walls.

    Args:
        scenario: Gives the rates, the box, the starting densities and the final time.
        runs: The number of independent runs.
        seed: The random seed. A run depends on this and on its own number, not on `runs` or
            `threads`.
        frames: The number of evenly spaced times that are kept, with the first and the last.
            Steps end on these times, so another number gives another random path.
        dt: The longest time step. By default, it follows from the rates.
        tolerance: In 2D, the share of a person's force of infection that may be left out, from 0
            to 0.01. With 0, all pairs are summed.
        threads: How many runs go at once. By default, numba's number of threads.

    Returns:
        The runs, with their `times`, `positions`, `probabilities` and `totals`, and the `field`.

    Raises:
        InputError: If the scenario has another model, rates that are not plain numbers, a mask, a
            periodic grid, a drift, zones, or anything that changes after time 0.
        StepTooLargeError: If `dt` gives steps that are longer than the quickest change of state.
    """
    population = Population(scenario)
    runs, frames = whole_number(runs, "runs", 1), whole_number(frames, "frames", 2)
    people, dim = population.count, population.grid.dim
    check_memory(
        8 * runs * frames * people * (dim + len(NAMES)),
        f"Keeping {runs} × {frames} frames of {people:,} people",
        "Use fewer frames or runs.",
    )
    times = np.linspace(0, scenario.until, frames)
    positions = np.empty((runs, frames, people, dim))
    chances = np.empty((runs, frames, len(NAMES), people))

    def keep(run: int, states: Frames) -> None:
        for frame, state in enumerate(states):
            positions[run, frame], chances[run, frame] = state

    Runner(times, seed, dt, tolerance, threads).each(population, runs, keep)
    return Individuals(scenario, population.mass, times, positions, chances)
