"""Say why time-stepping cannot go on."""

from __future__ import annotations

import math

import numpy as np

from ..compiler import System, as_fields, locate, numpy_rate, reaction_rate, sentence
from ..errors import BlowUpError, StepTooLargeError
from .control import NEGATIVE
from .stepper import Stuck


def blow_up(system: System, data: np.ndarray, t: float, cause: str) -> BlowUpError:
    """Return the error that ends a run, with its last good state."""
    return BlowUpError(f"Cannot step past t = {t:.6g}. {cause}", t, as_fields(system, data))


def step_too_large(solver: str, dt: float, limit: float) -> StepTooLargeError:
    """Return the refusal of a fixed step, with a limit that is safe as printed."""
    unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
    safe = float(f"{math.floor(limit / unit * (1 + 1e-12)) * unit:.4g}")
    return StepTooLargeError(
        f"dt = {dt:g} is past the stability limit of '{solver}' here. The largest safe step is "
        f"{safe:g}. Or leave dt out and use the solver 'auto', which chooses its own steps.",
        safe,
    )


def slow_steps(jumps: bool) -> str:
    """Return the likely cause of tiny steps, given whether the equations jump with the state."""
    if jumps:
        return (
            "A rate or flux jumps with the state, which may flip it back and forth. Smooth the "
            "jump, as (1 + tanh((I - a)/width))/2 does for I > a, or use a zone with a trigger."
        )
    return "Look for a rate that is far too large, or infinitely steep as sqrt(S) is at S = 0."


def explain(stuck: Stuck, system: System, data: np.ndarray, t: float, dt: float | None) -> str:
    """Return the cause of a failed step from the last good state, and what to try."""
    grid, counted = system.settings.grid, {name: k for k, name in system.model.counters.items()}
    names = [
        (f"the count of '{counted[name]}'" if name in counted else name) + bracket + group
        for name, bracket, group in (label.partition("[") for label in system.labels)
    ]
    lines = (-1, *grid.shape)
    name, density = names[stuck.compartment], data.reshape(lines)[stuck.compartment]
    with np.errstate(all="ignore"):
        rate = numpy_rate(system, data, t).reshape(lines)
        local = reaction_rate(system, data, t).reshape(lines)[stuck.compartment]
    for each, undefined in zip(names, ~np.isfinite(rate), strict=True):
        if undefined.any():
            return (
                f"The rate of change of {each} is not finite at {locate(grid, undefined)}. Look "
                "for a division by zero, a logarithm or root that does not exist, or an overflow."
            )
    if stuck.verdict == NEGATIVE:
        emptiest = np.where(rate[stuck.compartment] < 0, density, np.inf)
        where = emptiest == emptiest.min()
        cause = "transitions" if (local[where] < 0).any() else "flux"
        return (
            f"{sentence(name)} would turn negative at {locate(grid, where)}. "
            + ("Try a smaller dt, and check" if dt else "Check")
            + f" that its {cause} cannot take people out of an empty cell."
        )
    largest = np.abs(density).max()
    mend = "Try a smaller dt, and check" if dt else "Check"
    return (
        f"{sentence(name)} blows up near {locate(grid, np.abs(density) == largest)}, where it has "
        f"reached {largest:.3g}. {mend} the model for a rate that grows without bound or is far "
        "too large."
    )
