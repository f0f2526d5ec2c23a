"""Record what computed a run."""

from __future__ import annotations

import datetime
import platform
import sys

from ..version import __version__


def software() -> dict[str, str]:
    """Return the versions of pdespread, Python and the numerical libraries that are loaded."""
    versions = {"pdespread": __version__, "python": platform.python_version()}
    for module in ("pde", "numba", "numpy", "scipy", "sympy"):
        if module in sys.modules:
            versions[module] = getattr(sys.modules[module], "__version__", "unknown")
    return versions


def history() -> str:
    """Return the line of CF's `history` for a run that starts at this moment."""
    moment = datetime.datetime.now(datetime.UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%SZ} Started by pdespread {__version__}."
