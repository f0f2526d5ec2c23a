"""Turn text, a number or a user's own SymPy expression into a checked expression."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..errors import InputError, suggest
from ..limits import MAX_EXPRESSION_CHARACTERS, MAX_EXPRESSION_NODES
from .calculus import product, tensor, vector, without_div
from .functions import FUNCTIONS, as_condition, as_number, finite
from .grammar import COMPARISONS, Reader, Step, is_name
from .literals import exact, exact_call, exact_power, held_if_delicate, within_limits
from .numeric import can_evaluate
from .vectors import keep_pairs
from .vocabulary import SpatialOperator, div, symbol

_NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)
_LOGIC = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}
_ARITHMETIC: dict[str, Callable[..., sympy.Expr]] = {
    "sum": sympy.Add,
    "product": product,
    "vector": vector,
    "tensor": tensor,
    "negative": lambda value: -value,
    "inverse": lambda value: 1 / keep_pairs(value),
    "power": exact_power,
}


def parse(source: Any, what: str = "the expression") -> sympy.Expr:
    """Return `source` as a SymPy expression, with every number exact.

    Args:
        source: Text in the language of models, a number, or a SymPy expression.
        what: The words that name it in an error.
    """
    return as_number(_read(source, what))


def parse_equation(source: Any, what: str) -> sympy.Expr:
    """Return a right side, in which `div` stays as it is written. `what` names it in an error."""
    return as_number(_read(source, what, keeps_div=True))


def parse_condition(source: Any, what: str = "the condition") -> sympy.Basic:
    """Return `source` as a SymPy condition. `what` names it in an error."""
    return as_condition(_read(source, what))


def as_written(text: str) -> sympy.Basic:
    """Return the steps of a text that `parse` accepts, before anything is simplified."""
    return Reader(text).read()


def _read(source: Any, what: str, keeps_div: bool = False) -> sympy.Basic:
    try:
        if isinstance(source, str | sympy.Basic):
            read = _read_text(source) if isinstance(source, str) else _adopt(source)
            return read if keeps_div or not read.has(div) else without_div(read)
        if isinstance(source, numbers.Real | Decimal) and not isinstance(source, bool):
            return exact(source)
        raise InputError(f"it must be text, a number or SymPy, not {type(source).__name__}")
    except (InputError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        shown = source if isinstance(source, str) else type(source).__name__
        shown = shown if len(shown) <= 80 else shown[:77] + "..."
        quoted = f' "{shown}"' if isinstance(source, str) else ""
        cause = str(error) or "a constant in it is too large"
        cause += "" if cause.endswith((".", "?")) else "."
        raise InputError(f"Cannot read {what}{quoted}: {cause}") from None


@lru_cache(maxsize=1024)
def _read_text(text: str) -> sympy.Basic:
    if len(text) > MAX_EXPRESSION_CHARACTERS:
        raise InputError(f"it is longer than the limit of {MAX_EXPRESSION_CHARACTERS:,} characters")
    return _checked(built(Reader(text).read()))


def built(step: sympy.Basic) -> sympy.Basic:
    """Carry out the steps in SymPy, which simplifies as it goes."""
    if not isinstance(step, Step):
        return step
    name, operands = step.operation, [built(each) for each in step.operands]
    return held_if_delicate(_carried_out(name, operands), name, operands)


def _carried_out(name: str, operands: list[sympy.Basic]) -> sympy.Basic:
    if name in _LOGIC:
        return _LOGIC[name](*map(as_condition, operands))
    if name != "where":
        operands = [as_number(each) for each in operands]
    if name in FUNCTIONS:
        return finite(exact_call(name, operands))
    if name == "inverse" and operands[0] == 0:
        raise InputError("it divides by zero")
    if name in _ARITHMETIC:
        value = _ARITHMETIC[name](*operands)
        # 1/1e-400 may be one factor of a product that is finite.
        return value if name == "inverse" else finite(value)
    signs = zip(name.split(), pairwise(operands), strict=True)
    return sympy.And(*(COMPARISONS[sign](*pair) for sign, pair in signs))


def _adopt(expression: sympy.Basic) -> sympy.Basic:
    """Match symbols and functions by name, whatever assumptions their author gave them."""
    check_size(expression)
    for free in expression.free_symbols:
        if not is_name(free.name):
            raise InputError(f"'{free.name}' is not a name. Use letters, digits and '_'")
    renamed = {free: symbol(free.name) for free in expression.free_symbols}
    decimals = {number: exact(number) for number in expression.atoms(sympy.Float)}
    expression = expression.xreplace({**renamed, **decimals})
    return _checked(expression.replace(lambda node: isinstance(node, AppliedUndef), _known_call))


def _known_call(call: AppliedUndef) -> sympy.Expr:
    name = call.func.__name__
    if name not in FUNCTIONS:
        raise InputError(f"'{name}' is not a function.{suggest(name, FUNCTIONS)}")
    return exact_call(name, list(call.args))


def check_size(expression: sympy.Basic) -> None:
    """Refuse an expression that is too large to work with."""
    for count, _ in enumerate(sympy.preorder_traversal(expression)):
        if count > 5 * MAX_EXPRESSION_NODES:
            raise InputError(f"it expands past the limit of {5 * MAX_EXPRESSION_NODES:,} parts")


def _checked(expression: sympy.Basic) -> sympy.Basic:
    check_size(expression)
    for node in sympy.preorder_traversal(expression):
        if node.is_Atom and node in _NOT_FINITE:
            raise InputError("a constant in it is infinite, undefined or not real")
        if node.is_Rational:
            within_limits(node)
        if isinstance(node, tensor):
            raise InputError("a tensor must multiply a vector, as in [[a, b], [b, c]]*grad(u)")
        if not (isinstance(node, SpatialOperator) or can_evaluate(node)):
            raise InputError(f"SymPy's {type(node).__name__} is not supported")
    return expression
