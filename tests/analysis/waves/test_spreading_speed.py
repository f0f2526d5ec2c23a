import math
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize, special

import pdespread as ps
from pdespread import InputError, Model, catalog
from pdespread.analysis import spreading_speed


def least_speed(growth, steepest):
    """The minimum of s(λ)/λ, for a dispersion relation worked out by hand."""
    best = optimize.minimize_scalar(
        lambda decay: growth(decay) / decay, bounds=(1e-3, steepest), options={"xatol": 1e-12}
    )
    return pytest.approx(best.fun, rel=1e-9), pytest.approx(best.x, rel=1e-5)


def speed_and_decay(*arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The linear speed")
        result = spreading_speed(*arguments, measure=False, **options)
    assert result.speed == result.linear_speed or result.kind == "unknown"
    return result.linear_speed, result.decay_rate


def one_compartment(rate="u*(1 - u)", flux="-grad(u)", **kernels):
    return Model(
        ["u"], infected=["u"], transitions={"-> u": rate}, fluxes={"u": flux}, kernels=kernels
    )


def at_a_distance(shape, integral="conv"):
    return one_compartment(f"(1 - u)*{integral}(K, u)", "0", K=shape)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(("D", "k"), [(1, 1), (0.3, 2.5), (4e8, 1e-6), (1e-12, 50)])
def test_fisher_kpp(D, k, dimensions):
    result = spreading_speed(
        catalog.model("fisher_kpp"), parameters={"D": D, "k": k}, dimensions=dimensions
    )
    assert result.speed == pytest.approx(2 * math.sqrt(D * k), rel=1e-12)
    assert result.decay_rate == pytest.approx(math.sqrt(k / D), rel=1e-6)
    assert result.growth_rate == pytest.approx(k)
    assert result.speed_at([0.5, 2]) == pytest.approx([D / 2 + 2 * k, 2 * D + k / 2])


@pytest.mark.parametrize(("mobility", "D0"), [("when_ill", 0.5), ("constant", 0)])
def test_reference_speed_of_nonlocal_sir(mobility, D0):
    model = catalog.model("sir_nonlocal", mobility=mobility)
    values = catalog.parameters("sir_nonlocal") | {"D0": D0}
    speed, decay = speed_and_decay(model, parameters=values, ahead={"S": 0.01})
    assert speed == pytest.approx(1.86575, abs=5e-6)
    assert decay == pytest.approx(0.5103, abs=5e-5)


@pytest.mark.parametrize("mobility", ["until_ill", "constant"])
def test_nonlocal_sir_with_walking_in_the_plane(mobility):
    model = catalog.model("sir_nonlocal", mobility=mobility)
    values = catalog.parameters("sir_nonlocal") | {"L0": 2}
    expected = least_speed(
        lambda s: 0.5 * s**2 + 0.1 * 8 * math.pi * (1 - 4 * s**2) ** -1.5 - 0.4, 0.499
    )
    assert speed_and_decay(model, parameters=values, ahead={"S": 0.002}, dimensions=2) == expected


@pytest.mark.parametrize("form", ["printed", "bounded"])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_nested_gaussian_visits(form, dimensions):
    model = catalog.model("contact_epidemic", form=form, dimensions=dimensions)
    speed, decay = speed_and_decay(
        model, parameters={"k": 2, "n": 0.5, "gamma": 0.25}, dimensions=dimensions
    )
    assert speed == pytest.approx(1.16582, abs=5e-6)
    assert speed == pytest.approx(math.sqrt(2 * math.e * 0.25), rel=1e-11)
    assert decay == pytest.approx(math.sqrt(2), rel=1e-6)


def test_the_requirements_of_a_model_are_kept():
    on_a_line = catalog.model("contact_epidemic", dimensions=1)
    with pytest.raises(InputError, match="must sum to 1"):
        spreading_speed(on_a_line, parameters=catalog.parameters("contact_epidemic"), dimensions=2)


def test_the_expansion_is_slower_than_the_integral_equation():
    model = catalog.model("contact_expansion")
    assert spreading_speed(
        model, parameters={"k": 1, "n": 1, "gamma": 0.09}
    ).speed == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("shape", "dimensions", "transform", "steepest"),
    [
        ("r < 1.3", 1, lambda s: 2 * math.sinh(1.3 * s) / s, 9),
        ("r < 1.3", 2, lambda s: 2.6 * math.pi * special.i1(1.3 * s) / s, 9),
        ("max(1 - r, 0)", 1, lambda s: 2 * (math.cosh(s) - 1) / s**2, 9),
        ("1/cosh(r)", 1, lambda s: math.pi / math.cos(math.pi * s / 2), 0.999),
        ("exp(-r)/r", 2, lambda s: 2 * math.pi / math.sqrt(1 - s**2), 0.999),
        (
            "exp(-r) + 1e-6*exp(-r/50)",
            1,
            lambda s: 2 / (1 - s**2) + 1e-4 / (1 - 2500 * s**2),
            0.02 - 1e-9,
        ),
        (
            "exp(-r)*cos(r)**2",
            1,
            lambda s: sum(0.5 / a + 0.5 * a / (a**2 + 4) for a in (1 - s, 1 + s)),
            0.999,
        ),
    ],
)
def test_kernels_against_their_transforms(shape, dimensions, transform, steepest):
    speed, decay = speed_and_decay(at_a_distance(shape), dimensions=dimensions)
    expected_speed, expected_decay = least_speed(transform, steepest)
    assert speed == pytest.approx(expected_speed.expected, rel=1e-7)
    assert decay == expected_decay


