"""Audits any detector: its guarantee, and whether its assumptions hold on healthy data."""

from collections.abc import Sequence

import numpy as np

from designs.detector import AnyDetector, promises
from designs.general.checks import (
    Audit,
    Check,
)
from designs.judging import judge
from designs.protocols import ChecksAssumptions, ProvesGuarantee
from models.base import InputError
from models.series import Series


def audit_detector(detector: AnyDetector, data: Sequence[Series] = ()) -> Audit:
    """Check a detector's bound and, on `data`, its rate of alarms and its assumptions, as far as it allows."""
    checks = []
    if isinstance(detector, ProvesGuarantee):
        checks += _as_checks(detector, "guarantee_checks", detector.guarantee_checks())
    if data:
        checks += assumption_checks(detector, data)
    if checks:
        return Audit(detector.name, tuple(checks))
    if promises(detector)[0] is None and not isinstance(detector, ChecksAssumptions):
        raise InputError(f"detector {detector.name} promises nothing to audit; give it a far_limit, such as 0.05")
    raise InputError(f"detector {detector.name} has no bound to recompute; give a healthy run to count its alarms on")


def assumption_checks(detector: AnyDetector, data: Sequence[Series]) -> list[Check]:
    checks = []
    if isinstance(detector, ChecksAssumptions):
        checks = _as_checks(detector, "assumption_checks", detector.assumption_checks(data))
    if promises(detector)[0] is None:
        return checks
    return [_alarm_check(detector, data), *checks]


def _as_checks(detector: AnyDetector, method: str, answer: object) -> list[Check]:
    """Validate a detector's checks, and return them with plain numbers, which a campaign's journal can hold."""
    if not isinstance(answer, list | tuple) or not all(isinstance(each, Check) for each in answer):
        raise InputError(f"detector {detector.name}: {method} gave {answer!r:.40}; give a list of designs.Check")
    return [Check(each.name, bool(each.passed), float(each.value), float(each.limit), each.text) for each in answer]


def _alarm_check(detector: AnyDetector, data: Sequence[Series]) -> Check:
    """Check the share of healthy samples that alarm against the tolerance, with no allowance for chance."""
    J = np.concatenate([judge(detector, each.levels, each.flows, each.valid, each.period_s).J for each in data])
    if np.isnan(J).all():
        raise InputError(f"too few healthy samples to audit {detector.name}; give a longer run")
    rate = float(np.mean(J[~np.isnan(J)] > 1))
    limit = promises(detector)[0] or 0.0
    text = f"{rate:.1%} of these healthy samples alarm, {'within' if rate <= limit else 'ABOVE'} the tolerance"
    return Check("false alarms", rate <= limit, rate, limit, f"{text} of {limit:.1%}")
