"""Sequence writes, interlock inputs, shared registers, and profiles that contradict themselves."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import expire, registers, spy_on_writes

from rig import ApparatusError, Emulator, Leak, Rig, TripError, load_profile, load_run, save_profile
from rig.emulator.quirks import Quirks
from rig.errors import LinkError
from rig.profiles.channels import Span
from rig.profiles.storage import SHIPPED

RELAY = """
[sequence]
start = [{ table = "coil", address = 0, value = 1 }]
stop = [{ table = "coil", address = 0, value = 0 }]
"""
INTERLOCKS = """
[[interlock]]
name = "float switch"
table = "discrete"
address = 3
healthy = 1

[[interlock]]
name = "emergency stop"
table = "input"
address = 3
bit = 7
healthy = 0
"""
SHARED = """
[channels]
leak1 = { kind = "on-off", table = "holding", address = 2, bit = 0 }
leak2 = { kind = "on-off", table = "holding", address = 2, bit = 1, points = [[1, 0], [0, 1]] }
leak3 = { kind = "on-off", table = "holding", address = 2, bit = 2 }

[watchdog]
on_expiry = "off"

[sequence]
start = [{ table = "holding", address = 2, bit = 8, value = 1 }]
stop = [{ table = "holding", address = 2, bit = 8, value = 0 }]
"""
MOTOR = """
[channels.leak1]
kind = "motor"
travel_s = 9
open = { table = "coil", address = 1 }
close = { table = "coil", address = 2 }
opened = { table = "discrete", address = 0 }
closed = { table = "discrete", address = 1 }
"""


def written(text, extends="dts200"):
    Path("lab.toml").write_text(f'format = 1\nextends = "{extends}"\nname = "lab"\n{text}')
    return "lab.toml"


def test_the_relay_closes_at_each_start_and_opens_at_every_stop_trip_and_exit():
    with Emulator(written(RELAY)) as device:
        with Rig(device.url, "lab.toml", speed="max") as rig:
            assert registers(device, "coil", 0) == [0]
            rig.run(2)
            assert device.outputs["u1"] > 0
            rig.stop()
            assert registers(device, "coil", 0) == [0]
            rig.start()
            rig.set_flows(100, 100)
            with pytest.raises(TripError, match="limit"):
                rig.run(100)
            assert registers(device, "coil", 0) == [0]
            rig.acknowledge()
            rig.reset_emulator(1)
            rig.start()
            assert registers(device, "coil", 0) == [1]
        assert registers(device, "coil", 0) == [0]


def test_sections_can_be_added_to_a_saved_profile():
    save_profile(load_profile("worn"), "saved.toml")
    Path("saved.toml").write_text(Path("saved.toml").read_text("utf-8") + RELAY + INTERLOCKS, "utf-8")
    assert len(load_profile("saved.toml").interlock) == 2


def test_a_start_sequence_that_fails_is_undone():
    broken = RELAY.replace("value = 1 }", 'value = 1 }, { table = "coil", address = 50, value = 1 }')
    with Emulator(load_profile(written(RELAY))) as device, Rig(device.url, written(broken)) as rig:
        with pytest.raises(LinkError, match="coil 50"):
            rig.start()
        assert registers(device, "coil", 0) == [0]


def test_a_stop_write_that_is_not_confirmed_is_shouted_about(monkeypatch):
    monkeypatch.setattr("rig.loop.supervisor.EXIT_PATIENCE_S", 0.0)
    with Emulator() as device:
        rig = Rig(device.url, written('[sequence]\nstop = [{ table = "coil", address = 0, value = 0 }]'), speed="max")
        rig.run(1)
        with pytest.raises(ApparatusError, match=r"COULD NOT CONFIRM.*sequence\.stop"):
            rig.close()
        assert not any(device.outputs.values())


@pytest.mark.parametrize("name", ["float switch", "emergency stop"])
def test_an_interlock_trips_and_keeps_the_relay_open(name):
    quirks = Quirks()
    device = Emulator(written(RELAY + INTERLOCKS), link_faults=quirks)
    with device, Rig(device.url, "lab.toml", speed="max") as rig:
        rig.run(3)
        quirks.open_interlocks = [name]
        with pytest.raises(TripError, match=f"'{name}' is not healthy"):
            rig.run(3)
        assert not any(device.outputs.values())
        rig.acknowledge()
        writes = spy_on_writes(device)
        with pytest.raises(TripError, match=name):
            rig.start()
        assert ("coil", 0, [1]) not in [write[:3] for write in writes]
        quirks.open_interlocks = []
        rig.acknowledge()
        rig.start()
        assert rig.run(3).valid


def test_outputs_share_a_register_and_leave_its_other_bits_alone():
    with Emulator(written(SHARED)) as device:
        device._call(lambda: device._device.write(Span(1, "holding", 2, 1), [0x8002]))
        with Rig(device.url, "lab.toml", speed="max") as rig:
            rig.inject(Leak(tank=1, opening=1))
            rig.run(2)
            assert registers(device, "holding", 2) == [0x8103]
            rig.inject(Leak(tank=2, opening=1))
            rig.run(2)
            assert registers(device, "holding", 2) == [0x8101]
            assert [device.outputs[name] for name in ("leak1", "leak2", "leak3")] == [1, 1, 0]
        assert registers(device, "holding", 2) == [0x8002]


def test_zero_volts_is_half_flow_unless_the_release_ends_with_it():
    text = (SHIPPED / "dts200-factory.toml").read_text("utf-8")
    Path("jumpered.toml").write_text(text.replace('pumps_cut_by = "release"', "").replace("\nst", "\n# st"), "utf-8")
    assert "u1 to 50 cm³/s" in load_profile("jumpered.toml").watchdog_hazard
    assert load_profile("dts200-factory").watchdog_hazard is None
    for profile, flow in (("jumpered.toml", 50), ("dts200-factory", 0)):
        with Emulator(profile) as device:
            expire(device)
            assert device.outputs["u1"] == flow


def test_a_relay_does_not_excuse_a_valve_that_opens_at_zero():
    valve = '[channels]\nleak1 = { kind = "on-off", table = "coil", address = 5, points = [[1, 0], [0, 1]] }'
    assert "leak1" in load_profile(written(valve, "dts200-factory")).watchdog_hazard


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MOTOR.replace("address = 2", "address = 1"), "channels.leak1.open: overlaps channels.leak1.close"),
        (MOTOR + RELAY.replace("address = 0", "address = 1"), "sequence.start[1]: overlaps channels.leak1.open"),
        (MOTOR.replace("closed =", "# closed ="), "channels.leak1.motor: a motor valve needs position"),
        (SHARED.replace("bit = 2", "bit = 0"), "channels.leak1: overlaps channels.leak3"),
        (SHARED.replace("bit = 8", "bit = 2"), "sequence.start[1]: would turn channels.leak3 on"),
        ('[sequence]\nstop = [{ reference = "40002", value = 1 }]', "sequence.stop[1]: would turn channels.u2 on"),
        ('[sequence]\nstart = [{ reference = "40007", value = 0 }]', "sequence.start[1]: overlaps watchdog.arm[1]"),
        (RELAY.replace("value = 0", "value = 1"), "sequence.stop[1]: leaves unit 1 coil 0 as sequence.start does"),
        (RELAY.replace("value = 1", "value = 2"), "sequence.start[1].value: 2 does not fit"),
        ('[watchdog]\npumps_cut_by = "relay"', "watchdog.pumps_cut_by: the watchdog drops only a relay"),
        ('[watchdog]\npumps_cut_by = "release"\non_expiry = "hold"', "watchdog.pumps_cut_by: with on_expiry"),
        (INTERLOCKS.replace("healthy = 1", "healthy = 1\nbit = 3"), "interlock[1]: bit picks one from a uint16"),
        (INTERLOCKS.replace("healthy = 0", "healthy = 2"), "interlock[2]: healthy is 2"),
        (INTERLOCKS.replace("bit = 7", "bit = 1"), "channels.status: overlaps interlock[2]"),
        (RELAY + INTERLOCKS.replace('"discrete"\naddress = 3', '"coil"\naddress = 0'), "overlaps interlock[1]"),
        ('[channels]\nstatus = { reference = "10004", cutoff_bit = 3 }', "channels.status.cutoff_bit: a discrete"),
        ('[channels]\nstatus = { table = "input", address = 400001 }', 'write reference = "400001"'),
        ("[link]\nunit = 0", "link.unit: on a serial line unit 0 is a broadcast"),
        (RELAY.replace("value = 0", "value = 0, unit = 0"), "sequence.stop[1].unit: on a serial line"),
        (
            '[link]\nsingle_writes = true\n[channels]\nu1 = { reference = "40021", type = "float32", '
            "points = [[0, 0], [1, 100]] }",
            "link.single_writes: channels.u1 takes two registers",
        ),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_contradictory_profile_is_refused_before_the_port_is_opened(cli, text, message):
    port = Path("no-such-port").absolute()
    assert message in cli("record", "--out", "run", "--port", f"rtu://{port}", "--profile", written(text), status=2).err


def test_a_run_that_was_logged_with_a_status_that_never_trips_still_opens():
    shutil.copytree(Path(__file__).parents[2] / "data/format-1/run", "old")
    info = json.loads(Path("old/run.json").read_text("utf-8"))
    info["profile"]["channels"]["status"] = {"table": "discrete", "address": 0, "cutoff_bit": 3}
    Path("old/run.json").write_text(json.dumps(info), "utf-8")
    with pytest.raises(ValueError, match="could never trip"):
        Rig(profile=load_run("old").info.profile)


def test_the_bus_coupler_example_is_corrected_but_what_extends_it_is_not(cli):
    pump = load_profile(written("", "bus-coupler")).channels.u1
    assert (pump.address, pump.encode(0)) == (0x0801, [0])
    assert "half flow" in cli("doctor", "--port", "emulator", "--profile", "lab.toml").out
    assert "bk9000" in cli("profile", "bus-coupler", "--out", "copy.toml").err
    copy = load_profile("copy.toml")
    assert (copy.channels.u1.address, copy.channels.u2.address, copy.channels.u1.to_value(0)) == (0x0809, 0x080B, 50)
    assert copy.watchdog_hazard
    text = Path("copy.toml").read_text("utf-8")
    for line in ("[sequence]", "start =", "stop =", "pumps_cut_by ="):
        text = text.replace(f"# {line}", line)
    Path("copy.toml").write_text(text, "utf-8")
    assert load_profile("copy.toml").watchdog_hazard is None
