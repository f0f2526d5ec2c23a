"""Matrices and values over one axis of groups, read from a file and merged to its labels."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, PdespreadWarning, naming, suggest
from . import checks
from .checks import Table
from .document import is_file_name
from .reader import Reader
from .schedules import TIME_COLUMNS

if TYPE_CHECKING:
    from ..files import Labelled

_TEXT_KEYS = ("file", "encoding", "decimal", "sheet")
_FILE_KEYS = (*_TEXT_KEYS, "column", "where")
_KEYS = (*_FILE_KEYS, "rows", "bands", "merge", "people", "transpose", "reciprocal")
# The names of values that are plainly people, or shares of them.
_OF_PEOPLE = re.compile(
    r"(?i)^initial\.|\bn(?![a-z])|pop|people|person|resident|inhabit|count|size|share|frac|prop"
)


def as_source(given: Any, labels: Sequence[str]) -> Table | None:
    """Return the options of what stands beside an axis, if it is a file or has `rows`."""
    if is_file_name(given):
        return {"file": given}
    is_source = isinstance(given, dict) and given.keys() & {"file", "rows"} - {*labels}
    return given if is_source else None


def schedules_in(
    spec: Table, key: str, labels: Sequence[str], reader: Reader
) -> list[Table] | None:
    """Return each group's schedule, if a file has a column of times and one for each group."""
    from ..files import GroupTable, fold

    def columns() -> list[str]:
        header = GroupTable(reader.sources.path(spec["file"]), options, labels).header or []
        times = [fold(spec["time"])] if "time" in spec else TIME_COLUMNS
        named = [each for each in header if each and fold(each) not in times]
        if len(named) == len(list(filter(None, header))) and "time" not in spec:
            return []
        places = _places(named, labels)
        for label in (label for k, label in enumerate(labels) if k not in places):
            raise InputError(f"{spec['file']} has times, but no column for the group '{label}'.")
        return [named[_only(named, places, k, labels)] for k in range(len(labels))]

    if "file" not in spec or spec.keys() & {*_KEYS} - {*_TEXT_KEYS}:
        return None
    options = {k: checks.text(spec[k], f"{key}.{k}") for k in _TEXT_KEYS if k in spec}
    with naming(key):
        found = reader.sources.get(["group columns", spec, labels], columns)
    return [spec | {"column": column} for column in found] or None


def read_source(spec: Table, key: str, labels: Sequence[str], reader: Reader) -> np.ndarray:
    """Return a matrix or a vector over the groups with these `labels`, in their order."""
    checks.table(spec, key, _KEYS)
    checks.flag(spec.get("reciprocal", False), f"{key}.reciprocal")
    numbers, owners, bands = _banded(spec, key, labels, reader)
    for option in sorted(spec.keys() & {"transpose", "reciprocal"}) if numbers.ndim == 1 else ():
        raise InputError(f"{key}.{option}: this key is for a matrix, and these are single values.")
    if checks.flag(spec.get("transpose", False), f"{key}.transpose"):
        numbers = numbers.T
    members = owners == np.arange(len(labels))[:, None]
    if spec.get("merge", False) is False:
        if "people" in spec:
            raise InputError(f"{key}.people: it weighs the bands of a merge. Add merge = true.")
        return numbers[np.ix_(*[np.argsort(owners)] * numbers.ndim)]
    if "people" not in spec:
        if numbers.ndim == 1 and _adds_up(numbers):
            if not _OF_PEOPLE.search(f"{key} {spec.get('column', '')}"):
                warnings.warn(
                    f"{key}: the bands' values look like head counts or shares, and are added up. "
                    "If they are rates or durations, give 'people' to average them. Otherwise "
                    "put 'people' or 'share' into the name of the value.",
                    PdespreadWarning,
                    stacklevel=2,
                )
            return members @ numbers
        raise InputError(
            f"{key}.people: a merge weighs each band by its people. Give them as a list, or as "
            'people = "FILE".'
        )
    weights = members * _people(spec["people"], f"{key}.people", bands, len(owners), reader)
    for empty in np.flatnonzero(weights.sum(axis=1) == 0).tolist():
        raise InputError(f"{key}.people: the bands of the group '{labels[empty]}' have nobody.")
    means = weights / weights.sum(axis=1, keepdims=True) @ numbers
    return means if numbers.ndim == 1 else means @ members.T


