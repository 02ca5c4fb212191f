import pytest

from models import Plant
from rig import Campaign, design_detector
from rig.procedures.designing import design_warnings, open_runs

LEVELS_CM = {1: 45, 2: 15, 3: 30}


@pytest.mark.parametrize("data", ["steady", "tour"])
def test_the_stated_smallest_leak_is_found_once_the_controller_has_made_up_for_it(recorded, data):
    runs = open_runs(recorded / data)
    design = design_detector(runs, "leak")
    stated = {tank: flow for tank, flow in enumerate(design.smallest_leak_cm3s, 1) if flow}
    faults = [
        {"kind": "leak", "tank": tank, "opening": round(1.25 * flow / Plant().leak_flow(1, LEVELS_CM[tank]), 4)}
        for tank, flow in stated.items()
    ]
    plan = {"repeats": 4, "healthy_samples": 20, "faulty_samples": 300, "fault": faults}
    assert min(each.fdr for each in Campaign(plan, "c", detectors=[design]).run_batch(jobs=1).results) > 0.85
    warned = any("one operating point" in text for text in design_warnings(design, runs))
    assert (warned, len(stated) < 3) == (data == "steady",) * 2
