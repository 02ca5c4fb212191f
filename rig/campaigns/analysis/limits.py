"""Checks a campaign's results against its plan's limits."""

from collections.abc import Iterator
from dataclasses import replace

from designs.detector import names_tanks
from rig.campaigns.plan import Limits
from rig.campaigns.results import DesignResult, FaultResult, LimitResult
from rig.campaigns.store.folder import CampaignFolder
from rig.faults.kinds import Leak
from rig.reports.tables import amount, percent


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
            for limit in judged(result.design, "min_pod", str(case), result.pod):
                yield _allowing_for_chance(limit, result, limits.min_pod or 0.0)
            for limit in judged(result.design, "max_delay_s", str(case), result.delay_s):
                yield _counting_misses(limit, result, limits)
            if isinstance(case.fault, Leak) and result.design in locating:
                yield from judged(result.design, "min_right_tank", str(case), result.right_tank)


def _counting_misses(limit: LimitResult, result: FaultResult, limits: Limits) -> LimitResult:
    """Fail a limit on the delay if there were misses, which have none to average, unless `min_pod` allows them."""
    missed = result.misses if result.detected is None else result.trials - result.detected
    if not missed or (limits.min_pod is not None and (result.pod or 0) >= limits.min_pod):
        return limit
    text = f"no alarm was raised in {missed} of {result.trials} trials, so their delay is over any limit"
    return replace(limit, passed=False, text=text)


def _allowing_for_chance(limit: LimitResult, result: FaultResult, least_pod: float) -> LimitResult:
    """Fail a POD that false alarms alone would have reached."""
    if not limit.passed or result.beats_chance or not result.chance or result.chance < least_pod:
        return limit
    text = f"{limit.text}, but it is no better than chance, which gives {percent(result.chance)}"
    return replace(limit, passed=False, text=text)
