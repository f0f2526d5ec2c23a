"""A bifurcation diagram: the steady states over a range of one parameter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..errors import InputError
from .branch import Bifurcation, Branch
from .snapshot import is_number
from .steady import SteadySolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..files import PathLike
    from .analysis_figure import FigureRow


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """The steady states as one parameter varies. `continuation` makes it.

    Attributes:
        parameter: The parameter's name.
        bounds: Its least and its greatest value.
        branches: The curves of steady states. The disease-free one comes last.
        bifurcations: The steady states at which the diagram changes, by rising value.
    """

    parameter: str
    bounds: tuple[float, float]
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]
    _crossings: Callable[[Branch, float], list[SteadySolution]] = field(compare=False)

    @property
    def folds(self) -> tuple[Bifurcation, ...]:
        """The points at which a branch turns back, by rising value."""
        return tuple(each for each in self.bifurcations if each.kind == "fold")

    @property
    def thresholds(self) -> tuple[Bifurcation, ...]:
        """The points at which R0 = 1, by rising value."""
        return tuple(each for each in self.bifurcations if each.kind == "threshold")

    def states_at(self, value: float) -> list[SteadySolution]:
        """Solve for every steady state of the diagram at one value of the parameter.

        Args:
            value: A number within `bounds`.

        Returns:
            The states, in order along the branches.
        """
        if not is_number(value) or not self.bounds[0] <= value <= self.bounds[1]:
            raise InputError(
                f"The diagram covers {self.parameter} from {self.bounds[0]:g} to "
                f"{self.bounds[1]:g}, and not {value!r}."
            )
        return [state for branch in self.branches for state in self._crossings(branch, value)]

    def plot(
        self, path: PathLike | None = None, *, compartment: str | None = None, force: bool = False
    ) -> Figure:
        """Draw a compartment's mean and the growth rate along each branch.

        A line is dashed where the states are unstable, and dotted where they are ill-posed.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            compartment: The one to draw; by default an infected one. If its mean is conserved, its
                largest density is drawn.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from .analysis_figure import draw_page

        return draw_page([self._figure_row()], path, force, compartment)

    def _figure_row(self) -> FigureRow:
        from .analysis_figure import FigureRow
        from .diagram_figure import draw_diagram

        parts = self.parameter, self.bounds, self.branches, self.bifurcations
        first = self.branches[0].states[0]._snapshot
        return FigureRow(first, lambda row, scene, shown: draw_diagram(row, scene, shown, *parts))

    def __repr__(self) -> str:
        found = ", ".join(f"{each.kind} at {each.value:.6g}" for each in self.bifurcations)
        return f"<Diagram in {self.parameter}: {found or 'no bifurcation'}>"
