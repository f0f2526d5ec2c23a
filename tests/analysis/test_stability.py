import numpy as np
import pde
import pytest
import scipy.linalg

import pdespread as ps
from pdespread.analysis import disease_free_state, steady_state


def squared_wavenumbers(cells, length=1):
    """The eigenvalues of minus the discrete Laplacian with no flux."""
    return (2 * cells / length * np.sin(np.arange(cells) * np.pi / (2 * cells))) ** 2


@pytest.mark.parametrize("cells", [30, 300])
@pytest.mark.parametrize("d", [1e-7, 0.01, 10])
def test_the_conserved_total_adds_no_zero(sis, on_line, cells, d):
    found = steady_state(on_line(sis, cells, beta=2, gamma=1, d=d, v=0), {"S": 0.4, "I": 0.6})
    decay = d * squared_wavenumbers(cells)
    exact = np.sort(np.r_[-decay[1:], -1 - decay])[::-1][:4]
    stability = found.stability(count=4)
    assert stability.verdict == "stable"
    assert stability.eigenvalues == pytest.approx(exact, rel=1e-4)


def test_two_dimensions(sis):
    grid = pde.CartesianGrid([[0, 1], [0, 1.7]], [20, 24])
    equation = sis.compile(grid, parameters={"beta": 2, "gamma": 1, "d": 0.01, "v": 0})
    decay = 0.01 * np.add.outer(squared_wavenumbers(20), squared_wavenumbers(24, 1.7))
    stability = steady_state(equation, {"S": 0.4, "I": 0.6}).stability()
    assert stability.eigenvalues == pytest.approx(-np.sort(decay.ravel())[1:7], rel=1e-7)


@pytest.mark.parametrize(("chi", "length"), [(1.05, 10), (1.2, 10), (5, 10), (3000, 0.1)])
def test_keller_segel_follows_its_dispersion_relation(keller_segel, on_line, chi, length):
    found = steady_state(on_line(keller_segel, 150, length, chi=chi), {"u": 1, "c": 0.5})
    k2 = squared_wavenumbers(150, length)[1:]
    rates = -k2 - 0.5 + np.sqrt(0.25 + chi * k2)
    stability = found.stability()
    assert stability.growth_rate == pytest.approx(rates.max(), rel=1e-7)
    assert stability.verdict == ("unstable" if rates.max() > 0 else "stable")
    wave = np.cos((rates.argmax() + 1) * np.pi * (np.arange(150) + 0.5) / 150)
    assert abs(np.corrcoef(stability.mode[0], wave)[0, 1]) == pytest.approx(1)


@pytest.mark.parametrize(("ripple", "verdict"), [(1e-7, "stable"), (0, "unstable")])
def test_a_faint_ripple_grows_into_the_pattern(keller_segel, on_line, ripple, verdict):
    # The even state is unstable from chi = 2, and only exact symmetry keeps a run in it.
    equation = on_line(keller_segel, 40, np.pi, chi=2.3)
    found = steady_state(equation, {"u": f"1 + {ripple}*cos(x)", "c": 0.5}, settle=True)
    assert found.stability().verdict == verdict
    assert (np.ptp(found.state.data[0]) > 1) == (ripple > 0)


@pytest.mark.parametrize(("b", "verdict"), [(1.98, "stable"), (2, "neutral"), (2.02, "unstable")])
def test_an_oscillation_behind_many_slow_modes(brusselator, on_line, b, verdict):
    # z only diffuses, so its eigenvalues crowd at 0 and are all nearer to it than the pair is.
    model = brusselator.replace(
        compartments=["u", "w", "z"], fluxes={**brusselator.fluxes, "z": "-0.002*grad(z)"}
    )
    found = steady_state(on_line(model, 200, b=b, d=0.1), {"u": 1, "w": 2, "z": 1})
    stability = found.stability()
    assert stability.verdict == verdict
    assert stability.eigenvalues[0] == pytest.approx(np.roots([1, 2 - b, 1]).max(), abs=1e-7)
    assert stability.eigenvalues[1] == stability.eigenvalues[0].conjugate()


