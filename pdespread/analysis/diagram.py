"""A bifurcation diagram: the steady states over a range of one parameter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from .snapshot import Subject, is_number
from .steady import Equilibrium

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..files.output import PathLike


class Bifurcation(Equilibrium):
    """The steady state at which the diagram changes, when the parameter has this `value`.

    Its `kind` is "fold", "threshold" for R0 = 1, "hopf" where an oscillation is born, or
    "branch point" where another branch crosses.
    """

    def __init__(self, subject: Subject, kind: str, value: float) -> None:
        super().__init__(subject)
        self.kind, self.value = kind, value

    def __repr__(self) -> str:
        return f"<{self.kind.capitalize()} at {self.value:.8g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A connected curve of steady states, in order along it, with its bifurcations among them.

    Attributes:
        values: The parameter at each point.
        states: The steady state at each point.
        growth_rates: The largest real part of an eigenvalue at each point; 0 at a bifurcation.
        stopped: Why the branch could not be followed further, or None if it is complete.
    """

    values: np.ndarray
    states: tuple[Equilibrium, ...]
    growth_rates: np.ndarray
    stopped: str | None = None

    @property
    def stable(self) -> np.ndarray:
        """Whether no disturbance grows, at each point."""
        return self.growth_rates <= 0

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


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """The branches of steady states as `parameter` varies. The disease-free one comes last."""

    parameter: str
    bounds: tuple[float, float]
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]
    _crossings: Callable[[Branch, float], list[Equilibrium]] = field(compare=False)

    @property
    def folds(self) -> tuple[Bifurcation, ...]:
        """The points at which a branch turns back, by rising value."""
        return tuple(each for each in self.bifurcations if each.kind == "fold")

    @property
    def thresholds(self) -> tuple[Bifurcation, ...]:
        """The points at which R0 = 1, by rising value."""
        return tuple(each for each in self.bifurcations if each.kind == "threshold")

    def states_at(self, value: float) -> list[Equilibrium]:
        """Return every steady state of the diagram at one value, in order along the branches."""
        if not is_number(value) or not self.bounds[0] <= value <= self.bounds[1]:
            raise InputError(
                f"The diagram covers {self.parameter} from {self.bounds[0]:g} to "
                f"{self.bounds[1]:g}, and not {value!r}."
            )
        return [state for branch in self.branches for state in self._crossings(branch, value)]

    def plot(
        self, path: PathLike | None = None, *, compartment: str | None = None, force: bool = False
    ) -> Figure:
        """Draw a compartment's mean and the growth rate along each branch, dashed where unstable.

        If the mean is conserved, the largest density is drawn. With `path`, save the figure there.
        """
        from .analysis_figure import draw_page

        return draw_page([self], path, force, compartment)

    def __repr__(self) -> str:
        found = ", ".join(f"{each.kind} at {each.value:.6g}" for each in self.bifurcations)
        return f"<Diagram in {self.parameter}: {found or 'no bifurcation'}>"


def _columns(rows: list[dict[str, float]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
