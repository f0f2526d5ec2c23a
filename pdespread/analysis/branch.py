"""A curve of steady states, and the bifurcations on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .snapshot import Snapshot
from .steady import SteadySolution


class Bifurcation(SteadySolution):
    """The steady state at which the diagram changes, when the parameter has this `value`.

    A diagram lists these in `bifurcations`.

    Its `kind` is "fold", "threshold" for R0 = 1, "hopf" where an oscillation is born, or
    "branch point" where another branch crosses.

    A diagram from `continuation` lists these in `branches`.
    """

    def __init__(self, snapshot: Snapshot, kind: str, value: float) -> None:
        super().__init__(snapshot)
        self.kind, self.value = kind, value

    def __repr__(self) -> str:
        return f"<{self.kind.capitalize()} at {self.value:.8g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A connected curve of steady states, in order along it, with its bifurcations among them.

    A diagram from `continuation` lists these in `branches`.

    Attributes:
        values: The parameter at each point.
        states: The steady state at each point.
        growth_rates: The largest real part of an eigenvalue at each point; 0 at a bifurcation,
            and infinite where the state is ill-posed.
        stopped: Why the branch could not be followed further, or None if it is complete.
    """

    values: np.ndarray
    states: tuple[SteadySolution, ...]
    growth_rates: np.ndarray
    stopped: str | None = None

    @property
    def stable(self) -> np.ndarray:
        """Whether no disturbance grows, at each point."""
        return (self.growth_rates <= 0) & ~self.ill_posed

    @property
    def ill_posed(self) -> np.ndarray:
        """Whether diffusion runs backwards somewhere in the state, at each point."""
        return np.array([state.ill_posed is not None for state in self.states])

    @property
    def disease_free(self) -> bool:
        """Whether nobody is infected anywhere along it."""
        return all(state.disease_free for state in self.states)

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The mean of each compartment at each point."""
        return _columns([state.means for state in self.states])

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The integral of each compartment at each point."""
        return _columns([state.totals for state in self.states])

    def __repr__(self) -> str:
        name = "Disease-free branch" if self.disease_free else "Branch"
        return f"<{name} of {len(self.values)} points, {self.values[0]:g} to {self.values[-1]:g}>"


def _columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
