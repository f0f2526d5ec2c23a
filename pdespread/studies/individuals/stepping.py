"""One run of individuals: half a random step, infection and illness, and another half step."""

from __future__ import annotations

import math
import numbers
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba
import numpy as np

from ...errors import BlowUpError, InputError, PdespreadWarning, StepTooLargeError
from ...jit import cached_jit
from ...limits import MAX_FIXED_STEPS
from .line import LineSums
from .plane import PlaneSums
from .population import Population, whole_number

Sums = Callable[[np.ndarray], np.ndarray]
Frames = Iterator[tuple[np.ndarray, np.ndarray]]
Kept = TypeVar("Kept")

# The default step, in units of the quickest change of state and of L0²/D.
_STEP_OF_RATES, _STEP_OF_WALK = 0.25, 0.05
_FAINT = 1e-6


class Runner:
    """Runs populations through the given times. Each run has its own stream of random numbers."""

    def __init__(
        self, times: np.ndarray, seed: int, dt: float | None, tolerance: float, threads: int | None
    ) -> None:
        if dt is not None and not 0 < _number(dt) < math.inf:
            raise InputError(f"dt must be a positive number, not {dt!r}.")
        if not 0 <= _number(tolerance) <= 0.01:
            raise InputError(f"tolerance must lie between 0 and 0.01, not {tolerance!r}.")
        self._times, self._dt, self._tolerance = times, dt, float(tolerance)
        self._seed = whole_number(seed, "seed", 0)
        threads = numba.config.NUMBA_NUM_THREADS if threads is None else threads
        self._threads = whole_number(threads, "threads", 1)

    def each(
        self, population: Population, runs: int, keep: Callable[[int, Frames], Kept]
    ) -> list[Kept]:
        """Return what `keep` makes of the number and the frames of each run."""
        stop, unseeded = threading.Event(), []

        def one(run: int) -> Kept:
            random = np.random.default_rng([self._seed, population.count, run])
            positions, chances = population.sample(random)
            if not chances[1].any():
                unseeded.append(run)
            return keep(run, self._frames(population, positions, chances, random, stop))

        pool = ThreadPoolExecutor(self._threads)
        try:
            kept = list(pool.map(one, range(runs)))
        finally:
            stop.set()  # After Ctrl-C or an error, the other runs end at their next step.
            pool.shutdown(cancel_futures=True)
        if unseeded:
            warnings.warn(
                f"In {len(unseeded)} of {runs} runs, none of the {population.count} people started "
                "where I > 0, so there was no epidemic. Widen the outbreak or raise N0.",
                PdespreadWarning,
                stacklevel=3,
            )
        return kept

    def _frames(
        self,
        population: Population,
        positions: np.ndarray,
        chances: np.ndarray,
        random: np.random.Generator,
        stop: threading.Event,
    ) -> Frames:
        """Yield the positions and probabilities at each time. Both arrays are then reused.

        Walking and illness alternate by the splitting of Strang (1968), doi:10.1137/0705041.
        """
        bounds = np.array(population.grid.axes_bounds)
        moves = population.largest_diffusivity > 0

        def walk(dt: float) -> None:
            noise = random.standard_normal(positions.shape)
            _walk(positions, population.diffusivity(*chances), noise, dt, bounds)

        # Two more neighbours, for the meetings that a sparse population has yet to make.
        neighbours = self._sums(population, positions, 0.0)(np.ones(population.count)).max() + 2
        contact = population.transmission * neighbours
        longest = self._step(population, contact)
        # An infection this faint cannot grow to matter in the time that the run takes.
        floor = _FAINT * math.exp(-contact * self._times[-1])
        sums = self._sums(population, positions, floor)
        yield positions, chances
        for start, end in zip(self._times, self._times[1:], strict=False):
            steps = max(1, math.ceil((end - start) / longest - 1e-9))
            dt = (end - start) / steps
            for step in range(steps):
                if stop.is_set():
                    return
                if moves:
                    # The half steps on either side of a join share one diffusivity.
                    walk(dt if step else dt / 2)
                    sums = self._sums(population, positions, floor)
                _fall_ill(chances, sums, population.transmission * dt, population.recovery * dt)
                if not chances.min() >= 0:
                    message = (
                        f"A probability fell below 0 after t = {start:g}. Use a dt below {dt:.3g}."
                    )
                    raise BlowUpError(message, time=start)
            if moves:
                walk(dt / 2)
            yield positions, chances

    def _sums(self, population: Population, positions: np.ndarray, floor: float) -> Sums:
        scaled = positions / population.reach
        if population.grid.dim == 1:
            return LineSums(scaled)
        return PlaneSums(scaled, self._tolerance, floor)

    def _step(self, population: Population, contact: float) -> float:
        """Return the longest step: by default, the lesser of 0.25/max(contact, Θ) and 0.05·L0²/D.

        `contact` is the largest force of infection if all were infected, and D the largest
        diffusivity.
        """
        safe = 1 / max(contact, population.recovery, 1e-300)
        dt = self._dt or _STEP_OF_RATES * safe
        if self._dt is None and population.largest_diffusivity > 0:
            dt = min(dt, _STEP_OF_WALK * population.reach**2 / population.largest_diffusivity)
        if dt > safe and self._times[1] > safe:
            raise StepTooLargeError(
                f"dt = {dt:g} is longer than the quickest change of state, which takes "
                f"{safe:.3g}. Use a shorter one, or leave it out.",
                safe,
            )
        if self._times[-1] / dt > MAX_FIXED_STEPS:
            raise InputError(
                f"Steps of {dt:.3g} would number {self._times[-1] / dt:.3g}, and the limit is "
                f"{MAX_FIXED_STEPS:,}. Lower run.until, or check dt and the rates."
            )
        return dt


