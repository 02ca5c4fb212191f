"""The cable between a client and the emulator's server: a serial port, a pseudo-terminal, and all their faults."""

import collections
import contextlib
import os
import random
import select
import socket
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from models.base import InputError
from rig.link.streams import SocketStream, Stream

LINK_FAULTS = ("delay", "drop", "corrupt", "truncate", "echo", "disconnect")
_WAIT_S = 0.05


@dataclass
class LinkFaults:
    """Spoils a share `rate` of the exchanges, each in one of `kinds` of ways. Fields may be changed while it runs."""

    rate: float = 0.0
    kinds: Sequence[str] = LINK_FAULTS
    delay_s: float = 0.45
    unplugged: bool = False
    counts: collections.Counter[str] = field(default_factory=collections.Counter, init=False)

    def __post_init__(self) -> None:
        if not 0 <= self.rate <= 1 or not self.kinds or not set(self.kinds) <= set(LINK_FAULTS):
            raise InputError(f"link faults need a rate in 0..1 and kinds from {', '.join(LINK_FAULTS)}")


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
        return os.read(self._near, 4096) if select.select([self._near], [], [], timeout_s)[0] else b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is listening, as on a real line
            os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class Wire:
    """Carries bytes between clients and the server, in order, as a serial line does."""

    def __init__(
        self, server: tuple[str, int], faults: LinkFaults, seed: int, checksummed: bool, baud: int | None
    ) -> None:
        self._server, self._faults, self._checksummed = server, faults, checksummed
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
        self._spawn(lambda: self._carry(client, permanent=False))

    def _spawn(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name="emulator wire", daemon=True)
        thread.start()
        self._threads = [*(old for old in self._threads if old.is_alive()), thread]

    def _carry(self, client: Stream, permanent: bool) -> None:
        with contextlib.closing(client):
            while not self._closing.is_set():
                with contextlib.suppress(OSError), socket.create_connection(self._server) as connection:
                    server = SocketStream(connection)
                    while not self._closing.is_set():
                        if request := client.read(_WAIT_S):
                            self._exchange(client, server, request)
                if not permanent:
                    return
                self._closing.wait(_WAIT_S)  # a serial line comes back after a moment, having lost what was sent
                with contextlib.suppress(OSError):
                    client.read(0)

    def _exchange(self, client: Stream, server: Stream, request: bytes) -> None:
        faults, chance = self._faults, self._random
        if faults.unplugged:
            return
        fault = chance.choice(faults.kinds) if chance.random() < faults.rate else None
        if fault:
            faults.counts[fault] += 1
        if fault == "disconnect":
            raise ConnectionResetError
        if fault == "echo":
            client.write(request)
        if fault == "drop" and chance.random() < 0.5:
            return
        server.write(request)
        # Silence means part of a request, or a unit that is not there.
        reply = server.read(0)
        deadline = time.monotonic() + 1.0
        while not reply and time.monotonic() < deadline and not self._closing.is_set():
            reply = server.read(0.002)
            if not reply and (more := client.read(0)):
                server.write(more)
        if not reply or fault == "drop":
            return
        if fault == "corrupt":
            # TCP's own checksum protects the data, so there only a faulty gateway's header can be wrong.
            spoilt = bytearray(reply)
            spoilt[chance.randrange(len(reply) if self._checksummed else 9)] ^= 1 << chance.randrange(7)
            reply = bytes(spoilt)
        if fault == "truncate":
            reply = reply[: chance.randrange(1, len(reply))]
        if wait_s := (len(request) + len(reply) + 7) * self._byte_s + (faults.delay_s if fault == "delay" else 0):
            self._closing.wait(wait_s)
        client.write(reply)
