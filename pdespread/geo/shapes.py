"""Areas and lines in some coordinate system, written by hand or read from a file."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, require
from .coverage import line_cells, polygon_cover
from .geometry import Polygon, without_overlaps
from .options import Options, check_keys, coordinates, flag, positive, ranges
from .place import bounds_of
from .projection import FAR_SIDE_KM, LONLAT, check_lonlat, convert, in_degrees

if TYPE_CHECKING:
    from pde import CartesianGrid

DRAWN_KEYS = {"circle": ("radius",), "box": (), "polygon": (), "line": ("width",)}

_CIRCLE_CORNERS = 720
_LONGEST_EDGE_DEGREES = 0.1


@dataclass(frozen=True)
class Shape:
    """Polygons and lines. With no `crs`, their coordinates are the grid's own."""

    polygons: list[Polygon] = field(default_factory=list)
    lines: list[np.ndarray] = field(default_factory=list)
    crs: str | None = None

    @classmethod
    def union(cls, shapes: Iterable[Shape], crs: str | None) -> Shape:
        """Join shapes that are all in the system `crs`."""
        parts = list(shapes)
        polygons = [polygon for part in parts for polygon in part.polygons]
        return cls(polygons, [line for part in parts for line in part.lines], crs)

    @property
    def points(self) -> np.ndarray:
        """Every corner, as rows of (x, y)."""
        rings = itertools.chain.from_iterable(self.polygons)
        return np.concatenate([np.empty((0, 2)), *rings, *self.lines])

    @property
    def dense_points(self) -> np.ndarray:
        """The corners of a shape in degrees, and more points along its long edges."""
        return self.mapped(_subdivided).points

    def mapped(self, move: Callable[[np.ndarray], np.ndarray], crs: str | None = None) -> Shape:
        """Return the shape with each array of points moved."""
        polygons: list[Polygon] = [[move(ring) for ring in rings] for rings in self.polygons]
        return Shape(polygons, [move(line) for line in self.lines], crs)

    def swapped(self) -> Shape:
        """Return the shape with its two coordinates exchanged."""
        return self.mapped(lambda points: points[:, ::-1], self.crs)

    def the_short_way(self) -> Shape:
        """Return a shape in degrees with each edge going round the Earth by the shorter way."""
        if not in_degrees(self.crs):
            return self
        lines = [_unwrapped(line) for line in self.lines]
        return Shape([_unwrapped_polygon(rings) for rings in self.polygons], lines, self.crs)

    def to(self, crs: str) -> Shape:
        """Return the shape in another system, without the parts that cannot be shown in it."""
        source = self.crs
        if source is None or source == crs:
            return self

        def move(points: np.ndarray) -> np.ndarray:
            points = _subdivided(points) if in_degrees(source) else points
            return np.column_stack(convert(points[:, 0], points[:, 1], source, crs))

        moved = self.mapped(move)
        return Shape(
            [rings for rings in moved.polygons if np.isfinite(np.concatenate(rings)).all()],
            [line for line in moved.lines if np.isfinite(line).all()],
            crs,
        )

    def cover(self, grid: CartesianGrid, crs: str | None, width: float = 0) -> np.ndarray:
        """Return the share of each cell that is covered; cells on a line count whole."""
        corner, spacing = bounds_of(grid)[:, 0], np.asarray(grid.discretization)
        shape = self.to(crs) if crs else self
        in_cells = shape.mapped(lambda points: (points - corner) / spacing)
        polygons = in_cells.polygons
        if crs and self.crs:
            # The projection turns a polygon round the far side of the Earth inside out.
            polygons = [
                cells
                for cells, rings in zip(polygons, shape.polygons, strict=True)
                if np.hypot(*rings[0].T).min() < FAR_SIDE_KM
            ]
        cover = polygon_cover(polygons, grid.shape)
        if shape.lines:
            cover[line_cells(in_cells.lines, grid.shape, spacing, width)] = 1
        return cover


def _subdivided(points: np.ndarray) -> np.ndarray:
    """Add points to long edges, which are straight in degrees and curved once projected."""
    pieces = np.ceil(np.abs(np.diff(points, axis=0)).max(axis=1) / _LONGEST_EDGE_DEGREES)
    if not np.any(pieces > 1):
        return points
    knots = np.concatenate([[0], np.cumsum(np.maximum(pieces, 1))])
    steps = np.arange(knots[-1] + 1)
    return np.column_stack([np.interp(steps, knots, values) for values in points.T])


