"""Regions and roads, as the share of each cell that belongs to them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, suggest
from ..limits import check_memory
from .coast import coast_fitter
from .coverage import interval_cover
from .degrees import warn_if_degrees_on_map
from .features import OUTLINE_KEYS, by_name, holds_outlines, read_features, select, warn_of_merging
from .formats import positioned, raster_keys, read_picture, read_raster
from .images import IMAGE_SUFFIXES, coloured, grey_levels
from .maps import on_grid
from .options import Options, check_keys, coordinates, file_options, flag, number, positive, ranges
from .place import Place, bounds_of, projection_of
from .projection import LONLAT
from .rasters import Raster
from .shapes import DRAWN_KEYS, Shape, drawn_shape

if TYPE_CHECKING:
    from pde import CartesianGrid

_SHAPE_KEYS = (*DRAWN_KEYS, "file")
_EXAMPLES = " Examples are { circle = [x, y], radius = 5 } and { box = [[x1, x2], [y1, y2]] }."


def region_weights(
    where: Options, grid: CartesianGrid, place: Place | None, base: Path
) -> np.ndarray:
    """Return the share, from 0 to 1, of each cell's land that a shape or a file covers."""
    kind = _kind(where)
    if kind == "file":
        weights = _from_file(where, grid, place, base)
    elif grid.dim == 1:
        weights = _interval(kind, where, grid)
    else:
        shape = drawn_shape(kind, where, ("invert",))
        if "lonlat" not in where:
            points = np.reshape(where[kind], (1, 2)) if kind == "circle" else shape.points
            mend = "If they are degrees, add lonlat = true. If not, add lonlat = false."
            warn_if_degrees_on_map(points, place, f"The {kind}", mend)
        weights = _checked(shape, lambda s: _cover(s, where, grid, place), f"The {kind}", place)
    if flag(where, "invert"):
        weights = 1 - weights
    if not _on_land(weights, place):
        ends = " and ".join(f"{low:g} to {high:g}" for low, high in bounds_of(grid))
        lonlat = place is not None and place.crs is not None and kind != "file"
        raise InputError(
            f"The {kind if kind != 'file' else 'region in ' + str(where['file'])} covers no cell "
            f"of the grid, which spans {ends}."
            + (" For longitude and latitude, add lonlat = true." if lonlat else "")
        )
    return weights


def pixel_weights(where: Options, place: Place, base: Path) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the shares of each fine pixel's area and of its people that a shape or a file covers.

    A picture with one pixel for each cell knows nothing finer, and gives None.
    """
    fine, finer = place.subgrid.fine, place.subgrid.shares
    shape, whole, area = Shape(), None, None
    if (kind := _kind(where)) != "file":
        area = region_weights(where, fine.grid, fine, base)
        shape = drawn_shape(kind, where, ("invert",))
    elif holds_outlines((source := file_options(where, base))[0]):
        shape, whole = _chosen_and_whole(*source, ("width", "invert"))
        what = f"The region in {source[0]}"
        _checked(shape, lambda each: _cover(each, where, place.grid, place), what, place)
    else:
        region_weights(where, place.grid, place, base)  # which refuses what is wrong
    if not (shape.crs and shape.polygons and not shape.lines):
        try:
            return (
                area := region_weights(where, fine.grid, fine, base) if area is None else area
            ), area
        except InputError:
            return None
    people = np.zeros(fine.grid.shape)
    np.put(people, *finer.finder(whole)(shape))
    people = 1 - people if flag(where, "invert") else people
    if whole is not None and (ferries := fine.mask & (fine.land == 0)).any():
        people[ferries] = region_weights(where, fine.grid, fine, base)[ferries]
    return (people, people) if area is None else (area, np.where(fine.land > 0, people, area))


def joint_weights(
    entries: list[Any], place: Place, base: Path
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return which of some checked regions are areas on the Earth, and their union's weights.

    The weights are shares of each fine pixel's people. Fewer than two areas give None.
    """
    areas, wholes = {}, []
    for index, where in enumerate(entries):
        if not isinstance(where, dict) or where.get("invert") or not where.keys() & {*_SHAPE_KEYS}:
            continue
        if (kind := _kind(where)) != "file":
            shape, whole = drawn_shape(kind, where, ("invert",)), Shape()
        elif holds_outlines((source := file_options(where, base))[0]):
            shape, whole = _chosen_and_whole(*source, ("width", "invert"))
        else:
            continue
        if shape.crs and not shape.lines:
            areas[index] = shape.to(LONLAT)
            wholes.append(whole.to(LONLAT))
    if len(areas) < 2:
        return None
    whole, people = Shape.union(wholes, LONLAT), np.zeros(place.subgrid.fine.grid.shape)
    find = place.subgrid.shares.finder(whole if whole.polygons else None)
    np.put(people, *find(Shape.union(areas.values(), LONLAT)))
    return np.array(list(areas)), people


