"""The notation of papers, `diff`, `div`, vectors and tensors, in terms of `grad` and `laplace`."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from ..errors import InputError
from .algebra import Shield
from .vectors import Vector, keep_pairs, multiply, split_vector
from .vocabulary import COORDINATES, T, X, div, grad, graddot, laplace

THIRD_DERIVATIVE = (
    "a third or higher derivative, and equations can be of second order at most. Give the second "
    "derivative a compartment of its own"
)


class tensor(sympy.Function):
    """A 2×2 matrix, row by row, until it meets the vector that it multiplies."""

    is_number = False


def slope(e: sympy.Expr, axis: sympy.Symbol) -> sympy.Expr:
    """Return the derivative of e along an axis, which is ∇e·∇axis."""
    if e.is_number or e in COORDINATES:
        return sympy.Integer(e == axis)
    return graddot(*sympy.ordered([e, axis]))


def along(node: sympy.Basic) -> tuple[sympy.Expr, sympy.Symbol] | None:
    """Return e and the axis, if the node is the derivative of e along an axis."""
    if isinstance(node, graddot):
        for e, axis in (node.args, node.args[::-1]):
            if axis in COORDINATES:
                return e, axis
    return None


def order(node: sympy.Basic) -> int:
    """Return the order of the highest derivative. The unit vector grad(x) is none."""
    if isinstance(node, grad) and node.args[0] in COORDINATES:
        return 0
    own = 2 if isinstance(node, laplace) else isinstance(node, grad | graddot | div)
    return own + max(map(order, node.args), default=0)


def diff(e: sympy.Expr, *by: sympy.Expr) -> sympy.Expr:
    """Return diff(e, x), diff(e, x, 2) or diff(e, x, y)."""
    axes: list[sympy.Expr] = []
    for each in by:
        if each == T:
            raise InputError(
                "a time derivative cannot stand on a right side. Write out what it equals"
            )
        if axes and each.is_Integer and each > 0:
            axes += axes[-1:] * (min(int(each), 3) - 1)
        elif each in COORDINATES:
            axes.append(each)
        else:
            raise InputError(f"diff differentiates by x or y, as in diff(u, x, 2), not by {each}")
    if len(axes) + order(e) > 2:
        raise InputError(f"it holds {THIRD_DERIVATIVE}")
    for axis in axes:
        e = slope(keep_pairs(e), axis)
    return e


def vector(*components: sympy.Expr) -> sympy.Expr:
    """Return the vector [a, b], which is a·∇x + b·∇y."""
    return sympy.Add(*map(multiply, components, map(grad, COORDINATES)))


def product(*factors: sympy.Expr) -> sympy.Expr:
    """Multiply factors as they were written. A tensor acts on the vector to its right."""
    places = [index for index, factor in enumerate(factors) if factor.has(tensor)]
    if not places:
        return multiply(*factors)
    last = places[-1]
    scalar, right = _split(multiply(*factors[last + 1 :]))
    if scalar != 0:
        return multiply(*factors)
    tensors = factors[last].atoms(tensor)
    if factors[last].xreplace(dict.fromkeys(tensors, sympy.S.Zero)) != 0:
        raise InputError("a tensor can only be added to another tensor, or multiplied")
    parts = [sympy.Add(*(c * slope(a, axis) for a, c in right.items())) for axis in COORDINATES]
    rows = (
        factors[last].xreplace({each: _row(each.args[k : k + 2], parts) for each in tensors})
        for k in (0, 2)
    )
    return product(*factors[:last], vector(*rows))


def _row(entries: Sequence[sympy.Expr], parts: Sequence[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(entry * part for entry, part in zip(entries, parts, strict=True)))


def _split(expression: sympy.Expr) -> tuple[sympy.Expr, Vector]:
    """As `split_vector`, where a divergence is a scalar."""
    shield = Shield(lambda node: isinstance(node, div))
    scalar, parts = split_vector(shield.hide(expression))
    return shield.reveal(scalar), {shield.reveal(a): shield.reveal(c) for a, c in parts.items()}


def divergence(parts: Vector) -> sympy.Expr:
    """Return ∇·Σc∇a = Σ(cΔa + ∇c·∇a), for a place where it cannot be a flux."""
    total = sympy.S.Zero
    for a, c in parts.items():
        if a in COORDINATES:
            total += slope(c, a)
        else:
            total += c * laplace(a) + (0 if c.is_number else graddot(*sympy.ordered([c, a])))
    return total


def without_div(expression: sympy.Basic) -> sympy.Basic:
    """Write out each divergence. That of a number is its gradient, which only a line allows."""

    def written_out(node: sympy.Expr) -> sympy.Expr:
        scalar, parts = split_vector(node.args[0])
        return divergence(parts) + (0 if scalar.is_number else grad(scalar))

    return expression.replace(lambda node: isinstance(node, div), written_out)


def on_an_axis(node: sympy.Basic) -> sympy.Basic:
    """Return an expression in 1D with each derivative as a slope along x, and so no vector."""
    if not node.has(grad, graddot, laplace, div):
        return node
    arguments = [on_an_axis(each) for each in node.args]
    if isinstance(node, grad | graddot | div):
        return sympy.Mul(*(slope(each, X) for each in arguments))
    if isinstance(node, laplace):
        return slope(slope(arguments[0], X), X)
    return node.func(*arguments)


def in_a_plane(expression: sympy.Expr) -> sympy.Expr:
    """Return a right side in 2D with its scalar products made explicit, or refuse its vectors."""
    scalar, parts = _split(expression)
    if parts:
        raise InputError(
            f"the vector {joined(parts)} is added to numbers. In 2D, write a wind as "
            "[vx, vy]*grad(u), or as vx*u_x + vy*u_y"
        )
    for node in sympy.ordered(scalar.atoms(div)):
        if (number := _split(node.args[0])[0]) != 0:
            raise InputError(
                f"div acts on {number}, which is a number and not a vector. In 2D, give it a "
                "direction, as in div([vx, vy]*u) or div(d*grad(u))"
            )
    return scalar


def joined(parts: Vector) -> sympy.Expr:
    """Return the vector Σc∇a."""
    return sympy.Add(*(c * grad(a) for a, c in parts.items()))
