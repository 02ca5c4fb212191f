"""The clocks, the link's health and the other small parts of the loop, on a time that the test sets."""

import math
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from rig import load_profile
from rig.alarms.listing import AlarmList
from rig.errors import LinkError
from rig.events import Event, Reading
from rig.loop import listeners, run_log
from rig.loop.clocks import LockStep, RealTime, Tick, Timekeeper, Uptime
from rig.loop.course import Course, CourseUnderWay
from rig.loop.detector_runner import RecentRows
from rig.loop.inbox import Inbox
from rig.loop.link_health import LinkHealth
from rig.loop.probe import Probe
from rig.loop.settling import Settling, settle_limit
from rig.loop.waits import Wait
from rig.loop.workers import WorkerPool


@pytest.fixture
def now(monkeypatch):
    """`now.s` is the monotonic time, and `now.slept_s` what only the wall clock has seen."""
    clock = SimpleNamespace(s=100.0, slept_s=0.0)

    def sleep(seconds):
        clock.s += seconds

    fake = SimpleNamespace(monotonic=lambda: clock.s, time=lambda: 1e6 + clock.s + clock.slept_s, sleep=sleep)
    for module in ("clocks", "link_health", "run_log"):
        monkeypatch.setattr(f"rig.loop.{module}.time", fake)
    return clock


def test_uptime_counts_a_sleep_and_not_a_time_servers_correction(now):
    uptime = Uptime()
    for jump_s, expected_s in ((0.75, 100), (1.5, 101.5), (-30, 101.5), (60, 161.5)):
        now.slept_s += jump_s
        assert uptime.now_s() == expected_s


def test_real_time_counts_deadlines_from_the_start(now):
    clock = RealTime(1.0, 0.3, Uptime(), None, sampling=False)  # so four polls of 0.25 s
    assert clock.wait_s(1) == 0 and clock.tick(1) == Tick(1, 0.0, 0.125)
    assert clock.wait_s(1) == 0.25
    now.s += 0.25
    assert clock.tick(1).samples == 0
    now.s += 0.875
    assert (tick := clock.tick(1)) == Tick(1, 0.125, 0.0) and tick.on_time and clock.wait_s(1) == 0.125
    now.s += 3.125
    assert (tick := clock.tick(1)) == Tick(3, 0.25, -0.125) and not tick.on_time
    clock.begin_sampling()
    assert clock.tick(1) == Tick(1, 0.0, 0.125)
    clock.let_valves_move(0.5, None)
    assert clock.valves_s() == clock.water_s() == 104.75 and not clock.will_move_water(True)
    assert RealTime(5.0, 0.25, Uptime(), None, sampling=False).tick(1).slack_s == 0.5
    assert RealTime(1.0, 0.25, Uptime(), None, sampling=True).wait_s(1) == 0.25


def test_lock_step_keeps_its_pace_and_never_hurries_to_catch_up(now):
    controls = mock.Mock()
    clock = LockStep(5.0, 0.75, controls, sampling=False)
    assert clock.tick(10) == Tick(1) and clock.wait_s(0) == 0.75 and clock.wait_s(10) == 0.25
    now.s += 0.125
    assert clock.tick(10) == Tick(0)
    now.s += 0.25
    assert clock.tick(10) == Tick(1) and clock.wait_s(10) == 0.375
    now.s += 60
    assert clock.tick(10) == Tick(1) and clock.wait_s(10) == 0.25
    for sampling in (True, False, True, True):  # the first sample shows the plant as it is
        clock.move_water(lambda request: request(), sampling)
    clock.let_valves_move(0.5, lambda request: request())
    assert (controls.step.call_count, clock.water_s(), clock.valves_s()) == (2, 10, 0.5)
    controls.move_valves.assert_called_once_with(0.5)


def test_the_timekeeper_measures_by_whichever_clock_runs(now):
    keeper = Timekeeper(5.0, 0.25, controls := mock.Mock())
    now.s += 2
    assert (keeper.unread_s, keeper.take_valve_time(), keeper.take_valve_time()) == (2, 2, 0)
    keeper.note_reading(1.5)
    assert keeper.unread_s == 0.5 and not keeper.change_is_due
    for speed, period_s in ((20, 5.0), (1, None)):
        keeper.speed = speed
        assert keeper.change_is_due
        keeper.change_clock(sampling=True)
        controls.set_lock_step.assert_called_with(period_s)
        assert keeper.unread_s == 0 and not keeper.change_is_due


