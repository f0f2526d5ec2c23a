"""Sort the terms of a small infection that hold a lag, an integral, or a mix of groups."""

from __future__ import annotations

import sympy

from .algebra import divides
from .groups import Groups, steps_in, words_of
from .rate_terms import Measure, Term
from .term_kinds import LOSS, MOVEMENT, NEW, TRANSFER, Evidence, UndefinedSplit, mixes_of
from .vocabulary import Across, integral, lag, names_in

# A matrix whose entries are rounded still only moves people.
_HEAVIEST = sympy.Rational(101, 100)


class over_groups(sympy.Function):
    """Asks a `Measure` what over_groups(e, u) adds to all groups, for a unit of u in each one."""

    nargs = 2


def sort_lagged(kinds: dict[Term, str], evidence: Evidence, measure: Measure) -> None:
    """Give those who leave a compartment after a lag the kind with which they entered it.

    In "E -> I" = lag(β·S·I, τ), nobody leaves E at a rate of E's own. The infections of time t − τ
    arrive in I instead, so both ends of the arrow count among the new infections.
    """
    leaving = [term for term in kinds if _acts_through(term, lag) and term.number < 0]
    # A chain of lags takes its kind from its first link, in whatever order it is written.
    for term in leaving * len({each.compartment for each in leaving}):
        gains = [
            other
            for other in _alike(term, kinds)
            if other.number > 0 and divides(other.names, term.names)
        ]
        if any(kinds[gain] == NEW for gain in gains):
            kind = NEW
        elif gains:
            kind = TRANSFER
        elif term.compartment not in term.slopes and evidence.meets_healthy(term):
            kind = NEW
        elif names_in(term.state) == {term.compartment}:
            continue  # as γ·lag(I, τ), which is a loss that acts late
        else:
            raise UndefinedSplit(
                f"in '{term.arrow.label}', {-term.value} leaves {term.compartment} after a lag, "
                "and matches nothing that enters it."
            )
        kinds |= {
            other: kind for other in kinds if other.arrow == term.arrow and other.cancels(term)
        }
        kinds[term] = kind
    for term in leaving:
        name = term.compartment
        if (
            any(name in other.slopes and other.number > 0 for other in kinds)
            and kinds[term] != LOSS
        ):
            net = sympy.Add(
                *(t.coefficient for t in _alike(term, kinds) if kinds[t] == kinds[term])
            )
            if _vanishes(net, term, measure):
                raise UndefinedSplit(
                    f"all who enter {name} leave it after a lag, and infect others meanwhile. "
                    "Their time there follows from the history, and not from a rate of leaving. "
                    "Let some die on the way, as exp(-mu*tau) does, or use a chain of stages."
                )


def sort_mixing(kinds: dict[Term, str], evidence: Evidence, measure: Measure) -> None:
    """Count m·integral(I)/L − m·I as movement, if all who leave arrive somewhere."""
    for gain in [term for term, kind in kinds.items() if kind == NEW and term.number > 0]:
        nodes = _acts_through(gain, integral)
        if len(nodes) != 1 or gain.state.free_symbols != {gain.state} or evidence.is_contact(gain):
            continue
        arriving = integral(gain.value.xreplace({nodes[0]: 1})) * nodes[0].args[0] / gain.state
        for loss in _alike(gain, kinds):
            is_own = kinds[loss] == LOSS and names_in(gain.state) == {gain.compartment}
            is_akin = loss.summand == gain.summand or divides(loss.names, gain.names)
            if is_own and is_akin and _vanishes(arriving + loss.coefficient, loss, measure):
                kinds[gain] = kinds[loss] = MOVEMENT
                break


def sort_regrouping(
    kinds: dict[Term, str], evidence: Evidence, measure: Measure, groups: Groups
) -> None:
    """Count as transfers the gains that only bring cases from other groups.

    Those are steps such as a·I[age-1], and any mix that a loss of the same name pays for, as in
    m·(mix(M, I) − I) if no column of M adds up to more than 1.
    """
    for gain in [term for term, kind in kinds.items() if kind == NEW]:
        nodes = mixes_of(gain)
        if not nodes or gain.arrow.source or not gain.state.is_Symbol or evidence.is_contact(gain):
            continue
        losses = [
            loss
            for loss, kind in kinds.items()
            if (kind, loss.state, loss.compartment) == (LOSS, gain.state, gain.state.name)
            and not (loss.arrow.source and loss.arrow.target)
        ]
        is_step = all(_is_step(node.args[0], groups) for node in nodes)
        if (is_step and losses) or any(_pays(loss, gain, measure) for loss in losses):
            kinds[gain] = TRANSFER


def _is_step(matrix: sympy.Expr, groups: Groups) -> bool:
    if not isinstance(matrix, Across) or matrix.kind != "pick":
        return False
    return len(steps_in(groups, matrix.text)) == len(words_of(matrix.text))


def _pays(loss: Term, gain: Term, measure: Measure) -> bool:
    """Whether a loss has the name of a gain, and takes no fewer people than that brings."""
    if not (gain.cancels(loss) or loss.names == gain.names != 1):
        return False
    excess = measure(over_groups(gain.value + _HEAVIEST * loss.value, gain.state))
    return excess is None or excess[1] <= 0


def _acts_through(term: Term, operator: type[sympy.Function]) -> list[sympy.Expr]:
    return [node for node in term.value.atoms(operator) if names_in(node) & term.slopes.keys()]


def _alike(term: Term, kinds: dict[Term, str]) -> list[Term]:
    return [t for t in kinds if (t.compartment, t.state) == (term.compartment, term.state)]


def _vanishes(net: sympy.Expr, term: Term, measure: Measure) -> bool:
    """Whether a sum of coefficients is 0, beside that of one of its terms."""
    if sympy.expand(net) == 0:
        return True
    span, size = measure(net), measure(term.coefficient)
    return bool(span and size and max(map(abs, span)) < 1e-9 * max(map(abs, size)))
