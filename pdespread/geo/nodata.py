"""Find the pixels that hold a file's mark for missing values."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..errors import PdespreadWarning

_SINGLE_PRECISION = 1e-7
# No map measures this much. Such a mark is the end of a type's range, and is quoted with few
# digits: the lowest float32 is written as anything from -3.4e38 to -3.4028234663852886e38.
_HUGE, _FEW_DIGITS = 1e15, 1e-2


def holds(numbers: np.ndarray, mark: float, stored_as: DTypeLike = float) -> np.ndarray:
    """Return where `numbers` equal `mark`, to the precision of the type that stored them."""
    kind = np.dtype(stored_as)
    if abs(mark) >= _HUGE:
        tolerance = _FEW_DIGITS
    elif kind.kind == "f":  # A double may have been single once.
        tolerance = max(_SINGLE_PRECISION, float(np.finfo(kind.name).eps) / 2)
    else:
        return numbers == mark
    if not np.isfinite(mark):
        return numbers == mark
    margin = tolerance * abs(mark)
    return (numbers >= mark - margin) & (numbers <= mark + margin)


def in_scaled_band(
    stored: np.ndarray, kind: DTypeLike, scale: float, offset: float, mark: float, path: Path
) -> np.ndarray:
    """Return the pixels that `mark` names in a band whose values are stored·scale + offset.

    As in GDAL, the mark is a stored number. One that fits only a value is taken as that value.
    """
    found = holds(stored, mark, kind)
    if found.any() or (scale, offset) == (1, 0):
        return found
    with np.errstate(over="ignore"):
        found = holds(stored * scale + offset, mark)
    if found.any():
        warnings.warn(
            f"{path} stores no pixel as {mark:.10g}, so nodata was taken to mean the "
            f"{found.sum():,} that have this value after its scale and offset. If they are the "
            f"sea, write nodata = {stored[found][0]:.10g}. If not, remove nodata.",
            PdespreadWarning,
            stacklevel=2,
        )
    return found


def in_picture(values: np.ndarray, levels: np.ndarray, mark: float, path: Path) -> np.ndarray:
    """Return the pixels that have `mark` as their value in `range`, or else as their grey level."""
    by_value, by_level = holds(values, mark), holds(levels, mark)
    if not by_value.any():
        return by_level
    if (by_level & ~by_value).any():
        warnings.warn(
            f"{path}: nodata = {mark:.10g} was taken as a value in its range, which is the grey "
            f"level {levels[by_value][0]:g}. It also has pixels of the grey level {mark:.10g}. "
            "To leave no doubt, make the sea transparent.",
            PdespreadWarning,
            stacklevel=2,
        )
    return by_value
