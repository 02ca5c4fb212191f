"""Writes trials.csv, summary.json, junit.xml and the other files that are made from the journal."""

import contextlib
import csv
import io
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from designs.files import write_text, writing
from designs.held import patiently, warning_if_held
from models.base import Array
from rig.campaigns.analysis.warnings import asked_cm3s
from rig.campaigns.cases import Case
from rig.campaigns.experiment import Experiment
from rig.campaigns.report.html import write_campaign_report
from rig.campaigns.results import Results
from rig.campaigns.store.dataset import assemble
from rig.campaigns.store.folder import JOURNAL_FILE, SUMMARY_FILE, CampaignFolder
from rig.campaigns.store.outcomes import Outcomes, Status
from rig.runs.writer import unused_name
from rig.tables.cells import spreadsheet_text

TRIALS_FILE = "trials.csv"
REPORT_FILE = "report.html"
LEAKS_FILE = "leaks.csv"
DIAGNOSES_FILE = "diagnoses.csv"
TRIAL_COLUMNS = (
    *("trial", "design", "fault", "size", "sp1", "sp2", "noise", "mismatch", "repeat", "seed", "status", "settle_s"),
    *("healthy_samples", "false_alarms", "false_alarm_events", "far", "faulty_samples", "detections", "fdr"),
    *("delay_s", "right_tank", "flow_cm3s"),
)
DETECTION_COLUMNS = ("detected", "raised_s", "size_key", "by")  # a folder from before these keeps its columns
_ROWS_AT_ONCE = 5000


def _csv(*cells: object) -> str:
    text = io.StringIO()
    csv.writer(text).writerow([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells])
    return text.getvalue().removesuffix("\r\n")


class TrialsFile:
    """Grows as trials finish, so that it can be watched. A spreadsheet may hold it open, so that is allowed to fail."""

    def __init__(self, folder: CampaignFolder) -> None:
        self._folder = folder
        self._names = [_csv(each.name) for each in folder.info.detectors]
        self._cases = [_case_cells(folder.experiment, case) for case in folder.experiment.cases]
        self._means = [_csv(case.fault.size_key, case.by) for case in folder.experiment.cases]
        if folder.experiment.trial_order.controllers:
            self._means = [_csv(case.fault.size_key, case.by, case.controller) for case in folder.experiment.cases]
        self._rows_written: int | None = None

    def append(self, first: int, outcomes: Outcomes) -> None:
        with (
            contextlib.suppress(OSError),
            (self._folder.path / TRIALS_FILE).open("a", encoding="utf-8", newline="") as file,
        ):
            file.write(self._lines(first, outcomes, slice(None)))
            file.flush()
            self._rows_written = first + len(outcomes) if self._rows_written == first else None

    def bring_up_to_date(self) -> None:
        if self._rows_written == self._folder.done:
            return
        outcomes = self._folder.outcomes()
        if trials_beyond_journal(self._folder):
            old = self._folder.path / TRIALS_FILE
            kept = unused_name(old.with_name("trials-earlier"), ".csv")
            patiently(lambda: old.rename(kept), old)
            logging.getLogger("tankrig").warning(f"{JOURNAL_FILE} has lost trials, which run again; {kept} has the old")
        columns: tuple[str, ...]
        columns = TRIAL_COLUMNS + DETECTION_COLUMNS if self._folder.info.counts_detections else TRIAL_COLUMNS
        if self._folder.experiment.trial_order.controllers:
            columns = (*columns, "controller")
        with warning_if_held():
            self._write_all(columns, outcomes)

    def _write_all(self, columns: Sequence[str], outcomes: Outcomes) -> None:
        with (
            writing(self._folder.path / TRIALS_FILE, True) as path,
            path.open("w", encoding="utf-8", newline="") as file,
        ):
            file.write(",".join(columns) + "\n")
            for first in range(0, len(outcomes), _ROWS_AT_ONCE):
                file.write(self._lines(first, outcomes, slice(first, first + _ROWS_AT_ONCE)))
        self._rows_written = len(outcomes)

    def _lines(self, first: int, outcomes: Outcomes, part: slice) -> str:
        experiment = self._folder.experiment
        info = self._folder.info
        seeded = info.setup.apparatus.kind == "emulator" and not (info.recordings or info.plan.keep_plant)

        def count(name: str) -> Array:
            return outcomes.count(name)[part]

        with np.errstate(invalid="ignore"):
            far = count("false_alarms") / count("healthy")
            fdr = count("detections") / count("faulty") if not experiment.ends_at_alarm else np.full_like(far, np.nan)
            healthy = [count("healthy"), count("false_alarms"), count("false_events"), far]
            faulty = [count("faulty"), count("detections"), fdr, count("delay"), count("right_tank") / count("located")]
        columns = [*healthy, *faulty, count("flow")]
        if is_detecting := info.counts_detections:
            columns += [np.where(count("watched") > 0, ~np.isnan(count("raised_s")), np.nan), count("raised_s")]
        values = np.stack(columns, axis=-1).tolist()
        numbers = ",".join(["%.6g"] * len(columns))
        slots = experiment.order[first : first + len(values)]
        cases, repeats = (each.tolist() for each in experiment.trial_order.locate(slots))
        settle_s = (outcomes.settle_samples[part] * experiment.period_s).tolist()
        words = [status.name.lower() for status in Status]
        statuses = [words[status] for status in outcomes.status[part].tolist()]
        lines = []
        for row, slot in enumerate(slots.tolist()):
            seed = experiment.seed(slot) if seeded else ""
            shared = f"{self._cases[cases[row]]},{repeats[row] + 1},{seed},{statuses[row]},{settle_s[row]:g}"
            ending = f",{self._means[cases[row]]}\n" if is_detecting else "\n"
            for name, results in zip(self._names, values[row], strict=True):
                cells = (numbers % tuple(results)).replace("nan", "")
                lines.append(f"{first + row + 1},{name},{shared},{cells}{ending}")
        return "".join(lines)


