"""Checks on the entries of a scenario, with messages that name the key."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from ..errors import InputError, suggest

Table = dict[str, Any]


def shown(value: Any) -> str:
    """Return a value as it is quoted in a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def table(
    value: Any, key: str, allowed: Collection[str] | None = None, required: Collection[str] = ()
) -> Table:
    """Return `value` if it is a table that has the `required` keys and only `allowed` ones."""
    if not isinstance(value, dict):
        raise InputError(f"{key}: expected a table of keys and values, not {shown(value)}.")
    prefix = f"{key}." if key else ""
    for name in value:
        if allowed is not None and name not in allowed:
            raise InputError(f"{prefix}{name}: unknown key.{suggest(name, allowed)}")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name}: this key is required. Add it.")
    return value


def entries(document: Table, key: str) -> list[tuple[str, Any]]:
    """Return the dotted key and the content of each `[[key]]` entry."""
    found = document.get(key, [])
    if not isinstance(found, list):
        raise InputError(
            f"{key}: expected a list. Head each entry with [[{key}]], in two brackets."
        )
    return [(f"{key}.{index}", entry) for index, entry in enumerate(found)]


def is_number(value: Any) -> bool:
    """Tell whether `value` is an integer or a float; true and false are neither."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def number(value: Any, key: str, *, least: float | None = None, positive: bool = False) -> float:
    """Return `value` if it is a finite number in range."""
    if not is_number(value) or abs(value) > 1e308 or math.isnan(value):
        mend = (
            " Write it without quotes."
            if str(value).replace(".", "").isdigit() and isinstance(value, str)
            else ""
        )
        raise InputError(f"{key}: expected a finite number, not {shown(value)}.{mend}")
    if positive and value <= 0:
        raise InputError(f"{key}: must be above 0, not {value:g}.")
    if least is not None and value < least:
        raise InputError(f"{key}: must be at least {least:g}, not {value:g}.")
    return float(value)


def flag(value: Any, key: str) -> bool:
    """Return `value` if it is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{key}: expected true or false, without quotes, not {shown(value)}.")
    return value


def text(value: Any, key: str) -> str:
    """Return `value` if it is a string."""
    if not isinstance(value, str):
        raise InputError(f"{key}: expected text in quotes, not {shown(value)}.")
    return value


def choice(value: Any, key: str, options: Collection[str], what: str = "choice") -> str:
    """Return `value` if it is one of `options`."""
    if text(value, key) not in options:
        raise InputError(f"{key}: there is no {what} '{value}'.{suggest(value, options)}")
    return value
