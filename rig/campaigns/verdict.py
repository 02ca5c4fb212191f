"""The plan's limits, and the sentences that open a campaign's report."""

import itertools
from collections.abc import Iterator

from rig.campaigns.experiment import names_tanks
from rig.campaigns.folder import CampaignInfo
from rig.campaigns.results import DesignResult, FaultResult, LimitResult, Summary
from rig.faults.kinds import Leak
from rig.reports.tables import amount, percent
from rig.reports.words import capitalised, the_detector

MOSTLY = 0.5
_CAUSES = {"trip": "tripped the rig", "gap": "had a gap in the data", "unsettled": "never settled"}


def limit_results(
    info: CampaignInfo, designs: list[DesignResult], results: list[FaultResult], spoilt: float, complete: bool
) -> Iterator[LimitResult]:
    limits, cases = info.plan.limits, info.plan.cases()
    limited = [each.name for each in info.detectors if each.name in (limits.designs or [each.name])]
    locating = {each.name for each in info.setup.designs if names_tanks(each)}
    locating |= {each.design for each in results if each.right_tank is not None}

    def judged(design: str, key: str, where: str, value: float | None) -> Iterator[LimitResult]:
        bound = getattr(limits, key)
        if bound is None or (value is None and not complete) or (design and design not in limited):
            return
        passed = value is not None and (value <= bound if key.startswith("max") else value >= bound)
        shown, wanted = (amount(number, "s") if key.endswith("_s") else percent(number) for number in (value, bound))
        text = f"{'nothing was measured' if value is None else f'measured {shown}'}, and the limit is {wanted}"
        yield LimitResult(design, key + (f": {where}" if where else ""), passed, text)

    yield from judged("", "max_spoilt", "", spoilt)
    if limited and not locating.intersection(limited):
        yield from judged("", "min_right_tank", "no design names a tank", None)
    for each in designs:
        yield from judged(each.name, "max_far", each.conditions, each.far)
    for result in results:
        case = cases[result.case]
        if limits.covers(case.fault):
            yield from judged(result.design, "min_fdr", str(case), result.fdr)
            yield from judged(result.design, "max_delay_s", str(case), result.delay_s)
            if isinstance(case.fault, Leak) and result.design in locating:
                yield from judged(result.design, "min_right_tank", str(case), result.right_tank)


def too_spoilt(info: CampaignInfo, spoilt: float) -> bool:
    """A plan that states `max_spoilt` has its own rule."""
    return spoilt == 1 or (spoilt > MOSTLY and info.plan.limits.max_spoilt is None)


def verdict(summary: Summary, mostly_spoilt: bool) -> Iterator[str]:
    yield _outcome(summary, mostly_spoilt)
    if summary.spoilt:
        yield f"Counted apart, in no rate: {', '.join(f'{n} {_CAUSES[key]}' for key, n in summary.spoilt.items())}."
    if summary.retried:
        yield f"Attempts that the link or the computer spoilt, and that were run again: {summary.retried}."
    if len(summary.ranking) > 1:
        yield _ranking(summary)
    for name in dict.fromkeys([*summary.ranking, *(each.name for each in summary.designs)]):
        if measured := [each for each in summary.designs if each.name == name and each.far is not None]:
            yield _false_alarms(measured) + _detections([each for each in summary.results if each.design == name])


def _outcome(summary: Summary, mostly_spoilt: bool) -> str:
    progress, limits = f"{summary.trials_done:,} of {summary.trials_planned:,} trials", summary.limits
    if not summary.complete:
        return f"Unfinished: {progress} are done. Run the same command again to go on."
    if not any(each.trials for each in summary.results):
        return "Failed: every trial was spoilt, so nothing was measured."
    if mostly_spoilt:
        return "Failed: most trials were spoilt, so the rest may not be typical."
    if failed := sum(not limit.passed for limit in limits):
        return f"Failed: {failed} of the plan's {len(limits)} limit checks were not met."
    return f"Passed: all {len(limits)} of the plan's limit checks were met." if limits else f"Finished: {progress} ran."


def _ranking(summary: Summary) -> str:
    ranked = ", ".join(f"{name} {percent(rate)}" for name, rate in summary.ranking.items())
    overall = {(each.design, each.other): each for each in summary.comparisons if each.case is None}
    steps = [overall[pair] for pair in itertools.pairwise(summary.ranking)]
    if any(step.interval is None for step in steps):
        doubt = " There are too few trials to tell whether that order holds."
    else:
        close = (step for step in steps if not step.clear)
        doubt = "".join(f' "{step.design}" is not clearly ahead of "{step.other}".' for step in close)
    return f"At an equal FAR of {percent(summary.equal_far)}, the mean FDR ranks them: {ranked}.{doubt}"


def _false_alarms(measured: list[DesignResult]) -> str:
    worst = max(measured, key=lambda each: each.far or 0)
    text = f"{capitalised(the_detector(worst.name))} alarmed falsely in {percent(worst.far)} of healthy samples"
    if len(measured) > 1:
        text += f" at worst ({worst.conditions or 'as calibrated'})"
    if worst.far_limit is not None:
        promise = "aim" if worst.guaranteed_far is None else "guarantee"
        text += f", {'ABOVE' if worst.over_limit else 'within'} its {promise} of {percent(worst.far_limit)}"
    return text + "."


def _detections(results: list[FaultResult]) -> str:
    rates = [each.fdr for each in results if each.fdr is not None]
    if not rates:
        return ""
    text = (
        f" At its own threshold it reached an FDR of 90 % in {sum(rate >= 0.9 for rate in rates)} of {len(rates)} cases"
    )
    by_chance = sum(each.beats_chance is False for each in results)
    return text + (f", and was not clearly better than chance in {by_chance}." if by_chance else ".")
