"""Looking at any run, alone or over another, replaying designs over it, and exporting it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from qtpy import QtWidgets as W

from gui.history import MARKED_EVENTS, History
from gui.parts.files import LOG_FILES, choose_file, choose_folder, choose_new_file, open_outside
from gui.parts.numbers import NumberField
from gui.parts.picker import DesignPicker
from gui.parts.picture import KINDS, save_picture
from gui.parts.plots import RunPlots
from gui.parts.widgets import Table, button, column, holder, label, row
from gui.session import Session
from gui.tasks import Task
from gui.views.review.importing import ImportDialog
from gui.views.review.run_list import RunList
from gui.wording import in_app_words
from models.notices import the_detector
from rig.exporting import export_run
from rig.replaying import Replay, replay
from rig.reports.run_report import write_run_report
from rig.reports.tables import TextTable, score_notes, scores_table
from rig.reports.words import event_title
from rig.runs.run import Run, load_run

_EXPORTS = {"xlsx": "Excel workbook", "mat": "MATLAB file", "csv": "Comma-separated values"}

MOST_EVENTS = 5000


def _timeline(result: Replay) -> list[tuple[float, str]]:
    """The run's events, with every alarm of the replayed detectors. Others' alarms are as they were logged."""
    replayed = {each.name for each in result.detectors}
    lines = []
    for event in result.run.events:
        if not event.kind.startswith("alarm"):
            title = f"{event_title(event.kind)}: " if event.kind in (*MARKED_EVENTS, "fault", "fault_end") else ""
            lines.append((event.t, title + event.text))
        elif event.kind == "alarm_acknowledged":
            lines.append((event.t, f"Alarm acknowledged: {event.data.get('what', event.text)}"))
        elif event.kind == "alarm" and str(event.data.get("design")) not in replayed:
            lines.append((event.t, f"Alarm of {the_detector(str(event.data.get('design')))}: {event.data['what']}"))
    for alarm in result.alarms:
        if alarm.design:
            until = "" if alarm.end_s is None else f", until {alarm.end_s:g} s"
            lines.append(
                (alarm.start_s, f"Alarm ({alarm.priority}{until}) of {the_detector(alarm.design)}: {alarm.text}")
            )
    return sorted(lines, key=lambda line: line[0])


def _values_at(result: Replay, t: float) -> dict[str, str]:
    """Return the run's values at that time as text, or none if that sample is not valid."""
    run = result.run
    index = round((t - run.t[0]) / run.period_s) if len(run) else 0
    if not (0 <= index < len(run) and run.valid[index]):
        return {}
    values = {}
    for tank, (level, added) in enumerate(zip(run.levels[index], run.added_cm[index], strict=True), 1):
        values[f"Tank {tank} reads"] = f"{level:z.2f} cm"
        if added:
            values[f"Tank {tank} real"] = f"{level - added:z.2f} cm"
    for pump, (flow, withheld) in enumerate(zip(run.flows[index], run.withheld_cm3s[index], strict=True), 1):
        values[f"Pump {pump} asked"] = f"{flow:.2f} cm³/s"
        if withheld:
            values[f"Pump {pump} sent"] = f"{flow - withheld:.2f} cm³/s"
    for tank in np.flatnonzero(run.leak_cm3s[index] > 0).tolist():
        values[f"Leak {tank + 1}"] = f"{run.leak_cm3s[index, tank]:.2f} cm³/s"
    for name, verdicts in result.verdicts.items():
        values[f'"{name}"'] = f"{J:.3g}" if np.isfinite(J := verdicts.J[index]) else "–"
    return values


def _moved_to(result: Replay, folder: Path | None) -> Replay | None:
    return replace(result, run=replace(result.run, name=str(folder))) if folder else None


def _rows_under(header: list[str], table: TextTable, run: str) -> list[list[str]]:
    rows = [dict(zip(table.header, cells, strict=True)) for cells in table.rows]
    return [[run, *(cells.get(title, "–") for title in header)] for cells in rows]


