"""Where to look for a counterexample: at ordinary values, at 0, at each kink, and far out."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, islice, pairwise

import sympy
from sympy.core.relational import Relational

from .chain_rule import singular_parts

Ranges = Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]]
Point = dict[sympy.Symbol, sympy.Expr]

_ORDINARY_POINTS, _UNUSUAL_POINTS = 8, 16
_MOST_EDGES, _HIGHEST_DEGREE = 12, 8
ORDINARY = [sympy.Rational(n, 10) for n in range(2, 30)]
_UNUSUAL = [
    *ORDINARY,
    *(-value for value in ORDINARY),
    *(sympy.Rational(10) ** n for n in (-3, -2, -1, 1, 2, 3) for _ in range(3)),
]
_FAR = [sign * sympy.Rational(10) ** n for n in (4, 12, 60, -12, -60) for sign in (1, -1)]


def points(names: Sequence[sympy.Symbol], ranges: Ranges, guide: sympy.Expr) -> Iterator[Point]:
    """Yield the same points every time. Each meets the assumptions of its symbols.

    The zeros and kinks of `guide` are among them. A name with a range may fall outside it.
    """
    chance = random.Random(2)
    count = _ORDINARY_POINTS + _UNUSUAL_POINTS
    free = [name for name in names if name not in ranges]
    shares = {name: chance.sample(range(count), count) for name in names if name in ranges}

    def placed(values: Point, index: int) -> Point:
        point = dict(values)
        for name, order in shares.items():
            start, end = (sympy.S(edge).xreplace(values) for edge in ranges[name])
            share = sympy.Rational(5 * order[index % count] + 2, 5 * count)
            point[name] = start + (end - start) * share
        return point

    def drawn(pool: list[sympy.Expr], index: int) -> Point:
        values = {name: _choose(name, chance.sample(pool, len(pool))) for name in free}
        return placed({name: value for name, value in values.items() if value is not None}, index)

    yield (first := drawn(ORDINARY, 0))
    if not names:
        return
    yield from (drawn(ORDINARY, index) for index in range(1, _ORDINARY_POINTS))
    plain = {name: first[name] for name in free if name in first}
    may_vanish = [name for name in free if _admits(name, sympy.S.Zero)]
    groups = [*combinations(may_vanish, 1), tuple(may_vanish), *combinations(may_vanish, 2)]
    for group in islice(dict.fromkeys(groups), count):
        yield placed(plain | dict.fromkeys(group, sympy.S.Zero), 0)
    yield from (drawn(_UNUSUAL, index) for index in range(_ORDINARY_POINTS, count))
    for name in names:
        for value in _turning_values(guide, name, first):
            if _admits(name, value):
                yield first | {name: value} if name in ranges else placed(plain | {name: value}, 0)
    yield placed(plain | {n: -value for n, value in plain.items() if _admits(n, -value)}, 0)
    for value in _FAR:
        for name in free:
            if _admits(name, value):
                yield placed(plain | {name: value}, 0)


def _choose(name: sympy.Symbol, values: list[sympy.Expr]) -> sympy.Expr | None:
    return next((v for v in (*values, *_UNUSUAL, sympy.S.Zero) if _admits(name, v)), None)


@lru_cache(maxsize=2**14)
def _admits(name: sympy.Symbol, value: sympy.Expr) -> bool:
    return all(getattr(value, f"is_{fact}") == holds for fact, holds in name.assumptions0.items())


def _turning_values(guide: sympy.Expr, name: sympy.Symbol, point: Point) -> list[sympy.Expr]:
    """Return the values of one name at which a branch or the sign may change, and some between."""
    edges = [each.lhs - each.rhs for each in guide.atoms(Relational)]
    edges += [each.args[0] for each in guide.atoms(sympy.Abs, sympy.sign, sympy.Heaviside)]
    for extreme in guide.atoms(sympy.Max, sympy.Min):
        edges += [a - b for a, b in combinations(extreme.args, 2)]
    edges = list(sympy.ordered({*edges, *singular_parts(guide)}))[:_MOST_EDGES]
    others = {other: value for other, value in point.items() if other != name}
    roots: set[sympy.Expr] = set()
    for edge in (*edges, guide):
        if edge.has_free(name) and _degree(edge, name) <= _HIGHEST_DEGREE:
            top = edge.xreplace(others).as_numer_denom()[0].as_poly(name)
            if top is not None and (top.domain.is_ZZ or top.domain.is_QQ) and top.degree() > 0:
                roots.update(top.ground_roots())
                roots.update((a + b) / 2 for (a, b), _ in top.intervals(eps=1e-30))
    found = sorted(roots)
    beyond = [found[0] - 1, found[-1] + 1] if found else []
    return [*found, *((a + b) / 2 for a, b in pairwise(found)), *beyond]


def _degree(node: sympy.Basic, name: sympy.Symbol) -> float:
    """A rough degree, which is infinite unless the expression is rational in the name."""
    if node.is_Atom:
        return node == name
    if node.is_Add or node.is_Mul:
        degrees = [_degree(each, name) for each in node.args]
        return max(degrees) if node.is_Add else sum(degrees)
    if node.is_Pow and node.exp.is_Integer:
        return abs(int(node.exp)) * _degree(node.base, name)
    return float("inf")
