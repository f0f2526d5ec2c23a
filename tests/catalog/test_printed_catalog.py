"""Each catalog model, typed as its paper prints it, is the same computation."""

import itertools
import re

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.compiler import numpy_rate

MOVEMENTS = ["diffusion", "residents"]
MOBILITIES = {
    "when_ill": "D0*exp(-1/(a*R)**2)",
    "until_ill": "D0*(1 - exp(-1/(a*R)**2))",
    "constant": "D0",
}
VISITS = {
    "printed": "k*conv(f, convT(f, n*u)*(convT(f, n) - convT(f, n*u))/convT(f, n))",
    "bounded": "k*(1 - u)*conv(f, convT(f, n*u))",
}


def typed(name, movement="diffusion", mobility=None, form=None, **_):
    def moves(u, d):
        if movement == "residents":
            return f"div({d}*population*grad({u}/population))"
        return f"div({d}*grad({u}))" if "R)" in d else f"{d}*laplace({u})"

    infection = "beta0*(1 + k_beta*tanh(F/F_thr))*S*I/(S + E + I + R + V)"
    net = "(beta*S*I/(S + I) - gamma*I)"
    deaths, D = "mu0*(1 + k_mu*I/I_max)*I", MOBILITIES.get(mobility, "D0")
    return {
        "sis_two_factor": {
            "S": f"{moves('S', 'd1')} - div(a1*S*grad(P) + b1*S*grad(I)) - {net}",
            "I": f"{moves('I', 'd2')} - div(a2*I*grad(P) + b2*I*grad(S)) + {net}",
        },
        "sis_mortality": {
            "S": f"{moves('S', 'd1')} - a1*div(S*grad(P)) - beta*S*I + gamma*I",
            "I": f"{moves('I', 'd2')} - a2*div(I*grad(P)) + beta*S*I - (gamma + theta)*I",
        },
        "sir_nonlocal": {
            "S": f"{moves('S', D)} - N0*S*conv(Gamma, I)",
            "I": f"{moves('I', D)} + N0*S*conv(Gamma, I) - Theta*I",
            "R": f"{moves('R', D)} + Theta*I",
        },
        "seird_fatigue": {
            "S": f"{moves('S', 'd_S')} - {infection} - nu*S",
            "E": f"{moves('E', 'd_E')} + {infection} - E/tau_E",
            "I": f"{moves('I', 'd_I')} + E/tau_E - I/tau_I - {deaths}",
            "R": f"{moves('R', 'd_R')} + I/tau_I",
            "D": deaths,
            "V": f"{moves('V', 'd_V')} + nu*S",
            "F": f"{moves('F', 'd_F')} + alpha*I - delta*F",
        },
        "contact_epidemic": {"u": VISITS.get(form)},
        "contact_expansion": {"u": EXPANSION},
        "fisher_kpp": {"u": "D*laplace(u) + k*u*(1 - u)"},
    }[name]


EXPANSION = "k*n*(u*(1 - u) + gamma*((1 - 2*u)*laplace(u) - grad(u)**2))"
OPTIONS = {
    "sis_two_factor": {"movement": MOVEMENTS},
    "sis_mortality": {"movement": MOVEMENTS},
    "sir_nonlocal": {"movement": MOVEMENTS, "mobility": MOBILITIES},
    "seird_fatigue": {"movement": MOVEMENTS},
    "contact_epidemic": {"form": VISITS, "kernel": ["gaussian", "exponential", "top_hat"]},
    "contact_expansion": {},
    "fisher_kpp": {},
}
CASES = [
    (name, dict(zip(options, chosen, strict=True)))
    for name, options in OPTIONS.items()
    for chosen in itertools.product(*options.values())
]


def operations(source):
    return len(re.findall(r"\*\*|[-+*/]|\w\(", source))


def test_no_model_or_option_is_left_out():
    listed = {
        name: set(ps.catalog.option_names(name)) - {"dimensions"} for name in ps.catalog.models()
    }
    assert listed == {name: set(options) for name, options in OPTIONS.items()}


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(("name", "options"), CASES, ids=str)
def test_the_printed_form_has_the_same_rates_and_costs_no_more(name, options, dimensions):
    sized = {"dimensions": dimensions} if name == "contact_epidemic" else {}
    model = ps.catalog.model(name, **options, **sized)
    printed = model.replace(equations=typed(name, **options))
    grid = pde.CartesianGrid([[0, 2]] * dimensions, 6)
    values = ps.catalog.parameters(name) | {"population": "2 + cos(x)", "b1": 0.1, "b2": -0.1}
    first, second = (
        each.compile(grid, parameters=values | {"nu": 0.1}) for each in (model, printed)
    )
    assert {e.label for e in second.model.transitions} == {e.label for e in model.transitions}
    state = np.random.default_rng(0).uniform(0.01, 0.4, (len(model.compartments), *grid.shape))
    expected, found = (numpy_rate(each._system, state, 0.0) for each in (first, second))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14 * abs(expected).max())
    assert operations(second.source) <= operations(first.source)
    # The others differ in the order of their transitions or of their factors.
    assert second.source == first.source or name in ("seird_fatigue", "contact_expansion")
