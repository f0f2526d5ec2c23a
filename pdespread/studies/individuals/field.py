"""Set individuals beside the field that stands for them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .population import NAMES

if TYPE_CHECKING:
    import pde

    from ...result import Result
    from ...scenario import Scenario


def run_field(scenario: Scenario, times: np.ndarray) -> Result:
    """Run the scenario itself, with a frame at each of the evenly spaced `times`."""
    return scenario.with_overrides({"run.every": float(times[1])}).run(progress=False)


def field_shares(field: Result) -> np.ndarray:
    """Return the share of all people by [frame, compartment, cell...]."""
    densities = np.stack([field.history(name) for name in NAMES], axis=1)
    return densities / densities[0].sum()


def binned_shares(
    grid: pde.CartesianGrid, positions: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    """Return the share of all people by [compartment, cell...]."""
    index = ((positions - np.array(grid.axes_bounds)[:, 0]) / grid.discretization).astype(int)
    cells = np.ravel_multi_index(tuple(index.T), grid.shape, mode="clip")
    counts = [np.bincount(cells, weights, int(np.prod(grid.shape))) for weights in chances]
    return np.reshape(counts, (len(chances), *grid.shape)) / len(positions)


def distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return the Kolmogorov distance between two arrays of shares, by [compartment, cell...].

    It is the largest |Σ (first − second)|, summed within one compartment over the cells up to a
    given one along each axis. So it needs no smoothing, and hardly depends on the cells.
    """
    gap = first - second
    for axis in range(1, gap.ndim):
        gap = gap.cumsum(axis)
    return float(np.abs(gap).max())
