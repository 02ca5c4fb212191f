"""Port addresses, as users write them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from serial.tools import list_ports

from models.base import InputError

DEFAULT_PORT = "emulator://?seed=1"
MAX_SEED = 2**64 - 1
_FORMS = "emulator://?seed=1, tcp://HOST:502, rtu:///dev/ttyUSB0?baud=19200&parity=N, rtu+tcp://HOST:PORT or COM3"
_WINDOWS_PREFIX = r"(?:\\\\\.\\|//\./)"  # \\.\ or //./
_OPTIONS = {"emulator": {"seed", "start"}, "rtu": {"baud", "parity", "stopbits"}, "tcp": set(), "rtu+tcp": set()}


@dataclass(frozen=True)
class Port:
    scheme: str
    host: str = ""
    number: int = 0
    device: str = ""
    baud: int = 19200
    parity: str = "N"
    stopbits: int = 1
    seed: int = 1
    empty: bool = False

    def __str__(self) -> str:
        if self.scheme == "emulator":
            return f"emulator://?seed={self.seed}" + ("&start=empty" if self.empty else "")
        if self.scheme == "rtu":
            stop = "" if self.stopbits == 1 else f"&stopbits={self.stopbits}"
            return f"rtu://{self.device}?baud={self.baud}&parity={self.parity}{stop}"
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.number}"


def parse_port(text: str) -> Port:
    url = re.sub(rf"(?i)^(rtu://)?{_WINDOWS_PREFIX}(?=COM\d)", "rtu://", text.strip())
    if re.match(r"\\\\\.\\", url):  # a virtual port with a name of its own
        url = "rtu://" + url
    if re.match(r"(?i)COM\d+($|\?)|/", url):
        url = "rtu://" + url
    try:
        parts = urlsplit("emulator://" if url == "emulator" else url)
        options = dict(parse_qsl(parts.query, keep_blank_values=True))
        if parts.scheme not in _OPTIONS:
            raise ValueError(f"use {_FORMS}")
        if unknown := set(options) - _OPTIONS[parts.scheme]:
            raise ValueError(f"option '{min(unknown)}' is unknown; use {_FORMS}")
        if parts.scheme == "emulator":
            seed = options.get("seed", "1")
            if not seed.isdecimal() or int(seed) > MAX_SEED or options.get("start", "empty") != "empty":
                raise ValueError("seed must be a whole number from 0, and start can only be 'empty'")
            return Port("emulator", seed=int(seed), empty="start" in options)
        if parts.scheme == "rtu":
            baud = options.get("baud", "19200")
            parity = options.get("parity", "N")
            stop = options.get("stopbits", "1")
            if not (baud.isdecimal() and 300 <= int(baud) <= 4_000_000):
                raise ValueError("baud must be a rate such as 9600 or 19200")
            if parity.upper() not in ("N", "E", "O") or stop not in ("1", "2") or not parts.netloc + parts.path:
                raise ValueError("name the device, with parity N, E or O and stopbits 1 or 2")
            device = unquote(parts.netloc + parts.path)
            return Port("rtu", device=device, baud=int(baud), parity=parity.upper(), stopbits=int(stop))
        return Port(parts.scheme, parts.hostname or "127.0.0.1", 502 if parts.port is None else parts.port)
    except ValueError as error:
        raise InputError(f"port '{text}' is not usable: {error}") from None


def is_windows_port(device: str) -> bool:
    """Return whether it is a COM name, which must never reach the file system: that would open the device."""
    return re.match(rf"(?i)COM\d+$|{_WINDOWS_PREFIX}", device) is not None


def true_name(device: str) -> str:
    """The same for all the ways of writing one serial port."""
    if is_windows_port(device):
        return "\\\\.\\" + re.sub(f"^{_WINDOWS_PREFIX}", "", device).lower()
    return os.path.realpath(device)


def is_plugged_in(device: str) -> bool:
    if is_windows_port(device):
        return true_name(device) in map(true_name, serial_ports())
    return os.path.exists(device)


def stable_name(device: str) -> str:
    """Return an adapter's by-id link, which stays the same when Linux renames it."""
    if is_windows_port(device):
        return device
    target = Path(device).resolve()
    return str(next((link for link in Path("/dev/serial/by-id").glob("*") if link.resolve() == target), device))


def serial_ports() -> dict[str, str]:
    """The machine's serial ports, with their descriptions."""
    return {stable_name(port.device): port.description for port in list_ports.comports()}
