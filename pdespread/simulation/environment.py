"""What the densities meet at one time: the values, the open cells and the zones in force."""

from __future__ import annotations

import bisect
import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..compiler import FACES, Value, evaluate, locate
from ..errors import InputError, naming
from ..model import ByGroup, GroupMatrix
from ..schema import NewValues, Plan, Region, Wall, Zone, in_groups, names_in, needs
from .fine_faces import Barrier, combined, fine_faces


class Environment:
    """All that a plan has changed by time `t`, apart from the densities.

    Events replace its attributes and never alter them in place, so `copy` is cheap, and a
    change that fails leaves the environment that it started from whole.
    """

    def __init__(
        self, plan: Plan, values: Mapping[str, Value] = {}, *, walls: bool = False
    ) -> None:
        self.plan = plan
        self.t = 0.0
        self.values = {**plan.values, **values}
        self.mask = plan.mask
        if self.mask is None and (walls or any(isinstance(event, Wall) for event in plan.events)):
            self.mask = np.ones(plan.domain.grid.shape, dtype=bool)
        self.barriers: tuple[Barrier, ...] = ((plan.outside, True),) if plan.outside else ()
        self.events_done = 0
        self.unscheduled: set[str] = set()
        self.set_in_groups: tuple[NewValues, ...] = ()  # A schedule goes on in the other groups.
        self.triggered: frozenset[str] = frozenset()

    def copy(self) -> Environment:
        """Return an environment that can be changed without changing this one."""
        return copy.copy(self)

    def set_values(self, change: NewValues) -> None:
        """Give parameters other values, in all groups or in those that the change names."""
        if change.groups is None:
            self.values = self.values | change.values
            self.unscheduled = self.unscheduled | change.values.keys()
            return
        self.set_in_groups = (*self.set_in_groups, change)
        self._overlay(change, change.values)

    def follow_schedule(self, values: dict[str, Value]) -> None:
        """Take the next values of a schedule, except in the groups that have been given others."""
        self.values = self.values | values
        for change in self.set_in_groups:
            self._overlay(change, change.values.keys() & values.keys())

    def _overlay(self, change: NewValues, names: Iterable[str]) -> None:
        assert change.groups is not None
        self.values = self.values | {
            name: in_groups(change.groups, change.values[name], self.values[name]) for name in names
        }

    def initial_data(self) -> np.ndarray:
        """Return the densities of `[initial]`, before any event."""
        plan = self.plan
        grid, values = plan.domain.grid, self.values | plan.initial
        groups = plan.model.groups
        data = np.zeros((len(plan.initial), *groups.shape, *grid.shape))
        for density, name in zip(data, plan.initial, strict=True):
            density[...] = self._initial_density(name, values)
            if self.mask is not None:
                density[..., ~self.mask] = 0
            if density.min() < -1e-14 * density.max():
                raise InputError(
                    f"initial.{name}: a density cannot be negative, but it is "
                    f"{density.min():.6g} at {locate(grid, density == density.min(), groups)}."
                )
        return data

    def next_stop(self) -> float:
        """Return the first time after `t` at which something is set to happen."""
        stops = self.plan.stops
        index = bisect.bisect_right(stops, self.t)
        return stops[index] if index < len(stops) else math.inf

    def current_zones(self) -> list[Zone]:
        """Return the zones between their start and their end, triggered or not."""
        return [zone for zone in self.plan.zones if zone.start <= self.t < zone.end]

    def active_zones(self) -> list[Zone]:
        """Return the zones in force."""
        return [z for z in self.current_zones() if z.trigger is None or z.key in self.triggered]

    def scales(self, as_arrays: frozenset[str] = frozenset()) -> dict[str, Any]:
        """Return the factor on each parameter that a zone ever scales, and on `as_arrays`.

        A factor keeps its kind, number or array, all through a run, so that nothing recompiles.
        A fine map adds its factors on the faces, and each table of flows its trips of this time.
        """
        grid = self.plan.domain.grid
        scales: dict[str, Any] = dict.fromkeys(as_arrays)
        by_group: set[str] = set()
        for zone in self.plan.zones:
            for name, factor in zone.scale.items():
                if name in self.plan.flows:
                    continue
                value = self._factor(zone, name, factor)
                if np.ndim(value) > grid.dim:
                    by_group.add(name)
                if zone.is_uniform and np.shape(value)[-grid.dim :] != grid.shape:
                    scales.setdefault(name, 1.0)
                else:
                    scales[name] = None
        active, fine = self.active_zones(), {}
        for name in scales:
            acting = [zone for zone in active if name in zone.scale]
            groups = self.plan.model.groups.shape if name in by_group else ()
            if scales[name] is not None:
                product = math.prod(self._factor(z, name, z.scale[name]) for z in acting) * 1.0
                if groups:
                    numbers = np.broadcast_to(product, groups + (1,) * grid.dim)
                    product = ByGroup(numbers.reshape(groups).astype(object))
                scales[name] = product
                continue
            layers = [
                (z.region, self._factor(z, name, z.scale[name]), z.table == "roads") for z in acting
            ]
            scales[name] = combined(grid.shape, layers, groups)
            if any(region.pixels for region, _, _ in layers) and name in self._moving_names():
                fine[name] = scales[name], layers
        if subgrid := self.plan.domain.subgrid:
            scales[FACES] = fine_faces(subgrid, self.barriers, fine)
        return scales | {name: self._travel(name, active) for name in self.plan.flows}

    def cordons(self) -> list[Region]:
        """Return the regions of the zones in force that stop some movement altogether."""
        moving = self._moving_names()
        return [
            zone.region
            for zone in self.active_zones()
            if any(
                not np.any(self._factor(zone, name, factor))
                for name, factor in zone.scale.items()
                if name in moving
            )
        ]

    def density(self, data: np.ndarray, name: str) -> np.ndarray:
        """Return a writable view of one compartment, indexed [group, cell]."""
        model = self.plan.model
        return data[model.compartments.index(name)].reshape(model.groups.count, -1)

    def as_array(self, name: str, key: str, *, by_group: bool = False) -> np.ndarray:
        """Return a new array with the value of a map in every cell, and group if it differs."""
        grid = self.plan.domain.grid
        if needs([name], self.values) & {"t", *self.plan.model.compartments}:
            raise InputError(
                f"{key}: '{name}' varies with t or the state, so it cannot be painted."
            )
        value = self._evaluate(self.values[name], self.values, name)
        groups = self.plan.model.groups.shape if by_group or np.ndim(value) > grid.dim else ()
        return np.array(np.broadcast_to(value, groups + grid.shape), dtype=float, order="C")

    def _evaluate(self, value: Any, values: Mapping[str, Value], what: str) -> Any:
        grid, groups = self.plan.domain.grid, self.plan.model.groups
        return evaluate(value, grid, values, what=what, mask=self.mask, groups=groups)

    def _travel(self, name: str, active: list[Zone]) -> Any:
        factors = []
        for zone in (zone for zone in active if name in zone.scale):
            # One group's entry, as in share[adult], comes as an array of equal numbers.
            factor, *others = np.unique(self._factor(zone, name, zone.scale[name]))
            if others:
                raise InputError(
                    f"{zone.key}.scale.{name}: a factor on flows must be one number, the same in "
                    "all places and groups. Give each place's factor a zone of its own."
                )
            factors.append((zone.region.digest, float(factor)))
        return self.plan.kernels[name].at(self.t, factors)

    def _moving_names(self) -> set[str]:
        fluxes = self.plan.model.fluxes.values()
        return needs((name for flux in fluxes for name in names_in(flux)), self.values)

    def _initial_density(self, name: str, values: dict[str, Value]) -> Any:
        try:
            with naming(f"initial.{name}"):
                return self._evaluate(values[name], values, "the density")
        except InputError:
            # The fault may lie in a map that it uses; the one that needs the fewest is the root.
            used = needs([name], values) & self.values.keys()
            for other in sorted(used, key=lambda other: (len(needs([other], values)), other)):
                if not isinstance(values[other], GroupMatrix):
                    self._evaluate(values[other], values, f"the value of '{other}'")
            raise

    def _factor(self, zone: Zone, name: str, factor: Any) -> Any:
        key = f"{zone.key}.scale.{name}"
        if not isinstance(factor, float):
            if moving := needs(names_in(factor), self.values) & {"t", *self.plan.initial}:
                raise InputError(f"{key}: a change makes this factor vary with '{min(moving)}'.")
            factor = self._evaluate(factor, self.values, key)
        if (least := factor if isinstance(factor, float) else np.nanmin(factor)) < 0:
            raise InputError(f"{key}: a factor cannot be negative, but it is {least:g}.")
        return factor
