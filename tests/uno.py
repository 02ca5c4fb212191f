"""The example sketch, compiled and run in simavr, and wired to the emulator's water as docs/arduino.md says."""

import contextlib
import ctypes
import os
import select
import subprocess
import threading
import time
from pathlib import Path

import numpy as np

from rig import load_profile
from rig.emulator.physics import Physics, emulated

SKETCH = Path(__file__).parents[1] / "scripts/examples/tankrig_uno/tankrig_uno.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
NEEDED_FILES = (ARDUINO, Path("/usr/include/simavr/sim_avr.h"))
CORE_FILES = ("main.cpp", "wiring.c", "wiring_analog.c", "wiring_digital.c", "hooks.c", "WMath.cpp", "abi.cpp")
SERIAL_FILES = ("HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp")
SENT, PULSE, WAVE, RESET = range(4)
DDRB, DDRD, PORTD, TCCR1A, OCR1A = 0x24, 0x2A, 0x2B, 0x80, 0x88
STEP_S = 0.005
BOOT_LOADER_S = 1.0
_Listener = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.c_double)


def build(folder):
    core = ARDUINO / "cores/arduino"
    board = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", f"-I{core}", f"-I{ARDUINO}/variants/standard"]
    small = ["-Os", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", "-fno-exceptions"]
    compiler = ["avr-gcc", *board, *small, "-std=gnu++11", "-fno-threadsafe-statics"]
    commands = [
        [*compiler, "-Wall", "-Wextra", "-Werror", "-c", "-x", "c++", SKETCH, "-o", "sketch.o"],
        [*compiler, "-w", "sketch.o", *(core / name for name in CORE_FILES + SERIAL_FILES), "-lm", "-o", "sketch.elf"],
        ["avr-objcopy", "-O", "binary", "-R", ".eeprom", "sketch.elf", "sketch.bin"],
        ["gcc", "-O2", "-shared", "-fPIC", Path(__file__).parent / "board/uno.c", "-lsimavr", "-o", "uno.so"],
    ]
    for command in commands:
        subprocess.run(command, cwd=folder, check=True)
    return folder


class Uno:
    """Its time passes only in `run`. `edges` are (pin, level, seconds)."""

    def __init__(self, built):
        self.chip = ctypes.CDLL(str(built / "uno.so"))
        self.chip.now_us.restype = ctypes.c_double
        self.sent = bytearray()
        self.edges = []
        self.resets = 0
        self.float_switch_open = False
        self.levels_cm = [10.0, 10.0, 10.0]
        self._listener = _Listener(self._hear)
        self._pulse_at = self._wave_at = -1.0
        self._fell_at = 0.0
        self._is_latched = False
        program = (built / "sketch.bin").read_bytes()
        self.chip.power_on(program, len(program), self._listener)

    def _hear(self, what, value, at_us):
        at_s = at_us / 1e6
        if what == SENT:
            self.sent.append(value)
        elif what == RESET:
            self.resets += 1
        else:
            self.edges.append((what, value, at_s))
            self._follow_release(what, value, at_s)

    def _follow_release(self, pin, level, at_s):
        """By the DTS200's manual: a low pulse of 40 to 100 µs and, within 100 ms, a wave of 10 Hz to 1 kHz."""
        if pin == PULSE and not level:
            self._fell_at = at_s
        elif pin == PULSE and 40e-6 <= at_s - self._fell_at <= 100e-6:
            self._pulse_at = at_s
        elif pin == WAVE and level:
            goes_on = self._is_latched and 0.001 <= at_s - self._wave_at <= 0.1
            self._is_latched = goes_on or at_s - self._pulse_at <= 0.1
            self._wave_at = at_s

    @property
    def is_released(self):
        return self._is_latched and self.chip.now_us() / 1e6 - self._wave_at <= 0.1

    @property
    def duties(self):
        """Of the pumps' pins. One that is not driven is pulled down."""
        peek = self.chip.peek
        duties = []
        for pump in (0, 1):
            is_driven = peek(DDRB) >> 1 + pump & 1 and peek(TCCR1A) >> 7 - 2 * pump & 1
            compare = peek(OCR1A + 2 * pump) | peek(OCR1A + 2 * pump + 1) << 8
            duties.append(compare / 1023 if is_driven else 0.0)
        return duties

    @property
    def valves(self):
        return [(self.chip.peek(DDRD) & self.chip.peek(PORTD)) >> pin & 1 for pin in (4, 5, 6)]

    @property
    def is_safe(self):
        return not (any(self.duties) or any(self.valves) or self.is_released)

    def run(self, seconds):
        for tank, level_cm in enumerate(self.levels_cm):
            sensor_v = 9 - 18 * level_cm / 60
            self.chip.set_millivolts(tank, round(1000 * min(max((sensor_v + 10) / 4, 0), 5)))
        self.chip.set_float_switch(self.float_switch_open)
        assert self.chip.run_us(round(1e6 * seconds)), "the sketch has crashed"

    def receive(self, data):
        for byte in data:
            self.chip.receive(byte)


class WiredUno(Uno):
    """In real time, on a pseudo-terminal. Like a real one, it restarts when its port is opened."""

    def __init__(self, built, start_cm):
        import tty

        super().__init__(built)
        self.physics = Physics(emulated(load_profile("arduino")), 1, np.array(start_cm, float))
        self.safe_after_s = None
        """How long after the last byte that it heard it was first safe."""
        self._terminal, far = os.openpty()
        tty.setraw(far)
        self.port = os.ttyname(far)
        os.close(far)
        self._was_open = False
        self._booting_s = self._silent_s = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._live)
        self._thread.start()

    def _live(self):
        due_at = time.monotonic()
        while not self._closing.wait(max(due_at - time.monotonic(), 0)):
            for _ in range(4):
                self._step()
            flows = 100 * np.array(self.duties) * self.is_released
            self.physics.advance(flows, [*self.valves, 0, 0, 0], 4 * STEP_S)
            self.levels_cm = self.physics.readings.tolist()
            due_at += 4 * STEP_S

    def now_s(self):
        return self.physics.time_s

    def sleep(self, seconds):
        """By the water's clock, which falls behind on a busy machine."""
        until_s = self.now_s() + seconds
        while self.now_s() < until_s and self._thread.is_alive():
            time.sleep(STEP_S)

    def _step(self):
        heard = self._listen()
        if self._booting_s > 0:
            self._booting_s -= STEP_S
            return
        self._silent_s = 0.0 if heard else self._silent_s + STEP_S
        self.receive(heard)
        self.run(STEP_S)
        if not self.is_safe:
            self.safe_after_s = None
        elif self.safe_after_s is None:
            self.safe_after_s = self._silent_s
        if self.sent:
            os.write(self._terminal, self.sent)
            self.sent.clear()

    def _listen(self):
        poller = select.poll()
        poller.register(self._terminal, select.POLLIN)
        state = sum(events for _, events in poller.poll(0))
        is_open = not state & select.POLLHUP
        if is_open and not self._was_open:
            self.chip.reset()
            self._is_latched = False
            self._booting_s = BOOT_LOADER_S
        self._was_open = is_open
        with contextlib.suppress(OSError):
            return os.read(self._terminal, 64) if state & select.POLLIN else b""
        return b""

    def close(self):
        self._closing.set()
        self._thread.join()
        os.close(self._terminal)
