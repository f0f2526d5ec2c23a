"""Rewrite a running scenario's zones and roads from now on, leaving their past as it was.

All that the editor knows of them is in the scenario, so undo and a saved file need nothing more.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..scenario import Simulation
from ..schema import Table, Zone, encode_cells, where_of

DRAWN = {"zones": "drawn quarantine", "roads": "drawn road"}
FACTOR = "factor on "  # begins the name of the zone through which a slider scales a map
_OFF = " (off)"  # ends the name of a zone that is switched off, and so ends as it starts


def region_of(cells: np.ndarray) -> Table:
    """Return the `where` of some cells."""
    return {"cells": encode_cells(cells), "of": list(cells.shape)}


class ZoneTable:
    """The `[[zones]]` or `[[roads]]` of a run. Its methods change `entries`, and not the run.

    No entry ever moves, since a checkpoint knows the triggered zones by their positions.
    """

    def __init__(self, simulation: Simulation, table: str) -> None:
        scenario = simulation.scenario
        self.table, self._t, self._shape = table, simulation.t, scenario.grid.shape
        self.entries: list[Table] = list(scenario.plan.tables.get(table, []))
        self.is_changed = False
        active = [zone for zone in simulation.active_zones if zone.table == table]
        self.factors = {
            zone.name.removeprefix(FACTOR): zone for zone in active if zone.name.startswith(FACTOR)
        }
        self.in_force = [zone for zone in active if not zone.name.startswith(FACTOR)]
        self.lifted = [
            zone
            for zone in scenario.plan.zones
            if zone.table == table and zone.name.endswith(_OFF) and zone.start == zone.end
        ]

    @property
    def drawn(self) -> Zone | None:
        """The zone that the brush adds to. Strokes share one, or their factors would multiply."""
        return next((z for z in self.in_force + self.lifted if _is_drawn(z.name)), None)

    def cells(self, zones: Iterable[Zone]) -> np.ndarray:
        """Return True for the cells that are at least half inside a zone, or along a fine road."""
        cells = np.zeros(self._shape, dtype=bool)
        for region in (zone.region for zone in zones):
            is_thin = region.is_line or (region.pixels and self.table == "roads")
            cells.flat[region.cells if is_thin else region.cells[region.weights >= 0.5]] = True
        return cells

    def paint(self, cells: np.ndarray, scale: dict[str, float]) -> None:
        """Add cells to the drawn zone, and give all of it this scale."""
        zone = self.drawn
        before = self.cells([zone] if zone else [])
        if (cells & ~before).any() or (zone and zone.scale != scale):
            entry = {"name": DRAWN[self.table], "where": region_of(before | cells), "scale": scale}
            is_on = zone not in self.lifted if zone else bool(self.in_force or not self.lifted)
            self._replace(zone, entry, on=is_on)

    def erase(self, cells: np.ndarray, land: np.ndarray) -> None:
        """Take cells out of every zone that is in force or switched off."""
        for zone in self.in_force + self.lifted:
            if cells.flat[zone.region.cells].any():
                left, fine = self.cells([zone]) & ~cells, {}
                if zone.region.pixels:  # What is left keeps its outline on the fine map.
                    where = where_of(self.entries[zone.index])
                    whole = where.get("within", where) if isinstance(where, dict) else where
                    left, fine = (zone.region.dense() > 0) & ~cells, {"within": whole}
                entry = self._copy(zone, "scale", "end") | {"where": region_of(left) | fine}
                self._replace(
                    zone, entry if (left & land).any() else None, on=zone in self.in_force
                )

    def switch(self, on: bool) -> None:
        """Lift all the zones in force, or bring back all those that were lifted."""
        for zone in self.lifted if on else self.in_force:
            entry = self._copy(zone, "where", "scale")
            self._replace(zone, entry, on=on)

    def set_factor(self, name: str, factor: float) -> None:
        """Scale a parameter everywhere."""
        entry = {"name": FACTOR + name, "where": "everywhere", "scale": {name: factor}}
        self._replace(self.factors.get(name), entry, on=True)

    def from_the_start(self, original: list[Table]) -> list[Table]:
        """Return the scenario's own entries as they were, and the editor's as they are now."""
        own = [entry for entry in original if not _is_editors(entry.get("name", ""))]
        now = [*self.in_force, *self.lifted, *self.factors.values()]
        return own + [
            _timed(self._copy(zone, "where", "scale"), 0.0, on=zone not in self.lifted)
            for zone in now
            if _is_editors(zone.name)
        ]

    def _copy(self, zone: Zone, *keys: str) -> Table:
        entry = self.entries[zone.index]
        return {"name": zone.name.removesuffix(_OFF), **{k: entry[k] for k in keys if k in entry}}

    def _replace(self, zone: Zone | None, entry: Table | None, *, on: bool) -> None:
        self.is_changed = True
        new = None if entry is None else _timed(entry, self._t, on=on)
        if zone is not None:
            old = self.entries[zone.index]
            if zone in self.lifted or zone.start == self._t:  # It has no past to keep.
                ended = old | self._copy(zone) | {"start": 0.0, "end": 0.0}
                self.entries[zone.index] = new or ended
                return
            self.entries[zone.index] = old | {"end": self._t}
        if new is not None:
            self.entries.append(new)


def _timed(entry: Table, t: float, *, on: bool) -> dict[str, Any]:
    if on:
        return entry | {"start": t}
    return entry | {"name": entry["name"] + _OFF, "start": 0.0, "end": 0.0}


def _is_drawn(name: str) -> bool:
    return name.removesuffix(_OFF) in DRAWN.values()


def _is_editors(name: str) -> bool:
    return _is_drawn(name) or name.startswith(FACTOR)
