"""Trackers that end a run when nothing more will happen."""

from __future__ import annotations

import math
from typing import Any

from pde.trackers.base import FinishedSimulation

from ..plotting import Names
from .criteria import EndCriterion, SteadyCriterion
from .model_tracker import EpidemicTracker


class _Stopper(EpidemicTracker):
    _looks = 200
    _reason: str
    time: float | None = None
    _criterion: SteadyCriterion | EndCriterion

    def handle(self, field: Any, t: float) -> None:
        # Group by group, since people may still pass between groups whose sum is steady.
        if self._criterion.update(t, self._by_group(field)):
            self.time = t
            raise FinishedSimulation(self._reason)


class SteadyState(_Stopper):
    """End a run once it has settled. Neither a tiny growing seed nor a slow drift passes for that.

    Args:
        interrupts: The time between looks, or any interrupts of py-pde. By default it looks
            200 times in a run.
        tolerance: How far each compartment may be from its limit, as a share of its largest
            density.
        after: The run goes on at least until this time.

    Attributes:
        time: When it stopped the run, or None if the run never settled.
    """

    _reason = "Reached a steady state"

    def __init__(
        self, interrupts: Any = None, *, tolerance: float = 1e-6, after: float = -math.inf
    ) -> None:
        super().__init__(interrupts)
        self._criterion = SteadyCriterion(tolerance)
        self._after = after

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        first = super().initialize(field, info)
        self.time = None
        self._criterion.after = max(self._after, self._last_switch)
        self._criterion.reset()
        return first


class EpidemicEnd(_Stopper):
    """End a run once the infected are few, and grow in no cell.

    Args:
        interrupts: The time between looks, or any interrupts of py-pde. By default it looks
            200 times in a run.
        infected: The compartments to count, such as "I" or "I[child]". By default, the model's
            infected ones.
        fraction: Few is at most this share of their peak, in a decline that is not levelling off.
        below: If given, few is a total below this number of people instead.
        after: The run goes on at least until this time.

    Attributes:
        time: When it stopped the run, or None if the epidemic never ended.
    """

    _reason = "The epidemic ended"

    def __init__(
        self,
        interrupts: Any = None,
        *,
        infected: Names = None,
        fraction: float = 1e-6,
        below: float | None = None,
        after: float = -math.inf,
    ) -> None:
        super().__init__(interrupts)
        self._infected, self._fraction, self._below, self._after = infected, fraction, below, after

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        first = super().initialize(field, info)
        self.time = None
        names = self._follow(self._infected)
        self._criterion = EndCriterion(
            self._scene.rows(self._scene.choose(names, self._scene.infected)),
            fraction=self._fraction,
            below=self._below,
            cell_volume=self._scene.cell_volume,
            after=max(self._after, self._last_switch),
        )
        return first
