import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import pdespread as ps

pytestmark = pytest.mark.filterwarnings("error::pdespread.PdespreadWarning")
REGIONS = ["West", "Middle", "East End"]
TIMES = np.arange(0.0, 49, 4)
TRUTH = {"beta": 0.5, "gamma": 0.25, "d": 2.0}
BOUNDS = {"beta": (0.1, 2), "gamma": (0.05, 1), "d": (0, 20)}


def wide(times, values):
    return {"time": times, **dict(zip(REGIONS, values.T, strict=True))}


@pytest.fixture(scope="module")
def exact(valley_by_scipy):
    totals = valley_by_scipy(TIMES, **TRUTH)
    return totals | {"incidence": np.diff(totals["cumulative"], axis=0)}


@pytest.mark.parametrize(
    ("observe", "name"),
    [("infected", "I"), ("incidence", "incidence"), ("cumulative(I -> R)", "R")],
)
def test_exact_data_give_the_true_values(valley, exact, observe, name):
    data = wide(TIMES[-len(exact[name]) :], exact[name])
    result = ps.fit(valley(), data, BOUNDS, observe=observe, starts=1)
    assert result.values == pytest.approx(TRUTH, rel=1e-4)


def test_prevalence_is_a_share(valley, exact):
    infected = exact["I"].sum(axis=1)
    shares = {"t": TIMES, "prevalence": infected / 12_000}
    result = ps.fit(valley({"d": 2, "gamma": 0.25}), shares, {"beta": (0.1, 1)}, starts=1)
    assert result.values["beta"] == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(ps.InputError, match="prevalence=infected"):
        ps.fit(valley(), {"t": TIMES, "prevalence": infected}, BOUNDS)


def test_a_hopeless_guess_is_mended_by_the_survey(valley, exact):
    bounds = {"beta": (0.001, 50, 0.001), "gamma": (0.01, 20, 20)}
    data = {"t": TIMES, "I": exact["I"].sum(axis=1)}
    result = ps.fit(valley({"d": 2}), data, bounds, starts=2)
    assert result.values == pytest.approx({"beta": 0.5, "gamma": 0.25}, rel=1e-4)


def test_an_outbreak_a_zone_and_a_reported_share_are_fitted(valley, valley_by_scipy):
    cases = np.diff(valley_by_scipy(TIMES, people=7, lockdown=(17.5, 0.4))["cumulative"], axis=0)
    zone = {"name": "lockdown", "where": "everywhere", "scale": {"beta": "left"}, "start": 13}
    bounds = {
        "outbreaks.0.people": (1, 100),
        "zones.lockdown.start": (5, 30),
        "left": (0, 1),
        "rho": (0, 1),
    }
    scenario = valley({"parameters.left": 0.6, "zones": [zone]})
    data = wide(TIMES[1:], 0.3 * cases)
    result = ps.fit(scenario, data, bounds, observe="rho*incidence", starts=1)
    assert list(result.values.values()) == pytest.approx([7, 17.5, 0.4, 0.3], rel=1e-3)
    assert result.scenario.event_times == pytest.approx([17.5], rel=1e-3)


def test_a_poisson_mean_has_its_textbook_estimate_and_interval(mixed):
    counts = np.array([12, 7, 9, 15, 11, 8, 10, 13])
    still = mixed.with_overrides({"beta": 0, "gamma": 0, "parameters.n": 1, "initial.I": "n/24"})
    data = {"time": range(8), "I": counts}
    result = ps.fit(still, data, {"n": (1, 100)}, loss="poisson", level=0.9, starts=1)
    mean, factor = counts.mean(), np.exp(stats.norm.ppf(0.95) / np.sqrt(counts.sum()))
    assert result.values["n"] == pytest.approx(mean, rel=1e-4)
    assert result.intervals["n"] == pytest.approx((mean / factor, mean * factor), rel=1e-4)
    assert result.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, mean).sum())

    result = ps.fit(still, data, {"n": (-5, 100)}, starts=1)
    expected = stats.t.interval(0.95, 7, mean, stats.sem(counts))
    assert result.intervals["n"] == pytest.approx(expected, rel=1e-4)


def test_cumulative_counts_are_fitted_by_their_increments(valley, exact):
    counts = np.random.default_rng(1).poisson(exact["incidence"])
    options = {"vary": BOUNDS, "loss": "poisson", "starts": 1}
    daily = ps.fit(valley(), wide(TIMES[1:], counts), observe="incidence", **options)
    summed = wide(TIMES, 20 + np.vstack([[0, 0, 0], counts.cumsum(axis=0)]))
    result = ps.fit(valley(), summed, observe="cumulative", **options)
    for name in BOUNDS:
        assert result.intervals[name] == pytest.approx(daily.intervals[name], rel=1e-4)


NOISES = {
    "least_squares": lambda rng, mean: rng.normal(mean, 1 + 0.05 * mean),
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(8, 8 / (8 + mean)),
}


@pytest.mark.filterwarnings("ignore::pdespread.PdespreadWarning")
@pytest.mark.parametrize("loss", NOISES)
def test_intervals_cover_the_truth_at_about_the_stated_rate(valley, exact, loss):
    """At 80%, intervals that are too wide show as well as those that are too narrow."""
    rng, trials, hits = np.random.default_rng(2), 50, 0
    options = {"observe": "incidence", "loss": loss, "level": 0.8, "starts": 1}
    for _ in range(trials):
        data = wide(TIMES[1:], NOISES[loss](rng, exact["incidence"]))
        intervals = ps.fit(valley(TRUTH), data, BOUNDS, **options).intervals
        hits += sum(low < TRUTH[name] < high for name, (low, high) in intervals.items())
    low, high = stats.binom.interval(0.95, trials, 0.8)  # the three intervals are not independent
    assert low <= hits / 3 <= high


