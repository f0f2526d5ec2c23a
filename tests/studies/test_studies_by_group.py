"""Sweeps, fits and refinement of a model with ages, against the same equations in SciPy."""

import csv
import json
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdespread as ps
from pdespread import cli
from pdespread.studies import simulate_individuals
from pdespread.studies.fitting.layout import Layout, as_table
from pdespread.studies.fitting.observations import read_series
from pdespread.studies.variants import Variants

AGES = ["0-9", "10-19", "20-64", "65+"]
HOME = np.array([[2, 1, 3, 0.5], [1, 2, 3, 0.5], [0.6, 0.6, 5, 1], [0.3, 0.3, 2, 2]])
SCHOOL = np.diag([6.0, 8, 0, 0])
PEOPLE = np.array([1000.0, 1200, 5000, 2000])
GAMMA, SUSCEPTIBILITY = np.array([0.3, 0.25, 0.2, 0.1]), np.array([0.5, 0.8, 1.0, 1.4])
TABLES = {
    "model": {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "transitions": {
            "S -> I": "beta*s*S*mix(home + k*school, I/(S + I + R))",
            "I -> R": "gamma*I",
        },
        "fluxes": {"I": "-d*grad(I)"},
    },
    "groups": {"age": AGES},
    "parameters": {
        "beta": 0.06,
        "k": 1.0,
        "d": 0.3,
        "s": {"age": SUSCEPTIBILITY.tolist()},
        "gamma": {"age": GAMMA.tolist()},
        "home": {"age": HOME.tolist()},
        "school": {"age": SCHOOL.tolist()},
    },
    "grid": {"bounds": [[0, 8]], "cells": [8]},
    "regions": {"West": "x < 4", "East": "x > 4"},
    "initial": {"S": {"age": PEOPLE.tolist()}, "I": "5*exp(-x**2/4)"},
    "run": {"until": 60, "rtol": 1e-8},
}


@pytest.fixture(scope="module")
def town():
    return ps.Scenario.from_dict(TABLES)


def by_scipy(times, *, beta=0.06, k=1.0, s=SUSCEPTIBILITY, gamma=GAMMA, cells=8):
    """Return S, I and R, each indexed [age, cell, time]."""
    h = 8 / cells

    def rate(_, y):
        S, I, R = y.reshape(3, 4, cells)
        new = beta * s[:, None] * S * ((HOME + k * SCHOOL) @ (I / (S + I + R)))
        spread = 0.3 * np.diff(np.pad(I, [(0, 0), (1, 1)], "edge"), 2) / h**2
        return np.ravel([-new, new - gamma[:, None] * I + spread, gamma[:, None] * I])

    start = np.zeros((3, 4, cells))
    start[0], start[1] = PEOPLE[:, None], 5 * np.exp(-(((np.arange(cells) + 0.5) * h) ** 2) / 4)
    run = solve_ivp(rate, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-10, atol=1e-10)
    return run.y.reshape(3, 4, cells, -1)


