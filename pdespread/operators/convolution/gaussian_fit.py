"""Fit Gaussians to a user's smooth kernel, in relative terms over its whole tail."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from .bands import gaussian_weights
from .interface import Axes, diagonal, finest_spacing
from .mixtures import TOLERANCE, Mixture, trimmed
from .profile import Profile

_FIT_TOLERANCE = 2e-6
# How many times the kernel its terms may add up to in size, where some are negative.
_MOST_CANCELLATION = 1e4


def fitted(axes: Axes, profile: Profile) -> Mixture | None:
    """Return Gaussians that match the kernel, or None if there are none.

    They match if |Σₖ cₖ·exp(−r²/2σₖ²)/K(r) − 1| ≤ 2e-6 at every probe from a twentieth of a cell
    outwards. Whatever mass they miss nearer than that stays at home.
    """
    core = finest_spacing(axes) / 20
    radii, values = _range_to_match(axes, profile, core)
    if len(radii) < 2 or values.min() <= 0:
        return None
    for heights, sigmas, cancellation in _fits(profile, radii, np.log(values)):
        masses = heights * (math.sqrt(2 * math.pi) * sigmas) ** len(axes)
        scaled = core / (math.sqrt(2) * sigmas)
        inside = -np.expm1(-(scaled**2)) if len(axes) == 2 else list(map(math.erf, scaled))
        home = profile.mass(0, core) - float(masses @ inside)
        if profile.folds or profile.ends:
            share = (home + masses.sum()) / profile.mass()
            if abs(share - 1) > _FIT_TOLERANCE:
                continue
            masses, home = masses / share, home / share
        farthest = min(radii[-1], diagonal(axes))
        mixture = trimmed(axes, masses, sigmas, home, farthest, TOLERANCE / cancellation)
        return mixture if masses.min() > 0 or _is_positive_near_home(axes, mixture) else None
    return None


def _range_to_match(axes: Axes, profile: Profile, core: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the probes that a fit must match, or none for a kernel that is cut off."""
    farthest = profile.support
    if profile.folds and not profile.ends:
        shells = profile.values * profile.radii**profile.dimensions
        farthest = max(profile.radii[shells > 1e-11 * shells.max()][-1], 100 * diagonal(axes))
    used = (profile.radii >= core) & (profile.radii <= farthest)
    radii, values = profile.radii[used], profile.values[used]
    if not profile.ends:
        return radii, values
    # The last probe may have underflowed, but not fallen off a cliff.
    count = len(radii) - 1 if len(radii) > 1 and values[-2] < 1e-100 * values.max() else 0
    return radii[:count], values[:count]


def _fits(
    profile: Profile, radii: np.ndarray, logs: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield the heights, deviations and cancellation of each sum that matches, fastest first.

    The deviations are laid out around σ² = −½·d(r²)/d(ln K), and the heights minimise the squares
    of the relative error. The cancellation is the largest value of Σ|term|/K.
    """
    # The Gaussian that touches K at each radius. In a tail made of Gaussians it can only widen.
    clear = (np.diff(logs) < -1e-7) & (np.diff(radii) > 1e-3 * radii[1:])
    at = radii[1:][clear]
    touching = np.sqrt(np.diff(radii**2)[clear] / (-2 * np.diff(logs)[clear]))
    if len(at) < 2 or touching[-1] < 0.999 * touching[-2] < at[-1] / 6:
        return
    narrowest = radii[0] / (5 + radii[0] / touching[0])
    # Deep in a tail, a small change of width is a large change of value.
    progress = np.log(radii) + np.sqrt(np.maximum.accumulate(np.maximum.accumulate(logs) - logs))

    def radii_every(step: float) -> np.ndarray:
        steps = np.append(np.arange(progress[0], progress[-1], step), progress[-1])
        return np.exp(np.interp(steps, progress, np.log(radii)))

    # Positive heights match power laws, stretched exponentials and exp(−r)/r. A shoulder, as in
    # 1/(1 + r⁴), or a dip at home needs some negative ones.
    widens = logs.argmax() == 0 and np.all(np.diff(touching) > -1e-3 * touching[1:])
    tail = slice(touching.argmin(), None)
    solvers = (_positive_amounts, _small_amounts) if widens else (_small_amounts,)
    error = 0.0
    for solve, step in itertools.product(solvers, (0.24, 0.12, 0.06)):
        if step < 0.1 and error > 3e-3:
            continue  # a jump or a bend, which the costliest search will not mend
        widths = np.interp(np.log(radii_every(step)), np.log(at[tail]), np.log(touching[tail]))
        narrower = np.arange(widths[0], math.log(narrowest), -step)
        wider = widths[-1] + np.geomspace(0.003, 5, int(4 / step))
        widths = _without_gaps(np.unique(np.concatenate([narrower, widths, wider]).round(4)), step)
        sigmas, samples = np.exp(widths), radii_every(step / 3)
        shares = _log_shares(sigmas, samples, np.log(profile(samples)))
        peaks = shares.max(axis=0)
        amounts = solve(np.exp(np.maximum(shares - peaks, -60)))
        kept = np.abs(amounts) > 1e-12
        sigmas, peaks, amounts = sigmas[kept], peaks[kept], amounts[kept]
        # The probes lie between the samples, and on both sides of every jump or bend.
        probed = np.exp(np.minimum(_log_shares(sigmas, radii, logs) - peaks, 60))
        cancellation = (probed @ np.abs(amounts)).max()
        error = np.abs(probed @ amounts - 1).max()
        if error <= _FIT_TOLERANCE and cancellation <= _MOST_CANCELLATION:
            yield amounts * np.exp(-peaks), sigmas, max(cancellation, 1.0)


def _without_gaps(points: np.ndarray, step: float) -> np.ndarray:
    """Add points wherever two neighbours are well over `step` apart."""
    counts = np.append(0, np.cumsum(np.ceil(np.diff(points) / (1.1 * step))))
    return np.interp(np.arange(counts[-1] + 1), counts, points)


def _log_shares(sigmas: np.ndarray, radii: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return ln(Gaussian of height 1 / K), with a row for each radius."""
    return -0.5 * (radii[:, None] / sigmas) ** 2 - logs[:, None]


def _positive_amounts(matrix: np.ndarray) -> np.ndarray:
    """Solve matrix·amounts = 1 by the non-negative least squares of Lawson and Hanson (1974)."""
    from scipy.optimize import nnls

    try:
        return nnls(matrix, np.ones(len(matrix)), maxiter=30 * matrix.shape[1])[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(matrix.shape[1])


def _small_amounts(matrix: np.ndarray) -> np.ndarray:
    """Minimise ‖matrix·amounts − 1‖² + ‖1e-9·amounts‖², by a QR factorisation."""
    rows, columns = matrix.shape
    target = np.append(np.ones(rows), np.zeros(columns))
    system = np.c_[np.vstack([matrix, 1e-9 * np.eye(columns)]), target]
    triangle = np.asarray(np.linalg.qr(system, mode="r"))
    return np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])


def _is_positive_near_home(axes: Axes, mixture: Mixture) -> bool:
    """Check the weights that are not plain samples: there, narrow terms keep their own mass."""
    reach = 8 * max(axis.spacing for axis in axes)
    weights = np.zeros([axis.cells_within(reach) + 1 for axis in axes])
    weights.flat[0] = mixture.home
    for term in mixture.terms:
        along_axes = [gaussian_weights(axis, term.sigma, reach) for axis in axes]
        weights += term.mass * reduce(np.multiply.outer, along_axes)
    return bool(weights.min() >= 0)
