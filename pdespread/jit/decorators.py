"""The ways in which a function is compiled."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba import types

from ..errors import InputError
from .caching import attach_cache, warn_of_no_cache
from .pointers import POINTER

Decorator = Callable[[Callable[..., Any]], Any]

_KINDS = {"p": POINTER, "f": types.float64, "i": types.int64}
# Fused multiply-adds only: reordering sums or assuming finite values would change results.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}


def _hints(*names: str) -> dict[str, bool]:
    """Turn on those of numba's options for speed alone that it has. It does not promise them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: True for name in names if hasattr(CPUTargetOptions, name)}


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but pdespread's solvers work on raw memory and cannot run as "
        "plain Python. Unset NUMBA_DISABLE_JIT, and start Python again."
    )


def check_enabled() -> None:
    """Refuse to go on if numba's compiler is switched off."""
    if numba.config.DISABLE_JIT:
        _refuse()


def _jit(*, is_cached: bool = False, **options: Any) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Any:
        if numba.config.DISABLE_JIT:  # refused when called, as proofs and results need no solver
            return functools.wraps(function)(functools.partial(_refuse))
        compiled = numba.njit(**options)(function)
        return attach_cache(compiled, function) if is_cached else compiled

    return decorate


# Only compiled code can call these two. `inline` is built into its caller.
kernel = _jit(**_hints("no_cpython_wrapper", "no_cfunc_wrapper"), **_OPTIONS)
inline = _jit(**_hints("no_cpython_wrapper", "no_cfunc_wrapper", "forceinline"), **_OPTIONS)


def cached_jit(**options: Any) -> Decorator:
    """`numba.njit` with a disk cache, IEEE division and the interpreter lock released."""
    defaults = {"nogil": True, "error_model": "numpy", **_hints("no_cfunc_wrapper")}
    return _jit(is_cached=True, **(defaults | options))


def entry(kinds: str, result: str = "") -> Decorator:
    """Compile a function that solvers call by address. Kinds are p(ointer), f(loat) and i(nt)."""
    arguments, returned = tuple(_KINDS[kind] for kind in kinds), _KINDS.get(result, types.void)

    def decorate(function: Callable[..., Any]) -> Any:
        check_enabled()
        try:
            # `numba.cfunc` compiles at once, before it could be given our cache.
            from numba.core.ccallback import CFunc

            compiled = CFunc(function, (arguments, returned), locals={}, options=_OPTIONS)
            attach_cache(compiled, function).compile()
        except (ImportError, AttributeError, TypeError):
            compiled = numba.cfunc(returned(*arguments), **_OPTIONS)(function)
            warn_of_no_cache()
        return compiled

    return decorate
