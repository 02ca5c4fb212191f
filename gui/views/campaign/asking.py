"""A new campaign: its question, its plan, and the means of making its faults, with the hours that each takes."""

import contextlib
import enum
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from qtpy import QtWidgets as W
from qtpy.QtCore import QTimer

from designs.apparatus import Apparatus
from designs.design import storable
from designs.protocols import Cautions
from gui.parts.banner import Banner
from gui.parts.files import choose_file, choose_new_file
from gui.parts.widgets import button, column, group, holder, label, row, side_by_side
from gui.session import Session
from gui.views.campaign.pickers import OptionCard, RunPicker
from gui.views.campaign.plan_form import PlanForm, Question
from gui.wording import in_app_words, key_title
from models.base import InputError
from models.notices import listed, the_detector
from rig.campaigns.campaign import Campaign
from rig.campaigns.notify import command_words
from rig.campaigns.plan import Plan, load_plan
from rig.errors import own_code_failure
from rig.events import State
from rig.loop.controller import BUILT_IN, Controller
from rig.own_code import own_controller
from rig.profiles.profile import Profile
from rig.reports.tables import duration
from rig.reports.words import capitalised
from rig.stations.campaigning import campaign_on, hand_valves

PREVIEW_DELAY_MS = 300
MOST_BROKEN_CASES = 4


class Means(enum.StrEnum):
    """How a campaign's faults are made. The first two have the values of a fault's `by`."""

    VALVE = "valve"
    SOFTWARE = "software"
    BOTH = "both"
    RECORDED = "recorded"
    SIMULATED = "simulated"


_CARDS = {
    Means.VALVE: ("By the valves", "Real leaks and clogs, on the rig."),
    Means.SOFTWARE: ("In software", "On the rig, with no valve. Nobody need stay."),
    Means.BOTH: ("Both, as the plan says", "Valves and software, side by side."),
    Means.RECORDED: ("Over recorded runs", "The rig's own noise, with the model's faults."),
    Means.SIMULATED: ("As a fast simulation", "The model alone."),
}


@dataclass(frozen=True)
class Order:
    """All that was chosen, so that another thread can make the campaign."""

    plan: Plan
    question: Question
    means: Means
    controllers: Sequence[str] = ()
    runs: Sequence[str] = ()
    keep_data: bool = False
    notify: Sequence[str] = ()

    @property
    def uses_rig(self) -> bool:
        return self.means not in (Means.RECORDED, Means.SIMULATED)

    def campaign(self, session: Session, folder: Path) -> Campaign:
        """A plan never loads code, so the operator's own detectors and controllers go beside it."""
        keeper = session.keeper
        own = keeper.own_detectors
        station = keeper.chosen()
        designs = self.plan.designs
        chosen = [source for source in designs if source in own.sources] if designs else keeper.own_applied
        if not (designs or station.designs or chosen):
            raise InputError("no detector is applied to this apparatus; commission it under Set up, or choose one here")
        if self.means is Means.RECORDED and not self.runs:
            raise InputError('choose the recorded runs, under "Healthy runs"')
        plan = self.plan.model_copy(update={"designs": [source for source in designs if source not in chosen]})
        controllers = loaded_controllers(self.controllers, station.profile)
        options = {"keep_data": self.keep_data, "on": self.runs, "controller": controllers, "notify": self.notify}
        campaign = campaign_on(station, plan, folder, own.resolved(chosen), **options)
        if self.question is Question.COMPARE and max(len(campaign.detectors), len(controllers)) < 2:
            raise InputError("there is nothing to compare; tick two detectors, or two controllers")
        return campaign


def loaded_controllers(sources: Sequence[str], profile: Profile) -> list[Controller | None]:
    return [None if source == BUILT_IN else own_controller(source, profile) for source in sources]


def foreign_detectors(campaign: Campaign, apparatus: Apparatus) -> list[str]:
    designs = storable(campaign.detectors)
    found = [f"{the_detector(each.name)} was {reason}" for each in designs if (reason := each.foreign(apparatus))]
    own = [each for each in campaign.detectors if each not in designs and isinstance(each, Cautions)]
    return found + [f"{the_detector(each.name)}: {text}" for each in own if (text := each.caution(apparatus))]


def _detectors_text(campaign: Campaign) -> str:
    origins = {each.name: "your own" for each in campaign.detectors}
    origins |= {each.name: f"made on {each.training.apparatus}" for each in storable(campaign.detectors)}
    groups = {text: [name for name in origins if origins[name] == text] for text in origins.values()}
    return f"It scores {listed([f'{the_detector(*names)} ({text})' for text, names in groups.items()])}."


