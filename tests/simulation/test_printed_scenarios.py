"""Scenarios whose model is given under [model.equations]."""

import numpy as np
import pytest

import pdespread as ps
from pdespread.analysis import reproduction_number
from pdespread.simulation import recording

RIVER = """
[model]
infected = ["I"]
[model.equations]
S = "d*S_xx - q*S_x - beta*S*I/(S + I) + gamma*I"
I = "d*I_xx - q*I_x + beta*S*I/(S + I) - gamma*I"
[parameters]
d = 0.1
q = 0.2
beta = "3 - 2.5*x"
gamma = 1
[grid]
bounds = [[0, 1]]
cells = [100]
[initial]
S = 0.9
I = 0.1
[run]
until = 2
every = 1
solver = "rosenbrock"
"""
ZONE = '[[zones]]\nwhere = "x > 0.5"\nscale = { d = 0.1 }\nstart = 1\n'


def loaded(folder, text, **overrides):
    (folder / "model.toml").write_text(text)
    return ps.load(folder / "model.toml", overrides)


def test_a_river_has_no_total_flux_through_its_ends(tmp_path):
    """Cui and Lou's model. The value is from a Galerkin method."""
    river = loaded(tmp_path, RIVER)
    assert reproduction_number(river).value == pytest.approx(1.648250, rel=2e-4)
    assert river.model.conserved == [{"S": 1, "I": 1}]


def test_ecological_diffusion_gathers_where_the_motility_is_low(tmp_path):
    text = (
        '[model.equations]\nu = "diff(mu*u, x, 2)"\n[maps]\nmu = "where(x < 0.5, 1, 0.1)"\n'
        "[grid]\nbounds = [[0, 1]]\ncells = [20]\n[initial]\nu = 1\n[run]\nuntil = 60\n"
    )
    for side in ("laplace(mu*u)", "mu*u_xx + 2*mu_x*u_x + mu_xx*u"):
        end = loaded(tmp_path, text, **{"model.equations.u": side}).run().field("u")
        np.testing.assert_allclose(end, np.repeat([2 / 11, 20 / 11], 10), rtol=1e-6)


def test_a_zone_that_starts_later_is_solved_as_written_and_counted(tmp_path):
    zoned = loaded(tmp_path, RIVER + ZONE, q=0)
    assert zoned.model.conserved == []
    result = zoned.with_overrides({"initial.S": "0.5 + x"}).run(out=tmp_path / "run.nc")
    total = result.totals["S"] + result.totals["I"]
    moved = sum(result.cumulative(f"-> {name} (as written)") for name in "SI")
    assert total[1] == pytest.approx(total[0], abs=1e-12)
    assert abs(total[2] - total[1]) > 0.01
    np.testing.assert_allclose(total - total[0], moved, atol=1e-11)
    # While d jumps, it is the integral of (S + I)/d that stays.
    weights = np.repeat([1, 10], 50)
    before, after = ((result.field("S", t) + result.field("I", t)) @ weights for t in (1, 2))
    assert after == pytest.approx(before, rel=1e-9)
    stored = ps.open_result(tmp_path / "run.nc")
    np.testing.assert_array_equal(stored.incidence(), stored.incidence("S -> I"))


def test_r0_takes_a_diffusivity_outside_the_derivative_as_written(tmp_path):
    found = reproduction_number(loaded(tmp_path, RIVER, q=0, d="where(x < 0.5, 0.5, 0.01)"))
    x = (np.arange(100) + 0.5) / 100
    second = np.diff(np.pad(np.eye(100), [(1, 1), (0, 0)], mode="edge"), 2, axis=0) * 100**2
    leaving = np.eye(100) - np.where(x < 0.5, 0.5, 0.01)[:, None] * second
    expected = np.linalg.eigvals(np.diag(3 - 2.5 * x) @ np.linalg.inv(leaving)).real.max()
    assert found.value == pytest.approx(expected, rel=1e-7)


