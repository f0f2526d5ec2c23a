"""SEIR with 18 ages, against SEIR without ages on as many values, and against a loop in numba.

All take the same steps on one thread. The loop's result is compared with ours. Compiling is timed
from the model's text to the first rate, in a fresh process with an empty cache of kernels.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import numba
import numpy as np
import pde
from harness import Row, main, take_turns

import pdespread as ps

AGES, DT = 18, 0.2
BETA, SIGMA, D = 0.03, 0.25, 0.5
GAMMA = np.linspace(0.2, 0.1, AGES)
CONTACTS = 0.2 + 3 * np.exp(-abs(np.arange(AGES)[:, None] - np.arange(AGES)) / 2)


def equation(size: int, ages: bool) -> ps.Equation:
    share = "I/(S + E + I + R)"
    model = ps.Model(
        ["S", "E", "I", "R"],
        transitions={
            "S -> E": f"beta*S*mix(C, {share})" if ages else f"beta*S*{share}",
            "E -> I": "sigma*E",
            "I -> R": "gamma*I",
        },
        fluxes={name: f"-d*grad({name})" for name in "SEIR"},
        groups={"age": range(AGES)} if ages else None,
    )
    values = {"beta": BETA, "sigma": SIGMA, "d": D, "gamma": 0.15}
    values |= {"gamma": {"age": GAMMA}, "C": {"age": CONTACTS}} if ages else {}
    return model.compile(pde.UnitGrid([size, size]), parameters=values)


def start(*shape: int) -> np.ndarray:
    data = np.zeros((4, *shape))
    data[0], data[2] = 1, 0.01 * np.random.default_rng(0).random(shape)
    return data


def ours(size: int, ages: bool, solver: str, steps: int) -> tuple[Callable[[], None], np.ndarray]:
    """Return what takes the steps again, and the state after the first of them."""
    data = start(AGES, size, size) if ages else start(size, size)
    run = equation(size, ages).integrator(data, solver=solver, dt=DT)
    run.advance(steps * DT)
    return lambda: run.advance(run.t + steps * DT), run.data


@numba.njit(fastmath=True)
def by_hand(u, new, contacts, gamma, steps):
    """Euler steps on arrays with ghost cells, mixing each row while it is in cache."""
    n = u.shape[2] - 2
    share, force = np.empty((AGES, n + 2)), np.empty(n + 2)
    for _ in range(steps):
        u[:, :, 0], u[:, :, -1] = u[:, :, 1], u[:, :, -2]
        u[:, :, :, 0], u[:, :, :, -1] = u[:, :, :, 1], u[:, :, :, -2]
        for i in range(1, n + 1):
            for a in range(AGES):
                S, E, I, R = u[0, a, i], u[1, a, i], u[2, a, i], u[3, a, i]
                for j in range(n + 2):
                    share[a, j] = I[j] / (S[j] + E[j] + I[j] + R[j])
            for a in range(AGES):
                force[:] = 0
                for b in range(AGES):
                    weight = BETA * contacts[a, b]
                    for j in range(n + 2):
                        force[j] += weight * share[b, j]
                S, E, I = u[0, a, i], u[1, a, i], u[2, a, i]
                for k in range(4):
                    back, here, ahead = u[k, a, i - 1], u[k, a, i], u[k, a, i + 1]
                    out, recovery = new[k, a, i], gamma[a]
                    # How much of infection, onset and recovery this compartment gains.
                    p, q, r = (k == 1) - (k == 0), (k == 2) - (k == 1), (k == 3) - (k == 2)
                    for j in range(n):
                        c = j + 1
                        spread = back[c] + ahead[c] + here[j] + here[j + 2] - 4 * here[c]
                        react = p * force[c] * S[c] + q * SIGMA * E[c] + r * recovery * I[c]
                        out[c] = here[c] + DT * (react + D * spread)
        u, new = new, u
    return u


def seconds_to_compile(ages: bool) -> float:
    """The process first compiles another model, so that loading numba and SymPy is not timed."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--compile", "ages" * ages]
        done = subprocess.run(
            command, env=os.environ | {"PDESPREAD_CACHE": cache}, capture_output=True, check=True
        )
    return float(done.stdout)


def compile_once(ages: bool) -> float:
    other = ps.Model(["u"], transitions={"u ->": "u/(1 + u)"}, fluxes={"u": "-grad(u)"})
    other.compile(pde.UnitGrid([8, 8])).rate(np.ones((8, 8)))
    began = time.process_time()
    eq = equation(8, ages)
    eq.rate(eq.state(S=1))
    return time.process_time() - began


def run(quick: bool) -> Iterator[Row]:
    numba.set_num_threads(1)
    times = [min(seconds_to_compile(a) for _ in range(1 if quick else 3)) for a in (True, False)]
    yield Row(f"Compiling SEIR with {AGES} ages", times[0], "without ages", times[1], reach=1 / 1.5)
    for size in (64,) if quick else (64, 224):
        same = round(size * AGES**0.5)
        for solver in ("rk4", "euler"):
            steps = (48 if solver == "euler" else 6) * (224 // size) ** 2
            (step, result), (plain, _) = (
                ours(size, True, solver, steps),
                ours(same, False, solver, steps),
            )
            times = take_turns(step, plain, clock=time.process_time)
            mine, theirs = 1e9 * np.array(times) / steps / [4 * AGES * size**2, 4 * same**2]
            work = f"Its {solver} step, {size}²"
            yield Row(work, mine, f"without ages, {same}²", theirs, "ns a value", 1 / 1.5)

        u = np.pad(start(AGES, size, size), [(0, 0), (0, 0), (1, 1), (1, 1)])
        arguments = (u, u.copy(), CONTACTS, GAMMA, steps)
        gap = np.abs(by_hand(*arguments)[:, :, 1:-1, 1:-1] - result).max()
        assert gap < 1e-10, gap
        times = take_turns(step, lambda given=arguments: by_hand(*given), clock=time.process_time)
        mine, theirs = 1e9 * np.array(times) / (steps * 4 * AGES * size**2)
        yield Row(
            work, mine, "a loop in numba", theirs, "ns a value", 1, note=f"agree to {gap:.0e}"
        )


if __name__ == "__main__":
    if "--compile" in sys.argv:
        print(compile_once("ages" in sys.argv))
    else:
        main(run)
