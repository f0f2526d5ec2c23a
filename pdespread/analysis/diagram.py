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
    """The branches of steady states as `parameter` varies. The disease-free one comes last."""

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
