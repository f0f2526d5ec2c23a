"""The R0 that each cell would have if the whole domain were like it, and well mixed."""

from __future__ import annotations

import numpy as np

from ..model import Split, without_derivatives
from .numerics import SteadyProblem


def well_mixed_radius(seed: SteadyProblem, split: Split, people: np.ndarray) -> np.ndarray:
    """Return the spectral radius of each cell's F·V⁻¹, over the infected compartments and groups.

    Fluxes, derivatives and edges play no part. A kernel acts on cases that are spread as the
    `people` are, who are given for each unknown.
    """
    names = seed.model.infected
    gains = {f"-> {name}": without_derivatives(split.total(name, new=True)) for name in names}
    rest = {f"{name} ->": -without_derivatives(split.total(name, new=False)) for name in names}
    problem, lines = seed.with_transitions(gains | rest), np.unique(seed.lines)

    def blocks(labels: dict[str, object]) -> np.ndarray:
        jacobian = problem.jacobian(np.zeros(len(people)), labels, transport=False)
        columns = [jacobian @ (people * (seed.lines == line)) / people for line in lines]
        return np.reshape(columns, (len(lines), len(lines), -1)).T

    new, losses = blocks(gains), -blocks(rest)
    # With a small leak, those who never leave give a huge number, and only if they infect anybody.
    leak = 1e-14 * (np.abs(losses).max() or np.abs(new).max() or 1.0) * np.eye(len(lines))
    generations = np.linalg.solve(losses + leak, new)
    infectious = new.any(axis=(0, 1))
    radii = np.abs(np.linalg.eigvals(generations[:, infectious][:, :, infectious]))
    result = np.zeros(seed.grid.shape)
    result[seed.inside] = radii.max(axis=1, initial=0.0)
    return np.where(result > 1e9, np.inf, result)