def _unwrapped(points: np.ndarray) -> np.ndarray:
    turns = np.cumsum(np.round(np.diff(points[:, 0], prepend=points[0, 0]) / 360))
    return points - np.outer(turns, [360, 0]) if turns.any() else points


def _unwrapped_polygon(rings: Polygon) -> Polygon:
    outline = _unwrapped(rings[0])
    # A ring round a pole would not close, and a band round the Earth would have no width.
    if outline is rings[0] or outline[0, 0] != outline[-1, 0] or np.ptp(outline[:, 0]) < 1e-6:
        return rings
    middle = (outline[:, 0].min() + outline[:, 0].max()) / 2
    holes = map(_unwrapped, rings[1:])
    return [outline, *(hole - [360 * round((hole[0, 0] - middle) / 360), 0] for hole in holes)]


def closed(ring: np.ndarray) -> np.ndarray:
    """Return a ring that ends where it starts."""
    return ring if np.array_equal(ring[0], ring[-1]) else np.vstack([ring, ring[:1]])


def drawn_shape(kind: str, where: Options, more_keys: tuple[str, ...] = ()) -> Shape:
    """Build the circle, box, polygon or line that a table describes."""
    check_keys(where, (kind, *DRAWN_KEYS[kind], "lonlat", *more_keys), f"a {kind}")
    crs = LONLAT if flag(where, "lonlat") else None
    if kind == "circle":
        points = coordinates(where, kind, (2,), "[x, y]")[None]
    elif kind == "box":
        ends = coordinates(where, kind, (2, 2), "[[x_min, x_max], [y_min, y_max]]")
        if crs and 180 < ends[0, 0] - ends[0, 1] < 360:  # from 179° to −179°, say
            ends[0, 1] += 360
        (west, east), (south, north) = ranges({kind: ends.tolist()}, kind, 2)
        points = np.array([[west, south], [east, south], [east, north], [west, north]])
    else:
        points = coordinates(where, kind, (-1, 2), "[[x1, y1], [x2, y2], ...]")
        if len(points) < (fewest := 3 if kind == "polygon" else 2):
            raise InputError(f"A {kind} needs at least {fewest} points.")
    if crs:
        check_lonlat(points[:, 0], points[:, 1], f"The {kind}")
    if kind == "circle":
        points = _circle(points[0], positive(where, "radius"), crs)
    shape = Shape([], [points], crs) if kind == "line" else Shape([[closed(points)]], [], crs)
    return shape.the_short_way() if kind in ("line", "polygon") else shape


def joined_where_they_overlap(entries: list[Any]) -> list[Any]:
    """Replace the circles, boxes and polygons of a checked list that overlap by their union."""
    for lonlat in (False, True):
        shapes = {
            index: drawn_shape(kind, entry, ("invert",))
            for index, entry in enumerate(entries)
            for kind in ("circle", "box", "polygon")
            if isinstance(entry, dict) and kind in entry and not entry.get("invert")
            if entry.get("lonlat", False) == lonlat
        }
        pieces = without_overlaps([shape.polygons[0] for shape in shapes.values()])
        kept = {id(rings) for rings in pieces}
        gone = {index for index, shape in shapes.items() if id(shape.polygons[0]) not in kept}
        if not gone:
            continue
        entries = [entry for index, entry in enumerate(entries) if index not in gone]
        for outline, *holes in pieces[len(shapes) - len(gone) :]:
            # A path out to a hole and back again encloses nothing.
            path = np.vstack([outline, *(np.vstack([hole, outline[:1]]) for hole in holes)])
            entries.append({"polygon": path.tolist(), "lonlat": lonlat})
    return entries


def _circle(centre: np.ndarray, radius: float, crs: str | None) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_CORNERS, endpoint=False)
    if crs is None:
        return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    earth: Any = require("pyproj", "geo").Geod(ellps="WGS84")
    same = np.ones_like(angles)
    lon, lat, _ = earth.fwd(
        centre[0] * same, centre[1] * same, np.degrees(angles), 1000 * radius * same
    )
    return np.column_stack([centre[0] + (lon - centre[0] + 180) % 360 - 180, lat])
