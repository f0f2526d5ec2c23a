"""Algebra in which one symbol stands for a value in each group, so that its work does not grow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse
import sympy

from ...errors import InputError
from ...model import (
    Across,
    ByGroup,
    Evaluator,
    GroupMatrix,
    Groups,
    SpatialOperator,
    derivative,
    matrix_across,
    mix,
    symbol,
)


class _Mixed(sympy.Function):
    """A `mix` whose matrix is given as an argument."""

    @staticmethod
    def numpy_form(matrix: Any, values: Any) -> np.ndarray:
        columns = np.shape(values)[1:] or (1,)
        return matrix @ np.broadcast_to(values, (matrix.shape[1], *columns))


class _Product(sympy.Function):
    """A product that is 0 if a factor is, as S·I/N is in a group without people."""

    @staticmethod
    def numpy_form(*factors: Any) -> np.ndarray:
        product = reduce(np.multiply, factors)
        if np.isnan(product).any():
            return np.where(reduce(np.logical_or, (f == 0 for f in factors)), 0.0, product)
        return product


class GroupAlgebra:
    """Holds the values that differ by group, each as a column, and the `matrices` for `mix`."""

    def __init__(self, groups: Groups) -> None:
        self.groups, self.count = groups, groups.count
        self.columns: dict[sympy.Symbol, np.ndarray] = {}
        self.matrices: dict[str, GroupMatrix] = {}

    def named(self, name: str, values: Any) -> sympy.Expr:
        """Return what stands for a value in each group: a number if all agree, or else `name`."""
        column = np.broadcast_to(np.reshape(values, (-1, 1)), (self.count, 1)).astype(float)
        if (column == column[0]).all():
            # An exact 0 lets SymPy drop the terms that it multiplies.
            return sympy.Float(column[0, 0]) if column.any() else sympy.S.Zero
        self.columns[symbol(name)] = column
        return symbol(name)

    def tables(self) -> dict[str, Any]:
        """Return the values as a compiled model takes them."""
        entries = {k.name: v.reshape(self.groups.shape) for k, v in self.columns.items()}
        return {
            name: ByGroup(each.astype(object)) for name, each in entries.items()
        } | self.matrices

    def numbers(self, expression: sympy.Basic) -> np.ndarray | None:
        """Return an expression's value in each group, or None if it holds an unknown."""
        if not self.groups:
            is_known = expression.is_number and expression.is_extended_real
            return np.array([float(expression)]) if is_known else None
        unknown = expression.free_symbols - {*self.columns, *map(symbol, self.matrices)}
        if unknown or any(not isinstance(each, mix) for each in expression.atoms(SpatialOperator)):
            return None
        return np.broadcast_to(self.evaluator([expression], [])()[0], (self.count, 1))[:, 0] * 1.0

    def evaluator(
        self, expressions: Sequence[sympy.Basic], symbols: Sequence[sympy.Basic]
    ) -> Callable[..., list[Any]]:
        """Return a function of the `symbols`. With groups, an array has a row for each."""
        if not self.groups:
            return Evaluator(expressions, symbols)
        used = {each.args[0] for each in sympy.Tuple(*expressions).atoms(mix)}
        known = {**self.columns, **{each: self._matrix(each) for each in used}}
        whole = Evaluator(list(map(_for_numpy, expressions)), [*symbols, *known])
        return lambda *values: whole(*values, *known.values())

    def _matrix(self, name: sympy.Expr) -> Any:
        if isinstance(name, Across):
            return scipy.sparse.csr_array(matrix_across(self.groups, name))
        if str(name) not in self.matrices:
            raise InputError(f"mix({name}, ...) needs a matrix.")
        return scipy.sparse.csr_array(self.matrices[str(name)].whole)


def _for_numpy(node: sympy.Basic) -> sympy.Basic:
    if not node.args:
        return node
    build = _Mixed if isinstance(node, mix) else _Product if node.is_Mul else node.func
    return build(*map(_for_numpy, node.args))


def change_along(value: sympy.Expr, steps: Mapping[sympy.Symbol, Any]) -> sympy.Expr:
    """Return the first-order change of a value when each symbol changes by its step.

    A `mix` is linear, so it changes by the mix of its operand's change.
    """
    # Positive, so that max(mix(C, I), 0) takes the slope on the side of real densities.
    hidden = {
        node: sympy.Dummy(real=True, positive=node.args[1].is_positive or None)
        for node in value.atoms(mix)
    }
    plain, nodes = value.xreplace(hidden), {dummy: node for node, dummy in hidden.items()}
    inner = {
        dummy: mix(node.args[0], change_along(node.args[1], steps))
        for dummy, node in nodes.items()
        if plain.has(dummy)
    }
    parts = (
        step * derivative(plain, each) for each, step in {**steps, **inner}.items() if step != 0
    )
    return sympy.Add(*parts).xreplace(nodes)
