"""An equation frozen at one time, as a function of the densities that are free to change.

All that the analyses need of the compiler and the solvers goes through this file, and through
`autonomous`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pde
import scipy.sparse
import sympy
from scipy.sparse.linalg import LinearOperator

from ...compiler import (
    System,
    as_array,
    as_fields,
    cut_jacobian,
    delays_of,
    local_jacobian,
    needs_watching,
    numpy_rate,
    probe,
    reaction_rate,
    read_state,
    violation,
    warn_of_jumps,
    whole_jacobian,
)
from ...equation import Equation, system_of
from ...errors import ComputationError
from ...model import Boundary, grad, laplace, over_groups, parts_of, symbol, with_formulas
from ...solvers import Integrator, is_timed
from .autonomous import autonomous
from .linear import Linear

_SMALLEST_SHARE = 1e-9
# In the cube of the groups that mix, times what the factors of one density cost on the grid.
_MOST_WORK_OF_FACTORS = 2e7


def _finite(jacobian: Linear) -> Linear:
    with np.errstate(all="ignore"):
        if not np.isfinite(jacobian @ np.ones(jacobian.size)).all():
            raise ComputationError(
                "The rates have no finite derivative at this state, as happens to a root such as "
                "sqrt(I) at I = 0, or to I/N where cases enter an empty place or group. Use rates "
                "that are smooth there."
            )
    return jacobian


class SteadyProblem:
    """The unknowns are the `free` entries of a state, flattened. The others stay as in `fixed`.

    For each unknown, `rows` holds its compartment, and `lines` its compartment in its group.
    `places` counts the grid's cells, and `cells` those of all groups.
    """

    def __init__(
        self,
        system: System,
        t: float,
        free: np.ndarray | None = None,
        fixed: np.ndarray | None = None,
    ) -> None:
        self._system, self.t, self.model = system, t, system.model
        self.grid, self.scheme = system.settings.grid, system.settings.scheme
        self.cell_volume = float(np.prod(system.geometry.spacing))
        self.shape = (len(self.model.compartments), *system.geometry.shape)
        self.cells = int(np.prod(system.geometry.shape))
        inside = np.broadcast_to(system.geometry.inside(1.0) != 0, self.shape)
        self.free = inside if free is None else inside & free
        self.index = np.flatnonzero(self.free)
        self.places = int(np.prod(self.grid.shape))
        self.rows, self.lines = self.index // self.cells, self.index // self.places
        self._fixed = np.zeros(self.shape) if fixed is None else fixed

    @classmethod
    def of(cls, equation: Equation, t: float) -> SteadyProblem:
        """Return an equation as it is now. Later updates of it do not reach the problem.

        A limiter has no derivative in an even state, so analyses take the fitted flux under it.
        """
        system = system_of(equation)
        if system.settings.scheme == "limited":
            system = System(replace(system.settings, scheme="fitted"), system)
        return cls(system, t)

    @cached_property
    def inside(self) -> np.ndarray:
        """The cells of the grid that have an unknown."""
        return np.logical_or.reduce(self.free.reshape(-1, *self.grid.shape))

    def over_groups(self, data: np.ndarray) -> np.ndarray:
        """Return an array of [..., *groups, *grid] with its groups on one axis."""
        lead = data.shape[: data.ndim - len(self.shape) + 1]
        return data.reshape(*lead, -1, *self.grid.shape)

    def summed(self, data: np.ndarray) -> np.ndarray:
        """Return an array of [..., *groups, *grid], added up over the groups."""
        return self.over_groups(data).sum(axis=-1 - self.grid.dim)

    @property
    def is_timed(self) -> bool:
        """Whether the equations depend on the time."""
        matrices = self._system.settings.matrices.values()
        return is_timed(self._system) or any(map(callable, matrices))

    @property
    def has_lags(self) -> bool:
        """Whether the equations read the past. `rate` and `jacobian` take it to be the present."""
        return any(delay.tau > 0 for delay in delays_of(self._system).values())

    @property
    def moves_by_derivatives(self) -> bool:
        """Whether movement need not keep a total: a rate holds a derivative, or an edge is open."""
        rates = sympy.Tuple(*(each.rate for each in self.model.transitions))
        is_open = not all(each.is_closed for each in self.model.boundaries)
        return is_open or bool(sympy.Tuple(rates, *self.formulas).has(grad, laplace))

    def read(self, state: Any) -> np.ndarray:
        """Return a user's state as a checked array of its own, with 0 outside the domain."""
        data = np.where(self.free, as_array(self._system, state), 0.0)
        return read_state(self._system, data)

    def fields(self, data: np.ndarray) -> pde.FieldCollection:
        """Return a copy of a state, labelled with its compartments."""
        return as_fields(self._system, data)

    def integrator(self, data: np.ndarray) -> Integrator:
        """Return a run that starts from a state, and keeps the values of this moment."""
        system = autonomous(self._system, self.t) if self.is_timed else self._system
        return Integrator(lambda: system, data, self.t, "auto", None, 1e-6, None)

    def violation(self, x: np.ndarray) -> str | None:
        """Return the sentence with which the model forbids a state, if it does."""
        if not needs_watching(self._system):
            return None
        return violation(self._system, self.unpack(x), self.t, {})

    def warn_of_jumps(self, data: np.ndarray) -> None:
        """Warn, as a run would, of a jump across which the densities are only approximate."""
        warn_of_jumps(self._system, data, self.t)

    def ill_posed(self, x: np.ndarray) -> str | None:
        """Return the `violation` if it is backward diffusion, and not a model's own condition."""
        cause = self.violation(x) or ""
        is_own = any(cause.startswith(text.rstrip(".")) for text in self.model.requires.values())
        return cause if "ill-posed" in cause and not is_own else None

    @property
    def definitions(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The parameters that are given as expressions. Scales are left out; see `unscaled`."""
        values = self._system.settings.values.items()
        return {symbol(name): value for name, value in values if isinstance(value, sympy.Expr)}

    @property
    def formulas(self) -> list[sympy.Expr]:
        """The expressions among the values, also those of single groups."""
        parts = (
            part for value in self._system.settings.values.values() for part in parts_of(value)
        )
        return [each for each in parts if isinstance(each, sympy.Expr)]

    def unscaled(self) -> SteadyProblem:
        """Return the same problem, with the scale of each definition as a parameter in it.

        A value by group that follows the densities becomes a definition too.
        """
        settings = self._system.settings
        values, scales = with_formulas(self.model, settings.values), dict(settings.scales)
        for name, value in list(values.items()):
            if name in scales and isinstance(value, sympy.Expr) and value.free_symbols:
                factor = f"{name}_scale"
                while factor in {*values, *self.model.compartments, *self.model.kernels}:
                    factor += "_"
                values[name], values[factor] = value * symbol(factor), scales.pop(name)
        same = all(values[name] is value for name, value in settings.values.items())
        return self if same else self._changed(values=values, scales=scales)

    def with_transitions(self, rates: Mapping[str, sympy.Expr]) -> SteadyProblem:
        """Return the problem with other transitions, and the same fluxes and values."""
        return self._changed(model=self.model.replace(transitions=rates, requires={}))

    @property
    def value_names(self) -> set[str]:
        """The names that have a value."""
        return set(self._system.settings.values)

    def with_boundaries(
        self, boundaries: tuple[Boundary, ...], values: Mapping[str, float]
    ) -> SteadyProblem:
        """Return the problem with other boundary conditions, and the further values they need."""
        model = self.model.replace(boundaries=boundaries)
        return self._changed(model=model, values={**self._system.settings.values, **values})

    def _changed(self, **changes: Any) -> SteadyProblem:
        system = System(replace(self._system.settings, **changes), self._system)
        return SteadyProblem(system, self.t, self.free, self._fixed)

    def span(self, expression: sympy.Expr) -> tuple[float, float] | None:
        """Return an expression's least and greatest finite value in the fixed state, if any."""
        with np.errstate(all="ignore"):
            if isinstance(expression, over_groups):
                values = self._column_sums(*expression.args)
            else:
                values = probe(self._system, expression, self._fixed, self.t)
        values = values[..., self.inside]
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if values.size else None

    def _column_sums(self, rate: sympy.Expr, density: sympy.Symbol) -> np.ndarray:
        sums = []
        for group in np.ndindex(self.model.groups.shape):
            data = self._fixed.copy()
            data[self.model.compartments.index(density.name)][group] = self.inside
            sums.append(self.summed(probe(self._system, rate, data, self.t)))
        return np.array(sums)

    def within(self, entries: np.ndarray, fixed: np.ndarray | None = None) -> SteadyProblem:
        """Return the problem in which only some entries of a state are free."""
        return SteadyProblem(self._system, self.t, self.free & entries, fixed)

    def part(self, names: Iterable[str], fixed: np.ndarray | None = None) -> SteadyProblem:
        """Return the problem in which only some compartments are free."""
        chosen = np.isin(self.model.compartments, list(names))
        return self.within(chosen.reshape(-1, *[1] * (len(self.shape) - 1)), fixed)

    def among(self, names: Iterable[str]) -> np.ndarray:
        """Return which unknowns belong to some compartments."""
        return np.isin(self.model.compartments, list(names))[self.rows]

    def like_people(self) -> np.ndarray:
        """Return unknowns that follow the people of the fixed state, and miss no cell."""
        is_people = ~np.isin(self.model.compartments, self.model.auxiliary)
        people = self.summed(np.abs(self._fixed[is_people])).sum(axis=0)
        people = self.pack(np.broadcast_to(people, self.shape))
        return np.maximum(people / people.max(), 1e-100) if people.any() else np.ones(len(people))

    def pack(self, data: np.ndarray) -> np.ndarray:
        """Return the unknowns of a state."""
        return data.reshape(-1)[self.index]

    def unpack(self, x: np.ndarray) -> np.ndarray:
        """Return the state with these unknowns."""
        data = self._fixed.astype(x.dtype, order="C")
        data.reshape(-1)[self.index] = x
        return data

    def largest(self, x: np.ndarray) -> np.ndarray:
        """Return the largest magnitude in each line."""
        data = np.zeros((self.free.size // self.places, self.places))
        data.reshape(-1)[self.index] = np.abs(x)
        return data.max(axis=1)

    def sizes(self, *states: np.ndarray) -> np.ndarray:
        """Return a scale for each unknown: its line's size, or if empty the largest one."""
        own = np.max([self.largest(x) for x in states], axis=0)
        overall = own.max() or 1.0
        return np.where(own > 0, np.maximum(own, _SMALLEST_SHARE * overall), overall)[self.lines]

    def whole_rate(self, x: np.ndarray) -> np.ndarray:
        """Return the rate of change of every density, free or not."""
        with np.errstate(all="ignore"):
            return numpy_rate(self._system, self.unpack(x), self.t)

    def rate(self, x: np.ndarray) -> np.ndarray:
        """Return the rate of change of the unknowns."""
        return self.pack(self.whole_rate(x))

    def reactions(self, x: np.ndarray, *, edges: bool = False) -> np.ndarray:
        """Return the part of `rate` that the transitions make, and if asked the `edges`."""
        with np.errstate(all="ignore"):
            return self.pack(reaction_rate(self._system, self.unpack(x), self.t, edges=edges))

    def jacobian(
        self,
        x: np.ndarray,
        transitions: Iterable[str] | None = None,
        *,
        transport: bool = True,
        sparse: bool = False,
    ) -> Linear:
        """Return the derivative of `rate`, or of some transitions with or without the fluxes.

        Many groups on a large grid would fill its factors. Their mixing is then left out of the
        local part, as convolutions are, unless that is wanted `sparse`.
        """
        labels = None if transitions is None else tuple(transitions)
        matrix_free = not sparse and self._is_too_dense
        arguments = (self._system, self.unpack(x), self.t, labels, transport, matrix_free)
        with np.errstate(all="ignore"):
            local, is_whole = local_jacobian(*arguments)
            whole = None if is_whole else self._restricted(whole_jacobian(*arguments), self.index)
        if len(self.index) < local.shape[0]:
            local = local[self.index][:, self.index]
        local.eliminate_zeros()
        jacobian = _finite(Linear(local, whole))
        if whole is not None:
            # The convolutions may act on none of these unknowns, as on the healthy alone.
            probe = np.random.default_rng(0).random(jacobian.size)
            if (np.abs(jacobian.distant(probe)) <= 1e-15 * (abs(local) @ probe)).all():
                return Linear(local)
        return jacobian

    @cached_property
    def _is_too_dense(self) -> bool:
        if not self.model.groups or not (self.model.fluxes or self.moves_by_derivatives):
            return False
        work = int(self.inside.sum()) ** (1.5 if self.grid.dim == 2 else 1)
        return self.model.groups.count**3 * work > _MOST_WORK_OF_FACTORS

    def cut_jacobian(self, x: np.ndarray) -> tuple[Linear, list[float], np.ndarray]:
        """Return the Jacobian that is cut open at the lags, their lengths, and each entry's block.

        The unknowns are followed by each lag in every cell of the domain.
        """
        with np.errstate(all="ignore"):
            local, whole, taus = cut_jacobian(self._system, self.unpack(x), self.t)
        inside = np.flatnonzero(self._system.geometry.inside(1.0))
        lags = self.cells * (self.shape[0] + np.arange(len(taus)))[:, None] + inside
        index = np.r_[self.index, lags.ravel()]
        whole = None if whole is None else self._restricted(whole, index)
        return _finite(Linear(local[index][:, index], whole)), taus, index // self.cells

    def pace(self, x: np.ndarray) -> float:
        """Return the rate of the fastest process that can make a disturbance grow or oscillate.

        That is the spectral radius of R + G·R, for the strengths R of the reactions and the gains G
        of taxis. It is at least d/L², the rate at which diffusion crosses the domain.
        """
        reactions, fluxes = self.jacobian(x, transport=False), self.jacobian(x, ())
        reacting, moving = self._strengths(reactions), self._strengths(fluxes)
        # Taxis towards a signal multiplies its production by the ratio of taxis to its diffusion.
        own = np.diag(moving)
        cross = moving - np.diag(own)
        damping = own + np.sqrt(cross * reacting.T)
        gain = np.divide(cross, damping, out=np.zeros_like(cross), where=damping > 0)
        fastest = np.abs(np.linalg.eigvals(reacting + gain @ reacting)).max()
        crossing = own.max() / max(self.grid.shape) ** 2
        return float(max(fastest, crossing)) or 1.0

    def _strengths(self, jacobian: Linear) -> np.ndarray:
        """How strongly each compartment, by column, acts on each other one."""
        magnitudes, columns = abs(jacobian.local), []
        for row in range(self.shape[0]):
            ones = (self.rows == row).astype(float)
            columns.append(self.largest(magnitudes @ ones + np.abs(jacobian.distant(ones))))
        return np.reshape(columns, (len(columns), len(columns), -1)).max(axis=2).T

    def _restricted(self, whole: LinearOperator, index: np.ndarray) -> LinearOperator:
        size, count = whole.shape[0], len(index)
        entries = (np.ones(count), (index, np.arange(count)))
        spread = scipy.sparse.csr_array(entries, shape=(size, count))
        return LinearOperator(
            (count, count),
            lambda v: whole.matvec(spread @ v)[index],
            lambda v: whole.rmatvec(spread @ v)[index],
            dtype=float,
        )
