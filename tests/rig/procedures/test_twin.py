import pytest
from benchmarks import healthy

from designs.apparatus import Apparatus
from rig import Campaign, Emulator, Rig, design_detector, identify, load_profile, tour
from rig.procedures.twin import emulator_section


def test_the_noise_of_a_rough_rig_is_measured():
    rough = load_profile("rough")
    data = healthy.healthy_series(1, 2000, profile=rough)
    hardware = Apparatus(kind="hardware", name="rough")
    found = emulator_section(rough, hardware, rough.true_plant, data)
    for key, share in (("level_noise_cm", 0.1), ("splash_cm", 0.15), ("pump_noise_cm3s", 0.35)):
        assert found[key] == pytest.approx(getattr(rough.emulator, key), rel=share)
    assert (found["plant"], found["sensor_ripple_cm"], found["unit"]) == (None, 0, 0)


@pytest.mark.usefixtures("no_campaign_report")
def test_a_batch_simulates_the_apparatus_that_was_fitted_and_not_the_profile_that_reached_it():
    with Emulator("rough") as device, Rig(device.url, "dts200", out="tour", speed="max") as rig:
        tour(rig, 400)
    profile, _ = identify("tour")
    campaign = Campaign({"repeats": 5}, "out", profile=profile, detectors=[design_detector("tour")])
    assert campaign.run_batch().designs[0].far < 0.05
    assert profile.true_plant == profile.plant
    assert profile.emulator.splash_cm > 0.1
