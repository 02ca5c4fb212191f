"""The connection under a link: when to open it, when to give it up, and the pause that some devices need."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

from rig.errors import LinkError
from rig.link.ports import Port, stable_name
from rig.link.streams import SerialStream, SocketStream, Stream, explain, open_stream

WAKE_S = 5.0
"""How long a device may be deaf after its port opens."""
SILENT_REQUESTS_BEFORE_REOPENING = 3
HANG_UP_S = 0.05


class Line:
    """The connection to a port. `interruptions` counts every sign that the device may have been away."""

    def __init__(self, port: Port, pause_s: float) -> None:
        self.port = port
        self.pause_s = pause_s
        self.interruptions = 0
        self.answers = 0  # on the present connection
        self.reopens = True
        self.unread = b""
        self.before_sending: Callable[[], None] = lambda: None
        """Raises if this process may no longer use the port."""
        self._target = replace(port, device=stable_name(port.device)) if port.scheme == "rtu" else port
        self._stream: SocketStream | SerialStream | None = None
        self._silences = 0
        self._alive_at = 0.0
        self._heard_at = -math.inf
        self._slow_to_wake = False
        self._hangs_up = False

    def open(self, timeout_s: float) -> Stream:
        if self._stream is None:
            try:
                self._stream = open_stream(self._target, timeout_s)
            except OSError as error:
                self.interruptions += 1
                raise LinkError(f"cannot open {self.port}: {explain(error, self.port)}") from error
            self._alive_at = time.perf_counter()
        return self._stream

    def fileno(self) -> int | None:
        """Return the descriptor of the open port, if there is one. Any thread may ask."""
        with contextlib.suppress(OSError):
            if (stream := self._stream) and (descriptor := stream.fileno()) >= 0:
                return descriptor
        return None

    def close(self, abandon: bool = False) -> None:
        """Close the connection. To `abandon` it discards whatever it has not delivered, so never after a last "off"."""
        if self._stream is not None:
            with contextlib.suppress(OSError):
                (self._stream.abandon if abandon else self._stream.close)()
        self._stream = None
        self.unread = b""
        self.answers = self._silences = 0

    def retune(self, port: Port, timeout_s: float) -> None:
        """Change a serial port's settings without opening it again, which would restart some devices."""
        stream = self.open(timeout_s)
        assert isinstance(stream, SerialStream)
        stream.retune(port)

    def send(self, frame: bytes, timeout_s: float, *, discard_stale: bool) -> None:
        self.before_sending()
        if self._hangs_up and self.answers:
            self._await_hang_up()
        stream = self.open(timeout_s)
        if discard_stale:
            self.unread = b""
            self.receive(0)
        if self.pause_s:
            time.sleep(max(0.0, self._heard_at + self.pause_s - time.perf_counter()))
        self.before_sending()  # again, as the process may have been suspended in those waits
        stream.write(frame)

    def receive(self, timeout_s: float) -> bytes:
        assert self._stream is not None
        data = self._stream.read(timeout_s)
        if data:
            self._heard_at = time.perf_counter()
        return data

    def note_answer(self) -> None:
        self._slow_to_wake |= self._silences > 0 and not self.answers
        self.answers += 1
        self._silences = 0
        self._alive_at = self._heard_at

    def note_silence(self) -> None:
        """A peer that has vanished leaves the socket open. But a new connection restarts a sleepy device's wait."""
        self.interruptions += 1
        if self._stream is None:
            return
        self._silences += 1
        may_be_waking = (self._slow_to_wake or not self.answers) and time.perf_counter() < self._alive_at + WAKE_S
        given_up = self._silences >= SILENT_REQUESTS_BEFORE_REOPENING and not may_be_waking
        if given_up and self.reopens and self.port.scheme != "rtu":
            self.close(abandon=True)

    def note_loss(self) -> bool:
        """Drop a lost connection. Return whether it had been working, so that a new one is worth trying at once."""
        had_worked = self.answers > 0 and self.port.scheme != "rtu"
        self._hangs_up = had_worked and self.answers == 1
        self.interruptions += 1
        self.close(abandon=True)
        return had_worked

    def _await_hang_up(self) -> None:
        """A request sent just before the device hangs up would be lost."""
        try:
            self.receive(HANG_UP_S)
        except OSError:
            self.close()
        else:
            self._hangs_up = False