def test_minimum_at_the_decay_rate_of_the_kernel():
    def growth(decay):
        def integrand(r):
            return (math.exp((decay - 1) * r) + math.exp(-(decay + 1) * r)) / (1 + r**4)

        return integrate.quad(integrand, 0, np.inf, epsabs=1e-13)[0]

    result = spreading_speed(at_a_distance("exp(-r)/(1 + r**4)"))
    assert (result.speed, result.decay_rate) == pytest.approx((growth(1), 1), rel=1e-8)
    assert result.speed_at(1.01) == math.inf


@pytest.mark.parametrize(("integral", "wind"), [("conv", 0.7), ("convT", -0.7)])
@pytest.mark.parametrize("direction", [1, -1])
def test_infection_carried_by_the_wind(integral, wind, direction):
    model = at_a_distance("exp(-(x - zx - 0.7)**2/2)/sqrt(2*pi)", integral)
    expected = least_speed(lambda s: math.exp(direction * wind * s + s**2 / 2), 9)
    assert speed_and_decay(model, direction=direction) == expected


def test_infection_that_travels_one_way_only():
    model = at_a_distance("exp(-r)*(zx < x)")
    assert speed_and_decay(model) == pytest.approx((4, 0.5))
    assert spreading_speed(model, direction=-1).speed == pytest.approx(0, abs=1e-12)


def test_a_reach_that_varies_is_named():
    with pytest.raises(InputError, match="kernel 'K' varies in space or time through 'L'"):
        spreading_speed(at_a_distance("exp(-r/L)"), parameters={"L": "1 + x**2"})


def test_elliptic_kernel_in_a_slanted_direction():
    model = at_a_distance("exp(-(x - zx)**2/8 - (y - zy)**2/2)/(4*pi)")
    variance = 4 * 0.6**2 + 0.8**2
    assert spreading_speed(model, direction=(3, 4)).speed == pytest.approx(
        math.sqrt(math.e * variance), rel=1e-9
    )


@pytest.mark.parametrize(
    ("flux", "direction", "speed"),
    [
        ("-grad(u) + 3*u", 1, 5),
        ("-grad(u) + 3*u", -1, -1),
        ("-grad(u) + 3*u*grad(x)", (0, 1), 2),
        ("-grad(u) + u*grad(P)", (1, 1), 2 + 1.5 / math.sqrt(2)),
        ("-grad(u + u**2) + u*grad(u)", 1, 2),
    ],
)
def test_drift(flux, direction, speed):
    found, _ = speed_and_decay(
        one_compartment(flux=flux), parameters={"P": "x + y/2"}, direction=direction
    )
    assert found == pytest.approx(speed, rel=1e-12)


