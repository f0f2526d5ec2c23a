"""Find a jump across which the face rules do not hold the balance of drift and diffusion.

At rest, ln u changes across a face by z = ∫c/D dψ. Where ψ jumps, that integral depends on how c
and D change within the jump, which no grid resolves.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy

from ..errors import PdespreadWarning
from ..model import (
    COORDINATES,
    KINKED,
    FluxForm,
    derivative,
    names_in,
    quotient,
    shared_factors,
    split_factors,
    symbol,
)
from .discrete import Discretisation, Formula
from .faces import is_crowded
from .jumps import needs_steps
from .numerical_diffusion import warn_of_numerical_diffusion
from .stencils import Geometry
from .system import System

# The doubt in z that is worth a warning, which is about 5% of the density either way.
_MATERIAL = 0.1
# A sine wave's steps stand out by this share only if it has about five cells or fewer.
_STANDS_OUT = 0.6


@dataclass(frozen=True)
class _Drift:
    """A term along a potential that can jump, with what the face rule leaves open of c and D."""

    density: str
    potential: Formula
    coefficients: Formula
    # The compartments that the jump itself will make unequal, and the other moving fields.
    following: set[str]
    smooth: set[str]
    # Otherwise the term does not vanish with u, and its integral is a change of u, not of ln u.
    is_relative: bool


def warn_of_jumps(system: System, data: np.ndarray, t: float) -> None:
    """Warn of the first jump across which the densities will be only approximate.

    A drift that the grid does not resolve anywhere has a warning of its own.
    """
    warn_of_numerical_diffusion(system, data, t)
    drifts = system.scheme.once(_drifts)
    cells, geometry = system.cell_values(data, t) if drifts else {}, system.geometry
    for drift, axis in product(drifts, range(geometry.dimensions)):
        with np.errstate(all="ignore"):
            steps = _jumps(geometry, geometry.inside(drift.potential(cells)[0]), axis)
            if not steps.any():
                continue
            # A compartment that starts as a seed may grow as large as any other.
            sizes = {cells[drift.density].max(), data.max() or 1.0} - {0.0}
            found = [_doubt(system, drift, cells, axis, steps, size) > _MATERIAL for size in sizes]
        if (where := np.any(found, axis=0)).any():
            is_central = system.settings.scheme == "central"
            message = (
                f"The drift of {drift.density} crosses a jump next to "
                f"{system.locate(where)}, where the scheme cannot hold its balance "
                "with diffusion. The densities on the two sides may be wrong, and a finer grid "
                "does not improve them. Smooth the jump over a few cells, and check the result "
                "with refine. If two maps jump together, you can instead define one through the "
                f"other.{' The fitted scheme holds more kinds of jump.' if is_central else ''}"
            )
            warnings.warn(message, PdespreadWarning, stacklevel=3)
            return


def _jumps(geometry: Geometry, potential: np.ndarray, axis: int) -> np.ndarray:
    """Return each cell's step to the next, if it stands out from the steps beside it, or else 0."""
    is_open, axis = geometry.on_open(1.0, axis), geometry.array_axis(axis)
    is_open = np.delete(is_open, 0, axis)
    steps = np.where(is_open, np.roll(potential, -1, axis) - potential, 0.0)
    total, count = (np.roll(each, 1, axis) + np.roll(each, -1, axis) for each in (steps, is_open))
    return np.where(1 - total / count / steps > _STANDS_OUT, steps, 0.0)


def _doubt(
    system: System,
    drift: _Drift,
    cells: Mapping[str, Any],
    axis: int,
    steps: np.ndarray,
    size: float,
) -> np.ndarray:
    """Return the range of z = Δψ·c/D when c and D are each taken from either side of a face.

    The densities that follow the jump are put at size/2, and then apart by the factor e^z, but by
    4 at most. The central scheme misses even a constant z, by z³/12.
    """

    def corners(apart: Any) -> np.ndarray:
        sides: tuple[dict[str, Any], ...] = ({}, {})
        for name in drift.coefficients.names:
            here = cells[name]
            there = np.roll(here, -1, system.geometry.array_axis(axis)) if np.ndim(here) else here
            if name in drift.following:
                here, there = size / 2 / apart, size / 2 * apart
            elif name in drift.smooth:
                here = there = size / 2 if name == drift.density else (here + there) / 2
            sides[0][name], sides[1][name] = here, there
        drifts, diffusivities, held = zip(*map(drift.coefficients, sides), strict=True)
        scale = steps * (held[0] + held[1]) / (2 if drift.is_relative else size)
        return np.array([scale * c / d for c, d in product(drifts, diffusivities)])

    z = corners(1.0)
    if drift.following:
        z = corners(np.minimum(np.exp(np.abs(z).max(axis=0) / 2), 2.0))
    is_central = system.settings.scheme == "central" and drift.is_relative
    return np.ptp(z, axis=0) + (np.abs(z).min(axis=0) ** 3 / 12 if is_central else 0.0)


