"""Pickle the user's own code by value, where cloudpickle would leave it to a worker's import.

A module that a worker imports has lost every value that the caller gave it since its own import.
"""

from __future__ import annotations

import dis
import functools
import io
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(abs))


def dumps(value: Any, *, with_imports: bool) -> bytes:
    """Return a pickle of `value`, followed by pickles of dicts of modules.

    With `with_imports`, those are the modules that its functions import in their bodies, as far
    as they are loaded here, and registered with cloudpickle to be sent by value.
    """
    pickler = _Pickler(stream := io.BytesIO())
    pickler.dump(value)
    sent: set[str] = set()
    while with_imports and (wanted := pickler.imported - sent):
        sent |= wanted
        pickler.dump({k: v for k, v in sys.modules.copy().items() if _top(k) in wanted})
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self._own = set(map(_top, cloudpickle.list_registry_pickle_by_value()))
        self.imported: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, _CACHED) and _top(obj.__module__) in {*self._own, "__main__"}:
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        reduced = super().reducer_override(obj)
        if isinstance(obj, FunctionType) and reduced is not NotImplemented:
            self.imported |= self._own & {*map(_top, _imports(obj.__code__, obj.__module__))}
        return reduced


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _imports(code: CodeType, module: str) -> Iterator[str]:
    """Yield the name in each import statement, or `module` for a relative one."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield module if level.argval else step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, module)


def _top(module: str | None) -> str:
    return (module or "").partition(".")[0]
