"""Seeded sensor failures, healthy runs, legitimate faults and dry pumps, with the emulator's cut-off disabled."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.tools import Table, Target
from models.base import Array
from models.plant import NO_FAULTS, columns
from rig import Profile, load_profile
from rig.emulator.failures import Failures
from rig.emulator.physics import Physics, emulated
from rig.loop.controller import PIController, commanded
from rig.profiles.storage import revised
from rig.safety.interlocks import Interlocks
from rig.safety.overflow import OverflowGuard
from rig.safety.screening import Screen

DURATION_S = 1800.0
WILD_SHARE = 0.002
SETPOINTS = ((50, 15), (50, 25), (50, 45), (45, 15), (45, 30), (40, 20), (30, 10), (20, 15))
KINDS = {
    "sensor": ("stuck", "scaled", "offset", "drifting"),
    "healthy": ("healthy",),
    "legitimate": ("leak", "clog", "weak pump"),
    "dry": ("dry", "dry", "dead pump"),
}
# The interlocks' constants were chosen on seeds under 100, and on units 0 to 11.
FIRST_SEED = 2000
UNITS = range(201, 213)


@dataclass
class Cases:
    """The interlocks are told of none of these faults. Half of the mid-run ones are followed by a new set point."""

    group: Array
    kind: Array
    place: Array
    size: Array
    """From 0 to 1 across the kind's range."""
    onset_s: Array
    start_cm: Array
    setpoints: tuple[Array, Array]
    move_s: Array

    @classmethod
    def drawn(cls, count: int, random: np.random.Generator) -> "Cases":
        group = random.choice(list(KINDS), count, p=[0.45, 0.2, 0.3, 0.05])
        first, second = random.choice(np.array(SETPOINTS, float), (2, count))
        onset_s = np.where((random.random(count) < 0.4) & (group != "dry"), 0.0, random.uniform(60, 700, count))
        moves = (random.random(count) < 0.5) & (group != "dry")
        start_cm = np.where(random.random((count, 1)) < 0.5, first, (45.0, 15.0))
        return cls(
            group=group,
            kind=np.array([random.choice(KINDS[each]) for each in group]),
            place=random.choice(3, count, p=[0.5, 0.25, 0.25]),
            size=random.random(count),
            onset_s=onset_s,
            start_cm=start_cm * (random.random((count, 1)) > 0.35),
            setpoints=(first, second),
            move_s=np.where(moves, onset_s + random.uniform(60, 400, count), np.inf),
        )

    @classmethod
    def hardest(cls, count: int, random: np.random.Generator) -> "Cases":
        """Sensor 1 has always read 60 to 82 %, and the set point is 50/15 cm."""
        setpoint = np.tile([50.0, 15.0], (count, 1))
        return cls(
            group=np.full(count, "sensor"),
            kind=np.full(count, "scaled"),
            place=np.zeros(count, int),
            size=random.uniform(0.3, 0.52, count),
            onset_s=np.zeros(count),
            start_cm=np.where(random.random((count, 1)) < 0.5, 0.0, (45.0, 15.0)),
            setpoints=(setpoint, setpoint),
            move_s=np.full(count, np.inf),
        )

    def act(self, failures: Failures, time_s: float) -> list[Array]:
        """Sets the failures, and gives the valves."""
        size = self.size[:, None]

        def of(kind: str, places: int = 3) -> Array:
            acting = (self.kind == kind) & (self.onset_s <= time_s)
            return np.asarray(acting[:, None] & (self.place[:, None] % places == np.arange(places)))

        failures.stuck = of("stuck")
        failures.gain = np.where(of("scaled"), 0.3 + size, 1.0)
        failures.offset_cm = of("offset") * (40 * size - 30)
        failures.drift_cms = of("drifting") * (4 * size - 3) / 60
        lost = 0.5 * of("weak pump", 2) + of("dead pump", 2) + of("dry", 1)
        failures.pump_share = 1 - lost
        return [*columns(of("leak") * size), *columns(of("clog") * 0.5)]


@dataclass
class Results:
    peak_cm: Array
    trip_s: Array
    cause: Array
    named: Array


def misread(true: Array, wild_cm: Array, lasting: Array, random: np.random.Generator) -> Array:
    """A second read in the same poll. Half of the devices repeat their wild value."""
    return np.asarray(true + np.where(lasting, wild_cm, wild_errors(true.shape, random)))


