"""The bound on stiffness where a kernel acts on shares of a rough population."""

import numpy as np
import pde

import pdespread as ps
from pdespread.compiler import find_stiffness


def test_a_desert_beside_a_city_does_not_shorten_the_steps():
    model = ps.Model(
        ["S", "I"],
        transitions={"S -> I": "S*conv(K, I/(S + I))", "I -> S": "2*I"},
        kernels={"K": "1"},
    )
    people = np.array([1e4, 1.0, 1e-4])
    visits = np.array([[1.0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5]])
    eq = model.compile(pde.UnitGrid([3]), kernels={"K": visits})
    data = np.outer([0.9, 0.1], people)
    exact = np.abs(np.linalg.eigvals(eq.jacobian(data) @ np.eye(6))).max()
    assert exact <= find_stiffness(eq._system, data, 0.0).radius < 4 * exact
