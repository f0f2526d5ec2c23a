import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pde import CartesianGrid
from PIL import Image
from scipy import ndimage

from pdespread.errors import InputError, PdespreadWarning
from pdespread.geo import load_place, named_regions, read_map, region_weights

GRID = CartesianGrid([[0, 10], [-4, 4]], [25, 16])
CELL = 0.4 * 0.5
LINE = CartesianGrid([[0, 4]], [4])
SMALL = CartesianGrid([[0, 3], [0, 2]], [3, 2])


def weights(where, grid=GRID, place=None, base=Path()):
    return region_weights(where, grid, place, base)


def ring(west, east, south, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@pytest.fixture
def place(tmp_path, geotiff):
    """100 people in each pixel from 10° to 11° east and 45° to 46° north, and sea around."""
    return load_place({"population": geotiff(np.full((50, 50), 100.0)), "cell_km": 7}, tmp_path)


def residents(share, place):
    return (share * place.population).sum() * 49


@pytest.mark.parametrize(
    ("where", "area", "tolerance"),
    [
        ({"box": [[1.1, 3.33], [-9, 0.21]]}, 2.23 * 4.21, 1e-12),
        ({"circle": [5.1, 0.3], "radius": 2.5}, np.pi * 2.5**2, 1e-3),
        ({"circle": [5.1, 0.3], "radius": 0.01}, np.pi * 0.01**2, 1e-2),
        ({"circle": [0, 4], "radius": 2}, np.pi, 1e-3),
        ({"polygon": [[1, -3], [9, -2], [2, 3]]}, 23.5, 1e-3),
        ({"polygon": [[0, 0], [2, 2], [2, 0], [0, 2]]}, 2, 1e-3),
        ({"circle": [5, 0], "radius": 1, "invert": True}, 80 - np.pi, 1e-4),
    ],
)
def test_shapes_cover_their_area(where, area, tolerance):
    share = weights(where)
    assert share.sum() * CELL == pytest.approx(area, rel=tolerance)
    assert 0 <= share.min() <= share.max() <= 1


def test_a_shape_is_where_it_is_drawn():
    share = weights({"polygon": [[1, -3], [9, -2], [2, 3]]})
    centroid = np.tensordot(share, GRID.cell_coords) / share.sum()
    assert centroid == pytest.approx([4, -2 / 3], abs=0.01)
    assert weights({"box": [0.5, 2]}, LINE).tolist() == [0.5, 1, 0, 0]
    assert weights({"circle": 3, "radius": 0.25}, LINE).tolist() == [0, 0, 0.25, 0.25]


point = st.tuples(st.integers(0, 100), st.integers(-40, 40)).map(lambda p: [p[0] / 10, p[1] / 10])


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    line=st.lists(point, min_size=2, max_size=5),
    cells=st.tuples(st.integers(1, 60), st.integers(1, 60)),
    width=st.sampled_from([0, 0.05, 0.4, 2]),
)
def test_a_road_is_connected_through_faces_at_any_resolution(line, cells, width):
    grid = CartesianGrid([[0, 10], [-4, 4]], list(cells))
    road = weights({"line": line, "width": width}, grid) > 0
    assert ndimage.label(road)[1] == 1
    centres, half = grid.cell_coords[road], grid.discretization / 2 + 1e-9
    along = np.concatenate([np.linspace(a, b, 150) for a, b in pairwise(line)])
    offsets = np.abs(centres[:, None] - along)
    assert np.all(offsets <= half, axis=-1).any(axis=0).all()
    assert (
        np.linalg.norm(offsets, axis=-1).min(axis=1).max() <= max(width / 2, np.hypot(*half)) + 0.05
    )


def test_a_wide_road_has_its_width_and_may_leave_the_grid():
    road = weights({"line": [[-1e9, 0], [1e9, 0]], "width": 2})
    assert road.sum() * CELL == pytest.approx(20)


