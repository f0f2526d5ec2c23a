"""A kernel in x and zx alone, on a grid too large for a dense matrix."""

import numpy as np
import pde
import pytest

from pdespread.operators import make_convolution


def test_it_integrates_over_y_and_has_its_transpose():
    grid = pde.CartesianGrid([[-8, 8], [0, 2]], [160, 100])
    x, y = np.moveaxis(grid.cell_coords, -1, 0)
    kernel = make_convolution(grid, "exp(-(zx - x/2)**2)")
    values = np.exp(-(x**2)) * y
    found = kernel.apply(values)
    np.testing.assert_allclose(found, 2 * np.sqrt(np.pi / 2) * np.exp(-(x**2) / 8), atol=1e-7)
    other = np.random.default_rng(0).random(grid.shape)
    assert (other * found).sum() == pytest.approx((kernel.apply_transposed(other) * values).sum())
