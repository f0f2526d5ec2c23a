"""Every analysis of one scenario, each with its result or the reason that it has none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import sympy

from ..compiler import locate
from ..errors import ComputationError, InputError
from ..files import PathLike
from ..scenario import Scenario
from . import report_text
from .diagram import Diagram
from .next_generation import ReproductionNumber, reproduction_number
from .steady import SteadySolution, steady_state
from .waves import spreading_speed

Found = TypeVar("Found")

# Beyond this many unknowns, a steady state takes far longer than R0, so it must be asked for.
STEADY_UP_TO = 50_000
_LONGEST_FORMULA = 300


class FullAnalysis:
    """Runs the analyses. `content` is their JSON object, and `lines` says the same in words.

    Attributes:
        drawable: The results that have a figure.
        skipped: The reason for each part that has no result.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        time: float | None,
        steady: bool | None,
        infections: Sequence[str] | None,
    ) -> None:
        self._scenario, self._time, self._infections = scenario, time, infections
        self.content: dict[str, Any] = {"time": time or 0.0}
        self.skipped: dict[str, str] = {}
        self.drawable: list[Any] = []
        self._text: list[str] = []
        self._add_reproduction()
        self._add_formula()
        self._add_speed()
        self._add_steady(steady)

    def add_diagram(self, diagram: Diagram | ComputationError) -> None:
        """Add a bifurcation diagram, or the failure to make one."""
        if isinstance(diagram, ComputationError):
            self._text.append("")
            self._skip("continuation", "Continuation", str(diagram))
            return
        self.drawable.append(diagram)
        self.content["continuation"] = report_text.diagram_content(diagram)
        self._text += ["", *report_text.diagram_lines(diagram)]

    def lines(self) -> Iterator[str]:
        """Yield the report for a reader."""
        moment = self._time or 0.0
        plan = self._scenario.to_dict()
        has_triggers = any("trigger" in zone for zone in plan.get("zones", ()))
        if moment or has_triggers or self._scenario.event_times:
            yield f"The values, zones and walls of time {moment:g} are held for ever; see --time."
        yield ""
        yield from self._text

    def plot(self, path: PathLike, *, compartment: str | None, force: bool) -> None:
        """Save a figure with a row for each result that has one."""
        from .analysis_figure import draw_page

        draw_page([part._figure_row() for part in self.drawable], path, force, compartment)

    def _attempt(self, key: str, title: str, work: Callable[[], Found]) -> Found | None:
        try:
            return work()
        except (InputError, ComputationError) as error:
            self._skip(key, title, str(error))
            return None

    def _skip(self, key: str, title: str, reason: str) -> None:
        self.content[key], self.skipped[key] = None, reason
        self._text.append(f"{title}: not given. {reason}")

    def _add_reproduction(self) -> None:
        found = self._attempt(
            "R0",
            "R0",
            lambda: reproduction_number(
                self._scenario, infections=self._infections, time=self._time
            ),
        )
        if found is None:
            for key in ("infections", "growth_rate", "disease_free"):
                self.content[key], self.skipped[key] = None, self.skipped["R0"]
            return
        self.content.update(R0=found.value, infections=list(found.infections))
        if math.isinf(found.value):
            self.skipped["R0"] = "R0 is infinite, because the infectious never recover."
        self._text.append(self.skipped.get("R0", f"R0 = {found.value:.6g}"))
        counted = ", ".join(f"'{label}'" for label in found.infections) or "no transition"
        self._text.append(f"  New infections are counted in {counted}.")
        rate = self._attempt("growth_rate", "Growth rate", lambda: found.growth_rate)
        if rate is not None:
            self.content["growth_rate"] = rate
            self._text.append(f"  {report_text.growth(rate, found.value)}")
        if rate is not None or math.isfinite(found.value):
            self.drawable.append(found)
            self._text += [f"  {line}" for line in self._places(found)]
        state = SteadySolution(found._snapshot)
        self.content["disease_free"] = {"total": state.totals, "mean": state.means}
        self._text.append(f"  Without infection: {report_text.means(state)}.")

    def _places(self, found: ReproductionNumber) -> Iterator[str]:
        inside = found._snapshot.problem.free[0]
        if found.value == 0:
            yield "R0 is about vanishingly few cases. A larger outbreak may still spread."
        elif found.secondary_cases is not None:
            low, high = (f"{f(found.secondary_cases[inside]):.4g}" for f in (np.min, np.max))
            span = f"{low} wherever" if low == high else f"from {low} to {high}, by where"
            kinds = {label.partition("->")[2] for label in found.infections}
            case = "One case of the most infectious kind" if len(kinds) > 1 else "One case"
            yield f"{case} infects {span} it falls ill."
        if found.map.max() > 1.01 * found.map[inside].min():
            place = locate(self._scenario.grid, found.map == found.map.max())
            yield f"New infections are densest at {place}."

    def _add_formula(self) -> None:
        formula = self._attempt("R0_well_mixed", "Well-mixed R0", self._formula)
        if formula is not None:
            self.content["R0_well_mixed"] = text = str(formula)
            shown = text if len(text) < _LONGEST_FORMULA else "a long formula; see --json"
            self._text.append(f"Well-mixed R0: {'infinite' if text == 'oo' else shown}")

    def _formula(self) -> sympy.Expr:
        from ..proofs import Setting, find_reproduction_number

        scenario = self._scenario
        if scenario.plan.kernels:
            raise InputError("A kernel is a matrix, which has no formula.")
        values = scenario.parameters | scenario.maps
        setting = Setting(scenario.model, values=values, dimensions=scenario.grid.dim)
        return find_reproduction_number(setting.general(), infections=self._infections)

    def _add_speed(self) -> None:
        try:
            if self._time:
                raise InputError("It is found for time 0 only.")
            speed = spreading_speed(self._scenario).speed
        except (InputError, ComputationError) as error:
            # What follows the first sentence is advice on arguments that only Python has.
            self._skip(
                "spreading_speed", "Spreading speed", str(error).split(". ")[0].rstrip(".") + "."
            )
        else:
            self.content["spreading_speed"] = speed
            self._text.append(f"Spreading speed along +x: {speed:.6g}")
            self._text.append("  This is the linear speed. A front pushed from behind is faster.")

    def _add_steady(self, wanted: bool | None) -> None:
        scenario, key, title = self._scenario, "steady_state", "Steady state"
        cells = np.prod(scenario.grid.shape) if scenario.mask is None else scenario.mask.sum()
        self._text.append("")
        self.content.update(steady_state=None, stability=None)
        if wanted is False:
            return self._skip(key, title, "It was not asked for.")
        if wanted is None and cells * len(scenario.model.compartments) > STEADY_UP_TO:
            return self._skip(key, title, "On this many cells it takes a while; add --steady.")
        state = self._attempt(key, title, lambda: steady_state(scenario, time=self._time))
        if state is None:
            return None
        self.drawable.append(state)
        self.content[key] = {
            "total": state.totals,
            "mean": state.means,
            "disease_free": state.disease_free,
            "residual": state.residual,
        }
        kind = "disease-free, with " if state.disease_free else ""
        self._text.append(f"Steady state, found from a run:\n  {kind}{report_text.means(state)}")
        return self._add_stability(state)

    def _add_stability(self, state: SteadySolution) -> None:
        stability = self._attempt("stability", "Stability", state.stability)
        if stability is None:
            return
        self.content["stability"] = {
            "verdict": stability.verdict,
            "growth_rate": stability.growth_rate,
            "eigenvalues": [[value.real, value.imag] for value in stability.eigenvalues],
            "neutral_directions": stability.neutral_directions,
        }
        values = [
            report_text.eigenvalue(value) for value in stability.eigenvalues if value.imag >= 0
        ]
        self._text.append(
            f"  It is {stability.verdict}. Leading eigenvalues: {', '.join(values) or 'none'}."
        )
        if stability.neutral_directions:
            self._text.append("  It is one of a continuum: another outbreak would end in another.")
        if stability.verdict == "unstable":
            model = self._scenario.model
            rows = [model.compartments.index(name) for name in model.infected]
            seed, infected = np.abs(stability.mode[rows]), state._snapshot.data[rows]
            if seed.any() and infected.flat[seed.argmax()] == 0:
                self._text.append("  A new seed would grow where this run leaves no infection.")
            else:
                self._text.append("  A run stays in it only while nothing disturbs it.")
