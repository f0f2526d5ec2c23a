"""R0 follows what a model means, however its rates are spelled. Nothing here is run in time."""

import math
import warnings

import numpy as np
import pde
import pytest
import sympy

import pdespread as ps
from pdespread.analysis import disease_free_state, growth_rate, reproduction_number
from pdespread.model import parse
from pdespread.symbolic import well_mixed_reproduction_number

GRID = pde.CartesianGrid([[0, 1]], 4)
VALUES = {
    **{"b": 0.9, "c": 0.7, "g": 0.25, "k": 0.4, "m": 0.05, "p": 0.3, "q": 0.15, "w": 0.12},
    **{"a": 2.5, "K": 4.0},
}
UNDEFINED = "R0 is not defined by this text"


def deaths(names):
    return {f"{name} ->": f"m*{name}" for name in names}


# For each: the infected, the arrows, the healthy at the start, and R0 as derived by hand.
MODELS = {
    "SIS": ("I", {"S -> I": "b*S*I/(S + I)", "I -> S": "g*I"}, {"S": 2}, "b/g"),
    "SIR with masks": (
        "I",
        {"S -> I": "b*(1 - p)*S*I/(S + I + R)", "I -> R": "g*I"},
        {"S": 3, "R": 1},
        "b*(1 - p)*3/4/g",
    ),
    "SEIR with births": (
        "E I",
        {"-> S": "m*K", "S -> E": "b*S*I", "E -> I": "k*E", "I -> R": "g*I", **deaths("SEIR")},
        {"S": 1},
        "b*K*k/((k + m)*(g + m))",
    ),
    "silent cases": (
        "E A I",
        {
            "S -> E": "b*S*(I + q*A)",
            "E -> A": "p*k*E",
            "E -> I": "(1 - p)*k*E",
            "A -> R": "w*A",
            "I -> R": "g*I",
        },
        {"S": 1},
        "b*((1 - p)/g + q*p/w)",
    ),
    "relapse": (
        "I L",
        {"-> S": "m", "S -> I": "b*S*I", "I -> L": "g*I", "L -> I": "w*L", **deaths("SIL")},
        {"S": 1},
        "b/(g + m - g*w/(w + m))",
    ),
    "fast and slow progression": (
        "L I",
        {
            "-> S": "m",
            "S -> L": "(1 - p)*b*S*I",
            "S -> I": "p*b*S*I",
            "L -> I": "k*L",
            "I ->": "(g + m)*I",
            **deaths("SL"),
        },
        {"S": 1},
        "b*(p + (1 - p)*k/(k + m))/(g + m)",
    ),
    "hosts and vectors": (
        "I W",
        {
            "S -> I": "a*b*S*W/(S + I)",
            "I -> S": "g*I",
            "-> U": "w*K",
            "U -> W": "a*c*U*I/(S + I)",
            "U ->": "w*U",
            "W ->": "w*W",
        },
        {"S": 2, "U": 4},
        "sqrt(a*b/w*a*c*K/2/g)",
    ),
    "Ross-Macdonald": (
        "h v",
        {"-> h": "a*b*v*(1 - h)", "h ->": "g*h", "-> v": "a*c*h*(1 - v)", "v ->": "w*v"},
        {},
        "sqrt(a*b*a*c/(g*w))",
    ),
    "two strains": (
        "I J",
        {"S -> I": "b*S*I", "S -> J": "c*S*J", "I -> S": "g*I", "J -> S": "w*J", "I -> J": "a*I*J"},
        {"S": 1},
        "c/w",
    ),
    "a reservoir": (
        "I B",
        {
            "-> S": "m*(1 - S)",
            "S -> I": "b*S*B/(K + B)",
            "I ->": "(g + m)*I",
            "-> B": "a*I",
            "B ->": "w*B",
        },
        {"S": 1},
        "sqrt(b/K/w*a/(g + m))",
    ),
    "a virus that bursts from cells": (
        "I V",
        {"-> T": "m*(1 - T)", "T -> I": "b*T*V", "I ->": "g*I", "-> V": "K*g*I", "V ->": "a*V"},
        {"T": 1},
        "sqrt(b*K/a)",
    ),
    "vertical transmission": (
        "I",
        {"-> S": "m*(1 - S) - p*m*I", "S -> I": "b*S*I", "-> I": "p*m*I", "I ->": "(g + m)*I"},
        {"S": 1},
        "(b + p*m)/(g + m)",
    ),
    "crowding kills": (
        "I",
        {"-> S": "c*S", "S ->": "(m + (c - m)*(S + I)/K)*S", "S -> I": "b*S*I"}
        | {"I ->": "(g + m + (c - m)*(S + I)/K)*I"},
        {"S": 4},
        "b*K/(g + c)",
    ),
    "a share, with masks": ("I", {"-> I": "b*(1 - p)*I*(1 - I)", "I ->": "g*I"}, {}, "b*(1 - p)/g"),
    "R0 as a parameter": ("I", {"-> I": "g*a*I*(1 - I)", "I ->": "g*I"}, {}, "a"),
    "limited treatment": (
        "I",
        {"S -> I": "b*S*I/(1 + a*I)", "I -> S": "g*I + w*I/(1 + c*I)"},
        {"S": 1},
        "b/(g + w)",
    ),
    "saturating contact": (
        "I",
        {"S -> I": "S*(1 - exp(-b*I))", "I -> S": "g*I"},
        {"S": 2},
        "2*b/g",
    ),
}
SPELLINGS = {"net": lambda rate: rate, "expanded": sympy.expand, "factored": sympy.factor}
# The algebra of these is that of another model, with another R0.
AMBIGUOUS = {
    ("vertical transmission", "expanded"),
    ("vertical transmission", "factored"),
}