def test_observables_add_up_groups_or_name_them(town):
    times = np.linspace(0, 60, 6001)
    gamma = np.array([0.3, 0.25, 0.2, 0.15])
    S, I, R = by_scipy(times, k=0.5, gamma=gamma)
    N, cases = S + I + R, S[..., 0] - S[..., -1]
    expected = {
        "total_R": R[..., -1].sum(),
        "max_I": I[..., -1].sum(axis=0).max(),
        "mean_S": S[..., -1].sum(axis=0).mean(),
        "peak": I.sum(axis=(0, 1)).max(),
        "peak(I[65+])": I[3].sum(axis=0).max(),
        "peak_I[0-9,10-19] in East": I[:2, 4:].sum(axis=(0, 1)).max(),
        "peak[65+]": I[3].sum(axis=0).max(),
        "cumulative[0-9]/cumulative": cases[0].sum() / cases.sum(),
        "cumulative(I -> R)[20-64]": R[2, :, -1].sum(),
        "attack_rate": cases.sum() / N[..., 0].sum(),
        "attack_rate[0-9,65+] in West": cases[[0, 3], :4].sum() / N[[0, 3], :4, 0].sum(),
        "prevalence[20-64,65+]": I[2:, :, -1].sum() / N[2:, :, -1].sum(),
        "mean(I/(S + I + R))": (I.sum(axis=0) / N.sum(axis=0))[:, -1].mean(),
        "max(I/(S + I + R))[0-9,10-19]": (I[:2].sum(axis=0) / N[:2].sum(axis=0))[:, -1].max(),
        "total(sum_groups(gamma*I))": gamma @ I[..., -1].sum(axis=1),
        "total(gamma[65+]*I[0-9])": 0.15 * I[0, :, -1].sum(),
        "sum_groups(gamma*total_I)[20-64,65+]": gamma[2:] @ I[2:, :, -1].sum(axis=1),
        "gamma[65+]": 0.15,
    }
    observe = {f"o{i}": text for i, text in enumerate([*expected, "peak_time[65+]"])}
    vary = {"gamma[65+]": [0.1, 0.15], "k": [1, 0.5]}
    result = ps.sweep(town, vary, observe=observe, workers=1)
    found = {text: result[name][1, 1] for name, text in observe.items()}
    assert found.pop("peak_time[65+]") == pytest.approx(times[I[3].sum(axis=0).argmax()], abs=0.02)
    assert found == pytest.approx(expected, rel=1e-5)
    for name in ("total_R", "max_I", "mean_S"):
        assert result[name][1, 1] == pytest.approx(expected[name], rel=1e-5)


def test_r0_is_that_of_the_next_generation_matrix(town):
    even = town.with_overrides({"initial.I": 0, "run.until": 1})
    result = ps.sweep(even, {"k": [0, 1], "s[0-9]": [0.5, 2]}, observe="R0", workers=1)
    for (i, j), value in np.ndenumerate(result["R0"]):
        s = np.r_[(0.5, 2)[j], SUSCEPTIBILITY[1:]]
        matrix = 0.06 * (s * PEOPLE)[:, None] * (HOME + i * SCHOOL) / (PEOPLE * GAMMA)
        assert value == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-7)


def test_a_failure_of_r0_keeps_the_other_observables(town):
    with pytest.warns(ps.PdespreadWarning, match="failed.*depend on t"):
        seasonal = town.with_overrides({"beta": "0.06*(1 + sin(t))", "run.until": 0})
        result = ps.sweep(seasonal, {"k": [1]}, observe="R0", workers=1)
    assert np.isnan(result["R0"][0])
    assert result["total_S"][0] == pytest.approx(8 * PEOPLE.sum())


def test_an_entry_or_a_factor_restarts_the_same_simulation(town):
    variants = Variants(town, counters=True)
    first, _ = variants.start({"beta[65+]": 0.01, "k": 0.0})
    source = first.equation.source
    again, _ = variants.start({"beta[65+]": 0.12, "k": 0.5})
    assert again is first and again.equation.source is source
    again.advance(20)
    expected = by_scipy([20.0], k=0.5, s=SUSCEPTIBILITY * [1, 1, 1, 2])[..., 0]
    assert again.data[:3] == pytest.approx(expected, rel=1e-5)


def test_workers_and_resuming_give_the_same_table(town, tmp_path):
    town.save(path := tmp_path / "town.toml")
    command = ["sweep", str(path), "--observe", "attack_rate[age=65+]", "--out"]
    command += [str(out := tmp_path / "ages.csv"), "--stop", "end", "--until", "2000"]
    assert cli.main([*command, "--vary", "gamma[age=65+]=0.1,0.2", "--workers", "2"]) == 0
    before = out.read_text().splitlines()
    assert cli.main([*command, "--vary", "gamma[age=65+]=0.1:0.3:3", "--resume"]) == 0
    assert out.read_text().splitlines()[:3] == before
    for row in csv.DictReader(out.read_text().splitlines()):
        S, I, _ = by_scipy([0, 1000.0], gamma=np.r_[GAMMA[:3], float(row["gamma[age=65+]"])])
        rate = (S[3, :, 0] - S[3, :, 1]).sum() / (S + I)[3, :, 0].sum()
        assert row["status"] == "ended"
        assert float(row["attack_rate[age=65+]"]) == pytest.approx(rate, rel=1e-5)


