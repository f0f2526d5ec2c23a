"""A model's equations as LaTeX and as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import sympy

from .boundaries import Boundary
from .parts import Kernel
from .vocabulary import symbol


def latex(
    reactions: Mapping[str, sympy.Expr],
    fluxes: Mapping[str, sympy.Expr],
    kernels: Mapping[str, Kernel],
    boundaries: Iterable[Boundary] = (),
) -> str:
    """Return the balance equations, fluxes and kernels as an `aligned` environment."""
    balances, definitions = [], []
    for name, reaction in reactions.items():
        density = sympy.latex(symbol(name))
        right = sympy.latex(reaction)
        if name in fluxes:
            flux = rf"\mathbf{{Q}}_{{{density}}}"
            sign = "" if right.startswith("-") else "+ "
            right = rf"-\nabla \cdot {flux}" + (f" {sign}{right}" if reaction != 0 else "")
            definitions.append(f"{flux} &= {sympy.latex(fluxes[name])}")
        balances.append(rf"\frac{{\partial {density}}}{{\partial t}} &= {right}")
    for name, kernel in kernels.items():
        definitions.append(f"{sympy.latex(symbol(name))} &= {sympy.latex(kernel.shape)}")
    for each in boundaries:
        density = sympy.latex(symbol(each.compartment))
        left = {
            "value": density,
            "derivative": rf"\partial_n {density}",
            "flux": rf"\mathbf{{Q}}_{{{density}}} \cdot \mathbf{{n}}",
        }[each.kind]
        definitions.append(
            rf"{left} &= {sympy.latex(each.expression)} \quad \text{{on {each.side}}}"
        )
    return "\\begin{aligned}\n" + " \\\\\n".join(balances + definitions) + "\n\\end{aligned}"


def plain_text(
    equations: Mapping[str, sympy.Eq], kernels: Mapping[str, Kernel], boundaries: Iterable[Boundary]
) -> str:
    """Return the balance equations, kernels and boundary conditions, one a line."""
    lines = [f"d{name}/dt = {e.rhs}" for name, e in equations.items()]
    lines += [f"{name} = {kernel.shape}" for name, kernel in kernels.items()]
    lines += [f"{str(each).removeprefix('the ')} = {each.expression}" for each in boundaries]
    return "\n".join(lines)
