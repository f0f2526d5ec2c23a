"""Equations as papers print them give the model that the flux form gives."""

import pickle

import numpy as np
import pde
import pytest
import sympy

import pdespread as ps
from pdespread.compiler import numpy_rate
from pdespread.model import parse, solved_as_written, with_values
from pdespread.symbolic import verify

LINE, PLANE = pde.CartesianGrid([[0, 1]], 8), pde.CartesianGrid([[0, 1], [0, 2]], [5, 4])
SIS = {
    "S": "div(d*grad(S)) - beta*S*I/(S + I) + gamma*I",
    "I": "d*I_xx - q*I_x + beta*S*I/(S + I) - gamma*I",
}


def rates(model):
    return {each.label: each.rate for each in model.transitions}


def rate_of(model, grid, **options):
    state = np.random.default_rng(1).uniform(0.2, 1, (len(model.compartments), *grid.shape))
    return numpy_rate(model.compile(grid, **options)._system, state, 0.0)


@pytest.mark.parametrize(
    ("grid", "flux", "spellings"),
    [
        (
            LINE,
            "-k*grad(u) + c*u",
            ["k*u_xx - c*u_x", "k*diff(u, x, 2) - c*grad(u)", "div(k*u_x - c*u)"],
        ),
        (LINE, "-d*grad(u)", ["d*u_xx + d_x*u_x", "diff(d*u_x, x)", "diff(d*grad(u), x)"]),
        (LINE, "-grad(d*u)", ["laplace(d*u)", "diff(d*u, x, 2)", "d*u_xx + 2*d_x*u_x + d_xx*u"]),
        (LINE, "-grad(u) + d*u", ["u_xx - diff(d*u, x)", "u_xx - d*u_x - d_x*u"]),
        (LINE, "-(1 + x)*grad(u)", ["(1 + x)*u_xx + u_x"]),
        (LINE, "-u*grad(u)", ["u*u_xx + u_x**2", "diff(u*u_x, x)"]),
        (LINE, "u**2/2 - k*grad(u)", ["k*u_xx - u*u_x"]),
        (LINE, "-grad(u) + c*u*grad(v)", ["u_xx - c*(u_x*v_x + u*v_xx)", "diff(u_x - c*u*v_x, x)"]),
        (LINE, "c*u*grad(log(v))", ["-c*(u_x*v_x + u*v_xx)/v + c*u*v_x**2/v**2"]),
        (LINE, "-grad(u)/sqrt(1 + grad(u)**2)", ["diff(u_x/sqrt(1 + u_x**2), x)"]),
        (PLANE, "-k*grad(u)", ["k*(u_xx + u_yy)", "k*laplace(u)", "div([k*u_x, k*u_y])"]),
        (
            PLANE,
            "-d*grad(u)",
            [
                "d*laplace(u) + grad(d)*grad(u)",
                "d*laplace(u) + d_x*u_x + d_y*u_y",
                "diff(d*u_x, x) + diff(d*u_y, y)",
                "div([[d, 0], [0, d]]*grad(u))",
            ],
        ),
        (
            PLANE,
            "-grad(u) + u*(k*grad(x) + c*grad(y))",
            [
                "laplace(u) - k*u_x - c*u_y",
                "laplace(u) - [k, c]*grad(u)",
                "div(grad(u) - u*[k, c])",
            ],
        ),
        (
            PLANE,
            "-(k*diff(u, x) + c*diff(u, y))*grad(x) - (c*diff(u, x) + diff(u, y))*grad(y)",
            [
                "k*u_xx + 2*c*u_xy + u_yy",
                "k*u_xx + c*(u_xy + u_yx) + u_yy",
                "k*diff(u, x, x) + 2*c*diff(u, x, y) + diff(u, y, 2)",
                "div([[k, c], [c, 1]]*grad(u))",
                "-div(-c*[[k/c, 1], [1, 1/c]]*grad(u))",
            ],
        ),
        (PLANE, "-[[1, 0], [0, d]]*grad(u)", ["u_xx + d*u_yy + d_y*u_y"]),
    ],
)
def test_each_spelling_of_a_divergence_is_its_flux(grid, flux, spellings):
    values = {"k": 0.7, "c": 0.3, "d": np.random.default_rng(2).uniform(0.1, 2, grid.shape)}
    expected = rate_of(ps.Model(["u", "v"], fluxes={"u": flux}), grid, parameters=values)
    for side in spellings:
        model = ps.Model(equations={"u": side, "v": 0})
        found = rate_of(model, grid, parameters=values)
        np.testing.assert_allclose(found, expected, atol=1e-12 * abs(expected).max(), err_msg=side)
        assert model.compile(grid, parameters=values).model.transitions == (), side


