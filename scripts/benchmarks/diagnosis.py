"""Which fault `leak` names on 20 rough units, with and without a probe; and the alarms that healthy rigs raise."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.healthy import closed_loop, healthy_series, toured, trained
from benchmarks.rough import TOUR_S, WINDOW, unit
from benchmarks.tools import Table, Target, percent
from designs import Design
from designs.recipe import Recipe
from models.plant import VALVE_NAMES
from models.series import Series
from rig import Campaign, Profile, Run, load_profile, replay
from rig.campaigns.backends.simulated import simulate
from rig.campaigns.store.outcomes import Named
from rig.loop.connection import emulated_apparatus
from rig.runs.run import RunInfo

LEAKS_CM3S = (8.0, 8.0, 4.0)
TWINS = [{"leak1", "pump1"}, {"leak2", "pump2"}]
Listed = list[tuple[str, dict[str, Any], float | None]]
"""Each fault's row in the table, its entry in a plan, and its true size."""


def steps(profile: Profile) -> Listed:
    plant = profile.true_plant
    h1, h2, _ = plant.true_levels(np.array([45.0, 15.0, 0.0]))
    faults: Listed = []
    for tank, (flow, depth) in enumerate(zip(LEAKS_CM3S, (h1, h2, plant.middle_level(h1, h2)), strict=True), 1):
        leak = {"kind": "leak", "tank": tank, "opening": flow / plant.leak_flow(1, depth)}
        faults.append((f"Leak of {flow:g} cm³/s in tank {tank}", leak, flow))
        faults += [
            ("A sensor off by ±2 cm", {"kind": "sensor-bias", "tank": tank, "bias_cm": b}, b) for b in (2.0, -2.0)
        ]
    faults += [("A clog of 20 %", {"kind": "clog", "pipe": p, "blockage": 0.2}, 0.2) for p in ("1-3", "3-2", "outlet")]
    for pump, loss in ((1, 0.2), (2, 0.2), (1, 0.5), (2, 0.5)):
        faults.append((f"A pump loss of {100 * loss:g} %", {"kind": "pump-loss", "pump": pump, "loss": loss}, loss))
    return faults


def harder() -> Listed:
    ramp, leak = {"shape": "ramp", "ramp_samples": 250}, {"kind": "leak", "tank": 3, "opening": 0.08}
    clog, weak = {"kind": "clog", "pipe": "1-3", "blockage": 0.3}, {"kind": "pump-loss", "pump": 2, "loss": 0.4}
    faults: Listed = [("Ramps over 250 s", each | ramp, None) for each in (leak, clog, weak)]
    for tank in (1, 2, 3):
        faults.append(
            ("A sensor drifting 1 cm a minute", {"kind": "sensor-drift", "tank": tank, "cm_per_min": 1.0}, None)
        )
        faults.append(("A sensor gain of 1.1", {"kind": "sensor-gain", "tank": tank, "gain": 1.1}, None))
        faults.append(("A frozen sensor", {"kind": "sensor-freeze", "tank": tank}, None))
    return faults


def pairs(profile: Profile, seed: int, count: int) -> Listed:
    """Drawn at random from the `steps`, on two different parts."""
    random = np.random.default_rng(seed)
    singles = [entry for _, entry, _ in steps(profile)]
    both = [(a, b) for a, b in itertools.combinations(singles, 2) if list(a.values())[:2] != list(b.values())[:2]]
    chosen = (both[index] for index in random.choice(len(both), count, replace=False))
    return [("Two faults, at rest", first | {"with": [second]}, None) for first, second in chosen]


def fills(profile: Profile, toured_design: Design, seed: int, quick: bool) -> Iterator[tuple[Any, ...]]:
    """Each pair of valves moves for 9 s, a minute or two into a fill from empty. Clogs are half or wholly shut."""
    random = np.random.default_rng(seed)
    chosen = list(itertools.combinations(range(6), 2))[-1 if quick else 0 :]
    sizes = np.hstack([random.uniform(0.2, 0.6, (len(chosen), 3)), random.choice([0.5, 1.0], (len(chosen), 3))])
    valves = sizes * [np.eye(6)[list(pair)].sum(axis=0) for pair in chosen]
    onset = int(random.integers(60, 120))
    seeds = range(seed, seed + len(chosen))
    runs = closed_loop(profile, seeds, onset + 120, valves=valves, onset=onset, from_empty=True, closing_s=9)
    (fill,) = closed_loop(profile, [seed + 100], 400, from_empty=True)
    designs = {"a tour": toured_design, "one fill": trained(fill, Recipe(window=20), profile=profile)}
    for (source, design), (pair, run) in itertools.product(designs.items(), zip(chosen, runs, strict=True)):
        alarms = replay(as_run(run, profile), [design]).alarms
        said = tuple(each.fault for each in alarms[0].candidates) if alarms else ()
        true = {VALVE_NAMES[valve] for valve in pair}
        yield f"Two faults in a fill, designed from {source}", true, None, Named(bool(alarms), said)


