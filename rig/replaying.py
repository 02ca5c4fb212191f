"""Runs detectors over recorded samples."""

import csv
import itertools
import logging
import math
import os
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from designs.apparatus import Apparatus
from designs.design import Design, load_design, storable
from designs.detector import AnyDetector, covered, period_needed_s
from designs.files import PathLike, writing
from designs.judging import check_detector, judge
from designs.protocols import Cautions, Verdicts
from designs.restating import allowing_for_drift
from models.base import Array, InputError
from models.notices import Notice, about_detectors, the_detector
from rig.alarms.alarm import Alarm
from rig.alarms.arrival import waiting_rows
from rig.alarms.listing import AlarmList
from rig.alarms.watch import Watch
from rig.events import Verdict
from rig.importing.importer import open_run
from rig.plotting import signals_figure, statistics_figure
from rig.profiles.profile import Profile
from rig.runs.run import Run
from rig.runs.scoring import Score, Scorer
from rig.tables.cells import spreadsheet_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DetectorSource: TypeAlias = AnyDetector | PathLike
"""A detector, a design file, or the name of a stored design."""

MAX_DETECTORS = 64
LEAST_COVERED_SHARE = 0.9  # of a run's healthy samples, or replay warns


def load_detectors(sources: Sequence[DetectorSource]) -> list[AnyDetector]:
    """Load detectors. Designs that share a name are told apart as "leak", "leak (2)" and so on."""
    if isinstance(sources, str) or not isinstance(sources, Sequence) or len(sources) > MAX_DETECTORS:
        raise InputError(f'detectors must be a list of at most {MAX_DETECTORS}, such as ["leak"]')
    loaded: dict[str, AnyDetector] = {}
    for source in sources:
        detector = load_design(source) if isinstance(source, str | os.PathLike) else source
        check_detector(detector)
        if detector.name in loaded:
            detector = _renamed(detector, loaded)
        loaded[detector.name] = detector
    return list(loaded.values())


def _renamed(detector: AnyDetector, taken: Container[str]) -> AnyDetector:
    """Give a design a name that is free. Any other detector is refused, since its author can rename it."""
    if not (designs := storable([detector])):
        raise InputError(f"two detectors are named {detector.name}; rename one")
    names = (f"{detector.name} ({number})" for number in itertools.count(2))
    return designs[0].model_copy(update={"name": next(name for name in names if name not in taken)})


def check_periods(detectors: Sequence[AnyDetector], period_s: float) -> None:
    for each in detectors:
        if (own_s := period_needed_s(each)) and not math.isclose(own_s, period_s, rel_tol=1e-6):
            raise InputError(
                f"design {each.name} has a period of {own_s:g} s and the run has {period_s:g} s; "
                "use the design's period, or design again at the run's"
            )


def period_of(detectors: Sequence[AnyDetector]) -> float | None:
    """The first that any of them needs."""
    return next(filter(None, map(period_needed_s, detectors)), None)


def for_the_day(detectors: Sequence[AnyDetector], apparatus: Apparatus, profile: Profile) -> list[AnyDetector]:
    """Return the detectors, with each fitted design from another day widened to allow for drift."""
    applied: list[AnyDetector] = []
    for each in detectors:
        if isinstance(each, Design) and each.can_zero and not each.foreign(apparatus) and each.outdated(apparatus):
            made = each.training.apparatus.day or "day 0"
            problem = f"it is from {made}, so it now allows for drift, and misses small leaks"
            logging.getLogger("tankrig").warning(
                about_detectors([each.name], Notice("design-outdated", problem, "zero it"))
            )
            applied.append(allowing_for_drift(each, profile.controller.setpoint_cm))
        else:
            applied.append(each)
    return applied


def as_they_hold(designs: Sequence[Design], apparatus: Apparatus) -> list[Design]:
    """Return the designs for a table: with no guarantee on those whose guarantee does not cover that apparatus."""
    return [each.without_guarantee() if each.caution(apparatus) else each for each in designs]


def claimed_on(apparatus: Apparatus, scores: Sequence[Score], detectors: Sequence[AnyDetector]) -> list[Score]:
    """Return the scores, with no guarantee for a detector that has a caution about that apparatus."""
    doubtful = {each.name for each in detectors if isinstance(each, Cautions) and each.caution(apparatus)}
    return [replace(each, guaranteed_far=None) if each.name in doubtful else each for each in scores]


