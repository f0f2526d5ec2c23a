"""What must hold for the equations to be well posed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..model import Abs, derivative, split_factors
from .discrete import Discretisation, Formula
from .system import System
from .values import locate

# A diffusivity such as 1 - u may dip below zero by the solver's own error.
_ALLOWANCE = 1e-6
# A factor such as 1 - 0.9 - 0.1 is below zero by rounding alone.
_ROUNDING = 1e-12
_BACKWARDS = " The transition would run backwards. If that is meant, give it as an arrow into {}."


@dataclass(frozen=True)
class _Diffusivity:
    words: str
    formula: Formula


@dataclass(frozen=True)
class _Product:
    """A diffusivity or a rate, as the factor that the values fix and the rest."""

    words: str
    fixed: sympy.Expr
    moving: sympy.Expr
    mend: str = ""


class _Guards:
    def __init__(self, scheme: Discretisation) -> None:
        self.requires = [(scheme.formula([c]), text) for c, text in scheme.requires.items()]
        self.moving: list[_Diffusivity] = []
        products = []
        unsigned = {slot: sympy.Dummy(nonnegative=True) for slot in scheme.states}
        for index, reaction in enumerate(scheme.reactions()):
            diffusivity = _diffusivity(scheme, index, reaction)
            words = f"The diffusivity of {scheme.states[index]}, {_shown(diffusivity)},"
            fixed, moving = split_factors(diffusivity, scheme.dynamic)
            if moving.xreplace(unsigned).is_nonnegative:
                products.append(_Product(words, fixed, sympy.S.One))
            else:
                self.moving.append(_Diffusivity(words, scheme.formula([diffusivity])))
        for each in scheme.transitions:
            if each.source:
                fixed, moving = split_factors(each.rate, scheme.dynamic)
                words = f"In the rate of '{each.label}', the factor {_shown(fixed)}"
                products.append(_Product(words, fixed, moving, _BACKWARDS.format(each.source)))
        self.products = [each for each in products if not each.fixed.is_number or each.fixed < 0]
        self.factors = scheme.formula(each.fixed for each in self.products)


def _shown(expression: sympy.Expr) -> str:
    return re.sub(r"\b_", "", sympy.sstr(expression, order="none"))


def _diffusivity(scheme: Discretisation, index: int, reaction: sympy.Expr) -> sympy.Expr:
    """The coefficient of a compartment's own Laplacian, from its flux and from its rates."""
    total = scheme.forms[index].diffusion if index in scheme.forms else sympy.S.Zero
    for field in scheme.moving_fields:
        if field.operator == "laplace":
            inner = derivative(field.argument, scheme.states[index])
            total += derivative(reaction, field.symbol) * inner
    return total


def check_signs(system: System) -> None:
    """Refuse a diffusivity, or a rate out of a compartment, that is negative whatever the state."""
    guards = system.scheme.once(_Guards)
    for product, value in zip(guards.products, guards.factors(system.numbers), strict=True):
        if (value < 0).any() if value.ndim else value < 0:
            _refuse_negative(system, product, value)


def _refuse_negative(system: System, product: _Product, value: np.ndarray) -> None:
    if (sizes := system.scheme.once(_size_formula, product)) is None:
        return
    negative = value < -_ROUNDING * sizes(system.numbers)[0]
    if negative.ndim == 0 and negative:
        raise InputError(f"{product.words} is negative: {value:.6g}.{product.mend}")
    if negative.ndim and (negative := system.geometry.inside(negative) != 0).any():
        place = locate(system.settings.grid, negative)
        raise InputError(f"{product.words} is negative at {place}.{product.mend}")


def _size_formula(scheme: Discretisation, product: _Product) -> Formula | None:
    """Return the size of a fixed factor's terms, or None if the rest may make up for its sign."""
    signed = {field.symbol for field in scheme.fields if not field.is_integral}
    positive = {free: sympy.Dummy(positive=True) for free in product.moving.free_symbols - signed}
    if not product.moving.xreplace(positive).is_nonnegative:
        return None
    sums = (sympy.Add.make_args(factor) for factor in sympy.Mul.make_args(product.fixed))
    return scheme.formula([sympy.Mul(*(sympy.Add(*map(Abs, terms)) for terms in sums))])


def needs_watching(system: System) -> bool:
    """Whether `violation` has anything to check as the state changes."""
    guards = system.scheme.once(_Guards)
    return bool(guards.requires or guards.moving)


def violation(system: System, data: np.ndarray, t: float, sizes: dict[str, float]) -> str | None:
    """Return what is wrong with a state, or None. `sizes` keeps each largest diffusivity."""
    guards, cells = system.scheme.once(_Guards), system.cell_values(data, t)
    grid, inside = system.settings.grid, system.geometry.inside
    for formula, message in guards.requires:
        if (broken := inside(np.logical_not(formula(cells)[0])) != 0).any():
            return f"{message.rstrip('.')} (at {locate(grid, broken)})."
    return _backward_diffusion(system, guards.moving, cells, sizes)


def _backward_diffusion(
    system: System, moving: list[_Diffusivity], cells: Mapping[str, Any], sizes: dict[str, float]
) -> str | None:
    for diffusivity in moving:
        value = system.geometry.inside(diffusivity.formula(cells)[0])
        size = max(sizes.get(diffusivity.words, 0.0), float(np.abs(value).max()))
        if (negative := value < -_ALLOWANCE * size).any():
            return (
                f"{diffusivity.words} is negative at {locate(system.settings.grid, negative)}. "
                "Diffusion runs backwards there, so the equation is ill-posed."
            )
        sizes[diffusivity.words] = size
    return None
