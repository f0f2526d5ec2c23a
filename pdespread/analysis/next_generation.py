"""The basic reproduction number in space, by the next-generation operator."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import aslinearoperator

from ..errors import ComputationError, InputError, PdespreadWarning
from ..model import Split, Transition, UndefinedSplit, named_infections, split_rates
from .edge_infections import EdgeInfections
from .invasion import Invasion, find_invasion
from .numerics import (
    PERRON_TOLERANCE,
    Linear,
    NoConvergence,
    Resolvent,
    SteadyProblem,
    dominant_root,
    factorise,
    perron_root,
)
from .snapshot import take_snapshot
from .well_mixed import well_mixed_radius

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..equation import Equation
    from ..files import PathLike
    from ..scenario import Scenario
    from .analysis_figure import FigureRow


class ReproductionNumber:
    """R0, and where the infections are. `reproduction_number` makes it.

    Attributes:
        value: The factor by which each generation of a small infection exceeds the last. It is
            infinite if some of the infectious never stop being so.
        infections: The transitions that hold new infections.
        split: The terms that were taken as "new_infections", "transfers" from other infected
            compartments, "movement" and "losses". Each is a table from a compartment to a rate.
    """

    def __init__(self, invasion: Invasion, named: list[Transition] | None) -> None:
        self._invasion = invasion
        self._snapshot = invasion.snapshot
        self._seed = seed = invasion.seed
        self._split = split = split_rates(seed.model, named, seed.definitions, seed.span)
        self._edge = edge = EdgeInfections(seed, wanted=named is None)
        self.infections = (*split.labels, *(each.label for each in edge.gains))
        self.split = edge.in_split(split.as_text())
        self._gains, losses = _operators(edge, split)
        try:
            if losses is None:
                self.value, self._infected, self._cases = math.inf, None, None
            else:
                self._gains, (self.value, self._infected, self._cases) = _settled_radius(
                    edge, self._gains, losses, seed.like_people()
                )
        except NoConvergence as failure:
            raise ComputationError(
                f"R0 could not be found: {failure}. Try a coarser grid, or look at the stability "
                "of the disease-free state."
            ) from None
        # Theory makes R0 a threshold only where no case lowers another. Elsewhere, check it.
        is_cooperative = losses is None or Linear(-losses.local).is_cooperative
        is_sure = is_cooperative and self._gains.local.min() >= 0 and split.is_by_arrows
        if (seed.has_lags or not is_sure) and abs(self.value - 1) > 1e-4:
            spectrum = invasion.spectrum
            if (self.value - 1) * self.growth_rate < 0 and abs(self.growth_rate) > spectrum.error:
                raise UndefinedSplit("no split that was found tells whether a seed grows.")

    @cached_property
    def map(self) -> np.ndarray:
        """Where a small epidemic's new infections arise, as a density whose integral is 1.

        It is 0 if there are none. With an infinite R0, it is that of the fastest-growing seed.
        """
        return self._seed.summed(self._generation).sum(axis=0) / self._seed.cell_volume

    @cached_property
    def _generation(self) -> np.ndarray:
        """Each entry's share of the new infections, in the shape of a state."""
        infected = self._invasion.spectrum.vector if self._infected is None else self._infected
        new = (self._gains @ (infected / infected[np.abs(infected).argmax()])).real
        new = self._on_grid(np.maximum(new, 0.0))
        return new / new.sum() if self.value > 0 and new.any() else 0 * new

    @cached_property
    def secondary_cases(self) -> np.ndarray | None:
        """How many are infected by one person who falls ill in each cell. None if R0 is infinite.

        Where new cases start in several compartments or groups, it is the largest of their numbers.
        """
        if self._cases is None:
            return None
        seed = self._seed
        entered = np.unique(seed.lines[self._gains @ np.ones(self._gains.size) != 0])
        cases = self._on_grid(self._cases).reshape(-1, *seed.grid.shape)
        return cases[entered].max(axis=0, initial=0.0)

    @cached_property
    def by_group(self) -> dict[str, dict[str, float | None]]:
        """Each group's "share" of the new infections, and the "secondary_cases" of one of them.

        The products of the two add up to R0. The second is None if the share is 0, or if R0 is
        infinite. Without groups, the table is empty.
        """
        seed, found = self._seed, {}
        new = seed.over_groups(self._generation)
        cases = None if self._cases is None else seed.over_groups(self._on_grid(self._cases))
        for k, label in enumerate(seed.model.groups.labels() if seed.model.groups else ()):
            share, caused = float(new[:, k].sum()), None
            if share and cases is not None:
                caused = float((new[:, k] * cases[:, k]).sum() / share)
            found[label] = {"share": share, "secondary_cases": caused}
        return found

    @cached_property
    def well_mixed(self) -> np.ndarray:
        """For each cell, the R0 of a well-mixed population that has its people and its values."""
        return well_mixed_radius(self._seed, self._split, self._seed.like_people())

    @property
    def growth_rate(self) -> float:
        """The rate at which a small infection grows in the end. It has the sign of R0 − 1."""
        return self._invasion.growth_rate

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the population, `secondary_cases` and `map`.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from .analysis_figure import draw_page

        return draw_page([self._figure_row()], path, force)

    def _figure_row(self) -> FigureRow:
        from .analysis_figure import FigureRow, draw_reproduction

        parts = self._snapshot, self.value, self.secondary_cases, self.map
        return FigureRow(
            self._snapshot, lambda row, scene, _: draw_reproduction(row, scene, *parts)
        )

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"<R0 = {self.value:.6g}>"

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._seed.free, self._seed.unpack(values), 0.0)


