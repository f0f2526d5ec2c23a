"""The published models of ../shared/literature, against the values in their headers."""

import math

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu

import pdespread as ps
from pdespread.analysis import FullAnalysis, disease_free_state

# R0 and the spreading speed. None is a refusal, and ... is a value that has no reference.
EXPECTED = {
    "01": (2.007722, 48.988302),
    "02": (4 / 3, 447.2136),
    "03": (2, 3.330191),
    "04": (1.416298, None),
    "04b": (1.416298, None),
    "04c": (2.059941, None),
    "04d": (1.416298, None),
    "05": (1.648250, None),
    "05b": (..., None),
    "05c": (2.274456, None),
    "06": (1.236973, None),
    "07": (2.571429, 1.183811),
    "08": (29.562325, 2.753651),
    "08b": (29.562325, 2.753651),
    "09": (None, 0.353553),
    "09b": (math.inf, 2.5),
    "12": (math.inf, 3.206357),
    "13": (0, None),
    "14": (None, None),
    "15": (2, math.sqrt(math.e)),
    "15b": (2.531387, None),
    "15c": (2.046210, None),
    "16": (2, 0.8415085),
    "17": (2.219649, 1.171916),
    "18": (1.838605, None),
    "19": (0, 0.364371),
    "21": (None, None),
    "24": (1.573292, 0.6431725),
    "25": (math.sqrt(3), 1.302598),
    "26": (math.inf, 0.707107),
    "27": (None, 0.884980),
    "28": (2, math.sqrt(2)),
    "29": (1.05, 2 * math.sqrt(0.05)),
    "30": (0.8, None),
    "31": (2.597403, ...),
    "V1": (math.inf, None),
    "V2": (None, None),
    "V3": (2, 2),
    "V4": (100 / (8 * math.pi**2), None),
}
# The references are for the equations, and these files' grids or walls miss them by more.
COARSE = {"18": 2e-3, "V4": 1e-3}
# These speeds need a grid. The road of 12 has a width, and 19 has a jump that converges slowly.
MEASURED = dict.fromkeys(("09", "09b", "12", "26", "27"), 2e-3) | {"19": 1e-2}


def seed_factor(scenario, duration):
    """By how much a small seed grows in the second half of a run.

    The run takes implicit Euler steps of the equation's own rate, which needs no compiler.
    """
    equation, model = scenario.equation(), scenario.model
    state = disease_free_state(scenario).state
    rows = [model.compartments.index(name) for name in model.infected]
    state.data[rows] = 1e-25 * max(state.data.max(), 1)
    dt, sizes, jacobian = duration / 200, [], equation.jacobian(state)
    if scipy.sparse.issparse(jacobian):
        seed = np.arange(state.data.size).reshape(state.data.shape)[rows].ravel()
        step = scipy.sparse.eye_array(len(seed)) - dt * jacobian[seed][:, seed]
        solve = splu(step.tocsc()).solve
    else:
        solve = np.asarray  # the models with kernels are not stiff, and step explicitly
    for _ in range(2):
        for _ in range(100):
            rate = equation.evolution_rate(state).data[rows]
            state.data[rows] += solve(dt * rate.ravel()).reshape(rate.shape)
        sizes.append(state.data[rows].sum())
    return sizes[1] / sizes[0]


@pytest.mark.parametrize("number", EXPECTED)
def test_no_wrong_number(shared, number):
    (path,) = (shared / "literature").glob(f"{number}_*.toml")
    scenario = ps.load(path)
    report = FullAnalysis(scenario, time=None, steady=False, infections=None)
    found, tolerances = report.content, (COARSE.get(number, 2e-4), MEASURED.get(number, 1e-6))
    keys = ("R0", "spreading_speed")
    for key, expected, tolerance in zip(keys, EXPECTED[number], tolerances, strict=True):
        if expected is None:
            assert found[key] is None
            assert report.skipped[key]
        elif expected is not ...:
            assert found[key] == pytest.approx(expected, rel=tolerance)
    if found["R0"] is not None:
        duration = 3 if number == "18" else 10 / (abs(found["growth_rate"]) or 1)
        assert (seed_factor(scenario, duration) > 1 + 1e-9) == (found["R0"] > 1)
