"""Random epidemic models, and the many ways in which each can be written down."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pde
import sympy

import pdespread as ps
from pdespread.model import parse

# Each kind of movement of u has fluxes that mean the same, and rates that do too. v is another
# compartment, the maps m and n are pure numbers, and z is the axis of a wind.
MOVEMENTS = {
    "none": (["0"], []),
    "diffusion": (["-d*grad(u)", "-grad(d*u)", "-d*u*grad(log(u))"], ["d*laplace(u)"]),
    "patchy": (["-d*m*grad(u)", "d*(u*grad(m) - grad(m*u))"], []),
    "ecological": (
        ["-d*grad(m*u)", "-d*m*grad(u) - d*u*grad(m)", "-d*m*(grad(u) + u*grad(log(m)))"],
        ["laplace(d*m*u)", "d*(m*laplace(u) + 2*grad(m)*grad(u) + u*laplace(m))"],
    ),
    "mixed maps": (
        ["-grad(d*(1 + m*n)*u)", "-d*grad(u) - d*m*grad(n*u) - d*n*u*grad(m)"],
        ["d*laplace(u) + d*laplace(m*n*u)"],
    ),
    "capacity": (["-d*grad(u/m)", "d*(u*grad(m) - m*grad(u))/m**2"], ["d*laplace(u/m)"]),
    "crowding": (
        ["-d*grad(m*u*(1 + u/K))", "-d*m*(1 + 2*u/K)*grad(u) - d*(u + u**2/K)*grad(m)"],
        ["d*laplace(m*u) + d/K*laplace(m*u**2)"],
    ),
    "avoidance": (
        ["-d*grad((m + v/K/9)*u)", "-d*(m + v/K/9)*grad(u) - d*u*(grad(m) + grad(v)/K/9)"],
        ["d*laplace((m + v/K/9)*u)"],
    ),
    "residents": (["-d*m*grad(u/m)", "-d*grad(u) + d*u*grad(m)/m", "-d*u*grad(log(u/m))"], []),
    "taxis": (["-d*grad(u) + a*u*grad(n)", "-d*exp(a*n/d)*grad(u*exp(-a*n/d))"], []),
    "wind": (["-d*grad(u) + w*u*grad(z)", "u*grad(w*z) - grad(d*u)"], []),
    "ecological wind": (
        ["-d*grad(m*u) + w*u*grad(z)", "u*(w*grad(z) - d*grad(m)) - d*m*grad(u)"],
        [],
    ),
}
# The same as a paper prints them, beside div(-flux). Each @ is x, and then y in a plane.
PRINTED = {
    "diffusion": ["d*u_@@", "diff(d*u, @, 2)"],
    "patchy": ["diff(d*m*u_@, @)", "d*(m*u_@@ + m_@*u_@)"],
    "ecological": ["d*diff(m*u, @, @)", "d*(m*u_@@ + 2*m_@*u_@ + m_@@*u)"],
    "capacity": ["d*diff(u/m, @, 2)", "d*diff(u_@/m - u*m_@/m**2, @)"],
    "avoidance": ["d*(m + v/K/9)*u_@@ + 2*d*(m_@ + v_@/K/9)*u_@ + d*u*(m_@@ + v_@@/K/9)"],
    "residents": ["d*(u_@@ - u_@*m_@/m - u*m_@@/m + u*m_@**2/m**2)"],
    "taxis": ["d*u_@@ - a*(u_@*n_@ + u*n_@@)", "diff(d*u_@ - a*u*n_@, @)"],
    "wind": ["d*u_@@ - w*u_z/#", "d*laplace(u)/# - diff(w*u, z)/#"],
}
INCIDENCES = [
    "beta*S*I/K",
    "beta*S*I/({N})",
    "beta*S*I/(K + I)",
    "beta*(1 + n)*S*(I/K + I**2/K**2)/2",
]
# The powers of length, time and density in each parameter.
UNITS = {"d": (2, -1, 0), "a": (2, -1, 0), "w": (1, -1, 0), "K": (0, 0, 1)}
UNITS |= dict.fromkeys(["beta", "gamma", "sigma", "omega", "mu"], (0, -1, 0))


@dataclass(frozen=True)
class Problem:
    """A model with its values. `order`, `labels`, `units` and `layout` say how it is presented.

    With `printed`, it is given as equations, and some compartments have their movement there.
    """

    state: dict
    rates: dict
    moves: dict
    fluxes: dict
    values: dict
    lengths: tuple
    periodic: tuple
    mask: np.ndarray
    scheme: str
    labels: dict = field(default_factory=dict)
    order: tuple = ()
    units: tuple = (1.0, 1.0, 1.0)
    layout: str = "plain"
    printed: dict | None = None

    def __str__(self):
        return f"{self.model()}\n{self.scheme}, {self.layout}, {self.mask.shape}, {self.units}"

    def model(self):
        def renamed(text):
            words = self.labels | {"z": "y" if self.layout == "transposed" else "x"}
            return re.sub(r"[A-Za-z][A-Za-z0-9]*", lambda word: words.get(word[0], word[0]), text)

        names = self.order or tuple(self.state)
        if self.printed is not None:
            sides = _net(self)
            for name, flux in self.fluxes.items():
                sides[name] += f" + {self.printed.get(name, f'div(-({flux}))')}"
            return ps.Model(
                equations={renamed(name): renamed(sides[name]) for name in names},
                infected=[renamed(name) for name in names if name in "EI"],
            )
        return ps.Model(
            [renamed(name) for name in names],
            infected=[renamed(name) for name in names if name in "EI"],
            transitions={renamed(arrow): renamed(rate) for arrow, rate in self.rates.items()},
            fluxes={renamed(name): renamed(flux) for name, flux in self.fluxes.items()},
        )

    def turned(self, array):
        """Lay an array out on this problem's grid, or back again."""
        return {"plain": array, "mirrored": array[::-1], "transposed": array.T}[self.layout]

    def parameters(self, uniform=False):
        values = {}
        for name, value in self.values.items():
            if np.ndim(value):
                value = value.mean() if uniform else self.turned(value)
            values[name] = value * np.prod(np.power(self.units, UNITS.get(name, 0)))
        return values | ({"w": -values["w"]} if self.layout == "mirrored" else {})

    def start(self):
        """Return the equation and its state."""
        step = -1 if self.layout == "transposed" else 1
        bounds = [[0, length * self.units[0]] for length in self.lengths[::step]]
        mask = self.turned(self.mask)
        grid = pde.CartesianGrid(bounds, mask.shape, periodic=self.periodic[::step])
        eq = self.model().compile(
            grid,
            parameters=self.parameters(),
            mask=None if mask.all() else mask,
            scheme=self.scheme,
        )
        densities = {
            self.labels.get(name, name): self.turned(density) * self.units[2]
            for name, density in self.state.items()
        }
        return eq, eq.state(**densities)

    def restored(self, fields):
        """Return fields in the original order, layout and unit of density."""
        layers = (fields[self.labels.get(name, name)].data for name in self.state)
        return np.array([self.turned(layer) for layer in layers]) / self.units[2]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(["SI", "SIR", "SEIR"])
    everyone = " + ".join(names)
    rates = {f"S -> {names[1]}": rng.choice(INCIDENCES).format(N=everyone)}
    rates |= {"E -> I": "sigma*E"} if "E" in names else {}
    rates |= {"I -> R": "gamma*I", "R -> S": "omega*R"} if "R" in names else {"I -> S": "gamma*I"}
    if rng.random() < 0.5:
        rates |= {"-> S": "mu*K"} | {f"{name} ->": f"mu*{name}" for name in names}
    moves = {name: str(rng.choice(list(MOVEMENTS)[name == "S" :])) for name in names}

    shape = (int(rng.integers(5, 12)),) if seed % 2 else tuple(rng.integers(3, 6, 2))
    mask = np.ones(shape, bool)
    mask.flat[0] = rng.random() < 0.7
    values = {name: rng.uniform(0.3, 1) for name in UNITS}
    values |= {
        "a": rng.uniform(-0.2, 0.2),
        "w": rng.uniform(-0.1, 0.1),
        "mu": rng.uniform(0.1, 0.3),
    }
    values |= {"beta": rng.uniform(2, 5, shape), "n": rng.uniform(0.2, 2, shape)}
    values["m"] = 10 ** rng.uniform(-1, 0.5, shape)
    return Problem(
        state={name: rng.uniform(0.1, 1, shape) * (1 if name == "S" else 0.2) for name in names},
        rates=rates,
        moves=moves,
        fluxes={name: _of(name, MOVEMENTS[kind][0][0]) for name, kind in moves.items()},
        values=values,
        lengths=tuple(rng.uniform(2, 4, len(shape))),
        periodic=tuple((rng.random(len(shape)) < 0.3).tolist()),
        mask=mask,
        scheme="central" if rng.random() < 0.25 else "fitted",
    )


