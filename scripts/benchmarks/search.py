"""Searches of 30 trials for the smallest leak in tank 3 of `rough`, with the plant kept, against a large batch."""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks import healthy
from benchmarks.rough import TOUR_S, WINDOW, unit
from benchmarks.tools import Table, Target, percent
from designs import Design
from designs.recipe import Recipe
from models.base import Array
from models.fitting import identify_plant
from rig import Campaign, Profile
from rig.campaigns.analysis.curves import NEXT_QUANTILES
from rig.campaigns.analysis.detection import Chance, ages, chance_alarms, decided_after, raised_after, stretch_samples
from rig.campaigns.analysis.hit_miss import Posterior, Tried
from rig.campaigns.backends.openings import audit_samples
from rig.campaigns.backends.recovery import Recovery, long_block_samples
from rig.campaigns.experiment import Experiment
from rig.campaigns.plan import load_plan
from rig.emulator.physics import Physics, emulated
from rig.faults.injector import onset_scales
from rig.loop.controller import PIController
from rig.profiles.storage import revised

LEAK = {"kind": "leak", "tank": 3}
WITHIN_S = 120
BETWEEN = (0.2, 15.0)
SEARCHES = 200
THROUGH_MODBUS = 4
MOST_HOURS = {"valve": 2.0, "software": 1.5}


class Found(NamedTuple):
    a90: float
    bound: float
    hours: float


def commissioned(number: int = 0) -> tuple[Profile, Design]:
    profile = unit(number)
    (tour,) = healthy.toured(profile, [1000 * number], TOUR_S)
    fitted = revised(profile, plant=identify_plant([tour], profile.plant, ["tour"]).plant.model_dump())
    return fitted, healthy.trained(tour, Recipe(window=WINDOW), profile=profile)


def search_plan(trials: int, by: str = "valve", seed: int = 1) -> dict[str, Any]:
    search = {"between": BETWEEN, "most_trials": trials}
    return {"within_s": WITHIN_S, "keep_plant": True, "seed": seed, "search": search, "fault": [LEAK | {"by": by}]}


def true_a90(profile: Profile, design: Design, around: float, repeats: int) -> float:
    """Read off a batch's own shares of detections, with no curve fitted."""
    sizes = (around * np.geomspace(0.7, 1.4, 9)).round(3)
    plan = {"healthy_s": 300, "faulty_s": WITHIN_S, "repeats": repeats, "fault": [LEAK | {"flow_cm3s": sizes.tolist()}]}
    results = Campaign(plan, "truth", profile=profile, detectors=[design]).run_batch(jobs=1).results
    rising = np.maximum.accumulate([each.pod or 0.0 for each in results]) + 1e-9 * np.arange(len(sizes))
    return float(np.interp(0.9, rising, sizes))


def _one_search(experiment: Experiment, seed: int) -> Generator[float, tuple[Array, bool], Found]:
    """The steps of a campaign on a rig. It gives the leak's flow for each period, and is sent the next sample."""
    plan = experiment.plan
    within = experiment.within_samples
    on_delay = experiment.timings[0].on_delay
    sizes = np.array([case.departure for case in experiment.cases])
    random = np.random.default_rng(seed)
    hits = np.zeros(len(sizes))
    tried = np.zeros(len(sizes))
    rest_cm: Array | float = np.nan
    samples = 0
    chance = Chance(0, 0, 1)
    for trial in range(-1, experiment.trials):
        recovery = Recovery(np.array(healthy.HOME), long_block_samples(experiment), rest_cm)
        samples += 1
        while not recovery.settled((yield 0.0)[0]):
            samples += 1
        rest_cm = recovery.rest_cm
        loud = []
        for _ in range(audit_samples(experiment) if trial < 0 else plan.healthy_samples + 1):
            loud.append((yield 0.0)[1])
        samples += len(loud)
        if trial < 0:
            flags = np.array([loud[WINDOW - 1 :]])
            raised, watched = chance_alarms(flags, np.ones_like(flags), on_delay, within)
            chance = Chance(raised[0], watched[0], stretch_samples(within, on_delay))
            continue
        used = tried > 0
        wanted = Posterior.of(Tried(sizes[used], hits[used], tried[used]), chance, BETWEEN).a90(
            random.uniform(*NEXT_QUANTILES)
        )
        size = int(np.abs(np.log(sizes / wanted)).argmin())
        loud = [False]
        while len(loud) <= within and (not any(loud) or not _is_decided(experiment, loud)):
            loud.append((yield sizes[size])[1])
        tried[size] += 1
        hits[size] += not np.isnan(raised_after(np.array(loud), np.arange(len(loud)), on_delay, within))
        samples += len(loud) + plan.recovery_samples
    used = tried > 0
    posterior = Posterior.of(Tried(sizes[used], hits[used], tried[used]), chance, BETWEEN)
    return Found(posterior.a90(), posterior.a90(0.95), samples / 3600)


