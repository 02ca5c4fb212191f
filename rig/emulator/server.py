"""The emulator as a pymodbus server on a thread of its own."""

import asyncio
import contextlib
import logging
import math
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Self, TypeVar, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from designs.files import PathLike
from models.base import Array, InputError
from rig.emulator.faults import LinkFaults
from rig.emulator.quirks import as_quirks
from rig.emulator.registers import TICK_S, EmulatedDevice
from rig.emulator.wire import PtyStream, Wire
from rig.errors import LinkError
from rig.link.ports import MAX_SEED, Port, parse_port
from rig.link.streams import SerialStream, explain
from rig.profiles.channels import Span, Table
from rig.profiles.profile import Profile
from rig.profiles.storage import DEFAULT_PROFILE, load_profile

Result = TypeVar("Result")
_TABLES: dict[int, Table] = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
SENSOR_STATES = ("working", "frozen", "dead")


class _Datastore:
    """What pymodbus's requests call. It stands in for SimDevice's blocks, which cannot leave a table out."""

    def __init__(self, device: EmulatedDevice) -> None:
        self._device = device
        self._written: list[int] = []

    def device_ids(self) -> list[int]:
        return sorted(self._device.units)

    def _span(self, unit: int, function: int, address: int, size: int) -> Span | None:
        if unit not in self._device.units:
            raise NoSuchIdException(f"no unit {unit}")
        span = Span(unit, _TABLES.get(function, "holding"), address, size)
        return span if self._device.serves(span) else None

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:
        if function in (5, 6):  # pymodbus reads its reply back, but a device repeats the request
            return self._written
        span = self._span(unit, function, address, count)
        if span and self._device.locks_out(span):
            return ExcCodes.DEVICE_FAILURE
        return self._device.read(span) if span else ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(self, unit: int, function: int, address: int, values: list[int]) -> ExcCodes | None:
        span = self._span(unit, function, address, len(values))
        quirks = self._device.quirks
        if quirks.single_writes and function in (15, 16):
            return ExcCodes.ILLEGAL_FUNCTION
        if quirks.busy:
            quirks.busy -= 1
            return ExcCodes(quirks.busy_code)
        if span and self._device.locks_out(span):
            return ExcCodes.DEVICE_FAILURE
        if span and self._device.refuses(span):
            return ExcCodes.ILLEGAL_VALUE
        self._written = [int(value) for value in values]
        return None if span and self._device.write(span, self._written) else ExcCodes.ILLEGAL_ADDRESS


