"""Whether small disturbances of a steady state die out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import ComputationError
from ..model import hidden_carrier
from .disease_free import count_neutral, healthy_names, hidden_carriers, is_disease_free
from .numerics import (
    NoConvergence,
    Resolvent,
    Spectrum,
    SteadyProblem,
    Totals,
    find_totals,
    leading,
    mode_of,
    rightmost_roots,
)

ILL_POSED = "ill-posed"


@dataclass(frozen=True, eq=False)
class Stability:
    """The fate of small disturbances that keep every conserved total.

    A steady state's `stability()` makes it.

    Attributes:
        verdict: "stable", "unstable", "neutral" if the growth rate is 0 within its error, or
            "ill-posed" if diffusion runs backwards in this state.
        eigenvalues: The rightmost eigenvalue and those around it, by falling real part. With a
            lag they are the roots of the characteristic equation. An ill-posed state has none,
            since they would be those of the grid.
    """

    verdict: str
    eigenvalues: np.ndarray
    _mode: Callable[[], np.ndarray] = field(repr=False)
    _count_neutral: Callable[[], int] = field(repr=False)

    @property
    def growth_rate(self) -> float:
        """The largest real part of an eigenvalue; 0 if nothing at all can change.

        It is infinite in an ill-posed state, where ever finer ripples grow ever faster.
        """
        if self.verdict == ILL_POSED:
            return math.inf
        return float(self.eigenvalues[0].real) if len(self.eigenvalues) else 0.0

    @cached_property
    def mode(self) -> np.ndarray:
        """The disturbance of the first eigenvalue, shaped like a state and complex if that is."""
        mode = self._mode()
        mode = mode / (mode.flat[np.abs(mode).argmax()] or 1.0)
        return mode if self.eigenvalues[:1].imag.any() else mode.real

    @cached_property
    def neutral_directions(self) -> int:
        """The dimension of the continuum of disease-free states that this one lies in, or 0.

        The zero eigenvalues along it are left out of `eigenvalues` and of the verdict.
        """
        return self._count_neutral()


def find_stability(
    problem: SteadyProblem, x: np.ndarray, count: int, totals: Totals | None = None
) -> Stability:
    """Return the stability of the steady state `x`."""
    if cause := problem.ill_posed(x):

        def no_mode() -> np.ndarray:
            raise ComputationError(f"The state has no leading disturbance. {cause}")

        return Stability(ILL_POSED, np.zeros(0, dtype=complex), no_mode, lambda: 0)
    infected = problem.among(problem.model.infected)
    try:
        is_healthy = infected.any() and is_disease_free(problem, x)
        if is_healthy and not hidden_carriers(problem, problem.unpack(x)):
            return _without_infection(problem, x, count)
        totals = find_totals(problem, x) if totals is None else totals
        spectrum = rightmost_roots(problem, x, totals, count)
    except NoConvergence as failure:
        raise ComputationError(
            f"The stability could not be decided: {failure}. Try a coarser grid, or run the "
            "model from a slightly disturbed state."
        ) from None
    return Stability(
        _verdict(spectrum), spectrum.values, lambda: problem.unpack(spectrum.vector), lambda: 0
    )


def seed_spectrum(problem: SteadyProblem, data: np.ndarray, count: int) -> Spectrum:
    """Return the growth rates of a small infection in the disease-free state `data`."""
    if carriers := hidden_carriers(problem, data):
        raise hidden_carrier(*carriers)
    seed = problem.part(problem.model.infected, data)
    return rightmost_roots(seed, np.zeros(len(seed.index)), None, count)


def _without_infection(problem: SteadyProblem, x: np.ndarray, count: int) -> Stability:
    """Nobody falls ill through a change of the healthy, so the spectrum has two separate parts."""
    data, infected = problem.unpack(x), problem.among(problem.model.infected)
    healthy = problem.part(healthy_names(problem.model))
    parts = [seeds := seed_spectrum(problem, data, count)]
    if len(rest := healthy.pack(data)):
        totals = find_totals(healthy, rest)
        parts.append(rightmost_roots(healthy, rest, totals, count))
    values = leading(np.concatenate([part.values for part in parts]), count)
    first = max((part for part in parts if len(part.values)), key=lambda p: p.values[0].real)

    def mode() -> np.ndarray:
        if first is seeds and problem.has_lags:
            return problem.unpack(mode_of(problem, x, values[0], seeds.vector, infected))
        vector = np.zeros(len(x), dtype=complex)
        vector[infected if first is seeds else ~infected] = first.vector
        if first is seeds and len(rest):
            pushed = (problem.jacobian(x) @ vector)[~infected]
            vector[~infected] = Resolvent(healthy.jacobian(rest), None, values[0])(pushed)
        return problem.unpack(vector)

    return Stability(_verdict(first), values, mode, lambda: count_neutral(problem, x))


def _verdict(spectrum: Spectrum) -> str:
    if not len(spectrum.values) or abs(spectrum.values[0].real) <= spectrum.error:
        return "neutral"
    return "unstable" if spectrum.values[0].real > 0 else "stable"
