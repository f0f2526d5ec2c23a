"""Check a kernel, and put its operator together."""

from __future__ import annotations

import numbers
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pde
import sympy

from ...errors import InputError, suggest
from ...model import EDGES, parse, to_function
from .composite import Changing, Factor, Factored, Masked, PartsOrWhole, Sum, WholeColumns
from .general import HOME, TIME, VISITED, DenseKernel
from .interface import Axes, Convolution, axes_of
from .matrix import visiting_matrix
from .profile import R, refuse_invalid
from .radial import radial_convolution


def make_convolution(
    grid: Any, shape: Any, *, edge: str = "closed", mask: np.ndarray | None = None, name: str = "K"
) -> Convolution:
    """Return the operator that takes values on a grid to ∫K(x, z)·values(z) dz.

    It is the operator behind `conv` and `convT` in a model. It uses no Fourier transform, so the
    error in each weight is small beside that weight itself, however far out in the tail.

    Args:
        grid: A py-pde Cartesian grid in 1D or 2D. Its periodic axes wrap, whatever `edge` is.
        shape: The kernel K, which is never normalised. It is text or a SymPy expression in the
            distance `r`, and if need be in the home `x`, `y`, the visited place `zx`, `zy` and
            the time `t`, with numbers in place of parameters. It may also be a dense or sparse
            matrix with a row of visiting probabilities for each home cell, in the order of
            `ravel`, or a function of the time that returns such a matrix.
        edge: "closed" integrates over the grid only, and "reflect" continues the grid by its
            mirror images. A matrix is never mirrored or wrapped.
        mask: An array of the grid's shape, True for the cells that take part. The kernel reaches
            across the others, where the result is 0. With "reflect", visits to them are spent at
            home.
        name: What messages call the kernel.

    Returns:
        An operator with the methods `apply(values, t)` and `apply_transposed(values, t)`.

    Raises:
        InputError: If the kernel is negative or not finite, grows exponentially, cannot be
            integrated, or needs a dense matrix or a direct sum that is too large.
    """
    if not isinstance(grid, pde.CartesianGrid) or grid.dim > 2:
        raise InputError(f"The kernel '{name}' needs a Cartesian grid in 1D or 2D, not {grid}.")
    if edge not in EDGES:
        raise InputError(f"The kernel '{name}' has the edge '{edge}'.{suggest(edge, EDGES)}")
    axes = axes_of(grid, edge)
    mask = _checked_mask(mask, grid.shape)
    operator: Convolution
    if isinstance(shape, str | sympy.Basic | numbers.Real):
        operator = _from_expression(axes, _checked_expression(shape, grid.dim, name), name, mask)
    elif callable(shape):
        operator = Changing(axes, lambda t: visiting_matrix(axes, shape(t), name))
    else:
        operator = visiting_matrix(axes, shape, name)
    if mask is None:
        return operator
    return Masked(axes, operator, mask, reflect=edge == "reflect")


def _checked_mask(mask: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
    if mask is None:
        return None
    inside = np.array(mask, dtype=bool)
    if inside.shape != shape:
        raise InputError(f"The mask has the shape {inside.shape}, and the grid has {shape}.")
    if not inside.any():
        raise InputError("The mask leaves no cell inside. It is True for the cells that count.")
    return None if inside.all() else inside


def _checked_expression(shape: Any, dimensions: int, name: str) -> sympy.Expr:
    known = {str(s): s for s in (R, TIME, *HOME[:dimensions], *VISITED[:dimensions])}
    if isinstance(shape, sympy.Expr) and shape.free_symbols <= set(known.values()):
        return shape
    expression = parse(shape, f"the kernel '{name}'")
    for symbol in sorted(expression.free_symbols, key=str):
        if str(symbol) not in known:
            raise InputError(
                f"The kernel '{name}' uses '{symbol}', which has no value. On a {dimensions}D grid "
                f"a shape may use numbers and {', '.join(known)}."
            )
    return expression


def _from_expression(
    axes: Axes, shape: sympy.Expr, name: str, mask: np.ndarray | None
) -> Convolution:
    if shape.free_symbols <= {R}:
        return _radial(tuple(axes), shape, name)
    # Negative factors or terms can still make a kernel, so then the whole shape is judged.
    with suppress(InputError):
        if parts := _from_parts(axes, shape, name, mask):
            if parts.steady:
                return parts
            return PartsOrWhole(axes, parts, lambda: _whole(axes, shape, name, mask))
    return _whole(axes, shape, name, mask)


def _whole(axes: Axes, shape: sympy.Expr, name: str, mask: np.ndarray | None) -> Convolution:
    if shape.free_symbols <= {R, TIME}:
        return Changing(
            axes, lambda t: radial_convolution(axes, shape.xreplace({TIME: sympy.Float(t)}), name)
        )
    if len(axes) == 2 and not axes[1].folds and not shape.has(R, HOME[1], VISITED[1]):
        columns = None if mask is None else np.asarray(mask.any(axis=1))
        return WholeColumns(axes, _whole(axes[:1], shape, name, columns))
    dense = DenseKernel(axes, shape, name, mask)
    return Changing(axes, dense.at) if shape.has(TIME) else dense.at(0.0)


def _from_parts(
    axes: Axes, shape: sympy.Expr, name: str, mask: np.ndarray | None
) -> Convolution | None:
    """Split off what needs no matrix, or no new matrix at each time.

    A sum is applied term by term, and a product a(x, t)·K(x, z)·b(z, t) as a·∫K·(b·values) dz.
    """
    if shape.is_Add and (shape.has(TIME) or all(map(_is_separable, shape.args))):
        return Sum(axes, [_from_expression(axes, term, name, mask) for term in shape.args])
    home, rest = shape.as_independent(R, *VISITED, as_Add=False)
    visited = sympy.S.One
    # In the images of a folding edge, a factor in the visited place would take other values.
    if not any(axis.folds for axis in axes):
        visited, rest = rest.as_independent(R, *HOME, as_Add=False)
    if not (home * visited).free_symbols and not (rest.is_Add and rest != shape):
        return None
    return Factored(
        axes,
        _factor(axes, home, HOME, name, mask),
        _from_expression(axes, rest, name, mask),
        _factor(axes, visited, VISITED, name, mask),
        steady=not shape.has(TIME),
    )


def _is_separable(term: sympy.Expr) -> bool:
    """Whether no factor ties the home, the visited place and the distance together."""
    return all(
        factor.has(R) + factor.has(*HOME) + factor.has(*VISITED) <= 1
        for factor in sympy.Mul.make_args(term)
    )


# Sweeps and sliders mostly change other parameters than a kernel's.
_radial = lru_cache(maxsize=8)(radial_convolution)


def _factor(
    axes: Axes, factor: sympy.Expr, symbols: Any, name: str, mask: np.ndarray | None
) -> Factor:
    """Return the function of time that gives `factor` at the cell centres."""
    function = to_function(factor, [TIME, *symbols[: len(axes)]])
    centres = np.meshgrid(*(axis.centres(np.arange(axis.cells)) for axis in axes), indexing="ij")

    @lru_cache(maxsize=1)
    def at(t: float) -> np.ndarray:
        values = function(t, *centres)
        if mask is not None:
            values = np.where(mask | ((values >= 0) & (values < np.inf)), values, 0.0)

        def place(index: int) -> str:
            where = (f"{s} = {c.flat[index]:.6g}" for s, c in zip(symbols, centres, strict=False))
            return ", ".join([*where, f"t = {t:.6g}"])

        refuse_invalid(values, name, place)
        return values

    at(0.0)
    return at if factor.has(TIME) else lambda t: at(0.0)
