"""Typeset a report."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING

import sympy

from .check import Check, shortened, summary

if TYPE_CHECKING:
    from .report import Report

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\raggedright
\begin{document}"""
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "*": r"*\allowbreak{}",
}


def is_real(value: sympy.Expr) -> bool:
    """Whether it is a finite real number."""
    return bool(value.is_number and value.evalf().is_real)


def chain(forms: Mapping[str, sympy.Expr]) -> list[sympy.Expr]:
    """Return the different forms of one value, ending in decimals if it is a number."""
    last = list(forms.values())[-1]
    decimal = [sympy.Float(last.evalf(), 6)] if is_real(last) and not last.is_Integer else []
    return [*dict.fromkeys(forms.values()), *decimal]


def document(report: Report) -> str:
    """Return a document that pdfLaTeX compiles."""
    blocks = [_PREAMBLE, rf"\section*{{{_text(report.title)}}}"]
    for heading, model in (("Equations", report.model), ("Expanded", report.expansion)):
        if model is not None:
            blocks += [rf"\subsection*{{{heading}}}", rf"\[{model.latex()}\]"]
    if report.reproduction_number:
        forms = " = ".join(map(sympy.latex, chain(report.reproduction_number)))
        blocks += [r"\subsection*{Well-mixed reproduction number}", rf"\[R_0 = {forms}\]"]
    if report.equilibria:
        blocks.append(r"\subsection*{Equilibria without flux}")
        blocks += [rf"$\displaystyle {each.latex()}$" for each in report.equilibria]
    blocks += [r"\subsection*{Claims}", *map(_check, report.checks)]
    blocks += [*(f"Note: {_text(note)}" for note in report.notes), _text(report.tally)]
    return "".join(map(_greek, "\n\n".join([*blocks, r"\end{document}"]))) + "\n"


def _check(check: Check) -> str:
    lines = [rf"\textbf{{{check.verdict.capitalize()}.}} {_text(check.claim)}"]
    for part, value in summary(check):
        is_short = shortened(value) == str(value)
        shown = f"${sympy.latex(value)}$" if is_short else _text(shortened(value))
        lines.append(f"Residual{f' ({_text(part)})' if part else ''}: {shown}")
    lines += [f"Control: {_text(wrong)} is {result}." for wrong, result in check.controls.items()]
    lines += [_text(check.note)] if check.note else []
    return "\\newline\n\\hspace*{2em}".join(lines)


def _text(words: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in " ".join(words.split()))


def _greek(character: str) -> str:
    """Names such as β are fair in a model, and pdfLaTeX knows them only as commands."""
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"] or len(words) != 4:
        return character
    name = words[3].lower() if words[1] == "SMALL" else words[3].capitalize()
    return rf"\ensuremath{{{sympy.latex(sympy.Symbol(name))}}}"
