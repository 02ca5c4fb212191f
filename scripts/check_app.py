"""Works the installed app in a real window: every view, menu, drop-down and dialog, F1, and a leak until its alarm.

xvfb-run -a python -P scripts/check_app.py

The tests draw offscreen, where a Qt that crashes at its first pop-up still works. This needs only tankrig itself.
"""

import collections
import faulthandler
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest

from gui import app
from rig import Rig, export_run

PATIENCE_S = 300
SCHEDULE = "format = 3\n[[stage]]\nseconds = 60\nsetpoint = [44, 15]\n"
opened = collections.Counter[str]()


def wait(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the app did not do what was waited for")
        QTest.qWait(20)


def usable(inside: Any, kind: type) -> list[Any]:
    return [each for each in inside.findChildren(kind) if each.isVisible() and each.isEnabled()]


def press(inside: Any, text: str) -> None:
    def named() -> list[Any]:
        return [each for each in usable(inside, W.QAbstractButton) if each.text().replace("&", "").startswith(text)]

    wait(named)
    named()[0].click()


def close_pop_up(kind: str) -> None:
    wait(W.QApplication.activePopupWidget)
    QTest.qWait(20)
    opened[kind] += 1
    QTest.keyClick(W.QApplication.activePopupWidget(), Qt.Key.Key_Escape)
    wait(lambda: not W.QApplication.activePopupWidget())


def close_dialog(dialog: Any) -> None:
    QTest.qWaitForWindowExposed(dialog)
    opened[type(dialog).__name__] += 1
    dialog.close()


def open_everything(inside: Any) -> None:
    """Open each drop-down, menu and file dialog that is in sight, and then those of each inner page."""
    for box in usable(inside, W.QComboBox):
        if box.count():
            box.showPopup()
            close_pop_up("drop-down")
    for button in usable(inside, W.QPushButton):
        if menu := button.menu():
            menu.aboutToShow.emit()
            if menu.actions():
                menu.popup(button.mapToGlobal(QPoint()))
                close_pop_up("menu")
        elif button.text().endswith("…"):
            before = set(usable(inside.window(), W.QDialog))
            button.click()
            for dialog in set(usable(inside.window(), W.QDialog)) - before:
                close_dialog(dialog)
    for pages in usable(inside, W.QTabWidget):
        for index in (*range(1, pages.count()), 0):
            pages.setCurrentIndex(index)
            if index:
                QTest.qWait(150)
                open_everything(pages.currentWidget())


def open_with_file(view: Any, button: str, file: Path) -> None:
    """Open the dialog that follows the choice of a file."""
    press(view, button)
    (choosing,) = usable(view, W.QFileDialog)
    choosing.findChild(W.QLineEdit, "fileNameEdit").setText(str(file))
    choosing.accept()
    wait(lambda: usable(view, W.QDialog) and not view.window().session.tasks)
    (dialog,) = usable(view, W.QDialog)
    open_everything(dialog)
    close_dialog(dialog)


def work(window: Any, folder: Path) -> None:
    session = window.session
    errors: list[str] = []
    session.told.connect(lambda tone, text: errors.append(text) if tone == "error" else None)
    wait(lambda: window.header.speed in usable(window.header, W.QComboBox))
    window.header.speed.setCurrentIndex(window.header.speed.count() - 2)
    wait(lambda: len(session.history) > 20 and not session.tasks)
    for title, view in window.views.items():
        window.go_to(title)
        QTest.qWait(200)
        opened["view"] += 1
        open_everything(view)
        QTest.keyClick(window, Qt.Key.Key_F1)
        assert window.manual.isVisible() and window.manual.text.toPlainText()
        close_dialog(window.manual)
    open_everything(window.header)
    window.lock_button.click()
    close_dialog(*usable(window, W.QDialog))
    open_with_file(window.review, "Import a log", folder / "log.csv")

    window.go_to("Operate")
    window.operate.faults.offer("leak3", window.mapToGlobal(QPoint(200, 200)))
    close_pop_up("menu")
    press(window.operate, "Open leak")
    wait(lambda: "leak" in window.header.alarm.text.lower() and "tank 3" in window.header.alarm.text)
    print(f"The alarm says: {window.header.alarm.text}")
    window.operate.steering.setCurrentWidget(window.operate.schedule)
    open_with_file(window.operate.schedule, "Open", folder / "schedule.toml")

    dialogs = {kind.__name__ for kind in W.QDialog.__subclasses__() if kind.__module__.startswith("gui.")}
    assert {"view", "menu", "drop-down", "QFileDialog", *dialogs} <= set(opened), opened
    assert not errors, errors
    print("Opened:", ", ".join(f"{count} × {kind}" for kind, count in opened.items()))


def main() -> None:
    faulthandler.enable()
    failures: list[BaseException] = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary)
        os.environ.update(TANKRIG_STATE_DIR=str(folder / "state"), TANKRIG_DATA_DIR=str(folder / "data"))
        (folder / "schedule.toml").write_text(SCHEDULE)
        with Rig(speed="max", out=folder / "run") as rig:
            rig.run(20)
        export_run(folder / "run", folder / "log.csv")
        application = app.application()
        if application.platformName() in ("offscreen", "minimal"):
            sys.exit("This check needs a real display; unset QT_QPA_PLATFORM, and run it under xvfb-run.")

        def drive() -> None:
            (window,) = (each for each in application.topLevelWidgets() if isinstance(each, W.QMainWindow))
            try:
                work(window, folder)
            except Exception as error:  # the app's own hook would only show it in the window
                failures.append(error)
            window.close()
            application.quit()

        QTimer.singleShot(0, drive)
        status = app.main([])
    if failures:
        raise failures[0]
    sys.exit(status)


if __name__ == "__main__":
    main()
