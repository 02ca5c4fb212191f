"""Building a plan, running it, and watching its results arrive."""

import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import QTimer

from designs.audit import Audit
from designs.design import Apparatus, storable
from designs.files import PathLike
from designs.protocols import Cautions
from gui.parts.files import choose_file, choose_folder, choose_new_file, open_outside
from gui.parts.widgets import Table, button, check, column, group, holder, label, row, side_by_side
from gui.session import Session
from gui.tasks import Task
from gui.views.plan_form import PlanForm
from gui.wording import in_app_words
from models.base import InputError
from rig.campaigns.campaign import Campaign, failed_audit_text
from rig.campaigns.folder import CampaignFolder, CampaignInfo, read_info
from rig.campaigns.outputs import REPORT_FILE
from rig.campaigns.plan import Plan, load_plan
from rig.campaigns.report import far_table, results_table
from rig.campaigns.summary import Summary, summarise
from rig.events import State
from rig.replaying import load_detectors
from rig.reports.tables import TextTable
from rig.reports.words import listed, the_detector, with_detectors_named
from rig.stations.campaigning import campaign_on

_FIRST_PLAN = {"name": "tank 3 leaks", "repeats": 3}
_FIRST_FAULT = {"kind": "leak", "tank": 3, "opening": [0.01, 0.02, 0.2]}
PREVIEW_DELAY_MS = 300


_LOSS = "The present trial is lost. The finished ones are kept, and Resume goes on from them."


def _foreign(campaign: Campaign, apparatus: Apparatus) -> list[str]:
    designs = storable(campaign.detectors)
    found = [f"{the_detector(each.name)} was {reason}" for each in designs if (reason := each.foreign(apparatus))]
    own = [each for each in campaign.detectors if each not in designs and isinstance(each, Cautions)]
    return found + [f"{the_detector(each.name)}: {text}" for each in own if (text := each.caution(apparatus))]


def _detectors_text(campaign: Campaign) -> str:
    origins = {each.name: "your own" for each in campaign.detectors}
    origins |= {each.name: f"made on {each.training.apparatus}" for each in storable(campaign.detectors)}
    groups = {text: [name for name in origins if origins[name] == text] for text in origins.values()}
    return f"It scores {listed([f'{the_detector(*names)} ({text})' for text, names in groups.items()])}."


