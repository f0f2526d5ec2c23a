import itertools
import math
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components
from scipy.stats import gmean

import pdespread as ps
from pdespread.geo import place_loading, subgrid
from pdespread.geo.conductance import face_conductance
from pdespread.live import Session

RESIDENTS = "-d*population*grad(u/population)"
PLAIN = "-d*grad(u)"
SIR = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "transitions": {"S -> I": "beta*S*I/(S + I + R)", "I -> R": "gamma*I"},
    "fluxes": {name: f"-d*population*grad({name}/population)" for name in "SIR"},
}


@pytest.fixture
def on_map(tmp_path):
    """Make a scenario on 1 km pixels, given as [x, y]. It has one compartment u by default."""

    def make(people, cell_km, flux=RESIDENTS, grid=(), **tables):
        np.save(tmp_path / "people.npy", people)
        population = {"file": "people.npy", "pixel_km": 1, "layout": "xy"}
        usual = {
            "model": {"compartments": ["u"], "fluxes": {"u": flux}},
            "parameters": {"d": 3.0},
            "grid": {"population": population, "cell_km": cell_km, **dict(grid)},
            "run": {"until": 1},
        }
        return ps.Scenario.from_dict(usual | tables, base=tmp_path)

    return make


def epidemic(x, y, **run):
    return {
        "model": SIR,
        "parameters": {"beta": 0.35, "gamma": 0.14, "d": 30.0},
        "initial": {"S": "population"},
        "outbreaks": [{"x": x, "y": y, "people": 20, "move": "S -> I"}],
        "run": {"until": 60, "every": 10, **run},
    }


def rough(size, roughness=1.5):
    random = np.random.default_rng(0)
    layers = [gaussian_filter(random.normal(size=(size, size)), km) for km in (0.5, 1.5, 4.5)]
    field = sum(layer / layer.std() for layer in layers)
    return 100 * np.exp(roughness * field / field.std())


def moves(scenario):
    """Return the rate at which one person goes from the column's cell to the row's."""
    return scenario.equation().jacobian(np.ones((1, *scenario.grid.shape)))


def reached(scenario):
    """Return, for each pixel, the number of the group of cells that its people can visit."""
    groups = connected_components(moves(scenario) != 0, directed=False)[1]
    return groups[scenario.place.subgrid.home]


