"""The sequential test, and the other guarantees that must be true as printed."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy

from designs import AmbiguitySet, load_design, safe_threshold
from designs.general.sequential import BET, SequentialTest, independence_check
from models import InputError
from rig import Campaign, Leak, Rig, audit, design_detector, load_profile, load_run, replay, zero
from rig.profiles.storage import revised

INPUTS = Path(__file__).parents[1] / "data/inputs"


@pytest.fixture(scope="module")
def daily(recorded):
    return design_detector(recorded / "tour", alarms_per_day=1, name="daily")


def slow(correlation, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape) * np.sqrt(1 - correlation**2)
    return scipy.signal.lfilter([1], [1, -correlation], noise, axis=0)


def test_near_worst_noise_reaches_half_the_allowed_rate_and_no_more():
    sums = SequentialTest(alarms_per_day=4).sums(window_s=60, statistics=1)
    spike = 1.001 * 360 / BET  # with a mean of 1
    random = np.random.default_rng(0)
    state, alarms = np.zeros(4000), 0
    for _ in range(1440):
        state = sums.after(state, spike * (random.random(4000) < 1 / spike))
        alarms += np.count_nonzero(over := sums.statistic(state) > 1)
        state[over] = 0
    assert 2 < alarms / 4000 <= 4
    assert SequentialTest(alarms_per_day=4).sums(60, 3).threshold == pytest.approx(np.log(3 * 360))


@pytest.mark.parametrize(("correlation", "size", "passed"), [(0, 1, True), (0.6, 1, False), (0.6, 0.3, True)])
def test_the_audit_fails_windows_that_tell_of_the_next(correlation, size, passed):
    assert independence_check([size * slow(correlation, (400, 1))], 0.01).passed == passed


def test_it_finds_names_and_sizes_a_leak_that_leak_misses_and_replays_alike(daily, recorded):
    plain = design_detector(recorded / "tour")
    assert all(np.less(daily.smallest_leak_cm3s, 0.8 * np.array(plain.smallest_leak_cm3s)))
    daily.save("daily.json")
    with Rig("emulator://?seed=3", speed="max", out="run", detectors=["daily.json"]) as rig:
        rig.inject(Leak(tank=1, flow_cm3s=2.5), after=100)
        rig.run(240)
    (alarm,) = rig.alarms
    assert (alarm.tank, 500 < alarm.start_s < 1100, "leak1" in [each.fault for each in alarm.candidates]) == (
        1,
        True,
        True,
    )
    replayed = replay("run")
    assert (replayed.alarms[0].start_s, replayed.scores) == (alarm.start_s, tuple(rig.scores()))
    assert np.median(replayed.verdicts["daily"].flow_cm3s[130:]) == pytest.approx(2.5, rel=0.3)


def test_it_is_audited_zeroed_and_searched(daily, steady, no_campaign_report):
    checks = audit(daily, steady).checks
    assert all(each.passed for each in checks)
    assert "independence (tank 3)" in [each.name for each in checks]
    assert zero(daily, steady).alarms_per_day == 1
    plan = {"within_s": 600, "search": {"between": [0.1, 5]}, "fault": [{"kind": "leak", "tank": 3}]}
    (found,) = Campaign(plan, "out", detectors=[daily]).run_batch().searches
    assert found.a90 == pytest.approx(daily.smallest_leak_cm3s[2], rel=0.35)


def test_a_scheme_of_the_paper_has_one_too(cli, recorded):
    given = ("design", recorded / "steady", "--scheme", "DR1-U", "--sensors", "h1,h2,h3", "--window", 12)
    result = cli(*given, "--alarms-per-day", 2, "--out", "d.json")
    assert "is found within ten minutes, with at most 2 false alarms a day." in result.out
    (score,) = replay(recorded / "leak", ["d.json"]).scores
    assert (score.far, score.guaranteed_far, score.fdr > 0.8) == (0, None, True)
    assert "alarms_per_day is -1" in cli(*given, "--alarms-per-day", -1, "--out", "e.json", status=2).err


def test_slow_rows_get_no_guarantee_and_independent_ones_keep_it(cli):
    result = cli("threshold", INPUTS / "slow_healthy.csv", "--test", INPUTS / "slow_later.csv", "--json").json
    assert not any(each["guaranteed"] and max(each["alarm_rates"].values()) > 0.05 for each in result["limits"])
    np.savetxt("slow.csv", slow(0.998, (300, 4)), delimiter=",", header="a,b,c,d", comments="")
    np.savetxt("quick.csv", slow(0, (300, 4)), delimiter=",", header="a,b,c,d", comments="")
    assert "more rows" in cli("threshold", "slow.csv").err
    assert [each["guaranteed"] for each in cli("threshold", "quick.csv", "--json").json["limits"]] == [False] * 2 + [
        True
    ] * 3


def test_a_set_from_slow_samples_holds_or_is_refused():
    outcomes = []
    for seed in range(40):
        rows = slow(0.95, (23_300, 3), seed)[3000:]
        try:
            noise = AmbiguitySet.from_samples(rows[:300], unimodal=True)
        except InputError as error:
            assert "record about" in str(error)
            continue
        M = np.linalg.inv(noise.covariance)
        xi = rows[300:] - rows[:300].mean(axis=0)
        outcomes.append(np.mean(np.vecdot(xi @ M, xi) > safe_threshold(M, noise, 0.05)) <= 0.05)
    assert 10 < len(outcomes) < 40
    assert all(outcomes)


@pytest.mark.long
def test_the_share_outside_the_box_is_within_the_tolerance():
    profile = revised(load_profile(), emulator={"noise": "uniform"})
    with Rig("emulator://?seed=4", profile, speed="max", out="run") as rig:
        rig.run(3000)
    run = load_run("run")
    design = design_detector(run, "DR1-B", far=0.02)
    assert 0 < design.outside_box_far <= design.guaranteed_far <= 0.02 + 1e-9
    assert audit(design).passed
    assert design_detector(run, "DR1-B", far=0.004).statistics[0].box is None
    old = design.model_dump(mode="json") | {"format": 3, "guaranteed_far": 0.02}
    Path("old.json").write_text(json.dumps(old))
    assert load_design("old.json").guaranteed_far == pytest.approx(0.02 + design.outside_box_far)


def test_a_design_from_another_day_allows_for_drift_until_it_is_zeroed(recorded):
    design = design_detector(recorded / "tour")
    with Rig("emulator://?seed=5", revised(load_profile(), emulator={"day": 3}), speed="max", out="run") as rig:
        rig.set_detectors([design])
        rig.run(200)
        (applied,) = rig.detectors
        assert (applied.residual.basis, rig.scores()[0].far) == ("drift", 0)
        assert all(np.greater(applied.smallest_leak_cm3s, 1.2 * np.array(design.smallest_leak_cm3s)))
        rig.set_detectors([today := zero(design, "run")])
        assert rig.detectors == (today,)
    assert replay("run", [design]).detectors == (applied,)


def test_no_guarantee_is_claimed_on_another_apparatus(cli, no_campaign_report):
    record = ("record", "--profile", "worn", "--samples", 40, "--speed", "max", "--design", "leak", "--out", "run")
    assert cli(*record, "--json").json["designs"][0]["guaranteed_far"] is None
    assert "not guaranteed here" in cli("replay", "run").out
    cli("report", "run")
    assert ">none<" in Path("run/report.html").read_text("utf-8")
    plan = {"designs": ["leak"], "repeats": 1, "mismatch": [0, 1]}
    assert [each.guaranteed_far is None for each in Campaign(plan, "out").run_batch().designs] == [False, True]


def test_a_linear_design_waits_for_its_operating_point_but_not_for_a_leak(recorded):
    design = design_detector(recorded / "steady", "DR1-U-alpha", sensors=["h1", "h2", "h3"], window=12)
    with Rig("emulator://?seed=2&start=empty", speed="max", out="run", detectors=[design]) as rig:
        assert rig.run(10).waiting == (design.name,)
        rig.run(290)
        assert (rig.alarms, rig.scores()[0].far) == ((), 0)
        rig.inject(Leak(tank=3, opening=0.6))
        rig.run(100)
    (alarm,) = rig.alarms
    assert (alarm.priority, alarm.active, "may be false" in alarm.text) == ("high", True, False)
    assert rig.scores()[0].healthy_samples < 260
    assert replay("run").scores == tuple(rig.scores())
    assert [event.kind for event in load_run("run").events].count("waiting") == 1


def test_data_that_do_not_fit_and_a_blind_design_fail(cli, recorded):
    result = cli("design", INPUTS / "four_tanks.csv", "--out", "four.json", status=1)
    assert all(words in result.out + result.err for words in ("does not fit", "Tank 4", "tankrig monitor"))
    assert load_design("four.json").guaranteed_far is None
    blind = ("design", recorded / "steady", "--scheme", "DR2-U", "--far", 0.002, "--out", "blind.json", "--json")
    assert cli(*blind, status=1).json["guaranteed_far"] is None


def test_a_growing_leak_never_clears_its_alarm():
    design = design_detector(INPUTS / "one_setpoint_healthy.csv")
    (alarm,) = replay(INPUTS / "one_setpoint_growing_leak.csv", [design]).alarms
    assert alarm.active


@pytest.mark.long
def test_a_marginal_leak_is_one_alarm_with_repeats_and_two_detectors_share_one(cli, recorded):
    command = ("record", "--out", "run", "--samples", 1440, "--speed", "max", "--design", "leak", "--in-software")
    (alarm,) = cli(*command, "--leak", "3:0.6cm3/s@20", "--json").json["alarms"]
    assert alarm["repeats"] > 10
    assert [each.repeats for each in replay("run").alarms] == [alarm["repeats"]]
    (shared,) = replay(recorded / "leak", ["DR1-U-alpha", "leak"]).alarms
    assert (shared.design, set(shared.designs), shared.candidates[0].fault) == (
        "leak",
        {"leak", "DR1-U-alpha"},
        "leak3",
    )
