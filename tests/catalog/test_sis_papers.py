"""The two SIS papers, against an independent finite-volume code refined to these digits."""

import numpy as np
import pytest

TWO_FACTOR_START = {"S": "1.6/41*exp(2*P)", "I": "0.8/41*exp(2*P)"}
FOCUS = "where(0.22 <= x <= 0.61, 0.2*sin(pi*(x - 0.22)/0.39), 0)"
MORTALITY_START = {"S": f"0.6/22*exp(3*P) - {FOCUS}", "I": FOCUS}


def final(eq, start, until, **options):
    return eq.solve(eq.state(**start), until, tracker=None, **options).data


@pytest.mark.parametrize(
    ("a1", "a2", "b1", "b2", "mean_S"),
    [
        (-0.01, 0.02, -0.06, 0, 0.96146),
        (0.02, 0.02, 0, -0.04, 0.88717),
        (0.02, 0.02, 0, -0.08, 1.17019),
        (0.02, 0.01, 0, -0.04, 1.14522),
        (0.02, 0.03, 0, -0.04, 0.84851),
        (0.06, 0.02, -0.06, 0, 0.80760),
        (0.06, 0.02, 0.02, 0, 0.86117),
    ],
)
@pytest.mark.parametrize(("cells", "tolerance"), [(200, 2e-4), (1600, 2e-5)])
def test_two_factor_table(compile_catalog, a1, a2, b1, b2, mean_S, cells, tolerance):
    eq = compile_catalog("sis_two_factor", cells, a1=a1, a2=a2, b1=b1, b2=b2)
    S, I = final(eq, TWO_FACTOR_START, 3000)
    assert S.mean() == pytest.approx(mean_S, abs=tolerance)
    assert (S + I).mean() == pytest.approx(1.2, rel=1e-11)


@pytest.mark.parametrize(
    ("a1", "a2", "mean_S"),
    [
        (0.03, 0.03, 0.08654),
        (-0.05, 0.1, 0.12866),
        (-0.03, 0.1, 0.17136),
        (-0.02, -0.1, 0.07141),
        (-0.02, 0.02, 0.11414),
        (0.1, 0.1, 0.04894),
        (-0.1, -0.1, 0.03130),
    ],
)
def test_mortality_table(compile_catalog, a1, a2, mean_S):
    eq = compile_catalog("sis_mortality", 800, a1=a1, a2=a2)
    assert final(eq, MORTALITY_START, 4000)[0].mean() == pytest.approx(mean_S, abs=2e-5)


def test_mortality_start_and_peak(compile_catalog):
    eq = compile_catalog("sis_mortality", 200)
    run = eq.integrator(eq.state(**MORTALITY_START))
    assert run.data[0].mean() == pytest.approx(0.275, abs=5e-4)
    times, infected = np.arange(0.25, 40, 0.25), []
    for t in times:
        run.advance(t)
        infected.append(run.data[1].mean())
    assert max(infected) == pytest.approx(0.153, abs=5e-4)
    assert times[np.argmax(infected)] == pytest.approx(23.5, abs=0.5)


def test_two_factor_in_2d_reduces_to_1d(compile_catalog):
    eq = compile_catalog("sis_two_factor", [200, 3], a1=-0.01, b1=-0.06)
    assert final(eq, TWO_FACTOR_START, 300)[0].mean() == pytest.approx(0.96146, abs=2e-4)


@pytest.mark.parametrize("cells", [8, [8, 5]])
@pytest.mark.parametrize(
    ("name", "steady"),
    [("sis_two_factor", TWO_FACTOR_START), ("sis_mortality", {"S": "0.6/22*exp(3*P)"})],
)
def test_exact_states_hold_to_round_off_on_a_coarse_grid(compile_catalog, name, steady, cells):
    eq = compile_catalog(name, cells)
    start = eq.state(**steady).data
    assert np.abs(eq.rate(start)).max() < 1e-15
    np.testing.assert_allclose(final(eq, steady, 500), start, rtol=1e-12)


def test_central_scheme_is_the_papers_arithmetic_mean(compile_catalog):
    eq = compile_catalog("sis_two_factor", 10, scheme="central", b1=-0.06, beta=0, gamma=0)
    S, I = np.random.default_rng(1).uniform(0.5, 1, (2, 10))
    P, h = np.log(6 * np.sin(np.pi * eq.grid.axes_coords[0] / 2) ** 2 + 1), 0.2
    flux = (-0.01 * np.diff(S) + (S[1:] + S[:-1]) / 2 * np.diff(0.02 * P - 0.06 * I)) / h
    np.testing.assert_allclose(eq.rate([S, I])[0], -np.diff(np.r_[0, flux, 0]) / h, atol=1e-15)
