"""Speeds along a strip whose rows of cells do not all mix."""

import math

import pytest

import pdespread as ps
from pdespread.analysis import spreading_speed

FIELD = "laplace(v) + v*(1 - v)"


def strip(equations, height, cells, **tables):
    return ps.Scenario.from_dict(
        {
            "model": {"equations": equations, "infected": sorted({*equations} - {"S"})},
            "grid": {"bounds": [[0, 20], [0, height]], "cells": [40, cells]},
            "initial": {"v": "x < 1"},
            "run": {"until": 1},
            **tables,
        }
    )


def test_rows_that_nobody_enters_do_not_speed_up_a_road():
    """Off the road u is 0. Its fast diffusion there would give the speed 10/3."""
    equations = {"u": "10*u_xx + road*(v - u)", "v": f"{FIELD} + road*(u - v)/0.1"}
    found = spreading_speed(strip(equations, 10, 100, maps={"road": "y < 0.1"}))
    assert (found.kind, found.speed) == ("pulled", pytest.approx(3.206357, rel=1e-3))


def test_the_fastest_lane_sets_the_speed():
    """The lanes have the speeds 2·√(4·1) and 2·√(1·3), and one tail for both would give 4.5."""
    maps = {"d": "where(y < 1, 4, 1)", "r": "where(y < 1, 1, 3)"}
    found = spreading_speed(strip({"v": "diff(d*v_x, x) + r*v*(1 - v)"}, 2, 4, maps=maps))
    assert found.speed == pytest.approx(2 * math.sqrt(4), rel=1e-4)


def test_a_road_that_is_one_row_of_cells_is_refused():
    sides = {"u": {"y-": {"flux": "u/2 - v"}}, "v": {"y-": {"flux": "v - u/2"}}}
    with pytest.raises(ps.InputError, match=r"u does not move across.*depends on their height"):
        spreading_speed(strip({"S": "-S*v", "u": "10*u_xx", "v": FIELD}, 8, 16, boundaries=sides))
