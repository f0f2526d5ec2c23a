"""Check the keys and values of the tables that describe maps and shapes."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..files import check_file, named_path

Options = Mapping[str, Any]

MAX_POINTS = 100_000
_LARGEST_COORDINATE = 1e12


def check_keys(options: Options, known: Collection[str], what: str) -> None:
    """Refuse a key that `what` does not take."""
    for key in options:
        if key not in known:
            raise InputError(f"'{key}' is not a key of {what}.{suggest(key, known)}")


def is_real(value: Any) -> bool:
    """Say whether `value` is a finite number, and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def number(options: Options, key: str, default: float | None = None) -> float:
    """Return a finite number; without a `default`, the key must be there."""
    value = options.get(key, default)
    if value is None:
        raise InputError(f"'{key}' is missing.")
    if not is_real(value):
        raise InputError(f"'{key}' must be a number, not {value!r}.")
    return float(value)


def positive(options: Options, key: str, default: float | None = None) -> float:
    """Return a number above zero."""
    value = number(options, key, default)
    if value <= 0:
        raise InputError(f"'{key}' must be above 0, not {value:g}.")
    return value


def flag(options: Options, key: str, default: bool = False) -> bool:
    """Return true or false."""
    value = options.get(key, default)
    if not isinstance(value, bool):
        raise InputError(f"'{key}' must be true or false, not {value!r}.")
    return value


def choice(options: Options, key: str, known: tuple[str, ...]) -> str:
    """Return one of `known`, the first by default."""
    value = str(options.get(key, known[0])).lower()
    if value not in known:
        raise InputError(f"'{key}' cannot be '{value}'.{suggest(value, known)}")
    return value


def coordinates(options: Options, key: str, shape: tuple[int, ...], example: str) -> np.ndarray:
    """Return nested lists of numbers as an array. A length of -1 in `shape` is free."""
    wrong = InputError(f"'{key}' must be numbers in the form {example}.")
    try:
        items = np.array(options[key], dtype=object, ndmin=len(shape))
    except ValueError:
        raise wrong from None
    if items.ndim != len(shape) or not items.size or not all(map(is_real, items.flat)):
        raise wrong
    if any(wanted not in (-1, found) for wanted, found in zip(shape, items.shape, strict=True)):
        raise wrong
    if len(items) > MAX_POINTS:
        raise InputError(f"'{key}' has {len(items):,} points, and the limit is {MAX_POINTS:,}.")
    values = items.astype(float)
    if np.abs(values).max() > _LARGEST_COORDINATE:
        raise InputError(f"'{key}' has a coordinate past the limit of {_LARGEST_COORDINATE:g}.")
    return values


def ranges(options: Options, key: str, dim: int) -> np.ndarray:
    """Return a low and a high end for each axis."""
    example = "[[x_min, x_max], [y_min, y_max]]" if dim == 2 else "[x_min, x_max]"
    ends = coordinates(options, key, (dim, 2), example)
    if np.any(ends[:, 0] >= ends[:, 1]):
        raise InputError(f"'{key}' must be {example}, each minimum below its maximum.")
    return ends


def file_options(spec: Any, base: Path) -> tuple[Path, dict[str, Any]]:
    """Split a file name, or a table with the key `file`, into the path and the other keys."""
    options = dict(spec) if isinstance(spec, Mapping) else {"file": spec}
    name = options.pop("file", None)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"Expected a file name or {{ file = ... }}, not {spec!r}.")
    if "content" in options and str(name).endswith(">.nc"):  # a packed DataArray
        return Path(name), options
    options.pop("content", None)  # left by an array whose name an override has replaced
    return check_file(named_path(base, name)), options