def _adds_up(numbers: np.ndarray) -> bool:
    """Tell head counts and shares of a whole from rates, which must be averaged."""
    are_counts = (numbers % 1 == 0).all() and numbers.max() > 100
    return bool(are_counts or np.isclose(numbers.sum(), [1, 100], rtol=5e-3).any())


def _people(
    given: Any, key: str, bands: list[str] | None, count: int, reader: Reader
) -> np.ndarray:
    """Return the people in each band. A file may count them in finer bands."""
    if isinstance(given, list | np.ndarray):
        people = np.array([reader.number(each, key) for each in np.array(given, object).tolist()])
    elif spec := as_source(given, ()):
        checks.table(spec, key, _FILE_KEYS)
        labels = bands or [f"band {k + 1}" for k in range(count)]
        numbers, owners, _ = _banded(spec, key, labels, reader, of_people=bands is not None)
        people = np.bincount(owners, numbers) if numbers.ndim == 1 else np.empty(0)
    else:
        raise InputError(f"{key}: expected a list or a file, not {checks.shown(given)}.")
    if len(people) != count:
        raise InputError(f"{key}: give one number for each of the {count} bands.")
    checks.number(float(people.min()), key, least=0)
    return people


def _banded(
    spec: Table, key: str, labels: Sequence[str], reader: Reader, *, of_people: bool | None = None
) -> tuple[np.ndarray, np.ndarray, list[str] | None]:
    """Return the numbers over the source's own bands, each band's group, and the bands' labels.

    For the people of a merge, `of_people` says whether the matrix's bands have labels.
    """
    from ..files import GroupTable

    owner = takewhile(lambda part: part not in reader.model.groups.axes, key.split("."))
    name = "people" if of_people is not None else ["", *owner][-1]
    given = spec.get("bands")
    if given is not None and not isinstance(given, list):
        raise InputError(f'{key}.bands: expected a list of labels, such as ["0-4", "5-9"].')
    bands = None if given is None else [str(each) for each in given]

    def arranged(table: Labelled) -> tuple[np.ndarray, np.ndarray, list[str] | None]:
        numbers, own = _aligned(table)
        if bands is not None and len(bands) != len(numbers):
            raise InputError(f"it has {len(numbers)} bands, and 'bands' lists {len(bands)}.")
        own = bands or own
        merge = spec.get("merge", False)
        by_position = isinstance(merge, list) or isinstance(spec.get("people"), list | np.ndarray)
        if own and (by_position or of_people is False):
            _check_order(own)
        if of_people is False:
            if len(numbers) != len(labels):
                raise InputError(
                    f"it has {len(numbers)} rows, and there are {len(labels)} bands to merge. "
                    "Those have no labels to match it by, so list them as bands = [...]."
                )
            own = None
        is_by_year = of_people and own is None and len(numbers) > max(len(labels), 60)
        own = [*map(str, range(len(numbers)))] if is_by_year else own
        merge = merge or bool(of_people and own)
        _check_entries(numbers, own or (labels if len(labels) == len(numbers) else None))
        return numbers, _owners(own, len(numbers), labels, merge), own

    def from_file() -> tuple[np.ndarray, np.ndarray, list[str] | None]:
        path = reader.sources.path(spec["file"])
        table = GroupTable(path, spec, [*labels, *(bands or ())]).read(name, spec.get("column"))
        with naming(str(path)):
            return arranged(table)

    if "rows" in spec:
        for option in sorted(spec.keys() & {*_FILE_KEYS}):
            raise InputError(f"{key}.{option}: this key is for a file, and does not go with rows.")
        table = _written(spec["rows"], f"{key}.rows")
        with naming(key):
            return arranged(table)
    for option in spec.keys() & {*_TEXT_KEYS}:
        checks.text(spec[option], f"{key}.{option}")
    checks.table(spec.get("where", {}), f"{key}.where")
    if type(spec.get("column")) is not int:
        checks.text(spec.get("column", ""), f"{key}.column")
    with naming(key):
        return reader.sources.get(["groups", name, spec, labels, of_people], from_file)


