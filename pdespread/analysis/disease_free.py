"""The state that a population keeps when nobody is infected."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import ComputationError, InputError
from ..model import Model, origins
from .numerics import NoConvergence, SteadyProblem, find_totals, newton, relax
from .snapshot import Snapshot


def healthy_names(model: Model) -> list[str]:
    """Return the compartments that carry no infection."""
    return [name for name in model.compartments if name not in model.infected]


def is_disease_free(problem: SteadyProblem, x: np.ndarray) -> bool:
    """Whether the model has infected compartments, and they are empty."""
    return bool(problem.model.infected) and not x[problem.among(problem.model.infected)].any()


def count_neutral(problem: SteadyProblem, x: np.ndarray) -> int:
    """Count the totals that only an epidemic changes, such as S in SIR.

    Each is a direction in which the disease-free states form a continuum.
    """
    healthy = problem.part(healthy_names(problem.model))
    if not problem.model.infected or not len(healthy.index):
        return 0
    own = find_totals(healthy, healthy.pack(problem.unpack(x))).count
    return max(0, own - find_totals(problem, x).count)


def find_disease_free(snapshot: Snapshot) -> np.ndarray:
    """Return the infected to the susceptible, and let the population come to rest."""
    model = snapshot.model
    if not model.infected:
        raise InputError(
            "The model does not say who is infected. List those compartments in `infected`."
        )
    start = cured(snapshot)
    problem = snapshot.problem.part(healthy_names(model))
    x = problem.pack(start)
    _refuse_imports(problem, x)
    if not _is_at_rest(problem, x):
        try:
            x = _come_to_rest(problem, x)
        except NoConvergence as failure:
            raise ComputationError(
                f"No disease-free steady state was found: {failure}. Check that the population "
                "comes to rest without infection, by running it with nobody infected. Births, "
                "for one, need deaths to balance them."
            ) from None
        _refuse_imports(problem, x)
    return problem.unpack(x)


def _refuse_imports(problem: SteadyProblem, x: np.ndarray) -> None:
    model = problem.model
    for name, rate in zip(model.compartments, problem.whole_rate(x), strict=True):
        if name in model.infected and not np.isfinite(rate).all():
            raise InputError(f"The rate of change of {name} is not finite when nobody is infected.")
        if name in model.infected and rate.any():
            raise InputError(
                f"There is no disease-free state: {name} changes even when nobody is infected. "
                "Set the rate of imported infections to 0"
                + (", on the edges too." if model.boundaries else ".")
            )


def _is_at_rest(problem: SteadyProblem, x: np.ndarray) -> bool:
    """Whether each rate is no more than the rounding of its own terms, as conv(J, S) − S is."""
    if not (rate := np.abs(problem.rate(x))).any():
        return True
    return bool((rate <= 1e-15 * (abs(problem.jacobian(x, sparse=True).local) @ np.abs(x))).all())


def _come_to_rest(problem: SteadyProblem, x: np.ndarray) -> np.ndarray:
    totals = find_totals(problem, x)
    other = problem.sizes(x) * np.random.default_rng(0).uniform(0.3, 1, len(x))
    here, there = problem.jacobian(x), problem.jacobian(other)
    is_linear = np.abs(here @ other - there @ other).max() <= 1e-13 * here.norm * other.max()
    # Otherwise Newton's method might pick a state that the population flees, such as extinction.
    return newton(problem, totals, x, totals(x)) if is_linear else relax(problem, totals, x)


def cured(snapshot: Snapshot) -> np.ndarray:
    """Return the state without its infected, who go back to the compartments that they came from.

    Those who would never get back there in a run go back only if they are a seed that was taken
    from there. Any other seed would swell a population that it is no part of, and is left out.
    Those whom a run has infected go where their illness ends.
    """
    model, data, problem = snapshot.model, snapshot.data, snapshot.problem
    row_of = {name: row for row, name in enumerate(model.compartments)}
    result, left = data.copy(), np.zeros_like(data)
    result[[row_of[name] for name in model.infected]] = 0
    sources = _origins(model, tuple(problem.definitions.items()))
    for name in model.infected:
        rows = [row_of[origin] for origin in sources[name]]
        if not rows or not data[row_of[name]].any():
            continue
        kin = [row_of[each] for each in model.infected if sources[each] == sources[name]]
        is_taken = not snapshot.has_run and (
            snapshot.seed_is_moved or _fills_a_dent(snapshot, rows, kin)
        )
        if not is_taken and _reached(problem, data, row_of[name]).isdisjoint(rows):
            left[row_of[name]] = data[row_of[name]]
            continue
        shares = np.abs(data[rows])
        shares[0] += shares.sum(axis=0) == 0
        for place, share, people in zip(rows, shares, sources[name].values(), strict=True):
            result[place] += people * data[row_of[name]] * (share / shares.sum(axis=0))
    return result + _outcomes(problem, left) if snapshot.has_run and left.any() else result


def _outcomes(problem: SteadyProblem, ill: np.ndarray) -> np.ndarray:
    """Return the healthy whom the `ill` become, each in their own cell, if they infect nobody.

    With G the rates at which the ill of one compartment enter the others or leave their own, the
    person-time τ in each solves G·τ = −ill in the infected rows, and G·τ holds the outcomes.
    """
    model, is_open, shape = problem.model, problem.inside, ill.shape
    names = np.repeat(model.compartments, model.groups.count)
    ill = ill.reshape(len(names), *is_open.shape)
    people = [row for row, name in enumerate(names) if name not in model.auxiliary]
    stages = [row for row in people if names[row] in model.infected]
    ends = [row for row in people if row not in stages]
    size, empty = 1e-9 * np.abs(ill).max(), problem.reactions(np.zeros(len(problem.index)))
    probes = ((problem.reactions(size * (problem.lines == row)) - empty) / size for row in stages)
    columns = [problem.unpack(each).reshape(ill.shape)[:, is_open] for each in probes]
    rates = np.nan_to_num(columns).T  # cell, to, from
    # A compartment that gains more than the ill lose, as by shedding, is not where they go.
    losses = -rates[:, stages, range(len(stages))][:, None]
    rates[rates > 1.000001 * np.maximum(losses, 0)] = 0
    times = np.linalg.pinv(rates[:, stages]) @ -ill[stages][:, is_open].T[..., None]
    result = np.zeros_like(ill)
    for row in ends:
        result[row][is_open] = np.maximum(rates[:, [row]] @ times, 0)[:, 0, 0]
    return result.reshape(shape)


@lru_cache(maxsize=16)
def _origins(model: Model, definitions: tuple[Any, ...]) -> dict[str, dict[str, float]]:
    return origins(model, dict(definitions))


def _fills_a_dent(snapshot: Snapshot, healthy: list[int], infected: list[int]) -> bool:
    """Whether the healthy start unevenly, and are even together with the seed."""
    alone, seed = (
        snapshot.data[rows].sum(axis=0)[..., snapshot.problem.inside]
        for rows in (healthy, infected)
    )
    return bool(np.ptp(alone + seed, axis=-1).max() < 1e-6 * np.ptp(alone, axis=-1).max())


def _reached(problem: SteadyProblem, data: np.ndarray, first: int) -> set[int]:
    """The compartments that fill if only one has people in it, and those that these fill."""
    empty = problem.reactions(np.zeros(len(problem.index)))
    size, reached = 1e-3 * np.abs(data[first]).max(), [first]
    for row in reached:
        gains = np.nan_to_num(problem.reactions(size * (problem.rows == row)) - empty)
        reached += [int(each) for each in np.unique(problem.rows[gains > 0]) if each not in reached]
    return set(reached)


def hidden_carriers(problem: SteadyProblem, data: np.ndarray) -> tuple[str, str] | None:
    """Return a healthy compartment that makes cases by itself, as by relapse, and those cases.

    A small infection then does not follow the equations of the infected alone.
    """
    names, x = problem.model.compartments, problem.pack(data)
    infected = problem.among(problem.model.infected)
    for row in np.unique(problem.rows[~infected]):
        if not data[row].any():
            rate = problem.reactions(x + 1e-6 * problem.sizes(x) * (problem.rows == row))
            if (fed := infected & (rate > 0)).any():
                return names[row], names[problem.rows[fed.argmax()]]
    return None
