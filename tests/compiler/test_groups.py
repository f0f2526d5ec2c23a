"""A model with groups is the same model written out, with one compartment for each group."""

import pickle
import re

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.compiler import FACES, find_stiffness, numpy_rate, whole_jacobian
from pdespread.equation import system_of

pytestmark = pytest.mark.filterwarnings("ignore:The drift of")

AGES = {"age": ["child", "adult", "old"]}
C = np.array([[8.0, 4, 1], [2, 7, 1], [0, 3, 3]])
LINE = pde.CartesianGrid([[0, 2]], 11)
PLANE = pde.CartesianGrid([[0, 2], [0, 3]], [7, 19], periodic=[False, True])
SIR = {"S -> I": "beta*S*mix(C, I/(S + I + R))", "I -> R": "gamma*I"}
DIFFUSION = {name: f"-d*grad({name})" for name in "SIR"}
VALUES = {"beta": 0.1, "C": {"age": C}, "gamma": {"age": [0.2, 0.3, 0.1]}, "d": 0.02}


def in_group(text, g, names):
    """Write the text of group g, with a number after each name and each sum written out."""

    def weighted(found):
        weights = C[g] if found[1] == "mix(C, " else np.ones(3)
        terms = (f"{w}*({in_group(found[2], k, names)})" for k, w in enumerate(weights))
        return f"({' + '.join(terms)})"

    text = re.sub(r"(mix\(C, |sum_groups\()((?:[^()]|\([^()]*\))*)\)", weighted, text)
    return re.sub(rf"\b({'|'.join(names)})\b", rf"\g<1>{g}", text)


def written_out(grid, parts, values, more=None, **options):
    """Return the same equation with no groups. Its compartments come in the same order."""
    by_group = {k: v["age"] for k, v in values.items() if isinstance(v, dict) and k != "C"}
    names = [*parts["compartments"], *by_group, *parts.get("kernels", ())]

    def each(entry, g):
        if isinstance(entry, dict):
            return {in_group(k, g, names): each(v, g) for k, v in entry.items()}
        return in_group(entry, g, names) if isinstance(entry, str) else entry

    tables = {
        key: {k: v for g in range(3) for k, v in each(table, g).items()}
        for key, table in parts.items()
        if key != "compartments"
    }
    tables.get("transitions", {}).update(more or {})
    model = ps.Model([f"{name}{g}" for name in parts["compartments"] for g in range(3)], **tables)
    given = {f"{k}{g}": each(v[g], g) for k, v in by_group.items() for g in range(3)}
    given |= {k: v for k, v in values.items() if not isinstance(v, dict)}
    return model.compile(grid, parameters=given, **options)


def some_state(eq):
    shape = (len(eq.model.compartments), *eq.model.groups.shape, *eq.grid.shape)
    return (0.5 + np.random.default_rng(1).random(shape)) * (1 if eq.mask is None else eq.mask)


def assert_same(found, expected):
    expected = np.reshape(expected, np.shape(found))
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-13 * np.abs(expected).max())


def assert_same_equation(eq, twin, *, compiled=True):
    """Compare the kernel, the NumPy rate and the Jacobian, and test the bound on the stiffness."""
    data = some_state(eq)
    system, other, flat = system_of(eq), system_of(twin), data.reshape(-1, *eq.grid.shape)
    expected = numpy_rate(other, flat, 0.3)
    assert_same(numpy_rate(system, data, 0.3), expected)
    if compiled:
        assert_same(eq.rate(data, 0.3), expected)
    ours, theirs = eq.jacobian(data, 0.3), whole_jacobian(other, flat, 0.3, None, True)
    vector = np.random.default_rng(2).standard_normal(data.size)
    assert_same(ours @ vector, theirs @ vector)
    assert_same(ours.T @ vector, theirs.T @ vector)
    if eq.grid.dim == 1:
        decay = -np.linalg.eigvals(theirs @ np.eye(data.size)).real.min()
        assert find_stiffness(system, data, 0.3).radius >= decay


@pytest.fixture(scope="module")
def sir():
    return ps.Model(["S", "I", "R"], transitions=SIR, fluxes=DIFFUSION, groups=AGES)


