"""A campaign's results: how it is going or its verdict, what failed, and a chart and tables for each aspect."""

import itertools
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from qtpy import QtWidgets as W

from gui.parts.banner import Banner
from gui.parts.findings import FindingsList
from gui.parts.widgets import Chip, Table, button, card, column, label, one_line, row
from gui.views.campaign.chart import ChartView
from gui.wording import in_app_words
from models.notices import the_detector
from rig.campaigns.report import sections
from rig.campaigns.report.sentences import comparison_text, made_text
from rig.campaigns.report.tables import Rows, Source
from rig.campaigns.results import CampaignStatus
from rig.campaigns.summary import Summary
from rig.reports.charts import Chart
from rig.reports.tables import TextTable, duration, percent
from rig.reports.words import capitalised, limit_title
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


def _without_repeats(table: TextTable) -> TextTable:
    """Drop a column on the fault that is the same in every row, since the title has it."""
    kept = [
        index
        for index, title in enumerate(table.header)
        if title not in ("Fault", "Made") or len({cells[index] for cells in table.rows}) > 1
    ]
    return TextTable([table.header[i] for i in kept], [[cells[i] for i in kept] for cells in table.rows])


class _Rows(Table):
    """A table whose rows may have a tone, and trials behind them."""

    sources: Sequence[Source] = ()

    def fill(self, rows: Rows) -> None:
        table = _without_repeats(rows.table.without_empty_columns())
        cells = itertools.product(enumerate(rows.tones), range(len(table.header)))
        before = self.chosen
        self.sources = rows.sources
        self.display(table, {(line, index): tone for (line, tone), index in cells if tone})
        # Rows come between others as the trials finish.
        same = [before and e.design == before.design and bool({*e.cases} & {*before.cases}) for e in rows.sources]
        if same:
            self.selectRow(same.index(True) if True in same else 0)

    @property
    def chosen(self) -> Source | None:
        line = self.chosen_line()
        return self.sources[line] if line is not None and line < len(self.sources) else None


class SectionPage(W.QWidget):
    """One section of the report: its chart, and its tables beside that."""

    def __init__(self, title: str, open_trials: Callable[[], None]) -> None:
        super().__init__()
        self._title = title
        self._open_trials = open_trials
        self._chart: Chart | None = None
        self.chart = ChartView(title)
        self.tables: list[_Rows] = []
        self._beside = column()
        self.setLayout(row(self.chart, self._beside))
        self.layout().setStretch(0, 2)
        self.layout().setStretch(1, 3)
        self.layout().setContentsMargins(0, 6, 0, 0)

    def display(self, parts: Sequence[object]) -> None:
        self._chart = next((part for part in parts if isinstance(part, Chart) and part.panels), None)
        every = [Rows(part) if isinstance(part, TextTable) else part for part in parts]
        filled = [rows for rows in every if isinstance(rows, Rows) and rows.table.rows]
        for _ in filled[len(self.tables) :]:
            self.tables.append(table := _Rows(self._title))
            table.itemSelectionChanged.connect(self._draw)
            table.activated.connect(lambda _: self._open_trials())
            self._beside.addWidget(table)
        for table, rows in itertools.zip_longest(self.tables, filled):
            table.setVisible(rows is not None)
            table.fill(rows or Rows(TextTable([], [])))
        self._draw()

    @property
    def chosen(self) -> Source | None:
        return next(filter(None, (table.chosen for table in self.tables)), None)

    def _draw(self) -> None:
        self.chart.setVisible(self._chart is not None)
        panels = self._chart.panels if self._chart else []
        if (
            panels
            and (panel := panels[min(self.chosen.panel if self.chosen else 0, len(panels) - 1)]) is not self.chart.panel
        ):
            self.chart.display(panel)


