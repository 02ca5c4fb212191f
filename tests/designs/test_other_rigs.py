"""Rigs that are set up otherwise than the nominal one, from another simulator's logs and on the emulator."""

from pathlib import Path

import numpy as np
import pytest
from helpers import changed

from models import advance, linearise
from rig import Leak, Rig, design_detector, identify, import_log, replay
from rig.procedures.designing import design_warnings

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def leak_found(name, profile=None):
    healthy = import_log(INPUTS / f"{name}_healthy.csv")
    design = design_detector(healthy, profile=profile)
    assert not any("clock" in text or "drain" in text for text in design_warnings(design, [healthy], profile))
    (alarm,) = replay(INPUTS / f"{name}_leak.csv", [design]).alarms
    (found,) = alarm.candidates
    return found.fault, found.size


def test_wide_pipes_are_fitted_and_not_blamed_on_the_clock():
    assert leak_found("wide_pipes") == ("leak3", pytest.approx(100, rel=0.15))


@pytest.mark.parametrize(("name", "drains"), [("middle_drain", [0, 0, 0.6]), ("three_drains", [0.2, 0, 0.2])])
def test_drains_are_pointed_to_and_then_fitted(name, drains):
    warning = identify(INPUTS / f"{name}_healthy.csv")[1].warnings[0]
    assert warning.facts["drains"] == pytest.approx(drains, abs=0.04)
    profile = changed(plant={"drains": (0.1 * np.sign(drains)).tolist()})
    assert leak_found(name, profile) == ("leak3", pytest.approx(10, rel=0.15))
    assert identify(INPUTS / f"{name}_healthy.csv", profile)[0].plant.drains == pytest.approx(drains, abs=0.04)


def test_unequal_tanks_are_named():
    (warning,) = identify(INPUTS / "thin_middle_healthy.csv")[1].warnings
    assert warning.kind == "unequal-tanks"
    assert warning.facts["areas"] == pytest.approx([154, 154, 77], rel=0.05)


def test_a_rig_with_only_drains_runs_untripped_and_leaks_on_top():
    profile = changed(plant={"drains": (0.3, 0, 0.5), "outlet_shut": True}, controller={"setpoint_cm": (30, 25)})
    levels, flows = profile.plant.equilibrium(30, 25)
    assert profile.steady_flows(30, 25) == pytest.approx(flows)
    step = np.array([0.01, -0.02, 0.03])
    moved = advance(profile.plant, levels + step, flows, 5.0)[0] - levels
    assert linearise(profile.plant, levels, flows).A @ step == pytest.approx(moved, abs=1e-5)
    with Rig(profile=profile, speed="max") as rig:
        rig.run(100)
        assert rig.true_levels() == pytest.approx(levels, abs=0.4)
        rig.inject(Leak(tank=3, opening=0.2))
        rig.run(60)
        assert rig.true_levels()[2] < levels[2] - 1
