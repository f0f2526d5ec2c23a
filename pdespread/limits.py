"""Limits on the size of input. Anything past one is refused before work starts."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path

from .errors import InputError

MAX_CASES = 64
MAX_CELLS = 50_000_000
MAX_CHAIN = 200
MAX_COMPARTMENTS = 64
MAX_EXPRESSION_CHARACTERS = 10_000
MAX_EXPRESSION_NODES = 2_000
MAX_EXPRESSION_DEPTH = 60
MAX_FIXED_STEPS = 1_000_000_000
MAX_FRAMES = 1_000_000
MAX_GROUPS = 256

_ALWAYS_FITS = 2**24
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    """Return the bytes that this process can still expect to get.

    That is the least of the machine's free memory, a container's limit, and what is left of the
    process's address space (`ulimit -v`), which batch systems often limit.
    """
    import psutil

    bounds = [int(psutil.virtual_memory().available)]
    with suppress(OSError, ValueError):
        bounds.append(int(_CONTAINER_LIMIT.read_text()))
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            bounds.append(max(0, limit - psutil.Process().memory_info().vms))
    return min(bounds)


def check_memory(size: float, what: str, mend: str = "Use fewer cells.") -> None:
    """Refuse `what` if its `size` in bytes does not fit in memory."""
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise InputError(
            f"{what} needs {size / 2**30:,.1f} GiB of memory, and "
            f"{available / 2**30:,.1f} GiB is available. {mend}"
        )


def check_cells(cells: int) -> None:
    """Refuse a grid with too many cells."""
    if cells > MAX_CELLS:
        raise InputError(
            f"The grid has {cells:,} cells, and the limit is {MAX_CELLS:,}. Use a coarser grid."
        )
