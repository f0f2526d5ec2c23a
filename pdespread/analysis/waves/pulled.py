"""Whether a front is pulled by its leading edge, so that the linear speed is its speed.

Let w be the left eigenvector of the linearised rates L(λ) for the growth rate s(λ). If the full
rates N obey w·N(u) ≤ w·L(λ)·u in every state u that the front passes through, then ∫ w·u·exp(λx) dx
grows at most at the rate s(λ), and nothing outruns s(λ)/λ. For one equation with plain diffusion,
that is the condition f(u) ≤ f′(0)·u of Kolmogorov, Petrovsky and Piskunov (1937).

The states are sampled, so this is a test and not a proof.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np
import sympy

from ...errors import InputError
from ...model import Evaluator, Model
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


class _FullRates(ExponentialTail):
    """The rates of all compartments, with nothing linearised."""

    def __init__(
        self, model: Model, far_field: FarField, linear: Linearisation, direction: np.ndarray
    ) -> None:
        names = model.compartments
        super().__init__(model, far_field, linear.ahead, direction, names, linear.kernels)
        self.rates = sympy.Tuple(*(sympy.Add(*self._terms(name, {})) for name in names))
        check_uniform([self.rates, *linear.ahead.values()], "A rate")

    def at(self, decay: float) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return them as a function of states, or None if a kernel allows no tail this steep."""
        values = {DECAY: decay}
        for stand_in, (transform, sign) in self.transforms_in(self.rates).items():
            values[stand_in] = transform(sign * decay)
        if not np.isfinite(list(values.values())).all():
            return None
        # An exact 0 drops the movement, whose slopes may have no value in empty cells.
        numbers = {
            key: sympy.Float(value) if value else sympy.S.Zero for key, value in values.items()
        }
        rates = Evaluator(list(self.rates.xreplace(numbers)), list(self.amplitudes.values()))
        return lambda states: np.array(np.broadcast_arrays(states[0], *rates(*states))[1:], float)


def find_push(
    model: Model,
    far_field: FarField,
    linear: Linearisation,
    dispersion: Dispersion,
    direction: np.ndarray,
    front: tuple[float, float, float],
) -> str | None:
    """Return why the front may be faster than the linear speed, or None if it is pulled.

    `front` holds that speed, its decay rate, and the growth rate of an even infection.
    """
    speed, decay_rate, growth_rate = front
    try:
        full = _FullRates(model, far_field, linear, direction)
    except InputError:
        return "the rates behind the front vary in space or time"
    ahead = np.array([float(linear.ahead.get(name, 0)) for name in model.compartments])
    rows = np.array([model.compartments.index(name) for name in model.infected])
    states = _states_behind(full, ahead, rows, growth_rate)
    for decay in _ANY_DECAY if math.isinf(decay_rate) else [decay_rate]:
        matrix, rates = dispersion.matrix(decay), full.at(decay)
        if rates is None or not np.isfinite(matrix).all():
            continue
        excess, size = rates(states)[rows] - matrix @ states[rows], np.abs(matrix) @ states[rows]
        is_known = np.isfinite(excess).all(axis=0)
        if is_known.mean() < 0.5:
            return "the rates behind the front are not finite"
        for members in map(list, dispersion.classes):
            values, vectors = np.linalg.eig(matrix[np.ix_(members, members)].T)
            weights = np.abs(vectors[:, values.real.argmax()])
            own = values.real.max()
            allowed = speed * decay + _MARGIN * abs(speed * decay)
            slack = 0.0 if math.isinf(decay_rate) else max(allowed - own, 0.0)
            beyond = weights @ (excess - _ROUNDING * size - slack * states[rows])[members]
            if (beyond[is_known] > 0).any():
                return "cases multiply or move faster behind the front than at its edge"
    return None


def _states_behind(
    full: _FullRates, ahead: np.ndarray, rows: np.ndarray, growth_rate: float
) -> np.ndarray:
    """The states of a well-mixed outbreak, and the mixtures of them that movement can make."""
    from scipy.integrate import LSODA

    rates, start = full.at(0.0), ahead.copy()
    assert rates is not None
    start[rows] = seed = _SEED * (np.abs(ahead).max() or 1.0)
    run = LSODA(lambda _, u: rates(u), 0.0, start, 300 / growth_rate, rtol=1e-9, atol=1e-3 * seed)
    steps = [start]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a path that blows up has shown enough by then
        while run.status == "running" and len(steps) < _MOST_STEPS:
            run.step()
            if not np.abs(run.y).max() < _BOUNDLESS * seed / _SEED:
                break
            steps.append(run.y.copy())
    path = np.transpose(steps)[:, :: -(-len(steps) // _PATH_POINTS)]
    path[rows] = np.maximum(path[rows], 0.0)
    diluted = ahead[:, None, None] + (path - ahead[:, None])[:, :, None] * _SHARES
    diluted = diluted.reshape(len(ahead), -1)
    random = np.random.default_rng(0)
    first, second = (
        each[:, random.integers(each.shape[1], size=_MIXTURES)] for each in (path, diluted)
    )
    states = np.c_[diluted, first + random.random(_MIXTURES) * (second - first)]
    # Below the seed, the path is the integrator's own error.
    return states[:, states[rows].sum(axis=0) >= seed]