def test_a_steady_state_waits_for_every_group(town):
    slow = town.with_overrides({"beta": 0, "gamma[65+]": 0.002, "initial.I": 1})
    result = ps.sweep(slow, {"d": [0.3]}, stop="steady", until=1e6, workers=1)
    assert result["status"][0] == "steady"
    assert result["total_R"][0] == pytest.approx(32, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("peak(I[teen])", "'teen' is not a group"),
        ("(total_I[0-9])[65+]", r"No group is both \[65\+\] and \[0-9\]"),
        ("R0[65+]", "not to a region or a group"),
        ("mix(home, total_I)", "cannot use mix"),
        ("s[0-9,10-19]", r"write sum_groups\(s\)"),
    ],
)
def test_a_wrong_observable_is_refused(town, text, message):
    with pytest.raises(ps.InputError, match=message):
        ps.sweep(town, {"k": [1]}, observe=text)


@pytest.mark.parametrize("text", ["gamma*total_I", "total(gamma*I)", "total(mix(home, I))"])
def test_what_differs_by_group_is_not_added_up_unasked(town, text):
    with pytest.warns(ps.PdespreadWarning, match=r"differs by group.*sum_groups"):
        result = ps.sweep(town, {"k": [1]}, observe={"it": text}, until=1, workers=1)
    assert np.isnan(result["it"][0])


def test_cases_belong_to_the_group_that_they_enter():
    """Everybody in "a" is infected into "b" at the rate 0.5, so N = S + I holds two definitions."""
    tables = {
        "model": {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "transitions": {"S[a] -> I[b]": "beta*S"},
        },
        "groups": {"strain": ["a", "b"]},
        "parameters": {"beta": 0.5, "N": "S + I"},
        "grid": {"bounds": [[0, 1]], "cells": [1]},
        "initial": {"S": 100},
        "run": {"until": 2},
    }
    with pytest.warns(ps.PdespreadWarning, match="nothing uses"):
        scenario = ps.Scenario.from_dict(tables)
    observe = ["cumulative[a]", "cumulative[b]", "mean(I/N)"]
    result = ps.sweep(scenario, {"beta": [0.5]}, observe=observe, workers=1)
    cases = 100 * (1 - np.exp(-1))
    assert [result[each][0] for each in observe] == pytest.approx([0, cases, cases / 200], rel=1e-5)
    for text in ("attack_rate[b]", "prevalence[b]"):
        with pytest.raises(ps.InputError, match=r"These groups have no .*'S\[a\] -> I\[b\]'"):
            ps.sweep(scenario, {"beta": [0.5]}, observe=text)


