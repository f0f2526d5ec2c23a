"""Add a rate up over the groups, in work that does not depend on how many there are."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy

from ..model import Across, Groups, matrix_across, mix, terms


def by_kind_of_group(groups: Groups, rate: sympy.Expr, *, summed: bool) -> dict[str, sympy.Expr]:
    """Return a rate for each kind of group that the model's text tells apart, under one's label.

    If they are to be `summed`, the rates are others with the same sum over all groups: a term
    Σⱼ Mᵢⱼ·eⱼ of a sum, a pick or a move is handed back to the groups j that it comes from.
    """
    ones = np.ones(groups.count, dtype=int)
    parts = list(_handed_back(groups, rate, ones)) if summed else [(ones, rate)]
    nodes = sympy.Tuple(*(term for _, term in parts)).atoms(mix)
    switches = {node: _matrix(groups, node).sum(axis=1) for node in nodes if _is_switch(node)}
    table = np.array([ones, *(weights for weights, _ in parts), *switches.values()]).astype(str)
    labels, found = groups.labels(), {}
    for group in sorted(np.unique(table, axis=1, return_index=True)[1]):
        # A switch inside a mix is that of other groups, so it stays.
        known = {n: sympy.Integer(switches[n][group]) if n in switches else n for n in nodes}
        own = (int(weights[group]) * term.xreplace(known) for weights, term in parts)
        found[labels[group]] = sympy.Add(*own)
    return found


def _handed_back(
    groups: Groups, rate: sympy.Expr, weights: np.ndarray
) -> Iterator[tuple[np.ndarray, sympy.Expr]]:
    """Yield terms with their weight in each group. Any name may differ by group, so it stays."""
    for term, number in terms(rate).items():
        own, rest = weights, []
        for factor in sympy.Mul.make_args(term):
            if _is_switch(factor):
                own = own * _matrix(groups, factor).sum(axis=1)
            else:
                rest.append(factor)
        if len(rest) == 1 and _is_known(rest[0]):
            yield from _handed_back(
                groups, number * rest[0].args[1], own @ _matrix(groups, rest[0])
            )
        else:
            yield own, number * sympy.Mul(*rest)


def _is_known(node: sympy.Basic) -> bool:
    return isinstance(node, mix) and isinstance(node.args[0], Across)


def _is_switch(node: sympy.Basic) -> bool:
    return _is_known(node) and node.args[1] == 1


def _matrix(groups: Groups, node: sympy.Expr) -> np.ndarray:
    """Its entries are 0 or 1. As Python's integers, their products cannot overflow."""
    return matrix_across(groups, node.args[0]).astype(int).astype(object)
