"""What travel between regions adds to a step, and how its cost grows with cells and table rows.

Uses Italy's provinces and commuters where ../shared is beside the checkout, and else a generated
map of that size.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numba
import numpy as np
import pde
from harness import Row, main, take_turns
from scipy.ndimage import gaussian_filter
from scipy.optimize import nnls
from scipy.spatial import KDTree

import pdespread as ps
from pdespread.model import with_case_counters
from pdespread.operators import Districts, Travel, modelled_trips

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LOCAL = "beta*S*I/(S + I + R)"
VISITS = "beta*S*conv(K, I/(S + I + R))"
MEETINGS = "beta*S*conv(K, convT(K, I)/convT(K, population))"
AGES = 18
BY_AGE = {
    LOCAL: "beta*S*mix(C, I/(S + I + R))",
    VISITS: "beta*S*conv(K, mix(C, I/(S + I + R)))",
    MEETINGS: f"beta*S*conv(K, mix(C, convT(K, I)/convT(K, population/{AGES})))",
}
CONTACTS = 0.02 + 0.3 * np.exp(-abs(np.arange(AGES)[:, None] - np.arange(AGES)) / 2)
VALUES = {"beta": 0.35, "gamma": 0.14, "d": 30.0}
DT = 1e-5


def tables(infection: str) -> dict:
    return {
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "transitions": {"S -> I": infection, "I -> R": "gamma*I"},
        "fluxes": {u: f"-d*population*grad({u}/population)" for u in "SIR"},
        "kernels": {"K": "1"} if "conv" in infection else {},
    }


def italy() -> tuple[pde.CartesianGrid, np.ndarray, np.ndarray, Travel]:
    """Return the grid, the population, the mask and the commuters at 5 km."""
    scenario = ps.Scenario.from_dict(
        {
            "model": tables(VISITS) | {"kernels": {"K": {"flows": "italy_commuters.csv"}}},
            "parameters": VALUES,
            "grid": {"population": "italy_population_2020_1km.tif", "cell_km": 5},
            "regions": {"file": "italy_provinces.geojson", "name": "prov_istat_code_num"},
            "run": {"until": 1},
        },
        base=DATA,
    )
    return scenario.grid, scenario.place.population, scenario.mask, scenario.plan.kernels["K"]


def generated(side: int, regions: int, nearest: int, land: float = 1.0) -> tuple:
    """Return the same for a rough map, with regions round random points and gravity's flows."""
    random, grid = np.random.default_rng(0), pde.CartesianGrid([[0, 5 * side]] * 2, side)
    noise = gaussian_filter(random.normal(size=grid.shape), 2)
    population = 100 * np.exp(noise / noise.std())
    x, y = np.indices(grid.shape) / side
    mask = np.abs(x - y) <= 1 - np.sqrt(1 - land)
    cells = np.flatnonzero(mask)
    points = np.argwhere(mask)
    owners = KDTree(random.choice(points, regions, replace=False)).query(points)[1]
    parts = np.split(cells[np.argsort(owners)], np.cumsum(np.bincount(owners))[:-1])
    homes = Districts({str(k): (p, np.ones(len(p))) for k, p in enumerate(parts)}, 25 * population)
    trips = modelled_trips("gravity", {"share": 0.1, "nearest": nearest}, homes, grid)
    return grid, population, mask, Travel.of(homes, np.zeros(1), [trips])


def stepping(
    infection: str, place: tuple, is_stored: bool, ages: int, steps: int
) -> Callable[[], None]:
    """Return a function that takes some steps of the default method, in the epidemic's midst.

    A run that stores frames also counts each transition, in a field of its own.
    """
    grid, population, mask, travel = place
    groups = {"age": range(ages)} if ages else None
    model = ps.Model(**tables(BY_AGE[infection] if ages else infection), groups=groups)
    model = with_case_counters(model, {}) if is_stored else model
    equation = model.compile(
        grid,
        parameters=VALUES | ({"C": {"age": CONTACTS}} if ages else {}),
        maps={"population": population},
        mask=mask,
        kernels={"K": travel} if "conv" in infection else None,
    )
    shares = [0.7, 0.1, 0.2, 0.3, 0.2][: len(model.compartments)]
    shares = np.outer(shares, np.full(ages, 1 / ages)) if ages else shares
    state = np.multiply.outer(shares, population * mask)
    integrator = equation.integrator(state, solver="rk45", dt=DT)
    integrator.advance(DT)
    return lambda: integrator.advance(integrator.t + steps * DT)


def added_to_a_step(quick: bool) -> Iterator[Row]:
    name, place = ("Italy", italy()) if DATA.is_dir() else ("a map", generated(230, 107, 30, 0.26))
    most = numba.get_num_threads()
    for ages, is_stored in product((AGES, 0), (True,) if quick else (True, False)):
        steps, repeats = (1, 12) if ages else (5, 60)
        works = [stepping(infection, place, is_stored, ages, steps) for infection in BY_AGE]
        run = f"{ages or 'no'} ages, {'with' if is_stored else 'no'} counters"
        for threads in sorted({1, most}):
            numba.set_num_threads(threads)
            clock = time.process_time if threads == 1 else time.perf_counter
            times = take_turns(*works, repeats=repeats, clock=clock)
            local, *others = (1e3 * each / steps for each in times)
            for what, ours in zip(("conv", "conv of convT"), others, strict=True):
                work = f"A step on {name} at 5 km, 107 regions, {run}, {what}, threads: {threads}"
                reach = 1 / 1.25 if what == "conv" else None
                note = f"travel adds {ours / local - 1:.0%}"
                yield Row(work, ours, "no travel", local, "ms", reach, note=note)


def growth(quick: bool) -> Iterator[Row]:
    sizes, times = [], []
    for side in (256, 512) if quick else (256, 512, 1024):
        for nearest in (10, 100) if quick else (10, 100, 1000):
            grid, population, _, travel = generated(side, 3000, nearest)
            visits = travel.operator(None, "K")
            (seconds,) = take_turns(
                lambda v=visits, p=population: v.apply(p), clock=time.process_time
            )
            cells, rows = grid.num_cells, len(travel.timetable.tables[0].people)
            sizes.append((cells, rows))
            times.append(seconds)
            note = f"{1e9 * seconds / (cells + rows):.2f} ns for each cell or row"
            work = f"conv with 3,000 regions, {cells:,} cells and {rows:,} rows"
            yield Row(work, 1e3 * seconds, unit="ms", note=note)
    relative = np.array(sizes) / np.array(times)[:, None]
    costs = nnls(relative, np.ones(len(times)))[0]
    note = f"and {1e9 * costs[1]:.2f} ns a row, within {np.abs(relative @ costs - 1).max():.0%}"
    yield Row("A linear fit to those times", 1e9 * costs[0], unit="ns a cell", note=note)


def run(quick: bool) -> Iterator[Row]:
    yield from added_to_a_step(quick)
    yield from growth(quick)


if __name__ == "__main__":
    main(run)