def trials_beyond_journal(folder: CampaignFolder) -> bool:
    """Return whether trials.csv holds trials that the journal lacks, as it does when that is lost or is older."""
    try:
        with (folder.path / TRIALS_FILE).open("rb") as file:
            file.seek(max(file.seek(0, io.SEEK_END) - 2**16, 0))
            numbers = re.findall(rb'[\r\n]"?(\d+)"?[,;\t]', file.read())
    except OSError:
        return False
    return any(int(number) > folder.done for number in numbers)


def _case_cells(experiment: Experiment, case: Case) -> str:
    return _csv(case.title, case.fault.size, *experiment.setpoint(case), case.noise, case.mismatch)


def _diagnoses(folder: CampaignFolder) -> str:
    outcomes = folder.outcomes()
    slots = folder.experiment.order[: len(outcomes)]
    lines = []
    for trial in np.flatnonzero(np.isin(slots, list(outcomes.named))).tolist():
        true = " ".join(fault.part or "" for fault, _ in folder.experiment.case(slots[trial]).faults)
        for detector_info, named in zip(folder.info.detectors, outcomes.named[slots[trial]], strict=True):
            if named:
                cells = int(named.alarmed), " ".join(named.faults), named.size, int(named.probed)
                lines.append(_csv(trial + 1, detector_info.name, true, *cells) + "\n")
    return "trial,design,true_faults,alarmed,candidates,size,probed\n" + "".join(lines) if lines else ""


def _leaks(folder: CampaignFolder) -> str:
    """The flow that really left through a valve, in each trial on a rig."""
    experiment = folder.experiment
    lost = folder.outcomes().measure("lost_cm3s")
    errors = folder.outcomes().measure("lost_error_cm3s")
    lines = []
    for trial in np.flatnonzero(~np.isnan(lost)).tolist():
        case = experiment.case(experiment.order[trial])
        error = None if np.isnan(errors[trial]) else float(errors[trial])
        lines.append(_csv(trial + 1, case.title, asked_cm3s(experiment, case), float(lost[trial]), error) + "\n")
    return "trial,fault,asked_cm3s,lost_cm3s,lost_error_cm3s\n" + "".join(lines) if lines else ""


def _junit(summary: Results) -> str:
    checks = [("campaign", "every trial ran", summary.complete, summary.verdict[0])]
    is_valid = summary.outcome != "spoilt" and bool(summary.trials_done)
    checks.append(("campaign", "some trial was sound", is_valid, summary.verdict[0]))
    if summary.is_search:
        checks.append(("campaign", "the search found a90", summary.outcome != "unanswered", summary.answer))
    checks += [(limit.design or "campaign", limit.name, limit.passed, limit.text) for limit in summary.limits]

    def legal(text: str) -> str:
        return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)

    root = ElementTree.Element("testsuites")
    failures = sum(not passed for _, _, passed, _ in checks)
    suite = ElementTree.SubElement(
        root, "testsuite", name=legal(summary.name), tests=str(len(checks)), failures=str(failures), errors="0"
    )
    for group, name, passed, text in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=legal(group), name=legal(name))
        if not passed:
            ElementTree.SubElement(case, "failure", message=legal(text))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def _save_result(path: Path, text: str) -> None:
    with warning_if_held():
        write_text(path, text, overwrite=True)


def write_outputs(
    folder: CampaignFolder,
    summary: Results,
    trials: TrialsFile | None = None,
    report: Path | None = None,
    export: Path | None = None,
) -> None:
    _save_result(folder.path / SUMMARY_FILE, json.dumps(asdict(summary), indent=1) + "\n")
    _save_result(folder.path / "junit.xml", _junit(summary))
    write_campaign_report(folder, summary, report or folder.path / REPORT_FILE, export)
    (trials or TrialsFile(folder)).bring_up_to_date()
    for name, text in ((DIAGNOSES_FILE, _diagnoses(folder)), (LEAKS_FILE, _leaks(folder))):
        if text:
            _save_result(folder.path / name, text)
    if folder.info.keep_data:
        with warning_if_held():
            assemble(folder.path, folder.experiment, folder.outcomes())
    for name in (TRIALS_FILE, SUMMARY_FILE, DIAGNOSES_FILE, LEAKS_FILE) if export else ():
        if export and (folder.path / name).is_file():
            _save_result(export / name, (folder.path / name).read_text("utf-8"))
