"""Deeply nested choices either work or are refused by name."""

import numpy as np
import pde
import pytest

import pdespread as ps


def nested(pattern, levels):
    text = "u"
    for level in range(1, levels + 1):
        text = pattern.format(inner=text, level=level)
    return text


def test_choices_nested_in_their_conditions_are_refused():
    rate = nested("where({inner} > a*{level}, u, 2*u)", 20)
    with pytest.raises(ps.InputError, match="limit of 64 cases"):
        ps.Model(["u"], transitions={"u ->": rate})


def test_nested_extremes_under_a_gradient():
    text = nested("max(min({inner}, {level} + a), a/{level})", 20)
    model = ps.Model(["u"], fluxes={"u": f"-grad(m*u*{text})"})
    grid = pde.CartesianGrid([[0, 4]], 4)
    m, u = np.array([1.0, 5, 2, 3]), np.array([0.2, 0.4, 2, 0.7])
    eq = model.compile(grid, parameters={"a": 0.1, "m": m})
    exact = np.diff(np.pad(m * u * np.clip(u, 0.1, 1.1), 1, "edge"), 2)
    assert eq.evolution_rate(eq.state(u=u)).data[0] == pytest.approx(exact)
