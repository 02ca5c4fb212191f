"""Describing what is wired where, with live raw and calibrated values."""

import contextlib
import copy
import functools
import math
from typing import Any

from qtpy import QtWidgets as W

from gui.parts.widgets import (
    Table,
    add_action,
    button,
    column,
    discard,
    holder,
    label,
    menu_button,
    row,
    side_by_side,
)
from gui.session import Choice, Session
from gui.tasks import Task
from gui.views.wiring.draft import Keys, Part, WiringDraft
from gui.views.wiring.form import PartForm
from gui.views.wiring.words import VALVE_KINDS
from gui.wording import in_app_words
from models.base import InputError
from rig.doctor.live_values import Draft, LiveValue, watch
from rig.errors import StoppedError
from rig.events import State
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, current_profiles, load_profile
from rig.reports.tables import TextTable
from rig.stations.station import Station


def _example(station: Station, name: str) -> Profile:
    """Return an example profile under the apparatus's name, by which designs know it."""
    kept_name = station.name
    with contextlib.suppress(InputError):
        kept_name = station.profile.name
    return load_profile(name).model_copy(update={"name": kept_name, "description": f"Begun from the example {name}"})


class WiringView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._drafts: dict[str, WiringDraft] = {}
        self.draft: WiringDraft | None = None
        self._parts: list[Part] = []
        self._seen: object = None
        self._task: Task | None = None
        self._wanted = self._connect_after = self._sound = False
        self._watched = Draft(load_profile(), {})
        self.live: dict[str, LiveValue] = {}
        self.table = Table("Parts")
        self.form = W.QWidget()
        self.examples = menu_button("Begin from an example", self._fill_examples)
        self.adding = menu_button("Add", self._fill_additions)
        self.removing = button("Remove", self._remove)
        self.reading = button("Read live values", self._toggle_reading)
        self.reading.setToolTip("Only reads. It needs the port to itself, so it ends the present run.")
        self.save = button("&Save and connect", self._save, "main")
        self.revert = button("Undo changes", self._revert)
        self.verdict = label()
        self._form_place = column()
        tools = row(self.examples, self.adding, self.removing, None, self.reading)
        editing = column(self._form_place, None, self.verdict, row(None, self.revert, self.save))
        self.setLayout(row(side_by_side(column(tools, self.table, grow=self.table), holder(editing), 740)))
        self.table.itemSelectionChanged.connect(self._show_form)
        session.refreshed.connect(self._refresh)

    @property
    def unsaved(self) -> bool:
        return any(draft.changed for draft in self._drafts.values())

    @property
    def part(self) -> Part | None:
        line = self.table.chosen_line()
        return self._parts[line] if line is not None and line < len(self._parts) else None

    def _follow_station(self, station: Station | None) -> None:
        self.draft = None
        self.live = {}
        if station is None:
            return
        try:
            saved: Profile | None = station.profile
        except InputError:  # there is none yet, or its file is lost
            saved = None
        if (draft := self._drafts.get(station.name)) is None:
            draft = WiringDraft(saved or _example(station, DEFAULT_PROFILE), saved)
        elif saved and saved != draft.saved:
            draft.rebase(saved)
        self._use(draft)

    def _use(self, draft: WiringDraft) -> None:
        self.draft = self._drafts[self._session.keeper.chosen().name] = draft
        self._changed(True)

    def _fill_examples(self, menu: W.QMenu) -> None:
        for name in current_profiles():
            if (profile := load_profile(name)).true_plant == profile.plant:  # the others describe emulated wear
                add_action(menu, f"{name}: {profile.description}", functools.partial(self.begin_from, name))

    def begin_from(self, name: str) -> None:
        self._use(WiringDraft(_example(self._session.keeper.chosen(), name), self.draft.saved if self.draft else None))

    def _revert(self) -> None:
        self._drafts.pop(self._session.keeper.chosen().name, None)
        self._follow_station(self._session.station)

    def _fill_additions(self, menu: W.QMenu) -> None:
        for title, keys, first in self.draft.additions() if self.draft else ():
            add_action(menu, title, functools.partial(self._add, keys, first))

    def _add(self, keys: Keys, first: dict[str, Any]) -> None:
        if self.draft:
            self._changed(True, self.draft.add(keys, first))

    def _remove(self) -> None:
        if self.draft and self.part and self.part.removable:
            self.draft.remove(self.part)
            self._changed(True)

    def _changed(self, anew: bool, select: Keys | None = None) -> None:
        assert self.draft is not None
        select = select or (self.part.keys if self.part else None)
        self._parts = self.draft.parts()
        self._watched = self.draft.watched()
        self._show_table()
        if anew:
            self.table.selectRow(next((line for line, part in enumerate(self._parts) if part.keys == select), 0))
            self._show_form()
        try:
            hazard = self.draft.profile().watchdog_hazard
            lines = [f"⚠ Unsafe: {in_app_words(hazard)}."] if hazard else []
            lines.append("Not saved yet." if self.draft.changed or not self.draft.saved else "✓ Saved and in use.")
            self._sound = True
        except InputError as error:
            lines = [f"✖ {in_app_words(error)}"]
            self._sound = False
        self.verdict.setText("\n".join(lines))

    def _show_form(self) -> None:
        discard(self.form)
        self.form = (
            PartForm(self.draft, self.part, self._changed, self._raw_now) if self.draft and self.part else W.QWidget()
        )
        self._form_place.addWidget(self.form)

    def _raw_now(self) -> float:
        live = self.live.get(self.part.key) if self.part and self._reading else None
        if live is None or live.raw is None or not math.isfinite(live.raw):
            raise InputError("there is no live value to take; press Read live values, and check the address")
        return live.raw

    def _cells(self, draft: WiringDraft, part: Part) -> list[str]:
        if (at := self._watched.locations.get(part.key)) is None:
            kind = VALVE_KINDS[draft.at(part.keys).get("kind")] if part.is_valve else draft.summary(part)
            return [part.title, "✖ incomplete" if "table" in draft.at(part.keys) else kind, "", ""]
        where = str(self._watched.profile.span(at)) + ("" if at.bit is None else f" bit {at.bit}")
        live = self.live.get(part.key, LiveValue()) if self._reading else LiveValue()
        raw = "" if live.raw is None else f"{live.raw:.7g}"
        if live.problem:
            raw = f"✖ {live.problem}"
        return [part.title, where, raw, "" if live.value is None else f"{live.value:z.2f} {part.unit}"]

    def _show_table(self) -> None:
        rows = [self._cells(self.draft, part) for part in self._parts] if self.draft else []
        self.table.display(TextTable(["Part", "Where, or what", "Raw value now", "Calibrated"], rows))

    @property
    def _reading(self) -> bool:
        return self._task in self._session.tasks

    def _toggle_reading(self) -> None:
        self._wanted = not self._reading
        if not self._wanted:
            return
        session = self._session

        def work(task: Task) -> None:
            def check() -> None:
                task.check()
                if not self._wanted:
                    raise StoppedError("enough")

            with session.keeper.handed_over(reads_only=True) as station, contextlib.suppress(StoppedError):
                watch(station.checked_port(), lambda: self._watched, lambda live: setattr(self, "live", live), check)

        self.live = {}
        self._task = session.begin("Reading live values", work, uses_rig=True)

    def _save(self) -> None:
        assert self.draft is not None
        session = self._session
        draft = self.draft
        profile = self.draft.profile()

        def save() -> None:
            session.keeper.chosen().use_profile(profile, "described under Wiring")
            self._use(WiringDraft(profile, profile))
            self._wanted = False
            self._connect_after = True

        def still_wanted() -> bool:
            return (
                self.isEnabled()
                and self.draft is draft
                and draft.content == content
                and (self._reading or session.may_reconnect)
            )

        saved = draft.saved
        content = copy.deepcopy(draft.content)
        from_example = saved is not None and draft.start != saved
        doubts = []
        if saved and from_example and (saved.plant, saved.fingerprint) != (profile.plant, profile.fingerprint):
            doubts.append("This replaces the calibration and the fitted model too. Connect can go back to them.")
        if saved and profile.lets_water_rise_above(saved):
            doubts.append(
                f"This lets the water rise to {profile.limits.level_cm:g} cm, in tanks {profile.plant.height_cm:g} cm "
                "high. Check that with a ruler: a tank that is lower will overflow. The wiring test must be repeated."
            )
        if doubts:
            session.confirmation = Choice(" ".join(doubts), "Yes, save it", save, still_wanted)
        else:
            save()

    def _connected(self) -> None:
        self._session.told.emit("calm", f"Saved and in use. {self._session.keeper.chosen().checklist().text}")
        self._session.sent_to.emit("Set up")

    def showEvent(self, event: Any) -> None:
        session = self._session
        self._refresh()
        idle = session.state in (State.CLOSED, State.IDLE) and not session.rig_task
        if idle and session.station and session.station.port and not event.spontaneous():
            self._toggle_reading()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():
            self._wanted = False

    def _refresh(self) -> None:
        session = self._session
        station = self._session.station
        if self._connect_after and not session.rig_task:
            self._connect_after = False
            session.connect_now(lambda _: self._connected())
        if not self.isVisible():
            return
        if (seen := (station, station and station.history)) != self._seen:
            self._seen = seen
            self._follow_station(station)
        self.setEnabled(self.draft is not None and not session.lock.is_on)
        if self.draft is None or station is None:
            return
        free = self._reading or session.may_reconnect
        self.reading.setText("Stop reading" if self._reading else "Read live values")
        self.reading.setEnabled(free and station.port is not None)
        self.save.setEnabled(free and self._sound and (self.draft.changed or not self.draft.saved))
        self.save.setToolTip("" if free else "Stop the rig first.")
        self.revert.setEnabled(self.draft.changed)
        self.removing.setEnabled(bool(self.part and self.part.removable))
        self._show_table()