def reproduction_number(
    system: Scenario | Equation,
    state: Any = None,
    *,
    infections: Iterable[str] | None = None,
    time: float | None = None,
) -> ReproductionNumber:
    """Return R0 at the disease-free state: the spectral radius of the next-generation operator.

    A small infection obeys dI/dt = (F − V)·I, where F holds the new infections, and V movement,
    transfers and losses. R0 is the spectral radius of F·V⁻¹ (Diekmann, Heesterbeek and Metz 1990,
    DOI 10.1007/BF00178324).

    Args:
        system: A scenario, or an equation.
        state: The population, from which `disease_free_state` starts. A scenario's own state is
            the default.
        infections: The only transitions that hold new infections, such as ["S -> E"]. By default
            the terms of all rates are sorted by their meaning, and the result's `split` says how.
        time: The moment whose values, zones and walls are held for ever; 0 by default. It must be
            given if the equations depend on t. A scenario is run up to it.

    Returns:
        R0 as `value`, with the split, the growth rate, and maps of where infection spreads.

    Raises:
        InputError: The rates do not show which terms are new infections, in which case
            `growth_rate` still works; or there is no disease-free state.
        ComputationError: An iteration did not converge.
    """
    snapshot = take_snapshot(system, state, time)
    named = named_infections(snapshot.model, infections)
    return find_reproduction(find_invasion(snapshot), named)


def find_reproduction(invasion: Invasion, named: list[Transition] | None) -> ReproductionNumber:
    """Return R0, and warn of each gain that may not be new infections."""
    found = ReproductionNumber(invasion, named)
    for doubt in (*found._split.doubts, *found._edge.doubts):
        warnings.warn(
            f"{doubt} R0 counts it as new infections. To choose, name them in `infections`.",
            PdespreadWarning,
            stacklevel=3,
        )
    return found


def _operators(edge: EdgeInfections, split: Split) -> tuple[Linear, Linear | None]:
    """Return F without the edge's gains, and V, or None if the infectious may stay so for ever."""
    seed = edge.scaled(0.0)
    infections, nobody = split.labels, np.zeros(len(seed.index))
    if not split.is_by_arrows:
        names = seed.model.infected
        gains = {f"-> {name}": split.total(name, new=True) for name in names}
        rest = {f"{name} ->": -split.total(name, new=False) for name in names}
        seed, infections = seed.with_transitions(gains | rest), tuple(gains)
    others = [each.label for each in seed.model.transitions if each.label not in infections]
    new = seed.jacobian(nobody, infections, transport=False)
    if (new.T @ np.ones(len(nobody))).min() < -1e-9 * new.norm:
        raise UndefinedSplit("a rate of new infections is negative.")
    return new, _with_exits(seed, others, edge.added_to(new, 1.0))


