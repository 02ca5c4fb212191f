"""Bytes over a socket or a serial port. Every failure is an OSError.

Gaps are timed by `perf_counter`: before Python 3.13, `monotonic` moves in steps of 15.6 ms on Windows.
"""

import contextlib
import errno
import os
import socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import Protocol

import serial

from rig.link.ports import Port

if sys.platform != "win32":
    import fcntl
    import termios


class Stream(Protocol):
    def read(self, timeout_s: float) -> bytes:
        """Return whatever has arrived, or b"" once the time is up."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class SocketStream:
    def __init__(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = connection

    def read(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(4096)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, "the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # the guardian's copy would keep the connection open
        self._socket.close()

    def abandon(self) -> None:
        """Close it, and discard what is unsent. The kernel would otherwise deliver an old pump command later."""
        _discard_at_close(self._socket)
        self._socket.close()


def _discard_at_close(connection: socket.socket) -> None:
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def evict(descriptor: int) -> None:
    """Take a port from another process, through a copy of its POSIX file descriptor.

    A connection is shut, so that nothing more can be sent on it. A serial port is unlocked, for opening anew.
    """
    if sys.platform == "win32":
        return
    with contextlib.suppress(OSError):
        if os.isatty(descriptor):
            fcntl.ioctl(descriptor, termios.TIOCNXCL)
            fcntl.flock(descriptor, fcntl.LOCK_UN)
            return
        with socket.socket(fileno=descriptor) as connection:
            _discard_at_close(connection)
            connection.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def _checking_settings() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # ValueError, or termios.error, which exists on POSIX only
        raise OSError(errno.EINVAL, f"the port refuses this baud rate or parity: {error}") from None


class SerialStream:
    def __init__(self, port: Port) -> None:
        with _checking_settings():
            # One short, fixed timeout: changing it reconfigures the port, which some adapters dislike.
            settings = {"parity": port.parity, "stopbits": port.stopbits, "timeout": 0.005, "write_timeout": 0.5}
            self._serial = serial.Serial(port.device, port.baud, exclusive=True, **settings)
        self._quiet_from = 0.0
        self._hold_alone(True)

    def _hold_alone(self, alone: bool) -> None:
        """Set or clear the port's exclusive mode, as other programs ignore pyserial's lock.

        Windows never shares one.
        """
        if sys.platform != "win32":
            with contextlib.suppress(OSError):
                fcntl.ioctl(self.fileno(), termios.TIOCEXCL if alone else termios.TIOCNXCL)

    def fileno(self) -> int:
        return int(self._serial.fileno())

    @property
    def _silence_s(self) -> float:
        """The gap between RTU's frames."""
        return float(max(3.5 * 11 / self._serial.baudrate, 0.00175))

    def retune(self, port: Port) -> None:
        with _checking_settings():
            self._serial.parity = port.parity
            self._serial.stopbits = port.stopbits
            self._serial.baudrate = port.baud

    def read(self, timeout_s: float) -> bytes:
        deadline = time.perf_counter() + timeout_s
        data = bytes(self._serial.read(self._serial.in_waiting))
        while not data and time.perf_counter() < deadline:
            data = self._serial.read(1)
        if data:
            self._quiet_from = time.perf_counter() + self._silence_s
            data += self._serial.read(self._serial.in_waiting)
        return data

    def write(self, data: bytes) -> None:
        time.sleep(max(0.0, self._quiet_from - time.perf_counter()))
        self._serial.write(data)

    def close(self) -> None:
        self._hold_alone(False)
        self._serial.close()

    abandon = close


def open_stream(port: Port, timeout_s: float) -> SocketStream | SerialStream:
    if port.scheme == "rtu":
        return SerialStream(port)
    return SocketStream(socket.create_connection((port.host, port.number), timeout_s))


def explain(error: OSError, port: Port) -> str:
    """The likely cause of a failure to open `port`, and what to do."""
    # On Windows pyserial gives only text, in the user's language but for the exception's name.
    if error.errno in (errno.EACCES, errno.EPERM) or "PermissionError" in str(error):
        return "no permission; on Linux join the 'dialout' group and log in again, on Windows close other programs"
    if error.errno == errno.ENOENT or "FileNotFoundError" in str(error):
        return "no such port; plug the adapter in, and see `tankrig doctor` for its present name"
    if port.scheme == "rtu" and error.errno in (errno.EAGAIN, errno.EBUSY):
        return "another program has the port open; close it"
    if isinstance(error, ConnectionRefusedError):
        return "the port is closed; check the address and that the device or emulator is running"
    if isinstance(error, TimeoutError):
        return "no answer; check the address, the cable and the device's power"
    return error.strerror or str(error)
