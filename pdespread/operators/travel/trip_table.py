"""A table of head counts between regions: its forms, and its checks."""

from __future__ import annotations

import numbers
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import files
from ...errors import InputError, PdespreadWarning, suggest

TABLE_KEYS = (
    *("from", "to", "people", "time", "where", "transpose", "rename"),
    *("encoding", "decimal", "date_format", "sheet"),
)
_ALL = "*"
_FORMS = (
    'expected a file, "gravity", "radiation", rows such as [["north", "south", 120]], or a table '
    "such as { north = { south = 120 } }."
)


class Trips(NamedTuple):
    """The people who go from one region to another, by the regions' indices, with no pair twice."""

    origins: np.ndarray
    destinations: np.ndarray
    people: np.ndarray


def region_finder(regions: Collection[str]) -> Callable[[str], str | None]:
    """Return a function from a table's name or code to its region, if there is just one."""
    alike = defaultdict(list)
    for region in regions:
        alike[files.name_key(region)].append(region)

    @cache
    def find(name: str) -> str | None:
        found = [name] if name in regions else alike.get(files.name_key(name), [])
        return found[0] if len(found) == 1 else None

    return find


def given_flows(
    given: Any, options: Mapping[str, Any], regions: Collection[str], year: int | None = None
) -> files.Flows:
    """Read a file, a data frame, rows [from, to, people] or [time, ...], or {from: {to: n}}."""
    for key in options.keys() & TABLE_KEYS:
        kind = {"where": Mapping, "rename": Mapping, "transpose": bool}.get(key, str)
        is_joined = key in ("from", "to") and isinstance(options[key], list) and options[key]
        if not all(isinstance(v, kind) for v in (options[key] if is_joined else [options[key]])):
            words = {str: "text in quotes", bool: "true or false"}.get(kind, '{ "name" = "..." }')
            raise InputError(f"{key}: expected {words}, not {options[key]!r}.")
    find = region_finder(regions)
    if isinstance(given, str | os.PathLike):
        return files.read_flows(Path(given), options, lambda name: bool(find(name)), year)
    if hasattr(given, "columns") and hasattr(given, "itertuples"):
        return files.frame_flows(given, options, lambda name: bool(find(name)), year)
    for key in sorted((options.keys() & TABLE_KEYS) - {"rename"}):
        raise InputError(f"{key}: this key goes with a file. Remove it.")
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        given = [(a, b, people) for a, row in given.items() for b, people in row.items()]
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, list | tuple) or not rows:
        raise InputError(_FORMS)
    for line, row in enumerate(rows, 1):
        if not isinstance(row, list | tuple) or not 3 <= len(row) == len(rows[0]) <= 4:
            raise InputError(
                f"row {line} is {row!r}. Write all as [from, to, people], or all as "
                "[time, from, to, people]."
            )
        if not isinstance(row[-1], numbers.Real) or isinstance(row[-1], bool):
            raise InputError(f"row {line}: {row[-1]!r} is not a number of people.")
    *times, origins, destinations, people = zip(*rows, strict=True)
    return files.listed_flows(
        [*map(str, origins)],
        [*map(str, destinations)],
        np.array(people, float),
        np.arange(1, len(rows) + 1),
        np.array(times[0], object) if times else None,
    )


def counted_trips(
    flows: files.Flows, regions: Collection[str], rename: Mapping[str, Any], source: str
) -> tuple[list[str], np.ndarray, list[Trips]]:
    """Return the regions that a table names, its times in order, and the trips at each.

    Repeated pairs are added up. Totals, and trips within a region, count for nothing. A table
    without times has the one time 0. `source` opens a message, as "x.csv, line" or "row".
    """
    import scipy.sparse

    targets = _match(flows, regions, rename, source)
    named = set(targets)
    names = [name for name in regions if name in named]
    position = {name: k for k, name in enumerate(names)} | {"": -1}
    index = np.array([position[name] for name in targets], int)
    origins, destinations = index[flows.origins], index[flows.destinations]
    for k in np.flatnonzero(~np.isfinite(flows.people) | (flows.people < 0))[:1]:
        raise InputError(
            f"{source} {flows.lines[k]}: {flows.people[k]:g} people go from "
            f"'{flows.names[flows.origins[k]]}' to '{flows.names[flows.destinations[k]]}'. "
            "A number of people cannot be negative, and must be finite."
        )
    counts = (origins >= 0) & (destinations >= 0) & (origins != destinations)
    if flows.people.size and not names:
        raise InputError("every row is left out. Check rename and [regions].")
    if not flows.people[counts].any() and flows.people[flows.origins != flows.destinations].any():
        warnings.warn(
            "Nobody travels: no row of the table of flows is left that joins two regions. Check "
            "rename and [regions].",
            PdespreadWarning,
            stacklevel=2,
        )
    times, of_row = np.zeros(1), np.zeros(len(origins), int)
    if flows.times is not None:
        times, of_row = np.unique(flows.times, return_inverse=True)
    order = np.argsort(of_row, kind="stable")
    tables = []
    for rows in np.split(order, np.searchsorted(of_row[order], np.arange(1, len(times)))):
        rows = rows[counts[rows] & (flows.people[rows] > 0)]
        pairs, shape = (origins[rows], destinations[rows]), (len(names) + 1,) * 2
        table = scipy.sparse.csr_array((flows.people[rows], pairs), shape).tocoo()
        tables.append(Trips(table.row, table.col, table.data))
    return names, times, tables


