"""The estimate is within a factor of 3 of the true error, on problems with known answers."""

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import j1, jn_zeros

import pdespread as ps

PI = np.pi
SQUARE = [[0, 1], [0, 1]]


def check(found, true, order=None):
    ratio = found.error / abs(found.value - true)
    print(f"{found.status}, order {found.order}: estimate/true = {ratio:.3f}")
    assert 1 / 3 < ratio < 3
    if order:
        assert found.status == "converges"
        assert found.order == pytest.approx(order, abs=0.2)
        assert abs(found.extrapolated - true) < found.error / 5


@pytest.mark.parametrize("finer", [None, 0])
def test_diffusion_on_an_odd_number_of_cells(line, refine, finer):
    result = refine(line(45, I="1 + cos(pi*x)"), observe="total(x*I)", finer=finer)
    check(result.observed["total(x*I)"], 1 / 2 - 2 / PI**2 * np.exp(-0.1 * PI**2), order=2)


def test_diffusion_in_2d_with_unequal_axes(line, refine):
    scenario = line([15, 22], bounds=SQUARE, I="1 + cos(pi*x)*cos(2*pi*y)", until=0.2)
    result = refine(scenario, observe={"power": "total(I**2)"}, finer=1)
    check(result.observed["power"], 1 + np.exp(-0.2 * PI**2) / 4, order=2)


def test_taxis_to_its_equilibrium(line, refine):
    result = refine(line(I=1, a=0.5, until=40), observe="total(x*I)")
    check(result.observed["total(x*I)"], 1 / (1 - np.exp(-5)) - 1 / 5, order=2)


def test_drift_without_diffusion_is_of_first_order(line, refine):
    scenario = line(400, bounds=(0, 10), d=0, a=1, I="exp(-4*(x - 3)**2)", until=0.5)
    result = refine(scenario, observe="total(I**2)")
    check(result.observed["total(I**2)"], np.sqrt(PI / 8), order=1)


def test_the_front_of_ablowitz_and_zeppetella(line, refine):
    start = "(1 + exp(x/sqrt(6)))**(-2)"
    scenario = line(100, bounds=(-40, 60), d=1, beta=1, S="1 - I", I=start, until=10)
    true = quad(lambda x: (1 + np.exp(x / np.sqrt(6) - 50 / 6)) ** -2, -40, 60)[0]
    check(refine(scenario).total["I"], true, order=2)


def test_a_kernel(refine):
    model = {
        "compartments": ["u"],
        "transitions": {"-> u": "conv(K, u)"},
        "kernels": {"K": "exp(-r/0.1)/0.2"},
    }
    tables = {
        "model": model,
        "grid": {"bounds": [0, 1], "cells": 32, "periodic": True},
        "initial": {"u": "1 + cos(2*pi*x)"},
        "run": {"until": 1},
    }
    result = refine(ps.Scenario.from_dict(tables), observe="total(u**2)", finer=1)
    growth = 1 / (1 + (0.2 * PI) ** 2)  # the kernel's Fourier transform
    # The sum over cells errs by h² only at the kink, and the home cell's weight cancels that.
    check(result.observed["total(u**2)"], np.exp(2) + np.exp(2 * growth) / 2, order=4)


def test_a_round_mask(line, refine):
    grid = {"mask": "x**2 + y**2 < 1"}
    scenario = line(20, bounds=[[-1.1, 1.1]] * 2, I="x**2 + y**2", until=0.5, grid=grid)
    result = refine(scenario, observe="total(I**2)", finer=3)
    check(result.total["I"], PI / 2)
    # r² = 1/2 + Σ 4·J₀(kr)/(k²·J₀(k)) over the zeros k of J₁
    k = jn_zeros(1, 50)
    check(result.observed["total(I**2)"], PI / 4 + np.sum(16 * PI / k**4 * np.exp(-0.1 * k**2)))


def test_a_peak_and_its_time_against_a_spectral_method(line, refine):
    x, decay = (np.arange(128) + 0.5) * 10 / 128, 0.1 * (PI * np.arange(128) / 10) ** 2

    def rate(t, state):
        S, I = state = state.reshape(2, -1)
        return (idct(-decay * dct(state)) + np.array([-S * I, S * I - 0.3 * I])).ravel()

    start = np.concatenate([np.ones(128), 0.1 * np.exp(-(x**2))])
    run = solve_ivp(
        rate, (0, 30), start, rtol=1e-10, atol=1e-14, events=lambda t, y: rate(t, y)[128:].sum()
    )
    scenario = line(40, bounds=(0, 10), beta=1, g=0.3, S=1, I="0.1*exp(-x**2)", until=30)
    result = refine(scenario.with_overrides({"run.every": 15}))
    heights = 10 * run.y_events[0][:, 128:].mean(axis=1)
    check(result.peak["I"], heights.max(), order=2)
    check(result.peak_time["I"], run.t_events[0][heights.argmax()], order=2)
    check(result.total["S"], 10 * run.y[:128, -1].mean(), order=2)


