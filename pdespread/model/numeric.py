"""Evaluate expressions with NumPy, by walking their trees: no code is generated or run."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanAtom

from ..errors import InputError
from .vocabulary import Abs, Max, Min


def _folding(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(combine, values)


def _special(name: str) -> Callable[[Any], Any]:
    def call(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return call


def _select(*branches: tuple[Any, Any]) -> Any:
    chosen: Any = np.nan
    for value, condition in reversed(branches):
        chosen = value if condition is True else np.where(condition, value, chosen)
    return chosen


_OPERATIONS: dict[type, Callable[..., Any]] = {
    sympy.Add: _folding(operator.add),
    sympy.Mul: _folding(operator.mul),
    sympy.Pow: operator.pow,
    sympy.Max: _folding(np.maximum),
    sympy.Min: _folding(np.minimum),
    Max: _folding(np.maximum),
    Min: _folding(np.minimum),
    sympy.And: _folding(np.logical_and),
    sympy.Or: _folding(np.logical_or),
    sympy.Not: np.logical_not,
    sympy.ITE: np.where,
    sympy.Lt: np.less,
    sympy.Le: np.less_equal,
    sympy.Gt: np.greater,
    sympy.Ge: np.greater_equal,
    sympy.Eq: np.equal,
    sympy.Ne: np.not_equal,
    sympy.Piecewise: _select,
    ExprCondPair: lambda value, condition: (value, condition),
    sympy.Heaviside: np.heaviside,
    sympy.Abs: np.abs,
    Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.cot: lambda angle: 1 / np.tan(angle),
    sympy.asin: np.arcsin,
    sympy.acos: np.arccos,
    sympy.atan: np.arctan,
    sympy.atan2: np.arctan2,
    sympy.sinh: np.sinh,
    sympy.cosh: np.cosh,
    sympy.tanh: np.tanh,
    sympy.erf: _special("erf"),
    sympy.erfc: _special("erfc"),
}


def _operation(node: sympy.Basic) -> Callable[..., Any] | None:
    return _OPERATIONS.get(type(node)) or getattr(node, "numpy_form", None)


def can_evaluate(node: sympy.Basic) -> bool:
    """Whether the outermost operation of `node` has a NumPy form."""
    return bool(node.is_Atom) or _operation(node) is not None


class Evaluator:
    """Several expressions as one list of steps, each shared part computed once."""

    def __init__(self, expressions: Sequence[sympy.Basic], symbols: Sequence[sympy.Basic]) -> None:
        self._slots = {argument: index for index, argument in enumerate(symbols)}
        self._arguments = len(symbols)
        self._start: list[Any] = [None] * len(symbols)
        steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._place(expression, steps) for expression in expressions]
        # Dropping each intermediate after its last use keeps a large grid's memory small.
        kept = set(self._outputs)
        self._steps = []
        for slot, operation, operands in reversed(steps):
            self._steps.append((slot, operation, operands, set(operands) - kept))
            kept.update(operands)
        self._steps.reverse()

    def _place(self, node: sympy.Basic, steps: list[Any]) -> int:
        if node in self._slots:
            return self._slots[node]
        constant: Any = None
        if isinstance(node, BooleanAtom):
            constant = bool(node)
        elif node.is_Symbol:
            raise InputError(f"'{node}' has no value.")
        elif node.is_Atom:
            constant = np.float64(node) if node.is_extended_real else np.float64("nan")
        elif operation := _operation(node):
            operands = [self._place(argument, steps) for argument in node.args]
            steps.append((len(self._start), operation, operands))
        else:
            raise InputError(f"{type(node).__name__} can stand only in a model's rates and fluxes.")
        self._slots[node] = len(self._start)
        self._start.append(constant)
        return self._slots[node]

    def __call__(self, *arguments: Any) -> list[Any]:
        """Evaluate for NumPy numbers or arrays. What is undefined comes back as NaN or inf."""
        values = [*arguments, *self._start[self._arguments :]]
        with np.errstate(all="ignore"):
            for slot, operation, operands, finished in self._steps:
                values[slot] = operation(*[values[index] for index in operands])
                for index in finished:
                    values[index] = None
        return [values[slot] for slot in self._outputs]


@lru_cache(maxsize=512)
def _evaluator(expression: sympy.Basic, symbols: tuple[sympy.Basic, ...]) -> Evaluator:
    return Evaluator([expression], symbols)


def to_function(expression: sympy.Basic, symbols: Sequence[sympy.Basic]) -> Callable[..., Any]:
    """Return a function of one number or array for each symbol, broadcast over all of them."""
    evaluator = _evaluator(expression, tuple(symbols))

    def function(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        value = np.asarray(evaluator(*arrays)[0], dtype=float)
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        return value if value.shape == shape else np.broadcast_to(value, shape).copy()

    return function
