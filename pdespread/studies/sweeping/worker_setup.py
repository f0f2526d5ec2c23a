"""What a worker process does first. It imports little, so that this happens at once."""

from __future__ import annotations

import gc
import os
import signal
import threading
import time
from contextlib import suppress

import psutil

_POOLS = ("NUMBA", "OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
ENVIRONMENT = {
    **{f"{pool}_NUM_THREADS": "1" for pool in _POOLS},
    "VECLIB_MAXIMUM_THREADS": "1",
    # Or a random.py in the current folder would stand in for Python's while the worker starts.
    "PYTHONSAFEPATH": "1",
    # loky would take the arrays of a large grid for a leak, and restart the worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
}
_SECONDS_BETWEEN_LOOKS = 0.2


def set_up(caller: int) -> None:
    """Leave Ctrl-C to the process `caller`, and end when it does, which loky's workers do not."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(caller,), daemon=True).start()
    gc.set_threshold(200_000)  # searching SymPy and numba for garbage slows their import


def _end_with(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        caller = psutil.Process(pid)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)
