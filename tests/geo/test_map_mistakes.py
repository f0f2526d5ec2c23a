"""The usual mistakes with maps get a word, and sound maps get none."""

import numpy as np
import pytest
import shapely
from scipy import ndimage

from pdespread.errors import PdespreadWarning
from pdespread.geo import load_place, locate, read_map, region_weights

rasterio = pytest.importorskip("rasterio", reason="needs the geo extra")
pyproj = pytest.importorskip("pyproj", reason="needs the geo extra")
pytestmark = pytest.mark.filterwarnings("error::pdespread.errors.PdespreadWarning")


@pytest.fixture
def load(tmp_path):
    def place(file, cell_km=10, within=None, **options):
        table = {"population": {"file": str(file), **options}, "cell_km": cell_km}
        return load_place(table | ({"within": within} if within else {}), tmp_path)

    return place


def total(place):
    return place.population.sum() * np.prod(place.grid.discretization)


def box(west, east, south, north):
    return {"box": [[west, east], [south, north]], "lonlat": True}


def km2(west, east, south, north):
    area = shapely.segmentize(shapely.box(west, south, east, north), 0.1)
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(area)[0] / 1e6


@pytest.mark.parametrize(
    ("units", "factor"),
    [("people/km²", 1), ("Persons per square kilometer", 1), ("km-2", 1), ("1/ha", 100)],
)
def test_units_in_the_file_are_believed(tmp_path, geotiff, load, units, factor):
    name = geotiff(np.full((10, 10), 3.0))
    with rasterio.open(tmp_path / name, "r+") as file:
        file.units = [units]
    assert total(load(name)) == pytest.approx(3 * factor * km2(10, 10.2, 45.8, 46), rel=1e-4)
    assert total(load(name, units="people")) == pytest.approx(300)


def test_names_and_crowds_suggest_a_density(geotiff, load):
    values = np.full((20, 20), 4000.0)
    for name in ("bel_pd_2020_1km.tif", "PopulationDensity.tif"):
        with pytest.warns(PdespreadWarning, match='suggests a density.*units = "density"'):
            load(geotiff(values, name))
        assert total(load(name, units="people")) == pytest.approx(1.6e6)
    assert total(load(geotiff(values, "updated_ppp.tif"))) == pytest.approx(1.6e6)
    with pytest.warns(PdespreadWarning, match="crowds up to"):
        load(geotiff(values, size=0.001), 0.2)


def test_a_density_is_known_by_the_people_of_its_country(geotiff, load):
    lon = [2.5, 3.4, 5.0, 5.8, 6.4, 5.8, 4.2, 4.1, 2.9]
    outline = shapely.Polygon(
        zip(lon, [51.1, 51.4, 51.5, 51.1, 50.3, 49.5, 50.0, 50.3, 50.7], strict=True)
    )
    west, north, size = 2.4, 51.6, 0.02
    centres = np.meshgrid(west + size * np.arange(0.5, 210), north - size * np.arange(0.5, 110))
    density = np.where(shapely.contains_xy(outline, *centres), 11.5e6, np.nan)
    density /= abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]) / 1e6
    with pytest.warns(PdespreadWarning, match=r"covers Belgium, which has about 11,"):
        load(geotiff(density, west=west, north=north, size=size))
    assert total(load("map.tif", units="density")) == pytest.approx(11.5e6, rel=0.03)
    counts = density * 11.5e6 / np.nansum(density)
    assert total(load(geotiff(counts, west=west, north=north, size=size))) == pytest.approx(11.5e6)


def test_degrees_in_a_table_of_places(tmp_path, load):
    rows = (f"{10.05 + i / 10},{50.05 + j / 10},100\n" for i in range(20) for j in range(10))
    (tmp_path / "xyz.csv").write_text("X,Y,Z\n" + "".join(rows))
    with pytest.warns(PdespreadWarning, match=r"1\.9 × 0\.9 km.*lonlat = true"):
        load("xyz.csv", column="Z")
    assert load("xyz.csv", column="Z", lonlat=False).crs is None
    place = load("xyz.csv", column="Z", lonlat=True)
    settled = place.grid.cell_coords[place.population > place.population.max() / 4]
    assert np.ptp(settled, axis=0) + 10 == pytest.approx([140, 110], abs=11)

    (tmp_path / "towns.csv").write_text("x,y,population\n12.5,41.9,2800000\n9.2,45.5,1400000\n")
    with pytest.warns(PdespreadWarning, match="read as km"):
        load("towns.csv")
    (tmp_path / "towns.csv").write_text("x,y,population\n10,10,120000\n52,30,8000\n")
    load("towns.csv")


