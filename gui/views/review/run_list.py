"""The runs in the data folder, to search, choose, rename, remark on and delete."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import Signal

from gui.parts.widgets import Table, button, column, holder, label, row
from gui.session import Choice, Session
from rig.stations.catalogue import RunEntry, delete_run, listed_runs, remark_on_run, rename_run, runs_table


class RunList(W.QWidget):
    moved = Signal(object, object)  # a run's folder, and its new one or None

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._all = list[RunEntry]()
        self._found = list[RunEntry]()
        self.search = W.QLineEdit(placeholderText="words from a name, an apparatus, a date or a note")
        self.table = Table("Runs")
        self._count = label(wrap=False, name="hint")
        self._edited: RunEntry | None = None
        self.name = W.QLineEdit(maxLength=255, minimumWidth=300)
        self.remark = W.QLineEdit(maxLength=2000, placeholderText="what this run was for, or what it showed")
        self.save = button("Save the changes", self._save)
        self.delete = button("Delete…", self._ask_to_delete)
        self._editor = holder(row("&Name", self.name, "&Remark", self.remark, self.save, self.delete, grow=self.remark))
        searching = row("&Search", self.search, self._count, grow=self.search)
        self.setLayout(column(searching, self.table, self._editor, grow=self.table))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.search.textChanged.connect(lambda _: self._display(self._all))
        self.name.returnPressed.connect(self.save.click)
        self.remark.returnPressed.connect(self.save.click)
        session.refreshed.connect(self._refresh)

    @property
    def chosen(self) -> RunEntry | None:
        line = self.table.chosen_line()
        return None if line is None else self._found[line]

    def showEvent(self, event: Any) -> None:
        self._list()

    def _list(self, choose: Path | None = None) -> None:
        def display(entries: list[RunEntry]) -> None:
            passing = self._session.keeper.run_folders
            present = self._session.rig.folder if self._session.rig else None
            entries = [replace(each, has_ended=True) if each.folder == present else each for each in entries]
            self._display([each for each in entries if not (each.is_empty and each.folder in passing)], choose)

        self._session.begin("Listing the runs", lambda _: listed_runs(), display, disposable=True)

    def _may_move(self, entry: RunEntry) -> bool:
        rig = self._session.rig
        is_busy = self._session.rig_task or (rig and rig.folder == entry.folder)
        return entry.stands_alone and not is_busy and not self._session.lock.is_on

    def _save(self) -> None:
        if (entry := self._edited) is None:
            return
        folder = entry.folder
        self._session.acted.emit()
        if entry.remark not in self.remark.text():
            self._session.lock.refuse("take words out of a remark")
        remark_on_run(folder, self.remark.text())
        if self.name.text().strip() != entry.name and self._may_move(entry):
            folder = rename_run(folder, self.name.text())
            self.moved.emit(entry.folder, folder)
        self._list(folder)

    def _ask_to_delete(self) -> None:
        def delete() -> None:
            delete_run(entry.folder)
            self.moved.emit(entry.folder, None)
            self._list()

        if self._edited:
            entry = self._edited
            text = f'Delete the run "{entry.name}" of {entry.apparatus} for good? It cannot be brought back.'
            self._session.confirmation = Choice(
                text, "Yes, delete", delete, lambda: self.isVisible() and self.chosen == entry and self._may_move(entry)
            )

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        entry = self.chosen
        if entry != self._edited:
            self._edited = entry
            self.name.setText(entry.name if entry else "")
            self.remark.setText(entry.remark if entry else "")
        movable = bool(entry and self._may_move(entry))
        self._editor.setEnabled(entry is not None)
        for control in (self.name, self.delete):
            control.setEnabled(movable)
            control.setToolTip(
                "" if movable else "Not while it is recorded or the app is locked, nor for a commissioning."
            )
        self.save.setEnabled(bool(entry and (self.name.text(), self.remark.text()) != (entry.name, entry.remark)))

    def _display(self, entries: list[RunEntry], choose: Path | None = None) -> None:
        choose = choose or (self.chosen.folder if self.chosen else None)
        self._all = entries
        self._found = [each for each in entries if each.matches(self.search.text())]
        self.table.display(runs_table(self._found))
        self.table.selectRow(next((i for i, each in enumerate(self._found) if each.folder == choose), 0))
        self._count.setText(f"{len(self._found)} of {len(entries)} runs")
