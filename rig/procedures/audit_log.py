"""Remembers each design's latest audit on real water, so that the same day needs no second one."""

import contextlib
import hashlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from designs.apparatus import Apparatus
from designs.design import storable
from designs.detector import AnyDetector
from designs.files import FORMAT, Format, json_text, read_document, validate, write_text
from designs.general.checks import Audit
from models.base import InputError, Schema
from rig.link.claim import state_folder
from rig.runs.run import Run


class _Entry(Schema):
    format: Format = FORMAT
    apparatus: Apparatus
    audit: Audit


def _file(detector: AnyDetector) -> Path | None:
    """It is named by the design's content, so that another design of the same name inherits nothing."""
    for design in storable([detector]):
        return state_folder() / "audits" / f"{hashlib.sha256(design.model_dump_json().encode()).hexdigest():.16}.json"
    return None


def remember_audit(detector: AnyDetector, audit: Audit, runs: Sequence[Run]) -> None:
    """Keep an audit of a design, if its runs are from one real apparatus and day, and played no part in the design."""
    places = {run.info.apparatus for run in runs}
    trained_on = {Path(name).name for each in storable([detector]) for name in each.training.sources}
    if len(places) != 1 or trained_on & {Path(run.name).name for run in runs}:
        return
    if (apparatus := places.pop()).kind == "hardware" and (file := _file(detector)):
        with contextlib.suppress(InputError):  # it only saves time
            write_text(file, json_text(_Entry(apparatus=apparatus, audit=audit).model_dump(mode="json")), True)


def audits_of_today(detectors: Sequence[AnyDetector], apparatus: Apparatus) -> list[Audit]:
    """Return an audit for every detector, if each has passed one on this apparatus today. Otherwise return none."""
    today = apparatus.model_copy(update={"day": date.today().isoformat()})
    audits = []
    for file in filter(None, map(_file, detectors)):
        with contextlib.suppress(InputError):
            entry = validate(_Entry, read_document(file, "JSON"), file)
            if entry.apparatus == today and entry.audit.passed:
                audits.append(entry.audit)
    return audits if len(audits) == len(detectors) else []
