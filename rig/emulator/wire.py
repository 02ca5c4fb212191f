"""The cable between a client and the emulator's server: a serial port, a pseudo-terminal, and all their faults."""

import contextlib
import math
import os
import random
import select
import socket
import sys
import threading
import time
from collections.abc import Callable

from pymodbus.framer import FramerRTU

from models.base import InputError
from rig.emulator.faults import LinkFaults
from rig.emulator.quirks import Quirks, as_quirks
from rig.link.requests import UNKNOWN_ADDRESS
from rig.link.streams import SocketStream, Stream

_WAIT_S = 0.05
_TIOCGEXCL = 0x80045440  # Linux: is the terminal held exclusively?


class PtyStream:
    """The emulator's end of a pseudo-terminal. Clients open `name` as a serial port."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals; listen on tcp:// or on one end of a virtual COM pair")
        import tty

        # Holding the far end open too lets clients come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def read(self, timeout_s: float) -> bytes:
        if select.select([self._near], [], [], timeout_s)[0]:
            return os.read(self._near, 4096)
        self._forget_dead_client()
        return b""

    def _forget_dead_client(self) -> None:
        """Free the port if its client has died, as a real one is. This one stays open here, and so exclusive."""
        import fcntl
        import termios

        with contextlib.suppress(OSError):
            if any(fcntl.ioctl(self._far, _TIOCGEXCL, bytes(4))):
                fcntl.flock(self._far, fcntl.LOCK_EX | fcntl.LOCK_NB)  # a living client holds this too
                fcntl.ioctl(self._far, termios.TIOCNXCL)
                fcntl.flock(self._far, fcntl.LOCK_UN)

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is listening, as on a real line
            os.write(self._near, data)

    def suits(self, quirks: Quirks) -> bool:
        """Whether the client's settings are ones that the device understands."""
        import termios

        _, _, flags, _, _, speed, _ = termios.tcgetattr(self._far)
        if quirks.two_stop_bits and not flags & termios.CSTOPB:
            return False
        return not quirks.baud or speed == getattr(termios, f"B{quirks.baud}", None)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class Wire:
    """Carries bytes between clients and the server, in order, as a serial line does."""

    def __init__(
        self,
        server: tuple[str, int],
        faults: LinkFaults,
        seed: int,
        checksummed: bool,
        baud: int | None,
        is_away: Callable[[], bool],
    ) -> None:
        self._quirks = as_quirks(faults)
        self._is_away = is_away
        self._replied_at = -math.inf
        self._only_connection = threading.Lock()
        self._server = server
        self._faults = faults
        self._checksummed = checksummed
        self._byte_s = 11 / baud if baud else 0.0
        self._random = random.Random(seed)
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def attach(self, line: Stream) -> None:
        self._spawn(lambda: self._carry(line, permanent=True))

    def listen(self, listener: socket.socket) -> None:
        def accept() -> None:
            listener.settimeout(_WAIT_S)
            with listener:
                while not self._closing.is_set():
                    with contextlib.suppress(OSError):
                        self._serve(SocketStream(listener.accept()[0]))

        self._spawn(accept)

    def close(self) -> None:
        self._closing.set()
        for thread in list(self._threads):
            thread.join()

    def _serve(self, client: Stream) -> None:
        def carry_alone() -> None:
            if not self._only_connection.acquire(timeout=_WAIT_S):  # the last client may be just leaving
                client.close()
                return
            try:
                self._carry(client, permanent=False)
            finally:
                self._only_connection.release()

        self._spawn(carry_alone if self._quirks.one_connection else lambda: self._carry(client, permanent=False))

    def _spawn(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name="emulator wire", daemon=True)
        thread.start()
        self._threads = [*(old for old in self._threads if old.is_alive()), thread]

    def _carry(self, client: Stream, permanent: bool) -> None:
        woken_at = None if permanent else time.monotonic()
        with contextlib.closing(client):
            while not self._closing.is_set():
                with contextlib.suppress(OSError), socket.create_connection(self._server) as connection:
                    server = SocketStream(connection)
                    while not self._closing.is_set():
                        if not (request := client.read(_WAIT_S)):
                            continue
                        woken_at = woken_at or time.monotonic()
                        if self._hears(client, woken_at):
                            self._exchange(client, server, request, woken_at)
                            if self._quirks.hang_up and not permanent:
                                return
                if not permanent:
                    return
                self._closing.wait(_WAIT_S)  # a serial line comes back after a moment, having lost what was sent
                with contextlib.suppress(OSError):
                    client.read(0)

    def _hears(self, client: Stream, woken_at: float) -> bool:
        quirks = self._quirks
        now = time.monotonic()
        if isinstance(client, PtyStream) and not client.suits(quirks):
            return False
        return now >= woken_at + quirks.deaf_s and now >= self._replied_at + quirks.pause_s and not self._is_away()

    def _with_quirks(self, reply: bytes) -> bytes:
        quirks = self._quirks
        unit_at = 0 if self._checksummed else 6
        no_such_address = reply[unit_at + 1] & 0x80 and reply[unit_at + 2] == UNKNOWN_ADDRESS
        if quirks.mute or (quirks.ignore_unknown and no_such_address):
            return b""
        if quirks.zero_unit:
            reply = reply[:unit_at] + bytes(1) + reply[unit_at + 1 :]
            if self._checksummed:
                reply = reply[:-2] + FramerRTU.compute_CRC(reply[:-2]).to_bytes(2, "big")
        if quirks.zero_transaction and not self._checksummed:
            reply = bytes(2) + reply[2:]
        return reply

    def _exchange(self, client: Stream, server: Stream, request: bytes, woken_at: float) -> None:
        faults = self._faults
        chance = self._random
        fault = chance.choice(faults.kinds) if chance.random() < faults.rate else None
        if faults.unplugged:
            if fault == "echo":  # the adapter's doing, so it needs no device
                client.write(request)
            return
        if fault:
            faults.counts[fault] += 1
        if fault == "disconnect":
            raise ConnectionResetError
        if fault == "echo":
            client.write(request)
        if fault == "drop" and chance.random() < 0.5:
            return
        server.read(0)  # a reply that came too late would put every later one a request behind
        server.write(request)
        # Silence means part of a request, or a unit that is not there.
        reply = server.read(0)
        deadline = time.monotonic() + 1.0
        while not reply and time.monotonic() < deadline and not self._closing.is_set():
            reply = server.read(0.002)
            if not reply and (more := client.read(0)) and self._hears(client, woken_at):
                server.write(more)
        reply = self._with_quirks(reply) if reply else reply
        if not reply or fault == "drop":
            return
        if fault == "corrupt":
            # TCP's own checksum protects the data, so there only a faulty gateway's header can be wrong.
            spoilt = bytearray(reply)
            spoilt[chance.randrange(len(reply) if self._checksummed else 9)] ^= 1 << chance.randrange(7)
            reply = bytes(spoilt)
        if fault == "truncate":
            reply = reply[: chance.randrange(1, len(reply))]
        wait_s = (len(request) + len(reply) + 7) * self._byte_s + self._quirks.reply_s
        if fault == "delay":
            wait_s += faults.delay_s
        if wait_s:
            self._closing.wait(wait_s)
        self._replied_at = time.monotonic()
        client.write(reply)
