"""Beginning a blind trial, answering it, and seeing its result."""

import random
from collections.abc import Callable

from qtpy import QtWidgets as W

from gui.parts.numbers import NumberField
from gui.parts.widgets import button, choice, column, holder, label, row
from gui.session import Session
from models.base import InputError
from rig.events import State
from rig.faults.base import BaseFault
from rig.faults.kinds import PART_TITLES, WaterFault
from rig.procedures.blind_trial import RANDOM_ONSET_S, BlindTrial, random_fault
from rig.reports.words import capitalised

_HINT = "A hidden fault begins. Find it from the levels and flows, sooner than the detectors."


class BlindForm(W.QWidget):
    def __init__(self, session: Session, chosen_fault: Callable[[], BaseFault]) -> None:
        super().__init__()
        self._session = session
        self._chosen_fault = chosen_fault
        self.chance = random.Random()
        self.source = choice(["A fault by chance", "The fault set above"])
        self.source.setAccessibleName("Which fault")
        self.after = NumberField(None, 0, 86_400, "s", 0, "by chance")
        self.begin = button("Begin", self._begin)
        self.guess = choice([capitalised(title) for title in PART_TITLES.values()])
        self.guess.setAccessibleName("Your answer")
        self.say = button("That is it", self._answer, "main")
        self.status = label(_HINT, name="hint")
        self._before = holder(row(self.source, "after", self.after, self.begin, grow=self.source))
        self._during = holder(row(self.guess, self.say, button("Reveal", session.reveal), grow=self.guess))
        self.setLayout(column(self._before, self._during, self.status, None))
        self.layout().setContentsMargins(8, 6, 8, 6)

    def _begin(self) -> None:
        session = self._session
        rig = session.keeper.connected()
        if rig.faults or rig.stage:
            raise InputError("end the present fault or schedule first")
        is_chosen = self.source.currentIndex()
        fault = self._chosen_fault() if is_chosen else random_fault(self.chance, rig.profile.plant.pump_max_cm3s)
        if isinstance(fault, WaterFault) and fault.by == "valve":
            valve = rig.profile.channels.valves[fault.valve_index]
            if valve and valve.kind == "manual":
                raise InputError('a valve that is turned by hand cannot be hidden; tick "In software"')
        rig.check_fault(fault)
        after_s = self.chance.uniform(*RANDOM_ONSET_S) if self.after.value() is None else self.after.value()
        self.after.clear()
        self.guess.setCurrentIndex(-1)
        session.blind(BlindTrial(fault))
        session.command(lambda rig: rig.inject(fault, after=round(after_s / rig.period_s)))

    def _answer(self) -> None:
        session = self._session
        if session.blindfold and session.sample:
            trial = session.blindfold.trial
            trial.answer = list(PART_TITLES)[self.guess.currentIndex()]
            trial.answered_s = session.sample.t
            text = f"blind trial: the operator says {PART_TITLES[trial.answer]}"
            session.command(lambda rig: rig.note(text))

    def refresh(self) -> None:
        session = self._session
        trial = session.blindfold.trial if session.blindfold else None
        self._before.setVisible(trial is None)
        self._before.setEnabled(session.state == State.RUNNING and not session.rig_task)
        self._during.setVisible(trial is not None)
        self.guess.setEnabled(bool(trial and not trial.answer))
        self.say.setEnabled(self.guess.isEnabled() and self.guess.currentIndex() >= 0)
        if trial is None:
            self.status.setText(" ".join(session.revealed) or _HINT)
        else:
            self.status.setText("Your answer is logged." if trial.answer else "Choose what you think is wrong.")