@pytest.mark.parametrize(("flux", "speed"), [("0", 0), ("1.5*u", 1.5), ("-u*grad(u)", 0)])
def test_infection_that_nothing_spreads(flux, speed):
    assert speed_and_decay(one_compartment(flux=flux)) == (pytest.approx(speed), math.inf)


@pytest.mark.parametrize("movement", ["diffusion", "residents"])
def test_exposed_and_infectious(movement):
    def growth(s):
        exposed, infectious = 0.2 * s**2 - 1 / 4, 0.1 * s**2 - 1 / 7 - 0.002
        coupling = 0.35 * 0.8 / 4
        return (exposed + infectious) / 2 + math.sqrt((exposed - infectious) ** 2 / 4 + coupling)

    values = catalog.parameters("seird_fatigue") | {"population": 5, "I_max": "1 + x**2"}
    model = catalog.model("seird_fatigue", movement=movement)
    assert speed_and_decay(model, parameters=values, ahead={"S": 4, "R": 1}) == least_speed(
        growth, 9
    )


def test_two_infected_compartments_with_births_a_kernel_drift_and_nonlocal_taxis():
    model = Model(
        ["S", "E", "I"],
        infected=["E", "I"],
        transitions={
            "-> S": "mu*2",
            "S ->": "mu*S",
            "S -> E": "beta*S*conv(K, I)/conv(K, N)",
            "E -> I": "E/4",
            "I ->": "I/7",
        },
        fluxes={
            "S": "-grad(S) - S*grad(conv(K, I))",
            "E": "-grad(conv(K, E))/20",
            "I": "-grad(I)/10 + I/5 + I*grad(S)",
        },
        kernels={"K": "exp(-r**2/2)/sqrt(2*pi)"},
    )

    def growth(s):
        spread = math.exp(s**2 / 2)
        matrix = [[s**2 * spread / 20 - 1 / 4, spread / 2], [1 / 4, s**2 / 10 + s / 5 - 1 / 7]]
        return np.linalg.eigvals(matrix).max()

    values = {"mu": 0.1, "beta": "0.5*exp(-3*I)", "N": "S + E + I"}
    assert speed_and_decay(model, parameters=values, ahead={"S": 2}) == least_speed(growth, 5)


def two_classes(first, second, link):
    """Each class is (diffusivity, growth rate), and A feeds B at the rate `link`."""
    return Model(
        ["A", "B"],
        infected=["A", "B"],
        transitions={"-> A": f"{first[1]}*A - A**2", "-> B": f"{second[1]}*B - B**2 + {link}*A"},
        fluxes={"A": f"-{first[0]}*grad(A)", "B": f"-{second[0]}*grad(B)"},
    )


@pytest.mark.parametrize(
    ("first", "second", "link", "speed"),
    [
        ((1, 1), (100, -1), 1, 2),  # B wanders far, but infects nobody
        ((4, 0.25), (0.25, 4), 0, 2),  # two separate strains
        ((0.25, 4), (4, 0.25), 1, 2),
        ((4, 0.25), (0.25, 4), 1, 4.25),  # B grows on A's flat tail, where 4λ² + 1/4 = λ²/4 + 4
    ],
)
def test_classes_that_do_not_feed_back(first, second, link, speed):
    assert spreading_speed(two_classes(first, second, link)).speed == pytest.approx(speed, rel=1e-7)


def test_a_fed_class_really_outruns_both():
    """Explicit finite differences for the last case above, where each alone moves at 2."""
    x, dt = np.arange(0, 130, 0.1), 1e-3
    state, fronts = np.tile(np.where(x < 2, 0.25, 0.0), (2, 1)), []
    diffusion, growth = np.array([[4.0], [0.25]]), np.array([[0.25], [4.0]])
    for _ in range(2):
        for _ in range(10_000):
            flux = np.diff(state, prepend=state[:, :1], append=state[:, -1:])
            rate = diffusion * np.diff(flux) / 0.01 + state * (growth - state)
            rate[1] += state[0]
            state += dt * rate
        fronts.append(x[state[1] > 2].max())
    speed = spreading_speed(two_classes((4, 0.25), (0.25, 4), 1)).speed
    assert np.diff(fronts)[0] / 10 == pytest.approx(speed, rel=0.01)


