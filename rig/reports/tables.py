"""Results as plain text, worded once for the terminal, the app and the reports."""

from collections.abc import Sequence
from typing import NamedTuple

from designs.design import Design
from designs.general.checks import Audit
from models.fitting import Fit
from models.notices import listed, the_detector
from models.parameters import PARAMETERS
from rig.alarms.alarm import Alarm
from rig.reports.words import capitalised, parameter_title
from rig.runs.run import RunInfo
from rig.runs.scoring import Score

NONE = "–"
WEAK_PUMP_NOTE = "A leak in tank 1 or 2 looks much like a weak pump on that tank. A probe tells them apart."
SMALLEST_LEAK_NOTE = "The smallest leak is the lasting flow that should raise an alarm in 90 % of samples, at rest."


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    def without_empty_columns(self) -> "TextTable":
        kept = [i for i in range(len(self.header)) if not self.rows or any(row[i] != NONE for row in self.rows)]
        return TextTable([self.header[i] for i in kept], [[row[i] for i in kept] for row in self.rows])


class Number(str):
    """A cell's text, which keeps the number that it shows, for a spreadsheet."""

    value: float
    unit: str
    interval: Sequence[float] | None
    total: int | None = None
    note = ""

    @classmethod
    def shown_as(cls, text: str, value: float, unit: str = "", interval: Sequence[float] | None = None) -> "Number":
        number = cls(text)
        number.value = value
        number.unit = unit
        number.interval = interval
        return number


def noted(cell: str, note: str) -> str:
    """The cell with a remark after it, which a spreadsheet gets in a column of its own."""
    if not isinstance(cell, Number):
        return cell + note
    number = Number.shown_as(cell + note, cell.value, cell.unit, cell.interval)
    number.note = (cell.note + note).strip()
    return number


def out_of(count: int, total: int) -> str:
    number = Number.shown_as(f"{count} of {total}", count)
    number.total = total
    return number


def _seconds(t: float) -> str:
    return Number.shown_as(f"{t:g} s", t, "s")


def _bracketed(ends: Sequence[str]) -> str:
    """Write an interval in brackets, with "to" where a dash could be mistaken for a minus sign."""
    return f" ({(' to ' if any(end.startswith('-') for end in ends) else '–').join(ends)})" if ends else ""


def percent(rate: float | None, interval: Sequence[float] | None = None) -> str:
    def digits(value: float) -> str:
        return f"{100 * value:.{2 if 0 < min(value, 1 - value) < 0.001 else 1}f}"

    if rate is None:
        return NONE
    text = f"{digits(rate)} %" + _bracketed([digits(end) for end in interval or ()])
    return Number.shown_as(text, 100 * rate, "%", interval and [100 * end for end in interval])


def amount(value: float | None, unit: str = "", interval: Sequence[float] | None = None) -> str:
    def digits(number: float) -> str:
        return f"{number:.0f}" if abs(number) >= 100 else f"{number:.3g}"

    spread = _bracketed([digits(end) for end in interval or ()])
    if value is None:
        return NONE
    return Number.shown_as(f"{digits(value)} {unit}".strip() + spread, value, unit, interval)


def duration(seconds: float) -> str:
    if seconds >= 5400:
        return amount(round(seconds / 3600, 1), "hours")
    if seconds >= 90:
        return amount(round(seconds / 60, 1), "minutes")
    return amount(round(seconds, 1), "seconds")


def _limit_text(score: Score) -> str:
    """Return the guaranteed bound, or else the tolerance, marked as only an aim."""
    if score.guaranteed_far is not None:
        return percent(score.guaranteed_far)
    return noted(percent(score.far_limit), "*" if score.far_limit else "")


def scores_table(scores: Sequence[Score], intervals: bool = True) -> TextTable:
    suffix = " (95 % interval)" if intervals else ""
    rows = [
        [
            score.name,
            _limit_text(score),
            percent(score.far, score.far_interval if intervals else None),
            percent(score.fdr, score.fdr_interval if intervals else None),
            "missed" if score.misses and score.delay_s is None else amount(score.delay_s, "s"),
        ]
        for score in scores
    ]
    return TextTable(["Detector", "FAR limit", f"FAR{suffix}", f"FDR{suffix}", "Delay"], rows)


def score_notes(scores: Sequence[Score]) -> list[str]:
    return (
        ["* An aim. It is not guaranteed here."]
        if any(s.far_limit and s.guaranteed_far is None for s in scores)
        else []
    )