def between_middles(stripes):
    """Return the conductance of stripes in series, from either middle one of two even cells."""
    side = len(stripes) // 2
    return side / gmean([trapezoid(1 / stripes[side // 2 - k :][: side + 1]) for k in (0, 1)])


@pytest.mark.parametrize("split", [2, 3, 8])
def test_a_face_conducts_as_the_network_of_its_pixels(split):
    pixels = np.random.default_rng(split).lognormal(0, 2, (2 * split, split))
    found = face_conductance(pixels, split, np.array([[[True], [False]], [[False], [False]]]))

    def resistance(first):
        """Each pixel is a node, but the two held columns are one node each."""
        strip = pixels[first : first + split + 1]
        node = np.arange(strip.size).reshape(strip.shape)
        node[0], node[-1] = 0, 1
        network = np.zeros((strip.size, strip.size))
        for a, b in itertools.combinations(np.ndindex(strip.shape), 2):
            if math.dist(a, b) == 1 and node[a] != node[b]:
                link = 1 / (0.5 / strip[a] + 0.5 / strip[b])
                network[np.ix_(*[[node[a], node[b]]] * 2)] += [[link, -link], [-link, link]]
        return [1, -1] @ np.linalg.pinv(network)[:2, :2] @ [1, -1]

    expected = gmean([resistance((split - 1) // 2), resistance(split // 2)])
    assert found[0, 0, 0] == pytest.approx(1 / expected, rel=1e-8)


@pytest.mark.parametrize(
    ("flux", "more"),
    [
        (RESIDENTS, {}),
        ("-d*grad(u) + d*u*grad(log(population))", {}),
        ("d*(u*grad(population)/population - grad(u))", {"run": {"until": 1, "scheme": "central"}}),
        ("-d*N*grad(u/N)", {"maps": {"N": "population"}}),
        ("-e*population*grad(u/population)", {"parameters": {"d": 3.0, "e": "d*cos(t)"}}),
    ],
)
def test_stripes_and_a_road_conduct_in_series_and_in_parallel(on_map, flux, more):
    stripes = np.array([10.0, 400, 30, 90, 500, 20, 70, 200])
    road = {"line": [[0, 5.5], [8, 5.5]], "scale": {"d": 9}}
    rates = moves(on_map(np.outer(stripes, np.ones(8)), 4, flux, roads=[road], **more)).toarray()
    flows = rates * np.repeat([stripes[:4].mean(), stripes[4:].mean()], 2) * 4**2 / 3
    across, along = between_middles(stripes), np.array([1, 1, 1, 1, 1, 9, 1, 1])
    assert [flows[2, 0], flows[0, 2]] == pytest.approx([across] * 2)
    assert flows[3, 1] == pytest.approx(across * np.mean([1, 9, 1, 1]))
    assert flows[1, 0] == pytest.approx(stripes[:4].mean() * between_middles(along))


def test_cells_of_many_pixels_keep_the_conductance_of_broad_stripes(on_map):
    stripes = np.repeat([10.0, 400, 30, 90, 500, 20, 70, 200], 16)
    rates = moves(on_map(np.outer(stripes, np.ones(64)), 64)).toarray()
    flow = rates[1, 0] * stripes[:64].mean() * 64**2 / 3
    assert flow == pytest.approx(between_middles(stripes[::2]))  # It is solved on 2 km squares.


@pytest.mark.parametrize("flux", [RESIDENTS, PLAIN])
def test_a_uniform_map_is_unchanged(on_map, flux):
    new, old = (on_map(np.full((15, 10), 7.0), 5, flux, {"subgrid": on}) for on in (True, False))
    np.testing.assert_allclose(moves(new).toarray(), moves(old).toarray(), rtol=1e-10)


@pytest.mark.parametrize("flux", [RESIDENTS, PLAIN, "-d*grad(u) + u*grad(x)"])
@pytest.mark.parametrize("cell_km", [1, 3, 8, 20])
def test_a_strait_stays_open_and_each_shore_keeps_its_people(on_map, flux, cell_km):
    x, y = np.indices((120, 120))[:, :60, :60] + 0.5
    side = y - 0.6 * x - 9
    people = np.where(np.abs(side) < 1.5, np.nan, 5 + rough(60))
    scenario = on_map(people, cell_km, flux, {"min_density": 1}, regions={"north": "y > 0.6*x + 9"})
    groups = reached(scenario)[:60, :60]
    north, south = ({*groups[shore]} for shore in (side >= 1.5, side <= -1.5))
    assert len(north) == len(south) == 1
    assert north != south
    held = (scenario.regions["north"] * scenario.place.population).sum() * cell_km**2
    assert held == pytest.approx(people[side >= 1.5].sum())


def test_a_laplacian_in_a_rate_crosses_no_strait(on_map):
    people = np.full((24, 8), 50.0)
    people[9:12] = np.nan
    model = {"compartments": ["u"], "transitions": {"-> u": "d*laplace(u)"}}
    assert len({*reached(on_map(people, 8, model=model))[[0, -1], 0]}) == 2


def test_a_wall_that_comes_later_closes_its_faces_then(on_map):
    wall = {"time": 1, "wall": True, "where": {"line": [[0, 12.5], [24, 12.5]]}}
    scenario = on_map(rough(24), 4, changes=[wall], **epidemic(12, 2))
    simulation = scenario.simulation()
    for time, crosses in ((0.5, True), (2, False)):
        simulation.advance(time)
        rates = simulation.equation.jacobian(simulation.data, transitions=[])
        assert (connected_components(rates != 0)[0] == 3) == crosses


def test_a_ferry_crosses_the_strait(on_map):
    people = np.full((24, 8), 50.0)
    people[9:12] = np.nan
    for ferries, groups in (([], 2), ([{"line": [[7, 3], [14, 3]]}], 1)):
        assert len({*reached(on_map(people, 8, grid={"ferries": ferries}))[[0, -1], 0]}) == groups


BARRIER = {"line": [[0, 9], [48, 40]]}


@pytest.mark.parametrize("flux", [RESIDENTS, PLAIN])
@pytest.mark.parametrize(
    "barrier",
    [
        {"zones": [{"where": BARRIER, "scale": {"d": 0}}]},
        {"changes": [{"time": 0, "wall": True, "where": BARRIER}]},
        {"grid": {"mask": BARRIER | {"invert": True}}},
    ],
)
def test_a_barrier_of_one_pixel_closes_what_it_closes_at_1_km(on_map, flux, barrier):
    groups = reached(on_map(rough(48), 8, flux, **barrier))
    assert groups[0, 0] == groups[-1, 0] != groups[0, -1] == groups[-1, -1]


def test_a_gap_in_a_wall_stays_open(on_map):
    parts = [{"line": [[0, 11.5], [9, 11.5]]}, {"line": [[13, 11.5], [24, 11.5]]}]
    wall = {"time": 0, "wall": True, "where": parts}
    assert len(np.unique(reached(on_map(np.full((24, 24), 9.0), 8, changes=[wall])))) == 1


def closing(kind, where):
    return {
        "cordon": {"zones": [{"where": where, "scale": {"d": 0}}]},
        "wall": {"changes": [{"time": 0, "wall": True, "where": where}]},
    }[kind]


@pytest.mark.parametrize("kind", ["cordon", "wall"])
@pytest.mark.parametrize("radius", [0, 1])
@pytest.mark.parametrize("x", [9.5, 13.5])
def test_an_outbreak_stays_on_its_side_of_a_barrier(on_map, kind, radius, x):
    tables = epidemic(x, 4.5) | closing(kind, {"box": [[11, 12], [0, 8]]})
    tables["outbreaks"][0]["radius"] = radius
    simulation = on_map(np.full((24, 8), 50.0), 8, **tables).simulation()
    assert simulation.data[1].sum() * 8**2 == pytest.approx(20)
    simulation.advance(10)
    west, _, east = simulation.data[1, :, 0] > 0
    assert (west, east) == (x < 11, x > 12)


@pytest.mark.parametrize("cell_km", [3, 4, 8])
@pytest.mark.parametrize("point", [(9.5, 14.5), (15.5, 8.5), (12.5, 11.5)])
def test_an_outbreak_is_centred_on_its_pixel(on_map, cell_km, point):
    people = np.full((24, 24), 50.0) + 1e-6 * rough(24)
    scenario = on_map(people, cell_km, **epidemic(*point))
    seeded = scenario.initial_state().data[1] * cell_km**2
    assert seeded.sum() == pytest.approx(20)
    assert np.tensordot(seeded, scenario.grid.cell_coords) / 20 == pytest.approx(point, abs=1e-3)


def test_an_outbreak_keeps_its_cell_on_a_uniform_map_and_beside_a_strait(on_map):
    people = np.full((24, 8), 50.0)
    for gap in (50, np.nan):
        people[7:10] = gap
        seeded = on_map(people, 8, **epidemic(6.5, 4.5)).initial_state().data[1, :, 0] * 8**2
        assert seeded == pytest.approx([20, 0, 0])


def test_an_outbreak_inside_a_cordon_stays_there_or_is_warned_of(on_map):
    def infected(west, east):
        tables = epidemic(9.5, 4.5) | closing("cordon", {"box": [[west, east], [0, 8]]})
        return on_map(np.full((24, 8), 50.0), 8, **tables).initial_state().data[1, :, 0] * 8**2

    assert infected(0, 11) == pytest.approx([20, 0, 0])
    with pytest.warns(ps.PdespreadWarning, match="no cell to itself"):
        infected(9, 11)


def test_a_condition_on_a_coast_that_cuts_cells_is_warned_of(on_map):
    people = np.full((24, 8), 50.0)
    people[13:] = np.nan
    boundaries = {"u": {"mask": {"flux": "u"}}}
    on_map(people, 1, boundaries=boundaries)
    with pytest.warns(ps.PdespreadWarning, match="edges of whole cells.*cells of 1 km"):
        on_map(people, 4, boundaries=boundaries)


def test_a_session_erases_part_of_a_thin_road_and_keeps_the_rest(on_map, tmp_path):
    def with_road(east):
        road = {"line": [[0, 4.5], [east, 4.5]], "scale": {"d": 9}}
        return on_map(rough(32)[:, :8], 8, roads=[road], **epidemic(2, 4))

    session = Session(with_road(31.5))
    session.erase("x > 24")
    session.erase("x > 16")
    session.advance(10)
    session.save(tmp_path / "erased.toml")
    for scenario in (with_road(15.5), ps.load(tmp_path / "erased.toml")):
        expected = scenario.simulation()
        expected.advance(10)
        np.testing.assert_allclose(session.data, expected.data, rtol=1e-3)


def test_a_session_erases_a_thin_wall(on_map):
    tables = epidemic(2, 4) | closing("wall", {"box": [[11, 12], [0, 8]]})
    session = Session(on_map(np.full((24, 8), 50.0), 8, **tables))
    session.advance(5)
    assert session.data[1, 2, 0] == 0
    session.erase("x > 8 and x < 16")
    session.advance(10)
    assert session.data[1, 2, 0] > 0


def test_a_session_seeds_a_share_of_the_people_within_the_radius(on_map):
    people = np.full((16, 8), 50.0)
    people[7, 7] = 1e5
    tables = epidemic(0, 0) | {"outbreaks": []}
    session = Session(on_map(people, 8, grid={"min_density": 1}, **tables))
    session.seed((2.5, 2.5), radius=1, share=0.5)
    assert session.totals["I"] == pytest.approx(0.5 * 5 * 50)


def test_coarse_runs_follow_the_run_on_the_pixels(on_map):
    people = rough(72, roughness=2.5)
    x, y = np.add(np.unravel_index(people[16:32, 16:32].argmax(), (16, 16)), 16.5).tolist()

    def ever_infected(cell_km, subgrid=True):
        tables = epidemic(x, y, rtol=1e-5)
        simulation = on_map(people, cell_km, grid={"subgrid": subgrid}, **tables).simulation()
        simulation.advance(50)
        np.testing.assert_allclose(simulation.data.sum(0), simulation.scenario.place.population)
        return simulation.data[1:].sum() * cell_km**2

    fine = ever_infected(1)
    assert ever_infected(4) == pytest.approx(fine, rel=0.03)
    assert ever_infected(8) == pytest.approx(fine, rel=0.07)
    assert ever_infected(8, subgrid=False) > 1.15 * fine


def test_variants_and_copies_solve_no_face_again(on_map, monkeypatch):
    zone = {"where": {"circle": [12, 12], "radius": 7}, "scale": {"d": 0.1}, "start": 5}
    scenario = on_map(rough(24), 4, zones=[zone], **epidemic(12, 12))
    scenario.run()
    monkeypatch.setattr(subgrid, "face_conductance", None)
    copy = pickle.loads(pickle.dumps(scenario))
    table = ps.sweep(copy, {"d": [10.0, 20.0], "zones.0.start": [3, 4]}, workers=1, progress=False)
    assert len(table) == 4
    assert not table.failures


def test_a_sweep_and_a_fit_build_the_fine_map_once(on_map, monkeypatch, tmp_path):
    builds = Mock(wraps=subgrid.Subgrid)
    monkeypatch.setattr(place_loading, "Subgrid", builds)
    zone = {"where": {"circle": [12, 12], "radius": 7}, "scale": {"d": 0.1}, "start": 5}
    scenario = on_map(rough(24), 4, zones=[zone], **epidemic(12, 12, until=30))
    truth = scenario.run()
    monkeypatch.setattr(subgrid, "face_conductance", None)
    ps.sweep(
        scenario, {"beta": [0.3, 0.4], "outbreaks.0.people": [5, 9]}, workers=1, progress=False
    )
    rows = np.column_stack([truth.times, truth.totals["R"]])
    np.savetxt(tmp_path / "seen.csv", rows, delimiter=",", header="time,R", comments="")
    bounds = {"beta": (0.2, 0.6), "outbreaks.0.people": (5, 40)}
    found = ps.fit(scenario, tmp_path / "seen.csv", bounds, observe={"R": "R"}, starts=1)
    assert found.values["beta"] == pytest.approx(0.35, rel=1e-3)
    assert builds.call_count == 1


@pytest.mark.parametrize("began_with", [True, False])
def test_a_stored_run_resumes_with_its_own_scheme(on_map, tmp_path, began_with):
    scenario = on_map(rough(24), 4, **epidemic(12, 12, rtol=1e-9, until=30))
    # Without the key and without a subgrid, as the first releases stored their runs.
    began = scenario if began_with else ps.Scenario.of(scenario.plan.as_first_released())
    began.with_overrides({"run.until": 10}).run(out=tmp_path / "run.nc")
    with pytest.raises(ps.InputError, match="different run"):
        scenario.with_overrides({"grid.subgrid": not began_with}).run(
            out=tmp_path / "run.nc", resume=True
        )
    resumed = scenario.run(out=tmp_path / "run.nc", resume=True)
    whole = scenario.with_overrides({"grid.subgrid": began_with}).run()
    np.testing.assert_allclose(resumed.totals["R"], whole.totals["R"], rtol=1e-6)


def test_a_stored_sweep_resumes_with_its_own_scheme(on_map, tmp_path):
    scenario = on_map(rough(24), 4, **epidemic(12, 12, until=30))
    began, options = (
        ps.Scenario.of(scenario.plan.as_first_released()),
        {"workers": 1, "progress": False},
    )
    ps.sweep(began, {"d": [1.0]}, out=tmp_path / "table.csv", **options)
    on, off = (scenario.with_overrides({"grid.subgrid": each}) for each in (True, False))
    again = options | {"out": tmp_path / "table.csv", "resume": True}
    with pytest.raises(ps.InputError, match="different sweep"):
        ps.sweep(on, {"d": [1.0, 2.0]}, **again)
    ps.sweep(scenario, {"d": [1.0, 2.0]}, **again)
    resumed = ps.sweep(off, {"d": [1.0, 2.0, 3.0]}, **again)
    whole = ps.sweep(off, {"d": [1.0, 2.0, 3.0]}, **options)
    for name in whole.observables:
        np.testing.assert_allclose(resumed[name], whole[name], rtol=1e-9)


@pytest.mark.parametrize("is_map", [True, False])
def test_a_run_stored_when_overlaps_added_resumes_so(on_map, tmp_path, is_map):
    """Two boxes cover the same half of a cell, and the first release took that for all of it."""
    boxes = [{"box": [[0, 2], [0, 4]]}, {"box": [[0, 2], [0, 8]]}]
    tables = epidemic(2, 2, until=20) | {"regions": {"both": boxes}}
    scenario = on_map(np.full((8, 8), 50.0), 4, **tables)
    if not is_map:
        box = {"grid": {"bounds": [[0, 8], [0, 8]], "cells": 2}, "maps": {"population": "50 + 0*x"}}
        scenario = ps.Scenario.from_dict(tables | box)
    began = ps.Scenario.of(scenario.plan.as_first_released())
    assert [each.regions["both"][0, 0] for each in (scenario, began)] == pytest.approx([0.5, 1])
    began.with_overrides({"run.until": 10}).run(out=tmp_path / "run.nc")
    resumed = scenario.run(out=tmp_path / "run.nc", resume=True)
    assert resumed.attack_rate(region="both") == pytest.approx(
        began.run().attack_rate(region="both"), rel=1e-5
    )
