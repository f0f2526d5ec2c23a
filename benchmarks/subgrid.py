"""How far runs on coarse cells are from the run on 1 km cells, and what the subgrid costs.

    python benchmarks/subgrid.py [RASTERS] [--keep FOLDER] [--quick]

It always uses generated maps. RASTERS is a folder that adds real ones: 1 km GeoTIFFs of people
whose names begin with italy, germany or belgium, and italy_regions.geojson for Lombardy's border.
The error is the largest relative one in the number ever infected, from day 50 to day 180.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, best_time, print_table
from scipy.ndimage import gaussian_filter

import pdespread as ps

DAYS = np.arange(50, 181, 2)
# Codogno, Heinsberg and Hasselt.
OUTBREAKS = {"italy": (9.70, 45.16), "germany": (6.10, 51.06), "belgium": (5.34, 50.93)}
LOCKDOWN_KM = 60
REAL_BOUNDS, ROUGH_BOUNDS, NO_CHANGE = {4: 2, 8: 4}, {4: 3, 8: 7}, 1e-6  # per cent
cpu_time = partial(best_time, repeats=2, clock=time.process_time)


@dataclass(frozen=True)
class Case:
    """An SIR epidemic among residents, with a lockdown from day 30 to day 90 in `zone`."""

    name: str
    population: Any
    point: dict[str, float]
    bounds: dict[int, int]
    zone: Any = None

    def scenario(self, cell_km: float, subgrid: bool = True) -> ps.Scenario:
        lockdown = {"where": self.zone, "scale": {"beta": 0.3, "d": 0.1}, "start": 30, "end": 90}
        tables = {
            "model": {
                "compartments": ["S", "I", "R"],
                "transitions": {"S -> I": "beta*S*I/(S + I + R)", "I -> R": "gamma*I"},
                "fluxes": {name: f"-d*population*grad({name}/population)" for name in "SIR"},
            },
            "parameters": {"beta": 0.35, "gamma": 0.14, "d": 30.0},
            "grid": {"population": self.population, "cell_km": cell_km, "subgrid": subgrid},
            "initial": {"S": "population"},
            "outbreaks": [{**self.point, "people": 20, "move": "S -> I"}],
            "zones": [lockdown] if self.zone else [],
            "run": {"until": 180, "every": 2},
        }
        return ps.Scenario.from_dict(tables)

    def ever_infected(self, cell_km: float, subgrid: bool = True) -> np.ndarray:
        """Return I + R on each of the days."""
        simulation, totals = self.scenario(cell_km, subgrid).simulation(), []
        for day in DAYS:
            simulation.advance(float(day))
            totals.append(simulation.data[1:].sum() * cell_km**2)
        return np.array(totals)

    def reference(self, keep: Path) -> np.ndarray:
        """Return the series on 1 km cells, which is run only if `keep` does not hold it."""
        if not (stored := keep / f"{self.name}.txt").exists():
            np.savetxt(stored, np.column_stack([DAYS, self.ever_infected(1)]))
        return np.loadtxt(stored)[:, 1]


def generated(folder: Path, km: int, seed: int, roughness: float = 2.0) -> Case:
    """Return a map where ln(people) has that deviation, from equal parts at 1, 3 and 9 km."""
    random = np.random.default_rng(seed)
    layers = [gaussian_filter(random.normal(size=(km, km)), sigma) for sigma in (0.5, 1.5, 4.5)]
    field = sum(layer / layer.std() for layer in layers)
    people = np.exp(roughness * field / field.std())
    name = f"rough map {seed}, {km} km wide" if roughness else "uniform map"
    np.save(path := folder / f"{name}.npy", 200 * people / people.mean())
    corner, side = km // 4, km // 8
    near = people[corner : corner + side, corner : corner + side]
    x, y = (corner + 0.5 + int(each) for each in np.unravel_index(near.argmax(), near.shape))
    population = {"file": str(path), "pixel_km": 1, "layout": "xy"}
    return Case(name, population, {"x": x, "y": y}, ROUGH_BOUNDS)


def countries(rasters: Path) -> Iterator[Case]:
    """Yield each country in the folder, without a lockdown and with one."""
    for name, (lon, lat) in OUTBREAKS.items():
        for path in sorted(rasters.glob(f"{name}*.tif"))[:1]:
            zone = {"circle": [lon, lat], "radius": LOCKDOWN_KM, "lonlat": True}
            if name == "italy" and (regions := rasters / "italy_regions.geojson").exists():
                zone = {"file": str(regions), "match": {"reg_name": "Lombardia"}}
            point, doubled = {"lon": lon, "lat": lat}, {k: 2 * v for k, v in REAL_BOUNDS.items()}
            yield Case(name.title(), str(path), point, REAL_BOUNDS)
            yield Case(f"{name.title()}, lockdown", str(path), point, doubled, zone)


def largest_error(series: np.ndarray, reference: np.ndarray) -> tuple[float, int]:
    """Return the error in per cent, and its day."""
    errors = 100 * (series / reference - 1)
    return errors[worst := np.abs(errors).argmax()], DAYS[worst]


def verdict(value: float, bound: float) -> str:
    return f"bound {bound:.3g}: {'met' if abs(value) <= bound else 'MISSED'}"


def accuracy(case: Case, keep: Path) -> Iterator[Row]:
    reference = case.reference(keep)
    for cell_km, bound in case.bounds.items():
        error, day = largest_error(case.ever_infected(cell_km), reference)
        without = largest_error(case.ever_infected(cell_km, False), reference)[0]
        note = f"{verdict(error, bound)}; on day {day}; {without:+.0f}% without the subgrid"
        yield Row(f"{case.name}, error at {cell_km} km", error, unit="%", note=note)


def build_time(case: Case, cell_km: float, subgrid: bool = True) -> float:
    """Return the processor time of reading the map and any border, and solving the faces."""
    return cpu_time(lambda: case.scenario(cell_km, subgrid))


def run(quick: bool, rasters: Path | None = None, keep: Path | None = None) -> Iterator[Row]:
    real = list(countries(rasters.absolute())) if rasters else []
    if rasters and not real:
        raise SystemExit(f"{rasters} holds no italy*.tif, germany*.tif or belgium*.tif.")
    with tempfile.TemporaryDirectory() as temporary:
        folder, km = Path(temporary), 96 if quick else 320
        (keep := keep or folder).mkdir(parents=True, exist_ok=True)
        for case in [*(generated(folder, km, seed) for seed in range(1 if quick else 5)), *real]:
            yield from accuracy(case, keep)

        uniform = generated(folder, km, 0, roughness=0)
        change = largest_error(uniform.ever_infected(8), uniform.ever_infected(8, False))[0]
        note = verdict(change, NO_CHANGE)
        yield Row("uniform map, change by the subgrid at 8 km", change, unit="%", note=note)

        sides = np.array([200, 400] if quick else [250, 500, 1000, 2000])
        seconds = [build_time(generated(folder, side, 0), 5) for side in sides]
        note = ", ".join(f"{s:.2g} s for {n**2:,}" for s, n in zip(seconds, sides, strict=True))
        exponent = np.polyfit(np.log(sides**2), np.log(seconds), 1)[0]
        yield Row("time of building against pixels", exponent, unit="(fitted power)", note=note)

    for case in (each for each in real if each.name.startswith("Italy")):
        running = cpu_time(partial(case.scenario(5).run, progress=False))
        note = f"{build_time(case, 5, False):.2g} s without the subgrid"
        yield Row(
            f"{case.name}, building at 5 km",
            build_time(case, 5),
            "its run",
            running,
            reach=1,
            note=note,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rasters", nargs="?", type=Path, help="a folder of population rasters")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the series at 1 km")
    parser.add_argument("--quick", action="store_true", help="use small generated maps")
    print_table(run(**vars(parser.parse_args())))
