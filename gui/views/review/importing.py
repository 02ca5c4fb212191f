"""A dialog that turns someone's log into a run, with a preview of each choice."""

import contextlib
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qtpy import QtWidgets as W
from qtpy.QtCore import QTimer

from gui.parts.files import LOG_FILES, choose_file, choose_folder, choose_new_file
from gui.parts.numbers import NumberField
from gui.parts.widgets import button, choice, column, form, holder, label, row, scrolling
from gui.session import Session
from gui.tasks import Task
from gui.views.review.import_fields import AS_FILE, FAULTS, SIGNALS, SignalFields, with_fields_named
from gui.views.review.import_preview import ImportPreview
from gui.wording import in_app_words
from models.base import InputError
from rig.exporting import save_run
from rig.importing.importer import Imported, MarkedLeak, interpret, mapping_from
from rig.importing.mapping import LogMapping
from rig.importing.recognition import recognised_columns
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE
from rig.tables.clocks import time_columns
from rig.tables.logs import Log, open_log
from rig.tables.names import reference

SETTLE_MS = 300
MOST_OFFERED = 300
_ENCODINGS = ["", "utf-8", "cp1252", "cp1250", "cp1251", "gbk", "big5", "shift_jis", "cp949"]


@dataclass(frozen=True)
class _Request:
    """The fields' values, taken on the window's thread."""

    paths: tuple[Path, ...]
    mapping: LogMapping
    profile: Profile | str
    leaks: list[MarkedLeak]
    from_s: float
    until_s: float

    @property
    def reading(self) -> object:
        """What the open log depends on."""
        return self.paths, self.mapping.sheet, self.mapping.encoding


@dataclass
class _Outcome:
    request: _Request
    log: Log | None = None
    offered: list[str] | None = None
    recognised: dict[str, str] | None = None
    whole: Imported | None = None
    cut: Imported | None = None
    problem: str = ""


def _try(request: _Request, earlier: _Outcome | None) -> _Outcome:
    """The slow part, for another thread. The files are read again only if they must be."""
    outcome = _Outcome(request)
    mapping = request.mapping
    try:
        if earlier and earlier.log and earlier.request.reading == request.reading:
            log = outcome.log = earlier.log
            outcome.offered = earlier.offered
            outcome.recognised = earlier.recognised
        else:
            log = outcome.log = open_log(request.paths, mapping.sheet, mapping.encoding)
            outcome.offered, outcome.recognised = _columns_of(log)
        if request.from_s or request.until_s < math.inf or request.leaks:
            with contextlib.suppress(InputError):  # the cut may be what leaves the trouble out
                outcome.whole = interpret(log, mapping, request.profile)
        outcome.cut = interpret(log, mapping, request.profile, request.leaks, request.from_s, request.until_s)
        outcome.whole = outcome.whole or outcome.cut
    except InputError as error:
        outcome.problem = in_app_words(error)
    return outcome


def _columns_of(log: Log) -> tuple[list[str], dict[str, str]]:
    """What to offer in each list, and what would be taken for each signal unaided."""
    columns = log.columns
    recognised = {signal: found[0].label for signal, found in recognised_columns(log).items() if len(found) == 1}
    first = log.tables[0]
    if times := [each.time for each in first.columns if each.time] or time_columns(first):
        recognised["t"] = times[0].label
    return [reference(each, columns) for each in columns[:MOST_OFFERED]], recognised


def _listed(line: W.QLineEdit) -> list[str]:
    return [text.strip() for text in line.text().split(";") if text.strip()]


