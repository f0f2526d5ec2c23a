"""Collect the warnings of one run among many, and show a progress bar."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import PdespreadWarning

# Python's warning filters belong to the whole process, and a Dask worker has several threads.
_lock = threading.Lock()
_listeners: dict[int, list[str]] = {}
_installed = ExitStack()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that receives this thread's `PdespreadWarning`s, in place of the user."""
    thread, heard = threading.get_ident(), list[str]()
    with _lock:
        if not _listeners:
            _install()
        outer, _listeners[thread] = _listeners.get(thread), heard
    try:
        yield heard
    finally:
        with _lock:
            del _listeners[thread]
            if outer is not None:
                _listeners[thread] = outer
            if not _listeners:
                _installed.close()


def _install() -> None:
    _installed.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", PdespreadWarning)
    show = warnings.showwarning

    def route(message: Any, category: type[Warning], *where: Any, **options: Any) -> None:
        heard = _listeners.get(threading.get_ident())
        if heard is None or not issubclass(category, PdespreadWarning):
            show(message, category, *where, **options)
        elif str(message) not in heard:
            heard.append(str(message))

    warnings.showwarning = route


def shows_progress(show: bool | None) -> bool:
    """Say whether to show progress. By default it shows on a terminal and in a notebook."""
    return bool(show or (show is None and (sys.stderr.isatty() or "ipykernel" in sys.modules)))


@contextmanager
def progress_bar(show: bool | None, **options: Any) -> Iterator[Any]:
    """Yield a bar, or None where progress is not shown."""
    if not shows_progress(show):
        yield None
        return
    from tqdm import tqdm

    with tqdm(leave=bool(show), delay=0 if show else 0.5, **options) as bar:
        yield bar
