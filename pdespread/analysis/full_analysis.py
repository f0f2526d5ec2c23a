"""Every analysis of one scenario, each with its result or the reason that it has none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import sympy

from ..compiler import locate
from ..errors import ComputationError, InputError, says_ill_posed
from ..files import PathLike
from ..model import COORDINATES, Split, T, UndefinedSplit, named_infections
from ..scenario import Scenario
from . import report_text
from .diagram import Diagram
from .invasion import Invasion, find_invasion
from .next_generation import ReproductionNumber, find_reproduction
from .period import WrongPeriod
from .seasons import PeriodicReproductionNumber, SeasonalInvasion
from .snapshot import Snapshot, TimeDependence, take_snapshot
from .steady import SteadySolution, steady_state
from .waves import SPEED_KEYS, SpeedReport

Found = TypeVar("Found")

# Beyond this many unknowns, a steady state takes far longer than R0, so it must be asked for.
STEADY_UP_TO = 50_000
_OF_R0, _OF_INVASION = ("R0", "infections", "split"), ("growth_rate", "disease_free")
_OTHERS = ("R0_well_mixed", *SPEED_KEYS, "steady_state", "stability")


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
        period: float | None = None,
    ) -> None:
        self._scenario, self._time, self._infections = scenario, time, infections
        self.content: dict[str, Any] = {"time": time or 0.0, "period": period, "frozen": False}
        self.content |= dict.fromkeys((*_OF_R0, *_OF_INVASION, *_OTHERS, "ill_posed"))
        if scenario.model.groups:
            self.content["by_group"] = dict.fromkeys(("R0", "disease_free", "steady_state"))
        self._reproduced: ReproductionNumber | None = None
        self.skipped: dict[str, str] = {}
        self.drawable: list[Any] = []
        self._text: list[str] = []
        self._split: Split | UndefinedSplit | None = None
        if period is not None:
            self._add_seasons(period)
            return
        try:
            snapshot = take_snapshot(scenario, None, time)
        except (TimeDependence, ComputationError) as error:
            self._skip((*_OF_R0, *_OF_INVASION, *_OTHERS), "Results", str(error))
            return
        has_triggers = any("trigger" in zone for zone in scenario.to_dict().get("zones", ()))
        changes = has_triggers or scenario.event_times or snapshot.problem.is_timed
        self.content["frozen"] = bool(changes)
        self._mark_ill_posed("The starting state", snapshot.problem.ill_posed(snapshot.x))
        self._add_reproduction(snapshot)
        (self._add_radius if scenario.model.groups else self._add_formula)()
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
        if period := self.content["period"]:
            yield f"The times {moment:g} to {moment + period:g} are repeated for ever."
        elif moment or self.content["frozen"]:
            yield f"The values, zones and walls of time {moment:g} are held for ever; see --time."
        yield ""
        yield from self._text

    def plot(self, path: PathLike, *, compartment: str | None, force: bool) -> None:
        """Save a figure with a row for each result that has one."""
        from .analysis_figure import draw_page

        draw_page([part._figure_row() for part in self.drawable], path, force, compartment)

    def _attempt(
        self, keys: str | Sequence[str], title: str, work: Callable[[], Found]
    ) -> Found | None:
        try:
            return work()
        except WrongPeriod:
            raise
        except (InputError, ComputationError) as error:
            self._skip(keys, title, str(error))
            return None

    def _skip(self, keys: str | Sequence[str], title: str, reason: str) -> None:
        reason = in_flags(reason)
        for key in [keys] if isinstance(keys, str) else keys:
            self.content[key], self.skipped[key] = None, reason
        self._text.append(f"{title}: not given. {reason}")

    def _mark_ill_posed(self, what: str, cause: str | None) -> None:
        if cause:
            self.content["ill_posed"] = cause
            self._text.append(f"{what} is ill-posed. {cause}")

    def _add_reproduction(self, snapshot: Snapshot) -> None:
        invasion = self._attempt((*_OF_R0, *_OF_INVASION), "R0", lambda: find_invasion(snapshot))
        if invasion is None:
            return
        found = self._attempt(_OF_R0, "R0", lambda: self._reproduction(invasion))
        if found is not None:
            self._report_r0("R0", found)
        rate = self._attempt("growth_rate", "Growth rate", lambda: invasion.growth_rate)
        if rate is not None:
            self.content["growth_rate"] = rate
            self._text.append(f"  {report_text.growth(rate, invasion.spectrum.error)}")
        if found is not None and (rate is not None or math.isfinite(found.value)):
            self.drawable.append(found)
            self._text += [f"  {line}" for line in self._places(found)]
            self._text += [f"  {line}" for line in report_text.group_lines(found)]
            self._add_by_group("R0", found)
        self._add_by_group("disease_free", state := SteadySolution(invasion.snapshot))
        self.content["disease_free"] = {"total": state.totals, "mean": state.means}
        self._text.append(f"  Without infection: {report_text.means(state)}.")

    def _add_by_group(self, key: str, found: ReproductionNumber | SteadySolution) -> None:
        if self._scenario.model.groups:
            self.content["by_group"][key] = found.by_group

    def _report_r0(self, title: str, found: Any) -> None:
        self.content.update(R0=found.value, infections=list(found.infections), split=found.split)
        if math.isinf(found.value):
            self.skipped["R0"] = "R0 is infinite, because the infectious never recover."
        self._text.append(self.skipped.get("R0", f"{title} = {found.value:.6g}"))
        self._text += [f"  {line}" for line in report_text.split_lines(found)]

    def _add_seasons(self, period: float) -> None:
        scenario, title = self._scenario, "Periodic R0"
        self.skipped |= dict.fromkeys(_OTHERS, "It is not found for a whole period.")
        invasion = self._attempt(
            (*_OF_R0, *_OF_INVASION),
            title,
            lambda: SeasonalInvasion(scenario, period, None, self._time),
        )
        if invasion is None:
            return
        floquet = self._attempt((*_OF_R0, *_OF_INVASION), title, lambda: invasion.floquet)
        if floquet is None:
            return
        named = named_infections(scenario.model, self._infections)
        found = self._attempt(_OF_R0, title, lambda: PeriodicReproductionNumber(invasion, named))
        if found is not None:
            self._report_r0(title, found)
            self.drawable.append(found)
        self.content["growth_rate"] = rate = floquet[0]
        self._text.append(f"Floquet exponent = {rate:.6g}")
        self._text.append(f"  {report_text.growth(rate, invasion.error)}")
        state = SteadySolution(invasion.snapshot.with_data(invasion.course.healthy))
        self._add_by_group("disease_free", state)
        self.content["disease_free"] = {"total": state.totals, "mean": state.means}
        self._text.append(f"  Without infection, over the period: {report_text.means(state)}.")

    def _reproduction(self, invasion: Invasion) -> ReproductionNumber:
        named = named_infections(self._scenario.model, self._infections)
        try:
            found = find_reproduction(invasion, named)
        except UndefinedSplit as error:
            self._split = error
            raise
        self._split, self._reproduced = found._split, found
        return found

    def _places(self, found: ReproductionNumber) -> Iterator[str]:
        inside = found._snapshot.problem.inside
        if found.value == 0:
            yield "R0 is about vanishingly few cases. A larger outbreak may still spread."
        elif found.secondary_cases is not None:
            low, high = (f"{f(found.secondary_cases[inside]):.4g}" for f in (np.min, np.max))
            span = f"{low} wherever" if low == high else f"from {low} to {high}, by where"
            kinds = {label.partition("->")[2] for label in found.infections}
            is_one = len(kinds) < 2 and not self._scenario.model.groups
            case = "One case" if is_one else "One case of the most infectious kind"
            yield f"{case} infects {span} it falls ill."
        if found.map.max() > 1.01 * found.map[inside].min():
            place = locate(self._scenario.grid, found.map == found.map.max())
            yield f"New infections are densest at {place}."

    def _add_radius(self) -> None:
        """With groups, the well-mixed R0 is a spectral radius, which has no formula."""
        key, title, found = "R0_well_mixed", "Well-mixed R0", self._reproduced
        if found is None:
            return self._skip(key, title, "With groups, it is found together with R0.")
        snapshot, model = found._snapshot, self._scenario.model
        is_peopled = snapshot.summed[~np.isin(model.compartments, model.auxiliary)].any(axis=0)
        radii = found.well_mixed[is_peopled if is_peopled.any() else snapshot.problem.inside]
        low, high = float(radii.min()), float(radii.max())
        if not math.isclose(low, high, rel_tol=1e-6):
            return self._skip(key, title, f"It differs by place, from {low:.6g} to {high:.6g}.")
        self.content[key] = "oo" if math.isinf(high) else f"{high:.10g}"
        shown = "infinite" if math.isinf(high) else f"{high:.6g}"
        self._text.append(f"{title}: {shown}. With groups it is a spectral radius, not a formula.")
        if not all(each.is_closed for each in model.boundaries):
            self._text.append("  It leaves out what crosses the edge.")
        return None

    def _add_formula(self) -> None:
        formula = self._attempt("R0_well_mixed", "Well-mixed R0", self._formula)
        if formula is not None:
            self.content["R0_well_mixed"] = text = str(formula.xreplace({sympy.zoo: sympy.oo}))
            shown = (
                text if len(text) < report_text.LONGEST_FORMULA else "a long formula; see --json"
            )
            self._text.append(f"Well-mixed R0: {'infinite' if text == 'oo' else shown}")
            if formula.has(*COORDINATES, T):
                self._text.append("  It is that of one place and moment, and is no threshold.")
            if not all(each.is_closed for each in self._scenario.model.boundaries):
                self._text.append("  It leaves out what crosses the edge.")

    def _formula(self) -> sympy.Expr:
        from ..proofs import Setting, find_reproduction_number

        scenario = self._scenario
        if isinstance(self._split, UndefinedSplit):
            raise InputError("R0 is not defined by this text.")
        for name in scenario.plan.kernels:
            kind = "a table of flows" if name in scenario.plan.flows else "a matrix"
            raise InputError(f"The kernel '{name}' is {kind}, which has no formula.")
        values = scenario.parameters | scenario.maps
        setting = Setting(scenario.model, values=values, dimensions=scenario.grid.dim)
        return find_reproduction_number(setting.general(), None, self._infections, self._split)

    def _add_speed(self) -> None:
        if self._time:
            return self._skip("spreading_speed", "Spreading speed", "It is found for time 0 only.")
        report = SpeedReport(self._scenario)
        if report.missing:
            self._skip("spreading_speed", "Spreading speed", report.missing)
        self.content |= report.content
        self._text += report.lines()
        return None

    def _add_steady(self, wanted: bool | None) -> None:
        scenario, key, title = self._scenario, "steady_state", "Steady state"
        cells = np.prod(scenario.grid.shape) if scenario.mask is None else scenario.mask.sum()
        self._text.append("")
        if wanted is False:
            return self._skip(key, title, "It was not asked for.")
        lines = len(scenario.model.compartments) * scenario.model.groups.count
        if wanted is None and cells * lines > STEADY_UP_TO:
            return self._skip(key, title, "On this many cells it takes a while; add --steady.")
        state = self._attempt(key, title, lambda: steady_state(scenario, time=self._time))
        if state is None:
            if says_ill_posed(self.skipped[key]):
                self.content["ill_posed"] = self.skipped[key]
            return None
        self.drawable.append(state)
        self._add_by_group("steady_state", state)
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
        if state.ill_posed:
            return self._mark_ill_posed("  It", state.ill_posed)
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


def in_flags(message: str) -> str:
    """Return a message with the command's options in place of Python's arguments."""
    message = message.replace("use `periodic_reproduction_number`", "give --period")
    return message.replace("`time`", "--time").replace("in `infections`", "with --infection")
