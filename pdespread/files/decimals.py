"""Settle a file's decimal mark, and read its cells as numbers."""

from __future__ import annotations

import math
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError, PdespreadWarning
from .numbers import MARKS, Stored, is_missing, is_number, parse_number, required_mark
from .rows import Row


class NumberReader:
    """Reads cells under one decimal mark, settled by the cells themselves or by their file."""

    def __init__(self, path: Path, rows: list[Row], separator: str, decimal: str | None) -> None:
        if decimal is not None and decimal not in MARKS:
            raise InputError(f"{path}: decimal must be '.' or ',', not {decimal!r}.")
        self._path, self._rows, self._separator, self._decimal = path, rows, separator, decimal

    def read(self, cells: list[str], lines: list[int], where: str, missing: bool) -> np.ndarray:
        """Return `cells` as numbers. Empty ones are NaN if `missing`, and otherwise an error."""
        if stored := [index for index, cell in enumerate(cells) if isinstance(cell, Stored)]:
            texts = ["0" if isinstance(cell, Stored) else cell for cell in cells]
            values = self.read(texts, lines, where, missing)
            values[stored] = [float(cells[index]) for index in stored]
            return values
        mark = self._decimal or self._mark(cells, lines, where)
        known: dict[str, float] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell in known:
                continue
            value = parse_number(cell, mark)
            if value is not None and math.isfinite(value):
                known[cell] = value
            elif missing and is_missing(cell):
                known[cell] = math.nan
            else:
                if is_missing(cell):
                    problem = "the value is missing. Fill it in or remove the row."
                elif value is None and is_number(cell):
                    problem = f"{cell!r} does not fit the decimal mark {mark!r}. Use one mark."
                else:
                    problem = f"{cell!r} is not a number. Correct it or remove the row."
                raise InputError(f"{self._path}, line {line}{where}: {problem}")
        return np.array([known[cell] for cell in cells], dtype=float)

    def _warn_of_thousands(
        self, cells: list[str], lines: list[int], where: str, doubtful: list[int]
    ) -> None:
        """Warn of a column such as 640, 870, 1.130, in which only the smallest have decimals."""
        whole = {int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20}
        hundreds = [number for number in whole if number >= 100]
        cell = cells[doubtful[0]]
        is_small = "." in cell and (parse_number(cell, ".") or 0) < 100
        if is_small and len(hundreds) > 1 and max(whole) < 1000:
            warnings.warn(
                f"{self._path}, line {lines[doubtful[0]]}{where}: {cell!r} is read as "
                f"{parse_number(cell, '.'):g}, among whole numbers up to {max(whole)}. If its "
                "point marks thousands, give decimal = ','. Otherwise give decimal = '.'.",
                PdespreadWarning,
                stacklevel=2,
            )

    def _mark(self, cells: list[str], lines: list[int], where: str) -> str:
        if proven := next(filter(None, map(required_mark, cells)), None):
            return proven
        doubtful = [i for i, c in enumerate(cells) if ("." in c or "," in c) and is_number(c)]
        if not doubtful:
            return "."
        texts = (cell for row in self._rows for cell in row.cells if not isinstance(cell, Stored))
        elsewhere = set(map(required_mark, texts))
        if len(marks := [mark for mark in MARKS if mark in elsewhere]) == 1:
            if marks == ["."]:
                self._warn_of_thousands(cells, lines, where, doubtful)
            return marks[0]
        if self._separator in (",", " ", "") and not any("," in cells[i] for i in doubtful):
            self._warn_of_thousands(cells, lines, where, doubtful)
            return "."
        cell = cells[doubtful[0]]
        raise InputError(
            f"{self._path}, line {lines[doubtful[0]]}{where}: {cell!r} is "
            f"{parse_number(cell, '.'):g} with a decimal point and {parse_number(cell, ','):g} "
            "with a decimal comma. Say which, with decimal = '.' or decimal = ','."
        )
