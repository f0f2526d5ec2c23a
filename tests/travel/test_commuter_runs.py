"""Epidemics with commuters, against equations that are solved here with SciPy."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pdespread as ps

START = np.array([2.0, 0, 0, 0, 0, 0])


def reference(towns, spells, beta=0.5, moved=0.0):
    """Return I at the end of some spells, each a length of time and a visiting matrix."""
    state = np.concatenate([towns.density - START + moved, START])
    for length, matrix in spells:

        def rates(t, y, matrix=matrix):
            cases = beta * y[:6] * (matrix @ (y[6:] / towns.density))
            return np.concatenate([-cases, cases - 0.25 * y[6:]])

        state = solve_ivp(rates, (0, length), state, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return state[6:]


def fixed_point(update, start):
    for _ in range(2000):
        start = update(start)
    return start


def test_final_sizes_solve_their_fixed_point_equations(towns):
    n, matrix = towns.density, towns.matrix()
    exact = fixed_point(lambda s: (n - START) * np.exp(-2 * matrix @ (1 - s / n)), 0 * n)
    result = towns.make(run={"until": 400, "every": 400}).run()
    assert result.field("S") == pytest.approx(exact, rel=1e-8)


def test_well_mixed_regions_follow_a_metapopulation_ode(towns):
    """People meet where they spend the day. The ODE knows regions alone, and no cells."""
    sizes = towns.density.reshape(3, 2).sum(axis=1)
    visits = towns.people / sizes[:, None]
    visits += np.diag(1 - visits.sum(axis=1))

    def rates(t, y):
        cases = 0.5 * y[:3] * (visits @ (visits.T @ y[3:] / (visits.T @ sizes)))
        return np.concatenate([-cases, cases - 0.25 * y[3:]])

    seeds = np.array([0.01 * sizes[0], 0, 0])
    times, start = np.arange(31), np.concatenate([sizes - seeds, seeds])
    exact = solve_ivp(rates, (0, 30), start, "DOP853", times, rtol=1e-12, atol=1e-14).y
    meeting = {"S -> I": "beta*S*conv(K, convT(K, I)/convT(K, population))", "I -> R": "gamma*I"}
    initial = {"S": "population*(1 - 0.01*(x < 2))", "I": "population*0.01*(x < 2)"}
    result = towns.make(model=towns.model | {"transitions": meeting}, initial=initial).run()
    found = [result.totals_in(region)[name] for name in "SI" for region in towns.names]
    assert np.array(found) == pytest.approx(exact, rel=1e-8)


def test_flows_change_by_date_and_a_resumed_run_follows_them(towns, tmp_path):
    later = towns.people.T / 2
    lines = [
        f"{date},{towns.names[a]},{towns.names[b]},{people[a, b]}"
        for date, people in (("2020-03-11", later), ("2020-03-01", towns.people))
        for a, b in zip(*np.nonzero(people), strict=True)
    ]
    file = tmp_path / "trips.csv"
    file.write_text("\n".join(["date,from,to,people", *lines]))
    exact = reference(towns, [(10, towns.matrix()), (20, towns.matrix(later))])

    def scenario(until):
        return towns.make("trips.csv", run={"start_date": "2020-03-01", "until": until})

    assert scenario(30).event_times == (10,)
    assert pickle.loads(pickle.dumps(scenario(30))).run().field("I") == pytest.approx(exact)
    for until in (5, 10, 15, 30):
        result = scenario(until).run(out=tmp_path / "run.nc", resume=until > 5)
    assert result.field("I") == pytest.approx(exact, rel=1e-7)

    inline = [[0, *row] for row in towns.rows] + [[10, "west", "east", 0]]
    exact = reference(towns, [(10, towns.matrix()), (20, np.eye(6))])
    assert towns.make(inline).run().field("I") == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("changed", ["west,middle,41", "west,east,40"])
def test_a_run_does_not_resume_with_another_table(towns, tmp_path, changed):
    (tmp_path / "trips.csv").write_text("from,to,people\nwest,middle,40")
    towns.make("trips.csv", run={"until": 2}).run(out=tmp_path / "run.nc")
    (tmp_path / "trips.csv").write_text(f"from,to,people\n{changed}")
    with pytest.raises(ps.InputError, match="changed"):
        towns.make("trips.csv").run(out=tmp_path / "run.nc", resume=True)


def scaled(matrix, cells, factor):
    """Scale the trips with an end in some cells. The rest are spent at home."""
    inside = np.isin(np.arange(6), cells)
    trips = np.where(np.logical_or.outer(inside, inside), factor, 1) * matrix * (1 - np.eye(6))
    return trips + np.diag(1 - trips.sum(axis=1))


def test_zones_scale_the_trips_into_and_out_of_them(towns):
    zones = [
        {"where": {"region": "middle"}, "scale": {"K": 0.25}, "start": 5, "end": 20},
        {"where": "abs(x - 4) < 1", "scale": {"K": "1.5*gamma"}, "start": 10},
    ]
    free = towns.matrix()
    first, second = scaled(free, [2, 3], 0.25), scaled(free, [3, 4], 0.375)
    spells = [(5, free), (5, first), (10, scaled(first, [3, 4], 0.375)), (10, second)]
    exact = reference(towns, spells)
    assert towns.make(zones=zones).run().field("I") == pytest.approx(exact, rel=1e-7)

    simulation = towns.make().simulation()
    simulation.advance(5)
    index = simulation.add_zone(where={"region": "middle"}, scale={"K": 0.25})
    simulation.advance(10)
    simulation.add_zone(where="abs(x - 4) < 1", scale={"K": 0.375})
    simulation.advance(20)
    simulation.end_zone(index)
    simulation.advance(30)
    assert simulation.data[1] == pytest.approx(exact, rel=1e-7)


def test_a_cordon_lets_nothing_through(towns):
    result = towns.make(zones=[{"where": "x > 4", "scale": {"K": 0}}]).run()
    assert not result.totals_in("east")["I"].any()
    assert result.totals_in("middle")["I"][-1] > 1


def test_a_sweep_varies_rates_factors_and_the_model_of_trips(towns):
    zones = [{"where": "x > 4", "scale": {"K": "open"}}]
    scenario = towns.make(zones=zones, parameters={"open": 1})
    swept = ps.sweep(scenario, {"beta": [0.4, 0.6], "open": [0.1, 1]}, progress=False)
    exact = [
        [reference(towns, [(30, scaled(towns.matrix(), [4, 5], f))], b).sum() for f in (0.1, 1)]
        for b in (0.4, 0.6)
    ]
    assert swept["total_I"] == pytest.approx(np.array(exact), rel=1e-7)

    # With no pull of size or distance, travellers divide evenly between the two other regions.
    even = {"share": "p", "size_power": 0, "distance_power": 0}
    scenario = towns.make("gravity", kernel=even, parameters={"p": 0.5})
    swept = ps.sweep(scenario, {"p": [0.02, 0.2]}, progress=False)
    halves = towns.density.reshape(3, 2).sum(axis=1, keepdims=True) * np.ones(3) / 2
    exact = [reference(towns, [(30, towns.matrix(p * halves))]).sum() for p in (0.02, 0.2)]
    assert swept["total_I"] == pytest.approx(exact, rel=1e-7)


def test_a_fit_recovers_a_factor_on_travel(towns, tmp_path):
    days, matrix = (5, 10, 15, 20, 25), scaled(towns.matrix(), [4, 5], 0.3)
    lines = [f"{t},east,{reference(towns, [(t, matrix)])[4:].sum()}" for t in days]
    (tmp_path / "ill.csv").write_text("\n".join(["time,region,ill", *lines]))
    scenario = towns.make(zones=[{"where": "x > 4", "scale": {"K": "f"}}], parameters={"f": 0.8})
    fit = ps.fit(scenario, tmp_path / "ill.csv", {"f": (0.01, 1)}, observe={"ill": "I"})
    assert fit.values["f"] == pytest.approx(0.3, rel=1e-4)


def test_r0_and_the_endemic_state_are_those_of_the_matrix(towns):
    beta = np.array([0.1, 0.2, 0.9, 0.5, 0.1, 0.2])
    sis = {"S -> I": "beta*S*conv(K, I/population)", "I -> S": "gamma*I"}
    model = towns.model | {"compartments": ["S", "I"], "transitions": sis}
    zones = [{"where": "x > 4", "scale": {"K": 0.2}, "start": 10}]
    scenario = towns.make(model=model, parameters={"beta": beta}, zones=zones)
    for time, matrix in ((0, towns.matrix()), (12, scaled(towns.matrix(), [4, 5], 0.2))):
        generation = beta[:, None] * matrix / 0.25
        found = ps.analysis.reproduction_number(scenario, time=time)
        assert found.value == pytest.approx(np.abs(np.linalg.eigvals(generation)).max(), rel=1e-7)
        share = fixed_point(lambda u, g=generation: 1 - 1 / (1 + g @ u), np.ones(6))
        steady = ps.analysis.steady_state(scenario, time=time)
        assert steady.state.data[1] == pytest.approx(share * towns.density, rel=1e-7)


def test_the_live_session_walls_off_cells_and_quarantines_commuters(towns):
    scenario = towns.make()
    session = ps.live.Session(scenario)
    session.advance(5)
    session.add_quarantine("x > 4", movement=0.5, contacts=1)
    session.advance(12)
    exact = reference(towns, [(5, towns.matrix()), (7, scaled(towns.matrix(), [4, 5], 0.5))])
    assert session.data[1] == pytest.approx(exact, rel=1e-6)
    assert session.scenario.run().field("I", 12) == pytest.approx(exact, rel=1e-6)

    session.revert()
    session.add_wall("x > 5")
    session.advance(12)
    moved = np.array([0, 0, 0, 0, 300, -300])  # The wall pushes its people aside.
    exact = reference(towns, [(12, scaled(towns.matrix(), [5], 0))], moved=moved)
    assert session.data[1] == pytest.approx(exact, rel=1e-6)


def test_refine_keeps_the_table_on_every_grid(towns):
    scenario = towns.make(
        maps={"population": 300},
        grid={"bounds": [[0, 6]], "cells": [12]},
        initial={"S": "population - 3*(x < 2)", "I": "3*(x < 2)"},
    )
    totals = ps.refine(scenario, progress=False).summary()["total"]
    # Each region is even, so the cells change nothing.
    assert totals["S"]["value"] == pytest.approx(scenario.run().totals["S"][-1], rel=1e-8)
    assert totals["S"]["error"] < 1e-4


def test_speeds_and_proofs_name_the_flows(towns):
    scenario = towns.make(maps={"population": 300})
    with pytest.raises(ps.InputError, match="'K' is a table of flows"):
        ps.analysis.spreading_speed(scenario)
    report = ps.symbolic.verify(scenario)
    assert "'K' is a table of flows" in str(report)


def test_italy_keeps_its_commuters_on_the_subgrid(shared):
    import pandas

    data = shared / "data"
    lodi = {"file": "italy_provinces.geojson", "match": {"prov_name": ["Lodi", "Milano"]}}
    scenario = ps.Scenario.from_dict(
        {
            "model": {
                "compartments": ["I"],
                "transitions": {"-> I": "convT(K, I)"},
                "kernels": {"K": {"flows": "italy_commuters.csv"}},
            },
            "grid": {"population": "italy_population_2020_1km.tif", "cell_km": 10},
            "regions": {"file": "italy_provinces.geojson", "name": "prov_istat_code_num"},
            "zones": [{"where": lodi, "scale": {"K": 0}}],
            "run": {"until": 1},
        },
        base=data,
    )
    table = pandas.read_csv(data / "italy_commuters.csv").query("origin_code != destination_code")
    travel, people = scenario.plan.kernels["K"], 100 * scenario.place.population
    closed = travel.at(0, [(scenario.plan.zones[0].region.digest, 0.0)])
    inside = table.origin_code.isin([15, 98]) | table.destination_code.isin([15, 98])
    # A cell holds a share of its home's commuters, and gains a share of its region's visitors.
    regions = {int(name): shares for name, shares in scenario.regions.items()}
    for flows, rows in ((travel, table), (closed, table[~inside])):
        net = rows.groupby("destination_code").commuters.sum()
        net = net.sub(rows.groupby("origin_code").commuters.sum(), fill_value=0)
        gain = sum(net[k] * regions[k] * people / (regions[k] * people).sum() for k in net.index)
        found = flows.operator(scenario.mask, "K").apply_transposed(people) - people
        assert np.abs(found - gain).sum() < 0.01 * np.abs(gain).sum()
        assert abs(found.sum()) < 1e-6
