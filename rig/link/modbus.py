"""A Modbus client that never takes a late, short, corrupt, echoed or wrong reply as data.

pymodbus builds the requests, checks CRCs and decodes the replies. Matching a reply to its request is done here,
because pymodbus's client takes a late RTU reply as the answer to the next request.
"""

import contextlib
import struct
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from rig.errors import LinkError, RefusedError
from rig.link.ports import Port, stable_name
from rig.link.streams import Stream, explain, open_stream
from rig.profiles.channels import Span

# An RTU reply that has not come after this long is taken as lost.
FORGET_AFTER_S = 30.0
SILENT_REQUESTS_BEFORE_REOPENING = 3

_READS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "it does not know the function",
    2: "no such address",
    3: "it does not accept the value",
    4: "device failure, or its watchdog has expired",
    10: "the gateway has no path to that unit id",
    11: "no device has that unit id",
}


@dataclass(frozen=True)
class _Request:
    span: Span
    pdu: ModbusPDU
    reply_head: bytes  # the reply's function code, and its byte count or echoed address
    reply_size: int
    sent_at: float = 0.0

    @classmethod
    def read(cls, span: Span) -> "_Request":
        pdu = _READS[span.table](address=span.address, count=span.size, dev_id=span.unit)
        size = 2 * span.size if span.table in ("input", "holding") else (span.size + 7) // 8
        return cls(span, pdu, bytes([pdu.function_code, size]), 2 + size)

    @classmethod
    def write(cls, span: Span, words: Sequence[int]) -> "_Request":
        # Functions 15 and 16 only: an echo of 5 or 6 looks exactly like its reply.
        pdu: ModbusPDU
        if span.table == "coil":
            bits = [bool(word) for word in words]
            pdu = bit_message.WriteMultipleCoilsRequest(address=span.address, bits=bits, dev_id=span.unit)
        else:
            pdu = register_message.WriteMultipleRegistersRequest(
                address=span.address, registers=list(words), dev_id=span.unit
            )
        return cls(span, pdu, struct.pack(">BHH", pdu.function_code, span.address, span.size), 5)

    def answer_size(self, data: bytes) -> int:
        """The length of the reply to this request that `data` begins with; 0 if it begins with none."""
        if data.startswith(self.reply_head):
            return self.reply_size
        return 2 if data[:1] == bytes([self.pdu.function_code | 0x80]) else 0


