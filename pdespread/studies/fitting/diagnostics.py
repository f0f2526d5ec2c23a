"""The reasons not to take a fit at its word."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .search import Descent, Search
from .uncertainty import Uncertainty

_ENTANGLED = 50  # the inflation of a variance at a correlation of 0.99
_VAGUE = 0.5  # an interval's width, as a share of its value
_AS_GOOD = 4.0  # in twice the log-likelihood
_IMPOSSIBLE = 1e-4  # an expected count
_RUNS_SCORE, _RUNS_CORRELATION = 2.6, 0.3


def diagnose(search: Search, descents: Sequence[Descent], spread: Uncertainty) -> list[str]:
    """Return a warning for each."""
    cautions = [
        *_about_parameters(search, spread),
        *_about_rivals(search, descents, spread),
        *_about_residuals(search, descents[0].predicted, spread),
    ]
    if not descents[0].has_converged:
        cautions.append(
            "The search ran out of iterations. Narrow the bounds, or fit fewer parameters."
        )
    return cautions


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    *first, last = (name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)
    return f"{', '.join(first)} and {last}" if first else last


def _about_parameters(search: Search, spread: Uncertainty) -> Iterator[str]:
    space, names = search.space, search.space.names
    if spread.idle.any():
        yield (
            f"The data say nothing about {_listed(names, spread.idle)}: a small change has no "
            "effect on what is observed. The interval is the whole of the bounds."
        )
    if spread.tied.any():
        yield (
            f"{_listed(names, spread.tied)} cannot be told apart: only a combination of them "
            "affects what is observed. Their intervals are the whole of their bounds. "
            "Fix one, or observe something more."
        )
    free = ~(spread.idle | spread.tied)
    widths = np.diff(spread.intervals).ravel()
    is_whole = free & (widths >= 0.99 * (space.high - space.low))
    is_vague = is_whole | (widths > _VAGUE * np.abs(spread.values))
    entangled = free & (spread.inflation > _ENTANGLED)
    if entangled.sum() > 1 and (entangled & is_vague).sum() > 1:
        yield (
            f"{_listed(names, entangled)} can hardly be told apart: a change in one is nearly "
            "made up for by the rest. Their intervals are rough. Fix one, or observe more."
        )
    elif is_whole.any():
        yield f"The data do not narrow {_listed(names, is_whole)} down within the bounds."
    for index in np.flatnonzero(spread.on_bound):
        value, low, high = spread.values[index], space.low[index], space.high[index]
        side, bound = ("lower", low) if value - low < high - value else ("upper", high)
        yield (
            f"{names[index]} sits on its {side} bound, {bound:g}, so the best fit may lie beyond "
            "it, and the intervals are rough. Widen the bound if that makes sense."
        )


def _about_rivals(
    search: Search, descents: Sequence[Descent], spread: Uncertainty
) -> Iterator[str]:
    best, *others = descents
    least = search.cost(best.predicted)
    unit = spread.widening if search.noise.counts else max(least / spread.spare, search.rtol**2)
    for other in others:
        values = search.space.values(other.position)
        is_outside = (values < spread.intervals[:, 0]) | (values > spread.intervals[:, 1])
        is_apart = is_outside & (np.abs(other.position - best.position) > 0.02)
        if is_apart.any() and search.cost(other.predicted) - least < _AS_GOOD * unit:
            point = search.space.point(other.position)
            where = ", ".join(f"{name} = {value:.4g}" for name, value in point.items())
            yield f"Values outside the intervals fit about as well: {where}."
            return


def _about_residuals(search: Search, predicted: np.ndarray, spread: Uncertainty) -> Iterator[str]:
    noise = search.noise
    if noise.counts and (unexpected := (predicted < _IMPOSSIBLE) & (noise.observed > 0)).any():
        yield (
            f"The model expects almost nobody at {unexpected.sum():,} of the counts above 0, the "
            f"first in '{noise.series[noise.owner[unexpected][0]].label}', and these distort the "
            "fit. Seed an outbreak there, or fit a background, as in 'incidence + background'."
        )
    if spread.widening > 1:
        yield (
            f"The counts vary {spread.widening:.3g} times as much as Poisson counts would. The "
            "intervals are widened to match, but negative_binomial suits such data better."
        )
    if np.allclose(predicted, noise.observed, 0, 100 * search.rtol * np.abs(noise.observed).max()):
        return
    residuals = noise.residuals(predicted)
    if noise.counts:  # a long stretch of zeros is no run of errors
        residuals = np.where((predicted < 1) & (noise.observed == 0), 0.0, residuals)
    products = (residuals[1:] * residuals[:-1])[noise.owner[1:] == noise.owner[:-1]]
    total, squares = products.sum(), np.sum(residuals**2)
    if total > max(_RUNS_SCORE * np.linalg.norm(products), _RUNS_CORRELATION * squares):
        is_summed = not noise.counts and any("cumulative" in s.quantity.kinds for s in noise.series)
        cause = (
            "Cumulative data carry each error forward: use a count loss, or fit incidence."
            if is_summed
            else "The model misses something in the data."
        )
        yield (
            f"The errors come in runs (correlation {total / squares:.2f} from one time to the "
            f"next), so the intervals are too narrow. {cause}"
        )
