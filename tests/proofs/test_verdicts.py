"""Proved means algebra, refuted means a counterexample, and all else is undecided."""

import threading
import time
import weakref
from decimal import Decimal
from fractions import Fraction

import mpmath
import pytest
import sympy

from pdespread import InputError
from pdespread.model import parse, symbol
from pdespread.proofs import effort
from pdespread.proofs.intervals import NoValue, enclose
from pdespread.symbolic import Claims, check_equal, check_positive

x = symbol("x")
f = sympy.Function("f")(x)


@pytest.mark.parametrize(
    ("left", "right", "verdict"),
    [
        ("sin(x)**2 + cos(x)**2", 1, "proved"),
        ("0.1 + 0.2", 0.3, "proved"),
        ((f**2).diff(x), 2 * f * f.diff(x), "proved"),
        (f.diff(x, 3), 0, "refuted"),
        ("sqrt(a**2)", "a", "refuted"),
        ("x + 1e-40", "x", "refuted"),
        (sympy.Integral((1 + sympy.sin(x)) ** sympy.pi, (x, 0, 1)), 1, "refuted"),
        # In floating point the left side is 0 and the right is not, at any fixed precision.
        ("1 - tanh(2000*x)", "2/(1 + exp(4000*x))", "proved"),
        ("where(abs(x - 1.2345) < 1e-9, 1, 0)", 0, "refuted"),
        # False, but only where no sample falls.
        ("where(abs(exp(x) - 1.2345) < 1e-9, 1, 0)", 0, "undecided"),
        # A point at which a side has no value is no counterexample.
        ("sqrt(x)**2", "abs(x)", "undecided"),
        ("log(x) + abs(x)", "log(x) + x", "undecided"),
        ("x/x", "where(x == 0, 5, 1)", "undecided"),
        (sympy.log(x) + abs(x), sympy.log(x) + x, "undecided"),
        ("where(x > 0, log(x), 1)", "where(x > 0, log(x), 2)", "refuted"),
        # Neither side has a value anywhere.
        ("log(-1 - x**2)", "log(-1 - x**2)", "undecided"),
        ("x/(sin(x)**2 + cos(x)**2 - 1)", "x/(sin(x)**2 + cos(x)**2 - 1)", "undecided"),
        # SymPy takes these left sides for the right ones.
        ("floor(tanh(200))", 1, "refuted"),
        ("floor(tanh(9000))", 1, "undecided"),
        ("abs(log(tanh(9000)))", "log(tanh(9000))", "undecided"),
        ("where(log(1 + 1e-160) > 0, x, 0)", 0, "refuted"),
        ("log(8)/log(2)", 3, "proved"),
        (sympy.exp(sympy.I * x), sympy.cos(x) + sympy.I * sympy.sin(x), "proved"),
        (f, sympy.Function("f", real=True)(x), "undecided"),
        (abs(sympy.Function("g", real=True)(x)), sympy.Function("g", real=True)(x), "refuted"),
        ("9007199254740993", "9007199254740992", "refuted"),
        ("2**64", "18446744073709551616", "proved"),
        ("x + 1e-400", "x", "refuted"),
        (2**64 + 1, "2**64", "refuted"),
        (Fraction(1, 3), "1/3", "proved"),
        (1 / 3, "1/3", "refuted"),
        (Decimal("1e-400"), "1e-400", "proved"),
        (sympy.Float("1.00000000000000000000001") * x, x, "refuted"),
        ("2**0.001", "2**0.00100000000000000000001", "refuted"),
        ("0.999**1000*x", "x*0.999**1000", "proved"),
        ("(a*(b + 1) - a*b - a)/(c*(b + 1) - c*b - c)", 0, "undecided"),
    ],
)
def test_verdict(left, right, verdict):
    check = check_equal(left, right)
    assert check.verdict == verdict
    assert bool(check) == (verdict == "proved")


def test_assumptions_come_from_the_option_or_the_symbols():
    a, n = sympy.Symbol("a", positive=True), sympy.Symbol("n", integer=True)
    assert check_equal("sqrt(a**2)", "a", positive="a")
    assert check_equal("sqrt(a**2)", a)
    assert check_equal("n*sin(pi*n) + n", n)


def test_a_true_claim_beyond_sympy_is_undecided_and_its_spot_check_is_labelled():
    check = check_equal("atan(x) + atan(1/x)", "pi/2", positive="x")
    assert check.verdict == "undecided"
    assert "Numerical spot check, not a proof" in check.note


@pytest.mark.parametrize(("offset", "word"), [(0, "holds"), (1e-5, "FAILS")])
def test_quadrature_is_only_a_spot_check(offset, word):
    check = check_equal(sympy.Integral(4 / (1 + x**2), (x, 0, 1)), sympy.pi + offset)
    assert check.verdict == "undecided"
    assert f"not a proof: by quadrature the claim {word}" in check.note


def test_a_counterexample_can_be_checked_by_hand():
    note = check_equal("(a + b)**2", "a**2 + b**2").note
    value, point = note.removeprefix("The residual is ").rstrip(".").split(" at ")
    a, b = (sympy.Rational(part.split(" = ")[1]) for part in point.split(", "))
    assert float(value) == pytest.approx(float(2 * a * b), rel=5e-3)


