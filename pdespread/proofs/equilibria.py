"""Derive the steady states at which every flux and every net reaction is zero."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy

from ..model import COORDINATES, SpatialOperator, T, derivative, grad, names_in, symbol
from .check import Check
from .effort import attempt
from .fields import Fields
from .integrals import integrate
from .rational import factored, multiplied_out
from .setting import Setting, State
from .solution_branches import Branch, is_negative, solve_branches, vanishing_factors
from .steady_checks import check_steady

# The weights of a sum of compartments, and the integral that it must have.
Totals = Sequence[tuple[Mapping[str, sympy.Expr], sympy.Expr]]


@dataclass(frozen=True)
class Equilibrium:
    """A family of steady states without any flux. `Problem.equilibria` makes it.

    Attributes:
        state: The density of each compartment.
        constants: The names in it that are free. One written as c(x) is any function.
        conditions: The values that some parameters must have for it to exist.
        check: The proof that it is steady.
    """

    state: Mapping[str, sympy.Expr]
    constants: tuple[str, ...]
    conditions: Mapping[str, sympy.Expr]
    check: Check

    def __str__(self) -> str:
        return self.check.claim

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def latex(self) -> str:
        """Return the densities and conditions as LaTeX, for use in a formula."""
        state, conditions = (
            r",\quad ".join(sympy.latex(sympy.Eq(symbol(n), v, evaluate=False)) for n, v in part)
            for part in (self.state.items(), self.conditions.items())
        )
        return state + (rf"\quad\text{{if}}\quad {conditions}" if conditions else "")


def find_equilibria(setting: Setting, totals: Totals) -> list[Equilibrium]:
    """Solve the reactions point by point, then give what is left free its flux-free profile."""
    model = setting.model
    uniform = Fields(setting.well_mixed(), {name: symbol(name) for name in model.compartments})
    reactions = [setting.explicit(uniform.value(net)) for net in model.reactions.values()]
    profiles = {name: _profile(setting, name) for name in model.compartments}
    # Whatever does not move can follow any profile, so it is best eliminated.
    order = sorted(model.compartments, key=lambda name: profiles[name] is None)[::-1]
    found = []
    if set(profiles.values()) <= {None, sympy.S.One}:
        # Uniform densities can meet the totals at once, which often spares a square root.
        size = sympy.Mul(*(end - start for _, start, end in setting.box))
        reactions += [size * sum(w * symbol(n) for n, w in ws.items()) - v for ws, v in totals]
    nobody = {symbol(name): sympy.S.Zero for name in model.infected}
    for branch in solve_branches(reactions, list(map(symbol, order)), also_from=nobody):
        state, constants = _spread_out(setting, branch, profiles, uniform_only=bool(totals))
        if any(T in density.free_symbols for density in state.values()):
            continue
        conditions = _conditions(setting, state, constants)
        if conditions is None or any(
            value.is_nonpositive for name, value in conditions.items() if name in setting.positive
        ):
            continue
        special = setting.specialised(conditions)
        words = ", ".join(f"{name} = {value}" for name, value in conditions.items())
        for each in _with_totals(special, state, constants, totals):
            if check := check_steady(special, each, f", if {words}" if words else ""):
                used = sympy.Tuple(*each.values())
                free = tuple(c.name for c in constants if used.has(c))
                found.append(Equilibrium(each, free, conditions, check))
    infected = model.infected
    return sorted(found, key=lambda each: any(each.state[name] != 0 for name in infected))


def _profile(setting: Setting, name: str) -> sympy.Expr | None:
    """Return e^(∫c/D dψ), at which diffusion balances the drift along maps. None is immobile."""
    flux = setting.model.fluxes.get(name, sympy.S.Zero)
    if setting.with_values(flux) == 0:
        return None
    names = set().union(*map(names_in, flux.atoms(grad))) - {"t"}
    varying = [n for n in names if setting.explicit(symbol(n)).has(*COORDINATES)]
    form = setting.model.flux_form(name, varying=varying)
    densities = set(map(symbol, setting.model.compartments))
    exponent = sympy.S.Zero
    if form.axes and (determinant := factored(form.diffusion.det())) != 0:
        # Under a tensor, the slope of the exponent is D⁻¹v. Only a constant one is integrated.
        winds = [sum(c for c, potential in form.drift if potential == x) for x in COORDINATES]
        slopes = form.diffusion.adjugate() * sympy.Matrix(winds) / determinant
        if not (
            slopes.has(*densities, SpatialOperator) or setting.explicit(slopes).has(*COORDINATES)
        ):
            exponent = slopes.dot(COORDINATES)
    for coefficient, potential in () if form.axes else form.drift:
        ratio = factored(coefficient / form.diffusion) if form.diffusion != 0 else sympy.nan
        if (ratio * potential).free_symbols & densities:
            continue
        if potential.is_Symbol and ratio.has(potential):
            exponent += attempt(partial(sympy.integrate, ratio, potential, conds="none")) or 0
        else:
            exponent += ratio * potential
    profile = sympy.exp(setting.explicit(exponent))
    return sympy.S.One if profile.has(sympy.nan, sympy.zoo) else profile


def _spread_out(
    setting: Setting, branch: Branch, profiles: Mapping[str, sympy.Expr | None], uniform_only: bool
) -> tuple[State, list[sympy.Expr]]:
    """Return the state with a constant, or an arbitrary function, for each free compartment."""
    model = setting.model
    taken = {*model.compartments, *model.parameters, *model.kernels, *setting.names}
    free, constants = {}, []
    for number, name in enumerate(model.compartments, 1):
        if symbol(name) not in branch:
            label = f"c{number}"
            while label in taken:
                label += "_"
            is_function = profiles[name] is None and not uniform_only
            constant = (
                sympy.Function(label, real=True)(*setting.axes) if is_function else symbol(label)
            )
            constants.append(constant)
            free[symbol(name)] = constant * (profiles[name] or 1)
    state = {name: symbol(name).xreplace(branch).xreplace(free) for name in model.compartments}
    return state, constants


def _conditions(
    setting: Setting, state: State, constants: Sequence[sympy.Expr]
) -> dict[str, sympy.Expr] | None:
    """Return values of drift coefficients that make every flux vanish, or None if none do."""
    model, fields = setting.model, Fields(setting, state)
    fluxes = [component for name in model.fluxes for component in fields.flux(name)]
    diffusivities = sympy.Tuple(*(model.flux_form(name).diffusion for name in model.fluxes))
    fixed = sympy.Tuple(*state.values(), *model.reactions.values()).free_symbols
    fixed |= {T, *setting.with_values(diffusivities).free_symbols}
    chosen: Branch = {}
    for flux in fluxes:
        for coefficient in _coefficients(flux, [*COORDINATES, *constants]):
            coefficient = factored(coefficient.xreplace(chosen))
            if coefficient == 0:
                continue
            roots = [
                {name: factored(name - factor / slope)}
                for factor in vanishing_factors(coefficient)
                for name in sympy.ordered(factor.free_symbols - fixed)
                if (slope := derivative(factor, name)) != 0 and not slope.has(name)
            ]
            if not roots:
                return None
            chosen = {name: value.xreplace(roots[0]) for name, value in chosen.items()} | roots[0]
    return {name.name: chosen[name] for name in sympy.ordered(chosen)}


def _coefficients(expression: sympy.Expr, variables: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """Return the constant coefficient of each different function of `variables`."""
    groups: dict[sympy.Expr, sympy.Expr] = {}
    numerator = sympy.together(expression).as_numer_denom()[0]
    for term in sympy.Add.make_args(multiplied_out(numerator)):
        coefficient, function = term.as_independent(*variables, as_Add=False)
        groups[function] = groups.get(function, 0) + coefficient
    return list(groups.values())


def _with_totals(
    setting: Setting, state: State, constants: Sequence[sympy.Expr], totals: Totals
) -> Iterator[State]:
    equations = [
        sum(w * integrate(state[n], setting.box, setting.positive) for n, w in weights.items())
        - value
        for weights, value in totals
    ]
    for branch in solve_branches(equations, constants):
        fixed = {name: density.xreplace(branch) for name, density in state.items()}
        if not any(map(is_negative, fixed.values())):
            yield fixed
