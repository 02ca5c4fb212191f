"""The operator at a keyboard."""

import contextlib
import os
import queue
import sys
import threading
from collections.abc import Iterator
from typing import Any

from models.base import InputError
from rig.cli.options import speed_of
from rig.cli.output import Output
from rig.errors import ApparatusError, StoppedError
from rig.events import Event, Message
from rig.loop.rig import Rig
from rig.profiles.profile import Profile
from rig.stations.station import Station
from rig.typed import typed_number

_SHOWN = ("fault", "fault_end", "confirm", "link_lost", "link_back", "safe", "wild", "fresh")
_ALARM_STEPS = ("alarm", "alarm_diagnosed", "alarm_escalated", "alarm_cleared", "probe", "waiting")


class Terminal:
    """Answers questions and valve prompts from standard input, which is read only while an answer is awaited."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._reading = threading.Lock()
        self._rig: Rig | None = None

    def _listen(self) -> None:
        if self._reading.acquire(blocking=False):
            with contextlib.suppress(OSError, ImportError):
                if os.isatty(0):  # an Enter pressed earlier must not confirm a valve that nobody has turned
                    _discard_typed()
            threading.Thread(target=self._read_line, name="tankrig keyboard", daemon=True).start()

    def _read_line(self) -> None:
        # Unbuffered, because a thread left inside sys.stdin aborts the interpreter's exit.
        line = b""
        last = b""
        with contextlib.suppress(OSError):
            while (last := os.read(0, 1)) not in (b"", b"\n"):
                line += last
        self._reading.release()
        if not (self._rig and self._rig.prompt):
            self._lines.put(line.decode(errors="replace").strip() if line or last else None)
        elif last:
            with contextlib.suppress(ApparatusError):
                self._rig.confirm()

    def _ask(self, text: str) -> str:
        while not self._lines.empty():
            self._lines.get()
        self._output.say(text, "bold")
        self._listen()
        while True:
            with contextlib.suppress(queue.Empty):
                if (line := self._lines.get(timeout=0.2)) is None:
                    raise StoppedError("stopped: this needs a person to answer, and standard input is closed")
                return line

    def confirm(self, text: str) -> None:
        self._ask(f"{text} Press Enter to go on, or Ctrl-C to cancel.")

    def number(self, text: str, suggested: float | None) -> float:
        while True:
            answer = self._ask(text + ("" if suggested is None else f" [Enter for {suggested:g}]"))
            with contextlib.suppress(InputError):
                return suggested if not answer and suggested is not None else typed_number(answer, "cm")
            self._output.say("Type a number, such as 12.5")

    def connect(self, station: Station | None, port: str, profile: Profile, accept_risk: bool, **options: Any) -> Rig:
        """Open a named apparatus, or else that port. Only someone at a keyboard can be asked about a risk."""
        if station is None:
            return Rig(port, profile, **options)
        confirm = self.confirm if os.isatty(0) else None
        return station.connect(accept_risk=accept_risk, confirm=confirm, profile=profile, **options)

    @contextlib.contextmanager
    def attending(self, rig: Rig, speed: str | None, acknowledge: bool, chatty: bool = True) -> Iterator[Rig]:
        """Open `rig`, apply the flags that every command which moves water shares, and relay its events."""
        shown = (*_SHOWN, *_ALARM_STEPS) if chatty else _SHOWN[2:]

        def relay(message: Message) -> None:
            if not isinstance(message, Event) or (message.data.get("repeats") and message.kind != "alarm_escalated"):
                return
            if message.kind == "prompt":
                self._output.say(f"\aACTION: {message.text} Then press Enter.", "bold reverse")
                self._listen()
            elif message.kind in shown:
                self._output.say(f"{message.t:>8g} s  {message.kind.replace('_', ' ')}: {message.text}")

        with rig:
            self._rig = rig
            rig.subscribe(relay)
            if speed is not None:
                if rig.apparatus.kind != "emulator":
                    raise InputError(f"--speed works only on the emulator, and {rig.port} is hardware")
                rig.set_speed(speed_of(speed))
            if acknowledge:
                rig.acknowledge()
            yield rig


def fastest(rig: Rig) -> str | None:
    """The --speed of work that nobody watches."""
    return "max" if rig.apparatus.kind == "emulator" else None


def _discard_typed() -> None:
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with contextlib.suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)
