"""Check whole states against a model's conditions and for ill-posedness, whoever steps them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..compiler import System, needs_watching, violation
from ..errors import InputError
from .failure import blow_up
from .screen import Screen


class Lookout:
    """Follows one run of an equation whose values may change on the way."""

    def __init__(self, current: Callable[[], System]) -> None:
        self._current = current
        self._screen: Screen | None = None
        self._good: tuple[np.ndarray, float] | None = None
        self.sizes: dict[str, float] = {}

    def screen(self, system: System) -> Screen | None:
        """Return this run's screen for a system, or None if there is nothing to watch."""
        if self._screen is None or self._screen.system is not system:
            self._screen = Screen(system) if needs_watching(system) else None
        return self._screen

    def fault(self, data: np.ndarray, t: float) -> str | None:
        """Return what is wrong with a state, or None."""
        if (screen := self.screen(system := self._current())) is None:
            return None
        data = data.reshape(-1, *system.geometry.shape)
        return violation(system, data, t, self.sizes) if screen.doubts(data, t) else None

    def admit(self, data: np.ndarray, t: float) -> None:
        """Refuse a state from which a run cannot start."""
        self.sizes = {}
        if cause := self.fault(data, t):
            raise InputError(f"The state at t = {t:g} is not allowed. {cause}")

    def follow(self, data: np.ndarray, t: float) -> None:
        """Stop the run if its next state is not allowed, or else keep it as the last good one."""
        if cause := self.fault(data, t):
            system, (good, earlier) = self._current(), self._good or (data, t)
            step = f"The next step reaches t = {t:.6g}. " if t > earlier else ""
            raise blow_up(system, good.reshape(-1, *system.geometry.shape), earlier, step + cause)
        self._good = data.copy(), t