def test_geojson_regions_hold_their_people_up_to_the_coast(tmp_path, geojson, place):
    hole = ring(10.1, 10.2, 45.4, 45.6)
    name = geojson(
        {
            "Città West": [ring(10, 10.3, 45, 46), hole],
            "East": [ring(10.3, 11, 45, 46)],
            "Abroad": [ring(20, 21, 45, 46)],
        }
    )
    regions = named_regions({"file": name}, place.grid, place, tmp_path)
    assert list(regions) == ["Città West", "East"]
    assert residents(regions["Città West"], place) == pytest.approx(70_000, rel=0.005)
    assert residents(regions["East"], place) == pytest.approx(175_000, rel=0.005)
    for match in ({"NAME": " città west"}, {"code": 0}, {"name": ["Città West", "Abroad"]}):
        chosen = weights({"file": name, "match": match}, place.grid, place, tmp_path)
        np.testing.assert_array_equal(chosen, regions["Città West"])


def test_shapes_in_degrees(place):
    circle = weights({"circle": [10.5, 45.5], "radius": 20, "lonlat": True}, place.grid, place)
    assert circle.sum() * 49 == pytest.approx(np.pi * 400, rel=1e-3)
    box = weights({"box": [[10.2, 10.8], [45.2, 45.5]], "lonlat": True}, place.grid, place)
    assert residents(box, place) == pytest.approx(45_000, rel=2e-3)


def test_geojson_that_names_its_system_and_geojson_roads(tmp_path, geojson, place):
    system = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    name = geojson({"square": [ring(610e3, 630e3, 5030e3, 5050e3)]}, crs=system)
    share = weights({"file": name}, place.grid, place, tmp_path)
    assert share.sum() * 49 == pytest.approx(400, rel=0.005)

    line = [[10.1, 45.1], [10.9, 45.8]]
    (tmp_path / "road.json").write_text(json.dumps({"type": "LineString", "coordinates": line}))
    np.testing.assert_array_equal(
        weights({"file": "road.json", "width": 9}, place.grid, place, tmp_path),
        weights({"line": line, "width": 9, "lonlat": True}, place.grid, place),
    )


def test_regions_from_pictures_and_class_rasters(tmp_path):
    pixels = np.zeros((4, 6, 3), np.uint8)
    pixels[:2, :3] = (255, 0, 0)
    Image.fromarray(pixels).save(tmp_path / "zones.png")
    Image.fromarray(pixels[..., 0]).save(tmp_path / "white.png")
    np.save(tmp_path / "classes.npy", 2 + (pixels[..., 0] > 0))
    for where in (
        {"file": "zones.png", "match": {"color": "red"}},
        {"file": "white.png"},
        {"file": "classes.npy", "match": {"value": 3}},
    ):
        assert weights(where, SMALL, None, tmp_path).tolist() == [[0, 1], [0, 0.5], [0, 0]]
    with pytest.raises(InputError, match=r"in colour.*'#000000', '#ff0000'"):
        weights({"file": "zones.png"}, SMALL, None, tmp_path)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"file": "regions.geojson", "match": {"name": "Lombardy"}}, "Did you mean 'Lombardia'"),
        ({"file": "regions.geojson", "match": {"nome": "a"}}, "no property 'nome'.*'name'"),
        ({"file": "regions.geojson", "match": {"name": "Swapped"}}, "latitude swapped"),
        ({"file": "regions.geojson", "match": {"name": "Pacific"}}, "covers no land.*lon 10"),
        ({"file": "metres.geojson"}, "not degrees.*crs = "),
        ({"file": "broken.geojson"}, "line 2: not valid JSON"),
        ({"file": "other.json"}, "is not GeoJSON"),
        ({"circle": [45.5, 10.5], "radius": 9, "lonlat": True}, "latitude swapped"),
        ({"circle": [900, 900], "radius": 9}, "covers no cell.*lonlat = true"),
        ({"circle": [0, 0]}, "'radius' is missing"),
        ({"circle": [0, "a"], "radius": 1}, r"\[x, y\]"),
        ({"cirle": [0, 0]}, "Did you mean 'circle'"),
        ({"box": [[1, 0], [0, 1]]}, "minimum below its maximum"),
        ({"polygon": [[0, 0], [1, 1]]}, "at least 3 points"),
        ({"line": [[0, 0], [1]]}, "must be numbers"),
        ({"line": [[0, 0], [1, 1]], "widht": 1}, "Did you mean 'width'"),
    ],
)
def test_bad_regions_are_explained(tmp_path, geojson, place, where, message):
    geojson(
        {
            "Lombardia": [ring(10, 11, 45, 46)],
            "Swapped": [ring(45, 46, 10, 11)],
            "Pacific": [ring(-171, -168, -47, -44)],
        }
    )
    geojson({"a": [ring(6e5, 7e5, 5e6, 6e6)]}, "metres.geojson")
    (tmp_path / "broken.geojson").write_text('{\n"type": }')
    (tmp_path / "other.json").write_text("[1, 2]")
    with pytest.raises(InputError, match=message):
        weights(where, place.grid, place, tmp_path)


