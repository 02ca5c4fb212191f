"""How often a campaign's 95 % intervals cover the true rate, taken as the rate over all trials."""

from collections.abc import Iterator

import numpy as np

from benchmarks.tools import Table, Target, percent
from rig import Campaign
from rig.campaigns.folder import CampaignFolder
from rig.runs.intervals import Rate

RATES = (("GLRT", "FAR"), ("leak", "FAR"), ("leak", "FDR"), ("DR1-U-alpha", "FDR"))
COUNTS = {"FAR": ("false_alarms", "healthy"), "FDR": ("detections", "faulty")}


def measure(quick: bool) -> Iterator[Table]:
    trials, names = 100 if quick else 20_000, ["GLRT", "leak", "DR1-U-alpha"]
    plan = {"designs": names, "repeats": trials, "fault": [{"kind": "leak", "tank": 3, "opening": 0.012}]}
    Campaign(plan, "campaign").run_batch()
    folder = CampaignFolder("campaign")
    rows: list[dict[str, str | Target]] = []
    for name, kind in RATES:
        alarms, samples = (folder.outcomes().count(count)[:, names.index(name)] for count in COUNTS[kind])
        true, window = alarms.sum() / samples.sum(), folder.info.detectors[names.index(name)].window
        row: dict[str, str | Target] = {"Rate": f"{kind} of `{name}`", "True value": f"{100 * true:.2f} %"}
        for size in (5, 20, 50):
            campaigns = zip(alarms.reshape(-1, size), samples.reshape(-1, size), strict=True)
            low, high = np.array([Rate(window).plus(*counts).interval for counts in campaigns]).T
            covered = float(np.mean((low <= true) & (true <= high)))
            row[f"Covered with {size} trials"] = Target(percent(covered), covered >= 0.93)
        rows.append(row)
    yield rows