class ImportDialog(W.QDialog):
    def __init__(self, parent: W.QWidget, session: Session, file: Path, imported: Callable[[Path], None]) -> None:
        super().__init__(parent)
        self._session = session
        self._paths = [file]
        self._imported = imported
        self._shown: _Outcome | None = None
        self._previewing: Task | None = None
        self._importing: Task | None = None
        self._settled = QTimer(self, singleShot=True, interval=SETTLE_MS, timeout=self._preview)
        self.setWindowTitle(f"Import {file.name}")
        self.fields: dict[str, SignalFields] = {}
        self.pages = W.QTabWidget()
        self.pages.addTab(self._signals_page(SIGNALS, "A grey name was recognised. Choose the others."), "Signals")
        self.pages.addTab(self._signals_page(FAULTS, "Valve positions become the run's fault labels."), "Faults")
        self.pages.addTab(self._timing_page(), "Time and file")
        self.pages.setMinimumWidth(470)
        self.columns = {name: fields.column.lineEdit() for name, fields in self.fields.items()}

        self.from_s = NumberField(0, 0, 1e9, "s", 2)
        self.until_s = NumberField(None, 0, 1e9, "s", 2, "the end")
        self.preview = ImportPreview()
        self.preview.cut_dragged.connect(self._cut)
        self.files = label(file.name)
        self.problem = label()
        self.go = button("&Import", self._import, "main")
        for box in (self.from_s, self.until_s, self.period, self.time_scale, self.onset):
            box.value_changed.connect(self._changed)
        for signal in (self.tank.currentIndexChanged, self.encoding.editTextChanged):
            signal.connect(self._changed)
        for line in (self.sheet, self.missing, self.healthy_labels):
            line.textChanged.connect(self._changed)

        more = button("Add a file…", self._add_file), button("Use a folder…", self._use_folder)
        saved = button("Load mapping…", self._load_mapping), button("Save mapping…", self._save_mapping)
        cancel = button("Cancel", self.close)
        for each in (*more, *saved, cancel):
            each.setAutoDefault(False)
        left = column(self.pages, row("Keep from", self.from_s, "until", self.until_s, None))
        middle = scrolling(holder(row(left, self.preview, grow=self.preview)))
        top = row(self.files, *more, grow=self.files)
        bottom = row(*saved, None, cancel, self.go)
        self.setLayout(column(top, middle, self.problem, bottom, grow=middle))
        self.go.setDefault(True)
        self.resize(1120, 640)
        self.finished.connect(self._let_go)
        self._preview()

    def _signals_page(self, titles: dict[str, str], hint: str) -> W.QScrollArea:
        grid = W.QGridLayout()
        grid.setColumnStretch(1, 1)
        page = scrolling(holder(column(label(hint, name="hint"), grid, None), 8))
        for name, title in titles.items():
            self.fields[name] = SignalFields(name, title, grid)
            self.fields[name].changed.connect(self._changed)
        return page

    def _timing_page(self) -> W.QWidget:
        self.period = NumberField(None, 0, 3600, "s", 10, AS_FILE)
        self.time_scale = NumberField(1, 1e-6, 100_000, "×", 10)
        self.tank = choice(["none", "in tank 1", "in tank 2", "in tank 3"])
        self.onset = NumberField(0, 0, 1e10, "s", 1)
        self.sheet = W.QLineEdit(placeholderText="the only one with data")
        self.encoding = choice(_ENCODINGS, editable=True)
        self.encoding.lineEdit().setPlaceholderText("recognise it")
        self.missing = W.QLineEdit(placeholderText="the usual codes; add others, with ; between")
        self.healthy_labels = W.QLineEdit(placeholderText="0, or a word such as normal")
        fields = form(
            ("Period", self.period),
            ("Time scale", self.time_scale),
            ("Leak", row(self.tank, "from", self.onset)),
            ("Missing", self.missing),
            ("Healthy label", self.healthy_labels),
            ("Sheet", self.sheet),
            ("Encoding", self.encoding),
        )
        return holder(fields, 8)

    def _request(self) -> _Request:
        fields = self.fields.values()
        tank = self.tank.currentIndex()
        station = self._session.station
        mapping = mapping_from(
            columns={each.name: each.chosen_column for each in fields if each.chosen_column},
            units={each.name: each.chosen_unit for each in fields if each.chosen_unit},
            scales={each.name: each.chosen_scale for each in fields if each.chosen_scale},
            period_s=self.period.value() or None,
            time_scale=self.time_scale.value(),
            sheet=self.sheet.text().strip() or None,
            encoding=self.encoding.currentText().strip() or None,
            missing=_listed(self.missing),
            healthy_labels=_listed(self.healthy_labels),
        )
        leaks = [(tank, self.onset.value(), math.inf)] if tank else []
        profile = station.profile if station and station.history else DEFAULT_PROFILE
        return _Request(
            tuple(self._paths), mapping, profile, leaks, self.from_s.value(), self.until_s.value() or math.inf
        )

    def _changed(self, *_: Any) -> None:
        self._settled.start()

    def _cut(self, from_s: float, until_s: float) -> None:
        at_the_end = until_s >= self.preview.cut.lines[1].bounds()[1]
        self.from_s.set_value(max(from_s, 0))
        self.until_s.set_value(None if at_the_end else until_s)

    def _preview(self) -> None:
        if self._previewing in self._session.tasks:
            self._settled.start()  # one at a time, as a large log takes much memory
            return
        try:
            request = self._request()
            earlier = self._shown
        except InputError as error:
            self._tell(in_app_words(error))
            return
        self._previewing = self._session.begin(
            "Reading the log", lambda _: _try(request, earlier), self._show, disposable=True
        )

    def _show(self, outcome: _Outcome) -> None:
        if not self.isVisible():
            return
        self._shown = outcome
        request = outcome.request
        for name, fields in self.fields.items():
            fields.offer(outcome.offered or [], (outcome.recognised or {}).get(name))
        self.preview.show_rows(outcome.log)
        self.preview.show_remarks(outcome.cut.remarks if outcome.cut else [])
        self.preview.plot(outcome.whole, request.mapping.time_scale, request.from_s, request.until_s)
        if outcome.log and not outcome.whole:
            self.preview.plot_columns(outcome.log)
        self._tell(outcome.problem)

    def _tell(self, problem: str) -> None:
        self.problem.setText(problem and f"✖ {textwrap.shorten(with_fields_named(problem), 500, placeholder='…')}")

    def _let_go(self, *_: Any) -> None:
        self._settled.stop()
        self._shown = None
        self.preview.plot(None, 1, 0, 0)
        if self._importing and self._importing in self._session.tasks:
            self._importing.cancel()

    def _set_paths(self, paths: list[Path]) -> None:
        self._paths = list(dict.fromkeys(paths))
        self.files.setText(", ".join(path.name for path in self._paths))
        self._changed()

    def _add_file(self) -> None:
        def add(file: Path) -> None:
            self._set_paths([*self._paths, file])

        choose_file(self, "Choose another file of this run", self._paths[-1].parent, LOG_FILES, add)

    def _use_folder(self) -> None:
        choose_folder(self, "Choose a folder of logs", self._paths[-1].parent, lambda folder: self._set_paths([folder]))

    def _load_mapping(self) -> None:
        def load(file: Path) -> None:
            try:
                mapping = LogMapping.load(file)
            except InputError as error:
                self._tell(in_app_words(error))
                return
            for fields in self.fields.values():
                fields.display(mapping)
            self.period.set_value(mapping.period_s)
            self.time_scale.set_value(mapping.time_scale)
            self.missing.setText("; ".join(mapping.missing))
            self.healthy_labels.setText("; ".join(mapping.healthy_labels))
            self.sheet.setText(mapping.sheet or "")
            self.encoding.setEditText(mapping.encoding or "")

        choose_file(self, "Choose a mapping", self._session.folder, "Mappings (*.toml)", load)

    def _save_mapping(self) -> None:
        def save(file: Path) -> None:
            mapping = self._request().mapping
            log = self._shown.log if self._shown else None
            try:
                (mapping.by_name(log) if log else mapping).save(file, overwrite=True)
            except InputError as error:
                self._tell(in_app_words(error))
            else:
                self.problem.setText(f"Saved the mapping as {file}")

        suggested = self._session.folder / "mapping.toml"
        choose_new_file(self, "Save the mapping", suggested, {"toml": "Mapping"}, save)

    def _import(self) -> None:
        if self._importing in self._session.tasks:
            return
        request = self._request()
        earlier = self._shown
        folder = self._session.keeper.chosen().new_path("runs", "imported")

        def work(task: Task) -> _Outcome:
            outcome = _try(request, earlier)
            if outcome.cut:
                task.check()
                save_run(outcome.cut.run, folder)
                outcome.cut.warn()
            return outcome

        def finish(outcome: _Outcome) -> None:
            if outcome.cut:
                self.close()
                self._imported(folder)
            else:
                self._show(outcome)

        self._importing = self._session.begin("Importing", work, finish, disposable=True)
