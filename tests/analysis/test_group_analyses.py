"""Analyses with groups, against the model written out and against matrices made by hand."""

import json

import numpy as np
import pde
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import pdespread as ps
from pdespread.analysis import (
    continuation,
    disease_free_state,
    growth_rate,
    periodic_reproduction_number,
    reproduction_number,
    steady_state,
)
from pdespread.analysis.numerics import steady_problem
from pdespread.cli import main

AGES = ["child", "adult", "old"]
C = np.array([[8.0, 4, 1], [2, 7, 1], [0.5, 3, 3]])
SHARE, GAMMA, D = np.array([[0.2, 0.5, 0.3], [0.3, 0.2, 0.1], [0.01, 0.05, 0.002]])
LINE = pde.CartesianGrid([[0, 1]], 12)
POINT = pde.UnitGrid([1])
BETA = "b*(1 + 0.8*cos(pi*x))"


def by_age(**values):
    return {name: {"age": np.asarray(value).tolist()} for name, value in values.items()}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def sis(force="beta*S*mix(C, I/(S + I))", **more):
    return ps.Model(
        ["S", "I"],
        infected=["I"],
        groups={"age": AGES},
        transitions={"S -> I": force, "I -> S": "gamma*I"},
        fluxes={name: f"-d*grad({name})" for name in "SI"},
        **more,
    )


def grouped(grid=LINE, model=None, **changes):
    values = by_age(C=C, gamma=GAMMA, d=D, share=SHARE) | {"beta": BETA, "b": 0.03}
    return (model or sis()).compile(grid, parameters=values | changes)


def written_out():
    transitions = {}
    for i in range(3):
        force = " + ".join(f"{C[i, j]}*I{j}/(S{j} + I{j})" for j in range(3))
        transitions |= {
            f"S{i} -> I{i}": f"beta*S{i}*({force})",
            f"I{i} -> S{i}": f"{GAMMA[i]}*I{i}",
        }
    names = [f"{name}{i}" for name in "SI" for i in range(3)]
    fluxes = {name: f"-{D[int(name[1])]}*grad({name})" for name in names}
    model = ps.Model(names, infected=names[3:], transitions=transitions, fluxes=fluxes)
    return model.compile(LINE, parameters={"beta": BETA, "b": 0.03})


def test_the_ages_of_italy(shared):
    contacts = np.loadtxt(shared / "data" / "italy_contacts_18.csv", delimiter=",")
    people = np.loadtxt(shared / "data" / "italy_ages_18.csv", delimiter=",")[:, 1]
    values = by_age(C=contacts) | {"beta": 0.02, "gamma": 0.25, "d": 0}
    eq = sis().replace(groups={"age": range(18)}).compile(POINT, parameters=values)
    found = reproduction_number(eq, by_age(S=people / people.sum()))
    assert found.value * 0.25 / 0.02 == pytest.approx(13.98226, abs=1e-5)
    assert found.well_mixed * 0.25 / 0.02 == pytest.approx([13.98226], abs=1e-5)


@pytest.mark.parametrize("most_work", [np.inf, 0], ids=["sparse", "matrix-free"])
def test_three_groups_are_the_model_written_out(most_work, monkeypatch):
    monkeypatch.setattr(steady_problem, "_MOST_WORK_OF_FACTORS", most_work)
    eq, twin = grouped(), written_out()
    start = eq.array(eq.state(S="0.7*share", I="0.3*share*(1 + x)"))
    found, expected = (
        reproduction_number(eq, start),
        reproduction_number(twin, start.reshape(6, 12)),
    )
    assert found.value == pytest.approx(expected.value, rel=1e-8)
    assert found.growth_rate == pytest.approx(expected.growth_rate, rel=1e-7)
    assert found.map == pytest.approx(expected.map, rel=1e-5)
    assert found.secondary_cases == pytest.approx(expected.secondary_cases, rel=1e-8)

    state = steady_state(eq, start, settle=True)
    other = steady_state(twin, start.reshape(6, 12))
    assert state.state.data == pytest.approx(other.state.data, rel=1e-8)
    assert state.stability().eigenvalues == pytest.approx(other.stability().eigenvalues, rel=1e-6)
    assert [sum(state.by_group[age].values()) for age in AGES] == pytest.approx(1.15 * SHARE)
    assert state.means["I"] == pytest.approx(sum(other.means[f"I{i}"] for i in range(3)))


