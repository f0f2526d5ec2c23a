"""Make, show and save figures."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import PathLike, check_new, claim, new_file

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class _Figure(Figure):
    def _ipython_display_(self) -> None:
        """Show once: a notebook would draw a returned figure, then draw it again as an open one."""
        from IPython.display import display

        if self.canvas.manager is None or "inline" in sys.modules["matplotlib"].get_backend():
            display(as_image(self))
            if self.canvas.manager is not None:
                sys.modules["matplotlib.pyplot"].close(self)
        else:
            self.show()


def new_figure(*, shown: bool) -> Figure:
    """Return an empty figure. Only a `shown` one is known to pyplot and can get a window."""
    if shown:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained", FigureClass=_Figure)
    figure = _Figure(layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def split(figure: Figure, heights: list[float]) -> Any:
    """Return rows of a figure that are laid out independently."""
    return figure.subfigures(len(heights), 1, height_ratios=heights)


def add_caption(figure: Figure, text: str) -> None:
    """Put a line of small print under a figure, if there is any."""
    if text:
        figure.supxlabel(text, fontsize=9, color="0.3")


def check_picture(path: PathLike, force: bool) -> None:
    """Refuse a picture that could not be saved, before the work of drawing it."""
    if (file := check_new(path, force)).suffix.lower() not in PICTURES:
        raise InputError(f"{file}: the name of a figure must end in {', '.join(PICTURES)}.")


def save_figure(figure: Figure, path: PathLike, force: bool) -> None:
    with new_file(path, force=force) as draft:
        figure.savefig(draft, dpi=130)


@contextmanager
def drawing(
    path: PathLike | None,
    force: bool,
    size: tuple[float, float] = (6.4, 4.6),
    ax: Axes | None = None,
) -> Iterator[Any]:
    """Yield the figure of `ax` or a new one, and save it afterwards if there is a `path`."""
    with claim(path):
        if path is not None:
            check_picture(path, force)
        figure: Any = new_figure(shown=path is None) if ax is None else ax.figure
        if ax is None:
            figure.set_size_inches(size)
        yield figure
        if path is not None:
            save_figure(figure, path, force)


def as_image(figure: Figure) -> Any:
    """Return a figure as a picture for a notebook."""
    from IPython.display import Image

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return Image(buffer.getvalue())


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")