def build(infected, transitions, **options):
    names = sorted({end.strip() for label in transitions for end in label.split("->")} - {""})
    return ps.Model(names, infected=infected.split(), transitions=transitions, **options)


def compiled(model, **values):
    given = VALUES | values
    return model.compile(
        GRID, parameters={k: given[k] for k in given.keys() - model.kernels.keys()}
    )


def number(formula):
    return float(parse(formula).subs({parse(name): value for name, value in VALUES.items()}))


def in_numbers(rate):
    return rate.subs({parse(name): parse(value) for name, value in VALUES.items()})


def respelled(model, spell):
    rates = {f"-> {name}": spell(rate) for name, rate in model.reactions.items()}
    return model.replace(compartments=model.compartments[::-1], transitions=rates)


@pytest.mark.parametrize("spelling", ["arrows", "net", "expanded", "factored"])
@pytest.mark.parametrize("name", MODELS)
def test_every_spelling_has_the_same_r0(name, spelling):
    infected, arrows, start, formula = MODELS[name]
    model = build(infected, arrows)
    rate = growth_rate(compiled(model), start)
    if spelling != "arrows":
        model = respelled(model, SPELLINGS[spelling])
    assert growth_rate(compiled(model), start) == pytest.approx(rate)
    assert (rate > 0) == (number(formula) > 1)
    if (name, spelling) in AMBIGUOUS:
        with pytest.raises(ps.InputError, match=UNDEFINED):
            reproduction_number(compiled(model), start)
        return
    assert reproduction_number(compiled(model), start).value == pytest.approx(number(formula))
    state = disease_free_state(compiled(model), start).means
    mixed = well_mixed_reproduction_number(model, values=VALUES, state=state)
    assert float(mixed) == pytest.approx(number(formula))


@pytest.mark.parametrize(
    "name", ["SIS", "SEIR with births", "silent cases", "Ross-Macdonald", "two strains"]
)
def test_numbers_in_place_of_names(name):
    infected, arrows, start, formula = MODELS[name]
    model = respelled(build(infected, arrows), in_numbers)
    assert reproduction_number(compiled(model), start).value == pytest.approx(number(formula))


