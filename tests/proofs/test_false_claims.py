"""Of 1,000 generated false claims, none is proved, and none of their true twins is refuted.

Each kind of claim is a function of a seeded generator. It returns a false claim and a true one
that differs from it as little as possible, each as a function and its arguments. A claim is false
by construction, or at a point where Python's own fractions say so.
"""

import math
import random
from collections import Counter
from fractions import Fraction

import pytest

from pdespread import InputError, Model
from pdespread.symbolic import Problem, check_equal, check_positive

CLAIMS_OF_A_KIND = 50
KINDS = {}


def kind(refuted=1.0, proved=1.0):
    """Register a kind, with the least shares of its claims and of their twins to be decided."""

    def register(make):
        KINDS[make.__name__] = make, refuted, proved
        return make

    return register


def equal(left, right, positive=""):
    return check_equal(left, right, positive=positive)


def above_zero(expression, strict=True, positive=""):
    return check_positive(expression, strict=strict, positive=positive)


def conserved(transitions, total="S + I", options=None):
    model = Model(["S", "I"], transitions=transitions)
    return Problem(model, **options or {}).check_conserved(total)


def steady(transitions, fluxes, state, options=None):
    model = Model(["S", "I"], transitions=transitions, fluxes=fluxes)
    return Problem(model, **options or {}).check_steady(state)


def decimal(chance):
    return f"{chance.randint(1, 9)}.{chance.randint(1, 999)}"


def tiny(chance):
    return f"{chance.randint(1, 9)}e-{chance.choice([9, 17, 25, 60, 200, 330, 400, 900])}"


def identity(chance):
    a, b = decimal(chance), chance.randint(2, 9)
    return chance.choice(
        [
            (f"({a}*x + y)**2", f"{a}**2*x**2 + 2*{a}*x*y + y**2"),
            (f"(x**2 - {a}**2)/(x - {a})", f"x + {a}"),
            (f"exp({a}*x + y)", f"exp({a}*x)*exp(y)"),
            (f"sin({b}*x)**2 + cos({b}*x)**2", "1"),
            (f"{a}*x/(x + y) + {a}*y/(x + y)", a),
            (f"cosh({b}*x) - sinh({b}*x)", f"exp(-{b}*x)"),
        ]
    )


@kind()
def huge_integers(chance):
    base, power = chance.randint(2, 99), chance.randint(54, 150)
    form = chance.choice([str, int])
    wrong = base**power + chance.choice([-2, -1, 1, 2])
    return [(equal, f"{base}**{power}", form(n)) for n in (wrong, base**power)]


@kind()
def long_decimals(chance):
    places = chance.randint(18, 120)
    digits = chance.randrange(10 ** (places - 1), 10**places - 1)
    return [(equal, f"0.{digits}*x", f"{n}*x/10**{places}") for n in (digits + 1, digits)]


@kind()
def tiny_terms(chance):
    left, right = identity(chance)
    extra = f"{tiny(chance)}*{chance.choice(['1', 'x', 'x*y', 'exp(y)'])}"
    return [(equal, f"{left} + {extra}", f"{right} + {each}") for each in ("0", extra)]


@kind()
def long_powers(chance):
    base, power, off = decimal(chance), f"0.{chance.randint(100, 999)}7", chance.randint(18, 40)
    form = chance.choice(["{}**({})", "({}*x)**({})", "exp(2000*log({})*x*({}))"])
    return [
        (equal, form.format(base, power), form.format(base, each))
        for each in (f"{power} + 1e-{off}", f"{power}0")
    ]


@kind(refuted=0.9)
def thin_sets(chance):
    (left, right), c = identity(chance), chance.choice(["0", f"-{decimal(chance)}", "1/7", "1e9"])
    spike = chance.choice(
        [
            f"where(x == {c}, 1, 0)",
            f"1 - sign(x - {c})**2",
            f"(abs(x - {c}) < 1e-30)",
            f"(x <= {c})*(x >= {c})",
            f"max(0, 1e-20 - (x - {c})**2)",
        ]
    )
    return [(equal, f"{left} + {spike}", f"{right} + {each}") for each in ("0", spike)]


@kind()
def far_out(chance):
    far = f"{decimal(chance)}e{chance.randint(4, 200)}"
    left, true = chance.choice(
        [
            (f"min(x, {far})", f"min({far}, x)"),
            (f"max(x, -{far})", f"max(-{far}, x)"),
            (f"where(x < {far}, x, 0)", f"where(x >= {far}, 0, x)"),
            (f"abs(x + {far}) - {far}", f"abs(-x - {far}) - {far}"),
            (f"x*sign({far} - x)", f"sign({far} - x)*x"),
        ]
    )
    return [(equal, left, each) for each in ("x", true)]


@kind()
def branch_cuts(chance):
    a = decimal(chance)
    u = chance.choice([f"({a}*x)", f"(x + {a})", f"(x*y/{a})"])
    sides = chance.choice(
        [
            (f"sqrt({u}**2)", u),
            (f"({u}**2)**1.5", f"{u}**3"),
            (f"({u}**4)**0.25", u),
            (f"exp(log({u}**2)/2)", u),
            (f"{u}*sqrt(1/{u}**2)", "1"),
            (f"atan2(0, {u})", "0"),
            (f"hypot({u}, 0)", u),
        ]
    )
    return [(equal, *sides, positive) for positive in ("y", "x y")]


