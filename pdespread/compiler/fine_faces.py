"""Factors on the faces, by which a coarse grid conducts as the finer map under it does.

A face's factor is kept as a map, in the cell before the face. To the rest of the compiler it is
one more map, so kernels, Jacobians and analyses follow without knowing of it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import sympy

from ..model import FluxForm, derivative, parts_of, quotient, split_factors, symbol
from .jumps import logarithmic_mean

if TYPE_CHECKING:
    from .values import Value

POPULATION = "population"
# The key of the faces among the scales. No name of a user's starts with an underscore.
FACES = "_faces"
Side = Callable[[sympy.Symbol], sympy.Symbol]


class FineFaces(Protocol):
    """What a finer map says of the faces. Arrays are indexed [axis, the cell before the face]."""

    @property
    def passable(self) -> np.ndarray:
        """False where water or a wall closes a face between two open cells."""

    @property
    def residents(self) -> np.ndarray:
        """The conductance of the fine population, over the harmonic mean of the two cells'."""

    def scaled(self, name: str, scale: Any, residents: bool) -> np.ndarray | None:
        """Return what a name's scale does to the conductance, over its harmonic mean, if known."""


def _name(owner: str, kind: str, axis: int) -> str:
    return f"_fine_{owner}_{kind}{axis}"


def face_maps(
    faces: FineFaces,
    maps: Iterable[str],
    values: Mapping[str, Value],
    scales: Mapping[str, Value],
    shares: Collection[sympy.Symbol],
) -> dict[str, np.ndarray]:
    """Return the factors that go with the maps in the fluxes, by the names of their symbols.

    `shares` are the names that differ by group alone, and so leave a map's pattern as it is.
    """
    found: dict[tuple[str, str], Any] = {("", "passable"): faces.passable}
    for name in maps:
        if _is_population(name, values, shares):
            found[name, "people"] = faces.residents
        elif scaled := _scaled_factors(name, values, scales):
            for kind in ("plain", "residents"):
                product = list(np.ones(faces.passable.shape))
                for each, power in scaled:
                    factors = faces.scaled(each, scales[each], kind == "residents")
                    if factors is not None:  # They may differ by group.
                        product = [p * k**power for p, k in zip(product, factors, strict=True)]
                found[name, kind] = product
    return {
        _name(*key, axis): np.asarray(along, dtype=float)
        for key, both in found.items()
        for axis, along in enumerate(both)
    }


def _is_population(
    name: str, values: Mapping[str, Value], shares: Collection[sympy.Symbol]
) -> bool:
    """Whether a map is the population under any name, or a multiple of it in each group."""
    if name == POPULATION:
        return True
    parts = parts_of(values.get(name))
    rests = (
        split_factors(each, each.free_symbols - {*shares})[1] if isinstance(each, sympy.Expr) else 0
        for each in parts
    )
    return all(
        isinstance(r, sympy.Symbol) and _is_population(r.name, values, shares) for r in rests
    )


def _scaled_factors(
    name: str, values: Mapping[str, Value], scales: Mapping[str, Value]
) -> list[tuple[str, float]]:
    """Return the names with an array for a scale of which a map is a multiple, and their powers."""
    # The value and the scale of a name that follows the time are maps of their own.
    owner, role = name[1:].rsplit("_", 1) if name.startswith("_") else (name, "")
    found = [(owner, 1.0)] if role != "value" and isinstance(scales.get(owner), np.ndarray) else []
    if role != "scale" and isinstance(value := values.get(owner), sympy.Expr):
        for base, power in _powers(value):
            found += [(n, k * power) for n, k in _scaled_factors(base.name, values, scales)]
    return found


def _powers(product: sympy.Expr) -> list[tuple[sympy.Symbol, float]]:
    pairs = (factor.as_base_exp() for factor in sympy.Mul.make_args(product))
    return [(base, float(k)) for base, k in pairs if base.is_Symbol and k.is_number and k > 0]


def fine_factor(
    form: FluxForm, axis: int, maps: Collection[sympy.Symbol], low: Side, high: Side
) -> sympy.Expr:
    """Return the factor on a whole face flux, which is 1 without a finer map.

    Residents' flux −D·ρ∇(u/ρ) is brought to H(D)·H(ρ)·Δ(u/ρ), with H the harmonic mean, and then
    takes the fine map's factor. A zone's or a road's factor is taken if it scales every term.
    Drift and diffusion thus keep their ratio, and every equilibrium stays as it is.
    """

    def given(owner: str, kind: str) -> sympy.Expr:
        name = symbol(_name(owner, kind, axis))
        return low(name) if name in maps else sympy.S.One

    def mean(expression: sympy.Expr) -> sympy.Expr:
        return sum(expression.xreplace({m: side(m) for m in maps}) for side in (low, high)) / 2

    if (factor := given("", "passable")) == 1:
        return factor
    taken, kind = form.pressure[1] if form.pressure else form, "plain"
    mapped = split_factors(taken.diffusion / taken.linked, maps)[1]
    for people in sympy.ordered(form.flux.free_symbols):
        if given(people.name, "people") != 1 and _keeps(form, people):
            factor, kind = factor * given(people.name, "people"), "residents"
            if not taken.diffusion.has(people):
                # The fitted flux has ρ_lo·ρ_hi over their logarithmic mean in place of H(ρ).
                factor *= logarithmic_mean(low(people), high(people)) / mean(people)
            elif not (rest := mapped / people).has(people) and rest.free_symbols <= {*maps}:
                factor *= mean(mapped) / (mean(rest) * mean(people)) if rest != 1 else 1
    for base, power in _powers(mapped):
        if all((base, power) in _powers(c) for c, _ in taken.drift + taken.other):
            factor *= given(base.name, kind) ** sympy.nsimplify(power)
    return factor


def _keeps(form: FluxForm, people: sympy.Symbol) -> bool:
    """Whether the drift along a map balances diffusion when u is in proportion to that map."""
    slope = sympy.Add(*(c * derivative(potential, people) for c, potential in form.drift))
    return form.diffusion != 0 and quotient(slope * people, form.diffusion) == 1
