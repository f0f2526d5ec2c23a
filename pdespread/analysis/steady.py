"""Steady states."""

from __future__ import annotations

import warnings
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BlowUpError, ComputationError, InputError, PdespreadWarning
from . import settling
from .disease_free import count_neutral, find_disease_free, healthy_names, is_disease_free
from .numerics import NoConvergence, find_totals, newton
from .snapshot import Snapshot, take_snapshot
from .stability import Stability, find_stability

if TYPE_CHECKING:
    import pde
    from matplotlib.figure import Figure

    from ..equation import Equation
    from ..files import PathLike
    from ..scenario import Scenario
    from .analysis_figure import FigureRow

_MOST_EIGENVALUES = 50


class SteadySolution:
    """A steady state. It has converged, and no density of people in it is negative.

    `steady_state` and `disease_free_state` make it, and `continuation` one for each point.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._stability: dict[int, Stability] = {}

    @property
    def state(self) -> pde.FieldCollection:
        """A copy of the densities, labelled with their compartments."""
        return self._snapshot.problem.fields(self._snapshot.data)

    @property
    def totals(self) -> dict[str, float]:
        """The integral of each compartment, summed over any groups."""
        volume = self._snapshot.problem.cell_volume
        pairs = zip(self._snapshot.model.compartments, self._snapshot.data, strict=True)
        return {name: float(density.sum() * volume) for name, density in pairs}

    @property
    def means(self) -> dict[str, float]:
        """The mean of each compartment over the domain, summed over any groups."""
        problem = self._snapshot.problem
        pairs = zip(problem.model.compartments, problem.summed(self._snapshot.data), strict=True)
        return {name: float(density[problem.inside].mean()) for name, density in pairs}

    @property
    def by_group(self) -> dict[str, dict[str, float]]:
        """For each group, the integral of each compartment. Without groups, the table is empty."""
        problem, model = self._snapshot.problem, self._snapshot.model
        sums = self._snapshot.data.reshape(problem.shape[0], -1, problem.places).sum(axis=2)
        return {
            label: dict(zip(model.compartments, own.tolist(), strict=True))
            for label, own in zip(model.groups.labels(), sums.T * problem.cell_volume, strict=True)
            if model.groups
        }

    @property
    def disease_free(self) -> bool:
        """Whether the infected compartments are empty."""
        return is_disease_free(self._snapshot.problem, self._snapshot.x)

    @cached_property
    def ill_posed(self) -> str | None:
        """Where and why diffusion runs backwards in this state, or None if it does not."""
        return self._snapshot.problem.ill_posed(self._snapshot.x)

    @cached_property
    def residual(self) -> float:
        """The largest rate of change that is left, over the size of its compartment."""
        problem, x = self._snapshot.problem, self._snapshot.x
        return float(np.abs(problem.rate(x) / problem.sizes(x)).max())

    def stability(self, *, count: int = 6) -> Stability:
        """Find whether small disturbances die out, from the eigenvalues of the Jacobian.

        Args:
            count: The most eigenvalues to find, from 1 to 50.

        Returns:
            The `verdict`, the `growth_rate`, the leading `eigenvalues` and the first one's `mode`.
        """
        if not isinstance(count, Integral) or not 1 <= count <= _MOST_EIGENVALUES:
            raise InputError(f"count must be from 1 to {_MOST_EIGENVALUES}, not {count!r}.")
        if count not in self._stability:
            self._stability[count] = find_stability(self._snapshot.problem, self._snapshot.x, count)
        return self._stability[count]

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the densities and the leading eigenvalues.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from .analysis_figure import draw_page

        return draw_page([self._figure_row()], path, force)

    def _figure_row(self) -> FigureRow:
        from .analysis_figure import FigureRow, draw_steady

        at = self._snapshot
        return FigureRow(at, lambda row, scene, _: draw_steady(row, scene, at, self.stability))

    def __repr__(self) -> str:
        means = ", ".join(f"{name} = {mean:.6g}" for name, mean in self.means.items())
        return f"<{'Ill-posed steady' if self.ill_posed else 'Steady'} state with mean {means}>"


def steady_state(
    system: Scenario | Equation,
    state: Any = None,
    *,
    settle: bool | None = None,
    time: float | None = None,
) -> SteadySolution:
    """Return a steady state that has the conserved totals of the starting state.

    Args:
        system: A scenario, or an equation.
        state: Where to start: fields, an array, or a table such as {"S": 1, "I": 0.1}. A
            scenario's own state is the default.
        settle: If true, step in time first, and so find the state in which a run ends. If false,
            use Newton's method alone, which finds a state nearby, stable or not. By default a
            given `state` is a guess for Newton's method, and a scenario's own is settled.
        time: The moment whose values, zones and walls are held for ever; 0 by default. It must be
            given if the equations depend on t. A scenario is run up to it.

    Returns:
        The state, with its totals, means and `stability()`.

    Raises:
        ComputationError: No steady state was found. The message says what to try.
    """
    snapshot = take_snapshot(system, state, time)
    find = settled if (state is None if settle is None else settle) else nearest
    return _with_caution(SteadySolution(snapshot.with_data(find(snapshot))))


def disease_free_state(
    system: Scenario | Equation, state: Any = None, *, time: float | None = None
) -> SteadySolution:
    """Return the steady state that the population reaches without its infection.

    The infected rejoin the healthy if they were taken from them, or would return to them in a run.
    Any other seed is left out. Where the disease-free states form a continuum, as in SIR, this is
    the one with the starting state's totals on each island.

    Args:
        system: A scenario, or an equation.
        state: The population: fields, an array, or a table such as {"S": 1}. A scenario's own state
            is the default.
        time: The moment whose values, zones and walls are held for ever; 0 by default. It must be
            given if the equations depend on t. A scenario is run up to it.

    Returns:
        The state, with its totals, means and `stability()`.

    Raises:
        InputError: No compartment is listed as infected, or cases are imported.
        ComputationError: The population does not come to rest.
    """
    snapshot = take_snapshot(system, state, time)
    return _with_caution(SteadySolution(snapshot.with_data(find_disease_free(snapshot))))


def _with_caution(state: SteadySolution) -> SteadySolution:
    if state.ill_posed:
        message = f"No run can stay in this steady state. {state.ill_posed}"
        warnings.warn(message, PdespreadWarning, stacklevel=3)
    return state


def nearest(snapshot: Snapshot) -> np.ndarray:
    """Return the steady state near a guess, or say what to try."""
    problem, guess = snapshot.problem, snapshot.x
    try:
        if is_disease_free(problem, guess) and not _imports_infection(snapshot):
            problem = problem.part(healthy_names(problem.model))
            guess = problem.pack(snapshot.data)
        totals = find_totals(problem, guess)
        x = newton(problem, totals, guess, totals(guess))
        if (
            problem is snapshot.problem
            and is_disease_free(problem, x)
            and count_neutral(problem, x)
        ):
            raise NoConvergence(
                "the epidemic ends, and which of a continuum of disease-free states it leaves "
                "depends on its whole course"
            )
    except NoConvergence as failure:
        raise ComputationError(
            f"Newton's method found no steady state: {failure}. Try settle=True, which steps in "
            "time first; or a better guess, such as the end of a run; or `continuation` from "
            f"values at which it converges.{_central_hint(snapshot)}"
        ) from None
    return problem.unpack(x)


def settled(snapshot: Snapshot) -> np.ndarray:
    """Return the state in which a run ends, or say what to try."""
    if cause := snapshot.problem.ill_posed(snapshot.x):
        raise ComputationError(f"No run can start from this state. {cause}")
    try:
        return settling.settle(snapshot)
    except BlowUpError as error:
        raise ComputationError(f"The run stops before it reaches a steady state. {error}") from None
    except NoConvergence as failure:
        raise ComputationError(
            f"No steady state was found by a run and Newton's method: {failure}. The model may "
            "oscillate, grow for ever, or have a continuum of steady states. Try looking at a "
            f"long run, other values, or a coarser grid.{_central_hint(snapshot)}"
        ) from None


def _imports_infection(snapshot: Snapshot) -> bool:
    problem = snapshot.problem
    return bool(problem.rate(snapshot.x)[problem.among(snapshot.model.infected)].any())


def _central_hint(snapshot: Snapshot) -> str:
    if snapshot.problem.scheme != "central":
        return ""
    return ' The central scheme can make densities negative, and the "fitted" one cannot.'
