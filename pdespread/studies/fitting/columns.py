"""Match a table's columns to what they measure, and its names to the scenario's regions."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from ...errors import InputError, suggest
from ...files import (
    Faulty,
    Table,
    fold,
    is_missing,
    is_number,
    is_suppressed,
    is_total,
    name_key,
    unmarked,
)
from ...scenario import Scenario
from ..quantities import EVERYWHERE, find_region, no_such_region
from .layout import ALL, Layout, column_of
from .quantity import WORDS
from .reading import listed
from .strata import divides_people

ROWS = "rows"
_CLOCK = re.compile(r"[ T]\d+:\d\d.*")
_IDENTIFIER = re.compile(r"(?:.* )?id|case (?:no\.?|number)")


class RegionNames:
    """Finds the scenario's region for a name in the table. "" is for rows to leave out."""

    def __init__(self, rename: Any, regions: Collection[str], table: Table) -> None:
        if not isinstance(rename, Mapping):
            raise InputError('rename: expected a table such as {"Bolzano": "Trentino"}.')
        self._given, self._regions, self._path = rename, regions, table.path
        self._by_code = defaultdict(list)
        for region in regions:
            self._by_code[name_key(region)].append(region)
        self.targets = {}
        for name, target in rename.items():
            if (found := "" if target in (None, "") else self._region(str(target))) is None:
                raise no_such_region(str(target), regions)
            self.targets[name_key(name)] = found

    def _region(self, name: str) -> str | None:
        alike = self._by_code.get(name_key(name), [])
        if len(alike) == 1 and name not in self._regions:
            return alike[0]
        return find_region(name, self._regions) or find_region(unmarked(name), self._regions)

    def find(self, name: str) -> str | None:
        key = name_key(name)
        if key in self.targets:
            return self.targets[key]
        return self._region(name) or (self.targets.get("") if is_missing(name) else None)

    def match(self, names: Mapping[str, int]) -> dict[str, str]:
        """Return the region of each name, given the line on which it first stands."""
        found = {name: self.find(name) for name in names}
        unknown = [name for name, region in found.items() if region is None]
        if not all(map(is_total, names)):
            found |= {name: "" for name in unknown if is_total(name)}
            unknown = [name for name in unknown if not is_total(name)]
        if unknown and ALL not in self.targets:
            name, others = unknown[0], [f"'{each}'" for each in unknown[1:]]
            problem = f"{self._path}: {no_such_region(name, self._regions)}"
            if is_missing(name):
                problem = f"{self._path}, line {names[name]}: the region is missing."
            raise InputError(
                f"{problem}{f' Nor does it have {listed(others, 10)}.' if others else ''} Say "
                f"where its rows belong with --rename '{name}=REGION', leave them out with "
                f"--rename '{name}=', or add up all such names with --rename '*={EVERYWHERE}' "
                "(rename= in Python)."
            )
        return {n: self.targets[ALL] if region is None else region for n, region in found.items()}

    def check_used(self, names: Collection[str]) -> None:
        present = {*map(name_key, names), ALL, *("" for name in names if is_missing(name))}
        for name in self._given:
            if name_key(name) not in present:
                raise InputError(
                    f"rename: {self._path} has no '{name}'.{suggest(name, names)} If another "
                    "column holds the regions, name it with --region (region= in Python)."
                )


def region_column(
    table: Table, layout: Layout, added: Collection[str], regions: Collection[str]
) -> str | None:
    """Return the column of regions: the one named so, or the only one that holds their names."""
    if layout.region is not None:
        return column_of(table, layout.region)
    if found := table.find("region"):
        # A table of one place is about the whole of a scenario that has no regions.
        is_whole = not (regions or layout.rename) and len(set(table.cells(found))) == 1
        return None if found in added or is_whole else found
    texts = layout.observe.values() if isinstance(layout.observe, Mapping) else [layout.observe]
    if any(" in " in str(text) for text in texts):
        return None
    known = {fold(name) for name in regions if not is_number(name)}

    def is_known(cell: str) -> bool:
        return fold(cell) in known or fold(unmarked(cell)) in known

    matching = [
        name
        for index, name in enumerate(table.columns if known else ())
        if name not in added and is_known(table.rows[0].cells[index])
        if len(set(map(fold, cells := set(table.cells(name))))) > 1 and all(map(is_known, cells))
    ]
    return matching[0] if len(matching) == 1 else None


def observed_columns(
    table: Table,
    observe: Any,
    time: str,
    taken: Collection[str],
    names: RegionNames,
    scenario: Scenario,
) -> dict[str, str]:
    """Return the expression for each column that is fitted. `ROWS` counts the rows instead."""
    others = [name for name in table.columns if name and name not in taken]
    labels = [name for name in others if divides_people(name) or _IDENTIFIER.fullmatch(fold(name))]
    if isinstance(observe, Mapping) and observe:
        return {
            ROWS if name == ROWS and not table.find(ROWS) else column_of(table, name): text
            for name, text in observe.items()
        }
    if isinstance(observe, str):
        regional = [name for name in others if names.find(name) is not None]
        # Remarks are no data, but numbers under an unknown name may be a misspelt region's.
        filled = [
            name
            for name in others
            if name in regional or (name not in labels and any(map(is_number, table.cells(name))))
        ]
        if regional or len(filled) == 1:
            return dict.fromkeys(filled, observe)
        are_words = all(n in labels or table.mostly(n, _is_word) for n in others if not filled)
        days = {_CLOCK.sub("", cell) for cell in set(table.cells(time))}
        if not filled and are_words and len(days) < len(table):
            return {ROWS: observe}
        if len(others) == 1 and not labels:
            return {others[0]: observe}
    elif observe is None:
        known = (*scenario.model.compartments, *WORDS)
        named = {column: word for word in known if (column := table.find(word)) in others}
        if named:
            return {c: c if c in known else word for c, word in named.items()}
    example = next((n for n in others if n not in labels and table.mostly(n, is_number)), "cases")
    raise InputError(
        f"{table.path}: say which column measures what, as in --observe {example}=incidence "
        f'(observe={{"{example}": "incidence"}} in Python). Besides the times, it has '
        f"{listed(others, 30) or 'no columns'}. If each row is a case, use --observe "
        f"{ROWS}=incidence."
    )


def _is_word(cell: str) -> bool:
    return not (is_suppressed(cell) or isinstance(cell, Faulty))
