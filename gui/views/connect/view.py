"""Choosing an apparatus, its port and its profile, with the link as it is now and the doctor's findings."""

import functools
from datetime import datetime
from pathlib import Path

from qtpy import QtWidgets as W

from designs.files import PathLike
from gui.parts.files import choose_file, choose_folder, choose_new_file
from gui.parts.findings import FindingsList
from gui.parts.widgets import (
    Table,
    add_action,
    button,
    check,
    choice,
    column,
    group,
    holder,
    label,
    menu_button,
    row,
    side_by_side,
)
from gui.session import Choice, Session
from gui.takeover import take_over
from gui.tasks import Task
from gui.views.connect.port_fields import PortFields
from gui.wording import OVERRIDE, TRY_WRITES, in_app_words
from models.base import InputError
from rig.doctor.doctor import Examination, diagnose
from rig.doctor.search import Found, search_line
from rig.events import State
from rig.profiles.storage import DEFAULT_PROFILE, current_profiles, load_profile, save_profile
from rig.reports.tables import TextTable
from rig.stations.places import change_data_folder, data_folder, set_aside
from rig.stations.record import shown_time
from rig.stations.station import Station


def link_text(session: Session) -> str:
    rig = session.rig
    task = session.rig_task
    if rig is None or rig.state == State.CLOSED:
        return f"– The port is in use: {task.title.lower()}." if task else "– Not connected."
    if session.stale_s:
        return f"✖ No answer from {rig.port} for {session.stale_s:.0f} s. Check the cable and the power."
    if session.reading is None:
        return f"– Waiting for the first reading from {rig.port}."
    return f"✓ {'The emulator' if session.keeper.emulated else 'Real hardware'} is answering at {rig.port}."


def live_table(session: Session) -> TextTable:
    rig = session.rig
    reading = session.reading
    rows = []
    if rig and reading and rig.state != State.CLOSED:
        channels = rig.profile.channels
        fresh = not session.stale_s
        for tank, (at, level) in enumerate(zip(channels.levels, reading.levels, strict=True), 1):
            remarks = ["its reading has lost its noise"] if tank in rig.stale_sensors else []
            if wild := rig.wild_readings[tank - 1]:
                remarks.append(f"{wild} wild readings left out")
            now = f"{level:z.2f} cm" if fresh else "no data"
            rows.append([f"Sensor {tank}", str(rig.profile.span(at)), now, "; ".join(remarks)])
        for pump, (at, flow) in enumerate(zip(channels.pumps, reading.flows, strict=True), 1):
            now = f"{flow:.1f} cm³/s" if fresh else "no data"
            unsent = rig.state == State.IDLE and f"u{pump}" in rig.outputs_found_on
            rows.append([f"Pump {pump}", str(rig.profile.span(at)), now, "it was on when connecting" if unsent else ""])
    return TextTable(["Part", "Where", "Now", "Remarks"], rows)


