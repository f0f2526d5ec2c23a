"""The individuals that a scenario of `sir_nonlocal` stands for."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import sympy

from ... import catalog
from ...analysis import FarField
from ...errors import InputError
from ...limits import check_memory
from ...model import integral, lag, symbol, to_function
from ...scenario import Scenario

NAMES = ("S", "I", "R")
_BYTES_PER_PERSON = 250


def whole_number(value: Any, name: str, least: int) -> int:
    """Check an option that counts something."""
    is_whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


class Population:
    """The rates and starting densities of a scenario, with `size` in place of N0 if given.

    N0·Γ0 keeps its value, so every size has the same mean field. With M = ∫(S + I + R), there are
    count = round(size·M) people, and the rate of a pair at one place is N0·Γ0·M/count.
    """

    def __init__(self, scenario: Scenario, size: float | None = None) -> None:
        _check_supported(scenario)
        self.grid = scenario.grid
        values = FarField(scenario.model, scenario, {})
        n0, gamma0, self.reach, self.recovery = (
            _rate(name, values) for name in ("N0", "Gamma0", "L0", "Theta")
        )
        if self.reach == 0:
            raise InputError("L0 is the reach of the infection, so it must be positive.")
        diffusivity = values.fill_in(scenario.model.flux_form("S").diffusion)
        if diffusivity.free_symbols - set(map(symbol, NAMES)):
            raise InputError("Individuals need a diffusivity that is the same everywhere, always.")
        self.diffusivity = to_function(diffusivity, list(map(symbol, NAMES)))
        courses = self.diffusivity(*_courses())
        if not np.all((courses >= 0) & np.isfinite(courses)):
            raise InputError("The diffusivity must be finite and 0 or more. Check D0 and a.")
        self.largest_diffusivity = float(courses.max())

        self._densities = np.maximum(scenario.initial_state().data.reshape(3, -1), 0)
        self.mass = float(self._densities.sum() * np.prod(self.grid.discretization))
        people = (n0 if size is None else size) * self.mass
        check_memory(people * _BYTES_PER_PERSON, f"A run of {people:.3g} people", "Lower N0.")
        self.count = round(people)
        if self.count < 2:
            raise InputError(
                f"N0 times the integral of S + I + R is {people:.3g} people, and it takes at "
                "least 2. Raise N0 and lower Gamma0 by the same factor."
            )
        self.transmission = n0 * gamma0 * self.mass / self.count

    def sample(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return independent positions, and P_S, P_I and P_R from the shares in each one's cell."""
        total = self._densities.sum(axis=0)
        cells = np.sort(random.choice(len(total), self.count, p=total / total.sum()))
        corners = np.stack(np.unravel_index(cells, self.grid.shape), axis=1)
        inside = (corners + random.random(corners.shape)) * self.grid.discretization
        positions = np.array(self.grid.axes_bounds)[:, 0] + inside
        return positions, np.ascontiguousarray(self._densities[:, cells] / total[cells])


def _courses() -> np.ndarray:
    """Return probabilities that cover every state that a person can be in."""
    ill, infected = np.meshgrid(np.linspace(0, 1, 101), np.linspace(0, 1, 11))
    return np.array([(1 - ill) * (1 - infected), (1 - ill) * infected, ill])


def _rate(name: str, values: FarField) -> float:
    value: sympy.Expr = values.fill_in(symbol(name))
    if not value.is_number or value < 0:
        raise InputError(f"For individuals, {name} must be one number, 0 or more.")
    return float(value)


def _check_supported(scenario: Scenario) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError("Individuals need a Scenario, such as pdespread.load('nonlocal-sir').")
    model, tables = scenario.model, scenario.to_dict()
    if model.groups:
        raise InputError("Individuals cannot have [groups]: they all move and meet alike.")
    if model.boundaries:
        raise InputError("Individuals cannot follow [boundaries]: they are reflected at each wall.")
    forms = list(map(model.flux_form, model.compartments))
    written = sympy.Tuple(*(each.rate for each in model.transitions), *model.fluxes.values())
    subgrid = scenario.plan.domain.subgrid
    unsupported = {
        "a tensor": any(form.axes for form in forms),
        "a lag": written.has(lag),
        "an integral": written.has(integral),
        "flows between regions": bool(scenario.plan.flows),
        "a matrix of visits": bool(scenario.plan.kernels),
        "a mask": scenario.mask is not None and not scenario.mask.all(),
        "a strait that the subgrid closes": subgrid is not None and not subgrid.passable.all(),
        "a periodic grid": any(scenario.grid.periodic),
        "zones, roads or changes": any(map(tables.get, ("zones", "roads", "changes"))),
        "schedules or later outbreaks": bool(scenario.event_times),
    }
    for what, is_present in unsupported.items():
        if is_present:
            raise InputError(f"Individuals walk freely in a box, and cannot have {what}.")
    if model.replace(fluxes={}) != catalog.model("sir_nonlocal").replace(fluxes={}):
        raise InputError(
            "Individuals exist only for the model 'sir_nonlocal', with its own kernel."
            + " Name it, in place of printed equations." * ("equations" in tables["model"])
        )
    if any(form.drift or form.other or form.diffusion != forms[0].diffusion for form in forms):
        raise InputError(
            "Individuals walk freely in a box, and cannot have a drift, or fluxes that differ "
            "between compartments."
        )
    if scenario.until == 0:
        raise InputError("run.until is 0, so there is nothing to simulate.")
