"""What tankrig tells its guardian, with a mock for the process and a time that the test sets."""

import json
from types import SimpleNamespace
from unittest import mock

import pytest
from helpers import changed

from rig import load_profile
from rig.errors import ApparatusError, LinkError
from rig.loop import guardian as module
from rig.loop.guardian import AT_REST, DRIVING, Guardian


@pytest.fixture
def watched(monkeypatch):
    """A guardian whose heartbeat has no thread, so that the test makes each beat."""
    now = SimpleNamespace(s=100.0)
    process = mock.Mock(module._Process, is_alive=True)
    launch = mock.Mock(return_value=process)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.s))
    monkeypatch.setattr(module, "_Process", launch)
    monkeypatch.setattr(Guardian, "_keep_beating", lambda *_: None)
    device = mock.Mock(profile=load_profile())
    guardian = Guardian(device, needed=True)

    def beat_after(seconds):
        now.s += seconds
        process.send.reset_mock()
        guardian._beat()
        return process.send.called and process.send.call_args.args[0]

    return SimpleNamespace(guardian=guardian, process=process, launch=launch, device=device, beat_after=beat_after)


def test_it_hears_that_the_outputs_are_driven_before_a_start_goes_on(watched):
    with watched.guardian.starting():
        watched.guardian.check_watching()
        watched.process.send.assert_called_with(DRIVING, watched.device.link.line.fileno())
    assert [watched.beat_after(0.1), watched.beat_after(1000)] == [AT_REST] * 2
    assert watched.guardian.take_back() is None and not watched.process.end.called


def test_after_a_silence_nothing_is_sent_until_the_guardian_has_been_ended(watched):
    line = watched.device.link.line
    with watched.guardian.starting():
        assert [watched.beat_after(1.9), watched.beat_after(2.1)] == [DRIVING, False]
    with pytest.raises(LinkError, match="fell silent"):
        line.before_sending()
    assert watched.guardian.take_back().kind == "silence" and watched.process.end.called and line.note_loss.called
    line.before_sending()
    with pytest.raises(ApparatusError, match="has ended, so nothing was started"):
        watched.guardian.check_watching()


def test_the_beats_stop_12_s_after_the_last_request(watched):
    with watched.guardian.starting():
        assert [watched.beat_after(1) for _ in range(13)] == [DRIVING] * 12 + [False]


def test_it_is_told_when_off_has_changed(watched):
    watched.guardian.send_profile()
    with watched.guardian.starting():
        points = [[4000, 0], [10000, 100]]
        watched.device.profile = changed(channels={"u1": load_profile().channels.u1.model_dump() | {"points": points}})
        watched.guardian.send_profile()
    assert json.loads(watched.process.send.call_args.args[0])["profile"]["channels"]["u1"]["points"] == points


def test_a_process_that_does_not_come_up_starts_nothing_and_is_ended(watched):
    watched.process.says_ready.return_value = False
    for error in (None, OSError("no memory")):
        watched.launch.side_effect = error
        with pytest.raises(ApparatusError, match="did not start, so nothing was started"), watched.guardian.starting():
            pytest.fail("the start went on")
    watched.process.end.assert_called_once()


def test_an_emulator_gets_no_process(watched):
    with Guardian(watched.device, needed=False).starting():
        assert not watched.launch.called
