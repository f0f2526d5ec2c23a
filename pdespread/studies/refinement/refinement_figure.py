"""Draw each number of a refinement study against the cell size."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...files import PathLike
from ...plotting import add_caption, drawing, plain, tidy
from .richardson import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_SETTLES, _DOUBTFUL = "#0072b2", "#d55e00"


def draw(
    rows: Mapping[str, Estimate],
    sizes: Sequence[float],
    own: int,
    label: str,
    path: PathLike | None,
    force: bool,
) -> Figure:
    """Give each number a panel. If there are too many, the last are drawn: peaks come last."""
    shown = list(rows.items())[-_MOST_PANELS:]
    columns = min(len(shown), 3 if len(shown) <= 9 else 4)
    lines = math.ceil(len(shown) / columns)
    with drawing(path, force, (max(3.4 * columns, 6.4), 2.5 * lines + 0.5)) as figure:
        for index, (name, each) in enumerate(shown, start=1):
            axes = figure.add_subplot(lines, columns, index)
            colour = _DOUBTFUL if each.error is None else _SETTLES
            axes.plot(sizes, each.values, "o-", color=colour, markersize=4)
            axes.plot(sizes[own], each.values[own], "o", color="0.1", markersize=10, mfc="none")
            if each.extrapolated is not None:
                axes.axhline(each.extrapolated, color="0.4", linestyle="--", linewidth=1)
            if each.status == "exact":  # Rounding would otherwise fill the panel.
                margin = 0.05 * abs(each.value) or 1
                axes.update_datalim([(sizes[own], each.value + m) for m in (-margin, margin)])
            finding = each.status if each.order is None else f"order {each.order:.2f}"
            axes.set_title(f"{plain(name)}: {finding}", fontsize=10)
            axes.set_xscale("log")
            axes.set_xticks(
                sizes, [f"{size:.2g}" for size in sizes], rotation=45 * (len(sizes) > 6)
            )
            axes.minorticks_off()
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.set_xlabel(label, fontsize=9)
            tidy(axes)
            axes.margins(0.08)
        left_out = f" Only {len(shown)} numbers are drawn." * (len(shown) < len(rows))
        caption = "A ring marks the scenario's own grid, and a dashed line the extrapolated value."
        add_caption(figure, caption + left_out)
    return figure
