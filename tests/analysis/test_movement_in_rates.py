"""Movement that is written among the transitions is movement, in every analysis."""

import math

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize_scalar

import pdespread as ps
from pdespread.analysis import (
    disease_free_state,
    reproduction_number,
    spreading_speed,
    steady_state,
)
from pdespread.symbolic import check_equal, well_mixed_reproduction_number

CELLS, NORMAL = 40, "exp(-r**2/2)/sqrt(2*pi)"


def sis(movement, **options):
    """Each equation in one line, with `movement` for the density u."""
    rates = {"S": "- beta*S*I/(S + I) + gamma*I", "I": "+ beta*S*I/(S + I) - gamma*I"}
    lines = {f"-> {u}": movement.format(u=u) + rate for u, rate in rates.items()}
    return ps.Model(["S", "I"], infected=["I"], transitions=lines, **options)


def radius(beta, gamma, movement):
    return scipy.linalg.eigvals(np.diag(beta), np.diag(gamma + 0 * beta) - movement).real.max()


def differences(diffusion, drift):
    """d·u_xx − q·u_x on the unit interval, with mirrored cells past its ends."""
    before, after = (np.eye(CELLS)[np.clip(np.arange(CELLS) + k, 0, CELLS - 1)] for k in (-1, 1))
    second = (before + after - 2 * np.eye(CELLS)) * CELLS**2
    return diffusion * second - drift * (after - before) * CELLS / 2


@pytest.mark.parametrize("q", [0, 0.3])
def test_derivatives_as_printed(on_line, q):
    model = sis("d*laplace({u}) - q*grad({u})")
    equation = on_line(model, CELLS, beta="3 - 2*x", gamma=1.5, d=0.1, q=q)
    x, start = equation.grid.axes_coords[0], {"S": "1 + x", "I": 0.1}
    found = reproduction_number(equation, start)
    assert found.value == pytest.approx(radius(3 - 2 * x, 1.5, differences(0.1, q)), rel=1e-7)
    assert found.split["movement"] == {"I": "d*laplace(I) - q*grad(I)"}
    assert check_equal(well_mixed_reproduction_number(model), "beta/gamma")
    # What such movement keeps is a weighted total, and the population evens out at its mean.
    weights = scipy.linalg.null_space(differences(0.1, q).T)[:, 0]
    level = weights @ (1.1 + x) / weights.sum()
    assert disease_free_state(equation, start).state.data[0] == pytest.approx(level + 0 * x)
    endemic = steady_state(equation, {"S": "0.6 + x", "I": 0.5})
    assert endemic.state.data.sum(axis=0) == pytest.approx(level + 0 * x)
    assert endemic.stability().verdict == "stable"


def test_speeds_with_derivatives_as_printed():
    model, values = sis("d*laplace({u}) - q*grad({u})"), {"beta": 3, "gamma": 1, "d": 2, "q": 0.5}
    for direction in (1, -1):
        found = spreading_speed(model, parameters=values, ahead={"S": 1}, direction=direction)
        assert found.speed == pytest.approx(4 + 0.5 * direction)
        assert found.pulled


@pytest.mark.parametrize(
    ("jumps", "leaves"),
    [
        ("d*(conv(J, I) - I)", True),
        ("conv(J, d*I) - d*I", True),
        ("0.7*conv(J, I) - 0.7*I", True),
        ("d*(conv(J, I) - I*conv(J, 1))", False),
    ],
)
def test_jumps_in_a_small_habitat(on_line, jumps, leaves):
    rate = f"beta*I*(1 - I) - gamma*I + {jumps}"
    model = ps.Model(["I"], infected=["I"], transitions={"-> I": rate}, kernels={"J": NORMAL})
    equation = on_line(model, CELLS, 3, beta="1 + x", gamma=0.8, d=0.7)
    kernel = np.transpose([equation.evaluate("conv(J, I)", [cell]) for cell in np.eye(CELLS)])
    movement = 0.7 * (kernel - np.diag(np.ones(CELLS) if leaves else kernel.sum(axis=1)))
    expected = radius(1 + equation.grid.axes_coords[0], 0.8, movement)
    assert reproduction_number(equation).value == pytest.approx(expected, rel=1e-7)


def test_jumps_even_out_a_long_habitat_and_carry_cases_to_where_they_recover(on_line):
    model = sis("conv(J, {u}) - {u}", kernels={"J": {"shape": NORMAL, "edge": "reflect"}})
    equation = on_line(model, 300, 150, beta=2, gamma=1)
    assert disease_free_state(equation, {"S": "x/75"}).state.data[0] == pytest.approx(np.ones(300))
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(2)
    equation = on_line(model, CELLS, 3, beta=2, gamma="x > 1.5")
    kernel = np.transpose([equation.evaluate("conv(J, I)", [cell, cell]) for cell in np.eye(CELLS)])
    gamma = 1.0 * (equation.grid.axes_coords[0] > 1.5)
    expected = radius(np.full(CELLS, 2.0), gamma, kernel - np.eye(CELLS))
    assert reproduction_number(equation, {"S": 1}).value == pytest.approx(expected, rel=1e-7)


def test_speed_of_jumps():
    model = sis("d*(conv(J, {u}) - {u})", kernels={"J": NORMAL})
    found = spreading_speed(model, parameters={"beta": 2, "gamma": 1, "d": 3}, ahead={"S": 7})
    least = minimize_scalar(lambda s: (3 * math.exp(s * s / 2) - 2) / s, bounds=(0.1, 3))
    assert found.speed == pytest.approx(least.fun)


def test_a_kernel_that_multiplies_cases_is_infection(on_line):
    kernels = {"J": {"shape": f"3*{NORMAL}", "edge": "reflect"}}
    model = ps.Model(["I"], infected=["I"], transitions={"-> I": "conv(J, I) - I"}, kernels=kernels)
    assert reproduction_number(on_line(model, CELLS, 3)).value == pytest.approx(3)
