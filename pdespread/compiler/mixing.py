"""Matrices between groups. Contacts, sums, picks and moves are all of this one kind."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from ..errors import InputError
from ..model import Across, GroupMatrix, Groups, derivative, matrix_across, mix, names_in, symbol

_ROUNDING = 1e-12
# With a smaller share of entries than this, a sparse product is faster than a dense one.
_SPARSE = 0.1


def _shown(expression: object) -> str:
    return re.sub(r"\b_(\w+)_value\b", r"\1", str(expression))


def matrix_terms(
    expression: sympy.Expr, names: Collection[str]
) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Return each matrix in the first argument of `mix` with its factor. `names` are matrices."""
    if isinstance(expression, Across):
        return [(expression, sympy.S.One)]
    matrices = [symbol(name) for name in sorted(names_in(expression) & {*names})]
    factors = [derivative(expression, each) for each in matrices]
    rest = expression.xreplace(dict.fromkeys(matrices, sympy.S.Zero))
    if rest != 0 or any(factor.has(*matrices) for factor in factors):
        raise InputError(
            f"mix({_shown(expression)}, ...) needs a matrix, or a sum of matrices with factors. "
            'Give a matrix as a parameter, as in {"age": [[8, 4], [2, 7]]}.'
        )
    return list(zip(matrices, factors, strict=True))


def refuse_bare_matrices(expression: sympy.Basic, names: Collection[str]) -> None:
    """Refuse a matrix anywhere but in the first argument of `mix`."""
    if names:
        bare = expression.replace(mix, lambda _, operand: sympy.Dummy() + operand)
        for name in map(_shown, sorted(names_in(bare) & {*names})):
            raise InputError(f"'{name}' is a matrix, and can stand only in mix({name}, ...).")


class Mixing:
    """The linear map Σⱼ Mᵢⱼ·eⱼ over the flattened groups, in each cell."""

    def __init__(self, matrix: np.ndarray, shape: tuple[int, ...], dimensions: int) -> None:
        self.matrix, self._shape, self._dimensions = matrix, shape, dimensions

    @classmethod
    def of(
        cls,
        groups: Groups,
        dimensions: int,
        terms: Iterable[tuple[sympy.Expr, Any]],
        given: Mapping[str, GroupMatrix],
    ) -> Mixing:
        """Add up matrices times numbers. A number by group scales that group's row."""
        total, size = np.zeros((2, groups.count, groups.count))
        names = []
        for each, factor in terms:
            is_given = not isinstance(each, Across)
            matrix = given[each.name].whole if is_given else matrix_across(groups, each)
            rows = np.broadcast_to(factor, groups.shape + (1,) * dimensions).reshape(-1, 1)
            total, size = total + rows * matrix, size + np.abs(rows) * matrix
            names.append(f"'{_shown(each)}'")
        for i, j in np.argwhere(~np.isfinite(total) | (total < -_ROUNDING * size)):
            labels = groups.labels()
            raise InputError(
                f"With the factors on {' and '.join(names)}, the entry in row '{labels[i]}' and "
                f"column '{labels[j]}' is {total[i, j]:g}. A matrix for mix needs 0 or more."
            )
        return cls(total, groups.shape, dimensions)

    @cached_property
    def transposed(self) -> Mixing:
        """The map of the transposed matrix."""
        return Mixing(self.matrix.T, self._shape, self._dimensions)

    @cached_property
    def _factor(self) -> Any:
        if (self.matrix == self.matrix[0]).all():
            return self.matrix[:1]
        if np.count_nonzero(self.matrix) >= _SPARSE * self.matrix.size:
            return self.matrix
        import scipy.sparse

        return scipy.sparse.csr_array(self.matrix)

    def apply(self, values: Any) -> np.ndarray:
        """Return the product as [*groups, *grid]. If all groups get the same, it is held once."""
        cells = np.shape(values)[-self._dimensions :] or (1,) * self._dimensions
        flat = np.broadcast_to(values, self._shape + cells).reshape(len(self.matrix), -1)
        with np.errstate(all="ignore"):
            product = self._factor @ flat
        return product.reshape(
            self._shape + cells if len(product) > 1 else (*[1] * len(self._shape), *cells)
        )
