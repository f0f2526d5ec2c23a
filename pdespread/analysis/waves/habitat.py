"""One period of a habitat that repeats, or the cross-section of a strip, on a grid of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pde
import sympy

from ...compiler import UNCHANGED, evaluate, read_value
from ...equation import system_of
from ...errors import InputError
from ...model import (
    COORDINATES,
    Boundary,
    ByGroup,
    GroupMatrix,
    Model,
    SpatialOperator,
    T,
    grad,
    graddot,
    integral,
    lag,
    parse,
    parts_of,
    symbol,
    to_function,
)
from ...scenario import Scenario
from ..disease_free import cured, healthy_names
from ..snapshot import Snapshot, take_snapshot

_SAME, _MOST_MULTIPLES = 1e-6, 24
_STEPS = (sympy.core.relational.Relational, sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)


class NotPeriodic(InputError):
    """The habitat changes in time, or does not repeat along the front's way."""


class Span(NamedTuple):
    """The part of an axis that stands for all of it. One that does not wrap is the whole axis."""

    length: float
    cells: int
    wraps: bool


def side_conditions(model: Model, normal: np.ndarray) -> list[Boundary]:
    """Return the open or hostile edges that a front runs along, or may meet inside the domain."""
    if len(normal) == 1:
        return []
    ends = {
        f"{axis}{end}" for axis, n in zip("xy", normal, strict=True) if abs(n) == 1 for end in "-+"
    }
    return [each for each in model.boundaries if each.side not in ends and not each.is_closed]