class ModbusLink:
    """One request at a time, with no retries. It opens and reopens the port by itself."""

    def __init__(self, port: Port, timeout_s: float) -> None:
        self.port, self.timeout_s = port, timeout_s
        self.echo_seen = self.garbage_seen = False
        self._target = replace(port, device=stable_name(port.device)) if port.scheme == "rtu" else port
        self._decoder = DecodePDU(False)
        self._framer = (FramerSocket if port.scheme == "tcp" else FramerRTU)(self._decoder)
        self._stream: Stream | None = None
        self._buffer = b""
        self._transaction = self._silent = 0
        self._unanswered: list[_Request] = []

    def open(self, timeout_s: float | None = None) -> Stream:
        if self._stream is None:
            try:
                self._stream = open_stream(self._target, timeout_s or self.timeout_s)
            except OSError as error:
                raise LinkError(f"cannot open {self.port}: {explain(error, self.port)}") from None
        return self._stream

    def close(self) -> None:
        stream, self._stream, self._buffer, self._silent = self._stream, None, b"", 0
        if stream is not None:
            with contextlib.suppress(OSError):
                stream.close()

    def read(self, span: Span) -> list[int]:
        reply = self._decoder.decode(self._execute(_Request.read(span)))
        return [int(word) for word in (reply.registers or reply.bits)[: span.size]]

    def write(self, span: Span, words: Sequence[int]) -> None:
        self._execute(_Request.write(span, words))

    def _execute(self, request: _Request) -> bytes:
        stream = self.open()
        try:
            reply = self._over_tcp(stream, request) if self.port.scheme == "tcp" else self._over_rtu(stream, request)
        except OSError as error:
            self.close()
            raise LinkError(f"lost {self.port}: {error.strerror or error}") from None
        if reply is None:
            self._silent += 1
            if self._silent >= SILENT_REQUESTS_BEFORE_REOPENING and self.port.scheme != "rtu":
                self.close()  # a peer that has vanished leaves the socket open
            raise LinkError(f"no valid reply from {self.port} for {request.span}")
        self._silent = 0
        if reply[0] & 0x80:
            cause = _EXCEPTIONS.get(reply[1], "see its manual")
            raise RefusedError(f"the device refused {request.span} with exception {reply[1]}: {cause}", reply[1])
        return reply

    def _over_tcp(self, stream: Stream, request: _Request) -> bytes | None:
        """Late replies carry an old transaction number. The connection is kept, so that writes stay in order."""
        request.pdu.transaction_id = self._transaction = self._transaction % 65_000 + 1
        sent = self._framer.buildFrame(request.pdu)
        stream.write(sent)
        deadline = time.monotonic() + self.timeout_s
        while (left := deadline - time.monotonic()) > 0:
            self._buffer += stream.read(left)
            while len(self._buffer) >= 7:
                transaction, protocol, length, unit = struct.unpack_from(">HHHB", self._buffer)
                if protocol or not 3 <= length <= 254:
                    self.garbage_seen = True
                    raise OSError("the reply is not Modbus TCP; a gateway may need rtu+tcp://")
                if len(self._buffer) < 6 + length:
                    break
                frame, self._buffer = self._buffer[: 6 + length], self._buffer[6 + length :]
                if frame == sent:
                    self.echo_seen = True
                elif self._buffer and len(self._buffer) < 7 and transaction == self._transaction:
                    self.close()  # stray bytes: this frame may be a torn one padded by the next
                    return None
                elif (transaction, unit) == (self._transaction, request.span.unit):
                    return frame[7:] if request.answer_size(frame[7:]) == length - 1 else None
        if self._buffer:
            self.close()  # the rest of a torn frame may never come, and the next reply would complete it
        return None

    def _over_rtu(self, stream: Stream, request: _Request) -> bytes | None:
        """RTU has no transaction numbers, but a device answers in order.

        So while an earlier request of the same shape is unanswered, ask something of another shape first.
        Its answer proves that all earlier replies have come or never will.
        """
        now, span = time.monotonic(), request.span
        self._unanswered = [old for old in self._unanswered if now - old.sent_at < FORGET_AFTER_S]
        if request.pdu.function_code in (15, 16):
            size = 1
        else:
            size = (1 if span.size > 1 else 2) if span.table in ("input", "holding") else (1 if span.size > 8 else 9)
        while any((old.span.unit, old.reply_head) == (span.unit, request.reply_head) for old in self._unanswered):
            if self._exchange(stream, _Request.read(span._replace(size=size)), any_of_shape=True) is None:
                return None
        return self._exchange(stream, request, any_of_shape=False)

    def _exchange(self, stream: Stream, request: _Request, any_of_shape: bool) -> bytes | None:
        stream.read(0)  # stale by definition; their requests stay listed as unanswered, which is the safe side
        sent, request = self._framer.buildFrame(request.pdu), replace(request, sent_at=time.monotonic())
        self._unanswered.append(request)
        stream.write(sent)
        received, deadline, left = b"", request.sent_at + self.timeout_s, self.timeout_s
        while left > 0:
            received += stream.read(left)
            left = deadline - time.monotonic()
            if sent in received:
                self.echo_seen, received = True, received.replace(sent, b"", 1)
            if sent.startswith(received) and left > 0:
                continue  # so far it could be an echo
            while found := self._next_reply(received):
                answered, reply, received = found
                if answered is request or (any_of_shape and request.answer_size(reply)):
                    return reply
        self.garbage_seen |= bool(received)
        return None

    def _next_reply(self, received: bytes) -> tuple[_Request, bytes, bytes] | None:
        """The first sound frame, credited to the oldest request that it could answer; and the bytes after it."""
        for start in range(len(received) - 4):
            for position, request in enumerate(self._unanswered):
                if received[start] != request.span.unit or not (size := request.answer_size(received[start + 1 :])):
                    continue
                end = start + 1 + size
                checksum = received[end : end + 2]
                if len(checksum) == 2 and FramerRTU.check_CRC(received[start:end], int.from_bytes(checksum, "big")):
                    others = [old for old in self._unanswered[:position] if old.span.unit != request.span.unit]
                    self._unanswered = others + self._unanswered[position + 1 :]
                    return request, received[start + 1 : end], received[end + 2 :]
        return None
