"""What must hold for the equations to be well posed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..model import (
    LARGEST_CONDITION,
    as_printed,
    grad_n,
    ill_posed_conditions,
    inequality,
    solved_as_written,
    split_factors,
)
from .backward_diffusion import ROUNDING, first_backward_cell, size_of_terms
from .coupling import Block, Coupling, watched_blocks, zero_entries
from .discrete import Discretisation, Formula
from .edges import Crossing
from .system import System

_BACKWARDS = " The transition would run backwards. If that is meant, give it as an arrow into {}."
_ILL_POSED = " Diffusion runs backwards there, so the equation is ill-posed."
_NOT_FITTED = (
    " The fitted scheme cannot take that, even if the other fluxes make up for it. "
    'Try scheme = "central", which checks whether they do.'
)
_LONGEST_CONDITION = 300


@dataclass(frozen=True)
class _Product:
    """A rate, or the diffusivity in a `row`, as the factor that the values fix and the rest."""

    words: str
    fixed: sympy.Expr
    moving: sympy.Expr
    mend: str
    row: int | None = None


class _Guards:
    def __init__(self, scheme: Discretisation) -> None:
        self.requires = [(scheme.formula([c]), text) for c, text in scheme.requires.items()]
        products = [
            _Product(_diffusivity(scheme, block), fixed, sympy.S.One, _ILL_POSED, row)
            for row, directions in scheme.once(Coupling).diagonal.items()
            for block, fixed in directions
            if fixed is not None
        ]
        # A printed −c·u makes no claim that c is positive.
        is_printed = solved_as_written(scheme.structure.model) is not None
        for each in scheme.transitions:
            if each.source and (each.target or not is_printed) and not isinstance(each, Crossing):
                fixed, moving = split_factors(each.rate, scheme.dynamic)
                words = f"In the rate of '{each.label}', the factor {_shown(fixed)}"
                products.append(_Product(words, fixed, moving, _BACKWARDS.format(each.source)))
        self.products = [each for each in products if not each.fixed.is_number or each.fixed < 0]
        self.factors = scheme.formula(each.fixed for each in self.products)


def _shown(expression: sympy.Basic) -> str:
    """Slopes in the direction of a ripple are written with its unit vector n."""
    text = sympy.sstr(expression, order="none")
    for slope in sorted(expression.atoms(grad_n), key=sympy.count_ops, reverse=True):
        operand = sympy.sstr(slope.args[0], order="none")
        along = f"n_{operand}" if operand in ("x", "y") else f"(n*grad({operand}))"
        text = text.replace(sympy.sstr(slope, order="none"), along)
    return re.sub(r"\b_", "", text)


def _direction(expression: sympy.Basic) -> str:
    return " along some unit vector n" * expression.has(grad_n)


def _diffusivity(scheme: Discretisation, block: Block) -> str:
    formula = _shown(as_printed(block.shown[0], scheme.states))
    return f"The diffusivity of {scheme.states[block.rows[0]]}{_direction(block.shown)}, {formula},"


def check_signs(system: System) -> None:
    """Refuse a diffusivity, or a rate out of a compartment, that is negative whatever the state."""
    guards = system.scheme.once(_Guards)
    for product, value in zip(guards.products, guards.factors(system.numbers), strict=True):
        if (value < 0).any() if value.ndim else value < 0:
            _refuse_negative(system, product, value)


def _refuse_negative(system: System, product: _Product, value: np.ndarray) -> None:
    if (sizes := system.scheme.once(_size_formula, product)) is None:
        return
    coupling = system.scheme.once(Coupling)
    is_alone = (product.row,) in coupling.groups(system.once(zero_entries))
    row = None if is_alone else product.row
    # Within a block, the other compartments may make up for a negative diffusivity.
    if row is not None and not coupling.is_fitted(row):
        return
    negative = value < -ROUNDING * sizes(system.numbers)[0]
    if not (where := system.geometry.inside(negative) != 0).any():
        return
    mend = product.mend
    if row is not None and not _is_beyond_help(system, row, int(where.argmax())):
        mend = _NOT_FITTED
    detail = f" at {system.locate(where)}" if negative.ndim else f": {value:.6g}"
    raise InputError(f"{product.words} is negative{detail}.{mend}")


def _is_beyond_help(system: System, row: int, cell: int) -> bool:
    """Whether a compartment's block is ill-posed in a cell for all positive densities."""
    scheme = system.scheme
    block = next(each.lowered for each in watched_blocks(system) if row in each.rows)
    known = {state: sympy.Dummy(positive=True) for state in scheme.states}
    for name in block.free_symbols - {*scheme.dynamic}:
        if name.name in system.numbers:
            value = np.broadcast_to(system.numbers[name.name], system.geometry.shape).flat[cell]
            known[name] = sympy.Float(value)
    block = block.xreplace(known)
    pairs = ill_posed_conditions(block) if block.rows <= LARGEST_CONDITION else [(0, block.trace())]
    return any((larger - smaller).is_positive for larger, smaller in pairs)


