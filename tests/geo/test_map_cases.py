"""The reported cases on maps and borders, each with the value that its case.md calls right."""

import numpy as np
import pytest

import pdespread as ps

rasterio = pytest.importorskip("rasterio", reason="needs the geo extra")


@pytest.fixture
def case(shared):
    return lambda name, overrides=None: ps.load(shared / "cases" / name / "s.toml", overrides)


def people(scenario):
    return scenario.place.population * np.prod(scenario.grid.discretization)


def by_region(scenario):
    return {name: (people(scenario) * share).sum() for name, share in scenario.regions.items()}


def test_a_city_keeps_its_people(case):
    expected = {"city": 100_000, "country": 8_000}
    assert by_region(case("city-region-people")) == pytest.approx(expected, abs=0.5)


def test_within_leaves_no_ghost(case):
    assert by_region(case("within-ghost-regions")) == pytest.approx({"west": 1_800}, abs=0.5)


def test_features_of_one_name_are_told_apart_or_merged_with_a_word(case):
    assert [*case("same-name-regions", {"regions.name": "id"}).regions] == ["01001", "02001"]
    with pytest.warns(ps.PdespreadWarning, match="Lake"):
        assert [*case("same-name-regions").regions] == ["Lake"]


def test_settled_land_alone_gives_a_warning_and_fill_mends_it(case):
    with pytest.warns(ps.PdespreadWarning, match="fill"):
        case("settled-only-raster")
    simulation = case("settled-only-raster", {"grid.population.fill": 0}).simulation()
    simulation.advance(300)
    assert simulation.data[2].sum() * 2**2 == pytest.approx(12_706, rel=0.005)


def test_degrees_are_not_silently_read_as_km(case):
    with pytest.warns(ps.PdespreadWarning, match="lonlat"):
        case("xyz-degrees-as-km")


def test_a_world_map_is_cut_across_the_date_line(case, shared):
    """The box has room for 95 pixels, but those on the world's rim each hold a whole person."""
    from pyproj import Transformer

    with rasterio.open(shared / "cases" / "mollweide-date-line" / "pop.tif") as file:
        counts, transform, crs = file.read(1, masked=True).filled(0), file.transform, file.crs
    row, column = np.nonzero(counts)
    near = (row > 100) & (row < 120) & (np.abs(column - 180.5) > 155)
    row, column, inner = row[near], column[near], (np.indices((20, 20)).reshape(2, -1) + 0.5) / 20
    x = transform.c + transform.a * (column[:, None] + inner[0])
    y = transform.f + transform.e * (row[:, None] + inner[1])
    lon, lat = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    inside = (np.abs(lon) > 175) & (np.abs(lat + 16) < 4)
    expected = counts[row, column] @ (inside.sum(1) / np.isfinite(lon).sum(1))
    assert people(case("mollweide-date-line")).sum() == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize(
    "overrides", [{}, {"regions.file": "areas.gpkg"}, {"grid.population": "pop.nc"}]
)
def test_shapefile_geopackage_and_netcdf(case, overrides):
    found = by_region(case("shapefile-netcdf", overrides))
    assert [*found.values()] == pytest.approx([1_800, 1_800], abs=0.5)
