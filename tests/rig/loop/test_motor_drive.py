"""When the motor valves' lines are written, with mocks for the device and the valves."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from models.plant import NO_FAULTS
from rig import load_profile
from rig.errors import LinkError
from rig.faults.motors import Motors
from rig.link.device import Device
from rig.loop import motor_drive
from rig.loop.motor_drive import MotorDrive


def inputs(watchdog_tripped=False):
    return SimpleNamespace(watchdog_tripped=watchdog_tripped, motors={})


@pytest.fixture
def drive(monkeypatch):
    """Of motor valves in real time, which passes only while they are waited for."""
    now = SimpleNamespace(s=100.0)
    monkeypatch.setattr(motor_drive, "time", SimpleNamespace(monotonic=lambda: now.s))
    device = mock.Mock(Device, profile=load_profile("dts200-motor"), **{"read.return_value": inputs()})
    clock = mock.Mock(water_waits=False)
    clock.let_valves_move.side_effect = lambda wait_s, _: setattr(now, "s", now.s + wait_s)
    motors = mock.Mock(Motors, astray=[], jams=[], travelling=False)
    motors.steer.return_value = {"leak3": 1}
    made = MotorDrive(device, motors, mock.Mock(clock=clock), 5.0)
    return SimpleNamespace(made=made, device=device, motors=motors, clock=clock, now=now)


def test_no_motor_runs_blind(drive):
    drive.made.write([1.0, 2.0], NO_FAULTS, blind=True)
    drive.device.write.assert_called_once_with([1.0, 2.0], NO_FAULTS, {})
    drive.made.observe(None)
    assert drive.motors.lose_track.called and not drive.motors.observe.called


def test_lines_count_as_set_only_once_the_device_has_confirmed_them(drive):
    drive.device.write.side_effect = LinkError("lost")
    with pytest.raises(LinkError):
        drive.made.write([0.0, 0.0], NO_FAULTS)
    drive.made.halted(confirmed=False)
    assert drive.motors.lose_track.call_count == 2 and not drive.motors.note_lines.called
    drive.made.halted(confirmed=True)
    drive.made.begin(inputs())
    assert drive.motors.note_lines.call_args_list == [mock.call({})] * 2


def test_a_watchdog_is_cleared_once_and_only_for_a_valve_on_its_way(drive):
    drive.made.clear_the_way(inputs(watchdog_tripped=True))
    drive.motors.travelling = True
    drive.made.clear_the_way(inputs())
    assert not drive.device.arm.called
    drive.made.clear_the_way(inputs(watchdog_tripped=True))
    drive.made.clear_the_way(inputs())
    drive.device.arm.assert_called_once_with(patience_s=0.0)
    drive.motors.note_lines.assert_called_once_with({})
    assert drive.clock.announce.called


def test_a_valve_is_stopped_between_two_polls_when_it_is_due(drive):
    drive.motors.stop_in_s = 0.1
    drive.motors.observe.side_effect = lambda *_: setattr(drive.motors, "stop_in_s", np.inf)
    drive.made.stop_on_time()
    assert drive.now.s == pytest.approx(100.1) and drive.device.write.call_count == 1


@pytest.mark.parametrize("link_is_down", [False, True])
def test_an_exit_gives_up_on_a_valve_in_time_and_never_runs_a_pump(drive, link_is_down):
    drive.made.write([30.0, 10.0], NO_FAULTS)
    drive.made.halted(confirmed=True)
    drive.device.reset_mock()
    drive.motors.travelling = True
    drive.device.read.side_effect = LinkError("lost") if link_is_down else None
    drive.made.bring_back()
    profile = drive.device.profile
    longest_s = max(valve.travel_s for valve in profile.channels.motors.values())
    wanted_s = profile.watchdog.timeout_s if link_is_down else 1.5 * longest_s + 5
    assert drive.now.s - 100 == pytest.approx(wanted_s, abs=0.11) and drive.device.arm.called
    assert all(each.args[0] == [0, 0] for each in drive.device.write.call_args_list)
    assert (drive.motors.lose_track.call_count > 5) == link_is_down
