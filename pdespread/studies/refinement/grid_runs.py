"""Run a scenario on one grid, for its totals, peaks and observables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...limits import check_memory
from ...scenario import Scenario
from ..choices import chosen, lines_of
from ..formulas import Ending, Field, Formulas, Measure
from ..notices import collected_warnings, progress_bar
from ..peaks import Peak, show_state

Key = tuple[str, str]  # "total", "peak", "peak_time" or "observed", and a name

_ROUNDS = 8  # finds a peak's time to within 1/65,000 of a step
_COPIES, _COPIES_FOR_A_PEAK = 16, 5
_BAR = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"


class Outcome(NamedTuple):
    """What a run gave, the peaks that are no higher than its end, and how much work it took."""

    numbers: dict[Key, float]
    flat: set[str]
    warnings: list[str]
    work: float


class Measurer:
    """Takes the same numbers from a run on any grid."""

    def __init__(self, scenario: Scenario, observe: Mapping[str, str], progress: bool | None):
        model = scenario.model
        self._formulas, self._progress = Formulas(observe, scenario), progress

        def field(names: Iterable[str]) -> Field:
            rows = map(model.compartments.index, names)
            return Field(tuple(lines_of(rows, chosen(model.groups, ()))), None)

        self._totals = {name: field([name]) for name in model.compartments}
        self._peaks = {name: self._totals[name] for name in model.infected or model.compartments}
        if len(model.infected) > 1:
            self._peaks[" + ".join(model.infected)] = field(model.infected)
        self._watched = {*self._peaks.values(), *self._formulas.peaks}
        self._rows = len(self._totals) + len(model.transitions) * self._formulas.need_counters
        self._rows *= model.groups.count

    def check_fits(self, cells: int) -> None:
        """Refuse a run that would not fit in memory, with the states kept round each peak."""
        copies = _COPIES + _COPIES_FOR_A_PEAK * len(self._watched)
        check_memory(8.0 * cells * self._rows * copies, f"A run on {cells:,} cells", "")

    def run(self, scenario: Scenario, label: str) -> Outcome:
        """Run to the end, under a progress bar with this label."""
        bar_options = {"total": scenario.until, "desc": label, "bar_format": _BAR}
        with collected_warnings() as heard, progress_bar(self._progress, **bar_options) as bar:
            simulation = scenario.simulation(counters=self._formulas.need_counters)
            first = simulation.data
            peaks = {field: Peak(field, simulation, scenario) for field in self._watched}
            show_state(peaks.values(), simulation)
            while simulation.t < scenario.until:
                simulation.advance(scenario.until, max_steps=1)
                show_state(peaks.values(), simulation)
                if bar is not None:
                    bar.n = simulation.t
                    bar.update(0)
            last, work = simulation.data, first.size * simulation.info["evaluations"]
            measured = self._formulas.at_end(Ending(simulation, scenario, first, last))
            ends = {
                field: field.total(simulation, scenario, last)
                for field in (*self._totals.values(), *self._peaks.values())
            }
            for field, peak in peaks.items():
                with collected_warnings():
                    found = peak.find(_ROUNDS)
                measured[Measure("peak", field)], measured[Measure("peak_time", field)] = found

        numbers = {("total", name): ends[field] for name, field in self._totals.items()}
        for name, field in self._peaks.items():
            numbers |= {(k, name): measured[Measure(k, field)] for k in ("peak", "peak_time")}
        numbers |= {("observed", k): v for k, v in self._formulas.values(measured).items()}
        flat = {
            name
            for name, field in self._peaks.items()
            if math.isclose(numbers["peak", name], ends[field], rel_tol=1e-6)
        }
        return Outcome(numbers, flat, heard, work)


def tightened(scenario: Scenario, factor: float) -> Scenario:
    """Return the scenario under the solver "auto", with rtol = min(rtol, 10⁻⁶)·factor.

    A fixed step is dropped: it would be unstable on finer cells, and if it were scaled with them,
    its error would pass for an error in space.
    """
    run = {key: value for key, value in scenario.plan.tables["run"].items() if key != "dt"}
    run |= {"solver": "auto", "rtol": tolerance(scenario, factor)}
    if "atol" in run:
        run["atol"] *= factor
    return scenario.with_overrides({"run": run})


def tolerance(scenario: Scenario, factor: float) -> float:
    """Return the relative tolerance of `tightened`."""
    rtol = scenario.plan.run.solver_options.get("rtol", 1e-6)
    return max(min(max(rtol, 1e-9), 1e-6) * factor, 1e-13)
