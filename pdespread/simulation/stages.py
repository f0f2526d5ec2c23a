"""The equations and the pulses that a run will meet, from one scheduled change to the next."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..equation import Equation, system_of
from ..schema import Outbreak, Paint
from .equations import update_equation
from .events import apply_events, apply_pulse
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


def coming_pulses(
    run: Run, end: float
) -> Iterator[tuple[float, Callable[[np.ndarray], np.ndarray]]]:
    """Yield the time of each later jump of the densities up to `end`, and what it makes of them.

    A fixed number of cases is left out, since it does not act in proportion to a small infection.
    """
    environment = run._environment
    model = environment.plan.model
    for event in environment.plan.events:
        if not run.t < event.time <= end:
            continue
        if isinstance(event, Paint):
            names = set(model.compartments) - set(() if event.removes else model.infected)
            if amounts := {name: n for name, n in event.amounts.items() if name in names}:
                yield event.time, partial(apply_pulse, environment, replace(event, amounts=amounts))
        elif isinstance(event, Outbreak) and not {event.source, event.target} & {*model.infected}:
            yield event.time, partial(apply_pulse, environment, event)
