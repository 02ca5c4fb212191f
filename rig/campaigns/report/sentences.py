"""Words a campaign's results as sentences: its verdict, its answer, and who is best."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from models.notices import counted, the_detector
from rig.campaigns.plan import Limits, Plan
from rig.campaigns.results import DesignResult, FaultResult, Outcome, Results, SearchResult
from rig.reports.tables import amount, duration, percent
from rig.reports.words import capitalised

MOST_STATED_SEARCHES = 6
MOSTLY = 0.5
_CAUSES = {"trip": "tripped the rig", "gap": "had a gap in the data", "unsettled": "never settled"}
LEAST_POD = 0.9
MADE_TITLES = {
    "valve": "by a valve",
    "software": "in software",
    "recording": "over a recording",
    "simulated": "simulated",
}


def chose_software(result: FaultResult | SearchResult) -> bool:
    """Return whether it is a leak or a clog that was made in software. Other faults have no choice."""
    return result.by == "software" and result.size_key in ("opening", "flow_cm3s", "blockage")


def made_text(result: FaultResult | SearchResult) -> str:
    if result.made == "simulated" and chose_software(result):
        return "simulated, in software"
    return MADE_TITLES[result.made]


def search_text(search: SearchResult, within_s: float) -> str:
    fallback = f" The search went by hit or miss, as {search.misfit}." if search.misfit else ""
    return _smallest_text(search, within_s) + fallback


def _smallest_text(search: SearchResult, within_s: float) -> str:
    subject = capitalised(the_detector(search.design))
    fault = f"the {search.fault} ({', '.join(filter(None, (made_text(search), search.conditions)))})"
    within = f"within {within_s:g} s"
    mildest, worst = (_size(search, size) for size in search.between)
    larger = "widen search.between towards larger faults"
    smaller = "widen search.between towards smaller faults"
    match search.finding:
        case "too few":
            return (
                f"There are too few trials yet to say how small a {search.fault} {the_detector(search.design)} finds."
            )
        case "always":
            return (
                f"{subject} alarms with no fault in most healthy stretches of {within_s:g} s, so it has no a90: "
                "zero it, or design it again."
            )
        case "chance":
            return f"{subject} alarmed no sooner with {fault} than with none, so it has no a90."
        case "never":
            return f"{subject} never detected {fault} {within}, even at {worst}, so it has no a90: {larger}."
        case "above":
            return f"{subject} detects {fault} {within} in under 90 % of trials, even at {worst}: {larger}."
        case "levels off":
            return (
                f"{subject} detects {fault} {within} in at most about {100 * (search.ceiling or 0):.0f} % of trials: "
                "detection levels off there, so it has no a90."
            )
        case "below":
            return f"{subject} detects {fault} {within} even at {mildest}, so its a90 is smaller still: {smaller}."
    text = f"{subject} detects {fault} {within} in 90 % of trials from {_size(search, search.a90)} (a90)"
    if search.a90_95 is None:
        text += ", but that has no 95 % bound, which needs more independent trials or larger sizes"
    else:
        text += f", and with 95 % confidence from {_size(search, search.a90_95)} (a90/95)"
    if search.coarse:
        text += "; that is rough, as few trials lay near that size, which a [search] would mend"
    return text + "."


def _size(search: SearchResult, size: float | None) -> str:
    if search.size_key == "gain":
        return f"a gain of {size:.5g}"
    return amount(size, search.unit) if search.unit else f"{search.size_key} {amount(size)}"


def _is_good(result: FaultResult) -> bool:
    return (result.pod or 0) >= LEAST_POD and result.beats_chance is not False


def _detections_text(summary: Results, design: str) -> str:
    """Say how often one design detected the faults, and how often it alarmed falsely. It is empty with no fault."""
    measured = [each for each in summary.results if each.design == design and each.pod is not None]
    if not measured:
        return ""
    text = (
        f"{capitalised(the_detector(design))} raised an alarm within {summary.within_s:g} s in "
        f"{sum(each.detected or 0 for each in measured):,} of {sum(each.trials for each in measured):,} trials, "
        f"and detected 90 % or more in {sum(map(_is_good, measured))} of {counted(len(measured), 'case')}"
    )
    if by_chance := sum(each.beats_chance is False for each in measured):
        text += f"; in {by_chance} it was not clearly better than chance"
    fdrs = [each.fdr for each in measured if each.fdr is not None]
    fars = [each.far for each in summary.designs if each.name == design and each.far is not None]
    if fdrs and fars:
        text += f". Its mean FDR is {percent(sum(fdrs) / len(fdrs))}, at a FAR of {percent(max(fars))}"
    return text + "."


def concluded(summary: Results, plan: Plan) -> Results:
    """Add the outcome, the answer and the sentences of the verdict."""
    main_design = (plan.search and plan.search.design) or summary.designs[0].name
    findings = _findings(summary, main_design)
    outcome = _outcome(summary, main_design, plan.limits)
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


def _findings(summary: Results, main_design: str) -> list[str]:
    """Return the findings, the main one first: in a search a fault with no answer, and in a grid the best design."""
    if summary.is_search:
        ordered = sorted(summary.searches, key=lambda each: (each.design != main_design, each.a90 is not None))
        return [search_text(each, summary.within_s) for each in ordered[:MOST_STATED_SEARCHES]]

    def merit(design: str) -> tuple[float, ...]:
        own = [each for each in summary.results if each.design == design]
        detected = sum(each.detected or 0 for each in own if each.beats_chance is not False)
        return sum(map(_is_good, own)), detected, summary.ranking.get(design, 0.0)

    findings = [_best_controller(summary)] if summary.control_comparisons else []
    for name in sorted(dict.fromkeys(each.name for each in summary.designs), key=merit, reverse=True):
        curves = [each for each in summary.searches if each.design == name and each.curve][:MOST_STATED_SEARCHES]
        findings += [search_text(each, summary.within_s) for each in curves if not each.coarse]
        findings.append(_detections_text(summary, name))
        findings += [search_text(each, summary.within_s) for each in curves if each.coarse]
    return list(filter(None, findings))


def _outcome(summary: Results, main_design: str, limits: Limits) -> Outcome:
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


def _outcome_text(summary: Results, outcome: Outcome) -> str:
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


def _remarks(summary: Results) -> Iterator[str]:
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


def comparison_text(summary: Results) -> str:
    """Say which detector is best at equal FAR. It is empty if there are not two to compare."""
    if len(summary.ranking) < 2:
        return ""
    (best, best_rate), (second, second_rate) = list(summary.ranking.items())[:2]
    gap = next(each for each in summary.comparisons if (each.case, each.design, each.other) == (None, best, second))
    lead = "is clearly ahead of" if gap.clear else "cannot be told apart from"
    return (
        f'At an equal FAR of {percent(summary.equal_far)}, {the_detector(best)} {lead} "{second}", '
        f"with a mean FDR of {percent(best_rate)} against {percent(second_rate)}."
    )


def _best_controller(summary: Results) -> str:
    """Say which controller is best. One wins a case if its error is clearly less than that of each other one."""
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
    return f'The controller "{best}" holds the levels clearly best in {most} of {counted(cases, "case")}{rest}.'


def _ranking(summary: Results) -> str:
    ranked = ", ".join(f"{name} {percent(rate)}" for name, rate in summary.ranking.items())
    overall = {(each.design, each.other): each for each in summary.comparisons if each.case is None}
    steps = [overall[pair] for pair in itertools.pairwise(summary.ranking)]
    if any(step.interval is None for step in steps):
        caveat = " There are too few trials to tell whether that order holds."
    else:
        close = (step for step in steps if not step.clear)
        caveat = "".join(f' "{step.design}" is not clearly ahead of "{step.other}".' for step in close)
    return f"At an equal FAR of {percent(summary.equal_far)}, the mean FDR ranks them: {ranked}.{caveat}"


def _false_alarms(measured: list[DesignResult]) -> str:
    worst = max(measured, key=lambda each: each.far or 0)
    text = f"{capitalised(the_detector(worst.name))} alarmed falsely in {percent(worst.far)} of healthy samples"
    if len(measured) > 1:
        text += f" at worst ({worst.conditions or 'as calibrated'})"
    if worst.far_limit is not None:
        promise = "aim" if worst.guaranteed_far is None else "guarantee"
        text += f", {'ABOVE' if worst.over_limit else 'within'} its {promise} of {percent(worst.far_limit)}"
    return text + "."
