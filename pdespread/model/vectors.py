"""Tell the vectors in an expression from its scalars."""

from __future__ import annotations

from functools import reduce

import sympy

from ..errors import InputError
from .algebra import Shield, derivative
from .vocabulary import COORDINATES, KINKED, SpatialOperator, X, grad, graddot, lag

# The coefficient of the gradient of each key.
Vector = dict[sympy.Expr, sympy.Expr]


def split_vector(expression: sympy.Expr) -> tuple[sympy.Expr, Vector]:
    """Return the scalar part and the vector part. Two vectors multiply to a scalar."""
    if not expression.has(grad):
        return expression, {}
    if isinstance(expression, grad):
        return sympy.S.Zero, {as_scalar(expression.args[0]): sympy.S.One}
    if isinstance(expression, lag):
        return _earlier(*split_vector(expression.args[0]), expression.args[1])
    if expression.is_Add:
        parts = [split_vector(term) for term in expression.args]
        return sympy.Add(*(scalar for scalar, _ in parts)), _total([v for _, v in parts])
    if expression.is_Mul:
        return _product(expression)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp != -1:
        scalar, vector = split_vector(expression.base)
        if scalar == 0 and (expression.exp > 0 or expression.exp.is_even):
            length = _dot(vector, vector) ** (expression.exp // 2)
            return (
                (length, {}) if expression.exp.is_even else (sympy.S.Zero, _times(length, vector))
            )
    if isinstance(expression, sympy.Abs):
        scalar, vector = split_vector(expression.args[0])
        if scalar == 0:
            return sympy.sqrt(_dot(vector, vector)), {}
    if isinstance(expression, sympy.Piecewise):
        return _branches(expression)
    return expression.func(*map(as_scalar, expression.args)), {}


def as_scalar(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression that must be a scalar, with its scalar products made explicit."""
    scalar, vector = split_vector(expression)
    if vector:
        raise InputError(
            f"'{expression}' is a vector where a number is needed. "
            "Multiply it by another gradient, such as grad(x)."
        )
    return scalar


def keep_pairs(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression that can be multiplied on without losing its scalar products.

    SymPy reorders factors, so (∇u·∇x)∇x would become |∇x|²∇u, and (∇u·∇x)² would become |∇u|².
    """
    if not (expression.is_Mul or expression.is_Pow) or not expression.has(grad):
        return expression
    try:
        scalar, vector = split_vector(expression)
    except InputError:
        # In 1D a gradient is a number, and in 2D this is refused when it is compiled.
        return expression
    return scalar + sympy.Add(*(c * grad(potential) for potential, c in vector.items()))


def multiply(*factors: sympy.Expr) -> sympy.Expr:
    """Return the product of factors as they were written, with their scalar products intact."""
    if sum(map(_count_vectors, factors)) <= 2:
        return sympy.Mul(*factors)
    kept = list(map(keep_pairs, factors))
    # Of three bare vectors, the first two are multiplied first, as in any product.
    return reduce(lambda left, right: keep_pairs(left * right), kept)


def _count_vectors(node: sympy.Expr) -> int:
    """Return the most vectors that stand side by side in any term."""
    if node.is_Pow and node.exp.is_Integer:
        return abs(int(node.exp)) * _count_vectors(node.base)
    if node.is_Mul:
        return sum(map(_count_vectors, node.args))
    if node.is_Add or node.is_Piecewise:
        parts = node.args if node.is_Add else [pair.expr for pair in node.args]
        return max(map(_count_vectors, parts))
    return _count_vectors(node.args[0]) if isinstance(node, lag) else int(isinstance(node, grad))


def on_a_line(flux: sympy.Expr, density: sympy.Symbol) -> sympy.Expr:
    """Return a flux in 1D with the density's own gradient as the vector of each term that has it.

    On a line, the factors of a product of gradients may be paired in any way.
    """
    along_x, vector = split_vector(flux)
    total, along_x = _own_slopes(along_x, X, density)
    for potential, coefficient in vector.items():
        if not potential.has(density):
            turned, coefficient = _own_slopes(coefficient, potential, density)
            total += turned
        total += coefficient * grad(potential)
    return (total + along_x).xreplace({graddot(X, X): 1})


def _own_slopes(
    coefficient: sympy.Expr, potential: sympy.Expr, density: sympy.Symbol
) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the terms k·(∇u·∇a)∇ψ as k·(∇ψ·∇a)∇u, and what is left of the coefficient of ∇ψ."""
    turned = sympy.S.Zero
    for each in directional(coefficient, density):
        shield = Shield(lambda node: isinstance(node, (SpatialOperator, *KINKED)))
        hidden, slope = shield.hide(coefficient), shield.hide(each)
        factor, rest = map(shield.reveal, (derivative(hidden, slope), hidden.subs(slope, 0)))
        if not (factor.has(each) or rest.has(each)):
            own, other = sorted(each.args, key=lambda argument: not argument.has(density))
            turned += factor * graddot(*sympy.ordered([potential, other])) * grad(own)
            coefficient = rest
    return turned, coefficient


def directional(coefficient: sympy.Expr, density: sympy.Symbol) -> list[sympy.Expr]:
    """Return the scalar products that take the slope of a density along another gradient."""
    return [
        each
        for each in sympy.ordered(coefficient.atoms(graddot))
        if sum(argument.has(density) for argument in each.args) == 1
    ]


def paired(node: sympy.Expr) -> sympy.Expr:
    """Pair off the vectors of each product in any order, which only a line allows."""
    if not node.has(grad) or isinstance(node, grad):
        return node
    arguments = tuple(map(paired, node.args))
    if node.is_Mul and _count_vectors(node) > 2:
        return multiply(*arguments)
    return node if arguments == node.args else node.func(*arguments)


def _earlier(scalar: sympy.Expr, vector: Vector, tau: sympy.Expr) -> tuple[sympy.Expr, Vector]:
    """The past of c·∇ψ is the past of c times the gradient of the past of ψ."""
    return lag(scalar, tau), {
        potential if potential in COORDINATES else lag(potential, tau): lag(c, tau)
        for potential, c in vector.items()
    }


def _total(vectors: list[Vector]) -> Vector:
    total: Vector = {}
    for vector in vectors:
        for potential, coefficient in vector.items():
            total[potential] = total.get(potential, 0) + coefficient
    return total


def _times(factor: sympy.Expr, vector: Vector) -> Vector:
    return {potential: factor * c for potential, c in vector.items()} if factor != 0 else {}


def _dot(first: Vector, second: Vector) -> sympy.Expr:
    return sympy.Add(
        *(
            c * k * graddot(*sympy.ordered([a, b]))
            for a, c in first.items()
            for b, k in second.items()
        )
    )


def _product(expression: sympy.Mul) -> tuple[sympy.Expr, Vector]:
    parts = [split_vector(factor) for factor in expression.args]
    loose = [factor for factor in expression.args if _is_loose(factor)]
    if len(loose) > 1 and sum(map(_count_vectors, loose)) > 2:
        raise InputError(
            f"'{expression}' multiplies three or more vectors, and does not show which two of "
            "them form a scalar product. Write it as text with brackets round each pair, or give "
            "each scalar product a name of its own under the parameters."
        )
    scalar, vector = parts[0]
    for factor, other in parts[1:]:
        scalar, vector = (
            scalar * factor + _dot(vector, other),
            _total([_times(factor, vector), _times(scalar, other)]),
        )
    return scalar, vector


def _is_loose(factor: sympy.Expr) -> bool:
    """Whether a factor is a vector or a power of one, which any neighbour could pair with."""
    base, exponent = factor.as_base_exp()
    return bool(exponent.is_Integer and split_vector(base)[1])


def _branches(expression: sympy.Piecewise) -> tuple[sympy.Expr, Vector]:
    branches = [(*split_vector(value), as_scalar(when)) for value, when in expression.args]
    potentials = _total([vector for _, vector, _ in branches])
    return sympy.Piecewise(*((scalar, when) for scalar, _, when in branches)), {
        potential: sympy.Piecewise(*((v.get(potential, 0), when) for _, v, when in branches))
        for potential in potentials
    }
