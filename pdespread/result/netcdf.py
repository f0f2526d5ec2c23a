"""Call the NetCDF library safely: from any thread, and on a file of any name."""

from __future__ import annotations

import mmap
import os
import sys
import threading
from pathlib import Path
from typing import Any

from .netcdf_records import COUNT, read_layout

# The C library is not thread-safe, and netCDF4 releases the interpreter's lock round its calls.
LIBRARY = threading.RLock()
if sys.platform != "win32":
    os.register_at_fork(
        before=LIBRARY.acquire, after_in_parent=LIBRARY.release, after_in_child=LIBRARY.release
    )

_READ_AHEAD = 2**16  # more than the library reads past the end of a header


def is_nameable(path: Path) -> bool:
    """Say whether the library can open a file by its name.

    On Windows, netCDF4 encodes a name as UTF-8, and the C library decodes it by the system's
    code page (github.com/Unidata/netcdf4-python/issues/941 and 1482).
    """
    return sys.platform != "win32" or str(path).isascii()


def open_netcdf(path: Path) -> Any:
    """Return a `netCDF4.Dataset` for reading, which loads only what is asked of it."""
    import netCDF4

    if is_nameable(path):
        return netCDF4.Dataset(path, keepweakref=True)
    return netCDF4.Dataset("result", memory=_as_memory(path), keepweakref=True)


def _as_memory(path: Path) -> bytearray | mmap.mmap:
    """Map a file into memory. There, unlike on disk, reading past its end is an error."""
    with path.open("rb") as file:
        layout = read_layout(file)
        size, _ = file.seek(0, os.SEEK_END), file.seek(0)
        memory: bytearray | mmap.mmap
        if size < _READ_AHEAD + (layout.start if layout else 0):
            memory = bytearray(file.read()) + bytes(_READ_AHEAD)
        elif layout is None or layout.whole == layout.claimed:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        else:
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    if layout:
        memory[COUNT] = layout.whole.to_bytes(4, "big")
    return memory
