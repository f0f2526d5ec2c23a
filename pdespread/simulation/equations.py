"""Compile the equation of an environment, and keep it in step as the environment changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import ByGroup
from ..schema import Plan, Table, check_choice
from .environment import Environment

if TYPE_CHECKING:
    from ..equation import Equation


def update_equation(
    equation: Equation, old: Environment, old_scales: Table, new: Environment, scales: Table
) -> None:
    """Hand the equation only what differs, so that it keeps the rest."""
    changes: Table = {} if _same(new.mask, old.mask) else {"mask": new.mask}
    if values := _differing(new.values, old.values):
        changes["parameters"] = values
    if factors := _differing(dict.fromkeys(old_scales) | scales, old_scales):
        changes["scales"] = factors
    if changes:
        equation.update(**changes)


def compile_equation(model: Any, environment: Environment, scales: dict[str, Any]) -> Equation:
    """Return the equation of a model under the given circumstances."""
    from ..equation import Equation

    plan, habitat = environment.plan, None
    if model.boundaries and environment.mask is not None:
        habitat = np.ones_like(environment.mask) if plan.mask is None else plan.mask
    return Equation(
        model,
        plan.domain.grid,
        parameters=environment.values,
        mask=environment.mask,
        scales=scales,
        kernels=plan.kernels,
        scheme=plan.run.scheme,
        habitat=habitat,
    )


def scalable(plan: Plan, editable: bool | Iterable[str]) -> frozenset[str]:
    """Return the parameters that get an array of factors before any zone asks for one."""
    if not isinstance(editable, bool):
        return frozenset(check_choice(n, "editable", plan.declared, "parameter") for n in editable)
    if not editable:
        return frozenset()
    in_kernels = {
        str(s) for kernel in plan.model.kernels.values() for s in kernel.shape.free_symbols
    }
    return frozenset(plan.model.parameters) - in_kernels


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, ByGroup) and isinstance(other, ByGroup):
        ours, theirs = one.entries, other.entries
        return ours.shape == theirs.shape and all(map(_same, ours.flat, theirs.flat))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return bool(one == other)


def _differing(new: Mapping[str, Any], old: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in new.items() if not _same(value, old.get(name))}
