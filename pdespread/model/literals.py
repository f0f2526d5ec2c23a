"""Numbers as they were given. Nothing is rounded until a run needs a float."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import sympy
from sympy.core.relational import Relational

from ..errors import InputError
from .functions import FUNCTIONS, as_number, finite, power
from .vocabulary import SpatialOperator

MOST_PLACES = 1000
_MOST_BITS = 13_000  # Python refuses to print a longer integer
_LONGEST_FACTOR_OF_A_LOG = 1000
_ROUNDING = 1e-12
_SIGN_BLIND = frozenset({"sum", "product", "negative", "inverse", "exp", "sin", "cos", "provided"})


def exact(number: Any) -> sympy.Rational:
    """Return a number or its digits as a fraction, so that 0.1 + 0.2 - 0.3 cancels.

    A float stands for the shortest decimal that gives it, which is the one that Python prints.
    """
    if isinstance(number, numbers.Rational):
        return within_limits(sympy.Rational(int(number.numerator), int(number.denominator)))
    if not isinstance(number, str | Decimal):
        double = float(number)
        is_double = number == (sympy.Float(double) if isinstance(number, sympy.Float) else double)
        number = repr(double) if is_double else str(number)
    try:
        decimal = Decimal(number)
    except InvalidOperation:
        decimal = Decimal("NaN")
    if not decimal.is_finite() or math.isinf(float(decimal)):
        raise InputError("a number in it is not finite")
    if decimal and -int(decimal.as_tuple().exponent) > MOST_PLACES:
        raise InputError(f"a number in it has more than the limit of {MOST_PLACES:,} decimals")
    return sympy.Rational(*decimal.as_integer_ratio()) if decimal else sympy.S.Zero


def within_limits(fraction: sympy.Rational) -> sympy.Rational:
    """Refuse a fraction that overflows a float, or is too long to print."""
    if max(fraction.p.bit_length(), fraction.q.bit_length()) > _MOST_BITS:
        raise InputError(f"a constant in it is longer than the limit of {_MOST_BITS:,} bits")
    return finite(fraction)


class HeldPower(sympy.AtomicExpr):
    """A power of a positive constant, such as 0.999**1000, that is too long to multiply out.

    Algebra takes it for a name, and a run for a number.
    """

    __slots__ = ("base", "exponent")
    base: sympy.Expr
    exponent: sympy.Rational
    is_commutative = is_number = is_positive = True

    def __new__(cls, base: sympy.Expr, exponent: sympy.Rational) -> HeldPower:
        held = super().__new__(cls)
        held.base, held.exponent = base, exponent
        return held

    def __getnewargs__(self) -> tuple[sympy.Expr, sympy.Rational]:
        return self.base, self.exponent

    _hashable_content = __getnewargs__

    @property
    def written(self) -> sympy.Expr:
        """The power as an unevaluated SymPy expression."""
        is_plain = self.exponent == 1
        return self.base if is_plain else sympy.Pow(self.base, self.exponent, evaluate=False)

    def _eval_evalf(self, bits: int) -> sympy.Float:
        return self.written.evalf(bits // 3 + 5)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.written)})"

    _pythoncode = _numpycode = _mpmathcode = _sympystr

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.written)}\right)"


class HeldConstant(sympy.AtomicExpr):
    """A constant that floats may misjudge, such as floor(tanh(200)) or 1e-2000.

    SymPy takes it for a name, a run takes its `estimate`, and interval arithmetic carries out its
    `operation` on its `operands`.
    """

    __slots__ = ("estimate", "operands", "operation", "text")
    text: str
    estimate: sympy.Expr
    operation: str
    operands: tuple[sympy.Basic, ...]
    is_commutative = is_real = True
    is_number = False  # or SymPy would compare its estimate

    def __new__(cls, *parts: Any) -> HeldConstant:
        held = super().__new__(cls)
        held.text, held.estimate, held.operation, held.operands = parts
        return held

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.text, self.estimate, self.operation, self.operands

    def _hashable_content(self) -> tuple[str]:
        return (self.text,)

    def _eval_evalf(self, bits: int) -> sympy.Expr:
        return self.estimate.evalf(bits // 3 + 5)

    def _sympystr(self, _: Any) -> str:
        return self.text

    def _pythoncode(self, _: Any) -> str:
        return f"({float(self)!r})"

    _numpycode = _mpmathcode = _pythoncode

    def _latex(self, _: Any) -> str:
        return rf"\mathtt{{{self.text}}}"


def is_sign_blind(operation: str, operands: Sequence[sympy.Basic]) -> bool:
    """Whether SymPy carries out the operation without judging the size of its operands."""
    return operation in _SIGN_BLIND or (operation == "power" and operands[1].is_Integer)


def held_if_delicate(
    value: sympy.Basic, operation: str, operands: Sequence[sympy.Basic]
) -> sympy.Basic:
    """Return SymPy's value of an operation, but hold it if that may rest on rounding."""
    if is_sign_blind(operation, operands) or not all(each.is_number for each in operands):
        return value
    parts = sympy.preorder_traversal(sympy.Tuple(*operands))
    if not any(map(_looks_whole, parts)) or value.has(SpatialOperator, Relational):
        return value  # a comparison that is still there has not been judged
    if operation.isidentifier() and operation != "power":
        text = f"{operation}({', '.join(map(str, operands))})"
    else:
        signs = operation.replace("power", "**").split()
        rest = (f" {sign} ({each})" for sign, each in zip(signs, operands[1:], strict=True))
        text = f"(({operands[0]}){''.join(rest)})"
    return HeldConstant(text, as_number(value), operation, tuple(operands))


def _looks_whole(constant: sympy.Expr) -> bool:
    """Whether it is no fraction, and yet floats cannot tell it from a whole number."""
    if not constant.is_number or constant.is_Rational or constant.has(sympy.Integral):
        return False
    try:
        value, size = float(constant), max(abs(float(t)) for t in sympy.Add.make_args(constant))
    except (TypeError, OverflowError):
        return False
    return abs(value) < 1e9 and abs(value - round(value)) < _ROUNDING * size


def exact_power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Raise to a power, holding the constant that `power` would round."""
    value = power(base, exponent)
    if not value.has(sympy.Float):
        return value
    number, rest = base.as_coeff_Mul()
    constants = [each for each in sympy.Mul.make_args(rest) if each.is_number and each.is_positive]
    constant = sympy.Mul(*constants)
    held = HeldPower(abs(number) * constant, exponent)
    return held * power(sympy.sign(number) * rest / constant, exponent)


def exact_call(name: str, arguments: list[sympy.Basic]) -> sympy.Expr:
    """Call a function of the language, holding the constants that it would round."""
    if name == "sqrt":
        return exact_power(arguments[0], sympy.S.Half)
    if name == "exp":
        arguments = [sympy.Add(*map(_with_held_factor, sympy.Add.make_args(arguments[0])))]
    return FUNCTIONS[name][0](*arguments)


def _with_held_factor(term: sympy.Expr) -> sympy.Expr:
    # SymPy turns exp(n*log(2)) into the exact integer 2**n.
    number, rest = term.as_coeff_Mul()
    if rest.has(sympy.log) and abs(number) > _LONGEST_FACTOR_OF_A_LOG:
        return sympy.sign(number) * HeldPower(abs(number), sympy.S.One) * rest
    return term
