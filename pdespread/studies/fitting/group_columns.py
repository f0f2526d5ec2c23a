"""Find where a table holds the model's groups: down a column, or across the header."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ...errors import InputError
from ...files import Row, Table, age_band, fold, name_key
from ...scenario import Scenario
from ..choices import Choice
from ..quantities import find_region
from .group_labels import UNKNOWN, Axis, GroupColumn, is_vague
from .layout import check_size
from .reading import Reading, listed
from .strata import is_everybody, is_unknown

COUNTS = "counts"
_WORD = re.compile(r"[^\s_,:()\[\]]+")
_SEPARATORS = " _,:-()[]"


class Matched(NamedTuple):
    """The groups that some rows count, and their name in the series' label."""

    choice: Choice = ()
    label: str = ""


class TableGroups:
    """The model's groups as one table has them. Without groups, it changes and finds nothing.

    `rename` is what remains of the user's option for the names of regions.
    """

    def __init__(self, scenario: Scenario, rename: Any, reading: Reading) -> None:
        self._scenario, self._reading, self.rename = scenario, reading, rename
        self.columns: dict[str, GroupColumn] = {}
        self._found: dict[str, Axis] = {}
        self._melted: set[str] = set()
        self._counts: list[str] = []
        axes, regions = scenario.model.groups.axes, scenario.plan.regions
        given = rename if axes and isinstance(rename, Mapping) else {}
        labels = {name_key(label) for each in axes.values() for label in each}
        self._renamed = {
            name: str(target)
            for name, target in given.items()
            if target is not None and not find_region(str(target), regions)
            if name_key(target) in labels or age_band(str(target))
        }
        if self._renamed:
            self.rename = {name: given[name] for name in given if name not in self._renamed}
        spelt = {name_key(name): "" for name, target in given.items() if target in (None, "")}
        spelt |= {name_key(name): target for name, target in self._renamed.items()}
        self._axes = [Axis(name, own, spelt) for name, own in axes.items()]

    def lengthened(self, table: Table, observe: Any) -> Table:
        """Give a table with a column for each group a row for each, under the axis's name."""
        named = [table.find(str(name)) for name in observe] if isinstance(observe, Mapping) else []
        for axis in reversed(self._axes):
            split = {name: parts for name in table.columns if (parts := self._split(name, axis))}
            is_sure = len(split) > 1 or not all(is_vague(label) for _, label in split.values())
            if any(named):
                self._check_named(table, observe, split if is_sure else {})
            elif is_sure and not table.find(axis.name):
                table = self._melt(table, split, axis)
        return table

    def find(self, table: Table, taken: Collection[str]) -> list[str]:
        """Return the columns that hold groups, by their names or else by their cells."""
        for axis in self._axes:
            free = [name for name in table.columns if name and name not in {*taken, *self._found}]
            found = [name for name in free if fold(name) == fold(axis.name)]
            found = found or [name for name in free if axis.is_named(name)]
            found = found or [name for name in free if _holds(set(table.cells(name)), axis)]
            if len(found) > 1:
                raise InputError(
                    f"{table.path}: both '{found[0]}' and '{found[1]}' may hold the groups of "
                    f"'{axis.name}'. Set one aside, as with --where '{found[1]}=*' (where= in "
                    "Python)."
                )
            self._found |= dict.fromkeys(found, axis)
        return list(self._found)

    def read(self, table: Table, whole: Table, is_list: bool, is_sparse: bool) -> None:
        """Fill `columns`. `whole` is the table before any rows were chosen."""
        for name, axis in self._found.items():
            texts, kept = whole.texts(name), set(table.texts(name))
            self.columns[name] = GroupColumn(
                table.path, name, axis, texts, kept, is_list=is_list, is_sparse=is_sparse
            )
        present = set(map(name_key, self.labels))
        for name in (name for name in self._renamed if name_key(name) not in present):
            raise InputError(f"rename: {table.path} has no group '{name}'.")

    @property
    def labels(self) -> set[str]:
        """All labels of groups in the table."""
        return {text for column in self.columns.values() for text in column.same}

    def check_observed(self, columns: Collection[str], path: object) -> None:
        """Refuse a column that is not by group beside those that are, as each row repeats it."""
        for name in (name for name in columns if self._counts and name not in self._counts):
            raise InputError(
                f"{path}: '{name}' is not divided by group, as other columns are. Say what each "
                "column measures, with its group in square brackets, as in I[old]."
            )

    def texts(self, table: Table, column: str) -> list[str]:
        """Return a column's cells, with one spelling for each group."""
        same = self.columns[column].same if column in self.columns else {}
        return [same.get(cell, cell) for cell in table.texts(column)]

    def match(
        self, keys: Collection[tuple[str, ...]], strata: list[str]
    ) -> dict[tuple[str, ...], Matched | str]:
        """Return the groups of each part, or why it is left out.

        A part's key is its region's name, and its label in each column of `strata`.
        """
        found: dict[tuple[str, ...], Matched | str] = dict.fromkeys(keys, Matched())
        for name, column in self.columns.items():
            place, axis = 1 + strata.index(name), column.axis
            texts: dict[str, dict[str, None]] = defaultdict(dict)
            for key in keys:
                texts[key[0]][key[place]] = None
            matches = {own: column.match(own) for own in dict.fromkeys(map(tuple, texts.values()))}
            for key, before in found.items():
                labels = matches[tuple(texts[key[0]])][key[place]]
                if isinstance(before, str) or not labels:
                    continue
                if isinstance(labels, str):
                    found[key] = labels.format(name)
                    continue
                own = ",".join(f"{axis.name}={label}" for label in labels)
                shown = axis.title(labels)
                found[key] = Matched((*before.choice, own), f"{before.label},{shown}".lstrip(","))
            self._account(column, matches.values())
        return found

    def leave_out(self, reason: str, lines: Collection[int]) -> None:
        """Enter the rows that `match` has left out in the account."""
        is_unknown = reason in {UNKNOWN.format(name) for name in self.columns}
        remedy = "The series therefore count too few." if is_unknown else None
        if not self._counts:
            self._reading.leave_out(reason, lines, remedy)
        elif remedy:
            self._reading.doubt(reason, f"a column is not fitted: {reason}. {remedy}")
        else:
            self._reading.note(f"a column is not fitted: {reason}")

    def _account(self, column: GroupColumn, matches: Collection[Mapping[str, Any]]) -> None:
        axis = column.axis
        sources: dict[tuple[str, ...], dict[str, None]] = defaultdict(dict)
        for text, labels in (pair for each in matches for pair in each.items()):
            if labels and isinstance(labels, tuple):
                sources[labels][text] = None
        if not sources:
            return
        ordered = sorted(sources, key=lambda labels: axis.labels.index(labels[0]))
        self._reading.groups[axis.name] = {
            "column": "the header" if column.name in self._melted else column.name,
            "matched": {" + ".join(labels): list(sources[labels]) for labels in ordered},
        }
        if idle := [label for label in axis.labels if not any(label in each for each in sources)]:
            self._reading.note(f"the table has nothing on {listed(idle)} of '{axis.name}'")

    def _split(self, name: str, axis: Axis) -> tuple[str, str] | None:
        """Return what a column such as "cases_0_4" counts, and its label."""
        scenario = self._scenario
        if name in scenario.model.compartments or find_region(name, scenario.plan.regions):
            return None
        for stem, label in _readings(name):
            is_band = axis.knows(label) and not (stem and label.isdigit())
            if (axis.own(label) or is_band) and not re.search(r"\d{3}|\d[-/.]\d", stem):
                return stem, label
        return None

    def _check_named(self, table: Table, observe: Any, split: Mapping[str, Any]) -> None:
        for name, text in observe.items():
            if (column := table.find(str(name))) in split and "[" not in str(text):
                raise InputError(
                    f"{table.path}: '{column}' seems to count one group, and '{text}' counts "
                    "everybody. Give one expression for all such columns, as in --observe "
                    "incidence, or name the groups, as in incidence[old]."
                )

    def _melt(self, table: Table, split: dict[str, tuple[str, str]], axis: Axis) -> Table:
        stems = list(dict.fromkeys(stem for stem, _ in split.values()))
        for name in (name for name in table.columns if name and name not in split):
            for stem, label in _readings(name):
                if stem in stems and (is_everybody(label) or is_unknown(label)):
                    split.setdefault(name, (stem, label))
        cell_of: dict[tuple[str, str], int] = {}
        for name, parts in split.items():
            if cell_of.setdefault(parts, index := table.columns.index(name)) != index:
                other = table.columns[cell_of[parts]]
                raise InputError(f"{table.path}: '{other}' and '{name}' are the same group.")
        check_size(table, len(split))
        kept = [index for index, name in enumerate(table.columns) if name not in split]
        labels = list(dict.fromkeys(label for _, label in split.values()))
        rows = [
            Row(line, [*(cells[index] for index in kept), label, *counts])
            for line, cells in table.rows
            for label in labels
            for counts in [
                [cells[cell_of[s, label]] if (s, label) in cell_of else "" for s in stems]
            ]
        ]
        others = [table.columns[index] for index in kept]
        self._counts = [stem or COUNTS for stem in stems]
        for stem in (stem for stem in self._counts if fold(stem) in map(fold, others)):
            raise InputError(
                f"{table.path} has '{stem}' both for everybody and by group. Say what each column "
                "measures, with its group in square brackets, as in incidence[old]."
            )
        self._melted.add(axis.name)
        return table.with_rows(rows, [*others, axis.name, *self._counts])


def _readings(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way of cutting a name into a stem and a label, the longest labels first."""
    yield "", name
    words = list(_WORD.finditer(name))
    for cut in range(len(words)):
        rest = name[words[cut].start() : words[-1].end()]
        yield name[: words[cut].start()].strip(_SEPARATORS), rest.replace("_", " ")
    for cut in range(len(words) - 1, 0, -1):
        label = name[words[0].start() : words[cut - 1].end()].rstrip("-")
        yield name[words[cut].start() :].strip(_SEPARATORS), label.replace("_", " ")


def _holds(cells: set[str], axis: Axis) -> bool:
    """Say whether a column's cells are labels of an axis, and could be nothing else."""
    labels = [c for c in cells if axis.own(c) or not (is_everybody(c) or is_unknown(c))]
    is_clear = len(labels) > 1 and not all(map(is_vague, labels))
    return is_clear and all(axis.knows(each) or not axis.spelling(each) for each in labels)