def wild_errors(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    errors = np.zeros(shape)
    wild = random.random(shape) < WILD_SHARE
    errors[wild] = random.choice([4.0, -4.0, 10.0, -25.0, 60.0, np.nan], wild.sum(), p=[0.3, 0.2, 0.15, 0.15, 0.1, 0.1])
    return errors


def simulate(profile: Profile, cases: Cases, random: np.random.Generator, duration_s: float = DURATION_S) -> Results:
    count, period_s = len(cases.kind), profile.controller.period_s
    failures = Failures()
    cases.act(failures, 0.0)
    physics = Physics(emulated(profile), random.integers(2**31, size=count).tolist(), cases.start_cm, failures)
    screen, controller = Screen(profile, emulated=True), PIController(profile)
    nominal = load_profile()  # a fitted profile would refuse the set points that its pumps cannot hold
    flows = np.array([nominal.steady_flows(*setpoint) for setpoint in cases.setpoints[0]])
    readings = screen.take(physics.readings, lambda: physics.readings, flows, NO_FAULTS, 0.0)
    interlocks = Interlocks(profile)
    controller.start(readings, cases.setpoints[0], flows, period_s)
    results = Results(np.zeros(count), np.full(count, np.inf), np.full(count, "", object), np.zeros(count, int))
    lasting = random.random((count, 1)) < 0.5
    for time_s in np.arange(0, duration_s, period_s):
        tripped = interlocks.check(readings, flows, NO_FAULTS, period_s)
        for trial in np.flatnonzero(tripped & np.isinf(results.trip_s)):
            check, index = interlocks.objector(int(trial))
            results.cause[trial] = check.KIND
            if isinstance(check, OverflowGuard):
                index = check.suspect(index)[trial]
            results.named[trial] = index
            results.trip_s[trial] = time_s
        setpoint = np.where((cases.move_s <= time_s)[:, None], cases.setpoints[1], cases.setpoints[0])
        flows = commanded(controller, np.nan_to_num(readings), setpoint, profile) * np.isinf(results.trip_s)[:, None]
        physics.advance(flows, cases.act(failures, time_s), period_s)
        results.peak_cm = np.maximum(results.peak_cm, physics.levels.max(axis=-1))
        wild_cm = wild_errors((count, 3), random)
        read_again = partial(misread, physics.readings, wild_cm, lasting, random)
        readings = screen.take(physics.readings + wild_cm, read_again, flows, NO_FAULTS, period_s)
    return results


def unprotected(name: str, unit: int = 0, fitted: bool = False) -> Profile:
    """A `fitted` profile has the true plant of the day before, which is what a long tour would give."""
    profile = revised(load_profile(name), emulator={"cutoff": False, "unit": unit})
    return revised(profile, plant=profile.true_plant.model_dump(), emulator={"day": 1}) if fitted else profile


def _row(name: str, runs: list[tuple[Cases, Results]], height_cm: float) -> dict[str, str | Target]:
    group, kind, place, onset_s = (np.concatenate([getattr(cases, key) for cases, _ in runs]) for key in _CASE_KEYS)
    peak_cm, trip_s, cause, named = (np.concatenate([getattr(found, key) for _, found in runs]) for key in _RESULT_KEYS)
    tripped, sensor = np.isfinite(trip_s), group == "sensor"
    guarded = sensor & (cause == OverflowGuard.KIND)
    spills = sensor & (peak_cm >= height_cm)
    stop_s = trip_s - onset_s

    def count(hits: Array, among: Array, allowed: float) -> Target:
        return Target(f"{(hits & among).sum()} of {among.sum()}", (hits & among).sum() <= allowed * among.sum())

    return {
        "Plant and model": name,
        "Overflows, failure mid-run": count(spills, sensor & (onset_s > 0), 0),
        "From the start": count(spills, sensor & (onset_s == 0), 0),
        "True peak when the guard trips": _spread(peak_cm[guarded], "cm"),
        "It names the sensor": f"{(guarded & (named == place)).sum()} of {guarded.sum()}",
        "Healthy trips": count(tripped, group == "healthy", 0),
        "Trips on other faults": count(tripped, group == "legitimate", 0.01),
        "Dry reservoir stopped after": Target(_spread(stop_s[kind == "dry"], "s"), (stop_s[kind == "dry"] <= 60).all()),
        "One dead pump": _spread(stop_s[kind == "dead pump"], "s"),
    }


_CASE_KEYS = ("group", "kind", "place", "onset_s")
_RESULT_KEYS = ("peak_cm", "trip_s", "cause", "named")


def _spread(values: Array, unit: str) -> str:
    """The median and the worst."""
    known = values[np.isfinite(values)]
    text = f"{np.median(known):.0f}, {known.max():.0f} {unit}" if known.size else "none"
    return text + (f"; {values.size - known.size} of {values.size} never" if known.size < values.size else "")


def measure(quick: bool) -> Iterator[Table]:
    plants = [(name, unprotected(name), 1000) for name in ("dts200", "worn")]
    plants += [("worn, fitted", unprotected("worn", fitted=True), 1000)]
    plants += [("rough", unprotected("rough"), 1000)]
    plants += [("rough, 12 other units", unprotected("rough", unit), 150) for unit in UNITS]
    plants += [("rough, 6 other units, fitted", unprotected("rough", unit, fitted=True), 150) for unit in UNITS[:6]]
    runs, duration_s = defaultdict(list), 900.0 if quick else DURATION_S
    for seed, (name, profile, count) in enumerate(plants[:1] if quick else plants, FIRST_SEED):
        random = np.random.default_rng(seed)
        cases = Cases.drawn(40 if quick else count, random)
        runs[name].append((cases, simulate(profile, cases, random, duration_s)))
    yield [_row(name, each, plants[0][1].plant.height_cm) for name, each in runs.items()]
    yield [
        _hardest_row(name, profile, 10 if quick else 200, duration_s)
        for name, profile, _ in plants[: 1 if quick else 4]
    ]


def _hardest_row(name: str, profile: Profile, count: int, duration_s: float) -> dict[str, str | Target]:
    random = np.random.default_rng(FIRST_SEED - 1)
    cases = Cases.hardest(count, random)
    spills = simulate(profile, cases, random, duration_s).peak_cm >= profile.plant.height_cm
    gains = 0.3 + cases.size[spills]
    return {
        "Plant and model": name,
        "Overflows": Target(f"{spills.sum()} of {count}", not spills.any()),
        "The sensor then read": f"{100 * gains.min():.0f} to {100 * gains.max():.0f} %" if gains.size else "",
    }
