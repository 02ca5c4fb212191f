"""What the live loop does about failures, judged at the emulated device."""

import contextlib
import math

import failure_modes
import numpy as np
import pytest
from helpers import changed, expire, patient, spy_on_writes, wait_until

from models import InputError
from rig import ApparatusError, Emulator, Event, Rig, State, TripError, load_profile, load_run
from rig.emulator.quirks import Quirks
from rig.link.device import Device
from rig.link.modbus import ModbusLink
from rig.link.ports import parse_port
from rig.link.readback import not_off
from rig.loop.phases import TRANSITIONS, Phase, Transition
from rig.procedures.bench import LevelTrend
from rig.procedures.watchdog import _inflow
from rig.safety.sensing import Liveliness

UNPROTECTED = patient(emulator={"cutoff": False})
QUICK = {"poll_s": 0.02}


@contextlib.contextmanager
def connected(profile=UNPROTECTED, quirks=None, speed="max", **options):
    """Gives the device, the rig and its events."""
    events = []
    with Emulator(profile, link_faults=quirks) as device, Rig(device.url, profile, speed=speed, **options) as rig:
        rig.subscribe(lambda message: events.append(message) if isinstance(message, Event) else None)
        yield device, rig, events


def said(events, kind):
    return " | ".join(event.text for event in events if event.kind == kind)


def turn_on(device, profile=UNPROTECTED):
    """As another program might."""
    with contextlib.closing(ModbusLink(parse_port(device.url), 5.0)) as link:
        Device(link, profile).write((60, 0), (0, 0, 0.5, 0, 0, 0))


def test_a_sensor_that_reads_low_is_named_and_nothing_spills(cli):
    with Emulator(UNPROTECTED) as device:
        device.fail_sensor(1, gain=0.7)
        result = cli("record", "--out", "run", "--port", device.url, "--speed", "max", status=3)
        assert "sensor 1 probably reads low" in result.err
        assert device.peak_cm < 62


def test_a_set_point_near_the_brim_is_warned_of(caplog):
    with Rig(setpoint=(50, 20)) as rig:
        assert not caplog.text
        rig.set_setpoint(54, 20)
    assert "too near the brim" in caplog.text


def test_wild_readings_change_no_sample_and_are_counted():
    float_h2 = {"h2": {"table": "input", "address": 10, "type": "float32", "points": [[0, 0], [62, 62]]}}
    profile = patient(channels=float_h2)
    with connected(profile) as (_, rig, _):
        sound = [rig.run(1) for _ in range(12)]
    with connected(profile) as (device, rig, events):
        for expected in sound:
            assert rig.run(1).levels == expected.levels
            device.spoil_readings(1, 4.0)
            device.spoil_readings(2, math.nan)
        assert min(rig.wild_readings[:2]) >= 10
        with pytest.raises(InputError, match="float32"):
            device.spoil_readings(1, math.nan)
    assert "h1 has given 10 wild readings" in said(events, "warning")


def test_a_wild_value_that_lasts_a_poll_is_not_a_measurement():
    with connected(out="run") as (device, rig, _):
        rig.run(3)
        device.fail_sensor(1, offset_cm=20)
        rig.run(1)
        device.fail_sensor(1)
        rig.run(2)
    run = load_run("run")
    assert run.valid.tolist() == [True, True, True, False, True, True]
    assert run.levels[:, 0].max() < 46


def test_a_true_high_level_stops_the_pumps_at_the_second_poll():
    with connected() as (device, rig, _):
        rig.run(3)
        device.fail_sensor(1, offset_cm=15)
        with pytest.raises(TripError, match="limit is 58"):
            rig.run(2)


def test_readings_that_lose_their_noise_are_reported():
    with connected(period_s=1) as (device, rig, events):
        rig.run(60)
        assert not rig.stale_sensors
        device.set_sensor(3, "frozen")
        rig.run(30)
        assert rig.stale_sensors == (3,)
        device.set_sensor(3, "working")
        rig.run(3)
    assert "h3 is stale" in said(events, "warning")
    assert "h3" in said(events, "fresh")


def test_a_sensor_that_never_had_noise_is_never_stale():
    sensor = Liveliness()
    for step in range(300):
        sensor.add(min(step / 10, 10.0), 1.0)
    assert not sensor.stale


def test_stop_is_legal_in_every_open_phase_and_leads_to_writing():
    for phase in set(Phase) - {Phase.CLOSED}:
        assert phase.after(Transition.STOP).writes
    assert {phase for phase, to in TRANSITIONS.items() if Phase.RUNNING in to.values()} == {
        Phase.STARTING,
        Phase.STOPPED,
    }
    with pytest.raises(RuntimeError):
        Phase.TRIPPED.after(Transition.START)


@pytest.mark.parametrize("latched", [False, True])
def test_connecting_says_that_outputs_are_on_and_stop_turns_them_off(latched, caplog):
    profile = patient(link=QUICK)
    with Emulator(profile, as_hardware=True) as device:
        if latched:
            with Rig(device.url, profile) as rig:
                rig._connection.latch.set("earlier")
        turn_on(device)
        writes = spy_on_writes(device)
        with Rig(device.url, profile, out="run") as rig:
            assert rig.outputs_found_on == {"u1": 60, "leak3": 0.5}
            assert "pump 1 is set to 60" in caplog.text
            assert not writes
            rig.stop()
            assert not any(device.outputs.values())
            assert rig.state == (State.TRIPPED if latched else State.IDLE)
            stopped = len(writes)
            wait_until(lambda: len(writes) > stopped + 1)  # the watchdog that STOP has started is fed
            rig.acknowledge()
            assert rig.run(1).flows[0] > 0
        assert len(load_run("run")) >= 1


