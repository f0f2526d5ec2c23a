"""R0, growth and stability with lag and integral, against characteristic equations."""

import math

import numpy as np
import pde
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

from pdespread import InputError, Model
from pdespread.analysis import continuation, growth_rate, reproduction_number, steady_state
from pdespread.symbolic import Problem, well_mixed_reproduction_number

LINE = pde.CartesianGrid([[0, 4]], 12)
LATENT = Model(
    ["I"],
    infected=["I"],
    transitions={"-> I": "beta*lag(I, tau)", "I ->": "I"},
    fluxes={"I": "-grad(I)"},
)
SEIR = Model(
    ["S", "E", "I"],
    infected=["E", "I"],
    transitions={
        "-> S": "mu*(1 - S)",
        "S -> E": "beta*S*I",
        "E -> I": "exp(-mu*tau)*lag(beta*S*I, tau)",
        "E ->": "mu*E",
        "I ->": "(gamma + mu)*I",
    },
    fluxes={"I": "-grad(I)"},
)
VALUES = {"beta": 3, "gamma": 0.5, "mu": 0.1, "tau": 2}
HUTCHINSON = Model(["u"], transitions={"-> u": "r*u*(1 - lag(u, tau))"}, fluxes={"u": "-grad(u)"})
MIXING = Model(
    ["S", "I"],
    infected=["I"],
    transitions={"S -> I": "beta*S*integral(I)/N", "I -> S": "gamma*I"},
)


def root(a, b, tau):
    """Return the rightmost root of λ = a·exp(−λτ) − b."""
    return complex(lambertw(a * tau * math.exp(b * tau))) / tau - b


def test_a_latent_period_lowers_the_growth_and_leaves_r0():
    found = reproduction_number(LATENT.compile(LINE, parameters={"beta": 2, "tau": 1}))
    assert found.value == pytest.approx(2, rel=1e-8)
    assert found.growth_rate == pytest.approx(0.374823, abs=5e-7)


@pytest.mark.parametrize(("beta", "tau"), [(0.01, 30), (50, 10), (2, 0), (2, 1e-6), (1, 3)])
def test_the_growth_rate_solves_the_characteristic_equation(beta, tau):
    found = growth_rate(LATENT.compile(LINE, parameters={"beta": beta, "tau": tau}))
    assert found == pytest.approx(root(beta, 1, tau).real if tau else beta - 1, abs=1e-8)


@pytest.mark.parametrize("rate", ["lag(conv(K, lag(2*I, 0.4)), 0.6)", "lag(integral(I), 1)/2"])
def test_kernels_and_lags_may_stand_inside_a_lag(rate):
    kernels = {"K": {"shape": "exp(-r)/2", "edge": "reflect"}}
    model = LATENT.replace(transitions={"-> I": rate, "I ->": "I"}, kernels=kernels)
    found = reproduction_number(model.compile(LINE))
    assert (found.value, found.growth_rate) == pytest.approx((2, 0.374823), rel=1e-5)


@pytest.mark.parametrize("mu", [0.1, 0.0])
def test_those_who_die_while_latent_lower_r0(mu):
    found = reproduction_number(SEIR.compile(LINE, parameters=VALUES | {"mu": mu}), {"S": 1})
    arriving = 3 * math.exp(-2 * mu)
    assert found.value == pytest.approx(arriving / (0.5 + mu), rel=1e-7)
    assert found.growth_rate == pytest.approx(root(arriving, 0.5 + mu, 2).real, rel=1e-7)


def test_the_formula_of_r0_sees_through_a_lag():
    formula = well_mixed_reproduction_number(SEIR)
    found = formula.subs({name: VALUES[name.name] for name in formula.free_symbols})
    assert float(found) == pytest.approx(3 * math.exp(-0.2) / 0.6)


