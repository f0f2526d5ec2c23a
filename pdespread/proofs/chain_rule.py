"""The chain rule for `laplace` and `grad`, with results in the language of models."""

from __future__ import annotations

from collections.abc import Collection

import sympy

from ..model import COORDINATES, Shield, SpatialOperator, derivative, graddot, laplace

# The chain rule would lose the jumps of these, or of their slopes.
_KINKED = (
    sympy.Abs,
    sympy.Heaviside,
    sympy.Max,
    sympy.Min,
    sympy.Piecewise,
    sympy.atan2,
    sympy.ceiling,
    sympy.floor,
    sympy.sign,
)


def is_kinked(node: sympy.Basic) -> bool:
    """Whether it may have a step or a kink. atan(1/x) has one in disguise, as has asin(sin(x))."""
    if isinstance(node, sympy.atan):
        poles = [power for power in node.atoms(sympy.Pow) if not power.exp.is_nonnegative]
        return any(each.has(*COORDINATES) for each in (*poles, *node.atoms(sympy.tan)))
    if isinstance(node, sympy.asin | sympy.acos):
        return any(node.args[0].diff(axis).has(*COORDINATES) for axis in COORDINATES)
    return isinstance(node, _KINKED)


def singular_parts(expression: sympy.Basic) -> set[sympy.Expr]:
    """Return the parts at whose zeros there may be a pole or a branch point."""
    powers = expression.atoms(sympy.Pow)
    return {
        *(power.base for power in powers if not (power.exp.is_Integer and power.exp > 0)),
        *(each.args[0] for each in expression.atoms(sympy.log)),
        *(sympy.cos(each.args[0]) for each in expression.atoms(sympy.tan)),
        *(sympy.sin(each.args[0]) for each in expression.atoms(sympy.cot)),
    }


class ChainRule:
    """Takes derivatives down to the symbols that vary in space."""

    def __init__(self, varying: Collection[sympy.Symbol], dimensions: int) -> None:
        self._varying = {*varying, *COORDINATES}
        self._on_a_line = dimensions == 1

    def laplace(self, expression: sympy.Expr) -> sympy.Expr:
        """Return ΔF(a, b, ...) = Σ F_a·Δa + Σ ∇F_a·∇a."""
        return sympy.Add(
            *(
                slope * self._laplace_of_atom(atom) + self.dot(slope, atom)
                for atom, slope in self._slopes(expression).items()
            )
        )

    def dot(self, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
        """Return the scalar product of two gradients."""
        others = self._slopes(second)
        return sympy.Add(
            *(
                slope * other * self._dot_of_atoms(a, b)
                for a, slope in self._slopes(first).items()
                for b, other in others.items()
            )
        )

    def _slopes(self, expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        shield = Shield(lambda node: isinstance(node, SpatialOperator) or is_kinked(node))
        hidden = shield.hide(expression)
        return {
            atom: shield.reveal(derivative(hidden, free))
            for free in hidden.free_symbols
            if (atom := shield.reveal(free)).free_symbols & self._varying
        }

    def _laplace_of_atom(self, atom: sympy.Expr) -> sympy.Expr:
        if atom in COORDINATES:
            return sympy.S.Zero
        if self._on_a_line and isinstance(atom, graddot):
            a, b = atom.args
            curved_a, curved_b = self.laplace(a), self.laplace(b)
            return self.dot(curved_a, b) + 2 * curved_a * curved_b + self.dot(a, curved_b)
        return laplace(atom)

    def _dot_of_atoms(self, first: sympy.Expr, second: sympy.Expr) -> sympy.Expr:
        if first in COORDINATES and second in COORDINATES:
            return sympy.Integer(first == second)
        for atom, other in ((first, second), (second, first)):
            if self._on_a_line and isinstance(atom, graddot):
                a, b = atom.args
                return self.laplace(a) * self.dot(b, other) + self.laplace(b) * self.dot(a, other)
        return graddot(*sympy.ordered([first, second]))
