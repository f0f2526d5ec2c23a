"""Visiting matrices, read from a file in place of a kernel's shape."""

from __future__ import annotations

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, naming
from . import checks
from .checks import Table
from .reader import Reader

_FLOWS = ' For numbers of people between [regions], write { flows = "FILE" }.'


def read_matrix(spec: Table, key: str, reader: Reader) -> Any:
    """Return a dense or sparse matrix: a row for each home cell, a column for each one visited."""
    checks.table(spec, key, ["file", "encoding", "decimal", "sheet"])
    options = {name: checks.text(entry, f"{key}.{name}") for name, entry in spec.items()}
    cells = math.prod(reader.domain.grid.shape)

    def read() -> Any:
        with naming(key):
            path = reader.sources.path(options.pop("file"))
            is_binary = path.suffix.lower() in (".npy", ".npz")
            matrix = _binary(path, cells) if is_binary else _from_text(path, cells, options)
            entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
            if not (np.isfinite(entries).all() and (entries >= 0).all()):
                raise InputError(f"{path} holds a negative or non-finite share of visits.")
        return matrix

    return reader.on_grid("matrix", spec, read)


def _binary(path: Path, cells: int) -> Any:
    import scipy.sparse

    try:
        if path.suffix.lower() == ".npz":
            matrix = scipy.sparse.load_npz(path)
        else:
            matrix = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        matrix = None
    if not hasattr(matrix, "dtype") or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{path} is not a matrix of numbers saved by numpy.save or scipy.sparse.save_npz."
        )
    if matrix.shape != (cells, cells):
        raise InputError(
            f"{path} has the shape {matrix.shape}, and a grid of {cells} cells needs "
            f"({cells}, {cells})."
        )
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.csr_array(matrix, dtype=float)
    limits.check_memory(8.0 * matrix.size, str(path), "Save it as a sparse matrix.")
    return np.array(matrix, dtype=float)


def _from_text(path: Path, cells: int, options: Table) -> Any:
    """Read the columns home, visited and share, or a square of numbers."""
    import scipy.sparse

    from ..files import has_named_columns, is_number, read_grid, read_table

    if not has_named_columns(path, encoding=options.get("encoding"), sheet=options.get("sheet")):
        matrix = read_grid(path, **options)
        if matrix.shape != (cells, cells):
            raise InputError(
                f"{path} has {len(matrix)} rows of {matrix.shape[1]} numbers. A visiting matrix "
                f"has a row and a column for each of the {cells} cells, or the header "
                f"home,visited,share.{_FLOWS}"
            )
        return matrix
    table = read_table(path, **options)
    if not table.find("home"):
        raise InputError(
            f"{path} has no column 'home'. A visiting matrix is a square of numbers without "
            f"labels, or has the header home,visited,share.{_FLOWS}"
        )
    for column in ("home", "visited"):
        for cell in (cell for cell in table.texts(column) if cell and not is_number(cell)):
            raise InputError(
                f"{table.at(cell, column)} is not a number. A visiting matrix goes between cells, "
                f"which are numbered from 0.{_FLOWS} Multiply each share by its home's residents."
            )
    home, visited, share = (table.numbers(column) for column in ("home", "visited", "share"))
    for indices in (home, visited):
        if (bad := np.flatnonzero((indices % 1 != 0) | (indices < 0) | (indices >= cells))).size:
            raise InputError(
                f"{path}, line {table.lines[bad[0]]}: {indices[bad[0]]:g} is not a cell. "
                f"They are numbered from 0 to {cells - 1}."
            )
    pairs = (home.astype(int), visited.astype(int))
    return scipy.sparse.csr_array((share, pairs), shape=(cells, cells))
