"""The rate of change in plain NumPy: the readable twin of the generated kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from .discrete import Discretisation, Formula
from .system import System


def reaction_rate(system: System, data: np.ndarray, t: float, *, edges: bool = False) -> np.ndarray:
    """Return what the transitions alone do to each compartment, and if asked the `edges`."""
    return _react(system, system.cell_values(data, t), edges)


def _react(system: System, cells: dict[str, Any], edges: bool = True) -> np.ndarray:
    reactions = system.scheme.once(_reactions, system.scheme.labels(None, edges))(cells)
    return np.array([system.geometry.inside(reaction) for reaction in reactions], dtype=float)


def numpy_rate(system: System, data: np.ndarray, t: float) -> np.ndarray:
    """Return the rate of change of a state: reactions − Σ over axes of (Q_after − Q_before)/h."""
    cells = system.cell_values(data, t)
    rate = _react(system, cells)
    for axis, fluxes in enumerate(system.scheme.fluxes):
        on_faces = system.scheme.once(_fluxes, axis)(system.face_values(cells, axis))
        for index, flux in zip(fluxes, on_faces, strict=True):
            rate[index] -= np.diff(
                system.geometry.on_open(flux, axis), axis=system.geometry.array_axis(axis)
            )
    return rate


def _reactions(scheme: Discretisation, labels: tuple[str, ...] | None) -> Formula:
    return scheme.formula(scheme.reactions(labels))


def _fluxes(scheme: Discretisation, axis: int) -> Formula:
    return scheme.formula(flux.expression for flux in scheme.fluxes[axis].values())
