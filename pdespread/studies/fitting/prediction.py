"""What the model says each observation should be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import ComputationError, InputError
from ...scenario import Scenario, Simulation
from ..choices import Choice, number_of
from ..quantities import integrate
from ..variants import Variants
from .observations import Series


class Predictor:
    """Runs the scenario through the times of some series.

    `own` names the parameters that only the observed expressions use, such as a reported share.
    """

    def __init__(self, scenario: Scenario, series: Sequence[Series], own: set[str]) -> None:
        self._series, self._own = series, own
        times = np.concatenate([np.r_[each.times, each.begins] for each in series])
        self._times = np.unique(times)
        self._regions = list(dict.fromkeys(each.region for each in series))
        terms = [term for each in series for term in each.quantity.terms if term.kind == "number"]
        self._names = sorted(
            {(str(term.what), term.choice) for term in terms if term.what not in own}
        )
        counters = any(each.quantity.kinds != {"total"} for each in series)
        self._variants = Variants(scenario, counters=counters)

    def __call__(self, point: Mapping[str, float]) -> list[np.ndarray]:
        """Return the values of each series."""
        totals, numbers = self._run({k: v for k, v in point.items() if k not in self._own})
        predictions = []
        for series in self._series:
            at, since = (np.searchsorted(self._times, t) for t in (series.times, series.begins))
            local = totals[:, self._regions.index(series.region)]
            arguments = []
            for kind, what, choice in series.quantity.terms:
                if isinstance(what, str):
                    arguments.append(
                        np.float64(point[what]) if what in self._own else numbers[what, choice][at]
                    )
                else:
                    total = local[:, what].sum(axis=1)
                    arguments.append(total[at] - total[since] if kind == "incidence" else total[at])
            values = np.asarray(series.quantity.formula(*arguments)[0], dtype=float)
            for time in series.times[~np.isfinite(values)][:1]:
                raise ComputationError(f"'{series.quantity.text}' is not finite at time {time:g}.")
            predictions.append(values)
        return predictions

    def _run(
        self, point: Mapping[str, float]
    ) -> tuple[np.ndarray, dict[tuple[str, Choice], np.ndarray]]:
        simulation, scenario = self._variants.start(point)
        totals, numbers = [], []
        for time in self._times.tolist():
            simulation.advance(time)
            data = simulation.data
            totals.append([integrate(data, scenario, region) for region in self._regions])
            numbers.append([_number(*each, scenario, simulation) for each in self._names])
        return np.array(totals), dict(zip(self._names, np.array(numbers).T, strict=True))


def _number(name: str, choice: Choice, scenario: Scenario, simulation: Simulation) -> float:
    if (value := number_of(name, choice, scenario, simulation)) is None:
        raise InputError(f"'{name}' varies in space, so it cannot be part of what is observed.")
    return value