def test_taxis_maps_ageing_and_a_mask():
    parts = {
        "compartments": ["S", "I"],
        "transitions": {"S -> I": "beta*S*mix(C, I/(S + I))", "I ->": "gamma*I"},
        "fluxes": {"S": "-d*grad(S) + chi*S*grad(food)", "I": "-d*grad(I) - chi*I*grad(S)"},
    }
    values = {
        "C": {"age": C},
        "beta": {"age": ["0.1*(1 + sin(t))", 0.2, "0.1*x*gamma"]},
        "gamma": {"age": [0.2, 0.3, 0.1]},
        "d": {"age": ["0.1 + 0.02*x", 0.3, 0.05 + np.linspace(0, 0.1, 133).reshape(7, 19)]},
        "chi": {"age": [0.1, 0, -0.05]},
        "food": "x*sin(y)",
        "a": {"age": [0.3, 0.2, 0.5]},
    }
    ageing = {"S0 -> S1": "a0*S0", "S1 -> S2": "a1*S1"}
    transitions = parts["transitions"] | {"S -> S[age+1]": "a*S"}
    model = ps.Model(**parts | {"transitions": transitions}, groups=AGES)
    eq = model.compile(PLANE, parameters=values, mask="x + y > 1")
    assert_same_equation(eq, written_out(PLANE, parts, values, ageing, mask="x + y > 1"))


def test_kernels_integrals_and_boundaries():
    parts = {
        "compartments": ["S", "I"],
        "transitions": {
            "S -> I": "S*conv(K, mix(C, I)) + S*mix(C, convT(K, I)) + conv(K, sum_groups(I))",
            "I ->": "I*integral(S)*conv(K, room)",
        },
        "fluxes": {"S": "-d*grad(S)", "I": "-d*grad(I) + q*I*grad(x)"},
        "kernels": {"K": "exp(-r/width)/width"},
        "boundaries": {"I": {"x-": {"value": "held"}, "x+": {"flux": "q*I"}}},
    }
    values = {"C": {"age": C}, "width": {"age": [0.2, 0.5, 0.2]}, "room": "1 + x"}
    values |= {"d": {"age": ["0.1 + 0.1*x**2", 0.2, 0.3]}, "q": {"age": [0.1, 0.2, 0]}}
    values |= {"held": {"age": [0, 1, 2]}}
    eq = ps.Model(**parts, groups=AGES).compile(LINE, parameters=values)
    assert_same_equation(eq, written_out(LINE, parts, values))


def test_taxis_away_from_all_infected():
    parts = {"compartments": ["S", "I"], "transitions": {"S -> I": "S*mix(C, I)"}}
    parts["fluxes"] = {"S": "-d*grad(S) - chi*S*grad(sum_groups(I))", "I": "-d*grad(I)"}
    values = {"C": {"age": C}, "d": {"age": [0.1, 0.2, 0.3]}, "chi": {"age": [0.1, 0.2, 0]}}
    eq = ps.Model(**parts, groups=AGES).compile(LINE, parameters=values)
    assert_same_equation(eq, written_out(LINE, parts, values))


@pytest.mark.parametrize(
    ("flux", "scheme"),
    [
        ("-[[d, 0.02], [0.02, 0.2]]*grad(u)", "fitted"),
        ("-0.01*grad(u) + d*u*[1, 2]", "limited"),
    ],
)
def test_wide_stencils(flux, scheme):
    parts = {"compartments": ["u"], "transitions": {"u ->": "mix(C, u)"}, "fluxes": {"u": flux}}
    values = {"C": {"age": C}, "d": {"age": [0.1, 0.2, 0.3]}}
    eq = ps.Model(**parts, groups=AGES).compile(PLANE, parameters=values, scheme=scheme)
    data = some_state(eq)
    alone = ps.Model(["u"], fluxes={"u": flux}).compile(PLANE, parameters={"d": 1}, scheme=scheme)
    expected = -np.einsum("ij,jxy->ixy", C, data[0])
    for g, d in enumerate(values["d"]["age"]):
        alone.update({"d": d})
        expected[g] += numpy_rate(system_of(alone), data[:, g], 0.0)[0]
    assert_same(eq.rate(data), expected)
    assert_same(numpy_rate(system_of(eq), data, 0.0), expected)


