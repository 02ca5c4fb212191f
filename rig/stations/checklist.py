"""How a station's set-up steps stand: which are done, which is next, and how long the rest takes."""

import contextlib
import math
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from models.base import InputError
from rig.procedures.commissioning import DEFAULT_SCHEMES, timetable
from rig.procedures.valve_measuring import driven_valves
from rig.profiles.profile import Profile
from rig.reports.tables import TextTable
from rig.stations.record import DeviceEntry, StationRecord, StepEntry, shown_time
from rig.stations.steps import STEPS


@dataclass(frozen=True)
class Step:
    """A line of the checklist. `date` is when it was last tried, and `minutes` the rig time that it still needs."""

    name: str
    title: str
    state: Literal["done", "to do", "failed", "outdated", "unfinished"]
    date: str | None
    minutes: int
    text: str


@dataclass(frozen=True)
class Checklist:
    """The set-up steps, in the order in which to do them."""

    steps: tuple[Step, ...]

    @property
    def next(self) -> Step | None:
        """The first step that is not done, and not optional."""
        return next((step for step in self._needed if step.state != "done"), None)

    @property
    def _needed(self) -> list[Step]:
        return [step for step in self.steps if not STEPS[step.name].is_optional]

    @property
    def minutes_left(self) -> int:
        """About how much rig time the steps that are not done need."""
        return sum(step.minutes for step in self._needed)

    @property
    def text(self) -> str:
        """What is next, in a sentence."""
        if self.next is None:
            return "Set-up is complete for today."
        return f"Next: {self.next.title.lower()}. About {self.minutes_left} min of set-up left."

    def table(self) -> TextTable:
        """A row for each step."""
        rows = [[step.title, step.text, f"{step.minutes} min" if step.minutes else ""] for step in self.steps]
        return TextTable(["Step", "State", "Time left"], rows)


def checklist(record: StationRecord, profile: Profile | None, commissioned_share: float | None) -> Checklist:
    """Make the checklist. `commissioned_share` is how much of an unfinished commissioning is kept."""
    steps = {name: _step(name, record.steps.get(name), profile, record.device) for name in STEPS}
    whole_minutes = _commissioning_minutes(profile)
    if steps["commissioning"].minutes:
        steps["commissioning"] = replace(steps["commissioning"], minutes=whole_minutes)
    if commissioned_share is not None:
        minutes = max(1, round(whole_minutes * (1 - commissioned_share)))
        text = f"Unfinished: {100 * commissioned_share:.0f} % is recorded"
        steps["commissioning"] = replace(steps["commissioning"], state="unfinished", minutes=minutes, text=text)
    commissioning = steps["commissioning"]
    zero = steps["zero"]
    if commissioning.state != "done":
        steps["zero"] = replace(zero, state="to do", minutes=0, text="Not needed on the day of commissioning")
    elif _is_today(commissioning.date) and zero.state not in ("done", "failed"):
        steps["zero"] = replace(zero, state="done", minutes=0, text="Not needed on the day of commissioning")
    if profile:
        steps["valves"] = _valves_step(steps["valves"], profile)
    return Checklist(tuple(steps.values()))


def safety_tests(record: StationRecord, profile: Profile) -> list[Step]:
    names = (name for name, step in STEPS.items() if step.is_safety_test)
    return [_step(name, record.steps.get(name), profile, record.device) for name in names]


def _commissioning_minutes(profile: Profile | None) -> int:
    """Estimate commissioning's time, with the default schemes and tolerance."""
    if profile:
        period_s = profile.controller.period_s
        with contextlib.suppress(InputError):  # commissioning itself says what is wrong
            return math.ceil(timetable(profile, period_s, DEFAULT_SCHEMES, 0.05, None).seconds(period_s) / 60)
    return STEPS["commissioning"].minutes


def _valves_step(step: Step, profile: Profile) -> Step:
    """Set the valves' step by the profile's curves, which may have been measured one at a time or elsewhere."""
    driven = driven_valves(profile)
    unmeasured = [name for name in driven if name not in profile.valves]
    minutes = STEPS[step.name].minutes * len(unmeasured or driven)
    if step.state in ("failed", "outdated"):
        return replace(step, minutes=minutes)
    if unmeasured:
        return replace(step, state="to do", minutes=minutes, text=f"Optional. Not measured: {', '.join(unmeasured)}")
    if step.state == "done":
        return step
    return replace(step, state="done", minutes=0, text="In the profile" if driven else "Not needed: no valve is driven")


def _is_today(time: str | None) -> bool:
    return (time or "").startswith(date.today().isoformat())


def _step(name: str, entry: StepEntry | None, profile: Profile | None, device: DeviceEntry | None) -> Step:
    kind = STEPS[name]
    if entry is None or profile is None:
        return Step(name, kind.title, "to do", None, kind.minutes, "To do")
    when = shown_time(entry.date)
    if entry.device and not entry.device.may_be(device):
        return Step(name, kind.title, "outdated", entry.date, kind.minutes, f"Tried on {when}, but on {entry.device}")
    if name == "zero" and not _is_today(entry.date):
        return Step(name, kind.title, "to do", entry.date, kind.minutes, f"To do; last tried on {when}")
    if not entry.passed:
        return Step(name, kind.title, "failed", entry.date, kind.minutes, f"Failed on {when}")
    if cause := entry.outdated_by or (entry.basis != kind.basis(profile) and kind.outdated_by):
        return Step(name, kind.title, "outdated", entry.date, kind.minutes, f"Done on {when}, but {cause}")
    return Step(name, kind.title, "done", entry.date, 0, f"Done on {when}")
