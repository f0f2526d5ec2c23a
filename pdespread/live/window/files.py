"""Open, save and export, and ask before unsaved work is lost."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from PySide6.QtCore import QBuffer, Qt
from PySide6.QtGui import QKeySequence, QPixmap
from PySide6.QtWidgets import QFileDialog, QMessageBox

from ... import catalog
from ...files import new_file
from ...scenario import load
from ..session import Session
from ..worker import Worker
from .toolbox import Action
from .topbar import TopBar

_Choice = QMessageBox.StandardButton


class Owner(Protocol):
    """What `Files` asks of the window."""

    name: str
    bar: TopBar
    worker: Worker

    @property
    def has_unsaved_work(self) -> bool: ...

    def submit(self, action: Action, *, then: Callable[[], object] | None = None) -> None: ...

    def go_back(self, action: Action) -> None: ...

    def tell(self, message: str) -> None: ...

    def picture(self) -> QPixmap: ...


class Files:
    """The window's dealings with files. No dialog stops the run or the window's clock."""

    def __init__(self, window: Owner) -> None:
        self._window, self._folder = window, Path.cwd()
        bar = window.bar
        bar.save.clicked.connect(lambda: self.save())
        menu = bar.open.menu()
        menu.addAction("Scenario file…", QKeySequence.StandardKey.Open, self._choose_scenario)
        menu.addAction("Start over", QKeySequence("Ctrl+R"), lambda: window.go_back(Session.revert))
        menu.addSeparator()
        menu.setToolTipsVisible(True)
        for name, path in catalog.scenarios().items():
            preset = menu.addAction(name, self._opener(name))
            preset.setToolTip(path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
        menu = bar.export.menu()
        menu.addAction("Curves as CSV…", QKeySequence("Ctrl+E"), self._export_curves)
        menu.addAction("Picture as PNG…", QKeySequence("Ctrl+P"), self._export_picture)

    def save(self, then: Callable[[], object] | None = None) -> None:
        """Ask for a file, and save the run up to now in it."""
        self._write("Save the run", "toml", lambda s, path: s.save(path, force=True), then)

    def if_nothing_is_lost(self, proceed: Callable[[], object]) -> None:
        """Proceed, once any unsaved work has been saved or given up."""
        window = self._window
        if not window.has_unsaved_work:
            proceed()
            return
        if window.bar.window().findChild(QMessageBox):
            return
        window.worker.pause()
        choices = _Choice.Save | _Choice.Discard | _Choice.Cancel
        text = "Save what you have drawn and changed?"
        parent = window.bar.window()
        box = QMessageBox(QMessageBox.Icon.Question, "Unsaved work", text, choices, parent)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setDefaultButton(_Choice.Save)
        box.button(_Choice.Save).clicked.connect(lambda: self.save(proceed))
        box.button(_Choice.Discard).clicked.connect(lambda: proceed())
        box.open()

    def _opener(self, source: str) -> Callable[[], None]:
        return lambda: self._open(source)

    def _open(self, source: str) -> None:
        self.if_nothing_is_lost(lambda: self._window.worker.open(lambda: load(source)))

    def _choose_scenario(self) -> None:
        dialog = self._dialog("Open a scenario", "toml", lambda path: self._open(str(path)))
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.open()

    def _export_curves(self) -> None:
        self._write("Export the curves", "csv", lambda s, path: s.export_curves(path, force=True))

    def _export_picture(self) -> None:
        buffer = QBuffer()
        self._window.picture().save(buffer, "PNG")
        content = bytes(buffer.data().data())

        def write(_: Session, path: Path) -> None:
            with new_file(path, force=True) as draft:
                draft.write_bytes(content)

        self._write("Export a picture", "png", write)

    def _write(
        self,
        caption: str,
        suffix: str,
        write: Callable[[Session, Path], None],
        then: Callable[[], object] | None = None,
    ) -> None:
        """The dialog asks before it gives the name of a file that exists."""
        window = self._window

        def chosen(path: Path) -> None:
            def done() -> None:
                replay = f" Replay it with: pdespread run {path.name}" * (suffix == "toml")
                window.tell(f"Saved {path}.{replay}")
                if then:
                    then()

            window.submit(lambda session: write(session, path), then=done)

        window.worker.pause()
        dialog = self._dialog(caption, suffix, chosen)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(suffix)
        dialog.selectFile(f"{window.name.removesuffix('-live')}-live.{suffix}")
        dialog.open()

    def _dialog(self, caption: str, suffix: str, chosen: Callable[[Path], None]) -> QFileDialog:
        def remember(name: str) -> None:
            self._folder = Path(name).parent
            chosen(Path(name))

        kinds = f"{suffix.upper()} files (*.{suffix});;All files (*)"
        dialog = QFileDialog(self._window.bar.window(), caption, str(self._folder), kinds)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(remember)
        return dialog
