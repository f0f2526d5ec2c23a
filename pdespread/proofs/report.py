"""What was derived and checked for one model, as text, JSON or LaTeX."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from ..model import Model, solved_as_written
from . import latex
from .check import Check
from .equilibria import Equilibrium
from .ill_posedness import DiffusionBlock

_RECOVERED = {
    "fluxes": "flux of {}",
    "transitions": "{}",
    "as_written": "no divergence in the equation of {}, so solved as written",
}


@dataclass(frozen=True)
class Report:
    """What `verify` returns. It is true only if every claim is proved and every control refuted.

    Attributes:
        title: The name of the model, the scenario or the paper.
        checks: Every claim with its verdict, those of the equilibria included.
        model: The model, if the claims are about one.
        equilibria: The steady states without flux that were found.
        reproduction_number: The well-mixed R0 as a "formula" and, with values put in, a "value".
        expansion: The model with its convolutions expanded, if that was asked for.
        notes: What was left out or assumed.
        diffusion: The blocks of the diffusion matrix, with the conditions that make each ill-posed.
    """

    title: str
    checks: tuple[Check, ...]
    model: Model | None = None
    equilibria: tuple[Equilibrium, ...] = ()
    reproduction_number: Mapping[str, sympy.Expr] | None = None
    expansion: Model | None = None
    notes: tuple[str, ...] = ()
    diffusion: tuple[DiffusionBlock, ...] = field(default=(), kw_only=True)

    def __bool__(self) -> bool:
        return all(self.checks)

    @property
    def tally(self) -> str:
        """The count of each verdict, as a sentence."""
        verdicts = Counter(check.verdict for check in self.checks)
        text = ", ".join(f"{verdicts[v]} {v}" for v in ("proved", "refuted", "undecided"))
        controls = [verdict for check in self.checks for verdict in check.controls.values()]
        if controls:
            text += f"; {controls.count('refuted')} of {len(controls)} negative controls refuted"
        return f"{text}."

    def __str__(self) -> str:
        blocks = [self.title]
        for heading, model in (("Equations", self.model), ("Expanded", self.expansion)):
            if model is not None:
                blocks.append("\n    ".join([heading, *str(model).splitlines()]))
        if found := _recovered(self.model):
            lines = (
                f"{words.format(key)}: {text}"
                for part, words in _RECOVERED.items()
                for key, text in found[part].items()
            )
            blocks.append("\n    ".join(["Recovered from the printed equations", *lines]))
        if self.diffusion:
            lines = (line for block in self.diffusion for line in str(block).splitlines())
            blocks.append("\n    ".join(["Diffusion matrix", *lines]))
        if self.reproduction_number:
            forms = " = ".join(map(str, latex.chain(self.reproduction_number)))
            blocks.append(f"Well-mixed reproduction number\n    R0 = {forms}")
        notes = (f"Note: {note}" for note in self.notes)
        return "\n\n".join([*blocks, *map(str, self.checks), *notes, self.tally])

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def latex(self) -> str:
        """Return the report as a whole LaTeX document."""
        blocks = []
        for heading, model in (("Equations", self.model), ("Expanded", self.expansion)):
            if model is not None:
                blocks += [rf"\subsection*{{{heading}}}", rf"\[{model.latex()}\]"]
        if self.diffusion:
            blocks += [r"\subsection*{Diffusion matrix}", *(b.latex() for b in self.diffusion)]
        if self.reproduction_number:
            forms = " = ".join(map(sympy.latex, latex.chain(self.reproduction_number)))
            blocks += [r"\subsection*{Well-mixed reproduction number}", rf"\[R_0 = {forms}\]"]
        if self.equilibria:
            blocks.append(r"\subsection*{Equilibria without flux}")
            blocks += [rf"$\displaystyle {each.latex()}$" for each in self.equilibria]
        blocks += [r"\subsection*{Claims}", *map(latex.paragraph, self.checks)]
        blocks += [
            *(f"Note: {latex.escaped(note)}" for note in self.notes),
            latex.escaped(self.tally),
        ]
        return latex.document(self.title, blocks)

    def summary(self) -> dict[str, Any]:
        """Return the report in JSON's types, with expressions as text.

        Returns:
            What `pdespread verify --json` prints.
        """
        value = (self.reproduction_number or {}).get("value")
        return {
            "title": self.title,
            "ok": bool(self),
            "equations": _equations(self.model),
            "recovered": _recovered(self.model),
            "expansion": _equations(self.expansion),
            "conserved": [_texts(weights) for weights in self.model.conserved]
            if self.model
            else [],
            "diffusion": [block.summary() for block in self.diffusion],
            "equilibria": [
                {
                    "state": _texts(each.state),
                    "constants": list(each.constants),
                    "conditions": _texts(each.conditions),
                }
                for each in self.equilibria
            ],
            "R0": self.reproduction_number
            and {
                **_texts(self.reproduction_number),
                "number": float(value) if value is not None and latex.is_real(value) else None,
            },
            "checks": [
                {
                    "claim": check.claim,
                    "verdict": check.verdict,
                    "residuals": _texts(check.residuals),
                    "note": check.note,
                    "controls": dict(check.controls),
                }
                for check in self.checks
            ],
            "notes": list(self.notes),
        }


def _texts(expressions: Mapping[str, sympy.Expr]) -> dict[str, str]:
    return {name: str(expression) for name, expression in expressions.items()}


def _recovered(model: Model | None) -> dict[str, dict[str, str]] | None:
    """Return what printed equations were found to hold, or None for a model in flux form."""
    if model is None or (as_written := solved_as_written(model)) is None:
        return None
    rates = {each.label: each.rate for each in model.transitions if not each.note}
    return dict(zip(_RECOVERED, map(_texts, (model.fluxes, rates, as_written)), strict=True))


def _equations(model: Model | None) -> dict[str, str] | None:
    if model is None:
        return None
    return {name: str(e.rhs) for name, e in zip(model.compartments, model.equations, strict=True)}
