"""Kernels given as `flows`: a table of trips between the scenario's regions, or a model of one."""

from __future__ import annotations

import datetime
import hashlib
import warnings
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming
from ..model import symbol
from . import checks
from .changes import Event, NewValues
from .checks import Table
from .reader import Reader, names_in, needs
from .region import Region
from .run_table import days_since
from .zones import Zone

if TYPE_CHECKING:
    from ..operators import Districts, Travel, Trips

_SAME = 1e-6


def read_travel(
    name: str, spec: Table, zones: list[Zone], changes: list[Event], reader: Reader
) -> Travel:
    """Read `{ flows = ... }`, and cut its regions by the zones that scale it."""
    from ..operators import MODEL_KEYS, TABLE_KEYS, Travel, modelled_trips

    key, given = f"model.kernels.{name}", spec["flows"]
    model = given if isinstance(given, str) and given in MODEL_KEYS else None
    if isinstance(given, str) and "share" in spec:
        checks.choice(given, f"{key}.flows", MODEL_KEYS, "model of travel with a share")
    checks.table(spec, key, ["flows", *((*MODEL_KEYS[model], "regions") if model else TABLE_KEYS)])
    if not reader.regions:
        raise InputError(f"{key}: flows go between regions. Name them under [regions].")
    people = _residents(key, reader)
    borders = {zone.region.digest: zone.region for zone in zones if name in zone.scale}
    if model:
        names = spec.get("regions", list(reader.regions))
        if not isinstance(names, list):
            raise InputError(f'{key}.regions: expected a list such as ["north", "south"].')
        names = [checks.choice(str(n), f"{key}.regions", reader.regions, "region") for n in names]
        options = {k: reader.number(spec[k], f"{key}.{k}") for k in MODEL_KEYS[model] if k in spec}
        for option in options:
            _check_unchanged(spec[option], f"{key}.{option}", name, changes, reader)
    with naming(key):
        if model:
            whole = _districts(names, people, {}, reader)
            times, tables = np.zeros(1), [modelled_trips(model, options, whole, reader.domain.grid)]
        else:
            names, times, tables = _table(spec, key, reader)
        return Travel.of(_districts(names, people, borders, reader), times, tables)


def _check_unchanged(value: Any, key: str, name: str, changes: list[Event], reader: Reader) -> None:
    """Refuse a change to a parameter that only shapes the trips, since it would do nothing."""
    others = needs(reader.model.parameters, reader.values)
    own = needs(names_in(reader.expression(value, key)), reader.values) - others
    for change in changes:
        if isinstance(change, NewValues) and (changed := own & change.values.keys()):
            raise InputError(
                f"{change.key}.set.{min(changed)}: {key} is worked out once, so this would not "
                f"change the trips. Use a zone with a start and scale = {{ {name} = ... }}."
            )


def _residents(key: str, reader: Reader) -> np.ndarray:
    """Return the people in each cell that is ever open, or on all the land of a real place."""
    if "population" not in reader.declared:
        raise InputError(
            f"{key}: flows need the map 'population', which counts each region's residents and "
            "spreads its visitors. Add it under [maps], in people per unit of length or area, as "
            "in population = 1000."
        )
    domain, extent = reader.domain, reader.extent
    with naming(key):
        density = np.broadcast_to(
            reader.fixed_field(symbol("population"), "population"), domain.grid.shape
        )
    if domain.place is None and extent is not None:
        density = np.where(extent, density, 0.0)
    elif extent is not None and (lost := density[~extent].sum() / density.sum()) > 0.01:
        warnings.warn(
            f"{key}: grid.mask leaves out {lost:.0%} of the people. They visit nobody, and trips "
            "to their cells are spent at home.",
            PdespreadWarning,
            stacklevel=2,
        )
    if density.min() < 0:
        raise InputError(f"{key}: the map 'population' is negative, down to {density.min():g}.")
    return density * domain.cell_volume


