"""NetCDF files and DataArrays as rasters, in the layouts in which they are published."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from pde import CartesianGrid

from pdespread.compiler import evaluate
from pdespread.errors import InputError, PdespreadWarning
from pdespread.files import packed_array
from pdespread.geo import load_place, read_map, region_weights

pytestmark = pytest.mark.filterwarnings("error::pdespread.errors.PdespreadWarning")

PLAIN = CartesianGrid([[0, 3], [0, 2]], [3, 2])
FIELD = xr.DataArray([[1.0, 4], [2, 5], [3, 6]], {"x": [0.5, 1.5, 2.5], "y": [0.5, 1.5]}, name="f")


@pytest.fixture
def read(tmp_path):
    def as_map(array, grid=PLAIN, place=None, **options):
        array.to_netcdf(tmp_path / "a.nc")
        values = read_map({"file": "a.nc", **options}, grid, place, tmp_path)
        if isinstance(array, xr.DataArray) and not array.encoding:
            same = read_map(packed_array(array) | options, grid, place, tmp_path)
            np.testing.assert_array_equal(same, values)
        return values

    return as_map


def on_earth(values, lon, lat):
    pytest.importorskip("pyproj", reason="needs the geo extra")
    return xr.DataArray(values, {"lat": lat, "lon": lon}, name="pop")


@pytest.fixture(scope="module")
def greenwich(tmp_path_factory):
    """100 people in each of 6 × 6 pixels of 0.1°, from 0.3° west to 0.3° east."""
    steps = np.arange(6) / 10
    array = on_earth(np.full((6, 6), 100), steps - 0.25, steps + 50.05)
    array.to_netcdf((folder := tmp_path_factory.mktemp("place")) / "pop.nc")
    return load_place({"population": "pop.nc", "cell_km": 5}, folder)


def test_a_population_keeps_its_people_and_its_position(greenwich):
    assert greenwich.population.sum() * 25 == pytest.approx(3600)
    centre = np.tensordot(greenwich.population, greenwich.grid.cell_coords) * 25 / 3600
    assert greenwich.to_lonlat(*centre) == pytest.approx((0, 50.3), abs=0.002)


def test_pixels_placed_one_by_one_are_not_taken_for_km(read):
    placed = FIELD.assign_coords(lat=45 + 0 * FIELD, lon=10 + 0 * FIELD)
    for array in (placed, placed.drop_vars(["x", "y"])):
        with pytest.raises(InputError, match="a latitude for each pixel"):
            read(array)
        with pytest.raises(InputError, match="a latitude for each pixel"):
            load_place({"population": packed_array(array), "cell_km": 1}, ".")
        np.testing.assert_array_equal(read(array, lonlat=False), FIELD)


def test_a_dimension_of_words_is_selected_by_them(read):
    array = (FIELD * xr.DataArray([1, 2], {"season": ["DJF", "été"]})).rename("f")
    np.testing.assert_array_equal(read(array, select={"season": "été"}), 2 * FIELD)


def test_metres_need_their_units_or_a_projection():
    pytest.importorskip("pyproj", reason="needs the geo extra")
    array = FIELD.assign_coords(x=498_500 + 1000 * FIELD.x, y=1000 * FIELD.y)
    with pytest.raises(InputError, match="too large for km"):
        load_place({"population": packed_array(array), "cell_km": 1}, ".")
    stated = packed_array(array.assign_attrs(crs="EPSG:32632"))
    place = load_place({"population": stated, "cell_km": 1}, ".")
    assert place.population[place.mask].sum() == pytest.approx(21)
    assert place.to_lonlat(0, 0) == pytest.approx((9, 0.009), abs=0.02)


def test_thousands_of_people_get_a_warning():
    array = FIELD.assign_attrs(units="1000 persons")
    with pytest.warns(PdespreadWarning, match="read as single people"):
        load_place({"population": packed_array(array), "cell_km": 1}, ".")
    spec = packed_array(array) | {"total": 21_000, "lonlat": False}
    assert load_place({"population": spec, "cell_km": 1}, ".").population.sum() == pytest.approx(
        21e3
    )


def test_any_order_and_direction_of_the_axes(read):
    back = slice(None, None, -1)
    for array in (
        FIELD,
        FIELD.T,
        FIELD.isel(x=back, y=back),
        FIELD.T.rename(x="Easting", y="NORTHING").expand_dims(band=[1]),
        FIELD.drop_vars(["x", "y"]),
    ):
        np.testing.assert_array_equal(read(array), FIELD)
    np.testing.assert_array_equal(read(FIELD, CartesianGrid([[1, 3], [1, 2]], [1, 1])), [[5.5]])
    np.testing.assert_array_equal(read(FIELD[::-1, 0], CartesianGrid([[1, 3]], 4)), [2, 2, 3, 3])


@pytest.mark.parametrize(
    "lon",
    [
        np.arange(-180, 180, 0.1),
        np.arange(0, 359.99, 0.1),
        np.arange(0, 360.01, 0.1),
        np.arange(-10, 10) / 10 % 360,
        np.sort(np.arange(-10, 10) / 10 % 360),
    ],
)
def test_longitudes_in_any_turn(read, greenwich, tmp_path, lon):
    lat = np.arange(51, 49.5, -0.1)
    east = (lon + 180) % 360 - 180
    array = on_earth(np.add.outer(2 * lat, east), lon.astype("f4"), lat).T
    x, y = greenwich.to_lonlat(*greenwich.grid.cell_coords[greenwich.mask].T)
    found = read(array, greenwich.grid, greenwich)[greenwich.mask]
    np.testing.assert_allclose(found, x + 2 * y, atol=0.09)

    xr.ones_like(array).to_netcdf(tmp_path / "ones.nc")
    within = {"box": [[-0.25, 0.35], [50.05, 50.45]], "lonlat": True}
    place = load_place({"population": "ones.nc", "within": within, "cell_km": 10}, tmp_path)
    assert place.population.sum() * 100 == pytest.approx(24, rel=2e-3)


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("i2", -999, {"_FillValue": -999}),
        ("i2", -5, {"missing_value": np.array([-7, -5], "i2")}),
        ("i2", -32767, {}),
        ("f4", 9.969209968386869e36, {}),
        ("i2", 300, {"valid_range": np.array([0, 200], "i2")}),
        ("i2", 300, {"valid_max": 100.0}),
        ("i1", -1, {"_Unsigned": "true", "_FillValue": -1}),
    ],
)
def test_packing_and_marks(tmp_path, kind, mark, attributes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 3), file.createDimension("y", 2)
        variable = file.createVariable(
            "f", kind, ("x", "y"), fill_value=attributes.get("_FillValue")
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts({k: v for k, v in attributes.items() if k != "_FillValue"})
        variable.setncatts({"scale_factor": 0.5, "add_offset": 10.0})
        variable[:] = np.array([[0, 2], [4, 140], [mark, 6]]).astype(kind)
    found = read_map({"file": "a.nc", "fill": -1}, PLAIN, None, tmp_path)
    assert found.tolist() == [[10, 11], [12, 80], [-1, 13]]


def test_a_choice_of_variable_and_of_level(read, tmp_path):
    levels = xr.concat([FIELD, 2 * FIELD], xr.DataArray([1000, 850], dims="level", name="level"))
    dataset = xr.Dataset({"rain": FIELD, "heat": levels, "x_bnds": (("x", "n"), np.ones((3, 2)))})
    with pytest.raises(InputError, match=r"the variables rain, heat\. .*variable = 'rain'"):
        read(dataset)
    with pytest.raises(InputError, match="Did you mean 'rain'"):
        read(dataset, variable="rian")
    with pytest.raises(InputError, match=r"2 values of 'level'.*select = \{ level = 1000 \}"):
        read(dataset, variable="heat")
    np.testing.assert_array_equal(read(dataset, variable="Heat", select={"level": 850}), 2 * FIELD)
    where = {"file": "a.nc", "variable": "rain", "match": {"value": 5}}
    np.testing.assert_array_equal(region_weights(where, PLAIN, None, tmp_path), FIELD == 5)


@pytest.mark.parametrize(("unit", "size"), [("m", 1000), ("km", 1)])
def test_a_grid_mapping(tmp_path, unit, size):
    pytest.importorskip("pyproj", reason="needs the geo extra")
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": 10.0,
        "latitude_of_projection_origin": 52.0,
    }
    steps = (np.arange(10) - 4.5) * 2 * size
    axes = {name: (name, steps, {"units": unit}) for name in "xy"}
    attributes = {"grid_mapping": "laea", "units": "persons km-2"}
    array = xr.DataArray(np.full((10, 10), 7.0), axes, ("x", "y"), "pop", attributes)
    array = array.assign_coords(laea=((), 0, mapping))
    array.to_netcdf(tmp_path / "a.nc")
    for population in ("a.nc", packed_array(array)):
        place = load_place({"population": population, "cell_km": 4}, tmp_path)
        assert place.population.sum() * 16 == pytest.approx(7 * 400, rel=1e-4)
        assert place.to_lonlat(0, 0) == pytest.approx((10, 52), abs=1e-6)
    flat = load_place({"population": {"file": "a.nc", "lonlat": False}, "cell_km": 4}, tmp_path)
    assert flat.grid.axes_bounds == ((-10, 10), (-10, 10))
    np.testing.assert_allclose(flat.population, 7)


def test_an_equation_follows_the_names_of_an_arrays_axes():
    np.testing.assert_array_equal(evaluate("m", PLAIN, {"m": FIELD.T[::-1]}), FIELD)


def test_grids_that_cannot_be_placed_are_refused(read, greenwich):
    with pytest.raises(InputError, match="'x' is not evenly spaced"):
        read(FIELD.assign_coords(x=[0, 1, 3]))
    with pytest.raises(InputError, match="has the dimensions i, j"):
        read(FIELD.rename(x="i", y="j"))
    with pytest.raises(InputError, match="has no projection"):
        read(FIELD, greenwich.grid, greenwich)
    with pytest.raises(InputError, match="need a grid made from a country"):
        read(FIELD.rename(x="lon", y="lat"))


@pytest.mark.parametrize(
    "kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("unlimited", [[], ["x"]])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, kind, unlimited):
    path = tmp_path / "a.nc"
    FIELD.to_netcdf(path, format=kind, engine="netcdf4", unlimited_dims=unlimited)
    np.testing.assert_array_equal(read_map("a.nc", PLAIN, None, tmp_path), FIELD)
    whole = path.read_bytes()
    for size in [*range(0, len(whole), len(whole) // 15), len(whole) - 1]:
        (tmp_path / f"{size}.nc").write_bytes(whole[:size])
        with pytest.raises(InputError, match=rf"{size}\.nc is (cut short|damaged|not a NetCDF)"):
            read_map(f"{size}.nc", PLAIN, None, tmp_path)


def test_garbled_compressed_values_are_refused(tmp_path):
    noise = xr.DataArray(np.random.default_rng(0).random((90, 90)), dims=("x", "y"), name="f")
    noise.to_netcdf(tmp_path / "a.nc", encoding={"f": {"zlib": True}})
    with (tmp_path / "a.nc").open("r+b") as stream:
        stream.seek(-9000, 2)
        stream.write(bytes(500))
    with pytest.raises(InputError, match=r"a\.nc is damaged"):
        read_map("a.nc", PLAIN, None, tmp_path)
