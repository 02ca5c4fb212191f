"""Which clock the loop runs by, and for how long the water has moved between readings."""

import time

from rig.loop.clocks import LockStep, RealTime
from rig.loop.connection import Connection
from rig.loop.motor_drive import MotorDrive, Requester


class Pacer:
    def __init__(self, connection: Connection, drive: MotorDrive, period_s: float) -> None:
        self._controls = connection.controls
        self._drive = drive
        self._period_s = period_s
        self._poll_s = connection.device.profile.link.poll_s
        self.speed = 1.0
        self.clock: RealTime | LockStep = RealTime(period_s, self._poll_s, sample_at_once=True)
        self.lock_step = False
        self.step_owed = False
        """False until the first sample, which shows the plant as it is."""
        self.lock_step_lost = False
        """An emulator whose watchdog has expired goes back to real time."""
        self._read_at = time.monotonic()
        self._stepped_s = 0.0

    def choose_clock(self, sampling: bool) -> bool:
        """Says whether the clock has changed."""
        wanted = self.speed != 1
        if not self._controls or wanted == self.lock_step:
            return False
        self._controls.set_lock_step(self._period_s if wanted else None)
        timing = self._period_s, self._poll_s
        self.clock = LockStep(*timing) if wanted else RealTime(*timing, sample_at_once=not sampling)
        self.lock_step = self._drive.lock_step = wanted
        self.step_owed = sampling
        self._read_at = time.monotonic()
        return True

    def tell_emulator(self) -> None:
        if self._controls:
            self._controls.set_lock_step(self._period_s if self.lock_step else None)

    def sample_from_now(self) -> None:
        if not self.lock_step:
            self.clock = RealTime(self._period_s, self._poll_s, sample_at_once=True)

    def move_plant(self, request: Requester, sampling: bool, running: bool) -> None:
        """In lock-step, before a read."""
        if self.lock_step_lost:
            request(self.tell_emulator)
            self.lock_step_lost = False
        stepping = sampling and self.step_owed
        if self._drive.motors and (stepping or not running):
            self._drive.travel(request)
        if stepping and self._controls:
            request(self._controls.step)
            self._stepped_s += self._period_s
        self.step_owed |= sampling

    @property
    def elapsed_s(self) -> float:
        """In the water's time, since `note_reading`."""
        return self._stepped_s if self.lock_step else time.monotonic() - self._read_at

    def note_reading(self, elapsed_s: float) -> None:
        self._read_at = time.monotonic() if self.lock_step else self._read_at + elapsed_s
        self._stepped_s = 0.0
