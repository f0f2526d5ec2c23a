"""The symbols and operators that models are written in."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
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
_SIMPLIFIED_LEVELS = 2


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
    """The gradient ∇e, called as `grad(e)`.

    A product of two gradients is their scalar product. In 1D it is the derivative by x.

    Args:
        e: Any scalar SymPy expression.
    """

    nargs = 1

    def _typeset(self, printer: Any) -> str:
        return rf"\nabla {self._operand_latex(printer)}"


class level_grad(grad):
    """The gradient in the flux −d∇u + u∇d that stands for d·Δu. It is 0 across the edge."""

    def _sympystr(self, printer: Any) -> str:
        return f"grad({printer._print(self.args[0])})"


class laplace(SpatialOperator):
    """The Laplacian Δe, called as `laplace(e)`.

    It is for rates that have no flux form. The slope of e across an edge is taken as zero,
    unless a compartment in e has a boundary condition there.

    Args:
        e: Any scalar SymPy expression.
    """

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

    def _sympystr(self, printer: Any) -> str:
        left, right = (printer._print(grad(argument)) for argument in self.args)
        return f"({left}*{right})"


class edge_slope(graddot):
    """The slope of a map along an axis, which is one-sided at the edge and so not mirrored."""


class conv(SpatialOperator):
    """What a resident of x meets in the places visited: conv(K, e)(x) = ∫ K(x, z) e(z) dz.

    Args:
        K: A symbol that names one of the model's kernels.
        e: Any scalar SymPy expression.
    """

    nargs = 2

    def _typeset(self, printer: Any) -> str:
        return rf"\left({printer._print(self.args[0])} \ast {self._operand_latex(printer)}\right)"


class convT(SpatialOperator):
    """What visitors from everywhere bring to z: convT(K, e)(z) = ∫ K(x, z) e(x) dx.

    Args:
        K: A symbol that names one of the model's kernels.
        e: Any scalar SymPy expression.
    """

    nargs = 2

    def _typeset(self, printer: Any) -> str:
        kernel = printer._print(self.args[0])
        return rf"\left({{{kernel}}}^{{\top}} \ast {self._operand_latex(printer)}\right)"


class integral(SpatialOperator):
    """The integral of e over the whole domain, called as `integral(e)`.

    Args:
        e: Any scalar SymPy expression.
    """

    nargs = 1

    @classmethod
    def eval(cls, e: sympy.Expr) -> sympy.Expr | None:
        """The integral of 0 is 0. That of another number depends on the domain."""
        return e if e == 0 else None

    def _typeset(self, printer: Any) -> str:
        return rf"\left(\int_\Omega {self._operand_latex(printer)}\right)"


class lag(SpatialOperator):
    """The value that e had at time t − tau, called as `lag(e, tau)`.

    Before time 0 the state is the initial one. Like the operators in space, it is no function of
    the present state at a point.

    Args:
        e: Any SymPy expression.
        tau: The delay, which is 0 or more, and the same at all places and times.
    """

    nargs = 2

    @classmethod
    def eval(cls, e: sympy.Expr, tau: sympy.Expr) -> sympy.Expr | None:
        """No delay changes nothing, and a number has no past."""
        return e if tau == 0 or (e.is_number and not tau.is_negative) else None

    def _typeset(self, printer: Any) -> str:
        e, tau = self.args
        return rf"\left[{printer._print(e)}\right]_{{{printer._print(T - tau)}}}"


class Across(sympy.AtomicExpr):
    """A matrix between groups that their labels alone define, as a transition's `move` is.

    The `kind` is "sum" over the axes in `text`, or over all. It is "pick" for the sum over the
    labels in `text` or for a step to a neighbouring group, and "only" for the diagonal that keeps
    those labels. It is "move" for the way to the destination in `text`, and "movers" for the
    diagonal that keeps those who have one.
    """

    __slots__ = ("kind", "text")
    kind: str
    text: str
    is_commutative = is_real = True
    is_number = False

    def __new__(cls, kind: str, text: str) -> Across:
        across = super().__new__(cls)
        across.kind, across.text = kind, text
        return across

    def __getnewargs__(self) -> tuple[str, str]:
        return self.kind, self.text

    def _hashable_content(self) -> tuple[str, str]:
        return self.kind, self.text

    def _sympystr(self, _: Any) -> str:
        return f"{self.kind}[{self.text}]"

    def _latex(self, _: Any) -> str:
        text = "".join(c if c.isalnum() or c in "+-,.=" else " " for c in self.text)
        return rf"\mathrm{{{self.kind}}}_{{\text{{{text}}}}}"


class mix(SpatialOperator):
    """What a member of group i meets in all groups: mix(C, e)ᵢ = Σⱼ Cᵢⱼ·eⱼ.

    Like the operators in space, it is no function of the group's own state at a point.

    Args:
        C: A symbol whose value is a matrix, or a sum of such symbols with factors.
        e: Any scalar SymPy expression.
    """

    nargs = 2

    @classmethod
    def eval(cls, C: sympy.Expr, e: sympy.Expr) -> sympy.Expr | None:
        """Return 0 if either argument is 0.

        Args:
            C: The matrix.
            e: What it multiplies.
        """
        return sympy.S.Zero if 0 in (C, e) else None

    def _sympystr(self, printer: Any) -> str:
        matrix, e = self.args
        text, kind = printer._print(e), getattr(matrix, "kind", None)
        if kind == "sum":
            return f"sum_groups({', '.join(filter(None, [text, *matrix.text.split(',')]))})"
        if kind == "pick":
            return f"{text if e.is_Symbol else f'({text})'}[{matrix.text}]"
        if kind in ("only", "movers") and e == 1:
            return str(printer._print(matrix))
        return f"mix({printer._print(matrix)}, {text})"

    def _typeset(self, printer: Any) -> str:
        matrix = printer._print(self.args[0])
        matrix = rf"\left({matrix}\right)" if self.args[0].is_Add else matrix
        return rf"\left({matrix} \cdot {self._operand_latex(printer)}\right)"


def sum_groups(e: sympy.Expr, *axes: Any) -> sympy.Expr:
    """Return the sum of e over the groups, which each of them then sees.

    Args:
        e: Any scalar SymPy expression.
        *axes: The names of the axes to sum along. By default, all.
    """
    return mix(Across("sum", ",".join(sorted(set(map(str, axes))))), e)


class Abs(sympy.Abs):
    """The absolute value. SymPy's own splits what it cannot prove real into re and im."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        return sympy.Abs(argument) if argument.is_extended_real else None