@pytest.mark.parametrize(
    "rate", ["max(u, 0)*(1 - u)", "abs(u)", "where(u > 0, u, 0)", "min(u, 1) + u**1.5"]
)
def test_slopes_are_taken_on_the_positive_side(rate):
    assert speed_and_decay(one_compartment(rate))[0] == pytest.approx(2)


def test_fat_kernel_that_does_not_carry_the_infection():
    model = one_compartment("u*(conv(K, 1) - conv(K, u))", K="1/(1 + r**2)")
    assert spreading_speed(model).speed == pytest.approx(2 * math.sqrt(math.pi), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (at_a_distance("1/(1 + r**4)"), "'K' has a fat tail"),
        (at_a_distance("exp(-sqrt(r))"), "'K' has a fat tail"),
        (at_a_distance("exp(-r**0.99)"), "'K' has a fat tail"),
        (at_a_distance("exp(-r**2) + 1e-30/(1 + r)**9"), "'K' has a fat tail"),
        (at_a_distance("1/(1 + r)"), "too fat a tail"),
        (at_a_distance("exp(r)"), "too fat a tail"),
        (at_a_distance("exp(-r)/r"), "singular at r = 0"),
        (at_a_distance("exp(-r)*cos(r)"), "negative"),
        (at_a_distance("exp(-r)*(2 + sin(x))"), "kernel 'K' varies in space or time through 'x'"),
        (at_a_distance("exp(-r - (y - zy)**2)"), "dimensions=2"),
        (one_compartment("-u/10"), "does not grow: its rate is -0.1"),
        (one_compartment("-u**2"), "does not grow: its rate is 0"),
        (one_compartment("sqrt(u)"), "not finite"),
        (one_compartment("u + 0.01"), "not at rest"),
        (one_compartment("u*(2 + sin(t))"), "through 't'"),
        (one_compartment("u*(1 + (x > 0))"), "through 'x'"),
        (one_compartment(flux="-grad(u) + u*grad(where(x > 0, 1, 0))"), "through 'x'"),
        (one_compartment(flux="-grad(u) + u*grad(x**2)"), "through 'x'"),
        (one_compartment(flux="grad(u)"), "negative diffusivity"),
        (one_compartment("k*u"), "'k' has no value"),
        (one_compartment().replace(infected=[]), "infected compartments"),
        ("fisher_kpp", "a Model or a Scenario"),
    ],
)
def test_models_without_a_speed(model, message):
    with pytest.raises(InputError, match=message):
        spreading_speed(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ahead": {}}, "ahead={'S': 1}"),
        ({"ahead": {"s": 1}}, "Did you mean 'S'"),
        ({"ahead": {"S": 1, "I": 0.1}}, "is infected"),
        ({"ahead": {"S": -1}}, "negative"),
        ({"parameters": {"beta0": np.array([0.3, 0.4])}}, "through 'beta0'"),
        ({"parameters": {"d_I": "1 + x**2"}}, "through 'd_I'"),
        ({"parameters": {"beta0": math.nan}}, "finite number"),
        ({"parameters": {"d_S": "d_V", "d_V": "d_S"}}, "defined through itself"),
        ({"parameters": {"nu": 0.01}}, "'S' changes at the rate -0.01"),
        ({"dimensions": 3}, "dimensions must be"),
        ({"dimensions": 2, "direction": 1}, "direction"),
        ({"direction": (0, 0)}, "direction"),
        ({"direction": "north"}, "direction"),
    ],
)
def test_bad_options(options, message):
    values = catalog.parameters("seird_fatigue") | options.get("parameters", {})
    with pytest.raises(InputError, match=message):
        spreading_speed(
            catalog.model("seird_fatigue"), **{"ahead": {"S": 1}} | options | {"parameters": values}
        )


def test_a_reservoir_must_be_listed_as_infected():
    model = Model(
        ["S", "I", "W"],
        infected=["I"],
        transitions={"S -> I": "S*(I + W)", "I ->": "I/2", "-> W": "I", "W ->": "W"},
        fluxes={"I": "-grad(I)", "W": "-grad(W)"},
    )
    with pytest.raises(InputError, match="'W' gives rise to 'I'"):
        spreading_speed(model, ahead={"S": 1})
    growth = max(np.linalg.eigvals([[0.5, 1], [1, -1]]))
    result = spreading_speed(model.replace(infected=["I", "W"]), ahead={"S": 1})
    assert result.speed == pytest.approx(2 * math.sqrt(growth))


