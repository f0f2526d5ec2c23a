"""The manual's way to let adults alone make a table's trips."""

import numpy as np
import pytest


def test_a_factor_may_name_one_group_and_restores_the_head_counts(towns):
    force = "(1 - works)*I/population + works*conv(K, I/population)"
    scenario = towns.make(
        model={**towns.model, "transitions": {"S -> I": f"beta*S*({force})", "I -> R": "gamma*I"}},
        groups={"age": ["child", "adult"]},
        parameters={"share": {"age": [0.25, 0.75]}, "works": {"age": [0, 1]}},
        initial={"S": "share*population", "I": "x"},
        zones=[{"where": "everywhere", "scale": {"K": "1/share[adult]"}}],
    )
    simulation = scenario.simulation()
    adults, prevalence = 0.75 * towns.density, (np.arange(6) + 0.5) / towns.density
    visits = towns.written_out(towns.people, np.repeat(np.eye(3), 2, axis=1), adults)
    infections = -simulation.equation.rate(simulation.data)[0]
    assert infections[0] == pytest.approx(0.5 * 0.25 * towns.density * prevalence, rel=1e-12)
    assert infections[1] == pytest.approx(0.5 * adults * (visits @ prevalence), rel=1e-12)
