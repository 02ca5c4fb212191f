"""How often a campaign's 95 % intervals cover the true rate, taken as the rate over all trials."""

from collections.abc import Iterator

import numpy as np

from benchmarks.healthy import toured, trained
from benchmarks.rough import TOUR_S, WINDOW, unit
from benchmarks.tools import Table, Target, percent
from designs.recipe import Recipe
from rig import Campaign, load_profile
from rig.campaigns.analysis.rates import Counts
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.store.outcomes import Status

SIZES = (1, 2, 3, 5, 20, 50)


def rows_for(title: str, campaign: Campaign, rates: list[tuple[str, str]]) -> Iterator[dict[str, str | Target]]:
    campaign.run_batch()
    folder = CampaignFolder(title)
    names, outcomes = [each.name for each in folder.info.detectors], folder.outcomes()
    counts = outcomes.counts[outcomes.status == Status.OK]
    for name, kind in rates:
        index = names.index(name)
        detector_info, rate = (
            folder.info.detectors[index],
            Counts.detection_rate if kind == "FDR" else Counts.false_alarm_rate,
        )
        true = rate(Counts(detector_info, counts[:, index]))[0] or 0.0
        row: dict[str, str | Target] = {
            "Rig": f"{title}, {len(counts):,} sound trials",
            "Rate": f"{kind} of `{name}`",
            "True": f"{100 * true:.2f} %",
        }
        for size in SIZES:
            parts = np.split(counts[: min(len(counts) // size, 2000) * size, index], min(len(counts) // size, 2000))
            intervals = [interval for part in parts if (interval := rate(Counts(detector_info, part))[1])]
            covered = float(np.mean([low <= true <= high for low, high in intervals])) if intervals else None
            row[f"{size} trials"] = "No interval" if covered is None else Target(percent(covered), covered >= 0.93)
        yield row


def measure(quick: bool) -> Iterator[Table]:
    def plan(opening: float, trials: int, **more: object) -> dict[str, object]:
        return {"repeats": 50 if quick else trials, "fault": [{"kind": "leak", "tank": 3, "opening": opening}], **more}

    stored = Campaign(plan(0.012, 20_000), "dts200", detectors=["GLRT", "leak", "DR1-U-alpha"])
    rows = list(rows_for("dts200", stored, [("GLRT", "FAR"), ("leak", "FAR"), ("leak", "FDR"), ("DR1-U-alpha", "FDR")]))
    # Each leak is near the threshold, where drift decides whether it alarms.
    drifting = (("worn", load_profile("worn"), 2700, None), ("rough", unit(1), TOUR_S, WINDOW))
    for title, profile, seconds, window in drifting[: 1 if quick else None]:
        (tour,) = toured(profile, [1], seconds)
        design = trained(tour, Recipe(window=window), profile=profile)
        opening = 0.75 * (design.smallest_leak_cm3s[2] or 0.0) / profile.plant.leak_flow(1, 30.0)
        marginal = plan(float(opening), 10_000, healthy_samples=200, faulty_samples=200)
        campaign = Campaign(marginal, title, profile=profile, detectors=[design])
        rows += rows_for(title, campaign, [("leak", "FAR"), ("leak", "FDR")])
    yield rows
