"""Age bands, however a table spells them: "0-4", "0 to 4", "[0,5)", "under 5", "75+"."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

from .tables import fold

# The first and the last whole year of age.
Band = tuple[float, float]

_OF_AGES = re.compile(
    r"(?:age|âge|alter|et[àa]|edad)s? ?(?:group|band|class|range|category|gruppe)?"
)
_FILLER = re.compile(
    r"(?<![a-z])(?:age[ds]?|groups?|years?|yrs?|old|y|x|anni|ans|años|jahre?n?|from|von|d[ae])"
    r"(?![a-z])"
)
_TO = r"(?:[-‐‑–—−_:~ ]+|\.{1,3}|\s*(?:to|bis|a|à|t)\s*)"
_OVER = r"\+|\.|plus|p|(?:and|or|&) (?:over|older|above|more|up)|e (?:più|oltre)|et plus|und älter"
_FORMS: dict[str, Callable[..., Band]] = {
    rf"(\d+){_TO}(\d+)|\[(\d+)[,;] ?(\d+)\]": lambda a, b: (a, b),
    r"\[(\d+)[,;] ?(\d+)[)\[]|(\d+) ?(?:bis unter|to under|-<) ?(\d+)": lambda a, b: (a, b - 1),
    r"\((\d+)[,;] ?(\d+)\]": lambda a, b: (a + 1, b),
    rf"(\d+)[ _]?(?:{_OVER})|(?:>=|≥|ge) ?(\d+)|\[(\d+)[,;] ?inf[)\]]": lambda a: (a, math.inf),
    r"(?:<|under|unter|below|less than|lt) ?(\d+)": lambda a: (0, a - 1),
    r"(?:<=|≤) ?(\d+)": lambda a: (0, a),
    r"(\d+)": lambda a: (a, a),
}


def age_band(label: str) -> Band | None:
    """Return the ages that a label stands for, or None if it is no age band."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub(r"(?<![^\s-])a(?=\d\d)", "", text)  # as in Germany's "A00-A04"
    text = " ".join(_FILLER.sub(" ", text).split()).strip(" _'")
    for form, ages in _FORMS.items():
        if len(text) < 40 and (found := re.fullmatch(form, text)):
            first, last = ages(*(int(each) for each in found.groups() if each))
            return (first, last) if first <= last else None
    return None


def age_bands(labels: Sequence[str]) -> list[Band] | None:
    """Return the ages of all the labels of one axis, or None if any is no age band.

    Their neighbours settle what some mean. Among 0-5, 5-10 and 10-15, a band ends before the
    next begins. Among the bare numbers 0, 5 and 10, each is the start of a band.
    """
    bands = [band for band in map(age_band, labels) if band]
    if len(bands) < len(labels):
        return None
    starts = sorted(first for first, _ in bands)
    following = dict(zip(starts, [*starts[1:], math.inf], strict=False))
    if all(first == last for first, last in bands):
        return [(first, following[first] - 1) for first, _ in bands]
    if len(following) > 1 and all(following[first] in (last, math.inf) for first, last in bands):
        return [(first, last - 1) for first, last in bands]
    return bands


def is_of_ages(column: str) -> bool:
    """Say whether a column's name is that of ages."""
    return bool(_OF_AGES.fullmatch(fold(column)))


def is_month_spelt(label: str) -> bool:
    """Tell whether a label reads like "5-Sep" or a whole date, as spreadsheets make of "5-9"."""
    return bool(re.fullmatch(r"\d+[-. ]+[^\W\d]{3}|[^\W\d]{3}[-. ]+\d+|\d+([-/.]\d+){2}.*", label))
