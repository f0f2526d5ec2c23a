"""The pixels of a figure that is drawn over and over."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure


class Canvas:
    """Draws what moves over a kept picture of the axes and labels."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._background: Any = None

    def forget(self) -> None:
        """Have the axes and labels drawn again."""
        self._background = None

    def pixels(self, fields: Sequence[Any], others: Sequence[Any]) -> np.ndarray:
        """Return the picture as RGB, given the fields and the other artists that move."""
        figure, moving = self._figure, [*fields, *others]
        canvas: Any = figure.canvas
        if self._background is None:
            if figure.get_layout_engine() is not None:
                # Laid out once, with room to spare for longer ticks, so that nothing jumps.
                figure.set_layout_engine("constrained", w_pad=0.12)
                figure.draw_without_rendering()
                figure.draw_without_rendering()
                figure.set_layout_engine(None)
            for artist in moving:
                artist.set_visible(False)
            canvas.draw()
            self._background = canvas.copy_from_bbox(figure.bbox)
            for artist in moving:
                artist.set_visible(True)
        canvas.restore_region(self._background)
        edges = [spine for artist in fields for spine in artist.axes.spines.values()]
        for artist in (*moving, *edges):
            figure.draw_artist(artist)
        return np.array(canvas.buffer_rgba())[..., :3]
