"""The wiring test, on emulators that are wired otherwise than the profile says."""

import pytest
from helpers import Obliging, changed, patient

from rig import ApparatusError, Emulator, load_profile, save_profile
from rig.emulator.quirks import Quirks
from rig.procedures.wiring import try_wiring

FACTORY = patient("dts200-factory")
WIRED = FACTORY.channels.model_dump()
INVERTED, FROM_ZERO = [(10000, 0), (-10000, 100)], [(0, 0), (10000, 100)]


def believing(swaps=(), **points):
    channels = {name: WIRED[name] | {"points": pairs} for name, pairs in points.items()}
    for one, other in swaps:
        channels |= {one: channels.get(other, WIRED[other]), other: channels.get(one, WIRED[one])}
    return changed(FACTORY, channels=channels)


def signals(profile):
    channels = (*profile.channels.levels, *profile.channels.pumps)
    return [(each.address, sorted(each.points)) for each in channels]


@pytest.mark.parametrize(
    ("believed", "named"),
    [
        (believing(), []),
        (believing([("h2", "h3")]), ["sensors are swapped: h3 reads tank 2, h2 reads tank 3"]),
        (believing([("h1", "h2")]), ["sensors are swapped"]),
        (believing([("u1", "u2")]), ["pumps are swapped"]),
        (believing([("u1", "u2"), ("h1", "h2")]), ["pumps are swapped", "sensors are swapped"]),
        (believing(u2=INVERTED), ["inverted"]),
        (believing(u1=FROM_ZERO, u2=FROM_ZERO), ["offset", "offset"]),
        (believing([("h1", "h3")], u1=INVERTED, u2=INVERTED), ["inverted", "inverted", "sensors are swapped"]),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_each_fault_is_named_and_corrected(believed, named):
    with Emulator(FACTORY, empty=True) as device:
        result = try_wiring(device.url, believed, Obliging())
        assert not any(device.outputs.values())
        assert device.peak_cm < 30
    found = [each.text for each in result.findings if each.status == "problem"]
    assert len(found) == len(named)
    assert all(part in text for part, text in zip(named, found, strict=True))
    assert signals(result.corrected or believed) == signals(FACTORY)


@pytest.mark.parametrize("profile", ["worn", "rough"])
def test_a_sound_rig_passes_after_draining(profile):
    with Emulator(patient(profile)) as device:
        assert try_wiring(device.url, patient(profile), Obliging()).passed


def test_a_missing_release_is_named():
    with Emulator(FACTORY, empty=True) as device:
        result = try_wiring(device.url, changed(FACTORY, sequence={"start": []}), Obliging())
    assert [each.topic for each in result.findings if each.status == "problem"] == ["release"]


def test_a_dead_pump_is_named():
    with Emulator(FACTORY, empty=True) as device:
        result = try_wiring(device.url, changed(FACTORY, channels={"u2": WIRED["u2"] | {"address": 4}}), Obliging())
    assert [each.topic for each in result.findings if each.status == "problem"] == ["u2"]


def test_water_that_cannot_be_stopped_is_shouted_about(caplog):
    elsewhere = changed(FACTORY, channels={"u2": WIRED["u2"] | {"address": 4}})
    with Emulator(FACTORY, empty=True) as device:
        device._call(lambda: device._device._memory.put(FACTORY.channels.u2, [8000]))
        with pytest.raises(ApparatusError, match="WATER RISES"):
            try_wiring(device.url, elsewhere, Obliging())
    assert "switch them off now" in caplog.text


def test_an_open_interlock_keeps_the_pumps_off():
    switch = {"name": "lid", "table": "discrete", "address": 0, "healthy": 1}
    profile = type(FACTORY).model_validate(FACTORY.model_dump() | {"interlock": [switch]})
    with Emulator(profile, empty=True, link_faults=Quirks(open_interlocks=["lid"])) as device:
        with pytest.raises(ApparatusError, match="'lid' is not healthy"):
            try_wiring(device.url, profile, Obliging())
        assert device.peak_cm == 0


def test_the_command_offers_the_corrected_profile(cli, monkeypatch):
    monkeypatch.setattr("rig.cli.terminal.Terminal.confirm", Obliging.confirm)
    save_profile(believing([("u1", "u2")]), "lab.toml")
    with Emulator(FACTORY, empty=True) as device:
        assert "rewired.toml" in cli("wiring-test", "--port", device.url, "--profile", "lab.toml", status=1).out
        cli("wiring-test", "--port", device.url, "--profile", "rewired.toml")
    assert signals(load_profile("rewired.toml")) == signals(FACTORY)
