"""Values that differ by group, and matrices between groups, read from their tables."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, naming
from .groups import Groups, kronecker


@dataclass(frozen=True, eq=False)
class GroupMatrix:
    """A matrix for `mix`. Row i holds what a member of group i meets of each group.

    Attributes:
        by_axis: The square matrix along each axis that was given.
        whole: Their Kronecker product over all groups, with the identity on the other axes.
    """

    by_axis: Mapping[str, np.ndarray]
    whole: np.ndarray


@dataclass(frozen=True, eq=False)
class ByGroup:
    """A value that differs by group.

    Attributes:
        entries: A number, a map or an expression for each group, as an array of objects. It has
            length 1 along each axis on which the value does not differ.
    """

    entries: np.ndarray


def parts_of(value: Any) -> list[Any]:
    """Return the entries of a value by group, or any other value alone."""
    return list(value.entries.flat) if isinstance(value, ByGroup) else [value]


def is_matrix(given: Any, grid_shape: tuple[int, ...] = ()) -> bool:
    """Whether a value is a table such as {"age": [[8, 4], [2, 7]]}.

    On a line, one row of values along the grid for each group is a map by group instead.
    """
    if not isinstance(given, Mapping) or not given:
        return isinstance(given, GroupMatrix)
    rows = next(iter(given.values()))
    if hasattr(rows, "columns"):
        return True
    rows = list(rows.values()) if isinstance(rows, Mapping) else rows
    if not _is_list(rows) or not len(rows):
        return False
    if all(isinstance(row, Mapping) and len(row) > 1 for row in rows):
        return True
    if not all(map(_is_list, rows)) or any(_is_list(e) for row in rows for e in row[:1]):
        return False
    if not all((len(row),) == grid_shape for row in rows):
        return True
    are_arrays = not isinstance(rows, np.ndarray) and isinstance(rows[0], np.ndarray)
    return len(rows) == len(rows[0]) and not are_arrays


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def read_matrix(groups: Groups, given: Any, what: str) -> GroupMatrix:
    """Return a checked matrix from {axis: rows}. `what` names it, as in "the value of 'C'"."""
    given = given.by_axis if isinstance(given, GroupMatrix) else given
    with naming(_start(what)):
        by_axis = {axis: _square(groups, axis, rows) for axis, rows in given.items()}
    return GroupMatrix(by_axis, kronecker(groups, by_axis))


def _square(groups: Groups, axis: str, given: Any) -> np.ndarray:
    if hasattr(given, "columns"):
        given = _frame_rows(given)
    rows = _in_order(groups, axis, given, "rows")
    labels = groups.axes[axis]
    matrix = np.empty((len(labels), len(labels)))
    for i, row in enumerate(rows):
        for j, entry in enumerate(_in_order(groups, axis, row, f"entries in row '{labels[i]}'")):
            place = f"The entry in row '{labels[i]}' and column '{labels[j]}'"
            if not isinstance(entry, numbers.Real) or not np.isfinite(float(entry)):
                raise InputError(f"{place} is '{entry}', and must be a finite number.")
            if entry < 0:
                raise InputError(f"{place} is negative: {float(entry):g}.")
            matrix[i, j] = entry
    return matrix


def with_row_labels(frame: Any) -> Any:
    """Return a square pandas table with the labels of its rows as its index, as a file has them.

    They may stand in a first column. Rows without labels are in the order of labelled columns.
    """
    count, width = frame.shape
    if width == count + 1 and all(isinstance(cell, str) for cell in frame.iloc[:, 0]):
        return frame.set_index(frame.columns[0])
    is_plain = [type(each).__name__ == "RangeIndex" for each in (frame.index, frame.columns)]
    return frame.set_axis(frame.columns) if count == width and is_plain == [True, False] else frame


def _frame_rows(frame: Any) -> Any:
    """Return the rows of a pandas table, by label wherever it has labels."""

    def labelled(index: Any, entries: Any) -> Any:
        is_plain = type(index).__name__ == "RangeIndex" or not index.is_unique
        return list(entries) if is_plain else dict(zip(index, entries, strict=True))

    frame = with_row_labels(frame)
    return labelled(frame.index, [labelled(frame.columns, row) for row in frame.to_numpy()])


def _in_order(groups: Groups, axis: str, given: Any, noun: str) -> Sequence[Any]:
    """Return one entry for each label of an axis, from a list or from a table by label."""
    labels = groups.labels_on(axis)
    if hasattr(given, "to_dict") and hasattr(given, "index"):  # a pandas series
        given = list(given) if type(given.index).__name__ == "RangeIndex" else given.to_dict()
    if isinstance(given, Mapping):
        found = {groups.index(axis, label): entry for label, entry in given.items()}
        for index in sorted(set(range(len(labels))) - found.keys()):
            raise InputError(f"The group '{labels[index]}' of '{axis}' is missing from the {noun}.")
        return [found[index] for index in range(len(labels))]
    if not _is_list(given):
        raise InputError(f"The {noun} for '{axis}' must be a list, or a table by label.")
    if len(given) != len(labels):
        shown = ", ".join(labels) if len(labels) < 7 else f"{labels[0]} to {labels[-1]}"
        raise InputError(
            f"There are {len(given)} {noun}, and '{axis}' has {len(labels)} groups ({shown})."
        )
    return given


def read_by_group(groups: Groups, given: Any, read: Callable[[Any], Any], what: str) -> ByGroup:
    """Return a table such as {"age": [0.2, 0.1]}, with `read` applied to each entry."""
    with naming(_start(what)):
        return ByGroup(_entries(groups, given, read, ()))


def _entries(
    groups: Groups, given: Any, read: Callable[[Any], Any], outer: tuple[str, ...]
) -> np.ndarray:
    if not isinstance(given, Mapping):
        single = np.empty(1, dtype=object)
        single[0] = read(given)
        return single.reshape((1,) * len(groups.shape))
    if len(given) != 1:
        raise InputError(
            "A value by group names one axis, as in {age = [0.2, 0.1]}. For a second axis, "
            "put a table in place of each number."
        )
    ((axis, listed),) = given.items()
    if axis in outer:
        raise InputError(f"The axis '{axis}' stands inside itself.")
    parts = []
    for index, entry in enumerate(_in_order(groups, axis, listed, "values")):
        with naming(f"group '{groups.axes[axis][index]}'"):
            parts.append(_entries(groups, entry, read, (*outer, axis)))
    return np.concatenate(np.broadcast_arrays(*parts), axis=list(groups.axes).index(axis))


def _start(words: str) -> str:
    return words[:1].upper() + words[1:] if words.startswith(("the ", "a ")) else words
