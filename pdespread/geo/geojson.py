"""Read GeoJSON, and choose its features by their properties."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggest
from ..files import fold, read_text
from .options import Options, flag
from .projection import LONLAT, check_lonlat
from .shapes import Shape, closed

GEOJSON_SUFFIXES = (".geojson", ".json")
GEOJSON_KEYS = ("match", "lonlat", "crs", "encoding")


@dataclass(frozen=True)
class Feature:
    """A shape with its properties."""

    properties: dict[str, Any]
    shape: Shape


def read_features(path: Path, options: Options) -> list[Feature]:
    """Return the features that are areas or lines."""
    try:
        document = json.loads(read_text(path, options.get("encoding")))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON. {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be GeoJSON.") from None
    try:
        crs = _system(document, options)
        items = document["features"] if document["type"] == "FeatureCollection" else [document]
        features = [
            Feature(
                dict(item.get("properties") or {}), geometry_shape(item.get("geometry", item), crs)
            )
            for item in items
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is not GeoJSON: it needs features whose geometry has a type and coordinates."
        ) from None
    features = [feature for feature in features if len(feature.shape.points)]
    if not features:
        raise InputError(f"{path} holds no polygon and no line.")
    if crs == LONLAT:
        points = Shape.union((feature.shape for feature in features), crs).points
        try:
            check_lonlat(points[:, 0], points[:, 1], str(path))
        except InputError as error:
            raise InputError(f"{error} For another system, name it: crs = 'EPSG:32632'.") from None
    return features


def _system(document: Any, options: Options) -> str | None:
    if not flag(options, "lonlat", default=True):
        return None
    # GeoJSON is in degrees, but QGIS still exports projected files that name their system.
    named = options.get("crs") or (document.get("crs") or {}).get("properties", {}).get("name")
    return LONLAT if not named or str(named).endswith(("CRS84", ":4326")) else str(named)


def geometry_shape(geometry: Any, crs: str | None) -> Shape:
    """Return the polygons and lines of a GeoJSON geometry."""
    if geometry is None or geometry["type"] in ("Point", "MultiPoint"):
        return Shape(crs=crs)
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return Shape.union((geometry_shape(part, crs) for part in geometry["geometries"]), crs)
    if kind not in ("Polygon", "MultiPolygon", "LineString", "MultiLineString"):
        raise InputError(f"{kind!r} is not a GeoJSON geometry. Export the file as GeoJSON.")
    parts = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
    if kind.endswith("LineString"):
        return Shape([], [_points(line) for line in parts if line], crs)
    return Shape([[closed(_points(ring)) for ring in rings] for rings in parts if rings], [], crs)


def _points(positions: Any) -> np.ndarray:
    points = np.array([(position[0], position[1]) for position in positions], dtype=float)
    if points.ndim != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise InputError("a line or an outline needs at least two points, all finite.")
    return points


def property_values(features: list[Feature], key: str, path: Path) -> list[Any]:
    """Return one property of every feature, whatever the letter case of its name."""
    known = {name for feature in features for name in feature.properties}
    names = [key] if key in known else sorted(name for name in known if fold(name) == fold(key))
    if not names:
        raise InputError(f"The features of {path} have no property '{key}'.{suggest(key, known)}")
    return [
        next((f.properties[name] for name in names if name in f.properties), None) for f in features
    ]


def select(features: list[Feature], match: Any, path: Path) -> list[Feature]:
    """Keep the features that fit every key of `match`. A list allows any of its values."""
    if not isinstance(match, Mapping):
        raise InputError("'match' must be a table of properties, such as { name = \"Lazio\" }.")
    keep = np.ones(len(features), bool)
    for key, wanted in match.items():
        values = property_values(features, key, path)
        fits = np.zeros(len(features), bool)
        for one in wanted if isinstance(wanted, list | tuple) else [wanted]:
            same = np.array([_same(value, one) for value in values])
            if not same.any():
                known = {str(value) for value in values if value is not None}
                longer = sorted(name for name in known if fold(one) in fold(name))
                raise InputError(
                    f"No feature of {path} has {key} = {one!r}.{suggest(str(one), longer or known)}"
                )
            fits |= same
        keep &= fits
    if not keep.any():
        raise InputError(f"No feature of {path} matches all of {dict(match)} at once.")
    return [feature for feature, kept in zip(features, keep, strict=True) if kept]


def _same(value: Any, wanted: Any) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):
        return fold(value) == fold(wanted)
    try:  # codes are numbers in one file and text, such as "03", in the next
        return float(value) == float(wanted)
    except (TypeError, ValueError):
        return False
