"""What a campaign found, in one sentence."""

from rig.campaigns.results import FaultResult, SearchResult
from rig.reports.tables import amount, percent
from rig.reports.words import capitalised, the_detector

LEAST_POD = 0.9
MADE_TITLES = {
    "valve": "by a valve",
    "software": "in software",
    "recording": "over a recording",
    "simulated": "simulated",
}


def chose_software(result: FaultResult | SearchResult) -> bool:
    """Only for a leak or a clog is there a choice."""
    return result.by == "software" and result.size_key in ("opening", "flow_cm3s", "blockage")


def made_text(result: FaultResult | SearchResult) -> str:
    if result.made == "simulated" and chose_software(result):
        return "simulated, in software"
    return MADE_TITLES[result.made]


def search_text(search: SearchResult, within_s: float) -> str:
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
                f"{subject} alarms with no fault, in {percent(search.chance)} of healthy stretches of {within_s:g} s, "
                "so it has no a90: zero it, or design it again."
            )
        case "chance":
            return f"{subject} alarmed no sooner with {fault} than with none, so it has no a90."
        case "never":
            return f"{subject} never detected {fault} {within}, even at {worst}, so it has no a90: {larger}."
        case "above":
            return f"{subject} detects {fault} {within} in under 90 % of trials, even at {worst}: {larger}."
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


def detections_text(results: list[FaultResult], within_s: float) -> str:
    """For one design's results. It is empty if no trial had a fault."""
    measured = [each for each in results if each.pod is not None]
    if not measured:
        return ""
    good = sum((each.pod or 0) >= LEAST_POD and each.beats_chance is not False for each in measured)
    text = (
        f"{capitalised(the_detector(measured[0].design))} raised an alarm within {within_s:g} s in "
        f"{sum(each.detected or 0 for each in measured):,} of {sum(each.trials for each in measured):,} trials, "
        f"and detected 90 % or more in {good} of {len(measured)} cases"
    )
    if by_chance := sum(each.beats_chance is False for each in measured):
        text += f"; in {by_chance} it was not clearly better than chance"
    return text + "."
