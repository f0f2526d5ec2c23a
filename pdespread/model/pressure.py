"""Recognise a flux as −M∇F, where the pressure F holds the density and a map, as in −∇(μu).

The chain rule turns such a flux into diffusion and drift, and across a jump in μ those two are
products of a step and a spike, which have no value of their own. F has no jump, so the scheme
takes the difference of F itself.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import combinations, product

import sympy

from .algebra import derivative, factored, quotient, split_factors, terms
from .vectors import Vector
from .vocabulary import COORDINATES

_MOST_FACTORS, _MOST_POLES = 5, 3
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def find_pressure(
    density: sympy.Symbol,
    diffusion: sympy.Expr,
    slopes: Vector,
    written: Collection[sympy.Expr],
    anywhere: bool,
) -> tuple[sympy.Expr, sympy.Expr, Vector] | None:
    """Write −D∇u + Σₐ sₐ∇a as −M∇F + Σₐ rₐ∇a, with F = 0 at u = 0. Return F, M and the rₐ.

    Candidates for F are built from the factors of D and of the slopes sₐ, so every spelling finds
    the same one. The `written` potentials are tried last. F may hold only what D holds, or with
    `anywhere` also other maps, as u/P does in −P∇(u/P), whose D is 1.
    """
    slopes = {atom: s for atom, slope in slopes.items() if (s := factored(slope)) != 0}
    if 1 / density in sympy.Mul.make_args(diffusion):
        # ln(μu) has no value at u = 0, but its gradient is that of the pressure μu, over μu.
        scaled = {atom: slope * density for atom, slope in slopes.items()}
        if found := find_pressure(density, diffusion * density, scaled, written, True):
            return found[0], found[1] / density, {a: r / density for a, r in found[2].items()}
    atoms = {atom for atom, slope in slopes.items() if slope.has(density)}
    allowed = atoms & diffusion.free_symbols | (atoms - {*COORDINATES} if anywhere else set())
    if not allowed or diffusion == 0:
        return None
    guesses = [*_guesses(density, diffusion, {atom: slopes[atom] for atom in allowed})]
    guesses += [each for each in written if each.free_symbols & atoms <= diffusion.free_symbols]
    inside = {
        guess: held
        for guess in guesses
        if guess.has(density) and (held := guess.free_symbols & atoms) and held <= allowed
    }
    for guess in sorted(inside, key=lambda each: -len(inside[each])):
        pressure = guess - _when_empty(guess, density)
        if pressure.has(*_UNDEFINED) or pressure.free_symbols.isdisjoint(atoms):
            continue
        if (steepness := derivative(pressure, density)) == 0:
            continue
        mobility = quotient(diffusion, steepness)
        if (rest := _remainder(density, slopes, pressure, mobility)) is not None:
            return pressure, mobility, rest
    return None


def _when_empty(pressure: sympy.Expr, density: sympy.Symbol) -> sympy.Expr:
    """Return the value at u = 0, where u**p is 0 for a parameter p."""
    powers = {each for each in pressure.atoms(sympy.Pow) if each.base == density}
    return pressure.xreplace({density: 0} | {p: 0 for p in powers if not p.exp.is_number})


def _remainder(
    density: sympy.Symbol, slopes: Vector, pressure: sympy.Expr, mobility: sympy.Expr
) -> Vector | None:
    """Return the slopes that −M∇F leaves, or None if it does not account for F's own maps."""
    rest = dict(slopes)
    for atom in sympy.ordered(pressure.free_symbols & slopes.keys()):
        part = -mobility * derivative(pressure, atom)
        rest[atom] = sympy.S.Zero if quotient(slopes[atom], part) == 1 else slopes[atom] - part
        if not factored(rest[atom]).has(density):
            continue
        # A further drift along a map of F is exact with a linked factor, if D can have one.
        factors = sympy.Mul.make_args(factored(mobility * derivative(pressure, density)))
        can_link = not any(each.has(atom) and each.has(density) for each in factors)
        is_simpler = len(terms(rest[atom])) < len(terms(slopes[atom]))
        if not is_simpler or (can_link and atom not in COORDINATES):
            return None
    return rest


def _guesses(density: sympy.Symbol, diffusion: sympy.Expr, slopes: Vector) -> Iterator[sympy.Expr]:
    """Yield products of a function of the density and some factors that hold the slopes' atoms."""
    free, own = split_factors(diffusion, [density])
    atoms = list(sympy.ordered(slopes))
    shapes = [_integral(own, density), *(split_factors(slopes[a], [density])[1] for a in atoms)]
    factors = [each for each in sympy.Mul.make_args(free) if each.has(*atoms)][:_MOST_FACTORS]
    weights = [
        sympy.Mul(*chosen)
        for count in range(len(factors), -1, -1)
        for chosen in combinations(factors, count)
    ]
    # Where F = w·u, the drift over the diffusion is −∇w/w, whose poles are the factors of w.
    poles = _poles([quotient(slopes[atom], diffusion) for atom in atoms], atoms, density)
    for powers in product((1, -1, 0), repeat=len(poles)):
        weights.append(sympy.Mul(*map(sympy.Pow, poles, powers)))
    for weight, shape in product(weights, dict.fromkeys([*shapes, density])):
        yield weight * shape


def _poles(
    ratios: list[sympy.Expr], atoms: Collection[sympy.Symbol], density: sympy.Symbol
) -> list[sympy.Expr]:
    bases = {
        factor.base
        for ratio in ratios
        for factor in sympy.Mul.make_args(ratio)
        if factor.is_Pow and factor.exp == -1 and factor.has(*atoms) and not factor.has(density)
    }
    return list(sympy.ordered(bases))[:_MOST_POLES]


def _integral(integrand: sympy.Expr, density: sympy.Symbol) -> sympy.Expr:
    """Return ∫₀ᵘ of a sum of powers of the density u, or 0 for anything else."""
    total = sympy.S.Zero
    for term, number in terms(integrand).items():
        coefficient, exponent = term.as_coeff_exponent(density)
        if coefficient.has(density) or exponent == -1:
            return sympy.S.Zero
        total += number * term * density / (exponent + 1)
    return total
