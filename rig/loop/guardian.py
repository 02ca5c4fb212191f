"""tankrig's side of the guardian: a second process, which turns the outputs off if this one dies or falls silent.

A thread sends it a heartbeat ten times a second. `guardian_process.py` is the other side.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from rig.errors import ApparatusError, LinkError
from rig.link.device import Device
from rig.profiles.profile import Profile
from rig.safety import trips
from rig.safety.trips import Trip

BEAT_S = 0.1
SILENCE_S = 2.0
DRIVING = b"1"
AT_REST = b"0"
STUCK_S = 12.0  # over twice the longest that one request may take
_PATIENCE_S = 60.0  # for the process to start, on a busy computer
# It imports this very copy of tankrig, whatever the user's folder or PYTHONPATH holds.
_PROGRAM = "import sys; sys.path.insert(0, sys.argv[1]); from rig.loop.guardian_process import main; main()"


def silence_s(profile: Profile) -> float:
    """Return how long tankrig may be silent. A device that stops its own pumps may have been given longer."""
    return SILENCE_S if profile.watchdog_hazard else max(SILENCE_S, profile.watchdog.timeout_s)


class _Process:
    """The guardian's process and the channel to it, which on POSIX can also carry a file descriptor."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2])]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        # In a session or a console of its own, so that Ctrl-C, Ctrl-Z and a closed terminal pass it by.
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            self._popen = subprocess.Popen(command, bufsize=0, env=environment, creationflags=flags, **pipes)
        else:
            self._socket, theirs = socket.socketpair()
            with theirs:
                self._popen = subprocess.Popen(
                    command, stdin=theirs.fileno(), stdout=subprocess.PIPE, env=environment, start_new_session=True
                )

    def send(self, message: bytes, descriptor: int | None = None) -> None:
        if sys.platform == "win32":
            self._popen.stdin.write(message + b"\n")
        elif descriptor is None:
            self._socket.sendall(message + b"\n")
        else:
            socket.send_fds(self._socket, [message + b"\n"], [descriptor])

    def says_ready(self) -> bool:
        assert self._popen.stdout is not None
        giving_up = threading.Timer(_PATIENCE_S, self._popen.kill)
        giving_up.start()
        try:
            return bool(self._popen.stdout.read(1))
        finally:
            giving_up.cancel()

    @property
    def is_alive(self) -> bool:
        return self._popen.poll() is None

    def end(self) -> None:
        self._popen.kill()
        with self._popen:  # closes the pipes, and waits
            if sys.platform != "win32":
                self._socket.close()


class Guardian:
    """Starts the process when outputs are first driven, and bars this one from the port once that may have acted.

    `is_driving` says whether anything would be left on. An emulator has no water, so none is `needed` there.
    """

    def __init__(self, device: Device, needed: bool) -> None:
        self.is_driving: Callable[[], bool] = lambda: False
        self.longest_idle_s = STUCK_S
        """With no request to the device for so long, the heartbeat stops too."""
        self._device = device
        self._needed = needed
        self._silence_s = silence_s(device.profile)
        self._process: _Process | None = None
        self._launching = threading.Lock()
        self._sending = threading.RLock()
        self._starts = 0
        self._driving_at: float | None = None  # when the guardian was last told so, unless it has heard of a rest since
        self._requested_at = 0.0
        self._lapse: Trip | None = None
        if needed:
            device.link.line.before_sending = self._check_may_send

    @contextlib.contextmanager
    def starting(self) -> Iterator[None]:
        """Have the guardian watch from now on. It waits for the process, so it is not for the link's thread."""
        if not self._needed:
            yield
            return
        with self._launching:
            if self._process is None:
                self._launch()
        with self._sending:
            self._starts += 1
            self._requested_at = time.monotonic()
            self._beat()
        try:
            yield
        finally:
            with self._sending:
                self._starts -= 1

    def check_watching(self) -> None:
        if self._needed and self._process is None:
            raise ApparatusError("the guardian process has ended, so nothing was started; start again")

    def _launch(self) -> None:
        problem = "the guardian process, which stops the pumps if tankrig fails, did not start, so nothing was started"
        try:
            process = _Process()
        except OSError as error:
            raise ApparatusError(f"{problem}: {error}") from None
        with contextlib.ExitStack() as undo:
            undo.callback(process.end)
            with contextlib.suppress(OSError):  # it has ended, which the next line finds
                process.send(self._orders())
            if not process.says_ready():
                raise ApparatusError(f"{problem}; check the memory and any virus scanner, or install tankrig again")
            undo.pop_all()
        self._process = process
        threading.Thread(target=self._keep_beating, args=(process,), name="tankrig heartbeat", daemon=True).start()

    def _orders(self) -> bytes:
        profile = self._device.profile.model_dump(mode="json")
        return json.dumps({"pid": os.getpid(), "port": str(self._device.link.port), "profile": profile}).encode()

    def send_profile(self) -> None:
        """Tell the guardian that "off" has changed."""
        with self._sending, contextlib.suppress(OSError):  # the next beat finds that it has ended
            if self._process:
                self._process.send(self._orders())

    def _keep_beating(self, process: _Process) -> None:
        while self._process is process:
            self._beat()
            time.sleep(BEAT_S)

    def _beat(self) -> None:
        with self._sending:
            process = self._process
            now = time.monotonic()
            if process is None or self._lapsed():
                return
            driving = bool(self._starts) or self.is_driving()
            if driving and now > self._requested_at + self.longest_idle_s:
                return
            with contextlib.suppress(OSError):  # the port was closed just now, or the process has ended
                process.send(DRIVING if driving else AT_REST, self._device.link.line.fileno())
                if not self._lapsed():
                    self._driving_at = now if driving else None
            if not process.is_alive:
                self._lapse = self._lapse or trips.GUARDIAN_ENDED

    def _lapsed(self) -> Trip | None:
        """Return a trip if the guardian may act. It counts from when it hears a beat, so this comes first."""
        driving_at = self._driving_at
        if self._lapse is None and driving_at is not None and time.monotonic() > driving_at + self._silence_s:
            self._lapse = trips.fell_silent(self._silence_s)
        return self._lapse

    def _check_may_send(self) -> None:
        self._requested_at = time.monotonic()
        if lapse := self._lapsed():
            raise LinkError(lapse.seen)

    def take_back(self) -> Trip | None:
        """End a guardian that may have acted or has gone, and say why. The caller must then turn all off."""
        if (lapse := self._lapsed()) is not None:
            self.dismiss()
            self._device.link.line.note_loss()
        return lapse

    def dismiss(self) -> None:
        process = self._process
        self._process = None
        if process:
            process.end()  # before the lock, which a beat to a process that hangs may hold
        with self._sending:
            self._driving_at = self._lapse = None