def test_a_fixed_infectious_period_needs_deaths_for_its_r0():
    rates = {"S -> I": "beta*S*I", "I ->": "exp(-mu*tau)*lag(beta*S*I, tau) + mu*I"}
    model = Model(["S", "I"], infected=["I"], transitions=rates)
    equation = model.compile(LINE, parameters={"beta": 3, "mu": 0.1, "tau": 2})
    found = reproduction_number(equation, {"S": 1})
    assert found.value == pytest.approx(30 * (1 - math.exp(-0.2)), rel=1e-7)
    equation.update({"mu": 0})
    with pytest.raises(InputError, match="leave it after a lag"):
        reproduction_number(equation, {"S": 1})
    exact = brentq(lambda rate: 3 * (1 - math.exp(-2 * rate)) - rate, 1, 4)
    assert growth_rate(equation, {"S": 1}) == pytest.approx(exact, rel=1e-7)


def test_a_lagged_loss_has_no_r0_once_it_makes_a_seed_grow():
    model = LATENT.replace(transitions={"-> I": "beta*I", "I ->": "gamma*lag(I, 2)"})
    equation = model.compile(LINE, parameters={"beta": 0.1, "gamma": 1})
    assert growth_rate(equation) == pytest.approx(root(-1, -0.1, 2).real, rel=1e-7)
    with pytest.raises(InputError, match="whether a seed grows"):
        reproduction_number(equation)
    equation.update({"gamma": 0.125})
    assert reproduction_number(equation).value == pytest.approx(0.8)


@pytest.mark.parametrize(("infected", "named"), [(["I"], None), (["E", "I"], ["S -> E"])])
def test_r0_does_not_depend_on_how_the_latent_are_listed(infected, named):
    equation = SEIR.replace(infected=infected).compile(LINE, parameters=VALUES)
    found = reproduction_number(equation, {"S": 1}, infections=named)
    assert found.value == pytest.approx(3 * math.exp(-0.2) / 0.6, rel=1e-7)


@pytest.mark.parametrize(
    ("tau", "verdict"), [(0.2, "stable"), (1.5, "stable"), (1.65, "unstable"), (6, "unstable")]
)
@pytest.mark.parametrize("cells", [3, 60])
def test_hutchinsons_state_is_lost_past_half_pi(cells, tau, verdict):
    grid = pde.CartesianGrid([[0, 1]], cells)
    equation = HUTCHINSON.compile(grid, parameters={"r": 1, "tau": tau})
    stability = steady_state(equation, {"u": 0.9}).stability()
    assert stability.verdict == verdict
    assert stability.eigenvalues[0] == pytest.approx(root(-1, 0, tau), abs=1e-6)


def test_continuation_in_the_lag_finds_the_hopf_point():
    equation = HUTCHINSON.compile(pde.UnitGrid([2]), parameters={"r": 2, "tau": 0.5})
    diagram = continuation(equation, "tau", (0.5, 1.0), {"u": 1}, step=0.1)
    (hopf,) = diagram.bifurcations
    assert (hopf.kind, hopf.value) == ("hopf", pytest.approx(math.pi / 4, rel=1e-4))


def test_the_endemic_state_of_a_closed_population_keeps_its_total():
    rates = {"S -> I": "3*S*lag(I, 1)", "I -> S": "I"}
    model = LATENT.replace(compartments=["S", "I"], transitions=rates, fluxes={})
    state = steady_state(model.compile(pde.UnitGrid([1])), {"S": 0.9, "I": 0.1}, settle=True)
    assert state.state.data.ravel() == pytest.approx([1 / 3, 2 / 3])
    assert state.stability().eigenvalues[0] == pytest.approx(root(1, 3, 1), abs=1e-7)


def test_the_mode_of_an_invasion_holds_the_healthy_too():
    model = LATENT.replace(
        compartments=["I", "R"],
        transitions={"-> I": "2*lag(I, 1)", "I ->": "I", "-> R": "lag(I, 2) - R"},
    )
    stability = steady_state(model.compile(LINE), {}).stability(count=1)
    rate = root(2, 1, 1).real
    assert stability.mode[1] / stability.mode[0] == pytest.approx(math.exp(-2 * rate) / (rate + 1))


