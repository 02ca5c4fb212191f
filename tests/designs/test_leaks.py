"""The `leak` scheme on imperfect apparatus: calibrated on healthy data, scored on other runs."""

import dataclasses

import pytest

from models import InputError
from rig import Campaign, Leak, Rig, design_detector, identify, load_profile, load_run, replay, tour
from rig.profiles.profile import NOISE_FAMILIES

TARGETS = {3: 1.5, 1: 4.0, 2: 4.0}


@pytest.fixture(scope="module")
def worn_tour(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worn")
    with Rig(profile="worn", speed="max", out=folder) as rig:
        tour(rig)
    return load_run(folder)


@pytest.mark.long
@pytest.mark.usefixtures("no_campaign_report")
def test_small_leaks_on_the_worn_rig(worn_tour):
    plant = load_profile("worn").true_plant
    depths = {1: 44.5, 2: 15.3, 3: plant.middle_level(44.5, 15.3)}
    faults = [
        {"kind": "leak", "tank": n, "opening": flow / plant.leak_flow(1, depths[n])} for n, flow in TARGETS.items()
    ]
    campaign = Campaign({"repeats": 50, "fault": faults}, "out", profile="worn", detectors=[design_detector(worn_tour)])
    for result, flow in zip(campaign.run_batch().results, TARGETS.values(), strict=True):
        assert result.far <= 0.05
        assert result.fdr >= 0.9
        assert result.right_tank >= 0.95
        assert result.flow_cm3s == pytest.approx(flow, rel=0.15)


@pytest.mark.long
def test_false_alarms_through_moves_and_noise_families(worn_tour):
    design = design_detector(worn_tour)
    with Rig(profile="worn", speed="max", detectors=[design]) as rig:
        for seed, family in enumerate(NOISE_FAMILIES, 100):
            rig.reset_emulator(seed, noise=family)
            rig.new_run(None)
            for setpoint in ((35, 25), (45, 15)):
                rig.set_setpoint(*setpoint)
                rig.run(100)
            assert rig.scores()[0].far <= 0.05, family


def test_the_outside_logs(shared):
    logs = shared / "logs"
    design = design_detector(logs / "healthy-tour.csv")
    for name in ("healthy-steady", "healthy-moves"):
        assert replay(logs / f"{name}.csv", [design]).scores[0].far <= 0.05
    for name, tank in (("leak-tank3-small", 3), ("leak-tank1", 1)):
        (score,) = replay(logs / f"{name}.csv", [design]).scores
        assert (score.fdr >= 0.9, score.right_tank >= 0.95, score.tank) == (True, True, tank)
        assert score.flow_cm3s == pytest.approx(TARGETS[tank], rel=0.15)


def test_two_sensors_use_a_matched_parity_residual(recorded):
    design = design_detector(recorded / "steady", sensors=["h1", "h3"])
    assert design.residual.kind == "parity"
    assert replay(recorded / "leak", [design]).scores[0].fdr > 0.85


def test_identify_recovers_the_worn_plant(worn_tour):
    profile, fit = identify(worn_tour)
    true = load_profile("worn").true_plant
    for name in ("a13", "a32", "a20", "pump_gain"):
        assert getattr(profile.plant, name) == pytest.approx(getattr(true, name), rel=0.04)
    assert max(fit.error_after_cm3s) < max(fit.error_before_cm3s) / 5
    assert not fit.warnings


def test_a_steady_run_leaves_parameters_near_nominal_and_says_what_would_help(cli, recorded):
    result = cli("identify", recorded / "steady", "--out", "fitted.toml")
    assert "not determined" in result.out
    assert "would help most" in result.out
    assert "one set point only" in result.err
    plant = load_profile("fitted.toml").plant
    assert [*plant.pump_curvature, *plant.pump_gain] == pytest.approx([0, 0, 1, 1], abs=0.02)


@pytest.mark.parametrize("mistake", ["swapped", "clock"])
def test_identify_suspects_the_log(worn_tour, mistake):
    changes = {
        "swapped": {"levels": worn_tour.levels[:, [0, 2, 1]]},
        "clock": {"info": worn_tour.info.model_copy(update={"period_s": 15.0})},
    }
    try:
        said = " ".join(identify(dataclasses.replace(worn_tour, **changes[mistake]))[1].warnings)
    except InputError as error:
        said = str(error)
    assert mistake in said


def test_empty_or_level_tanks_are_no_leak(worn_tour):
    with Rig("emulator://?seed=3&start=empty", "worn", speed="max", detectors=[design_detector(worn_tour)]) as rig:
        rig.run(100)
        for flows in ((0, 0), (30, 30)):
            rig.set_flows(*flows)
            rig.run(200)
        assert rig.scores()[0].far <= 0.05
        rig.inject(Leak(tank=3, opening=1))
        rig.run(60)
        assert rig.scores()[0].fdr > 0.9
