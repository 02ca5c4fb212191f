"""The leaks that `rough-valves` really makes, before and after `calibrate --valves` with its unfitted profile."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.tools import Table, Target
from models.base import Array
from models.plant import VALVE_NAMES
from rig import Leak, Profile, Rig, load_profile, measure_valves
from rig.faults.checks import SIZE_TOLERANCE
from rig.profiles.storage import revised
from rig.profiles.valves import curve_of

FLOWS_CM3S = (5.0, 7.0, 10.0, 20.0, 40.0)


def size_errors(profile: Profile, tanks: Sequence[int]) -> Array:
    """(tanks, flows): what leaves at the opening that the motor reaches, as a share of what was asked, less 1."""
    errors = np.zeros((len(tanks), len(FLOWS_CM3S)))
    with Rig("emulator://", profile, speed="max") as rig:
        for row, tank in enumerate(tanks):
            curve = curve_of(profile.true_valves, tank - 1)
            assert curve is not None
            for column, flow in enumerate(FLOWS_CM3S):
                rig.run(20)
                level_cm = rig.true_levels()[tank - 1]
                rig.inject(Leak(tank=tank, flow_cm3s=flow))
                opening = rig.run(until=lambda sample: sample.fault).leaks[tank - 1]
                errors[row, column] = curve.flow_cm3s(opening) * np.sqrt(level_cm / curve.head_cm) / flow - 1
                rig.clear_faults()
                rig.run(until=lambda sample: not sample.fault)
    return errors


def measure(quick: bool, units: range = range(1, 21)) -> Iterator[Table]:
    tanks = (3,) if quick else (1, 2, 3)
    names = [VALVE_NAMES[tank - 1] for tank in tanks]
    crude = load_profile("rough-valves")
    if quick:  # motors take long to emulate
        crude = revised(load_profile("rough"), emulator={"valves": crude.true_valves})
    errors = []
    smallest = []
    minutes = []
    for number in units[: 1 if quick else None]:
        profile = revised(crude, emulator={"unit": number})
        with Rig(f"emulator://?seed={number}", profile, speed="max") as rig:
            result = measure_valves(rig, names)
        minutes.append(rig.samples * rig.period_s / 60 / len(names))
        smallest.append([result.curves[name].smallest_cm3s for name in names])
        # With its limit lifted, so that a leak which would be refused still counts.
        lifted = {name: curve.model_dump() | {"smallest_cm3s": 0} for name, curve in result.curves.items()}
        errors.append(size_errors(revised(profile, valves=lifted), tanks))
    assumed = size_errors(crude, tanks)
    rows: list[dict[str, str | Target]] = []
    for index, tank in enumerate(tanks):
        row: dict[str, str | Target] = {"Tank": str(tank), "Unmeasured, at 10 cm³/s": f"{assumed[index, 2]:+.0%}"}
        for flow, found in zip(FLOWS_CM3S, np.array(errors)[:, index].T, strict=True):
            worst = found[np.abs(found).argmax()]
            text = f"{np.median(found):+.0%}, {worst:+.0%}"
            row[f"{flow:g} cm³/s: median, worst"] = Target(text, abs(worst) <= SIZE_TOLERANCE)
        stated = np.array(smallest)[:, index]
        row["Stated smallest: median, most"] = f"{np.median(stated):.1f}, {stated.max():.1f}"
        rows.append(row | {"Minutes a valve": f"{np.median(minutes):.1f}"})
    yield rows
