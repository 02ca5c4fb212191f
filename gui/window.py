"""The main window: the header, a tab for each view, and a row for each piece of long work."""

import sys
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QByteArray, QEvent, QSize, Qt

from gui.header import Header
from gui.parts.banner import Banner
from gui.parts.widgets import button, column, holder, label, row
from gui.session import Session
from gui.tasks import Task
from gui.views.campaign import CampaignView
from gui.views.connect import ConnectView
from gui.views.design import DesignView
from gui.views.operate import OperateView
from gui.views.review import ReviewView
from rig.events import State

STOP_KEY = Qt.Key.Key_F12


class _TaskRow(W.QWidget):
    def __init__(self, task: Task) -> None:
        super().__init__()
        self._task, self._step, self._bar = task, label(wrap=False), W.QProgressBar()
        self._bar.setFormat("%v of %m")
        self.setLayout(row(self._step, self._bar, button("Cancel", task.cancel), grow=self._bar))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def refresh(self) -> None:
        task = self._task
        step = "cancelling…" if task.cancelled else task.step
        self._step.setText(task.title + ("" if step == task.title else f": {step}"))
        self._bar.setRange(0, task.total)
        self._bar.setValue(task.done)


class MainWindow(W.QMainWindow):
    def __init__(self, port: str | None = None, profile: str | None = None) -> None:
        super().__init__()
        self.session = session = Session()
        self.header, self.tabs = Header(session), W.QTabWidget()
        self.connection = ConnectView(session, lambda: self.tabs.setCurrentWidget(self.operate))
        self.operate, self.design = OperateView(session), DesignView(session, self.connection.use_profile)
        self.campaign, self.review = CampaignView(session), ReviewView(session)
        views = (self.connection, self.operate, self.design, self.campaign, self.review)
        for number, (view, title) in enumerate(
            zip(views, ("Connect", "Operate", "Design", "Campaign", "Review"), strict=True), 1
        ):
            self.tabs.addTab(view, f"&{number}  {title}")
            self.tabs.setTabToolTip(number - 1, f"Alt+{number}")
        self.leaving = Banner(button("Stop and close", self.close), button("Stay", lambda: self.leaving.say("", None)))
        self._task_rows: dict[Task, _TaskRow] = {}
        self._task_list, self._ended = column(), False
        self.setCentralWidget(holder(column(self.header, self.leaving, self.tabs, self._task_list, grow=self.tabs), 6))
        self.resize(QSize(1340, 720).boundedTo(self.screen().availableSize() - QSize(16, 40)))  # less a frame
        self.restoreGeometry(QByteArray.fromHex(session.settings.get("geometry", "").encode()))
        session.refreshed.connect(self._refresh)
        W.QApplication.instance().installEventFilter(self)
        self.connection.begin(port, profile)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # A shortcut would be blocked by a dialog or an open menu.
        if event.type() == QEvent.Type.KeyPress and event.key() == STOP_KEY:
            self.session.stop()
            return True
        return False

    def _refresh(self) -> None:
        tasks = self.session.tasks
        for task in [task for task in self._task_rows if task not in tasks]:
            self._task_rows[task].hide()
            self._task_rows.pop(task).deleteLater()
        for task in tasks:
            if task not in self._task_rows:
                self._task_rows[task] = _TaskRow(task)
                self._task_list.addWidget(self._task_rows[task])
            self._task_rows[task].refresh()
        self.setWindowTitle(f"tankrig: {self.header.badge.text()}")

    def closeEvent(self, event: Any) -> None:
        session = self.session
        if (
            event.spontaneous()
            and session.state == State.RUNNING
            and not session.bench.emulated
            and not self.leaving.text
        ):
            self.leaving.say("ask", "Real hardware is running. Closing stops the pumps and ends the run.")
            event.ignore()
            return
        if not self._ended:
            self._ended = True
            session.settings.set("geometry", bytes(self.saveGeometry().toHex()).decode())
            if remarks := session.close():
                print("\n".join(remarks), file=sys.stderr)
                if event.spontaneous() or self.leaving.text:  # a person is there to read it
                    box = W.QMessageBox(W.QMessageBox.Icon.Warning, "Check the apparatus", "\n\n".join(remarks))
                    box.setTextFormat(Qt.TextFormat.PlainText)
                    box.exec()
            W.QApplication.instance().removeEventFilter(self)
            for dialog in self.findChildren(W.QDialog):
                dialog.close()
        event.accept()