def _sentence(text: str) -> str:
    """Return the text as a sentence. A file's name at its start keeps its case."""
    is_word = text.partition(" ")[0].rstrip(":").isalpha()
    return text and (capitalised(text) if is_word else text).rstrip(".") + "."


@dataclass
class _Outlook:
    """A plan's preview. `hours` lacks any means that the apparatus does not allow, and is None if unknown."""

    text: str = ""
    refusal: str = ""
    warnings: list[str] = field(default_factory=list)
    hours: dict[str, float] | None = None
    by_hand: list[str] = field(default_factory=list)


def _outlook(session: Session, order: Order, by_valve: Plan, in_software: Plan) -> _Outlook:
    rig = session.rig
    station = session.keeper.chosen()
    folder = station.new_path("campaigns")
    is_hardware = not (station.built_in or session.keeper.emulated)
    outlook = _Outlook(by_hand=hand_valves(by_valve, station.profile))
    try:
        campaign = order.campaign(session, folder)
        preview = campaign.preview(hardware=is_hardware and order.uses_rig)
        foreign = foreign_detectors(campaign, rig.apparatus) if rig and order.uses_rig else []
        outlook.warnings = [*foreign, *preview.warnings, *preview.broken_limits[:MOST_BROKEN_CASES]]
        outlook.text = f"{preview.text}\n{_detectors_text(campaign)}"
        if order.uses_rig:
            outlook.hours = preview.hours_by_means | {Means.BOTH: preview.expected_hours}
    except Exception as error:  # a mere preview must never stop the pumps, as an error in the window does
        outlook.refusal = own_code_failure(error) or in_app_words(error)
    if outlook.hours is None:
        with contextlib.suppress(Exception):  # the hours are then left out
            on_rig = replace(order, plan=in_software, means=Means.SOFTWARE, runs=())
            outlook.hours = on_rig.campaign(session, folder).preview(hardware=is_hardware).hours_by_means
    return outlook


