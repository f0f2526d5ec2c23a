"""A small infection in a healthy population, and the rate at which it grows."""

from __future__ import annotations

import warnings
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ComputationError, InputError, PdespreadWarning
from ..model import Model, hidden_carrier
from .disease_free import cured, find_disease_free, hidden_carriers
from .numerics import NoConvergence, Spectrum
from .snapshot import Snapshot, take_snapshot
from .stability import seed_spectrum

if TYPE_CHECKING:
    from ..equation import Equation
    from ..scenario import Scenario


class Invasion:
    """The problem `seed` of the infected alone, among the healthy of a `snapshot`."""

    def __init__(self, snapshot: Snapshot) -> None:
        problem, self.snapshot = snapshot.problem, snapshot
        if cause := problem.ill_posed(snapshot.x):
            raise InputError(f"The disease-free state is ill-posed. {cause}")
        if carriers := hidden_carriers(problem, snapshot.data):
            raise hidden_carrier(*carriers)
        self.seed = problem.part(problem.model.infected, snapshot.data).unscaled()

    @cached_property
    def spectrum(self) -> Spectrum:
        """The rightmost eigenvalue of the infected compartments' Jacobian."""
        try:
            return seed_spectrum(self.snapshot.problem, self.snapshot.data, 1)
        except NoConvergence as failure:
            raise ComputationError(
                f"The growth rate could not be found: {failure}. Try a coarser grid."
            ) from None

    @property
    def growth_rate(self) -> float:
        """Its real part."""
        return float(self.spectrum.values[0].real)


def find_invasion(snapshot: Snapshot) -> Invasion:
    """Return the invasion of the disease-free state, or of the start if that has no susceptible."""
    final, start = find_disease_free(snapshot), cured(snapshot)
    before, after = (
        each.reshape(-1, snapshot.problem.places).any(axis=1) for each in (start, final)
    )
    emptied = (before & ~after).any()
    if emptied and not _infects(snapshot, final) and _infects(snapshot, start):
        warnings.warn(
            "Even without infection, nobody stays susceptible in the end, as under lasting "
            f"vaccination{' or with a hostile edge' * bool(snapshot.model.boundaries)}. R0 and the "
            "growth rate are given for the starting population instead.",
            PdespreadWarning,
            stacklevel=3,
        )
        final = start
    elif gone := _emptied_groups(snapshot.model, before, after):
        warnings.warn(
            f"Even without infection, nobody stays in the group '{gone[0]}' in the end, as under "
            "lasting vaccination, or ageing without births. R0 and the growth rate are given for "
            "that final population. For the present one, set the rate of that move to 0.",
            PdespreadWarning,
            stacklevel=3,
        )
    return Invasion(snapshot.with_data(final))


def _emptied_groups(model: Model, before: Any, after: Any) -> list[str]:
    """Return the groups that lose all their people, given which lines hold any."""
    is_people = ~np.isin(model.compartments, model.auxiliary)
    had, has = (each.reshape(len(is_people), -1)[is_people].any(axis=0) for each in (before, after))
    return list(compress(model.groups.labels(), np.ravel(had & ~has))) if model.groups else []


def _infects(snapshot: Snapshot, data: np.ndarray) -> bool:
    """Whether a seed fares better among the healthy of `data` than where there are none."""
    problem = snapshot.problem
    some, none = (problem.part(problem.model.infected, fixed) for fixed in (data, 0 * data))
    nobody = np.zeros(len(some.index))
    with_them, without = (each.jacobian(nobody, transport=False) for each in (some, none))
    gain = with_them @ (nobody + 1) - without @ (nobody + 1)
    return bool(gain.max() > 1e-12 * with_them.norm)


def growth_rate(
    system: Scenario | Equation, state: Any = None, *, time: float | None = None
) -> float:
    """Return the rate r at which a small infection grows in the end, as exp(r·t).

    It is the largest real part of an eigenvalue of the infected compartments' equations,
    linearised at the disease-free state. It needs no split into new infections and the rest, so
    it exists where R0 is not defined. Where R0 is, r has the sign of R0 − 1.

    Args:
        system: A scenario, or an equation.
        state: The population, from which `disease_free_state` starts. A scenario's own state is
            the default.
        time: The moment whose values, zones and walls are held for ever; 0 by default. It must be
            given if the equations depend on t.

    Returns:
        The growth rate, which is negative if a small infection fades.

    Raises:
        InputError: There is no disease-free state, or the equations depend on t.
    """
    return find_invasion(take_snapshot(system, state, time)).growth_rate