def test_identical_groups_are_the_model_without(on_line):
    eq = grouped(gamma=0.2, d=0.02, **by_age(C=10 * np.tile(SHARE, (3, 1))))
    plain = ps.Model(
        ["S", "I"],
        infected=["I"],
        transitions={"S -> I": f"0.3*{BETA[2:]}*S*I/(S + I)", "I -> S": "0.2*I"},
        fluxes={name: f"-0.02*grad({name})" for name in "SI"},
    )
    twin, start = on_line(plain, 12), {"S": 0.7, "I": 0.3}
    shared_out = {name: f"{value}*share" for name, value in start.items()}
    found = reproduction_number(eq, shared_out)
    assert found.value == pytest.approx(reproduction_number(twin, start).value, rel=1e-8)
    assert [each["share"] for each in found.by_group.values()] == pytest.approx(SHARE)
    state, other = steady_state(eq, shared_out), steady_state(twin, start)
    assert state.totals == pytest.approx(other.totals, rel=1e-9)
    assert state.stability().growth_rate >= other.stability().growth_rate - 1e-9


def test_shares_and_cases_by_group():
    found = reproduction_number(grouped(POINT, beta=0.03), {"S": "share"})
    generation = 0.03 * SHARE[:, None] * C / SHARE / GAMMA
    values, vectors = np.linalg.eig(generation)
    shares = np.abs(vectors[:, values.real.argmax()])
    assert [each["share"] for each in found.by_group.values()] == pytest.approx(
        shares / sum(shares)
    )
    assert [each["secondary_cases"] for each in found.by_group.values()] == pytest.approx(
        generation.sum(axis=0)
    )


def test_the_threshold_of_a_continuation():
    eq = grouped(pde.UnitGrid([2]), beta=0.03)
    diagram = continuation(
        eq, "beta", (0.005, 0.04), {"S": "0.7*share", "I": "0.3*share"}, step=0.2
    )
    assert [each.value for each in diagram.bifurcations] == pytest.approx([1 / radius(C / GAMMA)])
    endemic, _ = diagram.states_at(0.025)
    infected = np.ones(3)
    for _ in range(300):
        infected = 1 / (1 + GAMMA / (0.025 * C @ infected))
    assert [endemic.by_group[age]["I"] for age in AGES] == pytest.approx(2 * SHARE * infected)


AGEING = np.array([0.05, 0.02, 0])
OLDER = np.diag(AGEING[:2], -1) - np.diag(AGEING)


def test_ageing_and_vaccination():
    model = ps.Model(
        ["S", "E", "I", "R"],
        infected=["E", "I"],
        groups={"age": AGES, "vaccine": ["no", "yes"]},
        transitions={
            "-> S[child,no]": "mu*sum_groups(S + E + I + R)",
            "S -> E": "0.05*risk*S*mix(C, sum_groups(I, vaccine))",
            "E -> I": "0.4*E",
            "I -> R": "gamma*I",
            **{f"{name}[no] -> {name}[yes]": f"nu*{name}" for name in "SE"},
            **{f"{name} -> {name}[age+1]": f"a*{name}" for name in "SEIR"},
            **{f"{name} ->": f"mu*{name}" for name in "SEIR"},
        },
    )
    nu, mu, risk = np.array([0.03, 0.01, 0.1]), 0.02, np.tile([1, 0.3], 3)
    values = by_age(C=C, gamma=GAMMA, a=AGEING + np.array([0, 0, 9]), nu=nu)
    eq = model.compile(POINT, parameters=values | {"mu": mu, "risk": {"vaccine": [1, 0.3]}})
    ageing = np.kron(OLDER, np.eye(2)) - mu * np.eye(6)
    moves = ageing + np.kron(np.diag(nu), [[-1, 0], [1, 0]])
    healthy = np.linalg.solve(moves, -6 * mu * np.eye(6)[0])
    new = 0.05 * (risk * healthy)[:, None] * np.kron(C, np.ones((2, 2)))
    latent = 0.4 * np.linalg.inv(0.4 * np.eye(6) - moves)
    infectious = np.linalg.inv(np.diag(np.repeat(GAMMA, 2)) - ageing)

    found = reproduction_number(eq, {"S": 1})
    assert found.value == pytest.approx(radius(new @ infectious @ latent), rel=1e-8)
    assert found.infections == ("S -> E",)
    assert disease_free_state(eq, {"S": 1}).state.data[:6, 0] == pytest.approx(healthy)


