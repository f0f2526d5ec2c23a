"""What the slider of each parameter stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import sympy

from ..compiler import evaluate
from ..errors import InputError
from ..files import read_text
from ..model import expressions_of, grad, mix
from ..scenario import Scenario, Simulation
from ..schema import find_scenario, names_in, needs
from .zone_edits import ZoneTable

_COMMENTED = re.compile(r"^(\w+)\s*=[^#\n]*#\s*(.+)$", re.MULTILINE)
_REACH = 4  # of a slider, in starting values


@dataclass(frozen=True)
class Control:
    """A parameter's present value, or for one that varies or is a matrix, a factor on it."""

    value: float
    is_factor: bool
    needs_reset: bool  # it only decides times, regions or the starting state


def read_controls(simulation: Simulation) -> dict[str, Control]:
    """Return the control of every parameter, and of every map that is one number."""
    scenario, values = simulation.scenario, simulation.values
    plan, model, grid, maps = scenario.plan, scenario.model, scenario.grid, scenario.maps
    in_equations = needs(model.parameters, values)
    in_zones = [value for zone in plan.zones for value in zone.scale.values()]
    in_zones += [zone.trigger.measure for zone in plan.zones if zone.trigger]
    acting = in_equations | needs((name for each in in_zones for name in names_in(each)), values)
    factors = ZoneTable(simulation, "zones").factors
    controls = {}
    for name, value in values.items():
        if is_one_number(name, values):
            with suppress(InputError):  # Outside the equations, a name may have become undefined.
                number = value if isinstance(value, float) else evaluate(value, grid, values)
                controls[name] = Control(float(number), False, name not in acting)
        elif name in in_equations and name not in maps:
            factor = factors[name].scale.get(name) if name in factors else 1.0
            controls[name] = Control(factor if isinstance(factor, float) else 1.0, True, False)
    return controls


def is_one_number(name: str, values: Mapping[str, object]) -> bool:
    """Tell whether a parameter is the same everywhere, always and in all groups."""
    return all(
        isinstance(value, float) or (isinstance(value, sympy.Basic) and not value.has(mix))
        for value in map(values.get, needs([name], values))
    )


def slider_ranges(
    scenario: Scenario, controls: dict[str, Control]
) -> dict[str, tuple[float, float]]:
    """Return a range about each value. Only taxis goes below 0, and no divisor reaches 0."""
    model = scenario.model
    expressions = [*expressions_of(model).values(), *(k.shape for k in model.kernels.values())]
    expressions += [v for v in scenario.plan.values.values() if isinstance(v, sympy.Basic)]
    powers = [power for each in expressions for power in each.atoms(sympy.Pow)]
    divisors = {name for p in powers if p.exp.is_negative for name in names_in(p.base)}
    taxis = {
        name
        for compartment, flux in model.fluxes.items()
        for term in sympy.Add.make_args(flux)
        if not any(compartment in names_in(call) for call in term.atoms(grad))
        for name in names_in(term) & controls.keys()
    }
    usual_taxis = max((abs(controls[name].value) for name in taxis), default=0.0)
    ranges = {}
    for name, control in controls.items():
        is_taxis = name in taxis and not control.is_factor
        size = usual_taxis if is_taxis else abs(control.value)
        high = float(f"{_REACH * size:.2g}") if 1e-300 < size < 1e300 else 0.1
        if is_taxis or control.value < 0:
            ranges[name] = (-high, high)
        else:
            ranges[name] = (high / 100 if name in divisors and size else 0.0, high)
    return ranges


def parameter_notes(scenario: Scenario) -> dict[str, str]:
    """Return the comment beside each parameter in its file, or in its catalog model's."""
    notes: dict[str, str] = {}
    for source in filter(None, (scenario.model.name, scenario.plan.name)):
        try:
            text = read_text(find_scenario(source))
        except InputError:
            continue
        notes |= {name: note.partition(";")[0].strip() for name, note in _COMMENTED.findall(text)}
    return notes
