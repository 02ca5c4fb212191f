"""Guided calibration: the sensors against a ruler at two levels, and the pumps by timed fills."""

import math
import queue
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.base import Array, InputError, Progress, no_progress
from models.plant import LEVEL_NAMES, Plant
from rig.errors import ApparatusError, LinkError
from rig.events import Message, Reading, Sample
from rig.faults.kinds import Clog
from rig.loop.rig import Rig
from rig.procedures.operator import Operator
from rig.procedures.recording import HealthyRig
from rig.profiles.profile import Profile
from rig.profiles.storage import revised

PERIOD_S = 1.0  # short, so that a fill can end close to its aim
PUMP_SHARES = (0.3, 0.6, 1.0)
# Levels, as shares of the limit.
LOW = 0.17
FILL_STEP = 0.13
TOP_UP = 0.36
HIGHEST = 0.85
LEAST_SPAN_CM = 10.0
SURPRISE_CM = 1.5
SAME_CM = 0.3
CALM_S = 10.0
AVERAGE_S = 30.0
EQUALISE_S = 60.0
DRAIN_TIMEOUT_S = 1800.0
READINGS_BY_HAND = 12
_STEPS = 5
Pipe = Literal["1-3", "3-2", "outlet"]


@dataclass(frozen=True)
class Calibration:
    profile: Profile
    changes: tuple[str, ...]


def calibrate(rig: Rig, operator: Operator, *, by_hand: bool = False, progress: Progress = no_progress) -> Calibration:
    """Calibrate the sensors and the pumps. With `by_hand` nothing is driven, and only the sensors are done."""
    if by_hand:
        marks = []
        for level in ("low (about 10 cm)", "high (about 45 cm)"):
            operator.confirm(f"Bring all three tanks to a {level} level, close their valves and let the water calm.")
            marks.append(_mark(rig, operator, _idle_readings(rig)))
        return _calibrated(rig.profile, marks, [])
    operator.confirm(
        "Calibration drains the tanks, fills them in steps and asks twice for ruler readings. "
        "It takes about 15 minutes. Stay at the apparatus."
    )
    with HealthyRig(rig):  # so that nothing is scored
        try:
            return _Guided(rig, operator, progress).calibrate()
        finally:
            if rig.state == "running":
                rig.stop("calibration ended")


def _idle_readings(rig: Rig) -> Array:
    heard: queue.SimpleQueue[Message] = queue.SimpleQueue()
    unsubscribe = rig.subscribe(lambda message: heard.put(message) if isinstance(message, Reading) else None)
    try:
        readings = [heard.get(timeout=10) for _ in range(READINGS_BY_HAND)]
    except queue.Empty:
        raise LinkError(f"no readings come from {rig.port}; check the link") from None
    finally:
        unsubscribe()
    return np.asarray(np.mean([each.levels for each in readings if isinstance(each, Reading)], axis=0))


def _mark(rig: Rig, operator: Operator, readings: Array) -> tuple[Array, Array]:
    """The readings and the rulers. A slip here would blind the level limit, so a surprise must be typed twice."""
    # The emulator has no ruler to look at, so it suggests its true levels.
    shown = rig.true_levels().tolist() if rig.apparatus.kind == "emulator" else [None] * 3
    levels = np.zeros(3)
    height = rig.profile.plant.height_cm
    for tank, place in ((1, "fed by pump 1"), (3, "the middle one"), (2, "with the outlet")):
        question = f"What does the ruler on tank {tank} ({place}) show, in cm?"
        reading = readings[tank - 1]
        before = math.inf
        while True:
            level = operator.number(question, shown[tank - 1])
            if not 0 <= level <= height:
                question = f"A level lies between 0 and {height:g} cm. What does the ruler on tank {tank} show?"
            elif abs(level - reading) <= SURPRISE_CM or abs(level - before) <= SAME_CM:
                break
            else:
                before = level
                question = (
                    f"You gave {level:g} cm and the sensor says {reading:.1f}. A wrong figure can overflow the tank. "
                    f"Read the ruler on tank {tank} ({place}) again: what does it show?"
                )
        levels[tank - 1] = level
    return readings, levels


