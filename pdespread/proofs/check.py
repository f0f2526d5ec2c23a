"""A claim, what is left of it after SymPy's work, and the verdict."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy

Verdict = Literal["proved", "refuted", "undecided"]

_LONGEST_RESIDUAL = 400


@dataclass(frozen=True)
class Check:
    """The outcome for one claim. It is true only if the claim is proved.

    `check_equal`, `check_positive` and the checks of a `Problem` make it.

    Attributes:
        claim: The claim in words.
        verdict: "proved" by algebra, "refuted" by a counterexample, or else "undecided".
        residuals: For each part of the claim, what must be zero or, for a sign, positive.
        note: The counterexample of a refuted claim, the reason for an undecided one, or the
            signs of kernels' parameters that a proof assumes.
        controls: The verdict on each deliberately wrong version of the claim.
    """

    claim: str
    verdict: Verdict
    residuals: Mapping[str, sympy.Expr] = field(default_factory=dict)
    note: str = ""
    controls: Mapping[str, Verdict] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.verdict == "proved" and all(v == "refuted" for v in self.controls.values())

    def __str__(self) -> str:
        lines = [f"residual: {_with_decimals(value)}  [{part}]" for part, value in summary(self)]
        lines += [f"control:  {wrong} is {verdict}" for wrong, verdict in self.controls.items()]
        lines.append(f"verdict:  {self.verdict}{'. ' if self.note else ''}{self.note}")
        lines = [line.removesuffix("  []") for line in lines]
        return "\n    ".join([self.claim, *lines]) if self.claim else "\n".join(lines)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))


def summary(check: Check) -> list[tuple[str, sympy.Expr]]:
    """Return the labelled residuals, with all the zeros as one."""
    zeros = [part for part, value in check.residuals.items() if value == 0]
    others = [(part, value) for part, value in check.residuals.items() if value != 0]
    label = "; ".join(filter(None, zeros))
    label = label if len(label) < 80 else f"{len(zeros)} equations"
    return ([(label, sympy.S.Zero)] if zeros else []) + others


def shortened(expression: sympy.Basic) -> str:
    """Return an expression as text, cut off if it would fill the screen."""
    try:
        text = str(expression)
    except ValueError:
        return "an expression with numbers too long to print"
    return text if len(text) <= _LONGEST_RESIDUAL else f"{text[:_LONGEST_RESIDUAL]} ..."


def _with_decimals(value: sympy.Expr) -> str:
    if value.is_number and not value.is_Rational and not value.has(sympy.Integral):
        return f"{shortened(value)} = {value.evalf(3)}"
    return shortened(value)


def all_of(claim: str, steps: Iterable[Check]) -> Check:
    """Join the steps of a proof into one check. A refuted step ends it."""
    residuals: dict[str, sympy.Expr] = {}
    verdict: Verdict = "proved"
    note = ""
    for step in steps:
        for part, value in step.residuals.items():
            label = ", ".join(filter(None, (step.claim, part)))
            while label in residuals:
                label += "'"
            residuals[label] = value
        if step.verdict == "refuted" or (step.verdict == "undecided" and verdict == "proved"):
            verdict, note = step.verdict, step.note
        if verdict == "refuted":
            break
    if not residuals and verdict == "proved":
        return Check(claim, "undecided", note="Nothing was checked.")
    return Check(claim, verdict, residuals, note)
