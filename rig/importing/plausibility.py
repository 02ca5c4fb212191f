"""Compares what was read with what a rig can do. The impossible is left out or refused, and the unlikely questioned."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from models.base import Array, InputError
from models.notices import Notice, warning
from rig.importing.conversion import BY_PROFILE, Signal, scale_advice
from rig.importing.recognition import FLOWS, LEVELS, VALVES, kind_of
from rig.importing.tracks import Track
from rig.profiles.profile import Profile
from rig.tables.clocks import Times

MOST_IMPOSSIBLE = 0.05
MOST_UNLIKELY = 0.01
HIGHEST_VOLTS = 10.5
LONG_GAP_PERIODS = 100
SHORTEST_PERIOD_S = 1e-4
USUAL_PERIODS_S = (1e-3, 90.0)


class _Quantity(NamedTuple):
    kind: str
    names: tuple[str, ...]
    what: str
    unit: str
    other_units: str
    most: float
    least_peak: float

    def problem(self, finding: str) -> str:
        return (
            f"read as {self.unit}, the {self.what} {finding} on a rig made for {self.most:g}; "
            f"give --unit {self.kind}=UNIT ({self.other_units}) or another rig's --profile; "
            f"if the signal is raw, {scale_advice(self.kind)}"
        )


def _quantities(profile: Profile) -> list[_Quantity]:
    height = profile.plant.height_cm
    pump = profile.plant.pump_max_cm3s
    return [
        _Quantity("h", LEVELS, "levels", "cm", "mm, cm or m", height, height / 60),
        _Quantity("u", FLOWS, "flows", "cm³/s", "l/min, m3/s …", pump, pump / 15),
    ]


def _peak(values: Array) -> float:
    return float(np.quantile(np.abs(values), 0.99, axis=0).max())


def _check_not_wrapped(impossible: Array, quantity: _Quantity) -> None:
    """Refuse readings a little under 65,536 counts, as when a signed register is read as unsigned."""
    for top in 2.0**16 / 10.0 ** np.arange(4):
        if ((impossible > 0.99 * top) & (impossible < top)).all():
            raise InputError(
                f"the {quantity.what} reach {impossible.max():g}, so readings under 0 have wrapped round in an "
                f"unsigned 16-bit register; subtract {top:g} from those cells, or log the register as signed"
            )


def impossible_rows(track: Track, usable: Array, profile: Profile) -> Array:
    """The rows with a value that no rig gives. Too many mean a wrong unit."""
    impossible = np.zeros(len(usable), bool)
    for quantity in _quantities(profile):
        if names := [name for name in quantity.names if name in track.values]:
            values = track.stacked(names)
            outside = np.asarray(((values > 1.5 * quantity.most) | (values < -quantity.most / 2)).any(axis=1))
            if outside[usable].mean() > MOST_IMPOSSIBLE:
                _check_not_wrapped(values[usable & outside].max(axis=1), quantity)
                raise InputError(quantity.problem(f"reach {_peak(values[usable]):.3g}"))
            impossible |= outside
    return impossible & usable


def question_values(tracks: Sequence[Track], signals: Mapping[str, Signal], profile: Profile) -> Iterator[Notice]:
    values = {name: column for track in tracks for name, column in track.values.items()}
    for quantity in _quantities(profile):
        names = [name for name in quantity.names if name in signals]
        if not names:
            continue
        first = signals[names[0]]
        peak = max(_peak(values[name]) for name in names)
        too_small = 0 < peak < quantity.least_peak
        if too_small and first.unit == BY_PROFILE:
            raise InputError(
                f"by the calibration in profile {profile.name}, the {quantity.what} reach only {peak:.3g} "
                f"{quantity.unit}; give the logger's own --profile, or two points with --scale"
            )
        if too_small and first.assumed:
            raise InputError(quantity.problem(f"reach {peak:.3g}"))
        if too_small or (first.assumed and quantity.kind == "h" and peak <= HIGHEST_VOLTS):
            yield warning(quantity.problem(f"reach only {peak:.3g}"))
        for name in names:
            outside = (values[name] > 1.05 * quantity.most) | (values[name] < -0.05 * quantity.most)
            if outside.mean() > MOST_UNLIKELY:
                span = f"in {signals[name].column.title} run from {values[name].min():.3g} to {values[name].max():.3g}"
                yield warning(quantity.problem(span))


def question_period(period_s: float, clock: Times) -> Iterator[Notice]:
    problem = f"a sample every {period_s:.3g} s is unlikely for tanks; check the unit of {clock.column.title}"
    if period_s < SHORTEST_PERIOD_S and clock.assumed:
        raise InputError(f"{problem}, and give it with --unit t=UNIT (s, min, h or days)")
    if not USUAL_PERIODS_S[0] <= period_s <= USUAL_PERIODS_S[1]:
        yield warning(f"{problem}, and correct it with --unit t=UNIT or --time-scale")


def question_gaps(valid: Array, period_s: float, start_s: float) -> Iterator[Notice]:
    """Where one gap is most of the run, the clock may have been set, or two runs been given as one."""
    known = np.flatnonzero(valid)
    steps = np.diff(known)
    if len(steps) and steps.max() > max(len(known), LONG_GAP_PERIODS):
        before_s, after_s = start_s + period_s * known[steps.argmax() :][:2]
        yield warning(
            f"nothing was logged for {after_s - before_s:.6g} s, which is most of the run; "
            f"to take one side, give --until {before_s:.10g} or --from {after_s:.10g}"
        )


def question_valves(values: Mapping[str, Array], signals: Mapping[str, Signal]) -> Iterator[Notice]:
    for name in VALVES:
        if name not in signals:
            continue
        title = signals[name].column.title
        position = values[name]
        if kind_of(name) == "clog" and position[0] > 0.95:
            yield warning(
                f"{title} says that the pipe is blocked from the start; if it tells how far the valve is open, "
                f"give it as --map {name.replace('clog', 'pipe')}=COLUMN"
            )
        elif position.min() > 0 and np.ptp(position) > 0:
            yield warning(
                f"{title} never reads 0, so every sample is labelled faulty; if its healthy position is "
                f"{position.min():.3g}, give two points with --scale {name}=RAW:0,RAW:1"
            )
