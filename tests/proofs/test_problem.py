"""Steady states, conserved totals and equilibria, mostly of models that the catalog lacks."""

import numpy as np
import pde
import pytest
import sympy

from pdespread import InputError, Model, catalog
from pdespread.compiler import numpy_rate
from pdespread.model import parse, symbol
from pdespread.symbolic import Problem, check_equal

TAXIS = catalog.model("sis_two_factor")
HEAT = Model(["u"], fluxes={"u": "-d*grad(u)"})
FORCED = Model(["u"], transitions={"-> u": "cos(x)"}, fluxes={"u": "-grad(u)"})


def dispersal(edge):
    return Model(
        ["u"],
        transitions={"-> u": "conv(K, u)", "u ->": "m*u"},
        kernels={"K": {"shape": "exp(-r)/2", "edge": edge}},
    )


@pytest.mark.parametrize(
    ("model", "options", "density", "verdict"),
    [
        (FORCED, {"bounds": [[0, "pi"]]}, "cos(x)", "proved"),
        (FORCED, {"bounds": [[0, 1]]}, "cos(x)", "refuted"),
        (FORCED, {}, "cos(x)", "refuted"),
        # Steps in disguise, whose formulas have no slope.
        (HEAT, {"bounds": [[0, 2]]}, "2 + atan(1/(x - 1)) + atan(x - 1)", "undecided"),
        (HEAT, {"bounds": [[0, 2]]}, "9 + atan(tan(pi*x)) - pi*x", "undecided"),
        (HEAT, {"bounds": [[0, 2]]}, "2 + (x - 1)/sqrt(x**2 - 2*x + 1)", "undecided"),
        # Its slope is 0 inside, whatever SymPy says of the kink on the wall.
        (HEAT, {"bounds": [[0, 2]]}, "1 + min(x, 0)", "undecided"),
        (HEAT, {"bounds": [[0, 2]]}, "9 + asin(sin(pi*x)) - pi*x", "undecided"),
        # The flux is zero, but the Laplacian in it needs a level profile at the walls.
        (Model(["u"], fluxes={"u": "grad(laplace(u))"}), {"bounds": [[0, 1]]}, "x**2", "refuted"),
        (FORCED, {"bounds": [[1, "1 + 2*pi"]], "periodic": True}, "cos(x)", "proved"),
        (FORCED, {"bounds": [[0, "2*pi"]], "periodic": True}, "cos(x) + x", "refuted"),
        (FORCED, {"bounds": [[0, "pi"], [0, "b"]]}, "cos(x)", "proved"),
        (FORCED, {"bounds": [[0, "pi"], [0, 1]]}, "cos(x) + y", "refuted"),
        (HEAT, {"bounds": [[0, 1], [0, 1]]}, "x**2 - y**2", "refuted"),
        # These have no slope, or no curvature, wherever they have one at all.
        (HEAT, {"bounds": [[0, 2]]}, "where(x < 1, 1, 2)", "undecided"),
        (HEAT, {"bounds": [[0, 3]]}, "max(1, min(x, 2))", "undecided"),
        (dispersal("reflect"), {"bounds": [[0, 1]], "values": {"m": 1}}, "c", "proved"),
        (dispersal("closed"), {"bounds": [[0, 1]], "values": {"m": 1}}, "1", "refuted"),
        (dispersal("closed"), {"values": {"m": 1}}, "x", "proved"),
        # Mirroring bends a straight line, so the integral over all space does not apply.
        (dispersal("reflect"), {"bounds": [[0, 1]], "values": {"m": 1}}, "x", "undecided"),
        (dispersal("reflect"), {"bounds": [[0, "pi"]], "values": {"m": 0.5}}, "cos(x)", "proved"),
    ],
)
def test_steady_states_meet_the_equations_and_the_walls(model, options, density, verdict):
    assert Problem(model, **options).check_steady({"u": density}).verdict == verdict


def test_a_wall_that_leaks_is_named():
    check = Problem(HEAT, bounds=[[0, 1]]).check_steady({"u": "x"})
    assert check.residuals["du/dt"] == 0
    assert str(check.residuals["flux of u at x = 0"]) == "-d"


def test_a_laplacian_in_a_rate_has_walls_too():
    model = Model(["u"], transitions={"-> u": "laplace(u)"})
    assert Problem(model, bounds=[[0, 1]]).check_steady({"u": "x"}).verdict == "refuted"


