"""The transitions and kernels of a model."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from ..errors import InputError, suggest
from .parser import parse
from .vocabulary import KERNEL_VARIABLES, RESERVED_NAMES, SpatialOperator, names_in

EDGES = ("closed", "reflect")
AS_WRITTEN = "as written"


@dataclass(frozen=True)
class Transition:
    """One arrow of a model, as `Model.transitions` lists it.

    Attributes:
        source: The compartment that people leave, or None if they come from outside.
        target: The compartment that they enter, or None if they leave the system.
        rate: The density that makes the transition per unit of time, as a SymPy expression.
        note: "as written" if the rate is movement that has no flux form, and else empty.
    """

    source: str | None
    target: str | None
    rate: sympy.Expr
    note: str = field(default="", kw_only=True)

    @property
    def label(self) -> str:
        """The arrow, such as "S -> I"."""
        arrow = f"{self.source or ''} -> {self.target or ''}".strip()
        return f"{arrow} ({self.note})" if self.note else arrow

    @property
    def counter(self) -> str:
        """The name of the compartment that counts it, such as "S_to_I"."""
        ends = f"{self.source or 'outside'}_to_{self.target or 'outside'}"
        return "_".join([ends, *self.note.split()])


@dataclass(frozen=True)
class Kernel:
    """The weight that `conv` gives to other places. A model lists these in `kernels`.

    Args:
        shape: An expression in the distance `r`, or in home (`x`, `y`), the place visited
            (`zx`, `zy`) and `t`. It may use parameters, and it is not normalised.
        edge: With "closed" the integral covers the domain only, and with "reflect" the domain
            is mirrored at its walls.
    """

    shape: sympy.Expr
    edge: str = "closed"

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", parse(self.shape, "the shape"))
        if self.shape.has(SpatialOperator):
            raise InputError("A shape cannot hold grad, laplace, conv, integral or lag.")
        if self.edge not in EDGES:
            raise InputError(f"'{self.edge}' is not an edge.{suggest(self.edge, EDGES)}")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names in the shape that need a value."""
        return tuple(sorted(names_in(self.shape) - KERNEL_VARIABLES - RESERVED_NAMES))


def read_transition(label: str, rate: Any, compartments: Collection[str]) -> Transition:
    """Read an arrow such as "S -> I", "I ->" or "-> S"."""
    arrow = str(label).removesuffix(f" ({AS_WRITTEN})")
    ends = [end.strip() or None for end in re.split("->|→", arrow)]
    note = "" if arrow == str(label) else AS_WRITTEN
    if len(ends) != 2 or ends[0] == ends[1] or (note and ends[0]):
        raise InputError(
            f"The transition '{label}' must read \"A -> B\" for two different compartments, "
            '"A ->" or "-> A".'
        )
    for end in ends:
        if end is not None and end not in compartments:
            raise InputError(
                f"The transition '{label}' names '{end}', which is not a compartment."
                + suggest(end, compartments)
            )
    return Transition(ends[0], ends[1], parse(rate, f"the rate of '{label}'"), note=note)


def read_kernel(name: str, given: Any) -> Kernel:
    """Read a shape, or a table with `shape` and `edge`."""
    if isinstance(given, Kernel):
        return given
    table = given if isinstance(given, Mapping) else {"shape": given}
    try:
        for key in table:
            if key not in ("shape", "edge"):
                raise InputError(f"'{key}' is not a key.{suggest(key, ('shape', 'edge'))}")
        if "shape" not in table:
            raise InputError("It needs a 'shape'.")
        return Kernel(**table)
    except InputError as error:
        raise InputError(f"Kernel '{name}': {error}") from None
