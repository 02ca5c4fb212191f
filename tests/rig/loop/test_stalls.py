"""Whatever hangs, the interlocks, STOP and the exit work. Only tankrig protects the devices here."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import tankrig_process, unprotected, wait_until

from models import InputError
from rig import Emulator, Rig, Sample, StoppedError, TripError, load_run, save_profile
from rig.link.claim import TripLatch
from rig.runs.writer import RunWriter

PROFILE = unprotected()


class Gate:
    """Whoever passes while it is shut hangs until it is opened."""

    def __init__(self):
        self._open = threading.Event()
        self._open.set()
        self.caught = False

    def __call__(self, *_):
        self.caught |= not self._open.is_set()
        self._open.wait()

    def __deepcopy__(self, _):
        return self

    def shut(self):
        self._open.clear()

    def open(self):
        self._open.set()


class Gated:
    window = 1

    def __init__(self, gate, name="gated"):
        self.name = name
        self._gate = gate

    def statistic(self, levels, flows):
        self._gate()
        return np.zeros(levels.shape[:-2])


class FullFlow:
    def __init__(self, gate):
        self._gate = gate

    def start(self, *_):
        pass

    def step(self, levels, setpoint):
        self._gate()
        return np.full(setpoint.shape, 100.0)


@contextlib.contextmanager
def opened(gate, profile=PROFILE, **options):
    options = {"period_s": 0.1, "out": "run", "allow_unsafe_watchdog": True} | options
    with Emulator(profile) as device, Rig(device.url, profile, **options) as rig:
        try:
            yield device, rig
        finally:
            gate.open()


def fill_to_the_edge(rig):
    """In lock-step, and from there in real time."""
    rig.set_speed("max")
    rig.run(until=lambda sample: sample.levels[0] > 57.5)
    rig.set_speed(1)


@pytest.mark.parametrize("what", ["detector", "diagnosis", "listener", "until", "terminal", "disk", "controller"])
def test_the_level_trip_works_while_something_hangs(what, monkeypatch):
    gate = Gate()
    with opened(gate, period_s=0.25) as (device, rig):
        if what == "controller":
            rig.set_controller(FullFlow(gate))
        else:
            rig.set_flows(100, 100)
        fill_to_the_edge(rig)
        if what == "detector":
            rig.set_detectors([Gated(gate)])
        if what == "diagnosis":
            monkeypatch.setattr("rig.alarms.watch.Watch.step", gate)
            rig.set_detectors([Gated(lambda: None)])
        if what == "listener":
            rig.subscribe(gate)
        if what == "terminal":
            monkeypatch.setattr(logging.getLogger("tankrig"), "handle", gate)
        if what == "disk":
            monkeypatch.setattr(RunWriter, "add_samples", gate)
            monkeypatch.setattr(TripLatch, "set", gate)
        gate.shut()
        if what == "terminal":
            rig._report("warning", "any warning")
        threading.Thread(target=run_quietly, args=(rig, gate if what == "until" else None), daemon=True).start()
        wait_until(lambda: rig.state == "tripped" and not any(device.outputs.values()))
        assert rig.trip.kind == "high_level"
        assert gate.caught
        assert 57.8 < device.peak_cm < PROFILE.plant.height_cm
        gate.open()
        rig.acknowledge()  # or closing would first watch the water fall


def run_quietly(rig, until=None):
    with contextlib.suppress(TripError, StoppedError):
        rig.run(until=until)


@pytest.mark.parametrize("speed", [1, "max"])
@pytest.mark.parametrize("what", ["detector", "controller"])
def test_stop_works_while_a_users_code_hangs(what, speed):
    gate = Gate()
    parts = {"detectors": [Gated(gate)]} if what == "detector" else {"controller": FullFlow(gate)}
    with opened(gate, speed=speed, **parts) as (device, rig):
        rig.run(2)
        gate.shut()
        threading.Thread(target=run_quietly, args=(rig,), daemon=True).start()
        wait_until(lambda: gate.caught)
        assert device.outputs["u1"] > 0
        threading.Thread(target=rig.stop, daemon=True).start()
        wait_until(lambda: not any(device.outputs.values()))


def test_a_late_detector_loses_only_its_own_samples_and_is_named(caplog):
    gate = Gate()
    heard = []
    with opened(gate, detectors=[Gated(gate), Gated(lambda: None, "sound")]) as (_, rig):
        rig.subscribe(lambda message: isinstance(message, Sample) and heard.append(message))
        rig.run(until=lambda sample: "gated" in sample.verdicts)
        gate.shut()
        wait_until(lambda: sum(list(each.verdicts) == ["sound"] for each in heard) >= 3)
        gate.open()
        rig.run(until=lambda sample: "gated" in sample.verdicts, last=True)
    assert "detector gated is late" in caplog.text
    late, sound = rig.scores()
    assert late.healthy_samples == sum("gated" in each.verdicts and each.scored for each in heard)
    assert sound.healthy_samples >= late.healthy_samples + 3
    assert len(load_run("run")) == len(heard)


def test_a_detector_with_memory_starts_afresh_after_the_samples_that_it_lost():
    class Counting:
        name = "counting"

        def start(self, levels, flows, period_s):
            starts.append(levels)

        def step(self, levels, flows):
            gate()
            return np.zeros(levels.shape[:-1])

    starts = []
    gate = Gate()
    with opened(gate, detectors=[Counting()]) as (_, rig):
        rig.run(until=lambda sample: bool(sample.verdicts))
        gate.shut()
        wait_until(lambda: gate.caught)
        taken = rig.samples
        rig.run(until=lambda sample: sample.t > 0.1 * taken)
        before = len(starts)
        gate.open()
        rig.run(until=lambda sample: bool(sample.verdicts))
    assert len(starts) > before


def test_a_controller_that_misses_its_deadline_trips_the_rig_and_is_named(monkeypatch):
    monkeypatch.setattr("rig.loop.link_health.LinkHealth.starved", False)  # however busy this machine is
    gate = Gate()
    gate.shut()
    with opened(gate, unprotected(watchdog={"timeout_s": 1}), controller=FullFlow(gate)) as (device, rig):
        with pytest.raises(TripError, match="controller FullFlow gave no answer within its deadline of 1 s"):
            rig.run(300)
        assert not any(device.outputs.values())
        rig.set_controller(None)
        rig.acknowledge()
        rig.start()
        assert rig.run(until=lambda sample: sample.valid).flows[0] > 0


def test_lock_step_waits_for_everything(monkeypatch):
    monkeypatch.setattr("rig.loop.detection.LEAST_PATIENCE_S", 0.001)

    def samples(pause_s):
        def pause(*_):
            time.sleep(pause_s)

        def listener(message):
            if isinstance(message, Sample):
                pause()
                heard.append((message.levels, dict(message.verdicts)))
                rig.set_flows(20 + len(heard), 10) if len(heard) > 3 else None

        heard = []
        profile = unprotected(link={"poll_s": 0.01})
        options = {"detectors": [Gated(pause)], "controller": FullFlow(pause), "period_s": 0.02, "out": None}
        with opened(Gate(), profile, speed="max", **options) as (_, rig):
            rig.subscribe(listener)
            assert rig.run(until=lambda sample: pause() or sample.t >= 0.1).t == 0.1
            assert len(heard) == rig.samples == 6
        return heard

    assert samples(0.03) == samples(0)


def test_a_hung_listener_is_named(monkeypatch, caplog):
    monkeypatch.setattr("rig.loop.recorder.HUNG_S", 0.05)
    gate = Gate()
    gate.shut()
    with opened(gate) as (_, rig):
        rig.subscribe(gate)
        wait_until(lambda: "listener Gate has not answered" in caplog.text)


def test_a_disk_that_never_answers_trips_the_rig(monkeypatch):
    gate = Gate()
    with opened(gate) as (_, rig):
        rig.run(1)
        gate.shut()
        with monkeypatch.context() as patch:
            patch.setattr(RunWriter, "add_samples", gate)
            patch.setattr("rig.loop.recorder.DEAD_DISK_S", 0.1)
            wait_until(lambda: rig.state == "tripped")
        assert rig.trip.kind == "log"


def test_stop_wins_over_a_start_that_waits_for_the_disk(monkeypatch):
    with opened(Gate()) as (device, rig):
        monkeypatch.setattr("rig.runs.writer.write_text", lambda path, _: (path.parent.mkdir(), rig.stop()))
        with pytest.raises(StoppedError):
            rig.start()
        monkeypatch.undo()
        assert not any(device.outputs.values())
        assert rig.state != "running"


@pytest.mark.parametrize("speed", [1, "max"])
@pytest.mark.parametrize("what", ["detector gated", "controller FullFlow", "listener"])
def test_sys_exit_in_a_users_code_is_an_error(what, speed):
    def leave(*_):
        if threading.current_thread() is not threading.main_thread():
            sys.exit(0)

    with pytest.raises(InputError, match=f"{what}.* called sys.exit"), opened(Gate(), speed=speed) as (_, rig):
        if what == "listener":
            rig.subscribe(leave)
        rig.set_detectors([Gated(leave)] if what == "detector gated" else [])
        rig.set_controller(FullFlow(leave) if what == "controller FullFlow" else None)
        rig.run()


def test_hung_code_never_keeps_the_process_alive_and_the_link_thread_touches_no_file():
    script = """
        import sys, threading, time
        import numpy as np
        from rig import Leak, Rig

        def audit(event, arguments):
            if event in ("import", "open") and threading.current_thread().name == "tankrig loop" and not hung.is_set():
                print(event, arguments[0])

        class Hung:
            name = "hung"
            window = 1
            def statistic(self, levels, flows):
                if threading.current_thread() is not threading.main_thread():
                    hung.set()
                    threading.Event().wait()
                return np.zeros(levels.shape[:-2])

        hung = threading.Event()
        sys.addaudithook(audit)
        options = {"speed": "max", "out": "run", "detectors": ["leak"], "allow_unsafe_watchdog": True}
        with Rig(sys.argv[1], "held.toml", **options) as rig:
            rig.inject(Leak(tank=3, opening=0.3), after=30)
            rig.run(60)
            assert any(alarm.candidates for alarm in rig.alarms)
            rig.new_run("next")
            rig.set_detectors([Hung()])
            rig.set_speed("max", free_running=True)
            hung.wait()
    """
    save_profile(PROFILE, "held.toml")
    with Emulator(PROFILE) as device:
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(script), device.url], capture_output=True, text=True, timeout=120
        )
        assert (done.returncode, done.stdout) == (0, ""), done.stderr
        assert not any(device.outputs.values())
    assert load_run("next").events[-1].kind == "end"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_paused_terminal_delays_neither_the_samples_nor_a_signal():
    import termios

    save_profile(PROFILE, "held.toml")
    flags = ["--profile", "held.toml", "--allow-unsafe-watchdog", "--period", 0.1, "--out", "run"]
    keyboard, screen = os.openpty()
    log = Path("run/samples.csv")
    with Emulator(PROFILE) as device:
        flags += ["--port", device.url]
        with tankrig_process("record", *flags, stdout=screen, stderr=screen) as process:
            wait_until(lambda: device.outputs["u1"])
            termios.tcflow(screen, termios.TCOOFF)  # as Ctrl-S does
            device.spoil_readings(1, *[9.0, 0.0, 0.0] * 10)
            wait_until(lambda: "has given 10 wild readings" in Path("run/events.jsonl").read_text())
            rows = log.read_text().count("\n")
            wait_until(lambda: log.read_text().count("\n") > rows + 3)
            assert device.outputs["u1"] > 0
            process.send_signal(signal.SIGTERM)
            wait_until(lambda: not any(device.outputs.values()))
    os.close(keyboard)
    os.close(screen)