def zoned(line, edge, cells):
    """The slowest mode when the loss is 1 left of `edge` and 3 right of it, and its total."""

    def waves(rate):
        return np.sqrt((rate - 1) / 0.1), np.sqrt((3 - rate) / 0.1)

    def kink(rate):
        k, q = waves(rate)
        return k * np.tan(k * edge) - q * np.tanh(q * (1 - edge))

    rate = brentq(kink, 1, min(3, 0.999 + 0.1 * (PI / 2 / edge) ** 2))
    k, q = waves(rate)
    join = np.cos(k * edge) / np.cosh(q * (1 - edge))
    mode = f"where(x < {edge}, cos({k}*x), {join}*cosh({q}*(1 - x)))"
    total = np.sin(k * edge) / k + join * np.sinh(q * (1 - edge)) / q
    zones = [{"where": f"x > {edge}", "scale": {"g": 3}}]
    return line(cells, g=1, I=mode, zones=zones), total * np.exp(-rate)


def test_a_zone(line, refine):
    scenario, true = zoned(line, 0.5, 24)
    check(refine(scenario).total["I"], true, order=2)


def test_a_zone_whose_edge_is_inside_a_cell(line, refine):
    scenario, true = zoned(line, 0.503, 24)
    # Up to 96 cells the edge is rounded to 0.5, and the totals converge neatly to a wrong limit.
    early = refine(scenario, finer=2)
    assert (early.total["I"].status, early.total["I"].error) == ("unclear", None)
    assert "zones.0.where" in early.advice[0]
    check(refine(scenario).total["I"], true)


def test_a_point_outbreak_on_a_face(line, refine):
    outbreaks = [{"x": 0.25, "people": 1, "move": "-> I"}]
    result = refine(line(32, outbreaks=outbreaks), observe="total(x*I)")
    k = PI * np.arange(1, 40, 2)
    true = 1 / 2 - np.sum(4 / k**2 * np.cos(k / 4) * np.exp(-0.1 * k**2))
    check(result.observed["total(x*I)"], true, order=2)


@pytest.mark.parametrize("radius", [0, 0.11])
@pytest.mark.parametrize("periodic", [False, True])
def test_an_outbreak_inside_a_cell_needs_only_one_finer_grid(line, refine, radius, periodic):
    # Diffusion damps the seed's share of a mode, which for a disc is 2·J₁(kr)/(kr) of a point's.
    x, k = (0.97, 2 * PI) if periodic else (0.313, PI)
    outbreak = {"x": x, "y": "5.77*d", "radius": radius, "people": 0.01, "move": "S -> I"}
    grid = {"bounds": SQUARE, "periodic": periodic}
    scenario = line(28, S=100, until=0.2, grid=grid, outbreaks=[outbreak])
    result = refine(scenario, finer=1, observe={"mode": f"total(cos({k}*x)*cos({k}*y)*I)"})
    kr = np.sqrt(2) * k * radius
    true = 0.01 * np.cos(k * x) * np.cos(k * 0.577) * np.exp(-0.04 * k**2)
    check(result.observed["mode"], true * (2 * j1(kr) / kr if radius else 1), order=2)


def test_an_outbreak_that_the_edge_cuts(line, refine):
    outbreaks = [{"x": 0.03, "radius": 0.2, "people": 1, "move": "-> I"}]
    result = refine(line(30, outbreaks=outbreaks), finer=1, observe={"mode": "total(cos(pi*x)*I)"})
    check(result.observed["mode"], np.sinc(0.23) * np.exp(-0.1 * PI**2))


def test_an_outbreak_on_a_coast_stays_in_its_cell(line, refine):
    outbreaks = [{"x": 0.5, "people": 1, "move": "-> I"}]
    scenario = line(32, until=0.2, grid={"mask": "x > 0.5"}, outbreaks=outbreaks)
    result = refine(scenario, observe={"mode": "total(cos(2*pi*x)*I)"})
    check(result.observed["mode"], -np.exp(-0.08 * PI**2), order=2)
