"""Typeset the parts of a report."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping

import sympy

from .check import Check, shortened, summary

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


def document(title: str, blocks: Iterable[str]) -> str:
    """Return a document that pdfLaTeX compiles."""
    whole = [_PREAMBLE, rf"\section*{{{escaped(title)}}}", *blocks, r"\end{document}"]
    return "".join(map(_greek, "\n\n".join(whole))) + "\n"


def paragraph(check: Check) -> str:
    """Return a claim with its verdict, its residuals and its controls."""
    lines = [rf"\textbf{{{check.verdict.capitalize()}.}} {escaped(check.claim)}"]
    for part, value in summary(check):
        is_short = shortened(value) == str(value)
        shown = f"${sympy.latex(value)}$" if is_short else escaped(shortened(value))
        lines.append(f"Residual{f' ({escaped(part)})' if part else ''}: {shown}")
    lines += [f"Control: {escaped(wrong)} is {result}." for wrong, result in check.controls.items()]
    lines += [escaped(check.note)] if check.note else []
    return "\\newline\n\\hspace*{2em}".join(lines)


def escaped(words: str) -> str:
    """Return text with none of it left as markup."""
    return "".join(_ESCAPES.get(character, character) for character in " ".join(words.split()))


def _greek(character: str) -> str:
    """Names such as β are fair in a model, and pdfLaTeX knows them only as commands."""
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"] or len(words) != 4:
        return character
    name = words[3].lower() if words[1] == "SMALL" else words[3].capitalize()
    return rf"\ensuremath{{{sympy.latex(sympy.Symbol(name))}}}"