def test_refine_finds_the_error_of_a_group(town):
    short = town.with_overrides({"run.until": 20, "grid.cells": [16]})
    study = ps.refine(short, finer=2, coarser=1, observe="total_R[65+] in East")
    exact = [by_scipy([20.0], cells=n)[2, :, :, 0] * 8 / n for n in (64, 128)]
    for found, part in [
        (study.total["R"], lambda R: R.sum()),
        (study.observed["total_R[65+] in East"], lambda R: R[3, R.shape[1] // 2 :].sum()),
    ]:
        limit = (4 * part(exact[1]) - part(exact[0])) / 3
        assert found.status == "converges"
        assert found.error == pytest.approx(abs(found.value - limit), rel=0.1)


def test_refine_tells_values_by_group_from_values_by_cell(town):
    with pytest.raises(ps.InputError, match=r"initial\.S\.age: it has a number for each cell"):
        ps.refine(town.with_overrides({"initial.S": {"age": [[each] * 8 for each in PEOPLE]}}))
    with pytest.warns(ps.PdespreadWarning):
        step = {"initial.I": {"age": [0, 0, "50*(x < 2.01)", 0]}, "run.until": 5}
        study = ps.refine(town.with_overrides(step), finer=2)
    assert study.total["R"].status == "unclear" and "initial.I" in " ".join(study.advice)


def test_individuals_refuse_groups():
    grouped = ps.load("nonlocal-sir", {"groups.age": ["young", "old"]})
    with pytest.raises(ps.InputError, match=r"Individuals cannot have \[groups\]"):
        simulate_individuals(grouped)


def weekly_cases(**values):
    """Return the new cases of eight weeks, indexed [age, region, week]."""
    S = by_scipy(7.0 * np.arange(9), **values)[0]
    return -np.diff(S.reshape(4, 2, 4, -1).sum(axis=2))


def test_a_value_for_each_group_is_recovered_from_counts_in_other_bands(town, tmp_path, capsys):
    """The table splits 65+ in two. Each true value lies within its 99.9% interval."""
    true = np.array([0.7, 0.6, 1.1, 1.2])
    cases, rng = weekly_cases(s=true), np.random.default_rng(15)
    bands = [
        ("00-09", 0, 1),
        ("10 to 19", 1, 1),
        ("20–64", 2, 1),
        ("65-79", 3, 0.7),
        ("80+", 3, 0.3),
    ]
    rows = [
        f"{7 * week + 7},{region},{band},{rng.poisson(share * cases[age, r, week])}"
        for week in range(8)
        for r, region in enumerate(["West", "East"])
        for band, age, share in bands
    ]
    (data := tmp_path / "cases.csv").write_text("\n".join(["t,region,Altersgruppe,n", *rows]))
    town.save(path := tmp_path / "town.toml")
    command = ["fit", str(path), str(data), "--vary", "s[age]=0.1:3", "--observe", "incidence"]
    command += ["--loss", "poisson", "--starts", "1", "--level", "0.999", "--json"]
    command += ["--save", str(saved := tmp_path / "fitted.toml"), "--out", str(tmp_path / "o.csv")]
    assert cli.main(command) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    for label, value in zip(AGES, true, strict=True):
        low, high = found["intervals"][f"s[{label}]"]
        assert low < value < high < 1.15 * low
    assert "age, by Altersgruppe: 0-9 (from 00-09), 10-19 (from 10 to 19)" in printed.err
    assert found["reading"]["groups"]["age"]["matched"]["65+"] == ["65-79", "80+"]
    assert ps.load(saved).to_dict()["parameters"]["s"]["age"] == list(found["values"].values())
    assert {row["group"] for row in csv.DictReader((tmp_path / "o.csv").open())} == set(AGES)


def test_a_wide_table_of_unions_gives_a_factor_and_reported_shares(town):
    cases = weekly_cases(k=0.4).sum(axis=1)
    data = {"t": 7 * np.arange(1, 9), "under 20": 0.2 * (cases[0] + cases[1])}
    data |= {"20-64": 0.5 * cases[2], "65 and over": 0.9 * cases[3], "Total": 0 * cases[0]}
    vary = {
        "k": (0, 2),
        "rho[0-9,10-19]": (0.05, 1),
        "rho[20-64]": (0.05, 1),
        "rho[65+]": (0.05, 1),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.PdespreadWarning)  # Exact data have no noise to judge.
        result = ps.fit(town, data, vary, observe="rho*incidence", starts=1)
    assert list(result.values.values()) == pytest.approx([0.4, 0.2, 0.5, 0.9], rel=1e-4)
    assert "0-9 + 10-19 (from under 20)" in str(result.reading)
    titles = [axes.get_title() for axes in result.plot().axes]
    assert titles == ["0-19", "20-64", "65+"]


@pytest.mark.parametrize(
    ("vary", "observe", "message"),
    [
        ("s", "incidence", r"differs by group.*s\[age\]"),
        ("home", "incidence", "it is a matrix"),
        ("s[teen]", "incidence", "'teen' is not a group"),
        ("k", "gamma*I", "'gamma' differs by group"),
        ("rho[age]", "rho*incidence", "'rho' differs by group"),
        ("rho[0-9,10-19]", "rho*incidence", r"unknown name 'rho' in \[age=20-64,age=65\+\]"),
    ],
)
def test_a_fit_never_flattens_a_value_by_group(town, vary, observe, message):
    data = {"t": [1, 2, 3, 4], "0-19": [1, 2, 3, 4], "20+": [2, 3, 4, 5]}
    with pytest.raises(ps.InputError, match=message):
        ps.fit(town, data, {vary: (0.1, 2)}, observe=observe)


@pytest.fixture
def read(town, tmp_path):
    """Read a table whose rows are parted by "|", and return each series' values by its label."""

    def read(text, observe="I", groups=None, **options):
        (path := tmp_path / "cases.csv").write_text(text.replace("|", "\n"))
        plain = dict.fromkeys(("s", "gamma", "initial.S"), 1)
        scenario = town
        if groups:
            square = {next(iter(groups)): np.eye(len(next(iter(groups.values())))).tolist()}
            scenario = town.with_overrides(
                plain | {"groups": groups, "home": square, "school": square}
            )
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            series, _, reading = read_series(
                as_table(path), Layout(observe, **options), scenario, ()
            )
        return SimpleNamespace(
            values={each.label: each.values.tolist() for each in series},
            lines={each.label: each.quantity.terms[0].what for each in series},
            account=str(reading),
            warnings=" ".join(str(each.message) for each in heard),
        )

    return read


@pytest.mark.parametrize(
    "bands",
    [
        "0-9;10-19;20-64;65+",
        "00-09;10-19;20-64;65-120",
        "0 to 9;10 to 19;20 to 64;65 and over",
        "Under 10;10 - 19 years;20 - 64 years;65 years and older",
        "00_09;10_19;20_64;65_plus",
        "A00-A09;A10-A19;A20-A64;A65+",
        "Y_LT10;Y10-19;Y20-64;Y_GE65",
        "0-10;10-20;20-65;65+",
    ],
)
def test_ages_are_matched_however_they_are_spelt(read, bands):
    bands = bands.split(";")
    rows = [f"{t},{band},{10 * t + k}" for t in (1, 2) for k, band in enumerate(bands)]
    expected = [[10 + k, 20 + k] for k in range(4)]
    for text in (
        "|".join(["t,age group,n", *rows]),
        "|".join(["t,fascia,n", *rows]),
        f"t,{','.join(bands)}|1,10,11,12,13|2,20,21,22,23",
        f"t,{','.join(f'cases_{band}' for band in bands)}|1,10,11,12,13|2,20,21,22,23",
    ):
        found = read(text)
        assert list(found.values.values()) == expected
        assert list(found.lines.values()) == [[4], [5], [6], [7]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,age,n|1,0-4,1|1,5-9,2|1,10-64,4", {}, {"n[0-9]": [3], "n[10-64]": [4]}),
        ("t,age,n|1,0-9,1|2,00-09,2|1,All ages,9|2,All ages,9", {}, {"n[0-9]": [1, 2]}),
        ("t,age,n|1,0-9,1|1,Total,9", {"where": {"age": "Total"}}, {"n": [9]}),
        ("t,age,n|1,0-9,1|1,10+,2", {"where": {"age": "0-9"}}, {"n[0-9]": [1]}),
        ("t,age,n|1,0-14,1|1,15+,2", {"where": {"age": "*"}}, {"n": [3]}),
        ("t,age,n|1,0-9,1|1,10-14,2", {"rename": {"10-14": None}}, {"n[0-9]": [1]}),
        ("t,age,n|1,0-4,1|1,5-Sep,2", {"rename": {"5-Sep": "5-9"}}, {"n[0-9]": [3]}),
        (
            "t,age,sex,n|1,0-9,F,1|1,0-9,M,2|1,65+,F,4|1,65+,M,8",
            {},
            {"n[0-9]": [3], "n[65+]": [12]},
        ),
        (
            "t,region,0-19,20+|1,West,1,2|1,East,4,8",
            {},
            {
                "counts[0-19] in West": [1],
                "counts[20+] in West": [2],
                "counts[0-19] in East": [4],
                "counts[20+] in East": [8],
            },
        ),
        ("t,n|1,0.4|2,0.9", {}, {"n": [0.4, 0.9]}),
        ("t,age,West,East|1,65+,1,2", {}, {"West[65+]": [1], "East[65+]": [2]}),
        ("t,West 65+,East 65+|1,1,2", {}, {"West[65+]": [1], "East[65+]": [2]}),
        (
            "t,I[0-9],R[0-9],I[65+]|1,1,2,4",
            {"observe": None},
            {"I[0-9]": [1], "I[65+]": [4], "R[0-9]": [2]},
        ),
        ("t,old,all|1,1,2", {"observe": {"old": "I[65+]", "all": "I"}}, {"old": [1], "all": [2]}),
        (
            "age,2020-03-01,2020-03-02|0-9,1,2|65+,4,8",
            {},
            {"the counts[0-9]": [1, 2], "the counts[65+]": [4, 8]},
        ),
        (
            "onset,age|2020-03-01,0.25|2020-03-01,8|2020-03-02,70|2020-03-02,101|2020-03-02,9",
            {"observe": "incidence"},
            {"rows[0-9]": [2, 1], "rows[65+]": [0, 2]},
        ),
        (
            "t,age,n|1,0-4,1|1,5-17,2|1,18+,4",
            {
                "groups": {"age": ["child", "adult"]},
                "rename": {"0-4": "child", "5-17": "child", "18+": "adult"},
            },
            {"n[child]": [3], "n[adult]": [4]},
        ),
        (
            "t,age,vaccine status,died,n|1,Child,no,no,1|1,Child,yes,no,2",
            {"groups": {"age": ["child", "adult"], "vaccine": ["no", "yes"]}},
            {"n[child,no]": [1], "n[child,yes]": [2]},
        ),
        (
            "t,male 0-19,female 0-19,male 20+,female 20+|1,1,2,4,8",
            {"groups": {"sex": ["male", "female"], "age": ["0-19", "20+"]}},
            {
                "counts[male,0-19]": [1],
                "counts[female,0-19]": [2],
                "counts[male,20+]": [4],
                "counts[female,20+]": [8],
            },
        ),
    ],
)
def test_layouts_by_group(read, text, options, expected):
    assert read(text, **options).values == expected


def test_the_account_says_what_has_no_group(read):
    for text in ("t,age,n|1,0-9,1|1,Unknown,5|1,Total,9", "t,0-9,Unknown,Total|1,1,5,9"):
        found = read(text)
        assert list(found.values.values()) == [[1]]
        assert "the group of 'age' is unknown" in found.warnings
        assert "a total over 'age', whose groups are used" in found.account
        assert "nothing on 10-19, 20-64, 65+ of 'age'" in found.account


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,age,n|1,0-14,1|1,15+,2", {}, "'0-14' of 'age' cuts across the model's group '10-19'"),
        ("t,5-14,65+|1,1,2", {}, "'5-14' of 'age' cuts across the model's group '0-9'"),
        ("t,age,n|1,0-4,1|1,10-19,2", {}, "group '0-9', 'age' has only '0-4'.*--gaps zero"),
        ("t,age,n|1,0-4,1|1,5-9,2", {"where": {"age": "0-4"}, "gaps": "zero"}, "has only '0-4'"),
        ("t,age,n|1,0-9,1|1,0-19,2", {}, "'0-9' and '0-19' of 'age' overlap.*'0-19='"),
        ("t,age,n|1,kids,1|1,65+,2", {}, "'kids' of 'age' is none of the model's groups"),
        ("t,age,n|1,0-4,0.5|1,5-9,0.1", {}, "only whole counts can be added up"),
        ("t,age group,age band,n|1,0-9,0-9,1", {}, "both 'age group' and 'age band'"),
        ("t,0-9,65+|1,1,2", {"observe": {"0-9": "I"}}, "seems to count one group"),
        ("t,I[0-9],I[65+],R|1,1,2,3", {"observe": None}, "'R' is not divided by group"),
        ("t,age,n|1,0-9,1", {"rename": {"0-8": "0-9"}}, "has no group '0-8'"),
    ],
)
def test_bands_that_do_not_fit_are_refused_by_name(read, text, options, message):
    with pytest.raises(ps.InputError, match=message):
        read(text, **options)
