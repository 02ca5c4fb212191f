"""What trials gave, as it is kept in the journal."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from designs.diagnosis import FAULTS
from models.base import Array
from rig.runs.step_response import StepResponse

_SAMPLE_COUNTS = (
    *("healthy", "false_alarms", "false_events", "faulty", "detections", "delay", "located", "right_tank", "flow"),
    *("openings", "openings_detected"),
)
# Formats 1 and 2 lack these, and format 3 the last three.
DETECTION = ("raised_s", "watched", "chance_raised", "chance_watched", "margin", "false_raised", "standing")
COUNTS = (*_SAMPLE_COUNTS, *DETECTION)
MEASURES = ("rig_samples", "lost_cm3s", "lost_error_cm3s")
CONTROL = ("error_cm_s", "pumped_cm3", "pump_travel_cm3s")
ROC_THRESHOLDS = 10.0 ** (np.arange(-40, 41) / 10)
_BINS = len(ROC_THRESHOLDS) + 1
_SUMS = {"roc": (2,), "waits": (), "alarms": (2,)}  # the sums by case and threshold, with their middle axes


class Status(enum.IntEnum):
    OK = 0
    TRIP = 1
    GAP = 2
    UNSETTLED = 3


class Named(NamedTuple):
    """One detector's diagnosis of one trial. `size` is its estimate for the true fault, if that is among `faults`."""

    alarmed: bool
    faults: tuple[str, ...] = ()
    size: float | None = None
    probed: bool = False


