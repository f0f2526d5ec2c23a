"""The speeds of a scenario's fronts in each direction, in words and in JSON's types."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import sympy

from ...errors import ComputationError, InputError
from ...model import KERNEL_VARIABLES, as_scalar, names_in, split_vector
from ...scenario import Scenario
from .far_field import FarField
from .front import SpreadingSpeed
from .habitat import side_conditions
from .speed import AXES, find_speed

SPEED_KEYS = (
    "spreading_speed", "linear_speed", "speed_error", "front", "speeds", "fastest", "slowest",
)  # fmt: skip
_ANGLES = 12
_KINDS = {
    "pulled": "The front is pulled by its leading edge, so this is the linear speed.",
    "periodic": "The front is pulled through a periodic habitat, of period {0.period:.6g}. It "
    "pulsates, and this is its mean speed.",
    "pushed": "The front is pushed from behind, and outruns the linear speed {0.linear_speed:.6g}.",
    "bistable": "The front is bistable: a small infection fades, and only a large one spreads.",
    "degenerate": "The front is degenerate: a very small infection does not {1}, so linear theory "
    "misses its speed.",
}


class SpeedReport:
    """Finds the front along +x, and along the other axes if they can differ.

    Attributes:
        content: The values of `SPEED_KEYS`.
        missing: Why there is no speed along +x, or None.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._extremes = scenario, {}
        names = list(AXES)[: 2 * scenario.grid.dim]
        self._fronts = {"+x": (first := self._find("+x"))}
        is_alike = bool(scenario.place and isinstance(first, str)) or _is_isotropic(scenario)
        for name in names[1:]:
            self._fronts[name] = first if is_alike else self._find(name)
        speeds = {name: _speed(front) for name, front in self._fronts.items()}
        self.content: dict[str, Any] = dict.fromkeys(SPEED_KEYS)
        self.missing = first if isinstance(first, str) else first.doubt
        if not isinstance(first, str):
            self.content.update(linear_speed=first.linear_speed, front=first.kind)
        if not self.missing:
            self.content.update(spreading_speed=speeds["+x"], speed_error=first.error)
        if any(speed is not None for speed in speeds.values()):
            self.content["speeds"] = speeds
        if not is_alike and len(names) == 4 and all(map(_is_exact, self._fronts.values())):
            self._extremes = self._find_extremes()
            self.content.update(self._extremes)

    def _find(self, direction: Any, measure: bool = True) -> Any:
        """Return a front, or the sentence that says why there is none."""
        try:
            return find_speed(self._scenario, direction=direction, measure=measure)
        except (InputError, ComputationError) as error:
            # What follows the first sentence is advice on arguments that only Python has.
            return str(error).split(". ")[0].rstrip(".") + "."

    def _find_extremes(self) -> dict[str, dict[str, float]]:
        """Return the fastest and the slowest of all normals, if their fronts are all pulled."""
        from scipy.optimize import minimize_scalar

        @cache
        def speed(degrees: float) -> float:
            normal = np.round([f(math.radians(degrees)) for f in (math.cos, math.sin)], 14)
            if not _is_exact(front := self._find(normal, measure=False)):
                raise ComputationError
            return front.speed

        step, found = 360 / _ANGLES, {}
        try:
            for name, sign in (("fastest", -1), ("slowest", 1)):

                def cost(degrees: float, sign: int = sign) -> float:
                    return sign * speed(degrees)

                start = min(np.arange(_ANGLES) * step, key=lambda each: float(f"{cost(each):.9g}"))
                bounds = (start - step, start + step)
                best = minimize_scalar(cost, bounds=bounds, options={"xatol": 0.02})
                angle = best.x if best.fun < cost(start) - 1e-9 * abs(best.fun) else start
                found[name] = {"speed": speed(angle), "degrees": round(float(angle), 1) % 360}
        except ComputationError:
            return {}
        return found

    def lines(self) -> Iterator[str]:
        """Yield what is said after the line that gives any reason for a `missing` speed."""
        first = self._fronts["+x"]
        if not self.missing:
            yield f"Spreading speed along +x: {_with_error(first)}"
            verb = "grow" if first.linear_speed is None else "spread"
            yield "  " + _KINDS[first.kind].format(first, verb)
        elif not isinstance(first, str):
            yield f"  Its linear speed along +x, {first.linear_speed:.6g}, is a lower bound."
        words = {name: _in_words(front) for name, front in self._fronts.items()}
        if len(set(words.values())) > 1:
            yield from (f"  Along {name}: {words[name]}" for name in list(words)[1:])
        for name, extreme in self._extremes.items():
            speed, angle = extreme["speed"], extreme["degrees"]
            yield f"  The {name} plane front moves at {speed:.6g}, heading {angle:g}° from +x."
        if self._extremes:
            yield "  Between the axes, a point seed can spread more slowly than a plane front."


def _speed(front: SpreadingSpeed | str) -> float | None:
    return None if isinstance(front, str) or front.doubt else front.speed


def _is_exact(front: SpreadingSpeed | str) -> bool:
    return not isinstance(front, str) and front.kind == "pulled" and not front.error


def _with_error(front: SpreadingSpeed) -> str:
    return f"{front.speed:.6g}" + (f" ± {front.error:.1g}" if front.error else "")


def _in_words(front: SpreadingSpeed | str) -> str:
    if isinstance(front, str):
        return f"not given. {front}"
    if front.doubt:
        return f"at least {front.linear_speed:.6g}. {front.doubt}"
    return f"{_with_error(front)}, {front.kind}"


def _is_isotropic(scenario: Scenario) -> bool:
    """Whether nothing in a scenario singles out a direction."""
    model, axes = scenario.model, np.eye(scenario.grid.dim)
    if scenario.mask is not None or any(side_conditions(model, axis) for axis in axes):
        return False
    try:
        far_field = FarField(model, scenario, {})
        fluxes = [split_vector(far_field.fill_in(flux)) for flux in model.fluxes.values()]
        parts = [far_field.fill_in(each.rate) for each in model.transitions]
        parts += [part for _, vector in fluxes for pair in vector.items() for part in pair]
        # On a line, a gradient may stand alone as the slope along +x. That is no scalar.
        parts = [*map(as_scalar, parts), *far_field.ahead({}).values()]
        parts += [far_field.fill_in(k.shape, KERNEL_VARIABLES) for k in model.kernels.values()]
    except InputError:
        return False
    has_drift = any(along_x != 0 for along_x, _ in fluxes)
    return not has_drift and not names_in(sympy.Tuple(*parts)) & {"x", "y", "zx", "zy"}
