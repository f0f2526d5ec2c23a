"""The catalog's nonlocal models against their equations, written out here with NumPy."""

import numpy as np
import pde
import pytest

import pdespread as ps

RING = pde.CartesianGrid([(0, 2 * np.pi)], 400, periodic=True)
PROFILE = "0.25 + 0.15*sin(x) + 0.05*cos(2*x)"


def rate(model, grid, parameters, *, t=0.0, kernels=None, **initial):
    equation = model.compile(grid, parameters=parameters, kernels=kernels or {})
    return equation.rate(equation.state(**initial).data, t)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential", "top_hat"])
def test_gap_between_integral_and_expansion_falls_as_gamma_squared(kernel):
    integral = ps.catalog.model("contact_epidemic", kernel=kernel)
    expansion = ps.catalog.model("contact_expansion")
    grid = pde.CartesianGrid([(0, 2 * np.pi)], 4000, periodic=True)
    gammas, gaps = [0.02, 0.01, 0.005, 0.0025], []
    for gamma in gammas:
        values = {"k": 0.5, "n": 2.0, "gamma": gamma}
        gap = rate(integral, grid, values, u=PROFILE) - rate(expansion, grid, values, u=PROFILE)
        gaps.append(np.abs(gap).max())
    assert np.polyfit(np.log(gammas), np.log(gaps), 1)[0] == pytest.approx(2, abs=0.06)


def test_expansion_is_equation_18():
    (x,) = RING.axes_coords
    u, slope, bend = 0.25 + 0.2 * np.sin(x), 0.2 * np.cos(x), -0.2 * np.sin(x)
    values = {"k": 3.0, "n": 0.5, "gamma": 0.25}
    (found,) = rate(ps.catalog.model("contact_expansion"), RING, values, u=u)
    expected = 1.5 * (u * (1 - u) - 0.25 * (slope**2 + (2 * u - 1) * bend))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_expansion_stops_at_one_half_and_points_to_the_integral():
    scenario = ps.load("contact-expansion", overrides={"run.until": 8})
    with pytest.raises(ps.ComputationError, match=r"ill-posed.*contact_epidemic"):
        scenario.run()


def test_expansion_refuses_an_uneven_population():
    with pytest.raises(ps.InputError, match="uniform"):
        ps.load("contact-expansion", overrides={"n": "1 + x/100"}).run()


@pytest.mark.parametrize("form", ["printed", "bounded"])
def test_commuting_matrix_with_uneven_population(form):
    rng = np.random.default_rng(0)
    grid = pde.CartesianGrid([(0, 3)], 12)
    n, u = rng.uniform(0.1, 2, 12), rng.random(12)
    by_day, by_night = rng.dirichlet(np.ones(12), (2, 12))

    def visits(t):
        return np.sin(t) ** 2 * by_day + np.cos(t) ** 2 * by_night

    f = visits(0.7) / 0.25
    present, infected = 0.25 * n @ f, 0.25 * (n * u) @ f
    expected = {
        "printed": 2 * 0.25 * f @ (infected * (present - infected) / present),
        "bounded": 2 * (1 - u) * 0.25 * (f @ infected),
    }
    model = ps.catalog.model("contact_epidemic", form=form)
    (found,) = rate(model, grid, {"k": 2, "n": n, "gamma": 1}, t=0.7, kernels={"f": visits}, u=u)
    np.testing.assert_allclose(found, expected[form], rtol=1e-12)


def test_empty_land_gives_no_nan():
    model = ps.catalog.model("contact_epidemic", kernel="top_hat")
    (found,) = rate(model, RING, {"k": 1, "n": "1.0*(x < 2)", "gamma": 0.01}, u=0.5)
    (x,) = RING.axes_coords
    np.testing.assert_allclose(found[(x > 0.5) & (x < 1.5)], 0.25)
    assert not found[(x > 3) & (x < 5)].any()


