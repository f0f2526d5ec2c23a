"""What our trackers share: learning the model's roles from the run that they are given to."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pde import CartesianGrid
from pde.trackers.base import TrackerBase
from pde.trackers.interrupts import ConstantInterrupts

from ..errors import InputError
from ..plotting import Names, Scene

_USUALLY_INFECTED = ("E", "I", "u")


class EpidemicTracker(TrackerBase):
    """A tracker that by default looks `_looks` times in a run, however long that is."""

    _looks = 100
    _scene: Scene

    def __init__(self, interrupts: Any = None) -> None:
        if isinstance(interrupts, np.number):
            interrupts = float(interrupts)
        if isinstance(interrupts, int | float) and not 0 < interrupts < math.inf:
            raise InputError(f"The time between interrupts must be positive, not {interrupts}.")
        super().__init__(1 if interrupts is None else interrupts)
        self._automatic = interrupts is None

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        """Get ready for a run. py-pde calls this, and then `handle` at each interrupt.

        Args:
            field: The first state.
            info: py-pde's diagnostics, which tell of the run's span and its model.

        Returns:
            The time of the first interrupt.
        """
        info = info or {}
        controller = info.get("controller", {})
        start = float(controller.get("t_start", 0))
        end = float(controller.get("t_end", math.inf))
        self._span = (start, end if math.isfinite(end) else start)
        if self._automatic:
            self.interrupt = ConstantInterrupts((self._span[1] - start) / self._looks or 1)
        # Our equations and scenarios say more than py-pde does.
        known = info.get("pdespread") or info.get("solver", {}).get("pdespread") or {}
        known = getattr(known, "objects", known)
        self._scene = _scene_of(field, known.get("model"), known.get("crs"))
        self._chosen: np.ndarray | slice = slice(None)
        self._known = known
        self._last_switch = max(start, known.get("last_switch") or start)
        return super().initialize(field, info)

    @property
    def _mask(self) -> np.ndarray | None:
        """The domain, which a scenario may change as it runs."""
        return self._known.get("mask")

    def _follow(self, names: Names) -> list[str] | None:
        """Watch only the groups of names such as "I[child]", and return their compartments."""
        chosen, plain = self._scene.named(names)
        if chosen is not None:
            self._scene, self._chosen = self._scene.narrowed(chosen), chosen.ravel()
        return plain

    def _densities(self, field: Any) -> np.ndarray:
        """Return the state as [compartment, x, y], added up over the groups that are watched."""
        data = self._by_group(field)
        return data.sum(axis=1) if self._scene.groups else data[:, 0]

    def _by_group(self, field: Any) -> np.ndarray:
        """Return the state as [compartment, group, x, y], without any counters."""
        data = field.data.reshape(-1, self._scene.groups.count, *field.grid.shape)
        return data[: len(self._scene.compartments), self._chosen]


def _scene_of(field: Any, model: Any, crs: str | None) -> Scene:
    grid = field.grid
    if not isinstance(grid, CartesianGrid) or grid.dim > 2:
        raise InputError("This tracker needs a Cartesian grid in 1D or 2D.")
    if model is not None:
        return Scene.of(model, grid, crs)
    fields = getattr(field, "fields", [field])
    if any(part.rank for part in fields):
        raise InputError("This tracker needs scalar fields, one for each compartment.")
    if len(fields) == 1:
        only = (fields[0].label or "u",)
        return Scene(grid, only, only)
    names = tuple(part.label or f"field {index}" for index, part in enumerate(fields))
    return Scene(grid, names, tuple(name for name in names if name in _USUALLY_INFECTED))
