"""Measures how much each valve passes, while the controller holds the set point and every interlock is at work."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.base import Array, InputError, Progress, no_progress
from models.plant import VALVE_NAMES
from rig.errors import ApparatusError
from rig.events import Sample
from rig.faults.checks import SIZE_TOLERANCE, readings_at
from rig.faults.kinds import VALVE_TITLES, ValveSetting
from rig.faults.valve_fit import Flows, Visit, heads_cm, rising_curve, scatter_cm3s, visit_flows
from rig.loop.rig import Rig
from rig.procedures.recording import HealthyRig
from rig.profiles.profile import Profile
from rig.profiles.storage import revised
from rig.profiles.valves import LEAK_VALVES, ValveCurve

PERIOD_S = 1.0
MINUTES_EACH = 12
MOST_MARKS = 20
LEAST_HEAD_CM = 4.0  # under this the sensors' offsets spoil the flow's root
SEARCH_VISITS = 9
REPEATED_CM3S = (5.0, 9.0, 5.0, 9.0, 5.0)  # the small leaks, which the noise hides most and trials need most
BRIEF_S = 10.0  # to find the shape of the curve
THOROUGH_S = 28.0  # here the sensors' noise, which a longer visit lessens, meets the pumps' slow ripple
REST_SHARE = 0.8  # of a visit's time
SHORTEST_HOLD_S = 6.0
LONGEST_REST_S = 120.0
FURTHEST_CM = 3.0  # a visit ends once it has moved a level this far
RECOVERED_CM = 3.0
UNREPEATED_SHARE = 0.25  # of the full flow: a valve that misses by more has stuck, and is not merely slack
CLEAR_ERRORS = 6.0  # a valve whose full travel changes the flow by less is taken not to work

Marks = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class MeasuredValves:
    """The result of measuring: the new `curves` in `profile`, the valves that `failed`, and `lines` on each."""

    profile: Profile
    curves: Mapping[str, ValveCurve]
    failed: tuple[str, ...]
    lines: tuple[str, ...]


def driven_valves(profile: Profile) -> list[str]:
    """Return the valves that can be measured with nobody present. An on-off valve in a pipe has nothing to measure."""
    valves = zip(VALVE_NAMES, profile.channels.valves, strict=True)
    wired = {name: valve.kind for name, valve in valves if valve and valve.kind != "manual"}
    return [name for name, kind in wired.items() if name in LEAK_VALVES or kind != "on-off"]


def named_valves(texts: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The names, and any marks, in texts such as "leak1" and "leak3=A,B,C"."""
    names = []
    marks = {}
    for text in texts:
        name, equals, listed = (part.strip() for part in text.partition("="))
        names.append(name)
        if equals:
            marks[name] = [mark.strip() for mark in listed.split(",")]
    return names, marks


def valves_to_measure(profile: Profile, only: Sequence[str] = (), marks: Marks | None = None) -> list[str]:
    """Return the valves that are named, or else all the driven ones. Refuse what cannot be measured."""
    marks = marks or {}
    names = list(dict.fromkeys([*only, *marks])) or driven_valves(profile)
    if not names:
        raise InputError(
            f"profile {profile.name} drives no valve; name the marks of a hand valve, or make leaks in software"
        )
    for name in names:
        if name not in VALVE_NAMES:
            raise InputError(f"valve '{name}' is unknown; choose from {', '.join(VALVE_NAMES)}")
        index = VALVE_NAMES.index(name)
        valve = profile.channels.valves[index]
        if valve is None:
            raise InputError(f'channels.{name}: is missing; add it, as {{ kind = "manual" }} if turned by hand')
        if valve.kind == "manual":
            _mark_openings(name, marks.get(name, ()))
        elif name in marks:
            raise InputError(f"{name} is driven, and has no marks; leave them out")
        elif name not in driven_valves(profile):
            raise InputError(f"{name} is either open or shut, so there is nothing to measure; leave it out")
        if (head_cm := heads_cm(profile.plant, index, readings_at(profile))) < LEAST_HEAD_CM:
            raise InputError(
                f"controller.setpoint_cm: puts {head_cm:.1f} cm of water across {name}, and measuring it needs "
                f"{LEAST_HEAD_CM:g}; choose higher levels, further apart"
            )
    return names


