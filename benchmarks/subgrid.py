"""How far runs on coarse cells are from the run on 1 km cells, on a population raster.

    python benchmarks/subgrid.py italy.tif --at 9.70 45.16 --keep runs
    python benchmarks/subgrid.py italy.tif --at 9.70 45.16 --zone regions.geojson reg_name Lombardia
    python benchmarks/subgrid.py --rough 1

The error is the largest relative one in the number ever infected, from day 50 to day 180.
"""

from __future__ import annotations

import argparse
import hashlib
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

import pdespread as ps

DAYS = np.arange(50, 181, 2)
ROUGH_KM = 320


def rough_map(seed: int, roughness: float) -> np.ndarray:
    """Return log-normal people per km², with equal variance on scales of 1, 3 and 9 km."""
    random = np.random.default_rng(seed)
    layers = [gaussian_filter(random.normal(size=(ROUGH_KM,) * 2), km) for km in (0.5, 1.5, 4.5)]
    field = sum(layer / layer.std() for layer in layers)
    people = np.exp(roughness * field / field.std())
    return 200 * people / people.mean()


def tables_of(population: Any, point: dict[str, float], zone: Any) -> dict[str, Any]:
    """Return an SIR epidemic among residents, with a lockdown from day 30 to day 90 in `zone`."""
    lockdown = {"where": zone, "scale": {"beta": 0.3, "d": 0.1}, "start": 30, "end": 90}
    return {
        "model": {
            "compartments": ["S", "I", "R"],
            "transitions": {"S -> I": "beta*S*I/(S + I + R)", "I -> R": "gamma*I"},
            "fluxes": {name: f"-d*population*grad({name}/population)" for name in "SIR"},
        },
        "parameters": {"beta": 0.35, "gamma": 0.14, "d": 30.0},
        "grid": {"population": population},
        "initial": {"S": "population"},
        "outbreaks": [{**point, "people": 20, "move": "S -> I"}],
        "zones": [lockdown] if zone else [],
        "run": {"until": 180},
    }


def ever_infected(tables: dict[str, Any], cell_km: float, subgrid: bool) -> np.ndarray:
    """Return I + R on each of the days."""
    grid = tables["grid"] | {"cell_km": cell_km, "subgrid": subgrid}
    simulation, totals = ps.Scenario.from_dict(tables | {"grid": grid}).simulation(), []
    for day in DAYS:
        simulation.advance(float(day))
        totals.append(simulation.data[1:].sum() * cell_km**2)
    return np.array(totals)


def compare(tables: dict[str, Any], sizes: list[float], keep: Path) -> None:
    """Print the error at each cell size, with and without the subgrid."""
    stored = keep / f"{hashlib.sha256(repr(tables).encode()).hexdigest()[:12]}.npy"
    if not stored.exists():
        np.save(stored, ever_infected(tables, 1, True))
    reference = np.load(stored)
    print(f"1 km: {reference[0]:,.0f} by day 50, and {reference[-1]:,.0f} by day 180")
    for cell_km in sizes:
        for subgrid in (True, False):
            start = time.process_time()
            error = ever_infected(tables, cell_km, subgrid) / reference - 1
            worst, seconds = np.abs(error).argmax(), time.process_time() - start
            print(
                f"{cell_km:g} km, subgrid {subgrid!s:5}: {error[worst]:+.1%} on day {DAYS[worst]}, "
                f"{error[0]:+.1%} on day 50, {error[-1]:+.1%} on day 180 ({seconds:.1f} s)"
            )


def main() -> None:
    """Compare the runs that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("raster", nargs="?", type=Path)
    parser.add_argument("--at", nargs=2, type=float, metavar=("LON", "LAT"))
    parser.add_argument("--zone", nargs=3, metavar=("FILE", "PROPERTY", "VALUE"))
    parser.add_argument("--radius", type=float, help="of a lockdown round the outbreak, in km")
    parser.add_argument("--rough", type=int, metavar="SEED", help="generate the map")
    parser.add_argument("--roughness", type=float, default=2.0, help="the deviation of ln(people)")
    parser.add_argument("--cells", nargs="*", type=float, default=[4, 8])
    parser.add_argument("--keep", type=Path, help="a folder that keeps the 1 km runs")
    given = parser.parse_args()
    if given.rough is None and not (given.raster and given.at):
        parser.error("give a raster and --at, or else --rough")
    with tempfile.TemporaryDirectory() as folder:
        (keep := given.keep or Path(folder)).mkdir(exist_ok=True)
        if given.rough is None:
            population, point = str(given.raster), dict(zip(("lon", "lat"), given.at, strict=True))
        else:
            people = rough_map(given.rough, given.roughness)
            np.save(path := keep / f"rough_{given.rough}_{given.roughness}.npy", people.T[::-1])
            population = {"file": str(path), "pixel_km": 1, "layout": "picture"}
            town = np.unravel_index(people[80:120, 80:120].argmax(), (40, 40))
            point = {"x": 80.5 + int(town[0]), "y": 80.5 + int(town[1])}
        zone = given.zone and {"file": given.zone[0], "match": {given.zone[1]: given.zone[2]}}
        if given.radius:
            zone = {"circle": [*point.values()], "radius": given.radius, "lonlat": "lon" in point}
        compare(tables_of(population, point, zone), given.cells, keep)


if __name__ == "__main__":
    main()