def test_the_dispersion_is_estimated_and_poisson_is_warned_against(valley, valley_by_scipy):
    times = np.arange(0, 50.5, 0.5)
    mean = np.diff(valley_by_scipy(times)["cumulative"], axis=0)
    data = wide(times[1:], NOISES["negative_binomial"](np.random.default_rng(3), mean))
    options = {"vary": {"beta": (0.1, 2)}, "observe": "incidence", "starts": 1}
    result = ps.fit(valley(), data, loss="negative_binomial", **options)
    assert result.dispersion["incidence"] == pytest.approx(8, rel=0.25)
    with pytest.warns(ps.PdespreadWarning, match="negative_binomial suits"):
        assert ps.fit(valley(), data, loss="poisson", **options).aic > result.aic


def test_parameters_that_act_only_as_a_product_cannot_be_told_apart(valley, exact):
    scenario = valley({"d": 2, "parameters.a": 2, "parameters.b": 0.2, "beta": "a*b"})
    data = wide(TIMES, np.random.default_rng(4).poisson(exact["I"]))
    bounds = {"a": (0.5, 5), "b": (0.01, 1), "gamma": (0.05, 1)}
    with pytest.warns(ps.PdespreadWarning, match="^a and b cannot be told apart"):
        result = ps.fit(scenario, data, bounds, observe="I", loss="poisson", starts=1)
    assert result.intervals["a"] == (0.5, 5)
    assert result.values["a"] * result.values["b"] == pytest.approx(0.5, rel=0.02)
    assert 0.23 < result.intervals["gamma"][0] < 0.25 < result.intervals["gamma"][1] < 0.27


def test_early_growth_hardly_tells_infection_from_recovery(valley, valley_by_scipy):
    times = np.arange(1.0, 7)
    infected = valley_by_scipy(times)["I"].sum(axis=1)
    data = {"time": times, "I": np.random.default_rng(5).poisson(infected)}
    bounds = {"beta": (0.01, 5), "gamma": (0.01, 5)}
    with pytest.warns(ps.PdespreadWarning) as caught:
        ps.fit(valley(), data, bounds, loss="poisson", starts=1)
    assert "beta and gamma can hardly be told apart" in str(caught[0].message)


def test_a_parameter_without_effect_and_one_on_its_bound_are_named(mixed):
    data = {"time": TIMES, "I": 12 * np.exp(-0.3 * TIMES)}
    with pytest.warns(ps.PdespreadWarning) as caught:
        result = ps.fit(mixed.with_values(beta=0), data, {"gamma": (0.1, 0.25), "d": (0.1, 5)})
    assert "say nothing about d" in result.warnings[0]
    assert any("gamma sits on its upper bound, 0.25" in each for each in result.warnings)
    assert [str(each.message) for each in caught] == result.warnings
    assert result.intervals["d"] == (0.1, 5)


def test_two_equally_good_answers_are_reported(valley, exact):
    scenario = valley({**TRUTH, "parameters.a": 1, "beta": "a**2/2"})
    with pytest.warns(ps.PdespreadWarning, match="fit about as well"):
        result = ps.fit(scenario, wide(TIMES, exact["I"]), {"a": (-2, 2)}, observe="I", starts=4)
    assert abs(result.values["a"]) == pytest.approx(1, rel=1e-4)


def test_a_wrong_model_and_impossible_counts_are_warned_of(valley, exact):
    data, bounds = wide(TIMES, exact["I"].round()), {"beta": (0.1, 2)}
    with pytest.warns(ps.PdespreadWarning, match="errors come in runs"):
        ps.fit(valley({"gamma": 0.1}), data, bounds, observe="I", starts=1)
    with pytest.warns(ps.PdespreadWarning) as caught:
        ps.fit(valley({"d": 0}), data, bounds, observe="I", loss="poisson", starts=1)
    assert any("expects almost nobody" in str(each.message) for each in caught)


def test_runs_that_fail_within_the_bounds_are_avoided(valley, exact):
    data = wide(TIMES, exact["I"])
    result = ps.fit(valley(TRUTH), data, {"d": (-10, 10, -1)}, observe="I", starts=1)
    assert result.values["d"] == pytest.approx(2, rel=1e-4)
    with pytest.raises(ps.InputError, match=r"No run succeeded.*negative"):
        ps.fit(valley(), data, {"d": (-10, -1)}, observe="I")


def test_influenza_in_a_boarding_school(shared, mixed):
    path = shared / "data" / "influenza_england_1978_school.csv"
    in_bed = np.genfromtxt(path, delimiter=",", names=True)["in_bed"]

    def errors(rates):
        def sir(_, y):
            return [-rates[0] * y[0] * y[1] / 763, (rates[0] * y[0] / 763 - rates[1]) * y[1]]

        run = solve_ivp(sir, (0, 14), [762, 1], t_eval=range(1, 15), rtol=1e-10, atol=1e-10)
        return run.y[1] - in_bed

    expected = optimize.least_squares(errors, [1.5, 0.5]).x
    start = {"initial": {"S": 762 / 24, "I": 1 / 24}, "run.start_date": "1978-01-21"}
    bounds = {"beta": (0.1, 10), "gamma": (0.01, 5)}
    result = ps.fit(mixed.with_overrides(start), path, bounds, observe={"in_bed": "I"})
    assert list(result.values.values()) == pytest.approx(expected, rel=1e-4)