def scored_pairs(row: str, trials: list[tuple[set[str], float | None, Named]]) -> dict[str, str | Target]:
    alarmed = [(true, set(answer.faults)) for true, _, answer in trials if answer.alarmed]
    wrong = sum(not true & said and (len(said) == 1 or said in TWINS) for true, said in alarmed) / max(len(alarmed), 1)
    return {
        "Fault": row,
        "Trials that alarmed": f"{len(alarmed)} of {len(trials)}",
        "Both among the candidates": percent(sum(true <= said for true, said in alarmed) / max(len(alarmed), 1)),
        "None fits": percent(sum(not said for _, said in alarmed) / max(len(alarmed), 1)),
        "A wrong one alone, or as twins (2 %)": Target(percent(wrong), wrong <= 0.02),
    }


def named(profile: Profile, design: Design, faults: Listed, seed: int, **plan: Any) -> Iterator[tuple[Any, ...]]:
    """For each sound trial: its row, the true faults, the true size, and the answer."""
    plan |= {
        "seed": seed,
        "repeats": 2,
        "healthy_samples": 190,
        "faulty_samples": 400,
        "fault": [f for _, f, _ in faults],
    }
    experiment = Campaign(plan, "unused", profile=profile, detectors=[design])._experiment
    for slot, (answer,) in simulate(experiment, np.arange(experiment.trials)).named.items():
        row, _, size = faults[slot // 2]
        yield row, {fault.part for fault, _ in experiment.cases[slot // 2].faults}, size, answer


def scored(row: str, trials: list[tuple[set[str], float | None, Named]], promised: bool) -> dict[str, str | Target]:
    alarmed = [(true, size, set(answer.faults), answer.size) for true, size, answer in trials if answer.alarmed]

    def share(flags: list[bool], least: float = 0.0, most: float = 1.0) -> Target:
        rate = sum(flags) / max(len(flags), 1)
        return Target(percent(rate), least <= rate <= most or not promised)

    errors = [found / size - 1 for _, size, _, found in alarmed if size and found is not None]
    error = statistics.median(errors) if errors else None
    return {
        "Fault": row,
        "Trials that alarmed": f"{len(alarmed)} of {len(trials)}",
        "Among the candidates": share([bool(true & said) for true, _, said, _ in alarmed], least=0.95),
        "Alone, twins aside": share([bool(t & s) and (len(s) == 1 or s in TWINS) for t, _, s, _ in alarmed], least=0.9),
        "None fits": share([not said for _, _, said, _ in alarmed]),
        "Wrongly, alone or as twins": share(
            [not t & s and (len(s) == 1 or s in TWINS) for t, _, s, _ in alarmed], most=0.02
        ),
        "Median size error": Target("" if error is None else f"{100 * error:+.0f} %", abs(error or 0) <= 0.2),
    }


def as_run(series: Series, profile: Profile) -> Run:
    count, info = len(series.valid), RunInfo.new(series.period_s, emulated_apparatus(profile, 0), profile, "batch")
    none, t = np.zeros((count, 3)), series.period_s * np.arange(count)
    return Run(
        "healthy", info, t, series.flows, series.levels, none, series.valid, none[:, :2], none, t < 0, series.valid, ()
    )


def healthy_alarms(hours: float, runs: int) -> Iterator[dict[str, str | Target]]:
    designs = ["leak", "DR1-B-alpha"]
    series = healthy_series(runs, round(hours * 720), seed=7000)
    counts = [len(replay(as_run(each, load_profile()), designs).alarms) for each in series]
    yield {
        "Healthy": f"{runs} runs of {hours:g} hours on `dts200`, with the stored {' and '.join(designs)}",
        "Mean alarms (at most 1)": Target(f"{statistics.mean(counts):.2f}", statistics.mean(counts) <= 1),
        "Most": str(max(counts)),
    }


def measure(quick: bool, units: range = range(21, 41)) -> Iterator[Table]:
    plain, hard, double = (defaultdict[str, list[Any]](list) for _ in range(3))
    probed = []
    for number in units[: 1 if quick else None]:
        profile = unit(number)
        design = trained(toured(profile, [1000 * number], TOUR_S)[0], Recipe(window=WINDOW), profile=profile)
        simple = steps(profile)[: 2 if quick else None]
        for table, faults in ((plain, simple), (hard, harder()[: 1 if quick else None])):
            for row, *trial in named(profile, design, faults, number):
                table[row].append(tuple(trial))
        at_rest = named(profile, design, pairs(profile, number, 1 if quick else 12), number)
        for row, *trial in itertools.chain(at_rest, fills(profile, design, 1000 * number, quick)):
            double[row].append(tuple(trial))
        twins = [each for each in simple if each[0].startswith("A pump") or each[0].endswith(("tank 1", "tank 2"))]
        probed += [(true, answer) for _, true, _, answer in named(profile, design, twins, number, probe=True)]
    yield [scored(row, trials, promised=True) for row, trials in plain.items()]
    yield [scored(row, trials, promised=False) for row, trials in hard.items()]
    yield [scored_pairs(row, trials) for row, trials in double.items()]
    settled = [set(answer.faults) == true for true, answer in probed if answer.probed]
    wrong = [len(answer.faults) == 1 and set(answer.faults) != true for true, answer in probed if answer.probed]
    rate = sum(settled) / max(len(settled), 1)
    yield [
        {"Probes": str(len(settled)), "Settled rightly": Target(percent(rate), rate >= 0.9), "Wrongly": str(sum(wrong))}
    ]
    yield list(healthy_alarms(*((0.5, 1) if quick else (10, 20))))
