import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

from pdespread import InputError
from pdespread.model import grad, parse, symbol
from pdespread.model.numeric import to_function

x = symbol("x")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2**-x", 1 / 8),
        ("2^3^2", 512),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("1e-1*x + .5", 0.8),
        ("x² − 2·x", 3),
        ("(x > 2)*5", 5),
        ("2 < x <= 3 and not x == 4", 1),
        ("x < 1 or x != 3", 0),
        ("where(x >= 3, min(x, 1, 2), 7)", 1),
        ("max(x, pi)", math.pi),
        ("mod(x, 2) + hypot(x, 4) + log10(1000)", 9),
        ("erf(x) + atan2(x, 1) + ceil(x/2)", math.erf(3) + math.atan2(3, 1) + 2),
    ],
)
def test_arithmetic(text, expected):
    assert to_function(parse(text), [x])(3.0) == pytest.approx(expected, rel=1e-14)


def test_names_that_sympy_or_python_reserve_are_plain_symbols():
    names = ["I", "E", "S", "N", "beta", "gamma", "lambda", "β", "Q", "re"]
    assert parse(" + ".join(names)) == sum(map(symbol, names))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.real", "'.' is not expected"),
        ("x[0]", r"'\[' is not expected"),
        ("lambda: 1", "':' is not expected"),
        ("exec(x)", "'exec' is not a function"),
        ("lap(u)", "Did you mean 'laplace'"),
        ("Δ(u)", "Did you mean 'laplace'"),
        ("u(t-1)", r"write lag\(u, 1\)"),
        ("2*I(x, t - tau)", r"write lag\(I, tau\)"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("2x", "Write '\\*'"),
        ("β₀*x", "plain digits"),
        ("floor(1e300*pi)", "too large"),
        ("x = 1", "=="),
        ("(x", "ends too early"),
        ("", "empty"),
        ("1/(x - x)", "divides by zero"),
        ("sqrt(-1)", "not real"),
        ("where(x, 1)", "3 arguments"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_text_is_never_run(tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(InputError):
        parse(f"__import__('pathlib').Path({str(witness)!r}).touch()")
    assert not witness.exists()


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "(2**999)**999",
        "*".join(["1e-900"] * 9),
        "x/1e-400",
        "exp(exp(exp(exp(9))))",
        "(" * 99 + "x" + ")" * 99,
        "+".join(["x"] * 3000),
        "x" * 20_000,
        "-" * 500 + "x",
        "+".join(f"(x < {k})" for k in range(20)) + " > 3",
    ],
    ids=lambda text: text[:12],
)
def test_oversize_expressions_are_refused(text):
    with pytest.raises(InputError, match=r"limit|infinite"):
        parse(text)


@pytest.mark.parametrize(
    "number", ["1e999999999", "1e" + "9" * 30, 10**400, math.nan], ids=range(4)
)
def test_a_number_past_the_largest_float_is_refused(number):
    with pytest.raises(InputError, match="finite"):
        parse(number)


@pytest.mark.parametrize(
    "text", ["9007199254740993", "0.1000000000000000000000001", "1e-400", "1.7e308", "0e-99", "5."]
)
def test_a_literal_is_exact_and_a_run_gets_the_nearest_float(text):
    assert parse(text) == parse(Decimal(text)) == parse(Fraction(text)) == Fraction(text)
    assert to_function(parse(text), [])() == float(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.999**1000*x", 0.999**1000 * 3),
        ("(-0.999)**999", -(0.999**999)),
        ("(12*x)**0.1234567890123", 36**0.1234567890123),
        ("(sqrt(18)*(x - 5)/-7)**0.123", (18**0.5 * 2 / 7) ** 0.123),
        ("exp(x/3 - 2000*log(x/2.9)**2)", math.exp(1 - 2000 * math.log(3 / 2.9) ** 2)),
    ],
)
def test_a_power_too_long_to_multiply_out_is_held_not_rounded(text, expected):
    expression = parse(text)
    assert not expression.has(sympy.Float)
    assert to_function(expression, [x])(3.0) == pytest.approx(expected, rel=1e-12)
    assert parse(expression) == pickle.loads(pickle.dumps(expression)) == expression
    assert to_function(parse(str(expression)), [x])(3.0) == pytest.approx(expected, rel=1e-12)


def test_sympy_expressions_match_text_whatever_their_assumptions():
    S, d = sympy.symbols("S d", positive=True)
    assert parse(-0.1 * d * sympy.Function("grad")(S)) == parse("-0.1*d*grad(S)")
    assert parse(grad(S)) == parse("grad(S)")
    with pytest.raises(InputError, match="not real"):
        parse(sympy.I * S)
    with pytest.raises(InputError, match="Integral"):
        parse(sympy.Integral(S, d))


def test_functions_broadcast():
    assert to_function(parse(2), [x])(np.zeros(3)).tolist() == [2, 2, 2]
