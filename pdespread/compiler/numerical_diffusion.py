"""Find a drift that the fitted flux spreads far more than the model's own diffusion does."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import PdespreadWarning
from .discrete import Discretisation, Formula
from .faces import ACROSS, OPEN, FaceRules
from .limiter import diffusion_and_drift, has_drift
from .stencils import Geometry, even_sample
from .system import System

# At this cell Péclet number, the scheme adds twice the model's own diffusion.
_PECLET = 6
# On a smaller share of the faces, it is more likely a jump or a barrier than a coarse grid.
_SHARE, _SAMPLE = 0.5, 500


def warn_of_numerical_diffusion(system: System, data: np.ndarray, t: float) -> None:
    """Warn if |v|·h/D is large on most faces. The fitted flux adds about |v|·h/2 − D there."""
    drifts = system.scheme.once(_drifts)
    cells = system.cell_values(data, t) if drifts else {}
    for name, axis, formula in drifts:
        count, faces = _some_faces(system.geometry.space, cells, formula.names, axis)
        with np.errstate(all="ignore"):
            d, w = np.abs(np.broadcast_arrays(*formula(faces), np.zeros(count))[:2])
        if (coarse := w > _PECLET * d).sum(axis=-1).max() > _SHARE * count:
            scale = system.geometry.spacing[axis] ** 2
            added, own = (np.median(each[coarse]) * scale for each in (w / 2 - d, d))
            warnings.warn(
                f"The drift of {name} along {'xy'[axis]} outweighs its diffusion across a cell. "
                "The fitted flux is of first order there, and adds a diffusivity of about "
                f"{added:.2g} to the model's {own:.2g}. Check the result with refine. In a run, "
                'scheme = "limited" keeps shapes; analyses use the fitted flux even then.',
                PdespreadWarning,
                stacklevel=4,
            )
            return


def _some_faces(
    geometry: Geometry, cells: Mapping[str, Any], names: list[str], axis: int
) -> tuple[int, dict[str, Any]]:
    """Return how many faces a sample has that are open, and the values on them."""
    shape = geometry.shape
    before = np.array(np.unravel_index(even_sample(_SAMPLE, int(np.prod(shape))), shape))
    after = before + (np.arange(len(shape)) == axis)[:, None]
    is_open = np.broadcast_to(geometry.open[axis], geometry.face_shape(axis))[tuple(after)]
    after[axis] %= shape[axis]
    sides = {"_lo": tuple(before[:, is_open]), "_hi": tuple(after[:, is_open])}
    faces = {**cells, OPEN.name: 1.0, ACROSS.name: geometry.spacing[axis]}
    for name in names:
        value, side = (faces[name], "_lo") if name in faces else (cells[name[1:-3]], name[-3:])
        groups = np.shape(value)[: -len(shape)]
        faces[name] = np.broadcast_to(value, groups + shape)[(..., *sides[side])]
    return int(is_open.sum()), faces


def _drifts(scheme: Discretisation) -> list[tuple[str, int, Formula]]:
    structure, found = scheme.structure, []
    for axis in range(structure.dimensions if structure.scheme == "fitted" else 0):
        for index, whole in scheme.forms.items():
            form = whole.along(axis)
            if has_drift(form, axis, scheme.maps) and (index, axis) not in scheme.limiters:
                rules = FaceRules(axis, scheme.slots, scheme.maps, "fitted", structure.masked)
                formula = scheme.formula(diffusion_and_drift(form, rules))
                found.append((form.density.name, axis, formula))
    return found
