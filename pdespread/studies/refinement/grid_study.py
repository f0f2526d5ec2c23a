"""Choose the grids of a refinement study, run them and judge each number."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ...errors import ComputationError, InputError, PdespreadWarning, naming
from ...limits import check_cells
from ...scenario import Scenario
from ..formulas import name_observables
from ..notices import collected_warnings
from ..variants import ScenarioLike, as_scenario
from .centred_seeds import centred, small_outbreaks
from .grid_runs import Key, Measurer, Outcome, tightened, tolerance
from .hidden_detail import hidden_inputs
from .refinement_result import Grid, Refinement
from .rescaling import Ladder
from .richardson import FEWEST_GRIDS, SETTLED, Estimate, estimate

_MOST_LEVELS, _MOST_CHOSEN_LEVELS = 12, 6
_SPARE_WORK = 2e9  # values of the state times evaluations of the rate: some seconds
_PATIENCE = 5  # times as much, while a number has no estimate at all
_TIGHTER, _CHECK = 1e-2, 1e-1


def refine(
    scenario: ScenarioLike,
    *,
    coarser: int | None = None,
    finer: int | None = None,
    observe: str | Iterable[str] | Mapping[str, str] | None = None,
    progress: bool | None = None,
) -> Refinement:
    """Estimate the error in space of a scenario's totals and peaks.

    The scenario runs on its own grid, and on grids whose cells are 2, 4, … times larger and
    smaller. Where a number follows v(h) = v₀ + C·hᵖ in the cell size h, its error is its distance
    from v₀. A number that does not settle gets no estimate, and there is a warning.

    Args:
        scenario: A scenario, its file, or its name in the catalog.
        coarser: How many coarser grids to run. By default there are two, or as many as it takes
            to make four grids in all. Any with under four cells along every axis is left out.
        finer: How many finer grids to run. By default there is one, and up to six while they are
            cheap. Give 0 if a finer grid is too large.
        observe: More numbers to judge, written as for `sweep`, such as `"attack_rate in north"`.
            A dict gives them names.
        progress: Whether to show a bar for each run. By default there is one on a terminal and
            in a notebook.

    Returns:
        Each number with its error, and a verdict. Printing it gives a table.

    Raises:
        InputError: An input has no meaning on other grids, or a finer grid is too large.
        ComputationError: The run on the scenario's own grid failed. A failure on any other grid
            is reported in the result.
    """
    scenario = as_scenario(scenario)
    texts = {}
    for name, each in name_observables(observe).items():
        if not isinstance(each, str):
            raise InputError(f"observe: '{name}' is a function, and refine takes only expressions.")
        texts[name] = each
    with naming(scenario.plan.name), collected_warnings():
        ladder = Ladder(scenario)
    study = _Study(ladder, Measurer(scenario, texts, progress))
    result = study.run(_count(coarser, "coarser"), _count(finer, "finer"))
    for message in study.as_given.warnings + ([] if result.converges else [result.verdict]):
        warnings.warn(message, PdespreadWarning, stacklevel=2)
    return result


def _count(value: Any, name: str) -> int | None:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if value is not None and not (is_whole and 0 <= value <= _MOST_LEVELS):
        raise InputError(f"{name}: expected from 0 to {_MOST_LEVELS} grids, not {value!r}.")
    return value


class _Study:
    """The grids so far, by level, and what became of each."""

    def __init__(self, ladder: Ladder, measurer: Measurer) -> None:
        self._ladder, self._measurer, self._factor = ladder, measurer, _TIGHTER
        self._scenarios = {0: ladder.scenario}
        self._outcomes: dict[int, Outcome] = {}
        self._own: Outcome | None = None  # the own grid, with only the tolerances changed
        self._failures: dict[int, str] = {}
        self._notes: list[str] = []
        self._noise: dict[Key, float] = {}
        self._hidden: list[str] = []
        self._centred = small_outbreaks(ladder.scenario.plan)

    def run(self, coarser: int | None, finer: int | None) -> Refinement:
        self._choose(coarser, finer)
        self.as_given = self._measurer.run(self._ladder.scenario, self._ladder.label(0))
        self._run_all()
        if self._centred and self._failures:  # A cell beside a seed may be closed or empty.
            self._centred = []
            self._choose(coarser, finer)
            self._run_all()
        found = self._judge()
        while finer is None and self._wants_finer(found) and self._try_finer():
            found = self._judge()
        if self._is_noisy(found):
            self._factor *= _TIGHTER
            self._run_all()
            found = self._judge()
        grids = [self._describe(level) for level in sorted(self._scenarios)]
        notes = list(dict.fromkeys(self._notes))
        return Refinement(self._ladder.scenario, grids, found, self._hidden, self._centred, notes)

    def _choose(self, coarser: int | None, finer: int | None) -> None:
        """Read every grid that must run, so that a refusal comes before any work."""
        ladder, least = self._ladder, 1 if finer is None else finer
        for level in range(least, 0, -1):
            with self._refusing(level):
                self._read(level)
        wanted = max(2, FEWEST_GRIDS - 1 - least) if coarser is None else coarser
        for level in filter(ladder.has, range(-1, -wanted - 1, -1)):
            try:
                self._read(level)
            except InputError as error:
                self._notes.append(f"The grid of {ladder.label(level)} was left out. {error}")
                break
        while (count := len(self._scenarios)) < FEWEST_GRIDS:
            if finer is not None:
                can_coarsen = not self._notes and ladder.has(min(self._scenarios) - 1)
                mend = "Raise --coarser or --finer." if can_coarsen else "Raise --finer."
                raise InputError(
                    f"It takes {FEWEST_GRIDS} grids to confirm an order, and this gives {count}. "
                    + " ".join([*self._notes, mend])
                )
            with self._refusing(level := max(self._scenarios) + 1):
                self._read(level)

    def _read(self, level: int) -> None:
        cells = math.prod(self._ladder.shape(level))
        check_cells(cells)
        self._measurer.check_fits(cells)
        with collected_warnings():
            scenario = self._ladder.at(level)
            scenario.initial_state()  # An outbreak may find too few people in a smaller cell.
        self._scenarios[level] = scenario

    @contextmanager
    def _refusing(self, level: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(
                f"The finer grid of {self._ladder.label(level)} cannot be run. "
                f"{str(error).strip()} To use only coarser grids, give --finer 0 "
                "(finer=0 in Python)."
            ) from error

    def _run(self, level: int, factor: float, *, centre: bool = True) -> Outcome:
        scenario = tightened(self._scenarios[level], factor)
        label = f"{self._ladder.label(level)}, rtol {scenario.plan.run.solver_options['rtol']:.0e}"
        return self._measurer.run(centred(scenario, self._centred if centre else []), label)

    def _run_all(self) -> None:
        self._outcomes, self._failures, self._own = {}, {}, None
        for level in sorted(self._scenarios):
            if any(failed >= 0 for failed in self._failures):
                del self._scenarios[level]
                continue
            try:
                self._outcomes[level] = self._run(level, self._factor)
            except (ComputationError, InputError) as error:
                self._failures[level] = str(error)
        if self._has_failed():
            return
        self._own = self._run(0, self._factor, centre=False) if self._centred else self._outcomes[0]
        level = sorted(self._outcomes)[-2:][0] if max(self._outcomes) == 0 else 0
        plain, tighter = self._outcomes[level].numbers, self._run(level, self._factor * _CHECK)
        rtol = tolerance(self._ladder.scenario, self._factor)
        # One measurement can be small by chance, and a total that is conserved still rounds.
        self._noise = {
            key: 2 * abs(value - tighter.numbers[key]) + max(rtol, 1e-12) * abs(value)
            for key, value in plain.items()
        }

    def _has_failed(self) -> bool:
        return any(level >= 0 for level in self._failures)

    def _wants_finer(self, found: Mapping[Key, Estimate]) -> bool:
        finest = max(self._scenarios)
        if self._has_failed() or finest >= _MOST_CHOSEN_LEVELS:
            return False
        if finest > 1 and all(each.status in SETTLED for each in found.values()):
            return False
        work, before = (self._outcomes[level].work for level in (finest, finest - 1))
        growth = max(work / max(before, 1), 2 ** len(self._ladder.shape(0)))
        # A real map seldom settles, however long one waits.
        is_wanting = not self._ladder.scenario.place and any(
            each.error is None and each.status != "flat" for each in found.values()
        )
        return work * growth <= _SPARE_WORK * (_PATIENCE if is_wanting else 1)

    def _try_finer(self) -> bool:
        level = max(self._scenarios) + 1
        try:
            self._read(level)
            self._outcomes[level] = self._run(level, self._factor)
        except InputError as error:
            self._scenarios.pop(level, None)
            self._notes.append(f"The grid of {self._ladder.label(level)} was left out. {error}")
            return False
        except ComputationError as error:
            self._failures[level] = str(error)
        return True

    def _is_noisy(self, found: Mapping[Key, Estimate]) -> bool:
        """Tell whether the error in time could be what keeps a number from settling."""
        return not self._has_failed() and any(
            each.status not in SETTLED and self._noise[key] > each.spread / 100
            for key, each in found.items()
        )

    def _judge(self) -> dict[Key, Estimate]:
        outcomes, levels = self._outcomes, sorted(self._outcomes)
        # Grids below one that failed are too far from the rest to continue their sequence.
        levels = [level for level in levels if level > max(self._failures, default=-math.inf)]
        self._hidden = []
        if len(levels) >= FEWEST_GRIDS:
            scenarios: list[Scenario] = [self._scenarios[level] for level in levels]
            hidden = hidden_inputs(scenarios, self._ladder.scenario)
            self._hidden = [k for k in hidden if k.removesuffix(".radius") not in self._centred]
        sizes, found = list(map(self._ladder.size, levels)), {}
        for key, value in self.as_given.numbers.items():
            on = {level: outcome.numbers[key] for level, outcome in outcomes.items()}
            if self._has_failed():
                each = Estimate(value, status="failed")
            else:
                values = [on[k] for k in levels]
                each = estimate(sizes, values, levels.index(0), self._noise[key], value)
                is_flat = all(key[1] in outcomes[k].flat for k in levels if k >= 0)
                if key[0] == "peak_time" and is_flat:
                    each = each.doubted("flat")
                elif self._hidden and each.status != "diverges" and not self._is_conserved(key):
                    each = each.doubted("unclear")
            found[key] = replace(
                each,
                time_error=abs(value - self._own.numbers[key]) if self._own else math.nan,
                values=tuple(on.get(level, math.nan) for level in sorted(self._scenarios)),
            )
        return found

    def _is_conserved(self, key: Key) -> bool:
        """On a real map, the grids differ so much that agreement to rounding is no accident."""
        values = [outcome.numbers[key] for outcome in self._outcomes.values()]
        is_equal = math.isclose(min(values), max(values), rel_tol=1e-12)
        return is_equal and self._ladder.scenario.place is not None

    def _describe(self, level: int) -> Grid:
        grid, outcome = self._scenarios[level].grid, self._outcomes.get(level)
        return Grid(
            label=self._ladder.label(level),
            level=level,
            cells=tuple(map(int, grid.shape)),
            cell_size=float(self._ladder.scenario.grid.discretization[0])
            * self._ladder.size(level),
            failure=self._failures.get(level),
            warnings=tuple(outcome.warnings if outcome else ()),
        )
