"""The doctor's advice on pace and on levels, for a stand-in device on a time that the test sets."""

from types import SimpleNamespace
from unittest import mock

import pytest
from helpers import changed

from rig.doctor import levels, pacing
from rig.doctor.causes import manual_notation
from rig.errors import LinkError
from rig.profiles.channels import Span


def slow_device(monkeypatch, reply_s, deaf_s=0.0, failing=(), serial=""):
    clock = SimpleNamespace(s=0.0, reads=0)
    link = SimpleNamespace(timeout_s=0.3, line=SimpleNamespace(pause_s=0.0), port=SimpleNamespace(device=serial))

    def read(span):
        clock.s += reply_s
        clock.reads += 1
        if link.line.pause_s < deaf_s or clock.reads in failing:
            raise LinkError("no answer")
        return [1]

    link.read = read
    monkeypatch.setattr(pacing, "time", SimpleNamespace(sleep=lambda _: None, perf_counter=lambda: clock.s))
    profile = changed(link={"timeout_s": 0.3, "poll_s": 0.25})
    return SimpleNamespace(link=link, profile=profile, reads=[Span(1, "input", 0, 4)], writes=[None])


POLL = "set link.poll_s = "


@pytest.mark.parametrize(
    ("habits", "found"),
    [
        ({"reply_s": 0.07}, [("ok", "timing", "70.0 ms, so each poll's 2 requests use 56% of its 0.25 s")]),
        ({"reply_s": 0.08}, [("warning", "timing", f"64% of its 0.25 s; {POLL}0.35")]),
        ({"reply_s": 0.14, "serial": "COM1"}, [("problem", "timing", f"{POLL}0.6, or raise the baud rate")]),
        (
            {"reply_s": 0.44},
            [
                ("problem", "timeout", "timeout_s = 0.9 and link.poll_s = 1.8 and watchdog.timeout_s = 3"),
                ("problem", "timing", "= 3"),
            ],
        ),
        (
            {"reply_s": 0.001, "deaf_s": 0.04},
            [("problem", "pause", "set link.pause_s = 0.06"), ("ok", "timing", "49% of its 0.25 s")],
        ),
        (
            {"reply_s": 0.001, "failing": [2]},
            [("warning", "link", "1 of 9 reads failed; check the cable and termination"), ("ok", "timing", "s")],
        ),
        (
            {"reply_s": 0.001, "deaf_s": 9},
            [("problem", "link", "3 of 3 reads failed; check the cable and termination")],
        ),
    ],
)
def test_the_pace_that_is_advised(monkeypatch, habits, found):
    findings = list(pacing.Pacing(slow_device(monkeypatch, **habits)).findings())
    assert [(each.status, each.topic) for each in findings] == [each[:2] for each in found]
    assert [each.text[-len(end) :] for each, (*_, end) in zip(findings, found, strict=True)] == [e[2] for e in found]


@pytest.mark.parametrize(
    ("raw", "beside", "status", "words"),
    [
        ((4500, 1500, 4690), None, "ok", "plausible"),
        ((4500, 1500, 4710), None, "warning", "does not lie between"),
        ((4500, 1500, 1290), None, "warning", "does not lie between"),
        ((1010, 0, 500), None, "warning", "raw 0"),
        ((990, 0, 500), None, "ok", "plausible"),
        ((700, 700, 700), None, "warning", "no noise"),
        ((4500, 30000, 3000), 2, "problem", "try address 2"),
        ((4500, 30000, 3000), 0, "problem", "try address 0"),
        ((4500, 30000, 3000), None, "problem", "type, address or points"),
    ],
)
def test_what_is_said_of_the_levels(monkeypatch, raw, beside, status, words):
    monkeypatch.setattr(levels, "LOOK_EVERY_S", 0)
    read = {name: [value] for name, value in zip(("h1", "h2", "h3"), raw, strict=True)}
    device = mock.Mock(profile=changed(), read_words=lambda: read)
    device.link.read = lambda span: [1500 if span.address == beside else 30000]
    (finding,) = levels.level_findings(device, read)
    assert finding.status == status and words in finding.text


def test_only_a_manuals_number_is_taken_for_one():
    numbers = [1, 10000, 10001, 20001, 30001, 40108, 50001, 60001]
    assert [each for each in numbers if manual_notation(Span(1, "input", each, 1))] == [10001, 30001, 40108]