@pytest.mark.parametrize("name", ["SIR with masks", "silent cases", "fast and slow progression"])
def test_every_plus_on_one_arrow_and_every_minus_on_another(name):
    infected, arrows, start, formula = MODELS[name]
    model, rates = build(infected, arrows), {}
    for compartment, rate in model.reactions.items():
        terms = sympy.Add.make_args(sympy.expand(rate))
        gains = sum(term for term in terms if not term.could_extract_minus_sign())
        rates |= {f"-> {compartment}": gains, f"{compartment} ->": gains - sum(terms)}
    found = reproduction_number(compiled(model.replace(transitions=rates)), start)
    assert found.value == pytest.approx(number(formula))


@pytest.mark.parametrize(
    ("rate", "values", "formula"),
    [
        ("2*I*(1 - I) - I", {}, "2"),
        ("(b - g)*I - b*I**2", {}, "b/g"),
        ("(b - g)*I*(1 - I/K)", {}, "b/g"),
        ("r*I*(1 - I/K)", {"r": "b - g"}, "b/g"),
        ("r*I*(1 - I/K)", {"r": "g - b"}, "g/b"),
        ("g*(a - 1)*I - I**2", {}, "a"),
        ("I*(1 - g - I)", {}, "1/g"),
        ("force*(1 - I) - out*I", {"force": "b*I", "out": "g + m"}, "b/(g + m)"),
        ("r*I", {"r": "b*(1 - I) - g"}, "b/g"),
        ("r*I*(1 - I) - g*I", {"r": "b - m"}, "(b - m)/g"),
        ("b*I*(1 - I) + r*I", {"r": -0.5}, "2*b"),
        ("b*I*(1 - I) - g*(1 - p)*I", {}, "b/(g*(1 - p))"),
        ("b*I*(1 - I) - r*I", {"r": np.full(4, 0.3)}, "b/0.3"),
    ],
)
def test_one_net_line(rate, values, formula):
    for arrow in ({"-> I": rate}, {"I ->": f"-({rate})"}):
        found = reproduction_number(compiled(build("I", arrow), **values))
        assert found.value == pytest.approx(number(formula))


@pytest.mark.parametrize(
    ("rate", "values", "growth"),
    [
        ("0.65*I - 0.9*I**2", {}, 0.65),
        ("r*I*(1 - I/K)", {"r": 0.65}, 0.65),
        ("r*I*(1 - I)", {"r": -0.2}, -0.2),
        ("r*I*(1 - I) - g*I", {"r": "where(x < 0.5, 1, -1)"}, 0.75),
        ("I*(1 - I)*(I - p)", {}, -0.3),
        ("c*I*(1 - I) + (q - w)*I", {}, 0.73),
    ],
)
def test_a_net_coefficient_has_a_growth_rate_and_no_r0(rate, values, growth):
    equation = compiled(build("I", {"-> I": rate}), **values)
    with pytest.raises(ps.InputError, match=UNDEFINED):
        reproduction_number(equation)
    assert growth_rate(equation) == pytest.approx(growth)


def test_numbers_folded_over_a_denominator_are_refused():
    rates = {"-> S": "-I*(S - I)/(S + I)", "-> I": "I*(S - I)/(S + I) - m*I"}
    with pytest.raises(ps.InputError, match=UNDEFINED):
        reproduction_number(compiled(build("I", rates)), {"S": 1})


def test_a_named_arrow_settles_what_the_text_does_not():
    logistic = compiled(build("I", {"-> I": "b*I*(1 - I/K)"}))
    assert reproduction_number(logistic, infections="-> I").value == math.inf
    net = compiled(build("I", {"-> I": "b*I*(1 - I) - g*I"}))
    assert reproduction_number(net, infections="-> I").value == pytest.approx(number("b/g"))
    infected, arrows, start, formula = MODELS["a reservoir"]
    found = reproduction_number(compiled(build(infected, arrows)), start, infections="S -> I")
    assert found.value == pytest.approx(number(formula) ** 2)


