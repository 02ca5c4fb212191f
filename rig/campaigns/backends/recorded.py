"""Healthy runs, over which a campaign's faults are laid in place of a rig."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from models.base import Array, InputError, Schema
from models.series import whole_window
from rig.campaigns.plan import Plan
from rig.runs.run import Run

_GOLDEN = 0.6180339887498949
_NEEDS_A_RIG = {
    "setpoint": "other set points",
    "moves": "other set points",
    "probe": "a pump's pause",
    "noise": "other noise",
    "mismatch": "another plant",
    "most_hours": "more hours",
}


class Recorded(Schema):
    """What a campaign's folder keeps of one run. `stretches` are the lengths of those that hold a whole trial."""

    name: str
    checksum: int
    stretches: list[Annotated[int, Field(ge=1, le=2**31)]]


def independent_stretches(recorded: Sequence[Recorded], trial_samples: int, span: int) -> float:
    """How often the part of a trial that decides a figure, `span` samples long, fits into them without overlap."""
    lengths = [length for each in recorded for length in each.stretches]
    return sum(length - trial_samples + span for length in lengths) / span if lengths else np.inf


def check_plan(plan: Plan, has_controller: bool) -> None:
    """Refuse what only a rig or a simulation can give."""
    if has_controller:
        raise InputError("a recording cannot show another controller; leave that out, or run the plan as a batch")
    for key, what in _NEEDS_A_RIG.items():
        if getattr(plan, key) != Plan.model_fields[key].default:
            raise InputError(f"{key}: a recording cannot give {what}; remove it, or run the plan as a batch")


@dataclass(frozen=True, eq=False)
class Recordings:
    """The runs' rows, end to end. `starts` are those at which a whole trial has healthy samples."""

    runs: tuple[Run, ...]
    zero_run: Run | None
    levels: Array
    flows: Array
    setpoints: Array
    starts: Array
    recorded: list[Recorded]

    @classmethod
    def of(cls, runs: Sequence[Run], trial_samples: int, zeroing_samples: int) -> Self:
        """The first `zeroing_samples` healthy samples go to the zero, and so to no trial."""
        runs = list(runs)
        zero_run = None
        if zeroing_samples:
            early = np.cumsum(runs[0].healthy_series().valid) <= zeroing_samples
            zero_run = replace(runs[0], scored=runs[0].scored & early)
            runs[0] = replace(runs[0], scored=runs[0].scored & ~early)
        usable = [run.healthy_series().valid & ~run.fault for run in runs]
        recorded = [_recorded(run, rows, trial_samples) for run, rows in zip(runs, usable, strict=True)]
        for number, each in enumerate(recorded):
            if each.checksum in [other.checksum for other in recorded[:number]]:
                raise InputError(f"{each.name}: has the same samples as another recording; give each once")
            if not each.stretches:
                period_s = runs[number].period_s
                longest_s = max(_lengths(usable[number]), default=0) * period_s
                spent = ", after what the zero takes" if zero_run and not number else ""
                raise InputError(
                    f"{each.name}: is too short: its longest healthy stretch without a gap lasts {longest_s:g} s"
                    f"{spent}, and a trial takes {trial_samples * period_s:g} s; record for longer, "
                    "or lower healthy_s and faulty_s"
                )
        ends = np.concatenate([whole_window(rows, trial_samples) for rows in usable])
        return cls(
            runs=tuple(runs),
            zero_run=zero_run,
            levels=np.concatenate([run.levels for run in runs]),
            flows=np.concatenate([run.flows for run in runs]),
            setpoints=np.concatenate([run.setpoints for run in runs]),
            starts=np.flatnonzero(ends) - trial_samples + 1,
            recorded=recorded,
        )

    def first_rows(self, slots: Array, seed: int) -> Array:
        """Steps of the golden ratio spread any run of slots evenly, so each case meets all the recordings."""
        places = (np.random.default_rng(seed).random() + slots * _GOLDEN) % 1
        return np.asarray(self.starts[(places * len(self.starts)).astype(int)])


def _lengths(rows: Array) -> list[int]:
    edges = np.flatnonzero(np.diff(rows.astype(int), prepend=0, append=0))
    return list((edges[1::2] - edges[::2]).tolist())


def _recorded(run: Run, usable: Array, trial_samples: int) -> Recorded:
    checksum = zlib.crc32(np.hstack([run.levels, run.flows])[run.valid].tobytes())
    stretches = [length for length in _lengths(usable) if length >= trial_samples]
    return Recorded(name=run.name, checksum=checksum, stretches=stretches)
