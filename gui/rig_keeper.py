"""Opens, lends and closes the app's rig. These calls block, so they run off the window's thread."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from designs.design import Design, storable
from gui.own_detectors import OwnDetectors
from models.base import InputError
from rig.errors import ApparatusError, StoppedError
from rig.events import Message, State
from rig.loop.rig import Rig
from rig.profiles.profile import Profile
from rig.stations.catalogue import discard_if_empty
from rig.stations.station import Station, why_unusable
from rig.stations.steps import Needs, SetupStep

DEFAULT_SPEED = 20


class RigKeeper:
    def __init__(self, listener: Callable[[Rig, Message], None], confirm: Callable[[str], None]) -> None:
        """`confirm` asks the operator before the pumps of an untested apparatus start."""
        self._listener = listener
        self._confirm = confirm
        self.station: Station | None = None
        self.allow_unsafe_watchdog = False
        self.rig: Rig | None = None
        self.designs: list[str] = []
        """Those that watch the rig now."""
        self.left_out: list[str] = []
        """A sentence on each applied design that cannot."""
        self.own_detectors = OwnDetectors()
        self.own_applied: list[str] = []
        self.away_on: str | None = None
        """The kind of apparatus that a procedure is driving by itself."""
        self.speed: float = DEFAULT_SPEED
        self.run_folders: list[Path] = []
        """Those of this connection. The empty ones are removed when it ends."""
        self._closed = False
        self._changing = threading.RLock()

    @property
    def emulated(self) -> bool:
        return (rig := self.rig) is not None and rig.apparatus.kind == "emulator"

    def chosen(self) -> Station:
        if self.station is None:
            raise InputError("no apparatus is chosen; choose or add one under Connect")
        return self.station

    def connected(self) -> Rig:
        if (rig := self.rig) is None or rig.state == State.CLOSED:
            raise InputError("no apparatus is connected; choose one under Connect")
        return rig

    def choose(self, station: Station) -> None:
        with self._changing:
            self.release()
            self.station = station
            self.allow_unsafe_watchdog = False
            self.own_applied = []

    def open(self, profile: Profile | None = None, period_s: float | None = None) -> Rig:
        """Connect to the apparatus, which only reads. The run's folder appears at Start."""
        with self._changing:
            self.release()
            if self._closed:
                raise StoppedError("the app is closing")
            rig = self.chosen().connect(
                confirm=self._confirm,
                profile=profile,
                out=self.new_run_folder(),
                detectors=(),
                period_s=period_s,
                allow_unsafe_watchdog=self.allow_unsafe_watchdog,
            )
            rig.subscribe(lambda message: self._listener(rig, message))
            self.rig = rig
        self.set_speed(self.speed)
        self._load_designs()
        return rig

    def new_run_folder(self, name: str = "") -> Path:
        self.run_folders.append(folder := self.chosen().new_path("runs", name))
        return folder

    def release(self) -> None:
        with self._changing:
            try:
                if self.rig:
                    self.rig.close()
                while self.run_folders:
                    discard_if_empty(self.run_folders.pop())
            finally:
                self.rig = None
                self.designs = []
                self.left_out = []

    def close(self) -> None:
        self._closed = True
        self.release()

    def allow_unsafe(self, allowed: bool) -> None:
        self.allow_unsafe_watchdog = allowed
        if rig := self.rig:
            rig.allow_unsafe_watchdog = allowed

    def set_speed(self, speed: float) -> None:
        self.speed = speed
        if self.emulated:
            self.connected().set_speed(speed, free_running=True)

    def apply_designs(self, sources: Sequence[str]) -> None:
        """The apparatus remembers designs. A detector in Python lasts only until the app closes."""
        rig = self.connected()
        own = [each for each in sources if each in self.own_detectors.sources]
        designs = [each for each in sources if each not in own]
        for source in designs:
            if reason := why_unusable(source, rig):
                raise InputError(f"not applied: {reason}. Commission this apparatus under Set up")
        rig.set_detectors(self.own_detectors.resolved([*designs, *own]))
        self.chosen().apply(designs)
        self.own_applied = own
        self.designs = [*self.chosen().designs, *own]
        self.left_out = []

    def add_design(self, design: Design, file: Path) -> None:
        """Let the design in that file watch beside the others. If its name is taken, a copy gets a number."""
        watching = self.connected().detectors
        if any(design == each.model_copy(update={"name": design.name}) for each in storable(watching)):
            return
        taken = [each.name for each in watching]
        names = (design.name, *(f"{design.name}-{number}" for number in range(2, len(taken) + 2)))
        if (name := next(each for each in names if each not in taken)) != design.name:
            file = self.chosen().keep(design.model_copy(update={"name": name}))
        self.apply_designs([*self.designs, str(file)])

    def _load_designs(self) -> None:
        rig = self.connected()
        usable, self.left_out = self.chosen().designs_for(rig)
        try:
            rig.set_detectors(self.own_detectors.resolved(detectors := [*usable, *self.own_applied]))
        except InputError as error:
            self.left_out.append(f"Your own detectors are left out: {error}.")
            rig.set_detectors(detectors := usable)
        self.designs = detectors

    @contextlib.contextmanager
    def ready_for(self, step: SetupStep) -> Iterator[Rig | None]:
        if step.needs is Needs.RIG:
            with self.lent(period_s=step.period_s) as rig:
                yield rig
        elif step.needs is Needs.IDLE_RIG:
            with self.handed_over():
                rig = self.open(period_s=step.period_s)
                if self.emulated:
                    rig.set_speed("max")
                yield rig
        else:
            with self.handed_over():
                yield None

    @contextlib.contextmanager
    def handed_over(self, reads_only: bool = False) -> Iterator[Station]:
        """Release the port to a procedure. Afterwards the rig is connected again, and idle."""
        station = self.chosen()
        station.reload()
        self.away_on = self.rig.apparatus.kind if self.rig else "reading" if reads_only else "unknown"
        try:
            self.release()
            yield station
            self.release()
        finally:
            self.away_on = None
            with contextlib.suppress(ApparatusError, InputError):  # the procedure's own error says more
                self.open()

    @contextlib.contextmanager
    def lent(self, profile: Profile | None = None, period_s: float | None = None) -> Iterator[Rig]:
        """Lend the rig to a procedure with runs of its own. An emulator goes at full speed until logging resumes."""
        self.chosen().reload()
        rig = self._with(profile or self.chosen().profile, period_s)
        rig.clear_faults()
        rig.set_controller(None)  # what a procedure measures must hold for the apparatus's own
        rig.set_setpoint(*rig.profile.controller.setpoint_cm)
        if self.emulated:
            rig.set_speed("max")
        try:
            yield rig
        except BaseException:
            with contextlib.suppress(ApparatusError):
                rig.stop("the procedure did not finish")
            raise
        finally:
            with contextlib.suppress(ApparatusError, InputError):  # closed meanwhile, or the link has gone
                self._take_back(rig)

    def _take_back(self, lent: Rig) -> None:
        if self._with(self.chosen().profile) is lent:
            lent.new_run(self.new_run_folder())
            lent.set_scoring(True)
            lent.set_setpoint(*lent.profile.controller.setpoint_cm)
            self.set_speed(self.speed)
            self._load_designs()

    def _with(self, profile: Profile, period_s: float | None = None) -> Rig:
        """The present rig if it has that profile and period, and otherwise a new connection."""
        rig = self.rig
        wanted = (profile, period_s or profile.controller.period_s)
        return (
            rig if rig and rig.state != State.CLOSED and (rig.profile, rig.period_s) == wanted else self.open(*wanted)
        )
