"""The list of earlier campaigns, and that of the trials behind a result."""

from collections.abc import Callable
from pathlib import Path

from qtpy import QtWidgets as W

from gui.parts.files import choose_folder
from gui.parts.look import TONES
from gui.parts.widgets import Table, button, column, label, one_line, row
from gui.session import Session
from gui.views.campaign.results import OUTCOMES
from rig.campaigns.report.trial_list import Trial
from rig.campaigns.store.outcomes import Status
from rig.faults.kinds import PART_TITLES
from rig.reports.tables import NONE, TextTable, amount
from rig.stations.campaigning import Earlier, earlier_campaigns
from rig.stations.record import shown_time

_SPOILT = {Status.TRIP: "a trip", Status.GAP: "a gap in the data", Status.UNSETTLED: "levels that never settled"}


def _marked(tone: str, text: str) -> str:
    return f"{TONES[tone].sign} {text}"


class EarlierPage(W.QWidget):
    def __init__(self, session: Session, open_folder: Callable[[Path], None]) -> None:
        super().__init__()
        self._session = session
        self._open_folder = open_folder
        self.entries: list[Earlier] = []
        self.table = Table("Earlier campaigns", wrap=True)
        self._count = label(wrap=False, name="hint")
        self.open = button("&Open", self._open_chosen, "main")
        tools = row(self.open, button("From a &folder…", self._browse), None, self._count)
        self.setLayout(column(self.table, tools, grow=self.table))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.table.activated.connect(lambda _: self._open_chosen())

    def reload(self) -> None:
        station = self._session.keeper.chosen()
        self._session.begin("Listing campaigns", lambda _: earlier_campaigns(station), self._display, disposable=True)

    def _display(self, entries: list[Earlier]) -> None:
        self.entries = entries
        rows = []
        tones = {}
        for line, each in enumerate(entries):
            tone, word = OUTCOMES.get(each.outcome, OUTCOMES["damaged"])
            rows.append([shown_time(each.begun), each.name, _marked(tone, word), each.verdict])
            if tone != "calm":
                tones[line, 2] = tone
        self.table.display(TextTable(["Begun", "Name", "Result", "Verdict"], rows), tones)
        self.table.selectRow(0)
        self.open.setEnabled(bool(entries))
        self._count.setText(f"Campaigns of this apparatus: {len(entries)}")

    def _open_chosen(self) -> None:
        if (line := self.table.chosen_line()) is not None:
            self._open_folder(self.entries[line].folder)

    def _browse(self) -> None:
        choose_folder(self, "Choose a campaign's folder", self._session.folder / "campaigns", self._open_folder)


def _result(trial: Trial) -> tuple[str, str]:
    """Its tone and its text."""
    if trial.status != Status.OK:
        return "error", f"Spoilt by {_SPOILT[trial.status]}"
    if trial.detected is None:
        return "idle", "Ran"
    return ("calm", "Detected") if trial.detected else ("warning", "Missed")


class TrialsPage(W.QWidget):
    def __init__(self, back: Callable[[], None], open_run: Callable[[Path], None]) -> None:
        super().__init__()
        self._open_run = open_run
        self._trials: list[Trial] = []
        self.title = one_line("heading")
        self.table = Table("Trials")
        self.open = button("&Open its run", self._open_chosen, "main")
        self.open.setToolTip("Shows the trial's plots under Review. Only a trial on a rig has a run.")
        top = row(button("◂ Back", back), self.title, self.open, grow=self.title)
        self.setLayout(column(top, self.table, grow=self.table))
        self.layout().setContentsMargins(0, 0, 0, 0)
        self.table.activated.connect(lambda _: self._open_chosen())
        self.table.itemSelectionChanged.connect(lambda: self.open.setEnabled(self._chosen_run() is not None))

    def display(self, title: str, trials: list[Trial], count: int) -> None:
        self._trials = trials
        self.title.setText(title + (f": the first {len(trials):,} of {count:,}" if count > len(trials) else ""))
        results = [_result(each) for each in trials]
        rows = [
            [
                str(each.number),
                each.case,
                _marked(*result),
                amount(each.raised_s, "s"),
                amount(each.delay_s, "s"),
                str(each.false_alarms) if each.status == Status.OK else NONE,
                " or ".join(PART_TITLES.get(name, name) for name in each.candidates) or NONE,
            ]
            for each, result in zip(trials, results, strict=True)
        ]
        header = ["Trial", "Fault", "Result", "Alarm after", "First sample over", "False samples", "Diagnosis"]
        tones = {(line, 2): tone for line, (tone, _) in enumerate(results) if tone in ("warning", "error")}
        self.table.display(TextTable(header, rows).without_empty_columns(), tones)
        self.table.selectRow(0)
        self.open.setEnabled(self._chosen_run() is not None)

    def _chosen_run(self) -> Path | None:
        line = self.table.chosen_line()
        return None if line is None else self._trials[line].run

    def _open_chosen(self) -> None:
        if run := self._chosen_run():
            self._open_run(run)
