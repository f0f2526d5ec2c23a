"""The outcome of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..limits import check_memory
from ..model import Groups
from ..plotting import Names, position
from . import cases, export, groups, measures, tables
from .frames import Frames
from .stored import StoredFrames
from .summary import outflows, summarise
from .times import Time, frame_at

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure
    from pde import CartesianGrid, FieldCollection


class Result:
    """The stored frames of a run. `Scenario.run` and `open_result` return one.

    Fields are densities indexed [x, y], and totals are their integrals. A run in a file is read
    only as far as needed. Groups are added up, unless `select`, `split` or a name such as
    "I[child]" chooses some.

    Attributes:
        times: The times of the frames.
        grid: The py-pde grid.
        crs: A real map's projection as WKT, or None.
        compartments: The names of the compartments.
        transitions: The labels of the counted transitions, such as "S -> I".
        regions: The names of the scenario's regions.
        groups: The groups that are added up, with their `axes`. It is false without any.
        scenario_text: The scenario as TOML, with its overrides applied.
        path: The result file, or None for a run in memory.
    """

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._scene = frames.header.scene
        frames.times.flags.writeable = False
        self.times: np.ndarray = frames.times
        self.grid: CartesianGrid = self._scene.grid
        self.crs: str | None = self._scene.crs
        self.compartments: tuple[str, ...] = self._scene.compartments
        self.transitions: tuple[str, ...] = frames.header.transitions
        self.regions: tuple[str, ...] = frames.header.region_names
        self.groups: Groups = groups.groups_of(frames)
        self.scenario_text: str = frames.header.scenario
        self.path: Path | None = frames.path

    def __repr__(self) -> str:
        title = f" of {self._scene.title}" if self._scene.title else ""
        cells = " × ".join(map(str, self.grid.shape))
        where = f", in {self.path.name}" if self.path else ""
        totals = ", ".join(f"{name} = {total[-1]:.6g}" for name, total in self.totals.items())
        return (
            f"<Result{title}: {len(self.times)} frames from t = {self.times[0]:g} to "
            f"{self.times[-1]:g} on {cells} cells{where}; final totals {totals}>"
        )

    def select(self, group: str | Mapping[str, Any]) -> Result:
        """Return the run within some groups. Nothing is copied.

        Args:
            group: Labels as they stand in brackets, such as "child" or "adult,old,yes". Or a
                label or a list of labels for some axes, as in {"age": ["adult", "old"]}.

        Returns:
            A result whose fields, measures, exports and figures add up those groups only.
        """
        return Result(groups.select(self._frames, group))

    def split(self, by: str | Sequence[str]) -> dict[str, Result]:
        """Return the run within each group of an axis, added up over the other axes.

        Args:
            by: An axis of groups, or several.

        Returns:
            What `select` gives, for each label. With several axes, a key reads "child,yes".
        """
        parts = groups.split(self._frames, by)
        return {",".join(labels): Result(part) for labels, part in parts.items()}

    @property
    def mask(self) -> np.ndarray:
        """True in the cells of the domain, at the last time."""
        return ~np.isnan(self._frames.field(-1, 0))

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The integral of each compartment over the domain, at each time."""
        return dict(zip(self.compartments, self._totals(None).T, strict=False))

    @property
    def means(self) -> dict[str, np.ndarray]:
        """The mean density of each compartment over the domain, at each time."""
        areas = self._frames.areas()
        return {name: total / areas for name, total in self.totals.items()}

    def totals_in(self, region: str) -> dict[str, np.ndarray]:
        """Return the integral of each compartment over a region.

        Args:
            region: One of `regions`. A cell on its edge counts by the share that is inside.

        Returns:
            An array over `times` for each compartment.
        """
        return dict(zip(self.compartments, self._totals(region).T, strict=False))

    @property
    def final(self) -> FieldCollection:
        """The last state."""
        return self.state()

    def state(self, time: Time = None) -> FieldCollection:
        """Return all compartments at one time.

        Args:
            time: One of `times`, or its date. By default, the last.

        Returns:
            A py-pde field for each compartment, 0 outside the domain.
        """
        from pde import FieldCollection, ScalarField

        fields = [ScalarField(self.grid, self.field(name, time)) for name in self.compartments]
        return FieldCollection(fields, labels=self.compartments)

    def field(self, name: str, time: Time = None) -> np.ndarray:
        """Return one field at one time.

        Args:
            name: A compartment, for its density. Or a transition such as "S -> I", for the density
                of those who have made it so far.
            time: One of `times`, or its date. By default, the last.

        Returns:
            An array indexed [x, y], 0 outside the domain.
        """
        return np.nan_to_num(self._reader(name)(frame_at(self._frames, time)))

    def history(self, name: str) -> np.ndarray:
        """Load one field at all times.

        Args:
            name: A compartment or a transition, as for `field`.

        Returns:
            An array indexed [time, x, y], 0 outside the domain.
        """
        read, shape = self._reader(name), (len(self.times), *self.grid.shape)
        check_memory(8.0 * np.prod(shape), f"The history of {name}", "Read it a time at a time.")
        history = np.empty(shape)
        for index in range(len(history)):
            history[index] = np.nan_to_num(read(index))
        return history

    def summary(self) -> dict[str, Any]:
        """Return the last state in brief, as `pdespread run --json` prints it.

        Returns:
            The "time", and under "total", "mean", "min" and "max" a number for each compartment.
            With open boundaries, "outflow" holds what has left, by compartment and side.
        """
        fields = np.array([self._frames.field(-1, row) for row in range(len(self.compartments))])
        inside, volume = ~np.isnan(fields[0]), self._scene.cell_volume
        summary = summarise(self.times[-1], self.compartments, fields, inside, volume)
        counts = self._totals(None)[-1, len(self.compartments) :]
        return summary | outflows(dict(zip(self.transitions, counts, strict=True)))

    def cumulative(self, transition: str | None = None, *, region: str | None = None) -> np.ndarray:
        """Count a transition from the start: ∫₀ᵗ ∫ rate dx dt.

        Args:
            transition: One of `transitions`, such as "S -> I". By default, all new infections.
                That is refused if they share a transition with other terms, as in a net rate.
            region: One of `regions`. By default, the whole domain.

        Returns:
            How many have made the transition by each of `times`.
        """
        if transition is None:
            return cases.new_infections(self._frames, self._region(region))
        counts = self._totals(region)[:, cases.transition_row(self._frames.header, transition)]
        return counts - counts[0]

    def incidence(self, transition: str | None = None, *, region: str | None = None) -> np.ndarray:
        """Count a transition between frames, as the differences of `cumulative`.

        Args:
            transition: One of `transitions`, such as "S -> I". By default, all new infections.
                That is refused if they share a transition with other terms, as in a net rate.
            region: One of `regions`. By default, the whole domain.

        Returns:
            How many made it between each of `times` and the one before. The first value is 0.
        """
        return np.diff(self.cumulative(transition, region=region), prepend=0.0)

    def peak(self, compartments: Names = None, *, region: str | None = None) -> measures.Peak:
        """Find the frame with the largest total. Nothing is interpolated between frames.

        Args:
            compartments: The name or names to add up. By default, all the infected.
            region: One of `regions`. By default, the whole domain.

        Returns:
            The named pair (`time`, `total`).
        """
        frames, names = groups.named(self._frames, compartments)
        rows = measures.infected_rows(self._scene, names)
        total = frames.totals(self._region(region))[:, rows].sum(axis=1)
        index = int(np.argmax(total))
        return measures.Peak(float(self.times[index]), float(total[index]))

    def attack_rate(self, *, region: str | None = None, among: Names = None) -> float:
        """Return the new infections of the whole run, divided by the people at its start.

        Seeded cases do not count. Reinfections do, so the rate can exceed 1. It is refused
        for groups that exchange people with others, as by ageing or vaccination.

        Args:
            region: One of `regions`. By default, the whole domain.
            among: The compartments whose people and infections count, such as the hosts of a
                host–vector model. By default, all that hold people.
        """
        if not self._scene.has_population:
            raise InputError("Every compartment is infected, so there is no population at risk.")
        frames, names = groups.named(self._frames, among)
        people, where = self._scene.choose(names, self._scene.people), self._region(region)
        count = cases.new_infections(frames, where, people)[-1]
        cases.check_closed(frames)
        population = frames.totals(where)[0, self._scene.rows(people)].sum()
        if population <= 0:
            raise InputError("Nobody is there at the start, so there is no attack rate.")
        return float(count / population)

    def arrival_time(
        self,
        compartments: Names = None,
        *,
        share: float | None = None,
        density: float | None = None,
    ) -> np.ndarray:
        """Map the time at which the infected first reach a level.

        If a cell's value rises from a to b between the frames at t₀ and t₁, growth is taken to be
        exponential: t = t₀ + (t₁ − t₀)·ln(level/a)/ln(b/a). If a is 0, t = t₁.

        Args:
            compartments: The name or names to add up. By default, all the infected.
            share: The level, as a share of the people in the cell. By default, 0.01.
            density: The level as a density, in place of `share`.

        Returns:
            An array indexed [x, y], NaN outside the domain and where the level is never reached.
        """
        if share is not None and density is not None:
            raise InputError("Give the level of an arrival as a share or as a density, not both.")
        level = next(value for value in (density, share, measures.ARRIVAL) if value is not None)
        frames, names = groups.named(self._frames, compartments)
        rows = measures.infected_rows(self._scene, names)
        return measures.arrival_time(frames, rows, level, share=density is None)

    def table(self, *, by_region: bool = False, by: Names = None) -> dict[str, np.ndarray]:
        """Return the totals and the incidence at each time, as `to_csv` writes them.

        Args:
            by_region: Give rows for each of `regions`, in place of the whole domain.
            by: An axis of groups, or several. Each group then has its own rows.

        Returns:
            An array for each column, by its name. `pandas.DataFrame` takes this as it is.
        """
        return tables.time_series(self._frames, by_region=by_region, by=by)

    def region_table(
        self,
        path: PathLike | None = None,
        *,
        columns: Names = None,
        compartments: Names = None,
        time: Time = None,
        share: float = measures.ARRIVAL,
        force: bool = False,
        by: Names = None,
    ) -> dict[str, np.ndarray]:
        """Measure the totals, the incidence, the peak and the arrival in each of `regions`.

        Args:
            path: A CSV file to write as well.
            columns: The measure or measures to give, such as "attack_rate". By default, all.
            compartments: The name or names whose peak and arrival count. By default, the infected.
            time: One of `times`, or its date, at which the run is taken to end.
            share: The share of a region's people that marks the arrival.
            force: Replace the file if it exists.
            by: An axis of groups, or several. Each group then has its own rows.

        Returns:
            An array for each column, with an entry for each region. `pandas.DataFrame` takes this
            as it is. A time that never comes is NaN, as is the attack rate of an empty region.
        """
        index = frame_at(self._frames, time)
        table = tables.region_measures(self._frames, columns, compartments, index, share, by)
        if path is not None:
            tables.write(path, table, force=force)
        return table

    def to_xarray(self) -> xarray.Dataset:
        """Return the run as a dataset, with the variables of the result file.

        For a run in a file, it loads values on demand and keeps the file open until it is closed.
        """
        return export.to_dataset(self._frames)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the run to a NetCDF file, which `open_result` reads and a run can resume.

        Args:
            path: The file to write.
            force: Replace the file if it exists.
        """
        export.write_netcdf(self._frames, path, force=force)

    def to_csv(
        self, path: PathLike, *, by_region: bool = False, force: bool = False, by: Names = None
    ) -> None:
        """Write a table of the totals and the incidence at each time.

        Args:
            path: The file to write.
            by_region: Write rows for each of `regions`, in place of the whole domain.
            force: Replace the file if it exists.
            by: An axis of groups, or several. Each group then has its own rows.
        """
        tables.write(path, self.table(by_region=by_region, by=by), force=force)

    def to_geotiff(
        self,
        path: PathLike,
        maps: Names | dict[str, np.ndarray] = None,
        *,
        time: Time = None,
        force: bool = False,
        by: Names = None,
    ) -> None:
        """Write maps of a 2D run as the bands of a GeoTIFF. This needs the `geo` extra.

        Args:
            path: The file to write.
            maps: Names of compartments or transitions, or a dict of any arrays indexed [x, y]. By
                default, all compartments.
            time: One of `times`, or its date. By default, the last.
            force: Replace the file if it exists.
            by: An axis of groups, or several. Each named map then has a band for each group.
        """
        index = frame_at(self._frames, time)
        if not isinstance(maps, dict):
            names = [maps] if isinstance(maps, str) else maps or self.compartments
            maps = {
                f"{name} [{label}]" if label else name: part._reader(name)(index)
                for name in names
                for label, part in self.split(by or ()).items()
            }
        elif by:
            raise InputError("Arrays cannot be split by group. Name the maps instead.")
        export.write_geotiff(self._scene, maps, path, time=float(self.times[index]), force=force)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        compartments: Names = None,
        time: Time = None,
        log: bool | None = None,
        force: bool = False,
        by: Names = None,
    ) -> Figure:
        """Draw an overview of the run, or its state at one time.

        Args:
            path: A PNG, PDF, SVG or JPEG file to write. Without it, pyplot can show the figure.
            compartments: The name or names to draw, in place of the usual choice.
            time: One of `times`, or its date. Without it, the overview is drawn.
            log: Whether densities have a logarithmic scale. By default they have where the
                population spans decades.
            force: Replace the file if it exists.
            by: An axis of groups, or several, to draw the sum of `compartments` in each group.
                Without a `time`, the fields are those at its peak.

        Returns:
            The matplotlib figure.
        """
        from .pictures import figure

        index = None if time is None else frame_at(self._frames, time)
        return figure(self._frames, path, compartments, index, log=log, force=force, by=by)

    def plot_regions(
        self,
        path: PathLike | None = None,
        *,
        columns: Names = None,
        compartments: Names = None,
        time: Time = None,
        share: float = measures.ARRIVAL,
        log: bool = False,
        force: bool = False,
        by: Names = None,
    ) -> Figure:
        """Draw a choropleth, in which each region has the colour of its entry in `region_table`.

        Args:
            path: A PNG, PDF, SVG or JPEG file to write. Without it, pyplot can show the figure.
            columns: The measure or measures to draw, each as a map. By default, the attack rate
                and the times of the arrival and the peak.
            compartments: The name or names whose peak and arrival count. By default, the infected.
            time: One of `times`, or its date, at which the run is taken to end.
            share: The share of a region's people that marks the arrival.
            log: Whether all but times have a logarithmic scale.
            force: Replace the file if it exists.
            by: An axis of groups, or several, to draw each group on the same scale. Only the first
                of the usual measures is then drawn by default.

        Returns:
            The matplotlib figure.
        """
        from .pictures import choropleth

        index = frame_at(self._frames, time)
        frames, compartments = groups.named(self._frames, compartments)
        table = tables.region_measures(frames, columns, compartments, index, share, by)
        names = [name for name in tables.DRAWN if name in table and columns is None]
        chosen = {name: table[name] for name in (names[:1] if by else names)} or table
        return choropleth(frames, path, chosen, index, share, log=log, force=force, by=by)

    def animate(
        self,
        path: PathLike,
        *,
        compartments: Names = None,
        log: bool | None = None,
        fps: float = 12,
        max_frames: int = 200,
        force: bool = False,
        by: Names = None,
    ) -> None:
        """Write a movie of the run, with the same scales throughout.

        Args:
            path: A GIF file, or an MP4 file with the `movie` extra.
            compartments: The name or names to draw, in place of the usual choice.
            log: Whether densities have a logarithmic scale. By default they have where the
                population spans decades.
            fps: Frames a second, from 0.1 to 50.
            max_frames: A run with more frames is thinned to this many.
            force: Replace the file if it exists.
            by: An axis of groups, or several, to draw the sum of `compartments` in each group.
        """
        from .pictures import animation

        animation(
            self._frames, path, compartments, max_frames, log=log, fps=fps, force=force, by=by
        )

    def _totals(self, region: str | None) -> np.ndarray:
        return self._frames.totals(self._region(region))

    def _region(self, region: str | None) -> int | None:
        if region is None:
            return None
        tables.check_regions(self._frames.header)
        return position(region, self.regions, "region")

    def _reader(self, name: str) -> Callable[[int], np.ndarray]:
        """Return a function that gives a field by its frame, NaN outside the domain."""
        if "->" in name:
            frames, row = self._frames, cases.transition_row(self._frames.header, name)
        else:
            frames, names = groups.named(self._frames, name)
            (row,) = self._scene.rows(names)
        return lambda index: frames.field(index, row)


def open_result(path: PathLike) -> Result:
    """Open a stored run, whether it finished, was interrupted or is still going.

    Args:
        path: A file written by `Scenario.run(out=...)`, `Result.save` or `pdespread run --out`.

    Returns:
        The frames that the file holds at this moment.

    Raises:
        InputError: The file is not a result, or has a newer format than this version reads.
    """
    return Result(StoredFrames(Path(path).expanduser()))
