"""Remembers each design's latest audit on fresh data, for the app, the commands and scripts alike."""

import contextlib
import zlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from designs.apparatus import Apparatus
from designs.design import Design, storable
from designs.detector import AnyDetector
from designs.files import FORMAT, Format, json_text, read_document, validate, write_text
from designs.general.checks import Audit
from models.base import InputError, Schema
from rig.link.claim import state_folder
from rig.runs.run import Run


class LastAudit(Schema):
    """A design's latest audit, on data recorded at `time`. One from old settings has no `apparatus` or `audit`."""

    format: Format = FORMAT
    time: str
    passed: bool
    verdict: str
    apparatus: Apparatus | None = None
    audit: Audit | None = None

    @property
    def is_of_today(self) -> bool:
        return self.time.startswith(date.today().isoformat())


def _key(design: Design) -> str:
    """Return a digest of its content, which stays the same from one release to the next."""
    newer: dict[str, Any] = {"statistics": {"__all__": {"objective"}}}
    if not design.sequential:
        newer["sequential"] = True
    content = design.model_copy(update={"format": 3}).model_dump_json(exclude=newer)
    return f"{zlib.crc32(content.encode()):08x}"


def _read(key: str) -> LastAudit | None:
    with contextlib.suppress(InputError):
        return validate(LastAudit, read_document(state_folder() / "audits" / f"{key}.json", "JSON"))
    return None


def latest_audit(design: Design) -> LastAudit | None:
    return _read(_key(design))


def keep_audit(key: str, last: LastAudit) -> None:
    """Store an audit under its design's key, unless a later one is known."""
    if (known := _read(key)) is None or known.time <= last.time:
        write_text(state_folder() / "audits" / f"{key}.json", json_text(last.model_dump(mode="json")), overwrite=True)


def remember_audit(detector: AnyDetector, audit: Audit, runs: Sequence[Run]) -> None:
    """Keep an audit of a design, if its runs are from one day of an apparatus, and played no part in the design."""
    places = {run.info.apparatus for run in runs}
    for design in storable([detector]) if len(places) == 1 else ():
        (apparatus,) = places
        is_fresh = not {Path(name).name for name in design.training.sources} & {Path(run.name).name for run in runs}
        is_elsewhere = apparatus.kind != "hardware" and design.foreign(apparatus)  # which says nothing of its own rig
        if is_fresh and apparatus.kind != "imported" and not is_elsewhere:
            time = max(run.info.created for run in runs)
            last = LastAudit(time=time, passed=audit.passed, verdict=audit.verdict, apparatus=apparatus, audit=audit)
            with contextlib.suppress(InputError):  # whoever asked for the audit has its result
                keep_audit(_key(design), last)


def audits_of_today(detectors: Sequence[AnyDetector], apparatus: Apparatus) -> list[Audit]:
    """Return an audit for every detector, if each has passed one on this real apparatus today. Else return none."""
    today = apparatus.model_copy(update={"day": date.today().isoformat(), "kind": "hardware"})
    known = filter(None, map(latest_audit, storable(detectors))) if apparatus.kind == "hardware" else ()
    audits = [each.audit for each in known if each.audit and each.passed and each.apparatus == today]
    return audits if len(audits) == len(detectors) else []
