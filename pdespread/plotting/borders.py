"""Lines along the faces of cells: the coast, and the borders of regions and zones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from .scene import Area, Scene
from .style import COAST

_MOST_ZONES_APART = 12  # More are strokes of a brush, and only their union has a meaning.
_COAST: dict[str, Any] = {"colors": COAST, "linewidths": 0.5}
_REGION: dict[str, Any] = {"colors": "0.55", "linewidths": 0.45}
_ZONE: dict[str, Any] = {
    "colors": "black",
    "linewidths": 0.45,
    "path_effects": [withStroke(linewidth=1.0, foreground="white", alpha=0.5)],
}


class Borders(NamedTuple):
    """The regions of a run, and the zones that are in force at one time."""

    regions: Sequence[Area] = ()
    zones: Sequence[Area] = ()


def draw_coast(axes: Axes, scene: Scene, outside: np.ndarray) -> LineCollection:
    """Outline the domain."""
    return _draw(axes, outside.astype(float), _edges(scene), _COAST)


def draw_borders(
    axes: Axes, scene: Scene, outside: np.ndarray, borders: Borders
) -> list[LineCollection]:
    """Outline the domain of a map, and the regions and zones within it."""
    lines = [draw_coast(axes, scene, outside)]
    if borders.regions:
        labels = np.where(outside, np.nan, _region_labels(scene, borders.regions))
        lines.append(_draw(axes, labels, _edges(scene), _REGION))
    if borders.zones:
        labels = np.where(outside, np.nan, zone_labels(scene, borders.zones))
        lines.append(draw_zones(axes, labels, _edges(scene)))
    return lines


def draw_zones(axes: Axes, labels: np.ndarray, edges: Sequence[np.ndarray]) -> LineCollection:
    """Outline `zone_labels`, given the edges of the cells along both axes."""
    return _draw(axes, labels, edges, _ZONE)


def zone_labels(scene: Scene, zones: Sequence[Area]) -> np.ndarray:
    """Return a number for each cell, which changes across the border of any zone."""
    labels = np.zeros(scene.grid.num_cells)
    for index, zone in enumerate(zones):
        cells = zone.cells[zone.weights >= 0.5 * zone.weights.max(initial=0)]
        labels[cells] = labels[cells] + 2**index if len(zones) <= _MOST_ZONES_APART else 1
    return labels.reshape(scene.grid.shape)


def caption(scene: Scene, borders: Borders) -> str:
    """Return the words that explain the lines, given all the zones that are ever in force."""
    is_map, cells = scene.grid.dim == 2, scene.grid.num_cells
    words = []
    if any(len(zone.cells) < cells or not is_map for zone in borders.zones):
        words.append("Black outlines: zones and roads in force.")
    if is_map and any(len(region.cells) < cells for region in borders.regions):
        words.append("Grey lines: regions.")
    return "  ".join(words)


def own_cells(scene: Scene, regions: Sequence[Area]) -> list[np.ndarray]:
    """Return each region's cells. One on a border or a coast goes to whichever has most of it."""
    largest = np.zeros(scene.grid.num_cells)
    for region in regions:
        largest[region.cells] = np.maximum(largest[region.cells], region.weights)
    return [each.cells[each.weights >= np.minimum(largest[each.cells], 0.5)] for each in regions]


def _region_labels(scene: Scene, regions: Sequence[Area]) -> np.ndarray:
    labels = np.zeros(scene.grid.num_cells)
    for index, cells in enumerate(own_cells(scene, regions)):
        labels[cells] += np.sqrt(index + np.pi)  # no two sets have the same sum
    return labels.reshape(scene.grid.shape)


def _edges(scene: Scene) -> list[np.ndarray]:
    axes = zip(scene.grid.axes_bounds, scene.grid.shape, strict=True)
    return [np.linspace(low, high, cells + 1) for (low, high), cells in axes]


def _draw(
    axes: Axes, labels: np.ndarray, edges: Sequence[np.ndarray], look: dict[str, Any]
) -> LineCollection:
    """Draw each face between two different labels. NaN differs from nothing."""
    across = np.argwhere(np.abs(np.diff(labels, axis=0)) > 0)[:, None] + np.array([[1, 0], [1, 1]])
    along = np.argwhere(np.abs(np.diff(labels, axis=1)) > 0)[:, None] + np.array([[0, 1], [1, 1]])
    corners = np.concatenate([across, along])
    faces = np.stack([edges[0][corners[..., 0]], edges[1][corners[..., 1]]], axis=-1)
    # One line broken by NaN draws far faster than a line for each face.
    path = np.concatenate([faces, np.full((len(faces), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    lines = LineCollection([path], snap=False, **look)
    axes.add_collection(lines, autolim=False)
    return lines
