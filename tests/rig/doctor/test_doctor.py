"""Each cause is told apart from the others, and its advice is followed to see that it works."""

import re
import sys

import pytest
from helpers import changed, expire, patient, spy_on_writes

from rig import Emulator, Rig, load_profile, save_profile
from rig.doctor import causes, pacing, search
from rig.doctor.doctor import diagnose
from rig.emulator.quirks import Quirks
from rig.link.ports import parse_port

MODULES = changed("rs485-modules", watchdog={"on_expiry": "off"}, link={"timeout_s": 0.2})


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr("rig.link.line.WAKE_S", 0.5)
    monkeypatch.setattr(causes, "LIKELY_UNITS", (1, 2, 3))
    monkeypatch.setattr(pacing, "TIMED_READS", 3)
    monkeypatch.setattr(pacing, "PAUSES_S", (0.01, 0.06))


def problems(url, profile, **options):
    return {each.topic: each.text for each in diagnose(url, profile, **options).findings if each.status == "problem"}


def followed(profile, advice):
    """The profile with each `section.key = value`, and each `key = value in channels.a, channels.b`."""
    content = profile.model_dump()
    value = r'("\w+"|true|\d[\d.]*\d|\d)'
    for section, key, text in re.findall(rf"(link|watchdog)\.(\w+) = {value}", advice):
        content[section][key] = text
    for key, text, names in re.findall(rf" (\w+) = {value} in ((?:channels\.\w+(?:, )?)+)", advice):
        for name in re.findall(r"channels\.(\w+)", names):
            content["channels"][name][key] = text.strip('"')
    return type(profile).model_validate(content)


def on_units(profile, inputs, outputs):
    units = dict.fromkeys(profile.channels.inputs, inputs) | dict.fromkeys(profile.channels.outputs, outputs)
    wired = profile.channels.model_dump()
    return changed(profile, channels={name: wired[name] | {"unit": unit} for name, unit in units.items()})


@pytest.mark.parametrize(
    ("quirks", "topic", "key"),
    [
        ({"reply_s": 0.05}, "timeout", "link.timeout_s"),
        ({"zero_unit": True}, "header", "link.loose_header"),
        ({"zero_transaction": True}, "header", "link.loose_header"),
        ({"pause_s": 0.05}, "pause", "link.pause_s"),
        ({"single_writes": True}, "writes", "link.single_writes"),
    ],
    ids=str,
)
def test_each_quirk_is_named_and_the_advice_works(quirks, topic, key):
    profile = patient(link={"timeout_s": 0.04 if topic == "timeout" else 0.1, "poll_s": 1})
    with Emulator(profile, link_faults=Quirks(**quirks), as_hardware=True) as device:
        writes = spy_on_writes(device)
        found = problems(device.url, profile, try_writes=topic == "writes")
        assert not writes
        assert key in found[topic]
        assert set(found) <= {topic, "timeout", "timing"}  # a busy machine is slow too
        with Rig(device.url, followed(profile, found[topic])) as rig:
            rig.start()


def test_silence_is_silence():
    with Emulator(link_faults=Quirks(unplugged=True)) as device:
        assert "Nothing comes back" in problems(device.url, changed(link={"timeout_s": 0.02}))["link"]


def test_advice_for_a_slow_device_keeps_the_profile_whole():
    profile = load_profile()
    advisor = pacing.Pacing.__new__(pacing.Pacing)
    advisor._settings, advisor._pause_s = profile.link, 0.0
    advisor._device = type("Device", (), {"profile": profile})
    advised = followed(profile, advisor._advice(timeout_s=1.0, pause_s=0.0, cycle_s=0.9))
    assert advised.link.poll_s > 0.9
    assert advised.watchdog.timeout_s > advised.link.poll_s + 0.9


def test_an_expired_watchdog_is_not_blamed_on_the_addresses(cli):
    with Emulator(link_faults=Quirks(lockout=True), as_hardware=True) as device:
        expire(device)
        writes = spy_on_writes(device)
        assert "it has expired" in cli("doctor", "--port", device.url).out
        assert "watchdog.clear" in problems(device.url, changed(watchdog={"clear": []}))["watchdog"]
        assert not writes
        assert "plausible" in cli("doctor", "--port", device.url, "--try-writes").out


def test_off_is_not_tried_where_it_would_start_a_dangerous_watchdog():
    with Emulator("bk9000") as device:
        writes = spy_on_writes(device)
        diagnose(device.url, load_profile("bk9000"), try_writes=True)
        assert not writes