def test_a_steady_value_that_the_history_sets_is_refused():
    rates = {"S -> I": "3*S*I", "I -> R": "I", "R -> S": "lag(I, 2)"}
    equation = Model(["S", "I", "R"], infected=["I"], transitions=rates).compile(LINE)
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(3)
    with pytest.raises(InputError, match="depends on the history"):
        steady_state(equation, {"S": 0.7, "I": 0.1, "R": 0.2})


def mixing_equation():
    grid = pde.CartesianGrid([[0, 2], [0, 3]], [6, 5])
    values = {"beta": 3, "gamma": 1, "N": "integral(S + I)"}
    equation = MIXING.compile(grid, parameters=values, mask="x + y < 4")
    return equation, equation.state(S="1 + x", I="0.1*y")


@pytest.mark.parametrize(
    "options", [{}, {"solver": "rk4", "dt": 0.02}, {"solver": "scipy", "rtol": 1e-8, "atol": 1e-10}]
)
def test_the_total_of_a_mixing_population_is_logistic(options):
    equation, state = mixing_equation()
    first = state.data[1].sum() / state.data.sum()
    final = equation.solve(state, 2.0, tracker=None, **options)
    exact = 1 / (1.5 + (1 / first - 1.5) * math.exp(-4))
    assert final.data[1].sum() / final.data.sum() == pytest.approx(exact, rel=2e-6)
    assert equation.evaluate("integral(1)", state).max() == pytest.approx(equation.mask.sum() / 5)


def test_the_jacobian_of_an_integral_matches_differences():
    equation, state = mixing_equation()
    v, w = np.random.default_rng(0).random((2, *state.data.shape)) * equation.mask
    slope = (equation.rate(state.data + 1e-6 * v) - equation.rate(state.data - 1e-6 * v)) / 2e-6
    jacobian = equation.jacobian(state)
    assert jacobian @ v.ravel() == pytest.approx(slope.ravel(), abs=1e-7)
    assert jacobian.T @ w.ravel() @ v.ravel() == pytest.approx((w * slope).sum(), abs=1e-6)


def test_a_mixing_population_has_the_r0_and_the_state_of_one_place():
    equation, state = mixing_equation()
    found = reproduction_number(equation, state)
    assert (found.value, found.growth_rate) == pytest.approx((3, 2), rel=1e-7)
    endemic = steady_state(equation, state, settle=True)
    assert endemic.state.data[1] == pytest.approx(state.data.sum(axis=0) * 2 / 3, abs=1e-8)
    assert endemic.stability().growth_rate == pytest.approx(-2, rel=1e-6)


@pytest.mark.parametrize("size", ["4", "integral(1)"])
def test_dispersal_through_an_integral_is_movement(size):
    rates = {"-> I": f"beta*I + m*(integral(I)/{size} - I)", "I ->": "I"}
    equation = LATENT.replace(transitions=rates).compile(LINE, parameters={"beta": 2, "m": 5})
    assert reproduction_number(equation).value == pytest.approx(2, rel=1e-7)


def test_proofs_know_the_size_of_the_domain():
    problem = Problem(MIXING, values={"N": 1, "beta": 1, "gamma": 1}, bounds=[[0, 4]])
    assert problem.check_conserved("S + I")
    assert problem.check_steady({"S": "1/4", "I": 1})
    assert problem.check_steady({"S": 1, "I": 1}).verdict == "refuted"
    assert str(well_mixed_reproduction_number(MIXING)) == "S*beta*integral(1)/(N*gamma)"
    dispersal = Model(["u"], transitions={"-> u": "integral(u)/4 - u"})
    assert Problem(dispersal, bounds=[[0, 4]]).check_conserved("u")
    assert Problem(dispersal, bounds=[[0, 3]]).check_conserved("u").verdict == "refuted"
    # Those on their way through the lag are missing from the total.
    waiting = Model(["u"], transitions={"-> u": "lag(u, 1) - u"})
    assert not Problem(waiting).check_conserved("u")
    assert Problem(HUTCHINSON).check_steady({"u": 1})
