"""The guardian's own process. It listens to tankrig's heartbeat, and turns the outputs off when that ends.

It runs no code of the user's, and ends when tankrig does, or after it has acted.
"""

import contextlib
import json
import os
import queue
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from rig.errors import ApparatusError, LinkError
from rig.faults.motors import Motors
from rig.link.claim import TripLatch, claim
from rig.link.device import OFF_PATIENCE_S, Device
from rig.link.modbus import ModbusLink
from rig.link.ports import parse_port
from rig.link.streams import evict
from rig.loop.clocks import Timekeeper
from rig.loop.guardian import AT_REST, BEAT_S, DRIVING, silence_s
from rig.loop.motor_drive import MotorDrive
from rig.profiles.profile import Profile
from rig.safety import trips
from rig.safety.dangers import astray_text, unconfirmed_text

PATIENCE_S = 30.0  # for a device that does not answer


class _Message(NamedTuple):
    """A line from tankrig, which is empty once tankrig has ended, and any copy of its descriptor of the port."""

    line: bytes
    descriptor: int | None = None


def _messages() -> Iterator[_Message]:
    if sys.platform == "win32":
        yield from (_Message(line.strip()) for line in sys.stdin.buffer)
    else:
        channel = socket.socket(fileno=sys.stdin.fileno())
        unread = b""
        while (received := socket.recv_fds(channel, 2**16, 1))[0]:
            *lines, unread = (unread + received[0]).split(b"\n")
            # A read ends with the beat that brought a descriptor.
            yield from map(_Message, lines[:-1])
            yield from (_Message(line, *received[1]) for line in lines[-1:])


def _listen(inbox: "queue.SimpleQueue[_Message]") -> None:
    with contextlib.suppress(OSError):
        for message in _messages():
            inbox.put(message)
    inbox.put(_Message(b""))


class _Watch:
    def __init__(self, orders: bytes) -> None:
        self._driving = False
        self._descriptor: int | None = None
        self._take_orders(orders)

    def _take_orders(self, line: bytes) -> None:
        orders = json.loads(line)
        self._pid = int(orders["pid"])
        self._port = parse_port(orders["port"])
        self._profile = Profile.model_validate(orders["profile"])
        self._device = Device(ModbusLink.as_set(self._port, self._profile.link), self._profile)

    def run(self, inbox: "queue.SimpleQueue[_Message]") -> None:
        limit_s = silence_s(self._profile)
        while True:
            message = _next(inbox, limit_s)
            if self._driving and not (message and message.line):
                self._rescue(trips.DIED if message else trips.fell_silent(limit_s), is_alive=message is None)
                return
            if message and not message.line:
                return
            if message:
                self._hear(message)

    def _hear(self, message: _Message) -> None:
        if message.line not in (DRIVING, AT_REST):
            self._take_orders(message.line)
            return
        self._driving = message.line == DRIVING
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = message.descriptor

    def _rescue(self, trip: trips.Trip, is_alive: bool) -> None:
        if self._descriptor is not None:
            evict(self._descriptor)
        unconfirmed = self._turn_off(is_alive)
        latch = TripLatch.of(self._port, self._profile.name)
        latch.set(f"{trip}. {unconfirmed_text(unconfirmed)}" if unconfirmed else str(trip))
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(ApparatusError):  # a tankrig that still lives holds the claim itself
                stack.callback(claim(self._port).release)
            doubts = self._finish(unconfirmed)
            latch.set(words := ". ".join([str(trip), *doubts]))
        with contextlib.suppress(OSError, ValueError):
            print(f"DANGER: {words}" if doubts else words, file=sys.stderr, flush=True)

    def _turn_off(self, is_alive: bool) -> list[str]:
        """Write "off" once, as the loop does. Return the outputs for which that was not confirmed."""
        device = self._device
        if is_alive and sys.platform == "win32" and (self._profile.watchdog_hazard or self._profile.channels.motors):
            try:
                device.link.read(device.reads[0])
            except LinkError:  # Windows shares no COM port, and some devices take only one connection
                with contextlib.suppress(OSError):
                    os.kill(self._pid, signal.SIGTERM)
        device.adopt_shared_registers(attempts=1)
        return device.make_safe(OFF_PATIENCE_S)

    def _finish(self, unconfirmed: list[str]) -> list[str]:
        """Go on trying, and bring the motor valves back. Return what a person must still see to."""
        deadline = time.monotonic() + PATIENCE_S
        while unconfirmed and time.monotonic() < deadline:
            unconfirmed = self._turn_off(is_alive=False)
        motors = Motors(self._profile)
        if motors and not unconfirmed:
            poll_s = self._profile.link.poll_s
            MotorDrive(self._device, motors, Timekeeper(poll_s, poll_s, None), poll_s).bring_back()
            unconfirmed = self._device.make_safe(OFF_PATIENCE_S)
        self._device.link.close()
        doubts = [unconfirmed_text(unconfirmed)] if unconfirmed else []
        return [*doubts, astray_text(motors.astray, motors.jams)] if motors.astray else doubts


def _next(inbox: "queue.SimpleQueue[_Message]", limit_s: float) -> _Message | None:
    """Return None after a silence. It looks twice, in case it was this process that the computer held up."""
    for wait_s in (limit_s, BEAT_S):
        with contextlib.suppress(queue.Empty):
            return inbox.get(timeout=wait_s)
    return None


def main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager signals every process at once
    inbox: queue.SimpleQueue[_Message] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    if orders := inbox.get().line:
        watch = _Watch(orders)
        os.write(sys.stdout.fileno(), b"ready")
        watch.run(inbox)
    os._exit(0)  # the listening thread may be inside stdin, which would abort an ordinary exit
