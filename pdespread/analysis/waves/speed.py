"""The speed of a front: the linear one where the front is pulled, and else that of a run."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import ComputationError, InputError, PdespreadWarning
from ...model import Model, as_table, with_values
from ...scenario import Scenario
from .bloch import periodic_speed
from .dispersion import Dispersion, NoGrowth
from .far_field import FarField, Uneven
from .front import SpreadingSpeed
from .habitat import Habitat, NotPeriodic, side_conditions
from .linearise import Linearisation
from .measured import measure_speed
from .outbreak import large_outbreak
from .pulled import FullRates, find_push, seeded_outbreak
from .window import DiesOut

AXES = {"+x": (0, 1), "-x": (0, -1), "+y": (1, 1), "-y": (1, -1)}
_VARIES = "the rates behind the front vary in space or time"


def spreading_speed(
    system: Model | Scenario,
    *,
    parameters: Mapping[str, Any] | None = None,
    ahead: Mapping[str, Any] | None = None,
    dimensions: int | None = None,
    direction: str | float | Sequence[float] | None = None,
    measure: bool = True,
) -> SpreadingSpeed:
    """Return the speed at which a plane front invades uniform or periodic uninfected country.

    A pulled front has the linear speed, the least of s(λ)/λ, where s(λ) is the rate at which a
    tail exp(−λx) grows in the linearised model. Any other front is run on a line, on ever finer
    grids. If that gives no number, `speed` is only the linear bound, and a warning says why.

    Args:
        system: A model, or a scenario, which brings its parameters, densities and dimension.
        parameters: Numbers or expressions. They replace those of a scenario, zones included.
        ahead: The density of each uninfected compartment ahead of the front; 0 if left out.
            Like a parameter, it may be a table by group.
        dimensions: 1 or 2. By default, that of the scenario or of `direction`, or else 1.
        direction: The front's normal: "+x" (the default), "-x", "+y", "-y", or a vector.
        measure: Whether to run a front that may not be pulled, which takes some seconds.

    Returns:
        The `speed` with its `error`, the `kind` of front, and what linear theory says of it.

    Raises:
        InputError: There is no speed, as when no outbreak advances, a coefficient varies in time
            or without a period, or a kernel has a fat tail.
        ComputationError: There is no linear speed, and a run or a refinement gave none either.
    """
    found = find_speed(system, parameters, ahead, dimensions, direction, measure)
    if found.doubt:
        warnings.warn(
            f"The linear speed {found.linear_speed:.6g} is only a lower bound. "
            f"{found.doubt} Measure its speed in a run with trackers.Front.",
            PdespreadWarning,
            stacklevel=2,
        )
    return found


def find_speed(
    system: Model | Scenario,
    parameters: Mapping[str, Any] | None = None,
    ahead: Mapping[str, Any] | None = None,
    dimensions: int | None = None,
    direction: Any = None,
    measure: bool = True,
) -> SpreadingSpeed:
    """Return what `spreading_speed` does, for a caller that reports any doubt itself."""
    if not isinstance(system, Model | Scenario):
        raise InputError(
            f"A spreading speed needs a Model or a Scenario, not {type(system).__name__}. "
            "Get one from pdespread.catalog.model or pdespread.load."
        )
    model, scenario = (system, None) if isinstance(system, Model) else (system.model, system)
    if not model.infected:
        raise InputError("A spreading speed needs the model's infected compartments. List them.")
    if scenario:
        _refuse_matrices(scenario)
        dimensions = scenario.grid.dim if dimensions is None else dimensions
    normal = unit_vector(direction, dimensions)
    parameters, ahead = as_table(parameters, "parameters"), as_table(ahead, "ahead")
    values = [scenario.parameters | scenario.maps] if scenario else []
    model = with_values(model, len(normal), [*values, parameters])
    far_field = FarField(model, scenario, parameters)

    def in_habitat() -> SpreadingSpeed:
        if scenario is None:
            raise NotPeriodic
        return _in_habitat(model, Habitat(scenario, parameters, ahead, normal), normal)

    if sides := side_conditions(model, normal):
        try:
            return in_habitat()
        except NotPeriodic:
            raise InputError(
                f"An edge changes the speed through {sides[0]}, and a speed is found only along a "
                "scenario's strip that is even or periodic. Measure it with trackers.Front."
            ) from None
    if scenario and scenario.mask is not None and not scenario.place:
        with suppress(NotPeriodic):
            if (habitat := Habitat(scenario, parameters, ahead, normal)).period:
                return _in_habitat(model, habitat, normal)
    try:
        found = _in_open_country(model, far_field, ahead, normal, measure)
    except Uneven:
        with suppress(NotPeriodic):
            return in_habitat()
        raise
    if _VARIES in (found.doubt or ""):
        with suppress(InputError, ComputationError):
            return in_habitat()
    return found


def _in_habitat(model: Model, habitat: Habitat, normal: np.ndarray) -> SpreadingSpeed:
    try:
        tail, error, push = periodic_speed(
            habitat, normal, len(model.infected) * model.groups.count, bool(model.kernels)
        )
    except NoGrowth as fading:
        raise InputError(
            f"A small infection does not grow in this habitat: its rate is {fading.rate:.4g}, and "
            "the front of a large outbreak is found in uniform country only. Use trackers.Front."
        ) from None
    kind = "periodic" if habitat.period else "pulled"
    found = SpreadingSpeed(
        *tail, kind=kind, linear_speed=tail[0], error=error, period=habitat.period
    )
    return _unknown(found, push, "it is run in uniform country only") if push else found


def _in_open_country(
    model: Model, far_field: FarField, ahead: Mapping[str, Any], normal: np.ndarray, measure: bool
) -> SpreadingSpeed:
    linear = Linearisation(model, far_field, ahead, normal)
    dispersion, full = Dispersion(linear), None
    with suppress(InputError):
        full = FullRates(model, far_field, linear, normal)
    try:
        speed, decay, growth, relation = dispersion.select()
    except NoGrowth as fading:
        path = large_outbreak(model, full, dispersion.matrix(0.0)) if full and measure else None
        if full is None or path is None:
            raise
        return _without_growth(model, far_field, full, normal, path, dispersion, fading.rate)
    found = SpreadingSpeed(speed, decay, growth, relation, kind="pulled", linear_speed=speed)
    if full is None:
        return _unknown(found, _VARIES)
    path = seeded_outbreak(full, growth, far_field.seed())
    push = find_push(full, dispersion, (speed, decay, growth), path)
    if not push or not measure:
        return _unknown(found, push) if push else found
    try:
        run, error = measure_speed(model, far_field, full, normal, path, (decay, growth))
    except ComputationError as failure:
        return _unknown(found, push, str(failure))
    if run - error > speed:
        return replace(
            found, speed=run, error=error, kind="pushed" if decay < math.inf else "degenerate"
        )
    if run + 3 * error < speed - 1e-3 * abs(speed):
        return _unknown(found, push, f"a run gave {run:.4g}, which is below that bound")
    # No front is below its linear speed, so only the run's upper end leaves any doubt.
    excess = run + error - speed
    return replace(found, error=excess if excess > 0 else error)


def _without_growth(
    model: Model,
    far_field: FarField,
    full: FullRates,
    normal: np.ndarray,
    path: np.ndarray,
    dispersion: Dispersion,
    rate: float,
) -> SpreadingSpeed:
    """Return the front of an outbreak that must be large to last."""
    kind, cause = "bistable" if rate else "degenerate", "A small infection does not grow, and"
    try:
        speed, error = measure_speed(model, far_field, full, normal, path, None)
    except DiesOut:
        raise InputError(f"{cause} a large outbreak formed no front in a run.") from None
    except ComputationError as failure:
        raise ComputationError(f"{cause} a large one gave no speed: {failure}.") from None
    if speed < -error:
        raise InputError(
            f"{cause} the {kind} front of a large one retreats, at about {-speed:.4g}."
        )
    if speed <= error:
        raise InputError(f"{cause} the {kind} front of a large one is pinned: it stands still.")
    decay = dispersion.decay_at(speed)
    return SpreadingSpeed(speed, decay, rate, dispersion.growth, kind=kind, error=error)


def _unknown(found: SpreadingSpeed, push: str, failure: str | None = None) -> SpreadingSpeed:
    doubt = f"The front may be pushed: {push}."
    doubt += f" Its speed was not measured: {failure}." if failure else ""
    return replace(found, error=math.inf, kind="unknown", doubt=doubt)


def _refuse_matrices(scenario: Scenario) -> None:
    for name in scenario.plan.kernels:
        kind = "a table of flows" if name in scenario.plan.flows else "a matrix of visits"
        raise InputError(
            f"The kernel '{name}' is {kind}, which varies in space, so there is "
            "no single spreading speed. Measure it in a run with trackers.Front."
        )


def unit_vector(direction: Any, dimensions: int | None) -> np.ndarray:
    if dimensions not in (None, 1, 2):
        raise InputError(f"dimensions must be 1 or 2, not {dimensions!r}.")
    direction = "+x" if direction is None else direction
    if isinstance(direction, str) and direction in AXES:
        axis, sign = AXES[direction]
        if axis < (count := int(dimensions or axis + 1)):
            return sign * np.eye(count)[axis]
    try:
        vector = np.atleast_1d(np.asarray(direction, dtype=float))
    except (TypeError, ValueError):
        vector = np.zeros(1)
    length = float(np.linalg.norm(vector))
    if (
        vector.shape not in ([(dimensions,)] if dimensions else [(1,), (2,)])
        or not 0 < length < math.inf
    ):
        raise InputError(
            "A direction is '+x' or '-x', and in 2D also '+y', '-y' or a vector such as (1, 1), "
            f"not {direction!r}."
        )
    return vector / length
