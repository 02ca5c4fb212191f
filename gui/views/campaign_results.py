"""A campaign's results: how it is going or its verdict, what failed, and a chart and tables for each aspect."""

import itertools
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from qtpy import QtWidgets as W

from gui.parts.banner import Banner
from gui.parts.findings import FindingsList
from gui.parts.widgets import Chip, Table, button, card, column, holder, label, one_line, row
from gui.views.campaign_charts import Bar, Chart, short_titles
from gui.wording import in_app_words
from rig.campaigns.report import tables as report
from rig.campaigns.report.answer import LEAST_POD, made_text
from rig.campaigns.report.control_tables import control_table, differences_table, median_steps_table
from rig.campaigns.report.detection_figures import searches_table, tabled_searches
from rig.campaigns.report.sentences import comparison_text
from rig.campaigns.results import CampaignStatus, FaultResult, Summary
from rig.campaigns.store.folder import CampaignInfo
from rig.reports.tables import TextTable, amount, duration, out_of, percent
from rig.reports.words import capitalised, limit_title, the_detector, with_detectors_named
from rig.stations.campaigning import headline

# The tone and the word for each outcome.
OUTCOMES = {
    "passed": ("calm", "Passed"),
    "finished": ("calm", "Finished"),
    "unfinished": ("warning", "Unfinished"),
    "unanswered": ("warning", "No answer"),
    "failed": ("error", "Failed"),
    "spoilt": ("error", "Failed"),
    "damaged": ("error", "Damaged"),
}


class Source(NamedTuple):
    """The trials behind one row."""

    design: str | None
    cases: Sequence[int]


def finishing_text(status: CampaignStatus, is_search: bool, in_real_time: bool) -> str:
    if status.time_left_s is None:
        return ""
    left = f"{'at most' if is_search else 'about'} {duration(status.time_left_s)}"
    if not in_real_time:
        return f"{capitalised(left)} of rig time left, which the emulator runs faster"
    now = datetime.fromisoformat(status.updated)
    end = now + timedelta(seconds=status.time_left_s)
    day = "" if end.date() == now.date() else f" on {end:%Y-%m-%d}"
    return f"Finishes {'by' if is_search else 'at'} {end:%H:%M}{day}, in {left}"


def _failures(summary: Summary) -> list[str]:
    broken = [each for each in summary.limits if not each.passed]
    found = [
        f"{limit_title(each.name)}{f', for {the_detector(each.design)}' if each.design else ''}: {each.text}."
        for each in broken
    ]
    return found + [
        f"{capitalised(the_detector(each.name))} alarmed falsely in {percent(each.far)} of healthy samples, "
        f"over its own limit of {percent(each.far_limit)}."
        for each in summary.designs
        if each.over_limit
    ]


def _tone(result: FaultResult, is_search: bool) -> str | None:
    """A search is meant to miss."""
    if not is_search and result.beats_chance is False:
        return "error"
    is_missed = not is_search and result.pod is not None and result.pod < LEAST_POD
    return "warning" if is_missed or result.spoilt else None


def _scaled(interval: Sequence[float] | None) -> list[float] | None:
    return [100 * end for end in interval] if interval else None


def _without_repeats(table: TextTable) -> TextTable:
    """Without a column on the fault that is the same in every row, which the title has."""
    kept = [
        index
        for index, title in enumerate(table.header)
        if title not in ("Fault", "Made") or len({cells[index] for cells in table.rows}) > 1
    ]
    return TextTable([table.header[i] for i in kept], [[cells[i] for i in kept] for cells in table.rows])


