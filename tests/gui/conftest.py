import pytest
from qtpy import QtWidgets as W
from qtpy.QtCore import Qt

from gui.app import application
from gui.window import MainWindow
from rig import State


@pytest.fixture(scope="session")
def qapp():
    return application()


class User:
    """Works the window as a person does: by what is visible and enabled."""

    def __init__(self, qtbot):
        self.qtbot, self.window = qtbot, None

    def launch(self, *arguments):
        self.window = MainWindow(*arguments)
        self.session, self.header = self.window.session, self.window.header
        self.window.resize(1366, 700)
        self.window.show()
        return self.window

    def wait(self, condition, timeout_s=60):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * timeout_s)

    def go(self, view):
        self.window.tabs.setCurrentWidget(view)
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

    def pick(self, path):
        (dialog,) = (each for each in self.window.findChildren(W.QFileDialog) if each.isVisible())
        dialog.findChild(W.QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def connect(self, url, profile="dts200"):
        view = self.go(self.window.connection)
        (view.serial if url.startswith("rtu:") else view.network).click()
        view.device.setCurrentText(url)
        view.host.setText(url)
        view.use_profile(profile)
        self.press("Connect", view)
        self.wait(lambda: not self.session.tasks)

    def fast(self):
        self.wait(lambda: self.session.state == State.RUNNING and not self.session.tasks)
        self.header.speed.setCurrentText("200× real time")


@pytest.fixture
def user(qtbot):
    person = User(qtbot)
    person.launch()
    person.fast()
    yield person
    person.window.close()
