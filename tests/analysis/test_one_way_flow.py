"""Steady states, growth rates and R0 where a flow far outweighs diffusion."""

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.analysis import reproduction_number, steady_state

pytestmark = pytest.mark.filterwarnings("ignore:The drift of")
OUTLET = "q*(x > 319)"


def river(transitions, fluxes, cells=(320,), **values):
    model = ps.Model(list(fluxes), transitions=transitions, fluxes=fluxes, infected=["C"])
    grid = pde.CartesianGrid([[0, n] for n in cells], list(cells))
    return model.compile(grid, parameters={"q": 0.6, **values})


def slowest_mode(q, d):
    """The movement is tridiagonal, and has the eigenvalues of a symmetric matrix."""
    back = q / np.expm1(q / d) if d else 0.0
    leaving = np.r_[q + back, np.full(318, q + 2 * back), q + back]
    beside = np.full(319, -np.sqrt(back * (q + back)))
    return np.linalg.eigvalsh(np.diag(leaving) + np.diag(beside, -1))[0]


@pytest.mark.parametrize("d", [0, 0.002, 0.05])
def test_bacteria_carried_from_an_inlet_come_to_rest(d):
    rates = {"-> C": "q*0.77*(x < 1)", "C ->": f"(0.006 + {OUTLET})*C"}
    eq = river(rates, {"C": "q*C - d*grad(C)"}, d=d)
    found = steady_state(eq, {"C": 0})
    assert found.means["C"] == pytest.approx(0.77 * (1 - np.exp(-3.2)) / 3.2, rel=2e-3)
    assert found.stability().verdict == "stable"
    assert np.abs(found.stability().mode).argmax() > 300


@pytest.mark.parametrize("d", [0, 0.002, 0.05])
@pytest.mark.parametrize("cells", [(320,), (320, 3)])
def test_a_flow_washes_out_an_infection(d, cells):
    rates = {"-> C": "0.5*C", "C ->": f"(0.1 + {OUTLET})*C"}
    found = reproduction_number(river(rates, {"C": "q*C*grad(x) - d*grad(C)"}, cells, d=d))
    slowest = slowest_mode(0.6, d)
    assert found.value == pytest.approx(0.5 / (0.1 + slowest), rel=1e-6)
    assert found.growth_rate == pytest.approx(0.4 - slowest, rel=1e-6)
    assert np.isfinite(found.map).all()


@pytest.mark.parametrize("d", [0, 1])
def test_a_disturbance_that_grows_as_it_leaves_is_no_instability(d):
    # In still water, this state has the eigenvalues 0.2 ± i.
    rates = {
        "-> C": "q*(x < 1) + 0.2*C + 1",
        "C ->": f"B + 0.2 + {OUTLET}*C",
        "-> B": "q*(x < 1) + 0.2*B + C",
        "B ->": f"1.2 + {OUTLET}*B",
    }
    eq = river(rates, {name: f"q*{name} - d*grad({name})" for name in "CB"}, q=4, d=d)
    found = steady_state(eq, {"C": 1, "B": 1}).stability()
    assert found.eigenvalues[0] == pytest.approx(0.2 - slowest_mode(4, d) + 1j)


def test_people_pile_up_against_a_wall():
    found = steady_state(river({}, {"C": "q*C"}), {"C": 1})
    assert found.state.data[0, -1] == pytest.approx(320)
    assert found.stability().growth_rate == pytest.approx(-0.6)


def test_the_published_river_is_analysed_as_it_stands(shared):
    found = steady_state(ps.load(shared / "literature" / "V2_vpde_bacteria_river.toml"))
    assert found.means["C"] == pytest.approx(0.230817, rel=1e-3)
