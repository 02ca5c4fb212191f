import numpy as np
import pytest
from helpers import unprotected

from rig import Emulator, Event, Rig, TripError, tour
from rig.safety.rising import RisingWatch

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


def watched(readings, seconds):
    told = []
    watch = RisingWatch(PROFILE, lambda kind, text, **facts: told.append({"t": t, "kind": kind} | facts))
    for t in np.arange(0, seconds, 0.05).tolist():
        watch.observe(np.array(readings(t), float), 0.05)
    return watch, told


@pytest.mark.parametrize(("rate_cms", "from_cm"), [(0.2, 58 - 30 * 0.2), (0.6, 0.8 * 58), (0.02, 0.965 * 58)])
def test_it_warns_30_s_ahead_but_not_low_down_and_always_near_the_limit(rate_cms, from_cm):
    _, told = watched(lambda t: (20, 44 + rate_cms * t, 20), 13.9 / rate_cms)
    assert from_cm <= 44 + rate_cms * told[0]["t"] <= from_cm + 0.6
    for each in told:
        assert each["tank"] == 2 and each["seconds_left"] == pytest.approx(14 / rate_cms - each["t"], rel=0.05, abs=0.1)
    left_s = np.array([each["seconds_left"] for each in told])
    assert len(told) > 1 and (left_s[1:] <= left_s[:-1] / 2 + 0.05).all() and left_s[1] > left_s[0] / 4


def test_a_rise_is_marked_at_each_hundredth_of_the_limit_once_it_is_smoothed():
    assert watched(lambda t: (56 + 0.1 * t, 0, 0), 9)[1][0]["t"] == pytest.approx(5.8 + 1, abs=0.11)


def test_it_is_called_off_after_two_still_minutes_and_only_when_every_tank_is_still():
    watch, told = watched(lambda t: (56 + min(0.1 * t, 0.7), 56 + min(0.02 * t, 0.7), 0), 200)
    assert [each["kind"] for each in told] == ["warning", "warning", "safe"]
    assert told[2]["t"] - told[1]["t"] == pytest.approx(120, abs=0.11)
    watch, told = watched(lambda t: (56 + 0.1 * t, 0, 0), 9)
    watch.restart()
    assert told[-1]["kind"] == "safe"
