"""What is known of a front: its speed, its kind and its leading tail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...files import PathLike


@dataclass(frozen=True)
class SpreadingSpeed:
    """The speed of a front. `spreading_speed` makes it.

    Attributes:
        speed: The front's speed. If its kind is "unknown", this is only the linear lower bound.
        decay_rate: The λ of the tail exp(−λx) that has the linear speed, or without a linear
            speed that of the front's own tail. It is infinite if nothing spreads a small infection.
        growth_rate: That of a small infection spread evenly.
        kind: "pulled", "pushed", "bistable", "degenerate", "periodic" or "unknown".
        linear_speed: The least speed of a tail, which no front is below. It is None if a small
            infection does not grow.
        error: An estimate of how far `speed` can be off. It is 0 if no grid was needed, and
            infinite if the kind is "unknown".
        period: That of the habitat along the front's way, or None.
        doubt: Why there is only a bound, if the kind is "unknown".
    """

    speed: float
    decay_rate: float
    growth_rate: float
    _growth: Callable[[float], float] = field(repr=False, compare=False)
    _: KW_ONLY
    kind: str = "pulled"
    linear_speed: float | None = None
    error: float = 0.0
    period: float | None = None
    doubt: str | None = field(default=None, repr=False)

    @property
    def pulled(self) -> bool:
        """Whether the leading edge sets the speed, so that it is the linear speed."""
        return self.kind in ("pulled", "periodic")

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
        """Draw the speed of a tail against its decay rate, and the speed of the front.

        Args:
            path: Where to save the figure, as PNG, PDF, SVG or JPEG. By default it is not saved.
            force: Whether to replace a file that exists.

        Returns:
            The Matplotlib figure.
        """
        from ...plotting import drawing
        from .wave_figures import draw_dispersion

        with drawing(path, force) as figure:
            draw_dispersion(figure.subplots(), self)
        return figure
