"""Trackers that draw a run as it goes: on screen, or into a movie."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ComputationError, InputError
from ..files import PathLike
from ..plotting import DPI, MovieFile, Names
from .model_tracker import EpidemicTracker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..plotting import DashboardFigure

Limits = Mapping[str, tuple[float, float]] | None


class _Watcher(EpidemicTracker):
    """Keeps the curves and the latest fields, and a figure of both."""

    def __init__(self, interrupts: Any, compartments: Names, limits: Limits, log: bool | None):
        super().__init__(interrupts)
        self._compartments, self._limits, self._log = compartments, dict(limits or {}), log
        self._times: list[float] = []
        self._totals: list[np.ndarray] = []
        self._seconds = 0.0  # of processor time, as py-pde counts it, spent on drawing

    @property
    def times(self) -> np.ndarray:
        """The times seen so far."""
        return np.array(self._times)

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The integral of each compartment at each of `times`."""
        if not self._totals:
            return {}
        return dict(zip(self._scene.compartments, np.transpose(self._totals), strict=True))

    def _start(self, field: Any, *, shown: bool) -> DashboardFigure:
        from ..plotting import DashboardFigure, Scale, new_figure, usual_fields, wants_log

        names = self._follow(self._compartments)
        scene, data = self._scene, self._densities(field)
        self._times, self._totals, self._seconds = [], [], 0.0
        self._names = scene.choose(names, usual_fields(scene, scene.compartments))
        log = wants_log(scene, lambda name: data[scene.rows([name])[0]], self._log)
        scene.rows(self._limits)
        scales = {}
        for name, (low, high) in self._limits.items():
            if not (0 if self._log else -math.inf) < low < high < math.inf:
                raise InputError(
                    f"The limits of {name} must rise, from above 0 on a log scale: not {low, high}."
                )
            scales[name] = Scale(low, high, log and low > 0)
        figure, span = new_figure(shown=shown), self._first_span()
        return DashboardFigure(
            figure, scene, self._names, scene.compartments, span=span, log=log, scales=scales
        )

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.process_time()
        yield
        self._seconds += time.process_time() - began

    def _first_span(self) -> tuple[float, float]:
        """Return the time axis to begin with. A very long run is often stopped well before."""
        start, end = self._span
        interrupt = self.interrupt.copy()
        first = interrupt.initialize(start)
        interval = interrupt.next(first) - first
        return (start, first + 12 * interval) if end - first > 200 * interval > 0 else self._span

    def _record(self, field: Any, t: float) -> None:
        data = self._densities(field)
        totals = self._scene.cell_volume * data.reshape(len(data), -1).sum(axis=1)
        if not np.isfinite(totals).all():
            raise ComputationError(f"The state at t = {t:g} is not finite. Try a smaller step.")
        inside = True if self._mask is None else self._mask
        rows = zip(self._names, self._scene.rows(self._names), strict=True)
        self._fields = {name: np.where(inside, data[row], np.nan) for name, row in rows}
        self._totals.append(totals)
        self._times.append(t)

    def finalize(self, info: dict[str, Any] | None = None) -> None:
        # Drawing is what was asked for, so py-pde need not warn that it took longer than solving.
        if profiler := (info or {}).get("controller", {}).get("profiler"):
            profiler["drawing"] = profiler.get("drawing", 0.0) + self._seconds
            profiler["tracker"] -= self._seconds

    def _update(self, dashboard: DashboardFigure) -> None:
        dashboard.update(self._fields, self.times, self.totals, len(self._times))


