"""Match the labels in a table, such as its age bands, to the groups of the model."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ...errors import InputError
from ...files import age_band, age_bands, fold, is_number, is_of_ages, name_key
from .reading import listed
from .strata import is_everybody, is_unknown

Band = tuple[float, float]

# Why the rows of a label are left out, given its column's name.
RENAMED = "left out by rename"
TOTAL = "a total over '{}', whose groups are used"
UNKNOWN = "the group of '{}' is unknown"

_OLDEST = 99  # A last band that reaches this age is as good as open.
_KINDS = ("group", "status", "type", "class", "category", "name")
_VAGUE = re.compile(r"yes|no|y|n|true|false|none")
_YEARS = re.compile(r"(\d{1,3})(?:[.,]\d+)?")


def is_vague(label: str) -> bool:
    """Say whether a label, such as "yes" or "2", could belong to anything."""
    return is_number(label) or bool(_VAGUE.fullmatch(name_key(label)))


class Axis:
    """One axis of the model's groups, with the user's `renamed` labels of the table."""

    def __init__(self, name: str, labels: tuple[str, ...], renamed: Mapping[str, str]) -> None:
        self.name, self.labels, self._renamed = name, labels, renamed
        self._by_key = {name_key(label): label for label in labels}
        has_ages = is_of_ages(name) or not all(map(is_vague, labels))
        self.bands = _bands(labels) if has_ages and all(map(age_band, labels)) else {}
        self.is_age = is_of_ages(name) or bool(self.bands)

    def spelling(self, text: str) -> str:
        """Return a label of the table as the user has renamed it. "" leaves it out."""
        return self._renamed.get(name_key(text), text)

    def own(self, text: str) -> str | None:
        """Return the model's label that a text spells."""
        text = self.spelling(text)
        return text if text in self.labels else self._by_key.get(name_key(text))

    def knows(self, text: str) -> bool:
        """Say whether a text is a label of this axis, or a band of ages if it has those."""
        return bool(self.own(text) or (self.is_age and age_band(self.spelling(text))))

    def title(self, labels: tuple[str, ...]) -> str:
        """Return the name of a group, or of neighbouring bands together."""
        if len(labels) == 1:
            return labels[0]
        ends = [end for label in labels for end in self.bands[label]]
        return f"{min(ends):g}-{max(ends):g}".replace("-inf", "+")

    def is_named(self, column: str) -> bool:
        """Say whether a column's name is that of this axis."""
        if self.is_age:
            return is_of_ages(column)
        return fold(column) in {f"{fold(self.name)} {word}" for word in _KINDS}


