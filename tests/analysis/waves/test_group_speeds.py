"""Front speeds with groups, against matrices made by hand and against exact fronts."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pdespread as ps
from pdespread.analysis import spreading_speed
from pdespread.analysis.waves import group_algebra

AGES = {"age": ["child", "adult", "old"]}
C = np.array([[8.0, 4, 1], [2, 7, 1], [0.5, 3, 3]])
SHARE, GAMMA, D = np.array([[0.2, 0.5, 0.3], [0.3, 0.2, 0.1], [0.2, 1, 0.04]])
MOVING = {name: f"-d*grad({name})" for name in "SI"}


def by_age(**values):
    return {name: {"age": np.asarray(value).tolist()} for name, value in values.items()}


VALUES = by_age(C=C, gamma=GAMMA, d=D, share=SHARE) | {"beta": 0.05}


def least_speed(matrix, steepest=10):
    def speed(decay):
        return np.linalg.eigvals(matrix(decay)).real.max() / decay

    return minimize_scalar(speed, bounds=(0.01, steepest), options={"xatol": 1e-10}).fun


def sir(force="beta*S*mix(C, I/share)", more=None, **parts):
    transitions = {"S -> I": force, "I ->": "gamma*I", **(more or {})}
    parts = {"groups": AGES, "fluxes": MOVING} | parts
    return ps.Model(["S", "I"], infected=["I"], transitions=transitions, **parts)


def test_three_groups_are_the_model_written_out():
    front = spreading_speed(sir(), parameters=VALUES, ahead={"S": "share"})
    expected = least_speed(lambda k: 0.05 * C + np.diag(D * k**2 - GAMMA))
    assert (front.kind, front.speed) == ("pulled", pytest.approx(expected, rel=1e-9))

    transitions = {f"I{i} ->": f"{GAMMA[i]}*I{i}" for i in range(3)}
    for i in range(3):
        force = " + ".join(f"{C[i, j] / SHARE[j]}*I{j}" for j in range(3))
        transitions[f"S{i} -> I{i}"] = f"0.05*S{i}*({force})"
    names = [f"{name}{i}" for name in "SI" for i in range(3)]
    fluxes = {name: f"-{D[int(name[1])]}*grad({name})" for name in names}
    model = ps.Model(names, infected=names[3:], transitions=transitions, fluxes=fluxes)
    twin = spreading_speed(model, ahead=dict(zip(names, SHARE, strict=False)))
    assert (front.speed, front.growth_rate) == pytest.approx((twin.speed, twin.growth_rate))


def test_identical_groups_cost_no_more_algebra(monkeypatch):
    calls, derivative = [], group_algebra.derivative
    monkeypatch.setattr(group_algebra, "derivative", lambda *a: calls.append(a) or derivative(*a))
    counts = []
    for count in (2, 18):
        shares = np.arange(1, count + 1) / (count * (count + 1) / 2)
        values = by_age(C=10 * np.tile(shares, (count, 1)), share=shares)
        values |= {"beta": 0.05, "gamma": 0.2, "d": 3}
        model = sir(groups={"age": range(count)})
        front = spreading_speed(model, parameters=values, ahead={"S": "share"})
        assert (front.kind, front.speed) == ("pulled", pytest.approx(2 * (3 * 0.3) ** 0.5))
        counts.append(len(calls) - sum(counts))
    assert counts[0] == counts[1] > 0


def test_ageing_a_drift_and_a_kernel_by_group():
    width, wind = np.array([[0.5, 1.5, 0.2], [0.1, 0.3, 0]])
    model = sir(
        "beta*S*conv(K, mix(C + k*C, I/share))",
        {"I -> I[age+1]": "I/20"},
        fluxes={"I": "wind*I*grad(x)"},
        kernels={"K": "exp(-r/L)/(2*L)"},
    )
    values = VALUES | by_age(L=width, wind=wind, k=[1, 0, 0])
    front = spreading_speed(model, parameters=values, ahead=by_age(S=SHARE), measure=False)
    ageing = np.array([[-1, 0, 0], [1, -1, 0], [0, 1, 0]]) / 20

    def matrix(k):
        new = np.c_[SHARE * [2, 1, 1] / (1 - (k * width) ** 2)] * 0.05 * C / SHARE
        return new + ageing + np.diag(wind * k - GAMMA)

    assert front.speed == pytest.approx(least_speed(matrix, 1 / 1.5), rel=1e-8)


def test_a_lag():
    model = sir("beta*S*mix(C, lag(I, 2)/share)", fluxes={"I": "-d*grad(I)"})
    front = spreading_speed(model, parameters=VALUES, ahead={"S": "share"})
    for k in (front.decay_rate, 1.0):
        rate = front.speed_at(k) * k
        matrix = 0.05 * np.exp(-2 * rate) * C + np.diag(D * k**2 - GAMMA)
        assert np.linalg.eigvals(matrix).real.max() == pytest.approx(rate)


@pytest.mark.parametrize(
    "b, a, kind, speed", [(1, 8, "pushed", 2.5), (-0.25, 1, "bistable", 8**-0.5)]
)
def test_measured_fronts(b, a, kind, speed):
    """The sum over the groups obeys u_t = u_xx + u(1 − u)(b + a·u), whose fronts are exact."""
    rate = "u_xx + (1 - sum_groups(u))*(b*u + a*share*sum_groups(u)**2)"
    model = ps.Model(infected=["u"], equations={"u": rate}, groups=AGES)
    front = spreading_speed(model, parameters=by_age(share=SHARE) | {"a": a, "b": b})
    assert front.kind == kind
    assert abs(front.speed - speed) <= front.error < 2e-3 * speed


def scenario(beta, **more):
    arrows = {"S -> I": "beta*S*mix(C, I/share)", "I -> S": "gamma*I"}
    tables = {
        "model": {"compartments": ["S", "I"], "infected": ["I"], "transitions": arrows},
        "groups": AGES,
        "parameters": VALUES | {"beta": beta},
        "grid": {"bounds": [[0, 8]], "cells": [40]},
        "initial": {"S": "share - I", "I": {"age": [0, "0.01*(x < 1)", 0]}},
        "run": {"until": 10},
    }
    tables["model"]["fluxes"] = MOVING
    return ps.Scenario.from_dict(tables | more)


def test_a_scenario_brings_its_groups():
    later = [{"time": 5, "x": 7, "radius": 0.5, "move": "S -> I", "people": 0.001}]
    expected = least_speed(lambda k: 0.05 * C + np.diag(D * k**2 - GAMMA))
    assert spreading_speed(scenario(0.05, outbreaks=later)).speed == pytest.approx(expected)
    with pytest.raises(ps.InputError, match="varies in space or time through 'C'"):
        spreading_speed(scenario(0.05, zones=[{"where": "x > 5", "scale": {"C": 0.5}}]))


def test_a_periodic_habitat():
    """By Fourier modes, in which the cosine couples neighbours."""
    front = spreading_speed(scenario({"age": ["0.05*(1 + cos(pi*x))", 0.05, 0.05]}))
    waves, beside = np.pi * np.arange(-8, 9), (np.eye(17, k=1) + np.eye(17, k=-1)) / 2

    def matrix(k):
        local = np.kron(0.05 * C - np.diag(GAMMA), np.eye(17))
        moving = np.kron(np.diag(D), np.diag((1j * waves - k) ** 2))
        return local + moving + np.kron(np.c_[[0.05, 0, 0]] * C, beside)

    assert front.period == pytest.approx(2)
    assert front.linear_speed == pytest.approx(least_speed(matrix), rel=3e-4)
