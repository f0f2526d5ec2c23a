"""The growth rate s(λ) of a tail exp(−λx), and the tail that a local outbreak selects."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from .exponential_tail import DECAY
from .linearise import NOT_FINITE, UNIT, Linearisation

_DECAYS = 2.0 ** np.arange(-60, 50)

Classes = list[tuple[int, ...]]


class NoGrowth(InputError):
    """A small infection does not grow. `rate` is its rate, which is 0 if it does not fade."""

    def __init__(self, rate: float) -> None:
        super().__init__(
            f"A small infection does not grow: its rate is {rate:.4g}, so R0 is at most 1 and no "
            "front is pulled forward. Check the parameters and `ahead`."
        )
        self.rate = rate

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return NoGrowth, (self.rate,)


class Tails(ABC):
    """The growth rate s(λ) of each class: a set of compartments that all feed one another.

    `links[i, j]` says whether compartment i feeds j, and `least` is a rate that is only rounding.
    """

    def __init__(self, links: np.ndarray, least: float) -> None:
        from scipy.sparse.csgraph import shortest_path

        self._least = least
        self._feeds = np.isfinite(shortest_path(links.astype(float, order="C")))
        classes = {tuple(map(int, np.flatnonzero(row))) for row in self._feeds & self._feeds.T}
        self.classes = sorted(classes)

    def select(self) -> tuple[float, float, float, Callable[[float], float]]:
        """Return the speed, its λ, the largest s(0), and the s(λ) that sets the speed."""
        rates = {each: self._growth([each], 0.0) for each in self.classes}
        growth_rate = max(rates.values())
        growing = [each for each, rate in rates.items() if rate > self._least]
        if not growing:
            raise NoGrowth(growth_rate if growth_rate < -self._least else 0.0)
        own = {each: self._slowest([each]) for each in growing}
        candidates = [(*own[each], [each]) for each in growing]
        is_reached = self._feeds[[each[0] for each in growing]].any(axis=0)
        # A class with a flat tail hands it to one that it feeds, which may then outrun both.
        for source, target in itertools.product(self.classes, growing):
            if source != target and is_reached[source[0]] and self._feeds[source[0], target[0]]:
                flattest = own[source][1] if source in own else 0.0
                speed, decay = self._slowest([source, target])
                if flattest < decay < own[target][1]:
                    candidates.append((speed, decay, [source, target]))
        speed, decay, classes = max(candidates)
        self._check_cooperative(classes, decay)
        return speed, decay, growth_rate, lambda at: self._growth(classes, at)

    @abstractmethod
    def _growth(self, classes: Classes, decay: float) -> float:
        """Return the largest s(λ) of these classes."""

    @abstractmethod
    def _slowest(self, classes: Classes) -> tuple[float, float]:
        """Return the least of s(λ)/λ and its λ. With s convex, there is one minimum."""

    @abstractmethod
    def _check_cooperative(self, classes: Classes, decay: float) -> None:
        """Refuse a tail that would not stay positive."""


class Dispersion(Tails):
    """The tails in uniform country, where s is the largest real root of det(L(λ, s) − s) = 0.

    The linearised rates L depend on s only through lags. With groups, L has a row for each
    infected compartment in each group.
    """

    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._transforms = linear, linear.transforms
        stand_ins = [DECAY, *self._transforms, *linear.delays.values()]
        self._entries = linear.algebra.evaluator(list(linear.matrix), [*stand_ins, UNIT])
        self._unit = np.eye(linear.algebra.count)
        # Numbers at which no entry vanishes by chance.
        self._generic = list(np.random.default_rng(0).uniform(0.5, 1.5, len(stand_ins)))
        if not np.isfinite(self.matrix(0.0)).all():
            raise InputError(NOT_FINITE)
        links = self._assembled(self._generic).T != 0
        super().__init__(links, 1e-11 * np.abs(self.matrix(0.0)).max())

    def matrix(self, decay: float, growth: float = 0.0) -> np.ndarray:
        """Return the linearised rates of the infected, for a tail exp(growth·t − decay·x)."""
        return self._matrices(decay)(growth)

    def growth(self, decay: float) -> float:
        """Return the largest s(λ) of all classes."""
        return self._growth(self.classes, decay)

    def decay_at(self, speed: float) -> float:
        """Return the λ of the tail that moves at this speed, where an even infection fades."""
        from scipy.optimize import brentq

        def lead(decay: float) -> float:
            return min(self.growth(decay), 1e300) - speed * decay

        for low, high in itertools.pairwise(_DECAYS):
            if lead(low) < 0 <= lead(high):
                return brentq(lead, low, high, xtol=1e-300)
        return math.inf

    def _matrices(self, decay: float) -> Callable[[float], np.ndarray]:
        transforms = [each(sign * decay) for each, sign in self._transforms.values()]

        def at(growth: float) -> np.ndarray:
            factors = map(np.float64, self._linear.delayed(growth).values())
            return self._assembled([np.float64(decay), *transforms, *factors])

        return at

    def _assembled(self, stand_ins: list[Any]) -> np.ndarray:
        count, groups = self._linear.matrix.rows, len(self._unit)
        blocks = np.empty((count, groups, count, groups))
        for index, entry in enumerate(self._entries(*stand_ins, self._unit)):
            blocks[index // count, :, index % count] = entry
        return blocks.reshape(count * groups, -1)

    def _growth(self, classes: Classes, decay: float) -> float:
        matrices = self._matrices(decay)

        def leading(members: tuple[int, ...], growth: float) -> float:
            block = matrices(growth)[np.ix_(members, members)]
            is_finite = np.isfinite(block).all()
            return float(np.linalg.eigvals(block).real.max()) if is_finite else math.inf

        if not self._linear.delays:
            return max(leading(each, 0.0) for each in classes)
        longest = max(self._linear.delays)
        return max(_largest_root(partial(leading, each), longest) for each in classes)

    def _steepest(self, classes: Classes) -> float:
        """Return the decay rate that the tails of the kernels allow."""
        rows, limit = [row for each in classes for row in each], math.inf
        usual = self._assembled(self._generic)[rows]
        for place, (transform, sign) in enumerate(self._transforms.values(), start=1):
            for number, part in enumerate(transform.parts):
                changed = self._generic.copy()
                changed[place] *= 1 + 1e9 * (transform.chosen == number)
                if np.array_equal(self._assembled(changed)[rows], usual):
                    continue
                limit = min(limit, part.steepest(sign))
                if limit == 0:
                    raise InputError(
                        f"The kernel '{transform.name}' has a fat tail: it falls more slowly "
                        "than any exponential, so the front accelerates and has no speed."
                    )
        return limit

    def _slowest(self, classes: Classes) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        def speed(decay: float) -> float:
            return self._growth(classes, decay) / decay

        limit = self._steepest(classes) * (1 - 1e-10)
        decays = _DECAYS if limit > _DECAYS[-1] else np.append(_DECAYS[limit > _DECAYS], limit)
        speeds = [speed(decays[0])]
        for decay in decays[1:]:
            speeds.append(speed(decay))
            if speeds[-1] > speeds[-2] + 1e-12 * abs(speeds[-2]):
                break
        else:
            if limit > _DECAYS[-1]:
                return self._drift(classes), math.inf
        low, high = decays[max(len(speeds) - 3, 0)], decays[len(speeds) - 1]
        best = minimize_scalar(
            lambda factor: min(speed(low * factor), speeds[0]),
            bounds=(1, high / low),
            options={"xatol": 1e-10},
        )
        return min((float(best.fun), float(low * best.x)), (float(speeds[-1]), float(high)))

    def _drift(self, classes: Classes) -> float:
        """Return the limit of s(λ)/λ where it falls for ever."""
        decays = _DECAYS[-3:]
        before, last = np.diff([self._growth(classes, decay) for decay in decays]) / np.diff(decays)
        if abs(last) * decays[-1] < 1e-3 * np.abs(self.matrix(0.0)).max():
            return 0.0
        if not math.isclose(before, last, rel_tol=1e-6):
            raise InputError(
                "The speed of a steep tail falls without limit, so the model is ill-posed ahead "
                "of the front. Look for a negative diffusivity."
            )
        return float(last)

    def _check_cooperative(self, classes: Classes, decay: float) -> None:
        rows = [row for each in classes for row in each]
        for at in (0.0, decay if decay < math.inf else 0.0):
            growth = self._growth(classes, at) if self._linear.delays else 0.0
            block = self.matrix(at, growth)[np.ix_(rows, rows)]
            if (block - np.diag(block.diagonal()) < -1e-11 * np.abs(block).max()).any():
                raise InputError(
                    "One infected compartment lowers another even where both are rare, so the "
                    "tail of the front would oscillate through negative densities. Check the "
                    "signs of the rates and of any cross-diffusion."
                )


def _largest_root(leading: Callable[[float], float], longest: float) -> float:
    """Return the largest s with leading(s) = s, where lags up to `longest` make `leading` vary.

    Delayed gains give one root. A delayed loss can give several, so the search comes from above.
    """
    from scipy.optimize import brentq

    high = 2 * max(leading(0.0), leading(1e3 / longest), 1 / longest)
    if math.isinf(high):
        return high
    while leading(high) >= high:
        high *= 2
    above = np.r_[np.geomspace(high, 1e-6 / longest, 60), 0.0]
    for low in np.r_[above[1:], -np.geomspace(1e-3, 300, 40) / longest]:
        if leading(low) >= low:
            return brentq(lambda s: min(leading(s), 1e300) - s, low, high, xtol=1e-300, disp=False)
        high = low
    raise InputError(
        "A delayed loss makes a small infection oscillate through negative densities, so there is "
        "no linear speed. Check the sign of each term with a lag."
    )
