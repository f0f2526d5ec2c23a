"""Open the window, or say why it cannot open here."""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, require

if TYPE_CHECKING:
    from ..scenario import Scenario

_INSTEAD = (
    "Without a window, `pdespread run SCENARIO --out run.nc` computes a run "
    "and `pdespread plot run.nc` draws it."
)
_PACKAGES = (
    "libegl1 libgl1 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0 libxcb-xkb1"
)
_PROBE = "from PySide6.QtGui import QGuiApplication; QGuiApplication([])"
_PROBE_SECONDS = 60


def show(scenario: Scenario | str | os.PathLike[str] | None = None) -> None:
    """Open the live window on a scenario, its file or its name, and return when it is closed.

    Args:
        scenario: A scenario, its file, or its name in the catalog. By default the window opens
            on its sandbox.

    Raises:
        InputError: If the scenario is invalid, or there is no display, or the `live` extra or a
            system library that Qt needs is missing.
    """
    check_display()
    from ..scenario import Scenario, load
    from .session import SANDBOX
    from .window import run_window

    run_window(scenario if isinstance(scenario, Scenario) else load(scenario or SANDBOX))


def check_display() -> None:
    """Raise `InputError` where Qt would abort the whole process."""
    settings = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, settings)):
        raise InputError(f"There is no display to open the window on. {_INSTEAD}")
    require("PySide6", "live")
    try:
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        raise _lacks_library(error) from None
    require("pyqtgraph", "live")
    if QApplication.instance() is None and sys.platform not in ("win32", "darwin"):
        _probe()


def _probe() -> None:
    """Start Qt in another process, since it has no way to fail but to abort."""
    quiet = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", quiet + _PROBE],
            capture_output=True,
            timeout=_PROBE_SECONDS,
        )
        if probe.returncode == 0:
            return
    except subprocess.TimeoutExpired:
        pass
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if platform == "xcb" or (not platform and os.environ.get("DISPLAY")):
        from PySide6.QtCore import QLibraryInfo

        plugins = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath))
        try:
            ctypes.CDLL(str(plugins / "platforms" / "libqxcb.so"))
        except OSError as error:
            raise _lacks_library(error) from None
    names = ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY")
    settings = ", ".join(f"{name}={os.environ[name]}" for name in names if os.environ.get(name))
    raise InputError(f"There is no display that Qt can open with {settings}. {_INSTEAD}")


def _lacks_library(error: Exception) -> InputError:
    return InputError(
        f"Qt needs a system library that is missing ({error}). On Debian or Ubuntu, run: "
        f"sudo apt-get install {_PACKAGES}\n{_INSTEAD}"
    )
