"""Constants that floats misjudge give no wrong verdict about a model, and still run."""

import math
import pickle

import pde
import pytest

import pdespread as ps
from pdespread.model import parse
from pdespread.symbolic import Problem, check_equal, check_positive

# tanh(200) is 1 − 4e-174, so this is 0, though SymPy takes it for 1.
NOTHING = "floor(tanh(200))"


def growing(rate, flux=0, **known):
    return Problem(ps.Model(["S"], transitions={"-> S": rate}, fluxes={"S": flux}), **known)


@pytest.mark.parametrize(
    ("zero", "values"),
    [
        (NOTHING, {}),
        ("floor(erf(20))", {}),
        ("ceil(-tanh(200))", {}),
        ("1 + sign(log(tanh(200)))", {}),
        ("k", {"k": NOTHING}),
        ("floor(tanh(k))", {"k": 200}),
        ("floor(k)", {"k": "tanh(m)", "m": 200}),
        ("k", {"k": "floor(tanh(m))", "m": 200}),
        ("(log(tanh(k)) >= 0)", {"k": 200}),
    ],
)
def test_a_misjudged_constant_in_a_rate_gives_no_wrong_verdict(zero, values):
    assert growing(f"({zero})*S", values=values).check_conserved("S").verdict != "refuted"
    assert growing(f"(1 - ({zero}))*S", values=values).check_conserved("S").verdict == "refuted"
    assert growing("1 - S", values=values).check_steady({"S": zero}).verdict == "refuted"


def test_a_constant_that_arises_at_a_state_or_a_wall_gives_no_wrong_verdict():
    assert growing("1 - floor(tanh(S))").check_steady({"S": 200}).verdict == "refuted"
    assert growing("floor(tanh(S))").check_steady({"S": 200}).verdict != "refuted"
    still = growing(0, "S*floor(tanh(x))", bounds=[[100, 200]])
    assert still.check_steady({"S": 1}).verdict != "refuted"


def test_no_equilibrium_divides_by_a_hidden_zero():
    assert growing(f"1 - {NOTHING}*S").equilibria() == []


def test_a_claim_that_needs_no_value_of_the_constant_is_proved():
    assert growing(f"{NOTHING}*S*(1 - S)").check_steady({"S": 1})


@pytest.mark.parametrize("tiny", ["1e-2000", "2.5E-999999999", "0." + "0" * 5000 + "1"], ids=len)
def test_a_number_below_all_floats_is_positive_in_a_proof_and_zero_as_a_float(tiny):
    assert check_positive(tiny)
    assert check_equal(tiny, 0).verdict == "refuted"
    assert growing(f"{tiny}*S").check_conserved("S").verdict == "refuted"
    assert float(pickle.loads(pickle.dumps(parse(tiny)))) == 0


def test_every_decimal_of_a_long_number_counts():
    assert check_equal("0." + "3" * 2000, "1/3").verdict == "refuted"
    assert float(parse("0." + "3" * 2000)) == 1 / 3


def test_held_constants_run_as_floats():
    rate = "(sqrt(tanh(200)) + (tanh(200) > 1) + 1e-2000 + k)*S"
    model = ps.Model(["S"], transitions={"S ->": rate})
    eq = model.compile(pde.CartesianGrid([[0, 1]], 4), parameters={"k": "1e-2000"})
    end = eq.solve(eq.state(S="1 + 1e-2000"), t_range=1, tracker=None)
    assert end["S"].data == pytest.approx(math.exp(-1), rel=1e-3)


def test_names_must_be_a_list_or_text():
    with pytest.raises(ps.InputError, match="as a list"):
        check_positive("a", positive=3)
