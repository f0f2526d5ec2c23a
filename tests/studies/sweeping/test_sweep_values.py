import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import lambertw

import pdespread as ps

pytestmark = pytest.mark.filterwarnings("error::pdespread.PdespreadWarning")
S0, I0, PEOPLE = 0.999, 0.001, 12_000


def sweep(*arguments, **options):
    return ps.sweep(*arguments, **{"workers": 1, **options})


def test_the_two_factor_model_gives_its_reference_values():
    rows = [
        (-0.01, 0.02, -0.06, 0, 0.96146),
        (0.02, 0.02, 0, -0.04, 0.88717),
        (0.02, 0.02, 0, -0.08, 1.17019),
        (0.06, 0.02, 0.02, 0, 0.86117),
    ]
    points = [dict(zip(("a1", "a2", "b1", "b2"), row, strict=False)) for row in rows]
    for stop in ("time", "steady"):
        result = sweep("two-factor-taxis", points, stop=stop)
        assert result["mean_S"] == pytest.approx([row[-1] for row in rows], abs=2e-4)
        assert result["total_S"] + result["total_I"] == pytest.approx(2.4, rel=1e-5)
    assert set(result["status"]) == {"steady"}
    assert (result["time"] < 3000).all()


def test_dates_can_be_varied_and_prevalence_is_a_share(mixed):
    dated = mixed.with_overrides({"run.start_date": "2020-03-01", "beta": 0})
    result = sweep(
        dated, {"run.until": "2020-03-02,2020-03-05"}, observe=["prevalence", "infected"]
    )
    assert list(result["run.until"]) == ["2020-03-02", "2020-03-05"]
    assert result["prevalence"] == pytest.approx(I0 * np.exp([-0.2, -0.8]), rel=1e-5)
    assert result["infected"] == pytest.approx(PEOPLE * result["prevalence"])


def test_a_grid_has_an_axis_for_each_name_in_order(mixed):
    result = sweep(mixed, {"gamma": [0.1, 0.2, 0.3], "run.until": [1, 4], "beta": 0})
    exact = 0.5 * np.exp(-np.outer([0.1, 0.2, 0.3], [1, 4]))
    assert result["mean_I"][:, :, 0] == pytest.approx(exact, rel=1e-5)
    dataset = result.to_xarray()
    assert dataset["max_I"].dims == ("gamma", "run.until", "beta")
    assert dataset["total_I"].sel({"gamma": 0.3, "run.until": 1}).item() == pytest.approx(
        12 * math.exp(-0.3), rel=1e-5
    )


def test_peak_and_final_size_match_kermack_and_mckendrick(mixed):
    ratios = np.array([1.5, 3.0, 8.0])
    observe = ["peak", "peak_time", "attack_rate", "cumulative(I->R)"]
    result = sweep(mixed, {"beta": 0.2 * ratios}, observe=observe, stop="end", until=5000)
    left = -lambertw(-ratios * S0 * np.exp(-ratios)).real / ratios
    assert result["peak"] / PEOPLE == pytest.approx(1 - (1 + np.log(ratios * S0)) / ratios, 1e-5)
    assert result["attack_rate"] == pytest.approx(S0 - left, rel=1e-5)
    assert result["cumulative(I->R)"] == pytest.approx(PEOPLE * (1 - left), rel=1e-5)
    for ratio, time in zip(ratios, result["peak_time"], strict=True):
        exact, _ = quad(
            lambda s, r=ratio: 1 / (0.2 * r * s * (1 - s + math.log(s / S0) / r)), 1 / ratio, S0
        )
        assert time == pytest.approx(exact, rel=3e-4)
    assert set(result["status"]) == {"ended"}
    assert (result["time"] < 1000).all()


def test_a_peak_at_a_lockdown_is_not_overshot(valley, valley_by_scipy):
    scenario = valley({"zones": [{"where": "everywhere", "scale": {"beta": 0}, "start": 5}]})
    starts = [4.0, 7.5]
    result = sweep(scenario, {"zones.0.start": starts}, observe=["peak_I", "peak_time"])
    assert result["peak_time"] == pytest.approx(starts, abs=1e-9)
    assert result["peak_I"] == pytest.approx(valley_by_scipy(starts)["I"].sum(axis=1), rel=1e-5)


def test_expressions_regions_and_functions(valley, valley_by_scipy):
    exact = valley_by_scipy([20.0], beta=0.5)
    infected = exact["I"][0]
    expected = {
        "total_I in east end": infected[2],
        "mean_I in Middle": infected[1] / 8,
        "attack_rate in West": exact["cumulative"][0, 0] / 4000,
        "total(I + R)/max(beta, gamma)": (infected + exact["R"][0]).sum() / 0.5,
        "max(x) in West": 7,
        "min(x) + time": 21,
    }
    observe = {f"o{index}": text for index, text in enumerate(expected)}
    observe["function"] = lambda result: result.totals_in("Middle")["I"][-1]
    result = sweep(valley(), {"beta": [0.5]}, observe=observe, until=20)
    found = [result[name].item() for name in observe]
    assert found == pytest.approx([*expected.values(), infected[1]], rel=2e-5)


def test_calm_before_a_scheduled_outbreak_is_not_a_steady_state(valley, valley_by_scipy):
    result = sweep(valley(), {"outbreaks.0.time": [0, 900]}, stop="steady", until=5000)
    assert result["total_R"] == pytest.approx(valley_by_scipy([400.0])["R"].sum(), rel=1e-5)


