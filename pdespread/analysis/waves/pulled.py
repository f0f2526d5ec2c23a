"""Whether a front is pulled by its leading edge, so that the linear speed is its speed.

Let w be the left eigenvector of the linearised rates L(λ) for the growth rate s(λ). If the full
rates N obey w·N(u) ≤ w·L(λ)·u in every state u that the front passes through, then ∫ w·u·exp(λx) dx
grows at most at the rate s(λ), and nothing outruns s(λ)/λ. For one equation with plain diffusion,
that is the condition f(u) ≤ f′(0)·u of Kolmogorov, Petrovsky and Piskunov (1937).

The states are sampled, so this is a test and not a proof.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from ...model import Model
from .dispersion import Dispersion
from .exponential_tail import DECAY, ExponentialTail
from .far_field import FarField, check_uniform
from .linearise import Linearisation

_SEED, _BOUNDLESS = 1e-12, 1e30
_MOST_STEPS, _PATH_POINTS, _MIXTURES = 3000, 300, 4000
_SHARES = np.r_[np.geomspace(1e-4, 0.02, 6), np.linspace(0.04, 1, 25)]
_ANY_DECAY = 10.0 ** np.arange(-8, 9)
_ROUNDING = 1e-6
# The share by which the speed of a front that passes may still exceed the linear one.
_MARGIN = 1e-3
MAY_BE_PUSHED = "cases multiply or move faster behind the front than at its edge"

Rates = Callable[[np.ndarray], np.ndarray]


class FullRates(ExponentialTail):
    """The rates of all compartments, with nothing linearised.

    `state` holds the densities ahead of the front, and `rows` the places of the infected in it.
    It runs over the compartments, and within each over the groups.
    """

    def __init__(
        self, model: Model, far_field: FarField, linear: Linearisation, direction: np.ndarray
    ) -> None:
        names = model.compartments
        super().__init__(model, far_field, linear.ahead, direction, names, linear.kernels)
        self.rates = sympy.Tuple(*(sympy.Add(*self._terms(name, {})) for name in names))
        check_uniform([self.rates, *linear.ahead.values()], "A rate")
        ahead: list[Any] = [self.algebra.numbers(linear.ahead.get(n, sympy.S.Zero)) for n in names]
        self.state = np.concatenate(ahead)
        places = np.arange(len(self.state)).reshape(len(names), -1)
        self.rows = places[[names.index(name) for name in model.infected]].ravel()

    def at(self, decay: float, growth: float = 0.0) -> Rates | None:
        """Return them as a function of states, or None if a kernel allows no tail this steep."""
        values = {DECAY: decay, **self.delayed(growth)}
        transforms = {k: each(s * decay) for k, (each, s) in self.transforms_in(self.rates).items()}
        if not all(np.isfinite(each).all() for each in (*values.values(), *transforms.values())):
            return None
        # An exact 0 drops the movement, whose slopes may have no value in empty cells.
        numbers = {
            key: sympy.Float(value) if value else sympy.S.Zero for key, value in values.items()
        }
        symbols, shape = (
            [*transforms, *self.amplitudes.values()],
            (len(self.rates), self.algebra.count),
        )
        rates = self.algebra.evaluator(list(self.rates.xreplace(numbers)), symbols)

        def apply(states: np.ndarray) -> np.ndarray:
            by_group = states.reshape(*shape, -1)
            result = np.empty(by_group.shape)
            for row, rate in enumerate(rates(*transforms.values(), *by_group)):
                result[row] = rate
            return result.reshape(states.shape)

        return apply


def find_push(
    full: FullRates, dispersion: Dispersion, front: tuple[float, float, float], path: np.ndarray
) -> str | None:
    """Return why the front may be faster than the linear speed, or None if it is pulled.

    `front` holds that speed, its decay rate, and the growth rate of an even infection. `path`
    holds the states of a well-mixed outbreak.
    """
    speed, decay_rate, _ = front
    rows, states = full.rows, _states_behind(full, np.c_[path, _along_edge(full, front, path)])
    decays = _ANY_DECAY if math.isinf(decay_rate) else [decay_rate]
    # Behind the edge, the past that a lag reads may be as large as the present.
    for decay, pace in itertools.product(decays, (speed, 0.0) if full.delays else (speed,)):
        growth = pace * decay
        matrix, rates = dispersion.matrix(decay, growth), full.at(decay, growth)
        if rates is None or not np.isfinite(matrix).all():
            continue
        excess, size = rates(states)[rows] - matrix @ states[rows], np.abs(matrix) @ states[rows]
        is_known = np.isfinite(excess).all(axis=0)
        if is_known.mean() < 0.5:
            return "the rates behind the front are not finite"
        edge = dispersion.matrix(decay, speed * decay)
        for members in map(list, dispersion.classes):
            values, vectors = np.linalg.eig(edge[np.ix_(members, members)].T)
            weights = np.abs(vectors[:, values.real.argmax()])
            own = values.real.max()
            allowed = speed * decay + _MARGIN * abs(speed * decay)
            slack = 0.0 if math.isinf(decay_rate) else max(allowed - own, 0.0)
            beyond = weights @ (excess - _ROUNDING * size - slack * states[rows])[members]
            if (beyond[is_known] > 0).any():
                return MAY_BE_PUSHED
    return None


def well_mixed(rates: Rates, start: np.ndarray, duration: float, seed: float) -> np.ndarray:
    """Return the states, as columns, that an outbreak of the size `seed` passes through."""
    from scipy.integrate import LSODA

    run = LSODA(lambda _, u: rates(u), 0.0, start, duration, rtol=1e-9, atol=1e-3 * seed)
    steps = [start]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a path that blows up has shown enough by then
        while run.status == "running" and len(steps) < _MOST_STEPS:
            run.step()
            if not np.abs(run.y).max() < _BOUNDLESS * seed / _SEED:
                break
            steps.append(run.y.copy())
    return np.transpose(steps)[:, :: -(-len(steps) // _PATH_POINTS)]


def small_outbreak(full: FullRates, growth_rate: float) -> np.ndarray:
    """Return the states of a well-mixed outbreak that starts from very few cases."""
    start = full.state.copy()
    start[full.rows] = seed = _SEED * (np.abs(full.state).max() or 1.0)
    paths = []
    # The past that a lag reads is as the present in a steady state, and smaller during growth.
    for growth in (0.0, growth_rate) if full.delays else (0.0,):
        rates = full.at(0.0, growth)
        assert rates is not None
        paths.append(well_mixed(rates, start, 300 / growth_rate, seed))
    path = np.hstack(paths)
    path[full.rows] = np.maximum(path[full.rows], 0.0)
    return path


def seeded_outbreak(full: FullRates, growth_rate: float, seed: np.ndarray) -> np.ndarray:
    """Return the path of a small outbreak, and then any higher stable state that `seed` reaches."""
    path, rates = small_outbreak(full, growth_rate), full.at(0.0)
    assert rates is not None
    most, ends = path[full.rows].sum(axis=0).max(), []
    if seed.sum() <= most:
        return path
    # A state that depends on the size of the seed holds added people, and no front carries it.
    for factor in (1.0, 1.5):
        start = full.state.copy()
        start[full.rows] = factor * seed
        ends.append(well_mixed(rates, start, 300 / growth_rate, _SEED * seed.sum())[:, -1])
    is_isolated = np.abs(ends[0] - ends[1]).max() < 1e-4 * ends[0][full.rows].sum()
    return np.c_[path, ends[0]] if is_isolated and ends[0][full.rows].sum() > 1.01 * most else path


def _along_edge(full: FullRates, front: tuple[float, float, float], path: np.ndarray) -> np.ndarray:
    """Return the states of the leading edge, for as long as they keep to the range of `path`.

    Movement sets their proportions. A rival who moves fast is thinned out far ahead of the cases.
    """
    speed, decay, growth_rate = front
    rates = None if math.isinf(decay) or len(path) == 1 else full.at(decay, speed * decay)
    if rates is None:
        return path[:, :0]
    # This keeps the proportions, and makes the tail grow whichever way a drift carries it.
    shift, seed = growth_rate - speed * decay, path[full.rows[0], 0]
    edge = well_mixed(
        lambda u: rates(u) + shift * (u - full.state), path[:, 0], 60 / growth_rate, seed
    )
    low, high = path.min(axis=1, keepdims=True), path.max(axis=1, keepdims=True)
    beyond = np.maximum(low - edge, edge - high) > 1e-3 * (high - low) + 1e-9 * np.abs(high)
    return np.clip(edge, low, high)[:, ~np.logical_or.accumulate(beyond.any(axis=0))]


def diluted(ahead: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Return the states between each of a path and the one ahead of the front."""
    states = ahead[:, None, None] + (path - ahead[:, None])[:, :, None] * _SHARES
    return states.reshape(len(ahead), -1)


def _states_behind(full: FullRates, path: np.ndarray) -> np.ndarray:
    """The states of a path, and the mixtures of them that movement can make."""
    thinned, random = diluted(full.state, path), np.random.default_rng(0)
    first, second = (
        each[:, random.integers(each.shape[1], size=_MIXTURES)] for each in (path, thinned)
    )
    states = np.c_[thinned, first + random.random(_MIXTURES) * (second - first)]
    # Below the seed, the path is the integrator's own error.
    return states[:, states[full.rows].sum(axis=0) >= path[full.rows[0], 0]]
