"""The text of a generated module, loop by loop."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy

from ..model import T
from .discrete import Discretisation
from .hoisting import SCALAR, ConstantTable, Hoister
from .printer import Identifiers, Printer, assignments

_IMPORTS = """import math

import numpy as np

from pdespread.jit import (
    aligned_stack, entry, inline, kernel, no_overlap, shift,
    exp, fitted, fitted_by_diffusion, fitted_by_drift, log, power, ratio, tanh, upwind,
)"""

_PROMISES = ["no_overlap()", "aligned_stack()"]


def line(pointer: str, index: int, offset: str = "", pitch: str = "pitch") -> str:
    """Return the text that reads column j, plus `offset`, in one line of a row."""
    start = {0: "", 1: f"{pitch} + "}.get(index, f"{index}*{pitch} + ")
    return f"{pointer}[{start}j{offset}]"


def indent(lines: Iterable[str], levels: int = 1) -> list[str]:
    """Indent lines of code."""
    return ["    " * levels + text for text in lines]


class ModuleWriter:
    """Collects the functions of a module, and the constants that they share."""

    def __init__(self, scheme: Discretisation, title: str, shared: Hoister | None = None) -> None:
        self.scheme = scheme
        self.hoister = Hoister(scheme, shared)
        self.identifier = Identifiers()
        self._parts = [f'"""{title}"""\n\n{_IMPORTS}']
        self._parts[0] += "\nfrom pdespread.jit import to_bits" * bool(scheme.in_row)
        for slot in scheme.slots:
            self.identifier(slot.name)

    def add(self, lines: Iterable[str]) -> None:
        """Add a function."""
        self._parts.append("\n".join(lines))

    def finish(self) -> tuple[str, ConstantTable]:
        """Return the source, and what computes its constants."""
        return "\n\n\n".join(self._parts) + "\n", ConstantTable(self.hoister)

    def loop(
        self,
        name: str,
        arguments: Sequence[str],
        results: Mapping[str, sympy.Basic],
        reads: Mapping[sympy.Symbol, str],
        then: Callable[[Printer], Iterable[str]] = lambda write: (),
    ) -> None:
        """Add a loop over columns j that computes hoisted `results`, and then further lines.

        `reads` has the text that loads each symbol. Array constants are read from `maps`.
        """
        before: dict[str, str] = {}
        loads: dict[str, str] = {}

        def named(symbol: sympy.Symbol) -> str:
            if symbol == T:
                return "t"
            constant = self.hoister.by_symbol.get(symbol)
            if constant is None:
                local = self.identifier(symbol.name)
                loads[local] = f"{local} = {reads[symbol]}"
                return local
            value = constant.expression
            local = self.identifier(value.name) if value.is_Symbol else symbol.name[1:]
            note = "" if value.is_Symbol else f"  # {_describe(value)}"
            if constant.place == SCALAR:
                before[local] = f"{local} = constants[{constant.index}]{note}"
            else:
                loads[local] = f"{local} = {line('maps', constant.index, pitch='map_pitch')}{note}"
            return local

        body = [*assignments(list(results), results.values(), named), *then(Printer(named))]
        head = ["@kernel", f"def {name}({', '.join(arguments)}, n):", *indent(_PROMISES)]
        loop = ["for j in range(n):", *indent([*sorted(loads.values()), *body] or ["pass"])]
        self.add([*head, *indent([*sorted(before.values()), *loop])])


def _describe(expression: sympy.Expr) -> str:
    return textwrap.shorten(re.sub(r"\b_", "", str(expression)), 90, placeholder=" ...")
