import pytest
from helpers import unprotected

from rig import Emulator, Event, Rig, TripError, tour

PROFILE = unprotected()


def heard_of_rising(rig):
    events = []
    rig.subscribe(lambda m: isinstance(m, Event) and m.data.get("about") == "rising" and events.append(m))
    return events


@pytest.mark.parametrize("flows", [(100, 100), (62, 12)])
def test_a_warning_gives_the_seconds_left_before_the_level_trip(flows):
    with Emulator(PROFILE) as device, Rig(device.url, PROFILE, speed="max", period_s=0.5) as rig:
        rig.allow_unsafe_watchdog = True
        events = heard_of_rising(rig)
        rig.set_flows(*flows)
        with pytest.raises(TripError, match=f"the pumps were held at {flows[0]} and {flows[1]} cm³/s"):
            rig.run()
        tripped_at_s = rig.alarms[-1].start_s
    first = events[0]
    assert first.kind == "warning"
    assert tripped_at_s - first.t > 15
    assert first.data["seconds_left"] == pytest.approx(tripped_at_s - first.t, rel=0.35)
    assert events[-1].kind == "safe"


def test_it_is_called_off_when_the_level_falls_again():
    with Rig(speed="max", period_s=1) as rig:
        events = heard_of_rising(rig)
        rig.set_flows(100, 100)
        rig.run(until=lambda _: bool(events))
        rig.set_setpoint(45, 15)
        rig.set_flows(10, 10)
        rig.run(30)
        assert [event.kind for event in events] == ["warning", "safe"]


@pytest.mark.parametrize("profile", ["dts200", "rough"])
def test_a_fill_and_a_tour_give_no_such_warning(profile):
    with Rig("emulator://?start=empty", profile, speed="max") as rig:
        events = heard_of_rising(rig)
        tour(rig, 640)
    assert not events
