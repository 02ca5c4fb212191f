"""Each kind of fault: what it accepts, what it is called, and what it does to the readings and the commands."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from models import InputError
from models.plant import NO_FAULTS
from rig import load_profile
from rig.faults.base import leaks_in
from rig.faults.injector import Injector, valve_positions
from rig.faults.kinds import (
    FAULT_KINDS,
    PART_TITLES,
    VALVE_TITLES,
    FaultEntry,
    Leak,
    NoFault,
    ValveSetting,
    fault_kind,
    usual_fault,
)

PROFILE = load_profile()
LIMITS = [
    ("leak", "tank", 1, 3),
    ("leak", "opening", 0.0, 1.0),
    ("leak", "ramp_samples", 1, 1_000_000),
    ("leak", "cycle_samples", 2, 1_000_000),
    ("clog", "blockage", 0.0, 1.0),
    ("pump-loss", "pump", 1, 2),
    ("pump-stuck", "pump", 1, 2),
    ("pump-stuck", "flow_cm3s", 0.0, 1000.0),
    ("sensor-bias", "bias_cm", -30.0, 30.0),
    ("sensor-drift", "cm_per_min", -10.0, 10.0),
    ("sensor-gain", "gain", 0.0, 3.0),
    ("sensor-noise", "noise_cm", 0.0, 10.0),
    ("sensor-replay", "replay_samples", 1, 3600),
]


def usual(kind, place=-1, **fields):
    kind = fault_kind(kind)
    return kind(**usual_fault(kind, kind.PLACES[place]).described() | fields)


@pytest.mark.parametrize(("kind", "field", "least", "most"), LIMITS)
def test_a_field_takes_numbers_within_its_limits_and_nothing_else(kind, field, least, most):
    assert [getattr(usual(kind, **{field: each}), field) for each in (least, most)] == [least, most]
    for wrong in (least - 1, most + 1, str(most), True):
        with pytest.raises(InputError, match=field):
            usual(kind, **{field: wrong})


def test_a_leak_has_a_flow_or_an_opening():
    assert Leak.size_range("flow_cm3s") == (0, 1000) and Leak.size_range() == (0, 1)
    for fields in ({}, {"opening": 0.1, "flow_cm3s": 1}, {"flow_cm3s": "1"}):
        with pytest.raises(InputError, match="flow_cm3s"):
            Leak(tank=1, **fields)
    assert [(key, each.usual, each.size(25)) for key, each in Leak.sizings().items()] == [
        ("flow_cm3s", 10, 25),
        ("opening", 0.2, 0.25),
    ]


@pytest.mark.parametrize(
    ("kind", "parts", "text", "shown"),
    [
        ("leak", "leak1 leak2 leak3", "leak in tank 3, opening 0.2", "20 %"),
        ("clog", "clog13 clog32 clog20", "clogged outlet, blockage 0.3", "30 %"),
        ("pump-loss", "pump1 pump2", "weak pump 2, loss 0.3", "30 %"),
        ("pump-stuck", "pump1 pump2", "pump 2 stuck", None),
        ("sensor-bias", "sensor1 sensor2 sensor3", "bias on sensor 3, 2 cm", "2 cm"),
        ("sensor-drift", "sensor1 sensor2 sensor3", "drift on sensor 3, 0.5 cm/min", "0.5 cm/min"),
        ("sensor-gain", "sensor1 sensor2 sensor3", "gain error on sensor 3, gain 1.1", "1.1 ×"),
        ("sensor-freeze", "sensor1 sensor2 sensor3", "frozen sensor 3", None),
        ("sensor-noise", "sensor1 sensor2 sensor3", "noise on sensor 3, 0.5 cm", "0.5 cm"),
        ("sensor-replay", "sensor1 sensor2 sensor3", "replay of 30 samples on sensor 3", None),
    ],
)
def test_each_kind_has_its_places_its_words_and_its_usual_size(kind, parts, text, shown):
    faults = [usual_fault(FAULT_KINDS[kind], place) for place in FAULT_KINDS[kind].PLACES]
    assert [each.part for each in faults] == parts.split() and set(parts.split()) <= set(PART_TITLES)
    fault = faults[-1]
    assert str(fault) == text
    assert (fault.sizing and fault.sizing.text(fault.size)) == shown
    assert None not in fault.described().values()


def test_titles_say_the_shape_and_the_means():
    assert str(usual("clog", 0, shape="ramp")) == "clogged pipe 1-3 (ramp of 100), blockage 0.3"
    assert usual("leak", shape="intermittent").title == "leak in tank 3 (cycle of 40)"
    assert str(Leak(tank=1, flow_cm3s=4, by="software")) == "leak in tank 1, 4 cm³/s, in software"
    assert str(usual("pump-stuck", flow_cm3s=5)) == "pump 2 stuck at 5 cm³/s"
    everywhere = FAULT_KINDS["sensor-replay"]()
    assert str(everywhere).endswith("on all sensors") and everywhere.part is None
    assert [title[-1] for title in VALVE_TITLES[:3]] == ["1", "2", "3"]
    assert not NoFault().effect().any() and NoFault().part is None


@pytest.mark.parametrize(
    ("fault", "positions"),
    [
        (usual("leak", 1), [0, 0.2, 0, 0, 0, 0]),
        (usual("clog", 1), [0, 0, 0, 0, 0.3, 0]),
        (usual("leak", by="software"), [0] * 6),
        (ValveSetting(valve="leak3", position=0.4), [0, 0, 0.4, 0, 0, 0]),
        (ValveSetting(valve="clog13", position=0.4), [0, 0, 0, 0.4, 0, 0]),
        (ValveSetting(valve="clog20", position=0.4), [0, 0, 0, 0, 0, 0.4]),
    ],
)
def test_a_fault_moves_its_own_valve_and_never_past_its_end(fault, positions):
    assert valve_positions(PROFILE, fault.effect()) == pytest.approx(positions)
    assert valve_positions(PROFILE, 9 * fault.effect()) == pytest.approx(np.sign(positions))
    assert not isinstance(fault, ValveSetting) or fault.part == fault.valve


@pytest.mark.parametrize("fields", [{"opening": 0.2}, {"flow_cm3s": 0.2}, {"opening": 0.2, "by": "software"}])
def test_a_leak_is_known_as_one_however_it_is_made(fields):
    assert leaks_in(Leak(tank=2, **fields).effect()).tolist() == [0, 0.2, 0]


@pytest.mark.parametrize(
    ("fault", "levels", "flows"),
    [
        (usual("sensor-bias"), [40, 20, 32], [50, 10]),
        (usual("sensor-drift", 0), [40 + 0.5 * 12 * 10 / 60, 20, 30], [50, 10]),
        (usual("sensor-gain", 1), [40, 22, 30], [50, 10]),
        (usual("sensor-gain", 2), [40, 20, 33], [50, 10]),
        (usual("sensor-freeze"), [40, 20, 29], [50, 10]),
        (usual("pump-loss"), [40, 20, 30], [50, 7]),
        (usual("pump-loss", 0, shape="ramp", ramp_samples=24), [40, 20, 30], [42.5, 10]),
    ],
)
def test_what_a_fault_does_in_its_twelfth_sample_of_10_s(fault, levels, flows):
    injector = Injector(PROFILE, 10)
    injector.shown(np.array([39.0, 19, 29]), NoFault().effect())
    effect = fault.effect() * fault.strength(11, 10)
    assert injector.shown(np.array([40.0, 20, 30]), effect) == pytest.approx(levels)
    assert injector.sent(np.array([50.0, 10]), effect, NO_FAULTS) == pytest.approx(flows, abs=0.01)
    assert np.isnan(injector.shown(np.array([np.nan] * 3), effect)).all() and injector.remembered_samples == 2


def test_a_kind_may_be_typed_in_capitals_or_with_spaces_also_under_with():
    def spelt(entry):
        return TypeAdapter(FaultEntry).validate_python(entry)

    assert spelt({"kind": " Pump_Loss", "with": {"kind": "LEAK"}}) == {"kind": "pump-loss", "with": {"kind": "leak"}}
    assert spelt({"kind": "Odd", "with": [{"kind": "Sensor bias"}, 3]})["with"] == [{"kind": "sensor-bias"}, 3]
    for unknown in ("Odd", ["leak"]):
        with pytest.raises(InputError, match="must be one of leak, clog"):
            fault_kind(unknown)