def _written(rows: Any, key: str) -> Labelled:
    from ..files import Labelled

    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    labels = list(rows) if isinstance(rows, dict) else None
    rows = list(rows.values()) if isinstance(rows, dict) else rows
    first = rows[0] if isinstance(rows, list) and rows else None
    columns = list(first) if isinstance(first, dict) else None
    if not isinstance(first, list | dict):
        raise InputError(f"{key}: expected the rows of a matrix, such as [[8, 4], [2, 7]].")
    numbers = []
    for k, row in enumerate(rows):
        if (
            type(row) is not type(first)
            or len(row) != len(first)
            or (columns and {*row} != {*columns})
        ):
            raise InputError(
                f"{key}.{labels[k] if labels else k}: it does not match the first row."
            )
        numbers.append(
            [checks.number(row[j], f"{key}.{k}.{j}") for j in columns or range(len(row))]
        )
    return Labelled(np.array(numbers), labels, columns)


def _aligned(table: Labelled) -> tuple[np.ndarray, list[str] | None]:
    """Return the numbers, with a matrix's columns in the order of its rows, and their labels."""
    numbers, rows, columns = table
    if numbers.ndim == 1:
        return numbers, rows
    if rows and columns:
        for twice in (row for k, row in enumerate(rows) if row in rows[:k]):
            raise InputError(f"two rows are called '{twice}'. Keep one.")
        places = _places(columns, rows)
        for k, column in enumerate(columns):
            if places[k] is None:
                raise InputError(
                    f"the column '{column}' has no row of that name.{_hint(column, rows)}"
                )
        order = [_only(columns, places, k, rows, "column") for k in range(len(rows))]
        return numbers[:, order], rows
    if len(numbers) != numbers.shape[1]:
        raise InputError(
            f"it has {len(numbers)} rows of {numbers.shape[1]} numbers, and a matrix must be "
            "square. To take one value for each group from it, name a column, as in column = 2."
        )
    return numbers, rows or columns


def _check_entries(numbers: np.ndarray, labels: Sequence[str] | None) -> None:
    names = [f"'{each}'" for each in labels] if labels else range(1, len(numbers) + 1)
    for row, column in np.argwhere(numbers < 0) if numbers.ndim == 2 else ():
        raise InputError(
            f"the entry in row {names[row]} and column {names[column]} is negative: "
            f"{numbers[row, column]:g}."
        )


def _check_order(bands: list[str]) -> None:
    """Refuse to count off bands by their position if they stand as text sorts: 45-49, 5-9."""
    from ..files import age_bands

    for (one, earlier), (other, later) in pairwise(
        zip(age_bands(bands) or (), bands, strict=False)
    ):
        if other < one:
            raise InputError(
                f"the band '{later}' follows '{earlier}', so it is unclear which band is meant by "
                "a position. Sort the rows by age, or go by labels, with merge = true and a file "
                "of people."
            )


