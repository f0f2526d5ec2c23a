"""Check that the parts of a Shapefile are whole and agree, which GDAL does not insist on.

The layout is that of the ESRI Shapefile Technical Description (1998).
"""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from ..errors import InputError

_FILE_CODE = b"\0\0\x27\x0a"
_HEADER = 100
_WITHOUT_A_BOX = (0, 1, 11, 21)  # nothing, and three kinds of point


def damaged(path: Path, sign: str) -> InputError:
    """Return the error for a file that cannot be read whole."""
    return InputError(f"{path} is damaged or cut short: {sign}. Download or export it again.")


def check_shapefile(copy: Path, path: Path) -> tuple[np.ndarray, int, int]:
    """Return each record's bounds or NaN, the number of deleted records, and the code page's mark.

    `copy` is the .shp file that is read, and `path` is its name in messages.
    """
    shapes = _whole(copy, path)
    if not copy.with_suffix(".shx").exists():
        raise InputError(f"{path} lacks its .shx file. Keep all parts of a Shapefile together.")
    index = _whole(copy.with_suffix(".shx"), path)
    count = (len(index) - _HEADER) // 8
    boxes = np.full((count, 4), np.nan)
    (kind_of_file,) = struct.unpack_from("<i", shapes, 32)
    for row in range(count):
        start, length = (2 * words for words in struct.unpack_from(">II", index, _HEADER + 8 * row))
        record = shapes[start : start + 8 + min(length, 36)]
        kind = int.from_bytes(record[8:12], "little")
        if not (
            _HEADER <= start <= len(shapes) - 8 - length
            and 2 * int.from_bytes(record[4:8], "big") == length
            and kind in (0, kind_of_file)
            and length >= (4 if kind in _WITHOUT_A_BOX else 40)
        ):
            raise damaged(path, f"feature {row + 1:,} does not match the .shx file")
        is_empty = kind in _WITHOUT_A_BOX or shapes[start + 44 : start + 52] == bytes(8)
        if not is_empty:
            boxes[row] = struct.unpack_from("<4d", record, 12)
    table = copy.with_suffix(".dbf")
    return boxes, *(_check_table(table.read_bytes(), count, path) if table.exists() else (0, 0))


def _whole(part: Path, path: Path) -> bytes:
    content = part.read_bytes()
    if not content.startswith(_FILE_CODE):
        raise InputError(f"{path} is not a Shapefile, or its {part.suffix} file is damaged.")
    length = max(2 * int.from_bytes(content[24:28], "big"), _HEADER)
    if len(content) < length:
        raise damaged(path, f"its {part.suffix} file has {len(content):,} of {length:,} bytes")
    return content[:length]


def _check_table(content: bytes, shapes: int, path: Path) -> tuple[int, int]:
    rows, header, width = struct.unpack_from("<IHH", content.ljust(32, b"\0"), 4)
    if len(content) < header + rows * width or header < 32 or not width:
        raise damaged(path, "its .dbf file is incomplete")
    if rows != shapes:
        raise damaged(path, f"it has {shapes:,} shapes, and its .dbf file has {rows:,} rows")
    marks = content[header : header + rows * width : width]
    if set(marks) - set(b" *"):
        raise damaged(path, "a row of its .dbf file is garbled")
    return marks.count(b"*"), content[29]
