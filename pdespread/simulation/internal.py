"""What pdespread's other packages may know of a scenario. None of it is public."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..schema.checks import Table
from ..schema.plan import Plan


def plan_of(scenario: Scenario) -> Plan:
    """Return all that was read and checked."""
    return scenario._plan


def tables_of(scenario: Scenario) -> Table:
    """Return the tables themselves, which must not be altered. `to_dict` gives a copy."""
    return scenario._tables


def source_of(scenario: Scenario) -> str:
    """Return the file or the catalog name that it was loaded by, or an empty text."""
    return scenario._source


def with_tables(scenario: Scenario, tables: Table) -> Scenario:
    """Return the scenario of other tables, reading no file that this one has read."""
    return scenario._variant(tables)


def files_read(scenario: Scenario) -> set[str]:
    """Return a key for each map, table and region that the scenario carries."""
    return set(scenario._sources.loaded)


def digest_of(scenario: Scenario) -> str:
    """Digest what was read from files, in single precision so that any machine agrees."""
    digest = hashlib.sha256()

    def add(loaded: Any) -> None:
        if isinstance(loaded, np.ndarray):
            numbers = loaded.astype("int64") if loaded.dtype.kind == "M" else loaded
            digest.update(numbers.astype("<f4" if numbers.dtype.kind == "f" else "<i8").tobytes())
        elif isinstance(loaded, tuple | dict):
            for part in loaded.values() if isinstance(loaded, dict) else loaded:
                add(part)
        else:  # a domain, a place, a region or a sparse matrix
            for name in ("place", "population", "cells", "weights", "data", "indices", "indptr"):
                if hasattr(loaded, name):
                    add(getattr(loaded, name))

    with np.errstate(over="ignore"):
        add(dict(sorted(scenario._sources.loaded.items())))
    return digest.hexdigest()