@pytest.mark.parametrize(
    ("equations", "options", "expected"),
    [
        (
            "S: m*N - b*S*(I + e*A)/N - m*S; E: b*S*(I + e*A)/N - (s + m)*E; "
            "I: p*s*E - (g + m)*I; A: (1 - p)*s*E - g*A; R: g*(I + A)",
            {},
            "-> S: m*N; S -> E: b*S*(I + e*A)/N; S ->: m*S; E -> I: p*s*E; E -> A: (1 - p)*s*E; "
            "E ->: m*E; I -> R: g*I; I ->: m*I; A -> R: g*A",
        ),
        ("u: r*u*(1 - u/K) - h*u", {}, "-> u: r*u*(1 - u/K); u ->: h*u"),
        ("I: (b - 1)*I", {}, "-> I: b*I; I ->: I"),
        (
            "S: g*I - b*S*I*(1 - m*I); I: b*S*I*(1 - m*I) - g*I",
            {},
            "S -> I: b*S*I*(1 - m*I); I -> S: g*I",
        ),
        ("S: g*I - g*r*S*I; I: g*r*S*I - g*I", {}, "S -> I: g*r*S*I; I -> S: g*I"),
        ("S: -S*I; I: S*I - 0.25*I; R: 0.2*I", {}, "S -> I: S*I; I -> R: I/5; I ->: I/20"),
        (
            "V: a*H*(N - V) - m*V; H: c*V*(1 - H) - g*H",
            {},
            "-> V: a*H*(N - V); V ->: m*V; -> H: c*V*(1 - H); H ->: g*H",
        ),
        (
            "T: -b*T*V; I: b*T*V - m*I; V: n*m*I - c*V - b*T*V",
            {"infected": ["I", "V"]},
            "T -> I: b*T*V; I ->: m*I; -> V: n*m*I; V ->: c*V + b*T*V",
        ),
        ("I: -g*I; W: g*I", {"auxiliary": ["W"]}, "I ->: g*I; -> W: g*I"),
        ("S: -S*I; I: S*I; C: S*I", {"infected": ["I"]}, "S -> I: S*I; -> C: S*I"),
    ],
)
def test_transitions_do_not_depend_on_spelling_or_order(equations, options, expected):
    sides, wanted = (
        dict(each.split(": ") for each in t.split("; ")) for t in (equations, expected)
    )
    for change in (parse, lambda e: parse(e).expand(), lambda e: parse(e).factor()):
        for names in (list(sides), list(sides)[::-1]):
            found = rates(ps.Model(equations={n: change(sides[n]) for n in names}, **options))
            assert found.keys() == wanted.keys()
            assert all((found[k] - parse(wanted[k])).simplify() == 0 for k in wanted)


