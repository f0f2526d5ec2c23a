"""Append records to a NetCDF-3 file so that no interruption can damage it.

Such a file is a header, fixed variables, then records of equal size. One number in the header
counts the records. It is raised only once a record is whole, so a reader never sees a torn one.
The NetCDF library gives no such promise, and HDF5 can lose the whole file.
"""

from __future__ import annotations

import contextlib
import io
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..errors import InputError
from ..files import in_use, lock_open_file

_MAGIC = b"CDF\x02"  # the 64-bit offset format
COUNT = slice(4, 8)  # the bytes that count the records
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8}
_SECONDS_BETWEEN_SYNCS = 1.0


class Layout(NamedTuple):
    """Where the records are."""

    start: int
    size: int
    claimed: int  # by the header
    whole: int  # fewer than claimed if the file was cut short
    variables: tuple[str, ...]
    attributes: dict[str, tuple[int, int]]  # the offset and the size of each global one


def read_layout(file: BinaryIO) -> Layout | None:
    """Walk the header of a file. Return None if it is not in the 64-bit offset format."""

    def number(size: int = 4) -> int:
        if len(raw := file.read(size)) < size:
            raise OSError("the header is cut short")
        return int.from_bytes(raw, "big")

    def entries() -> Iterator[str]:
        number()  # the list's tag
        for _ in range(number()):
            length = number()
            yield file.read(length + -length % 4)[:length].decode(errors="replace")

    def attributes() -> dict[str, tuple[int, int]]:
        found = {}
        for name in entries():
            length = _TYPE_SIZES.get(number(), 1) * number()
            found[name] = (file.tell(), length)
            file.seek(length + -length % 4, os.SEEK_CUR)
        return found

    file.seek(0)
    if file.read(4) != _MAGIC:
        return None
    claimed = number()
    unlimited = [index for index, _ in enumerate(entries()) if number() == 0]
    global_attributes = attributes()
    places = {}
    for name in entries():
        dimensions = [number() for _ in range(number())]
        attributes()
        _, size, offset = number(), number(), number(8)
        if dimensions and dimensions[0] in unlimited:
            places[name] = (offset, size)
    if not places:
        return None
    start, size = min(places.values())[0], sum(size for _, size in places.values())
    whole = min(claimed, max(0, file.seek(0, os.SEEK_END) - start) // size)
    return Layout(start, size, claimed, whole, tuple(places), global_attributes)


def lock(file: io.FileIO, path: Path) -> None:
    """Lock the file itself, for a writer that knows it by a hard link or by a new name."""
    # On Windows this would shut out readers too.
    if sys.platform != "win32" and not lock_open_file(file):
        raise in_use(path)


class RecordFile:
    """A file that is open for appending records. With a `run_id`, it must be that run's."""

    def __init__(self, path: Path, run_id: str | None = None) -> None:
        self._file = io.FileIO(path, "r+")
        try:
            lock(self._file, path)
            layout = read_layout(self._file)
            if layout is None:
                raise InputError(f"{path} was rewritten by another program, and cannot be resumed.")
            if run_id:  # Where there are no locks, another writer may have replaced the file.
                self._file.seek(layout.attributes.get("run_id", (0, 0))[0])
                if self._file.read(len(run_id)) != run_id.encode():
                    raise in_use(path)
        except BaseException:
            self._file.close()
            raise
        self.layout = layout
        self.count = layout.whole
        self._synced = time.monotonic()

    def append(self, parts: Iterable[np.ndarray]) -> None:
        """Write one record, from a big-endian array for each record variable."""
        if self.count < self.layout.claimed:
            self._claim(self.count)
        self._file.seek(self._end())
        for part in parts:
            self._write(part.reshape(-1).view(np.uint8).data)
        if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()
        self._claim(self.count + 1)
        self.count += 1

    def set_text(self, attribute: str, text: str) -> None:
        """Overwrite a global attribute if the text fits. Readers drop the zeros that pad it."""
        offset, room = self.layout.attributes[attribute]
        if len(encoded := text.encode()) <= room:
            self._file.seek(offset)
            self._write(memoryview(encoded.ljust(room, b"\0")))

    def close(self) -> None:
        """Drop any torn record, and wait for the disk."""
        if self._file.closed:
            return
        with self._file:
            with contextlib.suppress(OSError):
                self._claim(self.count)
                self._file.truncate(self._end())
            os.fsync(self._file.fileno())

    def _end(self) -> int:
        return self.layout.start + self.count * self.layout.size

    def _claim(self, count: int) -> None:
        self._file.seek(COUNT.start)
        self._write(memoryview(count.to_bytes(4, "big")))

    def _write(self, data: memoryview) -> None:
        while data:
            data = data[self._file.write(data) :]