def _settled_radius(
    edge: EdgeInfections, inner: Linear, losses: Linear, start: np.ndarray
) -> tuple[Linear, tuple[float, np.ndarray, np.ndarray]]:
    """Return F and its `_radius`. The edge's part of F depends a little on R0 itself."""
    value = 1.0
    for _ in range(100):
        gains = edge.added_to(inner, value)
        found = _radius(gains, losses, start)
        if not edge.gains or found[0] == 0 or math.isclose(found[0], value, rel_tol=1e-8):
            return gains, found
        value = found[0]
    raise NoConvergence("the infections on the edge did not settle")


def _ways_out(seed: SteadyProblem) -> list[str]:
    """Return the conditions that let people go. A given slope does not, if one lets them in too."""
    boundaries, size = seed.model.boundaries, len(seed.index)
    sloped = [each.label for each in boundaries if each.kind == "derivative"]
    inflow = sloped and (
        seed.jacobian(np.zeros(size), sloped, transport=False, sparse=True).local.max() > 0
    )
    return [each.label for each in boundaries if not (inflow and each.label in sloped)]


def _with_exits(seed: SteadyProblem, others: list[str], gains: Linear) -> Linear | None:
    """Return V, or None if some infectious people can never leave the infected compartments."""
    nobody, ones = np.zeros(gains.size), np.ones(gains.size)
    losses, reactions = (
        -seed.jacobian(nobody, others),
        seed.jacobian(nobody, [*others, *_ways_out(seed)], transport=False),
    )
    # The mass of a kernel on a grid has fewer digits than the sum of a stencil.
    rounding = 1e-12 * np.abs(reactions.local.diagonal()) + 1e-6 * np.abs(reactions.distant(ones))
    exits = -(reactions.T @ ones) > rounding
    trapped = ~exits
    while exits.any() and trapped.any():
        paths = dijkstra(abs(losses.local), indices=np.flatnonzero(~trapped), min_only=True)
        trapped = np.isinf(paths)
        exits = trapped & (np.abs(losses.T.distant(1.0 * ~trapped)) > 1e-9 * losses.norm)
        trapped &= ~exits
    if not trapped.any():
        return losses
    if (gains.T @ ones)[trapped].max() > 0:
        return None
    # Those who stay for ever but infect nobody might as well leave.
    leak = scipy.sparse.diags_array(trapped * (losses.norm or 1.0)).tocsr()
    whole = None if losses.whole is None else losses.whole + aslinearoperator(leak)
    return Linear(losses.local + leak, whole)


def _radius(
    gains: Linear, losses: Linear, start: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return R0, the infected who go with it, and the secondary cases of each unknown.

    R0 is the dominant eigenvalue of V⁻¹F, and the secondary cases are the column sums of F·V⁻¹.
    """
    ones = np.ones(gains.size)
    if losses.whole is None:
        factors = factorise(losses.local, pivoting=0.0)
        solve, solve_transposed = factors.solve, lambda b: factors.solve(b, "T")
    else:
        solve, solve_transposed = Resolvent(-losses, None), Resolvent(-losses.T, None)
    cases, durations = solve_transposed(gains.T @ ones), solve_transposed(ones)
    if not durations.min() > 0:
        raise InputError(
            "The infected multiply even without new infections, so R0 has no meaning. Name every "
            "transition that adds cases in `infections`."
        )
    survivors = start
    for _ in range(2 if cases.all() else 8):
        survivors = solve(gains @ (survivors / np.abs(survivors).max()))
        if not survivors.any():
            return 0.0, start, cases
    if gains.whole is None and gains.local.min() >= 0 and (-losses).is_cooperative:
        # Fast diffusion cancels digits of the rates of recovery.
        tolerance = max(PERRON_TOLERANCE, 1e-16 * losses.norm * durations.max())
        value, infected = perron_root(gains.local, losses.local, start, cases.max(), tolerance)
    else:
        value, infected = dominant_root(lambda x: solve(gains @ x), start)
    return value, infected, cases
