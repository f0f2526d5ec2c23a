"""Add up the parts of a series: regions, age groups, or the rows of a line list."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...files import Table, fold, is_missing, is_number, is_total, name_key
from ...limits import check_memory
from .reading import Reading, listed

MOST_FIRST_CASES = 20

# Columns that divide people into groups, so that adding their rows counts nobody twice.
_OF_PEOPLE = re.compile(
    r"(?:age|sex|gender|race|ethnicity|race ethnicity|alter|geschlecht|et[àa]|sesso|sexe|sexo|edad)"
    r"s? ?(?:group|band|class|range|category|gruppe)?"
)
# In such a column, these stand for everybody. Elsewhere they may name what is counted.
_EVERYBODY = ("persons", "people", "personen", "beide", "ensemble", "ambos", "ambos sexos")
_UNKNOWN = re.compile(
    r"|.*(?:unknown|missing|other|refused|not (?:stated|reported)|unbekannt|inconnu|desconocid).*"
    r"|n/?a|unk"
)


@dataclass(frozen=True)
class Part:
    """The rows of one name, a region's or a column's, and one label in each column of strata."""

    labels: tuple[str, ...]
    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    is_suppressed: np.ndarray


def divides_people(column: str) -> bool:
    """Say whether a column's name is that of ages, sexes or the like."""
    return bool(_OF_PEOPLE.fullmatch(fold(column)))


def is_everybody(label: str) -> bool:
    """Say whether a label stands for all groups of people together."""
    return is_total(label) or fold(label) in _EVERYBODY


def is_unknown(label: str) -> bool:
    """Say whether a label is for people whose group was not reported."""
    return is_missing(label) or bool(_UNKNOWN.fullmatch(fold(label)))


def same_time_error(
    table: Table, rows: Sequence[int], taken: Collection[str], region: bool
) -> InputError:
    """Return the error for two rows of one part and time, with each way of reading them."""
    one, other = (table.rows[index] for index in rows)
    cells = zip(table.columns, one.cells, other.cells, strict=False)
    differing = [(name, a, b) for name, a, b in cells if a != b and name and name not in taken]
    # Numbers that differ are more likely other counts than labels.
    differing.sort(key=lambda each: is_number(each[1]) and is_number(each[2]))
    found = (
        f"{table.path}, lines {one.line} and {other.line}: two rows have the same time"
        f"{' and region' * region}."
    )
    regions = "" if region else " If a column holds regions, name it with --region (region=)."
    if not differing:
        return InputError(
            f"{found} Keep one, or add up all such rows with --where '*' (where= in Python)."
            f"{regions} If each row is a case, use --observe rows=incidence."
        )
    name, first, second = differing[0]
    return InputError(
        f"{found} They differ in '{name}' ('{first}' and '{second}'). Add them up with "
        f"--where '{name}=*', or choose with --where '{name}={first}' (where= in Python).{regions}"
    )


def without_overlap(
    parts: list[Part], columns: Sequence[str], named: Collection[str], reading: Reading
) -> list[Part]:
    """Use a total in place of its parts, and refuse age groups that overlap."""
    for axis in range(1 + len(columns)):
        of_people = axis > 0 and divides_people(columns[axis - 1])
        totals = {
            label
            for label in {part.labels[axis] for part in parts}
            if (is_everybody if of_people else is_total)(label)
        }
        # Each region may have a total of its strata, or not.
        owners = {part.labels[: min(axis, 1)] for part in parts if part.labels[axis] in totals}
        kept = []
        for part in parts:
            if part.labels[axis] in totals or part.labels[: min(axis, 1)] not in owners:
                kept.append(part)
            else:
                reason = f"parts of '{min(totals)}', whose own rows are used"
                reading.leave_out(reason, part.lines)
        parts = kept
        if of_people:
            unasked = {p.labels[axis] for p in parts if name_key(p.labels[axis]) not in named}
            _check_opposites(unasked, columns[axis - 1], reading)
        if axis and re.match(r"age|alter|et[àa]\b|edad", fold(name := columns[axis - 1])):
            for owner in {part.labels[0] for part in parts}:
                _check_ages({p.labels[axis] for p in parts if p.labels[0] == owner}, name, reading)
    return parts