def _number(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) else math.nan


def _fall_ill(chances: np.ndarray, sums: Sums, transmission: float, recovery: float) -> None:
    """Take one classical Runge–Kutta step of order 4, with the rates given per step.

    Its unknowns are each person's dose of infection z and gain g in P_R, which start at 0:

        z′ = transmission·sums(P_I),  g′ = recovery·P_I,
        P_S = P_S(0)·exp(−z),  P_I = P_I(0) + P_S(0)·(1 − exp(−z)) − g.

    That keeps P_S positive and P_S + P_I + P_R at 1, and gives a tiny P_I all its digits.
    """
    dose, gain = np.zeros((2, chances.shape[1]))
    infected = chances[1].copy()
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        _stage(chances, infected, sums(infected), dose, gain, transmission, recovery, weight, reach)
    _finish(chances, dose, gain)


@cached_jit()
def _stage(
    chances: np.ndarray,
    infected: np.ndarray,
    exposure: np.ndarray,
    dose: np.ndarray,
    gain: np.ndarray,
    transmission: float,
    recovery: float,
    weight: float,
    reach: float,
) -> None:
    """Add `weight` times the slopes to z and g, and set `infected` to P_I at `reach` of a step."""
    for person in range(len(infected)):
        taken, lost = transmission * exposure[person], recovery * infected[person]
        dose[person] += weight * taken
        gain[person] += weight * lost
        caught = -chances[0, person] * math.expm1(-reach * taken)
        infected[person] = chances[1, person] + caught - reach * lost


@cached_jit()
def _finish(chances: np.ndarray, dose: np.ndarray, gain: np.ndarray) -> None:
    for person in range(len(dose)):
        caught = -chances[0, person] * math.expm1(-dose[person])
        chances[0, person] -= caught
        chances[1, person] += caught - gain[person]
        chances[2, person] += gain[person]


@cached_jit()
def _walk(
    positions: np.ndarray, diffusivity: np.ndarray, noise: np.ndarray, dt: float, bounds: np.ndarray
) -> None:
    """Take the Brownian step √(2·D·dt)·noise. Folding it at the walls gives reflection exactly."""
    for person in range(len(positions)):
        for axis in range(len(bounds)):
            low, width = bounds[axis, 0], bounds[axis, 1] - bounds[axis, 0]
            step = math.sqrt(2 * diffusivity[person] * dt) * noise[person, axis]
            place = positions[person, axis] + step
            if not low <= place <= low + width:
                place = low + width - abs((place - low) % (2 * width) - width)
            positions[person, axis] = place
