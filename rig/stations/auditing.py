"""Auditing an apparatus's applied designs on fresh water, and what their audits mean for their guarantees."""

from collections.abc import Sequence
from pathlib import Path

from designs.apparatus import Apparatus
from designs.design import Design
from designs.design_checks import fewest_samples
from designs.general.checks import Audit
from models.base import Progress
from models.notices import the_detector
from rig.campaigns.backends.openings import LEAST_AUDIT_SAMPLES
from rig.loop.rig import Rig
from rig.procedures.audit_log import LastAudit, latest_audit
from rig.procedures.designing import audit
from rig.procedures.recording import HealthyRig
from rig.runs.run import load_run
from rig.stations.record import shown_time


def audit_samples(designs: Sequence[Design]) -> int:
    return max(LEAST_AUDIT_SAMPLES, *(2 * fewest_samples(each) for each in designs))


def audit_on(rig: Rig, designs: Sequence[Design], folder: Path, progress: Progress) -> list[Audit]:
    """Record a healthy run in `folder`, and audit each design on it."""
    with HealthyRig(rig) as healthy:
        healthy.settle(progress=progress)
        healthy.record(audit_samples(designs), "Recording healthy water", progress, folder)
    run = load_run(folder)
    return [audit(each, run) for each in designs]


def designs_as_audited(
    designs: Sequence[Design], audits: Sequence[LastAudit | None], apparatus: Apparatus | None
) -> list[Design]:
    """Take the guarantee from each design that failed its audit, or is from elsewhere, or is old and not audited."""

    def holds(design: Design, last: LastAudit | None) -> bool:
        if last and not last.passed:
            return False
        if apparatus is None or not design.caution(apparatus):
            return True
        return bool(last and last.is_of_today and not design.foreign(apparatus))

    return [each if holds(each, last) else each.without_guarantee() for each, last in zip(designs, audits, strict=True)]


def failed_audits(designs: Sequence[Design]) -> list[str]:
    """Return a warning for each design whose latest audit failed."""
    return [
        f"{the_detector(each.name)} FAILED its audit on {shown_time(last.time)}: {last.verdict}; commission again"
        for each in designs
        if (last := latest_audit(each)) and not last.passed
    ]