def _drifts(scheme: Discretisation) -> list[_Drift]:
    """Return the terms that would be in doubt at a jump. Most models have none."""
    by_axis = (each for form in scheme.forms.values() for each in form.axes or [form])
    forms = [form for form in by_axis if form.diffusion != 0]
    if not any(form.drift or form.other for form in forms):
        return []
    slopes = [f.symbol for f in scheme.moving_fields if not f.keeps_sign and f.operator != "lag"]
    rates = zip(scheme.states, scheme.reactions(), strict=True)
    moving = {form.density for form in scheme.forms.values() if form.flux != 0}
    still = {u for u, rate in rates if not rate.has(*slopes)} - moving
    rough, found = still | {*scheme.maps} - {*COORDINATES}, []
    for form in forms:
        for potential, parts, is_relative, holds_u in _open_parts(scheme, form, rough):
            jumping = potential.free_symbols & {*rough, *COORDINATES}
            if not (jumping & rough or (jumping and potential.has(*KINKED))):
                continue
            used = sympy.Tuple(*parts[:2]).free_symbols
            following = used & {
                each.density
                for each in forms
                for _, p in each.drift + each.other
                if p.has(*jumping)
            }
            following -= {form.density} if holds_u else set()
            if following or used & {*rough, *COORDINATES} or scheme.structure.scheme == "central":
                found.append(
                    _Drift(
                        form.density.name,
                        scheme.formula([potential]),
                        scheme.formula(parts),
                        {u.name for u in following},
                        {u.name for u in {*scheme.slots} - still},
                        is_relative,
                    )
                )
    return found


def _open_parts(
    scheme: Discretisation, whole: FluxForm, rough: set[sympy.Symbol]
) -> Iterator[tuple[sympy.Expr, list[sympy.Expr], bool, bool]]:
    """Yield each term's ψ, and its c/D as c, D and a factor that `FaceRules` holds exactly.

    Two flags follow: whether the term is a drift, and whether its dependence on u is held too.
    """
    u, maps, is_fitted = whole.density, {*scheme.maps}, scheme.structure.scheme == "fitted"
    pressure, form = whole.pressure or (u, whole)
    linked, unlinked = form.linked, form.diffusion / form.linked * quotient(pressure, u)
    holds_u = is_fitted and not whole.pressure and is_crowded(form, maps)
    stand_ins = {potential: sympy.Dummy() for _, potential in form.drift}
    for c, potential in form.drift:
        aligned = {b for a, b in scheme.structure.aligned if a in names_in(potential)}
        shared, above, below = shared_factors(c, unlinked), sympy.S.One, sympy.S.One
        if is_fitted and needs_steps(c, potential, linked, maps, {*scheme.slots}):
            above, below = split_factors(c / shared, maps)[1], linked
        elif is_fitted and linked != 1 and (potential == linked or names_in(linked) & aligned):
            below = linked
        else:
            # The mean of a linear factor is exact, as in Δ(mn) = mean(n)·Δm + mean(m)·Δn.
            atoms = [*stand_ins.values(), *map(symbol, aligned)]
            factor = split_factors((c / shared).xreplace(stand_ins), atoms)[1]
            if not factor.has(u, *KINKED) and not any(
                derivative(factor, atom).has(*atoms, *rough) for atom in atoms
            ):
                above = factor.xreplace({dummy: p for p, dummy in stand_ins.items()})
        parts = [c / shared / above, unlinked / shared * (linked / below), above / below]
        yield potential, parts, True, holds_u
    for g, potential in () if whole.pressure else form.other:
        shared = shared_factors(g, unlinked)
        yield potential, [g / shared, form.diffusion / shared, sympy.S.One], False, not g.has(u)