class Emulator:
    """An emulated apparatus that serves `profile`'s registers at `url` until it is closed.

    `listen` is tcp://, rtu+tcp://, rtu:// or "pty". `pace_baud` slows replies to a serial line's speed.
    `as_hardware` hides the emulator's own registers, so that clients treat it as a real rig.
    `link_faults` may be `Quirks`, which adds the habits of real devices.
    """

    def __init__(
        self,
        profile: Profile | PathLike = DEFAULT_PROFILE,
        listen: str = "tcp://127.0.0.1:0",
        *,
        seed: int = 1,
        empty: bool = False,
        link_faults: LinkFaults | None = None,
        pace_baud: int | None = None,
        as_hardware: bool = False,
    ) -> None:
        port = Port("rtu") if listen == "pty" else parse_port(listen)
        if port.scheme == "emulator":
            raise InputError("listen on tcp://127.0.0.1:5020, rtu+tcp://…, rtu://… or pty")
        if not 0 <= seed <= MAX_SEED or (pace_baud is not None and pace_baud < 300):
            raise InputError("the seed must be a whole number from 0, and the baud rate 300 or more")
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every spoilt frame as an error
        self._device = EmulatedDevice(load_profile(profile), seed, empty, not as_hardware, as_quirks(link_faults))
        self._loop = asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._wire: Wire | None = None
        direct = port.scheme != "rtu" and link_faults is None and pace_baud is None
        bound: Future[int] = Future()
        serving = self._serve((port.host, port.number) if direct else ("127.0.0.1", 0), port.scheme == "tcp", bound)
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(serving,), daemon=True)
        self._thread.start()
        try:
            number = bound.result()
            if direct:
                port = replace(port, number=number)
            else:
                faults = link_faults or LinkFaults()
                checksummed = port.scheme != "tcp"
                self._wire = Wire(("127.0.0.1", number), faults, seed, checksummed, pace_baud, self._device.is_away)
                port = self._connect(
                    self._wire, replace(port, baud=pace_baud or port.baud) if not port.device else port
                )
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise LinkError(f"cannot listen on {listen}: {explain(error, port)}") from None
            raise
        self.url = str(port)

    @classmethod
    def _built_in(cls, profile: Profile, port: Port) -> Self:
        """Make the in-process emulator.

        It dies with its client, so in lock-step its watchdog can wait out a debugger.
        """
        emulator = cls(profile, seed=port.seed, empty=port.empty)
        emulator._device.shares_client_process = True
        return emulator

    @staticmethod
    def _connect(wire: Wire, port: Port) -> Port:
        if port.scheme != "rtu":
            listener = socket.create_server((port.host, port.number))
            wire.listen(listener)
            return replace(port, number=listener.getsockname()[1])
        if port.device:
            wire.attach(SerialStream(port))
            return port
        terminal = PtyStream()
        wire.attach(terminal)
        return replace(port, device=terminal.name)

    async def _serve(self, address: tuple[str, int], tcp_framing: bool, bound: Future[int]) -> None:
        try:
            framer = FramerType.SOCKET if tcp_framing else FramerType.RTU
            placeholder = SimDevice(1, [SimData(0)])
            server = ModbusTcpServer(
                placeholder, framer=framer, address=address, ignore_missing_devices=not tcp_framing
            )
            server.context = cast(Any, _Datastore(self._device))
            await server.serve_forever(background=True)
            bound.set_result(cast(Any, server.transport).sockets[0].getsockname()[1])
        except Exception:  # pymodbus only logs the reason
            bound.set_exception(OSError("the address is in use or is not this machine's; port 0 picks a free one"))
            return
        while not self._closing.is_set():
            self._device.keep_time()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), TICK_S)
        await server.shutdown()  # type: ignore[no-untyped-call]
        await asyncio.sleep(0)  # lets the transports finish closing

    def _call(self, work: Callable[[], Result]) -> Result:
        async def on_server_thread() -> Result:
            return work()

        if not self._thread.is_alive():
            return work()
        return asyncio.run_coroutine_threadsafe(on_server_thread(), self._loop).result()

    @property
    def levels_cm(self) -> Array:
        """The true levels, free of noise and offsets."""
        return self._call(lambda: self._device.physics.levels.copy())

    @property
    def outputs(self) -> dict[str, float]:
        """What the pumps and driven valves are set to, and how far each motor valve is from its rest."""
        return self._call(lambda: self._device.outputs)

    @property
    def peak_cm(self) -> float:
        """The highest true level that any tank has reached."""
        return self._device.peak_cm

    def set_sensor(self, tank: int, state: str) -> None:
        """Make a level sensor "frozen" at its reading, "dead" at zero, or "working" again."""
        if tank not in (1, 2, 3) or state not in SENSOR_STATES:
            raise InputError(f"give tank 1, 2 or 3 and one of {', '.join(SENSOR_STATES)}")
        self._call(lambda: self._device.set_sensor_state(tank, SENSOR_STATES.index(state)))

    def fail_sensor(
        self, tank: int, *, gain: float = 1.0, offset_cm: float = 0.0, cm_per_min: float = 0.0, stuck: bool = False
    ) -> None:
        """Make a sensor read wrongly from the next step on, with its usual noise. The defaults mend it.

        Unlike a fault that `Rig.inject` makes, this misleads the interlocks too.
        """
        if tank not in (1, 2, 3) or not math.isfinite(gain + offset_cm + cm_per_min):
            raise InputError("give tank 1, 2 or 3, and finite numbers")

        def fail() -> None:
            failures = self._device.failures
            failures.gain[tank - 1] = gain
            failures.offset_cm[tank - 1] = offset_cm
            failures.drift_cms[tank - 1] = cm_per_min / 60
            failures.stuck[tank - 1] = stuck

        self._call(fail)

    def fail_pump(self, pump: int, *, share: float = 1.0, stuck_cm3s: float = 0.0) -> None:
        """Make a pump give only a `share` of its flow, or at least `stuck_cm3s` whatever it is told."""
        if pump not in (1, 2) or not (0 <= share <= 1 and 0 <= stuck_cm3s < math.inf):
            raise InputError("give pump 1 or 2, a share in 0..1 and a flow of 0 or more")

        def fail() -> None:
            self._device.failures.pump_share[pump - 1] = share
            self._device.failures.pump_least_cm3s[pump - 1] = stuck_cm3s

        self._call(fail)

    def spoil_readings(self, tank: int, *errors_cm: float) -> None:
        """Add these errors to the sensor's next reads, one to each. NaN needs a float32 channel."""
        if tank not in (1, 2, 3):
            raise InputError("give tank 1, 2 or 3")
        if not all(map(math.isfinite, errors_cm)) and self._device.profile.channels.levels[tank - 1].type != "float32":
            raise InputError(f"channels.h{tank} holds whole numbers; give finite errors, or make it a float32")
        self._call(lambda: self._device.wild_reads.setdefault(tank - 1, []).extend(errors_cm))

    def restart(self) -> None:
        """Cut the device's power for a moment. It comes back with its outputs at raw 0 and its watchdog off."""
        self._call(self._device.power_cycle)

    def close(self) -> None:
        """Stop serving and free the port. Closing twice is harmless."""
        if self._wire:
            self._wire.close()
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