def test_printed_equations():
    equations = {"S": "d*S_xx - S*mix(C, I)", "I": "d*I_xx - q*I_x + S*mix(C, I) - I"}
    values = {"C": {"age": C}, "d": {"age": [0.1, 0.2, 0.3]}, "q": {"age": [0, 0.1, 0.2]}}
    eq = ps.Model(equations=equations, groups=AGES).compile(LINE, parameters=values)
    assert [each.label for each in eq.model.transitions] == ["S -> I", "I ->"]
    parts = {"compartments": ["S", "I"], "transitions": {"S -> I": "S*mix(C, I)", "I ->": "I"}}
    parts["fluxes"] = {"S": "-d*grad(S)", "I": "-d*grad(I) + q*I*grad(x)"}
    assert_same_equation(eq, written_out(LINE, parts, values), compiled=False)


def test_two_axes_with_moves_picks_and_counters():
    model = ps.Model(
        ["S", "I"],
        groups=AGES | {"vaccine": ["no", "yes"]},
        transitions={
            "S -> I": "risk*S*mix(C, sum_groups(I, vaccine))",
            "S[no] -> S[yes]": "nu*S",
            "I -> S[age+1]": "I*mix(C, S)",
            "-> S[child,no]": "sum_groups(S[adult])/3 + I[age+1]",
        },
    ).with_counters()
    risk = np.array([[1, 0.1], [2, 0.2], [3, 0.5]])
    values = {"risk": {"age": [{"vaccine": list(row)} for row in risk]}, "C": {"age": C}}
    eq = model.compile(
        LINE, parameters=values | {"nu": {"age": {"old": 3, "child": 1, "adult": 2}}}
    )
    data = some_state(eq)
    (S, I), expected = data[:2], np.zeros(data.shape)
    expected[2] = risk[..., None] * S * (C @ I.sum(axis=1))[:, None]
    expected[3, :, 0] = np.array([[1], [2], [3]]) * S[:, 0]
    expected[4, :2] = (I * np.einsum("ij,jvx->ivx", C, S))[:2]
    expected[5, 0, 0] = S[1].sum(axis=0) + I[1, 0]
    expected[0], expected[1] = expected[5] - expected[2] - expected[3], expected[2] - expected[4]
    expected[0, :, 1] += expected[3, :, 0]
    expected[0, 1:] += expected[4, :2]
    assert_same(eq.rate(data), expected)
    assert_same(numpy_rate(system_of(eq), data, 0.0), expected)
    assert eq.state()[3].label == "S[adult,yes]"
    assert model.counters["S[no] -> S[yes]"] == "S_no_to_S_yes"


def test_scaled_and_added_matrices():
    model = ps.Model(["u"], transitions={"-> u": "mix(C, u)"}, groups=AGES)
    values = {"home": {"age": C}, "school": {"age": C.T}, "C": "home + k*school"}
    eq = model.compile(LINE, parameters=values | {"k": {"age": [1, 0.5, 0]}})
    data = some_state(eq)
    school = np.array([[1], [0.5], [0]]) * (C.T @ data[0])
    assert_same(eq.evaluate("mix(C, u)", data), C @ data[0] + school)
    eq.update(scales={"school": "x < 1"})
    assert_same(eq.rate(data), C @ data[0] + school * (LINE.axes_coords[0] < 1))


def test_flows_and_the_factors_of_a_finer_map():
    class Faces:
        passable = np.random.default_rng(3).random((2, *PLANE.shape)) > 0.1
        residents = np.random.default_rng(4).random((2, *PLANE.shape))

    parts = {"transitions": {"u ->": "u*conv(K, u)"}, "fluxes": {"u": "-d*N*grad(u/N)"}}
    flows = {"flows": "radiation", "share": 0.1, "regions": {"a": "y < 1", "b": "y > 1"}}
    options = {"maps": {"population": "1 + x*y"}, "kernels": {"K": flows}}
    options["scales"] = {FACES: Faces()}
    model, shares = ps.Model(["u"], **parts, kernels={"K": "1"}), [0.25, 0.5, 0.125]
    values = {"d": 0.1, "N": "share*population", "share": {"age": shares}}
    eq = model.replace(groups=AGES).compile(PLANE, parameters=values, **options)
    data = some_state(eq)
    alone = system_of(model.compile(PLANE, parameters={"d": 0.1, "N": "population"}, **options))
    assert_same(eq.rate(data), [numpy_rate(alone, data[:, g], 0.0) for g in range(3)])


