"""Decode text files: the one place where bytes become text."""

from __future__ import annotations

import codecs
import os
import re
import warnings
from pathlib import Path

from ..errors import InputError, PdespreadWarning, suggest

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE = 200_000
_WORD = re.compile(r"[^\W\d_]+")
_RARE_IN_CYRILLIC = re.compile("[^\0-\x7fА-яЁёІіЇїЄєЎўҐґЈјЉљЊњЋћЂђ«»№°–—…“”„’\xa0]")
_CYRILLIC_VOWELS = set("аеёиоуыэюяіїє")


def check_file(path: str | os.PathLike[str], limit: int | None = None) -> Path:
    """Return `path` if it is a file of at most `limit` bytes; otherwise say what is wrong."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder. Name a file in it.")
        if not file.exists():
            alike = [p.name for p in file.parent.glob("*") if p.suffix == file.suffix.lower()]
            raise InputError(f"There is no file {file}.{suggest(file.name, alike)}")
        size = file.stat().st_size
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    if limit is not None and size > limit:
        raise InputError(
            f"{file} has {size / 2**20:,.0f} MiB, and the limit for such a file is "
            f"{limit / 2**20:,.0f} MiB. Cut it down to the part that you need."
        )
    return file


def named_path(base: str | os.PathLike[str], name: str | os.PathLike[str]) -> Path:
    """Return the path of a file that a scenario in the folder `base` names."""
    # A scenario written on Windows may part its folders with backslashes.
    portable = Path(base) / os.fspath(name).replace("\\", "/")
    return portable if os.path.isfile(portable) else Path(base) / os.path.expanduser(name)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """Return a file's text, with no byte-order mark and with `\\n` ending each line.

    UTF-8, UTF-16, UTF-32, Windows-1251 and Windows-1252 are recognised. Any other code page
    needs `encoding`. A byte-order mark overrules it.
    """
    file = check_file(path, MAX_TEXT_BYTES)
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{file} is longer than the limit of {MAX_TEXT_BYTES // 2**20} MiB.")
    if data.startswith(WORKBOOK_MARKS):
        raise InputError(f"{file} is a workbook or an archive, and plain text is needed here.")
    if data.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf")):
        raise InputError(f"{file} is compressed. Unpack it first.")

    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or _unmarked_encoding(data, file)
    try:
        text = data.decode(name)
    except (LookupError, TypeError):
        raise InputError(
            f"{file}: unknown encoding {name!r}. Examples are 'utf-8', 'cp1251' and 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file}, line {line}: the text is not valid {name}. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{file} is not a text file.")
    # Files joined end to end have marks in the middle; DOS programs end with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_encoding(data: bytes, file: Path) -> str:
    even, odd = data[0:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if even or odd:
        if len(data) % 2 or min(even, odd) > 0.1 * max(even, odd):
            raise InputError(f"{file} is not a text file.")
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        return _code_page(data, error.start, file)
    return "utf-8"


def _code_page(data: bytes, first_bad: int, file: Path) -> str:
    """Tell Cyrillic, whose words are wholly non-ASCII, from Latin words with a few accents."""
    start = data.rfind(b"\n", 0, first_bad) + 1
    sample = data[start : start + _SAMPLE]
    line = data.count(b"\n", 0, first_bad) + 1
    row = sample.split(b"\n")[0].strip()[:60]
    western = sample.decode("cp1252", "replace")
    mend = "Save the file as UTF-8; a table also takes an option such as encoding = 'cp1250'."

    # Legacy text is seldom valid UTF-8 by chance, so many valid letters mean a mixed file.
    lenient = data[: start + _SAMPLE].decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) - broken >= broken:
        raise InputError(f"{file}, line {line}: UTF-8 is mixed with another encoding. {mend}")
    if western == sample.decode("cp1251", "replace"):
        return "cp1252"  # only signs that the two share, such as ° and dashes
    if _looks_cyrillic(sample.decode("cp1251", "replace")):
        return "cp1251"
    if _looks_western(western):
        if western != sample.decode("cp1250", "replace"):
            word = next((w for w in _WORD.findall(western) if not w.isascii()), "")
            warnings.warn(
                f"{file}, line {line}: not UTF-8, so read as Windows-1252, which gives "
                f"{word!r}. Is that wrong? {mend}",
                PdespreadWarning,
                stacklevel=4,
            )
        return "cp1252"
    raise InputError(
        f"{file}, line {line}: cannot tell the encoding. The line reads "
        f"{row.decode('cp1251', 'replace')!r} in cp1251 and "
        f"{row.decode('cp1252', 'replace')!r} in cp1252. {mend}"
    )


def _looks_cyrillic(text: str) -> bool:
    words = [word for word in _WORD.findall(text) if not word.isascii()]
    whole = [word for word in words if not any(letter.isascii() for letter in word)]
    letters = "".join(whole)
    if len(whole) < 0.8 * len(words) or max(map(len, whole), default=0) < 3:
        return False
    if len(_RARE_IN_CYRILLIC.findall(text)) > 0.1 * len(letters):
        return False
    # KOI8-R and DOS Cyrillic give Cyrillic here too, but with odd capitals or too few vowels.
    usual_case = sum(word.islower() or word.istitle() or word.isupper() for word in whole)
    vowels = sum(letter in _CYRILLIC_VOWELS for letter in letters.lower())
    return usual_case >= 0.8 * len(whole) and 0.24 <= vowels / len(letters) <= 0.7


def _looks_western(text: str) -> bool:
    letters = "".join(word for word in _WORD.findall(text) if not word.isascii())
    accented = sum(not letter.isascii() for letter in letters)
    return "\ufffd" not in text and accented <= max(0.5 * len(letters), 2)
