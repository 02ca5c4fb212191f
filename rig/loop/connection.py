"""An open, claimed port, and what is known of the device behind it."""

from contextlib import ExitStack
from datetime import date

from designs.apparatus import Apparatus
from designs.files import naming
from models.base import Array, InputError
from rig.emulator.server import Emulator
from rig.errors import LinkError
from rig.link import line
from rig.link.claim import TripLatch, claim
from rig.link.controls import EmulatorControls
from rig.link.device import Device
from rig.link.modbus import ModbusLink, retried
from rig.link.ports import Port, parse_port
from rig.loop.guardian import Guardian
from rig.profiles.contradictions import check_serial_units, check_status
from rig.profiles.profile import Profile

OPEN_TIMEOUT_S = 3.0
TURNED_AWAY_S = 1.0


def open_link(port: Port, profile: Profile, stack: ExitStack) -> ModbusLink:
    """Claim the port, or start the built-in emulator. Closing `stack` undoes it."""
    settings = profile.link
    with naming(f"profile {profile.name}"):
        check_status(profile)
        if port.scheme in ("rtu", "rtu+tcp"):
            check_serial_units(profile)
    if port.scheme == "emulator":
        port = parse_port(stack.enter_context(Emulator._built_in(profile, port)).url)
        # Nothing is lost on this link, but its server shares the processor with the user's work.
        link = ModbusLink(port, max(settings.timeout_s, OPEN_TIMEOUT_S), single_writes=settings.single_writes)
    else:
        stack.callback(claim(port).release)
        link = ModbusLink.as_set(port, settings)
    stack.callback(link.close)
    # A gateway with one connection may still be closing that of the command before.
    retried(lambda: link.open(OPEN_TIMEOUT_S), attempts=1, patience_s=0.0 if port.device else TURNED_AWAY_S)
    return link


def emulated_apparatus(profile: Profile, plant_fingerprint: int, day: int | None = None) -> Apparatus:
    """Return an emulator's label. `day` is by default the profile's."""
    day = profile.emulator.day if day is None else day
    fingerprint = f"{plant_fingerprint:08x}-{profile.fingerprint}"
    return Apparatus(kind="emulator", name=profile.name, fingerprint=fingerprint, day=f"day {day}" if day else "")


class Connection:
    """An open link to an apparatus. Opening one only reads, and `controls` is None on hardware."""

    def __init__(self, port: Port, profile: Profile) -> None:
        self.port = port
        with ExitStack() as stack:
            self.device = Device(open_link(port, profile, stack), profile)
            self.levels: Array | None = None
            try:
                self.levels = retried(self.device.read, patience_s=line.WAKE_S).levels
            except LinkError as error:
                if not self.device.is_locked_out(error):  # that is for Start to clear
                    raise LinkError(f"{error}; `tankrig doctor` looks for the cause") from None
            self.controls = EmulatorControls.probe(self.device.link, profile)
            if self.controls:
                self.device.scan_s = 0.0  # its status never says "clear" too soon
            self.latch = TripLatch.of(port, profile.name, self.controls.instance if self.controls else None)
            self.apparatus = self.identify()
            self.guardian = Guardian(self.device, needed=self.controls is None)
            stack.callback(self.guardian.dismiss)
            self.close = stack.pop_all().close

    def emulator(self, needed_for: str) -> EmulatorControls:
        if self.controls is None:
            raise InputError(f"{needed_for} works only on the emulator, and {self.port} is hardware")
        return self.controls

    def identify(self) -> Apparatus:
        profile = self.device.profile
        if self.controls:
            return emulated_apparatus(profile, self.controls.fingerprint(), self.controls.day())
        where = str(self.port).partition("?")[0]
        today = date.today().isoformat()
        return Apparatus(kind="hardware", name=profile.name, fingerprint=profile.fingerprint, port=where, day=today)
