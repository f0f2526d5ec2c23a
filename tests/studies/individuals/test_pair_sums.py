import numpy as np
import pytest
from scipy.spatial.distance import cdist

from pdespread.studies.individuals.line import LineSums
from pdespread.studies.individuals.plane import PlaneSums


def all_pairs(positions, weights):
    kernel = np.exp(-cdist(positions, positions))
    np.fill_diagonal(kernel, 0)
    return kernel @ weights


def crowd(layout, dim):
    random = np.random.default_rng(5)
    positions = random.random((1501, dim))
    if layout == "even":
        return 60 * positions, random.random(1501)
    if layout == "steep front":
        return 300 * positions, np.exp(-270 * positions[:, 0])
    if layout == "one case":
        return 400 * positions, np.eye(1501)[7]
    if layout == "two towns":
        return 3 * positions + 200 * (np.arange(1501) % 2)[:, None], np.arange(1501) % 2 * 1.0
    if layout == "shared homes":
        return np.floor(4 * positions), random.random(1501)
    return positions[: int(layout)], random.random(int(layout))


LAYOUTS = ["even", "steep front", "one case", "two towns", "shared homes", "2", "32", "33"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_line_is_exact_for_everyone(layout):
    positions, weights = crowd(layout, 1)
    expected = all_pairs(positions, weights)
    np.testing.assert_allclose(LineSums(positions)(weights), expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 0.0])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_plane_keeps_its_tolerance_for_everyone(layout, tolerance):
    positions, weights = crowd(layout, 2)
    sums = PlaneSums(positions, tolerance)(weights)
    np.testing.assert_allclose(sums, all_pairs(positions, weights), rtol=tolerance + 1e-12, atol=0)


def test_infection_past_the_range_of_floats_is_zero():
    positions = np.array([[0.0, 0], [700, 0], [0, 800], [1e9, 0]])
    sums = PlaneSums(positions, 1e-6)(np.array([1.0, 0, 0, 0]))
    np.testing.assert_allclose(sums, [0, np.exp(-700), 0, 0], rtol=1e-12, atol=0)
