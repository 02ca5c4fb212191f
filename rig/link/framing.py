"""Matches replies to requests, over TCP and over RTU.

pymodbus builds the frames and checks CRCs. The matching is done here, because its client takes a late RTU reply as
the answer to the next request.
"""

import struct
import time
from dataclasses import dataclass, replace

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from rig.link.line import Line
from rig.link.requests import Request
from rig.profiles.channels import Span

# An RTU reply that has not come after this long is taken as lost.
FORGET_AFTER_S = 30.0


class GarbledError(OSError):
    """What came back cannot be split into frames."""


@dataclass
class Oddities:
    """What has come back that was not the answer."""

    echo: bool = False
    garbage: bool = False
    wrong_header: str | None = None


class Framing:
    def __init__(self, line: Line, loose_header: bool) -> None:
        self.loose_header = loose_header
        self.seen = Oddities()
        self.echoing = False  # as the latest request that could tell has found
        self.answered_reads: dict[Span, Request] = {}
        self._line = line

    def ask(self, request: Request, timeout_s: float, urgent: bool) -> bytes | None:
        """The reply from its function code on, or None. An `urgent` request goes out whatever else has happened."""
        raise NotImplementedError

    def _expects_echo(self, request: Request) -> bool:
        """Return whether a copy of the request is its echo. That of a single write is only on a line that echoes."""
        if request.looks_like_its_reply:
            return self.echoing
        self.echoing = False
        return True

    def _note_echo(self) -> None:
        self.seen.echo = self.echoing = True


class TcpFraming(Framing):
    """Late replies carry an old transaction number. The connection is kept, so that writes stay in order."""

    def __init__(self, line: Line, loose_header: bool) -> None:
        super().__init__(line, loose_header)
        self._framer = FramerSocket(DecodePDU(False))
        self._transaction = 0

    def ask(self, request: Request, timeout_s: float, urgent: bool) -> bytes | None:
        line = self._line
        request.pdu.transaction_id = self._transaction = self._transaction % 65_000 + 1
        sent = self._framer.buildFrame(request.pdu)
        line.send(sent, timeout_s, discard_stale=self.loose_header)
        reply = self._await(request, sent, time.monotonic() + timeout_s)
        if reply is not None:
            line.note_answer()
        elif line.unread or self.loose_header:
            # The rest of a torn frame, or a late reply with no number, would pass for the next reply.
            line.close()
        return reply

    def _await(self, request: Request, sent: bytes, deadline: float) -> bytes | None:
        line, expects_echo = self._line, self._expects_echo(request)
        while (left_s := deadline - time.monotonic()) > 0:
            line.unread += line.receive(left_s)
            while frame := self._next_frame():
                if frame == sent and expects_echo:
                    self._note_echo()
                    expects_echo = not request.looks_like_its_reply
                elif self._is_addressed(frame, request):
                    if 0 < len(line.unread) < 7:
                        return None  # stray bytes: this frame may be a torn one padded by the next
                    return frame[7:] if request.answer_size(frame[7:]) == len(frame) - 7 else None
        return None

    def _next_frame(self) -> bytes | None:
        unread = self._line.unread
        if len(unread) < 7:
            return None
        protocol, length = struct.unpack_from(">HH", unread, 2)
        if protocol or not 3 <= length <= 254:
            self.seen.garbage = True
            raise GarbledError("the reply is not Modbus TCP; a gateway may need rtu+tcp://")
        if len(unread) < 6 + length:
            return None
        self._line.unread = unread[6 + length :]
        return unread[: 6 + length]

    def _is_addressed(self, frame: bytes, request: Request) -> bool:
        transaction, unit = struct.unpack_from(">H4xB", frame)
        if transaction == self._transaction and unit == request.span.unit:
            return True
        if transaction not in (0, self._transaction):
            return False
        if transaction == 0:
            self.seen.wrong_header = "transaction number 0"
        else:
            self.seen.wrong_header = f"unit {unit} in place of {request.span.unit}"
        return self.loose_header