class ResultsPage(W.QWidget):
    def __init__(self, open_trials: Callable[[Source], None]) -> None:
        super().__init__()
        self._open_trials = open_trials
        self._summary: Summary | None = None
        self.prefers_comparison = False
        self.sections: dict[str, SectionPage] = {}
        self.outcome = Chip()
        self.title = one_line("hint")
        self.finishing = label(wrap=False, name="heading")
        self.verdict = label(name="headline")
        self.detail = label()
        self.bar = W.QProgressBar(format="%v of %m trials", minimumWidth=200, maximumWidth=200)
        self.failures = Banner()
        self.warnings = Banner()
        self.notes = FindingsList("Notes")
        self.tabs = W.QTabWidget()
        self.trials = button("Show its &trials", self._open_chosen)
        self.trials.setToolTip("The single trials behind the chosen row. A double click does the same.")
        self.tabs.currentChanged.connect(lambda _: self.trials.setVisible(self._chosen() is not None))
        self.tabs.setCornerWidget(self.trials)
        top = row(self.outcome, self.title, self.finishing, self.bar, grow=self.title)
        head = card(column(top, self.verdict, self.detail))
        head.layout().setSpacing(4)
        self.setLayout(column(head, row(self.failures, self.warnings), self.tabs, grow=self.tabs))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def begin(self, name: str) -> None:
        """Show a campaign that has no results yet."""
        self._summary = None
        self.prefers_comparison = False
        self.title.setText(name)
        self.verdict.clear()
        self._set_detail("")
        for banner in (self.failures, self.warnings):
            banner.show_alone("", None)
        self.notes.display(["The results appear here as the trials finish."])
        self._show_tabs([])

    def show_progress(self, status: CampaignStatus | None, is_paused: bool, finishing: str) -> None:
        state = "Running"
        if is_paused:
            state = "Pauses after this trial" if status and status.case else "Paused"
        self.outcome.say("info", state)
        self.finishing.setText("" if is_paused else finishing)
        self.bar.show()
        self.bar.setRange(0, status.trials_planned if status else 0)
        self.bar.setValue(status.trials_done if status else 0)
        doing = status.doing if status else "Starting"
        self.verdict.setText(f"Trial {status.trials_done + 1}: {status.case}" if status and status.case else doing)
        answer = self._summary.answer if self._summary else ""
        self._set_detail(answer and f"So far: {answer}")

    def show_verdict(self, summary: Summary) -> None:
        self.outcome.say(*OUTCOMES[summary.outcome])
        self.finishing.setText(f"{summary.trials_done:,} trials")
        self.bar.hide()
        verdict = headline(summary)
        finding = summary.answer if summary.answer != verdict else comparison_text(summary)
        self.verdict.setText(verdict)
        if finding and not summary.complete:
            finding = f"So far: {finding}"
        self._set_detail(finding)

    def _set_detail(self, text: str) -> None:
        self.detail.setText(text)
        self.detail.setVisible(bool(text))

    def display(self, summary: Summary) -> None:
        self._summary = summary
        source = {"emulator": "emulator figures", "hardware": "figures of the real rig"}.get(summary.apparatus, "")
        faulty = [each for each in summary.results if each.pod is not None or each.fdr is not None]
        faults = ", ".join(dict.fromkeys(each.fault for each in faulty))
        ways = " and ".join(dict.fromkeys(map(made_text, faulty)))
        self.title.setText("  ·  ".join(filter(None, (summary.name, source, ways, faults))))
        failures = _failures(summary)
        warnings = [f"{capitalised(in_app_words(each))}." for each in summary.warnings]
        for banner, tone, texts in ((self.failures, "error", failures), (self.warnings, "warning", warnings)):
            more = f"  ({len(texts) - 1} more under Notes)" if len(texts) > 1 else ""
            banner.show_alone(tone, texts[0] + more if texts else None)
        remarks = summary.verdict if summary.complete else summary.verdict[1:]
        self.notes.display([*(f"✖ {each}" for each in failures), *(f"⚠ {each}" for each in warnings), *remarks])
        shown = dict(sections.result_sections(summary, brief=True))
        for title, parts in shown.items():
            if title not in self.sections:
                self.sections[title] = SectionPage(title, self._open_chosen)
            self.sections[title].display(parts)
        wanted = [sections.CONTROLLERS, sections.RANKING] if self.prefers_comparison else []
        wanted.append(sections.SMALLEST if summary.is_search else sections.DETECTION)
        self._show_tabs(list(shown), next((title for title in wanted if title in shown), None))

    def _show_tabs(self, titles: list[str], first_shown: str | None = None) -> None:
        """Show these tabs. The chosen tab stays, unless `first_shown` has only now appeared."""
        before = [self.tabs.tabText(index) for index in range(self.tabs.count())]
        if before != [*titles, "Notes"]:
            current = self.tabs.tabText(self.tabs.currentIndex()) if first_shown in before else first_shown
            self.tabs.clear()
            for title in titles:
                self.tabs.addTab(self.sections[title], title)
            self.tabs.addTab(self.notes, "Notes")
            self.tabs.setCurrentIndex(titles.index(current) if current in titles else 0)
        self.trials.setVisible(self._chosen() is not None)

    def _chosen(self) -> Source | None:
        page = self.tabs.currentWidget()
        return page.chosen if isinstance(page, SectionPage) else None

    def _open_chosen(self) -> None:
        if source := self._chosen():
            self._open_trials(source)
