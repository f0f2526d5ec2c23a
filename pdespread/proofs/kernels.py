"""The moments of kernels, and their convolutions with explicit functions."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import sympy

from ..model import COORDINATES, KERNEL_VARIABLES, Kernel, names_in, symbol
from .integrals import Limits, half_line_integral, integrate, positive_twins, whole_space_integral

_DISTANCE = symbol("r")
_VISITED = (symbol("zx"), symbol("zy"))
_PLACES = frozenset({"x", "y", "zx", "zy"})


def is_radial(kernel: Kernel) -> bool:
    """Whether the shape depends on the distance alone."""
    return not names_in(kernel.shape) & _PLACES


def kernel_parameters(kernel: Kernel) -> set[str]:
    """Return the parameters of a shape. Its integrals take them to be positive."""
    return names_in(kernel.shape) - KERNEL_VARIABLES - _PLACES


def moment(kernel: Kernel, powers: Sequence[int]) -> sympy.Expr:
    """Return ∫ K(x, x + s)·s^powers ds over all space, with one power for each axis."""
    if not is_radial(kernel):
        steps = _dummies("s", len(powers))
        weight = sympy.Mul(*(step**power for step, power in zip(steps, powers, strict=True)))
        there = [x + step for x, step in zip(COORDINATES, steps, strict=False)]
        shape = _between(kernel, COORDINATES[: len(steps)], there)
        return whole_space_integral(weight * shape, steps, kernel_parameters(kernel))
    if any(power % 2 for power in powers):
        return sympy.S.Zero
    halves = [sympy.Rational(power + 1, 2) for power in powers]
    sphere = 2 * sympy.Mul(*map(sympy.gamma, halves)) / sympy.gamma(sum(halves))
    radial = _DISTANCE ** (sum(powers) + len(powers) - 1) * kernel.shape
    twins = positive_twins(sympy.Tuple(radial, _DISTANCE), {"r", *kernel_parameters(kernel)})
    total = half_line_integral(radial.xreplace(twins), twins[_DISTANCE])
    return sphere * total.xreplace({twin: name for name, twin in twins.items()})


def convolve(
    kernel: Kernel,
    operand: sympy.Expr,
    domain: Sequence[Limits] | int,
    *,
    transposed: bool = False,
    positive: Collection[str] = (),
) -> sympy.Expr:
    """Integrate over a box, or over all space in the given number of dimensions."""
    here = COORDINATES[: domain if isinstance(domain, int) else len(domain)]
    positive = {*positive, *kernel_parameters(kernel)}
    if isinstance(domain, int) and is_radial(kernel) and not operand.has_free(*here):
        return moment(kernel, [0] * domain) * operand
    variables = _dummies("z", len(here))
    there = variables
    if isinstance(domain, int):
        there = [x + step for x, step in zip(here, variables, strict=True)]
    shape = _between(kernel, there, here) if transposed else _between(kernel, here, there)
    integrand = shape * operand.subs(list(zip(here, there, strict=True)))
    if isinstance(domain, int):
        return whole_space_integral(integrand, variables, positive)
    limits = [(z, start, end) for z, (_, start, end) in zip(variables, domain, strict=True)]
    return integrate(integrand, limits, positive)


def _dummies(letter: str, count: int) -> list[sympy.Symbol]:
    return [sympy.Dummy(f"{letter}{axis}", real=True) for axis in COORDINATES[:count]]


def _between(
    kernel: Kernel, home: Sequence[sympy.Expr], visited: Sequence[sympy.Expr]
) -> sympy.Expr:
    distance = sympy.sqrt(sum((z - x) ** 2 for x, z in zip(home, visited, strict=True)))
    places = [*zip(COORDINATES, home, strict=False), *zip(_VISITED, visited, strict=False)]
    return kernel.shape.xreplace({_DISTANCE: distance, **dict(places)})