@pytest.fixture
def link(now):
    device = mock.Mock(profile=load_profile())  # a watchdog of 2 s
    health = LinkHealth(device, Uptime(), mock.Mock())
    health.device, health.kinds = device, lambda: [call.args[0] for call in health._report.call_args_list]
    return health


@pytest.mark.parametrize(
    ("lost", "pause_s", "slept_s", "cause"),
    [(True, 0.5, 0, "link"), (False, 0.5, 0, "stall"), (True, 6, 0, "stall"), (True, 0.5, 9, "sleep")],
)
def test_a_silence_is_blamed_on_its_cause_and_outlasts_the_next_write(link, now, lost, pause_s, slept_s, cause):
    now.s += 1.9
    link.note_fed()
    assert link.silence() is None
    if lost:
        link.note_lost("gone")
    now.slept_s += slept_s
    for _ in range(5):
        now.s += pause_s
        link.note_request()
    link.note_fed()
    assert link.starved and link.silence().kind == cause
    link.note_started()
    assert link.silence() is None and not link.lost


def test_a_loss_and_a_doubt_are_each_told_once(link):
    for act in (link.note_back, lambda: link.note_lost("a"), lambda: link.note_lost("b"), link.note_back):
        act()
    link.doubt_outputs()
    link.doubt_outputs()
    assert link.unconfirmed[:2] == ["u1", "u2"]
    for answer in (["u1"], [], []):
        link.device.make_safe.return_value = answer
        link.turn_off(0.0)
    assert link.kinds() == ["link_lost", "link_back", "danger", "safe"]


@pytest.mark.parametrize(("takes_s", "attempts"), [(0.248, 9), (9, 4)])
def test_lock_step_asks_again_for_a_watchdogs_time_and_at_least_four_times(link, now, takes_s, attempts):
    def fail():
        now.s += takes_s
        raise LinkError("no answer")

    with pytest.raises(LinkError):
        link.persist(request := mock.Mock(side_effect=fail))
    assert request.call_count == attempts


def test_the_log_gathers_rows_only_in_lock_step_and_waits_only_for_a_disk_far_behind(now):
    waits, writer = [], mock.Mock()
    disk = SimpleNamespace(backlog=1000, submit=lambda job, awaited=False: (job(), waits.append(awaited)))
    log = run_log.RunLog(disk, writer)
    for row, (after_s, lock_step) in enumerate([(0, True), (0.02, True), (0.02, True), (0.02, True), (0, False)]):
        now.s += after_s
        log.add_sample(row, lock_step)
    log.add_sample(5, True)
    disk.backlog += 1
    log.add_gap(lambda: ["gap"])
    log.add_sample(6, True)
    log.close()
    assert [call.args[0] for call in writer.add_samples.call_args_list] == [[0], [1, 2, 3], [4], [5], ["gap"], [6]]
    assert waits == [False] * 3 + [True] * 3 + [False] and writer.close.called


@pytest.mark.parametrize("begin", [lambda log: log.add_sample(0, True), lambda log: log.add_gap(list)])
def test_with_no_log_only_the_latest_events_before_the_first_sample_wait(begin):
    log = run_log.RunLog(None, None)
    for number in range(1002):
        log.add_event(number, 0.0)
    begin(log)
    log.add_event("late")
    assert [event for event, _ in log.early] == list(range(2, 1002))


@pytest.mark.parametrize(("backlog", "heard"), [(19, [False, True]), (20, [True]), (199_999, [True]), (200_000, [])])
def test_a_listener_that_lags_loses_readings_long_before_anything_else(backlog, heard):
    workers = [mock.Mock(), mock.Mock(backlog=backlog)]
    told = listeners.Listeners(mock.Mock(worker=mock.Mock(side_effect=workers)), None)
    remove = told.add(print)
    told.tell(Reading((), (), ()))
    told.tell(Event(0, "note", ""))
    remove()
    told.tell(Event(0, "note", ""))
    assert [call.kwargs["awaited"] for call in workers[1].submit.call_args_list] == heard and workers[1].close.called


def test_a_sealed_inbox_answers_what_waits_with_the_first_error():
    inbox, done = Inbox(), []
    inbox.submit(lambda: done.append("work"))
    inbox.submit(lambda: 1 / 0)
    for _ in range(3):
        inbox.serve(0, lambda: done.append("after"))
    assert done == ["work", "after", "after"]
    inbox._commands.put((list, waiting := mock.Mock()))
    inbox.fail(first := KeyError())
    inbox.fail(ValueError())
    inbox.seal()
    waiting.set_exception.assert_called_once_with(first)
    with pytest.raises(KeyError):
        inbox.call(list)
    assert inbox.closing and inbox.end() is first
    (late := Inbox()).end()
    late.fail(first)
    assert late.error is None


