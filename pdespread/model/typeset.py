"""A model's equations as LaTeX and as plain text."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from .parts import Kernel
from .vocabulary import symbol


def latex(
    reactions: Mapping[str, sympy.Expr],
    fluxes: Mapping[str, sympy.Expr],
    kernels: Mapping[str, Kernel],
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
    return "\\begin{aligned}\n" + " \\\\\n".join(balances + definitions) + "\n\\end{aligned}"


def plain_text(equations: Mapping[str, sympy.Eq], kernels: Mapping[str, Kernel]) -> str:
    """Return the balance equations and kernels, one a line."""
    lines = [f"d{name}/dt = {e.rhs}" for name, e in equations.items()]
    lines += [f"{name} = {kernel.shape}" for name, kernel in kernels.items()]
    return "\n".join(lines)
