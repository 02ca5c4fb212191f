import dataclasses
import json

import numpy as np
import pytest
from benchmarks.healthy import healthy_series, trained
from helpers import changed

from designs import SCHEMES, load_design
from designs.audit import assumption_checks, audit_detector
from designs.design import STORED
from designs.general.checks import unimodality_check
from designs.recipe import Recipe


def failures(design, series):
    return {check.name.split(" (")[0] for check in assumption_checks(design, [series]) if not check.passed}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_stored_guarantees_are_recomputed(scheme):
    assert audit_detector(load_design(scheme)).passed == (scheme != "GLRT")


@pytest.mark.parametrize("scheme", ["leak", "DR1-B-alpha"])
def test_healthy_runs_pass_and_doubled_noise_fails(scheme):
    design, loud = load_design(scheme), changed(emulator={"level_noise_cm": 0.1, "pump_noise_cm3s": 1.0})
    assert sum(bool(failures(design, series)) for series in healthy_series(60, 1000)) <= 3
    assert all("second moment" in failures(design, series) for series in healthy_series(10, 1000, profile=loud))


def test_an_offset_and_outliers_are_named():
    (series,) = healthy_series(1, 2000)
    assert "mean offset" in failures(load_design("leak"), dataclasses.replace(series, flows=series.flows + 1))
    series.levels[::20, 0] += 1.5
    assert "support" in failures(load_design("DR1-B"), series)


def test_two_peaks_are_not_unimodal():
    random = np.random.default_rng(0)
    assert unimodality_check(random.normal(size=300) ** 2, 1, 0.01).passed
    assert not unimodality_check(random.normal(1, 0.2, 300) ** 2, 1, 0.01).passed


def test_a_tampered_file_fails_the_audit(cli, tmp_path):
    content = json.loads((STORED / "DR1-U-alpha.json").read_text())
    content["statistics"][0]["P"] = (1.1 * np.array(content["statistics"][0]["P"])).tolist()
    (tmp_path / "bold.json").write_text(json.dumps(content))
    assert "ABOVE" in cli("audit", "bold.json", status=1).out
    assert cli("audit", "DR1-U-alpha", "--json").json["passed"]


@pytest.mark.parametrize("scheme", ["leak", "DR1-B-alpha"])
def test_limits_do_not_come_from_the_data_and_alarms_are_counted(scheme):
    design, loud = load_design(scheme), changed(emulator={"level_noise_cm": 0.12, "pump_noise_cm3s": 1.2})
    runs = [*healthy_series(1, 200), *healthy_series(20, 200, profile=loud)]
    audits = [{check.name: check for check in assumption_checks(design, [series])} for series in runs]
    assert len({tuple(round(c.limit, 9) for c in each.values() if "moment" in c.name) for each in audits}) == 1
    assert not any(all(check.passed for check in each.values()) for each in audits[1:])
    spiked = runs[0]
    spiked.levels[100::15, 2] += 3
    alarms = assumption_checks(design, [spiked])[0]
    assert alarms.value == np.mean(design.verdicts(spiked.levels, spiked.flows).J > 1) > 0.05
    assert (alarms.name, alarms.passed) == ("false alarms", False)


def test_the_margin_on_gamma2_covers_the_error_of_a_short_training():
    fresh, understated = healthy_series(4, 1000, seed=100), []
    for series in healthy_series(10, 400):
        design = trained(series, Recipe("DR1-U"))
        (statistic,) = design.statistics
        xi = design.generator.samples(fresh)
        understated.append(np.mean((xi @ np.array(statistic.P).T) ** 2, axis=0).sum() > design.far_limit)
    assert np.mean(understated) <= 0.1