class _Extreme:
    """SymPy compares the arguments of nested extremes, in a time that grows exponentially.

    Beyond a few levels, they are therefore left as they are written.
    """

    plain: type[sympy.Expr]

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if max(map(_nested_extremes, arguments)) < _SIMPLIFIED_LEVELS:
            return cls.plain(*arguments, **options)
        return cls.plain.__new__(cls, *arguments, evaluate=False)

    def fdiff(self: Any, argindex: int = 1) -> sympy.Expr:
        others = type(self)(*self.args[: argindex - 1], *self.args[argindex:])
        lead = self.args[argindex - 1] - others
        return sympy.Heaviside(lead if self.plain is sympy.Max else -lead)


class Max(_Extreme, sympy.Max):
    """The largest of its arguments."""

    plain = sympy.Max


class Min(_Extreme, sympy.Min):
    """The smallest of its arguments."""

    plain = sympy.Min


@lru_cache(maxsize=4096)
def _nested_extremes(node: Any) -> int:
    inside = max(map(_nested_extremes, getattr(node, "args", ())), default=0)
    return inside + isinstance(node, sympy.Max | sympy.Min)


def substitute(node: sympy.Basic, values: Mapping[sympy.Symbol, sympy.Basic]) -> sympy.Basic:
    """Replace symbols as `xreplace` does, but quickly where that nests max and min."""
    if node.is_Atom:
        return values.get(node, node)
    arguments = tuple(substitute(argument, values) for argument in node.args)
    build = {sympy.Max: Max, sympy.Min: Min}.get(node.func, node.func)
    return node if arguments == node.args else build(*arguments)


def names_in(expression: sympy.Basic) -> set[str]:
    """Return the names that an expression uses."""
    return {free.name for free in expression.free_symbols}
