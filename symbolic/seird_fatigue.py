"""Proofs for the SEIRD model with social fatigue of Virbal and Turchuk, and for its scheme.

The keywords of `claims.add` are negative controls: each is a wrong value, with which the proof
must be refuted.
"""

import sys

from sympy import Function, Matrix, Rational, cos, exp, pi, sin, sqrt, symbols, sympify, tanh

from pdespread import catalog
from pdespread.compiler.discrete import Discretisation
from pdespread.compiler.faces import SPACING, high, low
from pdespread.compiler.resolution import Structure
from pdespread.symbolic import (
    Claims,
    Problem,
    check_equal,
    check_positive,
    well_mixed_reproduction_number,
)

MODEL = catalog.model("seird_fatigue")
claims = Claims("SEIRD with social fatigue and hospital load. Virbal and Turchuk, BSUIR")

x, y, h, p, q, s = symbols("x y h p q s", real=True)
beta0, k_beta, F_thr, mu0, k_mu, I_max = symbols("beta0 k_beta F_thr mu0 k_mu I_max", real=True)
tau_E, tau_I, alpha, delta, nu = symbols("tau_E tau_I alpha delta nu", real=True)
d = {name: symbols(f"d_{name}", real=True) for name in "SEIRVF"}


def laplacian(u):
    return u.diff(x, 2) + u.diff(y, 2)


def compiled_rate(name, fields):
    """A compartment's rate of change in the cell at (x, y), on a grid of squares with the side h.

    The face fluxes and the reactions are those from which the compiler writes its kernels.
    """
    scheme = Discretisation(Structure(MODEL, 2, "fitted", masked=False))
    index = MODEL.compartments.index(name)
    cell = {state: sympify(fields.get(state.name, 0)) for state in scheme.states}
    rate = scheme.reactions()[index].xreplace(cell)
    for axis, fluxes in zip((x, y), scheme.fluxes, strict=True):
        sides = {low(state): u for state, u in cell.items()}
        sides |= {high(state): u.subs(axis, axis + h) for state, u in cell.items()}
        ahead = fluxes[index].expression.xreplace(sides | dict.fromkeys(SPACING, h))
        rate += ahead.subs(axis, axis - h) - ahead
    return rate


@claims.add(sign=-1)
def equations(sign=1):
    """The catalog's model is the system (1) with N = S + E + I + R + V, and vaccination S -> V."""
    fields = {name: Function(name, real=True)(x, y) for name in "SEIRDVF"}
    S, E, I, R, _, V, F = fields.values()
    infections = beta0 * (1 + sign * k_beta * tanh(F / F_thr)) * S * I / (S + E + I + R + V)
    mu = mu0 * (1 + k_mu * I / I_max)
    printed = {
        "S": d["S"] * laplacian(S) - infections - nu * S,
        "E": d["E"] * laplacian(E) + infections - E / tau_E,
        "I": d["I"] * laplacian(I) + E / tau_E - (1 / tau_I + mu) * I,
        "R": d["R"] * laplacian(R) + I / tau_I,
        "D": mu * I,
        "V": d["V"] * laplacian(V) + nu * S,
        "F": d["F"] * laplacian(F) + alpha * I - delta * F,
    }
    return check_equal(Problem(MODEL, dimensions=2).rates(fields), printed)


@claims.add(people="S + E + I + R + V")
def conservation(people="S + E + I + R + D + V"):
    """The number of people, the dead included, is conserved."""
    return Problem(MODEL, dimensions=2).check_conserved(people)


@claims.add(R0=beta0 * tau_I)
def threshold(R0=beta0 / (1 / tau_I + mu0)):
    """R0 = beta0/(1/tau_I + mu0), and a small outbreak grows exactly if R0 > 1.

    The linearised equations of E and I have a negative trace. So they have a positive eigenvalue
    exactly if their determinant, a positive multiple of 1 - R0, is negative.
    """
    yield check_equal(well_mixed_reproduction_number(MODEL), R0, claim="next generation")
    naive = {symbols(name, real=True): int(name == "S") for name in MODEL.compartments}
    linear = Matrix(MODEL.jacobian[1:3, 1:3]).subs(naive)
    yield check_equal(linear.det(), (1 - R0) * (1 / tau_I + mu0) / tau_E, claim="determinant")
    yield check_positive(-linear.trace(), positive="tau_E tau_I mu0", claim="-trace")


@claims.add(movement="diffusion")
def cities_stay(movement="residents"):
    """With the movement "residents", S = population is steady for any map, without vaccination."""
    model = catalog.model("seird_fatigue", movement=movement)
    problem = Problem(model, values={nu: 0}, dimensions=2, maps="population")
    return problem.check_steady({"S": "population"})


@claims.add(factor=Rational(1, 24))
def truncation_error(factor=Rational(1, 12)):
    """The compiler's five-point Laplacian errs by h**2/12*(u_xxxx + u_yyyy) + O(h**4).

    By Taylor's theorem it is enough to show this for every polynomial of degree 5.
    """
    u = sum(symbols(f"u{i}{j}") * x**i * y**j for i in range(6) for j in range(6 - i))
    error = factor * h**2 * (u.diff(x, 4) + u.diff(y, 4))
    return check_equal(compiled_rate("R", {"R": u}), d["R"] * (laplacian(u) + error))


def amplification(step, name):
    """What one Euler step multiplies a mode of a compartment by, where I = 0.

    The mode is exp(2i*(p*x + q*y)/h), as in von Neumann's analysis.
    """
    mode = exp(2 * sqrt(-1) * (p * x + q * y) / h)
    growth = (compiled_rate(name, {name: mode}) / mode).expand()
    return 1 + step * growth.rewrite(cos).expand()


@claims.add(limit=Rational(1, 3))
def stable_below_the_limit(limit=Rational(1, 4)):
    """If d*tau/h**2 <= 1/4, explicit Euler amplifies no mode of pure diffusion: -1 <= g <= 1."""
    courant = limit / (1 + s**2)
    g = amplification(courant * h**2 / d["R"], "R")
    below_one = 4 * courant * (sin(p) ** 2 + sin(q) ** 2)
    above_minus_one = 2 * (1 - 4 * courant).factor() + 4 * courant * (cos(p) ** 2 + cos(q) ** 2)
    yield check_equal([1 - g, 1 + g], [below_one, above_minus_one])
    yield check_positive(below_one, strict=False, claim="1 - g")
    yield check_positive(1 - 4 * courant, strict=False, claim="1 - 4*d*tau/h**2")
    yield check_positive(above_minus_one, strict=False, claim="1 + g")


@claims.add(limit=Rational(1, 5))
def unstable_above_the_limit(limit=Rational(1, 4)):
    """If d*tau/h**2 > 1/4, the chequerboard mode grows: g < -1."""
    g = amplification(limit * (1 + s) * h**2 / d["R"], "R").subs({p: pi / 2, q: pi / 2})
    return check_positive(-1 - g, positive="s", claim="-1 - g")


@claims.add(loss=0)
def limit_with_losses(loss=1 / tau_E):
    """A compartment that also decays needs a shorter step: for E, g = -1 at
    tau*(8*d_E/h**2 + 1/tau_E) = 2.
    """
    g = amplification(2 / (8 * d["E"] / h**2 + loss), "E").subs({p: pi / 2, q: pi / 2})
    return check_equal(g, -1)


if __name__ == "__main__":
    sys.exit(claims.main())
