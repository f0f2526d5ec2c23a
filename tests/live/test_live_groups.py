"""A session on a scenario with groups."""

import csv

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp

import pdespread as ps
from pdespread.live import Session

CELLS = 24 * 16
PEOPLE = np.array([[30.0, 0], [50, 20]])


def test_sliders_scale_matrices_and_values_by_group(ages):
    session = Session(ages)
    assert session.parameters == {"C": 1, "gamma": 1, "d": 0.5}
    session.seed((12, 8), radius=100, share=0.01)
    session.advance(2)
    session.set(C=1.5, gamma=0.5)
    session.advance(6)
    session.add_quarantine("x > -1", contacts=0.2)
    session.advance(10)

    def rates(_, state, contacts, recovery):
        s, i = state.reshape(2, 2, 2)
        new = s * contacts * ([[0.9, 0.2], [0.1, 0.4]] @ i.sum(axis=1))[:, None] / 100
        return np.ravel([-new, new - recovery * np.array([[0.2], [0.1]]) * i])

    state = np.ravel([0.99 * PEOPLE, 0.01 * PEOPLE])
    for span, *factors in [((0, 2), 1, 1), ((2, 6), 1.5, 0.5), ((6, 10), 0.3, 0.5)]:
        state = solve_ivp(rates, span, state, args=factors, rtol=1e-11, atol=1e-12).y[:, -1]
    infected = CELLS * state.reshape(2, 2, 2)[1]
    assert session.totals["I"] == approx(infected.sum(), rel=1e-6)
    assert session.curves["I[child]"][-1] == approx(infected[0].sum(), rel=1e-6)
    assert session.curves["I[<b>adult,yes]"][-1] == approx(infected[1, 1], rel=1e-6)


def test_tools_keep_the_groups_in_proportion(ages):
    session = Session(ages)
    session.add_people("x < 1", density=10)
    assert session.data[0, ..., 0, 0] == approx(1.1 * PEOPLE)
    session.seed((5.5, 5.5), share=0.5, move="S[child] -> I")
    assert session.data[1, ..., 5, 5] == approx(np.array([[15, 0], [0, 0]]))
    session.add_wall("abs(x - 12.5) < 0.1")
    session.remove_people("x > 23")
    assert session.data[:2].sum(axis=(0, 3, 4)) == approx(PEOPLE * (CELLS - 16 + 1.6))
    while session.undo():
        pass
    assert session.data[0].sum(axis=(2, 3)) == approx(PEOPLE * CELLS)


def test_a_saved_session_replays_every_group(ages, tmp_path):
    session = Session(ages)
    session.seed((6, 8), radius=2)
    session.advance(3)
    session.set(C=1.3, d=0.8)
    session.reset()
    session.advance(2)
    session.set(gamma=0.7)
    session.add_road("abs(y - 8) < 1", movement=2)
    session.add_people("x < 4", density=25)
    session.advance(6)
    session.save(tmp_path / "saved.toml")
    saved = ps.load(tmp_path / "saved.toml")
    for name in ("C", "gamma"):
        assert saved.plan.tables["parameters"][name] == ages.plan.tables["parameters"][name]
    result = saved.run()
    for label, part in result.split(["age", "dose"]).items():
        assert part.totals["I"][-1] == approx(session.curves[f"I[{label}]"][-1], rel=1e-5)

    session.export_curves(tmp_path / "curves.csv")
    with open(tmp_path / "curves.csv", newline="") as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["R"]) == approx(session.data[2].sum())
    assert float(last["R[<b>adult,no]"]) == approx(session.data[2, 1, 0].sum())


STRAINS = """
groups.strain = ["none", "a"]
grid = { bounds = [[0, 4]], cells = [4] }
maps.population = "1 + x"
initial.S.strain = ["population", 0]
run.until = 1
[model]
compartments = ["S", "I"]
infected = ["I"]
transitions = { "S[none] -> I[a]" = "S*I[a]" }
fluxes = { S = "-population*grad(S/population)" }
"""


def test_tools_follow_the_groups_of_an_infection_and_the_residents(tmp_path):
    (tmp_path / "strains.toml").write_text(STRAINS)
    session = Session(tmp_path / "strains.toml")
    session.seed(2.5, share=0.2)
    assert session.data[1, :, 2] == approx([0, 0.2 * 3.5])
    session.add_people("x < 1", density=2)
    assert session.data[0, :, 0] == approx([3.5, 0])
    assert session.scenario.plan.tables["changes"][-1]["add"]["population"] == approx(2)
