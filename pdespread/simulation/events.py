"""Carry out the events of a plan: new values, outbreaks, painted densities and walls."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..schema import NewValues, Outbreak, Paint, ScheduleRow, Wall, check_open
from .environment import Environment
from .fine_faces import Barrier, homes_past
from .lags import held_before_start


def apply_events(environment: Environment, t: float, data: np.ndarray | None) -> None:
    """Apply every event up to and including time `t` that has not happened yet.

    They change the environment, and the densities in `data`. It is None when the past is only
    being retraced.
    """
    environment.t = t
    events = environment.plan.events
    while environment.events_done < len(events) and events[environment.events_done].time <= t:
        match event := events[environment.events_done]:
            case NewValues():
                environment.set_values(event)
            case ScheduleRow() if event.schedule.name not in environment.unscheduled:
                environment.follow_schedule(event.schedule.from_time(event.time))
            case Paint():
                _paint(event, environment, data)
            case Wall():
                _build_wall(event, environment, data)
            case Outbreak() if data is not None and event.people != 0:
                _seed(event, environment, data)
        environment.events_done += 1
    if t == 0:
        environment.values = held_before_start(environment.plan, environment.values)


def apply_pulse(environment: Environment, event: Paint | Outbreak, data: np.ndarray) -> np.ndarray:
    """Return the densities after one event, and change nothing else."""
    later, data = environment.copy(), data.copy()
    later.t = event.time
    if isinstance(event, Paint):
        _paint(event, later, data)
    elif event.people != 0:
        _seed(event, later, data)
    return data


def _paint(paint: Paint, environment: Environment, data: np.ndarray | None) -> None:
    cells, weights = paint.region.cells, paint.region.shares(of_area=not paint.removes)
    if environment.mask is not None:
        if not paint.removes:
            check_open(paint.region, f"{paint.key}.where", environment.mask)
        weights = weights * environment.mask.flat[cells]
    for name, amount in paint.amounts.items():
        # Where all groups get the same, a map that they share stays one map.
        amount = np.reshape(amount, (-1, 1))[: None if np.ptp(amount) else 1]
        if name in environment.values:
            painted = environment.as_array(name, paint.key, by_group=len(amount) > 1)
            environment.values = environment.values | {name: painted}
            flat = painted.reshape(-1, math.prod(paint.region.shape))
        elif data is not None:
            flat = environment.density(data, name)
        else:
            continue
        if paint.removes:
            flat[:, cells] *= 1 - amount * weights
        else:
            flat[:, cells] += amount * weights


def _build_wall(wall: Wall, environment: Environment, data: np.ndarray | None) -> None:
    assert environment.mask is not None
    # On a fine map, a wall that is thinner than a cell closes faces instead.
    environment.barriers = (*environment.barriers, (wall.region, wall.closes))
    before, environment.mask = environment.mask, _mask_after(wall, environment.mask)
    if not environment.mask.any():
        raise InputError(f"{wall.key}.where: this wall would close every cell that is left.")
    closed = before & ~environment.mask
    if data is None or not closed.any():
        return

    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(
        ~environment.mask,
        sampling=environment.plan.domain.grid.discretization,
        return_distances=False,
        return_indices=True,
    )
    refuge = tuple(indices[closed] for indices in nearest)
    model = environment.plan.model
    # Counters, which come last, keep what they have counted where they counted it.
    for name, densities in zip(model.compartments, data, strict=False):
        for density in densities.reshape(-1, *closed.shape):
            if wall.keeps_people and name not in model.auxiliary:
                np.add.at(density, refuge, density[closed])
            density[closed] = 0


def _mask_after(wall: Wall, mask: np.ndarray) -> np.ndarray:
    return mask & (wall.region.dense() < 0.5) if wall.closes else mask | wall.region.whole_cells()


def _walls_at(time: float, environment: Environment) -> tuple[tuple[Barrier, ...], np.ndarray]:
    """Return the barriers and the mask, with the walls that follow an outbreak of the same time."""
    barriers, mask = environment.barriers, environment.mask
    assert mask is not None
    for event in environment.plan.events[environment.events_done :]:
        if isinstance(event, Wall) and event.time <= time:
            barriers, mask = (*barriers, (event.region, event.closes)), _mask_after(event, mask)
    return barriers, mask


def _on_its_side(outbreak: Outbreak, environment: Environment) -> Outbreak:
    """Move an outbreak out of a cell that stands for the other side of a wall or a cordon."""
    if (subgrid := environment.plan.domain.subgrid) is None or outbreak.pixels is None:
        return outbreak
    barriers, mask = _walls_at(outbreak.time, environment)
    if (homes := homes_past(subgrid, barriers, environment.cordons(), mask)) is None:
        return outbreak
    found, own = homes.flat[outbreak.pixels], subgrid.home.flat[outbreak.pixels]
    if (found < 0).all() and mask.flat[own].any():
        warnings.warn(
            f"{outbreak.key}: it lies inside a wall or a cordon that has no cell to itself, so it "
            "spreads as if it lay outside. Use a smaller grid.cell_km.",
            PdespreadWarning,
            stacklevel=2,
        )
    return outbreak if (found < 0).all() else outbreak.counted_in(found, subgrid)


def _centred(outbreak: Outbreak, environment: Environment, data: np.ndarray) -> list[Outbreak]:
    """Share an outbreak at a pixel among the cells round it, unless a barrier is near."""
    subgrid = environment.plan.domain.subgrid
    if subgrid is None or outbreak.pixels is None or outbreak.region:
        return [outbreak]
    shares = subgrid.shares_beside(outbreak.pixels[0])
    cells = [subgrid.home.flat[outbreak.pixels[0]], *shares]
    barriers, mask = _walls_at(outbreak.time, environment)
    closed = [*(region for region, _ in barriers), *environment.cordons()]
    if not mask.flat[cells].all() or any(np.isin(cells, each.cells).any() for each in closed):
        return [outbreak]
    people = outbreak.people * np.array([1.0, *shares.values()])
    if outbreak.source:
        volume = environment.plan.domain.cell_volume
        present = environment.density(data, outbreak.source)[:, cells] * volume
        present = (present * _chosen(outbreak)).sum(axis=0)
        if present[0] < outbreak.people:
            return [outbreak]
        people = np.minimum(people, present)  # The outbreak's own cell gives what others lack.
    people[0] -= people[1:].sum()
    parts = zip(cells, people, strict=True)
    return [replace(outbreak, cells=np.array([cell]), people=n) for cell, n in parts if n > 0]


def _seed(outbreak: Outbreak, environment: Environment, data: np.ndarray) -> None:
    for part in _centred(_on_its_side(outbreak, environment), environment, data):
        _move(part, environment, data)


def _chosen(outbreak: Outbreak) -> Any:
    """Return 1 for the groups that an outbreak acts on and 0 for the others, as a column."""
    return 1.0 if outbreak.groups is None else outbreak.groups.reshape(-1, 1)


def _arrivals(
    outbreak: Outbreak, cells: np.ndarray, environment: Environment, data: np.ndarray
) -> Any:
    """Return each group's share of those who arrive, which is its share of the people there.

    Where nobody lives, the people of the whole grid count, and without any the shares are equal.
    """
    model = environment.plan.model
    if not model.groups:
        return 1.0
    people = np.zeros_like(environment.density(data, outbreak.target))
    for name in model.compartments:
        people += 0 if name in model.auxiliary else environment.density(data, name)
    for counted in (people[:, cells], people, np.ones((len(people), 1))):
        if (totals := counted.sum(axis=1, keepdims=True) * _chosen(outbreak)).sum() > 0:
            break
    return totals / totals.sum()


def _move(outbreak: Outbreak, environment: Environment, data: np.ndarray) -> None:
    cells = (
        outbreak.cells
        if environment.mask is None
        else outbreak.cells[environment.mask.flat[outbreak.cells]]
    )
    if not cells.size:
        raise InputError(f"{outbreak.key}: at time {outbreak.time:g} that point is inside a wall.")
    volume = environment.plan.domain.cell_volume
    target = environment.density(data, outbreak.target)
    shares = np.ones(cells.size)
    if outbreak.region:
        shares = outbreak.region.dense(of_area=outbreak.source is None).flat[cells]
    if outbreak.source is None:
        density = outbreak.people * shares / (shares.sum() * volume)
        target[:, cells] += density * _arrivals(outbreak, cells, environment, data)
        return
    source = environment.density(data, outbreak.source)
    drawn_on = source[:, cells] * shares * _chosen(outbreak)
    present = float(drawn_on.sum()) * volume
    if outbreak.people > present * (1 + 1e-12):
        raise InputError(
            f"{outbreak.key}.people: {outbreak.people:g} are to leave {outbreak.source} at time "
            f"{outbreak.time:g}, but only {present:.6g} are there. Lower it, or widen radius."
        )
    moved = drawn_on * min(outbreak.people / present, 1.0)
    source[:, cells] -= moved
    target[:, cells] += moved if outbreak.regrouping is None else outbreak.regrouping @ moved
