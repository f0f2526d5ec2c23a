"""The symbols and operators that models are written in."""

from __future__ import annotations

from typing import Any

import sympy


def symbol(name: str) -> sympy.Symbol:
    """Return the SymPy symbol that `name` stands for in every model."""
    return sympy.Symbol(name, real=True)


X, Y, T = symbol("x"), symbol("y"), symbol("t")
COORDINATES = (X, Y)
RESERVED_NAMES = frozenset({"x", "y", "t", "pi", "π", "and", "or", "not"})
# Inside a kernel's shape only: the distance, and the coordinates of the place visited.
KERNEL_VARIABLES = frozenset({"r", "zx", "zy"})
# The functions with a jump or a corner.
KINKED = (
    sympy.Abs,
    sympy.Heaviside,
    sympy.Max,
    sympy.Min,
    sympy.Piecewise,
    sympy.ceiling,
    sympy.floor,
    sympy.sign,
)


class SpatialOperator(sympy.Function):
    """An operator whose value at a point depends on its argument elsewhere."""

    is_real = True
    is_number = False

    def _operand_latex(self, printer: Any) -> str:
        operand = self.args[-1]
        text = printer._print(operand)
        return text if operand.is_Symbol else rf"\left({text}\right)"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self._typeset(printer)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _typeset(self, printer: Any) -> str:
        raise NotImplementedError


class grad(SpatialOperator):
    """The gradient. A product of two gradients is their scalar product."""

    nargs = 1

    def _typeset(self, printer: Any) -> str:
        return rf"\nabla {self._operand_latex(printer)}"


class laplace(SpatialOperator):
    """The Laplacian, for rates that have no flux form."""

    nargs = 1

    def _typeset(self, printer: Any) -> str:
        return rf"\Delta {self._operand_latex(printer)}"


class div(SpatialOperator):
    """The divergence of a flux in a balance equation."""

    nargs = 1

    def _typeset(self, printer: Any) -> str:
        return rf"\nabla \cdot {self._operand_latex(printer)}"


class graddot(SpatialOperator):
    """The scalar product of the gradients of its two arguments."""

    nargs = 2

    def _typeset(self, printer: Any) -> str:
        left, right = (printer._print(grad(argument)) for argument in self.args)
        return rf"\left({left} \cdot {right}\right)"


class conv(SpatialOperator):
    """conv(K, e)(x) = ∫ K(x, z) e(z) dz."""

    nargs = 2

    def _typeset(self, printer: Any) -> str:
        return rf"\left({printer._print(self.args[0])} \ast {self._operand_latex(printer)}\right)"


class convT(SpatialOperator):
    """convT(K, e)(z) = ∫ K(x, z) e(x) dx: what visitors from everywhere bring to z."""

    nargs = 2

    def _typeset(self, printer: Any) -> str:
        kernel = printer._print(self.args[0])
        return rf"\left({{{kernel}}}^{{\top}} \ast {self._operand_latex(printer)}\right)"


class Abs(sympy.Abs):
    """The absolute value. SymPy's own splits what it cannot prove real into re and im."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        return sympy.Abs(argument) if argument.is_extended_real else None


def names_in(expression: sympy.Basic) -> set[str]:
    """Return the names that an expression uses."""
    return {free.name for free in expression.free_symbols}
