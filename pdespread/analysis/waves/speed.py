"""The linear spreading speed: the least of s(λ)/λ, where a tail exp(−λx) grows at the rate s."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, PdespreadWarning
from ...model import Model, as_table
from ...scenario import Scenario
from .dispersion import Dispersion
from .far_field import FarField
from .linearise import Linearisation
from .pulled import find_push

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...files import PathLike

_AXES = {"+x": (0, 1), "-x": (0, -1), "+y": (1, 1), "-y": (1, -1)}


@dataclass(frozen=True)
class SpreadingSpeed:
    """The linear speed of a front. `spreading_speed` makes it.

    Attributes:
        speed: The linear speed. It is the front's speed if the front is `pulled`, and otherwise
            only a lower bound.
        decay_rate: The λ with which the infection falls ahead of the front, as exp(−λx). It is
            infinite if nothing spreads a small infection, which stays in place or only drifts.
        growth_rate: That of a small infection spread evenly.
    """

    speed: float
    decay_rate: float
    growth_rate: float
    _growth: Callable[[float], float] = field(repr=False, compare=False)
    _push: str | None = field(default=None, repr=False)

    @property
    def pulled(self) -> bool:
        """Whether nothing behind the front can push it on faster than the linear speed."""
        return self._push is None

    def speed_at(self, decay_rate: Any) -> Any:
        """Return s(λ)/λ, the speed of a tail exp(−λx).

        Args:
            decay_rate: One positive λ, or an array of them.

        Returns:
            The speed for each. It is infinite where a kernel's own tail is flatter.
        """
        decay = np.asarray(decay_rate, dtype=float)
        if not np.all((decay > 0) & np.isfinite(decay)):
            raise InputError("A decay rate must be positive and finite.")
        return np.vectorize(self._growth, otypes=[float])(decay) / decay

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw the speed of a tail against its decay rate.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from ...plotting import drawing
        from .wave_figures import draw_dispersion

        with drawing(path, force) as figure:
            draw_dispersion(
                figure.subplots(), self.speed, self.decay_rate, self.growth_rate, self.speed_at
            )
        return figure


def spreading_speed(
    system: Model | Scenario,
    *,
    parameters: Mapping[str, Any] | None = None,
    ahead: Mapping[str, Any] | None = None,
    dimensions: int | None = None,
    direction: str | float | Sequence[float] | None = None,
) -> SpreadingSpeed:
    """Return the speed at which a plane front invades open, uniform, uninfected country.

    This is the linear speed, the least of s(λ)/λ, where s(λ) is the rate at which a tail exp(−λx)
    grows in the linearised model. If the front may be pushed from behind, that is only a lower
    bound: the result's `pulled` is then false, and a warning says so.

    Args:
        system: A model, or a scenario, which brings its parameters, densities and dimension.
        parameters: Numbers or expressions. They replace those of a scenario, zones included.
        ahead: The density of each uninfected compartment ahead of the front; 0 if left out.
        dimensions: 1 or 2. By default, that of the scenario or of `direction`, or else 1.
        direction: Where the front heads: "+x" (the default), "-x", "+y", "-y", or a vector.

    Returns:
        The `speed`, whether the front is `pulled`, and the decay and growth rates of its tail.

    Raises:
        InputError: There is no linear speed, as when a small infection fades, a coefficient varies
            in space or time, or a kernel has a fat tail.
    """
    found = linear_speed(system, parameters, ahead, dimensions, direction)
    if not found.pulled:
        warnings.warn(
            f"The linear speed {found.speed:.6g} is only a lower bound: {found._push}, so the "
            "front may be pushed. Measure its speed in a run with trackers.Front.",
            PdespreadWarning,
            stacklevel=2,
        )
    return found


def linear_speed(
    system: Model | Scenario,
    parameters: Mapping[str, Any] | None = None,
    ahead: Mapping[str, Any] | None = None,
    dimensions: int | None = None,
    direction: str | float | Sequence[float] | None = None,
) -> SpreadingSpeed:
    """Return what `spreading_speed` does, for a caller that reports on `pulled` itself."""
    if not isinstance(system, Model | Scenario):
        raise InputError(
            f"A spreading speed needs a Model or a Scenario, not {type(system).__name__}. "
            "Get one from pdespread.catalog.model or pdespread.load."
        )
    model, scenario = (system, None) if isinstance(system, Model) else (system.model, system)
    if not model.infected:
        raise InputError("A spreading speed needs the model's infected compartments. List them.")
    if scenario:
        _refuse_matrices(scenario)
        dimensions = scenario.grid.dim if dimensions is None else dimensions
    normal = _unit_vector(direction, dimensions)
    far_field = FarField(model, scenario, as_table(parameters, "parameters"))
    linear = Linearisation(model, far_field, as_table(ahead, "ahead"), normal)
    dispersion = Dispersion(linear)
    speed, decay, growth, relation = dispersion.select()
    push = find_push(model, far_field, linear, dispersion, normal, (speed, decay, growth))
    return SpreadingSpeed(speed, decay, growth, relation, push)


def _refuse_matrices(scenario: Scenario) -> None:
    for name in scenario.plan.kernels:
        raise InputError(
            f"The kernel '{name}' is a matrix of visits, which varies in space, so there is "
            "no single spreading speed. Measure it in a run with trackers.Front."
        )


def _unit_vector(direction: Any, dimensions: int | None) -> np.ndarray:
    if dimensions not in (None, 1, 2):
        raise InputError(f"dimensions must be 1 or 2, not {dimensions!r}.")
    direction = "+x" if direction is None else direction
    if isinstance(direction, str) and direction in _AXES:
        axis, sign = _AXES[direction]
        if axis < (count := int(dimensions or axis + 1)):
            return sign * np.eye(count)[axis]
    try:
        vector = np.atleast_1d(np.asarray(direction, dtype=float))
    except (TypeError, ValueError):
        vector = np.zeros(1)
    length = float(np.linalg.norm(vector))
    if (
        vector.shape not in ([(dimensions,)] if dimensions else [(1,), (2,)])
        or not 0 < length < math.inf
    ):
        raise InputError(
            "A direction is '+x' or '-x', and in 2D also '+y', '-y' or a vector such as (1, 1), "
            f"not {direction!r}."
        )
    return vector / length
