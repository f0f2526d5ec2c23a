"""Drive the real window with the mouse and the keyboard."""

import math
import threading

import numpy as np
import pytest
from pytest import approx

pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
pytest.importorskip("pyqtgraph")
pytest.importorskip("pytestqt")

from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox

import pdespread as ps
from pdespread import cli
from pdespread.live.colours import QUARANTINE
from pdespread.live.window import Window
from pdespread.live.window.application import sharing_the_interpreter
from pdespread.plotting.style import EMPTY, SEA

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
CONTROL = Qt.KeyboardModifier.ControlModifier
Choice = QMessageBox.StandardButton
PATIENCE = 180_000  # ms; a cold cache on a busy machine


class User:
    def __init__(self, qtbot, scenario):
        self.bot, self.window = qtbot, Window(scenario)
        self.window.resize(1366, 768)
        self.window.show()
        self.settle()
        self.focus()

    @property
    def moment(self):
        return self.window.frame.moment

    def total(self, name):
        return self.moment.curves[name][-1]

    def wait(self, condition):
        self.bot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        self.wait(lambda: self.window.is_settled and not self.window.worker.running)
        self.bot.wait(25)

    def focus(self):
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)

    def click(self, button):
        self.bot.mouseClick(button, LEFT)
        self.settle()

    def press(self, key, modifier=Qt.KeyboardModifier.NoModifier):
        self.bot.keyClick(self.window, key, modifier)
        self.bot.wait(150)  # A button shows itself pressed for 100 ms before it acts.

    def stroke(self, tool, *points, button=LEFT):
        self.bot.mouseClick(self.window.toolbox.buttons[tool], LEFT)
        canvas = self.window.stage.canvas
        pixels = [canvas.position_of(*point).toPoint() for point in points]
        self.bot.mousePress(canvas.viewport(), button, pos=pixels[0])
        for pixel in pixels[1:]:
            self.bot.mouseMove(canvas.viewport(), pixel)
        self.bot.mouseRelease(canvas.viewport(), button, pos=pixels[-1])

    def draw(self, tool, *points, button=LEFT):
        self.stroke(tool, *points, button=button)
        self.settle()

    def type_into(self, box, text):
        self.bot.mouseClick(box, LEFT)
        self.bot.keyClick(box, Qt.Key.Key_A, CONTROL)
        self.bot.keyClicks(box, text)
        self.bot.keyClick(box, Qt.Key.Key_Return)

    def set(self, name, text):
        self.type_into(self.window.parameters.rows[name].box, text)
        self.settle()

    def run_fast(self):
        self.bot.keyClick(self.window.bar.speed_slider, Qt.Key.Key_End)
        self.click(self.window.bar.run)

    def dialog(self, kind):
        self.wait(lambda: any(each.isVisible() for each in self.window.findChildren(kind)))
        return next(each for each in self.window.findChildren(kind) if each.isVisible())

    def choose_file(self, path):
        self.type_into(self.dialog(QFileDialog).findChild(QLineEdit, "fileNameEdit"), str(path))
        self.bot.wait(25)

    def answer(self, choice):
        self.bot.mouseClick(self.dialog(QMessageBox).button(choice), LEFT)
        self.bot.wait(25)

    def colour_at(self, *point):
        canvas = self.window.stage.canvas
        return canvas.viewport().grab().toImage().pixelColor(canvas.position_of(*point).toPoint())


@pytest.fixture
def opening(qtbot):
    users = []
    with sharing_the_interpreter():
        yield lambda scenario: users.append(User(qtbot, scenario)) or users[-1]
        for user in users:
            user.window.worker.close()
            user.window.worker.join()
            user.window.deleteLater()


@pytest.fixture
def sick_town(town):
    """With cases everywhere, so that no click starts the clock."""
    return town.with_overrides({"initial.I": 1, "beta": 0, "d": 0})