def test_bounded_form_stays_below_one():
    result = ps.load("contact-wave", overrides={"model.form": "bounded", "run.until": 20}).run()
    assert result.summary()["max"]["u"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("kernel", ["gaussian", "exponential", "top_hat"])
@pytest.mark.parametrize("dim", [1, 2])
def test_named_kernels_have_mass_one_and_variance_gamma(kernel, dim):
    grid = pde.CartesianGrid([(-10.05, 10.05)] * dim, 201)
    shape = ps.catalog.model("contact_epidemic", kernel=kernel, dimensions=dim).kernels["f"].shape
    visits = ps.operators.make_convolution(grid, shape.subs(ps.model.symbol("gamma"), 0.3))
    centre = (100,) * dim
    assert visits.apply(1.0)[centre] == pytest.approx(1, rel=1e-6)
    assert visits.apply(grid.cell_coords[..., 0] ** 2)[centre] == pytest.approx(0.3, rel=3e-3)


def test_visits_that_do_not_sum_to_one_are_refused():
    model = ps.catalog.model("contact_epidemic", dimensions=2)
    with pytest.raises(ps.InputError, match="must sum to 1"):
        equation = model.compile(RING, parameters=ps.catalog.parameters("contact_epidemic"))
        equation.solve(equation.state(u=0.1), t_range=1, tracker=None)


def test_commuting_carries_infection_to_the_second_village():
    second_village = {}
    for commuters in (0.0, 0.3):
        simulation = ps.load("contact-commuting", overrides={"commuters": commuters}).simulation()
        simulation.advance(25)
        second_village[commuters] = simulation.data[0, 160]
    assert second_village[0.3] > 0.9
    assert second_village[0.0] < 1e-9


LAWS = {
    "when_ill": lambda r: np.exp(-1 / (3 * r) ** 2),
    "until_ill": lambda r: 1 - np.exp(-1 / (3 * r) ** 2),
    "constant": lambda r: 1 + 0 * r,
}


@pytest.mark.parametrize("mobility", LAWS)
def test_sir_rates(mobility):
    (x,) = RING.axes_coords
    state = np.array([0.5 + 0.2 * np.cos(x), 0.2 + 0.1 * np.sin(2 * x), 0.4 + 0.2 * np.sin(x)])
    values = {"N0": 10, "Gamma0": 0.3, "L0": 0.5, "Theta": 0.4, "D0": 0.7, "a": 3}
    model = ps.catalog.model("sir_nonlocal", mobility=mobility)
    found = rate(model, RING, values, **dict(zip("SIR", state, strict=True)))

    def slope(u):
        return np.fft.irfft(1j * np.arange(201) * np.fft.rfft(u))

    # exp(−r/L) multiplies a wave of number q by 2L/(1 + q²L²).
    infections = 10 * 0.3 * state[0] * (0.2 + 0.1 * np.sin(2 * x) / 2)
    reactions = [-infections, infections - 0.4 * state[1], 0.4 * state[1]]
    expected = reactions + slope(0.7 * LAWS[mobility](state[2]) * slope(state))
    np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize("mobility", LAWS)
def test_model_problem_keeps_its_people(mobility):
    summary = ps.load("nonlocal-sir", overrides={"model.mobility": mobility}).run().summary()
    assert sum(summary["total"][name] for name in "SIR") == pytest.approx(1, rel=1e-11)
    assert summary["total"]["R"] > 0.3
    assert min(summary["min"].values()) > -1e-14


def test_model_problem_warns_at_the_edge():
    with pytest.warns(ps.PdespreadWarning, match="edge"):
        ps.load("nonlocal-sir", overrides={"run.until": 40}).run()


def test_residents_stay_in_their_towns():
    model = ps.catalog.model("sir_nonlocal", mobility="constant", movement="residents")
    values = {**ps.catalog.parameters("sir_nonlocal"), "population": "exp(2*sin(x))"}
    found = rate(model, RING, values, S="population/2", R="population/2")
    np.testing.assert_allclose(found, 0, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sir_nonlocal", {"mobility": "const"}, "Did you mean 'constant'"),
        ("contact_epidemic", {"form": "bound"}, "Did you mean 'bounded'"),
        ("contact_epidemic", {"kernel": "top-hat"}, "Did you mean 'top_hat'"),
        ("contact_epidemic", {"dimensions": 3}, "1 or 2"),
    ],
)
def test_unknown_options(name, options, message):
    with pytest.raises(ps.InputError, match=message):
        ps.catalog.model(name, **options)