class RtuFraming(Framing):
    """Modbus RTU's frames. They have no transaction numbers, but a device answers in order.

    So while an earlier request of the same shape is unanswered, something of another shape is asked first.
    Its answer proves that all earlier replies have come or never will.
    """

    def __init__(self, line: Line, loose_header: bool) -> None:
        super().__init__(line, loose_header)
        self._framer = FramerRTU(DecodePDU(False))
        self._unanswered: list[Request] = []

    def ask(self, request: Request, timeout_s: float, urgent: bool) -> bytes | None:
        now = time.monotonic()
        self._unanswered = [old for old in self._unanswered if now - old.sent_at < FORGET_AFTER_S]
        # The device may hear although it is not heard. The reply to this first copy proves nothing.
        if urgent and self._is_ambiguous(request) and not self._exchange(request, timeout_s, any_of_shape=True):
            return None
        while self._is_ambiguous(request):
            if not self._exchange(self._of_another_shape(request), timeout_s, any_of_shape=True):
                return None
        return self._exchange(request, timeout_s, any_of_shape=False)

    def _is_ambiguous(self, request: Request) -> bool:
        unit = request.span.unit
        return any(old.span.unit == unit and old.reply_head == request.reply_head for old in self._unanswered)

    def _of_another_shape(self, request: Request) -> Request:
        """A read that has worked before is best, since some devices ignore an address that they do not have."""
        span = request.span
        for known in self.answered_reads.values():
            if known.span.unit == span.unit and known.reply_head != request.reply_head:
                return known
        if not request.is_read:
            size = 1
        elif span.table in ("input", "holding"):
            size = 1 if span.size > 1 else 2
        else:
            size = 1 if span.size > 8 else 9
        return Request.read(span._replace(size=size))

    def _exchange(self, request: Request, timeout_s: float, any_of_shape: bool) -> bytes | None:
        sent = self._framer.buildFrame(request.pdu)
        # What is discarded is stale. Its request stays listed as unanswered, which is the safe side.
        self._line.send(sent, timeout_s, discard_stale=True)
        request = replace(request, sent_at=time.monotonic())
        self._unanswered.append(request)
        expects_echo = self._expects_echo(request)
        received, left_s = b"", timeout_s
        while left_s > 0:
            received += self._line.receive(left_s)
            left_s = request.sent_at + timeout_s - time.monotonic()
            if expects_echo and sent in received:
                self._note_echo()
                received = received.replace(sent, b"", 1)
                expects_echo = not request.looks_like_its_reply
            if expects_echo and sent.startswith(received) and left_s > 0:
                continue  # so far it could be an echo
            while found := self._next_reply(received):
                answered, reply, received = found
                if answered is request or (any_of_shape and request.answer_size(reply)):
                    self._line.note_answer()
                    return reply
        self.seen.garbage |= bool(received)
        return None

    def _next_reply(self, received: bytes) -> tuple[Request, bytes, bytes] | None:
        """The first sound frame, credited to the oldest request that it could answer; and the bytes after it."""
        for start in range(len(received) - 4):
            for position, request in enumerate(self._unanswered):
                unit = request.span.unit
                if received[start] not in (unit, 0) or not (size := request.answer_size(received[start + 1 :])):
                    continue
                end = start + 1 + size
                checksum = received[end : end + 2]
                if len(checksum) < 2 or not FramerRTU.check_CRC(received[start:end], int.from_bytes(checksum, "big")):
                    continue
                if received[start] != unit:
                    self.seen.wrong_header = f"unit 0 in place of {unit}"
                    if not self.loose_header or any(old.span.unit != unit for old in self._unanswered):
                        continue
                others = [old for old in self._unanswered[:position] if old.span.unit != unit]
                self._unanswered = others + self._unanswered[position + 1 :]
                return request, received[start + 1 : end], received[end + 2 :]
        return None