def test_an_array_stands_for_an_arbitrary_map():
    state = {"S": "gamma/beta", "I": "1 - S"}
    values = {"P": 0, "b1": 0, "b2": 0}
    assert Problem(TAXIS, values=values).check_steady(state)
    varying = Problem(TAXIS, values=values | {"beta": np.ones(5)})
    assert varying.check_steady(state).verdict == "refuted"


def test_a_map_in_a_kernel_is_not_taken_for_a_constant():
    kernels = {"K": {"shape": "g*exp(-r)/2", "edge": "reflect"}}
    model = Model(["u"], transitions={"-> u": "conv(K, u)", "u ->": "g*u"}, kernels=kernels)
    assert Problem(model).check_conserved("u")
    assert Problem(model, maps="g").check_conserved("u").verdict == "undecided"
    assert Problem(model, maps="g").check_steady({"u": 1}).verdict == "undecided"


def test_the_catalog_is_steady_where_compartments_are_empty():
    assert Problem(TAXIS).check_steady({})
    assert Problem(catalog.model("sir_nonlocal")).check_steady({"S": "1 + cos(x)"})


@pytest.mark.parametrize(
    ("transitions", "total", "verdict"),
    [
        ({"A -> B": "k*A"}, "A + B", "proved"),
        ({"A -> B": "k*A"}, "A + 2*B", "refuted"),
        ({"A ->": "k*A", "-> B": "q*k*A"}, "q*A + B", "proved"),
        ({"A ->": "m*A", "B ->": "m*B", "-> A": "m*(A + B)"}, {"A": 1, "B": 1}, "proved"),
        ({"-> A": "d*laplace(A**2)"}, "A", "proved"),
        ({"A ->": "A", "-> B": "conv(K, A)"}, "A + B", "proved"),
        ({"A ->": "A", "-> B": "B*conv(K, A)"}, "A + B", "refuted"),
        ({"-> A": "A*laplace(A) + grad(A)**2"}, "A", "undecided"),
    ],
)
def test_conserved_totals(transitions, total, verdict):
    kernels = {"K": {"shape": "exp(-r)/2", "edge": "reflect"}}
    model = Model(["A", "B"], transitions=transitions, kernels=kernels)
    assert Problem(model).check_conserved(total).verdict == verdict


@pytest.mark.parametrize(
    "source",
    [
        "0.1*(I <= 0)",
        "where(I == 0, 1, 0)",
        "1 - sign(I)",
        "S/(S + I) + I/(S + I) - 1",
        "S*I/(S + I) + (I <= 0)",
        "max(S*I/(S + I), 1)",
        "exp(-1/I) + (I <= 0)",
        "S/(S + I) - 1/2",
    ],
)
def test_what_happens_in_an_empty_place_is_what_a_run_does(source):
    model = Model(["S", "I"], transitions={"S -> I": "S*I", "-> I": source})
    equation = model.compile(pde.CartesianGrid([[0, 1]], 2))
    assert numpy_rate(equation._system, np.zeros((2, 2)), 0.0).sum() != 0
    assert Problem(model).check_conserved("S + I").verdict == "refuted"
    assert Problem(model).check_steady({}).verdict == "refuted"


@pytest.mark.parametrize(
    ("source", "options", "verdict"),
    [
        ("abs(u) - u", {}, "proved"),
        ("1 - sign(k)", {}, "refuted"),
        ("1 - sign(k)", {"positive": "k"}, "proved"),
        ("1 - sign(k)", {"positive": "k", "values": {"k": "a - b"}}, "undecided"),
        ("cos(pi*x)", {"bounds": [[0, 2]]}, "proved"),
        ("cos(pi*x)", {"bounds": [[0, 0.5]]}, "refuted"),
        ("cos(pi*x)", {}, "refuted"),
        ("u*cos(pi*x)", {"bounds": [[0, 2]]}, "refuted"),
        ("u*(x > 3)", {"bounds": [[0, 2]]}, "undecided"),
        ("u*(x > 3)", {"bounds": [[0, 3.001]]}, "refuted"),
        ("u*(L < 0)", {"bounds": [[0, "L"]]}, "undecided"),
        # One place, or one moment, adds nothing to an integral.
        ("u*(x == 1)", {}, "undecided"),
        ("u*(t == 1)", {}, "undecided"),
        # The kernel covers the whole domain, so this only mixes people.
        ("conv(K, u) - u", {"bounds": [[0, 1]]}, "undecided"),
        ("conv(K, u) - u", {"bounds": [[0, 0.5]]}, "refuted"),
        ("laplace(x**2) + u*laplace(u) + grad(u)**2", {"bounds": [[0, 1]]}, "undecided"),
    ],
)
def test_a_counterexample_to_conservation_changes_the_integral(source, options, verdict):
    model = Model(["u"], transitions={"-> u": source}, kernels={"K": "r < 2"})
    assert Problem(model, **options).check_conserved("u").verdict == verdict


