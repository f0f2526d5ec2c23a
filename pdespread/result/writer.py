"""Stream frames into a result file."""

from __future__ import annotations

import contextlib
import io
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..errors import ComputationError, InputError
from ..files import Output, PathLike
from .file_format import empty_file, record_parts, record_variables
from .frames import Frame, Header
from .netcdf_records import RecordFile, lock


def write_file(path: Path, header: Header, frames: Iterable[Frame]) -> str:
    """Write a new result file, and return the random name that tells it from all others."""
    run_id = secrets.token_hex(16)
    path.write_bytes(empty_file(header, run_id))
    with contextlib.closing(RecordFile(path)) as file:
        file.set_text("scenario", header.scenario)
        for frame in frames:
            file.append(record_parts(header, frame))
    return run_id


def check_space(output: Output, size: float) -> None:
    """Refuse frames of `size` bytes in all if the disk cannot hold them."""
    if size > (free := shutil.disk_usage(output.file.parent).free):
        raise InputError(
            f"{output.path} needs {size / 2**20:,.1f} MiB, and its disk has {free / 2**20:,.1f} "
            "MiB free. Store fewer frames (raise run.every), or make room."
        )


class Writer:
    """The one writer of a file, until `close`. A new file appears whole, with its first frame."""

    def __init__(self, path: PathLike, *, force: bool = False, resume: bool = False) -> None:
        self.output = Output(path, force=force, in_place=resume)
        self.path = self.output.path
        self.run_id: str | None = None
        self._file: RecordFile | None = None
        self._scenario: str | None = None  # as it is known to stand in the file
        try:
            with contextlib.suppress(OSError), io.FileIO(self.output.file) as old:
                lock(old, self.path)
        except BaseException:
            self.close()
            raise

    def reopen(self) -> None:
        """Take over an existing file."""
        try:
            self._file = RecordFile(self.output.file)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"{self.path} cannot be resumed: {reason}.") from error

    def check_layout(self, header: Header) -> None:
        """Refuse a reopened file whose records are not laid out as ours are."""
        assert self._file is not None
        layout = self._file.layout
        if (layout.variables, layout.size) != (record_variables(header), header.frame_size):
            raise InputError(f"{self.path} was changed by another program, and cannot be resumed.")

    def append(self, header: Header, frame: Frame) -> None:
        if self._file is None:
            self._create(header, frame)
            return
        try:
            if header.scenario != self._scenario:  # A resumed run may have a new end time.
                self._file.set_text("scenario", header.scenario)
                self._scenario = header.scenario
            self._file.append(record_parts(header, frame))
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.close()
            raise ComputationError(
                f"{self.path}: the frame at t = {frame.time:g} was not written: {error.strerror}. "
                "The frames before it are safe. Make room, then continue with --resume."
            ) from error

    def end_frames(self) -> None:
        """Wait until the frames are on the disk. The file stays ours."""
        if self._file is None:
            return
        try:
            self._file.close()
        except OSError as error:
            message = f"{self.path} may lack its last frames: {error.strerror}."
            raise ComputationError(message) from error

    def close(self) -> None:
        with contextlib.closing(self.output):
            self.end_frames()

    def _create(self, header: Header, frame: Frame) -> None:
        # The draft is closed before it is renamed, as Windows demands.
        with self.output.draft(rescue=False) as draft:
            self.run_id = write_file(draft, header, [frame])
        self._scenario = header.scenario
        self._file = RecordFile(self.output.file, self.run_id)