def test_a_printed_loss_may_be_negative_and_then_has_no_r0(tmp_path):
    river = loaded(tmp_path, RIVER.replace('- gamma*I"', '- gamma*I - m*I"'), m=-0.5)
    assert (river.equation().evaluate("m*I", river.initial_state()) < 0).all()
    with pytest.raises(ps.InputError, match="the loss I\\*m is negative"):
        reproduction_number(river)


def test_a_run_resumes_and_is_swept(tmp_path):
    whole = loaded(tmp_path, RIVER).run()
    loaded(tmp_path, RIVER, **{"run.until": 1}).run(out=tmp_path / "run.nc")
    resumed = loaded(tmp_path, RIVER).run(out=tmp_path / "run.nc", resume=True)
    np.testing.assert_allclose(resumed.field("I"), whole.field("I"), rtol=1e-6)  # the solver's
    swept = ps.sweep(loaded(tmp_path, RIVER), {"q": [0, 0.2]}, observe="attack_rate")
    assert swept["attack_rate"][1] == pytest.approx(whole.attack_rate(), rel=1e-5)


def test_an_editable_run_keeps_the_flux_until_a_zone_is_drawn(tmp_path):
    simulation = loaded(tmp_path, RIVER).simulation(counters=True, editable=True)
    assert simulation.equation.model.conserved == [{"S": 1, "I": 1}]
    simulation.add_zone(where="x > 0.5", scale={"d": 0.1})
    assert simulation.equation.model.conserved == []
    simulation.advance(1)
    expected = loaded(tmp_path, RIVER + ZONE.replace("start = 1\n", "")).run().field("I", 1)
    np.testing.assert_allclose(simulation.data[1], expected, rtol=1e-4)


def test_a_stored_net_rate_without_a_count_of_its_cases_resumes(tmp_path, monkeypatch):
    text = (
        '[model]\ncompartments = ["I"]\ninfected = ["I"]\n'
        '[model.transitions]\n"-> I" = "2*I*(1 - I) - I"\n'
        "[grid]\nbounds = [[0, 1]]\ncells = [2]\n[initial]\nI = 0.1\n[run]\nuntil = 2\nevery = 1\n"
    )
    with monkeypatch.context() as patch:
        patch.setattr(recording, "with_case_counters", lambda model, _: model.with_counters())
        loaded(tmp_path, text, **{"run.until": 1}).run(out=tmp_path / "run.nc")
    resumed = loaded(tmp_path, text).run(out=tmp_path / "run.nc", resume=True)
    np.testing.assert_allclose(resumed.field("I"), loaded(tmp_path, text).run().field("I"))
    with pytest.raises(ps.InputError, match="Run its scenario afresh"):
        resumed.incidence()


def test_names_that_look_like_derivatives_keep_their_values(tmp_path):
    text = RIVER.replace("d*I_xx", "d_x*I_xx").replace("gamma = 1", "gamma = 1\nd_x = 0.1")
    found = loaded(tmp_path, text)
    assert "d_x" in found.model.parameters
    assert reproduction_number(found).value == pytest.approx(1.648250, rel=2e-4)
    with pytest.raises(ps.InputError, match=r"model.equations.I: 'k_x' has no value"):
        loaded(tmp_path, RIVER.replace("d*I_xx", "k_x*I_xx"))


def test_a_released_scenario_may_use_the_new_words_as_names(tmp_path):
    text = """
    [model]
    compartments = ["div", "integral"]
    [model.transitions]
    "div -> integral" = "lag*mix*d_x*div"
    [model.fluxes]
    div = "-d_x*grad(div)"
    [parameters]
    lag = 2
    mix = 3
    d_x = 0.25
    [grid]
    bounds = [[0, 1]]
    cells = [4]
    [initial]
    div = 1
    [run]
    until = 1
    """
    totals = loaded(tmp_path, text).run().totals
    left = np.exp(-1.5)
    assert (totals["div"][-1], totals["integral"][-1]) == pytest.approx((left, 1 - left), rel=1e-5)