def _mark_openings(name: str, marks: Sequence[str]) -> dict[str, float]:
    """A mark such as 25% gives its own opening. Other marks are spaced evenly, as only their flows matter."""
    if not 1 <= len(set(marks)) == len(marks) <= MOST_MARKS or not all(0 < len(mark) <= 40 for mark in marks):
        raise InputError(f"{name} is turned by hand; name 1 to {MOST_MARKS} different marks on it, such as A,B,C")
    with contextlib.suppress(ValueError):
        stated = {mark: float(mark.removesuffix("%")) / 100 for mark in marks if mark.endswith("%")}
        usable = {opening for opening in stated.values() if 0 < opening < 1 or (opening == 1 and name in LEAK_VALVES)}
        if len(usable) == len(marks):
            return stated
    return {mark: round(number / (len(marks) + 1), 4) for number, mark in enumerate(marks, 1)}


def measure_valves(
    rig: Rig,
    only: Sequence[str] = (),
    *,
    marks: Marks | None = None,
    progress: Progress = no_progress,
    so_far: Callable[[MeasuredValves], None] = lambda _: None,
) -> MeasuredValves:
    """Measure the curves of all driven valves, or `only` of those named, such as "leak3". Stops the pumps afterwards.

    `marks` names the settings of hand valves, from the least open: {"leak3": ["A", "B"]}. The rig prompts for each.
    `so_far` is given the result after each valve. Make the rig with `period_s=1`, or less.
    """
    profile = rig.profile
    names = valves_to_measure(revised(profile, controller={"setpoint_cm": rig.setpoint}), only, marks)
    if rig.period_s > 2 * PERIOD_S:
        raise InputError(f"the period is {rig.period_s:g} s, too long to measure valves; use period_s={PERIOD_S:g}")
    result = MeasuredValves(profile, {}, (), ())
    detectors = rig.detectors
    rig.set_detectors([])  # every visit would raise an alarm
    try:
        with HealthyRig(rig) as healthy:
            if healthy.settle(progress=progress) is None:
                raise ApparatusError("the levels do not settle; shut the leak valves, open the pipes and try again")
        for number, name in enumerate(names):
            task = f"Measuring {VALVE_TITLES[VALVE_NAMES.index(name)]}"
            valve = _Valve(rig, name, functools.partial(progress, task, number, len(names)))
            try:
                curve = valve.measure((marks or {}).get(name, ()))
            except _UnusableError as error:
                line = f"{name} {error}, so it was not measured; check that it moves freely, and channels.{name}"
                result = replace(result, failed=(*result.failed, name), lines=(*result.lines, line))
            else:
                result = _with(result, name, curve, own_emulator=rig.port.startswith("emulator"))
            so_far(result)
    finally:
        with contextlib.suppress(ApparatusError):  # closed meanwhile
            if rig.state == "running":
                rig.stop("the valves' measurement ended")
            rig.set_detectors(detectors)
    return result


class _UnusableError(Exception):
    """Says what is wrong with a valve that can be given no curve."""


def _with(result: MeasuredValves, name: str, curve: ValveCurve, own_emulator: bool) -> MeasuredValves:
    # Measuring changes what is believed of the profile's own emulator, and not that emulator. For any other
    # apparatus, the emulator becomes its twin.
    truth = dict(result.profile.true_valves) if own_emulator else None
    profile = revised(result.profile, valves={name: curve}, emulator={"valves": truth})
    return MeasuredValves(profile, {**result.curves, name: curve}, result.failed, (*result.lines, _told(name, curve)))


def _told(name: str, curve: ValveCurve) -> str:
    settings = {f"at mark {mark}": opening for mark, opening in curve.marks.items()}
    if not settings:
        openings = (0.25, 0.5, 0.75, 1.0) if len(curve.points) > 2 else (1.0,)
        settings = {f"at {100 * opening:g} % open": opening for opening in openings}
    flows = ", ".join(f"{curve.flow_cm3s(opening):.1f} {where}" for where, opening in settings.items())
    smallest = f". It repeats leaks from {curve.smallest_cm3s:.1f} cm³/s" if name in LEAK_VALVES else ""
    return f"{name} passes, in cm³/s under {curve.head_cm:g} cm: {flows}{smallest}"


