"""A user's own detector gets each ability that a design has."""

import copy
import sys

import numpy as np
import pytest

import designs
from designs import Check, Verdicts, load_design
from designs.judging import judge
from models import InputError
from rig import Campaign, Clog, Leak, Priority, Rig, audit, replay, zero

PLAN = {
    "repeats": 1,
    "healthy_samples": 30,
    "faulty_samples": 30,
    "fault": [{"kind": "leak", "tank": 3, "opening": 0.1}],
}


class LowMiddle:
    name = "low"
    window = 2
    usual_cm = 30.3

    def statistic(self, levels, flows):
        return (self.usual_cm - levels[..., 2].mean(axis=-1)) / 0.5


def with_members(**members):
    return type("Mine", (LowMiddle,), members)()


def test_a_design_meets_every_protocol():
    names = "LimitsFalseAlarms NeedsPeriod NamesTanks NamesFaults FollowsFaults HoldsLocally Cautions"
    for name in (*names.split(), "ProvesGuarantee", "ChecksAssumptions", "Zeroes"):
        assert isinstance(load_design("leak"), getattr(designs, name))
        assert not isinstance(LowMiddle(), getattr(designs, name))


def test_covers_and_caution_are_asked(recorded):
    elsewhere = with_members(covers=lambda _, levels: levels[..., 0] < 20, caution=lambda _, rig: f"not for {rig.kind}")
    result = replay(recorded / "leak", [elsewhere])
    assert result.warnings[0] == 'for the detector "low": not for emulator'
    assert "leaves the operating point" in result.warnings[1]
    assert result.alarms[0].priority == Priority.LOW
    at_home = replay(recorded / "leak", [with_members(covers=lambda _, levels: levels[..., 0] > 20)])
    assert at_home.warnings == ()
    assert at_home.alarms[0].priority == Priority.HIGH


def located(J):
    return Verdicts(J, np.full(J.shape, 3), 2 * J)


class Locating(LowMiddle):
    def verdicts(self, levels, flows):
        return located((30.3 - levels[..., 1:, 2]) / 0.5)


class Remembering:
    name = "remembering"
    names_tanks = True

    def start(self, levels, flows, period_s):
        self.first_cm = levels[..., 2]

    def step(self, levels, flows):
        return located((self.first_cm - levels[..., 2]) / 0.5)


@pytest.mark.usefixtures("no_campaign_report")
@pytest.mark.parametrize("kind", [Locating, Remembering])
def test_it_names_the_tank_live_replayed_and_in_a_batch(kind):
    with Rig(speed="max", out="run", detectors=[kind()]) as rig:
        rig.inject(Leak(tank=3, opening=0.2), after=5)
        live = rig.run(30).verdicts[kind.name]
    replayed = replay("run", [kind()]).verdicts[kind.name]
    assert tuple(part[-1] for part in replayed) == live == (live.J, 3, 2 * live.J)
    plan = PLAN | {"limits": {"min_right_tank": 0.9}}
    assert Campaign(plan, "out", detectors=[kind()]).run_batch().results[0].right_tank == 1


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"verdicts": lambda _, levels, flows: levels[..., 1:, 0]}, r"give Verdicts\(J"),
        ({"verdicts": lambda _, levels, flows: located(levels[..., 0])}, "verdicts gave shape"),
        ({"verdicts": lambda _, levels, flows: (levels[..., 1:, 0],) * 3}, "tank that does not exist"),
        ({"covers": lambda _, levels: True}, "covers gave"),
    ],
)
def test_a_wrong_answer_gets_one_line(recorded, members, cause):
    with pytest.raises(InputError, match=cause):
        replay(recorded / "leak", [with_members(**members)])


def test_a_borrowed_diagnoser_follows_a_second_fault():
    with Rig(speed="max", detectors=[with_members(diagnoser=load_design("leak").diagnoser)]) as rig:
        rig.inject(Leak(tank=3, opening=0.1), after=40)
        rig.inject(Clog(pipe="outlet", blockage=0.2), after=100)
        rig.run(140)
        assert [[each.fault for each in alarm.candidates] for alarm in rig.alarms] == [["leak3"], ["clog20"]]


class Careful(LowMiddle):
    far_limit = 0.05
    usual_cm = 35.0  # so it alarms all the time until it is zeroed

    def guarantee_checks(self):
        return [Check("proof", True, 0, 0, "by symmetry")]

    def assumption_checks(self, healthy):
        spread_cm = healthy[0].levels[healthy[0].valid, 2].std()
        return [Check("calm", spread_cm < 0.5, spread_cm, 0.5, "tank 3 is calm")]

    def zeroed(self, healthy, occasion):
        todays = copy.copy(self)
        todays.usual_cm = healthy[0].levels[healthy[0].valid, 2].mean()
        return todays


def test_it_is_audited_and_zeroed(steady):
    assert [check.name for check in audit(Careful()).checks] == ["proof"]
    checks = audit(Careful(), steady).checks
    assert {check.name: check.passed for check in checks} == {"proof": True, "false alarms": False, "calm": True}
    assert audit(zero(Careful(), steady), steady).passed
    with pytest.raises(InputError, match="zeroed gave None"):
        zero(with_members(zeroed=lambda *_: None), steady)


@pytest.mark.usefixtures("no_campaign_report")
def test_a_campaign_zeroes_and_audits_it_and_keeps_the_zero_when_resumed():
    plan = PLAN | {"repeats": 2, "zero": True}

    def interrupt(summary):
        if summary.results and summary.results[0].fdr is not None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Campaign(plan, "out", detectors=[Careful()]).run(on_results=interrupt)
    summary = Campaign(plan, "out", detectors=[Careful()]).run()
    assert [check.name for check in summary.audits[0].checks] == ["false alarms", "calm"]
    assert summary.designs[0].far == 0
    assert summary.results[0].fdr > 0.5


def tanks(*each):
    return lambda _, levels, flows: (levels[..., 1:, 0], np.resize(each, len(levels) - 1), levels[..., 1:, 0])


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"verdicts": tanks(3, 4)}, "tank that does not exist"),
        ({"verdicts": tanks(0, -1)}, "tank that does not exist"),
        ({"verdicts": lambda _, levels, flows: (levels[..., 1:, 0], 3, 0.0)}, "a tank and a flow for each J"),
        ({"statistic": lambda _, levels, flows: levels[..., 0, 0] > 1}, "bool values; give numbers"),
        ({"statistic": lambda _, levels, flows: sys.exit(0)}, "detector low"),
        ({"statistic": lambda _, levels, flows: levels[..., 0, 0] * np.nan}, "statistic gave"),
    ],
)
def test_a_verdict_that_could_not_be_scored_is_refused(members, cause):
    with pytest.raises(InputError, match=cause):
        judge(with_members(**members), np.ones((6, 3)), np.ones((6, 2)), np.ones(6, bool), 5.0)


def test_a_window_with_a_gap_has_no_verdict_and_the_detector_never_sees_the_gap():
    def statistic(_, levels, flows):
        assert np.isfinite(levels).all() and np.isfinite(flows).all()
        return levels[..., 0].sum(axis=-1)

    rows = np.array([1, 2, np.nan, 4, 5, 6])[:, None]
    J = judge(with_members(statistic=statistic), rows * np.ones(3), rows * np.ones(2), np.isfinite(rows[:, 0]), 5.0).J
    assert pytest.approx([np.nan, 3, np.nan, np.nan, 9, 11], nan_ok=True) == J
