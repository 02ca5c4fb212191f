"""A Modbus client that never takes a late, short, corrupt, echoed or wrong reply as data."""

import contextlib
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from pymodbus.pdu import DecodePDU

from rig.errors import LinkError, RefusedError
from rig.link.framing import GarbledError, RtuFraming, TcpFraming
from rig.link.line import Line
from rig.link.ports import Port
from rig.link.requests import Request, is_final
from rig.profiles.channels import Span
from rig.profiles.profile import LinkSettings

Result = TypeVar("Result")
BREATHER_S = 0.05


def retried(request: Callable[[], Result], attempts: int = 4, patience_s: float = 0.0) -> Result:
    """Repeat a request that is harmless to repeat, until both the attempts and the patience are spent."""
    deadline = time.monotonic() + patience_s
    while True:
        attempts -= 1
        began_at = time.monotonic()
        try:
            return request()
        except LinkError as error:
            if is_final(error) or (attempts <= 0 and time.monotonic() >= deadline):
                raise
        time.sleep(max(0.0, began_at + BREATHER_S - time.monotonic()))


class ModbusLink:
    """One request at a time. It opens the port by itself, and repeats a request only if the device has hung up."""

    def __init__(
        self,
        port: Port,
        timeout_s: float,
        *,
        pause_s: float = 0.0,
        single_writes: bool = False,
        loose_header: bool = False,
    ) -> None:
        self.port = port
        self.timeout_s = timeout_s
        self.single_writes = single_writes
        self.line = Line(port, pause_s)
        self.framing = (TcpFraming if port.scheme == "tcp" else RtuFraming)(self.line, loose_header)
        self._decoder = DecodePDU(False)
        self._last_read_at_interruption: int | None = None

    @classmethod
    def as_set(cls, port: Port, settings: LinkSettings) -> "ModbusLink":
        return cls(
            port,
            settings.timeout_s,
            pause_s=settings.pause_s,
            single_writes=settings.single_writes,
            loose_header=settings.loose_header,
        )

    def open(self, timeout_s: float | None = None) -> None:
        self.line.open(timeout_s or self.timeout_s)

    def close(self) -> None:
        self.line.close()

    def read(self, span: Span) -> list[int]:
        request = Request.read(span)
        reply = self._decoder.decode(self._execute(request))
        self.framing.answered_reads[span] = request
        self._last_read_at_interruption = self.line.interruptions
        return [int(word) for word in (reply.registers or reply.bits)[: span.size]]

    def write(self, span: Span, words: Sequence[int], *, urgent: bool = False) -> None:
        """Write coils or registers. An `urgent` write, an "off", is transmitted even while no replies come."""
        if not self.single_writes:
            self._execute(Request.write(span, words), urgent)
            return
        for address, word in enumerate(words, span.address):
            self._write_single(span._replace(address=address, size=1), word, urgent)

    def _write_single(self, span: Span, word: int, urgent: bool) -> None:
        """Write one word. Its reply is a copy of it, as an echo is, so only a read can show whether the line echoes."""
        try:
            self._execute(Request.write_single(span, word), urgent)
        except LinkError as error:
            if self.framing.echoing and not isinstance(error, RefusedError):
                with contextlib.suppress(LinkError):
                    self._look_for_echo(span)  # it may have ceased
            raise
        in_doubt = urgent or self._last_read_at_interruption != self.line.interruptions
        if in_doubt and not self.framing.echoing:  # on a line known to echo, a second copy has been heard
            self._look_for_echo(span)
            if self.framing.echoing:
                raise LinkError(f"only an echo came from {self.port} for {span}")

    def _look_for_echo(self, written: Span) -> None:
        known = (span for span in self.framing.answered_reads if span.unit == written.unit)
        try:
            self.read(next(known, written))
        except LinkError as error:
            if not is_final(error):
                raise

    def _execute(self, request: Request, urgent: bool = False, repeats: int = 2) -> bytes:
        """Send a request and return its reply. It is repeated twice, as an RTU device may hang up twice unnoticed."""
        try:
            reply = self.framing.ask(request, self.timeout_s, urgent)
        except OSError as error:
            if self.line.note_loss() and not isinstance(error, GarbledError) and repeats:
                return self._execute(request, urgent, repeats - 1)
            raise LinkError(f"lost {self.port}: {error.strerror or error}") from None
        if reply is None:
            self.line.note_silence()
            raise LinkError(f"no valid reply from {self.port} for {request.span}")
        if reply[0] & 0x80:
            self.line.interruptions += 1  # a gateway answers for a device that is away
            raise request.refusal(reply[1])
        return reply
