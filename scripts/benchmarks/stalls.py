"""The longest gap between polls of `tankrig record`, while all that could hold it up happens at once."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pymodbus.client import ModbusTcpClient

from benchmarks.tools import Table, Target
from rig import Emulator, load_profile, load_run
from rig.link.ports import parse_port

HUNG_DETECTOR = """
import threading
import numpy as np

class Hung:
    name = "hung"
    window = 1

    def statistic(self, levels, flows):
        while threading.current_thread() is not threading.main_thread():
            pass  # the worst way to hang: it keeps asking for the GIL
        return np.zeros(levels.shape[:-2])
"""
BUSY_PROCESSES_A_CORE = 2


def spy_on_polls(device: Emulator) -> list[float]:
    """A list that grows by the time of each write to the pumps, as the device sees it."""
    times: list[float] = []
    registers = device._device
    write = registers.write

    def spy(span, words):  # type: ignore[no-untyped-def]
        if span.address == 0 and words[0]:
            times.append(time.monotonic())
        return write(span, words)

    registers.write = spy  # type: ignore[method-assign]
    return times


@contextlib.contextmanager
def running(*arguments: str, output: int | None = None) -> Iterator[None]:
    with subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output) as process:
        try:
            yield
        finally:
            process.kill()


@contextlib.contextmanager
def paused_terminal() -> Iterator[int]:
    if sys.platform == "win32":  # a pipe that nobody reads is the nearest thing
        yield subprocess.PIPE
        return
    import termios

    keyboard, screen = os.openpty()
    yield screen
    termios.tcflow(screen, termios.TCOON)
    os.close(keyboard)
    os.close(screen)


def pause(screen: int) -> None:
    """As Ctrl-S does."""
    if sys.platform != "win32":
        import termios

        termios.tcflow(screen, termios.TCOOFF)


def poll_barely(device: Emulator, poll_s: float, seconds: float) -> None:
    client = ModbusTcpClient("127.0.0.1", port=parse_port(device.url).number, retries=0)
    origin = time.monotonic()
    for poll in range(1, round(seconds / poll_s) + 1):
        time.sleep(max(origin + poll * poll_s - time.monotonic(), 0))
        client.read_input_registers(0, count=4)
        client.write_registers(0, [3902, 1244, 0, 0, 0, poll])
    client.close()  # type: ignore[no-untyped-call]


def measure(quick: bool) -> Iterator[Table]:
    seconds = 1 if quick else 150
    profile = load_profile("dts200")
    Path("hung.py").write_text(HUNG_DETECTOR, encoding="utf-8")
    flags = ["--out", "run", "--design", "leak", "--design", "hung.py:Hung", "--leak", "3:0.5@14"]
    with contextlib.ExitStack() as stack:
        ours = stack.enter_context(Emulator())
        theirs = stack.enter_context(Emulator())
        our_polls = spy_on_polls(ours)
        bare_polls = spy_on_polls(theirs)
        for _ in range(0 if quick else BUSY_PROCESSES_A_CORE * (os.cpu_count() or 1)):
            stack.enter_context(running("-c", "while True: pass"))
        screen = stack.enter_context(paused_terminal())
        stack.enter_context(running("-m", "rig", "record", "--port", ours.url, *flags, output=screen))
        deadline = time.monotonic() + 120
        while len(our_polls) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        pause(screen)
        poll_barely(theirs, profile.link.poll_s, seconds)
        our_gap_s = np.diff([*our_polls, time.monotonic()]).max()
    kinds = {event.kind for event in load_run("run").events}
    all_happened = {"alarm_diagnosed", "warning"} <= kinds and "trip" not in kinds
    timeout_s = profile.watchdog.timeout_s
    yield [
        {
            "Longest gap between polls": Target(f"{our_gap_s:.2f} s", our_gap_s < timeout_s / 4),
            "In a bare pymodbus loop": f"{np.diff(bare_polls).max():.2f} s",
            "Poll period": f"{profile.link.poll_s:g} s",
            "Watchdog time": f"{timeout_s:g} s",
            "Diagnosed and warned, with no trip": Target("yes" if all_happened else "no", all_happened),
        }
    ]
