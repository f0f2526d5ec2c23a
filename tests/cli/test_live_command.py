import os
import subprocess
import sys
from pathlib import Path

import pytest

from pdespread import cli

linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


@linux
def test_with_no_display_the_command_names_run_and_plot(monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert cli.main(["live"]) == 2
    message = capsys.readouterr().err
    assert "no display" in message
    assert "pdespread run" in message
    assert "pdespread plot" in message


@pytest.mark.parametrize(
    ("module", "mend"), [("PySide6", 'pip install ".[live]"'), ("PySide6.QtWidgets", "apt-get")]
)
def test_what_is_missing_comes_with_its_install_command(monkeypatch, capsys, module, mend):
    if module != "PySide6":
        pytest.importorskip("PySide6", exc_type=ImportError)
    monkeypatch.setitem(sys.modules, module, None)
    assert cli.main(["live"]) == 2
    assert mend in capsys.readouterr().err


@linux
def test_a_platform_that_qt_cannot_start_is_a_message_and_not_an_abort():
    pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
    done = subprocess.run(
        [sys.executable, "-m", "pdespread", "live"],
        env=os.environ | {"QT_QPA_PLATFORM": "none-such"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.startswith("error: There is no display")
    assert "QT_QPA_PLATFORM=none-such" in done.stderr


def test_the_windows_tests_skip_where_qt_does_not_load(tmp_path):
    broken = tmp_path / "PySide6"
    broken.mkdir()
    (broken / "__init__.py").touch()
    (broken / "QtCore.py").touch()
    (broken / "QtWidgets.py").write_text("raise ImportError('libEGL.so.1 is missing')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    tests = Path(__file__).parents[1] / "live" / "window" / "test_live_window.py"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", str(tests)],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert "1 skipped" in done.stdout
    assert "libEGL.so.1 is missing" in done.stdout
