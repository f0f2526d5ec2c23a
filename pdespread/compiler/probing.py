"""Evaluate any expression on a state, as the only rate of a model made for it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ..model import Model, check_group_use, check_kernel_use, grad, laplace, names_in, parts_of
from .delays import refuse_delays
from .reference_rate import reaction_rate
from .system import System
from .values import unknown_name

_WORDS = "the expression"


def probe(
    system: System, expression: sympy.Expr, data: np.ndarray, t: float, *, is_steady: bool = True
) -> np.ndarray:
    """Return an expression's value in each cell. A lag has one only if the state `is_steady`."""
    probing, rows = system.once(_probing_system, expression)
    if not is_steady:
        refuse_delays(probing, "A single state", "Evaluate what is inside it at the earlier time.")
    return reaction_rate(probing, data[rows], t)[0]


def _probing_system(system: System, expression: sympy.Expr) -> tuple[System, list[int]]:
    settings, model = system.settings, system.model
    check_kernel_use(expression, model.kernels, _WORDS)
    check_group_use(expression, model.groups, _WORDS)
    known = [*settings.values, *model.compartments]
    for name in sorted(
        names_in(expression) - {*known, *model.kernels, *"txy"[: 1 + settings.grid.dim]}
    ):
        raise unknown_name(name, _WORDS, known, model)
    # With all of its counters, a large model would be past the limit on compartments.
    unused = {each for each in model.counters.values() if not settings.mentions(each)}
    unused -= names_in(expression)
    kept = tuple(name for name in model.compartments if name not in unused)
    parts = (part for value in settings.values.values() for part in parts_of(value))
    written = [each for each in parts if isinstance(each, sympy.Expr)]
    at_edges = bool(model.boundaries) and sympy.Tuple(expression, *written).has(grad, laplace)
    probing_model = _probing_model(model, kept, expression, at_edges)
    probing = System(replace(settings, model=probing_model), system)
    return probing, [model.compartments.index(name) for name in kept]


@lru_cache(maxsize=64)
def _probing_model(
    model: Model, kept: tuple[str, ...], expression: sympy.Expr, at_edges: bool
) -> Model:
    """A derivative follows the boundary conditions, which in turn need the fluxes."""
    rates = {f"-> {kept[0]}": expression}
    still: dict[str, Any] = {} if at_edges else {"fluxes": {}, "boundaries": {}}
    return model.replace(compartments=kept, transitions=rates, requires={}, **still)
