"""How well the fine map conducts from the centre of one cell to the centre of the next."""

from __future__ import annotations

import math

import numpy as np

from .pixels import MOST_SOLVED, blocks

_NUMBERS_AT_ONCE = 2**22
# A pond of land that touches neither centre line would make the matrix singular.
_LEAK = 1e-13


def harmonic(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return 2ab/(a + b), which is 0 if either is."""
    total = a + b
    return 2 * a * (b / np.where(total > 0, total, 1))


def across_faces(values: np.ndarray) -> np.ndarray:
    """Return the value in the next cell along each axis, as [axis, x, y]. Past the edge it is 0."""
    after = np.zeros((2, *values.shape), values.dtype)
    after[0, :-1], after[1, :, :-1] = values[1:], values[:, 1:]
    return after


def face_conductance(conductivity: np.ndarray, split: int, chosen: np.ndarray) -> np.ndarray:
    """Return the conductance of the `chosen` faces, as [axis, the cell before the face].

    The pixels between the two cells' centre lines are held at 0 on one line and 1 on the other,
    with closed sides, and ∇·(κ∇u) = 0 is solved with harmonic means between pixels. The flow is
    the conductance, and equals κ where that is uniform. Models of flow in porous rock know
    this as transmissibility upscaling.

    Land that crosses the face but stops short of a centre line, as on a coast, conducts as its
    pixels at the face do, and at most as the two cells' means do.
    """
    cells, found = blocks(conductivity, split), np.zeros(chosen.shape)
    lump = math.ceil(split / MOST_SOLVED)
    side = split // lump
    step = max(1, _NUMBERS_AT_ONCE // max(side**2 * (side + 8), 2 * split**2))
    for axis in range(2):
        faces = np.argwhere(chosen[axis])
        for start in range(0, len(faces), step):
            ix, iy = faces[start : start + step].T
            pair = cells[ix, iy], cells[ix + 1 - axis, iy + axis]
            window = np.concatenate([each.swapaxes(1, 1 + axis) for each in pair], axis=1)
            contact = harmonic(window[:, split - 1], window[:, split]).mean(axis=1)
            means = harmonic(*(each.mean(axis=(1, 2)) for each in pair))
            if lump > 1:
                window = window.reshape(-1, 2 * side, lump, side, lump).mean(axis=(2, 4))
            flow = _between_centres(window) if side > 1 else contact
            flow = np.where((flow > 0) & (contact > 0), flow, np.minimum(contact, means))
            found[axis, ix, iy] = flow
    return found


def level_at(window: np.ndarray, along: int, across: int) -> float:
    """Return u at a pixel of a pair of cells, with the first's middle at 0 and the second's at 1.

    It is the chance that someone who wanders from that pixel reaches the second middle first.
    """
    lump = math.ceil(window.shape[1] / MOST_SOLVED)
    side = window.shape[1] // lump
    turned = window.reshape(1, 2 * side, lump, side, lump).mean(axis=(2, 4))[:, ::-1]
    levels = []
    for at in _middles(side):
        inner = _levels(turned[:, at : at + side + 1])[0, :, across // lump]
        levels.append(np.r_[np.ones(at + 1), inner, np.zeros(side - at)][::-1][along // lump])
    return float(np.mean(levels))


def _middles(side: int) -> list[int]:
    return sorted({(side - 1) // 2, side // 2})


def _between_centres(window: np.ndarray) -> np.ndarray:
    """Return the flow between the middle columns of pairs of cells, as [pair, along, across].

    An even cell has two middle columns. The flows from either take their geometric mean, by which
    a plane of two evenly mixed materials conducts; the mean of the resistances slows a front. A
    line held between the two columns would join pixels that touch only at a corner.
    """
    side = window.shape[2]
    flows = [_flow(window[:, at : at + side + 1]) for at in _middles(side)]
    both = np.sqrt(flows[0]) * np.sqrt(flows[-1])
    return np.where(both > 0, both, np.maximum(flows[0], flows[-1]))


def _flow(strip: np.ndarray) -> np.ndarray:
    return (harmonic(strip[:, -2], strip[:, -1]) * _levels(strip)[:, -1]).sum(axis=1)


def _levels(strip: np.ndarray) -> np.ndarray:
    """Hold each strip's first column at 1 and its last at 0, and solve all as one banded system."""
    from scipy.linalg import solveh_banded

    inlet, outlet = harmonic(strip[:, 0], strip[:, 1]), harmonic(strip[:, -2], strip[:, -1])
    strip, side = strip[:, 1:-1], strip.shape[2]
    along, across = harmonic(strip[:, :-1], strip[:, 1:]), harmonic(strip[..., :-1], strip[..., 1:])
    bands, source = np.zeros((*strip.shape, side + 1)), np.zeros(strip.shape)
    diagonal = np.zeros(strip.shape)
    diagonal[:, :-1] += along
    diagonal[:, 1:] += along
    diagonal[..., :-1] += across
    diagonal[..., 1:] += across
    diagonal[:, 0] += inlet
    diagonal[:, -1] += outlet
    bands[..., 0] = np.where(diagonal > 0, diagonal * (1 + _LEAK), 1)
    bands[:, :, :-1, 1], bands[:, :-1, :, side] = -across, -along
    source[:, 0] = inlet
    level = solveh_banded(
        bands.reshape(-1, side + 1).T, source.ravel(), True, True, lower=True, check_finite=False
    )
    return level.reshape(strip.shape)
