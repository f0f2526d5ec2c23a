"""Bounds on how fast a state can change, which limit the steps of explicit solvers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .derived import DerivedField
from .jacobian import argument_slopes, flux_slopes, reaction_slopes
from .stencils import even_sample
from .system import System

# On larger grids, the reactions are looked at in a sample of the cells.
_SAMPLE = 20_000


@dataclass(frozen=True)
class Stiffness:
    """A bound on the Jacobian's spectral radius, and the fastest rate at which a cell empties."""

    radius: float
    outflow: float


def find_stiffness(system: System, data: np.ndarray, t: float, *, sample: bool = True) -> Stiffness:
    """Bound the Jacobian block by block, so that the compartments' units do not matter.

    With Nᵢⱼ the norm of the block that couples compartment i to j, the radius is the spectral
    radius of the small matrix N, which bounds that of the whole. Growth on the diagonal is left
    out. The outflow is the largest, over compartments, of transport's rate out of a cell plus the
    reactions' rate of decay.

    A compartment's block spans all its groups, so N does not grow with their number.

    A limiter at most doubles the fitted flux. Its own slopes change from step to step.
    """
    if system.scheme.limiters:
        bound = find_stiffness(system.once(without_limiter), data, t, sample=sample)
        return Stiffness(bound.radius, 2 * bound.outflow)
    scheme, states = system.scheme, len(system.scheme.states)
    cells = system.cell_values(data, t)
    moves = any(s.moves for k in range(len(scheme.fluxes)) for s in scheme.once(flux_slopes, k))
    moves = moves or scheme.once(reaction_slopes, scheme.labels((), True)).moves
    bounds = _transport(system, cells) if moves else system.once(_steady_transport)
    norms, outflow = (each.copy() for each in bounds)
    chosen, inside = _chosen_cells(system, cells, data, sample)
    for (row, column), slope in scheme.once(reaction_slopes, scheme.labels(None, False))(chosen):
        # Growth does not limit a stable step, but decay and coupling do.
        largest = _largest(np.maximum(-slope, 0) if row == column else slope, inside)
        norms[row, column] += largest
        outflow[row] += largest * (row == column)
    through = np.eye(len(scheme.slots), states)
    for (row, column), slope in scheme.once(argument_slopes)(chosen):
        size = _norm(system, scheme.moving_fields[row - states], t) * _largest(slope, inside)
        through[row] += size * through[column]
    radius = _radius(norms @ through)
    has_kernels = any(field.keeps_sign for field in scheme.moving_fields)
    if has_kernels and radius > 2 * _radius(norms[:, :states]):
        radius = min(radius, _radius(_cell_by_cell(system, cells, bounds[0], t)))
    return Stiffness(radius, float(outflow.max()))


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _cell_by_cell(
    system: System, cells: Mapping[str, Any], transport: np.ndarray, t: float
) -> np.ndarray:
    """Return the blocks' norms, with each slope multiplied in its own cell by what it acts on.

    For S·conv(K, I/N), the product of the largest slopes is that of a city's S and a desert's 1/N.
    """
    scheme, states, inside = system.scheme, len(system.scheme.states), system.geometry.inside

    def finite(values: Any) -> Any:
        return inside(np.where(np.isfinite(values), np.abs(values), 0.0))

    # How far each slot can move in each cell, if a compartment moves by 1 everywhere.
    reach: list[dict[int, Any]] = [{k: 1.0} if k < states else {} for k in range(len(scheme.slots))]
    for (row, column), slope in scheme.once(argument_slopes)(cells):
        field = scheme.moving_fields[row - states]
        for state, size in reach[column].items():
            size = finite(slope) * size
            if field.keeps_sign:
                size = system.operators(field)[0](size, t)
            else:
                size = _norm(system, field, t) * _largest(size)
            reach[row][state] = reach[row].get(state, 0.0) + size
    norms = transport @ [[_largest(each.get(k, 0.0)) for k in range(states)] for each in reach]
    for (row, column), slope in scheme.once(reaction_slopes, scheme.labels(None, False))(cells):
        slope = finite(np.maximum(-slope, 0) if row == column else slope)
        for state, size in reach[column].items():
            norms[row, state] += _largest(slope * size)
    return norms


def without_limiter(system: System) -> System:
    """Return a system under the fitted scheme. Call it through `system.once`."""
    return System(replace(system.settings, scheme="fitted"), system)


def _largest(values: Any, where: Any = True) -> float:
    sizes = np.abs(values)
    return float(np.where(where & np.isfinite(sizes), sizes, 0.0).max())


def _chosen_cells(
    system: System, cells: dict[str, Any], data: np.ndarray, sample: bool
) -> tuple[Mapping[str, Any], Any]:
    shape, mask = system.geometry.shape, system.settings.mask
    if not sample or data[0].size <= 2 * _SAMPLE:
        return cells, True if mask is None else mask
    spread = even_sample(_SAMPLE, data[0].size)
    largest = [layer.argmax() for layer in data]
    index = np.unravel_index(np.r_[spread, largest, system.once(_edge_cells)], shape)
    chosen = {k: np.broadcast_to(v, shape)[index] if np.ndim(v) else v for k, v in cells.items()}
    return chosen, True if mask is None else np.broadcast_to(mask, shape)[index]


def _edge_cells(system: System) -> np.ndarray:
    faces = system.scheme.edges.states if system.scheme.edges else ()
    return (
        np.flatnonzero(system.geometry.inside(sum(map(system.edge_cells.cells, faces))))
        if faces
        else np.zeros(0, dtype=int)
    )


def _steady_transport(system: System) -> tuple[np.ndarray, np.ndarray]:
    return _transport(system, system.numbers)


def _transport(system: System, cells: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the column-sum norm of each block of the transport's Jacobian, and the outflows.

    A flux between two cells stands twice in a column, and one through the edge once.
    """
    scheme, geometry = system.scheme, system.geometry
    leaving: dict[tuple[int, int], Any] = {}
    for axis, size in enumerate(geometry.space.shape):
        faces = system.face_values(cells, axis) if size > 1 else None
        rest = (slice(None),) * (geometry.dimensions - 1 - axis)
        # A cell is before its second face, and after its first.
        for slopes, part in zip(
            scheme.once(flux_slopes, axis), (np.s_[1:], np.s_[:-1]), strict=True
        ):
            for key, slope in slopes(faces) if faces is not None else ():
                if np.ndim(slope) or scheme.edges:
                    own: Any = (..., part, *rest)
                    slope = geometry.on_open(slope, axis)[own]
                leaving[key] = leaving.get(key, 0.0) + np.abs(slope)
    norms = np.zeros((len(scheme.states), len(scheme.slots)))
    outflow = np.zeros(len(scheme.states))
    crossing = dict(scheme.once(reaction_slopes, scheme.labels((), True))(cells))
    for row, column in leaving.keys() | crossing.keys():
        inner, edge = leaving.get((row, column), 0.0), np.abs(crossing.get((row, column), 0.0))
        norms[row, column] = _largest(2 * inner + edge)
        outflow[row] += _largest(inner + edge) if row == column else 0.0
    return norms, outflow


def _norm(system: System, field: DerivedField, t: float) -> float:
    return _row_sum(system, field, t) if field.timed else system.once(_row_sum, field, 0.0)


def _row_sum(system: System, field: DerivedField, t: float) -> float:
    if field.keeps_sign:
        return _largest(system.operators(field)[0](system.geometry.inside(1.0), t))
    return _largest(abs(system.stencil(field, one_group=True)).sum(axis=1))
