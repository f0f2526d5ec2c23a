"""The methods through which py-pde's own solvers read an equation."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde

from ..compiler import System, as_array, needs_watching, numpy_rate, refuse_delays
from ..errors import InputError
from .customised import COMPILED_RATES, NUMPY_RATE, replaced
from .lookout import Lookout
from .stock import ByReference, watching_hook

_NO_PAST = "A solver or a rate of py-pde", 'Use solve with solver="auto", "rk45", "rkc" or "rk4".'


class StockEquation(pde.PDEBase):
    """The base of `Equation` that gives py-pde's solvers a rate, a hook and a backend."""

    _system: System

    @abstractmethod
    def rate(self, state: Any, t: float = 0.0) -> np.ndarray:
        """Compute the rate of change with the compiled kernel."""

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        """Compute the rate of change with plain NumPy.

        Args:
            state: The fields.
            t: The time.

        Returns:
            ∂u/∂t, as fields like those of the state.
        """
        refuse_delays(self._system, *_NO_PAST)
        rate = state.copy()
        rate.data[...] = numpy_rate(self._system, as_array(self._system, state), t).reshape(
            state.data.shape
        )
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., np.ndarray]:
        """Give py-pde's own solvers the compiled rate, or a subclass's `evolution_rate`.

        Args:
            state: An example of the state, as fields.
            backend: py-pde's numpy or numba backend, or its name.

        Returns:
            A function of a state's array and the time, which returns ∂u/∂t.
        """
        refuse_delays(self._system, *_NO_PAST)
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
        """Choose a backend as py-pde does, but refuse one that would skip a subclass's rate.

        Args:
            state: An example of the state, as fields.
            backend: A backend, its name, or "auto".
            **options: py-pde's further options, such as `use_mpi`.

        Returns:
            The backend.
        """
        chosen = super().determine_backend(state, backend, **options)
        if not chosen.name.startswith("numba") and not replaced(self, NUMPY_RATE):
            for name in replaced(self, *COMPILED_RATES):
                raise InputError(
                    f"backend='{chosen.name}' never calls the {name} of {type(self).__name__}. "
                    "Define evolution_rate as well, or use backend='numba'."
                )
        return chosen
