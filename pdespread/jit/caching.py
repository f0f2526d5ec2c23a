"""numba's disk cache, made so that a damaged or read-only one costs nothing but time."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


@cache
def _package_digest() -> bytes:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()


def inlined_source() -> bytes:
    """Return the source that numba builds into every generated kernel."""
    return b"".join(
        Path(__file__).with_name(f).read_bytes() for f in ("pointers.py", "vector_math.py")
    )


class _Sealed(CompileResultCacheImpl):
    """Adds a checksum. numba would load damaged machine code, and crash or miscompute."""

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        content = dumps(super().reduce(cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, content = payload
        if hashlib.sha256(content).digest() != digest:
            raise ValueError("The cached machine code is damaged.")
        return super().rebuild(target_context, pickle.loads(content))


class _ForgivingCache(FunctionCache):
    _impl_class = _Sealed

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba watches the function's own file only, but its code holds constants and functions
        # from others.
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _package_digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def attach_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Let a numba function keep its machine code on disk, if there is a place for it."""
    with suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)
    return compiled


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a disk cache, IEEE division and the interpreter lock released."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    return lambda function: attach_cache(numba.njit(**options)(function), function)
