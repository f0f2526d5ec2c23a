"""What a claim about a model assumes of its densities, parameters and domain."""

from __future__ import annotations

from dataclasses import replace

import sympy

from ..model import (
    symbol,
)
from .check import Check
from .question import Scope
from .samples import must_be_positive
from .setting import Setting


def scope_of(setting: Setting, defined: tuple[sympy.Expr, ...] = ()) -> Scope:
    """Densities may be 0, and so may every name that is not known to be positive."""
    ranges = {axis: (start, end) for axis, start, end in setting.box}
    positive = [setting.explicit(symbol(name)) for name in sorted(setting.positive)]
    positive = [value for value in positive if not value.is_Atom and not value.is_positive]
    positive += [end - start for start, end in ranges.values() if (end - start).free_symbols]
    aliases = {setting.with_values(symbol(name)) for name in setting.positive}
    return Scope(
        positive=setting.positive | {"t", *(each.name for each in aliases if each.is_Symbol)},
        nonnegative=frozenset(setting.model.compartments),
        ranges=ranges,
        defined=(*defined, *map(must_be_positive, positive)),
        spread=frozenset({"x", "y", "t"}),
    )


def with_assumptions(setting: Setting, proof: Check) -> Check:
    """Name what was taken to be positive without the user's saying so."""
    names = [name for name in sorted(setting.of_kernels) if not _has_value(setting, name)]
    if not proof or not names:
        return proof
    return replace(proof, note=f"It assumes {', '.join(f'{name} > 0' for name in names)}.")


def _has_value(setting: Setting, name: str) -> bool:
    return setting.with_values(symbol(name)) != symbol(name)
