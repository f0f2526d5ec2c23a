"""Intervals for the fitted values, from the model's sensitivities at the best fit."""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from .search import Descent, Search

_ON_BOUND = 1e-4  # of the range, or else
_NEAR_BOUND = 0.01  # of a standard error
_INVOLVED = 0.03  # a parameter's weight in a direction along which nothing changes


class Uncertainty:
    """The linearised fit.

    Counts take their covariance from the likelihood. Least squares takes it from each residual
    (the sandwich estimator HC2, with Bell and McCaffrey's degrees of freedom), since an
    epidemic's noise is seldom the same at the peak as in the tails.

    With J the sensitivities over the deviations, the covariance is J⁺·diag(v)·J⁺ᵀ. For counts v is
    1, or Pearson's dispersion if Poisson counts scatter too much. For least squares, it is HC2's.
    """

    def __init__(self, search: Search, best: Descent, level: float) -> None:
        space, noise, self.level = search.space, search.noise, level
        self.values = space.values(best.position)
        deviation = noise.deviation(best.predicted)
        weighted = search.sensitivities(best.position) / deviation[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        self.idle = lengths == 0
        lengths[self.idle] = 1.0
        basis, sizes, directions = np.linalg.svd(weighted / lengths, full_matrices=False)
        # Differences of runs cannot resolve a combination that is weaker than this.
        known = sizes > min(0.3 * math.sqrt(search.rtol), 0.01)
        self.tied = (np.linalg.norm(directions[~known], axis=0) > _INVOLVED) & ~self.idle
        basis, inverse = basis[:, known], directions[known] / sizes[known, None]
        self.inflation = np.sum(inverse**2, axis=0)  # of each variance, by the other parameters
        influence = basis @ inverse * (space.slopes(best.position) / lengths)

        self.spare = len(weighted) - int(known.sum())
        self.pearson = (noise.observed - best.predicted) / deviation
        self.widening = 1.0  # of a Poisson variance, where the counts scatter more than it allows
        freedom = np.full(len(lengths), np.inf if noise.loss == "poisson" else self.spare)
        if not noise.counts:
            variances, freedom = _sandwich(basis, influence, self.pearson)
        else:
            if noise.loss == "poisson" and (excess := self._excess(best.predicted)):
                self.widening, freedom[:] = excess
            variances = np.full(len(weighted), self.widening)
        covariance = influence.T @ (variances[:, None] * influence)
        self.errors = np.where(self.idle | self.tied, np.inf, np.sqrt(np.diag(covariance)))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.correlation = covariance / np.outer(self.errors, self.errors)
        self.correlation[np.isinf(self.errors)] = self.correlation[:, np.isinf(self.errors)] = (
            np.nan
        )

        distance = np.minimum(self.values - space.low, space.high - self.values)
        self.on_bound = np.isfinite(self.errors) & (
            (np.minimum(best.position, 1 - best.position) < _ON_BOUND)
            | (distance < _NEAR_BOUND * np.minimum(self.errors, space.slopes(best.position) / 10))
        )
        reaches = stats.t.ppf((1 + level) / 2, freedom) * self.errors
        self.intervals = np.array(
            list(map(_interval, self.values, reaches, space.low, space.high, self.on_bound))
        )

    def _excess(self, predicted: np.ndarray) -> tuple[float, float] | None:
        """Return Pearson's dispersion and its degrees of freedom, if chance cannot explain it."""
        large = predicted >= 1  # rare counts have residuals too skewed for the test
        freedom = int(large.sum()) - (len(predicted) - self.spare)
        statistic = float(np.sum(self.pearson[large] ** 2))
        if freedom > 0 and stats.chi2.sf(statistic, freedom) < 0.002:
            return statistic / freedom, freedom
        return None


def _sandwich(
    basis: np.ndarray, influence: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each observation's variance, and each parameter's degrees of freedom.

    The variance is e²/(1 − h), for the residual e and the leverage h (MacKinnon and White, 1985).
    The degrees of freedom are those of Bell and McCaffrey (2002).
    """
    leverage = np.sum(basis**2, axis=1)
    slack = np.maximum(1 - leverage, 0.01)
    # The curve passes through an observation that alone decides a parameter.
    pooled = np.sum(residuals**2) / (len(residuals) - basis.shape[1])
    variances = np.where(leverage > 0.99, pooled, residuals**2 / slack)
    freedom = []
    for column in influence.T:
        weights = column**2 / slack / (np.max(column**2) or 1.0)
        square = np.sum(weights**2 * (1 - 2 * leverage))
        square += np.sum((basis.T @ (weights[:, None] * basis)) ** 2)
        freedom.append(np.sum(weights * (1 - leverage)) ** 2 / square if square > 0 else 1.0)
    return variances, np.maximum(freedom, 1.0)


def _interval(value: float, reach: float, low: float, high: float, on_bound: bool) -> list[float]:
    """A positive parameter's interval is symmetric in its logarithm, unless 0 is in question."""
    if not on_bound and (low > 0 or (low == 0 and reach < value)):
        factor = math.exp(min(reach / value, 300))
        return [max(value / factor, low), min(value * factor, high)]
    return [max(value - reach, low), min(value + reach, high)]
