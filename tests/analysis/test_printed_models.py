"""Models as papers print them. The expected values are derived by hand, or solved by SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdespread as ps
from pdespread.analysis import disease_free_state, reproduction_number
from pdespread.live.roles import find_roles
from pdespread.model import infection_arrows, parse, with_case_counters
from pdespread.symbolic import well_mixed_reproduction_number

VALUES = {"b": 0.9, "c": 0.4, "g": 0.25, "h": 2, "k": 0.5, "m": 0.05, "p": 0.3}
b, c, g, h, k, m, p = VALUES.values()


def scenario(infected, text, initial, *, defined=None, **options):
    arrows = dict(map(str.strip, each.split(":")) for each in text.split(";"))
    names = sorted({name for label in arrows for name in label.replace("->", " ").split()})
    model = {"compartments": names, "infected": infected.split(), "transitions": arrows} | options
    used = set(ps.Model(**model).parameters) | set("".join((defined or {}).values()))
    values = {name: value for name, value in VALUES.items() if name in used} | (defined or {})
    grid, run = {"bounds": [[0, 1]], "cells": [2]}, {"until": 10, "every": 5, "rtol": 1e-9}
    tables = {"model": model, "parameters": values, "grid": grid, "initial": initial, "run": run}
    return ps.Scenario.from_dict(tables)


@pytest.mark.parametrize(
    ("infected", "text", "expected"),
    [
        (  # Infection uses up a virion.
            "I V",
            "-> S: m - m*S - b*S*V; -> I: b*S*V - g*I; -> V: h*I - c*V - b*S*V",
            math.sqrt(b * h / (g * (c + b))),
        ),
        (  # Shares of a rate that is a number.
            "E A I",
            "-> S: m - m*S - b*S*(I + A); -> E: b*S*(I + A) - E/4; -> A: p*E/4 - c*A;"
            "-> I: (1 - p)*E/4 - g*I",
            b * (p / c + (1 - p) / g),
        ),
        (  # Treatment of tuberculosis that fails.
            "E I",
            "-> S: m - m*S - b*S*I; -> E: b*S*I - (m + k)*E + p*g*I; -> I: k*E - (m + g)*I;"
            "-> T: (1 - p)*g*I - m*T",
            b * k / ((m + k) * (m + g) - p * g * k),
        ),
        (  # Recovery slows from c to g as the beds fill.
            "I",
            "-> S: m - m*S - b*S*I; -> I: b*S*I - m*I - (g + (c - g)*h/(h + I))*I;"
            "-> R: (g + (c - g)*h/(h + I))*I - m*R",
            b / (m + c),
        ),
        (  # The susceptibles are what the others leave.
            "I",
            "-> S: m*(1 - S - I) - c*S; -> I: b*(1 - S - I)*I - g*I",
            b * c / (m + c) / g,
        ),
    ],
)
def test_r0_and_its_formula(infected, text, expected):
    found = scenario(infected, text, {"S": 0.5})
    assert reproduction_number(found).value == pytest.approx(expected)
    formula = well_mixed_reproduction_number(found.model, values=found.parameters)
    assert float(formula) == pytest.approx(expected)


def test_the_formula_finds_the_healthy_when_only_shedding_is_named():
    text = "-> S: m - m*S; S -> I: b*S*V; I ->: g*I; -> V: h*I; V ->: c*V"
    found = scenario("I V", text, {"S": 1})
    formula = well_mixed_reproduction_number(
        found.model, values=found.parameters, infections=["-> V"]
    )
    assert float(formula) == pytest.approx(b * h / (g * c))


def test_a_profile_may_be_multiplied_out():
    text = "-> S: g*I - (1 + cos(pi*x))*S*I; -> I: S*I + cos(pi*x)*S*I - g*I"
    found = reproduction_number(scenario("I", text, {"S": 1}))
    assert found.value == pytest.approx((1 + math.cos(math.pi / 4)) / g)


ARROWS = "S -> E: b*S*I/(S + E + I + R); E -> I: k*E; I -> R: (1 - p)*g*I; I -> D: p*g*I"
GAINS_AND_LOSSES = (
    "S ->: b*S*I/(S + E + I + R); -> E: b*S*I/(S + E + I + R); E ->: k*E; -> I: k*E; I ->: g*I;"
    "-> R: (1 - p)*g*I; -> D: p*g*I"
)


def seird(t):
    def rates(_, state):
        S, E, I, _ = state
        new = b * S * I / state.sum()
        return -new, new - k * E, k * E - g * I, (1 - p) * g * I

    return solve_ivp(rates, (0, t), [0.9, 0, 0.1, 0], rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("start", [{"S": 0.9, "I": 0.1}, {"S": "1 - I", "I": 0.1}])
def test_the_infected_of_a_later_time_go_where_their_illness_ends(start):
    S, E, I, R = seird(8)
    immune, found = R + (1 - p) * (E + I), scenario("E I", ARROWS, start)
    means = disease_free_state(found, time=8).means
    assert [means[name] for name in "SRD"] == pytest.approx([S, immune, 1 - S - immune])
    assert reproduction_number(found, time=8).value == pytest.approx(b / g * S / (S + immune))


def test_a_gain_from_an_earlier_stage_is_no_new_infection(tmp_path):
    found = scenario("E I", GAINS_AND_LOSSES, {"S": 0.9, "I": 0.1})
    found.run(out=tmp_path / "run.nc")
    result = ps.open_result(tmp_path / "run.nc")
    assert result.attack_rate() == pytest.approx(0.9 - seird(10)[0])
    assert result.incidence() == pytest.approx(-np.diff([0.9, 0.9, seird(5)[0], seird(10)[0]]))


def test_results_and_studies_count_the_new_infections_in_a_net_rate(tmp_path):
    defined = {"net": "b*S*I - g*I"}
    found = scenario("I", "S ->: b*S*I; -> I: net", {"S": 1, "I": 0.1}, defined=defined)
    result = found.run()
    assert result.cumulative() == pytest.approx(1 - result.totals["S"])
    assert result.cumulative("-> I") == pytest.approx(result.totals["I"] - 0.1)
    swept = ps.sweep(found, {"b": [b]}, observe="cumulative")
    assert swept["cumulative"] == pytest.approx([1 - result.totals["S"][-1]])
    result.plot(tmp_path / "run.png")


def counted(model):
    labels = [arrow.label for arrow in infection_arrows(model, {})]
    assert set(labels) <= set(with_case_counters(model, {}).counters)
    return labels


@pytest.mark.parametrize(
    ("infected", "text", "options", "expected"),
    [
        ("E I", GAINS_AND_LOSSES, {}, ["-> E"]),
        ("I", "S -> I: b*S*I; -> I: m; I ->: g*I", {}, ["S -> I", "-> I"]),
        ("I", "-> I: b*I - b*I**2; I ->: g*I", {}, ["-> I"]),
        ("I", "S -> I: b*S*(I + c*laplace(I)); I ->: g*I", {}, ["S -> I"]),
        ("E I", "S -> E: b*S*I; -> E: p*c*I; E -> I: k*E; I ->: m*I", {}, ["S -> E", "-> E"]),
        ("I W", "S -> I: b*S*W; -> W: h*I; I ->: g*I; W ->: c*W", {"auxiliary": ["W"]}, ["S -> I"]),
    ],
)
def test_the_arrows_that_studies_count(infected, text, options, expected):
    assert counted(scenario(infected, text, {}, **options).model) == expected


@pytest.mark.parametrize(
    ("text", "new"),
    [
        ("S -> I: b*S*I - g*I", "b*S*I"),
        ("S ->: b*S*I; -> I: I*(b*S - g - c*I) + m", "b*S*I + m"),
        ("S ->: b*S*I*(1 + c*I); -> I: b*S*I*(1 + c*I) - g*I*(1 - h*I)", "b*S*I*(1 + c*I)"),
        ("-> I: (b - g)*I - b*I**2", "b*I*(1 - I)"),
        ("-> I: laplace(I) + 2*I*(1 - I) - I", "2*I*(1 - I)"),
        ("S ->: b*S*I; -> I: b*S*I + laplace(I**2); I ->: g*I", "b*S*I"),
    ],
)
def test_the_new_infections_within_a_net_rate_get_a_counter(text, new):
    model = with_case_counters(scenario("I", text, {}).model, {})
    assert list(model.counters)[-1].endswith("-> I (new infections)")
    assert (model.transitions[-1].rate - parse(new)).expand() == 0


@pytest.mark.parametrize("name", ps.catalog.models())
def test_every_catalog_model_has_an_incidence(name):
    assert counted(ps.catalog.model(name)) in (["S -> I"], ["S -> E"], ["-> u"])


@pytest.mark.parametrize(
    ("infected", "text", "cause"),
    [
        ("I", "S ->: b*S*I; -> I: b*S*I - g*I**2", "holds the loss"),
        ("I", "-> I: (b - g)*I - c*I**2", "may be a loss or lessen the infection"),
        ("I", "-> I: b*I*(1 - I/h)", "does not show"),
        ("I W", "S -> I: b*S*W; -> W: h*I; I ->: g*I; W ->: c*W", "under `auxiliary`"),
    ],
)
def test_studies_refuse_an_arrow_that_holds_more(infected, text, cause):
    with pytest.raises(ps.InputError, match=f"cannot be counted.*{cause}"):
        counted(scenario(infected, text, {}).model)


@pytest.mark.parametrize(
    "text", ["-> S: g*I - b*S*I; -> I: b*S*I - g*I", "-> I: b*I*(1 - I) - g*I"]
)
def test_a_lockdown_in_the_window_scales_only_the_contacts(text):
    assert find_roles(scenario("I", text, {})).contacts == ("b",)


@pytest.mark.parametrize(
    ("incidence", "printed"),
    [
        ("b*S*I/(S + I)", "b*(1 - I/(S + I))*I - g*I"),
        ("b*S*I/(S + I)", "b*I - g*I - b*I**2/(S + I)"),
        ("3*S*I/(S + I)", "3*I*(1 - I/(S + I)) - g*I"),
        ("b*S*I/(1 + I)", "b*S*(1 - 1/(1 + I)) - g*I"),
        ("b*S**q*I**p", "(b*S**q*I**(p - 1) - g)*I"),
    ],
)
def test_an_incidence_that_is_spelt_in_two_ways_is_one_transition(incidence, printed):
    model = ps.Model(equations={"S": f"g*I - {incidence}", "I": printed}, infected=["I"])
    found = {each.label: each.rate for each in model.transitions}
    assert found == {"S -> I": parse(incidence), "I -> S": parse("g*I")}
    assert model.conserved == [{"S": 1, "I": 1}]


def test_a_gain_and_a_saturating_loss_are_not_put_on_one_denominator():
    model = ps.Model(equations={"u": "u - u/(1 + u)"})
    assert [each.rate for each in model.transitions] == [parse("u"), parse("u/(1 + u)")]