def _table(spec: Table, key: str, reader: Reader) -> tuple[list[str], np.ndarray, list[Trips]]:
    from ..operators import counted_trips, given_flows

    given, start = spec["flows"], reader.run.start_date

    def read() -> tuple[np.ndarray, tuple[Trips, ...], np.ndarray]:
        source = reader.sources.path(given) if isinstance(given, str) else given
        flows = given_flows(source, spec, reader.regions, start.year if start else None)
        if flows.times is not None and flows.times.dtype == object:
            flows = flows._replace(times=np.array([reader.time(t, key) for t in flows.times]))
        words = f"{source}, line" if isinstance(given, str) else "row"
        names, times, tables = counted_trips(flows, reader.regions, spec.get("rename", {}), words)
        # As an array, the choice of regions enters the digest that guards a resumed run.
        return times, tuple(tables), np.isin(list(reader.regions), names)

    if isinstance(given, str):
        request = ["flows", spec, list(reader.regions), start and start.year]
        times, tables, is_named = reader.sources.get(request, read)
    else:
        times, tables, is_named = read()
    names = list(compress(reader.regions, is_named))
    if times.dtype.kind == "M":
        dates: list[datetime.datetime] = times.tolist()
        times = np.array([days_since(start, date, key) for date in dates])
    if times[0] > reader.run.until and len(times) > 1:
        raise InputError(
            f"the table starts at time {times[0]:g}, after the run has ended. Give its times in "
            "the model's units or as dates, or choose one with where."
        )
    if times[0] > 0 and len(times) > 1:
        warnings.warn(
            f"{key}: the table starts at time {times[0]:g}, so its first flows hold until then.",
            PdespreadWarning,
            stacklevel=2,
        )
    return names, times, list(tables)


def _districts(
    names: list[str], people: np.ndarray, zones: dict[bytes, Region], reader: Reader
) -> Districts:
    """Return the districts, which the variants of a sweep share."""
    from ..operators import Districts

    regions = {name: reader.regions[name] for name in names}
    digests = [people.tobytes(), *(each.digest for each in regions.values()), b"zones", *zones]

    def build() -> list[Districts]:  # A list stays out of the digest of the files.
        parts = {name: (each.cells, each.weights) for name, each in regions.items()}
        find = partial(_inside, list(regions.values()), people, reader.domain.subgrid)
        return [Districts(parts, people, [(k, partial(find, z)) for k, z in zones.items()])]

    request = ["districts", names, hashlib.sha256(b"".join(digests)).hexdigest()]
    return reader.sources.get(request, build)[0]


def _inside(regions: list[Region], people: np.ndarray, subgrid: Any, zone: Region) -> np.ndarray:
    """Return the share inside a zone of the people that each region has in each of its cells."""
    owners = np.repeat(np.arange(len(regions)), [each.cells.size for each in regions])
    if zone.digest in (digests := [each.digest for each in regions]):
        return 1.0 * (owners == digests.index(zone.digest))
    coarse = _by_shares(regions, people, zone)[-1]
    if subgrid is None or zone.pixels is None:
        return coarse
    fine = [each.on_pixels(subgrid) for each in regions]
    of_pixels, pixels, weights, inside = _by_shares(fine, subgrid.fine.population, zone.pixels)
    pieces = owners * people.size + np.concatenate([each.cells for each in regions])
    wanted = of_pixels * people.size + subgrid.home.flat[pixels]
    index = np.minimum(np.searchsorted(pieces, wanted), len(pieces) - 1)
    weights = weights * (pieces[index] == wanted)
    part, whole = (np.bincount(index, each, len(pieces)) for each in (weights * inside, weights))
    return np.divide(part, whole, out=coarse, where=whole > 0)


def _by_shares(regions: list[Region], people: np.ndarray, zone: Region) -> tuple[np.ndarray, ...]:
    """Return the region, the cell, the people and the share inside a zone of each piece of a cell.

    A cell's share in the zone goes first to the regions that the zone holds whole, so a zone that
    is drawn along borders takes nothing from across them.
    """
    owners = np.repeat(np.arange(len(regions)), [each.cells.size for each in regions])
    cells = np.concatenate([each.cells for each in regions])
    shares = np.concatenate([each.weights for each in regions])
    density, zoned = people.flat[cells], zone.dense().flat[cells]
    missing = np.bincount(owners, density * np.maximum(shares - zoned, 0))
    is_whole = (missing <= _SAME * np.bincount(owners, density * shares))[owners]
    taken = np.bincount(cells, shares * is_whole)[cells]
    first = np.minimum(zoned / np.maximum(taken, 1e-300), 1)
    rest = np.clip((zoned - taken) / np.maximum(1 - taken, _SAME), 0, 1)
    return owners, cells, density * shares, np.where(is_whole, first, rest)