@kind()
def periods(chance):
    a = decimal(chance)
    outer, inner = chance.choice([("asin", "sin"), ("acos", "cos"), ("atan", "tan")])
    return [
        (equal, f"{first}({second}(x/{a}))", f"x/{a}")
        for first, second in ((outer, inner), (inner, outer))
    ]


@kind(refuted=0.7, proved=0.9)
def delicate_constants(chance):
    def claim(n):
        below_one = chance.choice([f"tanh({n})", f"cos(1e-{n // 9})", f"exp(-exp(-{n}))"])
        return chance.choice(
            [
                (f"abs(log({below_one}))", f"log({below_one})", f"-log({below_one})"),
                (f"sign(acos({below_one}))", "0", "1"),
                (f"where(log({below_one}) < 0, x, 0)", "0", "x"),
                (f"floor(tanh({n}))", "1", "0"),
                (f"sqrt(x**2*log({below_one})**2)", *(f"{s}abs(x)*log({below_one})" for s in "+-")),
            ]
        )

    left, wrong, _ = claim(chance.choice([150, 300, 600, 5000]) + chance.randint(0, 99))
    plain, _, right = claim(9)
    return (equal, left, wrong), (equal, plain, right)


@kind()
def close_constants(chance):
    n, places = chance.choice([2, 3, 5, 6, 7, 10, 11]), chance.randint(17, 140)
    below = math.isqrt(n * 100**places)
    return [(above_zero, f"sqrt({n}) - {each}e-{places}") for each in (below + 1, below)]


@kind()
def signs_that_touch_zero(chance):
    c = chance.choice(["0", decimal(chance), f"1/{chance.randint(3, 99)}", "1e40"])
    square = chance.choice(
        [f"(x - {c})**2", f"x**2 - 2*{c}*x + ({c})**2", f"abs(x + {c})", f"x**2 + {c}*y**4"]
    )
    return [(above_zero, square, strict) for strict in (True, False)]


@kind()
def signs_that_dip(chance):
    c, dip = decimal(chance), tiny(chance)
    square = chance.choice([f"(x - {c})**2", f"abs(x - {c})", f"{c}*x**2*exp(y)"])
    return [(above_zero, f"{square} {sign} {dip}", False) for sign in "-+"]


def random_formula(chance, depth):
    """Return text that both pdespread and Python read, and another spelling of it."""
    if depth == 0:
        return (chance.choice(["x", "x", "y", f"F({chance.randint(-3, 3)})"]),) * 2
    (a, a2), (b, b2) = (random_formula(chance, chance.randint(0, depth - 1)) for _ in "ab")
    return chance.choice(
        [
            (f"({a} + {b})", f"({b2} + {a2})"),
            (f"({a}*{b})", f"({b2}*{a2})"),
            (f"({a} - {b})**2", f"({a2}*{a2} - 2*{a2}*{b2} + {b2}*{b2})"),
            (f"abs({a} - {b})", f"abs({b2} - {a2})"),
            (f"max({a}, {b})", f"max({b2}, {a2})"),
            (f"sign({a})*{b}", f"{b2}*sign({a2})"),
            (f"floor({a} + 1)", f"(floor({a2}) + 1)"),
            (f"where(x < {b}, {a}, y)", f"where(x >= {b2}, y, {a2})"),
            (f"where(y == {b}, x, {a})", f"where(y != {b2}, {a2}, x)"),
        ]
    )


def by_python(text, x, y):
    names = {"F": Fraction, "floor": math.floor, "sign": lambda v: (v > 0) - (v < 0)}
    return eval(text, names | {"where": lambda test, a, b: a if test else b, "x": x, "y": y})


@kind(refuted=0.9, proved=0.9)
def mutated_formulas(chance):
    slips = [(">=", ">"), ("!=", "<"), ("max", "min"), ("abs", ""), ("sign", "abs"), ("floor", "")]
    grid = [Fraction(n, 2) for n in range(-6, 7)]
    while True:
        text, same = random_formula(chance, 2)
        wrong = same.replace(*chance.choice(slips), 1)
        points = ((x, y) for x in grid for y in grid if wrong != same)
        if any(by_python(text, *point) != by_python(wrong, *point) for point in points):
            return [(equal, text.replace("F", ""), each.replace("F", "")) for each in (wrong, same)]


def infection(chance):
    return f"{decimal(chance)}*" + chance.choice(["S*I", "b*S*I/(S + I)", "S*I/(1 + k*I)"])


