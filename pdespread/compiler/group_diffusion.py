"""Keep movement that follows the other groups' densities well posed.

The guards judge the diffusion matrix of each group alone. That is enough if the terms across
groups close no circle, since the whole matrix is then block triangular. One circle is allowed too:
crowding by a total, with the matrix D + p·qᵀ. For a diagonal D, and D, p and q of 0 or more, it has
the eigenvalues of a symmetric matrix that is semi-definite.
"""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy.utilities.iterables import strongly_connected_components

from ..errors import InputError
from ..model import (
    Model,
    SpatialOperator,
    derivative,
    find_diffusion_matrix,
    grad_n,
    mix,
    net_reactions,
    order,
    split_factors,
    symbol,
)
from .derived import FieldCollector
from .primitives import positive


def conditions_across_groups(model: Model, collector: FieldCollector) -> dict[sympy.Basic, str]:
    """Return the conditions p ≥ 0 of crowding with their messages, and refuse other circles."""
    if not model.groups:
        return {}
    states = list(map(symbol, model.compartments))
    arrows = [replace(each, rate=collector.inline(each.rate)) for each in model.transitions]
    rates = dict(zip(states, net_reactions(model.compartments, arrows).values(), strict=True))
    fluxes = {symbol(name): collector.inline(flux) for name, flux in model.fluxes.items()}
    moving = sympy.Tuple(*fluxes.values(), *(rate for rate in rates.values() if order(rate)))
    nodes = [node for node in sympy.ordered(moving.atoms(mix)) if node.has(*states)]
    if not nodes:
        return {}
    # Each mixed expression counts as a compartment of its own, which follows those in it.
    hidden = {node: sympy.Dummy(real=True) for node in nodes}
    rates, fluxes = ({u: e.xreplace(hidden) for u, e in each.items()} for each in (rates, fluxes))
    matrix = find_diffusion_matrix(rates | dict.fromkeys(hidden.values(), sympy.S.Zero), fluxes)
    links = {*matrix.entries, *matrix.higher}
    for k, node in enumerate(nodes, start=len(states)):
        for row, u in enumerate(states):
            links |= {(k, row)} if node.has(u) else set()
            if order(node) and sympy.Tuple(rates[u], fluxes.get(u, 0)).has(hidden[node]):
                links.add((row, k))

    conditions = {}
    for block in strongly_connected_components((list(range(len(matrix.states))), sorted(links))):
        rows, mixed = ([k for k in sorted(block) if (k < len(states)) == own] for own in (1, 0))
        if not (rows and mixed):
            continue
        node = nodes[mixed[0] - len(states)]
        pushes = {row: matrix.entries.get((row, mixed[0]), sympy.S.Zero) for row in rows}
        names = " and ".join(states[row].name for row in rows)
        message = (
            f"The movement of {names} follows the slope of {node}, and changes it in turn. Across "
            "groups, pdespread can tell that this is well posed only where all move away from one "
            "total, such as sum_groups(S + I), and otherwise diffuse alone."
        )
        if (
            len(mixed) > 1
            or not _is_total(node, states)
            or not matrix.leads(block)
            or any(i != j and i in rows and j in rows for i, j in matrix.entries)
            or any(push.has(grad_n) for push in pushes.values())
        ):
            raise InputError(message)
        for push in pushes.values():
            push = collector.lower(push.xreplace({v: k for k, v in hidden.items()}))
            fixed, rest = split_factors(push, states)
            is_signed = rest.xreplace({u: sympy.Dummy(positive=True) for u in states}).is_positive
            sign = fixed if is_signed else push.xreplace({u: positive(u) for u in states})
            conditions[sympy.Ge(sign, 0)] = message
    return conditions


def _is_total(node: sympy.Expr, states: list[sympy.Symbol]) -> bool:
    """Whether it adds up densities over some groups, with numbers of 0 or more as weights."""
    matrix, operand = node.args
    if getattr(matrix, "kind", None) != "sum" or operand.has(SpatialOperator):
        return False
    return all((weight := derivative(operand, u)).is_number and weight >= 0 for u in states)
