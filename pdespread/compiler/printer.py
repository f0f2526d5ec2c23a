"""Write expressions as the Python that numba compiles.

The text is assembled from numbers, fixed words and checked identifiers alone.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import count

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from .. import jit
from ..model import Abs, Max, Min
from . import primitives

_CALLS = {
    sympy.Abs: "abs",
    Abs: "abs",
    sympy.ceiling: "np.ceil",
    sympy.floor: "np.floor",
    sympy.sign: "np.sign",
    sympy.Max: "max",
    sympy.Min: "min",
    Max: "max",
    Min: "min",
    sympy.cot: "1.0/math.tan",
}
_LARGEST_PRODUCT = 16
# What the generated modules call their own variables and imports.
_TAKEN = re.compile(
    r"[a-z]|(k|v|rate|out|flux|left|right|slope)_?\d+|math|np|abs|min|max|range|shift|kernel|entry|inline"
    r"|no_overlap|keep|gain|back|here|ahead|low|high|maps|constants|pitch|out|work|behind|beyond|along"
    r"|aligned_stack|map_pitch|ARRAYS"
)


class Identifiers:
    """Gives each of a user's names a Python identifier that is safe in a generated module."""

    def __init__(self) -> None:
        self._given: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        if name not in self._given:
            wish = name.strip("_") if re.fullmatch(r"\w+", name, re.ASCII) else "name"
            while (
                keyword.iskeyword(wish)
                or _TAKEN.fullmatch(wish)
                or hasattr(jit, wish)
                or wish in self._given.values()
            ):
                wish += "_"
            self._given[name] = wish
        return self._given[name]


def assignments(
    targets: Sequence[str], expressions: Iterable[sympy.Basic], name: Callable[[sympy.Symbol], str]
) -> list[str]:
    """Return lines that compute each expression into its target, and shared parts only once."""
    temporaries = (sympy.Symbol(f"_v{k}", real=True) for k in count())
    shared, results = sympy.cse(list(expressions), symbols=temporaries)
    local = {symbol: symbol.name[1:] for symbol, _ in shared}
    write = Printer(lambda symbol: local.get(symbol) or name(symbol))
    pairs = [
        *((local[symbol], value) for symbol, value in shared),
        *zip(targets, results, strict=True),
    ]
    return [f"{target} = {write(value)}" for target, value in pairs]


class Printer:
    """Writes one expression, with `name` giving the text for each symbol."""

    def __init__(self, name: Callable[[sympy.Symbol], str]) -> None:
        self._name = name

    def __call__(self, node: sympy.Basic) -> str:
        if node.is_Symbol:
            return self._name(node)
        if isinstance(node, BooleanAtom):
            return str(bool(node))
        if node.is_Atom:
            return repr(float(node)) if node.is_finite else "math.nan"
        if node.is_Add:
            terms = sorted(node.args, key=lambda term: term.could_extract_minus_sign())
            return " + ".join(map(self, terms)).replace(" + -", " - ")
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow:
            return self._power(*node.args)
        if isinstance(node, Relational):
            return f"({self(node.lhs)} {node.rel_op} {self(node.rhs)})"
        return self._choice(node) or self._call(node)

    def _factor(self, node: sympy.Basic) -> str:
        text = self(node)
        is_simple = not (node.is_Add or node.is_Mul or text.startswith(("-", "1.0/")))
        return text if is_simple else f"({text})"

    def _product(self, node: sympy.Mul) -> str:
        coefficient, rest = node.as_coeff_mul()
        factors = [*([abs(coefficient)] if abs(coefficient) != 1 else []), *rest]
        return "-" * bool(coefficient < 0) + "*".join(map(self._factor, factors))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        if exponent.is_Number and exponent < 0:
            return f"1.0/({self._power(base, -exponent)})"
        if exponent == 1:
            return self(base)
        if exponent == sympy.S.Half:
            return f"math.sqrt({self(base)})"
        if exponent.is_Integer and exponent <= _LARGEST_PRODUCT:
            return f"({'*'.join([self._factor(base)] * int(exponent))})"
        return f"power({self(base)}, {self(exponent)})"

    def _choice(self, node: sympy.Basic) -> str | None:
        if isinstance(node, sympy.Piecewise):
            text = "math.nan"
            for value, when in reversed([pair.args for pair in node.args]):
                text = (
                    self(value)
                    if when is sympy.true
                    else f"({self(value)} if {self(when)} else {text})"
                )
            return text if text.startswith("(") else f"({text})"
        forms = {
            sympy.And: "(" + " & ".join(["{}"] * len(node.args)) + ")",
            sympy.Or: "(" + " | ".join(["{}"] * len(node.args)) + ")",
            sympy.Not: "(not {})",
            sympy.ITE: "({1} if {0} else {2})",
            sympy.Heaviside: "(1.0 if {0} > 0.0 else (0.0 if {0} < 0.0 else {1}))",
            primitives.gate: "({1} if {0} != 0.0 else 0.0)",
            primitives.median: "max(min({0}, {1}), min(max({0}, {1}), {2}))",
            primitives.positive: "(0.0 if {0} < 0.0 else {0})",
        }
        form = forms.get(type(node))
        return form and form.format(*map(self, node.args))

    def _call(self, node: sympy.Basic) -> str:
        name = type(node).__name__
        function = _CALLS.get(type(node)) or (name if hasattr(jit, name) else f"math.{name}")
        return f"{function}({', '.join(map(self, node.args))})"
