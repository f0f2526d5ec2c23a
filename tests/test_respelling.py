"""However a random model is spelled, its runs, its R0 and its speed are the same.

No spelling here may be refused. For a longer hunt, set PDESPREAD_HUNT to a factor on the number of
models, such as 20.
"""

import os

import numpy as np
import pytest

from pdespread.analysis import reproduction_number, spreading_speed

from .respelling import random_problem, respelt

HUNT = int(os.environ.get("PDESPREAD_HUNT", "1"))


def check(measure, seed, tolerance, singly=True):
    problem = random_problem(seed)
    expected = np.asarray(measure(problem))
    for how, other in respelt(problem, seed, singly):
        try:
            np.testing.assert_allclose(measure(other), expected, 0, tolerance * abs(expected).max())
        except Exception as error:
            error.add_note(f"After {how}:\n{other}\nBefore:\n{problem}")
            raise


@pytest.mark.parametrize("seed", range(12 * HUNT))
def test_rates_of_change_agree(seed):
    def rate(problem):
        eq, state = problem.start()
        return problem.restored(eq.evolution_rate(state)) * problem.units[1]

    check(rate, seed, 1e-11)


@pytest.mark.parametrize("seed", range(1000, 1000 + 4 * HUNT))
def test_runs_agree(seed):
    def run(problem):
        eq, state = problem.start()
        return problem.restored(eq.solve(state, 2 * problem.units[1], tracker=None, rtol=1e-9))

    check(run, seed, 1e-6, singly=False)


@pytest.mark.parametrize("seed", range(2000, 2000 + 8 * HUNT))
def test_reproduction_numbers_and_growth_rates_agree(seed):
    def threshold(problem):
        found = reproduction_number(*problem.start())
        return found.value, found.growth_rate * problem.units[1]

    check(threshold, seed, 1e-6)


@pytest.mark.filterwarnings("ignore:The linear speed")
@pytest.mark.parametrize("seed", range(3000, 3000 + 8 * HUNT))
def test_speeds_agree(seed):
    def speed(problem):
        values = problem.parameters(uniform=True)
        found = spreading_speed(
            problem.model(),
            parameters=values,
            ahead={problem.labels.get("S", "S"): values["K"]},
            dimensions=problem.mask.ndim,
            direction={"plain": "+x", "mirrored": "-x", "transposed": "+y"}[problem.layout],
            measure=False,
        )
        return found.linear_speed * problem.units[1] / problem.units[0]

    check(speed, seed, 1e-6)
