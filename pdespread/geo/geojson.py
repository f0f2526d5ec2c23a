"""Read GeoJSON and TopoJSON.

GDAL is not used for these. They must work without the `geo` extra and in any encoding, and GDAL
would fetch a coordinate system that such a file names by a link.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, naming, suggest
from ..files import fold, read_text
from ..limits import check_memory
from .options import Options
from .shapes import Shape, closed

JSON_SUFFIXES = (".geojson", ".json", ".topojson")

_BYTES_PER_POINT = 128


class Layer(NamedTuple):
    """The properties and shape of each feature, and the system that the file states, if any."""

    features: list[tuple[dict[str, Any], Shape]]
    crs: str | None


def choose_layer(names: Collection[str], options: Options, path: Path) -> str:
    """Return the only layer, or the one that `layer` names in any letter case."""
    if not names:
        raise InputError(f"{path} holds no polygon and no line.")
    if "layer" not in options:
        if len(names) > 1:
            raise InputError(
                f"{path} has the layers {', '.join(sorted(names))}. "
                f"Choose one, as in layer = '{min(names)}'."
            )
        return min(names)
    wanted = str(options["layer"])
    found = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
    if len(found) != 1:
        raise InputError(f"{path} has no layer '{wanted}'.{suggest(wanted, names)}")
    return found[0]


def read_json(path: Path, options: Options) -> Layer:
    """Read GeoJSON, or one object of TopoJSON."""
    kind = "GeoJSON"
    try:
        document = json.loads(read_text(path, options.get("encoding")))
        points: Callable[[Any], np.ndarray] = _points
        if document["type"] == "Topology":
            kind, points = "TopoJSON", _arc_reader(document)
            chosen = document["objects"][choose_layer(document["objects"], options, path)]
            items = chosen.get("geometries", [chosen])
        else:
            choose_layer([path.stem], options, path)
            items = document["features"] if document["type"] == "FeatureCollection" else [document]
        with naming(str(path)):
            features = [
                (_properties(item), geometry_shape(item.get("geometry", item), None, points))
                for item in items
            ]
        # Both formats are in degrees, but QGIS still exports projected files that name a system.
        return Layer(features, (document.get("crs") or {}).get("properties", {}).get("name"))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON. {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be {kind}.") from None
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
        parts = "coordinates" if kind == "GeoJSON" else "arcs that the file lists"
        raise InputError(
            f"{path} is not {kind}: it needs features whose geometry has a type and {parts}."
        ) from None


def _properties(item: Any) -> dict[str, Any]:
    """A feature's own `id` counts as a property, unless one has that name."""
    properties = dict(item.get("properties") or {})
    if "id" in item and not any(name.lower() == "id" for name in properties):
        properties["id"] = item["id"]
    return properties


def _points(positions: Any) -> np.ndarray:
    points = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if points.ndim != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError("a line or an outline needs at least two points, all finite.")
    return points


def _arc_reader(topology: Any) -> Callable[[Any], np.ndarray]:
    """Return a function that joins arcs into a line. The index −1 − i is arc i, backwards."""
    arcs = [np.array([step[:2] for step in arc], dtype=float) for arc in topology["arcs"]]
    if transform := topology.get("transform"):  # Each position is then a step from the last.
        arcs = [arc.cumsum(axis=0) * transform["scale"] + transform["translate"] for arc in arcs]

    def joined(indices: Any) -> np.ndarray:
        first, *rest = (arcs[index] if index >= 0 else arcs[~index][::-1] for index in indices)
        check_memory(_BYTES_PER_POINT * sum(map(len, rest)), "An outline", "Simplify it.")
        return np.concatenate([first, *(arc[1:] for arc in rest)])

    return joined


def geometry_shape(
    geometry: Any, crs: str | None, points: Callable[[Any], np.ndarray] = _points
) -> Shape:
    """Return the polygons and lines of a geometry, whose `points` give each line or ring."""
    if geometry is None or geometry["type"] in (None, "Point", "MultiPoint"):
        return Shape(crs=crs)
    kind = geometry["type"]
    if kind == "GeometryCollection":
        shapes = (geometry_shape(part, crs, points) for part in geometry["geometries"])
        return Shape.union(shapes, crs)
    if kind not in ("Polygon", "MultiPolygon", "LineString", "MultiLineString"):
        raise InputError(f"{kind!r} is not a GeoJSON geometry. Export the file as GeoJSON.")
    content = geometry["coordinates" if points is _points else "arcs"]
    parts = content if kind.startswith("Multi") else [content]
    if kind.endswith("LineString"):
        return Shape([], [points(line) for line in parts if line], crs)
    return Shape([[closed(points(ring)) for ring in rings] for rings in parts if rings], [], crs)
