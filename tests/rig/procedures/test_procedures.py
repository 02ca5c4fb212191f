import numpy as np
import pytest
from helpers import Obliging, changed

from rig import Emulator, Event, LinkFaults, Rig, load_profile, save_profile
from rig.doctor.doctor import diagnose
from rig.procedures.calibration import PERIOD_S, calibrate
from rig.procedures.watchdog import try_watchdog, verdict


def levels(**fields):
    points = [[0, 0], [62, 62]] if fields.get("type") == "float32" else [[0, 0], [6200, 62]]
    step, first = 2 if fields.get("type") == "float32" else 1, fields.pop("address", 10)
    channel = {"table": "input", "type": "int16", "points": points} | fields
    return {"channels": {f"h{n + 1}": channel | {"address": first + step * n} for n in range(3)} | {"status": None}}


@pytest.mark.parametrize(
    ("device", "believed", "cause"),
    [
        ({"link": {"unit": 3}}, {}, "set link.unit = 3"),
        (levels(address=10), levels(address=11), "address base"),
        (levels(address=0), levels(address=30001), "manual notation"),
        (levels(type="float32", order="CDAB"), levels(type="float32"), 'order = "CDAB"'),
    ],
)
def test_doctor_names_the_cause(cli, device, believed, cause):
    save_profile(changed(**believed), "believed.toml")
    with Emulator(changed(**device), as_hardware=True) as emulator:
        result = diagnose(emulator.url, load_profile("believed.toml"))
        assert not any(emulator.outputs.values())
    assert not result.passed
    assert cause in " ".join(finding.text for finding in result.findings)


def test_doctor_sees_echo_framing_and_a_missing_watchdog(cli):
    with Emulator(listen="rtu+tcp://127.0.0.1:0", link_faults=LinkFaults(1.0, ["echo"])) as device:
        assert "echoes" in cli("doctor", "--port", device.url).out
    with Emulator(listen="rtu+tcp://127.0.0.1:0") as device:
        wrong = diagnose(device.url.removeprefix("rtu+"), changed(link={"timeout_s": 0.05}))
        assert "framing" in wrong.findings[0].text
    assert "no watchdog" in cli("doctor", "--port", "emulator", "--profile", "rs485-modules", status=1).out


@pytest.mark.parametrize("points", [[[0, 0], [10000, 100]], [[10000, 0], [0, 100]]], ids=["plain", "inverted"])
def test_the_watchdog_test_looks_at_the_water(points):
    profile = changed(channels={"u1": {"table": "holding", "address": 0, "points": points}}, watchdog={"timeout_s": 1})
    with Emulator(profile, empty=True) as device:
        result = try_watchdog(device.url, profile, Obliging())
        assert not any(device.outputs.values())
    assert ("DID NOT STOP" if points[0][0] else "The water stopped") in result.text


class Slipping(Obliging):
    """Mistypes the first high level."""

    slipped = False

    def number(self, text, suggested):
        slips, self.slipped = suggested > 20 and not self.slipped, self.slipped or suggested > 20
        return suggested - 10 * slips


def test_calibration_finds_the_true_levels_and_flows_despite_a_slip():
    with Rig(profile="worn", period_s=PERIOD_S, speed="max") as rig:
        rig.subscribe(lambda message: isinstance(message, Event) and message.kind == "prompt" and rig.confirm())
        profile = calibrate(rig, Slipping()).profile
    with Rig(profile=profile, speed="max") as rig:
        rig.run(200)
        samples = [(rig.run(1), rig.true_levels()) for _ in range(60)]
    assert np.mean([sample.levels - true for sample, true in samples], axis=0) == pytest.approx(0, abs=0.12)
    through = 0.5 * 0.42 * np.sqrt(2 * 981 * (samples[-1][1][0] - samples[-1][1][2]))
    assert np.mean([sample.flows[0] for sample, _ in samples]) == pytest.approx(through, rel=0.03)


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ((52, 12), (11, -28), "water stopped"),  # as `rough` gives them: its outlet takes far more than the model's
        ((51, 13), (62, 10), "DID NOT STOP"),
        ((51, 26), (11, 23), "DID NOT STOP"),
        ((52, -25), (11, -28), "No verdict"),
    ],
)
def test_the_watchdog_test_is_not_misled_by_the_outlet(before, after, words):
    result = verdict(np.array(before), np.array(after), np.array([60, 60]))
    assert (words in result.text, result.passed) == (True, words == "water stopped")
