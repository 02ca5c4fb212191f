import sys
import time

import pytest
from qtpy import QtWidgets as W
from qtpy.QtCore import QCoreApplication, QEvent, QLocale, Qt

from gui.app import application
from gui.window import MainWindow
from rig import State
from rig.errors import EXPECTED_ERRORS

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
def newcomer(qtbot):
    """Has not opened the app yet."""
    person = User(qtbot)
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