@pytest.mark.parametrize(
    "rate, new, moves",
    [
        ("(a*I)[age-1] - a*I", 0, OLDER),
        ("0.1*m*(mix(M, I) - I)", 0, 0.1 * (C / C.sum(axis=0) - np.eye(3))),
        ("0.1*m*(mix(C, I) - I)", 0.1 * C, -0.1 * np.eye(3)),
    ],
    ids=["ageing", "mutation", "multiplying"],
)
def test_printed_moves(rate, new, moves):
    equations = {"I": f"0.03*(1 - I)*mix(C, I) - gamma*I + {rate}"}
    model = ps.Model(infected=["I"], equations=equations, groups={"age": AGES})
    eq = grouped(POINT, model, m=1, **by_age(a=AGEING, M=C / C.sum(axis=0)))
    expected = radius((0.03 * C + new) @ np.linalg.inv(np.diag(GAMMA) - moves))
    assert reproduction_number(eq).value == pytest.approx(expected, rel=1e-8)


def test_a_value_by_group_may_follow_the_densities():
    model = ps.Model(infected=["I"], equations={"I": "cases - gamma*I"}, groups={"age": AGES})
    eq = grouped(POINT, model, cases={"age": ["0.1*(1 - I)*mix(C, I)", "0.2*(1 - I)*I[old]", 0]})
    assert reproduction_number(eq).value == pytest.approx(0.1 * C[0, 0] / GAMMA[0])


def test_ageing_without_births_is_pointed_out():
    model = sis("beta*S*mix(C, I)")
    arrows = {each.label: each.rate for each in model.transitions} | {"S -> S[age+1]": "S/9"}
    eq = grouped(POINT, model.replace(transitions=arrows), beta=0.03)
    with pytest.warns(ps.PdespreadWarning, match="nobody stays in the group 'child'"):
        assert reproduction_number(eq, {"S": "share"}).value == pytest.approx(0.03 * 3 / GAMMA[2])


@pytest.mark.parametrize("most_work", [np.inf, 0], ids=["sparse", "matrix-free"])
def test_empty_groups_and_cells(most_work, monkeypatch):
    monkeypatch.setattr(steady_problem, "_MOST_WORK_OF_FACTORS", most_work)
    model = sis().replace(fluxes={"I": "-d*grad(I)"})
    eq = grouped(pde.UnitGrid([2]), model, beta=0.03, d=0)
    found = reproduction_number(eq, {"S": {"age": ["x < 1", "3*(x < 1)", 0]}})
    assert found.value == pytest.approx(radius((0.03 * C / GAMMA)[:2, :2]))

    # Cases that stray into the empty cell infect nobody there.
    eq = grouped(pde.UnitGrid([2]), model, beta=0.03)
    stay = (GAMMA + D) / (GAMMA * (GAMMA + 2 * D))
    found = reproduction_number(eq, {"S": "x < 1"})
    assert found.value == pytest.approx(radius(0.03 * C * stay))
    # But one case that is all of its group would infect as a whole group does.
    with pytest.raises(ps.ComputationError, match="cases enter an empty place or group"):
        reproduction_number(eq, {"S": {"age": [1, 1, "x < 1"]}})


def test_a_lag():
    eq = grouped(POINT, sis("beta*S*lag(mix(C, I/share), 4)"), beta=0.03)

    def excess(rate):
        return np.linalg.eigvals(0.03 * np.exp(-4 * rate) * C - np.diag(GAMMA)).real.max() - rate

    found = reproduction_number(eq, {"S": "share"})
    assert found.value == pytest.approx(radius(0.03 * C / GAMMA))
    assert found.growth_rate == pytest.approx(brentq(excess, 0, 1))


