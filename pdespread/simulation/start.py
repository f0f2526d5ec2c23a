"""A plan as it stands at time 0, for those who need no run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..errors import naming
from ..schema import Plan
from .environment import Environment
from .equations import compile_equation
from .events import apply_events
from .triggers import switch_due

if TYPE_CHECKING:
    import pde

    from ..equation import Equation


def starting_mask(plan: Plan) -> np.ndarray | None:
    """Return True for the cells that are open at time 0, or None if all always are."""
    environment = Environment(plan)
    apply_events(environment, 0.0, None)
    return environment.mask


def starting_equation(plan: Plan) -> Equation:
    """Return the compiled equation, with the values, zones and walls of time 0."""
    with naming(plan.name):
        environment, _ = _start(plan)
        return compile_equation(plan.model, environment, environment.scales())


def starting_state(plan: Plan) -> pde.FieldCollection:
    """Return the densities at time 0, with the outbreaks of that time."""
    with naming(plan.name):
        return labelled_fields(plan, _start(plan)[1])


def labelled_fields(plan: Plan, data: np.ndarray) -> pde.FieldCollection:
    """Return the compartments in `data`, without any counters, as labelled py-pde fields."""
    import pde

    model, grid = plan.model, plan.domain.grid
    labels = [label for name in model.compartments for label in model.groups.labels(name)]
    pairs = zip(labels, data.reshape(-1, *grid.shape), strict=False)
    return pde.FieldCollection([pde.ScalarField(grid, part, label=name) for name, part in pairs])


def _start(plan: Plan) -> tuple[Environment, np.ndarray]:
    environment = Environment(plan)
    data = environment.initial_data()
    apply_events(environment, 0.0, data)
    switch_due(environment, data)
    return environment, data