def test_degrees_need_a_place():
    with pytest.raises(InputError, match="need a grid made from a country"):
        weights({"circle": [1, 1], "radius": 1, "lonlat": True})


def test_maps_are_pictures_averaged_over_cells(tmp_path):
    field = np.array([[4.0, 1], [5, 2], [6, 3]])
    np.save(tmp_path / "picture.npy", np.kron([[1, 2, 3], [4, 5, 6]], [[0.5, 1.5], [1, 1]]))
    np.save(tmp_path / "field.npy", field)
    Image.fromarray(np.array([[1, 2, 3], [4, 5, 6]], np.uint16) * 257).save(tmp_path / "deep.png")
    for spec in (
        "picture.npy",
        {"file": "field.npy", "layout": "xy"},
        {"file": "deep.png", "range": [0, 255]},
    ):
        np.testing.assert_allclose(read_map(spec, SMALL, None, tmp_path), field)
    counts = read_map({"file": "picture.npy", "units": "people"}, SMALL, None, tmp_path)
    np.testing.assert_allclose(counts, 4 * field)
    with pytest.raises(InputError, match="layout = 'xy'"):
        read_map("field.npy", SMALL, None, tmp_path)


def test_tables_as_maps(tmp_path):
    (tmp_path / "column.csv").write_text("beta\n1\n2\n")
    (tmp_path / "profile.csv").write_text("x,beta\n4,8\n0,0\n")
    (tmp_path / "towns.csv").write_text("x,y,people\n0.5,1.5,7\n0.6,1.2,2\n3,0,1\n")
    assert read_map("column.csv", LINE, None, tmp_path).tolist() == [1, 1, 2, 2]
    assert read_map("profile.csv", LINE, None, tmp_path).tolist() == [1, 3, 5, 7]
    assert read_map("towns.csv", SMALL, None, tmp_path).tolist() == [[0, 9], [0, 0], [1, 0]]


def test_a_geographic_map_follows_the_place(tmp_path, geotiff, place):
    latitudes = np.repeat(np.linspace(46.495, 44.505, 200)[:, None], 200, axis=1)
    name = geotiff(latitudes, "latitude.tif", west=9.5, north=46.5, size=0.01)
    expected = place.to_lonlat(*place.grid.cell_coords[place.mask].T)[1]
    np.testing.assert_allclose(
        read_map(name, place.grid, place, tmp_path)[place.mask], expected, atol=2e-3
    )
    with pytest.warns(PdespreadWarning, match="off the map"):
        read_map({"file": name, "units": "people"}, place.grid, place, tmp_path)

    name = geotiff(np.ones((10, 10)), "corner.tif")
    with pytest.raises(InputError, match=r"no value for.*fill = 0"):
        read_map(name, place.grid, place, tmp_path)
    assert read_map({"file": name, "fill": 5}, place.grid, place, tmp_path).max() == 5
    counts = read_map({"file": name, "units": "people"}, place.grid, place, tmp_path)
    assert counts.sum() * 49 == pytest.approx(100, rel=1e-6)
