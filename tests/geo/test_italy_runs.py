import tomllib

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.special import lambertw

import pdespread as ps
from pdespread.geo import region_weights

pytest.importorskip("rasterio", reason="needs the geo extra")

SARDINIA = {"box": [[8, 10], [38.8, 41.3]], "lonlat": True}
SICILY = {"box": [[12.4, 15.3], [36.6, 38.2]], "lonlat": True}


def cells_of(where, scenario):
    return scenario.mask & (region_weights(where, scenario.grid, scenario.place, ".") > 0)


def check_invariants(scenario, data, people):
    assert data.sum() * np.prod(scenario.grid.discretization) == pytest.approx(people, rel=1e-9)
    np.testing.assert_allclose(data.sum(axis=0), scenario.place.population, rtol=1e-9)
    assert data.min() >= -1e-12 * data.max()
    assert not data[1:, cells_of(SARDINIA, scenario)].any()


@pytest.mark.parametrize(("cell_km", "until"), [(10, 180), (5, 90)])
def test_the_census_raster_with_its_lombardy_zone(shared, cell_km, until):
    lombardy = {"file": "../data/italy_regions.geojson", "match": {"reg_name": "Lombardia"}}
    overrides = {"grid.cell_km": cell_km, "regions.lombardy": lombardy}
    scenario = ps.load(shared / "scenarios" / "italy.toml", overrides)
    share = scenario.regions["lombardy"] * cell_km**2
    zoned, free = scenario.simulation(), scenario.with_overrides({"zones.0.start": 90}).simulation()
    zoned.advance(90)
    free.advance(90)
    ever_infected = [(run.data[1:] * share).sum() for run in (zoned, free)]
    assert 0 < ever_infected[0] < 0.2 * ever_infected[1]
    assert (zoned.data[1] * share).sum() < (free.data[1] * share).sum()
    zoned.advance(until)
    check_invariants(scenario, zoned.data, 60_461_828)


def test_the_census_raster_starts_at_2_km(shared):
    scenario = ps.load(shared / "scenarios" / "italy.toml", {"grid.cell_km": 2})
    simulation = scenario.simulation()
    simulation.advance(1)
    check_invariants(scenario, simulation.data, 60_461_828)
    assert simulation.data[1].sum() * 4 == pytest.approx(20 * np.exp(0.35 - 0.14), rel=0.01)


@pytest.mark.parametrize("cell_km", [2, 60])
def test_sardinia_and_sicily_are_islands(shared, cell_km):
    regions = {
        name: {"file": "../data/italy_regions.geojson", "match": {"reg_name": name}}
        for name in ("Sicilia", "Sardegna", "Calabria")
    }
    overrides = {"grid.cell_km": cell_km, "regions": regions, "zones": None}
    scenario = ps.load(shared / "scenarios" / "italy.toml", overrides)
    state = scenario.initial_state()
    moves = scenario.equation().jacobian(state, transitions=[])
    landmass = connected_components(moves != 0)[1].reshape(state.data.shape)[1]
    mainland = scenario.place.population * (landmass == landmass.flat[state.data[1].argmax()])
    joined = {
        name: (share * mainland).sum() * cell_km**2 for name, share in scenario.regions.items()
    }
    assert joined["Sicilia"] == joined["Sardegna"] == 0
    assert joined["Calabria"] == pytest.approx(
        (scenario.regions["Calabria"] * scenario.place.population).sum() * cell_km**2, rel=1e-3
    )


def test_the_catalog_outbreak_sweeps_the_country_but_not_sardinia():
    scenario = ps.load("italy", {"grid.cell_km": 10})
    simulation = scenario.simulation()
    simulation.advance(scenario.until)
    check_invariants(scenario, simulation.data, scenario.place.population.sum() * 100)
    # A mixed town spares the share s = exp(-R0 (1 - s)). A front spares more, as susceptibles
    # move in behind it, but it only dies out below the threshold 1/R0.
    r0 = 0.35 / 0.14
    spared = -lambertw(-r0 * np.exp(-r0)).real / r0
    north = cells_of({"box": [[7, 13], [44, 46]], "lonlat": True}, scenario)
    shares = simulation.data[0][north] / scenario.place.population[north]
    assert spared < np.median(shares) <= shares.max() < 1 / r0
    sicily = cells_of(SICILY, scenario)
    assert simulation.data[2][sicily].sum() > 0.5 * scenario.place.population[sicily].sum()


@pytest.mark.parametrize(("belt", "crosses"), [(0.0, True), (np.nan, False)])
def test_infection_crosses_empty_land_but_not_water(geotiff, tmp_path, belt, crosses):
    values = np.full((6, 60), 1000.0)
    values[:, 20:40] = belt  # 31 km wide
    tables = tomllib.loads(ps.catalog.scenarios()["italy"].read_text(encoding="utf-8"))
    tables["grid"] = {"population": geotiff(values), "cell_km": 3}
    tables["outbreaks"] = [{"lon": 10.1, "lat": 45.94, "people": 10, "move": "S -> I"}]
    del tables["roads"]
    tables["parameters"]["d"] = 5
    scenario = ps.Scenario.from_dict(tables, base=tmp_path)
    simulation = scenario.simulation()
    simulation.advance(250)
    population = scenario.place.population
    np.testing.assert_allclose(simulation.data.sum(axis=0), population, rtol=1e-9)
    assert population.sum() * 9 == pytest.approx(240_000, rel=1e-12)
    beyond = scenario.grid.cell_coords[..., 0] > 20
    recovered = simulation.data[2][beyond].sum() / population[beyond].sum()
    assert recovered == (pytest.approx(0.8926, abs=0.01) if crosses else 0)
