"""Read the text of an expression. Nothing in it ever reaches Python's evaluator."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from decimal import Decimal

import sympy
from sympy.core.symbol import Str

from ..errors import InputError, suggest
from ..limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_NODES
from .functions import FUNCTIONS
from .literals import MOST_PLACES, HeldConstant, HeldPower, exact
from .vocabulary import RESERVED_NAMES, Across, sum_groups, symbol

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# Brackets straight after a name or a bracket hold labels of groups, such as 0-4, and no arithmetic.
_LABELS = r"(?<=[\w)])\[[^][]*\]"
_TOKEN = re.compile(rf"{_LABELS}|{_NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_PRINTED_SIGNS = {"−": "-", "–": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_TYPED = str.maketrans({**_PRINTED_SIGNS, "²": "**2", "³": "**3"})
COMPARISONS = {
    "<": sympy.Lt,
    "<=": sympy.Le,
    ">": sympy.Gt,
    ">=": sympy.Ge,
    "==": sympy.Eq,
    "!=": sympy.Ne,
}
_HINTS = {
    "=": " Compare with '=='.",
    "&": " Write 'and'.",
    "|": " Write 'or'.",
    "%": " Write mod(a, b).",
    ",": " Decimals take a point.",
    "if": " Write where(condition, a, b).",
}


def is_name(text: object) -> bool:
    """Whether `text` can stand as a name in an expression."""
    return isinstance(text, str) and text.isidentifier() and not text.startswith("_")


def _literal(digits: str) -> sympy.Expr:
    """Return a number in a text as a fraction, or hold it if it has too many decimals for one."""
    start, _, end = digits.lower().partition("e")
    exponent, factor = int(end or 0), sympy.Rational(*Decimal(start).as_integer_ratio())
    if len(start.partition(".")[2]) - exponent <= MOST_PLACES or math.isinf(float(digits)):
        return exact(digits)
    operands = factor, HeldPower(sympy.Integer(10), sympy.Integer(exponent))
    return factor and HeldConstant(digits, sympy.Float(float(digits)), "product", operands)


class Step(sympy.Basic):
    """One operation on its operands, as it was written. Nothing simplifies it.

    The operation is a function's name, "sum", "product", "negative", "inverse", "power", "and",
    "or", "not", "vector", "tensor", or the signs of comparisons in a chain, such as "< <=".
    """

    def __new__(cls, operation: str | Str, *operands: sympy.Basic) -> Step:
        name = Str(operation) if isinstance(operation, str) else operation
        return super().__new__(cls, name, *operands)

    @property
    def operation(self) -> str:
        """The name of the operation."""
        return str(self.args[0].name)

    @property
    def operands(self) -> tuple[sympy.Basic, ...]:
        """What it acts on."""
        return tuple(self.args[1:])


class Reader:
    """A recursive-descent reader, with one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.findall(text.translate(_TYPED))[::-1]
        self._depth = 0
        if len(self._tokens) > MAX_EXPRESSION_NODES:
            raise InputError(f"it has more than the limit of {MAX_EXPRESSION_NODES:,} parts")

    def read(self) -> sympy.Basic:
        """Read the whole text as a tree of steps, whose leaves are names and exact numbers."""
        if not self._tokens:
            raise InputError("it is empty")
        value = self._disjunction()
        if self._tokens:
            raise self._unexpected()
        return value

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else ""

    def _unexpected(self) -> InputError:
        if not self._tokens:
            return InputError("it ends too early. Check its brackets and its last operator")
        token = self._tokens[-1]
        hint = " Write '*' between factors." if token[0].isalnum() or token == "(" else ""
        if re.search("[₀-₉]", token):
            hint = " Write subscripts as plain digits."
        return InputError(f"'{token}' is not expected there.{_HINTS.get(token, hint)}")

    def _deeper(self, read: Callable[[], sympy.Basic]) -> sympy.Basic:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            raise InputError(f"it nests deeper than the limit of {MAX_EXPRESSION_DEPTH}")
        value = read()
        self._depth -= 1
        return value

    def _disjunction(self) -> sympy.Basic:
        parts = [self._conjunction()]
        while self._take("or"):
            parts.append(self._conjunction())
        return Step("or", *parts) if len(parts) > 1 else parts[0]

    def _conjunction(self) -> sympy.Basic:
        parts = [self._comparison()]
        while self._take("and"):
            parts.append(self._comparison())
        return Step("and", *parts) if len(parts) > 1 else parts[0]

    def _comparison(self) -> sympy.Basic:
        if self._take("not"):
            return Step("not", self._deeper(self._comparison))
        sides, signs = [self._sum()], []
        while sign := self._take(*COMPARISONS):
            signs.append(sign)
            sides.append(self._sum())
        return Step(" ".join(signs), *sides) if signs else sides[0]

    def _sum(self) -> sympy.Basic:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else Step("negative", self._product()))
        return Step("sum", *terms) if len(terms) > 1 else terms[0]

    def _product(self) -> sympy.Basic:
        factors = [self._power()]
        while sign := self._take("*", "/"):
            factors.append(self._power() if sign == "*" else Step("inverse", self._power()))
        return Step("product", *factors) if len(factors) > 1 else factors[0]

    def _power(self) -> sympy.Basic:
        if sign := self._take("+", "-"):
            return Step("sum" if sign == "+" else "negative", self._deeper(self._power))
        base = self._atom()
        if self._tokens and self._tokens[-1][0] + self._tokens[-1][-1] == "[]":
            if base.is_Number or str(base) in RESERVED_NAMES:
                raise InputError(f"'[' is not expected after {base}, which has no groups")
            base = Step("mix", Across("pick", self._tokens.pop()[1:-1].strip()), base)
        return Step("power", base, self._deeper(self._power)) if self._take("**", "^") else base

    def _atom(self) -> sympy.Basic:
        if self._take("("):
            value = self._deeper(self._disjunction)
            if not self._take(")"):
                raise self._unexpected()
            return value
        if self._take("["):
            return _array(self._listed("]"))
        token = self._tokens[-1] if self._tokens else ""
        if re.fullmatch(_NUMBER, token):
            return _literal(self._tokens.pop())
        if not is_name(token) or token in {"and", "or", "not"}:
            raise self._unexpected()
        self._tokens.pop()
        if self._take("("):
            return self._call(token)
        return sympy.pi if token in {"pi", "π"} else symbol(token)

    def _call(self, name: str) -> sympy.Basic:
        if name not in FUNCTIONS:
            hint = self._call_hint(name)
            raise InputError(f"'{name}' is not a function, and a product needs '*'.{hint}")
        arguments = self._listed(")")
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            count = str(fewest) if fewest == most else f"{fewest} to {most}"
            raise InputError(f"{name} takes {count} argument{'s' * (most > 1)}")
        if name == "sum_groups":  # Its axes are no names with values.
            return Step("mix", sum_groups(symbol("e"), *arguments[1:]).args[0], arguments[0])
        return Step(name, *arguments)

    def _call_hint(self, name: str) -> str:
        """Guess what an unknown call means, from its name and the tokens in its brackets."""
        rest = self._tokens[::-1]
        inside = "".join(rest[: rest.index(")")]) if ")" in rest else ""
        if delay := re.fullmatch(r"(?:[xy],)*t-([\w.]+)(?:,[xy])*", inside):
            return f" For the value at an earlier time, write lag({name}, {delay[1]})."
        if name.lower() in {"lap", "lapl", "δ", "nabla2", "del2"}:
            return " Did you mean 'laplace'?"
        return suggest(name, FUNCTIONS)

    def _listed(self, closing: str) -> list[sympy.Basic]:
        entries = [self._deeper(self._disjunction)]
        while self._take(","):
            entries.append(self._deeper(self._disjunction))
        if not self._take(closing):
            raise self._unexpected()
        return entries


def _array(entries: list[sympy.Basic]) -> Step:
    """Return the vector [a, b], or the tensor [[a, b], [c, d]]."""
    rows = [e.operands for e in entries if isinstance(e, Step) and e.operation == "vector"]
    if len(entries) != 2 or len(rows) == 1:
        raise InputError(
            "square brackets hold a vector [a, b] or a tensor [[a, b], [b, c]]. "
            "Group terms with round brackets"
        )
    return Step("tensor", *rows[0], *rows[1]) if rows else Step("vector", *entries)
