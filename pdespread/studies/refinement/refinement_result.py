"""The result of a refinement study: its numbers, its verdict and its advice."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ...files import PathLike
from ...scenario import Scenario
from ...schema import Outbreak
from .grid_runs import Key
from .richardson import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {"total": "total {}", "peak": "peak {}", "peak_time": "peak time {}", "observed": "{}"}
_WORDS = {"diverges": "does not converge", "flat": "no peak before the end"}
_WANTED, _NEGLIGIBLE = 0.01, 1e-5


@dataclass(frozen=True)
class Grid:
    """One grid of a study. `refine` makes these.

    Attributes:
        label: Its name in messages.
        level: 0 for the scenario's own grid, 1 for cells half as wide, −1 for twice as wide.
        cells: The number of cells along each axis.
        cell_size: The side of a cell along x.
        failure: Why its run failed, or None.
        warnings: The warnings that its run gave.
    """

    label: str
    level: int
    cells: tuple[int, ...]
    cell_size: float
    failure: str | None
    warnings: tuple[str, ...]


class Refinement:
    """What `refine` returns. Printing it gives a table, the verdict and advice.

    Each number is an object with `value`, `error`, `status`, `order`, `extrapolated`, `spread`,
    `time_error` and `values`. Its `error` is None where no estimate can be trusted.

    Attributes:
        total: The total of each compartment at the end, by name.
        peak: The largest total of each infected compartment, and of their sum, as in "E + I".
            If the model lists none as infected, it has every compartment.
        peak_time: The time of each of those peaks.
        observed: The numbers that `observe` asked for.
        grids: The grids from coarse to fine, with `cells`, `cell_size`, `level` and `failure`.
        converges: Whether every number has an estimate of its error.
        verdict: The finding, in a sentence or two.
        advice: What to do about it, and anything else that the study met, as sentences.
    """

    def __init__(
        self,
        scenario: Scenario,
        grids: Sequence[Grid],
        found: Mapping[Key, Estimate],
        hidden: Sequence[str],
        centred: Sequence[str],
        notes: Sequence[str],
    ) -> None:
        self._scenario, self.grids = scenario, list(grids)
        self._rows = {_KINDS[kind].format(name): each for (kind, name), each in found.items()}
        self.total, self.peak, self.peak_time, self.observed = (
            {name: each for (its, name), each in found.items() if its == kind} for kind in _KINDS
        )
        self.converges: bool = not self._having("unclear", "diverges", "failed")
        self.verdict: str = " ".join(self._verdict())
        self.advice: list[str] = [*self._advice(hidden, centred), *notes, *self._events()]

    def summary(self) -> dict[str, Any]:
        """Return what `pdespread refine --json` prints, as a dict."""
        numbers = {
            kind: {name: asdict(each) for name, each in getattr(self, kind).items()}
            for kind in _KINDS
        }
        return {
            "time": self._scenario.until,
            **numbers,
            "grids": [asdict(grid) for grid in self.grids],
            "converges": self.converges,
            "verdict": self.verdict,
            "advice": self.advice,
        }

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw each number against the cell size.

        Args:
            path: A PNG, PDF, SVG or JPEG file in which to save the figure.
            force: Whether to replace that file if it exists.

        Returns:
            The matplotlib figure.
        """
        from .refinement_figure import draw

        rows = {name: each for name, each in self._rows.items() if each.status != "flat"}
        sizes, levels = zip(*((grid.cell_size, grid.level) for grid in self.grids), strict=True)
        unit = " (km)" if self._scenario.place else ""
        return draw(rows, sizes, levels.index(0), f"cell size{unit}", path, force)

    def __repr__(self) -> str:
        grids = [g.label.removesuffix(" cells") + " (own)" * (g.level == 0) for g in self.grids]
        rows: list[tuple[str, ...]]
        rows = [("", "value", "error", "relative", "order", "extrapolated", "status")]
        rows += [(name, *_cells(each)) for name, each in self._rows.items()]
        lines = [f"Cells: {', '.join(grids)}", "", *_aligned(rows, left=(0, 6))]
        if doubted := self._having("rough", "unclear", "diverges", "failed"):
            shown = [(name, *map(_number, self._rows[name].values)) for name in doubted]
            lines += ["", *_aligned([("", *grids), *shown], left=(0,))]
        for paragraph in (self.verdict, *self.advice):
            lines += ["", textwrap.fill(paragraph, 96, break_on_hyphens=False)]
        return "\n".join(lines)

    def _having(self, *statuses: str) -> list[str]:
        return [name for name, each in self._rows.items() if each.status in statuses]

    def _worst(self, names: Iterable[str], field: str) -> tuple[float, str]:
        """Return the largest share that a field is of its value. A value of 0 has no shares."""
        rows = ((name, self._rows[name]) for name in names)
        shares = [(getattr(each, field) / abs(each.value), n) for n, each in rows if each.value]
        return max((pair for pair in shares if math.isfinite(pair[0])), default=(0.0, ""))

    def _verdict(self) -> Iterator[str]:
        for grid in self.grids:
            if grid.failure and grid.level >= 0:
                yield f"No error can be estimated, because the run on {grid.label} failed."
                yield grid.failure
                return
        if diverging := self._having("diverges"):
            yield f"These numbers do not converge on these grids: {_listed(diverging)}."
        if unclear := self._having("unclear"):
            which = "any number" if len(unclear) == len(self._rows) else _listed(unclear)
            yield f"These grids give no trustworthy estimate for {which}."
        if not self.converges:
            share, name = self._worst(diverging + unclear, "spread")
            if share > 1e-12:
                yield f"The grid changes {name} by {_percent(share)}, and its error may be larger."
            return
        share, name = self._worst(
            [n for n, each in self._rows.items() if _has_error(each)], "error"
        )
        if not name:
            yield "No number depends on the grid."
            return
        yield f"The numbers converge. The largest error is {_percent(share)}, in {name}."
        if self._having("rough"):
            yield "A rough estimate rests on changes that die away, but with no steady order."

    def _advice(self, hidden: Sequence[str], centred: Sequence[str]) -> Iterator[str]:
        plan = self._scenario.plan
        if self._having("failed"):
            yield (
                "A failure that appears only with smaller cells or steps usually belongs to the "
                "model, which the coarser run has smoothed over. Do not rely on the values."
            )
            return
        if hidden and plan.domain.subgrid:
            yield (
                f"Each finer grid still finds new detail in {_listed(hidden)}, so the errors "
                "follow no one power of the cell size. The subgrid carries most of that detail, "
                "and the spread of the values shows what it leaves."
            )
        elif hidden and plan.domain.place:
            yield (
                f"Each finer grid still finds new detail in {_listed(hidden)}, so the cell size is "
                "part of the model. State cell_km with any result, calibrate at the size that you "
                "will use, or refine down to the size of the map's pixels."
            )
        elif hidden:
            yield (
                f"Even the finest grid misses detail in {_listed(hidden)}: a step inside a cell, "
                "or a feature narrower than one. Choose grid.cells so that steps fall on the faces "
                "between cells, or use more cells."
            )
        elif not self.converges:
            yield (
                "The cells may be too large for a front, a layer or an edge, or the model may have "
                f"no limit on small cells. Try --finer {self.grids[-1].level + 1}."
            )
        if self.converges and self.grids[-1].level == 0 and self._having("converges"):
            yield "No finer grid has checked these estimates, so they are less sure."
        points = [e.key for e in plan.events if isinstance(e, Outbreak) and len(e.cells) == 1]
        points = [key for key in points if key not in centred]
        if points and not self.converges and not plan.domain.subgrid:
            yield (
                f"Each grid seeds {_listed(points)} in a single cell, so the seed moves and "
                "shrinks with the cells. A radius of a few cells gives it a size of its own."
            )
        if centred:
            yield (
                f"A run rounds {_listed(centred)} to whole cells, and the errors include that. "
                "The grids that are compared seed it without rounding, so their values differ a "
                "little from those of plain runs."
            )
        judged = self._having("converges", "exact", "rough")
        late = [n for n in judged if self._rows[n].time_error > (self._rows[n].error or 0) / 3]
        share, name = self._worst([n for n in self._having("converges") if n not in late], "error")
        if self.converges and share > 2 * _WANTED:
            # The rounding of a seed shrinks only as fast as the cells.
            factor = (share / _WANTED) ** (1 if centred else 1 / (self._rows[name].order or 1))
            yield (
                f"For an error of {_percent(_WANTED)} in {name}, make the cells about "
                f"{math.ceil(10 * factor) / 10:g} times narrower."
            )
        share, name = self._worst(late, "time_error")
        if share > _NEGLIGIBLE:
            mend = "Lower run.dt" if "dt" in plan.run.solver_options else "Lower run.rtol"
            yield f"The time steps alone change {name} by {_percent(share)}. {mend}."

    def _events(self) -> Iterator[str]:
        for grid in self.grids:
            if grid.failure and grid.level < 0:
                yield f"The run on {grid.label} failed, and was left out. {grid.failure}"
        # The finest grid is nearest to the model, so its warnings matter most.
        if (finest := self.grids[-1]).level > 0:
            yield from (f"The run on {finest.label} warned: {text}" for text in finest.warnings)


def _has_error(each: Estimate) -> bool:
    """Where the grids agree, the time steps or a rounded seed may still cause an error."""
    least = _NEGLIGIBLE * abs(each.value) + 1e-12
    return each.error is not None and (each.status != "exact" or each.error > least)


def _cells(each: Estimate) -> tuple[str, ...]:
    status = _WORDS.get(each.status, each.status)
    if each.error is None or not _has_error(each):
        return _number(each.value), "", "", "", "", status
    share = _percent(each.error / abs(each.value)) if each.value else ""
    order = "" if each.order is None else f"{each.order:.2f}"
    limit = "" if each.extrapolated is None else _number(each.extrapolated)
    return _number(each.value), _number(float(f"{each.error:.2g}")), share, order, limit, status


def _aligned(rows: Sequence[Sequence[str]], left: Sequence[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        pairs = enumerate(zip(row, widths, strict=True))
        yield "  ".join(f"{text:{'<' if i in left else '>'}{n}}" for i, (text, n) in pairs).rstrip()


def _number(value: float) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.6g}"


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):,g}%"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