def test_rivals_that_drive_each_other_negative():
    model = two_classes((1, 1), (1, 1), 0).replace(transitions={"-> A": "A - B", "-> B": "A + B"})
    with pytest.raises(InputError, match="oscillate"):
        spreading_speed(model)


def sir_scenario(**tables):
    return ps.Scenario.from_dict(
        {
            "model": {
                "compartments": ["S", "I"],
                "infected": ["I"],
                "transitions": {"S -> I": "beta*S*I", "I ->": "I"},
                "fluxes": {"I": "-d*grad(I)"},
            },
            "parameters": {"beta": 1, "d": "1 + 0*x"},
            "grid": {"bounds": [[0, 40]], "cells": [80]},
            "initial": {"S": "2 - I", "I": "exp(-x**2)/10"},
            "run": {"until": 10},
        }
        | tables
    )


def test_scenario_brings_parameters_and_the_state_ahead():
    assert spreading_speed(sir_scenario()).speed == pytest.approx(2, rel=1e-8)
    assert spreading_speed(sir_scenario(), parameters={"d": 4}).speed == pytest.approx(4, rel=1e-8)
    assert spreading_speed(sir_scenario(), ahead={"S": 10}).speed == pytest.approx(6)
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        spreading_speed(sir_scenario(), parameters={"betta": 4})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"zones": [{"where": "x > 20", "scale": {"beta": 0.5}, "start": 5}]}, "through 'beta'"),
        ({"changes": [{"time": 3, "set": {"beta": 2}}]}, "through 'beta'"),
        ({"parameters": {"d": 1, "beta": {"times": [0, 5], "values": [1, 2]}}}, "through 'beta'"),
        ({"parameters": {"d": 1, "beta": "1 + (x > 20)"}}, "through 'beta'"),
        ({"initial": {"S": "2 + x/40", "I": "x < 1"}}, "through 'S'"),
        ({"initial": {"S": 2, "I": 0.01}}, "infection everywhere"),
    ],
)
def test_uneven_scenarios_need_local_values(tables, message):
    scenario = sir_scenario(**tables)
    with pytest.raises(InputError, match=message):
        spreading_speed(scenario)
    assert spreading_speed(scenario, parameters={"beta": 1}, ahead={"S": 2}).speed == pytest.approx(
        2
    )


@pytest.mark.parametrize("name", ["mortality", "two-factor-taxis-2d"])
def test_habitats_of_the_catalog_are_named_as_the_cause(name):
    with pytest.raises(InputError, match="varies in space or time through 'P'"):
        spreading_speed(ps.load(name), ahead={"S": 1})


def test_shared_contact_wave(shared):
    scenario = ps.load(shared / "scenarios" / "contact_wave.toml")
    assert spreading_speed(scenario).speed == pytest.approx(1.16582, abs=5e-6)


def test_figure_marks_the_minimum(tmp_path):
    figure = spreading_speed(one_compartment()).plot(tmp_path / "speed.png")
    curve, minimum = figure.axes[0].lines
    assert curve.get_ydata() == pytest.approx(curve.get_xdata() + 1 / curve.get_xdata())
    assert minimum.get_xydata()[0] == pytest.approx([1, 2])
    assert (tmp_path / "speed.png").stat().st_size > 5000


def test_directions_have_the_names_that_the_front_tracker_uses():
    model = catalog.model("fisher_kpp").replace(fluxes={"u": "-grad(u) + u*grad(x/2 + y/4)"})

    def speed(direction, **options):
        return spreading_speed(model, parameters={"k": 1}, direction=direction, **options).speed

    assert [speed(each, dimensions=2) for each in ("+x", "-x")] == pytest.approx([2.5, 1.5])
    assert [speed(each) for each in ("+y", "-y")] == pytest.approx([2.25, 1.75])
    with pytest.raises(InputError, match="direction"):
        speed("+y", dimensions=1)
