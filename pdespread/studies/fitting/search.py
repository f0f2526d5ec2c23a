"""Find the best parameters: survey the whole box, then descend from its best points."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from ...errors import ComputationError, InputError
from .noise import Noise
from .parameter_bounds import Space
from .prediction import Predictor

_SURVEY_A_PARAMETER = 8
_MOST_ITERATIONS = 100
_DISPERSION_ROUNDS = 8
_LONGEST_STEP = 0.02


class Descent(NamedTuple):
    """Where one local search ended."""

    position: np.ndarray
    predicted: np.ndarray
    has_converged: bool


class Search:
    """Works with positions in the unit box. `rtol` is the accuracy of one run."""

    def __init__(
        self,
        space: Space,
        predictor: Predictor,
        noise: Noise,
        rtol: float,
        tick: Callable[[], None],
    ) -> None:
        self.space, self.noise, self.rtol = space, noise, rtol
        self._predictor, self._tick = predictor, tick
        self._latest: tuple[bytes, np.ndarray | None] = b"", None
        self.failure: Exception | None = None  # the latest

    def predict(self, position: np.ndarray) -> np.ndarray | None:
        """Return the vector to compare with the observations, or None if the run fails."""
        if (key := position.tobytes()) != self._latest[0]:
            try:
                self._latest = key, self.noise.gather(self._predictor(self.space.point(position)))
            except (InputError, ComputationError) as error:
                self._latest, self.failure = (key, None), error
            self._tick()
        return self._latest[1]

    def cost(self, predicted: np.ndarray | None) -> float:
        return (
            math.inf if predicted is None else float(np.sum(self.noise.residuals(predicted) ** 2))
        )

    def run(self, starts: int) -> list[Descent]:
        """Return the ends of `starts` descents, the best first."""
        descents = sorted(
            map(self._descend, self._starting_points(starts)), key=lambda d: self.cost(d.predicted)
        )
        for _ in range(_DISPERSION_ROUNDS if self.noise.dispersions else 0):
            best = descents[0]
            if not self.noise.update_dispersions(best.predicted, self.sensitivities(best.position)):
                break
            descents.sort(key=lambda each: self.cost(each.predicted))
            descents[0] = self._descend(descents[0].position)
        return descents

    def _starting_points(self, count: int) -> list[np.ndarray]:
        guess, size = np.clip(self.space.position(self.space.start), 0, 1), len(self.space.names)
        chosen = [guess] if self.predict(guess) is not None else []
        first_failure = self.failure
        if len(chosen) < count:
            power = math.ceil(math.log2(max(_SURVEY_A_PARAMETER * size, 4 * count)))
            # Unscrambled, so that a fit is repeatable; shifted, to keep off the bounds.
            survey = stats.qmc.Sobol(size, scramble=False).random_base2(power) + 0.5 / 2**power
            costs = np.array([self.cost(self.predict(position)) for position in survey])
            best = np.argsort(costs)[: count - len(chosen)]
            chosen += [survey[index] for index in best if costs[index] < math.inf]
        if not chosen:
            kind = InputError if isinstance(first_failure, InputError) else ComputationError
            raise kind(
                f"No run succeeded anywhere within the bounds. At the first guess: {first_failure}"
            )
        return chosen

    def _descend(self, position: np.ndarray) -> Descent:
        # SciPy sizes its first step by the distance from the origin, so the box is moved off it.
        def residuals(moved: np.ndarray) -> np.ndarray:
            if (predicted := self.predict(moved - 1)) is None:
                return np.full(len(self.noise.observed), np.inf)
            return self.noise.residuals(predicted)

        def jacobian(moved: np.ndarray) -> np.ndarray:
            slopes = self.noise.slopes(self._require(moved - 1))
            return slopes[:, None] * self.sensitivities(moved - 1, central=False)

        with np.errstate(divide="ignore", invalid="ignore"):  # a flat loss
            found = optimize.least_squares(
                residuals,
                1 + position,
                jacobian,
                bounds=(1, 2),
                ftol=1e-7,
                xtol=self.rtol / 10,
                gtol=1e-14,
                max_nfev=_MOST_ITERATIONS + 10 * len(position),
            )
        return Descent(found.x - 1, self._require(found.x - 1), found.status > 0)

    def _require(self, position: np.ndarray) -> np.ndarray:
        if (predicted := self.predict(position)) is None:
            raise ComputationError(
                f"A run failed during the fit. Narrow the bounds. {self.failure}"
            )
        return predicted

    def sensitivities(self, position: np.ndarray, *, central: bool = True) -> np.ndarray:
        """Return the change of each prediction with each coordinate.

        These are central or one-sided differences, with a relative step of about √rtol/3.
        A parameter whose effect is lost in the solver's error gets a column of exact zeros.
        """
        centre = self._require(position)
        sizes = np.zeros(len(self.noise.series))
        np.maximum.at(sizes, self.noise.owner, np.abs(centre))
        blur = self.rtol * np.maximum(sizes[self.noise.owner], 1e-300)
        columns = np.zeros((len(centre), len(position)))
        for axis, step in enumerate(math.sqrt(self.rtol) / 3 / self.space.span):
            for trial in (step, 30 * step):
                change, width = self._difference(
                    position, centre, axis, min(trial, _LONGEST_STEP), central
                )
                if (clarity := np.max(np.abs(change) / blur)) > 10:
                    break
            if clarity > 1:
                columns[:, axis] = change / width
        return columns

    def _difference(
        self, position: np.ndarray, centre: np.ndarray, axis: int, step: float, central: bool
    ) -> tuple[np.ndarray, float]:
        sides: dict[float, np.ndarray] = {}
        for offset in (step, -step):
            moved = position.copy()
            moved[axis] += offset
            is_wanted = (central or not sides) and 0 <= moved[axis] <= 1
            if is_wanted and (predicted := self.predict(moved)) is not None:
                sides[offset] = predicted
        if not sides:
            raise ComputationError(
                f"Runs fail on both sides of one value of {self.space.names[axis]}. "
                f"Narrow its bounds. {self.failure}"
            )
        return sides.get(step, centre) - sides.get(-step, centre), step * len(sides)
