"""Makes the failure-mode tables of docs/safety.md: one fault at a time, on the emulator with no cut-off.

python scripts/failure_modes.py [--write]
"""

import argparse
import contextlib
import logging
import os
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from benchmarks.guardian import FAILURES, fail_once

from models.base import Array
from rig import ApparatusError, Emulator, Event, Leak, Profile, Rig, load_profile
from rig.profiles.storage import revised

PAGE = Path(__file__).parents[1] / "docs" / "safety.md"
HEADER = "| Fault | True peak | tankrig says |\n|---|---|---|\n"
COMPUTER_HEADER = HEADER.replace("Fault", "Trouble in the computer")
PROCESS_HEADER = "| tankrig fails | Pumps off after | The next start says |\n|---|---|---|\n"
HEALTHY_SAMPLES = 30
FAULTY_SAMPLES = 600
AFTERMATH_SAMPLES = 300


class Mode(NamedTuple):
    title: str
    act: Callable[[Emulator, Rig], object]
    from_empty: bool = False
    valves_by_hand: bool = False
    period_s: float = 5.0
    """Also the time between polls, in lock-step. A pump that is stuck on needs them nearer to real time."""


def _all_low(device: Emulator, rig: Rig) -> None:
    for tank in (1, 2, 3):
        device.fail_sensor(tank, gain=0.7)


def _a_fifth_low(device: Emulator, rig: Rig) -> None:
    device.fail_sensor(1, gain=0.8)
    rig.set_setpoint(50, 15)


def _dry(device: Emulator, rig: Rig) -> None:
    for pump in (1, 2):
        device.fail_pump(pump, share=0)


def _stuck_and_raised(device: Emulator, rig: Rig) -> None:
    device.fail_sensor(1, stuck=True)
    rig.set_setpoint(50, 15)


def _second_sensor_low(device: Emulator, rig: Rig) -> None:
    device.fail_sensor(2, gain=0.5)
    rig.set_flows(25, 100)


def _stuck_on(device: Emulator, rig: Rig) -> None:
    device.fail_pump(1, stuck_cm3s=100)


def _frozen(device: Emulator, rig: Rig) -> None:
    for tank in (1, 2, 3):
        device.set_sensor(tank, "frozen")


def _turn_by_hand(rig: Rig, valves: list[float]) -> None:
    """Behind tankrig's back."""
    rig._inbox.call(lambda: rig._connection.emulator("this").set_hand_valves(valves))


MODES = (
    Mode("Sensor 1 sticks, with its noise, and the set point is raised", _stuck_and_raised),
    Mode(
        "Sensor 1 reads 70 % from the start",
        lambda device, _: device.fail_sensor(1, gain=0.7),
        from_empty=True,
    ),
    Mode("Sensor 1 reads 80 % from the start, at a set point of 50 cm", _a_fifth_low, from_empty=True),
    Mode("Sensor 1 reads 20 cm low", lambda device, _: device.fail_sensor(1, offset_cm=-20)),
    Mode("Sensor 1 drifts down 0.5 cm a minute", lambda device, _: device.fail_sensor(1, cm_per_min=-0.5)),
    Mode("Sensor 1 loses its wire", lambda device, _: device.fail_sensor(1, gain=0, offset_cm=-15)),
    Mode("Sensor 2 reads 50 %, under manual flows of 25 and 100", _second_sensor_low),
    Mode("Sensor 3 reads 15 cm high", lambda device, _: device.fail_sensor(3, offset_cm=15)),
    Mode("Sensor 3 reads 70 %", lambda device, _: device.fail_sensor(3, gain=0.7)),
    Mode("The device stops updating its inputs", _frozen),
    Mode("One wild reading of +4 cm", lambda device, _: device.spoil_readings(1, 4.0)),
    Mode("The reservoir runs dry", _dry),
    Mode("Pipe 3-2 is shut by hand", lambda _, rig: _turn_by_hand(rig, [0, 0, 0, 0, 1, 0])),
    Mode("Tank 3's leak valve is opened fully", lambda _, rig: rig.inject(Leak(tank=3, opening=1))),
    Mode("Both pumps are set to 100 by hand", lambda _, rig: rig.set_flows(100, 100)),
    Mode("Pump 1 sticks on", _stuck_on, period_s=0.25),
    Mode("The same, with manual leak valves", _stuck_on, valves_by_hand=True, period_s=0.25),
    Mode("All three sensors read 70 % from the start", _all_low, from_empty=True),
)


def row(mode: Mode) -> str:
    """tankrig stays connected afterwards, as the app does."""
    manual = {f"leak{tank}": {"kind": "manual"} for tank in (1, 2, 3) if mode.valves_by_hand}
    profile = revised(load_profile("dts200"), emulator={"cutoff": False}, watchdog={"timeout_s": 10}, channels=manual)
    said = Said()
    with Emulator(profile, empty=mode.from_empty) as device:
        rig = Rig(device.url, profile, speed="max", period_s=mode.period_s)
        unsubscribe = rig.subscribe(said.hear)
        with contextlib.suppress(ApparatusError), rig:
            if not mode.from_empty:
                rig.run(HEALTHY_SAMPLES)
            mode.act(device, rig)
            with contextlib.suppress(ApparatusError):
                rig.run(FAULTY_SAMPLES)
            done = threading.Event()
            last = rig.samples + AFTERMATH_SAMPLES
            rig.subscribe(lambda _: done.set() if rig.samples >= last else None)
            rig.set_speed("max", free_running=True)
            done.wait()
            unsubscribe()
        return said.row(mode.title, device.peak_cm, profile)


