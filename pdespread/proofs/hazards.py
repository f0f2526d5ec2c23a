"""What makes SymPy's algebra unsafe: hidden zeros, delicate constants and hidden steps."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice

import sympy
from sympy.core.function import AppliedUndef

from ..model import (
    CONDITIONS,
    HeldConstant,
    Step,
    as_condition,
    built,
    can_evaluate,
    held_if_delicate,
    is_sign_blind,
)
from .chain_rule import singular_parts
from .integrals import NOT_FINITE
from .intervals import NoValue, enclose, operation_of
from .sample_points import Ranges
from .samples import Sampler

_FLOAT_DIGITS = 15
_MOST_BOXES = 2000
_MARGIN = sympy.Rational(1, 10**12)


def numerator(expression: sympy.Expr) -> sympy.Expr:
    """Return the expanded numerator over a common denominator."""
    return sympy.expand(sympy.together(expression).as_numer_denom()[0])


def is_defined(expression: sympy.Expr) -> bool:
    """A denominator may be zero in disguise, and then a zero numerator proves nothing."""
    powers = expression.atoms(sympy.Pow)
    sums = {power.base for power in powers if power.exp.is_negative and power.base.is_Add}
    return not expression.has(*NOT_FINITE) and not any(map(_may_be_zero, sums))


def _may_be_zero(value: sympy.Expr) -> bool:
    is_seen = False
    for sample in Sampler(value, value):
        if sample.interval.a > 0 or sample.interval.b < 0:
            return False
        is_seen = True
    return is_seen or numerator(value) == 0


def substituted(node: sympy.Basic, values: Mapping[sympy.Basic, sympy.Basic]) -> sympy.Basic:
    """Like `xreplace`, but hold what SymPy may misjudge, such as floor(tanh(k)) at k = 200."""
    if node in values:
        return values[node]
    operands = tuple(substituted(each, values) for each in node.args)
    if operands == node.args:
        return node
    value = node.func(*operands)
    if not can_evaluate(node) or value.has(*NOT_FINITE):
        return value
    held = held_if_delicate(value, operation_of(node)[0], operands)
    return as_condition(held) if isinstance(node, CONDITIONS) else held


def divides_by_held_zero(expression: sympy.Basic) -> bool:
    """Whether a denominator may be 0 through a constant that algebra takes for a name."""
    bases = (power.base for power in expression.atoms(sympy.Pow) if power.exp.is_negative)
    return any(base.has(HeldConstant) and _may_be_zero(base) for base in bases)


def has_delicate_constant(node: sympy.Basic, sign_matters: bool) -> bool:
    """Whether a sign may depend on a constant that floats cannot tell from a whole number.

    SymPy judges constants in floating point. It takes floor(tanh(200)) for 1, for example.
    """
    if node.is_Atom or isinstance(node, sympy.Integral):
        return False
    name, operands = operation_of(node)
    is_blind = is_sign_blind(name, operands)
    if any(has_delicate_constant(each, sign_matters or not is_blind) for each in operands):
        return True
    if not sign_matters or node.free_symbols:
        return False
    value = built(node)
    return isinstance(value, sympy.Expr) and not value.is_Rational and _is_delicate(value)


def _is_delicate(constant: sympy.Expr) -> bool:
    try:
        interval = enclose(constant, {}, _FLOAT_DIGITS)
        whole = enclose(Step("floor", constant), {}, _FLOAT_DIGITS)
    except NoValue as error:
        return type(error) is NoValue and not constant.has(*NOT_FINITE)
    is_large = abs(interval).a > 10**9 and interval.delta < abs(interval).a / 10**6
    return not is_large and bool(whole.delta > 0)


def unsafe_place(expression: sympy.Expr, box: Ranges) -> sympy.Expr | None:
    """Return a denominator, or the argument of a root or a log, that may vanish inside the box.

    (x − 1)/sqrt(x² − 2x + 1) is a step, though it has no slope wherever it is defined.
    Parts that hold other names are passed over, since their values decide.
    """
    for part in sympy.ordered(singular_parts(expression)):
        names = part.free_symbols
        if names and names <= box.keys() and not part.has(AppliedUndef, sympy.Integral):
            ranges = {name: box[name] for name in sympy.ordered(names)}
            is_known = not sympy.Tuple(*ranges.values()).free_symbols
            if is_known and not part.is_nonzero and not _keeps_off_zero(part, ranges):
                return part
    return None


def _keeps_off_zero(value: sympy.Expr, ranges: Ranges) -> bool:
    """Bisect the box until every piece has a sign. The walls themselves are left out."""
    margins = {name: _MARGIN * (end - start) for name, (start, end) in ranges.items()}
    pieces = [({n: (a + margins[n], b - margins[n]) for n, (a, b) in ranges.items()}, 0)]
    for piece, depth in islice(pieces, _MOST_BOXES):
        try:
            interval = enclose(value, piece)
        except NoValue:
            interval = None
        if interval is None or interval.a <= 0 <= interval.b:
            name = list(piece)[depth % len(piece)]
            start, end = piece[name]
            for half in ((start, (start + end) / 2), ((start + end) / 2, end)):
                pieces.append((piece | {name: half}, depth + 1))
            if depth > 60 * len(piece):
                return False
    return len(pieces) <= _MOST_BOXES