@kind()
def sources_in_empty_places(chance):
    u = chance.choice(["S", "I", "(S + I)", "S*I"])
    false, true = chance.choice(
        [
            (f"({u} <= 0)", f"({u} < 0)"),
            (f"where({u} == 0, 1, 0)", f"where({u} == -1, 1, 0)"),
            (f"1 - sign({u})", f"1 - sign(1 + {u})"),
            (f"({u} > 0) - 1", f"({u} >= 0) - 1"),
            (f"max(0, 1e-50 - {u})", f"max(0, -1e-50 - {u})"),
            ("S/(S + I) + I/(S + I) - 1", "(1 + S)/(1 + S + I) + I/(1 + S + I) - 1"),
        ]
    )
    rate, size = infection(chance), decimal(chance)
    return [(conserved, {"S -> I": rate, "-> I": f"{size}*({each})"}) for each in (false, true)]


@kind()
def parameters_that_may_be_zero(chance):
    source = chance.choice(["1 - sign(m)**2", "(m == 0)", "abs(m) - m", "min(m, 0)", "(m <= 0)"])
    rates = {"S -> I": infection(chance), "-> S": f"{decimal(chance)}*S*({source})"}
    return [(conserved, rates, "S + I", {"positive": names}) for names in ("b", "b m")]


@kind()
def small_leaks(chance):
    rate, leak, n = infection(chance), tiny(chance), chance.randint(2**53, 2**70)
    return chance.choice(
        [
            [(conserved, {"S ->": rate, "-> I": f"(1 + {e})*{rate}"}) for e in (leak, 0)],
            [
                (conserved, {"S ->": rate, "-> I": f"{n}*{rate}"}, {"S": m, "I": 1})
                for m in (n + 1, n)
            ],
            [
                (conserved, {"S ->": "p*S", "-> I": f"{n}*S/3"}, "S + I", {"values": {"p": p}})
                for p in (Fraction(n + 1, 3), Fraction(n, 3))
            ],
        ]
    )


@kind()
def sources_in_space(chance):
    n = chance.randint(1, 9)
    source = f"{decimal(chance)}*" + chance.choice([f"cos(pi*x/{n})", f"(2*x - {n})"])
    rates = {"S -> I": infection(chance), "-> S": source}
    return [
        (conserved, rates, "S + I", {"bounds": [[0, end]]}) for end in (f"{n} + {tiny(chance)}", n)
    ]


@kind()
def profiles_slightly_off(chance):
    d, a, off = decimal(chance), decimal(chance), tiny(chance)
    habitat = chance.choice(["P", "x**2", "sin(x)", "log(1 + x**2)"])
    fluxes = {"S": f"-{d}*grad(S) + {a}*S*grad({habitat})"}
    options = chance.choice([{}, {"bounds": [[0, 2]]}])
    return [
        (steady, {"S -> I": "S*I"}, fluxes, {"S": f"c*exp(({a}/{d} + {e})*{habitat})"}, options)
        for e in (off, 0)
    ]


@kind()
def steady_but_for_empty_places(chance):
    false, true = chance.choice(
        [
            ("(I <= 0)", "(I < 0)"),
            ("1 - sign(I)", "sign(I)"),
            ("S/(S + I) - 1/2", "S/(S + I)"),
            ("exp(-1/I) + (S == 0)", "exp(-1/I) + (S != 0)"),
            ("max(S*I/(S + I), 1)", "max(S*I/(S + I), -1)"),
        ]
    )
    rate, size = f"{decimal(chance)}*S*I/(S + I)", decimal(chance)
    return [(steady, {"S -> I": rate, "-> I": f"{size}*({e})"}, {}, {}) for e in (false, true)]


@kind(refuted=0)
def steps_in_disguise(chance):
    u = f"(x - {decimal(chance)})"
    root = f"sqrt(x**2 - 2*x*(x - {u}) + (x - {u})**2)"
    step = chance.choice(
        [f"sign({u})", f"({u} > 0)", f"{u}/{root}", f"atan({u}) + atan(1/{u})", f"floor({u}/20)"]
    )
    return [
        (steady, {}, {"S": "-d*grad(S)"}, {"S": f"5 + {each}"}, {"bounds": [[0, 11]]})
        for each in (step, step.replace("x", "11"))
    ]


def pairs(name, count=CLAIMS_OF_A_KIND):
    chance = random.Random(name)
    return [KINDS[name][0](chance) for _ in range(count)]


def verdict_on(check, *arguments):
    try:
        return check(*arguments).verdict
    except InputError:  # SymPy fails to read a few of the delicate constants
        return "refused"


def tally(claims, forbidden):
    verdicts = [verdict_on(*claim) for claim in claims]
    assert [c for c, verdict in zip(claims, verdicts, strict=True) if verdict == forbidden] == []
    return Counter(verdicts)


def test_there_are_a_thousand_claims():
    assert len(KINDS) * CLAIMS_OF_A_KIND == 1000


@pytest.mark.parametrize("name", KINDS)
def test_no_false_claim_is_proved(name):
    verdicts = tally([false for false, _ in pairs(name)], forbidden="proved")
    assert verdicts["refuted"] >= KINDS[name][1] * CLAIMS_OF_A_KIND


@pytest.mark.parametrize("name", KINDS)
def test_their_true_twins_are_proved(name):
    verdicts = tally([true for _, true in pairs(name)], forbidden="refuted")
    assert verdicts["proved"] >= KINDS[name][2] * CLAIMS_OF_A_KIND
