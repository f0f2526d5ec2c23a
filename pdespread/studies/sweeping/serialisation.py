"""Send a job to a process that shares no memory with this one."""

from __future__ import annotations

import dataclasses
import io
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError
from ...version import __version__
from .point_runs import Job

_registry = threading.Lock()  # cloudpickle has one list of modules for the whole process


def pack(job: Job, *, own_modules: bool = True, with_imports: bool = False) -> bytes:
    """Return the job as bytes, with its loaded files and the code of its functions.

    With `own_modules`, what those functions use from the user's own modules is sent too, as it
    stands. Without, the worker imports those modules, as it does installed packages.
    `with_imports` adds the modules that the functions import in their bodies. `unpack` puts those
    in `sys.modules`, so they are only for a worker that ends with the sweep.
    """
    import cloudpickle

    from .own_code import dumps

    has_functions = not all(isinstance(each, str) for each in job.observables.values())
    try:
        with _registry, ExitStack() as stack:
            rest = cloudpickle.dumps(dataclasses.replace(job, observables={}))
            registered = cloudpickle.list_registry_pickle_by_value()
            for module in _own_modules() if own_modules and has_functions else ():
                if module.__name__ not in registered:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            observables = dumps(job.observables, with_imports=with_imports)
    except Exception as error:  # an object's own way of pickling can raise anything
        reason = str(error).rstrip(".")
        raise InputError(f"An observable cannot be sent to the workers: {reason}.") from error
    return pickle.dumps((__version__, (rest, observables)))


def unpack(packed: bytes) -> Job:
    """Return the job that `pack` was given."""
    version, parts = pickle.loads(packed)
    if version != __version__:
        raise InputError(f"A worker has pdespread {__version__}, and the caller {version}.")
    reader = pickle.Unpickler(stream := io.BytesIO(parts[1]))
    job = dataclasses.replace(pickle.loads(parts[0]), observables=reader.load())
    while stream.tell() < len(parts[1]):
        sys.modules.update(reader.load())
    return job


def _own_modules() -> Iterator[ModuleType]:
    """Yield the top-level modules in use that are neither Python's, nor installed, nor ours."""
    others = {*sys.stdlib_module_names, "__main__", __name__.partition(".")[0]}
    for name, module in sys.modules.copy().items():
        if "." in name or name in others or not isinstance(module, ModuleType):
            continue
        contents: dict[str, Any] = object.__getattribute__(module, "__dict__")  # wakes no lazy one
        place = next(iter(contents.get("__path__") or ()), None) or contents.get("__file__")
        if not isinstance(place, str) or contents.get("__name__") != name:
            continue
        if Path(place).suffix not in (".so", ".pyd") and not _is_library(Path(place).parent):
            yield module


@cache
def _is_library(folder: Path) -> bool:
    is_usual = bool({"site-packages", "dist-packages"} & {*folder.parts})
    return is_usual or any(folder.glob("*.dist-info"))
