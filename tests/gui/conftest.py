import contextlib
import math
import sys
import threading
import time
from pathlib import Path

import pytest
from qtpy import QtWidgets as W
from qtpy.QtCore import QCoreApplication, QEvent, QLocale, Qt, QTimer
from qtpy.QtGui import QDesktopServices
from screen import changes, described, fixed_font, menu_lines

from gui.app import application
from gui.session import Session
from gui.window import MainWindow
from rig import Rig, State
from rig.errors import EXPECTED_ERRORS, ApparatusError

# A busy machine stretches the clock, but not the processor time that the app has had.
PATIENCE_S, PATIENCE_CPU_S = 60, 15


@pytest.fixture(scope="session")
def qapp():
    return application()


class User:
    """Works the window as a person does: by what is visible and enabled."""

    def __init__(self, qtbot):
        self.qtbot, self.window = qtbot, None
        self.windows = []

    def launch(self, *arguments, **options):
        if self.window:
            self.window.close()
        self.window = window = MainWindow(*arguments, **options)
        self.session, self.header, self.footer = window.session, window.header, window.footer
        self.windows.append(window)
        window.resize(1366, 700)
        window.show()
        return window

    def wait(self, condition):
        """For as long as some task makes progress."""
        progress = None
        while not condition():
            if (now := [(task, task.step, task.done) for task in self.session.tasks]) != progress:
                progress, since, cpu_since = now, time.monotonic(), time.process_time()
            stalled = time.monotonic() - since > PATIENCE_S and time.process_time() - cpu_since > PATIENCE_CPU_S
            assert not stalled, self.texts()
            self.qtbot.wait(10)

    def texts(self):
        banners = self.header.alarm, self.header.trip, self.footer.message, self.footer.question, self.footer.cautions
        return [self.header.state.text(), *(each.text for each in banners)]

    def idle(self):
        self.wait(lambda: not self.session.tasks)
        self.session.refresh()

    def told(self, words):
        self.wait(lambda: words in self.footer.message.text)

    def go(self, title):
        self.window.go_to(title)
        self.session.refresh()
        return self.window.views[title]

    def make_detectors(self):
        view = self.go("Design")
        view.pages.setCurrentIndex(1)
        return view

    def press(self, text, inside=None):
        def usable():
            buttons = (inside or self.window).findChildren(W.QAbstractButton)
            return [
                b for b in buttons if b.text().replace("&", "").startswith(text) and b.isVisible() and b.isEnabled()
            ]

        self.wait(usable)
        self.header.stop.setFocus(Qt.FocusReason.OtherFocusReason)
        usable()[0].click()

    def type(self, field, text):
        self.wait(lambda: field.isEnabled() and field.isVisible())
        field.clear()
        self.qtbot.keyClicks(field, text)

    def choose(self, menu, text):
        menu.aboutToShow.emit()
        next(each for each in menu.actions() if each.text().startswith(text)).trigger()
        menu.hide()

    def pick(self, path):
        (dialog,) = (each for each in self.window.findChildren(W.QFileDialog) if each.isVisible())
        dialog.findChild(W.QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def follow_through(self):
        """Agree to whatever a procedure asks, until it ends."""
        while self.session.tasks:
            self.wait(lambda: self.footer.go_on.isEnabled() or self.footer.prompt.text or not self.session.tasks)
            self.footer.go_on.click()
            if self.footer.prompt.text:
                self.footer.prompt.findChild(W.QPushButton).click()
            self.qtbot.wait(20)
            self.session.refresh()
        assert self.footer.message.tone != "error" or not self.footer.message.text, self.texts()

    def add_apparatus(self, url, name="lab"):
        view = self.go("Connect")
        view.name.setText(name)
        self.press("Add", view)
        self.idle()
        (view.port.serial if url.startswith("rtu:") else view.port.network).click()
        view.port.device.setCurrentText(url)
        view.port.host.setText(url)
        return view

    def connect(self, url, profile="dts200"):
        view = self.add_apparatus(url)
        view.use_profile(profile)
        self.press("Connect", view)
        self.idle()

    def fast(self):
        self.wait(lambda: self.session.state == State.RUNNING and not self.session.tasks)
        self.header.speed.setCurrentText("200× real time")


@pytest.fixture
def newcomer(qtbot, request):
    """Has not opened the app yet."""
    person = Onlooker(qtbot) if "onlooker" in request.fixturenames else User(qtbot)
    yield person
    if person.window:
        person.window.close()
    # PyQt can fail to make a widget if the garbage collector destroys an old window just then.
    for window in person.windows:
        window.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def user(newcomer):
    newcomer.launch()
    newcomer.fast()
    return newcomer


@pytest.fixture(autouse=True)
def refusals_are_messages(newcomer):
    """As under `tankrig-gui`. Any other exception in a slot fails the test."""
    failing = sys.excepthook

    def hook(kind, error, trace):
        if isinstance(error, EXPECTED_ERRORS):
            newcomer.session.fail(error)
        else:
            failing(kind, error, trace)

    sys.excepthook = hook
    yield
    sys.excepthook = failing


@pytest.fixture(params=["en_GB", "de_DE"])
def locale(request):
    QLocale.setDefault(QLocale(request.param))
    yield
    QLocale.setDefault(QLocale.system())


class Onlooker(User):
    """Notes what each action changes in the window. The water moves only by `run`, so every pass sees the same."""

    def __init__(self, qtbot):
        super().__init__(qtbot)
        self.notes, self._seen = [], {}

    def settle(self):
        """Wait until the app has nothing left to do, or waits for a person."""
        session, quiet_turns = self.session, 0
        deadline = time.monotonic() + 4 * PATIENCE_S
        while quiet_turns < 3:
            assert time.monotonic() < deadline, self.texts()
            session._commands.submit(int).result()
            if rig := session.keeper.rig:
                with contextlib.suppress(ApparatusError):  # it has just been closed
                    rig._call(rig._engine.safety_poll)  # the next would come by the clock
            session._scores_due = session._reload_due = 0.0
            QTimer.singleShot(0, session.refresh)  # in a slot, where a refusal becomes a message
            QCoreApplication.processEvents()
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            quiet_turns = 0 if self._is_busy() else quiet_turns + 1
            time.sleep(0 if quiet_turns else 0.005)

    def _is_busy(self):
        session, asking = self.session, self.window.campaign.asking
        if any(not task.question and task.step != "Paused" for task in session.tasks):
            return True
        if any(task.cancelled or (task.question and not task.question.answers.empty()) for task in session.tasks):
            return True
        if any(thread.name == "tankrig stop" for thread in threading.enumerate()):
            return True
        if session.rig and session.state != State.CLOSED and any(each.backlog for each in session.rig._pool.workers):
            return True
        timers = self.window.findChildren(QTimer)
        is_due = any(each.isSingleShot() and each.isActive() and not each.interval() for each in timers)
        return is_due or (asking.isVisible() and asking.is_previewing)

    def _parts(self):
        window = self.window
        title = list(window.views)[window.tabs.currentIndex()]
        dialogs = {each.windowTitle(): each for each in window.findChildren(W.QDialog) if each.isVisible()}
        return {"Header": window.header, title: window.views[title], "Footer": window.footer} | dialogs

    def look(self, action, whole=False):
        """Note the changes since the last look. With no `action`, only remember how things are."""
        self.settle()
        self.notes += [f"\n## {action}"] if action else []
        usable = [each for each in self.window.findChildren(W.QAbstractButton) if each.isVisible() and each.isEnabled()]
        keys = [(each.window(), each.shortcut().toString()) for each in usable if not each.shortcut().isEmpty()]
        assert [key for key in keys if keys.count(key) > 1] == [], "one key would press two buttons"
        for title, part in self._parts().items():
            now = described(part)
            is_new = title not in self._seen and isinstance(part, W.QDialog)
            found = now if is_new or (whole and part.parent() is not self.header.parent()) else []
            found = found or changes(self._seen.get(title, now), now)
            self.notes += [f"[{title}]", *found] if found and action else []
            self._seen[title] = now

    def cover(self, *parts):
        """Hide what a test is not about, to keep its notes short."""
        for part in parts:
            part.hide()
        self.look(None)

    def visit(self, title):
        view = self.go(title)
        self.look(None)
        return view

    def click(self, text, inside=None):
        self.press(text, inside)
        self.look(f"Press {text}")

    def enter(self, field, text):
        self.type(field, text)
        self.look(f"Type {text}")

    def select(self, box, text):
        box.setCurrentIndex(index := box.findText(text, Qt.MatchFlag.MatchStartsWith))
        assert index >= 0
        box.activated.emit(index)
        self.look(f"Choose {text}")

    def open_menu(self, menu, then=None):
        menu.aboutToShow.emit()
        self.notes += ["\n## A menu", *menu_lines(menu)]
        if then:
            self.choose(menu, then)
            self.look(f"Choose {then}")

    def give(self, button, path, inside=None):
        """Press a button, if one is named, and answer the file dialog that opens."""
        if button:
            self.press(button, inside)
        (dialog,) = (each for each in self.window.findChildren(W.QFileDialog) if each.isVisible())
        self.notes += ["\n## A file dialog", *described(dialog)]
        self.pick(Path(path).absolute())
        self.look(f"Give {Path(path).name}")

    def run(self, samples):
        self.settle()
        self.session.rig.run(samples)
        self.look(f"{samples} samples pass")


@pytest.fixture
def onlooker(newcomer, qapp, monkeypatch, approved):
    if sys.platform != "linux":
        pytest.skip("the sizes that were approved are those of Linux")
    set_speed = Rig.set_speed
    monkeypatch.setattr(Rig, "set_speed", lambda rig, speed, free_running=False: set_speed(rig, "max"))
    monkeypatch.setattr(Session, "stale_s", 0.0)
    monkeypatch.setattr("gui.views.connect.port_fields.serial_ports", lambda: {"/dev/ttyUSB7": "an adapter"})
    monkeypatch.setattr("gui.footer.GOOD_NEWS_S", math.inf)
    for delay in (
        *("campaign.asking.PREVIEW_DELAY_MS", "operate.schedule_form.PREVIEW_DELAY_MS"),
        *("review.importing.SETTLE_MS", "setup.view.LOOK_EVERY_S"),
    ):
        monkeypatch.setattr(f"gui.views.{delay}", 0)
    person = newcomer
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: person.notes.append(f"Opens {Path(url.path()).name}"))
    person.approve = lambda: approved(person.notes)
    with fixed_font(qapp):
        person.launch()
        person.look(None)
        yield person