def test_degrees_in_an_extent_a_shape_or_an_outbreak(tmp_path, geotiff, load):
    np.save(tmp_path / "pop.npy", np.full((5, 5), 100.0))
    with pytest.warns(PdespreadWarning, match="read as km"):
        load("pop.npy", 1, extent=[[2.5, 6.4], [49.5, 51.5]])
    place = load(geotiff(np.ones((50, 50))))
    circle = {"circle": [10.5, 45.5], "radius": 9}
    with pytest.warns(PdespreadWarning, match="The circle is read in km.*lonlat = true"):
        region_weights(circle, place.grid, place, tmp_path)
    region_weights(circle | {"lonlat": False}, place.grid, place, tmp_path)
    region_weights(circle | {"circle": [10, 20]}, place.grid, place, tmp_path)
    with pytest.warns(PdespreadWarning, match="write lon and lat"):
        locate({"x": 10.5, "y": 45.5}, place.mask, place)


def test_a_raster_of_settled_land(geotiff, load):
    values = np.full((6, 20), np.nan)
    values[1:5, 1:5] = values[1:5, 15:19] = 500
    within = box(9.9, 10.3, 50.9, 51.02)
    name = geotiff(values, west=9.9, north=51.02)
    with pytest.warns(PdespreadWarning, match=r"2 pieces, and 50% .*fill = 0"):
        load(name, 2, within)
    assert ndimage.label(load(name, 2, within, fill=False).mask)[1] == 2
    zeros = load(geotiff(np.nan_to_num(values), "zeros.tif", west=9.9, north=51.02), 2, within)
    np.testing.assert_array_equal(load(name, 2, within, fill=0).population, zeros.population)
    # In the Atlantic, the same two blocks are islands, and stay so.
    name = geotiff(values, west=-30, north=51.02)
    np.testing.assert_array_equal(load(name, 2).mask, load(name, 2, fill=0).mask)


@pytest.mark.parametrize("subgrid", [False, True])
@pytest.mark.parametrize(("west", "centre"), [(175, 0), (169.5, 0), (-35, 150)])
def test_a_world_map_is_read_up_to_its_edge(tmp_path, geotiff, west, centre, subgrid):
    """Mollweide's projection keeps the areas of a sphere, and its Earth is an ellipse."""
    x, y = np.meshgrid(np.arange(-180.5, 181), np.arange(89.5, -90, -1))
    radius, inner = 63.78137 * np.sqrt(2), (np.arange(8) - 3.5) / 8
    share = np.mean([np.hypot((x + a) / 2, y + b) < radius for a in inner for b in inner], axis=0)
    crs = f"+proj=moll +lon_0={centre} +datum=WGS84"
    name = geotiff(np.where(share > 0, share, np.nan), west=-181e5, north=9e6, size=1e5, crs=crs)
    within = box(west, west + 10, -20, -12)
    table = {"population": name, "within": within, "cell_km": 100, "subgrid": subgrid}
    place = load_place(table, tmp_path)
    sines = np.sin(np.radians([-20, -12]))
    expected = 63.78137**2 * np.radians(10) * (sines[1] - sines[0])
    assert total(place) == pytest.approx(expected, rel=0.005)
    assert ndimage.label(place.mask)[1] == 1
    even = np.where(share > 0, 1e-4, np.nan)
    even = geotiff(even, "even.tif", west=-181e5, north=9e6, size=1e5, crs=crs)
    dense = load_place(table | {"population": {"file": even, "units": "density"}}, tmp_path)
    assert total(dense) == pytest.approx(1e-4 * km2(west, west + 10, -20, -12), rel=0.003)
    with pytest.warns(PdespreadWarning, match="off the map"):
        counted = read_map({"file": name, "units": "people"}, place.grid, place, tmp_path)
    assert np.median(counted[place.land > 0.99]) == pytest.approx(1e-4, rel=0.02)


@pytest.mark.parametrize("country", ["belgium", "germany", "italy"])
def test_published_counts_get_no_warning(shared, load, country):
    assert total(load(shared / "data" / f"{country}_population_2020_1km.tif", 25)) > 1e7
