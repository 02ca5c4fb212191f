"""The first page of Design, for an operator: what watches the apparatus, what it finds, and whether to trust it."""

from collections.abc import Sequence

from qtpy import QtWidgets as W

from designs.design import Design, storable
from designs.general.checks import Audit
from gui.parts.files import open_outside
from gui.parts.findings import FindingsList
from gui.parts.widgets import Chip, Table, button, card, column, label, row
from gui.session import Session
from gui.tasks import Task
from models.base import InputError
from models.notices import the_detector
from rig.events import State
from rig.procedures.audit_log import LastAudit
from rig.procedures.commissioning import Commissioning
from rig.procedures.findings import Finding
from rig.reports.tables import TextTable, amount, design_notes, duration, guarantee_text, promise_text
from rig.reports.words import capitalised
from rig.stations.auditing import audit_on, audit_samples, designs_as_audited
from rig.stations.record import shown_time

_HEADER = ["Detector", *(f"Smallest leak, tank {tank}" for tank in "123"), "Share of false alarms", "Last audit"]
_EXPECTED = (
    "These leaks are what each detector should find at the set point, by its design. A campaign measures what it "
    "really finds.\nAn audit records healthy water, and checks that the limit on false alarms still holds."
)


def headline(designs: Sequence[Design], others: int = 0) -> str:
    """Say what is watching. `others` counts the detectors that say nothing of themselves."""
    if not designs:
        return "Your own detectors are watching." if others else "Nothing is watching for faults yet."
    if promise := next(filter(None, map(promise_text, designs)), None):
        return promise
    smallest = [
        min(filter(None, flows), default=None)
        for flows in zip(*(each.smallest_leak_cm3s for each in designs), strict=True)
    ]
    seen = {tank: flow for tank, flow in enumerate(smallest, 1) if flow}
    if not seen:
        return "These detectors are not expected to find any leak."
    where = "any tank" if len(seen) == len(smallest) else " or ".join(f"tank {tank}" for tank in seen)
    return f"A lasting leak of {amount(max(seen.values()), 'cm³/s')} or more in {where} should raise an alarm."


def _cells(design: Design, audit: LastAudit | None) -> list[str]:
    leaks = ["not seen" if flow is None else amount(flow, "cm³/s") for flow in design.smallest_leak_cm3s]
    alarms = f"at most {guarantee_text(design)}" if design.is_guaranteed else "no guarantee"
    if audit is None:
        return [design.name, *leaks, alarms, "none here yet"]
    when = shown_time(audit.time)
    verdict = f"✓ passed on {when}" if audit.passed else f"✖ FAILED on {when}: {audit.verdict}"
    return [design.name, *leaks, alarms, verdict]


class Overview(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._loaded: tuple[list[str], list[Design]] = [], []
        self.commissioning: Commissioning | None = None
        self.headline = label(name="headline")
        self.table = Table("Applied detectors", 5)
        self.audit = button("Audit now", self.audit_now, "main")
        self._length = label(wrap=False, name="hint")
        self.last = label(wrap=False, name="heading")
        self.verdict = Chip()
        self.findings = FindingsList("What commissioning found")
        self.findings.setFrameShape(W.QFrame.Shape.NoFrame)
        self._report = button("Open the report", self._open_report)
        auditing = row(self.audit, self._length, None)
        watching = card(column(self.headline, self.table, label(_EXPECTED, name="hint"), auditing))
        set_up = button("Go to Set up", lambda: session.sent_to.emit("Set up"))
        commissioned = card(column(row(self.last, self.verdict, None, self._report, set_up), self.findings))
        self.setLayout(column(watching, commissioned, grow=commissioned))
        self.layout().setContentsMargins(0, 8, 0, 0)
        self.show_commissioning(None)

    def _designs(self) -> list[Design]:
        """Return the designs that watch, or that will once the apparatus is connected."""
        session = self._session
        if session.rig:
            return storable(session.rig.detectors)
        if session.station and (sources := session.station.designs) != self._loaded[0]:
            self._loaded = sources, []  # so that a lost one is reported once
            try:
                self._loaded = sources, list(session.station.loaded_designs().values())
            except InputError as error:
                session.fail(error)
        return self._loaded[1]

    def show_commissioning(self, result: Commissioning | None) -> None:
        self.commissioning = result
        self.verdict.setVisible(result is not None)
        self._report.setVisible(result is not None)
        if result is None:
            self.last.setText("No commissioning is on record")
            self.findings.display(["Commissioning, under Set up, makes detectors from this apparatus's own water."])
            return
        time = result.runs[2].info.created
        self.last.setText(f"The last commissioning, on {shown_time(time)}")
        self.verdict.say(*(("calm", "Passed") if result.passed else ("error", "Failed")))
        found = [Finding("warning", "commissioning", text) for text in result.warnings]
        for audit in result.audits:
            found.append(Finding("ok" if audit.passed else "problem", the_detector(audit.design), audit.verdict))
        self.findings.display([result.verdict, *found, *design_notes(result.as_audited)])

    def _open_report(self) -> None:
        if self.commissioning:
            open_outside(self.commissioning.folder / "report.html")

    def audit_now(self) -> None:
        session = self._session
        keeper = session.keeper
        if not (designs := storable(keeper.connected().detectors)):
            raise InputError("no design is applied, so there is nothing to audit; commission the apparatus")

        def work(task: Task) -> list[Audit]:
            session.ask_before_pumping(task, "The audit")
            with keeper.lent() as rig:
                return audit_on(rig, designs, keeper.chosen().new_path("runs", "audit"), task.progress)

        def show(audits: list[Audit]) -> None:
            if failed := [f"{the_detector(each.design)}: {each.verdict}" for each in audits if not each.passed]:
                session.told.emit("error", f"The audit failed for {'. And for '.join(failed)}.")
            else:
                session.told.emit("calm", capitalised(f"{the_detector(*(e.name for e in designs))} passed the audit."))

        session.begin("The audit", work, show, uses_rig=True, loss="It would have to begin again.")

    def refresh(self) -> None:
        session = self._session
        rig = session.rig
        designs = self._designs()
        audits = list(map(session.last_audit, designs))
        designs = designs_as_audited(designs, audits, rig.apparatus if rig else None)
        tones = {(line, len(_HEADER) - 1): "error" for line, each in enumerate(audits) if each and not each.passed}
        doubt = " But an audit has failed, so expect false alarms." if tones else ""
        self.headline.setText(headline(designs, len(rig.detectors) if rig else 0) + doubt)
        self.table.display(TextTable(_HEADER, list(map(_cells, designs, audits))), tones)
        self.table.setVisible(bool(designs))
        self.audit.setEnabled(bool(designs) and session.state != State.CLOSED and not session.rig_task)
        length = duration(audit_samples(designs) * rig.period_s) if rig and designs else None
        self._length.setText(f"It takes {length} of rig time, once the levels are steady." if length else "")