class CampaignView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._station = session.station
        self.folder: Path | None = None
        self.campaign: Campaign | None = None
        self.summary: Summary | None = None
        self._task: Task | None = None
        self._batch = self._paused = False
        self._previewed_for: object = None
        self._previews = ThreadPoolExecutor(1, "tankrig preview")
        self._preview_timer = QTimer(self)
        self._preview_timer.setSingleShot(True)
        self._preview_timer.timeout.connect(self._preview)
        self.form = PlanForm(session, lambda: self._preview_timer.start(PREVIEW_DELAY_MS))
        self.on_rig = check("On the connected rig", True, True)
        self.batch = check("As a fast simulation", False, True)
        self.keep_data = check("Keep the samples")
        self.keep_data.setToolTip("Saves every trial's labelled samples, for machine learning.")
        self.duration = label()
        self.verdict = label("Results appear here as the trials finish.", name="hint")
        self.start = button("&Start campaign", self._start, "main")
        self.pause = button("&Pause", self._pause)
        self.resume = button("&Resume", self._resume)
        self.abort = button("A&bort", self._abort)
        self.pause.setToolTip("Waits after the present trial, holding the set point.")
        self.report = button("Open r&eport", self._open_report)
        self.results = Table("Results")
        self.alarms = Table("False alarms", 4)
        files = row(button("&Open a plan…", self._open), button("Save the plan…", self._save))
        files.addWidget(earlier := button("Earlier campaign…", self._open_earlier))
        earlier.setToolTip("Shows an earlier campaign's results, and lets you resume it if it is unfinished.")
        self._inputs = holder(column(files, self.form, group("Run it", row(self.on_rig, self.batch, self.keep_data))))
        controls = column(self._inputs, self.duration, None)
        actions = row(self.start, self.pause, self.resume, self.abort, None, self.report)
        results = holder(column(actions, self.verdict, self.results, self.alarms, grow=self.results))
        self.setLayout(row(side_by_side(controls, results, 560)))
        first = _FIRST_PLAN | {"fault": [_FIRST_FAULT]}
        try:
            self.form.display(load_plan(session.settings.get("campaign/plan", {}) or first))
        except InputError:
            self.form.display(load_plan(first))
        session.settings.keep("campaign", on_rig=self.on_rig, batch=self.batch, keep_data=self.keep_data)
        session.refreshed.connect(self._refresh)

    @property
    def running(self) -> bool:
        return self._task in self._session.tasks

    def _preview(self) -> None:
        session = self._session
        rig = session.rig if self.on_rig.isChecked() else None
        try:
            plan = self.form.plan()
        except InputError as error:
            self.duration.setText(f"✖ {in_app_words(error)}")
            return
        session.settings.set("campaign/plan", plan.model_dump(mode="json", exclude_defaults=True))

        def work() -> None:
            try:
                campaign = self._new_campaign(plan, session.keeper.chosen().new_path("campaigns"))
                preview = campaign.preview(hardware=rig is not None and rig.apparatus.kind != "emulator")
                warnings = [*(_foreign(campaign, rig.apparatus) if rig else ()), *preview.warnings]
                text = "\n⚠ ".join(
                    [f"{_detectors_text(campaign)} {preview.text}", *warnings, *preview.broken_limits[:4]]
                )
            except InputError as error:
                text = f"✖ {in_app_words(error)}"
            session.post(lambda: self.duration.setText(text))

        self._previews.submit(work)

    def _open(self) -> None:
        start = self._session.folder
        choose_file(self, "Open a plan", start, "Plans (*.toml)", lambda path: self.form.display(load_plan(path)))

    def _save(self) -> None:
        save = functools.partial(self.form.plan().save, overwrite=True)
        choose_new_file(self, "Save the plan", self._session.folder / "plan", {"toml": "Plan"}, save)

    def _open_earlier(self) -> None:
        def chosen(path: Path) -> None:
            def show(summary: Summary) -> None:
                self._take_up(path)
                self._show(summary)

            self._session.begin("Reading", lambda _: summarise(CampaignFolder(path)), show, disposable=True)

        choose_folder(self, "Choose a campaign's folder", self._session.folder / "campaigns", chosen)

    def _take_up(self, folder: Path) -> CampaignInfo:
        """Without its designs, of which the folder has copies. A new campaign must not inherit them unseen."""
        info = read_info(folder)
        if folder != self.folder:
            self.form.display(info.plan.model_copy(update={"designs": []}))
            self._clear_results()
        self.folder = folder
        self._batch = info.mode == "batch"
        return info

    def _clear_results(self) -> None:
        self.summary = None
        self.verdict.setText("Results appear here as the trials finish.")
        for table in (self.results, self.alarms):
            table.display(TextTable([], []))

    def _new_campaign(self, plan: Plan, folder: PathLike, keep_data: bool = False) -> Campaign:
        """A plan never loads code, so the operator's own detectors go beside it."""
        keeper = self._session.keeper
        own = keeper.own_detectors
        station = keeper.chosen()
        chosen = [source for source in plan.designs if source in own.sources] if plan.designs else keeper.own_applied
        if not (plan.designs or station.designs or chosen):
            raise InputError("no detector is applied to this apparatus; commission it under Set up, or choose one here")
        plan = plan.model_copy(update={"designs": [source for source in plan.designs if source not in chosen]})
        return campaign_on(station, plan, folder, own.resolved(chosen), keep_data)

    def _start(self) -> None:
        folder = self._session.keeper.chosen().new_path("campaigns")
        campaign = self._new_campaign(self.form.plan(), folder, self.keep_data.isChecked())
        self.folder = folder
        self._batch = self.batch.isChecked()
        self._clear_results()
        self._run(campaign)

    def resume_folder(self, folder: Path) -> None:
        """With the profile and the designs that it began with."""
        if self.running:
            raise InputError("a campaign is running; wait for it, or abort it")
        info = self._take_up(folder)
        keeper = self._session.keeper
        names = [each.name for each in info.detectors]
        own = keeper.own_detectors
        needed = [each for each in own.resolved(own.sources) if load_detectors([each])[0].name in names]
        plan = info.plan.model_copy(update={"designs": []})
        self._run(campaign_on(keeper.chosen(), plan, folder, needed, info.keep_data), resumed=True)
        self._session.sent_to.emit("Campaign")

    def _run(self, campaign: Campaign, resumed: bool = False) -> None:
        session = self._session
        batch = self._batch

        def arrived(summary: Summary) -> None:
            session.post(lambda: self._show(summary))

        def on_rig(task: Task) -> Summary:
            session.ask_before_pumping(task, "The campaign")
            with session.keeper.lent(campaign.profile, campaign.period_s) as rig:

                def ask(failed: list[Audit]) -> None:
                    rig.stop("the opening audit failed")  # nobody may be there to answer
                    task.confirm(f"{failed_audit_text(failed)} Go on all the same, or cancel and commission again.")
                    rig.start()

                if not resumed and (foreign := _foreign(campaign, rig.apparatus)):
                    task.confirm(f"False alarms are likely, as {listed(foreign)}. Go on all the same, or cancel.")
                return campaign.run(rig, progress=task.progress, on_results=arrived, on_failed_audit=ask)

        def work(task: Task) -> Summary:
            try:
                return campaign.run_batch(progress=task.progress, on_results=arrived) if batch else on_rig(task)
            except BaseException:
                with contextlib.suppress(InputError):
                    arrived(summarise(CampaignFolder(campaign.folder)))
                raise

        campaign.resume()
        self._task = session.begin("The campaign", work, self._show, uses_rig=not batch, loss=_LOSS)
        self.campaign = campaign
        self._paused = False
        self._station = session.station

    def _pause(self) -> None:
        if self.campaign:
            self._paused = True
            self.campaign.pause()

    def _resume(self) -> None:
        if self.campaign and self.running:
            self._paused = False
            self.campaign.resume()
        elif self.folder:
            self.resume_folder(self.folder)

    def _abort(self) -> None:
        if self._task:
            self._session.cancel(self._task)

    def _show(self, summary: Summary) -> None:
        self.summary = summary
        self.results.display(results_table(summary, intervals=False))
        self.alarms.display(far_table(summary))
        first = (
            summary.verdict[0]
            if summary.complete
            else f"{summary.trials_done} of {summary.trials_planned} trials are done."
        )
        source = "Emulator figures. " if summary.apparatus == "emulator" else ""
        names = [each.design for each in summary.results]
        warnings = [f"⚠ {with_detectors_named(text, names)}" for text in summary.warnings[:3]]
        self.verdict.setText("\n".join([source + first, *summary.verdict[1:5], *warnings]))

    def _open_report(self) -> None:
        if self.folder and not open_outside(path := self.folder / REPORT_FILE):
            self._session.told.emit("info", f"No browser opened. The report is {path}")

    def _refresh(self) -> None:
        if self._session.station is not self._station and not self.running:
            self._station = self._session.station
            self.folder = None
            self._clear_results()
        if not self.isVisible():
            return
        session = self._session
        running = self.running
        rig_free = session.state != State.CLOSED and not session.rig_task
        unfinished = self.summary and not self.summary.complete and (self._batch or not session.rig_task)
        self._inputs.setEnabled(not running)
        self.start.setEnabled(not running and (self.batch.isChecked() or rig_free))
        self.pause.setEnabled(running and not self._paused)
        self.resume.setEnabled(self._paused if running else bool(unfinished))
        self.abort.setEnabled(running)
        self.report.setEnabled(bool(self.folder and not running and (self.folder / REPORT_FILE).exists()))
        if (
            setting := (session.station, session.rig, session.keeper.designs, self.batch.isChecked())
        ) != self._previewed_for:
            self._previewed_for = setting
            self._preview_timer.start(0)
