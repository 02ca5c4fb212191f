"""Each change of the rig's state, and what it asks of the parts around it, which are mocks here."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from helpers import changed

from models.plant import NO_FAULTS
from rig import TripError, load_profile
from rig.errors import ApparatusError
from rig.faults.motors import Motors
from rig.link.device import EXIT_PATIENCE_S, OFF_PATIENCE_S, Device
from rig.loop import supervisor as supervisor_module
from rig.loop.guardian import Guardian
from rig.loop.link_health import LinkHealth
from rig.loop.motor_drive import MotorDrive
from rig.loop.phases import Phase
from rig.loop.pumps import Steering
from rig.loop.supervisor import Supervisor
from rig.safety import trips

PROFILE = load_profile()
LEVELS, FLOWS = PROFILE.plant.equilibrium(45, 15)
ASTRAY = ["the outlet valve is open"]


def inputs(h1=45.0, **flags):
    usual = {"open_interlocks": (), "cut_off": False, "watchdog_tripped": False, "motors": {}}
    return SimpleNamespace(levels=np.array([h1, *LEVELS[1:]]), **usual | flags)


class Bench:
    """A supervisor of real hardware. `told` has each event as its kind, or as its kind and what it is about."""

    def __init__(self, profile, latched):
        self.told = []
        self.device = mock.Mock(Device, profile=profile, link=None, **{"arm.return_value": inputs()})
        self.guardian = mock.Mock(Guardian, **{"take_back.return_value": None})
        self.latch = mock.Mock(**{"reason.return_value": latched})
        self.link = mock.Mock(LinkHealth, unconfirmed=[], **{"silence.return_value": None})
        self.drive = mock.Mock(MotorDrive)
        self.exchange = mock.Mock(link=self.link, drive=self.drive, elapsed_s=1.0, flow_shares=NO_FAULTS)
        self.exchange.take_trip.return_value = None
        self.clock = self.exchange.time.clock
        self.steering = mock.Mock(Steering, sent=FLOWS)
        self.steering.circumstances.return_value = []
        self.steering.drop_manual_flows.return_value = False
        self.motors = mock.Mock(Motors, astray=[], jams=[], travelling=False)
        self.schedule = mock.Mock(motors=self.motors, prompt=None, left_turned=[], valves=NO_FAULTS)
        self.recorder = mock.Mock(report=self._report, **{"log_failure.return_value": None})
        pool = mock.Mock(**{"worker.return_value.submit": lambda work: work()})
        connection = mock.Mock(device=self.device, guardian=self.guardian, latch=self.latch, controls=None)
        self.supervisor = Supervisor(connection, self.exchange, self.steering, self.schedule, self.recorder, pool)

    def _report(self, kind, text, about=None, **facts):
        self.told.append(f"{kind} {about}" if about else kind)

    def flood(self):
        """Let tank 1 rise with the pumps off."""
        for h1 in np.arange(46.0, 54):
            self.supervisor.check(inputs(h1))
        assert self.supervisor.flood.danger


@pytest.fixture
def awake(monkeypatch):
    keeper = mock.Mock(supervisor_module.KeepAwake)
    monkeypatch.setattr(supervisor_module, "KeepAwake", lambda: keeper)
    return keeper


@pytest.fixture
def bench(monkeypatch, awake):
    def make(profile=PROFILE, latched=None, found_on=None, started=True):
        monkeypatch.setattr(supervisor_module, "outputs_not_off", lambda *_: found_on or {})
        made = Bench(profile, latched)
        if started:
            made.supervisor.start()
        return made

    return make


def test_a_trip_is_latched_once_the_outputs_are_off_and_until_it_is_acknowledged(bench):
    rig = bench()
    rig.link.turn_off.side_effect = lambda _: rig.latch.set.assert_not_called()
    rig.supervisor.check(inputs(cut_off=True))
    rig.link.turn_off.assert_called_once_with(OFF_PATIENCE_S)
    rig.link.tell_unconfirmed.assert_called_once()
    rig.latch.set.assert_called_once_with(str(trips.CUT_OFF))
    assert rig.supervisor.interrupted and rig.supervisor.halts == 1 and not rig.latch.clear.called
    rig.supervisor.acknowledge()
    assert rig.latch.clear.called and rig.told == ["start", "trip", "acknowledge"]


def test_a_trip_from_before_the_connection_stands_as_an_alarm(bench):
    rig = bench(latched="too full", started=False)
    assert rig.supervisor.trip == trips.latched("too full")
    rig.recorder.detection.alarms.hear.assert_called_once_with("trip", "too full", 0.0)
    with pytest.raises(TripError, match="too full"):
        rig.supervisor.check_start(allow_unsafe_watchdog=False)
    assert not bench(started=False).recorder.detection.alarms.hear.called


def test_a_rig_that_only_listens_writes_nothing_and_warns_of_outputs_that_are_on(bench):
    rig = bench(found_on={"u1": 30.0}, started=False)
    rig.supervisor.check(inputs())
    assert rig.supervisor.write() is False and not rig.guardian.is_driving() and not rig.supervisor.interrupted
    rig.supervisor.shut_down()
    assert rig.told == ["warning outputs"]
    assert not (rig.exchange.write.called or rig.link.turn_off.called or rig.drive.observe.called)


def test_nothing_is_armed_unless_the_guardian_watches(bench):
    rig = bench(started=False)
    rig.guardian.check_watching.side_effect = ApparatusError("gone")
    with pytest.raises(ApparatusError):
        rig.supervisor.start()
    assert not rig.device.arm.called


def test_the_guardian_is_needed_while_anything_may_be_on(bench):
    rig = bench()
    during_halt = []
    rig.link.turn_off.side_effect = lambda _: during_halt.append(rig.guardian.is_driving())
    assert rig.guardian.is_driving()
    rig.supervisor.stop("asked")
    assert during_halt == [True] and not rig.guardian.is_driving()
    for owner, name in ((rig.link, "unconfirmed"), (rig.motors, "astray"), (rig.supervisor.flood, "danger")):
        with mock.patch.object(owner, name, ["something"]):
            assert rig.guardian.is_driving()
    never_started = bench(started=False)
    never_started.motors.astray = ASTRAY
    assert not never_started.guardian.is_driving()


@pytest.mark.parametrize(
    "act",
    [lambda s: s.stop("asked"), lambda s: s.check(inputs()), Supervisor.write, Supervisor.shut_down],
    ids=["stop", "check", "write", "exit"],
)
@pytest.mark.parametrize(("silence", "kind"), [(None, "silence"), (trips.stalled, "silence"), (trips.slept, "sleep")])
def test_a_guardian_that_has_acted_is_heeded_at_every_step(bench, act, silence, kind):
    rig = bench()
    rig.guardian.take_back.side_effect = [trips.fell_silent(2), None]
    rig.link.silence.return_value = silence and silence(9, 2)
    act(rig.supervisor)
    assert rig.supervisor.trip.kind == kind


def test_the_computer_is_kept_awake_only_while_the_rig_runs(bench, awake):
    rig = bench()
    assert awake.hold.called and not awake.release.called
    rig.supervisor.stop("asked")
    assert awake.release.called


def test_a_second_start_keeps_the_clock_and_forgets_the_water_and_the_flood(bench):
    rig = bench()
    rig.supervisor.check(inputs())
    rig.supervisor.stop("asked")
    rig.flood()
    rig.supervisor.start()
    assert rig.told[-2:] == ["safe water", "start"] and not rig.supervisor.flood.danger
    rig.supervisor.check(inputs(59.0))
    assert "it was that full before Start" in rig.supervisor.reason
    counts = [each.call_count for each in (rig.clock.begin_sampling, rig.clock.announce, rig.link.note_started)]
    assert counts == [1, 2, 2] and rig.drive.begin.call_count == 2


def test_the_first_stop_keeps_other_bits_and_warns_if_raw_zero_is_not_off(bench):
    offset = {"u1": PROFILE.channels.u1.model_dump() | {"points": [[5000, 0], [0, 100]]}}
    rig = bench(changed(watchdog={"on_expiry": "raw-zero"}, channels=offset), started=False)
    rig.supervisor.stop("asked")
    rig.supervisor.stop("asked")
    rig.device.adopt_shared_registers.assert_called_once_with(attempts=1)
    assert rig.told == ["warning leaving", "stop"] and rig.link.turn_off.call_count == 2
    assert not rig.drive.halted.called


def test_a_blind_loop_feeds_no_watchdog_but_a_stopped_one_still_writes_off(bench):
    rig = bench()
    rig.exchange.inputs = None
    assert rig.supervisor.write() is False and not rig.exchange.write.called
    rig.supervisor.stop("asked")
    assert rig.supervisor.write() and rig.exchange.write.call_args.args[0] is Phase.STOPPED


def test_a_write_that_fails_for_too_long_trips_at_once(bench):
    rig = bench()
    rig.exchange.write.return_value = False
    rig.exchange.take_trip.return_value = trips.link_down(3, 2)
    rig.supervisor.write()
    assert rig.supervisor.trip.kind == "link"


def test_an_expired_watchdog_is_cleared_only_to_let_a_flood_out(bench):
    rig = bench()
    rig.supervisor.stop("asked")
    rig.device.arm.reset_mock()
    rig.supervisor.check(inputs(watchdog_tripped=True))
    rig.flood()
    assert not rig.device.arm.called
    rig.supervisor.check(inputs(54.0, watchdog_tripped=True))
    rig.device.arm.assert_called_once_with(patience_s=0.0)
    rig.supervisor.write()
    assert rig.exchange.write.call_args.args[2][:3] == [1, 1, 1]


@pytest.mark.parametrize("water_waits", [True, False])
def test_an_exit_after_a_high_trip_watches_for_a_pump_that_is_stuck_on(bench, monkeypatch, water_waits):
    rig, waits = bench(), []
    monkeypatch.setattr(supervisor_module, "time", SimpleNamespace(sleep=waits.append))
    rig.clock.water_waits = water_waits
    rig.supervisor.check(inputs(58.5))
    rig.exchange.read.side_effect = map(inputs, np.arange(59, 99, 0.5))
    rig.supervisor.shut_down()
    polls = rig.exchange.read.call_count
    assert rig.told[-2:] == ["danger water"] * 2 and waits == [PROFILE.link.poll_s] * polls * (not water_waits)
    assert rig.exchange.write.call_count == rig.recorder.deliver.call_count == polls == 12


def test_a_jam_trips_and_a_valve_that_cannot_return_is_told_once_for_each_halt(bench):
    rig = bench()
    rig.supervisor.check(reading := inputs())
    rig.drive.observe.assert_called_once_with(reading)
    assert not rig.drive.clear_the_way.called
    rig.motors.jams, rig.motors.astray = ["it is jammed"], ASTRAY
    for _ in range(3):
        rig.supervisor.check(inputs())
    assert rig.supervisor.trip.kind == "jam" and rig.told == ["start", "trip", "danger valves"]
    rig.drive.halted.assert_called_once_with(confirmed=True)
    rig.supervisor.stop("asked")
    rig.supervisor.check(inputs())
    assert rig.told.count("danger valves") == 2


@pytest.mark.parametrize("unconfirmed", [[], ["u1"]])
def test_an_exit_brings_the_valves_back_if_it_can_and_ends_with_everything_off(bench, unconfirmed):
    rig = bench()
    rig.link.unconfirmed, rig.motors.astray, rig.schedule.left_turned = unconfirmed, ASTRAY, ["a valve is open"]
    rig.supervisor.shut_down()
    patience_s = [each.args[0] for each in rig.link.turn_off.call_args_list]
    assert patience_s == ([0.0] if unconfirmed else [EXIT_PATIENCE_S, OFF_PATIENCE_S])
    assert rig.drive.bring_back.called != bool(unconfirmed) and rig.link.tell_unconfirmed.call_count == len(patience_s)
    assert rig.told[1:] == ["danger valves", "warning hand-valves"] and rig.supervisor.astray == ASTRAY
    assert rig.exchange.sensing.tell_counts.called and rig.exchange.leave_emulator.called


def test_water_that_was_put_elsewhere_is_no_flood(bench):
    rig = bench()
    rig.supervisor.stop("asked")
    rig.flood()
    rig.supervisor.forget_the_water()
    assert not rig.supervisor.flood.danger and not rig.supervisor.interrupted
