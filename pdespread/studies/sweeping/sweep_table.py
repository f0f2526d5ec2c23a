"""The results of a sweep."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, suggest
from ...files import PathLike, write_csv
from ...limits import check_memory
from ...version import __version__
from .point_runs import FAILED, ILL_POSED, Job, Row, verdict
from .points import Points

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

WORDS = ("status", "note", "fingerprint")
_MOST_ROWS_SHOWN = 50


class Sweep:
    """What `sweep` returns. `result["mean_S"]` is an array with an axis for each varied name.

    A list of points gives a single axis. `result["status"]` and `result["note"]` say how each
    point went, and a varied name gives its own values.
    """

    def __init__(self, job: Job, points: Points, fingerprint: str) -> None:
        self._job, self._points, self._fingerprint = job, points, fingerprint
        size = len(points) * (8 * len(job.columns) + 200)
        check_memory(size, "The table of results", "Use fewer points.")
        self._values = np.full((len(points), len(job.columns)), np.nan)
        self._statuses, self._notes = [""] * len(points), [""] * len(points)
        self._labels = [points.column(name) for name in points.values]

    @property
    def varied(self) -> tuple[str, ...]:
        """The names that vary."""
        return tuple(self._points.values)

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of the numbers found at each point."""
        return tuple(self._job.columns)

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]:
        """Each point that failed, with the reason."""
        failed = (index for index, status in enumerate(self._statuses) if status == FAILED)
        return [(self._points[index], self._notes[index]) for index in failed]

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.varied:
            return self._points.labels(name)
        if name in self.observables:
            return self._values[:, self.observables.index(name)].reshape(self._points.shape).copy()
        if name in ("status", "note"):
            words = self._statuses if name == "status" else self._notes
            return np.array(words, dtype=object).reshape(self._points.shape)
        known = (*self.varied, *self.observables, "status", "note")
        raise InputError(f"The sweep has no '{name}'.{suggest(name, known)}")

    def summary(self) -> dict[str, Any]:
        """Return what `pdespread sweep --json` prints.

        Returns:
            The names that were "varied", how many points "failed", and under "points" a dict for
            each point with its values, observables, status and note.
        """
        names = self._header[:-1]
        points = [dict(zip(names, row, strict=False)) for row in self._rows(range(len(self)))]
        return {"varied": list(self.varied), "failed": len(self.failures), "points": points}

    def to_xarray(self) -> xarray.Dataset:
        """Return a dataset with a dimension for each varied name, or `point` for a list."""
        import xarray

        is_grid = self._points.is_grid
        dimensions = self.varied if is_grid else ("point",)
        return xarray.Dataset(
            {name: (dimensions, self[name]) for name in (*self.observables, "status", "note")},
            coords={name: (name if is_grid else "point", self[name]) for name in self.varied},
            attrs={
                "scenario": self._job.scenario.to_toml(),
                "stop": self._job.stop,
                "pdespread_version": __version__,
                "map_versions": json.dumps(dict(self._map_versions)),
                "fingerprint": self._fingerprint,
            },
        )

    def to_csv(self, path: PathLike, *, force: bool = False) -> None:
        """Write a table with a row for each point, which `sweep` can resume.

        Args:
            path: The file to write.
            force: Replace the file if it exists.
        """
        write_csv(path, self._header, self._rows(self._finished()), force=force)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        observables: str | Sequence[str] | None = None,
        kind: str | None = None,
        force: bool = False,
    ) -> Figure:
        """Draw the observables against the varied names.

        Args:
            path: A PNG, PDF, SVG or JPEG file to write. Without it, pyplot can show the figure.
            observables: The name or names to draw. By default, those given to `observe`, or else
                the mean of each compartment.
            kind: "lines" or "map". By default, two names with over six values each give a map.
            force: Replace the file if it exists.

        Returns:
            The matplotlib figure.
        """
        from .sweep_figure import draw

        return draw(self._job, self._points, self.__getitem__, path, observables, kind, force)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {status}" for status, n in Counter(self._statuses).items())
        return f"<Sweep of {', '.join(self.varied)} at {len(self):,} points: {counts}>"

    def __str__(self) -> str:
        """Return a table of what was asked for, or else of the means."""
        job, count = self._job, len(self)
        shown = [*job.observables] or [f"mean_{name}" for name in job.scenario.model.compartments]
        titles = [*self.varied, *dict.fromkeys(shown + ["time"] * (job.stop != "time")), "status"]
        is_cut = count > _MOST_ROWS_SHOWN
        rows = [titles]
        for row in self._rows([*range(5), *range(count - 5, count)] if is_cut else range(count)):
            rows.append([_brief(row[self._header.index(title)]) for title in titles])
            rows[-1][-1] = verdict(*row[-3:-1])
        if is_cut:
            rows.insert(6, ["..."] * len(titles))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)
        failed = f", of which {len(self.failures):,} failed" if self.failures else ""
        if ill_posed := list(map(verdict, self._statuses, self._notes)).count(ILL_POSED):
            failed += f" ({ill_posed:,} {ILL_POSED})"
        return f"{table}\n\n{count:,} point{'s' * (count > 1)}{failed}."

    @property
    def _header(self) -> list[str]:
        return [*self.varied, *self.observables, *WORDS]

    @property
    def _map_versions(self) -> Mapping[str, str]:
        place = self._job.scenario.place
        return place.versions if place else {}

    def _finished(self) -> list[int]:
        return [index for index, status in enumerate(self._statuses) if status]

    def _store(self, index: int, row: Row) -> None:
        self._values[index], self._statuses[index], self._notes[index] = row

    def _rows(self, indices: Sequence[int]) -> Iterator[list[Any]]:
        for index in indices:
            values = (v if math.isfinite(v) else None for v in self._values[index].tolist())
            words = self._statuses[index], self._notes[index], self._fingerprint
            yield [*(labels[index].item() for labels in self._labels), *values, *words]


def describe(point: dict[str, Any]) -> str:
    """Return a point as it is named in a message."""
    return ", ".join(f"{name} = {_brief(value)}" for name, value in point.items())


def _brief(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else str(value)
