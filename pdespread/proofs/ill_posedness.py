"""Derive the condition under which a model is ill-posed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import sympy

from ..model import (
    COORDINATES,
    LARGEST_CONDITION,
    DiffusionMatrix,
    as_printed,
    cancelled,
    factored,
    find_diffusion_matrix,
    grad_n,
    ill_posed_conditions,
    inequality,
    symbol,
)
from .latex import escaped
from .setting import Setting

Conditions = tuple[sympy.Basic, ...] | None
_IN_GENERAL = "an eigenvalue has a negative real part"


@dataclass(frozen=True)
class DiffusionBlock:
    """Compartments whose gradients drive each other. A report lists these in `diffusion`.

    Attributes:
        compartments: Their names.
        matrix: Their part of the diffusion matrix.
        conditions: Inequalities in the parameters and densities. The equations are ill-posed
            exactly where one of them holds. It is None for more than three compartments.
        with_values: The same with the given values put in, and without those inequalities that no
            densities can meet.
    """

    compartments: tuple[str, ...]
    matrix: sympy.ImmutableMatrix
    conditions: Conditions
    with_values: Conditions

    def _verdicts(self, show: Any) -> list[str]:
        def verdict(conditions: Conditions) -> str:
            if conditions is None:
                return f"ill-posed where {_IN_GENERAL}"
            if sympy.true in conditions:
                return "ill-posed in every state"
            where = ", or where ".join(map(show, conditions))
            return f"ill-posed where {where}" if conditions else "never ill-posed"

        general, special = verdict(self.conditions), verdict(self.with_values)
        return [general, *([f"with the given values, {special}"] if special != general else [])]

    def __str__(self) -> str:
        entries = _text(self.matrix[0] if len(self.matrix) == 1 else self.matrix.tolist())
        return "\n    ".join([f"{', '.join(self.compartments)}: {entries}", *self._verdicts(_text)])

    def latex(self) -> str:
        """Return the block and its conditions as a paragraph of LaTeX."""

        def formula(expression: sympy.Basic) -> str:
            return f"${sympy.latex(expression, order='none')}$"

        entries = formula(self.matrix[0] if len(self.matrix) == 1 else self.matrix)
        heading = f"{escaped(', '.join(self.compartments))}: {entries}"
        return "\\newline\n\\hspace*{2em}".join([heading, *self._verdicts(formula)])

    def summary(self) -> dict[str, Any]:
        """Return the attributes in JSON's types, with expressions as text."""
        conditions = {"conditions": self.conditions, "with_values": self.with_values}
        return {
            "compartments": list(self.compartments),
            "matrix": [[*map(_text, row)] for row in self.matrix.tolist()],
            **{k: None if v is None else [*map(_text, v)] for k, v in conditions.items()},
        }


def _text(expression: Any) -> str:
    return sympy.sstr(expression, order="none")


def diffusion_blocks(setting: Setting) -> tuple[list[DiffusionBlock], list[str]]:
    """Return the blocks of the diffusion matrix that are not zero, and notes on any left out."""
    model, general = setting.model, setting.general()
    matrix = find_diffusion_matrix(
        {symbol(name): general.with_values(rate) for name, rate in model.reactions.items()},
        {symbol(name): general.with_values(flux) for name, flux in model.fluxes.items()},
    )
    entries = {k: factored(setting.with_values(entry)) for k, entry in matrix.entries.items()}
    valued = replace(matrix, entries={k: entry for k, entry in entries.items() if entry != 0})
    blocks, notes = [], []
    for rows in matrix.blocks():
        names, block = tuple(model.compartments[row] for row in rows), matrix.block(rows)
        if not matrix.leads(rows):
            notes.append(
                f"For {', '.join(names)}, derivatives above the second decide whether the "
                "equations are well posed. That is not derived."
            )
        elif any(entry != 0 for entry in block):
            parts = [part for part in valued.blocks() if part[0] in rows]
            shown = block.applyfunc(lambda entry: as_printed(entry, matrix.states))
            conditions = _conditions(matrix, [rows]), _conditions(valued, parts)
            blocks.append(DiffusionBlock(names, shown, *conditions))
    return blocks, notes


def _pairs(block: sympy.Matrix) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Return `ill_posed_conditions`, and for a diffusion tensor those that cover all directions."""
    directions = [grad_n(x) for x in COORDINATES]
    if len(block) > 1 or not block.has(directions[1]) or not block.atoms(grad_n) <= {*directions}:
        return ill_posed_conditions(block)
    # The entry is a quadratic form in the unit vector n. Its constant term goes with n·n.
    plain, xx, yy, both = (
        block[0].xreplace(dict(zip(directions, map(sympy.Integer, n), strict=True)))
        for n in ((0, 0), (1, 0), (0, 1), (1, 1))
    )
    xy = cancelled((both - xx - yy + plain) / 2)
    return [(sympy.S.Zero, xx), (sympy.S.Zero, yy), *([(xy**2, xx * yy)] if xy != 0 else [])]


def _conditions(matrix: DiffusionMatrix, blocks: Iterable[tuple[int, ...]]) -> Conditions:
    unsigned = {state: sympy.Dummy(nonnegative=True) for state in matrix.states}
    found = []
    for rows in blocks:
        if len(rows) > LARGEST_CONDITION:
            return None
        for larger, smaller in _pairs(matrix.block(rows)):
            excess = cancelled(larger - smaller).xreplace(unsigned)
            if excess.is_positive:
                return (sympy.true,)
            if not excess.is_nonpositive:
                scale = larger.as_coeff_Mul()[0] if smaller.is_number else sympy.S.One
                scale = scale if scale > 0 else sympy.S.One
                found.append(inequality(larger / scale, smaller / scale, matrix.states))
    return tuple(found)
