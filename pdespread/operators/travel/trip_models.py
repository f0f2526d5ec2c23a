"""Gravity and radiation models, which give trips from the sizes and places of regions alone."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...limits import check_memory
from .districts import Districts
from .trip_table import Trips

_SHARED = {"share": math.nan, "nearest": 200.0}
_DEFAULTS = {
    "gravity": {**_SHARED, "size_power": 1.0, "distance_power": 2.0, "length": math.inf},
    "radiation": _SHARED,
}
MODEL_KEYS = {model: tuple(keys) for model, keys in _DEFAULTS.items()}
_SAME = 1e-9


def modelled_trips(model: str, given: Mapping[str, float], homes: Districts, grid: Any) -> Trips:
    """Send a `share` of each region's residents to its `nearest` others, in proportion to weights.

    With N the residents and d the distance between two regions' centres of population, the weight
    of b for a resident of a is N_b^size_power·d^(−distance_power)·exp(−d/length) under gravity.
    Under radiation it is N_b/((N_a + s)·(N_a + N_b + s)), where s counts the people of all other
    regions that are nearer to a than b is (Simini et al. 2012, DOI 10.1038/nature10856).
    """
    options = _checked(_DEFAULTS[model] | dict(given))
    settled = np.flatnonzero(homes.residents > 0)
    if len(settled) < 2:
        raise InputError(f"the {model} model needs two or more regions in which people live.")
    sizes = homes.residents[settled]
    others, distances, spreads = _neighbours(homes, grid, settled, int(options["nearest"]))
    is_new = np.diff(distances, axis=1, prepend=-np.inf) > _SAME * distances
    if model == "gravity":
        # The centres of a town and of the ring round it may coincide, while their people do not.
        distances = np.maximum(distances, np.sqrt(spreads[:, None] + spreads[others]))
        logs = options["size_power"] * np.log(sizes[others]) - distances / options["length"]
        logs -= options["distance_power"] * np.log(distances)
    else:
        # Regions at one distance count as one, and divide its visitors by their sizes.
        through = sizes[:, None] + np.cumsum(sizes[others], axis=1)
        before = np.column_stack([sizes, through[:, :-1]])
        before = np.maximum.accumulate(np.where(is_new, before, 0), axis=1)
        through = np.where(np.roll(is_new, -1, axis=1), through, np.inf)
        through = np.minimum.accumulate(through[:, ::-1], axis=1)[:, ::-1]
        logs = np.log(sizes[others]) - np.log(before) - np.log(through)
    if others.shape[1] > options["nearest"]:
        # One more was found, so that regions at one distance are left out together.
        rank = np.cumsum(is_new, axis=1)
        logs[(rank == rank[:, -1:]) & (rank > 1)] = -np.inf
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    people = options["share"] * sizes[:, None] * weights / weights.sum(axis=1, keepdims=True)
    rows, columns = np.nonzero(people)
    return Trips(settled[rows], settled[others[rows, columns]], people[rows, columns])


def _checked(options: dict[str, float]) -> dict[str, float]:
    if math.isnan(options["share"]):
        raise InputError("share: give the share of residents who travel, as in share = 0.1.")
    rules = {
        "share": (0 <= options["share"] <= 1, "between 0 and 1"),
        "nearest": (options["nearest"] >= 1 and options["nearest"] % 1 == 0, "1, 2, 3, ..."),
        "distance_power": (options.get("distance_power", 0) >= 0, "0 or more"),
        "length": (options.get("length", 1) > 0, "above 0"),
    }
    for key, (holds, words) in rules.items():
        if not holds:
            raise InputError(f"{key}: it must be {words}, not {options[key]:g}.")
    return options


def _neighbours(
    homes: Districts, grid: Any, settled: np.ndarray, nearest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each region's nearest others, their distances, and the variance of its own people."""
    from scipy.spatial import KDTree

    count = min(nearest + 1, len(settled) - 1)
    check_memory(120.0 * count * len(settled), "A table of these trips", "Lower nearest.")
    people = homes.shares * homes.people.ravel()[homes.cells]

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(homes.owners, people * values, len(homes.residents))
        return sums / np.maximum(homes.residents, 1e-300)

    centres, box, spreads = [], [], np.zeros(len(homes.residents))
    for index, size, step, wraps in zip(
        np.unravel_index(homes.cells, grid.shape),
        grid.shape,
        grid.discretization,
        grid.periodic,
        strict=True,
    ):
        x = index + 0.5
        if wraps:  # A region that crosses the seam is put together round its middle.
            angle = 2 * np.pi * x / size
            middle = np.arctan2(mean(np.sin(angle)), mean(np.cos(angle))) * size / (2 * np.pi)
            x = x - size * np.round((x - middle[homes.owners]) / size)
        centre = mean(x)
        spreads += (mean((x - centre[homes.owners]) ** 2) + 1 / 12) * step**2
        box.append(size * step * (1 if wraps else 3))
        centres.append((centre + size * wraps) * step % box[-1])
    points = np.column_stack(centres)[settled]
    distances, found = KDTree(points, boxsize=box).query(points, count + 1)
    # A region need not come first in its own list, if others have the same centre.
    is_self = found == np.arange(len(points))[:, None]
    is_self[~is_self.any(axis=1), -1] = True
    shape = len(points), count
    return found[~is_self].reshape(shape), distances[~is_self].reshape(shape), spreads[settled]
