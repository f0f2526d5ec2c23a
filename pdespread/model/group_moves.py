"""Who passes between some chosen groups and the others, which decides what a count there means."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy

from .groups import Groups, matrix_across
from .model import Model
from .parts import Transition
from .vocabulary import Across, mix, names_in


def feeding(arrow: Transition, groups: Groups, chosen: np.ndarray) -> np.ndarray:
    """Return the groups from which an arrow leads into the chosen ones.

    A counter holds the group that people leave, and a case belongs to the group that it enters.
    """
    if arrow.move is None:
        return chosen
    return np.reshape(chosen.ravel() @ matrix_across(groups, arrow.move) > 0, chosen.shape)


def crossing_groups(chosen: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the groups from which a matrix [to, from] leads into the chosen ones, or out."""
    flat = chosen.ravel()
    return np.reshape(((matrix != 0) & (flat[:, None] != flat)).any(axis=0), chosen.shape)


def moves_between_groups(model: Model) -> Iterator[tuple[Transition, np.ndarray]]:
    """Yield each arrow that may take people between groups, with its matrix as [to, from]."""
    for arrow in model.transitions:
        if arrow.target is None or arrow.target in model.auxiliary:
            continue
        if arrow.move:
            leaving = model.groups.select(arrow.leaves or {}).ravel()
            yield arrow, matrix_across(model.groups, arrow.move) * leaving
        elif arrow.source is None:
            for matrix in _taken_from_others(arrow.rate, model):
                yield arrow, matrix


def _taken_from_others(rate: sympy.Expr, model: Model) -> Iterator[np.ndarray]:
    """Yield the matrix of each gain such as a*S[age-1], which is how equations write a move."""
    states = set(model.compartments)
    for term in sympy.Add.make_args(sympy.expand_mul(rate)):
        factors = [each for each in sympy.Mul.make_args(term) if names_in(each) & states]
        if len(factors) == 1 and isinstance(factors[0], mix):
            matrix = factors[0].args[0]
            if not isinstance(matrix, Across):
                yield np.ones((model.groups.count,) * 2)
            elif matrix.kind != "sum":  # which is how they write births
                yield matrix_across(model.groups, matrix)
