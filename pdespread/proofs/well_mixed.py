"""The basic reproduction number of a well-mixed population, by the next-generation matrix."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from ..errors import ComputationError, InputError
from ..model import (
    RESERVED_NAMES,
    Model,
    Split,
    Transition,
    UndefinedSplit,
    derivative,
    hidden_carrier,
    named_infections,
    names_in,
    split_rates,
    symbol,
    terms,
    without_derivatives,
)
from .effort import bounded
from .fields import Fields, is_undefined
from .integrals import positive_twins
from .rational import factored
from .setting import Setting, State
from .solution_branches import is_negative, solve_branches


def well_mixed_reproduction_number(
    model: Model,
    *,
    values: Mapping[Any, Any] | None = None,
    state: Mapping[Any, Any] | None = None,
    infections: Iterable[str] | None = None,
    dimensions: int = 1,
) -> sympy.Expr:
    """Return R0 for uniform densities, as a formula. It is infinite if nobody recovers.

    It is the spectral radius of F·V⁻¹ at the disease-free state, where F is the derivative of the
    new infections and V that of the transfers and losses (van den Driessche and Watmough 2002,
    DOI 10.1016/S0025-5564(02)00108-6). Fluxes and derivatives play no part, and a convolution
    multiplies by its kernel's mass. Every name is taken to be positive.

    Args:
        model: A model that lists its `infected` compartments.
        values: Numbers or expressions to put in for parameters.
        state: The disease-free densities, with 0 for those left out. By default they solve the
            transitions. A susceptible density that those leave free, or give several values,
            keeps its own name.
        infections: The only transitions that hold new infections. By default the terms of all
            rates are sorted by their meaning, as for `analysis.reproduction_number`.
        dimensions: 1 or 2: the space over which a kernel's mass is taken.

    Returns:
        A SymPy expression in the parameters that have no value.

    Raises:
        InputError: The rates do not show which terms are new infections, or there is no
            disease-free state.
        ComputationError: R0 has no short formula.
    """
    setting = Setting(model, values=values, dimensions=dimensions)
    if model.groups:
        raise InputError(
            "With groups, R0 is the spectral radius of a matrix, and has no formula. For its "
            "number, use `analysis.reproduction_number` or `pdespread analyze`."
        )
    return find_reproduction_number(setting, state, infections)


def find_reproduction_number(
    setting: Setting,
    state: Any = None,
    infections: Iterable[str] | None = None,
    split: Split | None = None,
) -> sympy.Expr:
    """Return R0. Where a map varies, it is that of a well-mixed population at each point.

    A `split` that was found with the values at hand keeps a formula in step with their R0.
    """
    model, mixed = setting.model, setting.well_mixed()
    named = named_infections(model, infections)
    given = None if state is None else mixed.read_state(state, own_names=True)
    for name in model.infected:
        if given and given[name] != 0:
            raise InputError(f"A disease-free state has no {name}. Leave it out of `state`.")
    found = bounded(lambda: _reproduction_number(mixed, given, named, split), "find R0")
    return setting.with_values(found)


def _reproduction_number(
    setting: Setting, state: State | None, named: list[Transition] | None, split: Split | None
) -> sympy.Expr:
    """The spectral radius of F·V⁻¹, the derivatives of the new infections and of all the rest."""
    model = setting.model
    fields = Fields(setting, {name: symbol(name) for name in model.compartments})

    def uniform(rate: sympy.Expr) -> sympy.Expr:
        return fields.value(without_derivatives(setting.with_values(rate)))

    def measure(expression: sympy.Expr) -> tuple[float, float] | None:
        value = uniform(expression)
        return (float(value),) * 2 if value.is_number and value.is_extended_real else None

    split = split or split_rates(model, named, _definitions(setting), measure)
    reactions = {name: uniform(net) for name, net in model.reactions.items()}
    infections = [
        Transition(part.arrow.source, part.compartment, uniform(part.rate)) for part in split.new
    ]
    state = state or _disease_free(model, reactions, infections)
    point = {symbol(name): density for name, density in state.items()}
    gains = [sympy.Add(*(e.rate for e in infections if e.target == n)) for n in model.infected]
    losses = [-uniform(split.total(name, new=False)) for name in model.infected]
    if any(factored(_at(reactions[name], point)) != 0 for name in model.infected):
        raise InputError("There is no disease-free state: infections arise with nobody infected.")
    _refuse_hidden_carriers(model, reactions, point)

    births, deaths = (
        sympy.Matrix(
            [[_at(derivative(r, symbol(n)), point) for n in model.infected] for r in rates]
        )
        for rates in (gains, losses)
    )
    powers = births.atoms(sympy.Pow) | deaths.atoms(sympy.Pow)
    if any(map(is_undefined, [*births, *deaths])) or any(power.base == 0 for power in powers):
        raise InputError("The rates have no derivative at the disease-free state, so R0 has none.")
    if any(map(is_negative, births)):
        raise UndefinedSplit("a rate of new infections is negative.")
    return _next_generation_radius(births, deaths)


def _definitions(setting: Setting) -> dict[sympy.Symbol, sympy.Expr]:
    """The parameters that are expressions, still in the names of the others."""
    return {name: value for name, value in setting._as_given.items() if value.free_symbols}


def _refuse_hidden_carriers(
    model: Model, reactions: Mapping[str, sympy.Expr], point: Mapping[sympy.Symbol, sympy.Expr]
) -> None:
    nobody = {symbol(name): sympy.S.Zero for name in model.infected}
    for name in model.infected:
        alone = _at(reactions[name], nobody)
        for other in sorted(names_in(alone) & set(model.compartments)):
            slope = _at(derivative(alone, symbol(other)), point)
            if not is_undefined(slope) and factored(slope) != 0:
                raise hidden_carrier(other, name)


def _at(expression: sympy.Expr, point: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Put in a state. Names are positive meanwhile, which decides min(I, beds) and 0**p."""
    everything = sympy.Tuple(expression, *point.values())
    twins = positive_twins(everything, names_in(everything) - RESERVED_NAMES)
    value = expression.xreplace(twins | {name: u.xreplace(twins) for name, u in point.items()})
    return value.xreplace({twin: name for name, twin in twins.items()})


