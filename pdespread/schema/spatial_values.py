"""Values that may differ from cell to cell: expressions, arrays, files and painted regions."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, naming
from . import checks
from .by_group import is_by_group, offering_groups, read_grouped
from .document import is_file_name
from .reader import SCHEDULE_HINT, Reader, Value, names_in, needs
from .where import read_region


def read_field(value: Any, key: str, reader: Reader, also: Collection[str] = ()) -> Value:
    """Read a number, an expression, a file, an array or a `{ where = ... }` table.

    With groups, it may also be a matrix, or a table with one of these for each group.
    """
    if is_by_group(value, reader.model.groups):
        return read_grouped(value, key, reader, partial(read_field, reader=reader, also=also))
    if isinstance(value, np.ndarray | list):
        return reader.array(value, key, by_group=True)
    if isinstance(value, dict) and "where" in value:
        return _painted(value, key, reader)
    if isinstance(value, dict) and "file" not in value:
        raise InputError(
            f"{key}: a table here is {{ file = ... }} or {{ where = ..., inside = ... }}, "
            f"not {checks.shown(value)}.{SCHEDULE_HINT if key.startswith('parameters.') else ''}"
            f"{'' if reader.model.groups else ' A value by group needs the table [groups].'}"
        )
    if isinstance(value, dict) or is_file_name(value):
        people = {f"initial.{name}" for name in also if name not in reader.model.auxiliary}
        on_land = ".".join(key.split(".")[:2]) in people and reader.domain.subgrid is not None
        kind = "people" if on_land else "map"
        with offering_groups(value, key, reader.model.groups):
            return reader.on_grid(kind, value, lambda: _map_file(value, key, reader, on_land))
    return reader.expression(value, key, also)


def _painted(spec: checks.Table, key: str, reader: Reader) -> np.ndarray:
    checks.table(spec, key, ["where", "inside", "outside"])
    # A density that is laid evenly goes by area. One that follows the people goes by them.
    is_even = key.startswith("initial.") and not any(
        "population"
        in needs(names_in(reader.expression(spec[side], f"{key}.{side}")), reader.values)
        for side in spec.keys() & {"inside", "outside"}
    )
    share = read_region(spec["where"], f"{key}.where", reader).dense(of_area=is_even)
    inside, outside = (
        reader.fixed_field(
            reader.expression(spec.get(side, default), f"{key}.{side}"), key, by_group=True
        )
        for side, default in (("inside", 1), ("outside", 0))
    )
    painted = share * inside + (1 - share) * outside
    if painted.ndim == share.ndim:
        return painted
    return np.broadcast_to(painted, reader.model.groups.shape + share.shape).copy()


def _map_file(spec: Any, key: str, reader: Reader, on_land: bool) -> np.ndarray:
    from .. import geo

    domain = reader.domain
    with naming(key):
        return geo.read_map(spec, domain.grid, domain.place, reader.sources.base, on_land=on_land)