def test_oscillations_far_slower_than_the_infection(on_line):
    rates = {"-> S": "mu*1e4", "S -> I": "3e-4*(1 + 0.3*cos(pi*x/100))*S*I", "I -> R": "I/5"}
    model = ps.Model(
        ["S", "I", "R"],
        infected=["I"],
        transitions=rates | {f"{name} ->": f"mu*{name}" for name in "SIR"},
        fluxes={name: f"-grad({name})" for name in "SIR"},
    )
    equation = on_line(model, 60, 100, mu=4e-5)
    found = steady_state(equation, {"S": 700, "I": 2, "R": 9300})
    exact = np.sort_complex(np.linalg.eigvals(equation.jacobian(found.state).toarray()))[::-1]
    assert exact[:4].imag.any()
    assert found.stability().eigenvalues[:4] == pytest.approx(exact[:4], rel=1e-6)


def test_cross_taxis_against_dense_differences():
    scenario = ps.load("two-factor-taxis", {"grid.cells": [80]})
    found, equation = steady_state(scenario), scenario.equation()
    data = found.state.data
    basis = scipy.linalg.null_space(np.ones((1, data.size)))
    steps = 1e-6 * basis.T.reshape(-1, *data.shape)
    columns = [(equation.rate(data + s) - equation.rate(data - s)).ravel() / 2e-6 for s in steps]
    exact = np.sort_complex(np.linalg.eigvals(np.array(columns) @ basis))[::-1]
    assert found.stability(count=4).eigenvalues == pytest.approx(exact[:4], rel=1e-5)


def test_the_mode_of_a_seed_takes_from_the_susceptible(sis, on_line):
    equation = on_line(sis, beta="2 + x", gamma=1, d=0.1, v=0)
    found = disease_free_state(equation, {"S": 1})
    stability = found.stability()
    mode = stability.mode.ravel()
    assert stability.verdict == "unstable"
    assert stability.neutral_directions == 0
    assert equation.jacobian(found.state) @ mode == pytest.approx(stability.growth_rate * mode)


def test_a_pattern_on_a_ring_can_slide(keller_segel, on_line):
    equation = on_line(keller_segel, 100, 6, periodic=True, chi=2.6)
    found = steady_state(equation, {"u": "1 + 0.3*cos(pi*x/3)", "c": 1}, settle=True)
    assert np.ptp(found.state.data[0]) > 1
    assert abs(found.stability().growth_rate) < 1e-6


def test_a_run_that_oscillates_for_ever_is_reported(brusselator, on_line):
    with pytest.warns(ps.PdespreadWarning, match="oscillate"):
        found = steady_state(on_line(brusselator, 10, b=2.1, d=1), {"u": 1.2, "w": 2}, settle=True)
    assert found.means == pytest.approx({"u": 1, "w": 2.1})
    assert found.stability().verdict == "unstable"


@pytest.mark.parametrize("count", [0, 2.5, 1000])
def test_bad_count(sis, on_line, count):
    found = disease_free_state(on_line(sis, beta=1, gamma=1, d=1, v=0), {"S": 1})
    with pytest.raises(ps.InputError, match="count must be"):
        found.stability(count=count)


@pytest.mark.filterwarnings("error")
def test_a_drift_past_motionless_people_crowds_the_eigenvalues():
    """Cholera in a circular river. Each Fourier mode has a 3 by 3 matrix of its own."""
    equations = {
        "S": "2 - 0.002*S - S*B/(1e5 + B)",
        "I": "S*B/(1e5 + B) - 0.202*I",
        "B": "B_xx - 0.2*B_x + 10*I - 0.2*B",
    }
    model = ps.Model(equations=equations, infected=["I", "B"], auxiliary=["B"])
    equation = model.compile(pde.CartesianGrid([[0, 400]], 200, periodic=True))
    found = steady_state(equation, {"S": 405, "I": 5.9, "B": 294})
    S, _, B = found.means.values()
    f, g = B / (1e5 + B), 1e5 * S / (1e5 + B) ** 2
    # On cells of the size 2, the fitted flux is a central one with the diffusivity 0.2/tanh(0.2).
    k = np.arange(100) * np.pi / 200
    moves = -0.2 / np.tanh(0.2) * np.sin(k) ** 2 - 0.1j * np.sin(2 * k)
    modes = [[[-0.002 - f, 0, -g], [f, -0.202, g], [0, 10, each - 0.2]] for each in moves]
    assert found.stability().growth_rate == pytest.approx(np.linalg.eigvals(modes).real.max())