def _disease_free(
    model: Model, reactions: Mapping[str, sympy.Expr], infections: list[Transition]
) -> State:
    healthy = [name for name in model.compartments if name not in model.infected]
    nobody = {symbol(name): sympy.S.Zero for name in model.infected}
    susceptible = [
        name
        for name in healthy
        if any(
            each.source == name or (each.source not in healthy and _needs(each.rate, symbol(name)))
            for each in infections
        )
    ]
    # The infections that were named, such as shedding, may need nobody.
    susceptible = susceptible or [
        name for name in healthy if any(_needs(reactions[n], symbol(name)) for n in model.infected)
    ]
    unknowns = [symbol(name) for name in sorted(healthy, key=lambda n: n not in susceptible)[::-1]]
    branches = solve_branches([_at(net, nobody) for net in reactions.values()], unknowns)
    # Lasting vaccination leaves no susceptibles in the end. R0 is about the start, then.
    peopled = [b for b in branches if any(b.get(symbol(name)) != 0 for name in susceptible)]
    peopled = peopled if susceptible else branches  # as where S is written as 1 − I − V
    zeros = [list(each.values()).count(0) for each in peopled]
    first, *rivals = [b for b, n in zip(peopled, zeros, strict=True) if n == min(zeros)] or [{}]
    # With an Allee effect there are two, and only the values can tell which one lasts.
    branch = {name: u for name, u in first.items() if all(b.get(name) == u for b in rivals)}
    disputed = {name.name for each in (first, *rivals) for name in each.keys() - branch.keys()}
    filled = {each.target for each in model.transitions} - disputed
    filled -= {name for name in healthy if reactions[name] == 0}
    empty = {
        symbol(name): sympy.S.Zero for name in healthy if name in filled and name not in susceptible
    }
    return {
        name: symbol(name).xreplace(nobody | branch).xreplace(empty) for name in model.compartments
    }


def _needs(rate: sympy.Expr, density: sympy.Symbol) -> bool:
    """Whether some of the new infections stop without a healthy density."""
    return any(
        term.has(density) and number > 0 and _at(term, {density: sympy.S.Zero}) == 0
        for term, number in terms(rate).items()
    )


def _next_generation_radius(births: sympy.Matrix, deaths: sympy.Matrix) -> sympy.Expr:
    if factored(deaths.det(method="berkowitz")) != 0:
        return _perron_root(births * deaths.adjugate() / deaths.det(method="berkowitz"))
    # Some compartment is never left. R0 is the limit as a small rate of leaving vanishes.
    leak = sympy.Dummy("leak", positive=True)
    radius = _next_generation_radius(births, deaths + leak * sympy.eye(deaths.rows))
    limit = radius.xreplace({leak: sympy.S.Zero})
    return sympy.oo if is_undefined(limit) else limit


def _perron_root(matrix: sympy.Matrix) -> sympy.Expr:
    """The spectral radius of a non-negative matrix: the largest over its irreducible blocks."""
    matrix = matrix.applyfunc(factored)
    blocks = (matrix[rows, rows] for rows in matrix.strongly_connected_components())
    roots = [root for root in map(_largest_root, blocks) if root != 0]
    return sympy.Max(*roots) if len(roots) > 1 else sympy.Add(*roots)


def _largest_root(block: sympy.Matrix) -> sympy.Expr:
    if block.rows == 1:
        return block[0]
    coefficients = [factored(each) for each in block.charpoly(simplify=factored).all_coeffs()[1:]]
    while coefficients and coefficients[-1] == 0:
        coefficients.pop()
    if not any(each != 0 for each in coefficients[:-1]):
        return sympy.root(-coefficients[-1], len(coefficients))
    if len(coefficients) == 2:
        b, c = coefficients
        return (-b + sympy.sqrt(factored(b**2 - 4 * c))) / 2
    if all(each.is_Rational for each in coefficients):
        return sympy.Poly([1, *coefficients], sympy.Dummy("x")).real_roots()[-1]
    raise ComputationError(
        f"R0 is the largest root of a polynomial of degree {len(coefficients)}, which has no "
        "short formula. Give every parameter and disease-free density a value."
    )
