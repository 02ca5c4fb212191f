"""Designs a detector on the worn rig's healthy data, then scores it beside the stored one on other trials."""

from rig import Campaign, Rig, design_detector, tour

with Rig(profile="worn", speed="max", out="worn-healthy") as rig:
    tour(rig)
fitted = design_detector("worn-healthy", name="fitted")

plan = {"designs": ["leak"], "repeats": 20, "fault": [{"kind": "leak", "tank": [1, 2, 3], "opening": 0.04}]}
summary = Campaign(plan, "worn-campaign", profile="worn", detectors=[fitted]).run_batch()
for result in summary.results:
    print(f"{result.design:7} {result.fault}: FAR {result.far:.1%}, FDR {result.fdr:.1%}")
print(*summary.warnings, sep="\n")
