"""The summary of one state. It stands apart so that `run --json` loads nothing else of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..model import crossing_of


def summarise(
    t: float, names: Sequence[str], data: np.ndarray, mask: np.ndarray | None, cell_volume: float
) -> dict[str, Any]:
    """Return the time, and the total, mean, min and max of the first rows of `data`, by name."""
    data = data[: len(names)]
    inside = data.reshape(len(data), -1) if mask is None else data[:, mask]
    sums = inside.sum(axis=1).tolist()
    return {
        "time": float(t),
        "total": {name: each * cell_volume for name, each in zip(names, sums, strict=True)},
        "mean": {name: each / inside.shape[1] for name, each in zip(names, sums, strict=True)},
        "min": dict(zip(names, inside.min(axis=1).tolist(), strict=True)),
        "max": dict(zip(names, inside.max(axis=1).tolist(), strict=True)),
    }


def outflows(counts: Mapping[str, float]) -> dict[str, Any]:
    """Return the summary's "outflow" by compartment and side, from the counts of any edges."""
    found: dict[str, dict[str, float]] = {}
    for label, count in counts.items():
        if crossing := crossing_of(label):
            found.setdefault(crossing[0], {})[crossing[1]] = float(count)
    return {"outflow": found} if found else {}
