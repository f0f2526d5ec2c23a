"""What `verify` derives for a diffusion tensor."""

import pdespread as ps
from pdespread.symbolic import Problem, verify

UX, UY = "(grad(u)*grad(x))", "(grad(u)*grad(y))"


def test_the_condition_and_the_equilibrium_under_a_tensor():
    flux = f"-(a*{UX} + c*{UY})*grad(x) - (c*{UX} + b*{UY})*grad(y) + u*grad(x)"
    model = ps.Model(["u"], fluxes={"u": flux})
    report = verify(Problem(model, values={"a": 2, "b": 1, "c": 1}, bounds=[[0, 1], [0, 1]]))
    assert "ill-posed where a < 0, or where b < 0, or where c**2 > a*b" in str(report)
    assert "with the given values, never ill-posed" in str(report)
    assert "exp(x - y) is steady" in str(report)
