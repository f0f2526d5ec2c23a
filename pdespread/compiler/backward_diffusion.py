"""Find the cells in which a block of the diffusion matrix has an eigenvalue with Re λ < 0."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import sympy

from ..model import Abs
from .coupling import Block
from .discrete import Discretisation, Formula
from .system import System

# A diffusivity such as 1 - u may dip below zero by the solver's own error in u.
_ALLOWANCE = 1e-6
# A factor such as 1 - 0.9 - 0.1 is below zero by rounding alone.
ROUNDING = 1e-12
_VALUES_AT_ONCE = 1_000_000


def size_of_terms(expression: sympy.Expr) -> sympy.Expr:
    """Return what an expression would be if no terms cancelled, which sets its rounding error."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(size_of_terms, expression.args))
    return Abs(expression)


def first_backward_cell(
    system: System, block: Block, cells: Mapping[str, Any], sizes: dict[str, float]
) -> int | None:
    """Return the flat index of the first cell in which a block is ill-posed beyond doubt.

    Each entry is in doubt by its rounding, and by as much as it changes when each field grows by
    10⁻⁶ of its largest value. A cell counts only if it stays ill-posed when the diagonal is raised
    or lowered by that much, and the other entries grow or shrink. No step of this depends on the
    units of a compartment.
    """
    formula, shape, size = (
        system.scheme.once(_entries, block),
        system.geometry.shape,
        len(block.rows),
    )
    errors = {}
    for name in (slot.name for slot in system.scheme.slots if slot.name in formula.names):
        largest = float(np.abs(system.geometry.inside(cells[name])).max())
        sizes[name] = max(sizes.get(name, 0.0), largest)
        errors[name] = max(_ALLOWANCE * largest, ROUNDING * sizes[name])
    inside = np.flatnonzero(system.geometry.inside(True))

    def matrices(each: Formula, chosen: np.ndarray, moved: str = "") -> np.ndarray:
        index = np.unravel_index(chosen, shape)
        values = {k: _pick(cells[k], shape, index) for k in each.names}
        if moved:
            values[moved] = values[moved] + errors[moved]
        return np.array(np.broadcast_arrays(chosen, *each(values))[1:], float).reshape(
            size, size, -1
        )

    step = max(1, _VALUES_AT_ONCE // size**2)
    for chosen in (inside[start : start + step] for start in range(0, len(inside), step)):
        exact = matrices(formula, chosen)
        if not (suspect := _has_negative_eigenvalue(exact)).any():
            continue
        chosen, exact = chosen[suspect], exact[..., suspect]
        doubt = ROUNDING * matrices(system.scheme.once(_term_sizes, block), chosen)
        for name in errors:
            doubt += np.nan_to_num(np.abs(matrices(formula, chosen, name) - exact), posinf=0.0)
        certain, diagonal = np.ones(len(chosen), bool), np.diag_indices(size)
        for on, off in product((1, -1), repeat=2):
            varied = np.sign(exact) * np.maximum(np.abs(exact) + off * doubt, 0.0)
            varied[diagonal] = exact[diagonal] + on * doubt[diagonal]
            certain &= _has_negative_eigenvalue(varied)
        if certain.any():
            return int(chosen[certain][0])
    return None


def _pick(value: Any, shape: tuple[int, ...], index: tuple[np.ndarray, ...]) -> Any:
    return np.broadcast_to(value, shape)[index] if np.ndim(value) else value


def _entries(scheme: Discretisation, block: Block) -> Formula:
    return scheme.formula(block.lowered)


def _term_sizes(scheme: Discretisation, block: Block) -> Formula:
    return scheme.formula(map(size_of_terms, block.lowered))


def _has_negative_eigenvalue(a: np.ndarray) -> np.ndarray:
    """Judge matrices, as [row, column, cell]. One that is not finite is the solver's to report."""
    a = np.where(np.isfinite(a).all(axis=(0, 1)), a, 0.0)
    if len(a) == 1:
        return a[0, 0] < 0
    if len(a) == 2:
        with np.errstate(over="ignore"):
            return (a[0, 0] + a[1, 1] < 0) | (a[0, 1] * a[1, 0] > a[0, 0] * a[1, 1])
    # LAPACK balances each matrix first, which takes the compartments' units out of it.
    values = np.linalg.eigvals(np.moveaxis(a, -1, 0))
    return values.real.min(axis=1) < -ROUNDING * np.abs(values).max(axis=1)
