"""The points of a sweep: a grid of values, or a list."""

from __future__ import annotations

import datetime
import itertools
import json
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, naming
from ...files import Table
from ...schema import plain, read_value

MAX_POINTS = 1_000_000
_FORMS = "Write start:stop:count, start:stop:count:log, or values with commas between them."


@dataclass(frozen=True)
class Points:
    """The values of each name: along its own axis in a grid, and point by point in a list."""

    values: dict[str, list[Any]]
    is_grid: bool

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: int) -> dict[str, Any]:
        if not self.is_grid:
            return {name: values[index] for name, values in self.values.items()}
        point = dict.fromkeys(self.values)
        for name, values in reversed(self.values.items()):
            index, position = divmod(index, len(values))
            point[name] = values[position]
        return point

    def labels(self, name: str) -> np.ndarray:
        """Return the values of one name as numbers if all are, and otherwise as text."""
        values = self.values[name]
        if all(type(value) in (int, float) for value in values):
            return np.array(values)
        return np.array(list(map(_label, values)))

    def column(self, name: str) -> np.ndarray:
        """Return the label of one name at every point."""
        labels = self.labels(name)
        if not self.is_grid:
            return labels
        along = [-1 if other == name else 1 for other in self.values]
        return np.broadcast_to(labels.reshape(along), self.shape).ravel()

    def samples(self, most: int = 20) -> list[dict[str, Any]]:
        """Return some points, spread over the sweep."""
        indices = np.linspace(0, len(self) - 1, min(most, len(self))).round().astype(int)
        return [self[index] for index in indices.tolist()]


def read_points(vary: Any) -> Points:
    """Read a table of axes as a grid; read a list of points, a data frame or a file as a list."""
    if isinstance(vary, Points):
        return vary
    if isinstance(vary, str | os.PathLike):
        from ...files import read_table

        return points_in(read_table(vary))
    if hasattr(vary, "columns"):
        check_count(len(vary))
        return _listed({name: list(vary[name]) for name in vary.columns})
    if isinstance(vary, Mapping) and vary:
        axes = {name: _axis(values, name) for name, values in vary.items()}
        check_count(math.prod(map(len, axes.values())))
        return Points({_name(name): _values(axis, name) for name, axis in axes.items()}, True)
    rows = list(_bounded(vary)) if isinstance(vary, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and row for row in rows):
        raise InputError(
            'Give the values to vary as a grid, {"beta": [0.2, 0.3]}, '
            'or as a list of points, [{"beta": 0.2}, {"beta": 0.3}].'
        )
    for index, row in enumerate(rows):
        if row.keys() != rows[0].keys():
            raise InputError(
                f"Every point needs the same names. Point 0 has {', '.join(map(str, rows[0]))}, "
                f"and point {index} has {', '.join(map(str, row))}."
            )
    return _listed({name: [row[name] for row in rows] for name in rows[0]})


def points_in(table: Table) -> Points:
    """Return the rows of a table of numbers, whose header names what varies."""
    check_count(len(table))
    return _listed({name: table.numbers(name).tolist() for name in table.columns if name})


def check_count(count: int) -> None:
    """Refuse a sweep with too many points."""
    if count > MAX_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}. Use fewer values."
        )


def _listed(columns: Mapping[Any, Sequence[Any]]) -> Points:
    if not columns or not all(map(len, columns.values())):
        raise InputError("The list of points is empty.")
    return Points({_name(name): _values(column, name) for name, column in columns.items()}, False)


def _label(value: Any) -> str:
    return str(value) if isinstance(value, str | datetime.date) else json.dumps(value, default=str)


def _name(name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{name!r} is not a name or a dotted path such as zones.0.start.")
    return name


def _bounded(values: Iterable[Any]) -> Any:
    if isinstance(values, Sized):
        check_count(len(values))
        return values
    first = list(itertools.islice(values, MAX_POINTS + 1))
    if len(first) > MAX_POINTS:
        raise InputError(f"The sweep has more than the limit of {MAX_POINTS:,} points.")
    return first


def _axis(values: Any, name: Any) -> Any:
    with naming(str(name)):
        if isinstance(values, str):
            values = _read_text(values)
        elif isinstance(values, Mapping) or not np.iterable(values):
            values = [values]
        values = _bounded(values)
        if not len(values):
            raise InputError("it has no values.")
    return values


def _values(given: Any, name: str) -> list[Any]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    values = [value if type(value) is float else plain(value) for value in values]
    for value in values:
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            raise InputError(f"{name}: {value} is not a value. Give finite numbers.")
        if isinstance(value, numbers.Integral) and abs(int(value)) > 2**62:
            raise InputError(f"{name}: a whole number is too large. Write it like 1e20.")
    return values


def _read_text(text: str) -> Any:
    if ":" in text and not re.search(r"[\"'{/\\]", text):
        return _read_range(text)
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise InputError(f"a value is missing in '{text}'. {_FORMS}")
    return [read_value(item) for item in items]


def _read_range(text: str) -> np.ndarray:
    parts = [part.strip() for part in text.replace("−", "-").split(":")]
    is_log = len(parts) == 4 and parts[3].lower() == "log"
    try:
        start, stop, count = map(float, parts[:3] if is_log else parts)
    except ValueError:
        mend = "Write decimals with a point." if "," in text else _FORMS
        raise InputError(f"cannot read '{text}'. {mend}") from None
    if not (count >= 1 and count.is_integer()):
        raise InputError(f"the last number in '{text}' is the count of values, not a step.")
    check_count(int(count))
    if not math.isfinite(stop - start) or (count == 1) != (start == stop):
        raise InputError(f"'{text}' needs two different, finite ends and a count of 2 or more.")
    if is_log:
        if min(start, stop) <= 0:
            raise InputError(f"both ends of the logarithmic range '{text}' must be positive.")
        return np.array([float(f"{v:.14g}") for v in np.geomspace(start, stop, int(count))])
    # Rounding makes 0 exactly 0, and 0.3 the number that a user would type.
    values, size = np.linspace(start, stop, int(count)), max(abs(start), abs(stop), 1e-200)
    values[1:-1] = values[1:-1].round(14 - math.ceil(math.log10(size))) + 0.0
    return values