class _Guided:
    """A calibration that fills the tanks itself: by volume as well as by reading, since the readings are in doubt."""

    def __init__(self, rig: Rig, operator: Operator, progress: Progress) -> None:
        self._rig = rig
        self._operator = operator
        self._progress = progress
        self._limit_cm = rig.profile.limits.level_cm
        self._task = ""
        self._step = 0

    def calibrate(self) -> Calibration:
        rig = self._rig
        most = self._rig.profile.max_flows
        rig.set_flows(0, 0)
        rig.start()
        self._begin("Draining the tanks")
        if max(self._run(DRAIN_TIMEOUT_S, below_cm=LOW * self._limit_cm)[-1].levels) >= LOW * self._limit_cm:
            raise ApparatusError("the readings do not fall; open the outlet and the pipes, or calibrate with --by-hand")
        self._begin("Measuring the low level")
        self._close(["1-3", "3-2", "outlet"])
        before = self._still()
        marks = [_mark(rig, self._operator, before)]
        fills = []
        self._begin("Timing the pumps")
        for share in PUMP_SHARES:
            seconds = self._fill(share * most, FILL_STEP)
            after = self._still()
            fills.append((rig.profile.carried_flows(share * most), seconds, after - before))
            before = after
        self._begin("Filling all three tanks")
        self._close(["outlet"])
        self._fill(0.3 * most, TOP_UP)
        self._run(EQUALISE_S)
        self._begin("Measuring the high level")
        self._close(["1-3", "3-2", "outlet"])
        marks.append(_mark(rig, self._operator, self._still()))
        self._close([])
        return _calibrated(rig.profile, marks, fills)

    def _begin(self, task: str) -> None:
        self._task = task
        self._step = self._step + 1
        self._show()

    def _show(self, samples: int = 0) -> None:
        self._progress(self._task, self._step - 1, _STEPS)

    def _run(self, seconds: float, below_cm: float = -math.inf, above_cm: float = math.inf) -> list[Sample]:
        samples: list[Sample] = []

        def reached(sample: Sample) -> bool:
            samples.append(sample)
            return sample.valid and not below_cm <= max(sample.levels) <= above_cm

        self._rig.run(math.ceil(seconds / self._rig.period_s), until=reached, waiting=self._show)
        return samples

    def _close(self, pipes: Sequence[Pipe]) -> None:
        rig = self._rig
        rig.clear_faults()
        for pipe in pipes:
            wired = rig.profile.channels.valves[3 + ("1-3", "3-2", "outlet").index(pipe)] is not None
            rig.inject(Clog(pipe=pipe, blockage=1), by_hand=not wired and rig.apparatus.kind != "emulator")
        rig.run(until=lambda _: rig.prompt is None and not rig.travelling, waiting=self._show)

    def _still(self) -> Array:
        self._run(CALM_S)
        levels = [sample.levels for sample in self._run(AVERAGE_S) if sample.valid]
        if not levels:
            raise LinkError("no valid reading came while the level was measured; check the link and try again")
        return np.asarray(np.mean(levels, axis=0))

    def _fill(self, flows: Array, rise: float) -> float:
        """Pump about that share of the limit into tanks 1 and 2. Gives the seconds for which the pumps really ran."""
        rig = self._rig
        pumped = list[Sample]()
        unsubscribe = rig.subscribe(lambda m: pumped.append(m) if isinstance(m, Sample) and any(m.flows) else None)
        rig.set_flows(*flows)
        self._run(
            rise * self._limit_cm * rig.profile.plant.tank_area_cm2 / flows.max(), above_cm=HIGHEST * self._limit_cm
        )
        rig.set_flows(0, 0)
        rig.run(1)
        unsubscribe()
        return len(pumped) * rig.period_s


def _calibrated(
    profile: Profile, marks: list[tuple[Array, Array]], fills: list[tuple[Array, float, Array]]
) -> Calibration:
    """Work out the new calibration.

    `marks` are (readings, ruler) at two levels; `fills` are (commands, seconds, rise in the readings).
    """
    (low_read, low_true), (high_read, high_true) = marks
    points = dict[str, list[tuple[float, float]]]()
    changes = []
    scales = []
    for tank, (name, channel) in enumerate(zip(LEVEL_NAMES, profile.channels.levels, strict=True)):
        span = high_true[tank] - low_true[tank]
        seen = high_read[tank] - low_read[tank]
        if abs(span) < LEAST_SPAN_CM or abs(seen) < abs(span) / 100:
            raise InputError(
                f"tank {tank + 1}: the ruler moved {span:.1f} cm and the sensor {seen:.1f} cm; "
                f"both must move, the ruler by {LEAST_SPAN_CM:g} cm or more. Check them and calibrate again"
            )
        pairs = ((read[tank], true[tank]) for read, true in marks)
        points[name] = [(round(float(channel.to_raw(read)), 4), float(true)) for read, true in pairs]
        scales.append(span / seen)
        errors = (f"{read[tank] - true[tank]:+.2f} cm at {true[tank]:.1f} cm" for read, true in marks)
        changes.append(f"{name} was off by {' and by '.join(errors)}")
    for index, pump in enumerate(profile.channels.pumps if fills else ()):
        measured = [
            (asked[index], rise[index] * scales[index] * profile.plant.tank_area_cm2 / s) for asked, s, rise in fills
        ]
        if np.diff([0, *(flow for _, flow in measured)]).min() <= 0:
            raise ApparatusError(
                f"pump {index + 1} did not give more flow when asked for more; check it and the valves"
            )
        points[f"u{index + 1}"] = [
            (round(float(pump.to_raw(asked)), 4), round(float(flow), 2)) for asked, flow in [(0, 0), *measured]
        ]
        changes.append(
            f"pump {index + 1} gave " + ", ".join(f"{flow:.1f} for {asked:.0f}" for asked, flow in measured) + " cm³/s"
        )
    channels = profile.channels.model_dump()
    true_channels = profile.true_channels.model_dump()
    # Offsets and curves that were fitted to the old calibration are now part of the new one.
    absorbed = {"sensor_offset_cm", "sensor_span", "sensor_bow_cm"}
    if fills:
        absorbed |= {"pump_gain", "pump_curvature", "pump_dead_band_cm3s"}
    plant = Plant().model_dump(include=absorbed)
    truth = {name: true_channels[name]["points"] for name in points}
    emulator = {"plant": profile.emulator_plant.model_dump(), "points": profile.emulator.model_dump()["points"] | truth}
    new = {name: channels[name] | {"points": pairs} for name, pairs in points.items()}
    return Calibration(revised(profile, channels=new, plant=plant, emulator=emulator), tuple(changes))