def test_levels_in_the_other_table_are_found():
    wired = load_profile().channels.model_dump()
    moved = {name: wired[name] | {"address": wired[name]["address"] + 10} for name in ("h1", "h2", "h3", "status")}
    believed = changed(channels=moved)
    with Emulator(changed(channels={name: at | {"table": "holding"} for name, at in moved.items()})) as device:
        assert diagnose(device.url, followed(believed, problems(device.url, believed)["link"])).reachable


@pytest.mark.parametrize(("inputs", "outputs"), [(3, 2), (1, 3), (2, 1), (None, None)])
def test_advice_works_with_two_unit_ids(inputs, outputs):
    believed = on_units(MODULES, inputs, outputs)
    with Emulator(MODULES, as_hardware=True) as device:
        for _ in range(2):
            found = problems(device.url, believed)
            believed = followed(believed, " ".join(found.values()))
    spans = {name: believed.span(at) for name, at in believed.locations.items()}
    assert spans == {name: MODULES.span(at) for name, at in MODULES.locations.items()}


def test_a_missing_output_module_is_a_failure(cli):
    save_profile(MODULES, "lab.toml")
    with Emulator(on_units(MODULES, 1, 1), as_hardware=True) as device:
        result = cli("doctor", "--port", device.url, "--profile", "lab.toml", status=1).out
    assert "the output module, unit 2, does not answer" in result
    assert "unit = 1" not in result


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_the_search_finds_the_baud_rate_and_unit_by_reading(cli, monkeypatch):
    monkeypatch.setattr(search, "BAUD_RATES", (57600, 38400))
    monkeypatch.setattr(search, "PARITIES_AND_STOP_BITS", (("N", 1), ("E", 1)))
    monkeypatch.setattr(search, "LIKELY_UNITS", (1, 3))
    with Emulator(changed(link={"unit": 3}), "pty", link_faults=Quirks(baud=38400), as_hardware=True) as device:
        writes = spy_on_writes(device)
        save_profile(changed(link={"timeout_s": 0.15}), "lab.toml")
        found = cli("doctor", "--port", device.url, "--profile", "lab.toml", "--search", "--json").json["found"]
        assert (parse_port(found["port"]).baud, found["units"], writes) == (38400, [3], [])
    assert "serial port" in cli("doctor", "--port", "emulator", "--search", status=2).err


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_the_search_tries_two_stop_bits(monkeypatch):
    monkeypatch.setattr(search, "BAUD_RATES", (9600,))
    with Emulator(patient(), "pty", link_faults=Quirks(baud=9600, two_stop_bits=True)) as device:
        monkeypatch.setattr(search, "LIKELY_UNITS", (1,))
        found = search.search_line(device.url, patient(link={"timeout_s": 0.5}))
    assert found.port.endswith("baud=9600&parity=N&stopbits=2")


@pytest.mark.parametrize("is_dead", [True, False])
def test_three_equal_readings_are_doubted_unless_they_have_noise(is_dead):
    profile = patient("dts200-factory", emulator={"level_noise_cm": 0 if is_dead else 0.05})
    with Emulator(profile, as_hardware=True, empty=True) as device:
        (levels,) = [each for each in diagnose(device.url, profile).findings if each.topic == "levels"]
    assert (levels.status, "dead inputs" in levels.text) == (("warning", True) if is_dead else ("ok", False))


def floats(first, order):
    at = {"table": "input", "type": "float32", "order": order, "points": [[0, 0], [62, 62]]}
    status = {"table": "input", "address": 8, "watchdog_bit": 0}
    return patient(channels={f"h{n + 1}": at | {"address": first + 2 * n} for n in range(3)} | {"status": status})


@pytest.mark.parametrize("order", ["ABCD", "CDAB"])
def test_float_addresses_that_are_one_too_high_are_named_in_either_word_order(order):
    with Emulator(floats(0, "ABCD")) as device:
        assert 'Try 0, 2, 4 with order = "ABCD"' in problems(device.url, floats(1, order))["levels"]
        assert problems(device.url, floats(0, "ABCD")) == {}


def test_floats_that_really_begin_at_odd_addresses_pass():
    first = {"table": "input", "address": 0, "watchdog_bit": 0}
    profile = changed(floats(1, "CDAB"), channels={"status": first})
    with Emulator(profile) as device:
        assert problems(device.url, profile) == {}
