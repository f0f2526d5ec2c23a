"""A model on a grid, as a py-pde equation."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pde

from .compiler import (
    UNCHANGED,
    Settings,
    System,
    as_array,
    as_fields,
    build_state,
    check_boundaries,
    check_signs,
    delays_of,
    probe,
    rate_constants,
    rate_kernel,
    refuse_delays,
    warn_of_jumps,
    whole_jacobian,
    with_travel,
)
from .errors import InputError, PdespreadWarning, suggest
from .limits import check_cells
from .model import Model, as_table, parse
from .solvers import (
    Integrator,
    RunFacts,
    Solver,
    StockEquation,
    Workspace,
    introduced,
    last_jump,
    read_solver,
    refuse_customised,
    refuse_unused,
)


class Equation(StockEquation):
    """A model with a grid and values, ready to solve.

    A value is a number, an array over the grid, or an expression in x, y, t and other names.
    With groups, it may also be a table such as {"age": [0.2, 0.1]}, or a matrix for `mix`.

    Args:
        model: The model.
        grid: A `pde.CartesianGrid` in 1D or 2D. Its axes may be periodic.
        parameters: The value of each name that the model uses.
        maps: More values. By custom, these are the ones that vary in space.
        mask: Where the domain is, as an array or a condition. Other cells take no part.
        scales: For a name, a factor on its value wherever it is used. This is how zones act.
        kernels: For a kernel, a visiting matrix, a function of t that returns one, or a table of
            `flows` and `regions`.
        scheme: "fitted" for Scharfetter–Gummel fluxes, "limited" to keep shapes in a strong drift,
            or "central" for arithmetic means.
        habitat: The cells that belong to the domain even while `mask` leaves them out, as an
            array. They are then walls, beside which a condition on "mask" does not hold.
    """

    def __init__(
        self,
        model: Model,
        grid: pde.CartesianGrid,
        *,
        parameters: Mapping[str, Any] | None = None,
        maps: Mapping[str, Any] | None = None,
        mask: Any = None,
        scales: Mapping[str, Any] | None = None,
        kernels: Mapping[str, Any] | None = None,
        scheme: str = "fitted",
        habitat: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(grid, pde.CartesianGrid) or grid.dim > 2:
            raise InputError("The grid must be a pde.CartesianGrid in one or two dimensions.")
        check_cells(int(np.prod(grid.shape, dtype=object)))
        self.model, self.grid = model, grid
        settings = Settings(model, grid, scheme, matrices=dict(as_table(kernels, "kernels")))
        if habitat is not None:
            settings = replace(settings, habitat=settings.changed({}, {}, {}, habitat).mask)
        scales = dict(as_table(scales, "scales"))
        of_flows = {name: scales.pop(name) for name in scales.keys() & settings.matrices.keys()}
        settings = with_travel(settings.changed(parameters, maps, scales, mask))
        self._adopt(settings.changed({}, {}, of_flows, UNCHANGED) if of_flows else settings, None)

    def _adopt(self, settings: Settings, previous: System | None) -> None:
        system = System(settings, previous)
        check_signs(system)
        check_boundaries(system, is_new=previous is None)
        delays_of(system)
        system.once(rate_constants)
        self._system, self.model = system, system.model

    def update(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        maps: Mapping[str, Any] | None = None,
        scales: Mapping[str, Any] | None = None,
        mask: Any = UNCHANGED,
    ) -> None:
        """Change some values. If one is invalid, none changes.

        The rate is not compiled again, unless a name changes between a number, a map and a function
        of time or of the state, or a mask comes or goes.

        Args:
            parameters: New values, by name.
            maps: More new values.
            scales: For a name, a new factor on its value, or None to remove the factor.
            mask: The new domain, or None for the whole grid. By default it stays as it is.
        """
        settings = self._system.settings.changed(parameters, maps, scales, mask)
        for name in settings.values.keys() - self.values.keys():
            if not settings.mentions(name):
                raise InputError(
                    f"The equation has no parameter '{name}'.{suggest(name, self.values)}"
                )
        self._adopt(settings, self._system)

    @property
    def values(self) -> Mapping[str, Any]:
        """The value given for each name, before any scale."""
        return MappingProxyType(self._system.settings.values)

    @property
    def mask(self) -> np.ndarray | None:
        """The cells of the domain, or None if it is the whole grid."""
        return self._system.settings.mask

    @property
    def source(self) -> str:
        """The generated code that computes the rate of change."""
        return self._system.scheme.once(rate_kernel).source

    def state(self, /, **densities: Any) -> pde.FieldCollection:
        """Build a state.

        Args:
            **densities: A number, an array or an expression for each compartment, by its name.
                One that is left out is 0. A table such as {"age": [1, 0]} gives one for each group.

        Returns:
            A field for each compartment, in the model's order. With groups, there is one for each
            group of each compartment, with a label such as "I[child]".
        """
        return as_fields(self._system, build_state(self._system, densities))

    def array(self, state: Any) -> np.ndarray:
        """Give a state's groups their own axes, which py-pde's fields do not have.

        Args:
            state: Fields, or their `data`.

        Returns:
            The densities, indexed [compartment, *groups, x, y].
        """
        return as_array(self._system, state)

    def rate(self, state: Any, t: float = 0.0) -> np.ndarray:
        """Compute the rate of change with the compiled kernel.

        Args:
            state: Fields, or an array indexed [compartment, *groups, x, y].
            t: The time.

        Returns:
            ∂u/∂t, indexed [compartment, *groups, x, y].
        """
        system, data = self._system, as_array(self._system, state)
        workspaces = self._cache.setdefault("workspaces", threading.local())
        if not hasattr(workspaces, "own") or not workspaces.own.fits(system):
            workspaces.own = Workspace(system, 2)
        workspaces.own.connect(system)
        workspaces.own.store(0, data)
        return np.array(workspaces.own.find_rate(float(t)), order="C")

    def evaluate(self, expression: Any, state: Any, t: float = 0.0) -> np.ndarray:
        """Compute an expression in each cell of a state.

        Args:
            expression: Anything that could be a rate of the model, as text or SymPy.
            state: Fields, or an array indexed [compartment, *groups, x, y].
            t: The time.

        Returns:
            An array indexed [*groups, x, y].
        """
        data = as_array(self._system, state)
        return probe(self._system, parse(expression), data, t, is_steady=False)

    def jacobian(
        self,
        state: Any,
        t: float = 0.0,
        *,
        transitions: Iterable[str] | None = None,
        transport: bool = True,
    ) -> Any:
        """Compute the exact Jacobian of `rate`, over the flattened state.

        Args:
            state: Fields, or an array indexed [compartment, *groups, x, y].
            t: The time.
            transitions: The labels of the transitions to include, such as "S -> I". By default,
                all are included.
            transport: Whether to include the fluxes.

        Returns:
            A SciPy sparse array, or a `LinearOperator` if the model has a convolution.
        """
        refuse_delays(self._system, "A Jacobian", "Ask a steady state for its stability instead.")
        transitions = [transitions] if isinstance(transitions, str) else transitions
        labels = None if transitions is None else tuple(transitions)
        known = [each.label for each in self.model.transitions]
        for label in set(labels or ()) - set(known):
            raise InputError(f"The model has no transition '{label}'.{suggest(label, known)}")
        return whole_jacobian(self._system, as_array(self._system, state), t, labels, transport)

    def integrator(
        self,
        state: Any,
        t: float = 0.0,
        *,
        solver: str = "auto",
        dt: float | None = None,
        rtol: float = 1e-6,
        atol: float | None = None,
    ) -> Integrator:
        """Start a run that you advance yourself.

        Args:
            state: The first state, as fields or as an array indexed [compartment, *groups, x, y].
            t: The time of that state.
            solver: "auto", "rosenbrock", "rk45", "rkc", "rk4" or "euler".
            dt: A fixed step. Without it, the tolerances set the steps.
            rtol: The error allowed in a step, as a share of each compartment's largest density.
            atol: If given, the error allowed in each cell is atol + rtol·|u| instead.

        Returns:
            An integrator, whose `advance` steps to a given time.

        Raises:
            InputError: If the state is ill-posed, or a subclass has changed the equation.
        """
        refuse_customised(self)
        integrator = Integrator(lambda: self._system, state, t, solver, dt, rtol, atol)
        if t != 0 and any(delay.tau > 0 for delay in delays_of(self._system).values()):
            warnings.warn(
                f"This run starts at t = {t:g}, and its lags take the state to have stood still "
                "until then. To continue an earlier run, advance one integrator through both.",
                PdespreadWarning,
                stacklevel=2,
            )
        return integrator

    def solve(
        self,
        state: Any,
        t_range: float | tuple[float, float],
        dt: float | None = None,
        tracker: Any = "auto",
        *,
        solver: Any = "auto",
        **options: Any,
    ) -> Any:
        """Run the equation, as `pde.PDEBase.solve` does.

        Args:
            state: The first state, as fields or as an array indexed [compartment, *groups, x, y].
            t_range: The last time, or the first and the last.
            dt: A fixed step. Without it, the solver chooses its steps.
            tracker: One or more of py-pde's or pdespread's trackers, or None. "auto" gives
                py-pde's progress bar and its check for values that are not finite.
            solver: pdespread's "auto", "rosenbrock", "rk45", "rkc", "rk4" or "euler". Any other
                name or class is py-pde's, and so are "auto" and "euler" with `adaptive`.
            **options: `rtol` and `atol` as in `integrator`, or the options of py-pde's solver.
                Also py-pde's `adaptive`, `backend` and `ret_info`.

        Returns:
            The last state as fields. With `ret_info=True`, a pair of it and the diagnostics.

        Raises:
            InputError: If the solver would ignore an option or a subclass's method, or the first
                state is ill-posed.
            BlowUpError: If the run cannot go on. It carries the last good state.
        """
        data = as_array(self._system, state)
        if not isinstance(state, pde.ScalarField | pde.FieldCollection):
            state = as_fields(self._system, data)
        elif state.dtype != data.dtype:
            state = state.copy(dtype=data.dtype)
        times = np.atleast_1d(np.asarray(t_range, dtype=float))
        start, end = times[0] if len(times) > 1 else 0.0, times[-1]
        # A tracker may end a run that has no end of its own.
        if not (-np.inf < start <= end and (end < np.inf or tracker is not None)):
            raise InputError(f"t_range must be finite and run forwards, not {t_range!r}.")
        refuse_unused(self)
        solver, dt, options = read_solver(solver, dt, options, lambda: self._system)
        if not (isinstance(solver, type) and issubclass(solver, Solver)):
            # Our own solver leaves this to its integrator.
            warn_of_jumps(self._system, data, start)
        if tracker is not None:
            calm = last_jump(self._system, start, end)
            tracker = introduced(tracker, RunFacts.of(self.model, mask=self.mask, last_switch=calm))
        return super().solve(state, t_range, dt, tracker, solver=solver, **options)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_system": self._system.settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._adopt(state["_system"], None)

    def __repr__(self) -> str:
        return f"<Equation of {self.model!r} on {' x '.join(map(str, self.grid.shape))} cells>"

    def _repr_latex_(self) -> str:
        return self.model._repr_latex_()


def system_of(equation: Equation) -> System:
    """Return the compiler's view of an equation, for pdespread's other packages."""
    refuse_customised(equation, "pdespread's analyses")
    return equation._system
