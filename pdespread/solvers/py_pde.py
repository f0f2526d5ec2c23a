"""Our steppers as a solver that py-pde's `Controller` runs."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pde.solvers.base import SolverBase
from pde.trackers.base import TrackerBase, TrackerCollection

from ..errors import InputError, PdespreadWarning
from ..model import Model
from .choice import read_options
from .customised import refuse_customised


class Solver(SolverBase):
    """Steps a pdespread equation, landing exactly on the times of py-pde's trackers.

    Args:
        pde: The equation, from `Model.compile`.
        method: "auto", "rosenbrock", "rk45", "rkc", "euler" or "rk4".
        rtol: The error allowed in a step, as a share of each compartment's largest density.
        atol: If given, the error allowed in each cell is atol + rtol·|u| instead.
        backend: "auto" or "numba", which is what the steppers are compiled with. "numpy" gives a
            warning and runs the same code. py-pde's other backends are refused.
    """

    name = "pdespread"

    def __init__(
        self,
        pde: Any,
        *,
        method: str = "auto",
        rtol: float = 1e-6,
        atol: float | None = None,
        backend: Any = "auto",
    ) -> None:
        if not hasattr(pde, "integrator"):
            raise InputError("This solver steps equations from pdespread's Model.compile only.")
        read_options(method, 1.0, rtol, atol)
        refuse_customised(pde)
        _check_backend(getattr(backend, "name", backend))
        super().__init__(pde, backend="numpy")
        self._options = {"solver": method, "rtol": rtol, "atol": atol}
        # Under a bare `Controller`, pdespread's trackers learn the model and the mask from this.
        self.info["pdespread"] = RunFacts.of(pde.model, mask=pde.mask)

    def make_stepper(self, state: Any, dt: float | None = None) -> Callable[..., float]:
        """Make the function that py-pde's `Controller` calls between trackers.

        Args:
            state: An example of the state. It is not used.
            dt: A fixed step. Without it, the tolerances set the steps.

        Returns:
            A function of a state, its time and a later time. It advances the state in place, and
            returns the time that it reached.
        """
        integrator: Any = None
        handed_back: Any = None
        # info["dt"] stays unset: the controller would call trackers up to dt/2 early.
        self.info.update(steps=0, dt_adaptive=dt is None, stochastic=False)

        def stepper(state: Any, t_start: float, t_end: float) -> float:
            nonlocal integrator, handed_back
            if integrator is None:
                integrator = self.pde.integrator(state, t_start, dt=dt, **self._options)
            elif t_start != integrator.t or not np.array_equal(state.data, handed_back):
                history = integrator.history if t_start == integrator.t else None
                integrator.reset(state, t_start, history=history)
            try:
                integrator.advance(t_end)
            except KeyboardInterrupt:
                # The controller swallows this, and returns the state as if the run were complete.
                warnings.warn(
                    f"The run was interrupted, and returns the state at t = {integrator.t:g}.",
                    PdespreadWarning,
                    stacklevel=2,
                )
                raise
            finally:
                handed_back = integrator.data.reshape(state.data.shape)
                state.data[...] = handed_back
                self.info.update(integrator.info, t=integrator.t)
            return integrator.t

        return stepper


def _check_backend(name: Any) -> None:
    mend = "Leave backend out, or use one of py-pde's solvers, such as solver='runge-kutta'."
    if name == "numpy":
        message = f"backend='numpy' has no effect: pdespread's solvers run on numba. {mend}"
        warnings.warn(message, PdespreadWarning, stacklevel=5)
    elif name not in ("auto", "numba"):
        raise InputError(f"pdespread's solvers cannot run on backend={name!r}. {mend}")


class RunFacts(dict[str, Any]):
    """What trackers are told about a run, as `info["pdespread"]`.

    py-pde's storages write all of `info` as JSON. So the items are plain names, and the objects
    that pdespread's trackers need travel beside them, in `objects`.
    """

    objects: dict[str, Any]

    @classmethod
    def of(cls, model: Model, **others: Any) -> RunFacts:
        """Return the facts of a model's run. The `others` are `mask`, `crs` and `last_switch`."""
        facts = cls(model=model.name, compartments=list(model.compartments))
        facts.objects = {"model": model, **others}
        return facts


def introduced(tracker: Any, facts: RunFacts) -> TrackerCollection:
    """Return trackers that will find `facts` in their `info`, whichever solver runs."""
    return TrackerCollection([_Introduction(facts), *TrackerCollection.from_data(tracker).trackers])


class _Introduction(TrackerBase):
    def __init__(self, facts: RunFacts) -> None:
        super().__init__()
        self._facts = facts

    def initialize(self, field: Any, info: Any = None) -> float:
        info["pdespread"] = self._facts
        return np.inf

    def handle(self, field: Any, t: float) -> None:
        """Never due."""
