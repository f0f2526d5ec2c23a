"""Ages and commuters together, against a metapopulation ODE that SciPy solves.

The ODE has a patch for each open cell, and writes the visits out as a matrix.
"""

import numba
import numpy as np
import pde
import pytest
from scipy.integrate import solve_ivp

import pdespread as ps
from pdespread.model import with_case_counters
from pdespread.operators import Districts, Travel, Trips

SHAPE = (19, 21)
ROW, COLUMN = np.indices(SHAPE)
DENSITY = 50 + 100 * np.random.default_rng(0).random(SHAPE)
# The sea covers whole rows and blocks of regions, and the last two rows lie in no region.
MASK = (ROW != 3) & ((ROW > 15) | (COLUMN > 8)) & (ROW + COLUMN != 25)
EAST = np.clip((COLUMN - 11.5) / 2, 0, 1)
SHARES = np.array([(ROW < 10) * (1 - EAST), (ROW < 10) * EAST, (ROW >= 10) & (ROW < 17)])
PEOPLE = np.array([[0, 900.0, 2000], [300, 0, 1500], [0, 2500, 0]])
ZONE = (ROW > 6) & (ROW < 12)
C = np.array([[8.0, 4, 1], [2, 7, 1], [0.5, 3, 3]])
AGES, WORKS, GAMMA = np.array([[0.2, 0.5, 0.3], [0.1, 0.9, 0], [0.3, 0.2, 0.1]])[:, :, None]
N = AGES * DENSITY[MASK]

# Each is given the visits W, the infected [age, patch], and the time.
FORCES = {
    "conv(K, mix(C, I/N))": lambda W, I, t: C @ (I / N) @ W.T,
    "works*mix(C, conv(K, I/N)) + (1 - works)*mix(C, I/N)": lambda W, I, t: (
        WORKS * (C @ (I / N @ W.T)) + (1 - WORKS) * (C @ (I / N))
    ),
    "conv(K, exp(-t/9)*mix(school*C, convT(K, works*I)/convT(K, N)))": lambda W, I, t: (
        np.exp(-t / 9) * (1 - ZONE[MASK] / 2) * (C @ ((WORKS * I) @ W / (N @ W))) @ W.T
    ),
    "mix(C, conv(K, I/N + integral(I)/1e5))": lambda W, I, t: (
        C @ (I / N + I.sum(axis=1, keepdims=True) / 1e5) @ W.T
    ),
    # An integral reads the flows, so NumPy computes them.
    "mix(C, integral(conv(K, I/N))/250)": lambda W, I, t: (
        C @ (I / N @ W.T).sum(axis=1, keepdims=True) / 250
    ),
}


def travel(shares=SHARES, density=DENSITY, zone=None):
    parts = {str(k): (np.flatnonzero(each), each[each > 0]) for k, each in enumerate(shares)}
    inside = [] if zone is None else [("zone", lambda: np.r_[*(1.0 * zone[s > 0] for s in shares)])]
    trips = Trips(*np.nonzero(PEOPLE), PEOPLE[PEOPLE > 0])
    return Travel.of(Districts(parts, density, inside), np.zeros(1), [trips])


def visits(towns, factor):
    """Trips with an end in the zone are scaled, and those to the sea are spent at home."""
    whole = towns.written_out(PEOPLE, SHARES.reshape(3, -1), DENSITY.ravel())
    trips = whole * np.where(np.logical_or.outer(ZONE.ravel(), ZONE.ravel()), factor, 1)
    trips = trips[MASK.ravel()][:, MASK.ravel()]
    return trips + np.diag(1 - trips.sum(axis=1))


def equation(force, flows, density=DENSITY, mask=MASK, school=1 - ZONE / 2):
    model = ps.Model(
        ["S", "I", "R"],
        infected=["I"],
        groups={"age": ["child", "adult", "old"]},
        transitions={"S -> I": f"beta*S*({force})", "I -> R": "gamma*I"},
        kernels={"K": "1"},
    )
    by_age = {"gamma": GAMMA, "works": WORKS, "share": AGES}
    values = {name: {"age": list(each.ravel())} for name, each in by_age.items()}
    values |= {"beta": 0.06, "C": {"age": C}, "N": "share*population"}
    return with_case_counters(model, {}).compile(
        pde.UnitGrid(density.shape),
        parameters=values,
        maps={"population": density, "school": school},
        mask=mask,
        kernels={"K": flows},
    )


def start(density=DENSITY, mask=MASK):
    state = np.zeros((5, 3, *density.shape))
    state[1, 1, :2] = 2
    state[0] = AGES[..., None] * density - state[1]
    return state * mask


@pytest.mark.parametrize("force", FORCES)
def test_ages_and_commuters_follow_a_metapopulation_ode(towns, force):
    def rates(t, y, matrix):
        S, I = y.reshape(5, 3, -1)[:2]
        cases, cured = 0.06 * S * FORCES[force](matrix, I, t), GAMMA * I
        return np.ravel([-cases, cases - cured, cured, cases, cured])

    exact = start()[:, :, MASK].ravel()
    for times, factor in (((0, 6), 1), ((6, 12), 0.3)):
        given = {"args": (visits(towns, factor),), "rtol": 1e-12, "atol": 1e-14}
        exact = solve_ivp(rates, times, exact, "DOP853", **given).y[:, -1]

    flows = travel(zone=ZONE)
    eq = equation(force, flows)
    for options, error in (
        ({"rtol": 1e-10}, 1e-8),
        ({"solver": "rkc", "dt": 0.02}, 1e-3),
        ({"solver": "euler", "dt": 0.02}, 5e-2),
    ):
        eq.update(scales={"K": flows})
        run = eq.integrator(start(), **options)
        run.advance(6)
        eq.update(scales={"K": flows.at(6, [("zone", 0.3)])})
        run.advance(12)
        assert run.data[:, :, MASK].ravel() == pytest.approx(exact, rel=error, abs=1e-12)
        assert not run.data[:, :, ~MASK].any()


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_threads_do_not_change_the_sums_over_regions():
    def finer(values):
        return np.kron(values, np.ones((4, 4), dtype=values.dtype))

    density, mask, before = finer(DENSITY), finer(MASK), numba.get_num_threads()
    flows = travel(list(map(finer, SHARES)), density)
    eq, found = equation([*FORCES][2], flows, density, mask, finer(1 - ZONE / 2)), []
    try:
        for threads in (1, 2):
            numba.set_num_threads(threads)
            run = eq.integrator(start(density, mask), solver="rk4", dt=0.5)
            run.advance(2)
            found.append(run.data)
    finally:
        numba.set_num_threads(before)
    assert found[0][1, :, 50, 50].all()
    assert np.array_equal(*found)
