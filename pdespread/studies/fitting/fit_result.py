"""The result of a fit."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...files import PathLike, write_csv
from ...result import date_text
from ...scenario import Scenario
from .noise import Noise
from .observations import Series
from .parameter_bounds import Space
from .reading import Reading
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LIKE_POISSON = ", so it scatters no more than Poisson counts do"


class Fit:
    """What `fit` returns. Printing it gives a table.

    Attributes:
        values: The best value of each parameter.
        intervals: Its confidence interval, which ends at the bounds.
        correlation: A matrix in the order of `values`; NaN for what the data cannot determine.
        dispersion: The negative binomial's k for each observed expression.
        log_likelihood: At the best values. For least squares, that of Gaussian noise.
        aic: Akaike's criterion 2·p − 2·log_likelihood, to compare models on the same data and
            loss. p counts the fitted parameters, and each estimated variance or dispersion.
        reading: What was read from the table, and what was left out. Print it, or take its
            `summary()`.
        scenario: The scenario with the best values, ready to run or save.
        warnings: The warnings that the fit gave.
    """

    def __init__(
        self,
        scenario: Scenario,
        space: Space,
        noise: Noise,
        spread: Uncertainty,
        predict: Callable[[Sequence[Series]], list[np.ndarray]],
        origin: datetime.datetime | None,
        *,
        reading: Reading | None = None,
    ) -> None:
        self._noise, self._predict, self._origin = noise, predict, origin
        self._level, self._fitted = spread.level, predict(noise.series)
        self.scenario, self.reading = scenario, reading
        self.values: dict[str, float] = dict(zip(space.names, spread.values.tolist(), strict=True))
        self.intervals: dict[str, tuple[float, float]] = {
            name: (low, high)
            for name, (low, high) in zip(space.names, spread.intervals.tolist(), strict=True)
        }
        self.correlation: np.ndarray = spread.correlation
        self.dispersion = noise.dispersions
        self.log_likelihood = noise.log_likelihood(noise.gather(self._fitted))
        estimated = len(self.values) + (len(self.dispersion) if noise.counts else 1)
        self.aic = 2 * estimated - 2 * self.log_likelihood
        self.warnings: list[str] = []

    def summary(self) -> dict[str, Any]:
        """Return what `pdespread fit --json` prints.

        Returns:
            The attributes other than `scenario` as plain lists and dicts, with the `level`, the
            `loss`, the number of `observations`, and the `start_date` or None.
        """
        return {
            "values": self.values,
            "intervals": {name: list(ends) for name, ends in self.intervals.items()},
            "level": self._level,
            "correlation": self.correlation.tolist(),
            "loss": self._noise.loss,
            "dispersion": self.dispersion,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "observations": len(self._noise.observed),
            "start_date": self._origin and self._date(0.0),
            "reading": self.reading and self.reading.summary(),
            "warnings": self.warnings,
        }

    def to_csv(self, path: PathLike, *, force: bool = False) -> None:
        """Write each observation beside the model's value for it.

        Args:
            path: The CSV file. Its columns are time, date (for dated data), column, region,
                group (for a model with groups), observed and fitted.
            force: Replace the file if it exists.
        """
        header = ["time", *(["date"] if self._origin else []), "column", "region"]
        has_groups = bool(self.scenario.model.groups)
        header += ["group"] * has_groups
        rows = (
            [time, *([self._date(time)] if self._origin else []), *names, *pair]
            for each, fitted in zip(self._noise.series, self._fitted, strict=True)
            for names in [[each.column, each.region, *[each.within] * has_groups]]
            for time, *pair in zip(each.times.tolist(), each.values, fitted, strict=True)
        )
        write_csv(path, [*header, "observed", "fitted"], rows, force=force)

    def plot(self, path: PathLike | None = None, *, force: bool = False) -> Figure:
        """Draw each series with the fitted curve.

        Args:
            path: A file to save the figure in, if any.
            force: Replace the file if it exists.

        Returns:
            The Matplotlib figure.
        """
        from .fit_figure import FittedCurves, draw

        curves = FittedCurves(
            self.scenario.model, self.values, self._noise, self._level, self._origin, self._predict
        )
        return draw(curves, path, force)

    def __repr__(self) -> str:
        rows = [("", "value", f"{100 * self._level:g}% interval")]
        rows += [
            (name, f"{value:.5g}", "{:.5g} to {:.5g}".format(*self.intervals[name]))
            for name, value in self.values.items()
        ]
        first, second = (max(len(row[index]) for row in rows) for index in (0, 1))
        lines = [f"{name:<{first}}  {value:>{second}}  {ends}" for name, value, ends in rows]
        lines += [
            "",
            f"{len(self._noise.observed):,} observations in {len(self._noise.series)} series, "
            f"{self._noise.loss}: log-likelihood {self.log_likelihood:.6g}, AIC {self.aic:.6g}.",
            *(
                f"Dispersion of {text}: k = {k:.3g}{_LIKE_POISSON * (k > 1e5)}."
                for text, k in self.dispersion.items()
            ),
            *([f"Time 0 is {self._date(0.0)}."] if self._origin else []),
        ]
        return "\n".join(lines)

    def _date(self, time: float) -> str:
        assert self._origin is not None
        return date_text(self._origin, time)