def _of(name, text):
    return re.sub(r"\bv(?![a-z])", "I" if name == "S" else "S", re.sub(r"\bu(?![a-z])", name, text))


def movement_as_rates(problem, rng):
    rates, fluxes = dict(problem.rates), dict(problem.fluxes)
    for name, kind in problem.moves.items():
        if spellings := MOVEMENTS[kind][1]:
            del fluxes[name]
            rates[f"-> {name}"] = (
                f"{rates.get(f'-> {name}', 0)} + {_of(name, rng.choice(spellings))}"
            )
    return replace(problem, rates=rates, fluxes=fluxes)


def other_fluxes(problem, rng):
    spellings = {name: MOVEMENTS[problem.moves[name]][0] for name in problem.fluxes}
    fluxes = {name: _of(name, rng.choice(each[1:] or each)) for name, each in spellings.items()}
    return replace(problem, fluxes=fluxes)


def _net(problem):
    net = dict.fromkeys(problem.state, "0")
    for arrow, rate in problem.rates.items():
        for name, sign in zip(map(str.strip, arrow.split("->")), "-+", strict=True):
            if name:
                net[name] += f" {sign} ({rate})"
    return net


def net_rates(problem, rng):
    return replace(problem, rates={f"-> {name}": rate for name, rate in _net(problem).items()})


