"""The transitions and kernels of a model."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from ..errors import InputError, naming, suggest
from .groups import Groups, matrix_across, steps_in, words_of
from .parser import parse
from .vocabulary import KERNEL_VARIABLES, RESERVED_NAMES, Across, SpatialOperator, mix, names_in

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
        leaves: The groups that it takes people from, such as "no", or empty for all.
        enters: The groups that it takes them to, such as "yes" or "age+1", or empty for the same.
    """

    source: str | None
    target: str | None
    rate: sympy.Expr
    note: str = field(default="", kw_only=True)
    leaves: str = field(default="", kw_only=True)
    enters: str = field(default="", kw_only=True)

    @property
    def move(self) -> Across | None:
        """The matrix from the groups that people leave to those that they enter, if they differ."""
        return Across("move", self.enters) if self.source and self.enters else None

    @property
    def arrival(self) -> sympy.Expr:
        """The density that enters each group of the target, where `rate` leaves each."""
        return self.rate if self.move is None else mix(self.move, self.rate)

    @property
    def label(self) -> str:
        """The arrow, such as "S -> I"."""
        ends = ((self.source, self.leaves), (self.target, self.enters))
        arrow = " -> ".join(f"{end}[{at}]" if at else end or "" for end, at in ends).strip()
        return f"{arrow} ({self.note})" if self.note else arrow

    @property
    def counter(self) -> str:
        """The name of the compartment that counts it, such as "S_to_I"."""
        leaves, enters = (re.findall(r"\w+", each) for each in (self.leaves, self.enters))
        ends = [self.source or "outside", *leaves, "to", self.target or "outside", *enters]
        return "_".join([*ends, *self.note.split()])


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


def read_transition(
    label: str, rate: Any, compartments: Collection[str], groups: Groups
) -> Transition:
    """Read an arrow such as "S -> I", "I ->", "-> S", "S[no] -> S[yes]" or "S -> S[age+1]"."""
    arrow = str(label).removesuffix(f" ({AS_WRITTEN})")
    ends = [end.strip() or None for end in re.split("->|→", arrow)]
    note = "" if arrow == str(label) else AS_WRITTEN
    if len(ends) != 2 or ends[0] == ends[1] or (note and ends[0]):
        raise InputError(
            f"The transition '{label}' must read \"A -> B\" for two different compartments, "
            '"A ->" or "-> A".'
        )
    (source, leaves), (target, enters) = map(_read_end, ends)
    for end in (source, target):
        if end is not None and end not in compartments:
            raise InputError(
                f"The transition '{label}' names '{end}', which is not a compartment."
                + suggest(end, compartments)
            )
    with naming(f"The transition '{label}'"):
        gates = _gates(groups, leaves if source else enters, enters if source else "")
    if source == target and not enters:
        raise InputError(f"The transition '{label}' leads nowhere. Name the group that it enters.")
    rate = parse(rate, f"the rate of '{label}'")
    # A rate that was read before, as in `replace`, has its gates already.
    for gate in gates - set(sympy.Mul.make_args(rate)):
        rate *= gate
    return Transition(source, target, rate, note=note, leaves=leaves, enters=enters)


def _read_end(end: str | None) -> tuple[str | None, str]:
    found = re.fullmatch(r"(.*?)\s*\[([^][]+)\]", end or "")
    return (found[1], ",".join(words_of(found[2]))) if found else (end, "")


def _gates(groups: Groups, acts_in: str, enters: str) -> set[sympy.Expr]:
    """Return factors that are 1 in the groups in which a transition acts, and 0 in the others."""
    gates = [Across("only", acts_in)] if acts_in else []
    if enters:
        matrix_across(groups, Across("move", enters))
        gates += [Across("movers", enters)] if steps_in(groups, enters) else []
    for gate in gates:
        matrix_across(groups, gate)
    return {mix(gate, 1) for gate in gates}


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
