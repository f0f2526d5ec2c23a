"""`verify` derives where a model is ill-posed."""

import json

import numpy as np
import sympy

from pdespread import Model, catalog
from pdespread.model.diffusion_matrix import ill_posed_conditions
from pdespread.proofs import Problem, conservation

TAXIS = catalog.model("sis_two_factor")


def report(model, **values):
    return conservation(Problem(model, values=values))


def test_the_condition_of_cross_taxis_in_text_json_and_latex():
    found = report(TAXIS, d1=0.01, d2=0.01, b1=-0.02, b2=-0.015)
    assert json.loads(json.dumps(found.summary()))["diffusion"] == [
        {
            "compartments": ["S", "I"],
            "matrix": [["d1", "-b1*S"], ["-b2*I", "d2"]],
            "conditions": ["b1*b2*S*I > d1*d2", "d1 + d2 < 0"],
            "with_values": ["S*I > 1/3"],
        }
    ]
    assert "ill-posed where b1*b2*S*I > d1*d2, or where d1 + d2 < 0" in str(found)
    assert "with the given values, ill-posed where S*I > 1/3" in str(found)
    assert "ill-posed where $b_{1} b_{2} S I > d_{1} d_{2}$" in found.latex()


def test_values_may_rule_it_out_or_make_it_certain():
    for b2 in (0, 0.015):
        assert report(TAXIS, d1=0.01, d2=0.01, b1=-0.02, b2=b2).diffusion[0].with_values == ()
    assert "ill-posed in every state" in str(report(TAXIS, d1=-1, d2=2, b2=0))


def test_a_value_that_follows_the_densities_is_written_out():
    model = Model(["S", "I"], fluxes={"S": "-S*grad(N)", "I": "-I*grad(N)"})
    (block,) = report(model, N="S + I").diffusion
    assert block.summary()["matrix"] == [["S", "S"], ["I", "I"]]
    assert block.conditions == ()


def test_what_has_no_short_condition_says_so():
    ring = Model(list("abcd"), fluxes={u: f"-grad({v})" for u, v in ("ab", "bc", "cd", "da")})
    assert report(ring).summary()["diffusion"][0]["conditions"] is None
    assert "where an eigenvalue has a negative real part" in str(report(ring))
    fourth = report(Model(["u"], transitions={"u ->": "laplace(u + laplace(u))"}))
    assert not fourth.diffusion and "derivatives above the second" in fourth.notes[0]


def test_the_conditions_agree_with_eigenvalues():
    rng = np.random.default_rng(0)
    for size in (1, 2, 3) * 100:
        matrix = rng.integers(-9, 10, (size, size)) + 5 * np.eye(size, dtype=int)
        is_ill_posed = np.linalg.eigvals(matrix).real.min() < -1e-6
        assert any(a > b for a, b in ill_posed_conditions(sympy.Matrix(matrix))) == is_ill_posed