def test_a_point_that_runs_out_of_time_says_so(mixed):
    with pytest.warns(ps.PdespreadWarning, match="1 of 2 points ran out of time"):
        result = sweep(mixed, {"run.until": [20, 2000]}, stop="end")
    assert list(result["status"]) == ["not ended", "ended"]


def test_a_failed_point_keeps_its_reason_and_spoils_no_other(mixed):
    values = [(0.1, 0, -1), (0.1, 1e200, 1), (0.1, 0, 1), (0.2, 0, -1), (0.2, 0, 1)]
    points = [{"gamma": gamma, "beta": beta, "d": d} for gamma, beta, d in values]
    with pytest.warns(ps.PdespreadWarning, match="3 of 5 points failed"):
        result = sweep(mixed, points, until=30)
    assert list(result["status"]) == ["failed", "failed", "ok", "failed", "ok"]
    assert result["mean_I"][[2, 4]] == pytest.approx(0.5 * np.exp([-3, -6]), rel=1e-4)
    (point, negative), (_, blow_up), _ = result.failures
    assert point == points[0]
    assert "negative" in negative
    assert "Cannot step" in blow_up


def test_an_observable_that_fails_is_named_and_the_others_are_kept(mixed):
    observe = {"ratio": "gamma/beta", "broken": lambda result: result.nothing}
    with pytest.warns(ps.PdespreadWarning, match="2 of 2 points failed"):
        result = sweep(mixed, {"beta": [0, 0.4]}, observe=observe)
    assert "'ratio' is not finite" in result["note"][0]
    assert "'broken' failed: AttributeError" in result["note"][1]
    assert result["ratio"][1] == 0.5


def test_the_warning_of_a_run_is_kept_with_its_point(valley):
    with pytest.warns(ps.PdespreadWarning, match="1 of 2 points gave a warning"):
        result = sweep(valley({"run.unbounded": True}), {"d": [1.0, 0.0]})
    assert "reached the edge" in result["note"][0]
    assert result["note"][1] == ""


def test_a_point_does_not_depend_on_those_before_it(valley):
    betas = [0.3, 2.0, 0.01, 0.7]
    forwards, backwards = (sweep(valley(), {"beta": each}) for each in (betas, betas[::-1]))
    assert forwards["total_R"].tolist() == backwards["total_R"][::-1].tolist()


def test_points_may_be_a_data_frame_a_file_or_text(mixed, tmp_path):
    (tmp_path / "points.csv").write_text("gamma;beta\n0,1;0\n0,25;0\n", encoding="utf-16")
    for vary in (
        pd.DataFrame({"gamma": [0.1, 0.25], "beta": [0, 0]}),
        tmp_path / "points.csv",
        {"gamma": "0.1, min(1, 1/4)", "beta": "0"},
    ):
        found = sweep(mixed, vary, until=2)["mean_I"].ravel()
        assert found == pytest.approx(0.5 * np.exp([-0.2, -0.5]), rel=1e-5)


def test_ranges_hold_the_numbers_that_a_user_would_type(mixed):
    with pytest.warns(ps.PdespreadWarning, match="beta is negative"):
        result = sweep(mixed, {"beta": "-0.1:0.3:5"}, until=0)
    assert result["beta"].tolist() == [-0.1, 0, 0.1, 0.2, 0.3]
    assert sweep(mixed, {"d": "1e-2:10:4:log"}, until=0)["d"].tolist() == [0.01, 0.1, 1, 10]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"betta": [1]}, {}, "Did you mean 'beta'"),
        ({"run.untill": [1]}, {}, "Did you mean 'until'"),
        ({"beta": "0:1:1e12"}, {}, "limit is 1,000,000"),
        ({"beta": range(10**5), "d": range(10**5)}, {}, "10,000,000,000 points"),
        ({"beta": itertools.count()}, {}, "more than the limit"),
        ({"beta": "0:1:0.1"}, {}, "not a step"),
        ({"beta": "0,1:0,5:3"}, {}, "with a point"),
        ({"beta": "0:1:3:log"}, {}, "must be positive"),
        ({"beta": []}, {}, "no values"),
        ({"beta": [math.nan]}, {}, "finite"),
        ([{"beta": 1}, {"d": 1}], {}, "same names"),
        ({"beta": [1]}, {"observe": "mean_J"}, "Did you mean 'mean_"),
        ({"beta": [1]}, {"observe": "I"}, "Use total_I"),
        ({"beta": [1]}, {"observe": "peak in Wset"}, "Did you mean 'West'"),
        ({"beta": [1]}, {"observe": "cumulative(S -> R)"}, "no transition"),
        ({"beta": [1]}, {"observe": "total(__import__('os'))"}, "Cannot read"),
        ({"beta": [1]}, {"observe": {"status": "peak"}}, "already"),
        ({"beta": [1]}, {"observe": lambda result: 1}, "a name"),
        ({"beta": [1]}, {"stop": "stedy"}, "Did you mean 'steady'"),
        ({"beta": [1]}, {"workers": 0}, "workers"),
        ({"beta": [1]}, {"resume": True}, "--out"),
    ],
)
def test_bad_input_is_refused_before_any_run(mixed, vary, options, message):
    with pytest.raises(ps.InputError, match=message):
        sweep(mixed, vary, **options)
