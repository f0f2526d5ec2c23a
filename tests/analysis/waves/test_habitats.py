"""Speeds in periodic habitats, in strips and in each direction."""

import math

import numpy as np
import pytest
from scipy import optimize

import pdespread as ps
from pdespread.analysis import FullAnalysis, spreading_speed

LINE = {"bounds": [[0, 100]], "cells": [333]}
PLANE = {"bounds": [[0, 20], [0, 4]], "cells": [50, 10]}
PATCHES = "div(d*grad(u)) + u*(e - u)"


def scenario(equation, grid=LINE, **tables):
    equations = {"u": equation} if isinstance(equation, str) else equation
    model = {"infected": ["u"], "equations": equations, **tables.pop("model", {})}
    whole = {"model": model, "grid": grid, "initial": {"u": "x < 1"}, "run": {"until": 1}}
    return ps.Scenario.from_dict(whole | tables)


def patches(good=1, grid=LINE):
    values = {"e": f"where(mod(x, 2) < {good}, 1, -0.5)", "d": f"where(mod(x, 2) < {good}, 1, 0.5)"}
    return scenario(PATCHES, grid, parameters=values)


def analyze(system):
    return FullAnalysis(system, time=None, steady=False, infections=None)


def transfer_speed(good):
    """Shigesada, Kawasaki and Teramoto (1986): cosh(2λ) is half the transfer matrix's trace."""

    def speed(s):
        p, q = np.sqrt(s - 1 + 0j), np.sqrt(2 * s + 1)
        first, second = p * good, q * (2 - good)
        mixed = (p**2 + q**2 / 4) / (p * q) * np.sinh(first) * np.sinh(second)
        return 2 * s / np.arccosh((np.cosh(first) * np.cosh(second) + mixed).real)

    return optimize.minimize_scalar(speed, bounds=(0.27, 0.99), options={"xatol": 1e-9}).fun


def fourier_speed(symbol, along=0.0, across=0.0):
    """For the growth rate 1 + along·cos(x) + across·cos(y), and movement with this symbol."""
    k = np.arange(-8, 9)
    shift = (np.eye(17, k=1) + np.eye(17, k=-1)) / 2
    aside = np.linalg.eigvalsh(across * shift - np.diag(k**2)).max()

    def speed(decay):
        matrix = np.diag(symbol(decay - 1j * k)) + along * shift
        return (1 + aside + np.linalg.eigvals(matrix).real.max()) / decay

    return optimize.minimize_scalar(speed, bounds=(0.1, 3), options={"xatol": 1e-7}).fun


def assert_speed(found, kind, speed):
    assert found.kind == kind
    assert abs(found.speed - speed) <= found.error + 1e-7 < 2e-3 * speed


def test_the_command_finds_the_period_of_patches():
    report = analyze(patches())
    assert report.content["spreading_speed"] == pytest.approx(0.884980, abs=2e-5)
    assert report.content["front"] == "periodic"
    assert "of period 2." in "\n".join(report.lines())


def test_a_step_inside_a_cell_does_not_fake_convergence():
    assert_speed(spreading_speed(patches(0.77)), "periodic", transfer_speed(0.77))


def test_maps_that_are_arrays(tmp_path):
    is_good = np.arange(200) % 20 < 10
    grid = {"bounds": [[0, 20]], "cells": [200]}
    values = {"e": np.where(is_good, 1, -0.5), "d": np.where(is_good, 1, 0.5)}
    assert_speed(
        spreading_speed(patches(0.5, grid), parameters=values), "periodic", transfer_speed(1)
    )
    values["e"][-3] = 0.1
    with pytest.raises(ps.InputError, match="varies in space"):
        spreading_speed(patches(0.5, grid), parameters=values)


@pytest.mark.parametrize(
    "grid", [LINE, {"bounds": [[0, 2 * math.pi]], "cells": [30], "periodic": True}]
)
def test_a_smooth_habitat_with_a_wind(grid):
    system = scenario("u_xx - 0.5*u_x + u*(1 + 2*cos(x) - u)", grid)
    for sign in (1, -1):
        found = spreading_speed(system, direction=sign)
        expected = fourier_speed(lambda z, sign=sign: z**2 + sign * z / 2, 2)
        assert_speed(found, "periodic", expected)
        assert found.period == pytest.approx(2 * math.pi)


def test_a_periodic_population_and_a_kernel():
    system = scenario(
        {"S": "-S*u", "u": "conv(K, u) - u + S*u - u"},
        model={"kernels": {"K": "exp(-r**2/2)/sqrt(2*pi)"}},
        initial={"S": "2 + 0.5*cos(x)", "u": "0.1*(x < 1)"},
    )
    assert_speed(
        spreading_speed(system), "periodic", fourier_speed(lambda z: np.exp(z**2 / 2) - 1, 0.5)
    )