def named_regions(
    spec: Options, grid: CartesianGrid, place: Place | None, base: Path
) -> dict[str, Any]:
    """Return the weights of each region of a file of borders that lies on the map, by its name.

    On a fine map, they are a pair: the flat indices of some pixels, and the share of each.
    """
    path, options = file_options(spec, base)
    check_keys(options, (*OUTLINE_KEYS, "name"), "regions from a file of borders")
    everything = read_features(path, options)
    features = select(everything, {"name": "name", **options}, path)
    named = by_name(features, options, path)
    groups = {name: [feature.shape for feature in group] for name, group in named.items()}
    check_memory(8.0 * len(groups) * np.prod(grid.shape), f"A map of each region of {path}")

    crs = features[0].shape.crs
    whole = Shape.union((feature.shape for feature in everything), crs)
    _checked(whole, lambda shape: _cover(shape, options, grid, place), str(path), place)
    weigh = _weigher(whole, options, grid, place)
    weighed = ((name, weigh(Shape.union(shapes, crs))) for name, shapes in groups.items())
    regions = {name: weights for name, weights in weighed if weights is not None}
    if not regions:
        raise InputError(f"No region chosen from {path} lies on the map.")
    warn_of_merging({name: named[name] for name in regions}, options, path)
    return regions


def _weigher(
    whole: Shape, options: Options, grid: CartesianGrid, place: Place | None
) -> Callable[[Shape], Any]:
    """Return a function from a part of `whole` to its weights, or to None if it misses the land."""
    subgrid = place and place.subgrid
    find = subgrid.shares.finder(whole) if subgrid and whole.crs else None
    to_land = coast_fitter(whole, None if subgrid else place)
    under = subgrid.fine if subgrid else place

    def weigh(shape: Shape) -> Any:
        if find and not shape.lines:
            return found if len((found := find(shape))[0]) else None
        weights = to_land(_cover(shape, options, under.grid if under else grid, under))
        if not _on_land(weights, under):
            return None
        return (np.flatnonzero(weights), weights[weights != 0]) if subgrid else weights

    return weigh


def read_shape(where: Options, base: Path, more_keys: tuple[str, ...] = ()) -> Shape:
    """Return a drawn shape, or the chosen features of a file, without any grid."""
    if (kind := _kind(where)) != "file":
        return drawn_shape(kind, where, more_keys)
    path, options = file_options(where, base)
    return _chosen_and_whole(path, options, more_keys)[0]


def _kind(where: Options) -> str:
    kinds = [key for key in _SHAPE_KEYS if key in where]
    if len(kinds) != 1:
        hint = suggest(next(iter(where)), _SHAPE_KEYS) if where and not kinds else ""
        hint = hint if "Did you mean" in hint else _EXAMPLES
        raise InputError(f"A shape needs exactly one of the keys {', '.join(_SHAPE_KEYS)}.{hint}")
    return kinds[0]


def _on_land(weights: np.ndarray, place: Place | None) -> bool:
    return bool(np.any(weights if place is None else weights[place.mask]))


