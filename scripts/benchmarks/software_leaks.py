"""Leaks in software, and over 15 recorded minutes, against real ones: `leak` from a tour of 20 rough units."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import healthy
from benchmarks.rough import TOUR_S, WINDOW, unit
from benchmarks.tools import Table, Target, percent
from designs import Design
from designs.detector import named_faults
from designs.recipe import Recipe
from models.base import Array
from models.fitting import identify_plant
from rig import Leak, Profile
from rig.alarms.timing import Timing
from rig.campaigns.analysis.diagnosis import first_alarm
from rig.emulator.physics import Physics, emulated
from rig.faults.timing import TimedFault
from rig.faults.trial_faults import TrialFaults
from rig.loop.controller import PIController
from rig.profiles.storage import revised

TANKS = (1, 2, 3)
SIZES_CM3S = np.geomspace(0.5, 8, 21)
DIAGNOSED_CM3S = 6.0
ONSET = 190
SAMPLES = 490
RECORDED = 900
WAYS = ("Real", "In software", "Over a recording")


def trials(profile: Profile, way: str, flows_cm3s: Sequence[float], repeats: int, seed: int) -> tuple[Array, Array]:
    """Levels and commands (tanks, sizes, repeats, samples, …). The same repeat has the same noise at every size."""
    by = "software" if way == "In software" else "valve"
    leaks = [Leak(tank=tank, flow_cm3s=float(flow), by=by) for tank in TANKS for flow in flows_cm3s]
    cases = [[TimedFault(leak, ONSET, SAMPLES - ONSET)] for leak in leaks]
    seeds = [seed + repeat for _ in leaks for repeat in range(repeats)]
    faults = TrialFaults(profile, 1.0, cases, np.repeat(np.arange(len(cases)), repeats), SAMPLES, seeds)
    if way == "Over a recording":
        (run,) = healthy.closed_loop(profile, [seed + 500], RECORDED)
        starts = np.tile(np.linspace(0, RECORDED - SAMPLES, repeats).astype(int), len(cases))
        rows = starts[:, None] + np.arange(SAMPLES)
        levels, flows = faults.laid_over(run.levels[rows], run.flows[rows])
    else:
        levels, flows = _controlled(profile, faults, seeds)
    shape = (len(TANKS), len(flows_cm3s), repeats, SAMPLES, -1)
    return levels.reshape(shape), flows.reshape(shape)


def _controlled(profile: Profile, faults: TrialFaults, seeds: Sequence[int]) -> tuple[Array, Array]:
    home = np.tile(healthy.HOME, (len(seeds), 1))
    physics = Physics(emulated(profile), seeds, home)
    controller = PIController(profile)
    controller.start(physics.readings, home, profile.steady_flows(*healthy.HOME), 1.0)
    levels = []
    flows = []
    for row in range(-healthy.WARM_UP_S, SAMPLES):
        levels.append(faults.shown(physics.readings))
        flows.append(controller.step(levels[-1], home))
        physics.advance(*faults.act(np.full(len(seeds), row), flows[-1]), 1.0)
    return np.stack(levels[-SAMPLES:], axis=1), np.stack(flows[-SAMPLES:], axis=1)


def smallest_found(design: Design, levels: Array, flows: Array) -> list[float]:
    """For each tank, the leak from which 90 % of the windows that lie wholly in it raise an alarm."""
    rates = np.mean(design.verdicts(levels[..., ONSET:, :], flows[..., ONSET:, :]).J > 1, axis=(2, 3))
    rising = np.maximum.accumulate(rates, axis=1) + 1e-9 * np.arange(len(SIZES_CM3S))
    return [float(np.exp(np.interp(0.9, each, np.log(SIZES_CM3S), right=np.nan))) for each in rising]


def diagnoses(design: Design, levels: Array, flows: Array, tank: int) -> Iterator[tuple[bool, float]]:
    """For each trial: whether the leak is among the candidates at the end of the horizon, and its size there."""
    timing = Timing.of(design, 1.0)
    for shown, asked in zip(levels, flows, strict=True):
        hits = np.zeros(SAMPLES, bool)
        judged = design.verdicts(shown, asked).J > 1
        hits[-len(judged) :] = judged
        found = None
        if (alarm := first_alarm(2.0 * hits[ONSET:], timing)) is not None:
            rows = slice(ONSET + alarm - timing.horizon, ONSET + alarm + timing.horizon + 1)
            candidates = named_faults(design, shown[rows], asked[rows], timing.horizon)
            found = next((each for each in candidates if each.fault == f"leak{tank}"), None)
        yield found is not None, found.size if found and found.size else np.nan


def measure(quick: bool, units: range = range(1, 21)) -> Iterator[Table]:
    smallest: dict[str, list[list[float]]] = {way: [] for way in WAYS}
    named: dict[tuple[str, int], list[tuple[bool, float]]] = {(way, tank): [] for way in WAYS for tank in TANKS}
    for number in units[: 1 if quick else None]:
        seed = 1000 * number
        profile = unit(number)
        (tour,) = healthy.toured(profile, [seed], TOUR_S)
        design = healthy.trained(tour, Recipe(window=WINDOW), profile=profile)
        fitted = revised(profile, plant=identify_plant([tour], profile.plant, ["tour"]).plant.model_dump())
        for way in WAYS:
            smallest[way].append(
                smallest_found(design, *trials(fitted, way, SIZES_CM3S.tolist(), 1 if quick else 16, seed + 1))
            )
            levels, flows = trials(fitted, way, [DIAGNOSED_CM3S], 1 if quick else 3, seed + 100)
            for tank in TANKS[-1:] if quick else TANKS:
                named[way, tank] += diagnoses(design, levels[tank - 1, 0], flows[tank - 1, 0], tank)
    rows: list[dict[str, str | Target]] = []
    for (way, tank), answers in named.items():
        if not answers:
            continue
        found = np.array(smallest[way])[:, tank - 1]
        ratios = found / np.array(smallest["Real"])[:, tank - 1]
        within = int(np.sum(np.abs(ratios - 1) <= 0.15))
        among, sizes = np.array(answers).T
        rows.append(
            {
                "Leak": f"{way}, tank {tank}",
                "Smallest found, median": f"{np.median(found):.2f} cm³/s",
                "Share of the real (range)": f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                "Units within 15 %": Target(f"{within} of {len(ratios)}", within == len(ratios)),
                f"{DIAGNOSED_CM3S:g} cm³/s named": percent(float(among.mean())),
                "Its median size": f"{np.nanmedian(sizes):.2f}",
            }
        )
    yield rows
