"""The blocks of the diffusion matrix that can turn ill-posed, given a system's values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from ..model import (
    COORDINATES,
    SpatialOperator,
    find_diffusion_matrix,
    grad_n,
    graddot,
    net_reactions,
    split_factors,
    symbol,
    terms,
)
from .derived import DerivedField, FieldCollector
from .discrete import Discretisation
from .system import System

Places = frozenset[tuple[int, int]]
# Where the matrix depends on the direction of a ripple, these are tried.
_DIRECTIONS = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (2, -1), (1, 2), (1, -2))


@dataclass(frozen=True)
class Block:
    """A part of the diffusion matrix, as the model spells it and as the scheme computes it.

    One that is `for_scheme` is a single diffusivity, whose sign matters to the fitted flux only.
    """

    rows: tuple[int, ...]
    shown: sympy.ImmutableMatrix
    lowered: sympy.ImmutableMatrix
    for_scheme: bool = False


class Coupling:
    """The diffusion matrix of a scheme. Get it through `scheme.once`.

    Attributes:
        extra_fields: The gradients that the matrix needs and the scheme does not compute.
    """

    def __init__(self, scheme: Discretisation) -> None:
        self._scheme, model = scheme, scheme.structure.model
        self._collector = FieldCollector(scheme.structure)
        inline = self._collector.inline
        rates = [replace(each, rate=inline(each.rate)) for each in model.transitions]
        self.matrix = find_diffusion_matrix(
            {symbol(k): rate for k, rate in net_reactions(model.compartments, rates).items()},
            {symbol(name): inline(flux) for name, flux in model.fluxes.items()},
        )
        self.extra_fields: list[DerivedField] = []
        self._names: dict[sympy.Symbol, sympy.Symbol] = {}
        self._groups: dict[Places, list[tuple[int, ...]]] = {}
        self._watched: dict[Places, tuple[Block, ...]] = {}
        # Only an entry within a block can matter, so a triangular matrix costs nothing more.
        self._factors = [
            (place, factor)
            for rows in self.groups(frozenset())
            for place, entry in self.matrix.entries.items()
            if place[0] != place[1] and place[0] in rows and place[1] in rows
            for factor in self._fixed_factors(entry)
        ]
        self._factor_formula = scheme.formula(factor for _, factor in self._factors)

    def _fixed_factors(self, entry: sympy.Expr) -> list[sympy.Expr]:
        """Return expressions in the values alone. If all are zero, so is the entry."""
        sums: dict[sympy.Expr, sympy.Expr] = {}
        for term, number in terms(entry).items():
            plain = sympy.Mul(*(f for f in sympy.Mul.make_args(term) if not f.has(SpatialOperator)))
            fixed = split_factors(plain, self._scheme.dynamic)[0]
            sums[term / fixed] = sums.get(term / fixed, 0) + number * fixed
        return list(sums.values())

    def zero_entries(self, system: System) -> Places:
        """Return the entries off the diagonal that the values make zero in every state."""
        if not self._factors:
            return frozenset()
        values = self._factor_formula(system.numbers)
        live = {
            place
            for (place, _), value in zip(self._factors, values, strict=True)
            if (system.geometry.inside(value).any() if value.ndim else value != 0)
        }
        return frozenset(place for place, _ in self._factors if place not in live)

    def groups(self, zero: Places) -> list[tuple[int, ...]]:
        """Return the compartments of each block. Under higher derivatives, each stands alone."""
        if zero not in self._groups:
            self._groups[zero] = [
                part
                for rows in self.matrix.blocks(zero)
                for part in ([rows] if self.matrix.leads(rows) else [(row,) for row in rows])
            ]
        return self._groups[zero]

    @cached_property
    def diagonal(self) -> dict[int, list[tuple[Block, sympy.Expr | None]]]:
        """Each diffusivity in each direction, with the fixed factor that has its sign, if any."""
        unsigned = {slot: sympy.Dummy(nonnegative=True) for slot in self._scheme.states}
        found: dict[int, list[tuple[Block, sympy.Expr | None]]] = {}
        for row in (i for i, j in self.matrix.entries if i == j and not self._is_checked(i)):
            for block in self._in_each_direction((row,), frozenset()):
                unknown = {*self._scheme.dynamic, *(each.symbol for each in self.extra_fields)}
                fixed, moving = split_factors(block.lowered[0], unknown)
                is_known = moving.xreplace(unsigned).is_nonnegative
                found.setdefault(row, []).append((block, fixed if is_known else None))
        return found

    def _is_checked(self, row: int) -> bool:
        """Whether a diffusivity is a tensor whose own condition covers every direction."""
        scheme, form = self._scheme, self._scheme.forms.get(row)
        if form is None or not form.axes or form.diffusion.has(*scheme.slots):
            return False
        return not scheme.reactions()[row].has(*scheme.slots[len(scheme.states) :])

    def is_fitted(self, row: int) -> bool:
        """Whether a compartment's flux is exponentially fitted, which needs a diffusivity ≥ 0."""
        form = self._scheme.forms.get(row)
        return self._scheme.structure.scheme == "fitted" and form is not None and bool(form.drift)

    def watched(self, zero: Places) -> tuple[Block, ...]:
        """Return the blocks that must be checked in each state."""
        if zero not in self._watched:
            blocks: list[Block] = []
            for rows in self.groups(zero):
                blocks += self._in_each_direction(rows, zero) if len(rows) > 1 else []
                blocks += [
                    replace(block, for_scheme=len(rows) > 1)
                    for row in rows
                    for block, fixed in self.diagonal.get(row, ())
                    if fixed is None and (len(rows) == 1 or self.is_fitted(row))
                ]
            self._watched[zero] = tuple(blocks)
        return self._watched[zero]

    def _in_each_direction(self, rows: tuple[int, ...], zero: Places) -> list[Block]:
        shown = self.matrix.block(rows, zero)
        slopes = shown.atoms(grad_n)
        is_plane = bool(slopes) and self._scheme.structure.dimensions > 1
        found = []
        for direction in _DIRECTIONS if is_plane else [(1,)]:
            length = sympy.sqrt(sum(n**2 for n in direction))
            pairs = list(zip(direction, COORDINATES, strict=False))
            along = {s: sum(n * graddot(s.args[0], x) for n, x in pairs) / length for s in slopes}
            found.append(Block(rows, shown, shown.xreplace(along).applyfunc(self._lower)))
        return list(dict.fromkeys(found))

    def _lower(self, entry: sympy.Expr) -> sympy.Expr:
        """Replace spatial operators by the scheme's own derived fields, where it has them."""
        lowered = self._collector.lower(entry)
        known = {(f.operator, f.detail, f.argument): f.symbol for f in self._scheme.fields}
        for field in self._collector.fields[len(self._names) :]:
            argument = field.argument.xreplace(self._names)
            name = known.get((field.operator, field.detail, argument))
            if name is None:
                name = symbol(f"_extra{len(self.extra_fields)}")
                self.extra_fields.append(replace(field, symbol=name, argument=argument))
            self._names[field.symbol] = name
        return lowered.xreplace(self._names)


def zero_entries(system: System) -> Places:
    """Return the entries that a system's values make zero. Call it through `system.once`."""
    return system.scheme.once(Coupling).zero_entries(system)


def watched_blocks(system: System) -> tuple[Block, ...]:
    """Return the blocks that must be checked as the state of a system changes."""
    return system.scheme.once(Coupling).watched(system.once(zero_entries))