def test_a_loss_lumped_under_a_name():
    rates = {"S ->": "b*S*I", "-> E": "b*S*I - out*E", "-> I": "k*E - g*I"}
    found = reproduction_number(compiled(build("E I", rates), out="k + m"), {"S": 1})
    assert found.value == pytest.approx(number("b*k/((k + m)*g)"))
    assert found.infections == ("-> E",)
    assert found.split == {
        "new_infections": {"E": "I*S*b"},
        "transfers": {"I": "E*k"},
        "movement": {},
        "losses": {"E": "E*out", "I": "I*g"},
    }
    # As a bare number, `out` does not show that it holds k.
    with pytest.raises(ps.InputError, match="E\\*k in '-> I' may be new cases"):
        reproduction_number(compiled(build("E I", rates), out=0.45), {"S": 1})
    apart = compiled(build("E I", rates | {"-> I": "k*E", "I ->": "g*I"}), out=0.45)
    with pytest.warns(ps.PdespreadWarning, match="may be new cases"):
        reproduction_number(apart, {"S": 1})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert reproduction_number(apart, {"S": 1}, infections="-> E").value == pytest.approx(3.2)


def test_a_scale_reaches_into_a_definition():
    model = build("I", {"-> I": "net - m*I"})
    equation = model.compile(GRID, parameters=VALUES | {"net": "b*I*(1 - I) - g*I"})
    equation.update(scales={"net": 2})
    assert reproduction_number(equation).value == pytest.approx(number("2*b/(2*g + m)"))


def test_relapse_from_the_healthy_is_named():
    _, arrows, start, _ = MODELS["relapse"]
    model = build("I", arrows)
    for find in (reproduction_number, growth_rate):
        with pytest.raises(ps.InputError, match="'L' gives rise to 'I'"):
            find(compiled(model, b=0.2), start)
    with pytest.raises(ps.InputError, match="'L' gives rise to 'I'"):
        well_mixed_reproduction_number(model)
    # I alone would fade at the rate 0.1, but R0 is 1.6.
    assert disease_free_state(compiled(model, b=0.2), start).stability().verdict == "unstable"


@pytest.mark.parametrize("net", [False, True])
@pytest.mark.parametrize(
    ("start", "waning", "mean"),
    [
        ({"S": 1, "I": "0.5*(x < 0.25)"}, 0, 1),
        ({"S": 1, "I": 0.5}, 0, 1),
        ({"S": "1 - 0.5*(x < 0.25)", "I": "0.5*(x < 0.25)"}, 0, 1),
        ({"S": 1, "I": "0.5*(x < 0.25)"}, 0.1, 1.125),
    ],
)
def test_a_seed_joins_the_healthy_if_it_left_them_or_will_return(start, waning, mean, net):
    model = build("I", {"S -> I": "b*S*I", "I -> R": "g*I", "R -> S": "w*R", "I ->": "m*I"})
    model = respelled(model, sympy.expand) if net else model
    assert disease_free_state(compiled(model, w=waning), start).means["S"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("tables", "mean"),
    [
        ({"initial": {"S": "1 + x - I", "I": 0.1}}, 6),
        ({"initial": {"S": "1 + x", "I": 0.1}}, 6),
        ({"outbreaks": [{"x": 3, "people": 2, "move": "S -> I"}]}, 6),
        ({"outbreaks": [{"x": 3, "people": 2, "move": "-> I"}]}, 6),
        ({"changes": [{"time": 0, "where": "x < 5", "add": {"I": 0.4}}]}, 6),
    ],
)
def test_a_scenario_says_where_its_seed_came_from(sir, tables, mean):
    scenario = sir(**{"initial": {"S": "1 + x"}} | tables)
    assert disease_free_state(scenario).means["S"] == pytest.approx(mean)
