"""Each rule of the dry check, just on either side of its limit. The pumps' range is 100 cm³/s."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import changed

from rig import load_profile
from rig.safety.arithmetic import arithmetic_for
from rig.safety.dry import DryPumps

PROFILE = load_profile()
STEP_S = 0.25


def watch(pump, asked, given=0, level=45, gained=0, other=(40, 40), fitted=True, profile=PROFILE):
    """Return when the pump is found dry, and the trip. Each input is a number or a function of time."""
    balance = SimpleNamespace(
        ops=arithmetic_for(np.zeros(3)), elapsed_s=STEP_S, pipes=[20, 60], outlet_doubt_cm3s=50, fitted=fitted
    )
    check = DryPumps(profile)
    check.restart(balance)
    order = slice(None, None, 1 if pump == 1 else -1)
    for t in np.arange(STEP_S, 90, STEP_S).tolist():
        now = [each(t) if callable(each) else each for each in (asked, given, level, gained)]
        balance.pumps = balance.commands = [now[0], other[0]][order]
        balance.pumps_by_tank = [SimpleNamespace(value=flow) for flow in (now[1], other[1])][order]
        balance.levels = [*[now[2], 30][order], 30]
        balance.pipes_by_tank3 = [SimpleNamespace(value=20 + now[3]), SimpleNamespace(value=60)]
        if check.find(balance)[pump - 1]:
            return t, check.trip(balance, pump - 1)
    return None, None


def step(before, after, at_s=14):
    return lambda t: before if t < at_s else after


def falling(cms):
    return lambda t: 45 - cms * t


# A wide-open leak takes 13.3 cm³/s for each √cm.
PUMP_1 = {
    "a quarter of the flow is enough": ({"asked": 60, "given": 14, "level": 1}, {"given": 16}),
    "a tenth of the range is not judged": ({"asked": 11, "level": 0}, {"asked": 9}),
    "a leak and wear could hide the water": ({"asked": 60, "level": 9}, {"level": 11}),
    "only what is missing counts": ({"asked": 60, "given": 10, "level": 5.5}, {"level": 6}),
    "a level under zero leaks nothing": ({"asked": 11, "level": -1}, {"level": 1}),
    "the level falls under steady flows": ({"asked": 60, "level": falling(0.045)}, {"level": falling(0.035)}),
    "a trickle is not nothing": ({"asked": 60, "given": 4.5, "level": falling(0.1)}, {"given": 5.1}),
    "more is asked and nothing comes": ({"asked": step(40, 56)}, {"asked": step(40, 54)}),
    "a rise before the balance has settled": ({"asked": step(40, 60, 13)}, {"asked": step(40, 60, 11)}),
    "no more can be asked": ({"asked": step(90, 100), "level": falling(0.1)}, {"asked": step(90, 98)}),
    "the water turns up in tank 3": ({"asked": 60, "gained": 7.5, "level": falling(0.1)}, {"gained": 8.1}),
}
DRY, IDLE, WORKING = (40, 9), (9, 0), (40, 11)
PUMP_2 = {
    "pump 1 gives nothing either": ({"asked": step(40, 56), "other": DRY}, {"other": WORKING}),
    "pump 1 is idle": ({"asked": step(40, 56), "other": (11, 0)}, {"other": IDLE}),
    "both are dry, and too little more is asked": ({"asked": step(40, 56), "other": DRY}, {"asked": step(40, 54)}),
    "alone it must be asked for far more": ({"asked": step(40, 86)}, {"asked": step(40, 84)}),
    "it drains while both are dry": ({"asked": 40, "level": falling(0.1), "other": DRY}, {"other": WORKING}),
    "it drains while pump 1 is idle": ({"asked": 40, "level": falling(0.1), "other": IDLE}, {"level": 45}),
    "the outlet may swallow it all": ({"asked": step(40, 86), "level": 2.1}, {"level": 1.9}),
    "it must give less than pump 1 may": ({"asked": step(40, 100), "given": 3.8}, {"given": 4.2}),
    "more is missing than the pump has": ({"asked": 100, "given": -3, "level": 9}, {"given": -1}),
    "a leak and the outlet could take that": ({"asked": 100, "given": -5, "level": 16}, {"level": 18}),
    "more is missing than wear and the outlet take": ({"asked": 50, "given": -31, "level": 1}, {"given": -29}),
    "more is missing than a leak and the outlet take": ({"asked": 20, "given": -57, "level": 4}, {"given": -56}),
}


@pytest.mark.parametrize(("pump", "rule"), [(1, rule) for rule in PUMP_1] + [(2, rule) for rule in PUMP_2])
def test_each_rule_trips_after_35_s_on_one_side_of_its_limit_only(pump, rule):
    dry, change = (PUMP_1 | PUMP_2)[rule]
    assert watch(pump, **dry)[0] == 35
    assert watch(pump, **dry | change)[0] is None


@pytest.mark.parametrize(
    ("asked", "before", "unchanged", "changed_to"),
    [(100, 0, 2.9, 3.3), (step(40, 100), 0, 10, 10.8), (step(100, 60), 0, 2.9, 3.3), (100, 20, 8.5, 7)],
    ids=["more water", "more water as more is asked", "more water as less is asked", "a further loss"],
)
def test_a_change_in_the_flow_begins_the_wait_again(asked, before, unchanged, changed_to):
    assert watch(1, asked, step(before, unchanged), 0)[0] == 35
    assert watch(1, asked, step(before, changed_to), 0)[0] > 49


@pytest.mark.parametrize("flow", [{"given": step(0, 6)}, {"gained": step(3, 9)}])
def test_a_change_is_averaged_over_4_s(flow):
    assert watch(1, 100, level=0, **flow)[0] == pytest.approx(14 + 4 * np.log(2) + 35, abs=0.3)


def test_a_moment_of_water_begins_the_wait_again():
    assert watch(1, 60, lambda t: 30 * (t == 20), 0)[0] == 55


@pytest.mark.parametrize(
    ("other", "first"),
    [(DRY, "the reservoir is dry"), (WORKING, "pump 1 has failed"), (IDLE, "pump 1 has failed")],
)
def test_the_reservoir_is_blamed_first_if_the_other_pump_gives_nothing_too(other, first):
    _, trip = watch(1, 60, level=0, other=other)
    assert f"pump 1 runs, but tank 1 gains nothing from it: either {first}, or" in trip.seen
    assert trip.facts == {"pump": 1}


def test_a_leak_is_named_only_if_one_could_take_the_water():
    assert "leak valve is open" in watch(1, step(30, 60), 2, level=9.5)[1].seen
    assert "leak valve is open" not in watch(1, step(30, 60), 2, level=8.5)[1].seen


def test_the_outlet_is_named_only_for_pump_2_and_an_unfitted_model():
    def names_outlet(pump=2, fitted=False, **more):
        return "the outlet passes" in watch(pump, step(30, 90), fitted=fitted, **more)[1].seen

    assert names_outlet()
    assert not names_outlet(fitted=True) and not names_outlet(1)
    assert not names_outlet(
        profile=changed().model_copy(update={"plant": PROFILE.plant.model_copy(update={"outlet_shut": True})})
    )