def test_a_newcomer_starts_an_outbreak_and_fences_it_in(opening):
    user = opening(ps.load("sandbox", {"grid.cells": [32, 32]}))
    window, people = user.window, user.total("S")
    assert window.banner.text() == "Click the map to start an outbreak."
    user.stroke("outbreak", (36, 58))
    user.wait(lambda: user.moment.t > 1)
    assert "fence" in window.banner.text()
    user.click(window.bar.run)
    angles = np.linspace(0, 2 * np.pi, 30)
    user.draw("wall", *zip(36 + 25 * np.cos(angles), 58 + 25 * np.sin(angles), strict=True))
    user.run_fast()

    assert user.moment.t == 365
    assert "ends at time 365" in window.banner.text()
    x, y = np.meshgrid(*user.moment.scenario.grid.axes_coords, indexing="ij")
    distance, recovered = np.hypot(x - 36, y - 58), user.moment.data[3]
    assert recovered[distance < 20].min() > 100
    assert recovered[distance > 25].sum() < 1e-3
    assert window.stage.tiles[""].count == f"{people:,.0f}"


def test_a_zone_a_seed_and_a_slider_give_the_numbers_that_they_should(opening, sick_town):
    user = opening(sick_town)
    window = user.window
    user.draw("outbreak", (20.5, 3.5))  # The brush is narrower than a cell.
    assert user.moment.data[1, 20, 3] == 1 + 10
    assert user.total("I") == 384 + 10
    user.draw("quarantine", (4.5, 2), (4.5, 14))
    zone = window.frame.layers.quarantine
    assert np.flatnonzero(zone[:, 8]).tolist() == [3, 4, 5]

    slider = window.parameters.rows["gamma"].slider
    middle = slider.height() // 2
    handle = QPoint(6 + (slider.width() - 12) // 4, middle)
    user.bot.mousePress(slider, LEFT, pos=handle)
    for x in (handle.x() - 10, handle.x() - 20, -30):
        user.bot.mouseMove(slider, QPoint(x, middle))
    user.bot.mouseRelease(slider, LEFT, pos=QPoint(-30, middle))
    user.set("beta", "0,2")
    assert window.parameters.rows["gamma"].box.text() == "0"
    user.run_fast()

    def logistic(beta):
        return 101 / (1 + 100 * math.exp(-40 * beta))

    assert user.moment.data[1][zone] == approx(logistic(0.3 * 0.2), rel=1e-6)
    assert user.moment.data[1, 12, 8] == approx(logistic(0.2), rel=1e-6)
    infected = user.moment.data[1].sum()
    assert window.stage.tiles["I"].count == f"{infected:,.0f}"
    assert window.stage.tiles["I"].share == f"{infected / (384 * 101):.1%}"

    for _ in range(2):  # The whole drag is one step.
        user.press(Qt.Key.Key_Z, CONTROL)
        user.settle()
    assert (window.parameters.rows["gamma"].box.text(), user.moment.t) == ("0.1", 0)
    assert window.frame.layers.quarantine.any()


def test_an_interactive_run_replays_to_the_same_totals(opening, town, tmp_path, replay):
    user = opening(town)
    window = user.window
    user.bot.keyClick(window.bar.speed_slider, Qt.Key.Key_Right)
    user.stroke("outbreak", (6, 8))
    for act in (
        lambda: user.stroke("quarantine", (2, 12), (10, 12)),
        lambda: user.bot.keyClick(window.parameters.rows["beta"].slider, Qt.Key.Key_PageUp),
        lambda: user.stroke("wall", (12, 0), (13, 16)),
        lambda: user.stroke("road", (2, 3), (22, 3)),
        lambda: user.stroke("people", (18, 8)),
        lambda: user.stroke("wall", (12, 3), button=RIGHT),
        lambda: user.press(Qt.Key.Key_Q),
        lambda: user.stroke("erase", (20, 3)),
        lambda: None,
    ):
        start = user.moment.t
        user.wait(lambda start=start: user.moment.t > start + 0.3)
        act()
    user.click(window.bar.save)
    user.choose_file(tmp_path / "mine")
    user.settle()

    saved = ps.load(tmp_path / "mine.toml")
    assert len(saved.event_times) == 8
    assert not window.isWindowModified()
    assert replay(tmp_path / "mine.toml")["total"] == approx(
        {name: user.total(name) for name in "SIR"}, rel=1e-6
    )


def test_north_is_up_and_borders_show_while_the_quarantine_is_on(opening, sick_town):
    user = opening(sick_town.with_overrides({"grid.mask": "y < 12 or x > 4"}))
    canvas = user.window.stage.canvas
    assert canvas.position_of(2, 14).y() < canvas.position_of(2, 2).y()
    user.click(user.window.stage.tiles["R"])
    assert (user.colour_at(2, 14), user.colour_at(2, 2)) == (QColor(SEA), QColor(EMPTY))
    user.draw("outbreak", (2, 14))
    assert "Nobody lives there" in user.window.banner.text()

    user.draw("quarantine", (12.5, 0), (12.5, 16))
    assert user.colour_at(11, 8) == QColor(QUARANTINE)
    user.click(user.window.bar.quarantine)
    assert user.window.bar.quarantine.text() == "Quarantine off"
    assert user.colour_at(11, 8) != QColor(QUARANTINE)
    assert user.colour_at(12.5, 8) == QColor(EMPTY)


def test_the_brush_has_a_size_and_escape_drops_a_stroke(opening, sick_town):
    user = opening(sick_town)
    user.press(Qt.Key.Key_5)
    assert user.window.toolbox.tool == "people"
    user.bot.keyClick(user.window.toolbox.brush, Qt.Key.Key_End)
    user.draw("people", (12, 8))
    x, y = np.meshgrid(np.arange(0.5, 24), np.arange(0.5, 16))
    assert user.total("S") == 38400 + 100 * (np.hypot(x - 12, y - 8) < 24 / 5).sum()

    viewport, people = user.window.stage.canvas.viewport(), user.total("S")
    user.bot.mousePress(viewport, LEFT)
    user.press(Qt.Key.Key_Escape)
    user.bot.mouseRelease(viewport, LEFT)
    user.settle()
    assert user.total("S") == people


def test_step_reset_ghosts_and_exports_in_1d(opening, line, tmp_path):
    user = opening(line)
    window, chart = user.window, user.window.stage.charts[0]
    for _ in range(3):
        user.click(window.bar.step)
    assert user.moment.t == 0.3
    assert user.total("I") == approx(10 * math.exp(-0.03), rel=1e-6)
    user.draw("people", (1.5,), (3.5,))
    assert np.flatnonzero(user.moment.data[0] > 4).tolist() == [1, 2, 3]
    user.run_fast()
    user.click(window.bar.reset)
    assert (user.moment.t, user.total("I"), user.total("S")) == (0, 10, 20 + 3 * 3)
    ((_, ghost),) = chart.ghost_lines
    times, infected = ghost.getData()
    assert times[-1] == 20
    assert infected == approx(10 * np.exp(-0.1 * times), rel=1e-6)

    for key, name in ((Qt.Key.Key_E, "curves.csv"), (Qt.Key.Key_P, "picture.png")):
        user.press(key, CONTROL)
        user.choose_file(tmp_path / name)
        user.settle()
        user.focus()
    assert (tmp_path / "curves.csv").read_text().splitlines()[-1] == "2,0.0,29.0,10.0"
    assert QImage(str(tmp_path / "picture.png")).size() == window.stage.size()
    user.click(window.stage.clear_ghosts)
    assert not chart.ghost_lines


@pytest.mark.parametrize(
    ("text", "words"), [("-1", "negative"), ("fast", "not a number"), ("1,500", "could mean")]
)
def test_an_invalid_value_pauses_with_a_message_and_keeps_the_state(opening, line, text, words):
    user = opening(line)
    user.press(Qt.Key.Key_Space)
    user.wait(lambda: user.moment.t > 0)
    user.set("d", text)
    assert user.window.banner.is_error
    assert words in user.window.banner.text()
    assert (user.window.bar.run.text(), user.window.parameters.rows["d"].box.text()) == ("Run", "0")
    assert user.total("I") == approx(10 * math.exp(-0.1 * user.moment.t), rel=1e-6)


def test_a_blow_up_pauses_and_the_run_can_go_on(opening, line):
    user = opening(line.with_values(gamma=0))
    user.set("growth", "0.45")
    user.run_fast()
    t = user.moment.t
    assert "Cannot step past t = 2.222" in user.window.banner.text()
    assert user.total("I") == approx(10 / (1 - 0.45 * t), rel=1e-3)
    user.set("growth", "0")
    user.click(user.window.bar.run)
    assert (user.moment.t, user.window.banner.is_error) == (20, False)


def test_the_window_answers_while_the_worker_is_busy(opening, sick_town):
    user, release = opening(sick_town), threading.Event()
    user.window.submit(lambda session: release.wait(PATIENCE / 1000))
    before = user.colour_at(12.5, 8)
    try:
        user.stroke("wall", (12.5, 0), (12.5, 16))
        assert user.colour_at(12.5, 8).lightness() < before.lightness() - 40
        assert not user.window.frame.layers.walls.any()
        assert user.window.has_unsaved_work
    finally:
        release.set()
    user.settle()
    assert user.window.frame.layers.walls.sum() == 16


def test_closing_asks_only_when_work_would_be_lost(opening, sick_town, tmp_path):
    assert opening(sick_town).window.close()
    user = opening(sick_town)
    user.draw("wall", (12, 8))
    assert not user.window.close()
    user.answer(Choice.Cancel)
    assert user.window.isVisible()
    assert not user.window.close()
    user.answer(Choice.Save)
    user.choose_file(tmp_path / "kept.toml")
    user.wait(lambda: not user.window.isVisible())
    assert not ps.load(tmp_path / "kept.toml").mask.all()


def test_opening_another_scenario_asks_first_and_survives_a_bad_file(
    opening, sick_town, line, tmp_path
):
    user = opening(sick_town)
    user.draw("wall", (12, 8))
    (tmp_path / "bad.toml").write_text("[model\n")
    for name in ("bad.toml", "line.toml"):
        assert user.window.frame.layers.walls.any()
        user.press(Qt.Key.Key_O, CONTROL)
        user.choose_file(tmp_path / name)
        user.answer(Choice.Discard)
        user.settle()
        user.focus()
        assert ("not valid TOML" in user.window.banner.text()) == (name == "bad.toml")
    assert list(user.window.parameters.rows) == ["beta", "gamma", "growth", "d", "start"]
    assert (user.total("I"), user.window.name) == (10, "line")
    presets = {action.text() for action in user.window.bar.open.menu().actions()}
    assert presets > set(ps.catalog.scenarios())


def test_the_window_adds_up_groups_or_shows_the_chosen_ones(opening, ages):
    user = opening(ages)
    stage = user.window.stage
    assert stage.tiles["S"].count == f"{100 * 24 * 16:,}"
    stage.group_boxes["age"].setCurrentText("age <b>adult")
    assert stage.tiles["S"].count == f"{70 * 24 * 16:,}"
    stage.group_boxes["dose"].setCurrentText("dose yes")
    assert stage.tiles["S"].count == f"{20 * 24 * 16:,}"

    user.set("C", "1.5")
    user.window.submit(lambda session: (session.seed((6, 8), radius=2), session.advance(10)))
    user.settle()
    expected = user.moment.data[1, 1, 1].sum()
    assert 0 < expected < user.total("I") / 4
    assert stage.charts[0].lines["I"].getData()[1][-1] == approx(expected)
    user.click(user.window.bar.reset)
    assert stage.charts[0].ghost_lines[0][1].getData()[1][-1] == approx(expected)
    stage.group_boxes["dose"].setCurrentIndex(0)
    ghost = user.moment.ghosts[0]["I[<b>adult]"][-1]
    assert stage.charts[0].ghost_lines[0][1].getData()[1][-1] == approx(ghost)


def test_the_command_opens_a_scenario_with_its_overrides(qtbot, line, tmp_path, capsys):
    seen, timer = [], QTimer()

    def look_and_close():
        for window in QApplication.topLevelWidgets():
            if isinstance(window, Window) and window.isVisible() and window.frame:
                seen.append(window.parameters.rows["gamma"].box.text())
                window.close()

    timer.timeout.connect(look_and_close)
    timer.start(20)
    assert cli.main(["live", tmp_path / "line.toml", "--set", "gamma=0.7"]) == 0
    assert seen == ["0.7"]
    assert cli.main(["live", tmp_path / "line.toml", "--set", "d=-1"]) == 2
    assert "negative" in capsys.readouterr().err
