"""The likelihoods, and all that comes from them, against SciPy's distributions."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

import pdespread as ps
from pdespread.studies.fitting.noise import Noise
from pdespread.studies.fitting.observations import Series

SEEN = np.array([0.0, 0, 1, 2, 7, 30, 30, 250, 1800, 90_000])
MEAN = np.array([0.2, 6, 1.5, 0.3, 11, 30.0001, 21, 300, 1000, 100_000])
TIMES = np.arange(2.0, 49, 2)


def series(values, text="I", kind="total"):
    times = np.arange(1.0, len(values) + 1)
    quantity = SimpleNamespace(text=text, kinds={kind})
    return Series(text, None, quantity, times, times - 1, values, times.astype(int))


def noise_of(loss, k=None):
    noise = Noise(loss, [series(SEEN)], Path("data"))
    if k:
        noise._k[:] = k
    return noise


def counts(mean, k=None):
    """SciPy's distribution with this mean, and the variance mean + mean²/k."""
    return stats.poisson(mean) if k is None else stats.nbinom(k, k / (k + mean))


COUNT_LOSSES = pytest.mark.parametrize(
    ("loss", "k"), [("poisson", None), *(("negative_binomial", k) for k in (0.05, 1, 7.3, 4000))]
)


@COUNT_LOSSES
def test_the_likelihood_of_each_count(loss, k):
    for seen, mean in zip(SEEN, MEAN, strict=True):
        noise = Noise(loss, [series(np.array([seen]))], Path("data"))
        noise._k[:] = k or 1
        expected = counts(mean, k).logpmf(seen)
        assert noise.log_likelihood(np.array([mean])) == pytest.approx(expected, rel=1e-8)


def test_the_gaussian_likelihood_is_at_its_best_variance():
    _, scale = stats.norm.fit(SEEN - MEAN, floc=0)
    expected = stats.norm(MEAN, scale).logpdf(SEEN).sum()
    assert noise_of("least_squares").log_likelihood(MEAN) == pytest.approx(expected, rel=1e-12)


@COUNT_LOSSES
def test_deviance_residuals_compare_with_a_perfect_fit(loss, k):
    deviance = 2 * (counts(SEEN, k).logpmf(SEEN) - counts(MEAN, k).logpmf(SEEN))
    residuals = noise_of(loss, k).residuals(MEAN)
    np.testing.assert_allclose(residuals**2, deviance, rtol=1e-8, atol=1e-10)
    np.testing.assert_array_equal(np.sign(residuals), np.sign(MEAN - SEEN))
    # So close to the count, SciPy's difference is rounding, and the limit is Pearson's residual.
    assert residuals[5] == pytest.approx(1e-4 / counts(30, k).std(), rel=1e-4)


def test_gaussian_residuals_are_the_errors_in_one_unit():
    ratios = noise_of("least_squares").residuals(MEAN) / (MEAN - SEEN)
    assert ratios[0] > 0
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-12)


@pytest.mark.parametrize("loss", ["least_squares", "poisson", "negative_binomial"])
def test_slopes_are_the_derivatives_of_the_residuals(loss):
    noise, step = noise_of(loss), 1e-3 * MEAN
    change = noise.residuals(MEAN + step) - noise.residuals(MEAN - step)
    np.testing.assert_allclose(noise.slopes(MEAN), change / (2 * step), rtol=1e-5)


@COUNT_LOSSES
def test_deviations_and_bands(loss, k):
    noise = noise_of(loss, k)
    np.testing.assert_allclose(noise.deviation(MEAN), counts(MEAN, k).std(), rtol=1e-8)
    band = noise.band(noise.series[0], MEAN, 0.9)
    np.testing.assert_array_equal(band, counts(MEAN, k).interval(0.9))


def test_cumulative_counts_have_the_likelihood_of_their_increments():
    noise = Noise("poisson", [series(SEEN.cumsum(), kind="cumulative")], Path("data"))
    found = noise.log_likelihood(noise.gather([MEAN.cumsum()]))
    assert found == pytest.approx(counts(MEAN).logpmf(SEEN).sum(), rel=1e-8)


def adjusted_dispersion(seen, mean, slopes):
    """The k that maximises Cox and Reid's log L − ½·log det(information)."""

    def cost(log_k):
        law = counts(mean, np.exp(log_k))
        information = slopes.T @ (slopes / law.var()[:, None])
        return np.log(np.linalg.det(information)) / 2 - law.logpmf(seen).sum()

    return np.exp(optimize.minimize_scalar(cost, bracket=(0, 2)).x)


def test_each_quantity_gets_its_own_adjusted_dispersion():
    chance, levels = np.random.default_rng(1), np.repeat(np.eye(4), 5, axis=0)
    seen = [counts(levels @ [5, 40, 200, 900], k).rvs(random_state=chance) * 1.0 for k in (2, 15)]
    means = [levels @ (each @ levels) / 5 for each in seen]
    noise = Noise("negative_binomial", [series(seen[0], "I"), series(seen[1], "R")], Path("data"))
    arguments = np.concatenate(means), np.kron(np.eye(2), levels)
    assert noise.update_dispersions(*arguments)
    expected = [adjusted_dispersion(*pair, levels) for pair in zip(seen, means, strict=True)]
    assert noise.dispersions == pytest.approx(dict(zip("IR", expected, strict=True)), rel=2e-3)
    assert not noise.update_dispersions(*arguments)


@pytest.mark.parametrize(
    ("loss", "true_k", "estimated"),
    [("least_squares", None, 3), ("poisson", None, 2), ("negative_binomial", 6, 3)],
)
def test_a_fit_reports_scipys_likelihood_at_its_maximum(
    valley, valley_by_scipy, loss, true_k, estimated
):
    def curve(values):
        return valley_by_scipy(TIMES, *values)["I"].sum(axis=1)

    seen = counts(curve([0.5, 0.25]), true_k).rvs(random_state=np.random.default_rng(3))
    bounds = {"beta": (0.2, 1), "gamma": (0.1, 0.5)}
    result = ps.fit(valley(), {"t": TIMES, "I": seen}, bounds, loss=loss, starts=1)
    best = np.array(list(result.values.values()))

    def log_likelihood(values):
        mean = curve(values)
        if loss == "least_squares":
            return stats.norm(mean, stats.norm.fit(seen - mean, floc=0)[1]).logpdf(seen).sum()
        return counts(mean, result.dispersion.get("I")).logpmf(seen).sum()

    expected = log_likelihood(best)
    assert result.log_likelihood == pytest.approx(expected, abs=0.01)
    assert result.aic == pytest.approx(2 * estimated - 2 * expected, abs=0.02)
    summary = result.summary()
    assert (summary["log_likelihood"], summary["aic"]) == (result.log_likelihood, result.aic)
    steps = 1e-3 * np.diag(best)
    assert all(log_likelihood(best + step) < expected for step in (*steps, *-steps))
    if true_k:
        slopes = np.transpose([curve(best + step) - curve(best - step) for step in steps])
        k = adjusted_dispersion(seen, curve(best), slopes)
        assert result.dispersion == pytest.approx({"I": k}, rel=0.01)
