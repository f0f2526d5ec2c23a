"""Decide when numba's threads may be used."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numba

from .core_contention import Crowding

# numba's fallback pool aborts the process when two callers enter it at once.
_pool = threading.Lock()
_pool_has_run = False
_is_crowded = Crowding()


@contextmanager
def parallel_region() -> Iterator[int]:
    """Yield the number of threads to use. With 1, call no function compiled as parallel."""
    global _pool_has_run
    if numba.config.NUMBA_NUM_THREADS == 1 or not _pool.acquire(blocking=False):
        yield 1
        return
    try:
        _pool_has_run = True
        threads = numba.get_num_threads()
        yield 1 if _is_crowded(threads) else threads
    finally:
        _pool.release()


def _close_pool_in_child() -> None:
    # GNU OpenMP aborts a forked child that uses the pool of its parent.
    if _pool_has_run:
        _pool.acquire(blocking=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_pool_in_child)
