"""One apparatus by name: its port, its profiles, its applied designs and its set-up steps."""

import contextlib
import logging
import re
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import filelock

from designs.design import STORED, Design, load_design
from designs.files import PathLike, json_text, read_document, validate, write_text
from designs.schemes import find_scheme
from models.base import InputError
from rig.link.ports import DEFAULT_PORT, parse_port
from rig.loop.rig import Rig
from rig.procedures.commissioning import recorded_share
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile, save_profile, shipped_profiles
from rig.replaying import check_periods
from rig.reports.words import the_detector
from rig.stations.checklist import Checklist, checklist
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
from rig.stations.record import CommissioningRequest, ProfileEntry, StationRecord, StepEntry, now
from rig.stations.steps import COMMISSIONING, STEPS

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
        self.reload()

    def __repr__(self) -> str:
        return f"<Station {self.name!r} at {self.port or 'no port'}>"

    @staticmethod
    def names() -> list[str]:
        """Those of every apparatus in the data folder."""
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

    def _change(self, changes: Callable[[StationRecord], dict[str, Any]]) -> None:
        try:
            with filelock.FileLock(self.folder / ".lock", timeout=LOCK_WAIT_S), self._turn:
                self.reload()
                record = validate(StationRecord, dict(self._record) | changes(self._record), self.name)
                write_text(self.folder / RECORD_FILE, json_text(record.model_dump(mode="json")), overwrite=True)
                self._record = record
        except OSError as error:  # a timeout is one too
            raise InputError(
                f"{self.folder}: cannot be written ({error.strerror or error}); check the folder"
            ) from None

    @property
    def port(self) -> str | None:
        """Where it is connected, once that is known."""
        return self._record.port

    @property
    def built_in(self) -> bool:
        """Whether it is the emulator inside tankrig."""
        return (self.port or "").startswith("emulator")

    def set_port(self, port: str) -> None:
        """Say where it is connected from now on."""
        self._change(lambda _: {"port": str(parse_port(port))})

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
        with contextlib.suppress(InputError):  # there is none, or its file is lost
            if profile == self.profile and origin in (None, self.history[-1].origin):
                return
        save_profile(profile, file := dated(self.folder / PROFILES, ending=".toml"))
        entry = ProfileEntry(file=self._relative(file), date=now(), why=why or "edited", origin=origin)
        self._change(lambda record: {"profiles": [*record.profiles, entry]})

    def follow_origin(self) -> str | None:
        """If the profile in use came from a file that has been edited since, take that in, and say so."""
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

    def connect(self, name: str = "", **options: Any) -> Rig:
        """A `Rig` with its port, profile and applied designs, which logs to a new run of that `name`.

        `options` are those of `Rig`. Nothing moves before `start` or `run`.
        """
        self.reload()
        notes = [note] if (note := self.follow_origin()) else []
        options.setdefault("out", self.new_path("runs", name))
        rig = Rig(self.checked_port(), self.profile, **options)
        try:
            if "detectors" not in options:
                usable, left_out = self.designs_for(rig)
                rig.set_detectors(usable)
                notes += left_out
        except BaseException:
            rig.close()
            raise
        for note in notes:
            logging.getLogger("tankrig").warning(note)
        return rig

    def checklist(self) -> Checklist:
        """Its set-up steps, as they stand with its present profile."""
        request = self.unfinished_commissioning
        share = recorded_share(self._found(request.folder), request.schemes) if request else None
        return checklist(self._record.steps, self.profile if self.history else None, share)

    @property
    def safety_warning(self) -> str | None:
        """A sentence, if the wiring test or the watchdog test failed when it was last tried."""
        not_passed = [name for name, entry in self._record.steps.items() if not entry.passed]
        failed = [step.title.lower() for step in STEPS.values() if step.is_safety_test and step.name in not_passed]
        if not failed:
            return None
        return f"{self.name} has not passed its last {' or '.join(failed)}, so do not leave it unattended"

    def mark(self, step: str, passed: bool = True, date: str | None = None) -> None:
        """Record that a set-up step was tried with the present profile, now or at that ISO `date`."""
        if step not in STEPS:
            raise InputError(f"'{step}' is no set-up step; choose from {', '.join(STEPS)}")
        entry = StepEntry(date=date or now(), passed=passed, basis=STEPS[step].basis(self.profile))
        finished = {"commissioning": None} if step == "commissioning" else {}
        self._change(lambda record: {"steps": record.steps | {step: entry}} | finished)

    @property
    def unfinished_commissioning(self) -> CommissioningRequest | None:
        """The commissioning that was cut short, if it can go on with the present profile."""
        request = self._record.commissioning
        return request if request and self.history and request.basis == self._commissioning_basis() else None

    def _commissioning_basis(self) -> str:
        return f"{COMMISSIONING.basis(self.profile)} {self.profile.name} {self.profile.controller.setpoint_cm}"

    def commissioning_folder(self, schemes: Sequence[str], far: float, samples: int | None, anew: bool = False) -> Path:
        """That of the unfinished commissioning if it is the same request, and otherwise a new one."""
        earlier = self.unfinished_commissioning
        if earlier and not anew and (earlier.schemes, earlier.far, earlier.samples) == (list(schemes), far, samples):
            return self._found(earlier.folder)
        folder = self.new_path("commissioning")
        request = CommissioningRequest(
            folder=self._relative(folder),
            schemes=list(schemes),
            far=far,
            samples=samples,
            basis=self._commissioning_basis(),
        )
        self._change(lambda _: {"commissioning": request})
        return folder

    def _found(self, relative: str) -> Path:
        """It may have stayed in an earlier data folder."""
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


def same_place(one: str | None, other: str) -> bool:
    """A line's settings, and an emulator's seed, make no other apparatus."""
    return one is not None and one.partition("?")[0] == str(parse_port(other)).partition("?")[0]
