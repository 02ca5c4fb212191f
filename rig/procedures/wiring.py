"""The wiring test: with both pumps "off" nothing rises, and each pump raises the tank that it should."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.base import InputError, Progress, no_progress
from models.plant import LEVEL_NAMES
from rig.errors import ApparatusError
from rig.link.ports import parse_port
from rig.loop.connection import Connection
from rig.procedures.bench import Bench, LevelTrend, attended
from rig.procedures.findings import Finding
from rig.procedures.operator import Operator
from rig.profiles.channels import Output
from rig.profiles.profile import Profile
from rig.profiles.storage import revised

START_BELOW = 0.26  # of the level limit
PUMP_SHARE = 0.7
SPIN_UP_S = 1.5  # a pump needs this whatever its size
# The times, rises and flows below are a DTS200's, and are scaled to the apparatus.
WATCH_S = 4.0
OFF_S = 8.0
PULSE_S = 8.0
REST_S = 8.0
LEAST_RISE_CM = 0.4  # of the three levels together
CLEAR_RISE_CM = 2.5
LEAST_STEP_CM3S = 8.0
MOST_RESTS = 25
_STEPS = 4
_PUMPS = ("u1", "u2")


@dataclass(frozen=True)
class WiringResult:
    """What the wiring test found. `corrected` is the profile with all that could be put right, if anything could."""

    findings: list[Finding]
    corrected: Profile | None

    @property
    def passed(self) -> bool:
        return all(finding.status != "problem" for finding in self.findings)


def try_wiring(port: str, profile: Profile, operator: Operator, progress: Progress = no_progress) -> WiringResult:
    """Test the wiring, outside the loop, whose interlocks trust it. An emulator runs in lock-step."""
    address = parse_port(port)
    connection = Connection(replace(address, empty=address.scheme == "emulator"), profile)
    notice = (
        f"Check with a ruler that each tank holds {profile.plant.height_cm:g} cm of water. "
        "This test runs each pump for a few seconds at a low level. Open the outlet and both pipes, and close the "
        'leak valves. If the profile is wrong, "off" may be full flow: keep a hand on the pumps\' power switch.'
    )
    with attended(connection, operator, notice, lock_step=True) as bench:
        bench.drain(START_BELOW * profile.limits.level_cm, progress)
        test = _WiringTest(bench, operator, progress)
        findings = list(test.findings())
    corrected = _corrected(profile, test.channels) if test.channels else None
    if hazard := (corrected or profile).watchdog_hazard:
        findings.append(Finding("warning", "watchdog", f"{hazard}; see docs/first-run.md"))
    return WiringResult(findings, corrected)


def _corrected(profile: Profile, channels: dict[str, dict[str, Any]]) -> Profile:
    """Return the profile with these channels, and without an emulator's true points, which were the old ones'."""
    return revised(profile, channels=channels, emulator={"points": {}})


def _other_offs(pump: Output) -> Iterator[tuple[str, list[tuple[float, float]]]]:
    """The usual ways in which a pump's signal differs from its profile, and the points that would fit."""
    most = pump.value_range[1]
    off = float(pump.to_raw(0.0))
    full = float(pump.to_raw(most))
    low, high = pump.raw_range
    if (beyond := min(max(2 * off - full, low), high)) != off:
        yield f'"off" is offset: the pump runs at raw {off:g}, and stands at {beyond:g}', [(beyond, 0.0), (full, most)]
    inverted = [(off + full - raw, flow) for raw, flow in pump.points]
    yield f'"off" is inverted: the pump runs at raw {off:g}, and stands at {full:g}', inverted


def _last_tank_filled(rests: list[LevelTrend], least_cm3s: float) -> int | None:
    """Tell which tank was filled last. Filling tank 2, with the outlet, makes the three together lose water faster."""
    before, between, after = (-rest.gain_cm3s.sum() for rest in rests)
    errors = [np.linalg.norm(rest.error_cm3s) for rest in rests]
    evidence_cm3s = (after - between) - (between - before)
    if abs(evidence_cm3s) < max(least_cm3s, 3 * float(np.linalg.norm(np.multiply(errors, (1, 2, 1))))):
        return None
    return 2 if evidence_cm3s > 0 else 1