def foreign_warnings(detectors: Sequence[AnyDetector], apparatus: Apparatus) -> list[str]:
    """Return warnings about detectors from another apparatus, or from another day."""
    names = defaultdict(list)
    for each in detectors:
        if isinstance(each, Cautions) and (text := each.caution(apparatus)):
            names[text].append(each.name)
    return [about_detectors(group, text) for text, group in names.items()]


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """A replayed run. `verdicts[name]` has arrays J, tank and flow_cm3s with a value for each of its rows."""

    run: Run
    detectors: tuple[AnyDetector, ...]
    verdicts: dict[str, Verdicts]
    scores: tuple[Score, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Replay of {self.run.name!r} with {', '.join(self.verdicts) or 'no detector'}>"

    def to_frame(self) -> Any:
        """A pandas DataFrame with `t`, `fault`, and each detector's J under its name."""
        import pandas

        columns = [self.run.t, self.run.fault, *(each.J for each in self.verdicts.values())]
        return pandas.DataFrame(dict(enumerate(columns))).set_axis(["t", "fault", *self.verdicts], axis=1)

    def plot(self) -> "Figure":
        """Each detector's statistic, with any fault shaded."""
        return statistics_figure(self.run, self.verdicts) if self.verdicts else signals_figure(self.run)

    @cached_property
    def alarms(self) -> tuple[Alarm, ...]:
        """What the alarm list would have held, in order of time."""
        return replayed_alarms(self.run, self.detectors, self.verdicts)

    def save_trace(self, path: PathLike, *, overwrite: bool = False) -> None:
        """A row for each design and each sample with a whole window. Tank and flow are given on alarms."""
        with writing(path, overwrite) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["t", "design", "J", "alarm", "tank", "flow"])
            for name, verdicts in self.verdicts.items():
                kept, label = ~np.isnan(verdicts.J), spreadsheet_text(name)
                for t, J, tank, flow in zip(*(part[kept].tolist() for part in (self.run.t, *verdicts)), strict=True):
                    writer.writerow(
                        [f"{t:.12g}", label, J, int(J > 1), *((tank, flow) if tank and J > 1 else ("", ""))]
                    )


def replay(run: Run | PathLike, detectors: Sequence[DetectorSource] | None = None) -> Replay:
    """Score detectors on a run folder or a log file. By default, the designs that the run was recorded with."""
    loaded = load_detectors(detectors or ())
    run = open_run(run, period_of(loaded))
    if detectors is None:
        loaded = load_detectors([each for each in run.info.designs if each.runnable])
    check_periods(loaded, run.period_s)
    # A design that the run was recorded with is replayed as it was applied then.
    loaded = [e if e in run.info.designs else for_the_day([e], run.info.apparatus, run.info.profile)[0] for e in loaded]
    verdicts = {each.name: judge(each, run.levels, run.flows, run.valid, run.period_s) for each in loaded}
    warnings = foreign_warnings(loaded, run.info.apparatus)
    truth = run.truth()
    scores = []
    for each in loaded:
        scorer = Scorer(each, run.period_s)
        scorer.add(truth, *_watched(each, run, verdicts[each.name]))
        scores.append(scorer.score())
    healthy = run.levels[run.valid & run.scored & ~run.fault]
    if len(healthy) and (away := [each.name for each in loaded if covered(each, healthy).mean() < LEAST_COVERED_SHARE]):
        warnings.append(f"the run leaves the operating point of {the_detector(*away)}")
    recorded = [*run.info.other_detectors, *(each.name for each in run.info.designs if not each.runnable)]
    if detectors is None and recorded:
        warnings.append(
            Notice("own-left-out", "left out $own, as a run keeps no code", "pass it in", own=the_detector(*recorded))
        )
    return Replay(run, tuple(loaded), verdicts, tuple(claimed_on(run.info.apparatus, scores, loaded)), tuple(warnings))


def replayed_alarms(run: Run, detectors: Sequence[AnyDetector], verdicts: Mapping[str, Verdicts]) -> tuple[Alarm, ...]:
    """Return the alarms in order of time, with the run's own trips, and with what its log says was acknowledged."""
    alarms = AlarmList(lambda *_, **__: None, most_finished=math.inf)
    for event in run.events:
        alarms.hear(event.kind, event.text, event.t)
    steps = [_steps(run, each, _watched(each, run, verdicts[each.name]), alarms) for each in detectors]
    for _ in itertools.zip_longest(*steps):  # side by side, as one detector's alarm may join another's
        pass
    seen = {
        (str(event.data.get("design")), str(event.data.get("start_s"))): event.data.get("acknowledged") is True
        for event in run.events
        if event.kind.startswith("alarm")
    }
    ordered = sorted(alarms.alarms, key=lambda alarm: alarm.start_s)
    return tuple(
        replace(each, number=number, acknowledged=seen.get((str(each.design), str(each.start_s)), each.acknowledged))
        for number, each in enumerate(ordered, 1)
    )


def _watched(detector: AnyDetector, run: Run, verdicts: Verdicts) -> Verdicts:
    """Return the verdicts without those at which the detector waited for its operating point."""
    return verdicts._replace(J=np.where(waiting_rows(detector, run), np.nan, verdicts.J))


def _steps(run: Run, detector: AnyDetector, verdicts: Verdicts, alarms: AlarmList) -> Iterator[None]:
    """Pass one detector's verdicts to the alarm list, and yield after each sample."""
    if not (verdicts.J > 1).any():
        return
    rows = np.arange(len(run))
    since_gap = rows - np.maximum.accumulate(np.where(run.valid, -1, rows))
    row = 0

    def recent(count: int) -> tuple[Array, Array]:
        kept = slice(row + 1 - min(count, since_gap[row]), row + 1)
        return run.levels[kept], run.flows[kept]

    watch = Watch(detector, alarms, run.period_s, recent)
    columns = (run.t, run.scored, run.fault, *verdicts)
    for row, (t, scored, fault, J, tank, flow) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        verdict = None if math.isnan(J) else Verdict(J, tank, flow) if tank else Verdict(J)
        watch.step(row, t, verdict, scored, fault)
        yield
