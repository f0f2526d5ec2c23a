import json
import warnings

import numpy as np
import pytest

import pdespread as ps

rasterio = pytest.importorskip("rasterio", reason="needs the geo extra")

TABLES = {
    "model": {"compartments": ["S", "I"], "transitions": {"S -> I": "beta*S"}},
    "parameters": {"beta": 0.1},
    "initial": {"S": "population"},
    "run": {"until": 1},
}


def ring(west, east, south, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def people_by_region(scenario):
    people = scenario.place.population * np.prod(scenario.grid.discretization)
    return {name: people.flat[r.cells] @ r.weights for name, r in scenario.plan.regions.items()}


@pytest.fixture
def city(geotiff, geojson, tmp_path):
    """A city of 100 pixels of 1,000 people, in a country of 800 pixels of 100."""
    values = np.full((30, 30), 100.0)
    values[10:20, 10:20] = 1000
    town = ring(10.2, 10.4, 45.6, 45.8)
    borders = geojson({"city": [town], "country": [ring(10, 10.6, 45.4, 46), town]})

    def make(grid, **tables):
        usual = {"grid": {"population": geotiff(values), **grid}, "regions": {"file": borders}}
        return ps.Scenario.from_dict(TABLES | usual | tables, base=tmp_path)

    return make


@pytest.mark.parametrize("cell_km", [0.7, 2.5, 10, 25])
def test_a_city_keeps_its_people(city, cell_km):
    found = people_by_region(city({"cell_km": cell_km}))
    assert found == pytest.approx({"city": 100_000, "country": 80_000}, rel=1e-4)


def test_shapes_files_zones_and_totals_weigh_alike(city):
    box = {"box": [[10.2, 10.4], [45.6, 45.8]], "lonlat": True}
    file = {"file": "regions.geojson", "match": {"name": "city"}}
    regions = {"box": box, "chosen": file, "rest": file | {"invert": True}}
    scenario = city({"cell_km": 10}, regions=regions, zones=[{"where": box, "scale": {"beta": 0}}])
    expected = {"box": 100_000, "chosen": 100_000, "rest": 80_000}
    assert people_by_region(scenario) == pytest.approx(expected, rel=1e-4)
    rate = scenario.equation().evaluate("beta*S", scenario.initial_state())
    assert rate.sum() * 100 == pytest.approx(0.1 * 80_000, rel=1e-4)


def test_overlapping_files_and_shapes_of_a_list_count_once(city, geojson):
    def box(*ends):
        return {"box": np.reshape(ends, (2, 2)).tolist(), "lonlat": True}

    file = {"file": "regions.geojson", "match": {"name": "city"}}
    west = geojson({"west": [ring(10.2, 10.3, 45.6, 45.8)]}, "west.geojson")
    regions = {
        "twice": [file, file],
        "nested": [west, file],
        "wider": [file, box(10.3, 10.5, 45.6, 45.8)],
        "beside": [box(10.4, 10.5, 45.6, 45.8), file],
    }
    found = people_by_region(city({"cell_km": 10}, regions=regions))
    expected = {"twice": 100_000, "nested": 100_000, "wider": 105_000, "beside": 105_000}
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("cell_km", [4, 10])
def test_a_raster_of_initial_densities_puts_nobody_at_sea(geotiff, tmp_path, cell_km):
    values = np.full((30, 30), np.nan)
    values[np.triu_indices(30)] = 100
    spec = {"file": geotiff(values, west=5e5, north=5e6, size=1000, crs="EPSG:3035")}
    spec["units"] = "density"
    tables = TABLES | {"grid": {"population": spec, "cell_km": cell_km}}
    tables["model"] = TABLES["model"] | {"auxiliary": ["I"]}
    scenario = ps.Scenario.from_dict(tables | {"initial": {"S": spec, "I": spec}}, base=tmp_path)
    people, level = scenario.initial_state()
    assert people.integral == pytest.approx(465 * 100, rel=5e-3)  # the fine map's land
    np.testing.assert_allclose(level.data[scenario.mask], 100)


def test_a_cordon_thinner_than_a_pixel_gets_a_warning(city):
    model = TABLES["model"] | {"fluxes": {"I": "-d*grad(I)"}}
    tables = {"model": model, "parameters": {"beta": 0.1, "d": 1}}
    thin = {"box": [[0.1, 0.4], [-50, 50]], "lonlat": False}
    with pytest.warns(ps.PdespreadWarning, match="zones.0: it fills no pixel"):
        city({"cell_km": 10}, **tables, zones=[{"where": thin, "scale": {"d": 0}}])
    line = {"line": [[0.2, -50], [0.2, 50]], "lonlat": False}
    zones = [{"where": thin, "scale": {"beta": 0}}, {"where": line, "scale": {"d": 0}}]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ps.PdespreadWarning)
        city({"cell_km": 10}, **tables, zones=zones)


def test_an_outbreak_takes_only_the_people_within_its_radius(city):
    outbreak = {"lon": 10.3, "lat": 45.7, "radius": 4, "move": "S -> I"}
    within = np.pi * 4**2 * 1000 / (2.223 * 1.557)
    state = city({"cell_km": 20}, outbreaks=[outbreak | {"people": 0.9 * within}]).initial_state()
    assert state[1].integral == pytest.approx(0.9 * within)
    with pytest.raises(ps.InputError, match="widen radius"):
        city({"cell_km": 20}, outbreaks=[outbreak | {"people": 1.1 * within}]).initial_state()


def test_within_leaves_no_ghost_of_a_neighbour(geotiff, geojson, tmp_path):
    corners = [[10, 45.4], [10.6, 46]]
    halves = {
        "west": [[*corners, [10, 46], corners[0]]],
        "east": [[*corners, [10.6, 45.4], corners[0]]],
    }
    within = {"file": geojson(halves), "match": {"name": "west"}}
    grid = {"population": geotiff(np.full((30, 30), 100.0)), "cell_km": 10, "within": within}
    tables = TABLES | {"grid": grid, "regions": {"file": "regions.geojson"}}
    found = people_by_region(ps.Scenario.from_dict(tables, base=tmp_path))
    assert found == pytest.approx({"west": 45_000}, rel=1e-3)


def test_italys_provinces_hold_their_pixels(shared):
    from rasterio.features import rasterize
    from scipy.ndimage import distance_transform_edt

    borders = shared / "data" / "italy_provinces.geojson"
    features = json.loads(borders.read_text(encoding="utf-8"))["features"]
    with rasterio.open(shared / "data" / "italy_population_2020_1km.tif") as file:
        people, transform = file.read(1, masked=True).filled(0), file.transform
    shapes = [(each["geometry"], index + 1) for index, each in enumerate(features)]
    labels = rasterize(shapes, people.shape, transform=transform)
    # A pixel goes by its centre, and one on the shore that no border holds goes to the nearest.
    distance, nearest = distance_transform_edt(labels == 0, return_indices=True)
    sums = np.bincount(np.where(distance < 2.2, labels[tuple(nearest)], 0).ravel(), people.ravel())
    expected = {
        each["properties"]["prov_name"]: n for each, n in zip(features, sums[1:], strict=True)
    }
    overrides = {"grid.cell_km": 25, "regions": {"file": str(borders), "name": "prov_name"}}
    scenario = ps.load(shared / "scenarios" / "italy.toml", overrides)
    assert people_by_region(scenario) == pytest.approx(expected, rel=0.01)
