"""The main window: the header, a tab for each view, and the footer."""

import sys
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QByteArray, QEvent, QPoint, QSize, Qt

from gui.cautions import Remedy
from gui.footer import Footer
from gui.header import Header
from gui.manual import PLACES, Manual
from gui.parts.files import open_outside
from gui.parts.lock_dialog import LockDialog
from gui.parts.look import STYLE
from gui.parts.widgets import button, column, holder, scrolling
from gui.session import Choice, Session
from gui.views.campaign.view import CampaignView
from gui.views.connect.view import ConnectView
from gui.views.design.view import DesignView
from gui.views.operate.view import OperateView
from gui.views.review.view import ReviewView
from gui.views.setup.view import SetupView
from gui.views.wiring.view import WiringView
from models.base import InputError
from rig.events import State
from rig.stations.steps import ZERO

STOP_KEY = Qt.Key.Key_F12
HELP_KEY = Qt.Key.Key_F1
FRAME = QSize(16, 40)  # what a window's title bar and borders may take


class MainWindow(W.QMainWindow):
    def __init__(self, port: str | None = None, profile: str | None = None, apparatus: str | None = None) -> None:
        super().__init__()
        self.session = session = Session()
        self.header = Header(session)
        self.tabs = W.QTabWidget()
        self.footer = Footer(session)
        self.connection = ConnectView(session)
        self.wiring = WiringView(session)
        self.operate = OperateView(session)
        self.design = DesignView(session)
        self.campaign = CampaignView(session)
        self.review = ReviewView(session)
        self.setup = SetupView(session, self.design.show_commissioning, self.campaign.resume_folder)
        self.views = {
            "Connect": self.connection,
            "Wiring": self.wiring,
            "Set up": self.setup,
            "Operate": self.operate,
            "Design": self.design,
            "Campaign": self.campaign,
            "Review": self.review,
        }
        for number, (title, view) in enumerate(self.views.items(), 1):
            self.tabs.addTab(scrolling(view), f"&{number}  {title}")
            self.tabs.setTabToolTip(number - 1, f"Alt+{number}")
        self.lock_button = button("", lambda: LockDialog(self, session).show())
        self.tabs.setCornerWidget(self.lock_button)
        self.manual: Manual | None = None
        self._ended = self._close_confirmed = False
        self.setCentralWidget(holder(column(self.header, self.tabs, self.footer, grow=self.tabs), 6))
        self.centralWidget().layout().setSpacing(4)
        self.setStyleSheet(STYLE)  # only now, or Qt would style each widget again for every parent that it gets
        self.resize(1340, 720)
        self.restoreGeometry(QByteArray.fromHex(session.settings.get("geometry", "").encode()))
        self.resize(self.size().boundedTo(self.screen().availableSize() - FRAME))
        session.sent_to.connect(self.go_to)
        self.campaign.run_chosen.connect(self.review.open)
        self.campaign.run_chosen.connect(lambda _: self.go_to("Review"))
        session.remedy_asked.connect(lambda text: self._carry_out(Remedy(text)))
        session.refreshed.connect(self._refresh)
        W.QApplication.instance().installEventFilter(self)
        self.connection.begin(port, profile, apparatus)

    def go_to(self, title: str) -> None:
        if self.session.blindfold and title != "Operate":
            raise InputError("a blind trial is under way; press Reveal first")
        self.tabs.setCurrentIndex(list(self.views).index(title))

    def _refresh(self) -> None:
        station = self.session.station
        port = f" at {station.port}" if station and station.port and not station.built_in else ""
        apparatus = f"{station.name}{port} – " if station else ""
        self.setWindowTitle(f"{apparatus}{self.header.badge.text().lstrip('⚠ ').lower()} – tankrig")
        self.lock_button.setText("Locked. Unlock…" if self.session.lock.is_on else "Lock for a class…")
        for index, title in enumerate(self.views):  # the others would give a blind trial away
            self.tabs.setTabEnabled(index, title == "Operate" or not self.session.blindfold)
        self.footer.leave_asking_to_view(self.setup.asks)

    def open_manual(self, subject: str) -> None:
        self.manual = self.manual or Manual(self)
        self.manual.open_at(PLACES[subject])

    def _carry_out(self, remedy: Remedy) -> None:
        rig = self.session.rig
        match remedy:
            case Remedy.LINK | Remedy.SENSORS | Remedy.CONNECT:
                self.go_to("Connect")
            case Remedy.SET_UP:
                self.go_to("Set up")
            case Remedy.PUMPS:
                self.go_to("Operate")
                self.operate.focus_pumps()
            case Remedy.DETECTORS:
                self.go_to("Operate")
                self.operate.picker.menu().popup(self.operate.picker.mapToGlobal(QPoint()))
            case Remedy.ZERO:
                self.go_to("Set up")
                self.setup.begin(ZERO)
            case Remedy.AUDIT:
                self.go_to("Design")
                self.design.audit_now()
            case Remedy.FOLDER if rig and rig.folder:
                open_outside(rig.folder)
            case Remedy.SAFETY:
                self.open_manual("Safety")

    def eventFilter(self, watched: Any, event: Any) -> bool:
        # A shortcut would be blocked by a dialog or an open menu.
        if event.type() == QEvent.Type.KeyPress and event.key() == STOP_KEY:
            self.session.stop()
            return True
        if event.type() == QEvent.Type.KeyPress and event.key() == HELP_KEY:
            self.open_manual(list(self.views)[self.tabs.currentIndex()])
            return True
        if event.type() == QEvent.Type.Show and isinstance(watched, W.QDialog) and not event.spontaneous():
            self._keep_off_stop(watched)
        return False

    def _keep_off_stop(self, dialog: W.QDialog) -> None:
        room = self.screen().availableGeometry()
        stop = self.header.stop
        top = min(stop.mapToGlobal(QPoint(0, stop.height())).y() + 4, room.center().y())
        room.setTop(max(top, room.top()))
        dialog.resize(dialog.size().boundedTo(room.size() - FRAME))
        left = min(self.geometry().center().x() - dialog.width() // 2, room.right() - dialog.width() - FRAME.width())
        dialog.move(max(left, room.left()), room.top())

    def _losses(self) -> list[str]:
        """What closing now would cost."""
        session = self.session
        losses = [f"{task.title} is under way. {task.loss}" for task in session.tasks if task.loss]
        if not losses and session.state == State.RUNNING and not session.keeper.emulated:
            losses.append("Real hardware is running. Closing stops the pumps and ends the run.")
        if self.wiring.unsaved:
            losses.append("The changes under Wiring are not saved.")
        return losses

    def _close_anyway(self) -> None:
        self._close_confirmed = True
        self.close()

    def closeEvent(self, event: Any) -> None:
        session = self.session
        if event.spontaneous() and (losses := self._losses()):
            session.confirmation = Choice(
                " ".join(losses), "Stop and close", self._close_anyway, lambda: self._losses() == losses
            )
            event.ignore()
            return
        if not self._ended:
            self._ended = True
            session.settings.set("geometry", bytes(self.saveGeometry().toHex()).decode())
            if remarks := session.close():
                print("\n".join(remarks), file=sys.stderr)
                if event.spontaneous() or self._close_confirmed:  # a person is there to read it
                    box = W.QMessageBox(W.QMessageBox.Icon.Warning, "Check the apparatus", "\n\n".join(remarks))
                    box.setTextFormat(Qt.TextFormat.PlainText)
                    box.exec()
            W.QApplication.instance().removeEventFilter(self)
            for dialog in self.findChildren(W.QDialog):
                dialog.close()
        event.accept()
