"""How observations scatter round the model: Gaussian, Poisson or negative binomial."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

from ...errors import InputError, PdespreadWarning, suggest
from .observations import Series

LOSSES = ("least_squares", "poisson", "negative_binomial")
# Added to every expected count, or one case where the model has none would outweigh all others.
FLOOR = 1e-9
_CORRECTIONS = 0.02  # the largest share of negative counts that may be left out
_FIRST_DISPERSION, _DISPERSIONS = 5.0, (1e-2, 1e6)


def read_loss(loss: str) -> str:
    """Return the name of a loss, however it is hyphenated."""
    name = str(loss).lower().replace("-", "_").replace(" ", "_")
    if name not in LOSSES:
        raise InputError(f"'{loss}' is not a loss.{suggest(name, LOSSES)}")
    return name


class Noise:
    """All observations as one vector, and the loss that compares a prediction with it.

    Residuals are deviance residuals, so minimising their squares maximises the likelihood.
    Cumulative counts are compared by their increments, as only those are independent.
    """

    def __init__(self, loss: str, series: Sequence[Series], path: Path) -> None:
        self.loss, self.series, self.counts = loss, series, loss != "least_squares"
        self._kept: np.ndarray | slice = slice(None)
        self.observed = self.gather([each.values for each in series])
        sizes = [len(self._compared(each, each.values)) for each in series]
        self.owner = np.repeat(np.arange(len(series)), sizes)
        if self.counts:
            lines = [s.lines[len(s.lines) - size :] for s, size in zip(series, sizes, strict=True)]
            self._check_counts(np.concatenate(lines), path)
        # Series of the same quantity share a dispersion.
        texts = np.array([each.quantity.text for each in series])[self.owner]
        self.groups = {text: texts == text for text in dict.fromkeys(texts.tolist())}
        self._k = np.full(len(self.observed), _FIRST_DISPERSION)
        self._unit = math.sqrt(np.sum(self.observed**2) / max(len(self.observed), 1)) or 1.0

    def is_differenced(self, series: Series) -> bool:
        return self.counts and series.quantity.kinds == {"cumulative"}

    def _compared(self, series: Series, values: np.ndarray) -> np.ndarray:
        if not self.is_differenced(series):
            return values
        return np.diff(values) if series.times[0] == 0 else np.diff(values, prepend=0.0)

    def gather(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values of all series as the vector that is compared."""
        return np.concatenate(list(map(self._compared, self.series, values)))[self._kept]

    def _check_counts(self, lines: np.ndarray, path: Path) -> None:
        """Refuse what is no count, but for the rare negative one that corrects earlier reports."""
        values = self.observed
        negative, broken = values < 0, np.abs(values - values.round()) > 1e-6
        are_corrections = not broken.any() and negative.sum() <= _CORRECTIONS * len(values)
        for index in np.flatnonzero(broken if broken.any() else negative)[:1]:
            series = self.series[self.owner[index]]
            what = "changes by" if self.is_differenced(series) else "is"
            found = f"{path}, line {lines[index]}: '{series.label}' {what} {values[index]:.10g}"
            if not are_corrections:
                raise InputError(
                    f"{found}, and the loss '{self.loss}' needs counts, whole and not negative. "
                    "Mend or empty such cells, or use least_squares."
                )
            warnings.warn(
                f"{found}. Negative counts, {negative.sum():,} of {len(values):,}, are taken for "
                "corrections and left out.",
                PdespreadWarning,
                stacklevel=2,
            )
            self._kept, self.observed, self.owner = (
                ~negative,
                values[~negative],
                self.owner[~negative],
            )

    @property
    def dispersions(self) -> dict[str, float]:
        """The negative binomial's k for each quantity: the variance is mean + mean²/k."""
        if self.loss != "negative_binomial":
            return {}
        return {text: float(self._k[rows][0]) for text, rows in self.groups.items()}

    def deviation(self, predicted: np.ndarray) -> np.ndarray:
        """Return each observation's standard deviation; for least squares, up to one factor."""
        if not self.counts:
            return np.full(len(predicted), self._unit)
        mean = _mean(predicted)
        return np.sqrt(mean if self.loss == "poisson" else mean + mean**2 / self._k)

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """Return sign(μ − y)·√(2·d) for each count y with the mean μ.

        For Poisson counts d = y·log(y/μ) − (y − μ), and for the negative binomial
        d = y·log(y/μ) − (y + k)·log((y + k)/(μ + k)). Least squares has μ − y over the root mean
        square of the data.
        """
        if not self.counts:
            return (predicted - self.observed) / self._unit
        mean, seen, k = _mean(predicted), self.observed, self._k
        half = special.kl_div(seen, mean)
        if self.loss == "negative_binomial":
            half = special.rel_entr(seen, mean) - (seen + k) * np.log1p((seen - mean) / (mean + k))
        near = (mean - seen) / self.deviation(predicted)  # the same, where `half` is all round-off
        far = np.sign(mean - seen) * np.sqrt(2 * np.maximum(half, 0))
        return np.where(np.abs(mean - seen) < 1e-5 * seen, near, far)

    def slopes(self, predicted: np.ndarray) -> np.ndarray:
        """Return the change of each residual with its prediction.

        For a count, that is (μ − y)/(variance·residual).
        """
        deviation, residuals = self.deviation(predicted), self.residuals(predicted)
        if not self.counts:
            return 1 / deviation
        pearson = (_mean(predicted) - self.observed) / deviation
        ratio = np.divide(pearson, residuals, out=np.ones_like(pearson), where=residuals != 0)
        return ratio / deviation

    def log_likelihood(self, predicted: np.ndarray) -> float:
        """Return Σ log P(y), or for least squares −n/2·(log(2π·s²) + 1) with s² = Σ(y − μ)²/n."""
        if self.counts:
            return float(self._log_probabilities(_mean(predicted), self._k).sum())
        variance = max(float(np.mean((predicted - self.observed) ** 2)), 1e-300)
        return -len(predicted) / 2 * (math.log(2 * math.pi * variance) + 1)

    def _log_probabilities(self, mean: np.ndarray, k: np.ndarray) -> np.ndarray:
        """The negative binomial has P(y) = Γ(y + k)/(Γ(k)·y!)·(k/(μ + k))ᵏ·(μ/(μ + k))ʸ."""
        seen = self.observed.round()
        if self.loss == "poisson":
            return stats.poisson.logpmf(seen, mean)
        choices = -special.betaln(k, seen + 1) - np.log(k + seen)
        return choices - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k))

    def update_dispersions(self, predicted: np.ndarray, sensitivities: np.ndarray) -> bool:
        """Estimate k for a given curve, and return whether it changed.

        A fitted curve hugs its data, so the likelihood gets Cox and Reid's adjustment, which
        does for k what dividing by n - p does for a variance (Cox and Reid, 1987). So k
        maximises log L − ½·log det(JᵀWJ), with the sensitivities J and W = diag(1/variance).
        """
        mean, before = _mean(predicted), self._k.copy()
        weighted = sensitivities / self.deviation(predicted)[:, None]
        basis, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        basis = basis[:, sizes > 1e-6 * sizes[0]] * self.deviation(predicted)[:, None]

        def cost(log_k: float, rows: np.ndarray) -> float:
            self._k[rows] = math.exp(log_k)
            scaled = basis / self.deviation(predicted)[:, None]
            adjustment = np.linalg.slogdet(scaled.T @ scaled)[1] / 2
            return float(adjustment - self._log_probabilities(mean, self._k).sum())

        for rows in self.groups.values():
            best = optimize.minimize_scalar(
                cost, bounds=np.log(_DISPERSIONS), args=(rows,), options={"xatol": 1e-3}
            )
            self._k[rows] = math.exp(best.x)
        return not np.allclose(mean + mean**2 / before, mean + mean**2 / self._k, rtol=0.01, atol=0)

    def band(self, series: Series, predicted: np.ndarray, level: float) -> np.ndarray | None:
        """Return the range in which counts should fall, if the fitted values are the true ones."""
        if not self.counts or series.quantity.kinds == {"cumulative"}:
            return None
        shares, mean = np.array([[1 - level], [1 + level]]) / 2, _mean(predicted)
        if self.loss == "poisson":
            return stats.poisson.ppf(shares, mean)
        k = self.dispersions[series.quantity.text]
        return stats.nbinom.ppf(shares, k, k / (k + mean))


def _mean(predicted: np.ndarray) -> np.ndarray:
    return np.maximum(predicted, 0.0) + FLOOR
