"""The tools that change a run's map."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiler import evaluate
from ..errors import InputError
from ..model import Groups
from ..schema import Wall, check_choice, check_number, seeded_shares
from .brush import stroke
from .curves import by_group
from .roles import Roles
from .timeline import Timeline
from .zone_edits import ZoneTable, region_of

Where = np.ndarray | str
# Residents move along grad(u/population), so a cell must keep some.
_REMOVED_RESIDENTS = 0.99


class Editor:
    """The part of a `Session` that draws. Each tool acts now, and is one step of undo."""

    _timeline: Timeline
    _roles: Roles

    def brush(self, points: Any, *, radius: float = 0.0) -> np.ndarray:
        """Return the cells under a stroke of the brush, to pass to a tool as `where`.

        Args:
            points: A point (x, y), or a list of points that straight lines join. In 1D a point is
                a number.
            radius: How far from the path a cell's centre may lie, in the grid's units of length.
                Every cell that the path crosses counts too, so even the thinnest wall is tight.

        Returns:
            An array of the grid's shape, True for the cells under the stroke.
        """
        return stroke(self._timeline.now.scenario.grid, points, radius)

    def seed(
        self, point: Any, *, radius: float = 0.0, share: float = 0.1, move: str | None = None
    ) -> None:
        """Start an outbreak around a point.

        Args:
            point: The centre (x, y), or x in 1D.
            radius: The outbreak's radius. With 0, it is the one cell that holds the point.
            share: The share that is infected, over 0 and at most 1, of the people within the
                radius who are in the compartment that `move` starts from.
            move: Where the cases come from and go to, as in "S -> I". With "-> I" they arrive from
                outside, and number `share` times all the people there. By default it is the move
                of the scenario's first outbreak, or else one that follows the model's infection.
                It acts in all groups, unless it names some, as "S[child] -> I" does.

        Raises:
            InputError: If there is nobody to infect there.
        """
        now, move = self._timeline.now, move or self._roles.moves[0]
        grid, model = now.scenario.grid, now.scenario.model
        if np.size(point) != grid.dim:
            raise InputError(f"point: expected {'x' if grid.dim == 1 else '(x, y)'}.")
        if not 0 < check_number(share, "share") <= 1:
            raise InputError(f"share: expected more than 0 and at most 1, not {share:g}.")
        cells, domain = self.brush(point, radius=radius) & self._open, now.scenario.plan.domain
        if domain.subgrid and cells.any():  # The outbreak takes only the pixels in its radius.
            cells = seeded_shares(np.ravel(point), radius, domain, self._open)
        source, _, labels = (part.strip() for part in move.partition("->")[0].partition("["))
        if source:
            check_choice(source, "move", model.compartments, "compartment")
            chosen = model.groups.select(labels.removesuffix("]") or {})
            present = (now.data[model.compartments.index(source)][chosen] * cells).sum()
        elif self._roles.healthy:
            present = sum(
                (now.data[model.compartments.index(n)] * cells).sum() for n in self._roles.people
            )
        else:  # The compartments are shares of people that the model does not count.
            entering = move.partition("[")[2].strip().removesuffix("]")
            present = cells.sum() * model.groups.select(entering or {}).sum()
        if present <= 0:
            raise InputError("There is nobody to infect at that point.")
        people = share * float(present * np.prod(grid.discretization))
        place = dict(zip("xy", np.ravel(point).astype(float).tolist(), strict=False))
        with self._timeline.edit("outbreak"):
            self._timeline.simulation.change(
                outbreak={**place, "radius": radius, "people": people, "move": move}
            )

    def add_people(self, where: Where, *, density: float) -> None:
        """Add healthy people. Where the model has a map of residents, they are added to it too.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5". Walls and the sea are left out.
            density: What is added to the density in each of those cells. Groups share it as they
                shared the healthy at time 0.

        Raises:
            InputError: If the model has no healthy compartment and no map of residents.
        """
        names = [name for name in (self._roles.healthy, self._roles.residents) if name]
        if not names:
            raise InputError("This model has no healthy compartment and no map of residents.")
        amounts: dict[str, Any] = dict.fromkeys(names, density)
        if groups := self._timeline.now.scenario.model.groups:
            check_number(density, "density", least=0)
            amounts = {name: _table(groups, density * self._shares(name)) for name in names}
        self._change("people", self._cells(where) & self._open, add=amounts)

    def remove_people(self, where: Where) -> None:
        """Remove everybody, or 99 in 100 where the model has a map of residents.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5".
        """
        roles = self._roles
        shares = dict.fromkeys(roles.people, 1.0)
        if roles.residents:
            names = [*(roles.people if roles.healthy else ()), roles.residents]
            shares = dict.fromkeys(names, _REMOVED_RESIDENTS)
        self._change("erasing", self._cells(where) & self._open, remove=shares)

    def add_wall(self, where: Where) -> None:
        """Close cells. Their people step aside, into the nearest open cell.

        In a model without a healthy compartment, whose state is a share of the people, what the
        cells hold is removed instead. A kernel reaches across a wall.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5".
        """
        # Without a healthy compartment the state is a share, which must not pile up.
        fate = {} if self._roles.healthy else {"people": "remove"}
        self._change("wall", self._cells(where) & self._open, wall=True, **fate)

    def add_road(self, where: Where, *, movement: float = 20.0) -> None:
        """Extend the drawn road, along which people move faster.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5".
            movement: The factor on movement. All strokes form one road, so it applies to the
                earlier ones too.

        Raises:
            InputError: If no flux has a parameter as its factor, as `d` is in `-d*grad(S)`.
        """
        if not self._roles.movement:
            raise InputError(
                "A road needs a flux with a parameter as its factor, as in -d*grad(S)."
            )
        self._paint("road", "roads", where, dict.fromkeys(self._roles.movement, movement))

    def add_quarantine(self, where: Where, *, movement: float = 0.0, contacts: float = 0.3) -> None:
        """Extend the drawn quarantine, in which people move and meet less.

        All strokes form one zone, so the factors apply to the earlier ones too. While the
        quarantine is switched off, what is drawn waits for `switch_quarantine(True)`.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5".
            movement: The factor on movement and on travel in and out, where 0 stops them.
            contacts: The factor on the rates of infection.

        Raises:
            InputError: If no flux and no rate of infection has a parameter as its factor.
        """
        scale = dict.fromkeys((*self._roles.movement, *self._roles.flows), movement)
        scale |= dict.fromkeys(self._roles.contacts, contacts)
        if not scale:
            raise InputError(
                "A quarantine needs a flux or an infection with a parameter as factor."
            )
        self._paint("quarantine", "zones", where, scale)

    def switch_quarantine(self, on: bool) -> None:
        """Lift every zone in force, the scenario's own too, or bring back those lifted.

        A zone of the scenario that is switched loses its trigger and its `end`.

        Args:
            on: False lifts the zones, and True brings them back.
        """
        zones = ZoneTable(self._timeline.simulation, "zones")
        zones.switch(on)
        with self._timeline.edit("switch"):
            self._adopt(zones)

    def erase(
        self, where: Where, *, walls: bool = True, roads: bool = True, quarantine: bool = True
    ) -> None:
        """Erase walls, roads and zones, the scenario's own too.

        The sea, or any other cell outside the mask, stays.

        Args:
            where: An array of True and False such as `brush` returns, or a condition such as
                "x < 5".
            walls: Whether to open the walls there. Their cells are left empty.
            roads: Whether to take the cells out of the roads in force.
            quarantine: Whether to take the cells out of the zones that are in force or lifted.
        """
        cells, timeline = self._cells(where), self._timeline
        with timeline.edit("erasing"):
            if walls and (closed := cells & self._land & self._walled).any():
                timeline.simulation.change(where=region_of(closed), wall=False)
            for table in ["roads"] * roads + ["zones"] * quarantine:
                zones = ZoneTable(timeline.simulation, table)
                zones.erase(cells, self._land)
                self._adopt(zones)

    @property
    def _open(self) -> np.ndarray:
        mask = self._timeline.simulation.mask
        assert mask is not None  # An editable run always has one.
        return mask

    @property
    def _walled(self) -> np.ndarray:
        """The closed cells, and those that a wall on the fine map cuts."""
        simulation, cut = self._timeline.simulation, np.zeros_like(self._open)
        for event in simulation.scenario.plan.events:
            if isinstance(event, Wall) and event.time <= simulation.t:
                cut.flat[event.region.cells] = event.closes and event.region.pixels is not None
        return cut | ~self._open

    @property
    def _land(self) -> np.ndarray:
        """The cells that are open unless a wall stands on them."""
        mask = self._timeline.now.scenario.plan.mask
        return np.ones_like(self._open) if mask is None else mask | self._open

    def _shares(self, name: str) -> np.ndarray:
        """Return what one more person adds to the healthy, or to the residents, in each group."""
        now, roles = self._timeline.now, self._roles
        model, grid = now.scenario.model, now.scenario.grid
        first = dict(zip(model.compartments, by_group(now.curves)[..., 0], strict=True))
        if name == roles.healthy:
            weights = first[name] if first[name].any() else np.ones(model.groups.count)
            return np.reshape(weights / weights.sum(), model.groups.shape)
        # A map that all groups share may count everybody, or the people of one group.
        values = self._timeline.simulation.values
        found = evaluate(name, grid, values, groups=model.groups, what=name) * self._open
        totals = np.broadcast_to(found, (*model.groups.shape, *grid.shape))
        totals = totals.reshape(*model.groups.shape, -1).sum(axis=-1)
        if roles.healthy:
            whole = sum(now.data[model.compartments.index(each)].sum() for each in roles.people)
        else:
            whole = totals.sum() if np.ptp(totals) else totals.max()
        return totals / whole if whole > 0 else np.ones_like(totals)

    def _cells(self, where: Where) -> np.ndarray:
        grid = self._timeline.now.scenario.grid
        if isinstance(where, str):
            found = evaluate(where, grid, self._timeline.simulation.values, what="where")
            return np.broadcast_to(found, grid.shape) != 0
        cells = np.asarray(where)
        if cells.dtype != bool or cells.shape != grid.shape:
            raise InputError(
                f"where: expected a condition, or an array of True and False of shape {grid.shape}."
            )
        return cells

    def _change(self, label: str, cells: np.ndarray, **action: Any) -> None:
        if cells.any():
            with self._timeline.edit(label):
                self._timeline.simulation.change(where=region_of(cells), **action)

    def _paint(self, label: str, table: str, where: Where, scale: dict[str, float]) -> None:
        zones = ZoneTable(self._timeline.simulation, table)
        zones.paint(self._cells(where) & self._land, scale)
        with self._timeline.edit(label):
            self._adopt(zones)

    def _adopt(self, zones: ZoneTable) -> None:
        if zones.is_changed:
            self._timeline.amend(**{zones.table: zones.entries})


def _table(groups: Groups, values: np.ndarray) -> Any:
    """Write a number for each group as a scenario does."""
    if not np.ptp(values):
        return float(values.flat[0])
    axis = list(groups.axes)[-values.ndim]
    return {axis: [_table(groups, np.asarray(each)) for each in values]}