@pytest.mark.parametrize("count", [1, 5, 18])
def test_identical_groups_give_the_model_without_groups(sir, count):
    shares = np.arange(1, count + 1) / np.arange(1, count + 1).sum()
    values = {"beta": 0.9, "gamma": 0.2, "d": 0.02}
    plain = sir.replace(groups=None, transitions=SIR | {"S -> I": "beta*S*I/(S + I + R)"})
    plain = plain.compile(PLANE, parameters=values)
    values |= {"C": {"age": np.tile(shares, (count, 1))}, "share": {"age": shares}}
    eq = sir.replace(groups={"age": range(count)}).compile(PLANE, parameters=values)
    assert eq.source == sir.compile(PLANE, parameters=VALUES).source
    for solver in ("euler", "rk4"):
        run = eq.integrator(eq.state(S="share", I="share*(x + y < 1)"), solver=solver, dt=0.1)
        alone = plain.integrator(plain.state(S=1, I="x + y < 1"), solver=solver, dt=0.1)
        run.advance(3), alone.advance(3)
        assert_same(run.data, alone.data[:, None] * shares[:, None, None])


def test_contacts_of_any_size_are_a_matrix_product(sir):
    """The rows of a matrix are split into blocks of two heights, with rows to spare."""
    for count in range(1, 18):
        contacts = np.random.default_rng(count).random((count, count))
        values = {"beta": 0.1, "gamma": 0.2, "d": 0, "C": {"age": contacts}}
        eq = sir.replace(groups={"age": range(count)}).compile(PLANE, parameters=values)
        state = some_state(eq)
        force = np.tensordot(contacts, state[1] / state.sum(axis=0), 1)
        assert_same(eq.rate(state)[0], -0.1 * state[0] * force)


@pytest.mark.parametrize(("rows", "periodic"), [(20, False), (120, False), (120, True)])
def test_euler_takes_the_same_steps_however_many_go_into_a_pass(sir, rows, periodic):
    """With 18 groups, a pass has 4 steps on the small grid and 16 on the large one."""
    grid = pde.UnitGrid([rows, 80], periodic=periodic)
    contacts = np.random.default_rng(0).random((18, 18))
    values = {"beta": 0.1, "gamma": 0.2, "d": 0.5, "C": {"age": contacts}}
    eq = sir.replace(groups={"age": range(18)}).compile(grid, parameters=values)
    state = some_state(eq)
    run = eq.integrator(state, solver="euler", dt=0.125)
    run.advance(19 * 0.125)
    for _ in range(19):
        state = state + 0.125 * eq.rate(state)
    assert_same(run.data, state)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "auto"},
        {"solver": "rk45", "atol": 1e-8},
        {"solver": "rkc", "rtol": 1e-8},
        {"solver": "scipy", "backend": "numpy", "rtol": 1e-7, "atol": 1e-9},
    ],
    ids=lambda options: options["solver"],
)
def test_final_sizes_solve_their_fixed_point_equation(sir, options):
    eq = sir.compile(LINE, parameters=VALUES | {"d": 0})
    end = eq.array(eq.solve(eq.state(S=0.999, I=0.001), 300, tracker=None, **options))
    left = np.zeros(3)
    for _ in range(200):
        left = 0.999 * np.exp(-0.1 * C @ ((1 - left) / VALUES["gamma"]["age"]))
    np.testing.assert_allclose(end[0, :, 4], left, rtol=1e-4)


def test_a_stiff_line_is_solved_without_the_implicit_solver(sir):
    grid, rates = pde.CartesianGrid([[0, 2]], 200), np.array([50, 1, 0.1])
    eq = sir.compile(grid, parameters=VALUES | {"d": {"age": rates}})
    run = eq.integrator(eq.state(S="2 + cos(pi*x/2)"))
    run.advance(1)
    decay = np.exp(-rates * (200 * np.sin(np.pi / 400)) ** 2)
    expected = 2 + decay[:, None] * np.cos(np.pi * grid.axes_coords[0] / 2)
    np.testing.assert_allclose(run.data[0], expected, atol=1e-4)
    assert run.info["evaluations"] < 100_000  # Euler's method needs a million.
    with pytest.raises(ps.InputError, match="'rosenbrock' cannot take a model with groups"):
        eq.integrator(eq.state(S=1), solver="rosenbrock")