class ReviewView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.result: Replay | None = None
        self.second: Replay | None = None
        self._event_times_s: list[float] = []
        self.runs = RunList(session)
        self.plots = RunPlots()
        self.scores = Table("Scores", 4)
        self.events = Table("Events", wrap=True, most_rows=MOST_EVENTS)
        self.cautions = label()
        self.title = label(name="hint")
        self.values = Table("Values at the cursor", 10)
        self.traces = self.plots.traces_button()
        self.current = button("Open the &present run", self._open_current)
        self.open_chosen = button("&Open", self._open_chosen, "main")
        self.overlay = button("Lay o&ver the open run", self._overlay)
        self.back = button("Back to the plots ▸", lambda: self.pages.setCurrentIndex(1))
        self.picker = DesignPicker(session, self._replay, "as recorded")
        self.picker.setToolTip("Replays these designs over the run. With none ticked, those that it was recorded with.")
        self.cursor_s = NumberField(0, 0, 1e9, "s", 2)
        self.shift_s = NumberField(0, -1e9, 1e9, "s", 2)
        self.export = button("&Export data…", self._export, "main")
        self.second_title = label(wrap=False, name="hint")
        removal = button("Remove B", lambda: self._show_second(None, None))
        self._second_row = holder(row(self.second_title, "Shift B by", self.shift_s, removal, grow=self.second_title))
        self._second_row.hide()
        self.pages = W.QStackedWidget()
        self._lay_out()
        self.runs.table.activated.connect(lambda _: self._open_chosen())
        self.runs.moved.connect(self._follow_move)
        self.plots.pointed.connect(self._point_at)
        self.cursor_s.value_changed.connect(self._read_values)
        self.shift_s.value_changed.connect(self._shift)
        self.events.currentCellChanged.connect(lambda line, *_: self._go_to_event(line))
        session.refreshed.connect(self._refresh)

    def _lay_out(self) -> None:
        others = button("From a &folder…", self._browse), button("Import a &log…", self._import)
        opening = row(self.open_chosen, self.overlay, self.current, *others, None, self.back)
        self.pages.addWidget(holder(column(opening, self.runs, grow=self.runs)))
        outputs = self.picker, button("Save picture…", self._save_picture), button("Report…", self._report), self.export
        top = row(button("◂ &All runs", lambda: self.pages.setCurrentIndex(0)), self.title, *outputs, grow=self.title)
        zooms = (
            button("Zoom &in", lambda: self._zoom(0.5), repeats=True),
            button("Zoom o&ut", lambda: self._zoom(2.0), repeats=True),
        )
        whole = button("&Whole run", lambda: self.plots.show_latest())
        tools = row(*zooms, whole, self.traces, "Cursor", self.cursor_s, None, self._second_row)
        splitter = W.QSplitter()
        splitter.addWidget(holder(column(self.plots, self.cautions, self.scores, grow=self.plots)))
        splitter.addWidget(holder(column(self.values, self.events, grow=self.events)))
        splitter.setSizes([1000, 340])
        self._session.settings.keep("review", split=splitter)
        self.pages.addWidget(holder(column(top, tools, splitter, grow=splitter)))
        self.setLayout(column(self.pages))
        self.layout().setContentsMargins(0, 6, 0, 0)

    def _open_chosen(self) -> None:
        if self.runs.chosen:
            self.open(self.runs.chosen.folder)

    def _follow_move(self, old: Path, new: Path | None) -> None:
        """What is open is in memory, and only its name has changed. A deleted run is closed."""
        if self.second and Path(self.second.run.name) == old:
            self.second = _moved_to(self.second, new)
            self.plots.second = self.plots.second if new else None
        if self.result and Path(self.result.run.name) == old:
            self.result = _moved_to(self.result, new)
        self._describe()

    def _overlay(self) -> None:
        def work(task: Task) -> tuple[Replay, History]:
            result = replay(load_run(entry.folder))
            return result, History.of(result)

        if (chosen := self.runs.chosen) is not None:
            entry = chosen
            self._session.begin("Reading the run", work, lambda found: self._show_second(*found), disposable=True)

    def _show_second(self, result: Replay | None, history: History | None) -> None:
        """The two begin together, until it is shifted."""
        self.second = result
        self.plots.second = history
        self.pages.setCurrentIndex(1)
        self.shift_s.set_value(0)
        self._describe()
        self._shift()
        self.plots.show_latest()

    def _describe(self) -> None:
        if self.result is None:
            return
        run = self.result.run
        title = f"{Path(run.name).name}: {len(run)} samples, every {run.period_s:g} s, from {run.info.apparatus}"
        scores = scores_table(self.result.scores)
        if self.second:
            title = f"A: {title}"
            self.second_title.setText(f"B: {Path(self.second.run.name).name}")
            others = scores_table(self.second.scores)
            header = list(dict.fromkeys([*scores.header, *others.header]))
            rows = [*_rows_under(header, scores, "A"), *_rows_under(header, others, "B")]
            scores = TextTable(["Run", *header], rows)
        self.title.setText(title)
        self.scores.display(scores)
        self._second_row.setVisible(self.second is not None)

    def _shift(self) -> None:
        if (second := self.plots.second) is not None and self.shift_s.valid:
            second.shift_s = self.plots.history.start_s - second.start_s + self.shift_s.value()
        self.cursor_s.low, self.cursor_s.high = self.plots.extent_s
        self.plots.draw(*self.plots.span_s)
        self._read_values()

    def _point_at(self, t: float) -> None:
        self.cursor_s.set_value(min(max(t, self.cursor_s.low), self.cursor_s.high))

    def _open_current(self) -> None:
        if (rig := self._session.rig) and rig.folder:
            self.open(rig.folder)

    def _browse(self) -> None:
        choose_folder(self, "Choose a run's folder", self._session.folder / "runs", self.open)

    def _import(self) -> None:
        def ask(file: Path) -> None:
            ImportDialog(self, self._session, file, self.open).show()

        choose_file(self, "Choose a log", self._session.folder, LOG_FILES, ask)

    def open(self, folder: Path) -> None:
        self.picker.display([])
        self._load(folder, [])

    def _replay(self, sources: list[str]) -> None:
        if self.result:
            self._load(self.result.run, sources)

    def _load(self, source: Run | Path, designs: list[str]) -> None:
        def work(task: Task) -> tuple[Replay, History, list[tuple[float, str]]]:
            detectors = self._session.keeper.own_detectors.resolved(designs)
            result = replay(source if isinstance(source, Run) else load_run(source), detectors or None)
            return result, History.of(result), _timeline(result)

        self._session.begin("Reading the run", work, lambda found: self._show(*found), disposable=True)

    def _show(self, result: Replay, history: History, timeline: list[tuple[float, str]]) -> None:
        run = result.run
        same = self.result is not None and self.result.run is result.run
        self.result = result
        self.plots.history = history
        self._describe()
        warnings = [f"⚠ {in_app_words(text)}" for text in result.warnings]
        self.cautions.setText("\n".join([*warnings, *score_notes(result.scores)]))
        self.cautions.setVisible(bool(self.cautions.text()))
        self._event_times_s = [t for t, _ in timeline]
        self.events.display(TextTable(["Time", "Event"], [[f"{t:g} s", text] for t, text in timeline]))
        self.events.resizeRowsToContents()
        self.cursor_s.low = history.start_s
        self.cursor_s.high = history.end_s
        self.cursor_s.step = run.period_s
        self._point_at(self.cursor_s.value() if same and self.cursor_s.valid else history.start_s)
        if same:
            self.plots.draw(*self.plots.span_s)
        else:
            self._show_second(None, None)
        self._read_values()

    def _read_values(self) -> None:
        if not self.result or not self.cursor_s.valid:
            return
        t = self.cursor_s.value()
        runs = {"A" if self.second else "Value": _values_at(self.result, t)}
        if self.second and self.plots.second is not None:
            runs["B"] = _values_at(self.second, t - self.plots.second.shift_s)
        names = dict.fromkeys(name for values in runs.values() for name in values) or ["No valid reading"]
        rows = [[name, *(values.get(name, "–") for values in runs.values())] for name in names]
        self.values.display(TextTable(["At the cursor", *runs], rows))
        self.plots.set_cursor(t)

    def _go_to_event(self, line: int) -> None:
        if 0 <= line < len(self._event_times_s):
            self._point_at(self._event_times_s[line])
            self._zoom(1.0)

    def _zoom(self, factor: float) -> None:
        """Zoom about the cursor."""
        (start, end) = self.plots.span_s
        (first_s, last_s) = self.plots.extent_s
        width = max((end - start) * factor, 10 * self.plots.history.period_s)
        if width >= last_s - first_s:
            self.plots.show_latest()
        else:
            start = max(self.cursor_s.value() - width / 2, first_s)
            self.plots.draw(start, start + width)

    def _suggested(self) -> Path:
        assert self.result is not None
        return self._session.folder / Path(self.result.run.name).name

    def _saved(self, path: Path) -> None:
        self._session.told.emit("calm", f"Saved {path}")

    def _export(self) -> None:
        assert self.result is not None
        result = self.result

        def save(path: Path) -> None:
            self._session.begin(
                "Exporting",
                lambda task: export_run(result, path, overwrite=True, progress=task.progress),
                lambda _: self._saved(path),
            )

        choose_new_file(self, "Export the run", self._suggested(), _EXPORTS, save)

    def _save_picture(self) -> None:
        start_s, end_s = self.plots.span_s
        first_s, last_s = self.plots.extent_s
        shown = self.plots.scene_of(max(start_s, first_s), min(end_s, last_s))
        heights = self.plots.heights

        def save(path: Path) -> None:
            self._session.begin("Drawing", lambda _: save_picture(shown, heights, path), lambda _: self._saved(path))

        choose_new_file(self, "Save the plots", self._suggested(), KINDS, save)

    def _report(self) -> None:
        assert self.result is not None
        result = self.result

        def save(path: Path) -> None:
            def done(_: None) -> None:
                self._saved(path)
                open_outside(path)

            self._session.begin("Writing the report", lambda _: write_run_report(result, path, True), done)

        choose_new_file(self, "Save a report", self._suggested(), {"html": "Web page"}, save)

    def _refresh(self) -> None:
        rig = self._session.rig
        self.current.setEnabled(bool(rig and rig.folder and rig.samples))
        self.open_chosen.setEnabled(self.runs.chosen is not None)
        self.overlay.setEnabled(self.runs.chosen is not None and self.result is not None)
        self.back.setEnabled(self.result is not None)
