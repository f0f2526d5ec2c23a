"""What a subclass of `Equation` has changed, and which solvers would not notice.

py-pde asks an equation for its rate, its hook and its noise through several methods, and each
solver and backend calls only some of them. pdespread's solvers call none.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pde

from ..errors import InputError

NUMPY_RATE, HOOK = "evolution_rate", "make_post_step_hook"
# py-pde's numba backend takes the rate from these, and its numpy backend from none of them.
COMPILED_RATES = ("make_evolution_rate", "make_pde_rhs_numba", "rate")


def replaced(equation: Any, *names: str) -> list[str]:
    """Return those of the methods that a user's subclass or the object itself defines."""
    found = []
    for name in names:
        owner = next((each for each in type(equation).__mro__ if name in vars(each)), None)
        is_theirs = owner is not None and owner.__module__.split(".")[0] not in ("pdespread", "pde")
        if is_theirs or name in vars(equation):
            found.append(name)
    return found


def refuse_unused(equation: Any) -> None:
    """Refuse what no solver would use, py-pde's included."""
    if equation.complex_valued:
        raise InputError("complex_valued is set, but the densities of a model are real.")
    if not (isinstance(equation, pde.SDEBase) or equation.is_sde):
        for name in replaced(equation, "make_noise_variance", "make_noise_realization"):
            raise unknown_to_solvers(name)
    # Methods of the user's own may well read attributes with these names.
    if replaced(equation, NUMPY_RATE, *COMPILED_RATES, HOOK):
        return
    for name in replaced(equation, "make_pde_rhs", "_make_pde_rhs_numba"):
        raise InputError(
            f"Most solvers never call {name}. Define evolution_rate in your subclass instead."
        )
    if getattr(equation, "post_step_hook", None) is not None:
        raise unknown_to_solvers("post_step_hook")
    if np.any(getattr(equation, "noise", 0)) and not equation.is_sde:
        raise unknown_to_solvers("noise")


def unknown_to_solvers(name: str) -> InputError:
    """Return the refusal of noise or of `post_step_hook`, which py-pde's other classes have."""
    mend = (
        "Derive a class from both Equation and pde.SDEBase, and use solver=pde.EulerSolver."
        if "noise" in name
        else f"Define {HOOK} in a subclass of Equation, and use solver='runge-kutta'."
    )
    return InputError(f"No solver would use {name}. {mend}")


def refuse_customised(equation: Any, who: str = "pdespread's solvers") -> None:
    """Refuse an equation that differs from its model, since `who` works from the model alone."""
    refuse_unused(equation)
    for name in replaced(equation, NUMPY_RATE, *COMPILED_RATES, HOOK):
        raise InputError(
            f"{type(equation).__name__} has its own {name}, which {who} cannot use. Write the "
            "change into the model, or use one of py-pde's solvers, such as solver='runge-kutta'."
        )
    if equation.is_sde:
        raise InputError(
            f"{type(equation).__name__} has noise, which {who} cannot use. "
            "Use py-pde's solver=pde.EulerSolver with a step dt."
        )
