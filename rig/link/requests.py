"""Modbus requests, and what the reply to each must look like."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from rig.errors import LinkError, RefusedError
from rig.profiles.channels import Span

UNKNOWN_FUNCTION = 1
UNKNOWN_ADDRESS = 2
BAD_VALUE = 3
DEVICE_FAILURE = 4
BUSY = (5, 6)
NOT_BEHIND_GATEWAY = (10, 11)

_READS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    2: "no such address",
    3: "it does not accept the value",
    4: "device failure, or its watchdog has expired",
    5: "it is still working on an earlier request",
    6: "it is busy",
    10: "the gateway has no path to that unit id",
    11: "no device has that unit id",
}
_OTHER_FUNCTIONS = {
    5: "; remove link.single_writes",
    6: "; remove link.single_writes",
    15: "; set link.single_writes = true",
    16: "; set link.single_writes = true",
}


def refusal_code(error: LinkError) -> int | None:
    return error.code if isinstance(error, RefusedError) else None


def is_final(error: LinkError) -> bool:
    """Return whether the error is a refusal that does not merely mean "not now"."""
    return refusal_code(error) not in (None, *BUSY, *NOT_BEHIND_GATEWAY)


@dataclass(frozen=True)
class Request:
    span: Span
    pdu: ModbusPDU
    reply_head: bytes  # the reply's function code, and its byte count or echoed address
    reply_size: int
    sent_at: float = 0.0

    @classmethod
    def read(cls, span: Span) -> Self:
        pdu = _READS[span.table](address=span.address, count=span.size, dev_id=span.unit)
        size = 2 * span.size if span.table in ("input", "holding") else (span.size + 7) // 8
        return cls(span, pdu, bytes([pdu.function_code, size]), 2 + size)

    @classmethod
    def write(cls, span: Span, words: Sequence[int]) -> Self:
        pdu: ModbusPDU
        if span.table == "coil":
            bits = [bool(word) for word in words]
            pdu = bit_message.WriteMultipleCoilsRequest(address=span.address, bits=bits, dev_id=span.unit)
        else:
            pdu = register_message.WriteMultipleRegistersRequest(
                address=span.address, registers=list(words), dev_id=span.unit
            )
        return cls(span, pdu, struct.pack(">BHH", pdu.function_code, span.address, span.size), 5)

    @classmethod
    def write_single(cls, span: Span, word: int) -> Self:
        pdu: ModbusPDU
        if span.table == "coil":
            pdu = bit_message.WriteSingleCoilRequest(address=span.address, bits=[bool(word)], dev_id=span.unit)
            word = 0xFF00 if word else 0
        else:
            pdu = register_message.WriteSingleRegisterRequest(address=span.address, registers=[word], dev_id=span.unit)
        return cls(span, pdu, struct.pack(">BHH", pdu.function_code, span.address, word), 5)

    @property
    def is_read(self) -> bool:
        return self.pdu.function_code <= 4

    @property
    def looks_like_its_reply(self) -> bool:
        return self.pdu.function_code in (5, 6)

    def answer_size(self, data: bytes) -> int:
        """The length of the reply to this request that `data` begins with; 0 if it begins with none."""
        if data.startswith(self.reply_head):
            return self.reply_size
        return 2 if data[:1] == bytes([self.pdu.function_code | 0x80]) else 0

    def refusal(self, code: int) -> RefusedError:
        cause = _EXCEPTIONS.get(code, "see its manual")
        if code == UNKNOWN_FUNCTION:
            function = self.pdu.function_code
            cause = f"it does not know function {function}{_OTHER_FUNCTIONS.get(function, '')}"
        return RefusedError(f"the device refused {self.span} with exception {code}: {cause}", code)
