"""Pushed, bistable and degenerate fronts, against closed forms and a plain solver of our own."""

import json
import math

import numpy as np
import pytest

import pdespread as ps
from pdespread.analysis import spreading_speed
from pdespread.analysis.waves.extrapolation import extrapolate
from pdespread.cli import main

# One structure holds Fisher's, Hadeler and Rothe's and Nagumo's rates, and is compiled once.
CUBIC = "u*(1 - u)*(b + a*u)"


def scalar(rate=CUBIC, flux="-grad(u)", **kernels):
    return ps.Model(
        ["u"], infected=["u"], transitions={"-> u": rate}, fluxes={"u": flux}, kernels=kernels
    )


def pushed_speed(a):
    """Hadeler and Rothe (1975), for u(1 − u)(1 + a·u)."""
    return math.sqrt(2 / a) + math.sqrt(a / 2) if a > 2 else 2


def assert_speed(found, kind, speed, most=2e-3):
    assert found.kind == kind
    assert abs(found.speed - speed) <= found.error <= most * abs(speed)


@pytest.mark.parametrize(
    ("equation", "kind", "speed", "linear"),
    [
        ("u_xx + u*(1 - u)*(u - 0.25)", "bistable", math.sqrt(2) / 4, None),
        ("u_xx + u*(1 - u)*(1 + 8*u)", "pushed", 2.5, 2),
        ("div(u*grad(u)) + u*(1 - u)", "degenerate", math.sqrt(0.5), 0),
        ("u_xx + 2*lag(u, 1)*(1 - u) - u", "pulled", math.sqrt(math.log(2)), 0.832555),
    ],
)
def test_the_command(equation, kind, speed, linear, tmp_path, capsys):
    (path := tmp_path / "front.toml").write_text(
        f'[model]\ninfected = ["u"]\n[model.equations]\nu = "{equation}"\n'
        '[grid]\nbounds = [[0, 20]]\ncells = [20]\n[initial]\nu = "x < 5"\n[run]\nuntil = 1\n'
    )
    assert main(["analyze", str(path), "--no-steady", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["front"], found["linear_speed"]) == (kind, pytest.approx(linear))
    assert abs(found["spreading_speed"] - speed) <= found["speed_error"] + 1e-9 < 2e-3 * speed
    assert found["speeds"] == dict.fromkeys(("+x", "-x"), found["spreading_speed"])
    if kind == "bistable":
        assert main(["analyze", str(path), "--no-steady"]) == 0
        assert "The front is bistable" in capsys.readouterr().out


@pytest.mark.parametrize(("a", "kind"), [(1.5, "pulled"), (2.05, "pulled"), (2.3, "pushed")])
def test_a_weak_push_stays_within_the_stated_error(a, kind):
    found = spreading_speed(scalar(), parameters={"a": a, "b": 1})
    assert_speed(found, kind, pushed_speed(a), 1e-3)
    assert found.linear_speed == pytest.approx(2)


def test_a_rate_with_no_linear_part():
    found = spreading_speed(scalar(), parameters={"a": 1, "b": 0})
    assert_speed(found, "degenerate", math.sqrt(0.5))
    assert (found.linear_speed, found.pulled) == (None, False)
    assert found.decay_rate == pytest.approx(math.sqrt(0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("b", "message"), [(-0.5, "is pinned"), (-0.7, "retreats, at about 0.282")]
)
def test_a_bistable_front_that_does_not_advance(b, message):
    with pytest.raises(ps.InputError, match=message):
        spreading_speed(scalar(), parameters={"a": 1, "b": b})


def test_units_and_a_strong_wind():
    model = scalar("1e-4*u*(1 - u/1e6)*(u/1e6 - 0.25)", "-1e6*grad(u) + 300*u")
    assert_speed(spreading_speed(model), "bistable", 300 + 10 * math.sqrt(2) / 4, 1e-5)


def test_a_pushed_front_in_a_slanted_direction():
    model = ps.Model(
        equations={"u": "u_xx + 0.4*u_xy + 0.1*u_yy - 0.5*u_y + u*(1 - u)*(1 + 8*u)"},
        infected=["u"],
    )
    diffusion = 0.6**2 - 0.4 * 0.6 * 0.8 + 0.1 * 0.8**2
    found = spreading_speed(model, direction=(3, -4))
    assert_speed(found, "pushed", 2.5 * math.sqrt(diffusion) - 0.4)


def plain_speed(rates, ahead, behind, length, duration, level, spacing):
    """Follow the first density by the midpoint rule on two grids. `rates` gets the Laplacian."""
    speeds = []
    for h in (spacing, spacing / 2):
        x, steps = np.arange(0, length, h), round(duration / 2 / min(0.1 * h * h, 0.01))
        u, dt, places = (
            np.where(x < length / 5, np.c_[behind], np.c_[ahead]),
            duration / 2 / steps,
            [],
        )

        def change(u, h=h):
            return np.array(rates(*u, *np.diff(u, 2, prepend=u[:, :1], append=u[:, -1:]) / h**2))

        for _ in range(2):
            for _ in range(steps):
                u = u + dt * change(u + dt / 2 * change(u))
            i = np.flatnonzero(u[0] > level)[-1]
            places.append(x[i] + h * np.log(u[0, i] / level) / np.log(u[0, i] / u[0, i + 1]))
        speeds.append(2 * (places[1] - places[0]) / duration)
    return (4 * speeds[1] - speeds[0]) / 3


@pytest.mark.parametrize(("a", "b", "kind"), [(1.2, 3, "bistable"), (0.9, 5, "pushed")])
def test_two_rivals(a, b, kind):
    model = ps.Model(
        ["u", "v"],
        infected=["u"],
        transitions={"-> u": "u*(1 - u - a*v)", "-> v": "v*(1 - v - b*u)"},
        fluxes={"u": "-grad(u)", "v": "-2*grad(v)"},
    )

    def rates(u, v, u_xx, v_xx):
        return u_xx + u * (1 - u - a * v), 2 * v_xx + v * (1 - v - b * u)

    found = spreading_speed(model, parameters={"a": a, "b": b}, ahead={"v": 1})
    expected = plain_speed(rates, [0, 1], [1, 0], 130, 80, 0.5, 0.4)
    assert (found.kind, found.speed) == (kind, pytest.approx(expected, rel=3e-4))


@pytest.mark.parametrize(("beta", "kind"), [(0.5, "bistable"), (2, "pushed")])
def test_a_pulse_of_infection_that_needs_crowds(beta, kind):
    transitions = {"S -> I": "S*I*(beta + 20*I)", "I ->": "I"}
    model = ps.Model(["S", "I"], infected=["I"], transitions=transitions, fluxes={"I": "-grad(I)"})

    def rates(i, s, i_xx, _):
        return i_xx + s * i * (beta + 20 * i) - i, -s * i * (beta + 20 * i)

    found = spreading_speed(model, parameters={"beta": beta}, ahead={"S": 1})
    expected = plain_speed(rates, [0, 1], [1, 0], 50, 8, 0.05, 0.1)
    assert (found.kind, found.speed) == (kind, pytest.approx(expected, rel=1e-3))


def test_a_bistable_front_with_a_kernel():
    """With w = K∗u and K = exp(−r)/2, w − w_xx = u, which a tridiagonal solve gives."""
    from scipy.linalg import solve_banded

    def rates(u, _):
        bands = np.outer([-1, 2, -1], np.full(len(u), (len(u) / 60) ** 2))
        bands[1, [0, -1]] /= 2
        bands[1] += 1
        return [solve_banded((1, 1), bands, u) - u + u * (1 - u) * (u - 0.25)]

    found = spreading_speed(scalar("u*(1 - u)*(u - 0.25) + conv(K, u) - u", "0", K="exp(-r)/2"))
    expected = plain_speed(rates, [0], [1], 60, 70, 0.5, 0.5)
    assert (found.kind, found.speed) == ("bistable", pytest.approx(expected, rel=2e-3))


@pytest.mark.parametrize(
    ("rate", "flux", "cause"),
    [
        ("u", "-(1 + u)*grad(u)", "grow without limit"),
        ("2*lag(u, 1)*(1 - u)*(1 + 9*u) - u", "-grad(u)", "with a lag"),
        ("u*(1 - u)*(1 + 9*lag(u, 2))", "-grad(u)", "with a lag"),
    ],
)
def test_a_front_that_cannot_be_measured_leaves_a_bound(rate, flux, cause):
    with pytest.warns(ps.PdespreadWarning, match=f"only a lower bound.*{cause}"):
        found = spreading_speed(scalar(rate, flux))
    assert found.kind == "unknown"
    assert (found.speed, found.error) == (found.linear_speed, math.inf)
    assert found.linear_speed > 0


def test_latent_cases_that_move_and_a_stage_of_fixed_length():
    heat = scalar("2*conv(K, lag(u, 1))*(1 - u) - u", K="exp(-r**2/4)/sqrt(4*pi)")
    assert spreading_speed(heat).speed == pytest.approx(1.224455, abs=1e-6)
    stages = {"S -> E": "2*S*I", "E -> I": "lag(2*S*I, tau)", "I ->": "I"}
    model = ps.Model(
        ["S", "E", "I"], infected=["E", "I"], transitions=stages, fluxes={"I": "-grad(I)"}
    )
    found = spreading_speed(model, parameters={"tau": 1}, ahead={"S": 1})
    assert (found.speed, found.growth_rate) == pytest.approx((0.832555, 0.374823), abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("2*integral(u)*(1 - u) - u", "no finite speed"),
        ("u*(1 - integral(u))", "size of the domain"),
        ("u - 5*lag(u, 1)", "oscillate"),
    ],
)
def test_memory_and_integrals_that_leave_no_speed(rate, message):
    with pytest.raises(ps.InputError, match=message):
        spreading_speed(scalar(rate))


@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_the_error_of_an_extrapolation_covers_its_miss(order):
    limit, error = extrapolate(
        [1 + h**order + h ** (order + 1) for h in (0.1, 0.05, 0.025, 0.0125)]
    )
    assert abs(limit - 1) <= error < 0.0125**order


def test_the_figure_shows_the_true_speed(tmp_path):
    figure = spreading_speed(scalar(), parameters={"a": 8, "b": 1}).plot(tmp_path / "pushed.png")
    _, minimum, front = figure.axes[0].lines
    assert (minimum.get_ydata()[0], front.get_ydata()[0]) == pytest.approx((2, 2.5), rel=1e-4)


def test_a_rival_who_moves_fast_is_thinned_out_ahead_and_the_front_is_pushed():
    model = ps.Model(
        infected=["u"],
        equations={"u": "u_xx + u*(1 - u - 0.9*v)", "v": "d*v_xx + v*(1 - v - 1.1*u)"},
    )
    slow, fast = (spreading_speed(model, parameters={"d": d}, ahead={"v": 1}) for d in (1, 30))
    assert (slow.kind, slow.speed) == ("pulled", pytest.approx(2 * math.sqrt(0.1)))
    # Crank–Nicolson with Strang splitting gives 0.69073 and 0.69043 on cells of 0.5 and 0.25.
    assert (fast.kind, fast.speed) == ("pushed", pytest.approx(0.6903, rel=2e-3))


def test_a_scenario_that_starts_in_a_higher_stable_state_gets_the_front_of_that_state():
    def front(start):
        tables = {
            "model": {
                "infected": ["u"],
                "equations": {"u": "u_xx + u*(1 - u)*(1 - u/2)*(1 - u/20)"},
            },
            "grid": {"bounds": [[0, 20]], "cells": [20]},
            "initial": {"u": f"{start}*(x < 5)"},
            "run": {"until": 1},
        }
        return spreading_speed(ps.Scenario.from_dict(tables))

    assert (front(1.5).kind, front(1.5).speed) == ("pulled", pytest.approx(2))
    # By shooting from u = 20 in the phase plane.
    assert (front(15).kind, front(15).speed) == ("pushed", pytest.approx(5.5123, rel=2e-3))


def test_that_fast_rival_leaves_only_a_bound_in_a_periodic_habitat():
    equations = {"u": "u_xx + u*(r - u - 0.9*v)", "v": "30*v_xx + v*(1 - v - 1.1*u)"}
    tables = {
        "model": {"infected": ["u"], "equations": equations},
        "parameters": {"r": "1 + 0.001*sin(2*pi*x/5)"},
        "grid": {"bounds": [[0, 20]], "cells": [40]},
        "initial": {"u": "x < 2", "v": 1},
        "run": {"until": 1},
    }
    with pytest.warns(ps.PdespreadWarning, match="only a lower bound"):
        assert spreading_speed(ps.Scenario.from_dict(tables)).kind == "unknown"
