"""Observables: formulas in the totals, extremes and peaks of a run, and in its R0."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..errors import ComputationError, InputError, naming, suggest
from ..model import Evaluator, check_group_use, parse
from ..scenario import Scenario, Simulation
from .choices import Choice, cell_values, check_closed, chosen, lines_of, number_of
from .quantities import (
    EVERYWHERE,
    Call,
    counter_lines,
    in_totals,
    infected_rows,
    integrate,
    parse_calls,
    people_at_risk,
    read_terms,
    split_region,
)

Observable = str | Callable[[Any], float]
SUMMARIES = ("mean", "total", "min", "max")
_OF_FIELDS = (*SUMMARIES, "peak", "peak_time")
_BARE = ("time", "peak", "peak_time", "cumulative", "attack_rate", "R0")
_SHORT = re.compile(r"(peak_time|peak|total|mean|min|max)_(\w+)")


class Field(NamedTuple):
    """A sum of lines of the state, or any expression, within a region and some groups."""

    what: tuple[int, ...] | sympy.Expr
    region: str | None
    choice: Choice = ()

    def cells(self, simulation: Simulation, data: np.ndarray) -> np.ndarray:
        if isinstance(self.what, tuple):
            lines = data.reshape(-1, *simulation.equation.grid.shape)
            return lines[self.what[0]] if len(self.what) == 1 else lines[[*self.what]].sum(axis=0)
        cells = cell_values(self.what, self.choice, simulation, data)
        return cells if simulation.mask is None else np.where(simulation.mask, cells, 0.0)

    def total(self, simulation: Simulation, scenario: Scenario, data: np.ndarray) -> float:
        return float(integrate(self.cells(simulation, data), scenario, self.region)[0])


class Measure(NamedTuple):
    """One number that an expression takes from a run."""

    kind: str
    field: Field


class Ending(NamedTuple):
    """What is known when a run has stopped."""

    simulation: Simulation
    scenario: Scenario
    first: np.ndarray
    last: np.ndarray


def name_observables(observe: Any) -> dict[str, Observable]:
    """Return each observable under the name of its column."""
    if isinstance(observe, str) or callable(observe):
        observe = [observe]
    if not isinstance(observe, Iterable | None):
        raise InputError(f"observe: expected expressions or functions, not {observe!r}.")
    if isinstance(observe, Mapping):
        pairs = list(observe.items())
    else:
        pairs = [(getattr(each, "__name__", each), each) for each in observe or ()]
    for name, each in pairs:
        if not (isinstance(each, str) or callable(each)):
            raise InputError(f"observe: expected an expression or a function, not {each!r}.")
        if not isinstance(name, str) or name == "<lambda>" or not name.strip():
            raise InputError('observe: give each function a name, as in {"name": function}.')
    named = {" ".join(name.split()): each for name, each in pairs}
    if len(named) < len(pairs):
        raise InputError("observe: two of the observables have the same name.")
    return named


class Formulas:
    """The observables that are text, read for one model."""

    def __init__(self, texts: Mapping[str, str], scenario: Scenario) -> None:
        self._scenario = scenario
        self._formulas: dict[str, tuple[Evaluator, list[Measure]]] = {}
        for name, text in texts.items():
            with naming(f"Cannot observe '{text[:60]}'"):
                self._formulas[name] = self._read(text)
        self.measures = {each for _, used in self._formulas.values() for each in used}
        self.peaks = {each.field for each in self.measures if each.kind in ("peak", "peak_time")}
        self.need_counters = any(m.kind in ("cumulative", "attack_rate") for m in self.measures)

    def _read(self, text: str) -> tuple[Evaluator, list[Measure]]:
        text, region = split_region(text, self._scenario.plan.regions)
        expression, calls = parse_calls(text, (*_OF_FIELDS, "cumulative"))
        expression, terms = read_terms(expression, self._scenario, prefix="total_")
        measures = [
            self._measure(calls.get(name) or self._spell_out(name), region, choice)
            for name, choice in terms.values()
        ]
        return Evaluator([expression], list(terms)), measures

    def _spell_out(self, name: str) -> Call:
        declared, compartments = self._scenario.plan.declared, self._scenario.model.compartments
        if name in declared:
            return Call("parameter", name)
        if name in _BARE:
            return Call(name)
        if (short := _SHORT.fullmatch(name)) and short[2] in compartments:
            return Call(short[1], short[2])
        if name in compartments:
            raise InputError(f"{name} varies in space. Use total_{name}, mean_{name} or the like.")
        known = [*_BARE, "infected", "prevalence", *declared]
        known += [f"{kind}_{each}" for kind in _OF_FIELDS for each in compartments]
        raise InputError(f"'{name}' is not a measure or a parameter.{suggest(name, known)}")

    def _measure(self, call: Call, region: str | None, choice: Choice) -> Measure:
        model, plan = self._scenario.model, self._scenario.plan
        selected = chosen(model.groups, choice)
        what: Any
        if call.name in ("cumulative", "attack_rate"):
            what = tuple(counter_lines(self._scenario, call.argument, choice))
            if call.name == "attack_rate":
                people_at_risk(model)
                check_closed(self._scenario, choice)
        elif call.name == "R0":
            if region or choice:
                raise InputError("R0 belongs to the whole scenario, not to a region or a group.")
            what = ()
            infected_rows(model)
        elif call.name == "time":
            what = ()
        elif call.name in ("peak", "peak_time") and not call.argument:
            what = tuple(lines_of(infected_rows(model), selected))
        elif call.argument in model.compartments:
            what = tuple(lines_of([model.compartments.index(call.argument)], selected))
        else:
            what = parse(call.argument)
            check_group_use(what, model.groups, f"'{call.argument}'")
            if "prevalence" in {*map(str, what.free_symbols)} - plan.declared - {
                *model.compartments
            }:
                raise InputError(
                    "prevalence is a share of totals, and has no value in a cell. Divide a measure "
                    "by the number of people, as in peak/1000."
                )
            what = in_totals(what, self._scenario)
            known = {*model.compartments, *model.kernels, *plan.declared, *plan.domain.axes, "t"}
            for name in sorted({str(each) for each in what.free_symbols} - known):
                raise InputError(f"unknown name '{name}'.{suggest(name, known)}")
            if call.name == "parameter" and call.argument in self._scenario.maps:
                raise InputError(f"{what} is a map. Use mean({what}) or the like.")
        return Measure(call.name, Field(what, region, choice))

    def at_end(self, ending: Ending, faults: list[str] | None = None) -> dict[Measure, float]:
        """Return every measure but the peaks. Given `faults`, a failure of R0 goes there."""
        measured = {}
        for each in (m for m in self.measures if m.kind not in ("peak", "peak_time")):
            try:
                measured[each] = _take(each, ending)
            except (InputError, ComputationError) as error:
                if each.kind != "R0" or faults is None:
                    raise
                measured[each] = np.nan
                faults.append(str(error))
        return measured

    def values(self, measured: Mapping[Measure, float]) -> dict[str, float]:
        """Return the observables, given all measures."""
        return {
            name: float(formula(*(np.float64(measured[each]) for each in used))[0])
            for name, (formula, used) in self._formulas.items()
        }


def _take(measure: Measure, ending: Ending) -> float:
    """Return a measure of the last state, within its region.

    A mean is ∫u / ∫1 over the open cells. An attack rate is the new infections divided by the
    people at time 0. Either is NaN if its divisor is 0.
    """
    (kind, field), (simulation, scenario, first, last) = measure, ending
    if kind == "time":
        return simulation.t
    if kind == "R0":
        from ..analysis import reproduction_number

        return reproduction_number(simulation.scenario).value
    if kind == "parameter":
        value = number_of(str(field.what), field.choice, scenario, simulation)
        if value is None:
            raise InputError(f"{field.what} varies in space. Use mean({field.what}) or the like.")
        return value
    if kind in ("min", "max"):
        cells = field.cells(simulation, last)[_shares(ending, field.region) > 0]
        return float(getattr(cells, kind)()) if cells.size else np.nan
    total = field.total(simulation, scenario, last)
    if kind == "mean":
        whole = _shares(ending, field.region).sum() * scenario.plan.domain.cell_volume
    elif kind == "attack_rate":
        model = scenario.model
        rows = map(model.compartments.index, people_at_risk(model))
        lines = lines_of(rows, chosen(model.groups, field.choice))
        whole = integrate(first, scenario, field.region)[lines].sum()
    else:
        return total
    return float(total / whole) if whole > 0 else np.nan


def _shares(ending: Ending, region: str | None) -> np.ndarray:
    """Return the share of each cell that is open and within a region."""
    regions, mask = ending.scenario.plan.regions, ending.simulation.mask
    whole = region is None or (region == EVERYWHERE and region not in regions)
    shares = np.ones(ending.scenario.grid.shape) if whole else regions[str(region)].dense()
    return shares if mask is None else shares * mask