class _Valve:
    """Every visit sets off from the valve's rest, as an injected fault does, so slack in its gears is included."""

    def __init__(self, rig: Rig, name: str, show_progress: Callable[[], None]) -> None:
        self._rig = rig
        self._name = name
        self._index = VALVE_NAMES.index(name)
        self._is_leak = name in LEAK_VALVES
        valve = rig.profile.channels.valves[self._index]
        assert valve is not None
        self._kind = valve.kind
        # A motor with a potentiometer is left alone once it is within its tolerance.
        self._least_position = valve.tolerance if valve.kind == "motor" and valve.position else 0.005
        self._show_progress = show_progress
        self._samples: list[Sample] = []
        self._visits: list[Visit] = []

    def measure(self, marks: Sequence[str]) -> ValveCurve:
        self._rest(BRIEF_S)
        if marks:
            return self._measure_marks(_mark_openings(self._name, marks))
        for _ in range(3 if self._kind == "on-off" else 1):
            self._visit(1.0, THOROUGH_S)
        self._check_works()
        if self._kind != "on-off":
            for _ in range(SEARCH_VISITS - 1):
                self._visit(self._least_known_position(), BRIEF_S if self._is_leak else THOROUGH_S)
            for position in self._positions_to_repeat():
                self._visit(position, THOROUGH_S)
            if self._is_leak:  # a pipe's last visit was to its far end already
                self._visit(1.0, BRIEF_S)
        self._check_still_moves()
        return self._curve(self._flows(), {})

    def _measure_marks(self, openings: dict[str, float]) -> ValveCurve:
        for _ in range(2):
            if not self._is_leak:
                self._visit(1.0, THOROUGH_S)
            for mark, opening in openings.items():
                self._visit(opening if self._is_leak else round(1 - opening, 4), THOROUGH_S, mark)
        self._check_works()
        flows = self._flows()
        # Marks that were named out of order trade their openings, so that the curve rises.
        visited = {mark: opening if self._is_leak else round(1 - opening, 4) for mark, opening in openings.items()}
        by_flow = sorted(visited, key=lambda mark: flows.cm3s[flows.positions == visited[mark]].mean())
        traded = dict(zip(by_flow, sorted(visited.values()), strict=True))
        moves = {visited[mark]: position for mark, position in traded.items()}
        flows = flows._replace(positions=np.array([moves.get(each, each) for each in flows.positions.tolist()]))
        return self._curve(flows, {mark: at if self._is_leak else round(1 - at, 4) for mark, at in traded.items()})

    def _check_works(self) -> None:
        flows = self._flows()
        if not (flows.cm3s > CLEAR_ERRORS * flows.errors_cm3s).any():
            raise _UnusableError("changes no flow")

    def _check_still_moves(self) -> None:
        """Compare the first and the last visit, both to the far end. Each is judged against the rests beside it."""
        visits = self._visits
        first = self._flows(visits[:1], slice(0, visits[1].first - 1))
        last = self._flows(visits[-1:], slice(visits[-2].last + 1, None))
        first_cm3s = first.cm3s[0] * math.sqrt(last.head_cm / first.head_cm)
        allowed_cm3s = UNREPEATED_SHARE * abs(first_cm3s) + CLEAR_ERRORS * last.errors_cm3s[0]
        if abs(last.cm3s[0] - first_cm3s) > allowed_cm3s or last.cm3s[0] < CLEAR_ERRORS * last.errors_cm3s[0]:
            raise _UnusableError(f"has stuck: its full travel gave {first_cm3s:.0f} cm³/s, and then {last.cm3s[0]:.0f}")

    def _least_known_position(self) -> float:
        """Return the middle of the stretch of the curve over which the flow grows by the greatest factor."""
        positions, cm3s = rising_curve(self._flows())
        floor_cm3s = 8.0 if self._is_leak else cm3s[-1] / 2
        middles = (positions[1:] + positions[:-1]) / 2
        doubt = np.diff(np.log(cm3s + floor_cm3s)) + np.diff(positions) / 2
        return round(float(middles[np.argmax(doubt * (middles >= self._least_position))]), 4)

    def _positions_to_repeat(self) -> list[float]:
        if not self._is_leak:
            return [1.0]  # every point of a pipe's curve is counted from this one
        positions, cm3s = rising_curve(self._flows())
        found = np.maximum(np.interp(REPEATED_CM3S, cm3s, positions), self._least_position)
        return list(found.round(4).tolist())

    def _curve(self, flows: Flows, marks: dict[str, float]) -> ValveCurve:
        positions, cm3s = rising_curve(flows, smooth=not marks)
        misses_cm3s = np.abs(flows.cm3s - np.interp(flows.positions, positions, cm3s))
        if (misses_cm3s > UNREPEATED_SHARE * cm3s[-1] + CLEAR_ERRORS * flows.errors_cm3s).any():
            raise _UnusableError(f"sticks: one visit missed its curve by {misses_cm3s.max():.0f} cm³/s")
        smallest_cm3s = 0.0
        if self._is_leak:
            smallest_cm3s = 2 * scatter_cm3s(flows) / SIZE_TOLERANCE
        else:
            positions = 1 - positions[::-1]
            cm3s = cm3s[-1] - cm3s[::-1]
        points = list(zip(positions.round(4).tolist(), cm3s.round(2).tolist(), strict=True))
        return ValveCurve(points=points, head_cm=flows.head_cm, smallest_cm3s=round(smallest_cm3s, 1), marks=marks)

    def _visit(self, position: float, seconds: float, mark: str | None = None) -> None:
        rig = self._rig
        rig.inject(ValveSetting(valve=self._name, position=position, mark=mark))
        began = len(self._samples)
        self._run(until=lambda sample: sample.fault and sample.scored and sample.valid)
        start = np.array(self._samples[-1].levels)
        self._run(SHORTEST_HOLD_S)
        self._run(seconds - SHORTEST_HOLD_S, lambda sample: np.abs(sample.levels - start).max() > FURTHEST_CM)
        rig.clear_faults()
        self._run(until=lambda sample: not sample.fault and sample.scored)
        held = began + np.flatnonzero([sample.fault for sample in self._samples[began:]])
        self._visits.append(Visit(position, int(held[0]), int(held[-1]) + 1))
        self._rest(REST_SHARE * seconds)

    def _rest(self, seconds: float) -> None:
        setpoint = np.array(self._rig.setpoint)
        self._run(seconds)
        self._run(LONGEST_REST_S, lambda sample: np.abs(sample.levels[:2] - setpoint).max() < RECOVERED_CM)

    def _run(self, seconds: float | None = None, until: Callable[[Sample], object] = lambda _: False) -> None:
        def done(sample: Sample) -> bool:
            self._samples.append(sample)
            return bool(until(sample))

        count = None if seconds is None else math.ceil(seconds / self._rig.period_s)
        self._show_progress()
        self._rig.run(count, until=done, waiting=lambda _: self._show_progress())

    def _flows(self, visits: Sequence[Visit] = (), rows: slice = slice(0, None)) -> Flows:
        """Fit the flow of each visit: by default all of them, to all the samples."""
        samples = self._samples[rows]
        visits = [Visit(at, first - rows.start, last - rows.start) for at, first, last in visits or self._visits]
        levels = np.array([sample.levels if sample.valid else [math.nan] * 3 for sample in samples])
        commands = np.array([sample.flows for sample in samples])
        # In real time, samples pass between one wait and the next, and are never seen here.
        steps = np.diff([sample.t for sample in samples], append=math.inf)
        unknown: Array = steps > 1.5 * self._rig.period_s
        # A sample is not scored if the valve was being moved in the period before it.
        moving = np.array([not sample.scored for sample in samples[1:]] + [False])
        if self._kind == "manual":
            unknown |= moving
        return visit_flows(
            self._rig.profile.plant, self._index, levels, commands, self._rig.period_s, visits, moving, unknown
        )
