"""What the transitions of a model add up to."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import sympy

from .algebra import Shield, derivative, terms
from .parts import Transition
from .vocabulary import SpatialOperator, symbol


def net_reactions(
    compartments: Sequence[str], transitions: Iterable[Transition], *, summed: bool = False
) -> dict[str, sympy.Expr]:
    """Return each compartment's gains less its losses.

    If they are to be `summed` over the groups, it does not matter which group people enter.
    """
    net = dict.fromkeys(compartments, sympy.S.Zero)
    for transition in transitions:
        if transition.source:
            net[transition.source] -= transition.rate
        if transition.target:
            net[transition.target] += transition.rate if summed else transition.arrival
    return net


def conserved_totals(reactions: Mapping[str, sympy.Expr]) -> list[dict[str, sympy.Rational]]:
    """Return a basis of the weights w for which Σ w·∫u is constant.

    Terms are compared, not transitions, so births that match deaths count as well.

    The weights are the null space of the matrix of each term's coefficient in each compartment.
    """
    by_name = [terms(reaction) for reaction in reactions.values()]
    every_term = list(sympy.ordered({term for row in by_name for term in row}))
    entries = [row.get(term, 0) for term in every_term for row in by_name]
    basis = sympy.Matrix(len(every_term), len(by_name), entries).nullspace()
    if not basis:
        return []
    echelon = sympy.Matrix.hstack(*basis).T.rref()[0]
    return [
        {name: weight for name, weight in zip(reactions, row, strict=True) if weight != 0}
        for row in echelon.tolist()
    ]


def reaction_jacobian(reactions: Mapping[str, sympy.Expr]) -> sympy.Matrix:
    """Return the derivatives of the reactions at a point, with nonlocal terms held fixed."""
    shield = Shield(lambda node: isinstance(node, SpatialOperator))
    hidden = [shield.hide(reaction) for reaction in reactions.values()]
    return sympy.Matrix(
        [[shield.reveal(derivative(row, symbol(name))) for name in reactions] for row in hidden]
    )
