"""Sequences made from formulas, so that what they should be called is known."""

import numpy as np
import pytest

from pdespread.studies.refinement.richardson import estimate

H = 2.0 ** -np.arange(5)


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
@pytest.mark.parametrize("sizes", [H, 1 / np.array([6, 12, 25, 50])], ids=["halved", "odd"])
def test_a_power_law_is_recovered(order, sizes):
    found = estimate(sizes, 7 - 3 * sizes**order, 2, 1e-14)
    assert found.status == "converges"
    assert (found.order, found.extrapolated) == pytest.approx((order, 7), rel=1e-6)
    assert found.error == pytest.approx(3 * sizes[2] ** order, rel=1e-6)


@pytest.mark.parametrize(
    ("values", "status"),
    [
        (np.log(H), "diverges"),
        (1 / H, "diverges"),
        (H**0.1, "diverges"),
        ([1, -1, 1, -1, 1], "diverges"),
        ([0, 0, 0, 0, 1], "diverges"),
        ([0.5, 3, 1, 1.16, 1.2], "rough"),
        ([-9, 8, 1, 1.4, 1.5], "rough"),  # the last three alone are of second order
        ([9, 5, 1, 0.8, 1.1], "unclear"),
        ([1, 2, 3, np.nan, 5], "unclear"),
    ],
)
def test_sequences_without_an_order_get_none(values, status):
    found = estimate(H, values, 2, 1e-12)
    assert (found.status, found.order, found.extrapolated) == (status, None, None)
    assert (found.error is None) == (status != "rough")


def test_three_grids_are_not_enough():
    assert estimate(H[:3], H[:3] ** 2, 1, 0).error is None


def test_errors_that_cancel_on_two_grids_are_not_taken_for_convergence():
    h = H[:4]
    assert estimate(h, h**2 - 0.37 * h, 2, 1e-12).error is None


def test_an_oscillation_that_dies_away_is_rough():
    found = estimate(2.0 ** -np.arange(7), (-0.5) ** np.arange(7), 2, 1e-12)
    assert found.status == "rough"
    assert found.error == pytest.approx(0.25, rel=0.1)


def test_rounding_shows_no_order():
    found = estimate(H, 1 + 1e-13 * H**2, 2, 1e-12)
    assert (found.status, found.order) == ("exact", None)


def test_a_tiny_jitter_is_not_divergence():
    h = 2.0 ** -np.arange(9)
    found = estimate(h, h**2 + 1e-4 * np.array([0, 0, 0, 0, 0, 0, -1, -4, -9]), 2, 1e-12)
    assert found.status == "rough"
    assert found.error == pytest.approx(1 / 16, rel=0.05)