def alarms_table(alarms: Sequence[Alarm], states: bool = False) -> TextTable:
    """Make the table of alarms. `states` adds whether each is acknowledged or shelved."""
    rows = [
        [
            str(alarm.number),
            _seconds(alarm.start_s),
            "lasting" if alarm.end_s is None else _seconds(alarm.end_s),
            alarm.priority.value,
            alarm.state if states else NONE,
            alarm.raised_by,
            alarm.text,
        ]
        for alarm in alarms
    ]
    return TextTable(["Alarm", "From", "To", "Priority", "State", "Detector", "Finding"], rows).without_empty_columns()


def _alarms_a_day(count: float) -> str:
    return "one false alarm a day" if count == 1 else f"{count:g} false alarms a day"


def guarantee_text(design: Design) -> str:
    if not design.is_guaranteed:
        return "none"
    return _alarms_a_day(design.alarms_per_day) if design.alarms_per_day else percent(design.guaranteed_far)


def promise_text(design: Design) -> str:
    """Say what a sequential design finds, and at what cost. It is empty for any other."""
    seen = {tank: flow for tank, flow in enumerate(design.smallest_leak_cm3s, 1) if flow}
    if not (design.alarms_per_day and design.is_guaranteed and seen):
        return ""
    leaks = listed([f"{amount(flow, 'cm³/s')} in tank {tank}" for tank, flow in seen.items()])
    return f"A leak of {leaks} is found within ten minutes, with at most {_alarms_a_day(design.alarms_per_day)}."


def designs_table(designs: Sequence[Design]) -> TextTable:
    rows = [
        [
            design.name,
            "tank" + "s" * (len(design.sensors) > 1) + " " + listed([name[1:] for name in design.sensors]),
            f"{design.window} × {design.period_s:g} s",
            guarantee_text(design),
            *("not seen" if flow is None else amount(flow, "cm³/s") for flow in design.smallest_leak_cm3s),
        ]
        for design in designs
    ]
    return TextTable(
        ["Detector", "Sensors", "Window", "Guaranteed FAR", *(f"Smallest leak, tank {n}" for n in "123")], rows
    )


def design_notes(designs: Sequence[Design]) -> list[str]:
    notes = [SMALLEST_LEAK_NOTE]
    for design in designs:
        subject = capitalised(the_detector(design.name))
        notes += [f"{subject} {note}." for note in design.residual.notes(design.training.zeroed_on)]
        if design.objective is not None and not design.sequential:
            notes.append(f"{subject} reaches an objective of {design.objective:.4g}.")
        if design.sequential:
            notes.append(f"{subject} is a sequential test, whose smallest leak is found in 90 % of ten-minute spells.")
            notes += filter(None, [promise_text(design)])
        elif "-B" in design.scheme and design.statistics[0].box is None:
            notes.append(f"{subject} does without its box, which new noise would leave too often.")
    return notes


def audits_table(audits: Sequence[Audit]) -> TextTable:
    rows = [[a.design, c.name, "passed" if c.passed else "FAILED", c.text] for a in audits for c in a.checks]
    return TextTable(["Detector", "Check", "Result", "Finding"], rows)


def fit_table(fit: Fit) -> TextTable:
    titles = {each.name: parameter_title(each) for each in PARAMETERS}
    rows = [
        [
            titles[e.name],
            f"{e.nominal:.3f}",
            f"{e.value:.3f}",
            f"± {e.uncertainty:.3f}" + (", not determined by these data" if e.error is None else ""),
        ]
        for e in fit.estimates
    ]
    return TextTable(["Parameter", "Before", "Fitted", "Standard error"], rows)


def fit_text(fit: Fit) -> str:
    before, after = (
        listed([f"{error:.2f}" for error in errors]) for errors in (fit.error_before_cm3s, fit.error_after_cm3s)
    )
    sentences = [
        f"On data left out of the fit, the water balances of tanks 1, 2 and 3 are off by {after} cm³/s, "
        f"over windows of {fit.window_s:.3g} s. Before the fit they were off by {before} cm³/s."
    ]
    if fit.plant.outlet_shut:
        sentences.append("The outlet was shut, and the model now says so.")
    if fit.advice:
        sentences.append(f"These data would help most: {'; '.join(fit.advice)}.")
    return " ".join(sentences)


def provenance_table(info: RunInfo) -> TextTable:
    facts = {
        "Apparatus": str(info.apparatus),
        "Source" if info.apparatus.kind == "imported" else "Port": info.port,
        "Created": info.created,
        "Period": f"{info.period_s:g} s",
        "Seed": NONE if info.seed is None else str(info.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in info.versions.items()),
    }
    return TextTable(["Item", "Value"], [list(fact) for fact in facts.items()])