@pytest.mark.parametrize(
    ("expression", "strict", "verdict"),
    [
        ("a**2 - 2*a*b + b**2", False, "proved"),
        ("1 + a**2", True, "proved"),
        ("a*b", False, "refuted"),
        ("0", True, "refuted"),
        ("22/7 - pi", True, "proved"),
        ("exp(pi*sqrt(163)) - 262537412640768744", True, "refuted"),
        ("262537412640768744 - exp(pi*sqrt(163))", True, "proved"),
        ("a**2", True, "refuted"),
        ("(a - 1/3)**2", True, "refuted"),
        ("a**4/a**2", True, "undecided"),
        ("1 - tanh(200)", True, "proved"),
        ("log(tanh(9000))", False, "undecided"),
        ("exp(a) - 1 - a", False, "undecided"),
    ],
)
def test_signs(expression, strict, verdict):
    assert check_positive(expression, strict=strict).verdict == verdict


@pytest.mark.parametrize(
    "text",
    [
        "tan(x) + sinh(x) - cosh(x)*tanh(x) + x**x",
        "erf(x) + erfc(-x) + atan(x) + asin(x) - acos(x)",
        "abs(x - 1) + abs(log(x)) + max(x, 1/2) - min(x, 1/2)",
        "sign(x - 1) + floor(5*x) + ceil(5*x)",
        "where(x > 0 and not x > 1/2, log(x), 7) + where(x > 1 or x == 2, 1, pi)",
    ],
)
def test_intervals_hold_the_value(text):
    point = {x: sympy.Rational(3, 7)}
    interval = enclose(parse(text), point)
    value = mpmath.mpf(parse(text).subs(point).evalf(30))
    assert float(interval.delta) < 1e-45
    assert float(interval.a) == pytest.approx(float(value), rel=1e-15)


@pytest.mark.parametrize("text", ["log(-x)", "sqrt(-x)", "asin(4*x)", "1/(7*x - 3)"])
def test_intervals_refuse_what_is_not_real(text):
    with pytest.raises(NoValue):
        enclose(parse(text), {x: sympy.Rational(3, 7)})


def test_a_huge_problem_ends_undecided_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(effort, "STEP_SECONDS", 0.2)
    before = threading.active_count()
    check = check_equal("(a + b + c + d + sin(x)**2 + cos(x)**2)**60", "(a + b + c + d + 1)**60")
    assert check.verdict != "refuted"
    assert threading.active_count() == before


def test_the_limit_stops_work_that_swallows_errors_in_any_thread():
    def stubborn():
        while True:
            try:
                time.sleep(0)
            except Exception:
                continue

    errors = []

    def run():
        try:
            effort.bounded(lambda: effort.bounded(stubborn, "inner", 60), "stop", 0.1)
        except effort.OutOfTime as error:
            errors.append(str(error))

    thread = threading.Thread(target=run)
    thread.start()
    thread.join()
    assert errors == ["SymPy could not stop in 0.1 seconds."]
    assert "sympy" not in [each.name for each in threading.enumerate()]


def lose_a_stop(seconds=60):
    """Wait in a weak reference's callback, where Python discards the stop that ends the wait."""

    def wait(_):
        end = time.process_time() + seconds
        while time.process_time() < end:
            pass

    target = set()
    reference = weakref.ref(target, wait)
    del target
    assert reference() is None


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(("task", "step"), [(0.05, 60), (60, 0.05)])
def test_a_lost_stop_is_repeated(task, step):
    def work():
        for _ in range(3):
            lose_a_stop()
        while True:
            pass

    with pytest.raises(effort.OutOfTime, match=r"0\.05 seconds"):
        effort.bounded(lambda: effort.bounded(work, "step", step), "task", task)
    assert "sympy" not in [each.name for each in threading.enumerate()]


def test_what_returns_after_a_lost_stop_is_discarded_and_the_task_goes_on(monkeypatch):
    monkeypatch.setattr(effort, "STEP_SECONDS", 0.05)

    def steps():
        return [effort.attempt(lambda: lose_a_stop() or "half done"), effort.attempt(lambda: 7)]

    assert effort.bounded(steps, "do both") == [None, 7]


def test_work_that_swallows_every_stop_is_left_behind(monkeypatch):
    monkeypatch.setattr(effort, "_MOST_STOPS", 3)
    over = []

    def deaf():
        while not over:
            lose_a_stop(0.5)

    with pytest.raises(effort.OutOfTime):
        effort.bounded(deaf, "stop", 0.05)
    over.append(True)
    for thread in threading.enumerate():
        if thread.name == "sympy":
            thread.join()


@pytest.mark.parametrize(
    ("left", "right"), [("floor(tanh(200))", 1), ("(a*(b + 1) - a*b - a)/(c*(b + 1) - c*b - c)", 0)]
)
def test_a_safeguard_that_runs_out_of_time_proves_nothing(monkeypatch, left, right):
    monkeypatch.setattr(effort, "STEP_SECONDS", -1)
    assert check_equal(left, right).verdict == "undecided"


def test_claims_fail_if_a_control_is_not_refuted(capsys):
    claims = Claims("Squares")

    @claims.add(sign=-1)
    def blind(sign=1):
        """A proof that cannot see its sign."""
        return check_equal((sign * x) ** 2, x**2)

    assert claims.main() == 1
    assert "sign = -1 is proved" in capsys.readouterr().out


def test_a_proof_with_no_steps_proves_nothing():
    claims = Claims("Empty")
    claims.add()(lambda: [])
    assert claims.check().checks[0].verdict == "undecided"


def test_sides_must_match():
    with pytest.raises(InputError, match="different parts"):
        check_equal({"S": 1}, {"I": 1})
