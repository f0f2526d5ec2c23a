"""The equations that a run will meet, from one scheduled change to the next."""

from __future__ import annotations

import copy
from collections.abc import Iterator

from ..equation import Equation, system_of
from .equations import update_equation
from .events import apply_events
from .run import Run


def coming_equations(run: Run, end: float) -> Iterator[tuple[float, Equation]]:
    """Yield the equation in force, and each later one before `end`, with the time of its start.

    The run stays where it is, and zones with a trigger stay as they are.
    """
    equation, environment, scales = copy.copy(run.equation), run._environment, run._scales
    yield run.t, equation
    while (stop := environment.next_stop()) < end:
        before, later = system_of(equation), environment.copy()
        apply_events(later, stop, None)
        later_scales = later.scales(run._reserved)
        update_equation(equation, environment, scales, later, later_scales)
        environment, scales = later, later_scales
        if system_of(equation) is not before:
            yield stop, equation