def _check_opposites(labels: Collection[str], column: str, reading: Reading) -> None:
    """Refuse further groups beside two that hold everybody, as Hispanic and non-Hispanic do."""
    known = {fold(label): label for label in labels if not _UNKNOWN.fullmatch(fold(label))}
    for key, label in known.items():
        if len(known) > 2 and (other := known.get(f"non {key}") or known.get(f"not {key}")):
            raise InputError(
                f"{reading.path}: '{label}' and '{other}' of '{column}' hold everybody, so adding "
                "the other groups would count people twice. Name each group to add, as in --where "
                f"'{column}={label}' (where= in Python)."
            )


def _check_ages(labels: Collection[str], column: str, reading: Reading) -> None:
    spans = []
    for label in labels:
        ages = [int(age) for age in re.findall(r"[0-9]{1,3}", label)]
        if len(ages) == 1 and re.search(r"<|under|less|\blt", label, re.IGNORECASE):
            ages = [0, *ages]
        elif len(ages) == 1 and re.search(r"[+>≥]|over|older|plus|\bge", label, re.IGNORECASE):
            ages = [*ages, 999]
        if len(ages) == 2 and not re.search("mo|week|day", label, re.IGNORECASE):
            spans.append((ages, label))
    for (before, one), (after, other) in itertools.pairwise(sorted(spans)):
        if after[0] < before[1]:
            raise InputError(
                f"{reading.path}: the groups '{one}' and '{other}' of '{column}' overlap, so "
                f"their sum would count people twice. Name each group to add, as in --where "
                f"'{column}={one}' (where= in Python)."
            )


def check_unnamed_total(
    parts: list[Part],
    values: np.ndarray,
    columns: Sequence[str],
    named: Collection[str],
    reading: Reading,
) -> None:
    """Refuse a part that equals all the others together, as a nation among its regions does."""
    for axis in range(1 + len(columns)):
        sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(values.shape[1]))
        for part, row in zip(parts, np.nan_to_num(values), strict=True):
            sums[part.labels[axis]] += row
        if len(sums) < 3:
            continue
        *_, second, label = sorted(sums, key=lambda label: sums[label].sum())
        whole = sums[label]
        misfit = np.abs(2 * whole - sum(sums.values())).sum()
        # Two halves and a few unknowns, as of the sexes, come as close by chance.
        is_near = misfit <= 0.02 * whole.sum() and sums[second].sum() < 0.9 * whole.sum()
        if is_near and np.count_nonzero(whole) > 2 and name_key(label) not in named:
            others = [each for each in sums if each != label]
            mend = (
                f"leave it out with --rename '{label}=', or add it with --rename '{label}=REGION'"
            )
            if axis:
                mend = (
                    f"use it alone with --where '{columns[axis - 1]}={label}', or name each "
                    "value to add in a --where of its own"
                )
            raise InputError(
                f"{reading.path}: '{label}' is about the sum of {listed(others, 4)}. It may be "
                f"their total, or one more part. Either {mend} (likewise in Python)."
            )


def tabulate(
    parts: list[Part], times: np.ndarray, gaps: str | None, is_cumulative: bool, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values by part and time, and whether each has a row or is known without one."""
    check_memory(25.0 * len(parts) * len(times), str(reading.path), "Choose rows with --where.")
    values = np.full((len(parts), len(times)), np.nan)
    is_known = np.zeros(values.shape, bool)
    for part, row, known in zip(parts, values, is_known, strict=True):
        places = np.searchsorted(times, part.times)
        known[places], row[places] = True, 0.0
        are_zeros = gaps == "zero" and not is_cumulative
        is_zero = np.isnan(part.values) & ~part.is_suppressed & are_zeros
        np.add.at(row, places, np.where(is_zero, 0.0, part.values))
        if gaps == "zero":
            is_gap = np.isnan(row)
            is_gap[places[part.is_suppressed]] = False
            # With no new cases, a cumulative count stays as it was.
            last = np.maximum.accumulate(np.where(is_gap, -1, np.arange(len(times))))
            row[is_gap] = np.r_[row, 0.0][last[is_gap]] if is_cumulative else 0.0
            known[:] = True
        elif gaps is None and is_cumulative and (first := places.min()):
            # A part that is reported on other days than the rest did not wait for its first case.
            is_in_step = known[first : places.max() + 1].mean() > 0.75
            if is_in_step and row[first] <= MOST_FIRST_CASES:
                row[:first], known[:first] = 0.0, True
                reading.note("a cumulative count is 0 before the row of its first cases")
    return values, is_known
