"""One apparatus by name: its port, its profiles, its applied designs and its set-up steps."""

import contextlib
import logging
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import filelock

from designs.design import STORED, Design, load_design, storable
from designs.files import PathLike, json_text, read_document, validate, write_text
from designs.schemes import find_scheme
from models.base import InputError
from models.notices import the_detector
from rig.link.ports import DEFAULT_PORT, parse_port
from rig.loop.rig import Rig
from rig.procedures.checkpoints import is_finished
from rig.procedures.commissioning import recorded_share
from rig.profiles.merging import merged, merged_profile
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, save_profile, shipped_profiles
from rig.replaying import check_periods
from rig.stations.auditing import failed_audits
from rig.stations.checklist import Checklist, checklist, safety_tests
from rig.stations.consent import Consent
from rig.stations.places import (
    DESIGNS,
    PROFILES,
    RECORD_FILE,
    STATIONS,
    checked_name,
    data_folder,
    data_folders,
    dated,
)
from rig.stations.record import CommissioningRequest, ProfileEntry, StationRecord, StepEntry, now, same_place
from rig.stations.steps import COMMISSIONING, STEPS, WATCHDOG, WIRING

EMULATOR_NAME = "Emulator"
LOCK_WAIT_S = 10.0


class Station:
    """A named apparatus, kept in a folder of its own under the data folder. Every change is saved at once.

    The app's Connect view and the command line's `--apparatus` choose among these.
    """

    def __init__(self, name: str) -> None:
        known = {each.casefold(): each for each in self.names()}
        if name.strip().casefold() not in known:
            others = f"choose from {', '.join(known.values())}, or " if known else ""
            raise InputError(f"there is no apparatus '{name}'; {others}add it with `tankrig apparatus NAME --port URL`")
        self.name = known[name.strip().casefold()]
        self._profile: tuple[ProfileEntry, Profile] | None = None
        self._turn = threading.RLock()  # so that a reload never undoes another thread's change
        self._lock_depth = 0
        self.reload()

    def __repr__(self) -> str:
        return f"<Station {self.name!r} at {self.port or 'no port'}>"

    @staticmethod
    def names() -> list[str]:
        """Return the name of every apparatus in the data folder."""
        return sorted((file.parent.name for file in (data_folder() / STATIONS).glob(f"*/{RECORD_FILE}")), key=str.lower)

    @classmethod
    def create(cls, name: str, port: str | None = None, profile: Profile | PathLike | None = None) -> Self:
        """Add an apparatus. Its port and profile may follow later."""
        name = checked_name(name)
        record = StationRecord(port=port and str(parse_port(port)))
        if name.casefold() in map(str.casefold, cls.names()):
            raise InputError(f"there is already an apparatus '{name}'; choose another name")
        if profile is not None:
            load_profile(profile)
        write_text(data_folder() / STATIONS / name / RECORD_FILE, json_text(record.model_dump(mode="json")))
        station = cls(name)
        if profile is not None:
            station.use_profile(profile)
        if station.built_in:
            station.apply(["leak", STORED / "three-sensors" / "DR1-B-alpha.json"])
        return station

    @classmethod
    def at(cls, port: str = DEFAULT_PORT, profile: Profile | PathLike | None = DEFAULT_PROFILE) -> Self:
        """The apparatus at that port. If there is none, it is added under a name made from the port, with `profile`."""
        address = parse_port(port)
        names = sorted(cls.names(), key=lambda name: name != EMULATOR_NAME)
        for name in names:
            with contextlib.suppress(InputError):  # a damaged record is reported when it is chosen
                if same_place((station := cls(name)).port, port):
                    return station
        where = Path(address.device).name[-40:] if address.device else f"{address.host[:40]} {address.number}"
        stem = (
            EMULATOR_NAME if address.scheme == "emulator" else "Rig at " + re.sub(r"[^\w .-]", "-", where).strip(" .-")
        )
        free = (f"{stem} ({number})" if number > 1 else stem for number in range(1, len(names) + 2))
        name = next(each for each in free if each.casefold() not in map(str.casefold, names))
        return cls.create(name, port, profile or (DEFAULT_PROFILE if address.scheme == "emulator" else None))

    @property
    def folder(self) -> Path:
        """Where its record, profiles, designs, runs and campaigns are."""
        return data_folder() / STATIONS / self.name

    def new_path(self, kind: str, name: str = "") -> Path:
        """An unused, dated path in its "runs", "campaigns", "commissioning" or "designs"."""
        return dated(self.folder / kind, name and checked_name(name))

    def reload(self) -> None:
        """Read the record again, which another tankrig may have changed."""
        file = self.folder / RECORD_FILE
        with self._turn:
            self._record = validate(StationRecord, read_document(file, "JSON"), file)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep every other thread and tankrig from changing the record, which is read afresh. It may be nested."""
        try:
            with self._turn, contextlib.ExitStack() as stack:
                if not self._lock_depth:
                    stack.enter_context(filelock.FileLock(self.folder / ".lock", timeout=LOCK_WAIT_S))
                    self.reload()
                self._lock_depth += 1
                try:
                    yield
                finally:
                    self._lock_depth -= 1
        except OSError as error:  # a timeout is one too
            raise InputError(
                f"{self.folder}: cannot be written ({error.strerror or error}); check the folder"
            ) from None

    def _change(self, changes: Callable[[StationRecord], dict[str, Any]]) -> None:
        with self._locked():
            record = validate(StationRecord, dict(self._record) | changes(self._record), self.name)
            write_text(self.folder / RECORD_FILE, json_text(record.model_dump(mode="json")), overwrite=True)
            self._record = record

    @property
    def port(self) -> str | None:
        """Where it is connected, once that is known."""
        return self._record.port

    @property
    def built_in(self) -> bool:
        """Whether it is the emulator inside tankrig."""
        return (self.port or "").startswith("emulator")

    def set_port(self, port: str) -> None:
        """Say where it is connected from now on. Set-up steps belong to the device on which they were done."""
        with self._locked():
            kind = self._record.kind if same_place(self.port, port) else None
            self._change(lambda _: {"port": str(parse_port(port)), "kind": kind})
            self._undo_emulators_measurements()

    def note_device(self, kind: str) -> None:
        """Record whether an "emulator" or "hardware" has answered at its port."""
        if kind != self._record.kind:
            with self._locked():
                self._change(lambda _: {"kind": kind})
                self._undo_emulators_measurements()

    def _undo_emulators_measurements(self) -> None:
        """Take out of the profile what was measured on an emulator that is no longer connected."""
        history = list(self.history)
        profile = None
        for index in reversed(range(1, len(history))):
            if (emulator := history[index].emulator) and not emulator.may_be(self._record.device):
                measured, before = (load_profile(self.folder / history[each].file) for each in (index, index - 1))
                profile = merged_profile(measured, profile or self.profile, before)
                history[index] = history[index].model_copy(update={"emulator": None})
        if profile:
            self.use_profile(profile, "without what was measured on an emulator")
            self._change(lambda record: {"profiles": [*history, *record.profiles[len(history) :]]})

    def checked_port(self) -> str:
        """Its port. Raises InputError if it has none yet."""
        if self.port is None:
            raise InputError(f"apparatus '{self.name}' has no port yet; give one under Connect, or with --port")
        return self.port

    @property
    def history(self) -> tuple[ProfileEntry, ...]:
        """Every profile that it has had, oldest first, each with its `file`, `date` and `why`."""
        return tuple(self._record.profiles)

    @property
    def profile(self) -> Profile:
        """The latest of its `history`. Raises InputError if it has none yet."""
        if not self.history:
            raise InputError(f"apparatus '{self.name}' is not described yet; do that under Wiring, or with --profile")
        if self._profile is None or self._profile[0] != self.history[-1]:
            self._profile = self.history[-1], load_profile(self.folder / self.history[-1].file)
        return self._profile[1]

    def use_profile(self, source: Profile | PathLike, why: str = "") -> None:
        """Keep a copy of a profile, and use it from now on. `follow_origin` reads a file of the user's again."""
        profile = load_profile(source)
        origin = None
        if not isinstance(source, Profile):
            path = Path(source).absolute()
            if str(source) in shipped_profiles():
                why = why or f"the shipped profile {source}"
            elif path.is_relative_to(self.folder):
                why = why or f"back to {path.stem}"
            else:
                why = why or f"from {path.name}"
                origin = str(path)
        self._add_profile(profile, why=why or "edited", origin=origin)

    def keep_measured(self, began_with: Profile, measured: Profile, why: str) -> None:
        """Use what a set-up step has made of the profile that it `began_with`. Changes made meanwhile stay."""
        with self._locked():
            self.follow_origin()
            emulator = self._record.device if self._record.kind == "emulator" else None
            self._add_profile(merged_profile(began_with, self.profile, measured), why=why, emulator=emulator)

    def _add_profile(self, profile: Profile, **facts: Any) -> None:
        with self._locked():
            steps = dict(self._record.steps)
            with contextlib.suppress(InputError):  # there is none, or its file is lost
                if profile == self.profile and facts.get("origin") in (None, self.history[-1].origin):
                    return
                if WIRING.name in steps and profile.lets_water_rise_above(self.profile):
                    cause = "the tanks' height or the level limit has been raised"
                    steps[WIRING.name] = steps[WIRING.name].model_copy(update={"outdated_by": cause})
            save_profile(profile, file := dated(self.folder / PROFILES, ending=".toml"))
            entry = ProfileEntry(file=self._relative(file), date=now(), **facts)
            self._change(lambda record: {"profiles": [*record.profiles, entry], "steps": steps})

    def follow_origin(self) -> str | None:
        """Take in any edit of the file that the profile in use came from, and say so."""
        origin = self.history[-1].origin if self.history else None
        if origin is None or not Path(origin).is_file() or load_profile(origin) == self.profile:
            return None
        self.use_profile(origin, f"{Path(origin).name} was edited")
        return f"{origin} has changed, and is now the profile of {self.name}"

    @property
    def designs(self) -> list[str]:
        """The applied designs: files, or names of stored designs."""
        return [each if find_scheme(each) else str(self.folder / each) for each in self._record.designs]

    def apply(self, designs: Sequence[Design | PathLike]) -> None:
        """Make these the applied designs, in place of the earlier ones. It keeps its own copy of each."""
        loaded = [each if isinstance(each, Design) else load_design(each) for each in designs]
        kept = [self._kept(source, design) for source, design in zip(designs, loaded, strict=True)]
        undone = () if any(each.training.zeroed_on for each in loaded) else ("zero",)
        self._change(
            lambda record: {
                "designs": list(dict.fromkeys(kept)),
                "steps": {name: entry for name, entry in record.steps.items() if name not in undone},
            }
        )

    def apply_made(self, began_with: Sequence[str], made: Sequence[Design | str]) -> None:
        """Apply a set-up step's designs in place of those that it `began_with`. Changes made meanwhile stay."""

        def by_name(designs: Sequence[Design | str]) -> dict[str, Design | str]:
            return {(each if isinstance(each, Design) else load_design(each)).name: each for each in designs}

        with self._locked():
            if self.designs != list(began_with):
                made = list(merged(by_name(began_with), by_name(self.designs), by_name(made), depth=1).values())
            self.apply(made)

    def loaded_designs(self) -> dict[str, Design]:
        """Each of `designs`, read. Raises InputError if one is lost or damaged."""
        try:
            return {source: load_design(source) for source in self.designs}
        except InputError as error:
            raise InputError(
                f"an applied design of {self.name} cannot be read; apply others, or commission again: {error}"
            ) from None

    def _kept(self, source: Design | PathLike, design: Design) -> str:
        stored = not isinstance(source, Design) and find_scheme(str(source))
        return str(source) if stored else self._relative(self.keep(design))

    @property
    def kept_designs(self) -> list[Path]:
        """The files of its own designs, applied or not, newest first."""
        return sorted((self.folder / DESIGNS).glob("*.json"), reverse=True)

    def keep(self, design: Design) -> Path:
        """Add a design to its `kept_designs`, without applying it."""
        if not design.runnable:
            raise InputError(f"design {design.name}: its residual is Python code, which a file cannot hold")
        stem = re.sub(r"[^\w.-]", "-", design.name)[:60]
        for file in (self.folder / DESIGNS).glob(f"* {stem}*.json"):
            with contextlib.suppress(InputError):
                if load_design(file) == design:
                    return file
        design.save(file := dated(self.folder / DESIGNS, stem, ".json"))
        return file

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def designs_for(self, rig: Rig) -> tuple[list[str], list[str]]:
        """The applied designs that can watch that rig, and a sentence on each that cannot."""
        reasons = {source: why_unusable(source, rig) for source in self.designs}
        usable = [source for source, reason in reasons.items() if reason is None]
        return usable, [f"An applied design is left out: {reason}." for reason in reasons.values() if reason]

    def connect(
        self,
        name: str = "",
        *,
        accept_risk: bool = False,
        confirm: Callable[[str], None] | None = None,
        profile: Profile | None = None,
        **options: Any,
    ) -> Rig:
        """Open a `Rig` with its port, profile and applied designs, which logs to a new run of that `name`.

        `options` are those of `Rig`. Nothing moves before `start` or `run`. If its wiring test or watchdog test has
        not been passed, they refuse unless you `accept_risk`, or a person is asked by `confirm`, which raises for no.
        """
        self.reload()
        notes = [note] if (note := self.follow_origin()) else []
        options.setdefault("out", self.new_path("runs", name))
        before = self.profile
        rig = Rig(self.checked_port(), profile or before, **options)
        with contextlib.ExitStack() as undo:
            undo.callback(rig.close)
            self.note_device(rig.apparatus.kind)
            if self.profile != before:
                raise InputError(
                    f"{self.name} was measured on an emulator, and is now hardware. Those measurements have been "
                    "taken out of its profile; connect again, and set it up"
                )
            if "detectors" not in options:
                usable, left_out = self.designs_for(rig)
                rig.set_detectors(usable)
                notes += left_out + failed_audits(storable(rig.detectors))
            undo.pop_all()
        rig.before_start = Consent(self.risk, rig, accept_risk, confirm)
        for note in filter(None, [*notes, None if confirm else self.risk(rig.allow_unsafe_watchdog)]):
            logging.getLogger("tankrig").warning(note)
        return rig

    def checklist(self) -> Checklist:
        """Its set-up steps, as they stand with its present profile."""
        request = self.unfinished_commissioning
        share = recorded_share(self._found(request.folder), request.schemes) if request else None
        return checklist(self._record, self.profile if self.history else None, share)

    def risk(self, allow_unsafe_watchdog: bool = False) -> str | None:
        """Say why its pumps should not be started, if a safety test has failed, or is missing on real water."""
        waived = allow_unsafe_watchdog and self.profile.watchdog_hazard  # which accepts that very risk
        unsafe = ("failed",) if self._record.kind == "emulator" else ("failed", "to do", "outdated")
        steps = [
            step.title.lower()
            for step in safety_tests(self._record, self.profile)
            if step.state in unsafe and not (step.name == WATCHDOG.name and waived)
        ]
        if self.built_in or not steps:
            return None
        return f"{self.name} has not passed its {' or its '.join(steps)}, so its tanks could overflow"

    def mark(self, step: str, passed: bool = True, date: str | None = None, profile: Profile | None = None) -> None:
        """Record that a set-up step was tried on the present device: by default now, and with the present profile."""
        if step not in STEPS:
            raise InputError(f"'{step}' is no set-up step; choose from {', '.join(STEPS)}")
        basis = STEPS[step].basis(profile or self.profile)
        entry = StepEntry(date=date or now(), passed=passed, basis=basis, device=self._record.device)
        finished = {"commissioning": None} if step == "commissioning" else {}
        self._change(lambda record: {"steps": record.steps | {step: entry}} | finished)

    @property
    def unfinished_commissioning(self) -> CommissioningRequest | None:
        """The commissioning that was cut short, if it can go on with the present profile."""
        request = self._record.commissioning
        is_here = request and (request.device is None or request.device.may_be(self._record.device))
        return (
            request if request and is_here and self.history and request.basis == self._commissioning_basis() else None
        )

    def _commissioning_basis(self) -> str:
        return f"{COMMISSIONING.basis(self.profile)} {self.profile.name} {self.profile.controller.setpoint_cm}"

    def commissioning_folder(
        self, schemes: Sequence[str], far: float, samples: int | None, anew: bool = False, given: Path | None = None
    ) -> tuple[Path, bool]:
        """Return the `given` folder, or that of the same unfinished request, or a new one; and whether it is that."""
        earlier = self.unfinished_commissioning
        is_same = earlier and (earlier.schemes, earlier.far, earlier.samples) == (list(schemes), far, samples)
        if earlier and is_same and not anew and (given is None or given.absolute() == self._found(earlier.folder)):
            return given or self._found(earlier.folder), True
        folder = given or self.new_path("commissioning")
        if not is_finished(folder):  # which commissioning then refuses
            request = CommissioningRequest(
                folder=str(given.absolute()) if given else self._relative(folder),
                schemes=list(schemes),
                far=far,
                samples=samples,
                basis=self._commissioning_basis(),
                device=self._record.device,
            )
            self._change(lambda _: {"commissioning": request})
        return folder, False

    def _found(self, relative: str) -> Path:
        """Return where one of its files is, which may be in an earlier data folder."""
        places = [each / STATIONS / self.name / relative for each in data_folders()]
        return next((each for each in places if each.exists()), places[0])


def why_unusable(source: PathLike, rig: Rig) -> str | None:
    """What was made on an emulator says nothing of any other plant. Lesser doubts are warned of while running."""
    try:
        design = load_design(source)
        check_periods([design], rig.period_s)
    except InputError as error:
        return str(error)
    if design.training.apparatus.kind == "emulator" and (reason := design.foreign(rig.apparatus)):
        return f"{the_detector(design.name)} was {reason}"
    return None
