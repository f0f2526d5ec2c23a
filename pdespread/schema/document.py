"""A scenario as plain tables: copying it, overriding keys and writing it as TOML."""

from __future__ import annotations

import numbers
import os
import re
import sys
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from ..errors import InputError, suggest
from ..files import named_path
from ..model import GroupMatrix, with_row_labels
from .checks import Table, shown
from .run_table import RUN_KEYS

LISTS = ("outbreaks", "zones", "roads", "changes")
SECTIONS = (
    "model",
    "groups",
    "boundaries",
    "parameters",
    "grid",
    "maps",
    "initial",
    "regions",
    *LISTS,
    "run",
)

# No expression ends in a dot and a letter, so the two cannot be confused.
_FILE_NAME = re.compile(r"\.(?![eE]\d+$)([A-Za-z][A-Za-z0-9]{1,6}|(?i:topojson))$")
_PATH_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|\[\s*(-?\d+)\s*\]|([^.\[\]"']+))\.?""")


def is_file_name(value: Any) -> bool:
    """Tell whether a value names a file, rather than being a number or an expression."""
    return isinstance(value, str) and _FILE_NAME.search(value) is not None


def _rebuilt(value: Any, leaf: Callable[[Any], Any]) -> Any:
    if _is_xarray(value, "Dataset"):
        name = next(iter(value), "population")
        raise InputError(f"A map is one variable of an xarray Dataset, such as dataset[{name!r}].")
    if isinstance(value, Mapping):
        table = {
            str(key): _rebuilt(item if key == "flows" else _without_pandas(item), leaf)
            for key, item in value.items()
        }
        # In { file = a DataArray, ... }, the array has become two keys.
        return table | table["file"] if _is_xarray(value.get("file")) else table
    if isinstance(value, list | tuple):
        return [_rebuilt(item, leaf) for item in value]
    return leaf(value)


def _without_pandas(value: Any) -> Any:
    """Return a series or a data frame as lists, or as tables where it has labels."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return value
    value = with_row_labels(value) if value.ndim == 2 else value
    if not value.index.is_unique:
        raise InputError(
            f"A table has the label '{value.index[value.index.duplicated()][0]}' twice."
        )
    rows = [_without_pandas(row) for _, row in value.iterrows()] if value.ndim == 2 else list(value)
    return (
        rows
        if isinstance(value.index, pandas.RangeIndex)
        else dict(zip(value.index, rows, strict=True))
    )


def _is_xarray(value: Any, kind: str = "DataArray") -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), kind, ()))


def _plain_leaf(value: Any) -> Any:
    if type(value) in (str, float, int, bool):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.copy() if value.ndim else value.item()
    if _is_xarray(value):
        from ..files import packed_array

        return packed_array(value)
    if isinstance(value, GroupMatrix):
        return plain(value.by_axis)
    if isinstance(value, sympy.Basic | os.PathLike):
        return str(value)
    return float(value) if isinstance(value, numbers.Real) else value


def plain(value: Any) -> Any:
    """Return a deep copy in which NumPy scalars, paths and tuples have become TOML's types."""
    return _rebuilt(value, _plain_leaf)


def words(document: Table) -> set[str]:
    """Return the words in all of the document's values."""
    leaves: list[Any] = []
    _rebuilt(document, leaves.append)
    return {word for leaf in leaves if isinstance(leaf, str) for word in re.findall(r"\w+", leaf)}


def to_toml(document: Table) -> str:
    """Write the document, with its tables in the usual order."""
    import tomli_w

    listed = _rebuilt(document, lambda v: v.tolist() if isinstance(v, np.ndarray) else v)
    parts = []
    for section in SECTIONS:
        if section in LISTS:
            for entry in listed.get(section, []):
                lines = [f"{_key(key)} = {_inline(value)}\n" for key, value in entry.items()]
                parts.append(f"[[{section}]]\n{''.join(lines)}")
        elif listed.get(section):
            parts.append(tomli_w.dumps({section: listed[section]}))
    return "\n".join(parts)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    """Write a value on one line; tomli_w would spread an entry over several tables."""
    import tomli_w

    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")


def rebased(document: Table, old: Path, new: Path) -> Table:
    """Return the document with its relative paths, which start at `old`, starting at `new`."""

    def move(value: Any) -> Any:
        if not is_file_name(value) or os.path.isabs(os.path.expanduser(value)):
            return value
        if not os.path.isfile(path := named_path(old, value)):
            return value
        target = path.resolve()
        try:
            return Path(os.path.relpath(target, new.resolve())).as_posix()
        except ValueError:  # another Windows drive
            return target.as_posix()

    return _rebuilt(document, move)


def read_value(text: str) -> Any:
    """Read the value of `--set name=value` as TOML, or else as text such as an expression."""
    text = text.strip()
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no .5 or 5.
        except ValueError:
            return text
    return value


def split_path(path: str) -> list[str]:
    """Split `zones.0.scale.beta`, `zones[0].start` or `model.transitions."S -> I"`."""
    matches = list(_PATH_PART.finditer(path))
    if not matches or "".join(match[0] for match in matches) != path:
        raise InputError(f"{shown(path)} is not a name or a dotted path such as run.until.")
    return [next(part for part in match.groups() if part is not None).strip() for match in matches]


def lookup(document: Table, path: str) -> Any:
    """Return the value at a dotted path, or None if there is none."""
    entry: Any = document
    try:
        for part in split_path(path):
            entry = entry[_index(entry, part, path) if isinstance(entry, list) else part]
    except (InputError, KeyError, TypeError):
        return None
    return entry


def overridden(document: Table, overrides: Mapping[str, Any], names: Collection[str]) -> Table:
    """Return the document with other values. A bare key is one of `names`, or a whole table."""
    document = plain(document)
    for path, value in overrides.items():
        parts = split_path(path)
        is_whole_table = parts[0] in SECTIONS and parts[0] not in names
        if len(parts) == 1 and not is_whole_table:
            if parts[0] not in names:
                raise InputError(
                    f"{path}: there is no such parameter.{_hint(path, document, names)}"
                )
            maps = document.get("maps")
            is_map = isinstance(maps, dict) and parts[0] in maps
            parts.insert(0, "maps" if is_map else "parameters")
        _assign(document, parts, plain(value))
    return document


def _hint(name: str, document: Table, names: Collection[str]) -> str:
    for section, keys in (("run", RUN_KEYS), *document.items()):
        if isinstance(keys, dict | tuple) and name in keys:
            return f" Did you mean '{section}.{name}'?"
    return suggest(name, names)


def _assign(document: Table, parts: list[str], value: Any) -> None:
    """Set one key, making tables on the way. `None` removes it."""
    holder: Any = document
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth])
        key: Any = part
        if isinstance(holder, list):
            key = _index(holder, part, above)
        elif not isinstance(holder, dict):
            raise InputError(f"{above}.{part}: {above} is {shown(holder)}, which has no keys.")
        else:  # "S->I" is the transition "S -> I"
            key = next((k for k in holder if k.replace(" ", "") == part.replace(" ", "")), part)

        if depth < len(parts) - 1:
            if isinstance(holder, dict):
                holder.setdefault(key, [] if depth == 0 and key in LISTS else {})
            holder = holder[key]
        elif key == "file" and isinstance(value, dict) and "content" in value:  # a DataArray
            holder.update(value)
        elif value is not None:
            holder[key] = value
        elif isinstance(holder, list) or key in holder:
            del holder[key]
        else:
            raise InputError(f"{'.'.join(parts)}: there is no such key.{suggest(part, holder)}")


def _index(items: list[Any], part: str, key: str) -> int:
    """Find an entry by its position, counted from 0, or by its `name`."""
    if re.fullmatch(r"-?\d{1,9}", part) and -len(items) <= int(part) < len(items):
        return int(part)
    named = [
        i for i, item in enumerate(items) if isinstance(item, dict) and item.get("name") == part
    ]
    if len(named) > 1:
        raise InputError(f"{key}.{part}: entries {named} all have this name. Use an index.")
    if named:
        return named[0]
    choices = f"Use an index from 0 to {len(items) - 1}" if items else "It is empty"
    raise InputError(f"{key}.{part}: {key} has no such entry. {choices}, or set the whole list.")
