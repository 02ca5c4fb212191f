"""What a campaign is chosen with: cards for its question and its means, and menus of controllers and recorded runs."""

from collections.abc import Callable
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import QSize, Qt

from gui.parts.files import choose_file, choose_folder
from gui.parts.look import INK, LINE, MUTED, PAPER
from gui.parts.widgets import add_action, column, label, row
from gui.session import Session
from models.base import InputError
from rig.loop.controller import BUILT_IN
from rig.own_code import controllers_in
from rig.reports.tables import duration
from rig.stations.catalogue import listed_runs

MOST_LISTED_RUNS = 20
WIDEST_PX = 260
_CARD_STYLE = f"""
OptionCard {{ background: #f5f6f7; border: 1px solid {LINE}; border-radius: 4px; }}
OptionCard:hover, OptionCard:focus {{ border-color: {MUTED}; background: {PAPER}; }}
OptionCard:checked {{ background: {PAPER}; border: 2px solid {INK}; }}
"""


class OptionCard(W.QPushButton):
    """One of several choices in the same parent, with a line on what it means and a `figure` such as its hours."""

    def __init__(self, title: str, detail: str = "", large: bool = False) -> None:
        super().__init__(checkable=True, autoExclusive=True, accessibleName=title)
        self._title = label(title, False, "headline" if large else "heading")
        self.figure = label(wrap=False, name="heading")
        self.detail = label(detail, False, "hint")
        self.detail.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Preferred)
        self.setLayout(column(row(self._title, None, self.figure), self.detail))
        self.layout().setContentsMargins(12, 6, 12, 6)
        self.layout().setSpacing(1)
        self.setStyleSheet(_CARD_STYLE)
        for part in (self._title, self.figure, self.detail):
            part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def sizeHint(self) -> QSize:
        return self.layout().sizeHint()

    def minimumSizeHint(self) -> QSize:
        return self.layout().minimumSize()


class _TickMenu(W.QPushButton):
    """A button with a menu of ticks. `chosen` are the ticked entries, in that order."""

    def __init__(self, session: Session, changed: Callable[[], None], chosen: list[str]) -> None:
        super().__init__()
        self._session = session
        self._changed = changed
        self.known = list(chosen)
        self.setMenu(W.QMenu(self))
        self.menu().aboutToShow.connect(self._fill)
        self._display(chosen)

    def _caption(self) -> str:
        raise NotImplementedError

    def _fill(self) -> None:
        raise NotImplementedError

    def _display(self, chosen: list[str]) -> None:
        self.chosen = chosen
        text = self.fontMetrics().elidedText(self._caption(), Qt.TextElideMode.ElideRight, WIDEST_PX)
        self.setText(text.replace("&", "&&"))

    def _offer(self, titles: dict[str, str], browsing: str, browse: Callable[[], None]) -> None:
        menu = self.menu()
        menu.clear()
        for source, title in titles.items():
            action = menu.addAction(title.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(source in self.chosen)
            action.toggled.connect(lambda wanted, source=source: self.tick([source], wanted))
        menu.addSeparator()
        add_action(menu, browsing, browse)

    def tick(self, sources: list[str], wanted: bool = True) -> None:
        self.known = list(dict.fromkeys(self.known + sources))
        self._display([each for each in self.chosen if each not in sources] + (sources if wanted else []))
        self._changed()


class ControllerPicker(_TickMenu):
    """Chooses the controllers to compare. Their files are chosen by hand, and are never remembered."""

    def __init__(self, session: Session, changed: Callable[[], None]) -> None:
        super().__init__(session, changed, [BUILT_IN])

    def _caption(self) -> str:
        return "Controllers: " + (", ".join(each.rpartition(":")[2] for each in self.chosen) or BUILT_IN)

    def _fill(self) -> None:
        titles = {source: Path(source).name for source in self.known} | {BUILT_IN: "The built-in PI"}
        self._offer(titles, "From a file…", self._browse)

    def _browse(self) -> None:
        def add(path: Path, names: list[str]) -> None:
            if not names:
                raise InputError(f"{path}: holds no controller; see the manual's page on control")
            self.tick([f"{path}:{name}" for name in names])

        def read(path: Path) -> None:
            self._session.begin(
                "Reading the file", lambda _: controllers_in(path), lambda names: add(path, names), disposable=True
            )

        choose_file(self, "Choose controllers", self._session.folder, "Python (*.py)", read)


class RunPicker(_TickMenu):
    def __init__(self, session: Session, changed: Callable[[], None]) -> None:
        super().__init__(session, changed, [])

    def _caption(self) -> str:
        return "Healthy runs: " + (", ".join(Path(each).name for each in self.chosen) or "choose…")

    def _fill(self) -> None:
        station = self._session.station
        entries = [each for each in listed_runs(station.name if station else None) if each.length_s]
        titles = {
            str(each.folder): f"{each.name}  ({duration(each.length_s)}, alarms: {each.alarms})"
            for each in entries[:MOST_LISTED_RUNS]
        }
        others = {source: Path(source).name for source in self.known if source not in titles}
        self._offer(others | titles, "From a folder…", self._browse)

    def _browse(self) -> None:
        start = self._session.folder / "runs"
        choose_folder(self, "Choose a healthy run", start, lambda path: self.tick([str(path)]))