class GroupColumn:
    """A column of a table that says which groups of one axis each row counts.

    `texts` are all of its labels, and `kept` those of the rows that the user chose. In a line list,
    a bare number is one year of age. In a table that `is_sparse`, a band without cases may have
    no row at all.
    """

    def __init__(
        self,
        path: Path,
        name: str,
        axis: Axis,
        texts: Iterable[str],
        kept: Collection[str],
        *,
        is_list: bool,
        is_sparse: bool,
    ) -> None:
        self.name, self.axis, self._path, self._is_sparse = name, axis, path, is_sparse
        texts = [text for text in dict.fromkeys(texts) if axis.own(text) or not is_everybody(text)]
        spelt = {text: axis.spelling(text) or text for text in texts if axis.bands}
        years = {each: _YEARS.fullmatch(each) for each in spelt.values() if is_list}
        found = {each: (float(year[1]), float(year[1])) for each, year in years.items() if year}
        found |= _bands({each for each in spelt.values() if each not in found and age_band(each)})
        self._bands = {text: found[each] for text, each in spelt.items() if each in found}
        first: dict[object, str] = {}
        self.same = {
            text: first.setdefault(
                self._bands.get(text) if self._is_as_written(text) else name_key(text), text
            )
            for text in texts
        }
        """The first spelling of each label, so that "00-04" and "0-4" are one."""
        self._kept = {self.same.get(text) for text in kept if axis.spelling(text)}

    def match(self, texts: Collection[str]) -> dict[str, tuple[str, ...] | str]:
        """Return the model's labels for each label of one region, or why its rows are left out.

        No labels at all stand for everybody.
        """
        found: dict[str, tuple[str, ...] | str] = {}
        for text in texts:
            if own := self.axis.own(text):
                found[text] = (own,)
            elif text and not self.axis.spelling(text):
                found[text] = RENAMED
            elif is_everybody(text):
                found[text] = ()
            else:
                found[text] = UNKNOWN if is_unknown(text) else self._groups_of(text)
        used = [text for text, groups in found.items() if groups and isinstance(groups, tuple)]
        self._check_overlap(used)
        for label in self.axis.labels:
            self._check_whole(label, [text for text in used if found[text] == (label,)])
        return {text: TOTAL if used and not groups else groups for text, groups in found.items()}

    def _is_as_written(self, text: str) -> bool:
        return text in self._bands and self.axis.spelling(text) == text

    def _groups_of(self, text: str) -> tuple[str, ...]:
        axis, start = self.axis, f"{self._path}: '{text}' of '{self.name}'"
        mend = (
            f"leave its rows out with --rename '{text}=', or add up all rows with "
            f"--where '{self.name}=*' (rename= and where= in Python)."
        )
        band = self._bands.get(text, (math.nan, math.nan))
        touched = {label: own for label, own in axis.bands.items() if _overlap(own, band)}
        if not touched:
            raise InputError(
                f"{start} is none of the model's groups of '{axis.name}', {listed(axis.labels)}."
                f" Say where it belongs with --rename '{text}=GROUP', {mend}"
            )
        (first, last), *others = touched.values()
        if (not others and first <= band[0] <= band[1] <= last) or _tile(touched.values(), band):
            return tuple(touched)
        cut = [label for label, own in touched.items() if own[0] < band[0] or own[1] > band[1]]
        fault = (
            f"cuts across the model's group '{cut[0]}'" if cut else "has ages that the model lacks"
        )
        raise InputError(
            f"{start} {fault}, so its counts cannot be compared with any. Give the model groups "
            f"that end where the table's bands do, {mend}"
        )

    def _check_overlap(self, texts: list[str]) -> None:
        ordered = sorted(filter(self._is_as_written, texts), key=self._bands.__getitem__)
        for one, other in itertools.pairwise(ordered):
            if _overlap(self._bands[one], self._bands[other]):
                wide = max(one, other, key=lambda each: self._bands[each][1] - self._bands[each][0])
                raise InputError(
                    f"{self._path}: the groups '{one}' and '{other}' of '{self.name}' overlap, so "
                    f"a fit would count people twice. Leave one out, as with --rename '{wide}=' "
                    "(rename= in Python)."
                )

    def _check_whole(self, label: str, texts: list[str]) -> None:
        """Refuse finer bands that make up only a part of the model's group."""
        if not texts or any(map(self.axis.own, texts)):
            return
        whole, parts = self.axis.bands[label], [self._bands[text] for text in texts]
        has_lost_rows = any(
            whole[0] <= band[0] <= band[1] <= whole[1]
            and not any(_overlap(band, part) for part in parts)
            and self.same[text] not in self._kept
            for text, band in self._bands.items()
        )
        if has_lost_rows or not (self._is_sparse or _tile(parts, whole)):
            raise InputError(
                f"{self._path}: of the model's group '{label}', '{self.name}' has only "
                f"{listed(map(repr, texts))}, whose sum would be too small. Fit all of that "
                "group's bands, or none."
                + " If the others had no cases, give --gaps zero (gaps= in Python)."
                * (not has_lost_rows)
            )


def _bands(labels: Collection[str]) -> dict[str, Band]:
    """Return the first and the last age of labels that are all bands."""
    # Only bare numbers mark the starts of bands: "<1" alone does not run on for ever.
    is_alone = len(labels := list(labels)) == 1 and not labels[0].isdigit()
    found = [age_band(labels[0])] if is_alone else age_bands(labels)
    bands = {label: band for label, band in zip(labels, found or (), strict=True) if band}
    top = max((last for _, last in bands.values()), default=0)
    if top < _OLDEST:
        return bands
    return {label: (a, math.inf if b == top else b) for label, (a, b) in bands.items()}


def _overlap(one: Band, other: Band) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def _tile(parts: Iterable[Band], whole: Band) -> bool:
    """Say whether some bands make up another, without a gap."""
    starts, ends = zip(*sorted(parts), strict=True)
    return (*starts, whole[1] + 1) == (whole[0], *(end + 1 for end in ends))
