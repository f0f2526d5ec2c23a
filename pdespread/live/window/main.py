"""The window: it passes what the user does to the worker, and shows the worker's frames."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QKeySequence, QPixmap, QShortcut
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from ...scenario import Scenario
from ..brush import cell_at
from ..frame import Frame
from ..session import Session
from ..worker import Job, Worker
from . import theme
from .banner import Banner, has_cases, next_step
from .files import Files
from .icons import icon
from .parameters import Parameters
from .stage import Stage
from .toolbox import TOOLS, Action, Toolbox
from .topbar import TopBar

_BUSY_POLL, _IDLE_POLL = 5, 20  # milliseconds


class Window(QWidget):
    """Nothing here computes or waits. `stage` and `toolbox` exist once `frame` does."""

    closed = Signal()
    stage: Stage
    toolbox: Toolbox

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self.setStyleSheet(theme.STYLE_SHEET)
        self.setWindowIcon(icon("outbreak"))
        self.setWindowTitle("pdespread")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.frame: Frame | None = None
        self.name = "scenario"
        self.worker = Worker()
        self.opening = self.worker.open(lambda: scenario)
        self._awaited: list[tuple[Job, Callable[[], object] | None]] = []
        self._may_close = False
        self.bar, self.banner, self.parameters = TopBar(), Banner(), Parameters()
        self.files = Files(self)
        self._lay_out()
        self._connect()
        self.setFocus()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_BUSY_POLL)

    @property
    def is_settled(self) -> bool:
        """Whether all that the user has done is on the screen."""
        worker = self.worker
        is_busy = self._awaited or worker.has_jobs or worker.is_stepping or worker.notices
        return not is_busy and self.frame is worker.frame

    @property
    def has_unsaved_work(self) -> bool:
        """Whether closing would lose edits, counting those still on their way."""
        is_waiting = any(not job.is_done for job, _ in self._awaited)
        return is_waiting or bool(self.worker.frame and self.worker.frame.unsaved)

    def submit(
        self, action: Action, *, key: str | None = None, then: Callable[[], object] | None = None
    ) -> None:
        """Have the worker do something, and call `then` if that succeeds."""
        if self.frame:
            self.tell("")
            self._awaited.append((self.worker.submit(action, key), then))

    def go_back(self, action: Action) -> None:
        """Pause, and do something that takes the run to another time."""
        self.worker.pause()
        self.submit(action)

    def tell(self, message: str, is_error: bool = False) -> None:
        """Show a message above the map. An error pauses the run."""
        if is_error:
            self.worker.pause()
            message = f"Paused. {message}"
        self.banner.tell(message, is_error)

    def picture(self) -> QPixmap:
        """Return the maps and the charts as they are now, with the time."""
        if self.frame is None:
            return self.grab()
        self.stage.show_frame(self.frame, whole=True)
        self.stage.readout.setText(f"{self.name}: {self.bar.clock.text()}")
        return self.stage.grab()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.has_unsaved_work and not self._may_close:
            event.ignore()
            self.files.if_nothing_is_lost(self._close_anyway)
            return
        self._timer.stop()
        self.worker.close()
        self.closed.emit()

    def _close_anyway(self) -> None:
        self._may_close = True
        QTimer.singleShot(0, self.close)

    def _lay_out(self) -> None:
        self._middle, self._row, column = QVBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        centre = QFrame()
        centre.setObjectName("stage")
        centre.setLayout(self._middle)
        self._middle.setContentsMargins(8, 8, 8, 0)
        self._middle.addWidget(self.banner, 0, Qt.AlignmentFlag.AlignTop)
        self._row.addWidget(centre, 1)
        self._row.addWidget(self.parameters)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.bar)
        column.addLayout(self._row, 1)

    def _connect(self) -> None:
        bar = self.bar
        bar.run.clicked.connect(self._run_or_pause)
        bar.step.clicked.connect(self._step)
        bar.reset.clicked.connect(lambda: self.go_back(Session.reset))
        bar.undo.clicked.connect(lambda: self.go_back(Session.undo))
        bar.redo.clicked.connect(lambda: self.go_back(Session.redo))
        bar.quarantine.clicked.connect(self._switch_quarantine)
        bar.speed_slider.valueChanged.connect(lambda: setattr(self.worker, "speed", bar.speed))
        self.parameters.changed.connect(self._set_parameter)
        self.parameters.refused.connect(lambda message: self.tell(message, True))
        for keys, act in (
            ("[", lambda: self.toolbox.brush.setValue(self.toolbox.brush.value() - 5)),
            ("]", lambda: self.toolbox.brush.setValue(self.toolbox.brush.value() + 5)),
            ("Esc", lambda: self.stage.canvas.cancel_stroke()),
        ):
            QShortcut(QKeySequence(keys), self).activated.connect(
                lambda act=act: self.frame and act()
            )

    def _set_stage(self, frame: Frame) -> None:
        """Make the parts that depend on the scenario."""
        for old in (self.stage, self.toolbox) if self.frame else ():
            old.hide()
            old.deleteLater()
        self.stage, self.toolbox = Stage(frame), Toolbox(frame)
        self._middle.addWidget(self.stage, 1)
        self._row.insertWidget(0, self.toolbox)
        self.stage.canvas.pressed.connect(lambda: setattr(self.worker, "holding", True))
        self.stage.canvas.drawn.connect(self._draw)
        self.stage.clear_ghosts.clicked.connect(lambda: self.submit(Session.clear_ghosts))
        self.toolbox.changed.connect(self._take_tool)
        self.toolbox.adjusted.connect(self.submit)
        self._take_tool()
        self.name = Path(frame.moment.scenario.plan.name).stem or "scenario"
        self.setWindowTitle(f"{self.name}[*] – pdespread")

    def _refresh(self) -> None:
        worker = self.worker
        # The frame is read last, so that it holds the outcome of whatever is seen to be done.
        done = [each for each in self._awaited if each[0].is_done]
        is_idle, running, frame = not worker.has_jobs, worker.running, worker.frame
        if frame:
            self._show(frame, is_idle=is_idle, running=running)
        elif self.opening.error:
            self.close()
        for job, then in done:
            self._awaited.remove((job, then))
            if then and job.error is None:
                then()
        while worker.notices:
            self.tell(*worker.notices.popleft())
        self.bar.show_running(worker.running)
        hint = next_step(frame, self.toolbox.tool, worker.running) if frame else ""
        hint += " Time waits while you draw." * (worker.holding and worker.running)
        self.banner.refresh(worker.activity, hint)
        interval = _IDLE_POLL if is_idle and not running else _BUSY_POLL
        if interval != self._timer.interval():
            self._timer.setInterval(interval)

    def _show(self, frame: Frame, *, is_idle: bool, running: bool) -> None:
        last = self.frame
        if last is None or frame.setup is not last.setup:
            self._set_stage(frame)
            self.parameters.show_frame(frame)
        self.frame = frame
        self.worker.holding = self.stage.canvas.is_drawing
        running = running and not self.worker.holding
        if frame is not last or not running:
            self.stage.show_frame(frame, whole=is_idle and not running)
        if frame is not last:
            self.bar.show_frame(frame)
            self.setWindowModified(frame.unsaved)
        if is_idle:
            self.stage.canvas.drop_sketches()
            self.parameters.show_frame(frame)
            self.toolbox.show_frame(frame)

    def _run_or_pause(self) -> None:
        self.tell("")
        if self.worker.running:
            self.worker.pause()
        else:
            self.worker.running = True

    def _step(self) -> None:
        if self.frame:
            self.tell("")
            self.worker.step()

    def _switch_quarantine(self) -> None:
        on = not self.bar.is_quarantine_on
        self.submit(lambda session: session.switch_quarantine(on))

    def _set_parameter(self, name: str, value: float, continues: bool) -> None:
        key = f"{name} {continues}"
        self.submit(lambda session: session._set({name: value}, continues=continues), key=key)

    def _take_tool(self) -> None:
        canvas, toolbox = self.stage.canvas, self.toolbox
        canvas.radius, canvas.ink = toolbox.radius, TOOLS[toolbox.tool].ink
        canvas.is_stamp = toolbox.tool == "outbreak"
        self.tell("")

    def _draw(self, points: list[tuple[float, ...]], erases: bool) -> None:
        frame, action = self.frame, self.toolbox.action(points, erases)
        if frame is None or action is None:
            return
        if self.toolbox.tool != "outbreak":
            self.submit(action)
            return
        cell = cell_at(frame.moment.scenario.grid, points[-1])
        if cell is None or not frame.layers.open[cell]:
            self.tell("Nobody lives there. Click where there are people.")
        elif has_cases(frame) or self.worker.running:
            self.submit(action)
        else:  # The first outbreak needs no second click to get going.
            self.submit(action, then=lambda: setattr(self.worker, "running", True))
