"""States as users give and get them: py-pde fields, or arrays of [compartment, *groups, x, y]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pde
from pde.fields.base import FieldBase

from ..errors import InputError, suggest
from .delays import overdrawn
from .system import System
from .values import evaluate

# What a solver may leave below zero, as a share of the densities, must be a valid start.
_ROUNDING = 1e-11


def as_array(system: System, state: Any) -> np.ndarray:
    """Return a state as an array, after checking that it fits the model and the grid."""
    names, grid = system.model.compartments, system.settings.grid
    if isinstance(state, FieldBase):
        same_bounds = state.grid.dim == grid.dim and np.allclose(
            state.grid.axes_bounds, grid.axes_bounds
        )
        if not same_bounds or list(state.grid.periodic) != list(grid.periodic):
            raise InputError("The state is on another grid than the equation.")
        labels = (
            tuple(field.label for field in state) if isinstance(state, pde.FieldCollection) else ()
        )
        if set(labels) == set(system.labels) and labels != system.labels:
            order = ", ".join(system.labels)
            raise InputError(f"The state's fields must come in the order {order}.")
        state = state.data
    data, shape = np.asarray(state), (len(names), *system.geometry.shape)
    # py-pde has one axis for all fields, and none for a single one.
    count = len(system.labels)
    if data.shape in (
        (count, *grid.shape),
        shape[len(names) == 1 :],
        grid.shape * (count == 1) or shape,
    ):
        data = data.reshape(shape)
    if data.shape != shape or data.dtype.kind not in "fiub":
        raise InputError(
            f"A state holds real values of {', '.join(names)} in the shape {shape}, "
            f"not {data.dtype} in {data.shape}. Make one with eq.state(...)."
        )
    return data.astype(float, copy=False)


def read_state(system: System, state: Any) -> np.ndarray:
    """Return a state to start from, after checking its values too."""
    data, model = as_array(system, state), system.model
    axes = tuple(range(1, data.ndim))
    lowest, highest = data.min(axis=axes).tolist(), data.max(axis=axes).tolist()
    for index, name in enumerate(model.compartments):
        if not -np.inf < lowest[index] <= highest[index] < np.inf:
            place = system.locate(~np.isfinite(data[index]))
            raise InputError(f"The initial density of {name} is not finite at {place}.")
        signed = system.settings.scheme == "central" or name in model.counters.values()
        signed |= index in system.scheme.once(overdrawn) or bool(system.scheme.cross_terms)
        # A compartment that has run out keeps the rounding errors of the people who left it.
        if lowest[index] < -_ROUNDING * max(highest) - 1e-270 and not signed:
            raise _negative(system, name, data[index])
    return data


def _negative(system: System, name: str, density: np.ndarray) -> InputError:
    place = system.locate(density == density.min())
    return InputError(f"The initial density of {name} is negative: {density.min():.6g} at {place}.")


def build_state(system: System, densities: Mapping[str, Any]) -> np.ndarray:
    """Return a state from a number, an array or an expression for some of the compartments."""
    settings, names = system.settings, system.model.compartments
    for name in densities.keys() - set(names):
        raise InputError(f"'{name}' is not a compartment.{suggest(name, names)}")
    values = {**settings.values, **dict.fromkeys(names, 0.0), **densities}
    data = np.zeros((len(names), *system.geometry.shape))
    for name, given in densities.items():
        what = f"the initial density of {name}"
        value = evaluate(
            given, settings.grid, values, what=what, mask=settings.mask, groups=system.model.groups
        )
        density = data[names.index(name)] = system.geometry.inside(value)
        if density.min() < -_ROUNDING * density.max():
            raise _negative(system, name, density)
    return data


def as_fields(system: System, data: np.ndarray) -> pde.FieldCollection:
    """Return a state as py-pde fields, labelled with the compartments and their groups."""
    grid = system.settings.grid
    layers = zip(system.labels, data.reshape(-1, *grid.shape), strict=True)
    return pde.FieldCollection([pde.ScalarField(grid, layer, label=name) for name, layer in layers])
