"""A campaign's folder: what it is, and a journal of finished trials from which every other file is made."""

import json
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from designs.design import Design, load_design, storable
from designs.detector import AnyDetector
from designs.files import (
    PathLike,
    decode_text,
    naming,
    read_bytes,
)
from designs.general.checks import Audit, Check
from designs.held import once_released, patiently
from designs.restating import allowing_for_drift
from designs.schemes import find_scheme
from models.base import Array, InputError
from models.notices import Notice
from rig.campaigns.experiment import Experiment
from rig.campaigns.plan import Plan
from rig.campaigns.store.dataset import reopen, save_part
from rig.campaigns.store.info import GROWING_KEYS, INFO_FILE, CampaignInfo, read_info, save_info
from rig.campaigns.store.outcomes import Outcomes
from rig.campaigns.trial_order import extends
from rig.errors import ApparatusError
from rig.runs.writer import set_aside

JOURNAL_FILE = "journal.jsonl"
SUMMARY_FILE = "summary.json"
PAUSE_FILE = "pause"
MAX_JOURNAL_MB = 4000


class Retry(NamedTuple):
    """An attempt that was spoilt and not scored: at a `trial`, counted from 1, or else at a zero or the audit."""

    trial: int | None
    cause: str


class Zero(NamedTuple):
    """The designs as zeroed once that many trials were `done`, and the run under runs/ that they were zeroed on."""

    done: int
    run: str
    day: str
    designs: list[Design]


def with_own_designs(experiment: Experiment, folder: Path) -> Experiment:
    """Put in the folder's own copy of any stored design that a later release has changed."""
    if not (folder / INFO_FILE).is_file():
        return experiment
    given = {each.name: each for each in storable(experiment.detectors)}
    kept = []
    for own in read_info(folder).setup.designs:
        new = given.get(own.name)
        if new and new.can_zero and own == allowing_for_drift(new, experiment.profile.controller.setpoint_cm):
            kept.append(own)  # as it was applied on the campaign's first day
            continue
        if new is None or new == own or new.scheme != own.scheme or not find_scheme(new.scheme):
            continue
        if new.residual.kind != own.residual.kind or new == load_design(new.scheme):
            logging.getLogger("tankrig").warning(f"{folder}: goes on with its own, earlier copy of design {own.name}")
            kept.append(own)
    return experiment.using(kept)


def _begun_otherwise(path: Path, problem: str) -> InputError:
    remedy = "restore that to go on, or choose a new folder"
    return InputError(Notice("begun-otherwise", "$path: $what", remedy, path=path, what=problem))


class CampaignFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.while_held: Callable[[], None] | None = None
        """Called while another program holds a file that cannot be done without. It raises to give up."""
        if not (self.path / INFO_FILE).is_file():
            raise InputError(f"{path}: not a campaign folder, as it has no {INFO_FILE}; check the path")
        self.info = read_info(self.path)
        with naming(self.path / INFO_FILE):
            self.experiment = self.info.experiment()
        self.zeros: list[Zero] = []
        self.retries: list[Retry] = []
        self.audits: list[Audit] | None = None
        self.audit_basis = ""
        self.opening_alarms = [(0.0, 0.0)] * len(self.info.detectors)
        """Each detector's alarms by chance, in the opening audit or in the whole of the recordings."""
        self.opening_samples = 0
        """Rig time that went to no scored trial: zeros, the audit and spoilt attempts."""
        self.trial_samples = 0.0
        self.samples_at_zero = 0.0
        self._parts = [Outcomes.blank(0, len(self.info.detectors))]
        self.done = 0
        self._torn_from: int | None = None
        self._unended = False
        if (self.path / JOURNAL_FILE).exists():
            self._read_journal()

    @classmethod
    def resumed(cls, path: Path, info: CampaignInfo) -> Self:
        """Open the campaign at `path`, or create it if it is new. Otherwise it must be the same one, or extend it."""
        if not (path / INFO_FILE).exists():
            save_info(path, info)
        folder = cls(path)
        wanted = info.identity()
        for what, value in folder.info.identity().items():
            if value != wanted[what]:
                raise _begun_otherwise(path, f"holds a campaign in which {what} is different")
        known = folder.info.fingerprints
        if changed := [name for name, digest in info.fingerprints.items() if known.get(name, digest) != digest]:
            problem = f"was begun with other code or settings for {changed[0]}, and their trials cannot be pooled"
            raise _begun_otherwise(path, problem)
        if info.fingerprints.keys() - known.keys():
            folder.info = folder.info.model_copy(update={"fingerprints": known | info.fingerprints})
            save_info(path, folder.info)
        if info.keep_data and not folder.info.keep_data:
            raise InputError(f"{path}: holds a campaign that was begun without --keep-data; choose a new --out")
        return folder._under(info.plan)

    def _under(self, plan: Plan) -> Self:
        """Return the folder under a plan that may ask for more trials, or stop at another point."""
        info = self.info
        old = self.experiment.plan
        new = info.in_samples(plan)
        changes: dict[str, Any] = {"plan": plan}
        if changed := [key for key in sorted(GROWING_KEYS) if getattr(new, key) != getattr(old, key)]:
            if not extends(new, old):
                problem = f"holds a campaign in which the plan's {changed[0]} is different"
                raise _begun_otherwise(self.path, f"{problem}, and a campaign can only gain trials")
            changes["earlier_plans"] = [*info.earlier_plans, info.plan]
        elif all(
            getattr(new, key) == getattr(old, key) for key in ("most_hours", "precision", "equal_alarms_per_hour")
        ):
            return self
        if new.precision and not info.counts_detections:
            raise InputError(f"{self.path}: was begun before detections were counted; remove the plan's precision")
        if info.keep_data:
            reopen(self.path)
        summary = self.path / SUMMARY_FILE
        patiently(lambda: summary.unlink(missing_ok=True), summary)  # it may say that it is complete
        save_info(self.path, info.model_copy(update=changes))
        return type(self)(self.path)

    def _read_journal(self) -> None:
        file = self.path / JOURNAL_FILE
        data = read_bytes(file, MAX_JOURNAL_MB)
        lines = data.splitlines()
        self._unended = bool(data) and not data.endswith((b"\n", b"\r"))
        for number, line in enumerate(lines, 1):
            try:
                self._take(json.loads(decode_text(line) or "{}"))
            except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
                if self._unended and number == len(lines) and isinstance(error, json.JSONDecodeError):
                    self._torn_from = len(data) - len(line)
                    return
                raise InputError(
                    f"{file}: line {number} is damaged; delete it and all after it to run those trials again"
                ) from None

    def _take(self, entry: Mapping[str, Any], outcomes: Outcomes | None = None) -> None:
        """Take in one entry of the journal, as it is read or written."""
        self.opening_samples += int(entry.get("samples", 0))
        if "audits" in entry:
            self.audits = [Audit(a["design"], tuple(Check(**c) for c in a["checks"])) for a in entry["audits"]]
            alarms = np.array(entry.get("alarms", self.opening_alarms), float).reshape(len(self.info.detectors), 2)
            if not np.all((alarms >= 0) & (alarms < 2**31)):
                raise ValueError("a count is impossible")
            if "basis" not in entry:
                alarms[:, 1] *= self._watched_scale
            self.audit_basis = str(entry.get("basis", "a healthy stretch recorded apart from the trials"))
            self.opening_alarms = [(raised, watched) for raised, watched in alarms.tolist()]
        elif "zeroed" in entry:
            designs = [Design.model_validate(each) for each in entry["zeroed"]]
            day = entry["day"] if "day" in entry else designs[0].training.apparatus.day
            self.zeros.append(Zero(self.done, self.next_zero_run, str(day), designs))
            self.samples_at_zero = self.rig_samples
        elif "retry" in entry:
            self.retries.append(Retry(entry["retry"] and int(entry["retry"]), str(entry["cause"])))
        elif entry:
            self._take_trials(entry, outcomes or Outcomes.from_json(entry, len(self.info.detectors)))

    def _take_trials(self, entry: Mapping[str, Any], outcomes: Outcomes) -> None:
        plan = self.experiment.plan
        if entry["first"] != self.done or self.done + len(outcomes) > self.experiment.trials:
            raise ValueError("out of order")
        if plan.search:
            cases = [range(len(self.experiment.cases)).index(case) for case in entry["cases"]]
            if len(cases) != len(outcomes):
                raise ValueError("a case is missing")
            self.experiment = self.experiment.choosing([*self.experiment.trial_order.chosen, *cases])
        if "margin" not in entry["counts"]:
            for name in ("watched", "chance_watched"):
                outcomes.count(name)[:] *= self._watched_scale
        samples = outcomes.measure("rig_samples")
        as_planned = outcomes.settle_samples + plan.trial_samples + plan.recovery_samples  # for formats 1 and 2
        self.trial_samples += float(np.where(np.isnan(samples), as_planned, samples).sum())
        self._parts.append(outcomes)
        self.done += len(outcomes)

    @property
    def _watched_scale(self) -> Array:
        """The factors that keep format 3's probabilities, which left each on-delay out of the samples watched."""
        within = self.experiment.within_samples
        return np.array([within / max(within - (each.on_delay or 1) + 1, 1) for each in self.info.detectors])

    def outcomes(self) -> Outcomes:
        if len(self._parts) > 1:
            self._parts = [Outcomes.joined(self._parts)]
        return self._parts[0]

    @property
    def rig_samples(self) -> float:
        return self.opening_samples + self.trial_samples

    def bound(self, experiment: Experiment) -> Experiment:
        """Return the experiment with this folder's trial order, and its designs as they were last zeroed."""
        zeroed = experiment.using(self.zeros[-1].designs) if self.zeros else experiment
        return replace(zeroed, trial_order=self.experiment.trial_order, keep_data=self.info.keep_data)

    def add(self, chosen: Sequence[int], outcomes: Outcomes) -> None:
        """Record the next trials. In a search, `chosen` are the cases of all its trials, with these."""
        experiment = self.experiment.choosing(chosen)
        if self.info.keep_data:
            save_part(self.path, experiment, self.done, outcomes)
        entry = {"first": self.done} | outcomes.to_json()
        if experiment.plan.search:
            entry["cases"] = experiment.trial_order.chosen[self.done : self.done + len(outcomes)]
        self._append(entry)
        self._take(entry, outcomes)

    def add_retry(self, cause: str, run: Path, samples: int, is_trial: bool) -> None:
        """Record a spoilt attempt, and keep its run folder under another name."""
        self._record({"retry": self.done + 1 if is_trial else None, "cause": cause, "samples": samples})
        set_aside(run, "spoilt", self.while_held)

    def add_audits(self, audits: list[Audit], basis: str, alarms: list[tuple[float, float]], samples: int) -> None:
        self._record({"audits": list(map(asdict, audits)), "basis": basis, "alarms": alarms, "samples": samples})

    def add_zero(self, detectors: Sequence[AnyDetector], day: str, samples: int) -> None:
        designs = [each.model_dump(mode="json") for each in storable(detectors)]
        self._record({"zeroed": designs, "day": day, "samples": samples})

    @property
    def attempts_spoilt(self) -> int:
        """How many attempts at the next trial were spoilt."""
        return sum(retry.trial == self.done + 1 for retry in self.retries)

    @property
    def next_zero_run(self) -> str:
        return f"zero-{len(self.zeros) + 1}" if self.zeros else "zero"

    @property
    def designs(self) -> list[Design]:
        """The designs as they were last zeroed."""
        zeroed = {design.name: design for zero in self.zeros for design in zero.designs}
        return [zeroed.get(design.name, design) for design in self.info.setup.designs]

    def _record(self, entry: Mapping[str, Any]) -> None:
        self._append(entry)
        self._take(entry)

    def _append(self, entry: Mapping[str, Any]) -> None:
        journal = self.path / JOURNAL_FILE
        try:
            with once_released(lambda: journal.open("ab"), journal, self.while_held) as file:
                if self._torn_from is not None:
                    file.truncate(self._torn_from)
                elif self._unended:
                    file.write(b"\n")
                self._torn_from = None
                self._unended = False
                file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise ApparatusError(
                f"{self.path} cannot be written ({error.strerror}); free some space and resume"
            ) from None

    def run_folder(self, trial: int) -> Path:
        return self.path / "runs" / f"trial-{trial + 1:05d}"