@dataclass
class Outcomes:
    """A run of trials. `counts` is (trials, designs, COUNTS), `measures` (trials, MEASURES) and `control`
    (trials, CONTROL), each NaN where unknown.

    `roc[case]` (designs, 2, thresholds + 1) is a histogram of J on healthy and faulty samples.
    `waits[case]` (designs, thresholds + 1) sums the samples until each threshold's alarm, and last counts the trials.
    `alarms[case]` (designs, 2, thresholds + 1) counts each threshold's false alarms and then the healthy samples; and
    its detections and then the trials.
    `traces[case]` (designs + 2, samples) has the time, the fault flag and each J of that case's first repeat.
    `sketches[slot]` (designs, 2, points) has even quantiles of one trial's J, healthy and faulty, padded with NaN.
    `named[slot]` has an entry for each design, None for one that names no faults.
    `steps[slot]` has the responses to the plan's moves.
    `data[slot]` has the trial's samples, for --keep-data. `mishap` says how the link or the computer spoilt a single
    trial, which may then be tried again. These two are not part of the journal.
    """

    status: Array
    settle_samples: Array
    counts: Array
    measures: Array
    control: Array
    roc: dict[int, Array] = field(default_factory=dict)
    waits: dict[int, Array] = field(default_factory=dict)
    alarms: dict[int, Array] = field(default_factory=dict)
    traces: dict[int, Array] = field(default_factory=dict)
    sketches: dict[int, Array] = field(default_factory=dict)
    named: dict[int, list[Named | None]] = field(default_factory=dict)
    steps: dict[int, list[StepResponse]] = field(default_factory=dict)
    data: dict[int, dict[str, Array]] = field(default_factory=dict)
    mishap: str | None = None

    def __len__(self) -> int:
        return len(self.status)

    @classmethod
    def blank(cls, trials: int, designs: int) -> Self:
        return cls(
            status=np.zeros(trials, int),
            settle_samples=np.zeros(trials, int),
            counts=np.full((trials, designs, len(COUNTS)), np.nan),
            measures=np.full((trials, len(MEASURES)), np.nan),
            control=np.full((trials, len(CONTROL)), np.nan),
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> Self:
        arrays = [(part.status, part.settle_samples, part.counts, part.measures, part.control) for part in parts]
        status, settle_samples, counts, measures, control = map(np.concatenate, zip(*arrays, strict=True))
        whole = cls(status, settle_samples, counts, measures, control)
        for part in parts:
            whole.traces |= part.traces
            whole.sketches |= part.sketches
            whole.named |= part.named
            whole.steps |= part.steps
            for name in _SUMS:
                for case, sums in getattr(part, name).items():
                    getattr(whole, name)[case] = getattr(whole, name).get(case, 0) + sums
        return whole

    def count(self, name: str) -> Array:
        return self.counts[..., COUNTS.index(name)]

    def measure(self, name: str) -> Array:
        """Return one of the `MEASURES` for each trial, as a view that may be written to."""
        return self.measures[:, MEASURES.index(name)]

    def to_json(self) -> dict[str, Any]:
        def plain(values: Array) -> list[Any]:
            known = np.isfinite(values)
            if known.all() and np.all(np.abs(values) < 2**31) and np.all(values == np.rint(values)):
                return list(values.astype(int).tolist())  # far quicker to write
            return list(np.where(known, values, None).tolist())  # type: ignore[call-overload]

        measured = (name for name in MEASURES if not np.isnan(self.measure(name)).all())
        return {
            "status": self.status.tolist(),
            "settle_samples": self.settle_samples.tolist(),
            "counts": {name: plain(self.count(name).T) for name in COUNTS},
            "measures": {name: plain(self.measure(name)) for name in measured},
            "control": plain(self.control),
            **{name: {case: sums.tolist() for case, sums in getattr(self, name).items()} for name in _SUMS},
            "traces": {case: plain(trace) for case, trace in self.traces.items()},
            "sketches": {slot: plain(sketch) for slot, sketch in self.sketches.items()},
            "named": self.named,
            "steps": {slot: [astuple(step) for step in steps] for slot, steps in self.steps.items()},
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any], designs: int) -> Self:
        status = np.array([Status(value) for value in content["status"]], int)
        outcomes = cls.blank(len(status), designs)
        outcomes.status = status
        outcomes.settle_samples = np.array(content["settle_samples"], int).reshape(status.shape)
        counts = {
            name: np.array(values, float).reshape(designs, len(status)) for name, values in content["counts"].items()
        }
        # Format 1 took each trial as one opening, and has none of what follows the traces.
        counts.setdefault("openings", np.sign(counts["faulty"]))
        counts.setdefault("openings_detected", np.sign(counts["detections"]))
        required = [name for name in counts if name not in ("delay", "flow", "raised_s", "margin")]
        sums = np.array([counts[name] for name in required])[..., status == Status.OK]
        for name in DETECTION:
            counts.setdefault(name, np.full((designs, len(status)), np.nan))
        outcomes.counts = np.array([counts[name] for name in COUNTS]).T
        if np.isinf(outcomes.counts).any() or not np.all((sums >= 0) & (sums < 2**31)):
            raise ValueError("a count is missing or impossible")
        for name, middle in _SUMS.items():
            for case, values in content.get(name, {}).items():
                getattr(outcomes, name)[int(case)] = np.array(values, int).reshape(designs, *middle, _BINS)
        for name, values in content.get("measures", {}).items():
            outcomes.measure(name)[:] = np.array(values, float).reshape(status.shape)
        if np.any(np.abs(outcomes.measures) > 2**31):
            raise ValueError("a measure is impossible")
        for case, values in content["traces"].items():
            outcomes.traces[int(case)] = np.array(values, float).reshape(designs + 2, -1)
        outcomes.control = np.array(content.get("control", outcomes.control), float).reshape(outcomes.control.shape)
        for slot, values in content.get("sketches", {}).items():
            outcomes.sketches[int(slot)] = np.array(values, float).reshape(designs, 2, -1)
        for slot, entries in content.get("named", {}).items():
            outcomes.named[int(slot)] = [_named(entries[index]) for index in range(designs)]
        for slot, steps in content.get("steps", {}).items():
            outcomes.steps[int(slot)] = list(map(_step, steps))
        return outcomes


def _step(entry: Sequence[Any]) -> StepResponse:
    figures: list[Any] = [None if value is None else float(value) for value in entry[1:]]
    return StepResponse(int(entry[0]), *figures)


def _named(entry: Sequence[Any] | None) -> Named | None:
    if entry is None:
        return None
    alarmed, faults, size, probed = entry
    if not set(faults) <= set(FAULTS):
        raise ValueError("a fault is unknown")
    return Named(bool(alarmed), tuple(faults), None if size is None else float(size), bool(probed))
