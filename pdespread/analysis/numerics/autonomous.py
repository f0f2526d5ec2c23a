"""Hold the time of an equation still, so that a run keeps the values of one moment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ...compiler import System
from ...model import ByGroup, T, symbol


def autonomous(system: System, t: float) -> System:
    """Return the system with a parameter in place of t. Every moment then shares one kernel."""
    settings, model = system.settings, system.model
    name = "moment"
    while name in {*settings.values, *model.compartments, *model.kernels}:
        name += "_"

    def still(value: Any) -> Any:
        if isinstance(value, ByGroup):
            return ByGroup(np.frompyfunc(still, 1, 1)(value.entries))
        return value.xreplace({T: symbol(name)}) if isinstance(value, sympy.Basic) else value

    def all_still(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: still(value) for key, value in values.items()}

    model = model.replace(
        transitions={each.label: still(each.rate) for each in model.transitions},
        fluxes=all_still(model.fluxes),
        boundaries=tuple(replace(b, expression=still(b.expression)) for b in model.boundaries),
        kernels={key: replace(k, shape=still(k.shape)) for key, k in model.kernels.items()},
        requires={still(condition): message for condition, message in model.requires.items()},
    )
    return System(
        replace(
            settings,
            model=model,
            values={**all_still(settings.values), name: t},
            scales=all_still(settings.scales),
            matrices={key: m(t) if callable(m) else m for key, m in settings.matrices.items()},
        )
    )
