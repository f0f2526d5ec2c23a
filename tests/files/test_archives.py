"""An archive is refused before it is unpacked if it is damaged or too large."""

import struct
import zipfile
import zlib

import pytest

from pdespread import InputError
from pdespread.files import check_archive


def packed(path, method=zipfile.ZIP_DEFLATED, size=5000):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("folder/", "")
        archive.writestr("folder/a.txt", b"0" * size)
    return path


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED])
@pytest.mark.parametrize("size", [0, 5000])
def test_a_sound_archive_gives_its_files(tmp_path, method, size):
    assert check_archive(packed(tmp_path / "a.zip", method, size)) == ["folder/a.txt"]


def test_an_archive_past_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.zip unpacks to 3 MiB, and the limit is 2 MiB"):
        check_archive(packed(tmp_path / "a.zip", size=3 * 2**20), limit=2 * 2**20)


def test_a_listing_that_understates_a_size_is_refused(tmp_path):
    path = packed(tmp_path / "a.zip")
    content = bytearray(path.read_bytes())
    entry = content.rindex(b"PK\x01\x02")
    struct.pack_into("<I", content, entry + 16, zlib.crc32(b"0" * 10))
    struct.pack_into("<I", content, entry + 24, 10)
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        check_archive(path)


def test_an_archive_that_is_cut_or_changed_is_refused(tmp_path):
    path = packed(tmp_path / "a.xlsx", zipfile.ZIP_STORED)
    whole = path.read_bytes()
    for content in (b"", whole[:2000], whole[:-10], whole.replace(b"0000", b"0001", 1)):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"a\.xlsx is not a workbook, or it is damaged"):
            check_archive(path, "a workbook")


def test_other_methods_of_packing_are_refused(tmp_path):
    with pytest.raises(InputError, match="other than Deflate"):
        check_archive(packed(tmp_path / "a.zip", zipfile.ZIP_BZIP2))
