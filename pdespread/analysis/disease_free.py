"""The state that a population keeps when nobody is infected."""

from __future__ import annotations

import numpy as np

from ..errors import ComputationError, InputError
from ..model import Model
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
    start = cured(model, snapshot.data)
    problem = snapshot.problem.part(healthy_names(model))
    x = problem.pack(start)
    _refuse_imports(problem, x)
    if problem.rate(x).any():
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
                "Set the rate of imported infections to 0."
            )


def _come_to_rest(problem: SteadyProblem, x: np.ndarray) -> np.ndarray:
    totals = find_totals(problem, x)
    other = problem.sizes(x) * np.random.default_rng(0).uniform(0.3, 1, len(x))
    here, there = problem.jacobian(x), problem.jacobian(other)
    is_linear = np.abs(here @ other - there @ other).max() <= 1e-13 * here.norm * other.max()
    # Otherwise Newton's method might pick a state that the population flees, such as extinction.
    return newton(problem, totals, x, totals(x)) if is_linear else relax(problem, totals, x)


def cured(model: Model, data: np.ndarray) -> np.ndarray:
    """Return a state in which the infected are back in the compartments that they came from."""
    result = data.copy()
    for name in model.infected:
        row = model.compartments.index(name)
        result[row] = 0
        if origins := _origins(model, name):
            rows = [model.compartments.index(origin) for origin in origins]
            shares = np.abs(data[rows])
            shares[0] += shares.sum(axis=0) == 0
            for place, share, people in zip(rows, shares, origins.values(), strict=True):
                result[place] += people * data[row] * (share / shares.sum(axis=0))
    return result


def _origins(model: Model, name: str) -> dict[str, float]:
    """The healthy compartments that feed an infected one, and what one case is worth in each."""
    reached = [name]
    for target in reached:
        for each in model.transitions if target in model.infected else ():
            if each.target == target and each.source not in (None, *reached):
                reached.append(str(each.source))
    if origins := [each for each in healthy_names(model) if each in reached]:
        return dict.fromkeys(origins, 1.0)
    # A model that lists gains and losses apart still shows its susceptibles in what it conserves.
    for weights in model.conserved:
        for other in healthy_names(model):
            if weights.get(name, 0) * weights.get(other, 0) > 0:
                return {other: float(weights[name] / weights[other])}
    return {}
