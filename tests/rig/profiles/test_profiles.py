import struct
from pathlib import Path

import pytest
from helpers import changed
from hypothesis import given
from hypothesis import strategies as st

from models import InputError
from rig import Emulator, Rig, load_profile, save_profile
from rig.link.device import Device
from rig.profiles.channels import Channel, Location
from rig.profiles.storage import SHIPPED, shipped_profiles


@pytest.mark.parametrize("name", shipped_profiles())
def test_every_shipped_profile_can_be_rehearsed(name):
    save_profile(load_profile(name), "copy.toml")
    assert load_profile("copy.toml") == load_profile(name)
    with Emulator(name) as device:
        with Rig(device.url, name, speed="max", setpoint=(40, 20), allow_unsafe_watchdog=True) as rig:
            assert rig.run(round(750 / rig.period_s)).levels[:2] == pytest.approx((40, 20), abs=0.4)
        assert not any(device.outputs.values())


@pytest.mark.parametrize(
    ("order", "words"),
    [("ABCD", [0x4236, 0x0001]), ("CDAB", [0x0001, 0x4236]), ("BADC", [0x3642, 0x0100]), ("DCBA", [0x0100, 0x3642])],
)
def test_float_byte_orders(order, words):
    location, value = Location(table="input", address=0, type="float32", order=order), 45.5 + 2**-18
    assert struct.pack(">f", value).hex() == "42360001"
    assert (location.pack(value), location.unpack(words)) == (words, value)


@given(st.sampled_from(["int16", "uint16", "int32", "uint32", "float32"]), st.floats(0, 60), st.booleans())
def test_calibration_round_trips(kind, level, inverted):
    raws = [30000, 12000, 100] if inverted else [100, 12000, 30000]
    channel = Channel(table="input", address=0, type=kind, points=list(zip(raws, [0, 20, 60], strict=True)))
    assert channel.decode(channel.encode(level)) == pytest.approx(level, abs=0.002)


def test_addresses_are_never_guessed():
    assert Location(reference="40001").span(1)[1:3] == ("holding", 0)
    assert Location(table="holding", address=40001).address == 40001
    assert load_profile().channels.h1.decode([65526]) == -0.1


def test_a_poll_takes_two_requests():
    device = Device(None, load_profile())
    assert (len(device.reads), len(device.writes)) == (1, 1)


def test_an_inverted_pump_makes_a_zeroing_watchdog_a_hazard():
    inverted = changed(channels={"u1": {"table": "holding", "address": 0, "points": [[10000, 0], [0, 100]]}})
    assert "u1 to 100" in inverted.watchdog_hazard
    with Emulator(inverted) as device:
        with Rig(device.url, inverted) as rig, pytest.raises(InputError, match="allow_unsafe_watchdog"):
            rig.start()
        with Rig(device.url, inverted, allow_unsafe_watchdog=True, out="run", speed="max") as rig:
            rig.run(2)
        assert device.outputs["u1"] == 0
    assert '"override": true' in Path("run/events.jsonl").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("level_cm =", "levl_cm =", "limits.levl_cm: unknown key; did you mean 'level_cm'"),
        ('u2 = { table = "holding", address = 1', 'u2 = { table = "holding", address = 0', "channels.u1: overlaps"),
        ("[[0, 0], [6200, 62]]", "[[0, 0], [3000, 40], [6200, 30]]", "channels.h1: points are not monotonic"),
        ("level_cm = 58.0", "level_cm = 70.0", "limits.level_cm"),
        ("[45.0, 15.0]", "[15.0, 45.0]", "controller.setpoint_cm"),
        ("format = 1", "format = 99", "format 99 is newer"),
    ],
)
def test_a_bad_profile_is_refused_by_key(cli, old, new, message):
    Path("bad.toml").write_text((SHIPPED / "dts200.toml").read_text("utf-8").replace(old, new, 1), "utf-8")
    error = cli("record", "--out", "run", "--profile", "bad.toml", status=2).err
    assert error.replace("2 problems: (1) ", "").startswith(f"error: bad.toml: {message}")
    assert not Path("run").exists()
