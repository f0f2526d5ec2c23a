"""Input past a limit is refused, and input just within it works."""

import subprocess
import sys

import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread import InputError, Model

DECAY, CELL = Model(["u"], transitions={"u ->": "k*u"}), pde.UnitGrid([1])


def chain(length, start, link="{} + 1"):
    links = {f"p{n + 1}": link.format(f"p{n}") for n in range(length - 1)}
    return {"p0": start, **links, "k": f"p{length - 1}"}


def diamonds(length, start):
    values = {"p0": start, "k": f"p{length}"}
    for n in range(length):
        values |= {f"a{n}": f"sin(p{n})", f"b{n}": f"cos(p{n})", f"p{n + 1}": f"a{n}**2 + b{n}**2"}
    return values


def loss(values, u=1.0):
    eq = DECAY.compile(CELL, parameters=values)
    return -eq.evolution_rate(eq.state(u=u), 0.5).data.item()


def test_a_long_chain_of_names_is_refused(sir):
    values = chain(3000, 1)
    for use in (
        lambda: loss(values),
        lambda: Model(["u"]).compile(CELL, parameters=values).state(u="k"),
        lambda: sir(parameters=values | {"beta": "k"}),
    ):
        with pytest.raises(InputError, match="chain of more than 200"):
            use()


def test_chains_within_the_limit_are_worked(sir):
    assert loss(chain(200, 1)) == 200
    assert loss(chain(200, "t")) == 199.5
    assert loss(diamonds(90, "x")) == pytest.approx(1)
    assert sir(parameters=chain(199, 1) | {"beta": "k"}).equation().values["p0"] == 1


def test_names_that_must_be_written_out_stay_small():
    with pytest.raises(InputError, match="expands past the limit"):
        loss(diamonds(90, "t"))
    with pytest.raises(InputError, match="nests deeper than the limit"):
        loss(chain(190, "t", "1 + sin({})"))


def test_nested_extremes():
    def nested(levels):
        text = "u"
        for n in range(levels):
            text = f"max(min({text}*1.1, 9 + u/{n + 1}), u/{n + 2})"
        return text

    eq = DECAY.compile(pde.UnitGrid([3]), parameters={"k": nested(15)})
    u = np.array([1.0, 5, 100])
    expected = [-each * eval(nested(15), {"u": each}) for each in u]
    np.testing.assert_allclose(eq.rate(u)[0], expected)
    slopes = (eq.rate(u + 1e-6) - eq.rate(u - 1e-6))[0] / 2e-6
    np.testing.assert_allclose(eq.jacobian(u).diagonal(), slopes, rtol=1e-6)
    assert loss(chain(16, "u", "max(min(2*{}, 7 + u), t)")) == 8
    with pytest.raises(InputError, match="nests deeper than the limit of 60"):
        loss({"k": nested(60)})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_the_address_space_limits_the_memory():
    script = """
import resource, psutil
from pdespread.limits import check_memory
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, -1))
check_memory(2**26, "A small grid")
check_memory(2**29, "A large grid")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "A large grid needs 0.5 GiB of memory, and 0.2 GiB is available" in done.stderr


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        (name, parameter)
        for name in ps.catalog.models()
        for parameter in ps.catalog.parameters(name)
        # Taxis may repel, a habitat may be poor, and `a` counts by its square.
        if parameter not in {"a", "a1", "a2", "b1", "b2", "P"} and name != "fisher_kpp"
    ],
)
def test_the_catalog_refuses_negative_rates_and_sizes(compile_catalog, name, parameter):
    def start():
        eq = compile_catalog(name, 8, **{parameter: -1.5})
        eq.integrator(eq.state(**dict.fromkeys(eq.model.compartments, 0.1)))

    with pytest.raises(InputError):
        start()


def test_a_range_is_checked_on_a_map_and_goes_with_its_parameter(compile_catalog):
    with pytest.raises(InputError, match=r"residents n cannot be negative \(at x = 1\.125\)"):
        compile_catalog("contact_epidemic", 8, n="1 - x")
    simpler = ps.catalog.model("seird_fatigue").replace(transitions={"-> F": "alpha*I"}, fluxes={})
    assert simpler.parameters == ("alpha",)
    assert len(simpler.requires) == 1
