"""Check a ZIP archive, such as a workbook or a zipped Shapefile, before anything unpacks it."""

from __future__ import annotations

import copy
import zipfile
import zlib
from pathlib import Path

from ..errors import InputError

MAX_UNPACKED_BYTES = 2**30
MAX_MEMBERS = 10_000

_ENCRYPTED = 0x1
_CHUNK = 2**20


def check_archive(
    path: Path, what: str = "a ZIP archive", limit: int = MAX_UNPACKED_BYTES
) -> list[str]:
    """Return the names of an archive's files, once all are known to unpack whole and in `limit`.

    `what` says in a message what the file should be, such as "an .xlsx workbook".
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _check_listing(members, path, limit)
            for member in members:
                _check_content(archive, member)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError):
        raise InputError(
            f"{path} is not {what}, or it is damaged or cut short. Save or download it again."
        ) from None
    return [member.filename for member in members]


def _check_listing(members: list[zipfile.ZipInfo], path: Path, limit: int) -> None:
    if len(members) > MAX_MEMBERS:
        raise InputError(
            f"{path} holds {len(members):,} files, and the limit is {MAX_MEMBERS:,}. "
            "Keep only the part that you need."
        )
    if (size := sum(member.file_size for member in members)) > limit:
        raise InputError(
            f"{path} unpacks to {size / 2**20:,.0f} MiB, and the limit is {limit / 2**20:,.0f} "
            "MiB. Keep only the part that you need."
        )
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise InputError(f"{path} is protected by a password. Save it without one.")
    # Python unpacks the other methods with no bound on the memory that one piece takes.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{path} is packed by a method other than Deflate. Unpack it first.")


def _check_content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Unpack a file into nothing, which tests its checksum and the size that the listing gives."""
    # zipfile stops at the listed size and other readers do not, so ask for one byte more.
    longer = copy.copy(member)
    longer.file_size += 1
    with archive.open(longer) as stream:
        size = sum(map(len, iter(lambda: stream.read(_CHUNK), b"")))
    if size != member.file_size:
        raise zipfile.BadZipFile(member.filename)
