"""Install the system libraries that Qt needs, if they are missing and this user may.

Without them, the tests of the live window skip. On Windows and macOS, PySide6 brings all it needs.
"""

import importlib
import os
import shutil
import subprocess
import sys

PACKAGES = "libegl1 libgl1 libxkbcommon0 libdbus-1-3 libfontconfig1 libglib2.0-0 fonts-dejavu-core"


def install() -> bool:
    if sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("apt-get"):
        return False
    quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    steps = (["update", "-qq"], ["install", "-y", "-qq", *PACKAGES.split()])
    return all(subprocess.call(["apt-get", *step], env=quiet) == 0 for step in steps)


try:
    importlib.import_module("PySide6.QtWidgets")
except ImportError:
    if not install():
        print("Qt does not load, so the window's tests will skip.")
        print(f"On Debian or Ubuntu, install: {PACKAGES}")
