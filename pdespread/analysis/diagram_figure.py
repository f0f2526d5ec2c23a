"""Draw a bifurcation diagram."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..plotting import Scene, colour, plain, tidy
from .analysis_figure import GREY, INK, include_zero
from .branch import Bifurcation, Branch
from .steady import SteadySolution

_MARKERS = {"fold": "o", "threshold": "D", "hopf": "s", "branch point": "^"}
_LINES = {"stable": "-", "unstable": "--", "ill-posed": ":"}


def draw_diagram(
    row: Any,
    scene: Scene,
    shown: str,
    parameter: str,
    bounds: tuple[float, float],
    branches: Sequence[Branch],
    bifurcations: Sequence[Bifurcation],
) -> str:
    """Draw the compartment `shown` and the growth rate along each branch."""
    means, growth = row.subplots(1, 2, width_ratios=[3, 2], sharex=True)
    own, key = colour(shown, scene.compartments), {}
    # A conserved mean would show nothing, so show the peak then.
    every = np.concatenate([branch.means[shown] for branch in branches])
    by_peak = np.ptp(every) < 1e-6 * np.abs(every).max()

    def height(state: SteadySolution) -> float:
        return state._snapshot.summed[scene.rows([shown])].max() if by_peak else state.means[shown]

    for branch in branches:
        shade = GREY if branch.disease_free else own
        name = "disease-free, " if branch.disease_free else ""
        start, heights = 0, [height(state) for state in branch.states]
        rates = np.where(branch.ill_posed, np.nan, branch.growth_rates)
        for verdict, run in groupby(_verdicts(branch)):
            piece = slice(start, (start := start + len(list(run))) + 1)
            style: dict[str, Any] = {"color": shade, "linewidth": 1.8, "linestyle": _LINES[verdict]}
            means.plot(branch.values[piece], heights[piece], **style)
            growth.plot(branch.values[piece], rates[piece], **style)
            key[name + verdict] = Line2D([], [], **style)
    for point in bifurcations:
        mark: dict[str, Any] = {"marker": _MARKERS[point.kind], "color": INK, "linestyle": ""}
        (line,) = means.plot(point.value, height(point), markersize=6, clip_on=False, **mark)
        name = "$R_0$ = 1" if point.kind == "threshold" else point.kind.replace("hopf", "Hopf")
        key[f"{name} at {point.value:.5g}" if len(bifurcations) < 6 else name] = line
    growth.axhline(0, color=INK, linewidth=0.6)
    means.set_ylabel(f"{'largest' if by_peak else 'mean'} {plain(shown)}")
    if np.ptp(means.dataLim.intervaly) < 1e-6 * np.abs(every).max():
        include_zero(means)
    growth.set_ylabel("growth rate of a disturbance")
    for axes in (means, growth):
        axes.set(xlabel=plain(parameter), xlim=bounds)
        tidy(axes)
        axes.locator_params(axis="x", nbins=5)
    growth.legend(
        key.values(), key, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9
    )
    return f"Steady states as {plain(parameter)} varies"


def _verdicts(branch: Branch) -> list[str]:
    """The worse of the verdicts at the two ends of each step."""
    stable, ill_posed = branch.stable, branch.ill_posed
    others = np.where(stable[:-1] & stable[1:], "stable", "unstable")
    return np.where(ill_posed[:-1] | ill_posed[1:], "ill-posed", others).tolist()
