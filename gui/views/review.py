"""Looking at any run, alone or over another, replaying designs over it, and exporting it."""

from pathlib import Path

import numpy as np
from qtpy import QtWidgets as W

from designs.files import writing
from gui.history import MARKED_EVENTS, History
from gui.parts.files import LOG_FILES, choose_file, choose_folder, choose_new_file, open_outside
from gui.parts.numbers import NumberField
from gui.parts.picker import DesignPicker
from gui.parts.plots import RunPlots
from gui.parts.widgets import Table, button, column, holder, label, one_line, row
from gui.session import Session
from gui.tasks import Task
from gui.views.importing import ImportDialog
from gui.views.run_list import RunList
from gui.wording import in_app_words
from models.base import InputError
from rig.exporting import export_run
from rig.replaying import Replay, replay
from rig.reports.run_report import write_run_report
from rig.reports.tables import TextTable, score_notes, scores_table
from rig.reports.words import event_title, the_detector
from rig.runs.run import Run, load_run

_EXPORTS = {"xlsx": "Excel workbook", "mat": "MATLAB file", "csv": "Comma-separated values"}

MOST_EVENTS = 5000


def _timeline(result: Replay) -> list[tuple[float, str]]:
    """The run's events, with every alarm of the replayed detectors. Others' alarms are as they were logged."""
    replayed = {each.name for each in result.detectors}
    lines = []
    for event in result.run.events:
        if not event.kind.startswith("alarm"):
            title = f"{event_title(event.kind)}: " if event.kind in MARKED_EVENTS else ""
            lines.append((event.t, title + event.text))
        elif event.kind == "alarm" and str(event.data.get("design")) not in replayed:
            what = event.data.get("what", event.text)  # older logs lack it
            lines.append((event.t, f"Alarm of {the_detector(str(event.data.get('design')))}: {what}"))
    for alarm in result.alarms:
        if alarm.design:
            until = "" if alarm.end_s is None else f", until {alarm.end_s:g} s"
            lines.append(
                (alarm.start_s, f"Alarm ({alarm.priority}{until}) of {the_detector(alarm.design)}: {alarm.text}")
            )
    return sorted(lines, key=lambda line: line[0])


class ReviewView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.result: Replay | None = None
        self._event_times_s: list[float] = []
        self.runs = RunList(session)
        self.plots = RunPlots()
        self.scores = Table("Scores", 4)
        self.events = Table("Events", wrap=True, most_rows=MOST_EVENTS)
        self.cautions = label()
        self.title = label(name="hint")
        self.values = one_line()
        self.current = button("The &present run", self._open_current)
        self.open_chosen = button("&Open", self._open_chosen, "main")
        self.overlay = button("Lay o&ver the open run", self._overlay)
        self.back = button("Back to the plots ▸", lambda: self.pages.setCurrentIndex(1))
        self.picker = DesignPicker(session, self._replay, "as recorded")
        self.picker.setToolTip("Replays these designs over the run. With none ticked, those that it was recorded with.")
        self.cursor_s = NumberField(0, 0, 1e9, "s", 2)
        self.shift_s = NumberField(0, -1e9, 1e9, "s", 2)
        self.export = button("&Export data…", self._export, "main")
        self.second_title = label(name="hint")
        removal = button("Remove B", lambda: self._show_second(None, ""))
        self._second_row = holder(row(self.second_title, "Shift B by", self.shift_s, removal, grow=self.second_title))
        self._second_row.hide()
        self.pages = W.QStackedWidget()
        self._lay_out()
        self.runs.table.activated.connect(lambda _: self._open_chosen())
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
        tools = row(*zooms, whole, "Cursor", self.cursor_s, self.values, grow=self.values)
        splitter = W.QSplitter()
        splitter.addWidget(holder(column(self.plots, self.cautions, self.scores, grow=self.plots)))
        splitter.addWidget(self.events)
        splitter.setSizes([1000, 340])
        self._session.settings.keep("review", split=splitter)
        self.pages.addWidget(holder(column(top, tools, self._second_row, splitter, grow=splitter)))
        self.setLayout(column(self.pages))

    def _open_chosen(self) -> None:
        if self.runs.chosen:
            self.open(self.runs.chosen.folder)

    def _overlay(self) -> None:
        def work(task: Task) -> History:
            return History.of(replay(load_run(entry.folder)))

        if (chosen := self.runs.chosen) is not None:
            entry = chosen
            self._session.begin(
                "Reading the run", work, lambda found: self._show_second(found, entry.name), disposable=True
            )

    def _show_second(self, history: History | None, name: str) -> None:
        """The two begin together, until it is shifted."""
        self.plots.second = history
        self.second_title.setText(f"B, in pale lines: {name}")
        self._second_row.setVisible(history is not None)
        self.pages.setCurrentIndex(1)
        self.shift_s.set_value(0)
        self._shift()
        self.plots.show_latest()

    def _shift(self) -> None:
        if self.plots.second is not None and self.shift_s.valid:
            self.plots.second.start_s = self.plots.history.start_s + self.shift_s.value()
            self.plots.draw(*self.plots.span_s)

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
        self.title.setText(
            f"{Path(run.name).name}: {len(run)} samples, every {run.period_s:g} s, from {run.info.apparatus}"
        )
        self.scores.display(scores_table(result.scores))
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
            self._show_second(None, "")
        self._read_values()

    def _read_values(self) -> None:
        if not self.result or not len(run := self.result.run) or not self.cursor_s.valid:
            return
        index = int(np.clip(round((self.cursor_s.value() - run.t[0]) / run.period_s), 0, len(run) - 1))
        levels, flows = (", ".join(f"{value:.2f}" for value in values[index]) for values in (run.levels, run.flows))
        judged = [f'"{name}" {J:.3g}' for name, each in self.result.verdicts.items() if np.isfinite(J := each.J[index])]
        text = f"Tanks 1, 2, 3: {levels} cm.  Pumps: {flows} cm³/s."
        text += f"  Statistics: {', '.join(judged[:3])}" if judged else ""
        self.values.setText(text if run.valid[index] else "No valid reading here.")
        self.plots.set_cursor(float(run.t[index]))

    def _go_to_event(self, line: int) -> None:
        if 0 <= line < len(self._event_times_s):
            self._point_at(self._event_times_s[line])
            self._zoom(1.0)

    def _zoom(self, factor: float) -> None:
        """About the cursor."""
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
                "Exporting", lambda _: export_run(result, path, overwrite=True), lambda _: self._saved(path)
            )

        choose_new_file(self, "Export the run", self._suggested(), _EXPORTS, save)

    def _save_picture(self) -> None:
        def save(path: Path) -> None:
            with writing(path, overwrite=True) as temporary:
                if not self.plots.grab().save(str(temporary)):
                    raise InputError(f"{path}: cannot be written; end the name in .png and check the folder")
            self._saved(path)

        choose_new_file(self, "Save the plots", self._suggested(), {"png": "Picture"}, save)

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