def test_zero_over_zero_is_not_cancelled_under_an_unknown_exponent():
    shares = "S**p/(S**p + I**p) + I**p/(S**p + I**p) - 1"
    problem = Problem(Model(["S", "I"], transitions={"-> I": shares}))
    assert problem.check_conserved("S + I").verdict == "undecided"
    assert problem.check_steady({}).verdict == "undecided"


def test_a_proof_names_the_signs_that_it_takes_for_granted():
    kernels = {"K": {"shape": "exp(-r/L)/(2*L)", "edge": "reflect"}}
    model = Model(["u"], transitions={"-> u": "conv(K, u) - u"}, kernels=kernels)
    for values, note in [({}, "L > 0"), ({"L": "2*w"}, "w > 0")]:
        problem = Problem(model, values=values)
        for check in (problem.check_conserved("u"), problem.check_steady({"u": 1})):
            assert (check.verdict, check.note) == ("proved", f"It assumes {note}.")


def test_lemma_1_and_its_conditions_are_derived():
    healthy, endemic = Problem(TAXIS, dimensions=2).equilibria()
    assert healthy.state["I"] == 0
    assert not healthy.conditions
    assert check_equal(endemic.conditions, {"a2": "a1*d2/d1", "b1": 0, "b2": 0})
    assert check_equal(endemic.state["I"] / endemic.state["S"], "beta/gamma - 1")
    assert endemic.constants == ("c1",)
    assert Problem(TAXIS, dimensions=2, values=endemic.conditions).check_steady(endemic.state)


def test_constants_from_a_total_give_the_papers_state_which_the_solver_holds():
    values = catalog.parameters("sis_two_factor")
    state = (
        Problem(TAXIS, values=values, bounds=[[0, 2]]).equilibria(totals={"S + I": 2.4})[1].state
    )
    profile = "(6*sin(pi*x/2)**2 + 1)**2"
    assert check_equal(state, {"S": f"1.6/41*{profile}", "I": f"0.8/41*{profile}"})
    equation = TAXIS.compile(pde.CartesianGrid([[0, 2]], 20), parameters=values)
    np.testing.assert_allclose(equation.rate(equation.state(**state).data), 0, atol=1e-13)


def test_an_integral_without_a_closed_form_stays_exact():
    values = catalog.parameters("sis_two_factor") | {"a1": 0.015}
    (only,) = Problem(TAXIS, values=values, bounds=[[0, 2]]).equilibria(totals={"S + I": 2.4})
    density = sympy.lambdify(symbol("x"), only.state["S"].evalf())
    assert 2 * density(np.arange(0, 2, 0.01)).mean() == pytest.approx(2.4, rel=1e-9)


def test_sir_with_births_has_the_textbook_equilibria():
    model = Model(
        ["S", "I"],
        infected=["I"],
        transitions={"-> S": "A", "S ->": "m*S", "S -> I": "b*S*I", "I ->": "g*I"},
        fluxes={"S": "-d*grad(S)", "I": "-d*grad(I)"},
    )
    healthy, endemic = Problem(model).equilibria()
    assert check_equal(healthy.state, {"S": "A/m", "I": 0})
    assert check_equal(endemic.state, {"S": "g/b", "I": "A/g - m/b"})
    below_threshold = Problem(model, values={"A": 1, "m": 1, "b": 1, "g": 2})
    assert [each.state["I"] for each in below_threshold.equilibria()] == [0]


def test_seirs_has_shares_in_proportion_to_the_time_spent_in_each_stage():
    rates = {"S -> E": "b*S*I/(S + E + I + R)", "E -> I": "E/p", "I -> R": "I/q", "R -> S": "R/w"}
    fluxes = {name: f"-d*grad({name})" for name in "SEIR"}
    problem = Problem(Model(list("SEIR"), transitions=rates, fluxes=fluxes), bounds=[[0, 1]])
    expected = {"S": "1/(b*q)"} | {
        name: f"(1 - 1/(b*q))*{stay}/(p + q + w)" for name, stay in zip("EIR", "pqw", strict=True)
    }
    found = problem.equilibria(totals={"S + E + I + R": 1})
    assert sum(bool(check_equal(each.state, expected)) for each in found) == 1