class _WiringTest:
    """The wiring test's steps. Until the end, a pump or a sensor is known by its name in the profile."""

    def __init__(self, bench: Bench, operator: Operator, progress: Progress) -> None:
        self.channels: dict[str, dict[str, Any]] = {}
        self._bench = bench
        self._operator = operator
        self._progress = progress
        self._profile = bench.device.profile
        self._size = bench.size
        self._least_cm3s = LEAST_STEP_CM3S * bench.size.flows

    def findings(self) -> Iterator[Finding]:
        self._bench.start()
        if self._rises_while_off():
            for name in _PUMPS:
                yield from self._find_off(name)
            if not self.channels or self._rises_while_off():
                raise ApparatusError(
                    'WATER RISES WITH BOTH PUMPS "OFF", and no other signal stopped it. Switch the pumps off at the '
                    "apparatus now. Then check the addresses, types and points of channels.u1 and channels.u2"
                )
            self._bench.off_in_doubt = False
        else:
            yield Finding("ok", "off", 'nothing rises with both pumps "off"')
        yield from self._follow_pumps()

    def _watch(self, task: str, step: int, seconds: float, shares: Sequence[float] = (0.0, 0.0)) -> LevelTrend:
        flows = self._bench.device.profile.max_flows * shares

        def show() -> None:
            self._progress(task, step, _STEPS)

        self._bench.watch(SPIN_UP_S, flows, show)
        return self._bench.watch(seconds * self._size.times, flows, show)

    def _rises_while_off(self) -> bool:
        def show() -> None:
            self._progress('Both pumps "off"', 0, _STEPS)

        size = self._size
        stretch = self._bench.watch(OFF_S * size.times, np.zeros(2), show, CLEAR_RISE_CM * size.heights)
        rise_cm, error_cm = stretch.total_rise_cm
        rises = rise_cm > max(LEAST_RISE_CM * size.heights, 4 * error_cm)
        self._bench.off_in_doubt |= rises
        return rises

    def _find_off(self, name: str) -> Iterator[Finding]:
        """Try other signals as a pump's "off". The true one stops a tank that was filling."""
        task = f'Looking for the true "off" of {name}'
        pump = getattr(self._profile.channels, name)
        for text, points in _other_offs(pump):
            before = self._watch(task, 1, WATCH_S)
            trial = self.channels | {name: pump.model_dump() | {"points": points}}
            try:
                self._bench.recalibrate(_corrected(self._profile, trial))
            except InputError:
                continue  # such a profile would contradict itself
            after = self._watch(task, 1, WATCH_S)
            error = np.hypot(before.error_cm3s, after.error_cm3s)
            slowed = before.gain_cm3s - after.gain_cm3s > np.maximum(self._least_cm3s, 4 * error)
            stopped = slowed & (after.gain_cm3s < 2 * after.error_cm3s)
            hastened = after.gain_cm3s.sum() > before.gain_cm3s.sum()
            if stopped.any() and not hastened:
                self.channels = trial
                yield Finding("problem", name, f"its {text}")
                return
            self._bench.recalibrate(_corrected(self._profile, self.channels))

    def _pulse_pumps(self) -> tuple[list[int | None], int | None]:
        """The sensor that each pump raises, and the tank that the last one filled, as far as the water tells."""
        rests = [self._watch("Resting", 2, REST_S)]
        sensors: list[int | None] = []
        for index, name in enumerate(_PUMPS):
            shares = [PUMP_SHARE if other == name else 0.0 for other in _PUMPS]
            pulse = self._watch(f"Running pump {index + 1}", 2 + index, PULSE_S, shares)
            step = pulse.gain_cm3s - rests[-1].gain_cm3s
            least = np.maximum(self._least_cm3s, 4 * np.hypot(pulse.error_cm3s, rests[-1].error_cm3s))
            # A tank that merely falls less fast than before has not been raised.
            raised = np.where((step > least) & (pulse.gain_cm3s > 2 * pulse.error_cm3s), step, 0.0)
            sensors.append(int(raised.argmax()) if raised.any() else None)
            rests.append(self._watch("Resting", 2 + index, REST_S))
        return sensors, _last_tank_filled(rests, self._least_cm3s)

    def _rest_until_empty(self) -> None:
        for _ in range(MOST_RESTS):
            if -self._watch("Draining, for a clearer result", 2, REST_S).gain_cm3s.sum() < 1.5 * self._least_cm3s:
                return

    def _follow_pumps(self) -> Iterator[Finding]:
        (first, second), last_tank = self._pulse_pumps()
        if last_tank is None and None not in (first, second) and first != second:
            self._rest_until_empty()
            (first, second), last_tank = self._pulse_pumps()
        if first is None and second is None:
            yield Finding("problem", "release", self._no_release_text())
        elif first is None or second is None:
            name = "u1" if first is None else "u2"
            text = f"it raised no reading; check its wire, its hose, channels.{name} and the sensor of its tank"
            yield Finding("problem", name, text)
        elif first == second:
            text = f"both raise {LEVEL_NAMES[first]}; check the hoses, and the wires of pump 1 and pump 2"
            yield Finding("problem", "pumps", text)
        else:
            yield from self._name_tanks(first, second, (last_tank or self._ask_last_tank()) == 1)

    def _no_release_text(self) -> str:
        how = "check that sequence.start switches it" if self._profile.sequence.start else "see [sequence]"
        return (
            "neither pump raised a level. Likely cause: a missing release. A DTS200's pumps run only with the release "
            f"signal on pins 35 and 36, or with jumper JP4; for that or a pump relay, {how} and docs/first-run.md. "
            "Also check the pumps' power and the reservoir"
        )

    def _name_tanks(self, first: int, second: int, pumps_swapped: bool) -> Iterator[Finding]:
        """Give each pump and sensor its tank. `first` and `second` are the sensors that the two pumps raise."""
        middle = 3 - first - second
        order = [second, first, middle] if pumps_swapped else [first, second, middle]
        wired = self._profile.channels.model_dump() | self.channels
        if pumps_swapped:
            self.channels |= {"u1": wired["u2"], "u2": wired["u1"]}
            yield Finding("problem", "pumps", "the pumps are swapped: u1 fills tank 2, and u2 fills tank 1")
        wrong = [(tank, sensor) for tank, sensor in enumerate(order) if tank != sensor]
        if wrong:
            self.channels |= {LEVEL_NAMES[tank]: wired[LEVEL_NAMES[sensor]] for tank, sensor in wrong}
            truths = ", ".join(f"{LEVEL_NAMES[sensor]} reads tank {tank + 1}" for tank, sensor in wrong)
            yield Finding("problem", "sensors", f"the sensors are swapped: {truths}")
        if not wrong and not pumps_swapped:
            yield Finding("ok", "pumps", "pump 1 raises h1, and pump 2 raises h2, the tank with the outlet")

    def _ask_last_tank(self) -> int:
        question = "Which tank did the last pump fill? Type 2 for the one with the outlet, or 1 for the other end."
        for _ in range(3):
            if (tank := self._operator.number(question, None)) in (1, 2):
                return int(tank)
        raise InputError("the answer must be 1 or 2; run the test again, and watch which tank the last pump fills")
