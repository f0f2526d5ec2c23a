import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import pdespread as ps
from pdespread.studies import compare_individuals, simulate_individuals


def scenario(dim=1, mobility="constant", **overrides):
    """200 people, in a box that is 12 times as wide as the infection's reach in 1D."""
    side, seed = (12, "exp(-x**2)/2") if dim == 1 else (6, "exp(-x**2 - y**2)/2")
    tables = {
        "model": {"name": "sir_nonlocal", "mobility": mobility},
        "parameters": {"N0": 200, "Gamma0": 0.04, "L0": 1, "Theta": 0.4, "D0": 0.3, "a": 2},
        "grid": {"bounds": [[0, side]] * dim, "cells": [240 if dim == 1 else 36] * dim},
        "initial": {"S": f"(1 - {seed})/{side**dim}", "I": f"{seed}/{side**dim}"},
        "run": {"until": 6},
    }
    return ps.Scenario.from_dict(tables).with_overrides(overrides)


@pytest.mark.parametrize("dim", [1, 2])
def test_standing_people_follow_the_all_pairs_equations_to_order_four(dim):
    standing = scenario(dim, D0=0, L0=0.7)
    steps = [0.3, 0.15, 0.075]
    runs = [simulate_individuals(standing, frames=2, dt=dt, tolerance=0) for dt in steps]
    default = simulate_individuals(standing, frames=2)
    positions = default.positions[0, 0]
    contact = 0.04 * (np.exp(-cdist(positions, positions) / 0.7) - np.eye(200))

    def rate(t, state):
        healthy, infected, _ = state.reshape(3, -1)
        caught = healthy * (contact @ infected)
        return np.concatenate([-caught, caught - 0.4 * infected, 0.4 * infected])

    def state(people, frame):
        return np.concatenate([people.probabilities[name][0, frame] for name in "SIR"])

    exact = integrate.solve_ivp(rate, (0, 6), state(default, 0), "DOP853", rtol=1e-12, atol=1e-20)
    errors = [np.abs(state(people, -1) - exact.y[:, -1]).max() for people in runs]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(4, abs=0.3)
    assert state(default, -1) == pytest.approx(exact.y[:, -1], abs=1e-4)
    assert np.array_equal(default.positions[0, -1], positions)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("mobility", ["when_ill", "until_ill", "constant"])
def test_each_mobility_law_gives_its_mean_square_displacement(mobility, dim):
    """Everyone starts infected, so P_R = 1 − exp(−Θt)."""
    changes = {
        "grid.bounds": [[-3000, 3000]] * dim,
        "initial.S": 0,
        "initial.I": 1 / 6000**dim,
        "run.until": 3,
    }
    people = simulate_individuals(scenario(dim, mobility, N0=4000, **changes), frames=2, runs=3)
    moving = integrate.quad(lambda t: np.exp(-1 / (2 * -np.expm1(-0.4 * t)) ** 2), 0, 3)[0]
    time = {"when_ill": moving, "until_ill": 3 - moving, "constant": 3}[mobility]
    steps = np.diff(people.positions, axis=1)
    assert np.mean(steps**2) == pytest.approx(2 * 0.3 * time, rel=4 * np.sqrt(2 / steps.size))


def test_as_printed_the_healthy_stand_still():
    people = simulate_individuals(scenario(1, "when_ill", **{"run.until": 2}), frames=2)
    moved = people.positions[0, 0, :, 0] != people.positions[0, 1, :, 0]
    ill = people.probabilities["R"][0, 1]
    assert moved[ill > 0.2].all() and moved.any()
    assert not moved[ill < 0.01].any() and (ill < 0.01).sum() > 50


def test_walls_reflect():
    changes = {"initial.S": "(x < 1)", "initial.I": "1e-9*(x < 1)", "run.until": 10}
    people = simulate_individuals(scenario(N0=3000, Gamma0=0, D0=200, **changes), frames=2, dt=2)
    assert stats.kstest(people.positions[0, 0, :, 0], "uniform").pvalue > 0.01
    assert stats.kstest(people.positions[0, 1, :, 0], "uniform", (0, 12)).pvalue > 0.01
    assert people.positions.min() >= 0 and people.positions.max() <= 12


@pytest.mark.parametrize("dim", [1, 2])
def test_a_seed_fixes_each_run_whatever_the_threads_and_the_ensemble(dim):
    case = scenario(dim, "until_ill")
    alone = simulate_individuals(case, runs=2, seed=3, frames=3, threads=1)
    together = simulate_individuals(case, runs=4, seed=3, frames=3, threads=3)
    assert np.array_equal(alone.positions, together.positions[:2])
    assert np.array_equal(alone.probabilities["I"], together.probabilities["I"][:2])
    other = simulate_individuals(case, seed=4, frames=3)
    assert len({run[-1, 0, 0] for run in [*together.positions, *other.positions]}) == 5
    assert sum(together.probabilities.values()) == pytest.approx(1, abs=1e-14)


def test_infection_crosses_a_gap_of_sixty_reaches():
    towns = {
        "grid.bounds": [[0, 64], [0, 2]],
        "grid.cells": [32, 1],
        "initial.S": "(x > 62)/8",
        "initial.I": "(x < 2)/8",
        "run.until": 60,
    }
    people = simulate_individuals(scenario(2, D0=0, **towns), frames=4)
    ill = people.probabilities["R"][0][:, people.positions[0, 0, :, 0] > 60].mean(axis=1)
    assert 0 < ill[1] < 1e-10 and ill[-1] > 0.9