def test_lags_and_pulses_by_group():
    rate = "mix(C, lag(u, tau)) + 100*(abs(t - when) < 0.005)"
    model = ps.Model(["u"], transitions={"-> u": rate}, groups=AGES)
    values = {"C": {"age": C}, "tau": 1, "when": {"age": [1.2, 1.5, 3]}}
    eq = model.compile(LINE, parameters=values)
    run, start = eq.integrator(eq.state(u={"age": [1, 0, 2]})), np.array([1, 0, 2])
    run.advance(2)
    expected = start + 2 * C @ start + C @ C @ start / 2 + [1, 1, 0]
    np.testing.assert_allclose(run.data[0, :, 3], expected, rtol=1e-8)
    with pytest.raises(ps.InputError, match="the lag differs by group"):
        eq.update({"tau": {"age": [1, 2, 3]}})


def test_a_run_stops_in_the_group_that_breaks_a_condition():
    model = ps.Model(["u"], transitions={"-> u": "g"}, requires={"u < top": "Full."}, groups=AGES)
    values = {"g": {"age": [1, 2, 1]}, "top": {"age": [3, "3 - x", 3]}}
    eq = model.compile(PLANE, parameters=values)
    with pytest.raises(ps.BlowUpError, match=r"x = 1.85714, .* in the group 'adult'") as caught:
        eq.solve(eq.state(), 2, tracker=None)
    assert caught.value.time == pytest.approx((3 - 13 / 7) / 2, rel=1e-3)


def test_movement_across_groups_must_be_known_to_be_well_posed():
    def compiled(total, k, **parts):
        fluxes = {"u": f"-0.1*grad(u) - k*u*grad({total})"}
        model = ps.Model(["u"], fluxes=fluxes, groups=AGES, **parts)
        return model.compile(LINE, parameters={"k": {"age": k}, "C": {"age": C}})

    eq = compiled("sum_groups(u)", [1, 2, 0])
    even = eq.state(u=1)
    assert np.linalg.eigvals(eq.jacobian(even).toarray()).real.max() < 1e-10
    for total, k in (("sum_groups(u)", [1, -2, 0]), ("mix(C, u)", [1, 1, 1])):
        with pytest.raises(ps.InputError, match="can tell that this is well posed only"):
            compiled(total, k)
    with pytest.raises(ps.InputError, match="need the other groups' u on the edge"):
        compiled("sum_groups(u)", [1, 2, 0], boundaries={"u": {"x-": {"value": 0}}})


def test_states_by_group(sir):
    eq = sir.compile(LINE, parameters=VALUES | {"w": {"age": [1, 3, 4]}})
    state = eq.state(S="w/sum_groups(w) - I", I={"age": [0, "0.1*(x < 1)", 0]})
    assert [field.label for field in state][2:4] == ["S[old]", "I[child]"]
    np.testing.assert_allclose(eq.array(state)[0, :, 0], [0.125, 0.275, 0.5])
    assert_same(pickle.loads(pickle.dumps(eq)).evolution_rate(state).data, eq.rate(state))
    with pytest.raises(ps.InputError, match=r"I is negative: -1 at .* in the group 'old'"):
        eq.state(I={"age": [0, 0, -1]})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"C": {"age": [[1, 2], [3, 4]]}}, "'C': There are 2 rows, and 'age' has 3 groups"),
        ({"C": {"age": [[1, 2, 3], [3, 4], [1, 2, 3]]}}, "2 entries in row 'adult'"),
        ({"C": {"age": C - 1}}, "'C': The entry in row 'old' and column 'child' is negative: -1"),
        ({"C": "-A + A/2 + B", "A": {"age": C}, "B": {"age": C.T}}, "row 'child' and column 'old'"),
        ({"C": 3}, r"mix\(C, ...\) needs a matrix"),
        ({"beta": {"age": C}}, r"'beta' is a matrix, and can stand only in mix"),
        ({"gamma": {"age": {"child": 1, "adlut": 2}}}, "'adlut' is not a group of 'age'. Did you"),
        ({"gamma": {"age": {"child": 1, "old": 2}}}, "'adult' of 'age' is missing"),
        ({"gamma": {"sex": [1, 2]}}, "'sex' is not an axis of groups"),
        ({"gamma": [1, 2, 3]}, 'For groups, give {"age"'),
        ({"gamma": {"age": [1, np.nan, 3]}}, "'gamma' is not finite .* group 'adult'"),
        ({"gamma": {"age": [1, 2, -3]}}, "gamma is negative .* group 'old'"),
        ({"d": {"age": [1, -2, 3]}}, "diffusivity of S, d, is negative .* group 'adult'"),
    ],
)
def test_bad_values_are_named(sir, values, message):
    with pytest.raises(ps.InputError, match=message):
        sir.compile(LINE, parameters=VALUES | values)
