"""numba's disk cache, made so that a damaged, foreign or read-only one costs nothing but time.

numba has no public way to check what it loads, so this builds on its internals. If they change,
nothing is cached: numba's plain cache could give code that is out of date.
"""

from __future__ import annotations

import hashlib
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from ..errors import PdespreadWarning


@cache
def _package_digest() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()


def inlined_source() -> bytes:
    """Return the source that numba builds into every generated kernel."""
    files = ("decorators.py", "pointers.py", "vector_math.py")
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in files)


class _SealedFiles:
    """Stores machine code with a checksum, and with all that it was compiled for.

    numba's key names the signature, the processor and its features, but stands only in an index,
    which is written apart from the code. Two machines that share a folder, or a writer that is
    killed, can leave the index pointing at other code, which numba would load and run.
    """

    def __init__(self, files: Any) -> None:
        from numba.core.serialize import dumps

        self._dumps, self._save, self._load, self.flush = dumps, files.save, files.load, files.flush

    def save(self, key: Any, code: Any) -> None:
        content = self._dumps((key, code))
        self._save(key, (self._checksum(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._load(key) or (None, b"")
        if checksum != self._checksum(content):
            return None
        made_for, code = pickle.loads(content)
        return code if made_for == key else None

    @staticmethod
    def _checksum(content: bytes) -> bytes:
        # numba watches the function's own file only, but its code holds constants and functions
        # from others.
        return hashlib.sha256(_package_digest() + numba.__version__.encode() + content).digest()


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    from numba.core.caching import FunctionCache

    store = FunctionCache(function)
    store._cache_file = _SealedFiles(store._cache_file)
    load, save = store.load_overload, store.save_overload

    def load_overload(*arguments: Any, **options: Any) -> Any:
        try:
            return load(*arguments, **options)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(Exception):
                store.flush()
            return None

    def save_overload(*arguments: Any, **options: Any) -> None:
        with suppress(Exception):
            save(*arguments, **options)

    store.load_overload, store.save_overload = load_overload, save_overload
    return store


def attach_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Let a numba function keep its machine code on disk, if there is a place and a way."""
    try:
        store = _forgiving_cache(function)
        if not hasattr(compiled, "_cache"):
            raise AttributeError("numba keeps a function's cache elsewhere")
        compiled._cache = store
    except (RuntimeError, OSError):  # no folder can be written
        pass
    except Exception:
        warn_of_no_cache()
    return compiled


@cache
def warn_of_no_cache() -> None:
    """Say, once, why every start is slow."""
    warnings.warn(
        f"pdespread cannot keep compiled code on disk with numba {numba.__version__}, so each "
        "process compiles afresh. Results are not affected. For a quick start, install a newer "
        "pdespread or an older numba.",
        PdespreadWarning,
        stacklevel=2,
    )