def test_a_wait_ends_with_its_first_fitting_sample_and_ignores_earlier_ones():
    pool = mock.Mock(worker=lambda name: mock.Mock(submit=lambda job, awaited: awaited and job()))
    counted, until, dropped = (Wait(pool, *more, False) for more in ((3, None), (None, "bd".__contains__), (1, None)))
    dropped.drop()
    for wait in (counted, until, dropped):
        wait.start = 2
        for number, sample in enumerate("abcdefb", 1):
            wait.offer(sample, number)
    assert (counted.final, until.final, dropped.final, pool.wake.call_count) == ("e", "d", None, 2)


def test_a_probe_pauses_one_pump_and_is_unscored_until_its_windows_are_clear():
    probe = Probe.at(2, 10, 25, 5.0, [SimpleNamespace(window=3, statistic=None)])
    assert [probe.applied(np.array([3, 4]), row).tolist() for row in (9, 10, 14, 15)] == [
        [3, 4],
        [3, 0],
        [3, 0],
        [3, 4],
    ]
    assert [row for row in range(30) if probe.covers(row)] == list(range(10, 18))
    assert Probe.at(1, 0, 1, 5.0, []) == Probe(1, 0, 1, 2)


@pytest.mark.parametrize(
    ("off_cm", "drift_cm", "at"), [(0.29, 0.14, [24]), (0.31, 0, []), (-0.31, 0, []), (0, 0.16, []), (0, -0.16, [])]
)
def test_levels_have_settled_after_two_steady_blocks(off_cm, drift_cm, at):
    settling = Settling(np.array([45.0, 15.0]))
    rows = [np.array([45, 15 + off_cm, 30 + drift_cm * (row // 12)]) for row in range(30)]
    assert [count for count, levels in enumerate(rows, 1) if settling.settled(levels)] == at
    assert (settle_limit(1800, 5), settle_limit(10, 5)) == (360, 24)


def test_recent_rows_end_at_a_gap_and_grow_without_inventing_any():
    rows = RecentRows(np.zeros((3, 5)), 0)
    counts = []
    for level, valid in enumerate([True, False, True, True, True, True]):
        rows = rows.after(SimpleNamespace(levels=(level,) * 3, flows=(-level,) * 2, valid=valid))
        counts.append(len(rows.recent(9)[0]))
    levels, flows = rows.holding(8).recent(9)
    assert counts == [1, 0, 1, 2, 3, 3] and levels[:, 2].tolist() == [3, 4, 5] and flows.shape == (3, 2)
    assert rows.holding(2) is rows and rows.holding(8).values.shape == (8, 5)


def test_a_course_that_is_cut_short_ends_only_the_faults_that_still_act():
    faults = [
        SimpleNamespace(fault=name, after=after, samples=n)
        for name, after, n in zip("abc", (2, 0, 4), (1, 2, 1), strict=True)
    ]
    course = Course(np.arange(10).reshape(5, 2), np.arange(5) > 1, {0: "one", 2: "two"}, faults, "")
    log = []
    under_way = CourseUnderWay(course, lambda each: log.append(each.fault), log.append, lambda *said: log.append(said))
    assert [under_way.next_target()[1] for _ in range(3)] == [False, False, True] and not under_way.finished
    under_way.abandon()
    assert log == [
        ("setpoint", "one"),
        "b",
        ("flows", "two"),
        "a",
        "a",
        ("schedule_end", "the schedule was cut short in two"),
    ]
    assert [course.stage_at(row) for row in (-1, 1, 2, math.inf)] == ["one", "one", "two", "two"]


def test_a_closed_worker_finishes_its_jobs_takes_no_more_and_leaves_its_pool():
    pool, done = WorkerPool(wake := mock.Mock(), None), []
    worker = pool.worker("one")
    worker.submit(lambda: done.append(pool.inside), awaited=True)
    worker.close()
    worker.submit(done.clear)
    worker.thread.join()
    assert (done, pool.workers, pool.awaited, wake.call_count, worker.backlog, worker.busy_s) == (
        [True],
        (),
        0,
        1,
        0,
        0,
    )


def test_the_list_forgets_only_old_alarms_that_are_over_and_acknowledged():
    alarms = AlarmList(mock.Mock(), most_finished=2)
    for end_s, acknowledged in ((None, True), (9, False), (9, True), (9, True), (9, True)):
        alarms.add(design="a", start_s=0, priority="low", finding="", end_s=end_s, acknowledged=acknowledged)
    assert [each.number for each in alarms.alarms] == [1, 2, 4, 5]
