"""Check that a total is conserved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations, starmap
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError, suggest
from ..model import (
    COORDINATES,
    Boundary,
    Shield,
    SpatialOperator,
    T,
    as_scalar,
    conv,
    convT,
    integral,
    laplace,
    leaks_of,
    mix,
    names_in,
    symbol,
    terms,
)
from .assumptions import scope_of, with_assumptions
from .chain_rule import singular_parts
from .check import Check, all_of
from .decide import all_zero, in_time, read_expression
from .fields import Fields, domain_size, hides_zero_over_zero, is_undefined
from .group_sums import by_kind_of_group
from .hazards import substituted
from .integrals import integrate
from .kernels import moment
from .question import Scope
from .rational import multiplied_out
from .setting import Setting


def read_total(setting: Setting, given: Any) -> dict[str, sympy.Expr]:
    """Return the weight of each compartment in a sum such as "S + I", or in a dict of weights."""
    names = setting.model.compartments
    if isinstance(given, Mapping):
        given = sympy.Add(*(symbol(str(n)) * read_expression(w) for n, w in given.items()))
    total = setting.read(given, "the total")
    for name in sorted(names_in(total) - {*names, *setting.model.parameters, "x", "y", "t"}):
        raise InputError(
            f"The total names '{name}', which is no compartment.{suggest(name, names)}"
        )
    weights = {
        name: total.diff(symbol(name)) for name in names if symbol(name) in total.free_symbols
    }
    varying = {*COORDINATES, T, *map(symbol, names)}
    rest = multiplied_out(total - sum(w * symbol(name) for name, w in weights.items()))
    if not weights or rest != 0 or any(w.free_symbols & varying for w in weights.values()):
        raise InputError(
            f"The total '{total}' must be a sum of compartments with constant weights, "
            f'such as "{" + ".join(names[:2])}".'
        )
    if setting.model.groups and not all(each.is_number for each in weights.values()):
        raise InputError(f"With groups, the weights in the total '{total}' must be numbers.")
    return weights


def check_conserved(
    setting: Setting, weights: Mapping[str, sympy.Expr], each_group: bool = False
) -> Check:
    """Check that the integral of a weighted sum is constant, whatever the densities are.

    If nothing of it crosses the edge, by the divergence theorem only the transitions count.
    """
    total = sympy.Add(*(weight * symbol(name) for name, weight in weights.items()))
    claim = f"The integral of {total} is conserved"
    if setting.model.groups:
        claim += " in each group" if each_group else ", summed over the groups"
    reactions = setting.model.reactions
    net = setting.explicit(sympy.Add(*(w * reactions[name] for name, w in weights.items())))
    scope = scope_of(setting, defined=tuple(weights.values()))

    if leak := _leak(setting, weights, net):
        return Check(claim, "undecided", note=f"Some of it may cross the edge, by {leak}.")

    if setting.model.groups:
        return in_time(claim, lambda: _check_groups(setting, claim, net, scope, each_group))
    return _check_net(setting, claim, net, scope)


def _check_groups(
    setting: Setting, claim: str, net: sympy.Expr, scope: Scope, each_group: bool
) -> Check:
    """Check each kind of group. A mix that is left stands for any function, as do the tables."""
    nets = by_kind_of_group(setting.model.groups, net, summed=not each_group)
    if any(part.has(mix) for own in nets.values() for part in singular_parts(own)):
        return Check(claim, "undecided", note="The net rate divides by a sum that may be 0.")
    nobody = dict.fromkeys(map(symbol, setting.model.compartments), sympy.S.Zero)
    # The groups' changes cannot cancel if all are alike, or if the other groups can be empty.
    idle = (not own.has(mix) and own.xreplace(nobody) == 0 for own in nets.values())
    is_apart = each_group or len(nets) == 1 or all(idle)

    def step(label: str, own: sympy.Expr) -> Check:
        check = _check_net(setting, f"'{label}'" * (len(nets) > 1), own, scope)
        if check.verdict != "refuted" and (check or not own.has(mix)):
            return check
        used = names_in(own) | {each.func.__name__ for each in own.atoms(AppliedUndef)}
        if is_apart and not own.has(mix) and used.isdisjoint(setting.by_group):
            return check
        note = "It depends on the values by group, or on how the groups mix."
        return replace(check, verdict="undecided", note=note)

    return with_assumptions(setting, all_of(claim, starmap(step, nets.items())))


def _check_net(setting: Setting, claim: str, net: sympy.Expr, scope: Scope) -> Check:
    def steps() -> Iterator[Check]:
        for label, change in _changes(setting, net):
            yield all_zero("", partial(dict, {label: change}), scope)

    check = in_time(claim, lambda: all_of(claim, steps()))
    if check.verdict != "undecided" or not net.has(SpatialOperator) or net.has(mix):
        return with_assumptions(setting, check)
    # Derivatives and convolutions might cancel in the integral, but not if a uniform state grows.
    growth = all_zero(claim, lambda: {"net rate": _uniform_growth(setting, net)}, scope)
    if growth.verdict == "refuted" and not growth.residuals["net rate"].has(*COORDINATES):
        return replace(growth, note=f"{growth.note} The densities there are uniform.")
    return replace(check, note="The net rate holds terms whose integral SymPy cannot decide.")


def _leak(setting: Setting, weights: Mapping[str, sympy.Expr], net: sympy.Expr) -> Boundary | None:
    """Return a condition under which the total may cross the edge, as a flux or in a Laplacian."""
    model, lost = setting.model, leaks_of(setting.model)
    total = sympy.Add(*(w * lost.get(name, 0) for name, w in weights.items()))
    cancels = not lost or multiplied_out(setting.explicit(total)) == 0
    curved = sympy.Tuple(*net.atoms(laplace))
    for each in model.boundaries:
        if not (cancels or each.is_closed) and each.compartment in weights:
            return each
        is_level = each.kind != "value" and each.expression == 0
        for term in curved:
            u = symbol(each.compartment)
            if term.has(u) and not (each.is_closed or (is_level and term.args[0] == u)):
                return each
    return None


def _changes(setting: Setting, net: sympy.Expr) -> Iterator[tuple[str, sympy.Expr]]:
    """Yield what must vanish if the integral of the net rate is 0 for all densities."""
    rate, source = _same_integral(setting, net), sympy.S.Zero
    densities = list(map(symbol, setting.model.compartments))
    if setting.limits and rate.has(*COORDINATES) and not rate.has(SpatialOperator):
        # What does not depend on the densities may add people here and remove them there.
        source = substituted(rate, {each: sympy.Integer(n) for n, each in enumerate(densities, 1)})
    yield "net rate", rate - source
    if source != 0:
        yield "source", _over_the_domain(setting, source)

    # Algebra cancels S/(S + I) + I/(S + I) against 1, and in an empty place a run does not.
    shield = Shield(lambda node: isinstance(node, SpatialOperator))
    local = shield.hide(rate)
    divisors = singular_parts(local)
    present = [each for each in densities if any(part.has(each) for part in divisors)]
    for count in range(1, len(present) + 1):
        for empty in combinations(present, count):
            zeros = dict.fromkeys(empty, sympy.S.Zero)
            label = f"net rate at {' = '.join(each.name for each in empty)} = 0"
            if hides_zero_over_zero(local, zeros):
                yield label, sympy.nan
            elif any(part.xreplace(zeros) == 0 for part in divisors):
                state = {each.name: zeros.get(each, each) for each in densities}
                if not is_undefined(value := Fields(setting, state).value(local)):
                    yield label, shield.reveal(value) - source


def _same_integral(setting: Setting, net: sympy.Expr) -> sympy.Expr:
    """Return a simpler rate with the same integral over the domain."""
    local, spatial = as_scalar(net).as_independent(SpatialOperator, as_Add=True)
    parts = terms(spatial).items()
    return local + sympy.Add(*(number * _under_integral(setting, term) for term, number in parts))


def _uniform_growth(setting: Setting, net: sympy.Expr) -> sympy.Expr:
    rate = _same_integral(setting, net)
    if any(each.has(*COORDINATES) for each in rate.atoms(laplace)):
        return rate  # the formula of a map need not meet the Laplacian's condition at the walls
    uniform = Fields(setting, {name: symbol(name) for name in setting.model.compartments})
    growth = uniform.value(rate)
    return _over_the_domain(setting, growth) if growth.has(*COORDINATES) else growth


def _over_the_domain(setting: Setting, rate: sympy.Expr) -> sympy.Expr:
    can_integrate = setting.limits and not rate.has(SpatialOperator)
    return integrate(rate, setting.box, setting.positive) if can_integrate else rate


def _under_integral(setting: Setting, term: sympy.Expr) -> sympy.Expr:
    """Return a simpler term with the same integral over the domain."""
    varying = (*COORDINATES, *map(symbol, setting.model.compartments), SpatialOperator)
    constant, part = term.as_independent(*varying, as_Add=False)
    if isinstance(part, laplace):
        return sympy.S.Zero
    if isinstance(part, integral):
        return constant * domain_size(setting) * part.args[0]
    if isinstance(part, conv | convT):
        kernel = setting.kernel(part.args[0].name)
        if setting.is_even(kernel) and (kernel.edge == "reflect" or all(setting.periodic)):
            return constant * moment(kernel, [0] * len(setting.axes)) * part.args[1]
    return term