class Said:
    def __init__(self, expected_trip: str = "") -> None:
        self._expected = expected_trip
        self._texts: list[str] = []

    def hear(self, message: object) -> None:
        if not isinstance(message, Event) or message.data.get("about") in ("rising", "override"):
            return
        if message.kind in ("trip", "danger", "warning", "wild") and message.data.get("cause") != self._expected:
            self._texts.append(_gist(message))

    def row(self, title: str, peak_cm: float, profile: Profile) -> str:
        peak = "**spills**" if peak_cm >= profile.plant.height_cm else f"{peak_cm:.0f} cm"
        texts = self._texts if len(self._texts) <= 2 else [self._texts[0], self._texts[-1]]
        return f"| {title} | {peak} | {'. Then: '.join(texts) or 'Nothing'} |\n"


def _gist(event: Event) -> str:
    """A message says what was seen, and after a colon the cause. A danger begins with what to do."""
    first, _, cause = re.split(r"\. (?=[A-Z])", event.text)[0].partition(": ")
    return cause if cause and event.kind != "danger" and event.data.get("about") != "sensor" else first


class Hung:
    """A detector, a controller and a listener, which never return until they are let go."""

    name = "Hung"
    window = 1
    let_go = threading.Event()

    def __call__(self, *_: object) -> None:
        if threading.current_thread() is not threading.main_thread():
            self.let_go.wait()

    def statistic(self, levels: Array, flows: Array) -> Array:
        self()
        return np.zeros(levels.shape[:-2])


class HungController:
    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        Hung()()

    def step(self, levels: Array, setpoint: Array) -> Array:
        return setpoint


class HungProxy:
    """A controller that hangs at its first step, and then at every attribute, as a remote object does."""

    is_hung = False

    def start(self, levels: Array, setpoint: Array, flows: Array, period_s: float) -> None:
        self.is_hung = True
        Hung()()

    def step(self, levels: Array, setpoint: Array) -> Array:
        return setpoint

    def __getattr__(self, name: str) -> object:
        if self.is_hung:
            Hung()()
        raise AttributeError(name)


def _hang_proxy(rig: Rig, patches: contextlib.ExitStack) -> None:
    rig.set_controller(HungProxy())
    rig.set_setpoint(45, 15)


def _hang_controller(rig: Rig, patches: contextlib.ExitStack) -> None:
    rig.set_controller(HungController())
    rig.set_setpoint(45, 15)


def _pause_terminal(rig: Rig, patches: contextlib.ExitStack) -> None:
    patches.enter_context(mock.patch.object(logging.getLogger("tankrig"), "handle", Hung()))


def _sleep(rig: Rig, patches: contextlib.ExitStack) -> None:
    """As on Linux and macOS, the monotonic clock stands still meanwhile."""

    def sleep() -> None:
        time.sleep(SLEEP_S)
        woken = mock.Mock(wraps=time, monotonic=lambda: time.monotonic() - SLEEP_S)
        patches.enter_context(mock.patch("rig.loop.clocks.time", woken))

    rig._inbox.call(sleep)


SLEEP_S = 5.0
TROUBLES: dict[str, Callable[[Rig, contextlib.ExitStack], object]] = {
    "A detector hangs": lambda rig, _: rig.set_detectors([Hung()]),
    "A listener hangs": lambda rig, _: rig.subscribe(Hung()),
    "A controller hangs": _hang_controller,
    "So do its attributes": _hang_proxy,
    "The terminal is paused": _pause_terminal,
    "The log is deleted": lambda *_: shutil.rmtree("run"),
    f"It sleeps for {SLEEP_S:g} s": _sleep,
}


def trouble_row(title: str) -> str:
    """In real time, with both pumps full on, and nothing in the device to stop them."""
    no_watchdog = {"on_expiry": "hold", "arm": [], "clear": []}
    profile = revised(load_profile("dts200"), emulator={"cutoff": False}, watchdog=no_watchdog)
    said = Said(expected_trip="high_level")
    Hung.let_go.clear()
    shutil.rmtree("run", ignore_errors=True)
    with Emulator(profile) as device, contextlib.ExitStack() as patches:
        with Rig(device.url, profile, period_s=1, out="run", allow_unsafe_watchdog=True) as rig:
            rig.subscribe(said.hear)
            rig.set_flows(100, 100)
            rig.run(2)
            TROUBLES[title](rig, patches)
            with contextlib.suppress(ApparatusError):
                rig.run()
            Hung.let_go.set()
            rig.acknowledge()
        return said.row(title, device.peak_cm, profile)


def process_row(title: str) -> str:
    seconds, said = fail_once("tcp://127.0.0.1:0", FAILURES[title])
    return f"| {title} | {seconds:.1f} s | {said.partition('. ')[0]} |\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the table in the safety page")
    write = parser.parse_args().write
    logging.getLogger("tankrig").addHandler(logging.NullHandler())
    page = PAGE.resolve()
    with tempfile.TemporaryDirectory(prefix="tankrig-") as folder, contextlib.chdir(folder):
        os.environ["TANKRIG_STATE_DIR"] = folder
        tables = {HEADER: "".join(map(row, MODES)), COMPUTER_HEADER: "".join(map(trouble_row, TROUBLES))}
        tables[PROCESS_HEADER] = "".join(map(process_row, FAILURES))
    for header, rows in tables.items():
        print(header + rows)
        if write:
            before, found, rest = page.read_text(encoding="utf-8").partition(header)
            if not found:
                parser.error(f"{PAGE} lacks a table; put its header back")
            page.write_text(before + header + rows + "\n" + rest.partition("\n\n")[2], encoding="utf-8")


if __name__ == "__main__":
    main()
