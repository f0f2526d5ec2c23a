"""Read a result file, a field at a time."""

from __future__ import annotations

import datetime
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, PdespreadWarning
from ..files import check_file
from ..model import Groups
from ..plotting import Area, Scene
from .file_format import FORMAT, turned
from .frames import Chosen, Frame, Header, add_fields, add_totals
from .netcdf import LIBRARY, open_netcdf
from .netcdf_records import Layout, read_layout

_BYTES_AT_ONCE = 2**24


class StoredFrames:
    """The frames that a file held when it was opened. No handle stays open.

    With a `run_id`, the file must be that run's.
    """

    path: Path | None
    chosen: Chosen = None

    def __init__(self, path: Path, run_id: str | None = None) -> None:
        check_file(path)
        self.path = self._path = path.resolve()
        self.run_id, layout = run_id, None
        # First, so that a frame which is added meanwhile is left out, and not missed in the file.
        with suppress(OSError), path.open("rb") as file:
            layout = read_layout(file)
        with self._open() as dataset:
            _check_format(dataset, path)
            self.run_id = dataset.run_id
            self.header = _read_header(dataset)
            self._variables = _field_variables(dataset, self.header)
            self.times = np.array(dataset["time"][: _whole_frames(layout, path)])
        if not len(self.times):
            raise InputError(f"{path} holds no whole frame. Run the scenario again.")

    def areas(self) -> np.ndarray:
        with self._open() as dataset:
            return dataset["area"][: len(self.times)]

    def totals(self, region: int | slice | None = None, chosen: Chosen = None) -> np.ndarray:
        header, count, parts = self.header, len(self.times), []
        prefix, where = ("", ()) if region is None else ("region_", (region,))
        regions = len(header.regions) if isinstance(region, slice) else 1
        # A few frames at a time, since only the sum over the groups is kept.
        step = 1 + _BYTES_AT_ONCE // (8 * regions * header.field_count * header.scene.groups.count)
        with self._open() as dataset:
            for first in range(0, count, step):
                index = (slice(first, min(first + step, count)), *where)
                parts.append(add_totals(header, self._sums(dataset, prefix, index), chosen))
        return np.concatenate(parts)

    def zones_on(self) -> np.ndarray:
        with self._open() as dataset:
            return self._zones_on(dataset, slice(len(self.times)))

    def field(self, index: int, row: int, chosen: Chosen = None) -> np.ndarray:
        index %= len(self.times)
        with self._open() as dataset:
            variable = dataset[self._variables[row]]
            return add_fields(self.header, lambda group: variable[(index, *group)].T, chosen)

    def frame(self, index: int) -> Frame:
        index %= len(self.times)
        fields = np.empty(self.header.shape)
        with self._open() as dataset:
            for row, name in enumerate(self._variables):
                fields[row] = turned(self.header, dataset[name][index])
            totals = self._sums(dataset, "", index)[None]
            if self.header.regions:
                totals = np.concatenate([totals, self._sums(dataset, "region_", index)])
            checkpoint = dataset["checkpoint"][index].tobytes().rstrip(b"\0")
            area = float(dataset["area"][index])
            zones_on = self._zones_on(dataset, slice(index, index + 1))[0]
        return Frame(float(self.times[index]), area, fields, totals, zones_on, checkpoint)

    def _zones_on(self, dataset: Any, frames: slice) -> np.ndarray:
        if not self.header.zones:
            return np.zeros((len(self.times[frames]), 0), bool)
        return dataset["zone_on"][frames] != 0

    def _sums(self, dataset: Any, prefix: str, index: Any) -> np.ndarray:
        names = ["total", "cumulative"] if self.header.transitions else ["total"]
        axis = -1 - len(self.header.scene.groups.shape)
        return np.concatenate([dataset[prefix + name][index] for name in names], axis=axis)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with LIBRARY, open_netcdf(self._path) as dataset:
                dataset.set_auto_mask(False)
                dataset.set_auto_chartostring(False)
                if self.run_id is not None and getattr(dataset, "run_id", "") != self.run_id:
                    raise InputError(f"{self._path} was replaced since it was opened.")
                yield dataset
        except InputError:
            raise
        except (OSError, AttributeError, LookupError, RuntimeError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self._path} is not a readable result file ({reason}). "
                "Results are made by `pdespread run SCENARIO --out FILE.nc`."
            ) from error


