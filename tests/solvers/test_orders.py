"""Fitted orders of convergence, in space and in time."""

import numpy as np
import pde
import pytest
import sympy

from pdespread import Model, catalog
from pdespread.model import grad, parse, symbol

x, y, t = map(symbol, "xyt")


def fitted_order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def with_sources(model, exact, values, axes):
    """Add the sources that make `exact` a solution, derived by plain SymPy calculus."""
    known = {symbol(name): parse(value) for name, value in (exact | values).items()}
    transitions = {each.label: each.rate for each in model.transitions}
    for name, reaction in model.reactions.items():
        flux = model.fluxes[name].xreplace(known)
        outflow = sum(flux.replace(grad, lambda e, a=a: e.diff(a)).diff(a) for a in axes)
        transitions[f"-> {name}"] = known[symbol(name)].diff(t) + outflow - reaction.xreplace(known)
    return model.replace(transitions=transitions)


@pytest.mark.parametrize(("dimensions", "scheme"), [(1, "fitted"), (1, "central"), (2, "fitted")])
def test_second_order_in_space_with_cross_taxis(dimensions, scheme):
    across = "cos(2*pi*y)" if dimensions == 2 else "1"
    exact = {"S": f"2 + exp(-t)*cos(pi*x)*{across}", "I": f"1 + t*cos(2*pi*x)*{across}/2"}
    values = {"P": f"cos(pi*x)*{across}", "d1": "0.2 + 0.1*cos(pi*x)", "d2": 0.1}
    values |= {"a1": 0.1, "a2": -0.05, "b1": -0.06, "b2": 0.03, "beta": 0.9, "gamma": 0.6}
    model = with_sources(catalog.model("sis_two_factor"), exact, values, (x, y)[:dimensions])
    sizes, errors = np.array([16, 32, 64]), []
    for n in sizes:
        grid = pde.CartesianGrid([[0, 1], [0, 0.5]][:dimensions], [n, 3 * n // 4][:dimensions])
        eq = model.compile(grid, parameters=values, scheme=scheme)
        end = eq.solve(eq.state(**exact), 0.5, tracker=None, rtol=1e-8).data
        truth = eq.state(**{name: parse(u).subs(t, sympy.S.Half) for name, u in exact.items()})
        errors.append(np.abs(end - truth.data).max())
    assert fitted_order(1 / sizes, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("solver", "order"), [("euler", 1), ("rkc", 2), ("rk4", 4), ("rk45", 5), ("rosenbrock", 5)]
)
def test_design_order_in_time(solver, order):
    # A forced logistic equation, whose exact solution is 1/(1 + 9999·exp(−3t − 3 sin t)).
    model = Model(["u"], transitions={"-> u": "3*(1 + cos(t))*u*(1 - u)"})
    eq = model.compile(pde.UnitGrid([4]))
    steps, errors = 2 / np.array([96, 128, 192, 256]), []
    for dt in steps:
        run, worst = eq.integrator(eq.state(u=1e-4), solver=solver, dt=dt), 0
        for time in np.arange(0.25, 2.1, 0.25):
            run.advance(time)
            worst = max(
                worst, abs(run.data[0, 0] - 1 / (1 + 9999 * np.exp(-3 * (time + np.sin(time)))))
            )
        errors.append(worst)
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.25)
