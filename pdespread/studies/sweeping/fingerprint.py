"""Tell whether two sweeps compute the same thing at the same point."""

from __future__ import annotations

import functools
import hashlib
import inspect
import json
from types import CodeType
from typing import Any

import numpy as np

from .point_runs import Job

FORMAT = "v1"


def fingerprint(job: Job, *, is_thorough: bool = True) -> str:
    """Return the version of the file format, and a digest of the job with the files it has read.

    Tables of this format may also bear the digest that is not thorough, without `_further_values`.
    """
    tables = job.scenario.to_dict()
    tables["grid"].pop("subgrid", None)  # The digest of the map tells the two schemes apart.
    parts = [
        tables,
        job.scenario.plan.sources.digest(),
        {name: _describe(each) for name, each in job.observables.items()},
        job.stop,
        job.tolerance,
    ]
    further = {name: _further_values(each) for name, each in job.observables.items()}
    if is_thorough and any(further.values()):
        parts.append(further)
    text = json.dumps(parts, sort_keys=True, default=_leaf)
    return f"{FORMAT}-{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def _leaf(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    return str(value)


def _describe(observable: Any) -> Any:
    """A function is its own code and the plain values that it names, not the code that it calls."""
    if isinstance(observable, functools.partial):
        given = (*observable.args, *observable.keywords.values())
        return [_describe(observable.func), _plain(given)]
    if not hasattr(observable, "__code__"):
        return observable if isinstance(observable, str) else type(observable).__qualname__
    code = observable.__code__
    captured = [cell.cell_contents for cell in observable.__closure__ or ()]
    named = [observable.__globals__.get(name) for name in code.co_names]
    defaults = (*(observable.__defaults__ or ()), *(observable.__kwdefaults__ or {}).values())
    return _plain((code, *captured, *named, *defaults))


def _further_values(observable: Any) -> list[Any]:
    """Return the plain values that are named in comprehensions, or as attributes of objects."""
    if isinstance(observable, str):
        return []
    if isinstance(observable, functools.partial):
        return _further_values(observable.func)
    if not hasattr(observable, "__code__"):  # an object that can be called
        method = observable.__call__
        return [_describe(method), *_further_values(method)] if inspect.ismethod(method) else []
    names, variables = _names(observable.__code__), observable.__globals__
    inner = sorted(names - {*observable.__code__.co_names})
    found = [(name, variables.get(name)) for name in inner]
    holders = [getattr(observable, "__self__", None), *map(variables.get, sorted(names))]
    for holder in (*holders, *(cell.cell_contents for cell in observable.__closure__ or ())):
        found += [(name, inspect.getattr_static(holder, name, None)) for name in sorted(names)]
    return [[name, plain] for name, value in found if (plain := _plain(value)) is not None]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _plain(value: Any) -> Any:
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _plain(value.co_consts)]
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float | np.number | np.ndarray) else None
