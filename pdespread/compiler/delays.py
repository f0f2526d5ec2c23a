"""What a system's lags are: their lengths, and the compartments that they can overdraw.

A lag is a derived field whose operator is the identity, which is right in a steady state. In a
run, the solver supplies its value from the history instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy

from ..errors import InputError
from ..model import expressions_of, lag, parts_of, symbol, terms
from .derived import DerivedField
from .discrete import Discretisation, Formula
from .resolution import written_out
from .system import System


class Delay(NamedTuple):
    """The derived field of a lag, and its length."""

    field: DerivedField
    tau: float


def lag_fields(scheme: Discretisation) -> list[DerivedField]:
    """Return the derived fields that are lags. Call it through `scheme.once`."""
    return [field for field in scheme.moving_fields if field.operator == "lag"]


def overdrawn(scheme: Discretisation) -> list[int]:
    """Return the compartments that lose people by a lag, whatever they hold.

    The equations themselves can take these below zero. Call it through `scheme.once`.
    """
    past = {field.symbol for field in scheme.once(lag_fields)}
    for field in scheme.moving_fields:
        past |= {field.symbol} if field.argument.free_symbols & past else set()
    return [
        row
        for row, net in enumerate(scheme.reactions() if past else ())
        if any(
            number < 0 and term.free_symbols & past and not term.has(scheme.states[row])
            for term, number in terms(net).items()
        )
    ]


def delays_of(system: System) -> dict[str, Delay]:
    """Return each lag under its text, which stays the same when the values change their form."""
    return system.once(_find_delays) if system.scheme.once(lag_fields) else {}


def refuse_delays(system: System, what: str, mend: str) -> None:
    """Refuse `what`, which knows no past, if a lag is longer than 0."""
    for text, delay in delays_of(system).items():
        if delay.tau > 0:
            raise InputError(f"{what} keeps no history, and so cannot compute {text}. {mend}")


def _find_delays(system: System) -> dict[str, Delay]:
    scheme, settings = system.scheme, system.settings
    definitions = {symbol(name): value for name, value in scheme.structure.definitions}
    given = [
        *expressions_of(system.model).values(),
        *(
            part
            for table in (settings.values, settings.scales)
            for name in definitions
            for part in parts_of(table.get(name.name))
        ),
    ]
    nodes = {node for each in given if isinstance(each, sympy.Basic) for node in each.atoms(lag)}
    as_given = {written_out(node, definitions, "a lag"): node for node in sympy.ordered(nodes)}
    delays = {}
    lengths = scheme.once(_lengths)(system.numbers)
    for field, tau in zip(scheme.once(lag_fields), lengths, strict=True):
        text = str(as_given.get(field.written, field.written))
        if np.ndim(tau) and np.ptp(tau):
            raise InputError(
                f"In {text}, the lag differs by group, and it must be one number. Write one lag "
                "for each length, with a factor that is 1 in its groups and 0 in the others."
            )
        tau = np.ravel(tau)[0]
        if not 0 <= tau < np.inf:
            raise InputError(
                f"In {text}, the lag is {'negative' if tau < 0 else 'not finite'}: {tau:.6g}. "
                "lag(e, tau) is e at time t − tau, so give a tau of 0 or more."
            )
        delays[text] = Delay(field, float(tau))
    return delays


def _lengths(scheme: Discretisation) -> Formula:
    return Formula(field.detail for field in scheme.once(lag_fields))
