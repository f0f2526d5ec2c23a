"""What a scenario has read from files, kept so that its variants and copies read nothing."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..files import check_file, named_path

Loaded = TypeVar("Loaded")

_LONGEST_KEY = 100_000


class Sources:
    """Loaded maps, tables and regions, by the entry that asked for them.

    A variant of a scenario inherits from it only what the variant uses.
    """

    def __init__(self, base: Path, inherited: dict[str, Any] | None = None) -> None:
        self.base = base
        self.loaded: dict[str, Any] = {}
        self.inherited = inherited or {}

    def get(self, request: Any, read: Callable[[], Loaded]) -> Loaded:
        """Return what `read` gave for an equal `request` before, or else call it."""
        key = json.dumps(request, default=str)
        if len(key) > _LONGEST_KEY:  # Every region's request would repeat the content of an array.
            key = key[:_LONGEST_KEY] + hashlib.sha256(key.encode()).hexdigest()
        if key not in self.loaded:
            self.loaded[key] = self.inherited[key] if key in self.inherited else read()
        return self.loaded[key]

    def path(self, name: str) -> Path:
        """Return an existing file, named relative to the scenario."""
        return check_file(named_path(self.base, name))

    def digest(self) -> str:
        """Digest what was read from files, in single precision so that any machine agrees."""
        digest = hashlib.sha256()

        def add(loaded: Any) -> None:
            if isinstance(loaded, np.ndarray):
                numbers = loaded.astype("int64") if loaded.dtype.kind == "M" else loaded
                digest.update(
                    numbers.astype("<f4" if numbers.dtype.kind == "f" else "<i8").tobytes()
                )
            elif isinstance(loaded, tuple | dict):
                for part in loaded.values() if isinstance(loaded, dict) else loaded:
                    add(part)
            else:  # a domain, a place, a region or a sparse matrix
                for name in (
                    "place",
                    "subgrid",
                    "population",
                    "cells",
                    "weights",
                    "data",
                    "indices",
                    "indptr",
                ):
                    if hasattr(loaded, name):
                        add(getattr(loaded, name))

        with np.errstate(over="ignore"):
            add(dict(sorted(self.loaded.items())))
        return digest.hexdigest()
