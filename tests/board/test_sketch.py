"""The Arduino sketch's own binary, in a simulated chip."""

import contextlib
import os
import random
import struct
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import uno
from helpers import Obliging, changed, tankrig_process, wait_until
from pymodbus.framer import FramerRTU

from rig import load_run, save_profile

SOLENOID = {"kind": "on-off", "table": "holding", "address": 4, "points": [[0, 0], [10000, 1]]}


@pytest.fixture(scope="session")
def built(tool, tmp_path_factory):
    tool("avr-gcc")
    tool("gcc")
    for path in uno.NEEDED_FILES:
        if not path.exists():
            (pytest.fail if os.environ.get("TANKRIG_REQUIRE_TOOLS") else pytest.skip)(f"{path} is not installed")
    return uno.build(tmp_path_factory.mktemp("uno"))


def framed(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def ask(board, body):
    board.sent.clear()
    board.receive(framed(body))
    board.run(0.045)
    reply = bytes(board.sent)
    assert not reply or reply == framed(reply[:-2])
    return reply[1:-2]


def write(board, address, *values):
    return ask(board, struct.pack(f">BBHHB{len(values)}H", 1, 16, address, len(values), 2 * len(values), *values))


def inputs(board):
    return struct.unpack(">4h", ask(board, struct.pack(">BBHH", 1, 4, 0, 4))[2:])


@pytest.fixture
def board(built):
    board = uno.Uno(built)
    board.run(0.05)
    return board


@pytest.fixture
def pumping(board):
    write(board, 6, 1000)
    write(board, 0, 2500, 10000, 0, 0, 10000, 1)
    assert board.duties == pytest.approx([0.25, 1], abs=0.001)
    assert (board.valves, board.is_released) == ([0, 0, 1], True)
    return board


def test_nothing_runs_after_a_reset_until_the_trip_is_cleared(board):
    write(board, 0, 5000, 5000, 10000, 10000, 10000, 1)
    assert board.is_safe
    assert inputs(board)[3] == 1
    write(board, 6, 2000)
    assert (board.duties, board.valves, inputs(board)[3]) == ([0, 0], [0, 0, 0], 0)


def test_the_levels_are_in_hundredths_of_a_centimetre(board):
    board.levels_cm = [-1.0, 15.0, 55.0]
    board.run(0.12)
    assert inputs(board)[:3] == pytest.approx([-100, 1500, 5500], abs=7)  # one step of the converter


def test_only_the_heartbeat_feeds_the_watchdog(pumping):
    for _ in range(20):
        write(pumping, 0, 2500)
    assert pumping.is_released
    for _ in range(5):
        write(pumping, 0, 2500)
    assert pumping.is_safe
    write(pumping, 0, 2500, 0, 0, 0, 0, 2)
    assert pumping.is_safe


@pytest.mark.parametrize("milliseconds", [0, 60_000])
def test_the_watchdog_cannot_be_switched_off(pumping, milliseconds):
    assert write(pumping, 6, milliseconds) == b"\x90\x03"
    pumping.run(1.1)
    assert pumping.is_safe


@pytest.mark.parametrize("cause", [0, 1, 2, "float switch"])
def test_high_water_cuts_the_pumps_off(pumping, cause):
    def pumps_at(level_cm):
        if cause == "float switch":
            pumping.float_switch_open = level_cm > 58
        else:
            pumping.levels_cm[cause] = level_cm
        write(pumping, 5, 1)
        pumping.run(0.2)
        assert any(pumping.duties) == pumping.is_released == (inputs(pumping)[3] == 0)
        return pumping.is_released

    assert [pumps_at(level_cm) for level_cm in (57, 60.2, 59, 57)] == [True, False, False, True]


def test_a_hung_sketch_loses_the_release_and_resets_itself(pumping):
    pumping.chip.hang()
    pumping.run(0.11)
    assert (pumping.is_released, pumping.resets) == (False, 0)
    pumping.run(0.3)
    assert (pumping.is_safe, pumping.resets) == (True, 1)
    pumping.run(0.6)
    assert (inputs(pumping)[3], pumping.resets) == (1, 1)


def test_bad_requests_are_refused_or_ignored_and_change_nothing(board):
    write(board, 6, 10_000)
    assert ask(board, struct.pack(">BBHH", 1, 3, 100, 10)) == b"\x83\x02"
    assert ask(board, struct.pack(">BBHH", 1, 4, 1, 0xFFFF)) == b"\x84\x02"
    assert ask(board, struct.pack(">BBHH", 1, 5, 0, 0xFF00)) == b"\x85\x01"
    assert ask(board, struct.pack(">BBHHBH", 1, 16, 0, 2, 4, 5000)) == b"\x90\x03"  # a value is missing
    assert write(board, 5, 1, 1, 1) == b"\x90\x02"
    assert ask(board, struct.pack(">BBHH", 2, 6, 0, 5000)) == b""
    noise = random.Random(1)
    for _ in range(20):
        spoilt = bytearray(framed(struct.pack(">BBHH", 1, 6, 0, 5000)))
        spoilt[noise.randrange(8)] ^= 1 << noise.randrange(8)
        board.receive(spoilt + noise.randbytes(noise.choice([0, 40])))
        board.run(0.04)
    assert not board.sent
    assert ask(board, struct.pack(">BBHH", 1, 3, 0, 7))[2:] == struct.pack(">7H", 0, 0, 0, 0, 0, 0, 10_000)


@pytest.fixture
def apparatus(built):
    """The profile waits longer than the shipped one, for a busy machine."""
    slow = {"link": {"timeout_s": 1.5}, "watchdog": {"timeout_s": 4}}
    save_profile(changed("arduino", channels={"leak3": SOLENOID}, **slow), "lab.toml")
    with contextlib.closing(uno.WiredUno(built, (12, 6))) as board:
        yield board


def test_libmodbus_understands_it(apparatus, tool):
    holder = os.open(apparatus.port, os.O_RDWR | os.O_NOCTTY)  # so that it has restarted before mbpoll asks
    apparatus.sleep(uno.BOOT_LOADER_S + 0.2)
    poll = [tool("mbpoll"), "-m", "rtu", "-b", "19200", "-P", "none", "-0", "-r", "6", "-1", "-o", "10", apparatus.port]
    subprocess.run([*poll, "1234"], check=True, capture_output=True)
    assert "1234" in subprocess.check_output(poll, text=True)
    os.close(holder)


@pytest.mark.long
def test_a_first_day_and_a_kill(apparatus, cli, monkeypatch):
    monkeypatch.setattr("rig.cli.terminal.Terminal.confirm", Obliging.confirm)
    clock = SimpleNamespace(perf_counter=apparatus.now_s, monotonic=apparatus.now_s, sleep=apparatus.sleep)
    for module in ("bench", "watchdog"):
        monkeypatch.setattr(f"rig.procedures.{module}.time", clock)
    rig = ["--port", apparatus.port, "--profile", "lab.toml"]
    examined = cli("doctor", *rig, "--json", status=None).json
    assert {each["topic"] for each in examined["findings"] if each["status"] in ("warning", "problem")} <= {"timing"}
    assert "The water stopped" in cli("watchdog-test", *rig).out

    with tankrig_process("record", *rig, "--out", "run", "--period", 0.5, "--leak", "3:1@2") as process:
        wait_until(lambda: apparatus.valves == [0, 0, 1] or process.poll() is not None, 120)
        assert process.poll() is None, process.stderr.read()
        assert apparatus.is_released
        assert any(apparatus.duties)
        levels_cm = apparatus.physics.levels
        process.kill()
    wait_until(lambda: apparatus.safe_after_s is not None, 120)
    assert 1 < apparatus.safe_after_s <= 4.11
    run = load_run("run")
    assert np.abs(run.levels[run.valid][-1] - levels_cm).max() < 3


def test_it_never_sleeps_with_the_adc_on(built):
    board = uno.Uno(built)
    board.run(0.1)
    assert board.chip.sleeps_with_adc(0) > 0
    assert board.chip.sleeps_with_adc(1) == 0
