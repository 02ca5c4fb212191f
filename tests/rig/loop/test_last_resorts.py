"""The guardian's decisions and the handlers of signals, in this process and against a stand-in device."""

import json
import queue
import signal
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from helpers import changed

from rig.errors import LinkError
from rig.link.claim import TripLatch
from rig.link.ports import parse_port
from rig.loop import awake, guardian_process, signals
from rig.loop.guardian import AT_REST, DRIVING
from rig.loop.guardian_process import _Message
from rig.safety import trips

PORT = "tcp://127.0.0.1:9"  # never opened
ENDED = _Message(b"")


def orders(profile):
    return json.dumps({"pid": 7, "port": PORT, "profile": profile.model_dump(mode="json")}).encode()


@pytest.fixture
def watch(monkeypatch):
    """Runs a guardian through these messages, in which None is a silence. Returns what it latched."""
    device, system = mock.MagicMock(), mock.Mock()
    device.make_safe.return_value = []
    for name, stand_in in {"Device": lambda *_: device, "os": system, "evict": system.evict}.items():
        monkeypatch.setattr(guardian_process, name, stand_in)

    def run(*messages, profile=None):
        profile = profile or changed()
        monkeypatch.setattr(guardian_process, "_next", mock.Mock(side_effect=messages))
        guardian_process._Watch(orders(profile)).run(None)
        return TripLatch.of(parse_port(PORT), profile.name).reason()

    run.device, run.system = device, system
    return run


@pytest.mark.parametrize("before", [[], [None], [_Message(DRIVING), _Message(AT_REST), None]])
def test_a_rig_at_rest_is_left_alone(watch, before):
    assert watch(*before, ENDED) is None and not watch.device.method_calls


@pytest.mark.parametrize(("last", "trip"), [(ENDED, trips.DIED), (None, trips.fell_silent(2.0))])
def test_a_driven_rig_is_turned_off_through_the_latest_connection(watch, capsys, last, trip):
    beats = _Message(DRIVING, 11), _Message(DRIVING, 12), _Message(orders(changed()))
    assert watch(*beats, last) == str(trip) == capsys.readouterr().err.strip()
    assert watch.system.method_calls == [mock.call.close(11), mock.call.evict(12)]
    done = [name for name, *_ in watch.device.method_calls]
    assert done == ["adopt_shared_registers", "make_safe", "link.close"]


@pytest.mark.parametrize(("patience_s", "is_danger"), [(1e6, False), (-1, True)])
def test_it_goes_on_trying_and_says_if_it_failed(watch, monkeypatch, capsys, patience_s, is_danger):
    monkeypatch.setattr(guardian_process, "PATIENCE_S", patience_s)
    watch.device.make_safe.side_effect = [["u1"], ["u1"], []]
    latched = watch(_Message(DRIVING), ENDED)
    assert (latched != str(trips.DIED)) == capsys.readouterr().err.startswith("DANGER") == is_danger


@pytest.mark.parametrize(
    ("on_expiry", "last", "is_shut_out", "is_ended"),
    [
        ("hold", None, True, True),
        ("hold", None, False, False),
        ("hold", ENDED, True, False),
        ("off", None, True, False),
    ],
)
def test_on_windows_a_hung_tankrig_is_ended_only_if_nothing_else_stops_the_pumps(
    watch, monkeypatch, on_expiry, last, is_shut_out, is_ended
):
    monkeypatch.setattr(guardian_process, "sys", SimpleNamespace(platform="win32", stderr=sys.stderr))
    watch.device.link.read.side_effect = LinkError("busy") if is_shut_out else None
    watch(_Message(DRIVING), last, profile=changed(watchdog={"on_expiry": on_expiry}))
    assert watch.system.kill.call_args_list == [mock.call(7, signal.SIGTERM)] * is_ended


def test_a_beat_that_waited_behind_the_guardians_own_stall_is_no_silence():
    inbox = mock.Mock(get=mock.Mock(side_effect=[queue.Empty, "beat", queue.Empty, queue.Empty]))
    assert [guardian_process._next(inbox, 2.0) for _ in range(2)] == ["beat", None]


def test_messages_are_put_together_and_a_descriptor_stays_with_its_beat(monkeypatch):
    reads = [(b"ord", []), (b"ers\n1\n1\n", [5]), (b"0\n", []), OSError]
    monkeypatch.setattr(guardian_process, "socket", mock.Mock(recv_fds=mock.Mock(side_effect=reads)))
    monkeypatch.setattr(guardian_process, "sys", mock.Mock(platform="linux"))
    heard = []
    guardian_process._listen(SimpleNamespace(put=heard.append))
    assert heard == [(b"orders", None), (b"1", None), (b"1", 5), (b"0", None), ENDED]


def test_one_interrupt_stops_the_rigs_and_no_second_cuts_the_clean_up(monkeypatch):
    clock, stop = SimpleNamespace(s=0.5), mock.Mock()
    monkeypatch.setattr(signals, "time", SimpleNamespace(monotonic=lambda: clock.s))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with signals.stopped_by_signals(stop), signals.one_interrupt(until_exit=False) as work_is_over:
            press = signal.getsignal(signal.SIGINT)
            with pytest.raises(KeyboardInterrupt):
                press()
            clock.s += 0.9
            press()
            clock.s += 0.2
            with pytest.raises(KeyboardInterrupt):
                try:
                    press()
                finally:
                    clock.s += 9
                    press()
            work_is_over()
            press()
        signals.stop_every_rig()
        assert stop.call_count == 2 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_at_the_end_of_a_session_the_rigs_stop_before_the_program_is_told(monkeypatch):
    steps = mock.Mock()
    monkeypatch.setattr(signals, "_thread", steps)
    monkeypatch.setattr(signals, "time", steps)
    with signals.stopped_by_signals(steps.stop):
        signals._last_words()
    assert [name for name, *_ in steps.method_calls] == ["stop", "interrupt_main", "sleep"]
    assert steps.sleep.call_args.args[0] < 5  # which is all that Windows allows


def test_windows_is_asked_to_stay_awake_and_then_let_go(monkeypatch):
    monkeypatch.setattr(awake, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("ctypes.windll", windll := mock.Mock(), raising=False)
    awake.KeepAwake().hold()
    awake.KeepAwake().release()
    asked = [call.args[0].value for call in windll.kernel32.SetThreadExecutionState.call_args_list]
    assert asked == [0x80000001, 0x80000000]
