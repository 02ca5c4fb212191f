"""Questions at a terminal, and what a terminal is shown."""

from types import SimpleNamespace
from unittest import mock

import pytest

from rig import Station
from rig.cli import output as outputs
from rig.cli import terminal as terminals
from rig.errors import StoppedError
from rig.events import Event


@pytest.fixture
def typing(monkeypatch):
    """Returns a terminal at which these bytes are typed, and what it says."""

    def typed(keys):
        waiting, said = [bytes([each]) for each in keys], []
        keyboard = SimpleNamespace(isatty=lambda _: False, read=lambda *_: waiting.pop(0) if waiting else b"")
        monkeypatch.setattr(terminals, "os", keyboard)
        return terminals.Terminal(SimpleNamespace(say=lambda text, *_: said.append(text))), said

    return typed


def test_a_number_is_asked_for_until_one_comes(typing):
    terminal, said = typing(b"\nhigh\n12,5 cm\r\n\n\n7")
    assert [terminal.number("Level?", suggested) for suggested in (None, 30.0)] == [12.5, 30]
    terminal.confirm("Ready.")
    assert terminal.number("Last?", 1.0) == 7
    with pytest.raises(StoppedError, match="standard input is closed"):
        terminal.confirm("Again.")
    assert said[:3] == ["Level?", "Type a number, such as 12.5", "Level?"] and "Level? [Enter for 30]" in said


@pytest.mark.parametrize(("keys", "confirmed"), [(b"\n", 1), (b"", 0)])
def test_only_enter_confirms_a_valve(typing, keys, confirmed):
    terminal, _ = typing(keys)
    terminal._rig = mock.Mock(prompt="Open it.")
    terminal._reading.acquire()
    terminal._read_line()
    assert terminal._rig.confirm.call_count == confirmed and terminal._lines.empty()


@pytest.mark.parametrize(("chatty", "shown"), [(True, 4), (False, 1)])
def test_a_run_tells_of_its_link_and_perhaps_of_its_alarms_but_not_of_their_repeats(typing, chatty, shown):
    terminal, said = typing(b"")
    rig = mock.MagicMock()
    with terminal.attending(rig, None, acknowledge=True, chatty=chatty):
        relay = rig.subscribe.call_args.args[0]
        for kind, repeats in (("link_lost", 0), ("fault", 0), ("alarm", 0), ("alarm", 1), ("alarm_escalated", 1)):
            relay(Event(5, kind, "text", {"repeats": repeats}))
    assert len(said) == shown and said[0] == "       5 s  link lost: text" and rig.acknowledge.called


def test_a_pipe_gets_a_line_of_progress_now_and_then(monkeypatch, capsys):
    clock = SimpleNamespace(s=0.0)
    monkeypatch.setattr(outputs, "time", SimpleNamespace(monotonic=lambda: clock.s))
    with outputs.Output(False).progress() as progress:
        for clock.s, task, done in ((0.9, "A", 1), (1.1, "A", 2), (31, "A", 3), (31.2, "A", 4), (32.3, "B", 5)):
            progress(task, done, 9)
    assert capsys.readouterr().err.splitlines() == ["A: 2 of 9", "A: 4 of 9", "B: 5 of 9"]


def test_the_doctor_examines_a_named_apparatus_at_its_own_port(cli):
    Station.create("lab", "emulator://?seed=2", "dts200")
    assert cli("doctor", "--apparatus", "lab", "--json", status=None).json["findings"]
