"""What a user gives with a model: its grid and its values, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from ..errors import InputError, suggest
from ..model import (
    GroupMatrix,
    Model,
    as_table,
    names_in,
    new_name,
    parts_of,
    with_values,
)
from .fine_faces import FACES, FineFaces
from .values import (
    Value,
    evaluate,
    read_value,
)

if TYPE_CHECKING:
    import pde

SCHEMES = ("fitted", "limited", "central")
UNCHANGED: Any = object()


@dataclass(frozen=True)
class Settings:
    """A model with its grid, and a value for each of its names."""

    model: Model
    grid: pde.CartesianGrid
    scheme: str = "fitted"
    values: Mapping[str, Value] = field(default_factory=dict)
    scales: Mapping[str, Value] = field(default_factory=dict)
    matrices: Mapping[str, Any] = field(default_factory=dict)
    mask: np.ndarray | None = None
    faces: FineFaces | None = None
    # The mask before any wall, if walls are to make no edge.
    habitat: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.scheme not in SCHEMES:
            raise InputError(f"'{self.scheme}' is not a scheme.{suggest(self.scheme, SCHEMES)}")
        for name in self.scales.keys() - self.values.keys():
            raise InputError(f"Cannot scale '{name}': it has no value.{suggest(name, self.values)}")
        for name in self.matrices.keys() - self.model.kernels.keys():
            raise InputError(f"'{name}' is not a kernel.{suggest(name, self.model.kernels)}")

    def changed(self, parameters: Any, maps: Any, scales: Any, mask: Any) -> Settings:
        """Return the settings with some values replaced. A scale of None is removed."""
        numbers, arrays = self._read(parameters, "parameters"), self._read(maps, "maps")
        for name in numbers.keys() & arrays.keys():
            raise InputError(f"'{name}' is given under both parameters and maps.")
        values = {**self.values, **numbers, **arrays}
        factors, scales = {**self.scales}, dict(as_table(scales, "scales"))
        faces = scales.pop(FACES, self.faces)
        matrices = dict(self.matrices)
        for name in scales.keys() & matrices.keys():
            if hasattr(matrices[name], "scaled"):  # Flows keep their own factors.
                matrices[name] = matrices[name].scaled(scales.pop(name), name)
        for name, scale in scales.items():
            factors.pop(name, None)
            factors.update({} if scale is None else self._read({name: scale}, "scales"))
        cells = self.mask if mask is UNCHANGED else _read_mask(mask, self.grid, values)
        if cells is not None and self.mask is not None and np.array_equal(cells, self.mask):
            cells = self.mask
        # The live window holds an even array ready for each name, which changes no equation.
        uneven = {k: v for k, v in factors.items() if not isinstance(v, np.ndarray) or np.ptp(v)}
        model = with_values(
            self.model, self.grid.dim, (values, uneven), "cells" if faces is None else "subgrid"
        )
        changes: dict[str, Any] = {"values": values, "scales": factors, "matrices": matrices}
        return replace(self, model=model, mask=cells, faces=faces, **changes)

    def mentions(self, name: str) -> bool:
        """Whether a value or a scale is written in terms of a name."""
        given = (p for v in (*self.values.values(), *self.scales.values()) for p in parts_of(v))
        return any(isinstance(each, sympy.Basic) and name in names_in(each) for each in given)

    def _read(self, given: Any, what: str) -> dict[str, Value]:
        """Check the names of a table of values, and read the values."""
        values = {}
        for key, value in as_table(given, what).items():
            name = new_name(key, "a parameter")
            if name in self.model.compartments or name in self.model.kernels:
                raise InputError(f"'{name}' under {what} already names a compartment or a kernel.")
            values[name] = read_value(value, self.grid, f"the value of '{name}'", self.model.groups)
            if what == "scales" and isinstance(values[name], GroupMatrix):
                raise InputError(f"The scale of '{name}' is a matrix, and must be a factor.")
        return values


def _read_mask(given: Any, grid: pde.CartesianGrid, values: Mapping[str, Value]) -> Any:
    """Return the cells that belong to the domain, or None for all."""
    if given is None:
        return None
    mask = np.broadcast_to(evaluate(given, grid, values, t=None, what="the mask"), grid.shape) != 0
    if not mask.any():
        raise InputError("The mask leaves no cell. It must hold where people can be.")
    return mask
