"""Searches for the smallest leak on emulated rigs whose water is kept, against large batches."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks import healthy
from benchmarks.rough import TOUR_S, WINDOW, unit
from benchmarks.tools import Table, Target, percent
from designs import Design, load_design
from designs.recipe import Recipe
from models.fitting import identify_plant
from rig import Campaign, Profile, Rig, design_detector, identify, load_profile, tour
from rig.profiles.storage import revised

LEAK = {"kind": "leak", "tank": 3}
WITHIN_S = 120
BETWEEN = (0.2, 15.0)
UNITS = range(301, 310)  # the method was chosen on `dts200` with other seeds, and on units 0 to 2
SEARCHES_A_UNIT = 20
MOST_MINUTES = 50


class Found(NamedTuple):
    """a90 and its bound are shares of the true a90."""

    a90: float
    bound: float
    minutes: float
    foreseen: float
    by_signal: bool
    seconds: float


def commissioned(number: int = 0) -> tuple[Profile, Design]:
    """Return a unit's fitted profile and its `leak` design, at a period of 1 s."""
    profile = unit(number)
    (toured,) = healthy.toured(profile, [1000 * number], TOUR_S)
    fitted = revised(profile, plant=identify_plant([toured], profile.plant, ["tour"]).plant.model_dump())
    return fitted, healthy.trained(toured, Recipe(window=WINDOW), profile=profile)


def through_modbus(number: int) -> tuple[Profile, Design]:
    """Return the same from a tour through Modbus, with the window that the data choose."""
    profile = revised(load_profile("rough"), emulator={"unit": number})
    with Rig(f"emulator://?seed={number}", profile, speed="max", out=f"tour-{number}", quiet=True) as rig:
        tour(rig, round(2 * TOUR_S / rig.period_s))
    return identify(f"tour-{number}")[0], design_detector(f"tour-{number}")


def search_plan(tank: int, seed: int) -> dict[str, Any]:
    fault = LEAK | {"tank": tank, "by": "software"}
    return {"within_s": WITHIN_S, "keep_plant": True, "seed": seed, "search": {"between": BETWEEN}, "fault": [fault]}


def true_a90(profile: Profile, design: Design, tank: int, around: float, repeats: int) -> float:
    """Read a90 off a batch's own shares of detections, with no curve fitted. Each trial has a plant of its own."""
    sizes = (around * np.geomspace(0.8, 1.25, 5)).round(3)
    fault = LEAK | {"tank": tank, "by": "software", "flow_cm3s": sizes.tolist()}
    plan = {"healthy_s": 120, "faulty_s": WITHIN_S, "repeats": repeats, "seed": 999, "fault": [fault]}
    folder = f"truth-{profile.name}-{profile.emulator.unit}"
    results = Campaign(plan, folder, profile=profile, detectors=[design]).run_batch(jobs=1).results
    rising = np.maximum.accumulate([each.pod or 0.0 for each in results]) + 1e-9 * np.arange(len(sizes))
    return float(np.interp(0.9, rising, sizes, np.nan, np.nan))


def searches(profile: Profile, design: Design, tank: int, seeds: range, repeats: int = 1000) -> list[Found]:
    found: list[Found] = []
    for seed in seeds:
        folder = f"{profile.name}-{profile.emulator.unit}-{seed}"
        campaign = Campaign(search_plan(tank, seed), folder, profile=profile, detectors=[design])
        began_at = time.monotonic()
        summary = campaign.run()
        (result,) = summary.searches
        hours = campaign.preview().expected_hours if seed == seeds[0] else found[0].foreseen / 60
        figures = result.a90 or np.nan, result.a90_95 or np.nan, summary.rig_time_s / 60, 60 * hours
        found.append(Found(*figures, result.method == "signal", time.monotonic() - began_at))
    true = true_a90(profile, design, tank, float(np.nanmedian([each.a90 for each in found])), repeats)
    return [each._replace(a90=each.a90 / true, bound=each.bound / true) for each in found]


def row(title: str, found: list[Found]) -> dict[str, str | Target]:
    a90, bound, minutes, foreseen, by_signal, _ = np.array(found, float).T
    within = float(np.mean(np.abs(a90 - 1) <= 0.15))
    covers = float(np.mean(bound >= 1))
    is_many = len(found) >= 200
    off = float(np.median(minutes / foreseen))
    return {
        "Searches": f"{len(found)}, {title}",
        "a90 over the truth: median (range)": f"{np.nanmedian(a90):.2f} ({np.nanmin(a90):.2f} to {np.nanmax(a90):.2f})",
        "Within 15 %": Target(percent(within), within >= 0.9 or not is_many),
        "The bound covers": Target(percent(covers), covers >= 0.93 or not is_many),
        "Bound over the truth": Target(f"{np.nanmedian(bound):.2f}", np.nanmedian(bound) < 1.25),
        "Kept their line": percent(float(by_signal.mean())),
        "Minutes: median (most)": Target(
            f"{np.median(minutes):.0f} ({minutes.max():.0f})", np.median(minutes) <= MOST_MINUTES
        ),
        "Over the dry run's": Target(f"{off:.2f}", 1 / 1.3 <= off <= 1.3),
    }


def measure(quick: bool) -> Iterator[Table]:
    seeds = range(100, 100 + (1 if quick else SEARCHES_A_UNIT))
    with mock.patch("rig.campaigns.report.files.write_campaign_report"):  # which would take most of the time
        plain = searches(load_profile("dts200"), load_design("leak"), 3, seeds, 30 if quick else 1000)
        if quick:
            yield [{"Rig minutes": f"{plain[0].minutes:.0f}"}]
            return
        rough = [each for n in UNITS for each in searches(*through_modbus(n), 1 + n % 3, seeds)]
    yield [row("dts200", plain), row("on rough units", rough), row("together", plain + rough)]