def test_the_tolerance_holds_through_a_run_and_far_ahead_of_the_front():
    strip = {
        "grid.bounds": [[0, 150], [0, 4]],
        "grid.cells": [75, 2],
        "initial.S": "(x > 2)/600",
        "initial.I": "(x < 2)/600",
    }
    case = scenario(2, N0=600, Gamma0=0.25, **strip)
    found, exact = (
        simulate_individuals(case, frames=4, dt=0.2, tolerance=tolerance).probabilities["I"]
        for tolerance in (1e-6, 0)
    )
    assert exact[0, -1].min() < 1e-40
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-12)


def test_people_number_n0_times_the_integral():
    changes = {"initial.S": 0.2, "initial.I": 0.05, "initial.R": 0.25}
    people = simulate_individuals(scenario(N0=50, **changes), runs=2, frames=2)
    assert people.positions.shape == (2, 2, 300, 1)
    assert people.totals["I"][:, 0] == pytest.approx(0.6)
    assert people.density("R").sum(axis=1) * 0.05 == pytest.approx(people.totals["R"].mean(axis=0))


@pytest.mark.parametrize(
    ("dim", "sizes", "runs"), [(1, [125, 500, 2000, 8000], 16), (2, [60, 240, 960], 12)]
)
def test_distance_from_the_field_falls_as_the_square_root(dim, sizes, runs):
    study = compare_individuals(scenario(dim), sizes, runs=runs)
    assert np.all(np.diff(study.distances.mean(axis=1)) < 0)
    assert study.rate_error < 0.06
    assert study.rate == pytest.approx(-0.5, abs=3 * study.rate_error)


def test_ensemble_mean_meets_the_field_and_not_a_wrong_one():
    people = simulate_individuals(scenario(N0=8000, Gamma0=0.001), runs=12, frames=5)
    ill = people.totals["R"][:, -1]
    error = 3 * stats.sem(ill)
    assert ill.mean() == pytest.approx(people.field.totals["R"][-1], abs=error)
    assert abs(ill.mean() - scenario(D0=0.2).run().totals["R"][-1]) > error


def test_distance_at_the_start_is_kolmogorovs_statistic():
    changes = {"initial.S": 0, "initial.I": 1 / 12}
    people = simulate_individuals(scenario(**changes), frames=2)
    statistic = stats.kstest(people.positions[0, 0, :, 0], "uniform", (0, 12)).statistic
    assert statistic - 1 / 240 <= people.distance()[0, 0] <= statistic


def test_an_outbreak_that_nobody_carries_is_reported():
    with pytest.warns(ps.PdespreadWarning, match="none of the 5 people"):
        simulate_individuals(
            scenario(N0=5, **{"initial.S": 1 / 12, "initial.I": "1e-3*(x < 0.05)"})
        )


@pytest.mark.parametrize(
    ("overrides", "options", "message"),
    [
        ({"grid.periodic": True}, {}, "periodic"),
        ({"grid.mask": "x < 5"}, {}, "a mask"),
        ({"zones": [{"where": "x > 3", "scale": {"D0": 0}}]}, {}, "zones"),
        ({"outbreaks": [{"x": 5, "people": 1e-4, "move": "S -> I", "time": 1}]}, {}, "later"),
        ({"model.movement": "residents", "maps.population": "1 + x"}, {}, "drift"),
        ({"Theta": "0.4 + t"}, {}, "Theta must be one number"),
        ({"D0": "x"}, {}, "same everywhere"),
        ({"D0": -1}, {}, "0 or more"),
        ({"N0": 1}, {}, "at least 2"),
        ({"N0": 1e15}, {}, "memory"),
        ({}, {"frames": 10**12}, "memory"),
        ({}, {"runs": 0}, "runs must be"),
        ({}, {"seed": 1.5}, "seed must be"),
        ({}, {"dt": -1}, "dt must be"),
        ({}, {"dt": 3, "frames": 2}, "quickest change"),
        ({}, {"dt": 1e-12}, "limit"),
        ({}, {"tolerance": 0.5}, "tolerance"),
    ],
)
def test_what_individuals_cannot_do_is_refused(overrides, options, message):
    case = scenario(**overrides)
    with pytest.raises(ps.InputError, match=message):
        simulate_individuals(case, **options)


def test_other_models_and_too_few_sizes_are_refused():
    with pytest.raises(ps.InputError, match="only for the model 'sir_nonlocal'"):
        simulate_individuals(ps.load("fisher-kpp"))
    with pytest.raises(ps.InputError, match="two different sizes"):
        compare_individuals(scenario(), [100, 100])


@pytest.mark.parametrize("dim", [1, 2])
def test_figures(dim, tmp_path):
    people = simulate_individuals(scenario(dim), runs=2, frames=4)
    figure = people.plot(tmp_path / "people.png", time=4.2)
    assert figure.axes[0].get_title().endswith("t = 4")
    assert np.array_equal(figure.axes[2].lines[0].get_ydata(), people.totals["S"][0])
    study = compare_individuals(scenario(dim), [50, 100], runs=2)
    means = study.plot(tmp_path / "rate.png").axes[0].lines[1].get_ydata()
    assert means == pytest.approx(study.distances.mean(axis=1))
