"""The operator of a table of flows, against the visiting matrix that its definition gives."""

import tracemalloc

import numba
import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.compiler import numpy_rate
from pdespread.operators import Districts, Travel, Trips

MEETINGS = ps.Model(
    ["S", "I"],
    transitions={"S -> I": "S*conv(K, convT(K, I)/convT(K, S + I))*(1 + t)"},
    fluxes={"S": "-grad(S)", "I": "-grad(I) + I*grad(convT(K, I))"},
    kernels={"K": "1"},
)


def rough_map(shape, count=4):
    """Regions that share cells and leave some out, and a mask that cuts through them."""
    random = np.random.default_rng(1)
    shares = random.random((count + 1, *shape)) ** 8
    shares = np.where(shares > 0.01, shares, 0) / shares.sum(axis=0)
    density, mask = random.uniform(1, 50, shape), random.random(shape) > 0.2
    people = random.uniform(0, 40, (count, count))
    return shares[:count], density, mask, people


def travel(shares, density, people):
    parts = {str(k): (np.flatnonzero(s), s[s > 0]) for k, s in enumerate(shares)}
    a, b = np.nonzero(people - np.diag(np.diag(people)))
    return Travel.of(Districts(parts, density), np.zeros(1), [Trips(a, b, people[a, b])])


@pytest.mark.parametrize("shape", [(37,), (19, 13), (8, 16)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_conv_is_the_matrix_and_convT_its_transpose(towns, shape, is_masked):
    shares, density, mask, people = rough_map(shape)
    exact = towns.written_out(people / 9, shares.reshape(4, -1), density.ravel())
    if is_masked:  # Trips to closed cells are spent at home.
        exact = exact * np.outer(mask, mask)
        exact += np.diag(mask.ravel() - exact.sum(axis=1))
    visits = travel(shares, density, people / 9).operator(mask if is_masked else None, "K")
    units = np.eye(density.size).reshape(-1, *shape)
    if is_masked:
        units = np.where(mask, units, np.nan)
    assert pytest.approx(exact, rel=1e-12, abs=0) == visits.apply(units).reshape(exact.shape).T
    assert visits.apply_transposed(units).reshape(exact.shape) == pytest.approx(exact, rel=1e-12)
    assert np.array_equal(visits.apply(units[5]), visits.apply(units)[5])


def test_a_tiny_seed_is_carried_with_its_relative_precision(towns):
    shares, density, _, people = rough_map((19, 13))
    visits = travel(shares, density, people).operator(None, "K")
    seed = np.zeros(density.shape)
    seed[3, 4] = 1.0
    exact = towns.written_out(people, shares.reshape(4, -1), density.ravel()) @ seed.ravel()
    assert visits.apply(1e-200 * seed).ravel() == pytest.approx(1e-200 * exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("shape", [(19, 13), (170, 168)])
def test_compiled_steps_agree_with_numpy_on_any_number_of_threads(shape):
    shares, density, mask, people = rough_map(shape)
    mask[:9], mask[:, :8] = False, False
    grid = pde.UnitGrid(shape, periodic=[False, True])
    eq = MEETINGS.compile(grid, mask=mask, kernels={"K": travel(shares, density, people)})
    state = np.array([density * mask, 0.1 * shares[0] * mask])
    exact = state + 1e-3 * numpy_rate(eq._system, state, 2.0)
    found, most = [], numba.get_num_threads()
    try:
        for threads in (1, most):
            numba.set_num_threads(threads)
            integrator = eq.integrator(state, 2.0, solver="euler", dt=1e-3)
            integrator.advance(2.001)
            found.append(integrator.data)
    finally:
        numba.set_num_threads(most)
    assert found[0] == pytest.approx(exact, rel=1e-11, abs=1e-15)
    assert np.array_equal(*found)


def test_memory_is_linear_in_the_cells_and_the_rows():
    cells, count = np.arange(400 * 400), 2000
    parts = {str(k): (part, np.ones(80)) for k, part in enumerate(np.split(cells, count))}
    homes = np.repeat(np.arange(count), 10)
    trips = Trips(homes, (homes + np.tile(np.arange(1, 11), count)) % count, np.ones(len(homes)))
    ones = np.ones((400, 400))
    shares, density, _, people = rough_map((19, 13))
    travel(shares, density, people).operator(None, "K").apply(1.0)  # loads the compiled passes
    tracemalloc.start()
    try:
        visits = Travel.of(Districts(parts, ones), np.zeros(1), [trips]).operator(None, "K")
        assert np.allclose(visits.apply(ones), 1, rtol=1e-14)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * (cells.size + len(homes))


def model_flows(name, sizes, places, **options):
    """Return the trips between regions of one cell each, as `compile` makes them."""
    density = np.zeros(20)
    density[places] = sizes
    regions = {f"r{k}": np.arange(20) == place for k, place in enumerate(places)}
    model = ps.Model(["u"], transitions={"-> u": "conv(K, u)"}, kernels={"K": "1"})
    kernel = {"flows": name, "regions": regions, **options}
    eq = model.compile(pde.UnitGrid([20]), maps={"population": density}, kernels={"K": kernel})
    matrix = (eq.jacobian(np.ones((1, 20))) @ np.eye(20))[np.ix_(places, places)]
    return np.array(sizes)[:, None] * matrix * (1 - np.eye(len(places)))


def test_gravity_and_radiation_follow_their_formulas():
    sizes, places = np.array([100.0, 700, 50, 300]), [1, 4, 9, 19]
    distance = np.abs(np.subtract.outer(places, places)) + np.diag([np.inf] * 4)

    def shared_out(weights):
        return 0.2 * sizes[:, None] * weights / weights.sum(axis=1, keepdims=True)

    gravity = sizes**0.5 / distance**1.5 * np.exp(-distance / 7)
    options = {"share": 0.2, "size_power": 0.5, "distance_power": 1.5, "length": 7}
    assert model_flows("gravity", sizes, places, **options) == pytest.approx(shared_out(gravity))

    between = np.array([[sizes[row < far].sum() for far in row] for row in distance])
    radiation = sizes / (sizes[:, None] + between) / (sizes[:, None] + sizes + between)
    np.fill_diagonal(radiation, 0)
    found = model_flows("radiation", sizes, places, share=0.2)
    assert found == pytest.approx(shared_out(radiation))

    nearest = distance <= np.sort(distance)[:, 1:2]
    found = model_flows("radiation", sizes, places, share=0.2, nearest=2)
    assert found == pytest.approx(shared_out(radiation * nearest))


@pytest.mark.parametrize("name", ["gravity", "radiation"])
def test_regions_at_one_distance_are_treated_alike(name):
    found = model_flows(name, [100.0, 300, 100], [2, 7, 12], share=0.1, nearest=2)
    assert found[1] == pytest.approx([15, 0, 15])
    five = model_flows(name, [100.0] * 5, [1, 4, 7, 10, 13], share=0.1, nearest=3)
    assert five == pytest.approx(five[::-1, ::-1])
