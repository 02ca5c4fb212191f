"""The runs in the data folder, to search and choose from."""

from typing import Any

from qtpy import QtWidgets as W

from gui.parts.widgets import Table, column, label, row
from gui.session import Session
from rig.stations.catalogue import RunEntry, listed_runs, runs_table


class RunList(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._all = list[RunEntry]()
        self._found = list[RunEntry]()
        self.search = W.QLineEdit(placeholderText="words from a name, an apparatus, a date or a note")
        self.table = Table("Runs")
        self._count = label(wrap=False, name="hint")
        self.setLayout(column(row("&Search", self.search, self._count, grow=self.search), self.table, grow=self.table))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.search.textChanged.connect(lambda _: self._display(self._all))

    @property
    def chosen(self) -> RunEntry | None:
        line = self.table.chosen_line()
        return None if line is None else self._found[line]

    def showEvent(self, event: Any) -> None:
        self._session.begin("Listing the runs", lambda _: listed_runs(), self._display, disposable=True)

    def _display(self, entries: list[RunEntry]) -> None:
        before = self.chosen
        self._all = entries
        self._found = [each for each in entries if each.matches(self.search.text())]
        self.table.display(runs_table(self._found))
        self.table.selectRow(
            next((i for i, each in enumerate(self._found) if before and each.folder == before.folder), 0)
        )
        self._count.setText(f"{len(self._found)} of {len(entries)} runs")
