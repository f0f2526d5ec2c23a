"""Run the tables of docs/limits.md that say which features combine.

Every scenario is an SIS epidemic whose features are all in force, and yet keep an even prevalence
even: each way of mixing is an average, and people move in proportion to the population. From such
a start, the prevalence u follows u' = β·(1 − u)·u(t − τ) − γ·u, which SciPy solves. R0 is β/γ, and
the endemic prevalence is 1 − γ/β. From an uneven start, S + I keeps its total.
"""

import functools
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import pdespread as ps
from pdespread import analysis, symbolic
from pdespread.live import Session
from pdespread.studies import simulate_individuals

PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
BETA, GAMMA, TAU, D, START, END = 0.6, 0.2, 0.5, 0.3, 0.1, 2.0

# These small worlds are odd on purpose, and exact data have no noise to judge.
pytestmark = pytest.mark.filterwarnings("ignore::pdespread.PdespreadWarning")

# The words by which a refusal names each row and column.
FEATURES = {
    "printed equations": "printed equations",
    "boundaries": "boundaries",
    "tensors": "tensor|off-diagonal",
    "limited scheme": "limited scheme",
    "kernels": "kernel",
    "flows": "flows",
    "groups": "groups",
    "lag": r"\blag",
    "integral": "integral",
    "masks": "mask",
    "subgrid": "subgrid",
}
NAMED = FEATURES | {
    "rosenbrock": "rosenbrock",
    "periodic R0": "period",
    "speeds": "speed",
    "individuals": "Individuals",
}


