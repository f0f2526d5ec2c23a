import codecs

import pytest

from pdespread.errors import InputError, PdespreadWarning
from pdespread.files import read_text, text

RUSSIAN = "# Население города\nname = 'Минск'\n"


def saved(tmp_path, data):
    path = tmp_path / "file.txt"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, encoding, ending):
    assert read_text(saved(tmp_path, RUSSIAN.replace("\n", ending).encode(encoding))) == RUSSIAN


def test_western_accents_are_read_and_a_doubtful_letter_is_announced(tmp_path):
    assert read_text(saved(tmp_path, "Köln, 20 °C".encode("cp1252"))) == "Köln, 20 °C"
    with pytest.warns(PdespreadWarning, match="line 2.*Windows-1252.*Forlì"):
        assert read_text(saved(tmp_path, "a\nForlì".encode("cp1252"))) == "a\nForlì"


@pytest.mark.parametrize("encoding", ["koi8-r", "cp866", "gbk"])
def test_other_code_pages_are_not_guessed_but_can_be_named(tmp_path, encoding):
    path = saved(tmp_path, ("a = 1\n" + RUSSIAN).encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*encoding.*UTF-8"):
        read_text(path)
    assert read_text(path, encoding) == "a = 1\n" + RUSSIAN


def test_a_mark_overrules_the_option(tmp_path):
    assert read_text(saved(tmp_path, codecs.BOM_UTF8 + RUSSIAN.encode()), "cp1251") == RUSSIAN


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\nForl\xec\n" + "São Paulo".encode(), "line 2: UTF-8 is mixed"),
        (b"PK\x03\x04rest", "plain text is needed"),
        (b"\x89PNG\0\0\0\0\x01", "not a text file"),
        (codecs.BOM_UTF8 + b"a\n\xff", "line 2.*not valid utf-8"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(tmp_path, data))


def test_missing_files_folders_unknown_encodings_and_long_files(tmp_path, monkeypatch):
    path = saved(tmp_path, b"0123456789")
    with pytest.raises(InputError, match=r"no file.*Did you mean 'file.txt'"):
        read_text(tmp_path / "fille.txt")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="unknown encoding 'ansi-x'"):
        read_text(path, "ansi-x")
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 5)
    with pytest.raises(InputError, match="limit"):
        read_text(path)