def _is_decided(experiment: Experiment, loud: list[bool]) -> bool:
    age = ages(np.ones(len(loud), bool))
    return bool(age[-1] >= decided_after(experiment, [np.array(loud)], age))


def side_by_side(experiment: Experiment, design: Design, count: int) -> list[Found]:
    """Many kept plants stepped together in numpy, since one search through Modbus takes a quarter of a minute."""
    profile = experiment.profile
    home = np.tile(healthy.HOME, (count, 1))
    physics = Physics(emulated(profile), range(5000, 5000 + count), home)
    controller = PIController(profile)
    controller.start(physics.readings, home, profile.steady_flows(*healthy.HOME), 1.0)
    searches = {number: _one_search(experiment, number) for number in range(count)}
    asked = np.array([next(each) for each in searches.values()])
    openings = np.zeros(count)
    window = np.zeros((count, WINDOW, 5))
    found = []
    while searches:
        levels = physics.readings
        flows = controller.step(levels, home)
        window = np.concatenate([window[:, 1:], np.hstack([levels, flows])[:, None]], axis=1)
        loud = design.verdicts(window[..., :3], window[..., 3:]).J[:, 0] > 1
        for number, search in list(searches.items()):
            try:
                asked[number] = search.send((levels[number], bool(loud[number])))
            except StopIteration as end:
                found.append(end.value)
                asked[number] = 0.0
                del searches[number]
        at_onset = asked * onset_scales(profile.plant, levels)[:, 2]
        openings = np.where((openings > 0) & (asked > 0), openings, at_onset)
        physics.advance(flows, [0.0, 0.0, openings, 0.0, 0.0, 0.0], 1.0)
    return found


def through_modbus(profile: Profile, design: Design, trials: int, by: str, seed: int) -> tuple[Found, float]:
    """With the hours that the preview expected."""
    campaign = Campaign(search_plan(trials, by, seed), f"{by}-{seed}", profile=profile, detectors=[design])
    summary = campaign.run()
    (result,) = summary.searches
    found = Found(result.a90 or np.nan, result.a90_95 or np.nan, summary.rig_time_s / 3600)
    return found, campaign.preview().expected_hours


def row(title: str, found: list[Found], true: float, most_hours: float) -> dict[str, str | Target]:
    a90, bound, hours = np.array(found).T
    within = float(np.mean(np.abs(a90 / true - 1) <= 0.2))
    covers = float(np.mean(bound >= true))
    is_many = len(found) >= SEARCHES
    return {
        "Searches": f"{len(found)} {title}",
        f"a90, median (range); true {true:.2f}": f"{np.median(a90):.2f} ({a90.min():.2f} to {a90.max():.2f})",
        "Within 20 %": Target(percent(within), within >= 0.9 or not is_many),
        "The bound covers": Target(percent(covers), covers >= 0.9 or not is_many),
        "Bound over a90": f"{np.median(bound / a90):.2f}",
        "Hours, median (most)": Target(f"{np.median(hours):.2f} ({hours.max():.2f})", hours.max() <= most_hours),
    }


def measure(quick: bool) -> Iterator[Table]:
    profile, design = commissioned()
    trials = 3 if quick else 30
    experiment = Experiment.of(load_plan(search_plan(trials)), profile, [design], None)
    found = side_by_side(experiment, design, 1 if quick else SEARCHES)
    true = true_a90(profile, design, float(np.median([each.a90 for each in found])), 1 if quick else 300)
    rows = [row("by valve, in numpy", found, true, MOST_HOURS["valve"])]
    for by in () if quick else MOST_HOURS:
        runs, expected = zip(
            *(through_modbus(profile, design, trials, by, seed) for seed in range(THROUGH_MODBUS)), strict=True
        )
        title = f"by {by}, through Modbus, expected to take {expected[0]:.2f} hours"
        rows.append(row(title, list(runs), true, MOST_HOURS[by]))
    yield rows