@pytest.mark.parametrize(
    ("flux", "profile"),
    [
        ("-d*grad(u) + v*u", "exp(v*x/d)"),
        ("-grad(D*u)", "1/D"),
        ("-d*population*grad(u/population)", "population"),
        ("-d*grad(u) + u*grad(a*P - b*Q)", "exp((a*P - b*Q)/d)"),
    ],
)
def test_profiles_at_which_drift_balances_diffusion(flux, profile):
    values = {"D": "1 + x**2", "population": "2 + sin(x)", "P": "x**3", "Q": "cos(x)"}
    problem = Problem(Model(["u"], fluxes={"u": flux}), values=values, maps=())
    (found,) = problem.equilibria()
    expected = parse(profile).subs({symbol(name): parse(value) for name, value in values.items()})
    assert check_equal(found.state["u"], symbol("c1") * expected)


@pytest.mark.parametrize("recovery", ["min(I, 1)", "where(I > 1, 2, 3)*I"])
def test_the_disease_free_state_is_found_under_a_kinked_rate(recovery):
    model = Model(["S", "I"], infected=["I"], transitions={"S -> I": "S*I", "I -> S": recovery})
    assert str(Problem(model).equilibria()[0].state) == "{'S': c1(x), 'I': 0}"


def test_a_host_vector_model_has_its_endemic_state():
    rates = {"S -> I": "a*S*V/(S + I)", "I -> S": "I", "U -> V": "b*U*I/(S + I)", "V -> U": "V"}
    problem = Problem(Model(list("SIUV"), infected=list("IV"), transitions=rates), bounds=[[0, 2]])
    endemic = problem.equilibria(totals={"S + I": 2, "U + V": 2})[-1].state
    expected = ["(a*b - 1)/(b*(1 + a))", "(a*b - 1)/(a*(1 + b))"]
    assert check_equal([endemic["I"], endemic["V"]], expected)


def test_a_quadratic_gives_its_positive_root():
    model = Model(["u"], transitions={"-> u": "A", "u ->": "u + u**2"})
    (found,) = Problem(model, values={"A": 1}).equilibria()
    assert check_equal(found.state["u"], "(sqrt(5) - 1)/2")
    scaled = Model(["u"], transitions={"-> u": "A*g**2", "u ->": "g*u + u**2"})
    states = [each.state["u"] for each in Problem(scaled).equilibria()]
    assert any(check_equal(u, "g*(sqrt(1 + 4*A) - 1)/2") for u in states)


def test_a_constant_never_takes_the_name_of_a_parameter():
    (found,) = Problem(Model(["u"], fluxes={"u": "-c1*grad(u)"})).equilibria()
    assert found.constants == ("c1_",)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Problem(TAXIS).check_steady({"s": 1}), "Did you mean 'S'"),
        (lambda: Problem(TAXIS).check_steady({"S": "exp(-t)"}), "depends on t"),
        (lambda: Problem(TAXIS).check_steady({"S": "I", "I": "S"}), "defined through"),
        (lambda: Problem(TAXIS).check_steady({"S": "y"}), "dimensions=2"),
        (lambda: Problem(TAXIS).check_steady({"S": "grad(P)"}), "cannot hold grad"),
        (lambda: Problem(TAXIS).check_steady({"S": "open('f')"}), "Cannot read"),
        (lambda: Problem(TAXIS).check_conserved("S*I"), "constant weights"),
        (lambda: Problem(TAXIS).check_conserved("S + (I > 1)"), "constant weights"),
        (lambda: Problem(TAXIS).check_conserved("S + J"), "'J'"),
        (lambda: Problem(TAXIS).equilibria(totals={"S": 1}), "needs a domain"),
        (lambda: Problem(TAXIS, values={"a1": "a2", "a2": "a1"}), "defined through itself"),
        (lambda: Problem(TAXIS, values={"S": 1}), "not a parameter"),
        (lambda: Problem(TAXIS, bounds=[0, 2]), "a pair for each"),
        (lambda: Problem(TAXIS, bounds=[[2, 0]]), "must rise"),
        (lambda: Problem(TAXIS, bounds=[[0, 2]], dimensions=2), "match the bounds"),
        (lambda: Problem("sis_two_factor"), "Give a Model"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(InputError, match=message):
        action()
