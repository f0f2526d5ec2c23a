"""The names and codes by which a table labels regions and strata."""

from __future__ import annotations

import re
from typing import Any

from .table_files import TOTALS
from .tables import fold

_CODE = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
_TOTAL = re.compile(
    r"(?:sub ?)?totale?s? .*|.* total|sub ?total|overall|0+\+|alle|tous|tutti|todos|both(?: sexes)?"
    r"|all(?: (?:ages?|age groups|sexes|genders|races|regions|states|areas|persons|people|cases))?"
)


def name_key(name: Any) -> str:
    """Return the form in which names are compared. The codes 01001, 1001 and 1001.0 are one."""
    code = _CODE.fullmatch(text := str(name).strip())
    # Folding would take the sign off a number.
    return code[1] if code else "-" * text.startswith("-") + fold(text)


def is_total(label: str) -> bool:
    """Say whether a label stands for all the others together."""
    text = fold(label).rstrip(":")
    return text in TOTALS or bool(_TOTAL.fullmatch(text))