def read_tables():
    """Return the word in each filled cell, by its row and column, for both tables."""
    section = PAGE.read_text("utf-8").split("## Which features combine")[1].split("\n## ")[0]
    section = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", section).replace("`", "")
    tables = []
    for block in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        header, _, *rows = (
            [c.strip() for c in line.split("|")[1:-1]] for line in block.splitlines()
        )
        cells = ((row[0], c, w) for row in rows for c, w in zip(header[1:], row[1:], strict=True))
        tables.append({(row, column): word.strip("*") for row, column, word in cells if word})
    return tables[:2]


BY_USE, BY_FEATURE = read_tables()
CLASHES = [pair for pair, word in BY_FEATURE.items() if word == "refused"]


def bundles(features, every_pair):
    """Return few sets of features that do not clash, and hold each feature or each other pair."""
    found = {features := frozenset(features)}
    if not every_pair:
        apart = {second for first, second in CLASHES if {first, second} <= features}
        return [features - apart, *(frozenset([each]) for each in sorted(apart))]
    for clash in CLASHES:
        found = {each - {gone} if each >= {*clash} else each for each in found for gone in clash}
    return sorted(found, key=sorted)


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Make the scenario with some features. `is_even` makes the land the same everywhere."""
    folder = tmp_path_factory.mktemp("combinations")
    (folder / "trips.csv").write_text("from,to,people\nwest,east,30\neast,west,10\n")
    pixels = np.random.default_rng(0).uniform(5, 20, (16, 8))
    pixels[5, 3] = np.nan  # a pond
    np.save(folder / "rough.npy", pixels)
    pixels[7:9] = np.nan
    np.save(folder / "strait.npy", pixels)
    np.save(folder / "even.npy", np.full((16, 8), 10.0))

    @functools.cache
    def build(features, *, is_even=False, is_line=False):
        has = features.__contains__
        seen, kernels = "I/population", {}
        if has("lag"):
            seen = f"lag({seen}, tau)"
        if has("groups"):
            seen = f"mix(C, {seen})"
        if has("kernels"):
            seen, kernels["K"] = f"conv(K, {seen})/conv(K, 1)", "exp(-r**2/2)"
        if has("flows"):
            seen, kernels["T"] = f"conv(T, {seen})", {"flows": "trips.csv"}
        if has("integral"):
            far = "lag(I, tau)" if has("lag") else "I"
            seen = f"({seen} + integral({far})/integral(population))/2"
        new = f"beta*S*{seen}"

        def flux(name):
            slope = f"grad({name}/population)"
            along = f"({slope}*grad(x + y))*grad(x + y)"
            return (
                f"-d*population*({slope} + {along}/2)"
                if has("tensors")
                else f"-d*population*{slope}"
            )

        model = {"compartments": ["S", "I"], "infected": ["I"], "kernels": kernels}
        if has("printed equations"):
            model["equations"] = {
                "S": f"-div({flux('S')}) - {new} + gamma*I",
                "I": f"-div({flux('I')}) + {new} - gamma*I",
            }
        else:
            model["transitions"] = {"S -> I": new, "I -> S": "gamma*I"}
            model["fluxes"] = {name: flux(name) for name in "SI"}
        tables = {
            "model": model,
            "parameters": {"beta": BETA, "gamma": GAMMA, "d": D, "u0": START, "tilt": 0.0},
            "initial": {"S": "population - I", "I": "u0*population*(1 + tilt*cos(x))"},
            "run": {"until": END, "every": 1, "rtol": 1e-8},
        }
        if has("subgrid"):
            file = {"file": "even.npy" if is_even else "rough.npy", "pixel_km": 1, "layout": "xy"}
            tables["grid"] = {"population": file, "cell_km": 2}
        else:
            axes = 1 if is_line else 2
            tables["grid"] = {"bounds": [[0, 16], [0, 8]][:axes], "cells": [8, 4][:axes]}
            # Off-diagonal terms keep people in proportion to a map only up to the error in space.
            is_flat = is_even or features == {"tensors"}
            tables["maps"] = {"population": 10 if is_flat else "10 + 4*sin(x/3)"}
        if has("masks"):
            tables["grid"]["mask"] = "y < 6" if is_even else "x < 14" + " or y < 4" * (not is_line)
        if has("limited scheme"):
            tables["run"]["scheme"] = "limited"
        if has("flows"):
            tables["regions"] = {"west": "x < 8", "east": "x > 8"}
        if has("groups"):
            tables["groups"] = {"age": ["young", "old"]}
            tables["parameters"]["C"] = {"age": [[0.7, 0.3], [0.3, 0.7]]}
        if has("lag"):
            tables["parameters"]["tau"] = TAU
        if has("boundaries"):  # With h > 0, the infected leave, and as many susceptibles enter.
            side = "y-" if is_even else "x-"
            tables["boundaries"] = {"I": {side: {"flux": "h*I"}}, "S": {side: {"flux": "-h*I"}}}
            tables["parameters"]["h"] = 0.0
        return ps.Scenario.from_dict(tables, base=folder)

    return build


def prevalence(features, t=END, beta=BETA):
    """Solve the equation of the even prevalence, one lag at a time."""
    past, u = (lambda _: [START]), START
    for begin in np.arange(0, t, TAU):

        def rate(now, u, past=past):
            return beta * (1 - u) * (past(now - TAU) if "lag" in features else u) - GAMMA * u

        run = solve_ivp(rate, (begin, begin + TAU), [u], rtol=1e-11, atol=0, dense_output=True)
        past, u = run.sol, run.y[0, -1]
    return u


def share(data):
    return data[1].sum() / data[:2].sum()


def uneven(scenario):
    return scenario.with_values(tilt=0.9, **({"h": 0.3} if scenario.model.boundaries else {}))


def final(scenario):
    simulation = scenario.simulation(counters=True)
    simulation.advance(END)
    return simulation.data


def check_run(build, features, _):
    scenario = build(features)
    assert share(final(scenario)) == pytest.approx(prevalence(features), rel=1e-6)
    result = uneven(scenario).run()
    people = result.totals["S"] + result.totals["I"]
    assert people == pytest.approx(people[0], rel=1e-11)
    assert np.ptp(result.field("I")) > 0.1


def check_resume(build, features, folder):
    scenario = uneven(build(features)).with_overrides({"run.rtol": 1e-10})
    path = folder / f"{len(features)}.nc"
    scenario.with_overrides({"run.until": 1}).run(out=path)
    resumed, whole = scenario.run(out=path, resume=True), scenario.run()
    np.testing.assert_allclose(resumed.field("I"), whole.field("I"), rtol=1e-6)


def check_explicit(build, features, _):
    scenario = uneven(build(features))
    runs = {"rk45": {}, "rkc": {}, "rk4": {"run.dt": 0.05}, "euler": {"run.dt": 0.002}}
    exact = final(scenario)[:2]
    for solver, options in runs.items():
        found = final(scenario.with_overrides({"run.solver": solver, **options}))[:2]
        assert found == pytest.approx(exact, rel=2e-3 if solver == "euler" else 1e-4), solver


def check_rosenbrock(build, features, _):
    is_line = features.isdisjoint({"tensors", "subgrid"})
    scenario = build(features, is_line=is_line).with_overrides({"run.solver": "rosenbrock"})
    assert share(final(scenario)) == pytest.approx(prevalence(features), rel=1e-6)
    people = uneven(scenario).initial_state().data.sum()
    assert final(uneven(scenario))[:2].sum() == pytest.approx(people, rel=1e-11)


def check_r0(build, features, _):
    found = analysis.reproduction_number(build(features))
    assert found.value == pytest.approx(BETA / GAMMA, rel=1e-6)


def check_periodic_r0(build, features, _):
    """For one class of infected, it is the mean of β over γ."""
    seasons = {"times": [0, 0.1], "values": [0.5 * BETA, 1.5 * BETA]}
    scenario = build(features).with_overrides({"beta": seasons, "run.until": 0.2})
    found = analysis.periodic_reproduction_number(scenario, 0.2)
    assert found.value == pytest.approx(BETA / GAMMA, rel=1e-4)


def check_steady_states(build, features, _):
    found = analysis.steady_state(build(features).with_values(u0=0.5, tilt=0.2))
    S, I = found.state.data.reshape(2, -1)
    assert pytest.approx((1 - GAMMA / BETA) * (S + I), rel=1e-6) == I


def check_speeds(build, features, _):
    """A tail exp(s·t − k·x) has s = D·k² + β·M(k)·exp(−s·τ) − γ, where M is the kernel's moment."""
    if (strip := features & {"boundaries", "masks"}) and (
        open_country := features & {"lag", "subgrid"}
    ):
        check_speeds(build, features - strip, None)
        features -= open_country  # The page says that a strip takes neither.
    diffusivity = D * (1.5 if "tensors" in features else 1)

    def speed(k):
        gain = BETA * np.exp(k**2 / 2 * ("kernels" in features))
        delay = TAU * ("lag" in features)
        return (
            brentq(lambda s: diffusivity * k**2 + gain * np.exp(-s * delay) - GAMMA - s, 0, 99) / k
        )

    found = analysis.spreading_speed(build(features, is_even=True).with_values(u0=0))
    assert found.linear_speed == pytest.approx(
        minimize_scalar(speed, bounds=(0.1, 2)).fun, rel=1e-3
    )


def check_proofs(build, features, _):
    report = symbolic.verify(build(features))
    assert report and report.summary()["conserved"] == [{"S": "1", "I": "1"}]


def check_sweeps(build, features, _):
    result = ps.sweep(
        build(features), {"beta": [0.3, 0.9]}, observe=["prevalence", "cumulative"], workers=1
    )
    expected = [prevalence(features, beta=beta) for beta in (0.3, 0.9)]
    assert result["prevalence"] == pytest.approx(expected, rel=1e-6)


def check_fits(build, features, _):
    times = [0.5, 1, 1.5, 2]
    data = {"t": times, "prevalence": [prevalence(features, t, 0.5) for t in times]}
    result = ps.fit(build(features), data, {"beta": (0.2, 1)}, starts=1)
    assert result.values["beta"] == pytest.approx(0.5, rel=1e-4)


def check_refine(build, features, _):
    study = ps.refine(
        build(features).with_overrides({"run.until": TAU}), finer=2, observe="prevalence"
    )
    found = study.observed["prevalence"]
    assert found.values == pytest.approx([prevalence(features, TAU)] * len(study.grids), rel=1e-6)


def check_live(build, features, _):
    session = Session(build(features))
    session.set(beta=0.9)
    session.advance(END)
    assert share(session.data) == pytest.approx(prevalence(features, beta=0.9), rel=1e-6)


def check_individuals(build, features, _):
    """They follow one model only. Without infection, its infected fall as exp(−Θ·t)."""
    scenario = build(features)
    if "subgrid" in features:
        scenario = scenario.with_overrides({"grid.population.file": "strait.npy"})
    if features <= {"kernels", "limited scheme"}:
        changes = {
            "Gamma0": 0,
            "run.scheme": "limited",
            "run.until": 1,
            "model.mobility": "constant",
        }
        scenario = ps.load("nonlocal-sir", changes | {"N0": 200, "infected_share": 0.5})
    people = simulate_individuals(scenario, frames=2)
    assert people.probabilities["I"][0, -1] == pytest.approx(0.5 * np.exp(-0.4), rel=1e-3)


USES = {
    "run": check_run,
    "resume": check_resume,
    "explicit solvers": check_explicit,
    "rosenbrock": check_rosenbrock,
    "R0": check_r0,
    "periodic R0": check_periodic_r0,
    "steady states": check_steady_states,
    "speeds": check_speeds,
    "proofs": check_proofs,
    "sweeps": check_sweeps,
    "fits": check_fits,
    "refine": check_refine,
    "live": check_live,
    "individuals": check_individuals,
}


def test_the_tables_have_a_word_for_every_pair():
    assert set(BY_USE) == set(itertools.product(USES, FEATURES))
    assert sorted(map(sorted, BY_FEATURE)) == sorted(
        map(sorted, itertools.combinations(FEATURES, 2))
    )
    assert {*BY_USE.values(), *BY_FEATURE.values()} == {"works", "refused"}
    assert all(BY_USE["run", feature] == "works" for feature in FEATURES)  # It tries the pairs.


@pytest.mark.parametrize("use", USES)
def test_what_works_gives_the_right_answer(use, build, tmp_path):
    working = [each for each in FEATURES if BY_USE[use, each] == "works"]
    for features in bundles(working, every_pair=use == "run"):
        USES[use](build, features, tmp_path)


@pytest.mark.parametrize(
    "pair",
    [pair for pair, word in BY_USE.items() if word == "refused"] + CLASHES,
    ids=" with ".join,
)
def test_what_is_refused_names_the_pair(pair, build, tmp_path):
    with pytest.raises(ps.InputError) as refusal:
        USES.get(pair[0], check_run)(build, frozenset(pair).intersection(FEATURES), tmp_path)
    for each in pair:
        assert re.search(NAMED[each], str(refusal.value).replace(str(tmp_path), ""))
