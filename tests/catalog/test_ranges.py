"""Catalog models refuse values that have no meaning in them."""

import pde
import pytest

import pdespread as ps


@pytest.mark.parametrize(
    ("name", "parameter"),
    [*(("contact_expansion", each) for each in ("k", "n", "gamma")), ("sir_nonlocal", "D0")],
)
def test_the_catalog_refuses_negative_values(name, parameter):
    values = {**ps.catalog.parameters(name), parameter: -1}
    with pytest.raises(ps.InputError, match=f"{parameter} .*cannot be negative"):
        ps.catalog.model(name).compile(pde.CartesianGrid([[0, 1]], 8), parameters=values)
