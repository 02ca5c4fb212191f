"""The emulated device behind its registers, with no server and a clock that the test moves."""

import time

import oracle
import pytest
from helpers import changed

from rig import load_profile
from rig.emulator.quirks import Quirks
from rig.emulator.registers import EmulatedDevice
from rig.profiles.channels import Span

QUIET = {"level_noise_cm": 0, "pump_noise_cm3s": 0}


class Bench:
    def __init__(self, monkeypatch, profile, **quirks):
        self.now = 1000.0
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        self.device = EmulatedDevice(profile, 1, False, True, Quirks(**quirks))

    def write(self, address, *words, table="holding"):
        return self.device.write(Span(1, table, address, len(words)), words)

    def read(self, address, size=1, table="input"):
        return self.device.read(Span(1, table, address, size))

    def wait(self, seconds):
        self.now += seconds
        self.device.keep_time()


@pytest.fixture
def bench(monkeypatch):
    return lambda profile=None, **quirks: Bench(monkeypatch, profile or changed(emulator=QUIET), **quirks)


def test_written_registers_move_the_water_in_real_time(bench):
    rig = bench()
    rig.write(0, 8000, 2000, 0, 0, 5000)
    rig.wait(1.5)
    expected = oracle.after(1.5, pumps=(80, 20), leaks=(0, 0, 0.5))
    assert rig.read(0, 3) == pytest.approx(100 * expected, abs=1)
    assert rig.read(130, 3, "holding") == pytest.approx(100 * expected, abs=1)
    assert not rig.write(130, 0)


def test_in_lock_step_only_a_new_count_moves_the_water(bench):
    rig = bench()
    rig.write(105, 1, *divmod(5_000_000, 2**16))
    rig.write(0, 8000, 2000)
    rig.wait(1)
    assert rig.read(0, 3) == [4500, 1500, 3033]
    for count in (1, 1, 2):
        rig.write(108, count)
    assert rig.read(0, 3) == pytest.approx(100 * oracle.after(10, pumps=(80, 20)), abs=1)


def test_the_watchdog_expires_at_its_time_and_holds_until_it_is_cleared(bench):
    rig = bench()
    rig.write(6, 3000)
    rig.write(0, 8000, 2000)
    rig.wait(2.9)
    assert (rig.read(3), rig.device.outputs["u1"]) == ([0], 80)
    rig.wait(0.2)
    rig.write(0, 8000, 2000)
    assert (rig.read(3), rig.device.outputs["u1"]) == ([1], 0)
    rig.write(6, 3000)
    rig.write(0, 8000, 2000)
    assert (rig.read(3), rig.device.outputs["u1"]) == ([0], 80)


@pytest.mark.parametrize(("on_expiry", "flow"), [("off", 0), ("raw-zero", 100), ("hold", 30)])
def test_what_an_expiry_does_to_an_inverted_pump(bench, on_expiry, flow):
    inverted = {"u1": {"table": "holding", "address": 0, "points": [[10000, 0], [0, 100]]}}
    rig = bench(changed(channels=inverted, watchdog={"on_expiry": on_expiry}))
    rig.write(0, 7000)
    rig.wait(2.1)
    assert rig.device.outputs["u1"] == flow


def test_a_power_cycle_forgets_the_outputs_and_the_watchdog(bench):
    rig = bench(restart_s=0.5)
    rig.write(0, 8000)
    rig.device.power_cycle()
    assert (rig.device.is_away(), rig.device.outputs["u1"]) == (True, 0)
    rig.wait(0.6)
    rig.write(0, 8000)
    rig.wait(10)
    assert (rig.device.is_away(), rig.device.outputs["u1"]) == (False, 80)


def test_a_motor_valve_travels_stays_and_burns_out(bench):
    profile = load_profile("dts200-motor")
    valve = profile.channels.leak3
    rig = bench(changed(profile, watchdog={"timeout_s": 10}))
    rig.write(valve.open.address, 1, table="coil")
    rig.wait(valve.travel_s / 4)
    rig.write(valve.open.address, 0, table="coil")
    rig.wait(5)
    assert rig.device.outputs["leak3"] == pytest.approx(0.25)
    for line in (valve.open, valve.close):
        rig.write(line.address, 1, table="coil")
    rig.write(valve.open.address, 0, table="coil")
    rig.wait(5)
    assert rig.device.outputs["leak3"] == pytest.approx(0.25)


def test_a_reset_takes_its_levels_and_a_frozen_or_dead_sensor_its_state(bench):
    rig = bench()
    rig.write(110, 0, 0, 0, 7, 0, 0, 3000, 2000, 1)
    assert rig.read(0, 2) == [3000, 2000]
    rig.write(126, 1, 2, 0)
    rig.write(0, 10000, 10000)
    rig.wait(1.5)
    assert rig.read(0, 2) == [3000, 0]
    assert rig.read(133, 1, "holding")[0] > 3000
