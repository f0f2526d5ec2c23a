"""A run warns of a jump if its densities miss the closed form, and is silent if they meet it."""

import warnings

import numpy as np
import pde
import pytest
from scipy.optimize import brentq

import pdespread as ps
from pdespread import Model, PdespreadWarning
from pdespread.compiler import warn_of_jumps
from pdespread.equation import system_of

GRID = pde.CartesianGrid([[0, 1]], 8)
X = GRID.axes_coords[0]


def patches(left, right):
    return np.where(X < 0.5, left, right).astype(float)


# `partly` jumps with m, and once more on its own.
MAPS = {"m": patches(1, 10), "n": patches(2, 5), "partly": patches(1, 10) + (X > 0.8), "a": 0.3}


def compiled(flux, grid=GRID, values=MAPS, **options):
    return Model(["u", "v"], fluxes={"u": flux}).compile(grid, parameters=values, **options)


def heard(eq, **densities):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_jumps(system_of(eq), eq.state(**densities).data, 0.0)
    return [str(each.message) for each in caught]


def ratio_at_rest(eq, left=0.1):
    def inflow(u):
        return eq.evolution_rate(eq.state(u=patches(left, u), v="m")).data[0, 4]

    return brentq(inflow, 1e-6, 1e5) / left


@pytest.mark.parametrize(
    ("flux", "exact", "scheme"),
    [
        ("-partly*grad(u) + u*grad(m)", 10, "fitted"),
        ("-partly*grad(u) + a*m*u*grad(n)", np.exp(0.9), "fitted"),
        ("-grad(m*u) + 3*u*grad(n)", 1, "fitted"),
        ("-grad(u) + a*u*(1 - u)*grad(m)", 10 / (1 + 9 * np.exp(-2.7)), "fitted"),
        ("-sqrt(u)*grad(u) + u*grad(m)", 10 * (np.sqrt(0.1) + 4.5) ** 2, "fitted"),
        ("-grad(u) + a*tanh(u)*grad(m)", 10 * np.arcsinh(np.sinh(0.1) * np.exp(2.7)), "fitted"),
        ("-grad(u) + u*grad(v)/v", 10, "fitted"),
        ("-grad(u) + u*grad(m)/6", np.exp(1.5), "central"),
    ],
)
def test_a_ratio_that_is_missed_gives_one_warning(flux, exact, scheme):
    eq = compiled(flux, scheme=scheme)
    assert ratio_at_rest(eq) != pytest.approx(exact, rel=0.03)
    (message,) = heard(eq, u=0.1, v="m")
    assert "drift of u crosses a jump next to x = 0.4375" in message


@pytest.mark.parametrize(
    ("flux", "exact"),
    [
        ("-grad(u) + a*u*grad(m)", np.exp(2.7)),
        ("-grad(u) + a*u*grad(v)", np.exp(2.7)),
        ("-grad(u) + u*grad(m)/m", 10),
        ("-partly*m*grad(u/m)", 10),
        ("-grad(m*u)", 0.1),
        ("-grad(v*u)", 0.1),
        ("-grad(m*u) + a*m*u*grad(n)", np.exp(0.9) / 10),
        ("-m*grad(u) + 2*u*grad(m)", 100),
        ("-n*grad(u) + u*grad(m)", 2.5**3),
        ("-(1 + m**2)*grad(u) + u*grad(m)", np.exp(np.arctan(10) - np.pi / 4)),
        ("-grad(u) + u*grad(m*n)/24", np.exp(2)),
        ("-grad(u) + u*grad(m/n)", np.exp(1.5)),
        ("-grad(u) + a*u*grad(n*(x > 0.5))", np.exp(1.5)),
        ("-grad(u) + a*n*u*grad(m)/3", np.exp(0.9 * 3.5)),
        ("-grad(u) + u*grad(v**2)/99", np.e),
        ("u*grad(m - u)", 91),
        ("-grad(u**2) + grad(m)", np.sqrt(901)),
        ("(1 + u)*(a*u*grad(m) - grad(u))", np.exp(2.7)),
        ("-where(x < 0.5, 1, 10)*grad(u) + u*grad(where(x < 0.5, 1, 10))", 10),
        ("-(1 + (x > 0.8))*grad(u) + a*u*grad(m)", np.exp(2.7)),
    ],
)
def test_a_ratio_that_is_met_gives_none(flux, exact):
    eq = compiled(flux)
    assert ratio_at_rest(eq) == pytest.approx(exact, rel=3e-3)
    assert heard(eq, u=0.1, v="m") == []


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    "flux",
    [
        "-grad(u) + u*(1 - u)*grad(smooth)",
        "-where(x < 0.3, 1e-3, 1)*grad(u) + u*grad(smooth)",
        "-grad(u) + u*grad(v)/v",
    ],
)
def test_smooth_maps_give_none(flux, periodic):
    grid = pde.CartesianGrid([[0, 1], [0, 1]], [24, 12], periodic=periodic)
    values = {"smooth": "10*(1.2 + sin(2*pi*x)*cos(2*pi*y))"}
    assert heard(compiled(flux, grid, values), u=0.5, v="smooth") == []


def test_only_open_faces_count_and_the_seam_is_one():
    flux, values = "-grad(u) + u*(1 - u)*grad(P)", {"P": "where(y < 0.5, 0, 3)"}
    grid = pde.CartesianGrid([[0, 1], [0, 1]], [2, 8])
    mask = "abs(y - 0.55) > 0.05"
    assert heard(compiled(flux, grid, values, mask=mask), u=0.5) == []
    ring = pde.CartesianGrid([[0, 1], [0, 1]], [2, 8], periodic=True)
    assert "y = 0.9375" in heard(compiled(flux, ring, values, mask=mask), u=0.5)[0]


@pytest.mark.parametrize("start", [0, 1e-9, "0.5*(x < 0.1)"])
def test_a_density_that_has_yet_to_arrive_counts(start):
    assert heard(compiled("-grad(u) + u*(1 - u)*grad(m)"), u=start, v=1)


def test_each_kind_of_run_warns_once():
    flux = "-grad(u) + u*grad(v)/v"
    eq = compiled(flux)
    state = eq.state(u=1, v="m")
    tables = {
        "model": {"compartments": ["u", "v"], "fluxes": {"u": flux}},
        "grid": {"bounds": [[0, 1]], "cells": [8]},
        "initial": {"u": 1, "v": "where(x < 0.5, 1, 10)"},
        "run": {"until": 1e-3},
    }
    for run in (
        lambda: eq.integrator(state),
        lambda: eq.solve(state, 1e-3, tracker=None),
        lambda: eq.solve(state, 1e-3, 1e-4, None, solver="runge-kutta", backend="numpy"),
        lambda: ps.Scenario.from_dict(tables).run(progress=False),
    ):
        with pytest.warns(PdespreadWarning, match="crosses a jump") as caught:
            run()
        assert sum("crosses a jump" in str(each.message) for each in caught) == 1


def test_an_analysis_warns_as_a_run_does():
    eq = compiled("-partly*grad(u) + u*grad(m)")
    with pytest.warns(PdespreadWarning, match="drift of u crosses a jump"):
        ps.analysis.steady_state(eq, {"u": 1, "v": 1}, settle=False)
