"""The growth rate s(λ) of a tail exp(−λx), and the tail that a local outbreak selects."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...model import Evaluator
from .exponential_tail import DECAY
from .linearise import Linearisation

_DECAYS = 2.0 ** np.arange(-60, 50)


class Dispersion:
    """The growth rate s(λ) of each class: a set of compartments that all feed one another."""

    def __init__(self, linear: Linearisation) -> None:
        from scipy.sparse.csgraph import shortest_path

        self._linear, self._transforms = linear, linear.transforms
        self._entries = Evaluator(list(linear.matrix), [DECAY, *self._transforms])
        links = np.array([[entry != 0 for entry in row] for row in linear.matrix.T.tolist()])
        self._feeds = np.isfinite(shortest_path(links.astype(float)))
        classes = {tuple(map(int, np.flatnonzero(row))) for row in self._feeds & self._feeds.T}
        self.classes = sorted(classes)

    def select(self) -> tuple[float, float, float, Callable[[float], float]]:
        """Return the speed, its λ, the largest s(0), and the s(λ) that sets the speed."""
        rates = {each: self._growth([each], 0.0) for each in self.classes}
        growth_rate = max(rates.values())
        least = 1e-11 * np.abs(self.matrix(0.0)).max()
        growing = [each for each, rate in rates.items() if rate > least]
        if not growing:
            raise InputError(
                f"A small infection does not grow: its rate is {growth_rate:.4g}, so R0 is at "
                "most 1 and no front is pulled forward, though a large outbreak may push one. "
                "Check the parameters and `ahead`."
            )
        own = {each: self._slowest([each]) for each in growing}
        candidates = [(*own[each], [each]) for each in growing]
        # A class with a flat tail hands it to one that it feeds, which may then outrun both.
        for source, target in itertools.product(self.classes, growing):
            is_reached = any(self._feeds[each[0], source[0]] for each in growing)
            if source != target and is_reached and self._feeds[source[0], target[0]]:
                flattest = own[source][1] if source in own else 0.0
                speed, decay = self._slowest([source, target])
                if flattest < decay < own[target][1]:
                    candidates.append((speed, decay, [source, target]))
        speed, decay, classes = max(candidates)
        self._check_cooperative(classes, decay)
        return speed, decay, growth_rate, lambda at: self._growth(classes, at)

    def matrix(self, decay: float) -> np.ndarray:
        """Return the linearised rates of the infected, for a tail with this decay rate."""
        transforms = [np.float64(each(sign * decay)) for each, sign in self._transforms.values()]
        entries = self._entries(np.float64(decay), *transforms)
        return np.array(entries, dtype=float).reshape(self._linear.matrix.shape)

    def _growth(self, classes: list[tuple[int, ...]], decay: float) -> float:
        matrix = self.matrix(decay)
        blocks = [matrix[np.ix_(each, each)] for each in classes]
        if not all(np.isfinite(block).all() for block in blocks):
            return math.inf
        return max(float(np.linalg.eigvals(block).real.max()) for block in blocks)

    def _steepest(self, classes: list[tuple[int, ...]]) -> float:
        """Return the decay rate that the tails of the kernels allow."""
        rows = self._linear.matrix[[row for each in classes for row in each], :]
        limit = math.inf
        for stand_in, (transform, sign) in self._transforms.items():
            if rows.has(stand_in):
                limit = min(limit, transform.steepest(sign))
                if limit == 0:
                    raise InputError(
                        f"The kernel '{transform.name}' has a fat tail: it falls more slowly "
                        "than any exponential, so the front accelerates and has no speed."
                    )
        return limit

    def _slowest(self, classes: list[tuple[int, ...]]) -> tuple[float, float]:
        """Return the least of s(λ)/λ and its λ. With s convex, there is one minimum."""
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

    def _drift(self, classes: list[tuple[int, ...]]) -> float:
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

    def _check_cooperative(self, classes: list[tuple[int, ...]], decay: float) -> None:
        rows = [row for each in classes for row in each]
        for at in (0.0, decay if decay < math.inf else 0.0):
            block = self.matrix(at)[np.ix_(rows, rows)]
            if (block - np.diag(block.diagonal()) < -1e-11 * np.abs(block).max()).any():
                raise InputError(
                    "One infected compartment lowers another even where both are rare, so the "
                    "tail of the front would oscillate through negative densities. Check the "
                    "signs of the rates and of any cross-diffusion."
                )
