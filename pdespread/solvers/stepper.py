"""What all time steppers have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..compiler import System
from . import row_operations as at
from .control import has_dip, open_ledger
from .history import History
from .screen import Screen
from .workspace import Workspace

# The register that holds the last good state, and the one for its rate of change.
STATE, RATE = 0, 1


@dataclass(frozen=True)
class Options:
    """A fixed step `dt`, or else the tolerances."""

    dt: float | None = None
    rtol: float = 1e-6
    atol: float | None = None


@dataclass(frozen=True)
class Stretch:
    """Step up to `end`, in steps no longer than `longest`.

    The equations are evaluated from `earliest` to `latest` only, a hair inside the stretch, so that
    a jump at either end is seen from the right side.
    """

    end: float
    longest: float
    earliest: float
    latest: float


class Stuck(Exception):
    """No step can be taken. The verdict on the last try says why, and which of its lines."""

    def __init__(self, verdict: int, compartment: int) -> None:
        super().__init__(verdict, compartment)
        self.verdict, self.compartment = verdict, compartment


class Stepper(ABC):
    """Advances the state in its registers.

    Attributes:
        way_back: After a step that the screen doubts, the register and the time of the state
            before it. Such a step is the last of its `run`.
        history: What the lags need of the past, once a step has been taken with any.
        overdraft: The first compartment that a lag has taken below zero, and when.
    """

    name: str
    registers: int

    def __init__(self, system: System, options: Options) -> None:
        self.options = options
        self.workspace = Workspace(system, self.registers)
        self.t = 0.0
        self.steps = self.rejected = self.evaluations = 0
        self.h = math.nan
        self.ledger = np.zeros((0, 0))
        self.screen: Screen | None = None
        self.way_back: tuple[int, float] | None = None
        self.history: History | None = None
        self.overdraft: tuple[int, float] | None = None

    def start(self, data: np.ndarray, t: float) -> None:
        """Begin anew from a state."""
        system = self.workspace.system
        self.workspace.store(STATE, data)
        self.t, self.way_back = t, None
        signed = system.settings.scheme == "central"
        # A diffusion tensor may have left densities below zero.
        signed |= bool(system.scheme.cross_terms) and has_dip(self.workspace.lines(STATE))
        counters = len(system.model.counters) * system.layout.groups
        self.ledger = open_ledger(self.workspace.lines(STATE), counters, signed)
        self.forget()

    def slots(self, t: float) -> np.ndarray:
        """Return the state, followed by any derived fields that it does not determine alone."""
        return self.workspace.view(STATE)

    def use(self, screen: Screen | None) -> None:
        """Screen each new state from now on, or stop doing so."""
        if screen is not self.screen:
            self.screen = screen
            self.workspace.frame[at.SCREEN :] = screen.addresses if screen else 0

    def forget(self) -> None:
        """Drop what was learnt about the equations, because they have changed."""
        self.h = math.nan

    def cross_jump(self) -> None:  # noqa: B027
        """Note that the equations may have jumped in time since the last step."""

    def first_step(self, rate: np.ndarray, stretch: Stretch) -> float:
        """Return a step in which no compartment changes by more than 1% of its size.

        That is 0.01·min(max|u| / max|∂u/∂t|) over the compartments, and at most 1% of the stretch.
        """
        speeds = np.abs(rate).reshape(len(rate), -1).max(axis=1)
        sizes, _, _, watched, _ = self.ledger
        remaining = stretch.end - self.t
        times = [
            s / v for s, v, w in zip(sizes, speeds, watched, strict=True) if w and s > 0 and v > 0
        ]
        return max(0.01 * min([remaining, *times]), min(remaining, 1e-12 * abs(self.t)), 1e-90)

    def stable_step(self, *, sample: bool = True) -> float:
        """Return the longest fixed step that is safe in the present state."""
        return math.inf

    def lost_share(self) -> float:
        """Return how far a conserved total has moved since `start`, if this method can move one."""
        return 0.0

    @abstractmethod
    def run(self, stretch: Stretch, most_steps: int) -> None:
        """Take at least one step and at most `most_steps`, returning within a moment."""
