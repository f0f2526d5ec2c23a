"""Fronts move at their known speeds, stay round, and have nothing growing ahead of them."""

import numpy as np
import pde
import pytest
from scipy import ndimage, optimize

import pdespread as ps

GAMMA = 0.25
CONTACT = {"k": 1, "n": 1, "gamma": GAMMA}
# N0·Gamma0·S = 0.5 at S = 1, and nobody moves.
SIR = {"N0": 1000, "Gamma0": 5e-4, "L0": 1, "Theta": 0.4, "D0": 0}


def states_at(model, grid, parameters, times, rtol=1e-6, **initial):
    equation = model.compile(grid, parameters=parameters)
    integrator = equation.integrator(equation.state(**initial).data, rtol=rtol)
    states = []
    for time in times:
        integrator.advance(time)
        states.append(integrator.data)
    return states


def late_speed(positions, times, decay, dim=1):
    """The mean speed, with the lag ((dim + 2)/2λ)·ln t of a pulled front given back."""
    lag = (dim + 2) / (2 * decay) * np.log(times[1] / times[0])
    return (positions[1] - positions[0] + lag) / (times[1] - times[0])


def last_crossing(distances, values, level):
    i = np.flatnonzero(values > level)[-1]
    return np.interp(np.log(level), np.log(values[[i + 1, i]]), distances[[i + 1, i]])


def radii_by_angle(grid, values, level):
    spacing = grid.discretization[0]
    distances = np.arange(1, grid.shape[0] - 1, 0.25)
    logs = np.log(values + 1e-300)
    radii = []
    for angle in np.radians([0, 10, 22.5, 35, 45, 70, 90]):
        points = np.outer([np.cos(angle), np.sin(angle)], distances) - 0.5
        ray = np.exp(ndimage.map_coordinates(logs, points, order=1, mode="nearest"))
        radii.append(last_crossing(spacing * distances, ray, level))
    return np.array(radii)


def test_shared_contact_wave(shared):
    simulation = ps.load(shared / "scenarios" / "contact_wave.toml").simulation()
    totals = []
    for time in (100, 200):
        simulation.advance(time)
        totals.append(0.1 * simulation.data.sum())
    assert (totals[1] - totals[0]) / 100 == pytest.approx(1.1585, rel=3e-3)


def test_contact_wave():
    grid = pde.CartesianGrid([(-20, 330)], 1750)
    model = ps.catalog.model("contact_epidemic")
    early, late = states_at(model, grid, CONTACT, (100, 200), u="x < 0")
    totals = 0.2 * early.sum(), 0.2 * late.sum()
    assert (totals[1] - totals[0]) / 100 == pytest.approx(1.1585, rel=3e-3)
    decay = 1 / np.sqrt(2 * GAMMA)
    assert late_speed(totals, (100, 200), decay) == pytest.approx(1.16582, rel=2e-3)
    # exp(−λ(x − ct)) solves the linearised equation, so it bounds u. Noise would be far above it.
    (x,) = grid.axes_coords
    for time, (u,) in ((100, early), (200, late)):
        assert np.all(np.abs(u) <= np.exp(np.minimum(-decay * (x - 1.16582 * time), 1)))


def test_printed_form_overshoots_at_the_step():
    # The peak is a cusp at the step, so its sample depends on the spacing. This one is 0.05.
    grid = pde.CartesianGrid([(-10, 10)], 400)
    model = ps.catalog.model("contact_epidemic")
    states = states_at(model, grid, CONTACT, np.arange(4, 8, 0.2), u="x < 0")
    assert np.max(states) == pytest.approx(1.53, abs=0.005)


def test_sir_speed_and_final_size():
    grid = pde.CartesianGrid([(0, 560)], 2240)
    model = ps.catalog.model("sir_nonlocal", mobility="constant")
    states = states_at(model, grid, SIR, (120, 240), S="1 - 0.1*(x < 1)", I="0.1*(x < 1)")
    (x,) = grid.axes_coords
    fronts = [last_crossing(x, state[1], 0.01) for state in states]
    assert late_speed(fronts, (120, 240), 0.5103) == pytest.approx(1.86575, rel=2e-3)
    np.testing.assert_allclose(states[1][0, (x > 50) & (x < 300)], 0.10736, atol=2e-5)
    for time, state in zip((120, 240), states, strict=True):
        assert np.all(np.abs(state[1]) <= np.exp(np.minimum(-0.5103 * (x - 1.86575 * time), 1)))


def test_fisher_kpp_speed():
    grid = pde.CartesianGrid([(-10, 330)], 3400)
    model = ps.catalog.model("fisher_kpp")
    states = states_at(model, grid, {"D": 0.5, "k": 1}, (100, 200), u="x < 0")
    totals = [0.1 * state.sum() for state in states]
    assert late_speed(totals, (100, 200), np.sqrt(2)) == pytest.approx(2 * np.sqrt(0.5), rel=2e-3)


def test_round_contact_front():
    # Reflecting edges make the corner the centre of a plane four times the size.
    grid = pde.CartesianGrid([(0, 110)] * 2, 220)
    model = ps.catalog.model("contact_epidemic", dimensions=2)
    times, speed, decay = (40, 80), np.sqrt(2 * np.e * GAMMA), 1 / np.sqrt(2 * GAMMA)
    states = states_at(model, grid, CONTACT, times, rtol=1e-4, u="exp(-x**2 - y**2)/10")
    radii = [radii_by_angle(grid, u, 1e-3) for (u,) in states]
    assert np.ptp(radii[1]) < 0.1 * grid.discretization[0]
    np.testing.assert_allclose(late_speed(radii, times, decay, dim=2), speed, rtol=1e-2)
    distance = np.linalg.norm(grid.cell_coords, axis=-1)
    for time, (u,) in zip(times, states, strict=True):
        assert np.all(np.abs(u) <= np.exp(np.minimum(-decay * (distance - speed * time), 1)))


def test_round_sir_front():
    # In 2D, exp(−r)/2π multiplies exp(−λx) by (1 − λ²)^(−3/2).
    best = optimize.minimize_scalar(lambda s: ((1 - s**2) ** -1.5 - 0.4) / s, bounds=(0.1, 0.9))
    speed, decay, times = best.fun, best.x, (40, 80)
    grid = pde.CartesianGrid([(0, 220)] * 2, 220)
    model = ps.catalog.model("sir_nonlocal", mobility="constant")
    model = model.replace(
        fluxes={}, kernels={"Gamma": {"shape": "exp(-r)/(2*pi)", "edge": "reflect"}}
    )
    seed = "exp(-(x**2 + y**2)/4)/10"
    states = states_at(model, grid, {"N0": 1, "Theta": 0.4}, times, 1e-4, S=f"1 - {seed}", I=seed)
    radii = [radii_by_angle(grid, state[1], 1e-3) for state in states]
    assert np.ptp(radii[1]) < 0.1 * grid.discretization[0]
    np.testing.assert_allclose(late_speed(radii, times, decay, dim=2), speed, rtol=1e-2)
    distance = np.linalg.norm(grid.cell_coords, axis=-1)
    for time, state in zip(times, states, strict=True):
        assert np.all(np.abs(state[1]) <= np.exp(np.minimum(-decay * (distance - speed * time), 1)))
