"""Keep generated modules, and through numba their machine code, in the user's cache."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numba

from ..jit import inlined_source
from ..version import __version__

_loading = threading.Lock()


def cache_folder() -> Path:
    """Return $PDESPREAD_CACHE, or else the folder `pdespread` in the user's cache."""
    if chosen := os.environ.get("PDESPREAD_CACHE"):
        return Path(chosen).absolute()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or os.path.expanduser("~/.cache")) / "pdespread"


@cache
def _toolchain() -> bytes:
    """All that decides the machine code, other than the generated source."""
    return f"{__version__} {numba.__version__}".encode() + inlined_source()


def load_module(source: str) -> ModuleType:
    """Compile generated source, or load its machine code from an earlier run."""
    name = "pdespread_" + hashlib.sha256(_toolchain() + source.encode()).hexdigest()[:24]
    with _loading:
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            with suppress(OSError):
                _store(path, source.encode())
            module = sys.modules[name] = ModuleType(name)
            try:
                # What runs is the text just generated. The file only anchors numba's cache.
                exec(compile(source, path, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _store(path: Path, content: bytes) -> None:
    if path.is_file() and path.read_bytes() == content:
        return
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        # numba dates its cache by this file, so a second writer must leave the same date.
        os.utime(temporary, (1e9, 1e9))
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