@pytest.mark.parametrize(
    ("side", "grid", "cause"),
    [
        ("u_xxx", LINE, "'u_xxx' has no value, and it is a third or higher derivative"),
        ("diff(u, x, 3)", LINE, "third or higher derivative"),
        ("laplace(u_xx)", LINE, "third or higher derivative"),
        ("div(grad(u_x))", PLANE, "third or higher derivative"),
        ("u_xx - u_t", LINE, "'u_t' has no value, and a time derivative cannot stand"),
        ("diff(u, t)", LINE, "a time derivative cannot stand on a right side"),
        ("diff(u, k)", LINE, "diff differentiates by x or y"),
        ("u_xx + u_y", LINE, "along y, and the grid is 1D"),
        ("div(k*u)", PLANE, "div acts on k\\*u, which is a number and not a vector"),
        ("u - k*grad(u)", PLANE, "the vector -k\\*grad\\(u\\) is added to numbers"),
        ("div(grad(u) + u)", PLANE, "div acts on u, which is a number"),
        ("[[1, 0], [0, 1]]*u", PLANE, "a tensor must multiply a vector"),
        ("div((1 + [[1, 0], [0, 1]])*grad(u))", PLANE, "only be added to another tensor"),
        ("k*[u + 1]", LINE, "Group terms with round brackets"),
        ("D_x*u_xx", LINE, "'D_x'"),
    ],
)
def test_a_message_names_the_cause(side, grid, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.Model(equations={"u": side}).compile(grid, parameters={"k": 1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transitions": {"u ->": "u"}}, "either equations or transitions"),
        ({"fluxes": {"u": "-grad(u)"}}, "either equations or fluxes"),
        ({"compartments": ["u", "v"]}, "'v' has no equation"),
        ({"compartments": ["v"]}, "equations names 'u', which is not a compartment"),
    ],
)
def test_equations_hold_the_whole_model(options, cause):
    with pytest.raises(ps.InputError, match=cause):
        ps.Model(equations={"u": "u_xx"}, **options)


def test_a_cubic_stays_whole_since_its_threshold_may_have_either_sign():
    assert rates(ps.Model(equations={"u": "u*(1 - u)*(u - p)"})) == {
        "-> u": parse("u*(1 - u)*(u - p)")
    }


def test_a_declared_name_wins_over_a_short_form():
    values = {"d": 2.0, "d_x": 0.5, "u_t": 3.0, "u_x": 0.25, "div": 5.0, "diff": 7.0}
    printed = ps.Model(equations={"u": "d_x*u_xx + d*u_t*u_x*div*diff"})
    plain = ps.Model(["u"], transitions={"-> u": 52.5}, fluxes={"u": "-0.5*grad(u)"})
    assert rate_of(printed, LINE, parameters=values) == pytest.approx(rate_of(plain, LINE))
    both = ps.Model(equations={"u": "u_x", "u_x": "-u"})
    assert (both.fluxes, both.reactions["u"]) == ({}, parse("u_x"))


def test_the_flux_form_knows_no_short_forms_and_keeps_the_new_words_as_names():
    model = ps.Model(["u"], transitions={"-> u": "lag*div*mix*integral*diff*d_x*u_x*d*u"})
    assert model.parameters == ("d", "d_x", "diff", "div", "integral", "lag", "mix", "u_x")


def test_div_and_diff_in_a_rate_are_written_out():
    values = {"d": np.random.default_rng(3).uniform(0.1, 2, PLANE.shape)}
    found, expected = (
        rate_of(ps.Model(["u"], transitions={"-> u": text}), PLANE, parameters=values)
        for text in ("div(d*grad(u))", "diff(d*diff(u, x), x) + diff(d*diff(u, y), y)")
    )
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_sympy_functions_and_derivatives_are_read():
    x, t, k = sympy.symbols("x t k")
    u, d = sympy.Function("u")(x, t), sympy.Function("d")(x)
    model = ps.Model(equations=[sympy.Eq(u.diff(t), (d * u.diff(x)).diff(x) + k * u)])
    assert (model.fluxes, rates(model)) == ({"u": parse("-d*grad(u)")}, {"-> u": parse("k*u")})


def test_copies_keep_the_printed_form():
    model = ps.Model(equations=SIS, infected=["I"])
    assert [each.lhs.expr.name for each in model.equations] == ["S", "I"]
    assert pickle.loads(pickle.dumps(model)) == model == model.replace()
    for copy in (model.replace(name="SIS"), model.with_counters()):
        read = with_values(copy, 1, [{"d": np.ones(2)}])
        assert solved_as_written(read) == {"I": parse("d*laplace(I)")}
        assert pickle.loads(pickle.dumps(read)) == read != copy
    assert model.replace(equations={"I": "-I"}).compartments == ("I",)
    still = model.replace(fluxes={})
    assert (solved_as_written(still), still.transitions) == (None, model.transitions)


def test_verify_shows_what_was_recovered_and_claims_no_more():
    model = ps.Model(equations=SIS, infected=["I"])
    report = verify(model)
    assert report.summary()["conserved"] == [{"S": "1", "I": "1"}]
    assert report.summary()["recovered"] == {
        "fluxes": {"S": "-d*grad(S)", "I": "I*q*grad(x) - d*grad(I)"},
        "transitions": {"S -> I": "I*S*beta/(I + S)", "I -> S": "I*gamma"},
        "as_written": {},
    }
    mapped = verify(ps.symbolic.Problem(model, values={"d": "1 + x"}, bounds=[[0, 1]]))
    assert mapped.summary()["conserved"] == []
    assert "equation of I, so solved as written: d*laplace(I)" in str(mapped)
