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


class Sag:
    window = 3

    def residual(self, levels, flows):
        return (levels[..., 2] - levels[..., :2].mean(axis=-1)).mean(axis=-1)


@pytest.mark.usefixtures("no_campaign_report")
@pytest.mark.parametrize("scheme", ["DR1-U-alpha", "leak"])
def test_it_is_true_for_a_residual_that_follows_the_levels(steady, scheme):
    design = design_detector(steady, scheme, residual=Sag())
    assert design.smallest_leak_cm3s[:2] == (None, None)
    stated = design.smallest_leak_cm3s[2] / Plant().leak_flow(1, LEVELS_CM[3])
    fault = {"kind": "leak", "tank": 3, "opening": [0.7 * stated, 1.2 * stated]}
    plan = {"repeats": 4, "healthy_samples": 20, "faulty_samples": 400, "fault": [fault]}
    under, over = Campaign(plan, "c", detectors=[design]).run_batch(jobs=1).results
    assert under.fdr < 0.8 < 0.9 < over.fdr
