"""A recorded run, and reading its folder."""

import functools
import json
import logging
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field

from designs.apparatus import Apparatus
from designs.design import Design
from designs.files import FORMAT, Format, PathLike, decode_text, read_bytes, read_document, validate
from models.base import Array, InputError, Schema
from models.series import Series
from rig.events import Event
from rig.plotting import signals_figure
from rig.profiles.profile import Profile
from rig.runs.samples_file import COLUMNS, read_samples
from rig.runs.scoring import Truth
from rig.runs.signals_file import SIGNALS_FILE, read_signals
from rig.runs.step_response import StepResponse, step_responses
from rig.tables.table import MAX_TABLE_MB

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INFO_FILE, SAMPLES_FILE, EVENTS_FILE = "run.json", "samples.csv", "events.jsonl"


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("tankrig", "numpy", "scipy", "pymodbus"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


class RunInfo(Schema):
    """The content of run.json."""

    format: Format = FORMAT
    created: str = ""
    period_s: float = Field(gt=0)
    apparatus: Apparatus
    port: str
    seed: int | None = None
    versions: dict[str, str] = Field(default={})
    profile: Profile
    designs: list[Design] = Field(default=[])
    other_detectors: list[str] = Field(default=[])

    @classmethod
    def new(cls, period_s: float, apparatus: Apparatus, profile: Profile, port: str, seed: int | None = None) -> Self:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        return cls(
            created=now,
            period_s=period_s,
            apparatus=apparatus,
            port=port,
            seed=seed,
            versions=versions(),
            profile=profile,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A logged run. Row k has the levels at `t[k]`, and the flows, leak openings and fault that are held after it.

    `signals` are a controller's own, each (n,) by name, and NaN where it gave none. `leak_cm3s` (n, 3) is what
    each leak takes by the model, or NaN if that is unknown. `in_software` (n,) marks leaks and clogs made by no valve.
    The real readings are `levels - added_cm`, and the real commands `flows - withheld_cm3s`.
    """

    name: str
    info: RunInfo
    t: Array
    flows: Array
    levels: Array
    leaks: Array
    valid: Array
    setpoints: Array
    added_cm: Array
    fault: Array
    scored: Array
    events: tuple[Event, ...]
    signals: Mapping[str, Array] = field(default_factory=dict)
    leak_cm3s: Array = field(default_factory=lambda: np.empty(0))
    withheld_cm3s: Array = field(default_factory=lambda: np.empty(0))
    in_software: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        """Fill in the last three fields for a log that has no such columns."""
        if not self.leak_cm3s.size:
            object.__setattr__(self, "leak_cm3s", self._leak_flows_by_openings())
        if not self.withheld_cm3s.size:
            object.__setattr__(self, "withheld_cm3s", np.zeros((len(self), 2)))
        if not self.in_software.size:
            object.__setattr__(self, "in_software", np.zeros(len(self), bool))

    def _leak_flows_by_openings(self) -> Array:
        if self.info.apparatus.kind == "imported":  # an opening of 1 may only mean "some leak"
            return np.where(self.leaks > 0, np.nan, 0.0)
        plant = self.info.profile.plant
        depths_cm = np.maximum(plant.true_levels(self.levels - self.added_cm), 0.0)
        return np.where(self.leaks > 0, (self.leaks * plant.leak_flow(1.0, 1.0) * np.sqrt(depths_cm)).round(3), 0.0)

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"<Run {self.name!r}: {len(self)} samples every {self.period_s:g} s from {self.info.apparatus}>"

    def to_frame(self) -> Any:
        """A pandas DataFrame with the `columns`."""
        import pandas

        return pandas.DataFrame(self.columns()).astype(dict.fromkeys(("valid", "fault", "scored", "software"), bool))

    def plot(self) -> "Figure":
        """The levels and the pump commands, with any fault shaded."""
        return signals_figure(self)

    @property
    def period_s(self) -> float:
        """The time between samples."""
        return self.info.period_s

    @property
    def lost_rows(self) -> int:
        """How many rows are missing at the end of a finished run, by the time of its closing event."""
        end_s = max((event.t for event in self.events if event.kind == "end"), default=0.0)
        missing = round((end_s - (self.t[-1] if len(self) else 0.0)) / self.period_s)
        return missing if missing > 1 else 0  # a run can end within a sample that it had begun

    def columns(self) -> dict[str, Array]:
        """The columns of samples.csv and then any `signals`, by name."""
        parts = (
            self.t,
            self.flows,
            self.levels,
            self.leaks,
            self.valid,
            self.setpoints,
            self.added_cm,
            self.fault,
            self.scored,
            self.leak_cm3s,
            self.withheld_cm3s,
            self.in_software,
        )
        columns = (np.asarray(column, float) for part in parts for column in np.atleast_2d(part.T))
        return dict(zip(COLUMNS, columns, strict=True)) | dict(self.signals)

    def steps(self) -> list[StepResponse]:
        """How the levels answered each step of a set point that was then held for ten samples or more."""
        running = np.ones(len(self), bool)
        for event in self.events:
            if event.kind in ("start", "stop", "trip"):
                running[self.t > event.t] = event.kind == "start"
        return step_responses(self.levels, self.flows, self.setpoints, running, self.fault, self.period_s)

    def truth(self) -> Truth:
        """What really happened at each sample, for scoring."""
        return Truth.of(self.valid, self.scored, self.fault, self.leaks)

    def healthy_series(self) -> Series:
        """The samples to design from. A run that has a scored fault is refused."""
        if (faulty := self.fault & self.scored).any():
            raise InputError(
                f"{self.name}: contains a fault from t = {self.t[faulty.argmax()]:g} s; give a healthy run, "
                "or cut one out of a log with import --until"
            )
        return Series(self.levels, self.flows, self.valid & self.scored, self.period_s)


def load_run(folder: PathLike) -> Run:
    """Read a run folder, even one that is still being written or whose writer was killed."""
    path = Path(folder)
    if not (path / INFO_FILE).is_file():
        problem = f"not a run folder, as it has no {INFO_FILE}" if path.exists() else "no such file or folder"
        raise InputError(f"{folder}: {problem}; check the path")
    info = validate(RunInfo, read_document(path / INFO_FILE, "JSON"), path / INFO_FILE)
    columns = read_samples(path / SAMPLES_FILE, info.period_s)
    signals = read_signals(path / SIGNALS_FILE, columns["t"], info.period_s)
    run = run_of(str(folder), info, columns, _read_events(path / EVENTS_FILE), signals)
    if run.lost_rows:
        logging.getLogger("tankrig").warning(
            f"{path / SAMPLES_FILE}: has lost its last {run.lost_rows} rows, as the run's events show; "
            "results cover only the rest, so restore the file"
        )
    return run


def run_of(
    name: str, info: RunInfo, columns: Mapping[str, Array], events: Sequence[Event], signals: Mapping[str, Array]
) -> Run:
    """Make a run from the columns of samples.csv."""
    t = columns["t"]

    def take(*names: str, absent: float = np.nan) -> Array:
        return np.column_stack([columns[name] if name in columns else np.full(len(t), absent) for name in names])

    def flag(name: str, absent: bool) -> Array:
        return np.asarray(take(name, absent=absent)[:, 0] == 1)

    leaks = take("leak1", "leak2", "leak3")
    injected = {}
    if "software" in columns:
        injected = {
            "leak_cm3s": take("lost1", "lost2", "lost3"),
            "withheld_cm3s": take("withheld1", "withheld2", absent=0.0),
            "in_software": flag("software", absent=False),
        }
    levels = take("h1", "h2", "h3")
    added_cm = take("added1", "added2", "added3", absent=0.0)
    return Run(
        name=name,
        info=info,
        t=t,
        flows=take("u1", "u2"),
        levels=levels,
        leaks=leaks,
        valid=flag("valid", absent=True) & ~_stale_rows(t, levels - added_cm, events),
        setpoints=take("sp1", "sp2"),
        added_cm=added_cm,
        fault=flag("fault", absent=False) | (leaks > 0).any(axis=1),
        scored=flag("scored", absent=True),
        events=tuple(events),
        signals=signals,
        **injected,
    )


def _stale_rows(t: Array, readings: Array, events: Sequence[Event]) -> Array:
    """Mark each stretch of one reading that was reported as stale. The loop could tell so only some seconds in."""
    stale = np.zeros(len(t), bool)
    for event in events:
        if event.data.get("stale") and event.data.get("sensor") in (1, 2, 3) and len(t):
            stretches = np.cumsum(~(np.abs(np.diff(readings[:, event.data["sensor"] - 1], prepend=np.nan)) < 1e-5))
            rows = np.flatnonzero(stretches == stretches[min(int(np.searchsorted(t, event.t)), len(t) - 1)])
            stale[rows[1:]] = True  # the first was a true reading
    return stale


def _read_events(path: Path) -> tuple[Event, ...]:
    lines = decode_text(read_bytes(path, MAX_TABLE_MB)).split("\n") if path.exists() else []
    events = []
    for number, line in enumerate(lines, 1):
        if "\0" in line:
            logging.getLogger("tankrig").warning(f"{path}: the events under the NUL bytes in line {number} are lost")
            continue
        try:
            if line.strip():
                content = json.loads(line)
                t = float(content.pop("t"))
                kind = str(content.pop("kind"))
                text = str(content.pop("text"))
                if not math.isfinite(t):
                    raise ValueError("no time")
                if kind == "alarm":
                    content.setdefault("what", text)  # format 1 has only the text
                events.append(Event(t, kind, text, content))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            if number < len(lines):  # only the last line can be torn
                raise InputError(f"{path}: line {number} is damaged; correct or delete that line") from None
    return tuple(events)
