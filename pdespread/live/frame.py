"""What the worker hands to the window: a moment, and the map and values that go with it."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

import numpy as np

from .controls import Control, parameter_notes, read_controls
from .curves import Curves, added_up
from .roles import Roles
from .session import Session
from .timeline import Moment
from .zone_edits import ZoneTable


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same for as long as a scenario is open."""

    roles: Roles
    notes: dict[str, str]
    density: float  # of the more crowded places, as a default for painting people


@dataclass(frozen=True, eq=False)
class Layers:
    """The cells of each kind, and the values. They change only at edits and events."""

    open: np.ndarray
    walls: np.ndarray
    roads: np.ndarray
    quarantine: np.ndarray
    lifted: np.ndarray
    scales: dict[str, dict[str, object]]  # of the drawn "zones" and "roads"
    controls: dict[str, Control]


@dataclass(frozen=True, eq=False)
class Frame:
    """Everything that the window shows."""

    setup: Setup
    layers: Layers
    moment: Moment
    unsaved: bool
    undo: str | None
    redo: str | None


class GroupView:
    """Turns frames into ones without groups, whose densities and curves add up the chosen."""

    def __init__(self, chosen: np.ndarray) -> None:
        self._chosen = chosen
        self._ghosts: dict[Curves, Curves] = {}  # kept, since charts redraw the ones that are new

    def of(self, frame: Frame) -> Frame:
        """Return a frame as it is shown."""
        moment, chosen = frame.moment, self._chosen
        if not chosen.ndim:
            return frame
        self._ghosts = {g: self._ghosts.get(g) or added_up(g, chosen) for g in moment.ghosts}
        rows = moment.data.reshape(len(moment.data), chosen.size, *moment.scenario.grid.shape)
        data = np.zeros_like(rows[:, 0])
        for group in np.flatnonzero(chosen):
            data += rows[:, group]
        curves, ghosts = added_up(moment.curves, chosen), tuple(self._ghosts.values())
        return replace(frame, moment=replace(moment, data=data, curves=curves, ghosts=ghosts))


class Camera:
    """Takes frames of a session, working out again only what may have changed."""

    def __init__(self, session: Session) -> None:
        self._session, self._key = session, self._circumstances(session)
        self._layers = _layers(session)
        scenario, roles = session.scenario, session._roles
        self._setup = Setup(
            roles,
            parameter_notes(scenario),
            _crowded_density(session),
        )

    def take(self) -> Frame:
        """Return the present frame."""
        session, timeline = self._session, self._session._timeline
        if (key := self._circumstances(session)) != self._key:
            self._key, self._layers = key, _layers(session)
        undo, redo = (edits[-1][0] if edits else None for edits in (timeline.past, timeline.future))
        return Frame(self._setup, self._layers, timeline.now, session.unsaved, undo, redo)

    @staticmethod
    def _circumstances(session: Session) -> tuple[object, ...]:
        now = session._timeline.now
        return now.scenario, bisect.bisect_right(now.scenario.plan.stops, now.t), now.checkpoint


def _layers(session: Session) -> Layers:
    simulation = session._timeline.simulation
    zones, roads = ZoneTable(simulation, "zones"), ZoneTable(simulation, "roads")
    return Layers(
        open=session._open,
        walls=session._land & ~session._open,
        roads=roads.cells(roads.in_force) & session._open,
        quarantine=zones.cells(zones.in_force) & session._land,
        lifted=zones.cells(zones.lifted) & session._land,
        scales={each.table: dict(each.drawn.scale) for each in (zones, roads) if each.drawn},
        controls=read_controls(simulation),
    )


def _crowded_density(session: Session) -> float:
    roles, names = session._roles, session.scenario.model.compartments
    if roles.healthy is None:
        return 1.0
    people = sum(session.data[names.index(name)] for name in roles.people)
    people = np.reshape(people, (-1, session.scenario.grid.num_cells)).sum(axis=0)
    inhabited = np.extract(np.greater(people, 0), people)
    return float(f"{np.quantile(inhabited, 0.98):.1g}") if inhabited.size else 1.0
