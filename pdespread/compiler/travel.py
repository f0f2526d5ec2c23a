"""Flows that are given to `compile`, with their regions as conditions or arrays."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, naming, suggest
from .fine_faces import POPULATION
from .settings import Settings
from .values import evaluate

if TYPE_CHECKING:
    from ..operators import Travel


def with_travel(settings: Settings) -> Settings:
    """Return the settings with each kernel that is a table of `flows` and `regions` read."""
    kernels = dict(settings.matrices)
    for name, spec in kernels.items():
        if isinstance(spec, Mapping) and not hasattr(spec, "shape"):  # SciPy has sparse dicts.
            with naming(f"The kernel '{name}'"):
                kernels[name] = _read(spec, settings)
    return replace(settings, matrices=kernels)


def _read(spec: Mapping[str, Any], settings: Settings) -> Travel:
    from .. import operators

    given, grid = spec.get("flows"), settings.grid
    model = given if isinstance(given, str) and given in operators.MODEL_KEYS else None
    known = ["flows", "regions", *(operators.MODEL_KEYS[model] if model else operators.TABLE_KEYS)]
    for key in spec.keys() - known:
        raise InputError(f"'{key}' is not a key.{suggest(key, known)}")
    if given is None or not isinstance(spec.get("regions"), Mapping):
        raise InputError('give it as {"flows": ..., "regions": {"north": "y > 0", ...}}.')
    if POPULATION not in settings.values:
        raise InputError(
            "flows need the map 'population', which counts each region's residents and spreads "
            "its visitors. Give it under maps, in people per unit of length or area."
        )

    def on_cells(value: Any, what: str, most: float) -> np.ndarray:
        cells = evaluate(value, grid, settings.values, t=None, what=what, mask=settings.mask)
        cells = np.where(True if settings.mask is None else settings.mask, cells, 0.0)
        if cells.min() < 0 or cells.max() > most:
            raise InputError(f"{what} must lie between 0 and {most:g}.")
        return np.broadcast_to(cells, grid.shape)

    regions = {str(name): where for name, where in spec["regions"].items()}
    names, times = list(regions), np.zeros(1)
    tables: list[operators.Trips] = []
    if not model:
        flows = operators.given_flows(given, spec, regions)
        if flows.times is not None and len(set(flows.times)) > 1:
            raise InputError("flows that change with time need a scenario, whose events they are.")
        words = f"{given}, line" if isinstance(given, str | os.PathLike) else "row"
        names, _, tables = operators.counted_trips(flows, regions, spec.get("rename", {}), words)
    parts = {}
    for name in names:
        shares = on_cells(regions[name], f"the region '{name}'", 1).ravel()
        parts[name] = np.flatnonzero(shares), shares[shares > 0]
    density = on_cells(POPULATION, "the map 'population'", np.inf)
    districts = operators.Districts(parts, density * np.prod(grid.discretization))
    if model:
        options = {key: spec[key] for key in operators.MODEL_KEYS[model] if key in spec}
        for key in (key for key in options if not isinstance(options[key], numbers.Real)):
            raise InputError(f"{key}: expected a number, not {options[key]!r}.")
        tables = [operators.modelled_trips(model, options, districts, grid)]
    return operators.Travel.of(districts, times, tables)
