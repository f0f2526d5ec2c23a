"""Stream frames into a result file."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path

from ..errors import ComputationError, InputError
from ..files import check_new, new_file
from .file_format import empty_file, record_parts, record_variables
from .frames import Frame, Header
from .records import RecordFile, lock


class Writer:
    """Appends frames to a file, which comes into being whole with its first frame."""

    def __init__(self, path: Path, *, force: bool = False) -> None:
        self.path = path
        self._force = force
        self._file: RecordFile | None = None
        self._scenario: str | None = None  # as it is known to stand in the file

    def check_new(self) -> None:
        """Refuse a path that is taken."""
        check_new(self.path, self._force)
        with contextlib.suppress(OSError), self.path.open("rb") as old:
            lock(old, self.path)

    def check_space(self, size: float) -> None:
        """Refuse frames of `size` bytes in all if the disk cannot hold them."""
        if size > (free := shutil.disk_usage(self.path.parent).free):
            raise InputError(
                f"{self.path} needs {size / 2**20:,.1f} MiB, and its disk has {free / 2**20:,.1f} "
                "MiB free. Store fewer frames (raise run.every), or make room."
            )

    def reopen(self) -> None:
        """Take over an existing file."""
        try:
            self._file = RecordFile(self.path)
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

    def close(self) -> None:
        if self._file is None:
            return
        try:
            self._file.close()
        except OSError as error:
            message = f"{self.path} may lack its last frames: {error.strerror}."
            raise ComputationError(message) from error

    def _create(self, header: Header, frame: Frame) -> None:
        with new_file(self.path, force=self._force) as draft:
            draft.write_bytes(empty_file(header))
            with contextlib.closing(RecordFile(draft)) as file:
                file.set_text("scenario", header.scenario)
                file.append(record_parts(header, frame))
        self._scenario = header.scenario
        self.reopen()