class _Rows(Table):
    """A table whose rows may have a tone, and trials behind them."""

    def __init__(self, name: str, most_rows_high: int | None = None) -> None:
        super().__init__(name, most_rows_high)
        self.sources: Sequence[Source] = ()

    def fill(self, table: TextTable, tones: Sequence[str | None] = (), sources: Sequence[Source] = ()) -> None:
        table = _without_repeats(table.without_empty_columns())
        cells = itertools.product(enumerate(tones), range(len(table.header)))
        before = self.chosen
        self.clearSelection()
        self.sources = sources
        self.display(table, {(line, index): tone for (line, tone), index in cells if tone})
        self.setVisible(bool(table.rows))
        for line, source in enumerate(sources):  # rows come between others as the trials finish
            if before and source.design == before.design and set(source.cases) & set(before.cases):
                self.selectRow(line)

    @property
    def chosen(self) -> Source | None:
        line = self.chosen_line()
        return self.sources[line] if line is not None and self.sources else None


class ResultsPage(W.QWidget):
    def __init__(self, open_trials: Callable[[Source], None]) -> None:
        super().__init__()
        self._open_trials = open_trials
        self._summary: Summary | None = None
        self._has_chosen_tab = False
        self.outcome = Chip()
        self.title = one_line("hint")
        self.finishing = label(wrap=False, name="heading")
        self.verdict = label(name="headline")
        self.detail = label()
        self.bar = W.QProgressBar(format="%v of %m trials", minimumWidth=200, maximumWidth=200)
        self.failures = Banner()
        self.warnings = Banner()
        self.charts = {name: Chart(name) for name in ("Detection", "Detectors", "Controllers")}
        self.searches = _Rows("Smallest faults", 3)
        self.results = _Rows("Results")
        self.pairs = _Rows("Differences between detectors", 3)
        self.alarms = _Rows("False alarms", 4)
        self.equal_far = _Rows("At equal FAR")
        self.differences = _Rows("Differences between controllers", 4)
        self.control = _Rows("Control")
        self.steps = _Rows("Steps")
        self.diagnoses = _Rows("Diagnosis")
        self.limits = _Rows("Limits")
        self.notes = FindingsList("Notes")
        self.tabs = W.QTabWidget()
        self.trials = button("Show its &trials", self._open_chosen)
        self.trials.setToolTip("The single trials behind the chosen row. A double click does the same.")
        self.tabs.currentChanged.connect(lambda _: self._choose_on_page())
        self._lay_out()
        for table in (self.searches, self.results, self.control):
            table.itemSelectionChanged.connect(lambda table=table: self._choose(table))
            table.activated.connect(lambda _: self._open_chosen())

    def _lay_out(self) -> None:
        def beside(name: str, *tables: _Rows) -> W.QWidget:
            right = column(*tables, None, grow=tables[-1])
            right.setStretch(len(tables), 0)
            layout = row(self.charts[name], right)
            layout.setStretch(0, 2)
            layout.setStretch(1, 3)
            return holder(layout)

        self._aspects = {
            "Detection": beside("Detection", self.searches, self.results),
            "Detectors": beside("Detectors", self.pairs, self.alarms, self.equal_far),
            "Controllers": beside("Controllers", self.differences, self.control),
            "Steps": holder(column(self.steps)),
            "Diagnosis": holder(column(self.diagnoses)),
            "Limits": holder(column(self.limits)),
            "Notes": holder(column(self.notes)),
        }
        for title, page in self._aspects.items():
            page.layout().setContentsMargins(0, 6, 0, 0)
            self.tabs.addTab(page, title)
        self.tabs.setCornerWidget(self.trials)
        top = row(self.outcome, self.title, self.finishing, self.bar, grow=self.title)
        head = card(column(top, self.verdict, self.detail))
        head.layout().setSpacing(4)
        self.setLayout(column(head, row(self.failures, self.warnings), self.tabs, grow=self.tabs))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def begin(self, name: str) -> None:
        """With no results yet."""
        self._summary = None
        self._has_chosen_tab = False
        self.title.setText(name)
        self.verdict.clear()
        self._set_detail("")
        self.charts["Detection"].show_nothing("The chart grows here as the trials finish.")
        for table in self.findChildren(_Rows):
            table.fill(TextTable([], []))
        for banner in (self.failures, self.warnings):
            banner.show_alone("", None)
        self._show_aspects({"Detection"})
        self.trials.hide()

    def show_progress(self, status: CampaignStatus | None, is_paused: bool, finishing: str) -> None:
        state = "Running"
        if is_paused:
            state = "Pauses after this trial" if status and status.case else "Paused"
        self.outcome.say("info", state)
        self.finishing.setText("" if is_paused else finishing)
        self.bar.show()
        self.bar.setRange(0, status.trials_planned if status else 0)
        self.bar.setValue(status.trials_done if status else 0)
        doing = status.task if status else "Starting"
        self.verdict.setText(f"Trial {status.trials_done + 1}: {status.case}" if status and status.case else doing)
        answer = self._summary.answer if self._summary else ""
        self._set_detail(answer and f"So far: {answer}")

    def show_verdict(self, summary: Summary, is_comparison: bool) -> None:
        self.outcome.say(*OUTCOMES[summary.outcome])
        self.finishing.setText(f"{summary.trials_done:,} trials")
        self.bar.hide()
        verdict = headline(summary, is_comparison)
        finding = (is_comparison and comparison_text(summary)) or summary.answer
        self.verdict.setText(verdict)
        if finding and not summary.complete:
            finding = f"So far: {finding}"
        self._set_detail("" if finding == verdict else finding)

    def _set_detail(self, text: str) -> None:
        self.detail.setText(text)
        self.detail.setVisible(bool(text))

    def display(self, summary: Summary, info: CampaignInfo, is_comparison: bool) -> None:
        self._summary = summary
        source = {"emulator": "emulator figures", "hardware": "figures of the real rig"}.get(summary.apparatus, "")
        faulty = [each for each in summary.results if each.pod is not None or each.fdr is not None]
        faults = ", ".join(dict.fromkeys(each.fault for each in faulty))
        ways = " and ".join(dict.fromkeys(map(made_text, faulty)))
        self.title.setText("  ·  ".join(filter(None, (summary.name, source, ways, faults))))
        names = [each.name for each in summary.designs]
        failures = _failures(summary)
        warnings = [f"{capitalised(with_detectors_named(in_app_words(each), names))}." for each in summary.warnings]
        for banner, tone, texts in ((self.failures, "error", failures), (self.warnings, "warning", warnings)):
            more = f"  ({len(texts) - 1} more under Notes)" if len(texts) > 1 else ""
            banner.show_alone(tone, texts[0] + more if texts else None)
        remarks = summary.verdict if summary.complete else summary.verdict[1:]
        self.notes.display([*(f"✖ {each}" for each in failures), *(f"⚠ {each}" for each in warnings), *remarks])
        self._fill_tables(summary, info)
        self._draw_detection(summary)
        self._draw_comparisons(summary)
        self._aspects["Detection"].layout().setStretch(0, 4 if summary.is_search else 2)  # its tables are narrow
        has_controllers = bool(summary.control_comparisons)
        filled = {"Steps": self.steps, "Diagnosis": self.diagnoses, "Limits": self.limits}
        shown = {"Detection", "Detectors", "Notes", *(title for title, each in filled.items() if each.content.rows)}
        self._show_aspects(shown | ({"Controllers"} if has_controllers else set()))
        if is_comparison and not self._has_chosen_tab and (has_controllers or len(summary.ranking) > 1):
            self._has_chosen_tab = True
            self.tabs.setCurrentWidget(self._aspects["Controllers" if has_controllers else "Detectors"])
        self._choose_on_page()

    def _show_aspects(self, titles: set[str]) -> None:
        if self.tabs.tabText(self.tabs.currentIndex()) not in titles:
            self.tabs.setCurrentIndex(0)
        for index, title in enumerate(self._aspects):
            self.tabs.setTabVisible(index, title in titles)

    def _fill_tables(self, summary: Summary, info: CampaignInfo) -> None:
        searches = tabled_searches(summary) if summary.is_search else []
        self.searches.fill(
            searches_table(summary) if searches else TextTable([], []),
            ["warning" if summary.complete and each.a90 is None else None for each in searches],
            [Source(each.design, each.cases) for each in searches],
        )
        results = report.tabled_results(summary)
        self.results.fill(
            report.results_table(summary, intervals=False),
            [_tone(each, summary.is_search) for each in results],
            [Source(each.design, [each.case]) for each in results],
        )
        self.pairs.fill(report.pairs_table(summary))
        over_limit = ["error" if each.over_limit else None for each in summary.designs]
        self.alarms.fill(report.far_table(summary, info.setup.designs), over_limit)
        self.equal_far.fill(report.equal_far_table(summary))
        self.differences.fill(differences_table(summary))
        self.control.fill(control_table(summary), sources=[Source(None, [each.case]) for each in summary.control])
        self.steps.fill(median_steps_table(summary))
        self.diagnoses.fill(report.diagnosis_table(summary))
        self.limits.fill(report.limits_table(summary), ["error" for each in summary.limits if not each.passed])

    def _draw_detection(self, summary: Summary) -> None:
        chart = self.charts["Detection"]
        line = self.searches.chosen_line()
        if summary.is_search and summary.searches:
            chart.show_curves(summary, summary.searches[0] if line is None else tabled_searches(summary)[line])
            return
        results = [each for each in summary.results if each.pod is not None or each.fdr is not None]
        if not results:
            chart.show_nothing("No trial has had a fault to detect.")
            return
        has_pod = all(each.pod is not None for each in results)  # the releases' campaigns have only the FDR
        labels = [(f'"{r.design}"', r.fault, amount(r.size, r.unit), made_text(r), r.conditions) for r in results]
        bars = []
        for each, title in zip(results, short_titles(labels), strict=True):
            rate, interval = (each.pod, each.pod_interval) if has_pod else (each.fdr, each.fdr_interval)
            text = out_of(each.detected or 0, each.trials) if has_pod else percent(rate)
            bars.append(Bar(title, 100 * (rate or 0), _scaled(interval), text, _tone(each, is_search=False)))
        if has_pod:
            chart.show_bars(bars, f"Detected within {summary.within_s:g} s", "Trials (%), with 95 % intervals", 100)
        else:
            chart.show_bars(bars, "Fault detection rate", "FDR (%), with 95 % intervals", 100)

    def _draw_comparisons(self, summary: Summary) -> None:
        if bars := [Bar(name, 100 * rate, None, percent(rate)) for name, rate in summary.ranking.items()]:
            title = f"At an equal FAR of {percent(summary.equal_far)}"
            self.charts["Detectors"].show_bars(bars, title, "Mean FDR (%)", 100)
        else:
            self.charts["Detectors"].show_nothing("These trials give no ranking.")
        if summary.control_comparisons:
            control = summary.control
            titles = short_titles([(c.controller, c.fault, f"size {amount(c.size)}", c.conditions) for c in control])
            bars = [
                Bar(title, each.error_cm_s, each.error_interval, amount(each.error_cm_s))
                for each, title in zip(control, titles, strict=True)
            ]
            self.charts["Controllers"].show_bars(bars, "Less is better", "Integrated error of the levels (cm·s)")

    def _choose_on_page(self) -> None:
        """So that a page with trials behind its rows always has one of them chosen."""
        tables = [each for each in self.tabs.currentWidget().findChildren(_Rows) if each.sources]
        self.trials.setVisible(bool(tables))
        if self._summary is None or not tables or any(each.chosen for each in tables):
            return
        if self.searches in tables:
            self.searches.selectRow(tabled_searches(self._summary).index(self._summary.searches[0]))
        else:
            tables[0].selectRow(0)

    def _choose(self, table: _Rows) -> None:
        if table.chosen_line() is None:
            return
        for other in (self.searches, self.results, self.control):
            if other is not table:
                other.clearSelection()
        if table is self.searches and self._summary:
            self._draw_detection(self._summary)

    def _open_chosen(self) -> None:
        for table in (self.searches, self.results, self.control):
            if table.chosen:
                self._open_trials(table.chosen)