class Habitat:
    """Finds how a scenario repeats along the axes that a front's `normal` has a part in.

    Attributes:
        spans: A period of each such axis, and of any other a period or the whole.
        period: The longest period along the front's way, or None if nothing varies along it.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Mapping[str, Any],
        ahead: Mapping[str, Any],
        normal: np.ndarray,
    ) -> None:
        tables, self._grid, model = scenario.to_dict(), scenario.grid, scenario.model
        has_triggers = any("trigger" in zone for zone in tables.get("zones", ()))
        if scenario.place or scenario.event_times or has_triggers or len(normal) != self._grid.dim:
            raise NotPeriodic
        settings = system_of(scenario.equation()).settings
        settings = settings.changed(parameters, None, dict.fromkeys(parameters), UNCHANGED)
        self._values, self._scales = dict(settings.values), dict(settings.scales)
        self._mask, self._sides = settings.mask, side_conditions(model, normal)
        self._maps: dict[str, np.ndarray] = {} if self._mask is None else {"": self._mask}
        self._used: set[str] = set()
        if normal.all() and any(each.side != "mask" for each in self._sides):
            raise NotPeriodic
        self._ahead = self._healthy(scenario, tables.get("initial", {}), ahead)
        written = [*(each.rate for each in model.transitions), *model.fluxes.values()]
        written += [*(each.expression for each in self._sides), *self._ahead.values()]
        shapes = [
            self._resolved(symbol(name))
            for each in model.kernels.values()
            for name in each.parameters
        ]
        resolved = sympy.Tuple(*map(self._resolved, written), *shapes)
        if resolved.has(T) or any(each.shape.has(T) for each in model.kernels.values()):
            raise NotPeriodic
        self._formulas = set(_formulas(resolved))
        self.spans = [self._span(axis, bool(n)) for axis, n in enumerate(normal)]
        along = [span for span, n in zip(self.spans, normal, strict=True) if n and span.cells > 1]
        self.period = max((span.length for span in along), default=None)
        self._refused = [each.__name__ for each in (lag, integral) if resolved.has(each)]
        self._model = self._on_tiles(settings.model)

    def _healthy(
        self, scenario: Scenario, initial: Mapping[str, Any], ahead: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the densities without the seed: as formulas, if those hold beyond the seed."""
        model = scenario.model
        names = healthy_names(model)
        if ahead or not names:
            return {
                name: read_value(ahead.get(name, 0), self._grid, f"ahead: '{name}'", model.groups)
                for name in names
            }
        snapshot = take_snapshot(scenario, None, 0.0)
        rows = [model.compartments.index(name) for name in model.infected]
        cases = snapshot.summed[rows].sum(axis=0)
        clear = snapshot.problem.inside & (cases <= 1e-9 * cases.max())
        if not clear.any():
            raise NotPeriodic
        found = dict(zip(model.compartments, cured(snapshot), strict=True))
        for name in names:
            even, shape = found[name][..., clear], found[name].shape
            if np.ptp(even, axis=-1).max() <= _SAME * np.abs(even).max():
                first = even[..., 0]
                found[name] = (
                    ByGroup(first.astype(object)) if first.ndim else sympy.Float(first[()])
                )
            elif isinstance(initial.get(name), str):
                empty = dict.fromkeys(map(symbol, model.infected), sympy.S.Zero)
                formula = parse(initial[name]).xreplace(empty)
                if {free.name for free in formula.free_symbols} <= {*self._values, "x", "y"}:
                    values = evaluate(
                        formula, self._grid, self._values, mask=self._mask, groups=model.groups
                    )
                    if np.allclose(np.broadcast_to(values, shape)[..., clear], even, _SAME, 0):
                        found[name] = formula
        return {name: found[name] for name in names}

    def _resolved(self, value: Any) -> sympy.Basic:
        """Write a value out down to coordinates and states, and note the arrays in it."""
        if isinstance(value, np.ndarray):
            self._maps[name := f"_map{id(value)}"] = value
            return symbol(name)
        if isinstance(value, GroupMatrix):
            return sympy.Dummy()
        if isinstance(value, ByGroup):
            entries = set(map(self._resolved, parts_of(value)))
            return sympy.Dummy() + sum(sympy.Dummy() * e for e in entries if not e.is_number)
        if not isinstance(value, sympy.Basic):
            return sympy.Float(value)
        names = {free.name for free in value.free_symbols} & self._values.keys()
        self._used |= names
        return value.xreplace(
            {
                symbol(name): self._resolved(self._values[name])
                * (self._resolved(self._scales[name]) if name in self._scales else 1)
                for name in names
            }
        )

    def _span(self, axis: int, is_along: bool) -> Span:
        grid = self._grid
        cells, spacing = grid.shape[axis], float(grid.discretization[axis])
        whole = Span(cells * spacing, cells, bool(grid.periodic[axis]))
        sides = {"*", f"{'xy'[axis]}-", f"{'xy'[axis]}+"}
        if not is_along and not whole.wraps and any(each.side in sides for each in self._sides):
            return whole
        arrays = [np.moveaxis(each, axis - grid.dim, 0) for each in self._maps.values()]
        arrays = [each.astype(float) for each in arrays if not _repeats(each, 1)]
        formulas = [each for each in self._formulas if each.has(COORDINATES[axis])]
        if not arrays and not formulas:
            return Span(spacing, 1, True)
        shifts = [count * spacing for count in range(2, cells // 2 + 1)]
        for length in shifts if arrays else sorted(_periods(formulas, COORDINATES[axis])):
            count = max(2, math.ceil(length / spacing - 1e-6))
            fits = 2 * length <= whole.length * (1 + _SAME)
            if whole.wraps:
                fits = fits and abs(math.remainder(whole.length, length)) < _SAME * length
            if (
                fits
                and all(_repeats(each, count) for each in arrays)
                and all(self._formula_repeats(each, axis, length) for each in formulas)
            ):
                return Span(length, count if arrays else max(count, 8), True)
        if is_along and not whole.wraps:
            raise NotPeriodic
        return whole

    def _formula_repeats(self, formula: sympy.Basic, axis: int, length: float) -> bool:
        """Compare at a random point of each cell, up to the cells that a period lies beyond."""
        grid, random = self._grid, np.random.default_rng(0)
        step = np.eye(grid.dim)[axis] * length
        points = grid.cell_coords.reshape(-1, grid.dim)
        points = points + grid.discretization * random.uniform(-0.5, 0.5, points.shape)
        points = points[points[:, axis] + length < grid.axes_bounds[axis][1]]
        function = to_function(formula, COORDINATES[: grid.dim])
        return _repeats(np.array([function(*each.T) for each in (points, points + step)]), 1)

    def _on_tiles(self, model: Model) -> Model:
        """Return the model with no ends, and with its even slopes written where they act."""
        slopes = {symbol(name): self._resolved(symbol(name)) for name in sorted(self._used)}
        slopes = {name: value for name, value in slopes.items() if _is_slope(value)}
        changes: dict[str, Any] = {
            "transitions": {each.label: each.rate.xreplace(slopes) for each in model.transitions},
            "fluxes": {name: flux.xreplace(slopes) for name, flux in model.fluxes.items()},
        }
        if model.boundaries:
            closed = tuple(
                axis for axis, span in zip("xy", self.spans, strict=False) if not span.wraps
            )
            kept = ("mask", *closed, *("*" if closed else ""))
            changes["boundaries"] = [
                each for each in model.boundaries if each.side.startswith(kept)
            ]
        return model.replace(requires={}, **changes)

    def _layout(self, fineness: int, copies: list[int]) -> tuple[pde.CartesianGrid, list[Any]]:
        """Return a grid, and along each axis the scenario's cell that each of its cells is in."""
        bounds, indices = [], []
        for (low, _), span, count in zip(self._grid.axes_bounds, self.spans, copies, strict=True):
            is_even = span.wraps and span.cells == 1
            own = np.arange(1 if is_even else span.cells * fineness) // fineness
            bounds.append([low, low + count * span.length / (fineness if is_even else 1)])
            indices.append(np.tile(own, count))
        grid = pde.CartesianGrid(
            bounds, list(map(len, indices)), periodic=[span.wraps for span in self.spans]
        )
        return grid, indices

    def misfit(self, fineness: int) -> float:
        """Return half a cell as a share of the period if a step falls inside a cell, or else 0."""
        grid, _ = self._layout(fineness, [1] * len(self.spans))
        centres = grid.cell_coords.reshape(-1, grid.dim)
        for step in sympy.Tuple(*self._formulas).atoms(*_STEPS):
            function = to_function(step, COORDINATES[: grid.dim])
            for reach in np.diag(0.4999 * grid.discretization):
                if np.any(function(*(centres - reach).T) != function(*(centres + reach).T)):
                    return 0.5 / int(np.compress(reach, grid.shape)[0])
        return 0.0

    def tile(self, fineness: int, copies: list[int]) -> Snapshot:
        """Return so many periods along each axis, with each cell split `fineness` times."""
        for name in self._refused:
            raise InputError(
                f"The speed of a model with `{name}` is not found in a periodic habitat or a "
                "strip. Measure it in a run with trackers.Front."
            )
        grid, indices = self._layout(fineness, copies)

        def cut(value: Any) -> Any:
            if isinstance(value, ByGroup):
                entries = np.fromiter(map(cut, parts_of(value)), object)
                return ByGroup(entries.reshape(value.entries.shape))
            if not isinstance(value, np.ndarray):
                return value
            sizes = value.shape[-grid.dim :]
            return value[..., *np.ix_(*(i % n for i, n in zip(indices, sizes, strict=True)))]

        equation = self._model.compile(
            grid,
            parameters={name: cut(self._values[name]) for name in self._used},
            scales={name: cut(self._scales[name]) for name in self._used & self._scales.keys()},
            mask=cut(self._mask),
        )
        state = equation.state(**{name: cut(value) for name, value in self._ahead.items()})
        return take_snapshot(equation, state, None)


def _repeats(values: np.ndarray, shift: int) -> bool:
    values = np.nan_to_num(np.asarray(values, float))
    return bool(
        np.abs(values[shift:] - values[:-shift]).max(initial=0) <= _SAME * np.abs(values).max()
    )


def _is_slope(value: sympy.Basic) -> bool:
    is_plain = set() < value.free_symbols <= {*COORDINATES} and value.is_polynomial()
    return bool(is_plain and sympy.total_degree(value) == 1)


def _formulas(node: sympy.Basic) -> Iterator[sympy.Basic]:
    """Yield the largest parts that hold coordinates alone, but for even slopes under `grad`."""
    if isinstance(node, grad | graddot):
        parts = [term for each in node.args for term in sympy.Add.make_args(each)]
        for part in parts:
            yield from () if _is_slope(part) else _formulas(part)
    elif set() < node.free_symbols <= {*COORDINATES} and _is_plain(node):
        yield node
    else:
        for part in node.args:
            yield from _formulas(part)


def _is_plain(node: sympy.Basic) -> bool:
    is_value = isinstance(node, sympy.Expr | sympy.logic.boolalg.Boolean)
    return is_value and not node.has(SpatialOperator)


def _periods(formulas: list[sympy.Basic], coordinate: sympy.Symbol) -> set[float]:
    """Return the periods of the waves and steps in formulas, and their multiples."""
    found = set()
    for turn, kinds in (
        (math.pi, (sympy.sin, sympy.cos, sympy.tan)),
        (1, (sympy.floor, sympy.ceiling)),
    ):
        for node in sympy.Tuple(*formulas).atoms(*kinds):
            slope = node.args[0].diff(coordinate)
            if slope.is_number and slope != 0:
                found |= {n * turn / abs(float(slope)) for n in range(1, _MOST_MULTIPLES + 1)}
    return found
