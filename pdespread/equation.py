"""A model on a grid, as a py-pde equation."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numba
import numpy as np
import pde

from .compiler import (
    UNCHANGED,
    Settings,
    System,
    as_array,
    as_fields,
    build_state,
    check_signs,
    needs_watching,
    numpy_rate,
    probe,
    rate_constants,
    rate_kernel,
    whole_jacobian,
)
from .errors import InputError, suggest
from .limits import check_cells
from .model import Model, as_table, parse
from .solvers import (
    COMPILED_RATES,
    NUMPY_RATE,
    ByReference,
    Integrator,
    Lookout,
    RunFacts,
    Workspace,
    introduced,
    last_jump,
    read_solver,
    refuse_customised,
    refuse_unused,
    replaced,
    watching_hook,
)


class Equation(pde.PDEBase):
    """A model with a grid and values, ready to solve. Nothing crosses its walls.

    A value is a number, an array over the grid, or an expression in x, y, t and other names.

    Args:
        model: The model.
        grid: A `pde.CartesianGrid` in 1D or 2D. Its axes may be periodic.
        parameters: The value of each name that the model uses.
        maps: More values. By custom, these are the ones that vary in space.
        mask: Where the domain is, as an array or a condition. Other cells take no part.
        scales: For a name, a factor on its value wherever it is used. This is how zones act.
        kernels: For a kernel, a visiting matrix or a function of t that returns one.
        scheme: "fitted" for Scharfetter–Gummel fluxes, or "central" for arithmetic means.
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
    ) -> None:
        super().__init__()
        if not isinstance(grid, pde.CartesianGrid) or grid.dim > 2:
            raise InputError("The grid must be a pde.CartesianGrid in one or two dimensions.")
        check_cells(int(np.prod(grid.shape, dtype=object)))
        self.model, self.grid = model, grid
        settings = Settings(model, grid, scheme, matrices=dict(as_table(kernels, "kernels")))
        self._adopt(settings.changed(parameters, maps, scales, mask), None)

    def _adopt(self, settings: Settings, previous: System | None) -> None:
        system = System(settings, previous)
        check_signs(system)
        system.once(rate_constants)
        self._system = system

    def update(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        maps: Mapping[str, Any] | None = None,
        scales: Mapping[str, Any] | None = None,
        mask: Any = UNCHANGED,
    ) -> None:
        """Change some values. If one is invalid, none changes. A scale of None is removed.

        Nothing is compiled, unless a name changes between a number, a map and a function of time
        or of the state, or a mask comes or goes.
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
        """Return a state from a number, array or expression for each compartment, 0 by default."""
        return as_fields(self._system, build_state(self._system, densities))

    def rate(self, state: Any, t: float = 0.0) -> np.ndarray:
        """Return the rate of change of a state, from the compiled kernel."""
        system, data = self._system, as_array(self._system, state)
        workspaces = self._cache.setdefault("workspaces", threading.local())
        if not hasattr(workspaces, "own") or not workspaces.own.fits(system):
            workspaces.own = Workspace(system, 2)
        workspaces.own.connect(system)
        workspaces.own.store(0, data)
        return np.array(workspaces.own.find_rate(float(t)), order="C")

    def evaluate(self, expression: Any, state: Any, t: float = 0.0) -> np.ndarray:
        """Return any expression that could be a rate, in each cell of a state."""
        return probe(self._system, parse(expression), as_array(self._system, state), t)

    def jacobian(
        self,
        state: Any,
        t: float = 0.0,
        *,
        transitions: Iterable[str] | None = None,
        transport: bool = True,
    ) -> Any:
        """Return the exact Jacobian of `rate`, over the flattened state.

        It is a SciPy sparse array, or a `LinearOperator` if the model has a convolution. To get a
        part of it, list `transitions` by their labels, or leave out the `transport`.
        """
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
        """Return an object that advances a state on demand. The options are those of `solve`."""
        refuse_customised(self)
        return Integrator(lambda: self._system, state, t, solver, dt, rtol, atol)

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
        """Solve as `pde.PDEBase.solve` does, and return the final state.

        The solvers "auto", "rosenbrock", "rk45", "rkc", "rk4" and "euler" are pdespread's own, and
        take `rtol` and `atol`, or a fixed step `dt`. Any other name or class is py-pde's, and so is
        "euler" with py-pde's option `adaptive`.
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
        if tracker is not None:
            calm = last_jump(self._system, start, end)
            tracker = introduced(tracker, RunFacts.of(self.model, mask=self.mask, last_switch=calm))
        return super().solve(state, t_range, dt, tracker, solver=solver, **options)

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        """Return the rate of change as fields, computed with plain NumPy."""
        rate = state.copy()
        rate.data[...] = numpy_rate(self._system, as_array(self._system, state), t).reshape(
            state.data.shape
        )
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., np.ndarray]:
        """Return the compiled rate in a form that py-pde's own solvers can call."""
        name = getattr(backend, "name", backend)
        as_array(self._system, state)
        fields = state.copy()
        has_own_rate = replaced(self, NUMPY_RATE) and not replaced(self, *COMPILED_RATES)

        def rate(data: np.ndarray, t: float) -> np.ndarray:
            if has_own_rate:
                fields.data = data
                return np.array(self.evolution_rate(fields, t).data, dtype=float, order="C")
            return self.rate(data, t).reshape(data.shape)

        if name.startswith("numpy"):
            return rate
        if not name.startswith("numba"):
            raise NotImplementedError(f"pdespread's kernels do not run on the '{name}' backend.")
        array = numba.types.Array(numba.float64, state.data.ndim, "C")
        in_python = ByReference(rate)

        # Going back through Python costs microseconds, and lets `update` reach a compiled stepper.
        def from_numba(data: np.ndarray, t: float) -> np.ndarray:
            with numba.objmode(result=array):
                result = in_python(data, t)
            return result

        return from_numba

    def make_post_step_hook(self, state: Any, backend: Any = "numpy") -> tuple[Any, None]:
        """Return the hook that stops py-pde's own solvers at a state that is not allowed.

        Args:
            state: An example of the state.
            backend: The py-pde backend that will call the hook, or its name.

        Returns:
            The hook, and None because it keeps no data.

        Raises:
            NotImplementedError: If there is nothing to check. py-pde then calls no hook.
        """
        if not needs_watching(self._system):
            raise NotImplementedError("This equation has no hook.")
        return watching_hook(Lookout(lambda: self._system).follow, backend), None

    def determine_backend(self, state: Any, backend: Any = "auto", **options: Any) -> Any:
        """Choose a backend as py-pde does, but refuse one that would skip a subclass's rate."""
        chosen = super().determine_backend(state, backend, **options)
        if not chosen.name.startswith("numba") and not replaced(self, NUMPY_RATE):
            for name in replaced(self, *COMPILED_RATES):
                raise InputError(
                    f"backend='{chosen.name}' never calls the {name} of {type(self).__name__}. "
                    "Define evolution_rate as well, or use backend='numba'."
                )
        return chosen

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
