"""Start one scenario again and again with other values, as cheaply as each change allows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import Any

from ..errors import InputError, suggest
from ..scenario import Scenario, Simulation, load

Point = Mapping[str, Any]
ScenarioLike = Scenario | str | os.PathLike[str]


def as_scenario(scenario: ScenarioLike) -> Scenario:
    """Return a scenario, loading it if it is a path or a name in the catalog."""
    if isinstance(scenario, str | os.PathLike):
        return load(scenario)
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"Expected a scenario, its file or its name, not {type(scenario).__name__}. "
            "Scenario.from_dict makes one from tables."
        )
    return scenario


def check_names(scenario: Scenario, samples: Sequence[Point]) -> None:
    """Refuse a name that could not be varied, whatever its value."""
    plan = scenario.plan
    for name in samples[0]:
        if (whole := plan.split_entry(name)[0]) in plan.declared - plan.used:
            raise InputError(
                f"Nothing in the scenario uses '{whole}', so varying it would change nothing."
                f"{suggest(whole, plan.used & plan.declared)}"
            )
        if name in plan.declared:
            continue
        errors = []
        for point in samples:
            try:
                scenario.with_overrides({name: point[name]} if name.isidentifier() else point)
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]


class Variants:
    """Keeps one simulation, and restarts it wherever only parameters change."""

    def __init__(self, scenario: Scenario, *, counters: bool) -> None:
        self.scenario, self._counters = scenario, counters
        self._simulation: Simulation | None = None

    def start(self, point: Point, variant: Scenario | None = None) -> tuple[Simulation, Scenario]:
        """Return a run at time 0, and a scenario with its grid, regions and times of events.

        `variant` is the scenario of this point, if the caller has made it already.
        """
        if variant is not None or not self.is_quick(point):
            variant = variant or self.scenario.with_overrides(point)
            return variant.simulation(counters=self._counters), variant
        # A restart that fails halfway must not pass its values on to the next point.
        simulation, self._simulation = self._simulation, None
        if simulation is None:
            simulation = self.scenario.with_overrides(point).simulation(counters=self._counters)
        else:
            simulation.restart(**point)
        self._simulation = simulation
        return simulation, self.scenario

    def is_quick(self, point: Point) -> bool:
        """Whether the point only gives numbers to parameters on which no time or place depends."""
        return all(starmap(self.scenario.plan.is_quick, point.items()))
