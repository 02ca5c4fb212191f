"""Runs a campaign, and moves between its pages: the question, the results, their trials and earlier campaigns."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import Signal

from designs.general.checks import Audit
from gui.parts.files import open_outside
from gui.parts.widgets import MOST_ROWS, button, column, holder, row
from gui.session import Session
from gui.tasks import Task
from gui.views.campaign.asking import AskingPage, Order, foreign_detectors, loaded_controllers
from gui.views.campaign.lists import EarlierPage, TrialsPage
from gui.views.campaign.plan_form import Question
from gui.views.campaign.results import ResultsPage, finishing_text
from models.base import InputError
from models.notices import listed, the_detector
from rig.campaigns.campaign import Campaign, failed_audit_text
from rig.campaigns.notify import command_words
from rig.campaigns.plan import Plan
from rig.campaigns.report.files import REPORT_FILE
from rig.campaigns.report.tables import Source
from rig.campaigns.report.trial_list import Trial, trials_of
from rig.campaigns.results import CampaignStatus
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.info import INFO_FILE, CampaignInfo, read_info
from rig.campaigns.summary import Summary, summarise
from rig.loop.controller import Controller, controller_name
from rig.replaying import load_detectors
from rig.stations.campaigning import campaign_on

_LOSS = "The present trial is lost. The finished ones are kept, and Resume goes on from them."


class CampaignView(W.QWidget):
    run_chosen = Signal(Path)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._station = session.station
        self.folder: Path | None = None
        self.campaign: Campaign | None = None
        self.summary: Summary | None = None
        self.status: CampaignStatus | None = None
        self._info: CampaignInfo | None = None
        self._task: Task | None = None
        self._is_search = False
        self._paused = False
        self.asking = AskingPage(session, self._start)
        self.form = self.asking.form
        self.start = self.asking.start
        self.results = ResultsPage(self._open_trials)
        self.earlier = EarlierPage(session, self.open_folder)
        self.trials = TrialsPage(lambda: self._turn_to(self.results), self.run_chosen.emit)
        self.pause = button("&Pause", self._pause)
        self.pause.setToolTip("Waits after the present trial, holding the set point.")
        self.resume = button("&Resume", self._resume)
        self.abort = button("A&bort", self._abort)
        self.again = button("Use its plan", self._use_plan)
        self.again.setToolTip("Puts this campaign's plan into the form, to change and run anew.")
        self.extend = button("Extend…", self._ask_for_more)
        self.extend.setToolTip("Adds repeats, sizes or trials to this campaign. The finished trials are kept.")
        self.report = button("Open r&eport", self._open_report)
        self._lay_out()
        session.refreshed.connect(self._refresh)

    def _lay_out(self) -> None:
        self.pages = W.QStackedWidget()
        self._page_buttons = {}
        for page, title in (
            (self.asking, "New campaign"),
            (self.results, "Results"),
            (self.earlier, "Earlier campaigns"),
        ):
            turn = button(title, lambda page=page: self._turn_to(page))  # type: ignore[misc]
            turn.setCheckable(True)
            turn.setAutoExclusive(True)
            turn.setMinimumWidth(140)
            self._page_buttons[page] = turn
            self.pages.addWidget(page)
        self.pages.addWidget(self.trials)
        turning = holder(row(*self._page_buttons.values()))
        turning.layout().setSpacing(0)
        actions = (self.pause, self.resume, self.abort, self.extend, self.again, self.report)
        self.setLayout(column(row(turning, None, *actions), self.pages, grow=self.pages))
        self.layout().setContentsMargins(6, 6, 6, 2)
        self._page_buttons[self.asking].setChecked(True)

    def _turn_to(self, page: W.QWidget) -> None:
        self.asking.extending = None
        self.pages.setCurrentWidget(page)
        self._page_buttons.get(page, self._page_buttons[self.results]).setChecked(True)
        if page is self.earlier:
            self.earlier.reload()

    @property
    def running(self) -> bool:
        return self._task in self._session.tasks

    def _take_up(self, folder: Path | None, name: str = "") -> None:
        self.folder = folder
        self.summary = None
        self._info = None
        self.results.begin(name)
        self._turn_to(self.results if folder else self.asking)

    def _check_idle(self) -> None:
        if self.running:
            raise InputError("a campaign is running; wait for it, or abort it")

    def open_folder(self, folder: Path) -> None:
        def show(summary: Summary) -> None:
            self._check_idle()
            self._take_up(folder)
            self._show(summary, folder)

        self._check_idle()
        self._session.begin("Reading", lambda _: summarise(CampaignFolder(folder)), show, disposable=True)

    def _open_trials(self, source: Source) -> None:
        folder = self.folder
        title = f"The trials, as {the_detector(source.design)} judged them" if source.design else "The trials"

        def show(found: tuple[list[Trial], int]) -> None:
            self.trials.display(title, *found)
            self._turn_to(self.trials)

        if folder:
            self._session.begin(
                "Reading",
                lambda _: trials_of(CampaignFolder(folder), source.design, source.cases, MOST_ROWS),
                show,
                disposable=True,
            )

    def _use_plan(self) -> None:
        """Put the open campaign's plan in the form, without its designs, which a new one must not inherit unseen."""
        if self._info:
            question = Question.COMPARE if len(self._info.controller_names) > 1 else None
            self.form.display(self._info.plan.model_copy(update={"designs": []}), question)
            self._turn_to(self.asking)

    def _ask_for_more(self) -> None:
        self._use_plan()
        self.asking.extending = self.folder

    def _start(self, order: Order) -> None:
        session = self._session
        if self.asking.extending:
            self.resume_folder(self.asking.extending, order.plan)
            return
        folder = session.keeper.chosen().new_path("campaigns")
        self._run(lambda: order.campaign(session, folder), folder, order.plan, order.uses_rig)
        self._take_up(folder, order.plan.name)
        self.results.prefers_comparison = order.question is Question.COMPARE

    def resume_folder(self, folder: Path, larger: Plan | None = None) -> None:
        """Go on with a campaign, under its own plan or a `larger` one, and with its own profile and designs."""
        self._check_idle()
        info = read_info(folder)
        keeper = self._session.keeper
        station = keeper.chosen()
        own = keeper.own_detectors
        sources = list(self.form.controllers.known)
        runs = list(self.asking.runs.chosen) if info.recordings else []
        notify = command_words(self.form.notify.text())
        if info.recordings and not runs:
            wanted = listed([each.name for each in info.recordings])
            raise InputError(f'it was laid over {wanted}; tick that under "Over recorded runs", and resume')

        def made() -> Campaign:
            names = [each.name for each in info.detectors]
            needed = [each for each in own.resolved(own.sources) if load_detectors([each])[0].name in names]
            plan = (larger or info.plan).model_copy(update={"designs": []})
            options = {"keep_data": info.keep_data, "on": runs, "notify": notify}
            return campaign_on(station, plan, folder, needed, controller=_controllers_of(info, sources), **options)

        self._run(made, folder, info.plan, uses_rig=info.mode == "modbus")
        if folder != self.folder:
            self._take_up(folder, info.plan.name)
        self._turn_to(self.results)
        self._session.sent_to.emit("Campaign")

    def _run(self, made: Callable[[], Campaign], folder: Path, plan: Plan, uses_rig: bool) -> None:
        """Run a campaign. It is `made` off the window's thread, since that may run users' code and read long runs."""
        session = self._session
        resumed = (folder / INFO_FILE).is_file()

        def arrived(summary: Summary) -> None:
            session.post(lambda: self._show(summary, folder))

        def went_on(status: CampaignStatus) -> None:
            self.status = status

        def on_rig(task: Task, campaign: Campaign) -> Summary:
            session.ask_before_pumping(task, "The campaign")
            with session.keeper.lent(campaign.profile, campaign.period_s) as rig:

                def ask(failed: list[Audit]) -> None:
                    rig.stop("the opening audit failed")  # nobody may be there to answer
                    task.confirm(f"{failed_audit_text(failed)} Go on all the same, or cancel and commission again.")
                    rig.start()

                if not resumed and (foreign := foreign_detectors(campaign, rig.apparatus)):
                    task.confirm(f"False alarms are likely, as {listed(foreign)}. Go on all the same, or cancel.")
                on_failed = None if campaign.audits_between_trials else ask
                return campaign.run(
                    rig, progress=task.progress, on_results=arrived, on_failed_audit=on_failed, on_status=went_on
                )

        def work(task: Task) -> Summary:
            try:
                campaign = made()
                campaign.resume()
                self.campaign = campaign
                if uses_rig:
                    return on_rig(task, campaign)
                return campaign.run_batch(progress=task.progress, on_results=arrived, on_status=went_on)
            except BaseException:
                with contextlib.suppress(InputError):
                    arrived(summarise(CampaignFolder(folder)))
                raise

        self.campaign = None
        self.status = None
        show = functools.partial(self._show, folder=folder)
        self._task = session.begin("The campaign", work, show, uses_rig=uses_rig, loss=_LOSS)
        self._is_search = plan.search is not None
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

    def _show(self, summary: Summary, folder: Path) -> None:
        if folder != self.folder:
            return
        self.summary = summary
        self._info = read_info(folder) if summary.complete or not self._info else self._info
        self.results.display(summary)

    def _open_report(self) -> None:
        if self.folder and not open_outside(path := self.folder / REPORT_FILE):
            self._session.told.emit("info", f"No browser opened. The report is {path}")

    def _refresh(self) -> None:
        session = self._session
        running = self.running
        never_began = self.folder and not self.summary and not (self.folder / INFO_FILE).is_file()
        if not running and (session.station is not self._station or never_began):
            self._station = session.station
            self._take_up(None)
        if not self.isVisible():
            return
        if running:
            self._show_progress()
        elif self.summary:
            self.results.show_verdict(self.summary)
        if self.asking.isVisible():
            self.asking.refresh(running)
        self._enable(running)

    def _show_progress(self) -> None:
        status = self.status
        finishing = ""
        if status:
            in_real_time = not (status.on_rig and self._session.keeper.emulated)
            finishing = finishing_text(status, self._is_search, in_real_time)
        self.results.show_progress(status, self._paused, finishing)

    def _enable(self, running: bool) -> None:
        is_shown = self.pages.currentWidget() in (self.results, self.trials)
        needs_rig = self._info is not None and self._info.mode == "modbus"
        is_unfinished = self.summary is not None and not self.summary.complete
        self._page_buttons[self.results].setEnabled(self.folder is not None)
        self.pause.setVisible(running)
        self.pause.setEnabled(self.campaign is not None and not self._paused)
        self.abort.setVisible(running)
        self.resume.setVisible(running or (is_shown and is_unfinished))
        self.resume.setEnabled(self._paused if running else not (needs_rig and self._session.rig_task))
        self.extend.setVisible(is_shown and not running and self._info is not None)
        self.again.setVisible(is_shown and not running)
        self.report.setVisible(is_shown and not running)
        self.report.setEnabled(bool(self.folder and (self.folder / REPORT_FILE).exists()))


def _controllers_of(info: CampaignInfo, sources: list[str]) -> list[Controller | None]:
    """Return the controllers that a campaign began with, from the files that have been chosen by hand."""
    at_hand = {controller_name(each): each for each in loaded_controllers(sources, info.setup.profile)}
    if missing := [name for name in info.controller_names if name not in at_hand]:
        raise InputError(f"it needs the controller {listed(missing)}; choose the file again under Compare, and resume")
    return [at_hand[name] for name in info.controller_names]