def _places(given: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Return where each of the `given` labels stands among `labels`, in any spelling."""
    from ..files import age_band, age_bands, name_key

    def ages(texts: Sequence[str]) -> list[Any]:
        return list(age_bands(texts) or map(age_band, texts))

    exact = {label: k for k, label in enumerate(labels)}
    by_name = {name_key(label): k for k, label in enumerate(labels)}
    by_ages = {band: k for k, band in enumerate(ages(labels)) if band}
    return [
        exact.get(text, by_name.get(name_key(text), by_ages.get(band)))
        for text, band in zip(given, ages(given), strict=True)
    ]


def _only(
    given: Sequence[str], places: Sequence[Any], k: int, labels: Sequence[str], what: str = "entry"
) -> int:
    """Return the position of the one label that stands for `labels[k]`."""
    found = [index for index, place in enumerate(places) if place == k]
    if not found:
        raise InputError(f"it has no {what} for the group '{labels[k]}'.")
    if len(found) > 1:
        raise InputError(
            f"'{given[found[0]]}' and '{given[found[1]]}' both stand for the group '{labels[k]}'. "
            'Keep one, or choose rows with where = { COLUMN = "VALUE" }.'
        )
    return found[0]


def _hint(label: str, labels: Sequence[str]) -> str:
    from ..files import age_band, is_month_spelt

    if is_month_spelt(label):
        return " A spreadsheet may have turned an age band into this date. Store labels as text."
    if age_band(label):  # Other ages are no slip of the pen, however alike they are spelt.
        return f" Known: {', '.join(labels[:20])}{', ...' * (len(labels) > 20)}."
    return suggest(label, labels)


def _owners(bands: list[str] | None, count: int, labels: Sequence[str], merge: Any) -> np.ndarray:
    """Return the group that each of `count` bands belongs to."""
    if isinstance(merge, list):
        is_valid = len(merge) == len(labels) and all(type(n) is int and n > 0 for n in merge)
        if not is_valid or sum(merge) != count:
            raise InputError(
                f"merge must say how many bands each of the {len(labels)} groups takes, and they "
                f"must add up to {count}. It is {checks.shown(merge)}."
            )
        return np.repeat(np.arange(len(labels)), merge)
    if merge is False and bands is None:
        if count != len(labels):
            mend = " To merge its bands, give 'merge' and 'people'." * (count > len(labels))
            raise InputError(f"it has {count} rows, and the axis has {len(labels)} groups.{mend}")
        return np.arange(count)
    if bands is None:
        raise InputError(
            "its bands have no labels to merge by. List them as bands = [...], or say how many "
            "each group takes, as in merge = [4, 9, 5]."
        )
    if merge is False:
        places = _places(bands, labels)
        for band in (band for band, place in zip(bands, places, strict=True) if place is None):
            mend = " To merge its bands, give 'merge' and 'people'." * (count > len(labels))
            raise InputError(f"'{band}' is not one of the groups.{_hint(band, labels)}{mend}")
        for k in range(len(labels)):
            _only(bands, places, k, labels)
        return np.array(places)
    own = _places(bands, bands)
    for k in {place for place in own if place is not None}:
        _only(bands, own, k, bands)
    owners = _by_ages(bands, labels) if merge is True else _as_listed(bands, labels, merge)
    for k in sorted(set(range(len(labels))) - set(owners)):
        raise InputError(f"none of its bands belongs to the group '{labels[k]}'.")
    return np.array(owners)


def _by_ages(bands: list[str], labels: Sequence[str]) -> list[int]:
    from ..files import age_band, age_bands

    if None not in (places := _places(bands, labels)):
        return [place for place in places if place is not None]
    fine, coarse = age_bands(bands), age_bands(labels)
    if fine is None or coarse is None:
        odd = next(each for each in (*bands, *labels) if not age_band(each))
        raise InputError(
            f"'{odd}' is no band of ages, so the merge must be spelt out, as in "
            f'merge = {{ "{labels[0]}" = ["{bands[0]}", ...], ... }}.'
        )
    in_order = sorted(zip(fine, bands, strict=True))
    for ((_, end), one), ((start, _), other) in pairwise(in_order):
        if start != end + 1:
            fault = "overlap" if start <= end else "leave a gap"
            raise InputError(f"the bands '{one}' and '{other}' {fault}.")
    if all(band.isdecimal() for band in bands):
        # A bare number starts a band, but between single years a longer one is a lost row.
        widths = [last - first + 1 for (first, last), _ in in_order]
        for k in range(1, len(widths) - 1):
            if widths[k - 1] == widths[k + 1] == 1 < widths[k]:
                raise InputError(f"it has no row for the age {in_order[k][0][0] + 1:g}.")
    owners = []
    for band, (first, last) in zip(bands, fine, strict=True):
        within = [k for k, (low, high) in enumerate(coarse) if low <= first and last <= high]
        if len(within) != 1:
            raise InputError(
                f"the band '{band}' lies within no single one of {', '.join(labels)}. Bands can "
                "be merged, but not split."
            )
        owners += within
    # The last band of a published matrix, such as 75-79, often stands for all older people.
    (youngest, _), (_, oldest) = min(coarse), max(coarse)
    if min(fine)[0] > youngest or max(fine)[1] < oldest < np.inf:
        raise InputError(
            f"its bands go from '{in_order[0][1]}' to '{in_order[-1][1]}', which leaves out some "
            f"of the ages in {', '.join(labels)}."
        )
    return owners


def _as_listed(bands: list[str], labels: Sequence[str], merge: Any) -> list[int]:
    owners: dict[int, int] = {}
    for label, members in checks.table(merge, "merge", labels).items():
        listed = [str(each) for each in (members if isinstance(members, list) else [members])]
        for member in listed:
            (place,) = _places([member], bands)
            if place is None or place in owners:
                fault = "is no band of it" if place is None else "is listed twice"
                raise InputError(f"merge.{label}: '{member}' {fault}.{suggest(member, bands)}")
            owners[place] = labels.index(label)
    for k in sorted(set(range(len(bands))) - owners.keys()):
        raise InputError(f"merge gives the band '{bands[k]}' to no group.")
    return [owners[k] for k in range(len(bands))]