class ConnectView(W.QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._shown: object = None
        self.stations = choice([])
        self.name = W.QLineEdit(maxLength=60, placeholderText="a new name")
        self.stations.setAccessibleName("Apparatus")
        self.name.setAccessibleName("Name of a new apparatus")
        self.remove = button("Remove…", self._ask_to_remove)
        self.port = PortFields()
        self._built_in = label("It is built into tankrig, and needs no port.", name="hint")
        self.search = button("Search", self._search)
        self.search.setToolTip("Tries the usual baud rates, parities and unit ids on this serial port. It only reads.")
        self._description = label(name="hint")
        self.history = Table("Earlier profiles", 3)
        self.profiles = menu_button("Use another", self._fill_profiles)
        self.go_back = button("Go back to this one", self._go_back)
        self.override = check(OVERRIDE)
        self.try_writes = check(TRY_WRITES)
        self.try_writes.setToolTip("Shows whether the device takes writes, and clears a watchdog that refuses reads.")
        self.connect_button = button("&Connect", self.connect_now, "main")
        self._disconnect = button("&Disconnect", self._release)
        self.data_folder = label()
        self.link = label()
        self.channels = Table("Channels", 5)
        self.findings = FindingsList("Findings")
        self._examined = label()
        self._lay_out()
        self.stations.activated.connect(lambda _: self.choose(Station(self.stations.currentText())))
        self.override.toggled.connect(session.keeper.allow_unsafe)
        self.name.returnPressed.connect(self._add)
        session.refreshed.connect(self._refresh)

    def _lay_out(self) -> None:
        naming = row(self.stations, self.name, button("Add", self._add), self.remove, grow=self.stations)
        actions = row(self.profiles, self.go_back, button("Save a copy…", self._copy), None)
        keeping = row(self.data_folder, button("Change…", self._move), grow=self.data_folder)
        connecting = row(self.connect_button, self._disconnect, self.try_writes, None, self.search)
        self._choosing = group("Which apparatus?", naming)
        self._where = group("Where is it?", column(self._built_in, self.port, self.override, connecting))
        self._what = group("Its profile", column(self._description, self.history, actions))
        self._keeping = group("Everything is kept in", keeping)
        controls = column(self._choosing, self._where, self._what, self._keeping, None)
        hint = label("Connecting only reads. Real pumps run only after Start, or a step that you confirm.", name="hint")
        results = column(self.link, self.channels, self._examined, self.findings, hint, grow=self.findings)
        self.setLayout(row(side_by_side(controls, holder(results), 560)))

    def begin(self, port: str | None, profile: str | None, name: str | None) -> None:
        """The app opens on the apparatus that was last used. It connects if that is the emulator, or was named."""
        session = self._session
        settings = self._session.settings
        try:
            notes = take_over(settings)
            last = Station(each) if (each := settings.get("apparatus", "")) in Station.names() else None
            emulator = Station.at()
            if port or profile or name not in (None, last and last.name):
                session.lock.refuse("open another apparatus or profile")
            if port:
                station = Station.at(port, profile or DEFAULT_PROFILE)
                station.set_port(port)
            else:
                station = Station(name) if name else last or emulator
            if profile:
                station.use_profile(profile)
        except InputError as error:
            session.fail(error)
            return
        session.keeper.choose(station)
        self._chosen(connect=bool(port or name), leave=True)
        if notes:
            session.told.emit("warning", " ".join(notes))

    def choose(self, station: Station) -> None:
        session = self._session
        session.told.emit("", "")
        session.begin(
            "Changing the apparatus", lambda _: session.keeper.choose(station), lambda _: self._chosen(), uses_rig=True
        )

    def _chosen(self, connect: bool = False, leave: bool = False) -> None:
        station = self._session.keeper.chosen()
        self._session.settings.set("apparatus", station.name)
        self.port.display(station.port)
        self.override.setChecked(False)
        self.try_writes.setChecked(False)
        self._show_findings(None)
        if connect or station.built_in:
            if leave and station.built_in:
                self._session.sent_to.emit("Operate")
            self._connect(leave and not station.built_in)

    def _add(self) -> None:
        self.choose(Station.create(self.name.text()))
        self.name.clear()

    def _ask_to_remove(self) -> None:
        session = self._session
        station = session.keeper.chosen()

        def remove(task: Task) -> Path:
            session.keeper.choose(Station.at())
            return set_aside(station.folder)

        def removed(place: Path) -> None:
            self._chosen()
            session.told.emit("info", f"{station.name} was removed. Its files are now in {place}")

        session.confirmation = Choice(
            f"Remove {station.name} from the list? Its profiles, designs and runs are moved aside, and not deleted.",
            "Yes, remove it",
            lambda: session.begin("Removing the apparatus", remove, removed, uses_rig=True),
            lambda: session.station is station and self.remove.isEnabled() and self.isVisible(),
        )

    def _fill_profiles(self, menu: W.QMenu) -> None:
        for name in current_profiles():
            add_action(menu, f"{name}: {load_profile(name).description}", functools.partial(self.use_profile, name))
        menu.addSeparator()
        add_action(menu, "From a file…", self._browse)

    def _browse(self) -> None:
        choose_file(self, "Choose a profile", self._session.folder, "Profiles (*.toml)", self.use_profile)

    def use_profile(self, source: PathLike) -> None:
        if not self._session.may_reconnect:
            raise InputError("stop the rig before you change its profile")
        self._session.keeper.chosen().use_profile(source)
        if self._session.rig:
            self._connect()

    def _go_back(self) -> None:
        station = self._session.keeper.chosen()
        if line := self.history.chosen_line():
            self.use_profile(station.folder / station.history[-1 - line].file)

    def _copy(self) -> None:
        station = self._session.keeper.chosen()
        save = functools.partial(save_profile, station.profile, overwrite=True)
        choose_new_file(self, "Save a copy of the profile", station.folder / station.name, {"toml": "Profile"}, save)

    def _move(self) -> None:
        def move(path: Path) -> None:
            if not self._session.may_reconnect:
                raise InputError("stop the rig before you change the data folder")
            change_data_folder(path)
            self.choose(Station(station.name) if (station := self._session.station) else Station.at())

        choose_folder(self, "Keep everything in", self._session.folder, move)

    def _search(self) -> None:
        session = self._session
        station = self._session.keeper.chosen()
        port = self.port.url()
        profile = station.profile if station.history else load_profile()

        def work(task: Task) -> Found | None:
            session.keeper.release()
            return search_line(port, profile, task.progress)

        def show(found: Found | None) -> None:
            if found is None:
                raise InputError("nothing answers at any usual setting; check the power and the A/B wires")
            self.port.display(found.port)
            units = ", ".join(map(str, found.units))
            session.told.emit("info", f"Unit ids that answer with the settings now shown: {units}. Press Connect.")

        session.begin("Searching", work, show, uses_rig=True)

    def connect_now(self) -> None:
        session = self._session
        station = self._session.keeper.chosen()
        if not (station.built_in or session.lock.is_on):
            station.set_port(self.port.url())
            self.port.display(station.port)
        session.told.emit("", "")
        if station.history:
            self._connect()
        else:
            session.told.emit("info", "Now say what is wired where. Begin from the example that is nearest to yours.")
            session.sent_to.emit("Wiring")

    def _connect(self, leave: bool = False) -> None:
        session = self._session
        station = self._session.keeper.chosen()
        try_writes = self.try_writes.isChecked()

        def examine(task: Task) -> tuple[str | None, Examination]:
            station.reload()
            note = station.follow_origin()
            session.keeper.release()
            result = diagnose(station.checked_port(), station.profile, try_writes=try_writes)
            task.check()
            return note, result

        def show(outcome: tuple[str | None, Examination]) -> None:
            note, result = outcome
            self._show_findings(result)
            if note:
                session.told.emit("info", f"{note}.")
            if result.reachable:
                session.connect_now(lambda _: self._connected(leave and result.passed))
            else:
                session.told.emit("error", f"Not connected: {result.findings[0].text}")

        session.begin("Checking the connection", examine, show, uses_rig=True)

    def _show_findings(self, result: Examination | None) -> None:
        self._examined.setText(f"What the doctor found at {datetime.now():%H:%M}" if result else "Not examined yet")
        self.findings.display(result.findings if result else [])

    def _connected(self, leave: bool) -> None:
        rig = self._session.keeper.rig
        if leave and not (rig and rig.outputs_found_on and rig.state != State.RUNNING):
            self._session.sent_to.emit("Operate")

    def _release(self) -> None:
        self._session.begin("Disconnecting", lambda _: self._session.keeper.release(), uses_rig=True)

    def _show_station(self, station: Station | None) -> None:
        text = "It is not described yet. Press Connect, and then describe it under Wiring."
        hazard = None
        self.stations.clear()
        try:
            self.data_folder.setText(str(data_folder()))
            self.stations.addItems(Station.names())
            if station and station.history:
                hazard = station.profile.watchdog_hazard
                text = (station.profile.description or station.profile.name) + (
                    f"\n⚠ Unsafe: {in_app_words(hazard)}." if hazard else ""
                )
        except InputError as error:
            text = f"✖ {in_app_words(error)}"
        self.stations.setCurrentIndex(self.stations.findText(station.name) if station else -1)
        self._description.setText(text)
        self.override.setVisible(hazard is not None)
        self._built_in.setVisible(bool(station and station.built_in))
        self.port.setVisible(bool(station and not station.built_in))
        rows = [[shown_time(each.date), each.why] for each in reversed(station.history if station else ())]
        self.history.display(TextTable(["In use since", "Why"], rows))

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        session = self._session
        station = self._session.station
        free = self._session.may_reconnect
        if (shown := (station, station and station.history, session.rig_task)) != self._shown:
            self._shown = shown
            self._show_station(station)
        may_change = free and not session.lock.is_on
        for part in (self._choosing, self._keeping, self.port, self.override, self.try_writes, self.search):
            part.setEnabled(may_change)
        self._where.setEnabled(free and station is not None)
        self._what.setEnabled(may_change and station is not None)
        self.remove.setEnabled(may_change and station is not None and not station.built_in)
        self.connect_button.setToolTip("" if free else "Stop the rig first.")
        self._disconnect.setEnabled(session.rig is not None)
        self.search.setVisible(self.port.isVisible() and self.port.serial.isChecked())
        self.go_back.setEnabled(bool(self.history.chosen_line()))
        self.link.setText(link_text(session))
        self.channels.display(live_table(session))
