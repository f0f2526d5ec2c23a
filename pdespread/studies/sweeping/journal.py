"""The CSV file of a sweep, which gains rows as points finish and so lets the sweep resume."""

from __future__ import annotations

import csv
import io
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ...errors import ComputationError, InputError, PdespreadWarning
from ...files import Output, PathLike, claim, csv_cell, write_rows
from ...scenario import Scenario
from .fingerprint import fingerprint
from .point_runs import FAILED, Row
from .stop_rules import STATUSES
from .sweep_table import WORDS, Sweep

_SECONDS_BETWEEN_SYNCS = 5
_START_ANEW = "Choose another name, or start anew with --force in place of --resume."


@contextmanager
def held_table(out: PathLike | None, *, force: bool, resume: bool) -> Iterator[Output | None]:
    """Hold the file during the block, or refuse it before any work."""
    if resume and force:
        raise InputError("--resume continues a stored sweep and --force replaces it. Choose one.")
    if out is None:
        if resume:
            raise InputError("To resume, name the stored sweep: --out FILE.csv (out= in Python).")
        yield None
        return
    with claim(out):
        path = Path(out).expanduser()
        if path.suffix.lower() != ".csv":
            raise InputError(f"{path}: a sweep is stored as a table, so the name must end in .csv.")
        if os.path.lexists(path) and not (force or resume):
            raise InputError(
                f"{path} exists. Continue it with --resume, replace it with --force "
                "(resume=True or force=True in Python), or choose another name."
            )
        if resume and path.is_symlink():  # The table goes on, and the link stays a link.
            path = path.resolve()
        with closing(Output(path, force=force or resume)) as output:
            yield output


def resumed(path: Path, sweep: Sweep) -> Sweep:
    """Return the sweep with the file's points. One begun without a subgrid goes on without it."""
    try:
        _read_back(path, sweep)
    except InputError as refusal:
        try:
            if (plan := sweep._job.scenario.plan.as_first_released()) is None:
                raise
            job = replace(sweep._job, scenario=Scenario.of(plan))
            _read_back(path, sweep := Sweep(job, sweep._points, fingerprint(job)))
        except InputError:
            raise refusal from None
    return sweep


def _read_back(path: Path, sweep: Sweep) -> None:
    """Fill in the points that the file holds. Those that failed are left to be tried again."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        # A line without its end was cut short by a kill or a full disk.
        header, *rows = [*csv.reader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))] or [[]]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except csv.Error:
        header, rows = [], []
    if not text:
        return
    if header[-len(WORDS) :] != list(WORDS):
        raise InputError(f"{path} is not a table as a sweep writes it. {_START_ANEW}")
    if header != (expected := [csv_cell(name) for name in sweep._header]):
        odd = sorted({*header} ^ {*expected})
        how = f"only one has '{odd[0]}'" if odd else "their columns are in another order"
        raise InputError(f"{path} is from a different sweep: {how}. {_START_ANEW}")

    names, places = len(sweep.varied), defaultdict(list)
    for index, labels in enumerate(zip(*(each.tolist() for each in sweep._labels), strict=True)):
        places[tuple(_key(csv_cell(label)) for label in labels)].append(index)
    accepted = sweep._fingerprint, fingerprint(sweep._job, is_thorough=False)
    for line, cells in enumerate(rows, start=2):
        if not cells:
            continue
        row = _read_row(cells[names:]) if len(cells) == len(header) else None
        if row is None:
            raise InputError(f"{path}, line {line}: the row is damaged. Delete it, and resume.")
        if cells[-1] not in accepted:
            raise InputError(
                f"{path} is from a different sweep: the scenario, a file that it reads, an "
                f"observable or the rule for stopping has changed.{_map_hint(sweep)} {_START_ANEW}"
            )
        if (key := tuple(map(_key, cells[:names]))) not in places:
            point = ", ".join(map(" = ".join, zip(header, cells[:names], strict=False)))
            raise InputError(
                f"{path} is from a different sweep: this one lacks its point {point}. {_START_ANEW}"
            )
        for index in places[key] if row.status != FAILED else ():
            sweep._store(index, row)


def _map_hint(sweep: Sweep) -> str:
    if packages := ", ".join(sweep._map_versions):
        return f" A map also changes with the versions of {packages}."
    return ""


def _key(cell: str) -> float | str:
    try:
        return float(cell) if cell.lower() != "nan" else cell
    except ValueError:
        return cell


def _read_row(cells: list[str]) -> Row | None:
    *numbers, status, note, _ = cells
    if status == FAILED:
        return Row([], status, note)
    with suppress(ValueError):
        if any(status in pair for pair in STATUSES.values()):
            return Row([float(cell) for cell in numbers], status, note)
    return None


class Journal:
    """Appends finished points to the file."""

    def __init__(self, path: Path, sweep: Sweep, stream: io.FileIO) -> None:
        self._path, self._sweep, self._stream = path, sweep, stream
        self._synced = time.monotonic()

    def add(self, indices: Sequence[int]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(map(csv_cell, row) for row in self._sweep._rows(indices))
        unwritten = text.getvalue().encode()
        try:
            while unwritten:
                unwritten = unwritten[self._stream.write(unwritten) :]
            if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
                os.fsync(self._stream.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise ComputationError(
                f"{self._path} cannot be written: {error.strerror}. It keeps the points so far, "
                "so make room and repeat the command with --resume."
            ) from error


@contextmanager
def journal(output: Output | None, sweep: Sweep) -> Iterator[Journal | None]:
    """Keep the file up to date during the block, and put its rows in order at the end."""
    if output is None:
        yield None
        return

    def rewrite() -> None:
        with output.draft(rescue=False) as draft:
            write_rows(draft, sweep._header, sweep._rows(sweep._finished()))

    rewrite()
    with io.FileIO(output.file, "a") as stream:
        yield Journal(output.path, sweep, stream)
    try:
        rewrite()
    except ComputationError as error:
        message = f"{error} It holds every point, but in the order in which they finished."
        warnings.warn(message, PdespreadWarning, stacklevel=2)
