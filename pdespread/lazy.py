"""Let a package load its names on first use, so that nobody waits for what they do not need."""

from __future__ import annotations

import ast
import importlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return `__getattr__` and `__dir__` for a package that imports under `if TYPE_CHECKING`.

    That block is the one list of its names, for type checkers, the manual and run time alike.
    """
    module = sys.modules[package]

    @cache
    def homes() -> dict[str, str | None]:
        tree = ast.parse(Path(str(module.__file__)).read_bytes())
        block = next(node for node in tree.body if isinstance(node, ast.If))
        imports = (line for line in block.body if isinstance(line, ast.ImportFrom))
        return {alias.name: line.module for line in imports for alias in line.names}

    def load(name: str) -> Any:
        if name.startswith("__") or name not in homes():
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        home = importlib.import_module(f".{homes()[name] or name}", package)
        return getattr(home, name) if homes()[name] else home

    return load, lambda: list(getattr(module, "__all__", None) or homes())