def _match(
    flows: files.Flows, regions: Collection[str], rename: Mapping[str, Any], source: str
) -> list[str]:
    """Return the region of each of a table's names, or "" if its rows are left out."""
    find, given = region_finder(regions), {}
    present = {*map(files.name_key, flows.names), _ALL}
    for name, target in rename.items():
        if files.name_key(name) not in present:
            raise InputError(f"rename: the table has no '{name}'.{suggest(name, flows.names)}")
        given[files.name_key(name)] = "" if target in ("", None) else find(str(target))
        if given[files.name_key(name)] is None:
            raise InputError(f"rename: there is no region '{target}'.{suggest(target, regions)}")
    targets = [
        given.get(files.name_key(name), find(name) or ("" if files.is_total(name) else None))
        for name in flows.names
    ]
    unknown = [k for k, target in enumerate(targets) if target is None]
    if unknown and _ALL not in given:
        name, others = flows.names[unknown[0]], [f"'{flows.names[k]}'" for k in unknown[1:]]
        rows = (flows.origins == unknown[0]) | (flows.destinations == unknown[0])
        if not name:
            raise InputError(
                f"{source} {flows.lines[rows][0]}: the home or the destination is missing. Fill it "
                'in, or keep such travellers at home with rename = { "" = "" }.'
            )
        more = f" Nor is there {', '.join(others[:8])}{', ...' * (len(others) > 8)}." * bool(others)
        raise InputError(
            f"{source} {flows.lines[rows][0]}: there is no region '{name}', whose rows hold "
            f"{flows.people[rows].sum():,.10g} people.{suggest(name, regions)}{more} Say where "
            f'they belong with rename = {{ "{name}" = "REGION" }}, keep them at home with '
            f'{{ "{name}" = "" }}, or do so for all unknown names with {{ "*" = "" }}.'
        )
    return [(given[_ALL] if target is None else target) or "" for target in targets]


def check_trips(trips: Trips, names: list[str], residents: np.ndarray, when: str = "") -> None:
    """Refuse more commuters than residents, and visits to a region where nobody lives."""
    away = np.bincount(trips.origins, trips.people, len(names))
    for home in np.flatnonzero(away > residents * (1 + 1e-9))[:1]:
        most = np.where(trips.origins == home, trips.people, 0).argmax()
        raise InputError(
            f"{away[home]:,.10g} commuters leave '{names[home]}'{when}, which has "
            f"{residents[home]:,.7g} residents in the map 'population'. The largest entry is "
            f"{trips.people[most]:,.10g}, to '{names[trips.destinations[most]]}'. The table must "
            "count people, and the map must be people per unit of area."
        )
    for k in np.flatnonzero(residents[trips.destinations] == 0)[:1]:
        name = names[trips.destinations[k]]
        raise InputError(
            f"{trips.people[k]:,.10g} people go from '{names[trips.origins[k]]}' to '{name}'"
            f"{when}, where the map 'population' has nobody, so they cannot be spread over it. "
            f'Give it residents, or keep them at home with rename = {{ "{name}" = "" }}.'
        )
    if 0 < trips.people.max(initial=0) <= 1 and np.median(residents) > 1000 and not when:
        warnings.warn(
            "No entry of the table of flows is above 1, but it is read as numbers of people. "
            "If it holds shares, multiply each by the residents of its home.",
            PdespreadWarning,
            stacklevel=2,
        )