def test_patches_and_stripes_in_the_plane():
    grid = {"bounds": [[0, 30], [0, 30]], "cells": [45, 45]}
    checks = scenario("laplace(u) + u*(1 + 2*cos(x) + cos(y) - u)", grid)
    assert_speed(spreading_speed(checks), "periodic", fourier_speed(np.square, 2, 1))
    stripes = scenario("laplace(u) + u*(1 + 2*cos(x) - u)", grid)
    assert_speed(spreading_speed(stripes, direction="+y"), "pulled", fourier_speed(np.square, 0, 2))


@pytest.mark.parametrize(
    "growth", ["1 + sin(x) + (x > 90)", "1 + sin(x) + sin(sqrt(2)*x)", "1 + x"]
)
def test_a_habitat_that_does_not_repeat_has_no_speed(growth):
    with pytest.raises(ps.InputError, match="no single spreading speed"):
        spreading_speed(scenario("u_xx + u*(e - u)", parameters={"e": growth}))


def test_a_push_or_a_lag_in_a_periodic_habitat_is_named():
    with pytest.warns(ps.PdespreadWarning, match="only a lower bound.*uniform country only"):
        found = spreading_speed(scenario("u_xx + u*(1 - u)*(1 + 2*cos(x) + 8*u)"))
    assert (found.speed, found.error) == (found.linear_speed, math.inf)
    assert found.linear_speed == pytest.approx(fourier_speed(np.square, 2), rel=1e-3)
    with pytest.raises(ps.InputError, match="`lag` is not found in a periodic"):
        spreading_speed(scenario("u_xx + lag(u, 1)*(2 + sin(x)) - u - u**2"))
    with pytest.raises(ps.InputError, match="does not grow in this habitat"):
        spreading_speed(scenario("u_xx + u*(1 - u)*(u - 0.25 + 0.1*sin(x))"))


@pytest.mark.parametrize(
    ("sides", "loss"),
    [
        ({"*": {"value": 0}}, (math.pi / 4) ** 2),
        ({"y+": {"value": 0}, "x-": {"value": 1}}, (math.pi / 8) ** 2),
        ({"y+": {"flux": "u"}}, optimize.brentq(lambda k: k * math.tan(4 * k) - 1, 0, 0.39) ** 2),
        ({"x-": {"value": 1}}, 0),
    ],
)
def test_the_sides_of_a_strip(sides, loss):
    system = scenario("u_xx + u_yy + u*(1 - u)", PLANE, boundaries={"u": sides})
    assert_speed(spreading_speed(system), "pulled", 2 * math.sqrt(1 - loss))
    with pytest.raises(ps.InputError, match="An edge changes the speed"):
        spreading_speed(system, direction=(1, 1))


def test_the_edge_of_a_mask():
    hostile = {"boundaries": {"u": {"mask": {"value": 0}}}}
    grid = {"bounds": [[0, 20], [-1, 5]], "cells": [20, 12]}
    river = scenario("u_xx + u_yy + u*(1 - u)", grid | {"mask": "(y > 0) and (y < 4)"}, **hostile)
    assert_speed(spreading_speed(river), "pulled", 2 * math.sqrt(1 - (math.pi / 4) ** 2))
    with pytest.raises(ps.InputError, match="An edge changes the speed"):
        spreading_speed(scenario("laplace(u) + u", grid | {"mask": "x + y < 15"}, **hostile))


def test_a_road_beside_a_field():
    """Berestycki, Roquejoffre and Rossi (2013). The road is 0.1 wide here, and a line there."""
    road = "div(10*road*grad(w)) + road*(10*u - w)"
    field = "u_xx + u_yy + u*(1 - u) - road*(10*u - w)"
    system = scenario(
        {"u": field, "w": road},
        {"bounds": [[0, 20], [0, 10]], "cells": [40, 100]},
        model={"infected": ["u", "w"]},
        parameters={"road": "y < 0.1"},
    )
    assert spreading_speed(system).speed == pytest.approx(3.206357, rel=2e-3)


def test_each_direction_of_a_tensor():
    content = analyze(scenario("u_xx + 0.4*u_xy + 0.1*u_yy + u*(1 - u)", PLANE)).content
    assert content["speeds"] == pytest.approx(
        {"+x": 2, "-x": 2, "+y": 0.632456, "-y": 0.632456}, rel=1e-6
    )
    values, vectors = np.linalg.eigh([[1, 0.2], [0.2, 0.1]])
    for name, value, (x, y) in zip(("slowest", "fastest"), values, vectors.T, strict=True):
        assert content[name]["speed"] == pytest.approx(2 * math.sqrt(value), rel=1e-5)
        assert content[name]["degrees"] % 180 == pytest.approx(
            math.degrees(math.atan(y / x)) % 180, abs=0.1
        )


def test_each_direction_of_a_wind():
    report = analyze(scenario("u_xx + u_yy - 0.3*u_x + 0.4*u_y + u*(1 - u)", PLANE))
    assert report.content["speeds"] == pytest.approx({"+x": 2.3, "-x": 1.7, "+y": 1.6, "-y": 2.4})
    assert report.content["fastest"] == pytest.approx({"speed": 2.5, "degrees": 306.9})
    assert "  The slowest plane front moves at 1.5, heading 126.9° from +x." in list(report.lines())