def _check_format(dataset: Any, path: Path) -> None:
    if "pdespread_format" not in dataset.ncattrs():
        raise InputError(f"{path} is a NetCDF file, but not a result of pdespread.")
    if (version := int(dataset.pdespread_format)) > FORMAT:
        raise InputError(
            f"{path} has result format {version}, and this pdespread reads formats up to "
            f"{FORMAT}. Upgrade pdespread."
        )


def _whole_frames(layout: Layout | None, path: Path) -> int | None:
    """Count the frames that are really there: the library reads zeros past a file's end."""
    if layout is None:
        return None
    if 0 < layout.whole < layout.claimed:
        message = f"{path} was cut short: {layout.whole} of its {layout.claimed} frames are left."
        warnings.warn(message, PdespreadWarning, stacklevel=4)
    return layout.whole


def _read_header(dataset: Any) -> Header:
    from pde import CartesianGrid

    bounds = json.loads(dataset.grid_bounds)
    shape = [len(dataset.dimensions[axis]) for axis in "xy"[: len(bounds)]]
    grid = CartesianGrid(bounds, shape, periodic=json.loads(dataset.grid_periodic))
    for axis, centres, step in zip("xy", grid.axes_coords, grid.discretization, strict=False):
        if not np.allclose(dataset[axis][:], centres, rtol=0, atol=1e-3 * step):
            raise ValueError(f"its {axis} coordinates were cut or changed")
    scene = Scene(
        grid=grid,
        compartments=_labels(dataset, "compartment"),
        infected=tuple(json.loads(dataset.infected)),
        auxiliary=tuple(json.loads(dataset.auxiliary)),
        crs=dataset["crs"].crs_wkt if "crs" in dataset.variables else None,
        title=getattr(dataset, "model", dataset.title),
        groups=_groups(dataset),
    )
    date = getattr(dataset, "start_date", None)
    return Header(
        scene=scene,
        transitions=_labels(dataset, "transition"),
        regions=_areas(dataset, "region", shape),
        zones=_areas(dataset, "zone", shape),
        start_date=datetime.datetime.fromisoformat(date) if date else None,
        scenario=dataset.scenario,
        inputs=dataset.inputs,
        checkpoint_size=dataset["checkpoint"].shape[-1],
        versions=json.loads(getattr(dataset, "versions", "{}")),
        history=getattr(dataset, "history", "Computed by pdespread."),
    )


def _labels(dataset: Any, name: str) -> tuple[str, ...]:
    if name not in dataset.variables:
        return ()
    return tuple(
        row if isinstance(row, str) else row.tobytes().rstrip(b"\0").decode()
        for row in dataset[name][:]
    )


def _groups(dataset: Any) -> Groups:
    dimensions = json.loads(getattr(dataset, "group_axes", "{}"))
    return Groups({axis: _labels(dataset, name) for axis, name in dimensions.items()})


def _areas(dataset: Any, kind: str, shape: list[int]) -> tuple[Area, ...]:
    if not (names := _labels(dataset, kind)):
        return ()
    place = np.unravel_index(dataset[f"{kind}_cell"][:], shape, order="F")
    cells, shares = np.asarray(np.ravel_multi_index(place, shape)), dataset[f"{kind}_share"][:]
    ends = np.cumsum([0, *dataset[f"{kind}_size"][:]])
    return tuple(
        Area(name, cells[start:end], shares[start:end])
        for name, start, end in zip(names, ends[:-1], ends[1:], strict=True)
    )


def _field_variables(dataset: Any, header: Header) -> list[str]:
    """Find each field by the attribute that holds its exact name."""
    found = {
        variable.getncattr(kind): name
        for name, variable in dataset.variables.items()
        for kind in ("compartment", "transition")
        if kind in variable.ncattrs()
    }
    return [found[label] for label in (*header.scene.compartments, *header.transitions)]
