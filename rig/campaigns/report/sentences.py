"""The plan's limits, and the sentences that open a campaign's report."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from designs.detector import names_tanks
from rig.campaigns.plan import Limits
from rig.campaigns.report.answer import detections_text, search_text
from rig.campaigns.results import DesignResult, FaultResult, LimitResult, Outcome, Summary
from rig.campaigns.store.folder import CampaignFolder
from rig.faults.kinds import Leak
from rig.reports.tables import amount, duration, percent
from rig.reports.words import capitalised, the_detector

MOST_STATED_SEARCHES = 6
MOSTLY = 0.5
_CAUSES = {"trip": "tripped the rig", "gap": "had a gap in the data", "unsettled": "never settled"}


def limit_results(
    folder: CampaignFolder, designs: list[DesignResult], results: list[FaultResult], spoilt: float, complete: bool
) -> Iterator[LimitResult]:
    info = folder.info
    limits = info.plan.limits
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
        case = folder.experiment.cases[result.case]
        if limits.covers(case.fault):
            yield from judged(result.design, "min_fdr", str(case), result.fdr)
            yield from judged(result.design, "min_pod", str(case), result.pod)
            for limit in judged(result.design, "max_delay_s", str(case), result.delay_s):
                yield _counting_misses(limit, result, limits)
            if isinstance(case.fault, Leak) and result.design in locating:
                yield from judged(result.design, "min_right_tank", str(case), result.right_tank)


def _counting_misses(limit: LimitResult, result: FaultResult, limits: Limits) -> LimitResult:
    """A miss has no delay to average. Only `min_pod` can allow some."""
    missed = result.misses if result.detected is None else result.trials - result.detected
    if not missed or (limits.min_pod is not None and (result.pod or 0) >= limits.min_pod):
        return limit
    text = f"no alarm was raised in {missed} of {result.trials} trials, so their delay is over any limit"
    return replace(limit, passed=False, text=text)


def concluded(summary: Summary, main_design: str, limits: Limits) -> Summary:
    """With its outcome, its answer and the sentences of its verdict."""
    findings = _findings(summary, main_design)
    outcome = _outcome(summary, main_design, limits)
    sentences = [_outcome_text(summary, outcome), *findings]
    if findings and outcome in ("finished", "unanswered"):
        sentences = [*findings, sentences[0]]
    return replace(
        summary,
        outcome=outcome,
        passed=outcome in ("passed", "finished"),
        answer=findings[0] if findings else "",
        verdict=[*sentences, *_remarks(summary)],
    )


def _findings(summary: Summary, main_design: str) -> list[str]:
    """The main one first: a search that has no answer, then a90s, then each design's count of detections."""
    if summary.is_search:
        ordered = sorted(summary.searches, key=lambda each: (each.design != main_design, each.a90 is not None))
        return [search_text(each, summary.within_s) for each in ordered[:MOST_STATED_SEARCHES]]
    found = [each for each in summary.searches if each.a90 is not None][:MOST_STATED_SEARCHES]
    sharp = [search_text(each, summary.within_s) for each in found if not each.coarse]
    rough = [search_text(each, summary.within_s) for each in found if each.coarse]
    names = dict.fromkeys(each.name for each in summary.designs)
    counts = (detections_text([r for r in summary.results if r.design == name], summary.within_s) for name in names)
    return [*sharp, *filter(None, counts), *rough]


def _outcome(summary: Summary, main_design: str, limits: Limits) -> Outcome:
    spoilt = sum(summary.spoilt.values()) / max(summary.trials_done, 1)
    if not summary.complete:
        return "unfinished"
    if spoilt == 1 or (spoilt > MOSTLY and limits.max_spoilt is None):  # a plan with that limit has its own rule
        return "spoilt"
    if not all(limit.passed for limit in summary.limits):
        return "failed"
    if summary.is_search and any(each.a90 is None for each in summary.searches if each.design == main_design):
        return "unanswered"
    return "passed" if summary.limits else "finished"


def _outcome_text(summary: Summary, outcome: Outcome) -> str:
    progress = f"{summary.trials_done:,} of {summary.trials_planned:,} trials"
    checks = len(summary.limits)
    match outcome:
        case "unfinished":
            return f"Unfinished: {progress} are done. Run the same command again to go on."
        case "spoilt" if not any(each.trials for each in summary.results):
            return "Failed: every trial was spoilt, so nothing was measured."
        case "spoilt":
            return "Failed: most trials were spoilt, so the rest may not be typical."
        case "failed":
            failed = sum(not limit.passed for limit in summary.limits)
            return f"Failed: {failed} of the plan's {checks} limit checks were not met."
        case "passed":
            return f"Passed: all {checks} of the plan's limit checks were met."
    return f"Finished: {progress} ran, on {duration(summary.rig_time_s)} of rig time."


def _remarks(summary: Summary) -> Iterator[str]:
    if summary.ending == "hours":
        yield "It stopped at the plan's most_hours. Raise that, and run the same command, to go on."
    if summary.ending == "precision":
        yield "It stopped early, as it had reached the plan's precision."
    if summary.spoilt:
        yield f"Counted apart, in no rate: {', '.join(f'{n} {_CAUSES[key]}' for key, n in summary.spoilt.items())}."
    if summary.retried:
        yield f"Attempts that the link or the computer spoilt, and that were run again: {summary.retried}."
    if len(summary.ranking) > 1:
        yield _ranking(summary)
    for name in dict.fromkeys([*summary.ranking, *(each.name for each in summary.designs)]):
        if measured := [each for each in summary.designs if each.name == name and each.far is not None]:
            yield _false_alarms(measured)


def comparison_text(summary: Summary) -> str:
    """Who is best, in one sentence: of the controllers if there are several, or else of the detectors. May be empty."""
    if summary.control_comparisons:
        return _best_controller(summary)
    if len(summary.ranking) < 2:
        return ""
    (best, best_rate), (second, second_rate) = list(summary.ranking.items())[:2]
    gap = next(each for each in summary.comparisons if (each.case, each.design, each.other) == (None, best, second))
    lead = "is clearly ahead of" if gap.clear else "cannot be told apart from"
    return (
        f'At an equal FAR of {percent(summary.equal_far)}, {the_detector(best)} {lead} "{second}", '
        f"with a mean FDR of {percent(best_rate)} against {percent(second_rate)}."
    )


def _best_controller(summary: Summary) -> str:
    """A controller wins a case if its error is clearly less than that of each other one."""
    names = list(dict.fromkeys(each.controller for each in summary.control))
    beaten = Counter[tuple[int, str]]()
    for each in summary.control_comparisons:
        low, high = each.error_interval or (0.0, 0.0)
        if high < 0 or low > 0:
            beaten[each.case // len(names), each.controller if high < 0 else each.against] += 1
    wins = Counter(name for (_, name), count in beaten.items() if count == len(names) - 1)
    cases = len({each.case // len(names) for each in summary.control})
    if not wins:
        return "In these trials no controller holds the levels clearly better than the rest."
    (best, most), *others = wins.most_common()
    rest = "".join(f', and "{name}" in {count}' for name, count in others)
    return f'The controller "{best}" holds the levels clearly best in {most} of {cases} cases{rest}.'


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
