"""What the commands share: naming a scenario, overriding it, and writing output."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from ..scenario import Scenario


def add_scenario_arguments(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    """Add the scenario and `--set` to a command."""
    parser.add_argument(
        "scenario",
        nargs="?" if optional else None,
        help="a scenario file, or a name from `pdespread list`",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override a parameter, or any key by its dotted path such as run.until; repeatable",
    )


def read_overrides(args: argparse.Namespace) -> dict[str, Any]:
    """Return the values of `--set`, by name or path."""
    from ..schema import read_value

    overrides = {}
    for setting in args.set:
        # A label in brackets may hold the sign too, as in I[dose=1].
        name = next(re.finditer(r"(?:\[[^][]*\]|[^=])*", setting))[0]
        value = setting[len(name) + 1 :]
        if not name.strip() or not value.strip():
            raise InputError(f"--set {setting}: write it as NAME=VALUE, such as --set beta=0.4.")
        overrides[name.strip()] = read_value(value)
    return overrides


def read_observables(settings: Sequence[str]) -> dict[str, str]:
    """Return the expressions of `--observe`, by name."""
    observables: dict[str, str] = {}
    for setting in settings:
        named = re.fullmatch(r"\s*(\w[\w ]*?)\s*=(?!=)(.*)", setting, re.DOTALL)
        name, text = named.groups() if named else (" ".join(setting.split()), setting)
        if observables.setdefault(name, text.strip()) != text.strip():
            raise InputError(f"--observe: '{name}' names two observables.")
    return observables


def load_scenario(args: argparse.Namespace) -> Scenario:
    """Load the scenario that the arguments name, with their overrides."""
    from ..scenario import load

    return load(args.scenario, read_overrides(args))


def print_json(content: Any) -> None:
    """Print one JSON object. JSON has no NaN or infinity, so they become null."""
    print(json.dumps(_jsonable(content), allow_nan=False))


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_output(path: str | os.PathLike[str] | None, force: bool) -> Path | None:
    """Refuse, before any work, an output that cannot be written or would replace a file."""
    from ..files import check_new

    return None if path is None else check_new(path, force)


def add_group_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose groups and split by an axis."""
    add = parser.add_argument
    add("--group", metavar="LABELS", help="show only these groups, such as child or adult,old")
    add("--by", action="append", metavar="AXIS", help="show each group of this axis; repeatable")


def listed(given: list[str] | None) -> Any:
    """Return the names in a flag's values, which commas outside brackets separate too."""
    pattern = r"(?:\[[^]]*\]|[^,])+"
    return [name for text in given for name in re.findall(pattern, text)] if given else None
