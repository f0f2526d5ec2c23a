"""Read the borders and lines of a file in any format, and choose among them by their properties."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning, suggest
from ..files import fold
from .geojson import JSON_SUFFIXES, Layer, read_json
from .geometry import are_apart
from .options import Options, flag
from .projection import LONLAT, check_lonlat
from .shapes import Shape

OUTLINE_SUFFIXES = (*JSON_SUFFIXES, ".shp", ".gpkg", ".zip")
OUTLINE_KEYS = ("match", "merge", "layer", "lonlat", "crs", "encoding")

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_OTHER_OUTLINES = (".kml", ".kmz", ".gml", ".gpx", ".fgb", ".sqlite", ".tab", ".vrt")


@dataclass(frozen=True)
class Feature:
    """A shape with its properties."""

    properties: dict[str, Any]
    shape: Shape


def holds_outlines(path: Path) -> bool:
    """Tell a file of borders or lines from a raster."""
    return path.suffix.lower() in (*OUTLINE_SUFFIXES, *_SIDECARS, *_OTHER_OUTLINES)


def read_features(path: Path, options: Options) -> list[Feature]:
    """Return the features that are areas or lines."""
    layer = _read_layer(path, options)
    crs = _system(layer.crs, options)
    features = [
        Feature(properties, Shape(shape.polygons, shape.lines, crs))
        for properties, shape in layer.features
        if shape.polygons or shape.lines
    ]
    if not features:
        raise InputError(f"{path} holds no polygon and no line.")
    if lost := [row for row, shape in layer.features if not (shape.polygons or shape.lines)]:
        name = next((value for value in lost[0].values() if isinstance(value, str)), None)
        warnings.warn(
            f"{path}: {len(lost):,} of its {len(layer.features):,} features are left out, since "
            f"they hold no polygon and no line.{f' The first is {name[:60]!r}.' if name else ''}",
            PdespreadWarning,
            stacklevel=2,
        )
    mixed = sum(bool(feature.shape.polygons and feature.shape.lines) for feature in features)
    if mixed and "width" not in options:
        warnings.warn(
            f"{path}: {mixed:,} of its areas also hold lines, as clipping in a GIS may leave. A "
            "region takes all that its lines pass through. If they are not meant, export the "
            "polygons alone.",
            PdespreadWarning,
            stacklevel=2,
        )
    points = Shape.union((feature.shape for feature in features), crs).points
    if not np.isfinite(points).all():
        raise InputError(f"{path} is damaged: some of its coordinates are not numbers.")
    if crs == LONLAT:
        try:
            # Borders that end at a pole are often a rounding error past it.
            check_lonlat(points[:, 0].round(6), points[:, 1].round(6), str(path))
        except InputError as error:
            raise InputError(f"{error} For another system, name it: crs = 'EPSG:32632'.") from None
    return [Feature(feature.properties, feature.shape.the_short_way()) for feature in features]


def _read_layer(path: Path, options: Options) -> Layer:
    suffix = path.suffix.lower()
    if suffix in JSON_SUFFIXES:
        return read_json(path, options)
    if suffix in OUTLINE_SUFFIXES:
        from .gis_files import read_gis_file

        return read_gis_file(path, options)
    if suffix in _SIDECARS:
        raise InputError(f"{path} is one part of a Shapefile. Name the part that ends in .shp.")
    raise InputError(
        f"{path}: outlines cannot be read from this kind of file. "
        f"Convert it to one of {', '.join(OUTLINE_SUFFIXES)}."
    )


def _system(stated: str | None, options: Options) -> str | None:
    if not flag(options, "lonlat", default=True):
        return None
    named = options.get("crs") or stated
    return LONLAT if not named or str(named).endswith(("CRS84", ":4326")) else str(named)


def property_values(features: list[Feature], key: str, path: Path) -> list[Any]:
    """Return one property of every feature, whatever the letter case of its name."""
    known = {name for feature in features for name in feature.properties}
    names = [key] if key in known else sorted(name for name in known if fold(name) == fold(key))
    if not names:
        hint = suggest(key, known) or " They have none. A Shapefile keeps them in its .dbf file."
        raise InputError(f"The features of {path} have no property '{key}'.{hint}")
    return [
        next((f.properties[name] for name in names if name in f.properties), None) for f in features
    ]


def select(features: list[Feature], options: Options, path: Path) -> list[Feature]:
    """Keep the features that fit every key of `match`. A list allows any of its values."""
    match = options.get("match", {})
    if not isinstance(match, Mapping):
        raise InputError("'match' must be a table of properties, such as { name = \"Lazio\" }.")
    keep = np.ones(len(features), bool)
    matched = []
    for key, wanted in match.items():
        values = property_values(features, key, path)
        matched.append(values)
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
    # With `name`, a match only narrows the file down, and the names are checked instead.
    if matched and "name" not in options:
        groups: dict[str, list[Feature]] = {}
        for index in np.flatnonzero(keep):
            label = ", ".join(str(values[index]) for values in matched)
            groups.setdefault(label, []).append(features[index])
        warn_of_merging({k: v for k, v in groups.items() if _lie_apart(v)}, options, path)
    return [feature for feature, kept in zip(features, keep, strict=True) if kept]


def _lie_apart(features: list[Feature]) -> bool:
    """A few namesakes in different places are a slip. Hundreds of features are meant as a class."""
    areas = [feature.shape.polygons for feature in features if feature.shape.polygons]
    return 1 < len(areas) <= 100 and are_apart(areas)


def _same(value: Any, wanted: Any) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):
        return fold(value) == fold(wanted)
    try:  # codes are numbers in one file and text, such as "03", in the next
        return float(value) == float(wanted)
    except (TypeError, ValueError):
        return False


def by_name(features: list[Feature], options: Options, path: Path) -> dict[str, list[Feature]]:
    """Group features by the property that `name` gives."""
    groups: dict[str, list[Feature]] = {}
    names = property_values(features, str(options.get("name", "name")), path)
    for feature, name in zip(features, names, strict=True):
        groups.setdefault("unnamed" if name is None else str(name), []).append(feature)
    return groups


def warn_of_merging(groups: Mapping[str, list[Feature]], options: Options, path: Path) -> None:
    """Say which areas count as one because they share a name, unless `merge` asks for that."""
    shared = {
        name: group
        for name, group in groups.items()
        if sum(bool(feature.shape.polygons) for feature in group) > 1
    }
    if flag(options, "merge") or not shared:
        return
    listed = ", ".join(f"'{name}' ({len(group)})" for name, group in list(shared.items())[:3])
    features = [feature for group in groups.values() for feature in group]
    unique = [
        f"'{key}'"
        for key in features[0].properties
        if len({str(feature.properties.get(key)) for feature in features}) == len(features)
    ]
    message = (
        f"{path}: features that share a name are merged into one region: {listed}"
        f"{f' and {len(shared) - 3} more' if len(shared) > 3 else ''}. If they are different "
        "places, use a property that tells them apart"
        f"{', such as ' + ' or '.join(unique[:3]) if unique else ''}. "
        "If they belong together, write merge = true."
    )
    if "merge" in options:
        raise InputError(message.replace("are merged", "would be merged", 1))
    warnings.warn(message, PdespreadWarning, stacklevel=2)