class AskingPage(W.QWidget):
    def __init__(self, session: Session, start: Callable[[Order], None]) -> None:
        super().__init__()
        self._session = session
        self._previewed_for: object = None
        self._previews = ThreadPoolExecutor(1, "tankrig preview")
        self._pending: Future[_Outlook] | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._preview)
        self._off_rig: Means | None = None
        self.extending: Path | None = None
        """The campaign that the form adds trials to, if it is not for a new one."""
        self.form = PlanForm(session, self._changed)
        self.cards = {means: OptionCard(*texts) for means, texts in _CARDS.items()}
        self.runs = RunPicker(session, self._changed)
        self.outlook = label()
        self.outlook.setSizePolicy(W.QSizePolicy.Policy.Ignored, W.QSizePolicy.Policy.Preferred)
        self.notice = Banner(whole=True)
        self.notice.hide()
        self.start = button("&Start campaign", lambda: start(self.order()), "main")
        self.start.setMinimumHeight(34)
        self.why_not = label(name="hint")
        self._lay_out()
        self._restore()
        for means, card in self.cards.items():
            card.clicked.connect(lambda *_, means=means: self.choose(means))

    def _lay_out(self) -> None:
        questions = holder(row(*self.form.cards.values()))
        for index in range(len(self.form.cards)):
            questions.layout().setStretch(index, 1)
        options = column(*self.cards.values())
        options.insertWidget(options.indexOf(self.cards[Means.RECORDED]) + 1, self.runs)
        means = self._means_box = group("How the faults are made, and the rig time", options)
        files = row(button("&Open a plan…", self._open), button("Save the plan…", self._save))
        files.addWidget(self.start, 1)
        right = holder(column(means, self.outlook, self.notice, None, self.why_not, files))
        both = side_by_side(column(self.form), right, 760)
        self.setLayout(column(questions, both, grow=both))
        self.layout().setContentsMargins(0, 0, 0, 0)

    def _restore(self) -> None:
        settings = self._session.settings
        if kept := settings.get("campaign/plan", {}):
            is_comparing = settings.get("campaign/question", "") == Question.COMPARE
            with contextlib.suppress(InputError):
                self.form.display(load_plan(kept), Question.COMPARE if is_comparing else None)
        if settings.get("campaign/batch", False):
            self._off_rig = Means.SIMULATED
        settings.keep("campaign", keep_data=self.form.keep_data, notify=self.form.notify)

    @property
    def means(self) -> Means:
        """How faults are made. Off the rig, leaks and clogs are modelled as they were last chosen to be made on it."""
        return self._off_rig or Means(self.form.by or Means.BOTH)

    def choose(self, means: Means) -> None:
        self._off_rig = means if means in (Means.RECORDED, Means.SIMULATED) else None
        if means in (Means.VALVE, Means.SOFTWARE):
            self.form.by = means.value
        self._session.settings.set("campaign/batch", means is Means.SIMULATED)
        self._changed()

    def order(self) -> Order:
        form = self.form
        controllers = list(form.controllers.chosen) if form.question is Question.COMPARE else []
        runs = list(self.runs.chosen) if self.means is Means.RECORDED else []
        notify = command_words(form.notify.text())
        plan = form.plan()
        if self._off_rig is None:
            for setpoint in (*(plan.setpoint or ()), *(move.setpoint for move in plan.moves)):
                self._session.lock.check(setpoint_cm=setpoint)
        return Order(plan, form.question, self.means, controllers, runs, form.keep_data.isChecked(), notify)

    def _changed(self) -> None:
        self._timer.start(PREVIEW_DELAY_MS)

    def _preview(self) -> None:
        session = self._session
        if self._pending:
            self._pending.cancel()
        self._pending = None
        try:
            order = self.order()
            session.keeper.chosen()
        except InputError as error:
            self._show(_Outlook(refusal=in_app_words(error)))
            return
        session.settings.set("campaign/plan", order.plan.model_dump(mode="json", exclude_defaults=True))
        session.settings.set("campaign/question", order.question)
        if not self.isVisible():
            self._previewed_for = None
            return
        self._pending = self._previews.submit(_outlook, session, order, *map(self.form.plan, ("valve", "software")))

    def _show(self, outlook: _Outlook) -> None:
        self.outlook.setText(outlook.text)
        self.outlook.setVisible(bool(outlook.text))
        warnings = "\n".join(_sentence(in_app_words(each)) for each in outlook.warnings)
        self.notice.say("error" if outlook.refusal else "warning", _sentence(outlook.refusal) or warnings)
        for means in (Means.VALVE, Means.SOFTWARE, Means.BOTH):
            figure = ""
            if outlook.hours is not None and means in outlook.hours:
                figure = duration(3600 * outlook.hours[means])
            elif outlook.hours is not None and means is not Means.BOTH:
                figure = "not possible"
            self.cards[means].figure.setText(figure)
        for means in (Means.RECORDED, Means.SIMULATED):
            self.cards[means].figure.setText("no rig time")
        by_hand = f"Someone must turn {listed([key_title(name) for name in outlook.by_hand])} in every trial."
        self.cards[Means.VALVE].detail.setText(by_hand if outlook.by_hand else _CARDS[Means.VALVE][1])

    def _open(self) -> None:
        def show(path: Path) -> None:
            self.form.display(load_plan(path), self.form.question)

        choose_file(self, "Open a plan", self._session.folder, "Plans (*.toml)", show)

    def _save(self) -> None:
        save = functools.partial(self.form.plan().save, overwrite=True)
        choose_new_file(self, "Save the plan", self._session.folder / "plan", {"toml": "Plan"}, save)

    @property
    def is_previewing(self) -> bool:
        return self._timer.isActive() or self._pending is not None

    def refresh(self, is_running: bool) -> None:
        session = self._session
        means = self.means
        if self._pending and self._pending.done():
            done = self._pending
            self._pending = None
            self._show(done.result())
        self.notice.show_alone(self.notice.tone, self.notice.text)
        self.cards[means].setChecked(True)
        self.cards[Means.BOTH].setVisible(self.form.by is None)
        way = {"valve": "by its valves", "software": "in software", None: "in both ways"}[self.form.by]
        self.cards[Means.SIMULATED].detail.setText(f"The model alone, with leaks and clogs {way}.")
        self.runs.setVisible(means is Means.RECORDED)
        why_not = self._why_not(is_running)
        self.why_not.setText("Raise the repeats or the trials, or add sizes." if self.extending else why_not)
        self.start.setText("&Extend the campaign" if self.extending else "&Start campaign")
        self.start.setEnabled(bool(self.extending) or not why_not)
        for part in (self._means_box, self.form.picker, *self.form.cards.values()):
            part.setEnabled(not self.extending)
        if (setting := (session.station, session.rig, session.keeper.designs)) != self._previewed_for:
            self._previewed_for = setting
            self._timer.start(0)

    def _why_not(self, is_running: bool) -> str:
        """Why no campaign can start now."""
        if is_running:
            return "A campaign is running."
        if self._off_rig is None and self._session.rig_task:
            return "The rig is busy. Wait, or choose a means that needs no rig."
        if self._off_rig is None and self._session.state == State.CLOSED:
            return "Connect the rig first, or choose a means that needs none."
        return ""