def as_divergences(problem, rng):
    return replace(problem, printed={})


def as_partial_derivatives(problem, rng):
    axes, printed = "xy"[: problem.mask.ndim], {}
    for name, kind in problem.moves.items():
        if kind in PRINTED:
            text = _of(name, rng.choice(PRINTED[kind])).replace("#", str(len(axes)))
            printed[name] = " + ".join(text.replace("@", axis) for axis in axes)
    return replace(problem, printed=printed)


def expanded_or_factored(problem, rng):
    change = sympy.expand if rng.random() < 0.5 else sympy.factor
    rates, fluxes = (
        {key: str(change(parse(text))) for key, text in table.items()}
        for table in (problem.rates, problem.fluxes)
    )
    return replace(problem, rates=rates, fluxes=fluxes)


def renamed(problem, rng):
    names = list(problem.state)
    labels = rng.permutation(["I", "S", "lambda", "N", "j", "β", "E1"]).tolist()
    return replace(
        problem,
        labels=dict(zip(names, labels, strict=False)),
        order=tuple(rng.permutation(names).tolist()),
        rates=dict(reversed(problem.rates.items())),
    )


def other_units(problem, rng):
    return replace(problem, units=tuple(10 ** rng.uniform([-4, -4, -8], [4, 4, 8])))


def turned(problem, rng):
    return replace(problem, layout=rng.choice(["mirrored", "transposed"][: problem.mask.ndim]))


RESPELLINGS = [
    movement_as_rates,
    other_fluxes,
    net_rates,
    expanded_or_factored,
    as_divergences,
    as_partial_derivatives,
    renamed,
    other_units,
    turned,
]


def respelt(problem, seed, singly=True):
    """Yield each respelling by itself, and then about two thirds of them at once, by name."""
    rng = np.random.default_rng([seed, 1])
    for respell in RESPELLINGS if singly else ():
        yield respell.__name__, respell(problem, rng)
    chosen = [respell for respell in RESPELLINGS if rng.random() < 0.7]
    for respell in chosen:
        problem = respell(problem, rng)
    yield " and ".join(respell.__name__ for respell in chosen), problem