def _size_formula(scheme: Discretisation, product: _Product) -> Formula | None:
    """Return the size of a fixed factor's terms, or None if the rest may make up for its sign."""
    signed = {field.symbol for field in scheme.fields if field.operator in ("partial", "laplace")}
    positive = {free: sympy.Dummy(positive=True) for free in product.moving.free_symbols - signed}
    if not product.moving.xreplace(positive).is_nonnegative:
        return None
    return scheme.formula([size_of_terms(product.fixed)])


def needs_watching(system: System) -> bool:
    """Whether `violation` has anything to check as the state changes."""
    return bool(system.scheme.requires or watched_blocks(system))


def violation(system: System, data: np.ndarray, t: float, sizes: dict[str, float]) -> str | None:
    """Return what is wrong with a state, or None.

    That is a condition of the model that fails, or a diffusion matrix with an eigenvalue whose
    real part is negative. `sizes` keeps the largest value that each field has had in these calls.
    """
    scheme, cells = system.scheme, system.cell_values(data, t)
    inside = system.geometry.inside
    for formula, message in scheme.once(_Guards).requires:
        if (broken := inside(np.logical_not(formula(cells)[0])) != 0).any():
            return f"{message.rstrip('.')} (at {system.locate(broken)})."
    blocks = watched_blocks(system)
    for field in scheme.once(Coupling).extra_fields if blocks else ():
        cells[field.symbol.name] = system.derive(field, cells, t)
    for state in scheme.states if blocks else ():
        # A density below zero is an error of the numerics, and says nothing about the equations.
        cells[state.name] = np.maximum(cells[state.name], 0.0)
    for block in blocks:
        if (cell := first_backward_cell(system, block, cells, sizes)) is not None:
            return _describe(system, block, cells, cell)
    return None


def _describe(system: System, block: Block, cells: Mapping[str, Any], cell: int) -> str:
    scheme, shape = system.scheme, system.geometry.shape
    place = system.locate(np.arange(np.prod(shape)).reshape(shape) == cell)
    if len(block.rows) == 1:
        cause = _NOT_FITTED if block.for_scheme else _ILL_POSED
        return f"{_diffusivity(scheme, block)} is negative at {place}.{cause}"
    *others, last = (scheme.states[row].name for row in block.rows)
    condition = ""
    if len(block.rows) <= LARGEST_CONDITION:
        pairs = ill_posed_conditions(block.lowered)
        excess = scheme.formula(larger - smaller for larger, smaller in pairs)(cells)
        holds = [np.broadcast_to(each, shape).flat[cell] > 0 for each in excess]
        pair = ill_posed_conditions(block.shown)[int(np.argmax(holds))]
        text = _shown(inequality(*pair, scheme.states)) + _direction(sympy.Tuple(*pair))
        condition = f", where {text}" if len(text) <= _LONGEST_CONDITION else ""
    return (
        f"The equations are ill-posed at {place}{condition}. The diffusion matrix of "
        f"{', '.join(others)} and {last} has an eigenvalue with a negative real part there, so "
        "diffusion runs backwards, and any result would depend on the grid."
    )