def test_a_stop_before_start_that_is_not_confirmed_is_shouted_about(monkeypatch, caplog):
    monkeypatch.setattr("rig.loop.supervisor.OFF_PATIENCE_S", 0.0)
    quirks = Quirks()
    with connected(quirks=quirks) as (_, rig, _):
        quirks.busy = 10**6
        rig.stop()
        assert "COULD NOT CONFIRM" in caplog.text
        quirks.busy = 0


def test_doctor_says_that_outputs_are_on(cli):
    with Emulator(UNPROTECTED) as device:
        turn_on(device)
        assert "the outputs are not off" in cli("doctor", "--port", device.url).out


def test_an_input_that_answers_for_an_output_is_not_taken_for_it():
    assert not_off(load_profile(), {"u1": [4500]}, [45.1, 15, 30]) == {}
    assert not_off(load_profile(), {"u1": [4500]}, [30, 15, 20]) == {"u1": 45}


def test_start_after_a_trip_does_not_repeat_the_manual_flows():
    with connected() as (_, rig, _):
        rig.set_flows(100, 100)
        with pytest.raises(TripError, match="the pumps were asked for too much"):
            rig.run(100)
        rig.acknowledge()
        rig.reset_emulator(1)
        rig.start()
        assert rig.run(2).flows == (0, 0)


def test_water_that_rises_with_the_pumps_off_opens_the_leak_valves():
    with pytest.raises(ApparatusError, match="STILL RISING"), connected(period_s=1) as (device, rig, events):
        rig.run(2)
        rig.stop()
        device.fail_pump(1, stuck_cm3s=100)
        rig.set_speed("max", free_running=True)
        wait_until(lambda: rig.samples > 200)
        assert device.outputs == {"u1": 0, "u2": 0, "leak1": 1, "leak2": 1, "leak3": 1}
        rig.stop()
        wait_until(lambda: device.outputs["leak1"])
        rig._inbox.call(lambda: expire(device))  # on the loop's thread, which would otherwise feed it first
        wait_until(lambda: device.outputs["leak1"])
    assert "pump 1 is probably stuck on" in said(events, "danger")
    assert device.peak_cm < 55
    assert not any(device.outputs.values())


def test_a_command_that_trips_stays_to_see_the_water_fall(cli):
    with Emulator(UNPROTECTED) as device:
        device.fail_pump(1, stuck_cm3s=100)
        flags = ["--port", device.url, "--speed", "max", "--period", 1]
        assert (
            "DANGER: Switch the pumps off at the apparatus now: THE WATER"
            in cli("record", "--out", "run", *flags, status=3).err
        )


def test_tanks_that_level_out_after_a_trip_are_no_flood():
    with connected(changed(UNPROTECTED, emulator={"start_cm": [50, 5]})) as (device, rig, events):
        device.fail_sensor(1, stuck=True)
        rig.run(1)
        rig.stop()
        rig.set_speed("max", free_running=True)
        wait_until(lambda: rig.samples > 100)
    assert not said(events, "danger")


def test_the_devices_cut_off_trips_though_every_reading_is_fine():
    with connected() as (device, rig, _):
        rig.run(1)
        device._call(lambda: setattr(device._device.physics, "cut_off", True))
        with pytest.raises(TripError, match="high-level cut-off"):
            rig.run(3)


def test_an_output_beyond_its_register_is_clamped_and_never_wraps():
    pump = load_profile().channels.u1
    assert pump.encode(-5) == [0]
    assert pump.encode(1e6) == [0xFFFF]


def test_a_blind_loop_does_not_feed_the_watchdog(monkeypatch):
    with connected(patient(link=QUICK), speed=1, period_s=0.1) as (device, rig, events):
        rig.run(1)
        serves, refused = device._device.serves, []

        def no_inputs(span):
            if span.table == "input":
                refused.append(span)
            return span.table != "input" and serves(span)

        monkeypatch.setattr(device._device, "serves", no_inputs)
        wait_until(lambda: said(events, "link_lost"))
        writes, before = spy_on_writes(device), len(refused)
        wait_until(lambda: len(refused) > before + 4)
        assert not writes


@pytest.mark.parametrize("title", ["Sensor 1 reads 20 cm low", "The reservoir runs dry"])
def test_the_safety_page_shows_what_its_script_finds(title, monkeypatch):
    monkeypatch.setattr(failure_modes, "AFTERMATH_SAMPLES", 5)
    (mode,) = (each for each in failure_modes.MODES if each.title == title)
    assert failure_modes.row(mode) in failure_modes.PAGE.read_text(encoding="utf-8")


def test_the_watchdog_test_counts_the_outlets_head():
    profile = changed(plant={"outlet_head_cm": 10, "sensor_offset_cm": [0, 2, 0]})
    readings = np.tile([6.0, 8.0, 6.0], (5, 1))
    still = LevelTrend(np.arange(5.0), readings, profile.plant.tank_area_cm2)
    assert _inflow(profile, still) == pytest.approx([0, 0.6 * 0.5 * math.sqrt(2 * 981 * 16)], abs=1e-3)
