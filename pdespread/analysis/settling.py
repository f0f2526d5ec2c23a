"""Find the steady state that a run tends to: step in time, then finish by Newton's method."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import PdespreadWarning
from .disease_free import count_neutral, find_disease_free, is_disease_free
from .numerics import NoConvergence, SteadyProblem, find_totals, newton, verified
from .snapshot import Snapshot
from .stability import find_stability

_MOST_ROUNDS = 45
_MOST_STEPS, _MOST_STEPS_WITH_LAGS = 20_000, 1500  # A lag often makes a run oscillate for ever.
_MOST_WORK = 6e9  # evaluations of the rate, times unknowns
_MOST_FAILURES, _MOST_COSTLY_FAILURES = 25, 4
_COSTLY_SIZE = 20_000
_CALM = 0.2
_NEAR, _ARRIVED = 0.02, 1e-11
_OVER = 1e-7  # of its peak, the infection at which an epidemic has ended


def settle(snapshot: Snapshot) -> np.ndarray:
    """Return the state in which a run ends, or raise `NoConvergence`.

    The run goes on for spans that grow by the factor 1.6. Whenever it is calm, Newton's method
    looks for a steady state nearby, which is taken unless it repels the run.
    """
    whole, x = snapshot.problem, snapshot.x
    if not whole.rate(x).any():
        return whole.unpack(verified(whole, x, x))

    infected, is_continuum = whole.among(whole.model.infected), count_neutral(whole, x) > 0
    peak, before, earlier = np.abs(x), x, None
    failures, failure = 0, NoConvergence("the run did not come to rest")
    for x, is_last in _run(whole, snapshot.data):
        peak = np.maximum(peak, np.abs(x))
        sizes = whole.sizes(peak)
        # What the run never reaches, such as an island without a seed, stays exactly empty.
        reached = whole.within(whole.unpack(peak) > 0)
        is_over = bool(infected.any() and (x / sizes)[infected].max() <= _OVER)
        is_waning = is_continuum and x[infected].sum() < (1 - _CALM) * before[infected].sum()
        is_calm, before = np.abs((x - before) / sizes).max() < _CALM and not is_waning, x
        if not (is_calm or is_over or is_last):
            continue
        try:
            data = _nearest(snapshot, reached, whole.unpack(x), is_over, is_continuum)
        except NoConvergence as error:
            failures, failure, earlier = failures + 1, error, None
            is_costly = bool(whole.model.kernels) or len(x) > _COSTLY_SIZE
            if failures == (_MOST_COSTLY_FAILURES if is_costly else _MOST_FAILURES):
                break
            continue
        found = whole.pack(data)
        # Symmetry can hold a run in a state that repels, and only then does it come this close.
        if (np.abs(found - x) <= _ARRIVED * np.abs(found)).all():
            return data
        # A state that the run only passes, as a small seed does the disease-free one, repels.
        is_near = is_over or np.abs((found - x) / sizes).max() < _NEAR
        is_repeated = earlier is not None and np.abs((found - earlier) / sizes).max() < 1e-6
        if (is_near or is_repeated) and not _repels(reached, data, is_over):
            return data
        earlier = found
    if earlier is None:
        raise failure
    warnings.warn(
        "The run was stopped before it came to rest, and may oscillate for ever. The steady "
        "state is one near its path; check its stability.",
        PdespreadWarning,
        stacklevel=4,
    )
    return whole.unpack(earlier)


def _run(problem: SteadyProblem, data: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield the state at ever later times, and whether the allowed work has been spent."""
    integrator = problem.integrator(data)
    most_steps = _MOST_STEPS_WITH_LAGS if problem.has_lags else _MOST_STEPS
    span = 5 / problem.pace(problem.pack(data))
    for count in range(1, _MOST_ROUNDS + 1):
        is_last = count == _MOST_ROUNDS
        while integrator.t < problem.t + span and not is_last:
            integrator.advance(problem.t + span, max_steps=50)
            info = integrator.info
            is_last = info["steps"] > most_steps or info["evaluations"] * data.size > _MOST_WORK
        yield problem.pack(integrator.data), is_last
        if is_last:
            return
        span *= 1.6


def _nearest(
    snapshot: Snapshot, reached: SteadyProblem, data: np.ndarray, is_over: bool, is_continuum: bool
) -> np.ndarray:
    if is_over:
        # The last few cases are of this population, whose totals must be kept.
        return find_disease_free(replace(snapshot, data=data, seed_is_moved=True))
    guess, whole = reached.pack(data), snapshot.problem
    totals = find_totals(reached, guess)
    x = newton(reached, totals, guess, totals(reached.pack(snapshot.data)))
    if is_continuum and is_disease_free(reached, x):
        raise NoConvergence("the epidemic had not ended, and where it ends depends on its course")
    return whole.unpack(verified(whole, whole.pack(reached.unpack(x)), whole.pack(data)))


def _repels(reached: SteadyProblem, data: np.ndarray, is_over: bool) -> bool:
    if is_over and reached.among(reached.model.infected).any():
        reached = reached.part(reached.model.infected, data)
    return find_stability(reached, reached.pack(data), 1).verdict == "unstable"
