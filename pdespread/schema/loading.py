"""Find a scenario by path or catalog name, and read it."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import catalog
from ..errors import InputError, suggest
from ..files import check_file, read_text
from .checks import Table
from .plan import Plan, new_plan

MAX_FILE_BYTES = 50 * 2**20


def load_plan(source: str | os.PathLike[str], overrides: Mapping[str, Any]) -> Plan:
    """Read the scenario of a path, a catalog scenario or a catalog model."""
    path = find_scenario(source)
    # The catalog's scenarios read no files, so any that an override names are the user's.
    base = path.parent if path == Path(source) else Path.cwd()
    return new_plan(_read(path), base, os.fspath(source), overrides)


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """Return the file that a path, a catalog scenario or a catalog model stands for."""
    name = os.fspath(source)
    if os.path.exists(name) and not os.path.isdir(name):
        return Path(name)
    shipped = catalog.scenarios()
    if (kebab := name.lower().replace("_", "-")) in shipped:
        return shipped[kebab]
    if (model := kebab.replace("-", "_")) in catalog.models():
        users = [key for key, path in shipped.items() if _read(path)["model"].get("name") == model]
        if users:
            return shipped[min(users, key=lambda key: (len(key), key))]
    if os.path.isdir(name):
        raise InputError(f"{name}: this is a folder. Give a scenario file, which ends in .toml.")

    folder = Path(name).parent
    nearby = [str(path) for path in folder.glob("*.toml")] if os.path.isdir(folder) else []
    if name.endswith(".toml") or os.sep in name:
        raise InputError(f"{name}: there is no such file.{suggest(name, nearby)}")
    raise InputError(
        f"{name}: there is no such file or catalog scenario."
        f"{suggest(name, [*shipped, *catalog.models(), *nearby])} `pdespread list` shows them all."
    )


def _read(path: Path) -> Table:
    if path.suffix.lower() == ".nc":
        raise InputError(f"{path}: this is a stored run, not a scenario. Try `pdespread plot`.")
    content = read_text(check_file(path, MAX_FILE_BYTES))
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_explain(error, content)}") from None


def _explain(error: ValueError, content: str) -> str:
    """Quote the faulty line, and name the mend for the usual slips."""
    found = re.search(r"at line (\d+)", str(error))
    line = content.split("\n")[int(found[1]) - 1 if found else -1].strip()
    mends = {
        r"[“”„«»‘’]": 'Use straight quotes, ".',
        r"\xa0": "It holds a no-break space; type a plain one.",
        r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point.",
        r'^[^"=]*->': 'Put the transition in quotes, as in "S -> I".',
        r'^[^"=\[]*[^\x00-\x7f][^=]*=': "Put a name with letters outside A to Z in quotes.",
        r'"[^"]*\\': "Write paths with /, or in single quotes.",
        r"""=\s*[^\s"'\[{]""": "Expressions, names and paths go in quotes.",
    }
    if "overwrite" in str(error) or "twice" in str(error):
        mend = "Give each key and table once."
    else:
        mend = next((mend for slip, mend in mends.items() if re.search(slip, line)), "")
    return f" The line is `{line[:100]}`. {mend}".rstrip() if line else ""