class Dashboard(_Watcher):
    """Show fields and totals while a run goes on, in a window or in a notebook cell.

    Args:
        interrupts: The time between drawings, or any interrupts of py-pde. By default it looks
            100 times in a run, and draws only as often as leaves the run most of the time.
        compartments: The fields to draw. By default, all in 1D and up to four in 2D.
        limits: A fixed range for some compartments, as {"I": (0, 0.3)}. The others grow with the
            data.
        log: Whether densities get a logarithmic scale. By default they do on a map whose
            population spans orders of magnitude.

    Attributes:
        figure: The last picture, with or without a display.
    """

    figure: Figure

    def __init__(
        self,
        interrupts: Any = None,
        *,
        compartments: Names = None,
        limits: Limits = None,
        log: bool | None = None,
    ) -> None:
        super().__init__(interrupts, compartments, limits, log)

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        first = super().initialize(field, info)
        self._notebook = _in_notebook()
        self._window = not self._notebook and _has_windows()
        self._dashboard = self._start(field, shown=self._window)
        self.figure = self._dashboard.figure
        self._output: Any = None
        self._next_drawing = 0.0
        if self._window:
            self.figure.show()
        else:
            self.figure.set_dpi(DPI)
        return first

    def handle(self, field: Any, t: float) -> None:
        self._record(field, t)
        if (self._notebook or self._window) and (start := time.monotonic()) >= self._next_drawing:
            with self._timed():
                self._draw()
            if self._automatic and len(self._times) > 1:
                self._next_drawing = start + 3 * (time.monotonic() - start)

    def finalize(self, info: dict[str, Any] | None = None) -> None:
        super().finalize(info)
        if self._times:
            self._draw()

    def _draw(self) -> None:
        self._update(self._dashboard)
        if self._notebook:
            from IPython.display import display
            from PIL import Image

            picture = {"image/png": Image.fromarray(self._dashboard.pixels())._repr_png_()}
            if self._output is None:
                self._output = display(picture, raw=True, display_id=True)
            else:
                self._output.update(picture, raw=True)
        elif self._window:
            # Closing the window ends the drawing, not the run.
            self._window = sys.modules["matplotlib.pyplot"].fignum_exists(self.figure.number)
            if self._window:
                self.figure.canvas.draw_idle()
                self.figure.canvas.flush_events()


class Movie(_Watcher):
    """Write the dashboard at every interrupt to a movie. The file appears when the run ends.

    Args:
        path: A GIF, or an MP4 with the `movie` extra.
        interrupts: The time between looks, or any interrupts of py-pde. By default it looks
            60 times in a run.
        compartments: The fields to draw. By default, all in 1D and up to four in 2D.
        limits: A fixed range for some compartments, as {"I": (0, 0.3)}. The others grow with the
            data.
        log: Whether densities get a logarithmic scale. By default they do on a map whose
            population spans orders of magnitude.
        fps: The number of frames in a second.
        force: Whether to replace a file that exists.
    """

    _looks = 60

    def __init__(
        self,
        path: PathLike,
        interrupts: Any = None,
        *,
        compartments: Names = None,
        limits: Limits = None,
        log: bool | None = None,
        fps: float = 12,
        force: bool = False,
    ) -> None:
        super().__init__(interrupts, compartments, limits, log)
        self._fps, self._force = fps, force
        self._movie = MovieFile(path, fps=fps, force=force)  # refuses bad options before any run

    def initialize(self, field: Any, info: dict[str, Any] | None = None) -> float:
        first = super().initialize(field, info)
        self._movie = MovieFile(self._movie.path, fps=self._fps, force=self._force)
        self._movie.begin()  # the first picture may come late in the run
        self._dashboard = self._start(field, shown=False)
        self._dashboard.figure.set_dpi(DPI)
        return first

    def handle(self, field: Any, t: float) -> None:
        self._record(field, t)
        with self._timed():
            self._update(self._dashboard)
            self._movie.add(self._dashboard.pixels())

    def finalize(self, info: dict[str, Any] | None = None) -> None:
        """Complete the file. After a run that raised an error, call this to keep its frames.

        Args:
            info: py-pde's diagnostics. Leave it out when you call this yourself.
        """
        super().finalize(info)
        if self._times and self._movie.discard.alive:
            self._movie.finish()
        self._movie.discard()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _has_windows() -> bool:
    import matplotlib.pyplot as plt  # which falls back to Agg if there is no display

    return plt.get_backend().lower() not in ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