def test_hostile_edges():
    model = sis("beta*mix(C, I)*(1 - I)", boundaries={"I": {"*": {"value": 0}}})
    eq = grouped(model=model, beta=0.03)
    curvature = (24 * np.sin(np.pi / 24)) ** 2  # of the sine on 12 cells
    expected = radius(0.03 * C / (GAMMA + D * curvature))
    assert reproduction_number(eq, {"S": 1}).value == pytest.approx(expected, rel=1e-8)


def test_school_terms():
    beta = {"age": ["0.05*(mod(t, 10) < 5)", 0.02, 0.02]}
    found = periodic_reproduction_number(grouped(POINT, beta=beta), 10, {"S": "share"})

    def multiplier(r0):
        term, holiday = (np.c_[[b, 0.02, 0.02]] * C / r0 - np.diag(GAMMA) for b in (0.05, 0))
        return radius(expm(5 * holiday) @ expm(5 * term))

    assert found.value == pytest.approx(brentq(lambda r0: multiplier(r0) - 1, 0.5, 9), rel=1e-4)
    assert found.growth_rate == pytest.approx(np.log(multiplier(1)) / 10, rel=1e-4)


TOWNS = """
[model]
compartments = ["S", "I", "R"]
infected = ["I"]
[model.transitions]
"S -> I" = "beta*S*(works*conv(K, mix(C, I/N)) + (1 - works)*mix(C, I/N))"
"I -> R" = "gamma*I"
[model.kernels]
K = { flows = "commuters.csv" }
[groups]
age = ["child", "adult", "old"]
[parameters]
C = { age = [[8, 4, 1], [2, 7, 1], [0.5, 3, 3]] }
gamma = { age = [0.3, 0.2, 0.1] }
share = { age = [0.2, 0.5, 0.3] }
works = { age = [0.1, 0.9, 0] }
beta = "0.02*(1 + x)"
N = "share*population"
[maps]
population = "where(x < 1, 1000, 300)"
[grid]
bounds = [[0, 2]]
cells = [2]
[regions]
west = "x < 1"
east = "x > 1"
[initial]
S = "N"
[[outbreaks]]
x = 0.5
radius = 0.1
move = "S -> I"
people = 1
[run]
until = 10
"""


def test_ages_and_commuters(tmp_path, capsys):
    (tmp_path / "commuters.csv").write_text("from,to,people\nwest,east,100\neast,west,120\n")
    (path := tmp_path / "towns.toml").write_text(TOWNS)
    visits, works = np.array([[0.9, 0.1], [0.4, 0.6]]), np.c_[[0.1, 0.9, 0]]
    contacts = np.kron(works * C, visits) + np.kron((1 - works) * C, np.eye(2))
    new = np.c_[np.tile([0.03, 0.05], 3)] * contacts

    figure = tmp_path / "towns.png"
    assert main(["analyze", str(path), "--json", "--figure", str(figure)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["R0"] == pytest.approx(radius(new / np.repeat(GAMMA, 2)), rel=1e-8)
    rate = np.linalg.eigvals(new - np.diag(np.repeat(GAMMA, 2))).real.max()
    assert report["growth_rate"] == pytest.approx(rate) == growth_rate(ps.load(path))
    assert report["disease_free"]["total"]["S"] == pytest.approx(1300)
    assert "differs by place" in report["skipped"]["R0_well_mixed"]
    ends = report["by_group"]["steady_state"]
    assert [sum(ends[age].values()) for age in AGES] == pytest.approx(1300 * SHARE)
    assert figure.stat().st_size

    assert main(["analyze", str(path), "--json", "--no-steady", "--set", "beta=0.03"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert float(report["R0_well_mixed"]) == pytest.approx(radius(0.03 * C / GAMMA))

    # At a later time, the ill count as immune in their own group.
    (run := (scenario := ps.load(path)).simulation()).advance(20)
    left = run.data[0].ravel() / np.kron(SHARE, [1000, 300])
    later = reproduction_number(scenario, time=20).value
    assert later == pytest.approx(radius(np.c_[left] * new / np.repeat(GAMMA, 2)), rel=1e-8)
    ends = disease_free_state(scenario, time=20).by_group
    assert [ends[age]["R"] for age in AGES] == pytest.approx(run.data[1:].sum(axis=(0, 2)))
