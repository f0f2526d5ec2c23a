"""Operations on polygons that Shapely does. It is imported late, as most runs need none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

Polygon = Sequence[np.ndarray]  # an outline and its holes, each as rows of (x, y)

# Neighbours whose borders were rounded apart overlap by less than this share of the smaller one.
_SLIVER = 1e-6
_OVERLAPS_ADD = ContextVar("overlaps_add", default=False)


@contextmanager
def overlaps_adding() -> Iterator[None]:
    """Let overlapping polygons add their shares of a cell, as in the first release's runs."""
    token = _OVERLAPS_ADD.set(True)
    try:
        yield
    finally:
        _OVERLAPS_ADD.reset(token)


def parts_of(geometry: Any) -> tuple[list[Polygon], list[np.ndarray]]:
    """Return the polygons and the lines of a Shapely geometry."""
    import shapely

    polygons: list[Polygon] = []
    lines = []
    for part in shapely.get_parts(geometry):
        if part.is_empty:
            continue
        if part.geom_type == "Polygon":
            polygons.append([shapely.get_coordinates(ring) for ring in shapely.get_rings(part)])
        elif part.geom_type == "LineString":
            lines.append(shapely.get_coordinates(part))
        elif part.geom_type != "Point":
            inner = parts_of(part)
            polygons += inner[0]
            lines += inner[1]
    return polygons, lines


def areas_of(polygons: Sequence[Polygon]) -> np.ndarray:
    """Return valid Shapely geometries. A ring that crosses itself is read by the even–odd rule."""
    import shapely

    areas = np.empty(len(polygons), object)
    for index, (outline, *holes) in enumerate(polygons):
        holes = [hole for hole in holes if len(hole) > 3]
        areas[index] = shapely.Polygon(outline if len(outline) > 3 else None, holes)
    invalid = ~shapely.is_valid(areas)
    areas[invalid] = shapely.make_valid(areas[invalid])
    return areas


def without_overlaps(polygons: Sequence[Polygon]) -> list[Polygon]:
    """Return polygons that cover the same ground once. Those that overlap none stay as they are."""
    if len(polygons) < 2 or _OVERLAPS_ADD.get():
        return list(polygons)
    import shapely

    areas = areas_of(polygons)
    pairs = shapely.STRtree(areas).query(areas, "intersects")
    pairs = pairs[:, pairs[0] < pairs[1]]
    shared = shapely.area(shapely.intersection(*areas[pairs]))
    joined = np.zeros(len(areas), bool)
    joined[pairs[:, shared > _SLIVER * shapely.area(areas)[pairs].min(axis=0)]] = True
    union = parts_of(shapely.union_all(areas[joined]))[0]
    return [rings for rings, done in zip(polygons, joined, strict=True) if not done] + union


def are_apart(groups: Sequence[Sequence[Polygon]]) -> bool:
    """Say whether some of the areas neither touch nor nearly touch the rest."""
    import shapely
    from scipy.sparse.csgraph import connected_components

    boxes = shapely.envelope([shapely.GeometryCollection(list(areas_of(each))) for each in groups])
    reach = 0.01 * np.sqrt(shapely.area(boxes).max())
    column = boxes[:, None].copy()  # Shapely 2.1.0 fails on a view of its other argument.
    return connected_components(shapely.distance(column, boxes) <= reach)[0] > 1


def cut_at_meridian(polygons: Sequence[Polygon], seam: float) -> list[Polygon]:
    """Cut the polygons in degrees that cross a meridian, and keep each piece just off it."""
    pieces: list[Polygon] = []
    for rings in polygons:
        west, east = rings[0][:, 0].min(), rings[0][:, 0].max()
        first = seam + 360 * np.ceil((west - seam) / 360)
        if first > east:
            pieces.append(rings)
            continue
        import shapely

        for end in np.arange(first, east + 360, 360):
            turn = shapely.box(end - 360 + 1e-7, -90, end - 1e-7, 90)
            pieces += parts_of(shapely.intersection(areas_of([rings])[0], turn))[0]
    return pieces