def _interval(kind: str, where: Options, grid: CartesianGrid) -> np.ndarray:
    if kind not in ("box", "circle"):
        raise InputError(f"A {kind} needs a 2D grid. In 1D, write box = [x_min, x_max].")
    check_keys(where, (kind, *DRAWN_KEYS[kind], "invert"), f"a {kind} in 1D")
    if kind == "box":
        ends = ranges(where, kind, 1)[0]
    else:
        ends = coordinates(where, kind, (1,), "[x]") + np.array([-1, 1]) * positive(where, "radius")
    low, high = (ends - bounds_of(grid)[0, 0]) / grid.discretization[0]
    return interval_cover(low, high, grid.shape[0])


def _cover(shape: Shape, options: Options, grid: CartesianGrid, place: Place | None) -> np.ndarray:
    if grid.dim != 2:
        raise InputError("A file of borders or lines needs a 2D grid.")
    if (width := number(options, "width", 0)) < 0:
        raise InputError("'width' cannot be negative.")
    mend = "If the coordinates are the grid's own x and y, set lonlat = false."
    crs = projection_of(place, mend) if shape.crs else None
    if crs is None and "box" in options:  # exact along both axes, unlike a polygon
        ends = (ranges(options, "box", 2) - bounds_of(grid)[:, :1]) / grid.discretization[:, None]
        return np.outer(
            *(interval_cover(a, b, n) for (a, b), n in zip(ends, grid.shape, strict=True))
        )
    return shape.cover(grid, crs, width)


def _checked(
    shape: Shape, cover: Callable[[Shape], np.ndarray], what: str, place: Place | None
) -> np.ndarray:
    """Return a shape's cover. If a shape on the Earth misses the map, say why."""
    weights = cover(shape)
    if shape.crs is None or place is None or _on_land(weights, place):
        return weights
    if _on_land(cover(shape.swapped()), place):
        raise InputError(
            f"{what} misses the map, but would meet it with longitude and latitude swapped. "
            "Give longitude first."
        )
    raise InputError(f"{what} covers no land of the map, which spans {place.describe()}.")


def _chosen_and_whole(path: Path, options: Options, keys: tuple[str, ...]) -> tuple[Shape, Shape]:
    check_keys(options, (*OUTLINE_KEYS, *keys), "a region from a file of borders")
    features = read_features(path, options)
    chosen, crs = select(features, options, path), features[0].shape.crs
    return Shape.union((f.shape for f in chosen), crs), Shape.union(
        (f.shape for f in features), crs
    )


def _from_file(where: Options, grid: CartesianGrid, place: Place | None, base: Path) -> np.ndarray:
    path, options = file_options(where, base)
    if holds_outlines(path):
        chosen, whole = _chosen_and_whole(path, options, ("width", "invert"))
        what = f"The region in {path}"
        cover = _checked(chosen, lambda shape: _cover(shape, options, grid, place), what, place)
        return coast_fitter(whole, place)(cover) if chosen.polygons else cover

    check_keys(options, (*raster_keys(path), "match", "invert"), "a region from a raster")
    match = options.get("match", {})
    is_image = path.suffix.lower() in IMAGE_SUFFIXES
    keys = [{"colour"}, {"color"}] if is_image else [{"value"}]
    if not isinstance(match, dict) or set(match) not in [set(), *keys]:
        example = "colour = '#ff0000'" if is_image else "value = 3"
        raise InputError(f"For {path}, 'match' has the form {{ {example} }}.")
    if is_image:
        light = coloured(path, *match.values()) if match else 1.0 * (grey_levels(path)[0] > 0.5)
        if not light.any():
            raise InputError(f"{path} has no light pixel. Paint the region white, on black.")
        if "nodata" in options:
            light[read_picture(path, options, skip_colours=True)[1]] = np.nan
        raster = positioned(Raster(light, path), options)
    else:
        raster = read_raster(path, options)
    if "value" in match:
        chosen_values = np.isin(raster.values, coordinates(match, "value", (-1,), "3 or [3, 4]"))
    else:
        chosen_values = np.nan_to_num(raster.values) != 0
    # On a place, nodata is the sea, and takes no share of a coastal cell.
    unknown = np.isnan(raster.values) & (place is not None)
    shares = raster.with_values(np.where(unknown, np.nan, chosen_values))
    return np.round(np.nan_to_num(on_grid(shares, options, grid, place, beyond=0)), 12)
