"""The habits of devices that labs own. Each is acted out by the emulator, but for one server built on libmodbus."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import Obliging, changed, expire, patient, registers, spy_on_writes, wait_until

from models import InputError
from rig import ApparatusError, Emulator, Leak, Rig, TripError, load_profile, load_run
from rig.emulator.quirks import Quirks, parse_quirks
from rig.errors import LinkError
from rig.link import device as device_module
from rig.link.device import Device
from rig.link.modbus import ModbusLink
from rig.link.ports import Port, parse_port
from rig.link.streams import explain
from rig.procedures import watchdog
from rig.profiles.channels import Span

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
PTY = pytest.param("pty", marks=POSIX)
TCP, GATEWAY = "tcp://127.0.0.1:0", "rtu+tcp://127.0.0.1:0"
PUMP_2_APART = {"u2": {"table": "holding", "address": 20, "points": [[0, 0], [10000, 100]]}}


@pytest.fixture(scope="module")
def sound_levels():
    with Rig(speed="max") as rig:
        return rig.run(4).levels


@contextlib.contextmanager
def linked(device, timeout_s=2.0, **settings):
    with contextlib.closing(ModbusLink(parse_port(device.url), timeout_s, **settings)) as link:
        yield link


@pytest.mark.parametrize(
    ("quirks", "listen", "link"),
    [
        ({"single_writes": True}, TCP, {"single_writes": True}),
        ({"single_writes": True, "rate": 1, "kinds": ["echo"]}, GATEWAY, {"single_writes": True}),
        ({"pause_s": 0.01}, GATEWAY, {"pause_s": 0.012}),
        ({"deaf_s": 0.4}, TCP, {"timeout_s": 0.05}),
        pytest.param({"deaf_s": 0.4}, "pty", {"timeout_s": 0.05}, marks=POSIX),
        ({"busy": 2}, TCP, {}),
        ({"hang_up": True}, TCP, {}),
        ({"hang_up": True}, GATEWAY, {}),
        ({"zero_transaction": True}, TCP, {"loose_header": True}),
        ({"zero_unit": True}, TCP, {"loose_header": True}),
        ({"zero_unit": True}, GATEWAY, {"loose_header": True}),
    ],
    ids=str,
)
def test_a_quirky_device_gives_the_samples_of_a_plain_one(sound_levels, quirks, listen, link):
    profile = patient(link=link)
    with Emulator(profile, listen, link_faults=Quirks(**quirks)) as device:
        with Rig(device.url, profile, speed="max") as rig:
            assert rig.run(4).levels == sound_levels
        assert not any(device.outputs.values())


@pytest.mark.parametrize("code", [6, 11])
def test_busy_at_start_is_waited_out(code):
    quirks = Quirks(busy=5, busy_code=code)
    with Emulator(patient(), link_faults=quirks, as_hardware=True) as device, Rig(device.url, patient()) as rig:
        rig.start()
        wait_until(lambda: device.outputs["u1"])
    assert quirks.busy == 0


def test_a_device_that_hangs_up_costs_no_request_and_no_arming():
    with Emulator(link_faults=Quirks(hang_up=True)) as device, linked(device) as link:
        assert [link.read(Span(1, "holding", 6, 1)) for _ in range(2)] == [[2000]] * 2
        learnt = link.line.interruptions
        assert [link.read(Span(1, "holding", 6, 1)) for _ in range(5)] == [[2000]] * 5
        assert link.line.interruptions <= learnt + 1


@pytest.mark.parametrize("quirks", [{"scan_s": 0.03}, {"lockout": True}], ids=str)
def test_three_runs_in_a_row_get_past_an_expired_watchdog(quirks):
    profile = patient(link={"poll_s": 0.02})
    with Emulator(profile, link_faults=Quirks(**quirks), as_hardware=True) as device:
        writes = spy_on_writes(device)
        for _ in range(3):
            with Rig(device.url, profile, period_s=0.04) as rig:
                rig.run(3)
                assert device.outputs["u1"] > 0
                assert registers(device, "holding", 6) == [10_000]
            expire(device)
    assert all(words != [0] for _, address, words, _ in writes if address == 6)


def test_old_outputs_go_off_with_the_very_next_write_after_a_lockout():
    profile = patient()
    with Emulator(profile, link_faults=Quirks(lockout=True), as_hardware=True) as device:
        with linked(device) as link:
            link.write(Span(1, "holding", 0, 2), [9000, 9000])  # as a run that was killed leaves them
        expire(device)
        writes = spy_on_writes(device)
        with Rig(device.url, profile) as rig:
            assert not writes  # connecting only reads
            rig.set_flows(0, 0)
            rig.start()
    assert [outputs["u1"] for *_, outputs in writes[:2]] == [90, 0]
    assert not any(outputs["u1"] for *_, outputs in writes[1:])


def test_an_exit_gets_past_a_lockout():
    with Emulator(patient(), link_faults=Quirks(lockout=True)) as device, linked(device) as link:
        driver = Device(link, patient())
        driver.write((50, 50))
        expire(device)
        assert driver.make_safe(0.0) == []
        assert not any(device.outputs.values())


def test_a_trip_that_does_not_clear_starts_nothing(monkeypatch):
    monkeypatch.setattr(device_module, "STATUS_PATIENCE_S", 0.05)
    wrong = patient(watchdog={"clear": [], "arm": []})
    with Emulator(patient()) as device, Rig(device.url, wrong) as rig:
        expire(device)
        with pytest.raises(ApparatusError, match=r"still reports.*watchdog\.clear"):
            rig.start()


@pytest.mark.parametrize("listen", [TCP, GATEWAY])
def test_a_device_that_restarts_is_armed_before_it_pumps_again(listen):
    profile = patient("dts200-factory", link={"poll_s": 0.02, "timeout_s": 0.05})
    device = Emulator(profile, listen, link_faults=Quirks(restart_s=10), as_hardware=True)
    with device, Rig(device.url, profile, period_s=0.1) as rig:
        rig.run(1)
        for _ in range(3):
            interruptions = rig._connection.device.link.line.interruptions
            device.restart()
            writes = spy_on_writes(device)
            wait_until(lambda before=interruptions: rig._connection.device.link.line.interruptions > before + 1)
            device._device._away_until = None
            wait_until(lambda: device.outputs["u1"])
            first_flow = next(index for index, write in enumerate(writes) if write[3]["u1"])
            assert ("holding", 6, [10_000]) in [write[:3] for write in writes[:first_flow]]


def test_a_restart_that_leaves_no_gap_is_noticed_too():
    with Emulator(patient(), link_faults=Quirks(restart_s=0)) as device, linked(device) as link:
        driver = Device(link, patient(link={"poll_s": 2}))
        driver.arm()
        driver.release()
        device.restart()
        driver._witnessed_at -= 5
        driver.write((50, 50))
        assert registers(device, "holding", 6) == [10_000]


def test_a_watchdog_that_its_feed_clears_needs_no_clear_list():
    trigger = [{"table": "holding", "address": 5, "value": "counter"}]
    true = patient(watchdog={"clear": trigger, "feed": trigger}, channels={"status": None})
    with Emulator(true, link_faults=Quirks(lockout=True)) as device, linked(device) as link:
        expire(device)
        Device(link, changed(true, watchdog={"clear": []})).arm()
        assert link.read(Span(1, "holding", 6, 1)) == [10_000]


def test_the_watchdog_test_sees_past_a_lockout(monkeypatch):
    monkeypatch.setattr(watchdog, "SPIN_UP_S", 0.1)
    monkeypatch.setattr(watchdog, "WATCH_S", 0.7)
    profile = changed("dts200-factory", watchdog={"timeout_s": 1}, emulator={"level_noise_cm": 0})
    with Emulator(profile, empty=True, link_faults=Quirks(lockout=True)) as device:
        assert watchdog.try_watchdog(device.url, profile, Obliging()).passed


@pytest.mark.parametrize("single_writes", [False, True])
def test_off_goes_out_while_replies_are_lost(single_writes):
    no_watchdog = {"on_expiry": "hold", "arm": [], "feed": [], "clear": []}
    profile, quirks = patient(channels=PUMP_2_APART, watchdog=no_watchdog), Quirks()
    with Emulator(profile, GATEWAY, link_faults=quirks) as device, linked(device, single_writes=single_writes) as link:
        driver = Device(link, profile)
        driver.write((50, 50))
        quirks.unplugged, link.timeout_s, link.line.reopens = True, 0.02, False
        assert driver.make_safe(0.0)  # which leaves every "off" unanswered
        quirks.unplugged, quirks.mute = False, True
        wait_until(lambda: "u1" in driver.make_safe(0.0) and not any(device.outputs.values()), 10)


@pytest.mark.parametrize("listen", [TCP, GATEWAY])
@pytest.mark.parametrize("always_echoed", [True, False])
def test_an_echo_never_confirms_a_single_write(listen, always_echoed):
    quirks = Quirks(float(always_echoed), ["echo"])
    with Emulator(listen=listen, link_faults=quirks) as device, linked(device, single_writes=True) as link:
        link.read(Span(1, "input", 0, 4))
        link.write(Span(1, "holding", 0, 1), [5000])
        quirks.rate, quirks.unplugged, link.timeout_s = 1.0, True, 0.03
        for urgent in (not always_echoed, False, True):
            with pytest.raises(LinkError):
                link.write(Span(1, "holding", 0, 1), [0], urgent=urgent)
        assert device.outputs["u1"] == 50


def test_a_refused_function_names_the_key(cli, monkeypatch):
    monkeypatch.setattr("rig.loop.supervisor.EXIT_PATIENCE_S", 0.0)
    with Emulator(link_faults=Quirks(single_writes=True), as_hardware=True) as device:
        assert "link.single_writes = true" in cli("record", "--out", "run", "--port", device.url, status=3).err


def test_single_writes_send_a_valve_only_when_it_changes():
    profile = patient(link={"single_writes": True})
    with Emulator(profile) as device, Rig(device.url, profile, speed="max") as rig:
        rig.run(1)
        writes = spy_on_writes(device)
        rig.inject(Leak(tank=1, opening=0.5), samples=3)
        rig.run(6)
        assert [words for _, address, words, _ in writes if address == 2] == [[5000], [0]]


def test_the_probe_for_the_emulator_keeps_a_gateways_only_connection():
    profile, quirks = patient(link={"timeout_s": 0.1}), Quirks(one_connection=True, ignore_unknown=True)
    with Emulator(profile, link_faults=quirks, as_hardware=True) as device:
        accepted, spawn = [], device._wire._spawn
        device._wire._spawn = lambda work: accepted.append(work) or spawn(work)
        with Rig(device.url, profile) as rig:
            rig.start()
            assert (rig.apparatus.kind, len(accepted)) == ("hardware", 1)


def test_with_no_transaction_numbers_a_late_reply_still_answers_nothing():
    quirks = Quirks(zero_transaction=True, reply_s=0.2)
    with Emulator(link_faults=quirks) as device, linked(device, 0.05, loose_header=True) as link:
        with pytest.raises(LinkError):
            link.read(Span(1, "holding", 6, 1))  # holds 2000
        link.timeout_s = 5.0
        assert link.read(Span(1, "holding", 0, 1)) == [0]


@pytest.mark.parametrize("quirk", ["zero_unit", "zero_transaction"])
def test_a_wrong_header_is_not_data_unless_the_profile_says_so(quirk):
    with Emulator(link_faults=Quirks(**{quirk: True})) as device, linked(device, 0.1) as link, pytest.raises(LinkError):
        link.read(Span(1, "input", 0, 4))


@POSIX
def test_a_trip_follows_an_adapter_to_its_new_name():
    full, other = patient(emulator={"start_cm": [59, 20]}), changed(emulator={"start_cm": [59, 20]})
    with Emulator(full, "pty", as_hardware=True) as renamed:
        with Emulator(other, "pty", as_hardware=True) as first:
            Path("ttyUSB0").symlink_to(parse_port(first.url).device)
            with Rig(str(Path("ttyUSB0").absolute()), full) as rig, pytest.raises(TripError):
                rig.run(1)
            with Rig(renamed.url, full) as rig:
                assert rig.state == "idle"  # while the first is plugged in, this is another rig
        Path("ttyUSB0").unlink()
        for _ in range(2):
            with Rig(renamed.url, full) as rig, pytest.raises(TripError, match="limit is 58"):
                rig.start()
        with Rig(renamed.url, full) as rig:
            rig.acknowledge()
        with Rig(renamed.url, full) as rig:
            assert rig.state == "idle"


def test_access_denied_is_known_in_any_language():
    error = OSError("could not open port 'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)")
    assert "no permission" in explain(error, Port("rtu", device="COM3"))


def test_quirks_on_the_command_line(cli):
    assert parse_quirks(["hang-up", "deaf_s=2", "jammed=leak1,leak2"]) == {
        "hang_up": True,
        "deaf_s": 2.0,
        "jammed": ("leak1", "leak2"),
    }
    for quirk, message in [("hangup", "unknown"), ("deaf_s", "needs a number"), ("jammed=leak1", "no motor valve")]:
        assert message in cli("emulate", "--quirk", quirk, status=2).err
    with pytest.raises(InputError, match="0 or more"):
        Quirks(deaf_s=-1)


@pytest.fixture(scope="module")
def libmodbus_server(tool, tmp_path_factory):
    program = tmp_path_factory.mktemp("libmodbus") / "server"
    source = Path(__file__).with_name("libmodbus_server.c")
    built = subprocess.run([tool("cc"), source, "-o", program, "-lmodbus"], capture_output=True, text=True)
    if built.returncode:
        (pytest.fail if os.environ.get("TANKRIG_REQUIRE_TOOLS") else pytest.skip)(f"no libmodbus: {built.stderr}")
    return program


@POSIX
@pytest.mark.parametrize("single_writes", [False, True])
@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_server_built_on_libmodbus(libmodbus_server, framing, single_writes):
    import tty

    profile = patient(link={"single_writes": single_writes, "timeout_s": 2, "poll_s": 0.05})
    relay = {
        "start": [{"table": "coil", "address": 0, "value": 1}],
        "stop": [{"table": "coil", "address": 0, "value": 0}],
    }
    profile = changed(profile, sequence=relay)
    near, far = os.openpty()
    tty.setraw(far)
    command = [libmodbus_server, str(near)] if framing == "rtu" else [libmodbus_server]
    with subprocess.Popen(command, stdout=subprocess.PIPE, pass_fds=[near]) as server, contextlib.ExitStack() as ending:
        for step, argument in ((os.close, near), (os.close, far), (subprocess.Popen.kill, server)):
            ending.callback(step, argument)
        number = int(server.stdout.readline())
        url = os.ttyname(far) if framing == "rtu" else f"tcp://127.0.0.1:{number}"
        with Rig(url, profile, period_s=0.1, out="run") as rig:
            rig.run(2)
        with contextlib.closing(ModbusLink(parse_port(url), 2.0)) as link:
            assert link.read(Span(1, "input", 4, 1)) == [round(100 * load_profile().steady_flows(45, 15)[0])]
            assert link.read(Span(1, "holding", 0, 7))[::6] == [0, 10_000]
            assert link.read(Span(1, "coil", 0, 1)) == [0]
    np.testing.assert_array_equal(load_run("run").levels[0], [45, 15, 30.33])


def test_a_port_serves_one_rig_at_a_time():
    with Emulator(listen=TCP) as device:
        with Rig(device.url), pytest.raises(ApparatusError, match="another tankrig is using"):
            Rig(device.url).close()
        with Rig(device.url) as rig:
            assert rig.apparatus.kind == "emulator"
