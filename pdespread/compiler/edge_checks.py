"""Refuse a boundary condition that would have no effect, or no meaning."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import sympy

from ..errors import InputError, PdespreadWarning
from ..model import GRID_SIDES, Boundary, covered_sides, symbol
from .discrete import Discretisation, Formula
from .edge_faces import EdgeCells, EdgeFace
from .edges import is_slope
from .stencils import Geometry
from .system import System
from .values import sentence

_BY_KERNELS = (
    " A kernel takes no condition: conv(J, u) - u already loses those who jump out of the domain, "
    "and conv(J, u) - conv(J, 1)*u keeps them in."
)


def check_boundaries(system: System, is_new: bool) -> None:
    """Check each condition against the grid, the mask and its compartment's movement.

    Only a system that `is_new` must have a place for each, since a mask may change later.
    """
    for boundary in system.model.boundaries:
        key = f'boundaries.{boundary.compartment}."{boundary.side}"'
        if fault := _fault(system.scheme, boundary) or (is_new and _misplaced(system, boundary)):
            raise InputError(f"{key}: {fault}")
        if doubt := _without_grip(system, boundary) or (is_new and _cut_off(system, boundary)):
            warnings.warn(f"{key}: {doubt}", PdespreadWarning, stacklevel=5)


def refuse_undefined_conditions(system: System, where: np.ndarray) -> None:
    """Name the condition, if one is to blame for equations that are not finite in some cells."""
    scheme, edges = system.scheme, system.scheme.edges
    if edges is None:
        return
    for boundary in edges.given:
        for face in edges.faces(boundary):
            formula = scheme.formula([edges.states[face].given(symbol(boundary.compartment))])
            undefined = ~np.isfinite(formula(_some_state(system))[0])
            if (bad := where & undefined & system.edge_cells.cells(face)).any():
                raise InputError(
                    f"{sentence(str(boundary))} is not finite on the edge next to "
                    f"{system.locate(bad)}. It is taken on the edge itself, where "
                    "it divides by zero, or takes a logarithm or a root that does not exist."
                )


def _some_state(system: System) -> dict[str, Any]:
    """Any state will do in which no diffusivity vanishes by chance."""
    some = np.full((len(system.scheme.slots), *system.geometry.shape), 0.37)
    return system.cell_values(some, 0.0)


def _slopes_in_rates(scheme: Discretisation, name: str, *, own: bool) -> bool:
    """Whether a derivative of a compartment stands in any rate, or else in its `own`."""
    taken: set[sympy.Symbol] = set()
    for field in scheme.fields:
        if is_slope(field, name) or field.argument.has(*taken):
            taken.add(field.symbol)
    arrows = scheme.transitions[: len(scheme.structure.model.transitions)]
    used = [each.rate for each in arrows if not own or name in (each.source, each.target)]
    return any(not each.free_symbols.isdisjoint(taken) for each in used)


def _fault(scheme: Discretisation, boundary: Boundary) -> str | None:
    name = boundary.compartment
    if boundary.kind == "flux" and _slopes_in_rates(scheme, name, own=True):
        return (
            f"the equation of {name} holds a derivative of {name} that is no part of a flux, so "
            "its total flux is not defined. Give a `derivative` or a `value`, or write all of the "
            "movement as a flux."
        )
    is_used = name in scheme.structure.model.fluxes or _slopes_in_rates(scheme, name, own=False)
    if boundary.kind != "flux" and not is_used:
        return (
            f"{name} does not move, so a {boundary.kind} on the edge cannot reach it. Give {name} "
            "a flux, or remove the condition."
        ) + _BY_KERNELS * bool(scheme.structure.model.kernels)
    if boundary.kind == "value" and boundary.expression == symbol(name):
        return f"a value of {name} that equals {name} says nothing."
    return None


def _before_walls(system: System) -> EdgeCells:
    settings = system.settings
    if settings.habitat is None or settings.mask is None:
        return system.edge_cells
    return EdgeCells(Geometry(settings.grid, settings.mask | settings.habitat), None)


def _misplaced(system: System, boundary: Boundary) -> str | None:
    geometry, side, edges = system.geometry, boundary.side, system.scheme.edges
    assert edges is not None
    if side in GRID_SIDES:
        if (axis := GRID_SIDES.index(side) // 2) >= geometry.dimensions:
            return 'the grid is 1D, so it has no y axis. Its sides are "x-" and "x+".'
        if geometry.periodic[axis]:
            return (
                f"the {side[0]} axis is periodic, so it has no edge. Remove the condition, or "
                "make the axis not periodic."
            )
    faces = edges.faces(boundary)
    if side == "*" and all(geometry.periodic[face.axis] for face in faces):
        return (
            "no side is left for it, since each is periodic or has a condition of its own. "
            '"*" does not cover the edge of a mask, which is "mask".'
        )
    if any(system.once(_before_walls).cells(face).any() for face in faces):
        return None
    if side == "mask":
        return (
            "there is no mask that leaves out a cell, so it has no edge. Give a mask, or use "
            '"*" for the sides of the grid.'
        )
    sides = {
        each.side for each in system.model.boundaries if each.compartment == boundary.compartment
    }
    if boundary.is_closed or (side == "*" and "mask" in sides):
        return None
    return 'the mask leaves no cell on that side of the grid. For the mask\'s edge, use "mask".'


def _cut_off(system: System, boundary: Boundary) -> str | None:
    """A disc that just fills its grid loses a good part of its rim to the grid's sides."""
    if boundary.side != "mask" or boundary.is_closed or system.geometry.dimensions == 1:
        return None
    own = [each for each in system.model.boundaries if each.compartment == boundary.compartment]
    for face in (EdgeFace(axis, way, False) for axis in (0, 1) for way in (-1, 1)):
        line = np.ravel(system.once(_before_walls).cells(face).any(axis=face.axis))
        is_stated = any(face.side in covered_sides(each, own) for each in own)
        if line.any() and not (line[0] or line[-1] or is_stated):
            return (
                f'the mask reaches the side "{face.side}" of the grid, which stays closed. Widen '
                'the grid, or give "*" a condition too: the same one, or { flux = 0 }.'
            )
    return None


def _grips(scheme: Discretisation, boundary: Boundary) -> Formula | None:
    edges, name = scheme.edges, boundary.compartment
    assert edges is not None
    if boundary.kind == "flux" or (boundary.kind, boundary.expression) == ("derivative", 0):
        return None
    if _slopes_in_rates(scheme, name, own=True) or name not in scheme.structure.model.fluxes:
        return None
    return scheme.formula(edges.states[face].grip(symbol(name)) for face in edges.faces(boundary))


def _without_grip(system: System, boundary: Boundary) -> str | None:
    """Without diffusion, only a value can be imposed, and only where the flow enters."""
    scheme, name = system.scheme, boundary.compartment
    if scheme.edges is None or (formula := scheme.once(_grips, boundary)) is None:
        return None
    grips = formula(_some_state(system))
    for face, grip in zip(scheme.edges.faces(boundary), grips, strict=True):
        if (loose := system.edge_cells.cells(face) & (grip == 0)).any():
            cause = " and no flow enters" * (boundary.kind == "value")
            return (
                f"the {boundary.kind} cannot be imposed at {system.locate(loose)}, "
                f"since {name} does not diffuse there{cause}. Any flow leaves freely instead, "
                "which is written { derivative = 0 }."
            )
    return None
